"""Lints of rates: one that ignores its source (W101), lacks `/ N` (W102), or holds for an instant only (W108)."""

import itertools
import math
from collections.abc import Callable

from compartc.calendars import DAYS_PER_UNIT
from compartc.graphs import distances
from compartc.language import spelling
from compartc.language.check.constant_folding import evaluate, fold
from compartc.language.check.dependencies import Dependencies, definition_of, expressions_of, names_in
from compartc.language.checked import CheckedModel, Definition, Flow, Listed, Table
from compartc.language.diagnostics import Code, Report
from compartc.language.expressions import Expr, Loop, Op, Ref, Sum, Time, walk
from compartc.language.notation import Notation
from compartc.language.operators import COMPARISONS, OPERATORS, of_kind
from compartc.language.stages import per_head, withdrawals

_MAX_PROBED = 100  # rates; each may cost a pass over the whole model
_GENERIC_VALUE = 0.37  # a probe with no special property
# Operators whose value can stay constant while an argument changes. `abs` and `mod` pass the change on.
_WITH_PLATEAUS = set(OPERATORS) - {*of_kind("arithmetic", "smooth"), "abs", "mod"}

# A rate `c * S * I` is taken to lack `/N` only if all three hold. Mass action has a far smaller c, or an S near 1.
_MIN_POPULATION = 50
_MIN_CONTACT_RATE = 0.01
_IMPLAUSIBLE_DAILY_INFECTIONS = 10


class _MeanEvaluator:
    """Evaluates with the indices collapsed: each indexed quantity is replaced by its mean element.

    That is enough to tell orders of magnitude and exact zeros, and costs nothing for a model with many places.
    """

    def __init__(self, model: CheckedModel, given: Callable[[str], float | None], time: float) -> None:
        self._model = model
        self._given = given
        self._time = time
        self._values: dict[str, float] = {}

    def of(self, expr: Expr) -> float:
        value = evaluate(expr, self._leaf)
        return math.nan if value is None else value

    def named(self, name: str) -> float:
        if name not in self._values:
            value, quantity = self._given(name), self._model.quantity(name)
            self._values[name] = self._mean(definition_of(quantity), quantity.loops) if value is None else value
        return self._values[name]

    def _mean(self, definition: Definition | None, loops: tuple[Loop, ...]) -> float:
        if isinstance(definition, Table):
            return sum(definition.values.tolist()) / self._model.size(loops)
        if isinstance(definition, Listed):
            return sum(map(self.of, definition.items)) / len(definition.items)
        return math.nan if definition is None else self.of(definition)

    def _leaf(self, node: Expr) -> float:
        if isinstance(node, Ref):
            return self.named(node.name)
        if isinstance(node, Sum):
            return self._model.size(node.loops) * self.of(node.body)
        return self._time if isinstance(node, Time) else 1.0


def rates_without_source(model: CheckedModel, report: Report) -> None:
    odes = {ode.span for ode in model.odes}
    suspects = (
        (flow, source.name)
        for flow in model.flows
        for source in withdrawals(flow)
        if source.name not in model.variables and not per_head(model, flow.rate, source, flow.loops)
    )
    for flow, name in itertools.islice(suspects, _MAX_PROBED):
        if _nonzero_when_empty(model, flow.rate, name):
            hint = f"a rate is the total flow: multiply a per-capita rate by `{name}`, or end a fixed flow with "
            what = f"the loss `{Notation(model)(flow.rate)[:80]}`" if flow.span in odes else "this rate"
            message = f"{what} is not 0 when `{name}` is empty, so `{name}` can go negative"
            hint += f"`if {name} > 0 else 0`"
            hint += f"; if `{name}` is not people, declare it with `variable`" if flow.span in odes else ""
            report.add(Code.RATE_WITHOUT_SOURCE, message, flow.rate.span, _run_together(model, flow, name) or hint)


def _run_together(model: CheckedModel, flow: Flow, source: str) -> str | None:
    """Where a file declares nothing, `βSI` is read as one parameter."""
    for name in names_in(flow.rate):
        if name in model.parameters and model.parameters[name].default is None:
            factors = spelling.as_product(name, model.compartments)
            if source in factors:
                return f"`{name}` is read as one name; to multiply, write `{' * '.join(factors)}`"
    return None


