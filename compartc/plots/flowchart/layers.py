"""A layered drawing of a graph, after Sugiyama, Tagawa and Toda: columns, then the order in each, then heights.

Boxes take the even columns. An edge has a slot of its own in each column that it passes, and its label sits in one of
them, so nothing can run through a box or a label.
"""

import itertools
import random
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartc.graphs import linked_groups

Edge = tuple[int, int]
_SEARCH_BUDGET = 6000  # slots × fresh starts of the search for an order


@dataclass(frozen=True)
class Layers:
    """The items are the boxes, by their own numbers, and then the slots."""

    columns: list[list[int]]  # each from the top down
    chains: list[list[int]]  # for each edge, its items from left to right


def layered(count: int, edges: Sequence[Edge]) -> Layers:
    """No edge may end where it starts."""
    ranks = _ranks(count, edges)
    column_of, chains = [2 * rank for rank in ranks], []
    group_of = _groups(count, edges)
    for edge in edges:
        left, right = sorted(edge, key=ranks.__getitem__)
        between = range(column_of[left] + 1, column_of[right])
        chains.append([left, *range(len(column_of), len(column_of) + len(between)), right])
        column_of += between
        group_of += [group_of[left]] * len(between)
    columns = [[item for item, at in enumerate(column_of) if at == k] for k in range(max(column_of) + 1)]
    return Layers(
        _minimise_crossings(columns, [pair for chain in chains for pair in itertools.pairwise(chain)], group_of), chains
    )


def heights(layers: Layers, room: Sequence[tuple[float, float]], weights: Sequence[float]) -> list[float]:
    """Each item's height, given the room that it needs above and below. Heavy edges are the first to be straight.

    This is the linear program of Gansner, Koutsofios, North and Vo: the least weighted sum of the steps up and down.
    """
    from scipy.optimize import linprog
    from scipy.sparse import lil_array

    steps = []
    for chain, weight in zip(layers.chains, weights, strict=True):
        for k, pair in enumerate(itertools.pairwise(chain)):
            steps.append((*pair, weight * (3 if 0 < k < len(chain) - 2 else 1)))
    stacked = [pair for column in layers.columns for pair in itertools.pairwise(column)]
    count = len(room)
    matrix = lil_array((2 * len(steps) + len(stacked) + 1, count + len(steps)))
    bounds = np.zeros(matrix.shape[0])
    for k, (left, right, _) in enumerate(steps):
        matrix[2 * k, [left, right, count + k]] = [1, -1, -1]
        matrix[2 * k + 1, [left, right, count + k]] = [-1, 1, -1]
    for k, (upper, lower) in enumerate(stacked, 2 * len(steps)):
        matrix[k, [upper, lower]], bounds[k] = [-1, 1], -(room[upper][1] + room[lower][0])
    costs = [1e-4] * count + [weight for *_, weight in steps]  # the slight pull downwards closes idle gaps
    return [round(y, 6) for y in linprog(costs, matrix.tocsr(), bounds).x[:count].tolist()]


def _groups(count: int, edges: Sequence[Edge]) -> list[int]:
    """The connected component of each box, as its first box. Components, such as hosts and vectors, stay apart."""
    first = {item: min(group) for group in linked_groups(range(count), edges) for item in group}
    return [first[item] for item in range(count)]


def _ranks(count: int, edges: Sequence[Edge]) -> list[int]:
    """Longest-path ranking, after reversing the back edges of a depth-first search in the order of the boxes."""
    onward: list[list[int]] = [[] for _ in range(count)]
    for source, target in sorted(edges):
        onward[source].append(target)
    seen: set[int] = set()
    finish: list[int] = []

    def visit(item: int) -> None:
        if item not in seen:
            seen.add(item)
            for each in onward[item]:
                visit(each)
            finish.append(item)

    for item in range(count):
        visit(item)
    place = {item: k for k, item in enumerate(reversed(finish))}
    forward = sorted(((a, b) if place[a] < place[b] else (b, a) for a, b in edges), key=lambda edge: place[edge[0]])
    ranks = [0] * count
    for left, right in forward:
        ranks[right] = max(ranks[right], ranks[left] + 1)
    for item in finish:  # a box with more edges out than in shortens them by moving right
        after = [ranks[right] for left, right in forward if left == item]
        if len(after) > sum(right == item for _, right in forward):
            ranks[item] = min(after) - 1
    return ranks


def _minimise_crossings(columns: list[list[int]], links: list[Edge], group_of: list[int]) -> list[list[int]]:
    """The barycentre heuristic, from several random starts. Returns the order with fewest crossings."""
    before: list[list[int]] = [[] for _ in group_of]
    after: list[list[int]] = [[] for _ in group_of]
    for left, right in links:
        before[right].append(left)
        after[left].append(right)
    rng, order = random.Random(0), [sorted(column, key=group_of.__getitem__) for column in columns]
    best, fewest = [list(column) for column in order], _crossings(order, after)
    for _ in range(min(60, max(1, _SEARCH_BUDGET // len(group_of)))):
        for sweep in range(4):
            if not fewest:
                return best
            _barycentre_sweep(order[::-1] if sweep % 2 else order, after if sweep % 2 else before, group_of)
            if (crossings := _crossings(order, after)) < fewest:
                best, fewest = [list(column) for column in order], crossings
        for column in order:
            column.sort(key=lambda item: (group_of[item], rng.random()))
    return best


def _barycentre_sweep(columns: list[list[int]], neighbours: list[list[int]], group_of: list[int]) -> None:
    for fixed, free in itertools.pairwise(columns):
        place = {item: k for k, item in enumerate(fixed)}
        pull = {
            item: sum(place[each] for each in neighbours[item]) / len(neighbours[item]) if neighbours[item] else k
            for k, item in enumerate(free)
        }
        free[:] = [item for *_, item in sorted((group_of[item], pull[item], k, item) for k, item in enumerate(free))]


def _crossings(columns: list[list[int]], after: list[list[int]]) -> int:
    total = 0
    for left, right in itertools.pairwise(columns):
        place = {item: k for k, item in enumerate(right)}
        ends = np.array([end for item in left for end in sorted(place[each] for each in after[item])])
        total += int(np.triu(ends[:, None] > ends).sum())
    return total
