"""The lint for a date that is not read as one (W111)."""

from dataclasses import replace

from compartc.calendars import SLASHED_DATE
from compartc.language.checked import CheckedModel
from compartc.language.diagnostics import Code, Report
from compartc.language.parse.tokens import Scanner


def slashed_dates(model: CheckedModel, report: Report) -> None:
    if not SLASHED_DATE.search(model.text):
        return
    lines = model.text.split("\n")
    for token in Scanner(model.text).tokens():
        if token.kind == "NUMBER" and (found := SLASHED_DATE.match(lines[token.span.line - 1], token.span.column - 1)):
            hint = "write a date as year-month-day, as in 2020-03-20; to divide, put spaces round the signs"
            span = replace(token.span, end_column=found.end() + 1)
            report.add(Code.SLASHED_DATE, "this looks like a date, and is read as two divisions", span, hint)
