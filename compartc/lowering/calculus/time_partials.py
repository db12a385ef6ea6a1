"""∂f/∂t: how the rates of change move with time while the state stands still. A Rosenbrock method needs it."""

from collections.abc import Sequence
from dataclasses import replace

from compartc.lowering.algebra import Algebra
from compartc.lowering.balances import Balance, amounts_of
from compartc.lowering.calculus.derivatives import GraphDifferentiator
from compartc.lowering.graph import Array, Node, Term


def time_partials(balances: Sequence[Balance]) -> tuple[Balance, ...]:
    """The balances with each amount differentiated, or none if no amount depends on time."""
    by_time = _TimeDifferentiator(Algebra()).slope
    result = tuple(
        replace(each, changes=tuple(replace(change, amount=by_time(change.amount)) for change in each.changes))
        for each in balances
    )
    return () if all(amount.equals(0) for amount in amounts_of(result)) else result


class _TimeDifferentiator(GraphDifferentiator):
    def __init__(self, algebra: Algebra) -> None:
        super().__init__(algebra)
        self._terms: dict[Array, tuple[Term, ...]] = {}

    def _leaf_slope(self, leaf: Node) -> Node:
        algebra = self._algebra
        if leaf.op == "time":
            return algebra.const(1)
        array = leaf.array
        if array not in self._terms:
            self._terms[array] = tuple(Term(term.loops, self.slope(term.body)) for term in array.terms)
        terms = self._terms[array]
        if all(term.body.equals(0) for term in terms):
            return algebra.const(0)
        # It keeps the phase, even if it is constant, so that it is computed here and `prepare` need not know of it.
        return algebra.load(algebra.array(array, lambda: replace(array, terms=terms)), leaf.subscripts)
