"""The expression graph: scalar expressions with common subexpressions shared, and the arrays that they read.

This is not sympy, because sympy rewrites what it is given (`x/x` is 1, even in an empty stratum), is slow on
conditions, and would be imported by every run. Sympy gets the model when a person asks for a formula.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal

from compartc.language.expressions import Current, Loop, Subscript
from compartc.language.operators import COMPARISONS, LOGIC

TESTS = (*COMPARISONS, *LOGIC, "level_test", "in_range")


class Phase(IntEnum):
    """When a value can change. It is computed no more often than that."""

    NEVER = 0
    PARAMETERS = 1
    STOPS = 2
    TIME = 3
    STATE = 4


ArrayKind = Literal[
    "parameter",  # given for each run
    "levels",  # the levels of the index `name`, as numbers
    "initial",  # the initial values of the compartment `name`
    "state",  # a compartment or a counter
    "slope",  # the time derivative of the state `origin`
    "computed",  # the total of its terms
    "held",  # set at a stop, and constant until the next
    "lagged",  # a counter some time ago, or its slope; the solver looks it up
    "series",  # Taylor coefficients, of a scalar or of the computed array `origin`
    "solver",  # the solver's own slot `name`
]


@dataclass(frozen=True)
class Term:
    """One part of a computed array: the body, totalled over these further loops."""

    loops: tuple[Loop, ...]
    body: Node


@dataclass(frozen=True, eq=False)
class Array:
    """A value for each combination of its loops. Which of them are stored is decided at run time."""

    kind: ArrayKind
    name: str
    loops: tuple[Loop, ...]
    phase: Phase
    terms: tuple[Term, ...] = ()
    origin: Array | None = None
    argument: int = 0  # in an outlined block: which argument of the call it stands for, from 1


@dataclass(frozen=True, eq=False)
class Node:
    """An operation. A graph never makes two equal nodes, so identity is equality.

    Leaves are `const`, `time`, `curve`, `load` (of an array and subscripts), `level_test` and `in_range`.
    The other operations are those of `OPERATORS` that have no definition.
    """

    op: str
    args: tuple[Node, ...]
    data: Any
    phase: Phase
    loops: frozenset[Loop]

    @cached_property
    def array(self) -> Array:
        return self.data[0]

    @cached_property
    def subscripts(self) -> tuple[Subscript, ...]:
        return self.data[1]

    def equals(self, value: float) -> bool:
        return self.op == "const" and self.data == value

    def loads(self, kind: ArrayKind) -> bool:
        return self.op == "load" and self.array.kind == kind

    @property
    def inputs(self) -> Sequence[Node]:
        """Its arguments, or the terms of the array that it loads."""
        return [term.body for term in self.array.terms] if self.op == "load" else self.args


@dataclass(frozen=True)
class Transfer:
    """For each combination of the loops, each state of the stoichiometry changes by its coefficient times `amount`."""

    loops: tuple[Loop, ...]
    amount: Node
    stoichiometry: tuple[tuple[Node, float], ...]

    @property
    def ends(self) -> tuple[Node, ...]:
        return tuple(end for end, _ in self.stoichiometry)


def loops_of(subscripts: Iterable[Subscript]) -> frozenset[Loop]:
    return frozenset(each.loop for each in subscripts if isinstance(each, Current))


def ordered(loops: Iterable[Loop]) -> tuple[Loop, ...]:
    return tuple(sorted(loops, key=lambda loop: (loop.index, loop.name)))


def nodes_under(roots: Iterable[Node], *, through_arrays: bool = False) -> Iterator[Node]:
    """Each node once, after its arguments and, if asked, after the terms of the array that it loads."""
    seen: set[Node] = set()
    pending = [(root, False) for root in reversed(list(roots))]
    while pending:
        node, expanded = pending.pop()
        if expanded:
            yield node
        elif node not in seen:
            seen.add(node)
            pending.append((node, True))
            pending.extend((arg, False) for arg in reversed(node.inputs if through_arrays else node.args))


def computed_arrays(roots: Iterable[Node]) -> list[Array]:
    """The computed arrays that the roots need, each after those that it needs."""
    return list(dict.fromkeys(node.array for node in nodes_under(roots, through_arrays=True) if node.loads("computed")))


class Interned:
    """Hash consing: equal nodes and arrays are one object."""

    def __init__(self) -> None:
        self._nodes: dict[Hashable, Node] = {}
        self._arrays: dict[Hashable, Array] = {}

    def leaf(self, op: str, data: Hashable, phase: Phase, loops: frozenset[Loop] = frozenset()) -> Node:
        return self._nodes.setdefault((op, data), Node(op, (), data, phase, loops))

    def node(self, op: str, args: Iterable[Node]) -> Node:
        args = tuple(args)
        loops = frozenset().union(*(arg.loops for arg in args))
        return self._nodes.setdefault((op, args), Node(op, args, None, max(arg.phase for arg in args), loops))

    def adopt(self, roots: Iterable[Node]) -> None:
        """Share the nodes of an earlier graph."""
        for node in nodes_under(roots, through_arrays=True):
            self._nodes.setdefault((node.op, node.args or node.data), node)

    def array(self, key: Hashable, make: Callable[[], Array]) -> Array:
        return self._arrays.get(key) or self._arrays.setdefault(key, make())
