"""A model's rates in sympy near one state: time is fixed at the start, and each condition keeps its branch there."""

from collections.abc import Collection

import numpy as np
import sympy

from compartc.analysis.sparse_batch import TRACE_AMOUNT
from compartc.analysis.structure.erlang_rates import ErlangFactor
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel
from compartc.language.operators import OPERATORS, of_kind
from compartc.language.substitution import substituted
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.symbolic.decimals import with_decimals
from compartc.symbolic.evaluate import evaluate
from compartc.symbolic.polynomials import TooLarge
from compartc.symbolic.simplify import Simplifier
from compartc.symbolic.translate import Scope, SympyTranslator, number

_MAX_STATES = 250
_MAX_NODES = 40_000


class LocalRates(SympyTranslator):
    """`point` gathers the value of every symbol made. Decimals are symbols too, so that 0.3 never becomes 3/10."""

    def __init__(
        self, model: CheckedModel, values: Values, state: Floats, pinned: Collection[sympy.Symbol] = ()
    ) -> None:
        """A `pinned` parameter is written as its value."""
        if len(state) > _MAX_STATES:
            raise TooLarge
        super().__init__(model, _MAX_NODES)
        self.values, self._pinned = values, pinned
        self.critical: set[sympy.Symbol] = set()  # parameters for which a formula holds only at their present values
        self.states = [sympy.Symbol(name) for name in model.state_names]
        self.point: dict[sympy.Symbol, float] = dict(zip(self.states, map(float, state), strict=True))
        self.simplify = Simplifier(self.point)
        self.decimals: dict[sympy.Symbol, sympy.Expr] = {}
        self.branched = False  # whether a condition on something other than time was decided
        self.ignores_stages = False  # as their other exits are 0 at the present values
        self.dilution: sympy.Expr = sympy.S.Zero  # the growth rate of a population in shares, once it is known
        self._literals: dict[sympy.Expr, sympy.Symbol] = {}
        self._nudged = {symbol: TRACE_AMOUNT for symbol in self.states if self.point[symbol] == 0}

    def expression(self, expr: ex.Expr, scope: Scope) -> sympy.Expr:
        if isinstance(expr, ex.Ref) and isinstance(factor := self.model.lets.get(expr.name), ErlangFactor):
            return self.erlang_factor(factor, expr, scope)
        return super().expression(expr, scope)

    def erlang_factor(self, factor: ErlangFactor, ref: ex.Ref, scope: Scope) -> sympy.Expr:
        """With the geometric series summed. The power, or else its exponent, is a symbol until the end."""
        places = dict(zip(factor.loops, ref.subscripts, strict=True))
        parts = (substituted(self.model, each, places, scope) for each in (factor.staged, factor.others))
        staged, others = (self.expression(each, scope) for each in parts)
        others += self.dilution
        if staged == 0 or evaluate(others, self.point) == 0:  # the sum would be 0/0
            symbols = others.xreplace(dict.fromkeys(self._nudged, sympy.S.Zero)).free_symbols
            symbols = symbols - {*self.decimals, *self.states} if staged != 0 else set()
            self.critical |= {each for each in symbols if self.point[each] == 0} or symbols
            self.ignores_stages |= bool(symbols)
            return sympy.S.One
        base, exponent = 1 + others / (factor.stages * staged), sympy.Integer(-factor.stages)
        completed = base ** self._held(exponent) if base.has(*self.states) else self._held(base**exponent)
        return others * completed / (staged * (1 - completed))

    def _held(self, constant: sympy.Expr) -> sympy.Symbol:
        """A symbol that hides a constant from the algebra, until `with_decimals`."""
        if constant not in self._literals:
            symbol = self._literals[constant] = sympy.Dummy(f"c{len(self._literals)}")
            self.point[symbol], self.decimals[symbol] = evaluate(constant, self.point), self.with_decimals(constant)
        return self._literals[constant]

    def with_decimals(self, expr: sympy.Expr) -> sympy.Expr:
        return with_decimals(expr, self.decimals)

    def fresh(self, name: str, value: float) -> sympy.Symbol:
        """A symbol whose name the file does not use."""
        stem, bracket, levels = name.partition("[")
        taken = {*self.model.parameters, *self.model.compartments, *self.model.lets}
        while stem in taken or sympy.Symbol(stem + bracket + levels) in self.point:
            stem += "0"
        symbol = sympy.Symbol(stem + bracket + levels)
        self.point[symbol] = value
        return symbol

    def at_equilibrium(self, state: sympy.Symbol, value: float) -> sympy.Symbol:
        """A fresh symbol for a state's value: `S_0[a]` for `S[a]`."""
        stem, bracket, levels = state.name.partition("[")
        return self.fresh(f"{stem}_0{bracket}{levels}", value)

    def literal(self, value: float) -> sympy.Expr:
        if number(value).is_Integer or not np.isfinite(value):
            return number(value)
        return self._held(sympy.Float(value))

    def time(self) -> sympy.Expr:
        return self.literal(self.model.time.start)

    def curve(self, number: int, positions: tuple[int, ...]) -> sympy.Expr:
        expr = ex.Interpolated(number, tuple(map(ex.Level, positions)))
        return self.literal(float(self.values.constant(expr)[0]))

    def element(self, name: str, positions: tuple[int, ...]) -> sympy.Expr:
        symbol = self.symbol(name, positions)
        if symbol not in self.point:
            value = float(self.values.array(name)[positions][0])
            if symbol in self._pinned:
                return self.literal(value)
            if value == 0 and len(positions) > 1:
                return self.zero_entry(symbol)
            self.point[symbol] = value
        return symbol

    def without_powers_of_zero(self, expr: sympy.Expr) -> sympy.Expr:
        """`0**k` is 0, as k is above 0. If k is 0 it is 1, but only there."""
        powers = {each: evaluate(each.exp, self.point) for each in expr.atoms(sympy.Pow) if each.base == 0}
        for each in (each for each, exponent in powers.items() if exponent == 0):
            self.critical |= each.free_symbols - set(self.decimals)
        return expr.xreplace({each: number(exponent == 0) for each, exponent in powers.items() if exponent >= 0})

    def zero_entry(self, symbol: sympy.Symbol) -> sympy.Expr:
        """A 0 in a matrix parameter is a structural zero, and gets no symbol."""
        return sympy.S.Zero

    def nonsmooth(self, expr: ex.Op, scope: Scope) -> sympy.Expr:
        if expr.op == "if":
            return self.expression(expr.args[1 if self._decide(self.expression(expr.args[0], scope)) else 2], scope)
        args = [self.expression(arg, scope) for arg in expr.args]
        symbols = set().union(*(arg.free_symbols for arg in args)) - set(self.decimals)
        timed = any(isinstance(node, ex.Time) for node in ex.walk(expr))
        if expr.op in of_kind("corner", "jump") and symbols and symbols.isdisjoint(self.states) and not timed:
            return super().nonsmooth(expr, scope)
        self.branched |= bool(symbols) and not timed
        numbers = [self._number(arg) for arg in args]
        match expr.op:
            case "min" | "max":
                return args[int(np.argmin(numbers) if expr.op == "min" else np.argmax(numbers))]
            case "abs":
                return -args[0] if numbers[0] < 0 else args[0]
            case "mod":
                return args[0] - args[1] * self.literal(float(np.floor(self._number(args[0] / args[1]))))
            case "and" | "or" | "not":
                numbers = [self._decide(arg) for arg in args]
        return self.literal(float(OPERATORS[expr.op].evaluate(*numbers)))

    def _decide(self, test: sympy.Expr) -> bool:
        self.branched |= bool(test.free_symbols - set(self.decimals))
        return self._number(test) != 0

    def _number(self, expr: sympy.Expr) -> float:
        """With a trace amount in each empty state."""
        return evaluate(expr, {symbol: self._nudged.get(symbol, self.point[symbol]) for symbol in expr.free_symbols})
