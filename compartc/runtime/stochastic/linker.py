"""A Markov chain's tables: what each flow changes, which flows compete, and what a jump makes stale."""

from dataclasses import dataclass

import numpy as np

from compartc.codegen.addresses import ZERO_SLOT
from compartc.codegen.functions import KernelSource
from compartc.codegen.stochastic import form_of
from compartc.lowering.algebra import Algebra
from compartc.lowering.domains import ONCE, Domain
from compartc.lowering.graph import Array, Node, Phase
from compartc.lowering.patterns import reads_time
from compartc.lowering.stochastic.dataflow import FactoredRate, depths_of, factored
from compartc.lowering.stochastic.program import ChainProgram
from compartc.lowering.values import Values
from compartc.numerics import Ints
from compartc.runtime.linker import Linked
from compartc.runtime.loader import model_function
from compartc.solvers.layout import X
from compartc.solvers.stochastic.slots import C, Item, J

_MAX_FLOWS_ON_LANES = 128  # beyond it, sum trees for one run beat a pass over all flows for many


@dataclass(frozen=True)
class _Items:
    """One body at each combination of a domain, with the fields of `Item`."""

    body: Node
    domain: Domain
    level: int
    cell: Ints | int
    total: Ints | int
    first: Ints | int
    terms: Ints | int = 1


