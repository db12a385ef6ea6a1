"""Which parameters and measures are points in time, and so have a date. A duration has none.

Results show a date only for what is certainly a point in time. A date is taken for anything, since the inference
cannot be complete, with a warning unless that may be one.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import Any

from compartc.calendars import as_datetime, holds_dates
from compartc.language.check.constant_folding import fold
from compartc.language.check.dependencies import definition_of, expressions_of, names_in
from compartc.language.checked import CheckedModel, Measure
from compartc.language.expressions import Expr, Number, Op, Ref, Sum, Time, children, signed_terms
from compartc.language.operators import COMPARISONS
from compartc.wording import warn

TIME_MEASURES = ("peak_time", "first_time", "last_time")

_Terms = list[tuple[int, Expr]]  # each after its sign


def instants(model: CheckedModel, parameters: Iterable[str] = (), measures: Iterable[Measure] = ()) -> tuple[str, ...]:
    """The keys of those that have a date. A parameter's key may name one element."""
    if model.time.date is None:
        return ()
    named = [key for key in parameters if _stem(key) in time_analysis(model).certain]
    return (*named, *(each.key for each in measures if each.kind in TIME_MEASURES))


def warn_unless_instant(model: CheckedModel, key: str) -> None:
    """For a name or an element that is given a date."""
    name = _stem(key)
    if (name in model.parameters or name in model.compartments) and name not in time_analysis(model).possible:
        warn(f"{model.name}: `{key}` is given a date, {_doubt(model)}. If it is a time, write its default as a date.")


def warn_unless_time_measure(model: CheckedModel, measure: Measure) -> None:
    """For a measure that is to equal a date."""
    analysis, expr = time_analysis(model), measure.expr
    holds_time = expr and (analysis.points(expr) > 0 or (isinstance(expr, Ref) and expr.name in analysis.possible))
    if measure.kind not in TIME_MEASURES and not holds_time:
        warn(f"{model.name}: {measure.key} is to equal a date, {_doubt(model)}.")


def _doubt(model: CheckedModel) -> str:
    return f"but does not seem to be a point in time. The date counts as the {model.time.unit} since {model.time.date}"


def without_dates(model: CheckedModel, key: str, values: Any) -> Any:
    """The values or the range given for a name, with dates as model time. The rest is for the caller to check."""
    if not holds_dates(values, key):
        return values
    calendar = model.time.calendar
    times = calendar.times(calendar.time(values, key), key)
    warn_unless_instant(model, key)
    return times


