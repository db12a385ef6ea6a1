"""Searches in small directed graphs. Importing SciPy's would cost a plain run more than its whole R0."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from compartc.numerics import Bools

Node = TypeVar("Node", bound=Hashable)


def distances(
    edges: Iterable[tuple[Node, Node]], starts: Iterable[Node], avoid: Iterable[Node] = ()
) -> dict[Node, int]:
    """By breadth-first search, to each node that can be reached without touching those to avoid."""
    onward = defaultdict(list)
    for source, target in edges:
        onward[source].append(target)
    closed = set(avoid)
    found = {start: 0 for start in starts if start not in closed}
    pending = deque(found)
    while pending:
        node = pending.popleft()
        for target in onward[node]:
            if target not in found and target not in closed:
                found[target] = found[node] + 1
                pending.append(target)
    return found


def linked_groups(nodes: Iterable[Node], edges: Iterable[tuple[Node, Node]]) -> list[tuple[Node, ...]]:
    """Whatever the direction of the edges, and in the order of the nodes."""
    order = list(nodes)
    both = [pair for a, b in edges for pair in ((a, b), (b, a))]
    groups = []
    seen: set[Node] = set()
    for node in order:
        if node not in seen:
            members = distances(both, [node])
            seen.update(members)
            groups.append(tuple(each for each in order if each in members))
    return groups


def strong_components(pattern: Bools) -> list[NDArray[np.intp]]:
    """Of a matrix whose entry (i, j) leads from j to i, in topological order: its irreducible blocks."""
    reach = pattern | np.eye(len(pattern), dtype=bool)
    for _ in range(len(pattern).bit_length()):
        steps = reach.astype(np.float32)
        reach = steps @ steps > 0
    mutual = reach & reach.T
    firsts = [k for k in range(len(pattern)) if mutual[k].argmax() == k]
    return [np.flatnonzero(mutual[k]) for k in sorted(firsts, key=lambda k: reach[k].sum())]
