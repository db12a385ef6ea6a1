"""Lints of dates (W111): one that is read as divisions, or is given to a name that is no time."""

from dataclasses import replace

from compartc.calendars import SLASHED_DATE
from compartc.language.check.dependencies import expressions_of
from compartc.language.checked import CheckedModel
from compartc.language.diagnostics import Code, Report
from compartc.language.instants import time_analysis
from compartc.language.parse.tokens import Scanner


def slashed_dates(model: CheckedModel, report: Report) -> None:
    if not SLASHED_DATE.search(model.text):
        return
    lines = model.text.split("\n")
    for token in Scanner(model.text).tokens():
        if token.kind == "NUMBER" and (found := SLASHED_DATE.match(lines[token.span.line - 1], token.span.column - 1)):
            hint = "write a date as year-month-day, as in 2020-03-20; to divide, put spaces round the signs"
            span = replace(token.span, end_column=found.end() + 1)
            report.add(Code.MISREAD_DATE, "this looks like a date, and is read as two divisions", span, hint)


def dates_for_other_values(model: CheckedModel, report: Report) -> None:
    given = [(x.name, expr) for each in model.scenarios.values() for x in each for expr in expressions_of(x.value)]
    given += [(reset.target.name, reset.value) for reset in model.resets]
    for name, value in given if model.time.stated_date else ():
        analysis = time_analysis(model)
        if analysis.points(value) > 0 and name not in analysis.possible:
            message = f"`{name}` is given a date, but does not seem to be a point in time"
            hint = "give a number; if it is a point in time, write its default as a date"
            report.add(Code.MISREAD_DATE, message, value.span, hint)