class TimeAnalysis:
    """Dimensional analysis of sums and comparisons, in which points in time must cancel, or leave just one."""

    def __init__(self, model: CheckedModel) -> None:
        self._model, self._lines = model, model.text.split("\n")
        self._let_points: dict[str, float] = {}
        timing = [*(pulse.time for pulse in model.pulses), *(each.time for each in model.measures if each.time)]
        roots = [*(flow.rate for flow in model.flows), *(let.value for let in model.lets.values())]
        roots += [*(event.test for event in model.events), *(Op("eq", (Time(), time)) for time in timing)]
        against_t = {name for terms in _sums(roots) if (name := self._alone_against_t(terms))}
        self.certain = frozenset({*model.written_as_dates, *against_t} & model.parameters.keys())
        self._roots = roots

    def points(self, expr: Expr) -> float:
        """The net count of certain points in time: 1 in `t + 7`, 1/7 in `t/7`, and 0 in a duration, `t - lockdown`."""
        match expr:
            case Op(op="add" | "neg"):
                return sum(sign * self.points(term) for sign, term in signed_terms(expr))
            case Op(op="mul" | "div", args=args) if any(points := [self.points(arg) for arg in args]):
                factors = [fold(arg) for arg, count in zip(args, points, strict=True) if not count]
                if len(factors) != len(args) - 1 or not all(factors) or (expr.op == "div" and points[1]):
                    return 0
                return sum(points) * math.prod(1 / x if expr.op == "div" else x for x in factors if x)
            case Ref(name=name) if name in self._model.lets:
                if name not in self._let_points:
                    self._let_points[name] = self.points(self._model.lets[name].value)
                return self._let_points[name]
            case Ref(name=name):
                return name in self.certain or name in self._model.written_as_dates
            case Number():
                return self._is_date(expr)
        return isinstance(expr, Time) or max(map(self.points, _alternatives(expr)), key=abs, default=0)

    def _is_date(self, number: Number) -> bool:
        span = number.span
        return bool(span and as_datetime(self._lines[span.line - 1][span.column - 1 : span.end_column - 1]))

    def _alone_against_t(self, terms: _Terms) -> str | None:
        """As in `t < lockdown`, `t - onset` or `t < lockdown + 14`. In `t < 30 + delay` it is a duration."""
        match sorted(terms, key=lambda term: not isinstance(term[1], Time)):
            case [(sign, Time()), (other, Ref(name=name)), *rest] if sign != other:
                if all(isinstance(term, Number) and not self._is_date(term) for _, term in rest):
                    return name
        return None

    def _other_roots(self) -> Iterator[Expr]:
        """What else the model computes. A default, an initial value or an assignment is an equation."""
        model = self._model
        yield from (flow.rate for action in model.actions for flow in action.flows)
        yield from (expr for action in model.actions for expr in action.timing)
        yield from (measure.expr for measure in model.measures if measure.expr)
        yield from (
            Op("eq", (reset.target, reset.value)) for reset in model.resets if not isinstance(reset.value, Number)
        )
        values = [(name, definition_of(each)) for name, each in {**model.parameters, **model.compartments}.items()]
        values += [(each.name, each.value) for scenario in model.scenarios.values() for each in scenario]
        for name, value in values:
            yield from (Op("eq", (Ref(name), expr)) for expr in expressions_of(value) if names_in(expr))

    @cached_property
    def possible(self) -> frozenset[str]:
        """The names that would cancel a point in time: both in `t < start + delay`, and none in `t < 2020-03-01 + lag`.

        A parameter that the model does not use may be a time in a measure that is asked for later.
        """
        model, roots, pending = self._model, [*self._roots, *self._other_roots()], list[Expr]()
        for terms in _sums(roots):
            net = sum(sign * self.points(term) for sign, term in terms)
            pending += [term for sign, term in terms if sign * net < 0]
            pending += [each for _, term in terms if self.points(term) > 0 for each in _alternatives(term)]
        found = set[str]()
        while pending:
            term = pending.pop()
            if isinstance(term, Ref) and term.name not in found:
                found.add(term.name)
                pending += expressions_of(definition_of(model.quantity(term.name)))
                pending += [reset.value for reset in model.resets if reset.target.name == term.name]
            elif isinstance(term, Op) and term.op == "add":
                pending += [each for sign, each in signed_terms(term) if sign > 0 and not self.points(term)]
            elif isinstance(term, Sum) or (isinstance(term, Op) and term.op in ("mul", "div")):
                pending += children(term)  # as in a mean of several times
            else:
                pending += _alternatives(term)
        unused = model.parameters.keys() - {name for root in roots for name in names_in(root)}
        return frozenset({*found, *unused, *self.certain, *model.written_as_dates})


@lru_cache(maxsize=16)
def time_analysis(model: CheckedModel) -> TimeAnalysis:
    return TimeAnalysis(model)


def _stem(key: str) -> str:
    return key.partition("[")[0].strip()


def _sums(roots: Iterable[Expr]) -> Iterator[_Terms]:
    """The terms of every outermost sum within some expressions. A comparison counts as a difference."""
    pending = list(roots)
    while pending:
        expr = pending.pop()
        if isinstance(expr, Op) and expr.op in COMPARISONS:
            expr = Op("add", (expr.args[0], Op("neg", expr.args[1:])))
        yield (terms := list(signed_terms(expr)))
        pending += [inner for _, term in terms for inner in (children(term) if term is expr else [term])]


def _alternatives(expr: Expr) -> tuple[Expr, ...]:
    """The arguments of an operation that has the value of one of them, perhaps rounded."""
    if isinstance(expr, Op) and expr.op in ("min", "max", "if", "floor", "ceil"):
        return expr.args[expr.op == "if" :]
    return ()
