"""Exact questions about a rate, such as whether it stops when some compartments are empty, whatever the values.

This is probabilistic identity testing (Schwartz, 1980; Zippel, 1979): each unknown is a random residue modulo a large
prime. Pattern matching would miss `1 - exp(-beta*I)` and `N - S - R`, floats would need a tolerance, and sympy is too
slow to import for every run.
"""

from __future__ import annotations

import math
import random
from collections.abc import Collection, Hashable, Mapping
from dataclasses import replace
from fractions import Fraction

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Let
from compartc.language.operators import OPERATORS

_PRIME = 2**61 - 1

_Scope = Mapping[ex.Loop, Hashable]


class ZeroTest:
    """Answers for one model. Only names count: a compartment is empty in all its levels or in none."""

    def __init__(self, model: CheckedModel) -> None:
        self.model, self.lets = replace(model), model.lets  # a copy, since caches of this hold the model weakly
        self.compartments = frozenset(model.compartments)
        self._let_leaves: dict[str, frozenset[str | float]] = {}
        self._evaluators: dict[Hashable, _ModularEvaluator] = {}
        self._random, self._residues = random.Random(0), dict[Hashable, int]()

    def residue(self, *unknown: Hashable) -> int:
        """Drawn once for each unknown. Its hash would not do, since unequal keys such as -1 and -2 share one."""
        return self._residues.get(unknown) or self._residues.setdefault(unknown, self._random.randrange(2, _PRIME))

    def leaves(self, expr: ex.Expr) -> frozenset[str | float]:
        """The compartments, parameters and numbers in an expression, and in the lets that it uses."""
        found: set[str | float] = set()
        for node in ex.walk(expr):
            if isinstance(node, ex.Number):
                found.add(node.value)
            elif isinstance(node, ex.Ref) and node.name in self.lets:
                if node.name not in self._let_leaves:
                    self._let_leaves[node.name] = self.leaves(self.lets[node.name].value)
                found |= self._let_leaves[node.name]
            elif isinstance(node, ex.Ref):
                found.add(node.name)
        return frozenset(found)

    def reads(self, expr: ex.Expr) -> frozenset[str]:
        """The compartments that an expression uses."""
        return self.compartments.intersection(self.leaves(expr))

    def lets_used(self, *roots: ex.Expr) -> list[Let]:
        used = {node.name for node in self.model.nodes(*roots) if isinstance(node, ex.Ref)}
        return [let for name, let in self.lets.items() if name in used]

    def fingerprint(self, expr: ex.Expr, empty: Collection[str | float] = ()) -> int:
        """Equal for expressions that are equal once the given names, and numbers, are 0."""
        key = frozenset(empty)
        if key not in self._evaluators:
            self._evaluators[key] = _ModularEvaluator(self, key)
        return self._evaluators[key].value(expr, {})

    def stops(self, expr: ex.Expr, empty: Collection[str | float]) -> bool:
        """Whether a rate is identically 0 once the given names, and numbers, are."""
        return self.fingerprint(expr, empty) == 0

    def stops_with_only(self, expr: ex.Expr, *populated: str) -> bool:
        return self.stops(expr, self.reads(expr).difference(populated))


class _ModularEvaluator:
    """Evaluates modulo the prime, with some names and numbers set to 0."""

    def __init__(self, zero_test: ZeroTest, empty: frozenset[str | float]) -> None:
        self._lets, self._residue, self._empty = zero_test.lets, zero_test.residue, empty
        self._known: dict[Hashable, int] = {}

    def value(self, expr: ex.Expr, scope: _Scope) -> int:
        if isinstance(expr, ex.Number):
            if expr.value in self._empty or not math.isfinite(expr.value):
                return 0 if expr.value in self._empty else self._residue("infinite")
            exact = Fraction(repr(float(expr.value)))
            return exact.numerator * pow(exact.denominator, -1, _PRIME) % _PRIME
        if isinstance(expr, ex.Ref):
            return self._reference(expr, scope)
        if isinstance(expr, ex.Sum):
            inner = dict(scope)
            for loop in expr.loops:
                depth = sum(isinstance(place, tuple) and place[0] == "sum" for place in inner.values())
                inner[loop] = ("sum", loop.index, depth)
            return self._residue("sum", *(loop.index for loop in expr.loops)) * self.value(expr.body, inner) % _PRIME
        if isinstance(expr, ex.Op):
            return self._operation(expr, scope) % _PRIME
        if isinstance(expr, ex.LevelNumber):
            return self._residue("level", scope.get(expr.loop, expr.loop))
        if isinstance(expr, ex.LevelTest):
            return self._residue("levels", expr.op, _place(expr.left, scope), _place(expr.right, scope))
        if isinstance(expr, ex.Interpolated):
            return self._residue("curve", expr.curve, *(_place(subscript, scope) for subscript in expr.subscripts))
        return self._residue(expr)

    def _reference(self, ref: ex.Ref, scope: _Scope) -> int:
        if ref.name in self._empty:
            return 0
        key = (ref.name, *(_place(subscript, scope) for subscript in ref.subscripts))
        if ref.name not in self._lets:
            return self._residue("name", *key)
        if key not in self._known:
            let = self._lets[ref.name]
            self._known[key] = self.value(let.value, dict(zip(let.loops, key[1:], strict=True)))
        return self._known[key]

    def _operation(self, expr: ex.Op, scope: _Scope) -> int:
        if expr.op == "div":
            top = self.value(expr.args[0], scope)
            bottom = top and self.value(expr.args[1], scope)
            return top * pow(bottom, -1, _PRIME) if bottom else top * self._residue("infinite")
        args = [self.value(arg, scope) for arg in expr.args]
        match expr.op:
            case "add":
                return sum(args)
            case "neg":
                return -args[0]
            case "mul":
                return math.prod(args)
            case "pow":
                return self._power(*args)
            case "if":  # either branch may be taken
                share = self._residue("if", args[0])
                return args[1] * share + args[2] * (1 - share)
            case "min" if 0 in args:
                return 0
            case "max" if not any(args):
                return 0
            case "mod" if args[0] == 0:
                return 0
        exact = {argument % _PRIME: value for argument, value in OPERATORS[expr.op].exact.items()}
        return exact[args[0]] if args[0] in exact else self._residue(expr.op, *args)

    def _power(self, base: int, exponent: int) -> int:
        if exponent < 1000:
            return pow(base, exponent, _PRIME)
        if base == 0 and exponent > _PRIME - 1000:
            return self._residue("infinite")
        return base if base in (0, 1) else self._residue("pow", base, exponent)


def _place(subscript: ex.Subscript, scope: _Scope) -> Hashable:
    if isinstance(subscript, ex.Level):
        return subscript.position
    place = scope.get(subscript.loop, subscript.loop)
    return ("offset", place, subscript.offset) if subscript.offset else place