class LinkedChain(Linked):
    """`method` is the module of `solvers.stochastic` that takes its jumps. A run's start sets `run_size` slots."""

    def __init__(self, chain: ChainProgram, source: KernelSource, values: Values, exact: bool) -> None:
        super().__init__(chain, source, values, ())
        self.chain, header = chain, self._header
        self._flow_domains = [self._domains.of_transfer(each) for each in chain.transfers]
        self._first_flows = np.cumsum([0, *(each.count for each in self._flow_domains)])
        self.flows = header[C.N_FLOWS] = int(self._first_flows[-1])
        exact_method = "sum_tree" if self.flows > _MAX_FLOWS_ON_LANES else "direct"
        self.method = exact_method if exact else "euler_multinomial"
        self.observes_by_items = self.method == "sum_tree" and not reads_time(*chain.observed)

        header[C.OBSERVED], header[C.CURSORS] = self._reserve(len(chain.observed)), self._reserve(2 * len(chain.lags))
        self.run_size, header[C.FLOWS] = self.size, self._reserve(2 * self.flows)
        header[C.N_INTEGRALS], header[C.N_TICKED] = chain.integrals, chain.ticked
        header[C.WIDEST_LAG] = max((self._domains.count(lag.counter) for lag, _ in chain.lags), default=0)
        header[C.OBSERVING] = bool(chain.observed[2:]) or any(each.op != "const" for each in chain.observed)
        self._link_changes()
        if self.method == "sum_tree":
            self._link_dataflow()
        self.ix = np.concatenate(self._pieces)

    def flow_at(self, element: int) -> tuple[int, list[int]]:
        """The position of an element's flow in the model, and of each of its levels."""
        flow = int(np.searchsorted(self._first_flows, element, "right")) - 1
        levels, loops = self._flow_domains[flow].levels, self.chain.transfers[flow].loops
        return flow, [int(levels[loop][element - self._first_flows[flow]]) for loop in loops]

    def _link_changes(self) -> None:
        """`C.CHANGES` and `C.EXITS`. A flow's source is the first reactant that loses exactly one."""
        states, elements, coefficients = self.stoichiometry
        keys, written, merged = np.unique(elements * self.n + states, return_index=True, return_inverse=True)
        net = np.bincount(merged, coefficients, len(keys)).astype(float)
        kept = np.flatnonzero(net)[np.lexsort((written[net != 0], keys[net != 0] // self.n))]
        (flows, states), net = np.divmod(keys[kept], self.n), net[kept]
        first = self._append(np.column_stack([states, net.view(np.int64)]))
        self._header[C.CHANGES] = self._append(first + 2 * np.searchsorted(flows, np.arange(self.flows + 1)))

        sources, (having, place) = np.full(self.flows, self.n), np.unique(flows[net == -1], return_index=True)
        sources[having] = states[net == -1][place]
        order = np.argsort(sources, kind="stable")
        owners, starts, counts = np.unique(sources[order], return_index=True, return_counts=True)
        heads = np.column_stack([np.where(owners < self.n, owners, -1), counts]).ravel()
        self._header[C.N_EXITS] = len(owners)
        self._header[C.EXITS] = self._append(np.insert(order, np.repeat(starts, 2), heads))

    def _link_dataflow(self) -> None:
        chain, header, algebra = self.chain, self._header, Algebra()
        rates = [FactoredRate(algebra.const(1), upper) for _, upper in chain.rate_bounds]
        rates = rates or [factored(algebra, each.amount) for each in chain.transfers]
        lower, observed = [low for low, _ in chain.rate_bounds], chain.observed if self.observes_by_items else ()
        depths = depths_of([*(part for each in rates for part in (each.shared, each.own)), *lower, *observed])
        last = max(depths.values(), default=-1) + 1

        top = header[C.TOP_SIZE] = _leaves(len(rates))
        header[C.TOP_TREE] = self._reserve(2 * top)
        self._cells = {array: self._reserve(self._domains.count(array)) for array in depths}
        items = [each for array, depth in depths.items() for each in self._terms(array, depth)]
        for k, node in enumerate(observed):
            items.append(_Items(node, ONCE, last, cell := self._reserve(1), header[C.OBSERVED] + k, cell))
        bounds, leaves = header[[C.LOWER_BOUNDS, C.LEAF_CELLS]] = self._reserve(self.flows), self._reserve(self.flows)
        groups = []
        for k, (rate, domain, flow) in enumerate(zip(rates, self._flow_domains, self._first_flows, strict=False)):
            size, own = _leaves(domain.count), np.arange(domain.count)
            tree, factor = self._reserve(2 * size), self._reserve(1)
            if lower:
                items.append(_Items(lower[k], domain, last, bounds + flow + own, J.LOWER, bounds, self.flows))
            items.append(_Items(rate.own, domain, last + 1, leaves + flow + own, tree, size + own))
            items.append(_Items(rate.shared, ONCE, last + 2, factor, tree, top + k))
            groups.append((tree, size, flow, factor))
        header[C.CELLS_END], header[C.GROUPS] = self.size, self._append(np.array(groups))
        self._link_items(sorted(items, key=lambda each: each.level), last + 3)

    def _terms(self, array: Array, depth: int) -> list[_Items]:
        """The terms of each element lie side by side."""
        domains = [self._domains.of_term(array, term) for term in array.terms]
        targets = [self._domains.positions(array, None, domain) for domain in domains]
        every = np.concatenate(targets)
        counts, first = np.bincount(every), self._reserve(len(every))
        starts, cells = first + np.cumsum(counts) - counts, first + np.argsort(np.argsort(every, kind="stable"))
        split = np.split(cells, np.cumsum([len(each) for each in targets])[:-1])
        return [
            _Items(term.body, domain, depth, own, self._cells[array] + at, starts[at], counts[at])
            for term, domain, at, own in zip(array.terms, domains, targets, split, strict=True)
        ]

    def _link_items(self, items: list[_Items], levels: int) -> None:
        header, tables, offsets, read, readers = self._header, [], [], [], []
        for each in items:
            source, leaves = form_of(each.body, self.source.addresses)
            cells = [self._cell(leaf, each.domain) for leaf in leaves]
            fields = model_function("form", source, 1), each.level, 0, each.cell, each.total, each.first, each.terms
            table = np.empty((each.domain.count, Item.ARGUMENTS + len(cells)), np.int64)
            for k, column in enumerate((*fields, 0, 0, *cells)):
                table[:, k] = column
            offsets.append(self._append(table) + table.shape[1] * np.arange(len(table)))
            tables.append(self._pieces[-1].reshape(table.shape))
            moving = [k for k, leaf in enumerate(leaves, Item.ARGUMENTS) if leaf.phase > Phase.PARAMETERS]
            for k in moving + [Item.TOTAL] * (each.level == levels - 1):  # a factor also reads its group's tree
                read.append(table[:, k])
                readers.append(offsets[-1])
        order = np.argsort(every := np.concatenate(read), kind="stable")
        every, first = every[order], self._append(np.concatenate(readers)[order])
        for table in tables:
            table[:, Item.READERS] = first + np.searchsorted(every, table[:, Item.TOTAL])
            table[:, Item.READERS_END] = first + np.searchsorted(every, table[:, Item.TOTAL], "right")
        header[C.READERS] = self._append(first + np.searchsorted(every, header[X.STATE] + np.arange(self.n + 1)))
        depths = np.concatenate([table[:, Item.LEVEL] for table in tables])
        starts = np.searchsorted(depths, np.arange(levels + 1))
        header[C.N_LEVELS], header[C.LEVELS] = levels, self._append(np.column_stack([starts, 0 * starts]))
        header[C.ITEMS], header[C.QUEUE] = self._append(*offsets), self._append(0 * depths)

    def _cell(self, leaf: Node, domain: Domain) -> Ints | int:
        if leaf.op == "const":
            return self._constant(leaf.data)
        if leaf.op != "load":
            return np.where(self._domains.holds(leaf, domain), self._constant(1.0), ZERO_SLOT)
        if leaf.array in self._cells:
            positions = self._domains.positions(leaf.array, leaf.subscripts, domain)
            return np.where(positions < 0, ZERO_SLOT, self._cells[leaf.array] + positions)
        if leaf.array.kind == "solver":
            return self.source.addresses.fixed_place(leaf.array) or 0
        return self._places(leaf, domain) + self._header[X.STATE] * (leaf.array.kind == "state")

    def _constant(self, number: float) -> int:
        self.constants[cell := self._reserve(1)] = np.array([number])
        return cell


def _leaves(count: int) -> int:
    """Of a complete binary tree with room for so many."""
    return 1 << max(count - 1, 0).bit_length()
