"""Recurrences for the Taylor coefficients of the solution, by automatic differentiation of the expression graph.

The rules are those of Jorba and Zou (2005), Experimental Mathematics 14, 99-117. Coefficients are stored in a table
with a row for each order k, which holds the state and then every other series that a convolution reads. In the nodes
made here a load of either means its coefficient k, and these operations on such loads read the earlier rows:

    leading(a)            a[0]
    previous(a)           a[k - 1]
    convolution(a, b)     the sum of a[j] * b[k - j] for j from 1 to k - 1; a third argument is room for a partial sum
    moments(a, b, u, v)   the same sum, with each term weighted by u + v * (k - j)
"""

from dataclasses import dataclass, replace

from compartc.language.operators import OPERATORS
from compartc.lowering.algebra import Algebra
from compartc.lowering.balances import Balance, amounts_of
from compartc.lowering.calculus.derivatives import GraphDifferentiator
from compartc.lowering.graph import Array, Node, Phase, Term, nodes_under
from compartc.lowering.patterns import is_linear_in_time


@dataclass(frozen=True)
class Recurrences:
    leading: dict[Node, Node]  # a load of each series, and its value at the start of the step
    later: dict[Node, Node]  # its coefficient k, for those of which more than the value is read
    balances: tuple[Balance, ...]  # coefficient k + 1 of the state


def taylor_recurrences(balances: tuple[Balance, ...]) -> Recurrences:
    return _Expansion(balances).recurrences()


