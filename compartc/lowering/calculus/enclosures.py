"""Interval arithmetic on the graph: bounds on a value over a piece of a step.

Samples of `sin(X)`, `exp(-X**2)` or `1 / (1 + X**2)` can all look flat while much happens between them. Interpolation
is trusted only where every such function's argument varies little; a bound lets the solver skip the rest unseen.
"""

import math
from collections.abc import Iterable
from functools import reduce

from compartc.language.operators import OPERATORS
from compartc.lowering.algebra import Algebra
from compartc.lowering.calculus.derivatives import GraphDifferentiator
from compartc.lowering.graph import Array, Node, Phase, Term, nodes_under

Interval = tuple[Node, Node]

_FLAT_BEYOND = {"exp": 100.0, "tanh": 20.0}  # the size of an argument past which nothing is left to resolve
_SINGULAR_AT_ZERO = ("log", "log10", "sqrt", "pow")


class Encloser:
    """The time is within `radius` of NOW, and each state within what stands in the place of its slope."""

    def __init__(self, algebra: Algebra, differentiator: GraphDifferentiator, radius: Node) -> None:
        self._algebra, self._differentiator, self._radius = algebra, differentiator, radius
        self._intervals: dict[Node, Interval] = {}

    def interval(self, root: Node) -> Interval:
        if root not in self._intervals:
            for node in nodes_under([root], through_arrays=True):
                if node not in self._intervals:
                    self._intervals[node] = (node, node) if node.phase < Phase.TIME else self._enclosure(node)
        return self._intervals[root]

    def smoothness(self, roots: Iterable[Node]) -> list[Node]:
        """For each function under the roots that is no polynomial, a value that is below 0 where it is not resolved."""
        moving = (node for node in nodes_under(roots, through_arrays=True) if node.phase >= Phase.TIME and node.args)
        return list(dict.fromkeys(each for node in moving for each in self._smoothness(node)))

    def _smoothness(self, node: Node) -> list[Node]:
        a, op, kind = self._algebra, node.op, OPERATORS[node.op].kind
        if same := self._rewritten(node):
            return self.smoothness([same])
        if kind == "corner":
            gaps = node.args if op == "abs" else [a.sub(x, y) for k, x in enumerate(node.args) for y in node.args[:k]]
            return [a.mul(*self.interval(gap)) for gap in gaps]
        argument = node.args[-1 if op == "div" else 0]
        if argument.phase < Phase.TIME or (kind != "smooth" and op not in ("div", "pow")):
            return []
        low, high = self.interval(argument)
        if limit := _FLAT_BEYOND.get(op):
            low, high = self._clamped(low, -limit, limit), self._clamped(high, -limit, limit)
        allowed = a.const(1)
        if op in ("div", "atan", *_SINGULAR_AT_ZERO):  # half the distance from the nearest singularity
            allowed = a.mul(a.const(0.5), a.add(self._size(low, high)[0], a.const(op == "atan")))
        return [a.sub(allowed, a.sub(high, low))]

    def _rewritten(self, node: Node) -> Node | None:
        a = self._algebra
        if node.op == "tan":
            return a.div(a.apply("sin", *node.args), a.apply("cos", *node.args))
        if node.op == "pow" and node.args[1].phase >= Phase.TIME:
            return a.apply("exp", a.mul(node.args[1], a.apply("log", node.args[0])))
        return None

    def _enclosure(self, node: Node) -> Interval:
        a, op = self._algebra, node.op
        if not node.args:
            return self._of_leaf(node)
        if same := self._rewritten(node):
            return self.interval(same)
        args = [self._intervals[arg] for arg in node.args]
        (low, high), (lows, highs) = args[0], zip(*args, strict=True)
        match op:
            case "add" | "min" | "max" | "if":
                return a.apply(op, *lows), a.apply(op, *highs)
            case "neg":
                return a.neg(high), a.neg(low)
            case "mul":
                return reduce(lambda x, y: self._hull(a.mul(p, q) for p in x for q in y), args)
            case "div":
                return self._unless_pole(self._hull(a.div(p, q) for p in args[0] for q in args[1]), *args[1])
            case "pow":
                nearest = a.apply("max", low, a.apply("min", high, a.const(0)))
                powers = self._hull(a.pow(each, node.args[1]) for each in (low, high, nearest))
                return self._unless_pole(
                    powers, a.apply("if", a.apply("lt", node.args[1], a.const(0)), low, high), high
                )
            case "abs":
                return self._size(low, high)
            case "cosh":
                low, high = self._size(low, high)
            case "asin" | "acos":
                low, high = self._clamped(low, -1, 1), self._clamped(high, -1, 1)
            case "log" | "log10" | "sqrt":
                low = a.apply("max", low, a.const(0))
        least, most = self._hull([a.apply(op, low), a.apply(op, high)])
        if op in ("sin", "cos"):  # all others are monotone
            bulge = a.mul(a.const(1 / 8), a.pow(a.sub(high, low), a.const(2)))
            return self._clamped(a.sub(least, bulge), -1, 1), self._clamped(a.add(most, bulge), -1, 1)
        return least, most

    def _of_leaf(self, leaf: Node) -> Interval:
        a = self._algebra
        if leaf.loads("computed"):
            return a.load(self._bound(leaf.array, 0), leaf.subscripts), a.load(
                self._bound(leaf.array, 1), leaf.subscripts
            )
        radius = self._radius if leaf.op == "time" else self._differentiator.slope(leaf)
        if leaf.loads("lagged"):  # an estimate: only its slope is at hand
            radius = a.mul(a.const(2), self._radius, a.apply("abs", radius))
        return a.sub(leaf, radius), a.add(leaf, radius)

    def _bound(self, array: Array, side: int) -> Array:
        return self._algebra.computed(array.loops, (Term(t.loops, self._intervals[t.body][side]) for t in array.terms))

    def _hull(self, values: Iterable[Node]) -> Interval:
        first, *others = dict.fromkeys(values)
        if not others:
            return first, first
        return self._algebra.apply("min", first, *others), self._algebra.apply("max", first, *others)

    def _size(self, low: Node, high: Node) -> Interval:
        a = self._algebra
        return a.apply("max", low, a.neg(high), a.const(0)), a.apply("max", a.neg(low), high)

    def _clamped(self, value: Node, least: float, most: float) -> Node:
        a = self._algebra
        return a.apply("min", a.apply("max", value, a.const(least)), a.const(most))

    def _unless_pole(self, interval: Interval, low: Node, high: Node) -> Interval:
        """Unbounded where a divisor between `low` and `high` changes its sign, but 0 where the rest is."""
        if low is high:
            return interval
        a, zero = self._algebra, self._algebra.const(0)
        size = a.add(*(a.apply("abs", each) for each in interval))
        pole = a.apply("and", a.apply("lt", low, zero), a.apply("ge", high, zero), a.apply("gt", size, zero))
        return a.apply("if", pole, a.const(-math.inf), interval[0]), a.apply("if", pole, a.const(math.inf), interval[1])
