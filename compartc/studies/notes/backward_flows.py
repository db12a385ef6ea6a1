"""Flows that run backwards because a coefficient is negative, as when two reductions of 60% are subtracted.

A rate with a difference of flows in it, such as `k*(A - B)` or `r*S*(1 - N/K)` into S, is a net rate, and may have
either sign. So may any inflow but an infection. In those, only a reduction, `1 - ...`, must not be negative.
An amount of an `at` or a `when` line counts only at its instant, so only its constant coefficients are tested.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from compartc.analysis.structure.infection import describe_flow, infected_compartments
from compartc.calendars import Calendar
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Flow, Measure
from compartc.language.operators import COMPARISONS
from compartc.language.zero_test import ZeroTest
from compartc.lowering.algebra import Algebra
from compartc.lowering.discontinuities import Requirements, SwitchTranslator
from compartc.lowering.graph import Phase
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.studies.notes.bounds import Bounds
from compartc.studies.notes.check import Check, Solved
from compartc.studies.notes.note import Note, note_on
from compartc.studies.settings import Settings

_ZERO, _ONE, _MINUS = ex.Number(0.0), ex.Number(1.0), ex.Number(-1.0)
_PRODUCTS = ("mul", "div", "neg")
_ROUNDING = ex.Number(1e-12)  # `1 - 0.9 - 0.1` is not negative


@dataclass(frozen=True)
class _Coefficient:
    flow: Flow
    is_amount: bool
    value: ex.Expr
    probe: Measure  # the first time at which it is negative, at any level


class BackwardFlows(Check):
    def __init__(self, model: CheckedModel, settings: Settings) -> None:
        self._model, self._settings, self._coefficients = model, settings, _coefficients(model)

    def probes(self, values: Values) -> tuple[Measure, ...]:
        """A coefficient that changes only with the rates' own conditions is checked at their stops, at no cost."""
        return tuple(each.probe for each in self._suspects(values) if _phase(self._model, each.value) == Phase.STOPS)

    def notes(self, solved: Solved) -> Iterator[Note]:
        values, batch, start = solved.values, solved.batch, self._settings.start
        suspects, found = self._suspects(values), dict(batch.measures)
        moving = tuple(each.probe for each in suspects if _phase(self._model, each.value) > Phase.STOPS)
        if moving and len(runs := np.flatnonzero(batch.ok)):  # watching these would change the steps
            for key, times in solved.measured(runs, moving).items():
                found[key] = np.full(values.runs, np.nan)
                found[key][runs] = times
        by_line: dict[tuple[str, bool], Floats] = {}
        for each in suspects:
            times = found.get(each.probe.key, np.full(values.runs, np.nan))
            if each.probe.key not in found or not batch.ok.all():
                assert each.probe.expr is not None
                times = np.where(values.constant(each.probe.expr) > 0, start, times)
            line = describe_flow(each.flow), each.is_amount
            by_line[line] = np.fmin(by_line.get(line, times), times)
        for line, times in by_line.items():
            yield from _note(*line, times, self._model.time.calendar)

    def _suspects(self, values: Values) -> list[_Coefficient]:
        bounds = Bounds(values, self._settings.start, self._settings.end)
        return [each for each in self._coefficients if bounds.of(each.value)[0] < 0]


def _note(name: str, is_amount: bool, times: Floats, calendar: Calendar) -> Iterator[Note]:
    def text(run: int) -> str:
        when = calendar.labelled(times[run])
        fault = f"amount of {name} is negative" if is_amount else f"rate of {name} is negative at t = {when}"
        return (
            f"The {fault}, so the flow runs backwards. Check its sign; reductions that act together multiply, as in "
            "`(1 - a) * (1 - b)`."
        )

    return note_on(~np.isnan(times), f"backwards {name}", text, warns=True)


@lru_cache(maxsize=1024)
def _phase(model: CheckedModel, expr: ex.Expr) -> Phase:
    return SwitchTranslator(model, Algebra(), Requirements()).number(expr).phase


@lru_cache(maxsize=64)
def _coefficients(model: CheckedModel) -> tuple[_Coefficient, ...]:
    found: list[_Coefficient] = []
    zero_test, infected = ZeroTest(model), infected_compartments(model)
    for position, flow in enumerate(model.transfers):
        is_amount = position >= len(model.flows)
        if any(end.name in model.variables for end, _ in flow.stoichiometry):
            continue
        if not flow.source and not (flow.target and flow.target.name in infected):
            continue
        one_way = bool(flow.source and flow.target and zero_test.stops(flow.rate, [flow.source.name]))
        search = _Factoring(model, zero_test, one_way)
        terms = list(search.terms(flow.rate, flow.loops, ()))
        for factors, loops, conditions in terms:
            if search.is_net or not flow.source or (not flow.target and any(map(search.is_difference, factors))):
                factors = [each for each in factors if search.is_reduction(each)]
            if factors:
                value = ex.Op(
                    "mul", tuple(ex.Op("add", (x, _ROUNDING)) if search.is_reduction(x) else x for x in factors)
                )
                for condition in conditions:
                    value = ex.Op("if", (condition, value, _ZERO))
                below = ex.Op("lt", (value, _ZERO))
                if loops:  # as a factor, the value keeps the sum as sparse as its matrices
                    below = ex.Op("lt", (ex.Sum(loops, ex.Op("mul", (value, below))), _ZERO))
                if not is_amount or _phase(model, value) < Phase.STOPS:
                    probe = Measure(f"#backwards {len(found)}", "first_time", below)
                    found.append(_Coefficient(flow, is_amount, value, probe))
    return tuple(found)


