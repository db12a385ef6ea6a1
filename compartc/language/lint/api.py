"""Runs every lint but W110, which `odes/mismatches.py` finds while equations are paired into flows."""

from compartc.language.check.dependencies import Dependencies
from compartc.language.checked import CheckedModel
from compartc.language.diagnostics import Report
from compartc.language.lint import counters, dates, declarations, rates


def lint(model: CheckedModel, graph: Dependencies, report: Report) -> None:
    rates.rates_without_source(model, report)
    rates.fractions_as_amounts(model, report)
    rates.time_equalities(model, graph, report)
    dates.slashed_dates(model, report)
    dates.dates_for_other_values(model, report)
    rates.infections_without_total(model, graph, report)
    counters.counters_in_total(model, report)
    declarations.unused_parameters(model, graph, report)
    declarations.without_effect(model, report)
    declarations.outside_range(model, graph.order, report)
    declarations.confusable_names(model, report)
