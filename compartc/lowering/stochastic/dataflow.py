"""The rates of a chain as a dataflow graph, so that an event need compute only what it changes."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from compartc.lowering.algebra import Algebra
from compartc.lowering.graph import Array, Node, Phase, computed_arrays, nodes_under


@dataclass(frozen=True)
class FactoredRate:
    """A rate as the product of what all its levels share and of the rest."""

    shared: Node
    own: Node


def factored(algebra: Algebra, rate: Node) -> FactoredRate:
    """Only a shared part that follows the state is worth taking out."""
    parts: defaultdict[tuple[bool, bool], list[Node]] = defaultdict(list)  # by whether shared, and whether a divisor
    pending = [(rate, False)]
    while pending:
        node, divides = pending.pop()
        if node.loops and node.op in ("mul", "div") and not divides:
            pending += [(arg, node.op == "div" and k == 1) for k, arg in enumerate(node.args)]
        else:
            parts[not node.loops and node.phase == Phase.STATE, divides].append(node)
    if not (rate.loops and (parts[True, False] or parts[True, True])):
        return FactoredRate(algebra.const(1), rate)

    def product(shared: bool) -> Node:
        top, bottom = (algebra.mul(*parts[shared, divides]) for divides in (False, True))
        return top if bottom.equals(1) else algebra.node("div", (top, bottom))

    return FactoredRate(product(True), product(False))


def depths_of(roots: Sequence[Node]) -> dict[Array, int]:
    """The computed arrays under the roots that change during a run. Each reads only arrays of lesser depth."""
    depths: dict[Array, int] = {}
    for array in computed_arrays(roots):
        if array.phase > Phase.PARAMETERS:
            loads = (node for node in nodes_under(term.body for term in array.terms) if node.op == "load")
            depths[array] = 1 + max((depths.get(node.array, -1) for node in loads), default=-1)
    return depths
