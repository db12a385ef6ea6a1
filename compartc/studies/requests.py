"""What a caller asks of a run: measures and series, from their text."""

from collections.abc import Iterable
from typing import Any

from compartc.analysis.structure.infection import infected_compartments
from compartc.errors import ArgumentError
from compartc.language import expressions as ex
from compartc.language.api import parse_measure, parse_series
from compartc.language.checked import CheckedModel, Measure, Quantity, Series
from compartc.language.notation import indexed


def measures_of(model: CheckedModel, texts: Iterable[str] | str | None) -> tuple[Measure, ...]:
    keys = texts_of("measures", _default_measures(model) if texts is None else texts)
    return tuple(dict.fromkeys(parse_measure(model, key) for key in keys))


def series_of(model: CheckedModel, texts: Iterable[str] | str | None) -> tuple[Series, ...]:
    return tuple(dict.fromkeys(parse_series(model, key) for key in texts_of("series", () if texts is None else texts)))


def whole_series(quantities: Iterable[Quantity]) -> tuple[Series, ...]:
    """A series for each, with all its levels."""
    return tuple(
        Series(each.name, ex.Ref(each.name, tuple(map(ex.Current, each.loops))), each.loops) for each in quantities
    )


def summed(loops: tuple[ex.Loop, ...], expr: ex.Expr) -> ex.Expr:
    return ex.Sum(loops, expr) if loops else expr


def total_of(model: CheckedModel, names: Iterable[str]) -> ex.Expr:
    """The sum of these compartments, over all their levels."""
    return ex.joined("add", [summed(each.loops, indexed(each)) for each in map(model.compartments.__getitem__, names)])


def recorded_series(model: CheckedModel) -> tuple[Series, ...]:
    """The series that the solver must record: compartments, assigned parameters, and lets that count flows."""
    counting = [each for each in model.lets.values() if counts_flows(model, each.value)]
    return whole_series([*model.compartments.values(), *map(model.quantity, model.assigned_parameters), *counting])


def counts_flows(model: CheckedModel, expr: ex.Expr) -> bool:
    return any(isinstance(node, ex.Incidence | ex.Cumulative) for node in model.nodes(expr))


def _default_measures(model: CheckedModel) -> list[str]:
    """An indexed compartment is reported as its total."""

    def total(name: str) -> str:
        return f"sum({name})" if model.compartments[name].loops else name

    peaks = [f"{kind}({total(name)})" for name in infected_compartments(model) for kind in ("peak", "peak_time")]
    finals = [f"final({total(name)})" for name in model.compartments]
    return [*(each.key for each in model.measures), "R0", "HIT", *peaks, *finals]


def texts_of(what: str, given: Any) -> list[str]:
    """One text or several, without repeats."""
    texts = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not all(isinstance(each, str) for each in texts):
        raise ArgumentError(f"{what} must be given as text, or as a list of texts")
    return list(dict.fromkeys(texts))
