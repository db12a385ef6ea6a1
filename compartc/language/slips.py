"""Warnings of the classic slips."""

from compartc.language.checked import CheckedModel
from compartc.language.diagnostics import Report


def warn_of_slips(model: CheckedModel, report: Report) -> None:
    pass