_Term = tuple[list[ex.Expr], tuple[ex.Loop, ...], tuple[ex.Expr, ...]]  # its factors, its loops, and when it applies


class _Factoring:
    """Takes one rate apart, into terms and those of their factors that hold no amount of a compartment."""

    def __init__(self, model: CheckedModel, zero_test: ZeroTest, one_way: bool) -> None:
        self._lets, self._zero_test, self._one_way = model.lets, zero_test, one_way
        self._entered: set[tuple[str, tuple[ex.Expr, ...]]] = set()
        self._amounts: dict[str, bool] = {}
        self.is_net = False

    def terms(self, expr: ex.Expr, loops: tuple[ex.Loop, ...], conditions: tuple[ex.Expr, ...]) -> Iterator[_Term]:
        own: list[ex.Expr] = []
        inner: list[_Term] = []
        for factor in self._factors(expr):
            if not self._has_amount(factor) or (self._one_way and self.is_reduction(factor)):
                own.append(factor)
            elif self._one_way and (collected := self._collected(factor)):
                own.append(collected)
            else:
                inner += self._within(factor, loops, conditions)
        self.is_net |= _MINUS in own and any(_MINUS in factors for factors, _, _ in inner)  # the signs may cancel
        yield from inner
        yield own, loops, conditions

    def _collected(self, expr: ex.Expr) -> ex.Expr | None:
        """The `a - b` of `a*S*I - b*S*I`, whose terms have the same amounts."""
        terms = expr.args if isinstance(expr, ex.Op) and self.is_difference(expr) else ()
        amounts = [Counter(filter(self._has_amount, self._factors(term))) for term in terms]
        if not terms or any(each != amounts[0] for each in amounts) or any(map(self.is_difference, amounts[0])):
            return None
        parts = [self._without_amounts(term) for term in terms]
        return ex.Op("add", (*parts, ex.Op("mul", (_ROUNDING, parts[0]))))

    def _without_amounts(self, expr: ex.Expr) -> ex.Expr:
        if isinstance(expr, ex.Op) and expr.op in _PRODUCTS:
            return ex.Op(expr.op, tuple(map(self._without_amounts, expr.args)))
        return _ONE if self._has_amount(expr) else expr

    def is_difference(self, expr: ex.Expr) -> bool:
        return any(map(_is_negated, self._addends(expr)))

    def is_reduction(self, expr: ex.Expr) -> bool:
        return self.is_difference(expr) and _ONE in self._addends(expr)

    def _addends(self, expr: ex.Expr) -> tuple[ex.Expr, ...]:
        while isinstance(expr, ex.Ref) and expr.name in self._lets:
            expr = self._lets[expr.name].value
        return expr.args if isinstance(expr, ex.Op) and expr.op == "add" else ()

    def _factors(self, expr: ex.Expr) -> list[ex.Expr]:
        """A divisor has the sign of a factor."""
        if isinstance(expr, ex.Op) and expr.op in _PRODUCTS:
            signs = [_MINUS] * (expr.op == "neg")
            return [*signs, *(factor for arg in expr.args for factor in self._factors(arg))]
        return [expr]

    def _within(self, expr: ex.Expr, loops: tuple[ex.Loop, ...], conditions: tuple[ex.Expr, ...]) -> Iterator[_Term]:
        match expr:
            case ex.Ref() if expr.name in self._lets:
                let = self._lets[expr.name]
                conditions = () if loops else conditions  # they may use loops that the let does not have
                if (let.name, conditions) not in self._entered:
                    self._entered.add((let.name, conditions))
                    yield from self.terms(let.value, let.loops, conditions)
            case ex.Sum():
                yield from self.terms(expr.body, (*loops, *expr.loops), conditions)
            case ex.Op(op="if", args=(condition, yes, no)):
                yield from self.terms(yes, loops, (*conditions, condition))
                yield from self.terms(no, loops, (*conditions, ex.Op("not", (condition,))))
            case ex.Op(op="add" | "min"):
                self.is_net |= self.is_difference(expr)
                for arg in expr.args:
                    if expr.op == "min" or self._has_amount(arg):
                        yield from self.terms(arg, loops, conditions)
            case ex.Op(op="log" | "sin" | "cos" | "tanh"):  # as in `-log(1 - I/N)`
                self.is_net = True

    def _has_amount(self, expr: ex.Expr) -> bool:
        """Whether it uses a compartment, other than in a condition."""
        if isinstance(expr, ex.Ref):
            if expr.name in self._lets and expr.name not in self._amounts:
                self._amounts[expr.name] = self._has_amount(self._lets[expr.name].value)
            return self._amounts.get(expr.name, expr.name in self._zero_test.compartments)
        if isinstance(expr, ex.Op) and expr.op in COMPARISONS:
            return False
        parts = ex.children(expr)
        return any(map(self._has_amount, parts[1:] if isinstance(expr, ex.Op) and expr.op == "if" else parts))


def _is_negated(expr: ex.Expr) -> bool:
    """`-k*A` is a product whose first factor has the sign."""
    while isinstance(expr, ex.Op) and expr.op in ("mul", "div"):
        expr = expr.args[0]
    return expr.op == "neg" if isinstance(expr, ex.Op) else isinstance(expr, ex.Number) and expr.value < 0