def _nonzero_when_empty(model: CheckedModel, rate: Expr, source: str) -> bool:
    def at(level: float, time: float) -> float:
        def given(name: str) -> float | None:
            if name in model.compartments:
                return level if name == source else 7.0
            default = definition_of(model.quantity(name))
            is_off = default is None or (isinstance(default, Expr) and fold(default) == 0)
            return _GENERIC_VALUE if is_off else None  # a rate that is switched off by default is linted too

        return _MeanEvaluator(model, given, time).of(rate)

    grid = model.time
    times = (grid.start + share * (grid.end - grid.start) for share in (0, 0.1, _GENERIC_VALUE, 1))
    return any(at(0.0, time) > 1e-9 * abs(at(7.0, time)) for time in times)  # a net rate refills its source


def fractions_as_amounts(model: CheckedModel, report: Report) -> None:
    start = _MeanEvaluator(model, lambda name: None, model.time.start)
    for flow in (flow for action in model.actions for flow in action.flows):
        if any(name in model.compartments or name in model.lets for name in names_in(flow.rate)):
            continue
        for name in (reactant.name for reactant in flow.reactants):
            amount = start.of(flow.rate)
            if 0 < amount < 1 and start.named(name) >= _MIN_POPULATION:
                message = f"this moves {amount:g} of one individual, not that share of `{name}`"
                report.add(Code.RATE_WITHOUT_SOURCE, message, flow.rate.span, f"for a share, multiply by `{name}`")


def time_equalities(model: CheckedModel, graph: Dependencies, report: Report) -> None:
    tracking: set[str] = set()
    for name in graph.order:
        if name in model.lets and _tracks_time(model.lets[name].value, tracking):
            tracking.add(name)
    for node in model.nodes(*(flow.rate for flow in model.flows)):
        if isinstance(node, Op) and node.op == "eq" and sum(_tracks_time(arg, tracking) for arg in node.args) == 1:
            hint = "to move an amount at once, write `at 30: A -> B : amount`; for an interval, write `30 <= t < 31`"
            report.add(Code.INSTANT, "this holds only for an instant, in which a rate moves nothing", node.span, hint)


def _tracks_time(expr: Expr, tracking: set[str]) -> bool:
    """Whether it changes with time and has no plateau, like `t` and `mod(t, 7)` but not `floor(t)` or `max(0, t)`."""
    if not isinstance(expr, Op):
        return isinstance(expr, Time) or (isinstance(expr, Ref) and expr.name in tracking)
    if expr.op in _WITH_PLATEAUS:
        return False
    if expr.op == "mul" and any(isinstance(arg, Op) and arg.op in COMPARISONS for arg in expr.args):
        return False
    return any(_tracks_time(arg, tracking) for arg in expr.args)


def infections_without_total(model: CheckedModel, graph: Dependencies, report: Report) -> None:
    def with_all_at(level: float | None) -> _MeanEvaluator:
        return _MeanEvaluator(model, lambda name: level if name in model.compartments else None, model.time.start)

    start, ones, twos = with_all_at(None), with_all_at(1.0), with_all_at(2.0)
    for flow in model.flows:
        if not (flow.source and flow.target) or flow.source.name in model.variables:
            continue
        coefficient = ones.of(flow.rate)
        if not (coefficient >= _MIN_CONTACT_RATE and math.isclose(twos.of(flow.rate), 4 * coefficient)):
            continue
        people = start.named(flow.source.name)
        daily = coefficient * people / DAYS_PER_UNIT[model.time.unit]
        implausible = people >= _MIN_POPULATION and daily >= _IMPLAUSIBLE_DAILY_INFECTIONS
        if implausible and not any(start.of(divisor) >= people / 2 for divisor in _divisors(model, graph, flow.rate)):
            message = f"this infection seems to lack `/ N`: one case would infect about {daily:,.0f} people a day"
            hint = "divide by the population; for mass action, the coefficient must be smaller by that factor"
            report.add(Code.MISSING_N, message, flow.rate.span, hint)


def _divisors(model: CheckedModel, graph: Dependencies, rate: Expr) -> list[Expr]:
    """In a rate, and in the parameters and lets that it uses."""
    edges = ((name, other) for name, others in graph.uses.items() for other in others)
    used = distances(edges, names_in(rate), avoid=model.compartments)
    exprs = [rate, *(expr for name in used for expr in expressions_of(definition_of(model.quantity(name))))]
    return [node.args[1] for expr in exprs for node in walk(expr) if isinstance(node, Op) and node.op == "div"]
