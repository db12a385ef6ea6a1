"""Iteration domains and sparsity patterns: which levels a loop visits, and where each element is stored.

A loop over several indices visits only the combinations at which its body can be other than 0. So a mostly empty
matrix is multiplied sparsely by the very code that serves a full one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from compartc.errors import ModelError
from compartc.language.checked import CheckedModel
from compartc.language.expressions import Current, Loop, Subscript
from compartc.language.operators import OPERATORS
from compartc.lowering.graph import Array, Node, Term, Transfer, nodes_under
from compartc.numerics import Bools, Ints

MAX_COMBINATIONS = 50_000_000


@dataclass(frozen=True)
class Domain:
    """Combinations of levels: for each loop, its position in each combination."""

    count: int
    levels: Mapping[Loop, Ints]

    def where(self, chosen: Bools | Ints) -> Domain:
        count = int(chosen.sum()) if chosen.dtype == bool else len(chosen)
        return Domain(count, {loop: levels[chosen] for loop, levels in self.levels.items()})

    def level(self, subscript: Subscript) -> Ints:
        if isinstance(subscript, Current):
            return self.levels[subscript.loop] + subscript.offset
        return np.full(self.count, subscript.position)


ONCE = Domain(1, {})


def equal_pairs(left: Ints, right: Ints, check_size: Callable[[int], int] = int) -> tuple[Ints, Ints]:
    """A sort-merge join: the positions of every pair of equal keys. `check_size` may refuse their number."""
    order = np.argsort(right, kind="stable")
    first = np.searchsorted(right[order], left, "left")
    counts = np.searchsorted(right[order], left, "right") - first
    partners = np.arange(check_size(int(counts.sum()))) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    return np.repeat(np.arange(len(left)), counts), order[partners]


class Domains:
    """`parameter_keys` gives the row-major positions that a parameter stores, or None if it stores all."""

    def __init__(self, model: CheckedModel, parameter_keys: Callable[[str], Ints | None]) -> None:
        self.model = model
        self._parameter_keys = parameter_keys
        self._keys: dict[Array, Ints | None] = {}
        self._domains: dict[object, Domain] = {}

    def keys(self, array: Array) -> Ints | None:
        """The row-major positions of the stored elements, or None if all are stored."""
        if array.kind == "series" and array.origin:
            return self.keys(array.origin)
        if len(array.loops) < 2 or array.kind not in ("parameter", "computed"):
            return None
        if array.kind == "parameter":
            return self._parameter_keys(array.name)
        if array not in self._keys:
            parts = [self._key(self.of_term(array, term), array.loops) for term in array.terms]
            keys = np.unique(np.concatenate(parts))
            self._keys[array] = keys if len(keys) < self.model.size(array.loops) else None
        return self._keys[array]

    def count(self, array: Array) -> int:
        keys = self.keys(array)
        return self._allowed(self.model.size(array.loops), array.loops) if keys is None else len(keys)

    def of_array(self, array: Array) -> Domain:
        """The stored elements, in the order in which they are stored."""
        keys = self.keys(array)
        return self.of_loops(array.loops) if keys is None else self._decoded(keys, array.loops)

    def of_loops(self, loops: tuple[Loop, ...]) -> Domain:
        return self._decoded(np.arange(self._allowed(self.model.size(loops), loops)), loops)

    def of_term(self, array: Array, term: Term) -> Domain:
        if (array, term) not in self._domains:
            self._domains[array, term] = self._visited(term.body, array.loops + term.loops)
        return self._domains[array, term]

    def of_transfer(self, transfer: Transfer) -> Domain:
        if transfer not in self._domains:
            domain = self._visited(transfer.amount, transfer.loops)
            for end in transfer.ends:
                for subscript in end.subscripts:
                    if isinstance(subscript, Current) and subscript.offset:
                        domain = domain.where(self._inside(subscript, domain))
            self._domains[transfer] = domain
        return self._domains[transfer]

    def positions(self, array: Array, subscripts: tuple[Subscript, ...] | None, domain: Domain) -> Ints:
        """Where the element is among the array's stored ones, for each combination; -1 where it is not stored.

        An offset beyond the end gives the nearest element, since a test of the range always surrounds it.
        """
        picked = tuple(Current(loop) for loop in array.loops) if subscripts is None else subscripts
        wanted = np.zeros(domain.count, np.int64)
        for subscript, size in zip(picked, self.model.shape(array.loops), strict=True):
            wanted = wanted * size + np.clip(domain.level(subscript), 0, size - 1)
        keys = self.keys(array)
        if keys is None:
            return wanted
        found = np.searchsorted(keys, wanted)
        return np.where(np.append(keys, -1)[found] == wanted, found, -1)

    def holds(self, test: Node, domain: Domain) -> Bools:
        """A `level_test` or an `in_range`, for each combination."""
        if test.op == "in_range":
            return self._inside(test.data, domain)
        op, left, right = test.data
        return OPERATORS[op].evaluate(domain.level(left), domain.level(right))

    def _inside(self, subscript: Current, domain: Domain) -> Bools:
        level = domain.level(subscript)
        return (level >= 0) & (level < self.model.size((subscript.loop,)))

    def _visited(self, body: Node, loops: tuple[Loop, ...]) -> Domain:
        if len(loops) < 2:
            return self.of_loops(loops)
        supports: dict[Node, Domain] = {}
        for node in nodes_under([body]):
            supports[node] = self._support(node, [supports[arg] for arg in node.args])
        return self._decoded(np.sort(self._key(self._extended(supports[body], loops), loops)), loops)

    def _support(self, node: Node, inner: list[Domain]) -> Domain:
        """Combinations outside which the node is 0 or false, over as few loops as possible."""
        match node.op:
            case "const" if node.data == 0:
                return Domain(0, {})
            case "load" if (keys := self.keys(node.array)) is not None:
                return self._matching(self._decoded(keys, node.array.loops), node)
            case "level_test" if node.data[0] == "eq" and len(node.loops) == 2:
                _, left, right = node.data
                own = np.arange(self.model.size((left.loop,)))
                pairs = Domain(len(own), {left.loop: own, right.loop: own + left.offset - right.offset})
                return pairs.where(self._inside(Current(right.loop), pairs))
            case "mul" | "and":
                return reduce(self._intersection, inner)
            case "convolution" | "moments" | "leading" | "previous":
                return reduce(self._intersection, inner[:2])
            case "add" | "or" | "min" | "max":
                return reduce(self._union, inner)
            case "if":
                return self._union(self._intersection(inner[0], inner[1]), inner[2])
            case "neg" | "div":
                return inner[0]
            case op if inner and OPERATORS[op].exact.get(0) == 0:
                return inner[0]
            case "gt" | "lt" | "ne" if node.args[1].equals(0):
                return inner[0]
        return ONCE

    def _matching(self, stored: Domain, load: Node) -> Domain:
        """The combinations of a load's loops at which it finds a stored element."""
        levels: dict[Loop, Ints] = {}
        fits = np.ones(stored.count, bool)
        for own, subscript in zip(load.array.loops, load.subscripts, strict=True):
            if isinstance(subscript, Current):
                level = stored.levels[own] - subscript.offset
                fits &= levels.setdefault(subscript.loop, level) == level
                fits &= (level >= 0) & (level < self.model.size((own,)))
            else:
                fits &= stored.levels[own] == subscript.position
        return Domain(stored.count, levels).where(fits)

    def _intersection(self, left: Domain, right: Domain) -> Domain:
        """Every pair of combinations that agree on the loops which they share."""
        if left is ONCE or right is ONCE:
            return right if left is ONCE else left
        shared = tuple(loop for loop in left.levels if loop in right.levels)
        check_size = partial(self._allowed, loops=tuple({**left.levels, **right.levels}))
        from_left, from_right = equal_pairs(self._key(left, shared), self._key(right, shared), check_size)
        return Domain(len(from_left), {**left.where(from_left).levels, **right.where(from_right).levels})

    def _union(self, left: Domain, right: Domain) -> Domain:
        if left is ONCE or right is ONCE:
            return ONCE
        loops = tuple({**left.levels, **right.levels})
        return self._decoded(np.union1d(*(self._key(self._extended(d, loops), loops) for d in (left, right))), loops)

    def _extended(self, domain: Domain, loops: tuple[Loop, ...]) -> Domain:
        missing = tuple(loop for loop in loops if loop not in domain.levels)
        if not missing:
            return domain
        self._allowed(domain.count * self.model.size(missing), loops)
        return self._intersection(
            domain, self._decoded(np.arange(self.model.size(missing) * bool(domain.count)), missing)
        )

    def _key(self, domain: Domain, loops: tuple[Loop, ...]) -> Ints:
        key = np.zeros(domain.count, np.int64)
        for loop, size in zip(loops, self.model.shape(loops), strict=True):
            key = key * size + domain.levels[loop]
        return key

    def _decoded(self, keys: Ints, loops: tuple[Loop, ...]) -> Domain:
        levels = np.unravel_index(keys, self.model.shape(loops)) if loops else ()
        return Domain(len(keys), dict(zip(loops, levels, strict=True)))

    def _allowed(self, count: int, loops: tuple[Loop, ...]) -> int:
        if count > MAX_COMBINATIONS:
            raise ModelError(
                f"{self.model.name}: a loop over {' × '.join(loop.index for loop in loops)} has {count:,} "
                f"combinations, and the limit is {MAX_COMBINATIONS:,}. Split it into named sums over one index "
                "each, or multiply by a mostly empty matrix."
            )
        return count
