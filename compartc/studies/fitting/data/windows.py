"""Whether an observed expression is an incidence, a prevalence or a total, and its incidence over another window."""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import replace

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Series
from compartc.lowering.values import Values
from compartc.studies.requests import counts_flows

_MOST_NODES = 20_000  # of the lets that are inlined


class _NotInlined(Exception):
    pass


def accrues(model: CheckedModel, series: Series) -> bool:
    """Whether a series is an incidence or a running total, as compartments are that nobody leaves."""
    stocks = _compartments_in(model, series)
    sources = {end.name for flow in model.flows for end in flow.reactants}
    return counts_flows(model, series.expr) or (bool(stocks) and not stocks & sources)


def why_it_can_fall(model: CheckedModel, series: Series) -> str | None:
    """For a message on an incidence or a prevalence. None for a series that may be cumulative itself."""
    nodes, stocks = model.nodes(series.expr, skip=["N"]), _compartments_in(model, series)
    sources = {end.name for flow in model.flows for end in flow.reactants}
    targets = {end.name for flow in model.flows for end in flow.products}
    if any(isinstance(node, ex.Cumulative) for node in nodes) or stocks - sources:
        return None
    if any(isinstance(node, ex.Incidence) for node in nodes):
        return "counts new cases"
    return "is a prevalence, which falls as people leave" if stocks & targets else None


def _compartments_in(model: CheckedModel, series: Series) -> set[str]:
    nodes = model.nodes(series.expr, skip=["N"])
    return {node.name for node in nodes if isinstance(node, ex.Ref) and node.name in model.compartments}


def incidence_windows(values: Values, series: Series) -> list[float]:
    """Their distinct lengths, ascending."""
    model = values.model
    found = (node.window for node in model.nodes(series.expr, skip=["N"]) if isinstance(node, ex.Incidence))
    lengths = {model.time.step if window is None else float(values.constant(window)[0]) for window in found}
    return sorted(length for length in lengths if length > 0)


def with_window(model: CheckedModel, series: Series, window: float) -> Series | None:
    """The series with this window for every incidence, in its lets too. None if those cannot be inlined."""
    try:
        expr = _inlined(model, series.expr, {}, window, itertools.count())
    except (_NotInlined, RecursionError):
        return None
    return Series(f"{series.key} over {window:.12g}", expr)


def _inlined(
    model: CheckedModel, expr: ex.Expr, bound: Mapping[ex.Loop, ex.Subscript], window: float, serial: Iterator[int]
) -> ex.Expr:
    """`bound` gives the subscripts that stand for the loops of the enclosing let. Sums get loops of new names."""
    if (number := next(serial)) > _MOST_NODES:
        raise _NotInlined

    def at(subscript: ex.Subscript) -> ex.Subscript:
        if isinstance(subscript, ex.Level):
            return subscript
        if subscript.offset:  # beyond its index a let reads as 0, which its inlined value need not
            raise _NotInlined
        return bound[subscript.loop]

    match expr:
        case ex.Op():
            return replace(expr, args=tuple(_inlined(model, arg, bound, window, serial) for arg in expr.args))
        case ex.Sum():
            loops = tuple(replace(loop, name=f"{loop.name}_{number}") for loop in expr.loops)
            inner = {**bound, **dict(zip(expr.loops, map(ex.Current, loops), strict=True))}
            return ex.Sum(loops, _inlined(model, expr.body, inner, window, serial))
        case ex.Incidence():
            return ex.Incidence(expr.label, tuple(map(at, expr.subscripts)), ex.Number(window))
        case ex.Ref() if (let := model.lets.get(expr.name)) and counts_flows(model, let.value):
            arguments = dict(zip(let.loops, map(at, expr.subscripts), strict=True))
            return _inlined(model, let.value, arguments, window, serial)
        case ex.LevelTest():
            return replace(expr, left=at(expr.left), right=at(expr.right))
        case ex.Ref() | ex.Cumulative() | ex.Interpolated():
            return replace(expr, subscripts=tuple(map(at, expr.subscripts)))
        case ex.LevelNumber():
            raise _NotInlined
    return expr
