"""Where generated code finds its values.

A scalar has a fixed slot. The offset of anything else is an integer in `ix`, which the linker fills in from the index
sizes and the sparsity pattern at run time; so the code is the same for 40 patches as for 4,000.
"""

import itertools
from dataclasses import dataclass, field

from compartc.language.expressions import Loop
from compartc.lowering.graph import Array, Node, Term, Transfer
from compartc.lowering.restart.statements import Calls
from compartc.solvers.layout import W, X

ZERO_SLOT = len(W)  # what an element that is not stored reads

# What a loop runs over: a transfer's elements, a term's, those that an array stores, or all levels of some indices.
Over = Transfer | tuple[Array, Term] | Array | tuple[Loop, ...]


def is_indexed(over: Over) -> bool:
    match over:
        case Transfer() | Array():
            return bool(over.loops)
        case (Array() as array, Term() as term):
            return bool(array.loops or term.loops)
    return bool(over)


@dataclass(eq=False)
class RowLoop:
    """One loop of the generated code. `ix[header]` is its length, and `ix[header + 1]` is where its rows begin.

    A row has an integer for each column: the place of a loaded or stored element, or the outcome of a level test.
    The rows of a sum come in groups, each after the place of its total and the number of its rows.
    """

    header: int
    over: Over
    grouped: bool = False
    is_product: bool = False  # in the form that `solvers.library.products` takes
    columns: list[Node | Array] = field(default_factory=list)

    def column(self, item: Node | Array) -> int:
        if item not in self.columns:
            self.columns.append(item)
        return self.columns.index(item)


class Addresses:
    def __init__(self, states: tuple[Array, ...]) -> None:
        self.slots: dict[Array, int] = {}  # of scalars, in w
        self.arrays: dict[Array, None] = {}  # all others that live in w
        self.row_loops: list[RowLoop] = []
        self.lookups: dict[Node, int] = {}  # loads outside loops whose place is in ix
        self.calls: dict[int, Calls] = {}  # by where ix holds the number of their rows, and then their offset
        self.tables: dict[int, int] = {}  # for each curve, where ix holds the offset of its table
        self.series: dict[Array, int] | None = None  # in a row of Taylor coefficients, after the states
        self.header_size = len(X)
        self._states = {array: k for k, array in enumerate(itertools.takewhile(lambda each: not each.loops, states))}
        self._scalar_states = self._fixed_series = len(self._states) == len(states)

    @property
    def fixed_size(self) -> int:
        return ZERO_SLOT + 1 + len(self.slots)

    def row_loop(self, over: Over, grouped: bool = False) -> RowLoop:
        self.row_loops.append(RowLoop(self._reserve(2), over, grouped))
        return self.row_loops[-1]

    def product(self, array: Array, term: Term) -> RowLoop:
        matrix, vector = term.body.args
        for each in (array, matrix.array, vector.array):
            self.fixed_place(each)
        self.row_loops.append(RowLoop(self._reserve(3), (array, term), True, True, [matrix, vector, matrix]))
        return self.row_loops[-1]

    def call_table(self, calls: Calls) -> int:
        for _, arguments in calls.rows:
            for load in (each for each in arguments if each.op == "load"):
                self.fixed_place(load.array)
        self.calls[header := self._reserve(2)] = calls
        return header

    def table(self, curve: int) -> int:
        if curve not in self.tables:
            self.tables[curve] = self._reserve(1)
        return self.tables[curve]

    def fixed_place(self, array: Array) -> int | None:
        """The place of a scalar that is known already. It also notes that the array needs room."""
        if array.kind == "solver":
            return W[array.name]
        if array.kind == "state":
            return self._states.get(array)
        if array.kind == "slope":
            return len(self._states) + self._states[array.origin] if self._scalar_states and array.origin else None
        if array.kind == "series":
            assert self.series is not None
            place = len(self._states) + self.series.setdefault(array, len(self.series))
            self._fixed_series &= not array.loops
            return place if self._fixed_series else None
        if array.kind == "initial":
            return None
        if array.loops:
            self.arrays[array] = None
            return None
        return self.slots.setdefault(array, self.fixed_size)

    def place(self, item: Node | Array, row_loop: RowLoop | None) -> str:
        """The text of an element's index. An array stands for its element at its own loops."""
        array = item if isinstance(item, Array) else item.array
        if array.argument:
            return f"call[{array.argument}]"
        if (fixed := self.fixed_place(array)) is not None:
            return f"W.{array.name}" if array.kind == "solver" else str(fixed)
        if row_loop is not None:
            return f"at[{row_loop.column(item)}]"
        assert isinstance(item, Node)
        if item not in self.lookups:
            self.lookups[item] = self._reserve(1)
        return f"ix[{self.lookups[item]}]"

    def _reserve(self, count: int) -> int:
        self.header_size += count
        return self.header_size - count