class _Expansion:
    def __init__(self, balances: tuple[Balance, ...]) -> None:
        self._balances, self._algebra = balances, Algebra()
        self._algebra.adopt(amounts_of(balances))
        self._slope = GraphDifferentiator(self._algebra).slope
        self._coefficients: dict[Node, Node] = {}
        self._leading: dict[Node, Node] = {}
        self._pending: list[Node] = []  # series are filled last, since the derivative of a function may use its value

    def recurrences(self) -> Recurrences:
        a, balances, later = self._algebra, [], {}
        for balance in self._balances:
            amounts = (a.mul(self._order("per_next"), self._coefficient(each.amount)) for each in balance.changes)
            changes = (replace(each, amount=amount) for each, amount in zip(balance.changes, amounts, strict=True))
            balances.append(replace(balance, changes=tuple(changes)))
        while self._pending:
            if (series := self._pending.pop()) not in later:
                later[series] = self._coefficient(self._leading[series])
        return Recurrences(self._leading, later, tuple(balances))

    def _order(self, name: str) -> Node:
        """`is_first` is 1 where k is 1, `per_order` is 1/k, and `per_next` is 1/(k + 1)."""
        return self._algebra.leaf("order", name, Phase.STATE)

    def _series(self, node: Node, whole: bool = True) -> Node:
        """A load of the node's coefficients from the table."""
        a = self._algebra
        if node.loads("state"):
            return node
        if node.loops and not (node.loads("computed")):
            stored = a.stored_once(node)
            if whole and node in self._coefficients:  # so that its own convolutions are not done twice
                self._coefficients[node] = self._coefficient(stored)
            node = stored
        origin = node.array if node.op == "load" and node.array.loops else None
        loops = origin.loops if origin else ()
        series = a.array(("series", origin or node), lambda: Array("series", "", loops, Phase.STATE, origin=origin))
        self._leading[a.load(series)] = a.load(origin) if origin else node
        if whole:
            self._pending.append(a.load(series))
        return a.load(series, node.subscripts if origin else ())

    def _at_start(self, node: Node) -> Node:
        return node if node.phase < Phase.TIME else self._algebra.node("leading", [self._series(node, whole=False)])

    def _sum(self, op: str, left: Node, right: Node, *weights: Node) -> Node:
        a, pair = self._algebra, (self._series(left), self._series(right))
        loops = tuple(pair[0].loops | pair[1].loops)
        if op == "convolution" and len(loops) < 2:  # over links, a carry for each would cost more than it saves
            weights = (a.load(a.array(("carry", pair), lambda: Array("series", "", loops, Phase.STATE))),)
        return a.node(op, [*pair, *weights])

    def _coefficient(self, root: Node) -> Node:
        """For k of 1 or more."""
        if root not in self._coefficients:
            for node in nodes_under([root], through_arrays=True):  # in this order, so that the recursion stays shallow
                if node not in self._coefficients:
                    self._coefficients[node] = self._algebra.const(0) if node.phase < Phase.TIME else self._rule(node)
        return self._coefficients[root]

    def _rule(self, node: Node) -> Node:
        a, of = self._algebra, self._coefficient
        match node.op:
            case "time":
                return self._order("is_first")
            case "load" if node.array.kind == "computed":
                terms = (Term(term.loops, of(term.body)) for term in node.array.terms)
                return a.load(a.computed(node.array.loops, terms), node.subscripts)
            case "load":
                return node
            case "add" | "neg":
                return a.apply(node.op, *map(of, node.args))
            case "if":
                return a.apply("if", node.args[0], *map(of, node.args[1:]))
            case "mul":
                fixed = [arg for arg in node.args if arg.phase < Phase.TIME]
                *others, last = (arg for arg in node.args if arg.phase >= Phase.TIME)
                if fixed:
                    return a.mul(*fixed, of(a.mul(*others, last)))
                return self._product(a.mul(*others), last)
            case "div":
                return self._quotient(node)
            case "pow":
                return self._power(node)
        return self._function(node) if OPERATORS[node.op].kind == "smooth" else self._corner(node)

    def _product(self, left: Node, right: Node) -> Node:
        a, of, at_start = self._algebra, self._coefficient, self._at_start
        for line, other in ((left, right), (right, left)):
            if is_linear_in_time(line):
                return a.add(a.mul(at_start(line), of(other)), self._line_convolution(line, other))
        inner = self._sum("convolution", left, right)
        return a.add(inner, a.mul(at_start(left), of(right)), a.mul(of(left), at_start(right)))

    def _line_convolution(self, line: Node, other: Node) -> Node:
        """All that is left of a convolution with a straight line."""
        return self._algebra.mul(self._slope(line), self._algebra.node("previous", [self._series(other)]))

    def _over_leading(self, top: Node, bottom: Node) -> Node:
        a = self._algebra
        return a.mul(top, self._at_start(a.div(a.const(1), bottom)))

    def _quotient(self, node: Node) -> Node:
        a, of, (top, bottom) = self._algebra, self._coefficient, node.args
        if bottom.phase < Phase.TIME:
            return self._over_leading(of(top), bottom)
        known = a.add(self._sum("convolution", node, bottom), a.mul(self._at_start(node), of(bottom)))
        return self._over_leading(a.sub(of(top), known), bottom)

    def _power(self, node: Node) -> Node:
        """From x y' = c y x'."""
        a, (base, exponent) = self._algebra, node.args
        if exponent.phase >= Phase.TIME:
            return self._coefficient(a.apply("exp", a.mul(exponent, a.apply("log", base))))
        weight = a.mul(a.add(exponent, a.const(1)), self._order("per_order"))
        newest = a.mul(exponent, self._at_start(node), self._coefficient(base))
        return self._over_leading(a.add(self._sum("moments", node, base, a.const(-1), weight), newest), base)

    def _function(self, node: Node) -> Node:
        """From y' = g x', where g is the derivative that the table of operators gives."""
        a, (x,), zero, per_order = self._algebra, node.args, self._algebra.const(0), self._order("per_order")
        g = a.derivative(node)
        if is_linear_in_time(x):
            return a.mul(per_order, self._line_convolution(x, g))
        if g.op == "div" and g.args[0].phase < Phase.TIME:  # a series for the reciprocal would cost a convolution
            top, bottom = g.args
            known = self._sum("moments", bottom, node, zero, per_order)
            return self._over_leading(a.sub(a.mul(top, self._coefficient(x)), known), bottom)
        return a.add(self._sum("moments", g, x, zero, per_order), a.mul(self._at_start(g), self._coefficient(x)))

    def _corner(self, node: Node) -> Node:
        """That of the branch on which the step starts. A step that leaves the branch is rejected for its defect."""
        a = self._algebra
        if OPERATORS[node.op].kind != "corner":
            return a.const(0)
        *others, last = (node.args[0], a.neg(node.args[0])) if node.op == "abs" else node.args
        result = self._coefficient(last)
        for arg in others:
            result = a.apply(
                "if", self._at_start(a.as_number(a.apply("eq", arg, node))), self._coefficient(arg), result
            )
        return result
