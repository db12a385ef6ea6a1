"""The limit of a rate that is 0/0 without disease, by l'Hopital's rule, for flows that set the disease-free state."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from compartc.language.checked import Flow
from compartc.language.expressions import Expr, Number, Op, Ref, Sum
from compartc.language.operators import OPERATORS
from compartc.language.substitution import let_value
from compartc.language.zero_test import ZeroTest

_MAX_STEPS = 2000
_VERTICAL = (("sqrt", 0), ("asin", 1), ("acos", 1))
_ZERO, _ONE = Number(0.0), Number(1.0)

_Direction = Callable[[Ref], Expr]


class _NoLimitError(Exception):
    """There is none, it depends on the kind of case, or it is out of reach."""


def with_limits(flows: Sequence[Flow], zero_test: ZeroTest, infected: Collection[str]) -> tuple[Flow, ...]:
    """Each such quotient takes its limit where its divisor is 0. If one has none, no flow changes."""
    limits = _Limits(zero_test, frozenset(infected))
    try:
        return tuple(
            flow
            if any(end.name in infected for end, _ in flow.stoichiometry)
            else replace(flow, rate=limits.written_into(flow.rate))
            for flow in flows
        )
    except _NoLimitError:
        return tuple(flows)


class _Limits:
    def __init__(self, zero_test: ZeroTest, infected: frozenset[str]) -> None:
        self._zero_test, self._infected, self._steps = zero_test, infected, _MAX_STEPS

    def written_into(self, expr: Expr) -> Expr:
        if not any(map(self._divides_by_zero, self._zero_test.model.nodes(expr))):
            return expr
        expr = self._opened(expr)
        if isinstance(expr, Sum):
            return replace(expr, body=self.written_into(expr.body))
        if not isinstance(expr, Op):
            return self.written_into(expr)
        if not self._divides_by_zero(expr):
            return replace(expr, args=tuple(map(self.written_into, expr.args)))
        directions: list[_Direction] = [lambda _: _ONE, lambda case: replace(case, name=f"{case.name}#direction")]
        limit, other = (Op("div", tuple(self._slope(arg, each) for arg in expr.args)) for each in directions)
        if not self._value(limit.args[1]) or self._value(expr.args[0]) or self._value(limit) != self._value(other):
            raise _NoLimitError
        return Op("if", (Op("eq", (expr.args[1], _ZERO)), limit, expr))

    def _value(self, expr: Expr) -> int:
        return self._zero_test.fingerprint(expr, self._infected)

    def _divides_by_zero(self, expr: Expr) -> bool:
        return isinstance(expr, Op) and expr.op == "div" and not self._value(expr.args[1])

    def _opened(self, expr: Expr) -> Expr:
        """A let's value. Every step comes through here, and is counted."""
        self._steps -= 1
        found = let_value(self._zero_test.model, expr) if isinstance(expr, Ref) else expr
        if found is None or self._steps < 0:
            raise _NoLimitError
        return found

    def _slope(self, expr: Expr, direction: _Direction) -> Expr:
        """The directional derivative by the infected, where there are none."""
        if self._infected.isdisjoint(self._zero_test.reads(expr)):
            return _ZERO
        if isinstance(expr, Ref):
            return direction(expr) if expr.name in self._infected else self._slope(self._opened(expr), direction)
        if isinstance(expr, Sum):
            return replace(expr, body=self._slope(expr.body, direction))
        if not isinstance(expr := self._opened(expr), Op) or self._divides_by_zero(expr):
            raise _NoLimitError
        args, slopes = expr.args, tuple(self._slope(arg, direction) for arg in expr.args)
        if expr.op in ("add", "neg"):
            return Op(expr.op, slopes)
        if expr.op == "mul":
            return Op("add", tuple(Op("mul", (*args[:k], each, *args[k + 1 :])) for k, each in enumerate(slopes)))
        if expr.op == "div":
            return Op("div", (Op("add", (slopes[0], Op("neg", (Op("mul", (expr, slopes[1])),)))), args[1]))
        if expr.op == "pow" and slopes[1] == _ZERO and self._value(args[0]):
            return Op("div", (Op("mul", (args[1], expr, slopes[0])), args[0]))
        operator, at = OPERATORS[expr.op], self._value(args[0])
        if operator.derivative is None or at not in operator.exact or (expr.op, at) in _VERTICAL:
            raise _NoLimitError
        number = operator.derivative(lambda name, x: OPERATORS[name].evaluate(x), float(at), float(operator.exact[at]))
        return Op("mul", (Number(float(number)), slopes[0]))
