"""Sparse matrices of many runs at once, and the derivatives of flows in that form."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from compartc.language.checked import CheckedModel
from compartc.lowering.flows import FlowSystem
from compartc.numerics import Bools, Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

LARGEST_DENSE = 200  # states; beyond it, sparse methods take over
TRACE_AMOUNT = 1e-50  # put in an empty compartment to take a one-sided derivative, so that `I > 0` holds


@dataclass(frozen=True)
class SparseBatch:
    """A sparse matrix for each run, in coordinate (COO) form with one pattern. Duplicate entries add up."""

    rows: Ints
    columns: Ints
    values: Floats  # (entries, runs)

    def where(self, kept: Bools | Ints) -> SparseBatch:
        if kept.dtype == bool and kept.all():
            return self
        return SparseBatch(self.rows[kept], self.columns[kept], self.values[kept])

    def for_runs(self, runs: Bools | Ints | slice) -> SparseBatch:
        return SparseBatch(self.rows, self.columns, self.values[:, runs])

    def negated(self) -> SparseBatch:
        return SparseBatch(self.rows, self.columns, -self.values)

    def within(self, members: Ints, size: int) -> SparseBatch:
        """The principal submatrix."""
        place = inverse_index(members, size)
        moved = SparseBatch(place[self.rows], place[self.columns], self.values)
        return moved.where((moved.rows >= 0) & (moved.columns >= 0))

    def coalesced(self) -> SparseBatch:
        """With duplicates summed, in row-major order."""
        keys = (self.rows << 32) + self.columns
        if (keys[1:] > keys[:-1]).all():
            return self
        unique, first, group = np.unique(keys, return_index=True, return_inverse=True)
        values = self.values[first]
        if len(unique) < len(keys):
            others = np.ones(len(keys), bool)
            others[first] = False
            values += group_sums(group[others], self.values[others], len(unique))
        return SparseBatch(self.rows[first], self.columns[first], values)

    def pattern(self, size: int) -> Bools:
        """Where there is an entry."""
        present = np.zeros((size, size), bool)
        present[self.rows, self.columns] = True
        return present

    def dense(self, size: int) -> Floats:
        """(runs, size, size)."""
        coalesced = self.coalesced()
        matrix = np.zeros((self.values.shape[1], size, size))
        matrix[:, coalesced.rows, coalesced.columns] = coalesced.values.T
        return matrix

    def sparse(self, size: int) -> csr_array:
        """Of the first run."""
        from scipy.sparse import csr_array

        matrix = csr_array((self.values[:, 0], (self.rows, self.columns)), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix


def matrix_sum(*parts: SparseBatch) -> SparseBatch:
    if len(filled := [part for part in parts if len(part.rows)]) == 1:
        return filled[0]
    return SparseBatch(
        np.concatenate([part.rows for part in parts]),
        np.concatenate([part.columns for part in parts]),
        np.concatenate([part.values for part in parts]),
    )


def diagonal(positions: Ints, values: Floats) -> SparseBatch:
    """`values` is one number for each run."""
    return SparseBatch(positions, positions, np.tile(values, (len(positions), 1)))


def group_sums(groups: Ints, values: Floats, size: int) -> Floats:
    """The rows of `values` summed by group. A group of -1 is left out."""
    result = np.zeros((size + 1, values.shape[1]))
    if values.shape[1] > 64:  # `add.at` goes number by number
        for group, row in zip(groups, values, strict=True):
            result[group] += row
    else:
        np.add.at(result, groups, values)
    return result[:size]


def with_intermediates(links: SparseBatch, cases: Floats, size: int) -> Floats:
    """Vectors over the states, (states, runs), extended by the chain rule to the intermediates that `links` define."""
    states, whole = len(cases), np.pad(cases, ((0, size - len(cases)), (0, 0)))
    for _ in range(size - states):
        linked = group_sums(links.rows, links.values * whole[links.columns], size)[states:]
        if np.array_equal(linked, whole[states:], equal_nan=True):
            break
        whole[states:] = linked
    return whole


def inverse_index(members: Ints, size: int) -> Ints:
    """The position of each of `size` indices among the members, or -1. The index -1, the outside, maps to -1."""
    place = np.full(size + 1, -1)
    place[members] = np.arange(len(members))
    return place


def positions_of(model: CheckedModel, names: Iterable[str]) -> Ints:
    """Where some compartments lie in the state vector, ascending."""
    chosen = np.zeros(len(model.state_names), bool)
    for name in names:
        chosen[model.state_slices[name]] = True
    return np.flatnonzero(chosen)


@dataclass(frozen=True)
class FlowJacobian:
    """The derivatives of flow elements by some states.

    Columns from `states` on are intermediates, such as a total, and `links` holds their own derivatives.
    Keeping them apart keeps a model sparse in which one total links every place.
    """

    flows: SparseBatch  # a row for each flow element
    links: SparseBatch
    states: int
    size: int

    def eliminated_if_small(self) -> FlowJacobian:
        """With the intermediates eliminated by the chain rule, if dense methods will follow."""
        if self.states > LARGEST_DENSE:
            return self
        flows, links = self.flows, self.links.coalesced()
        while (pending := flows.columns >= self.states).any():
            flows = matrix_sum(flows.where(~pending), _product(flows.where(pending), links, self.size)).coalesced()
        return FlowJacobian(flows, links.where(np.zeros(0, np.int64)), self.states, self.states)

    def into(self, rows: Ints) -> SparseBatch:
        """Each flow element's derivatives in the row given for it, or nowhere if that is -1."""
        moved = replace(self.flows, rows=rows[self.flows.rows])
        return moved.where(moved.rows >= 0)

    def constraints(self) -> SparseBatch:
        """The rows that define the intermediates in the bordered system."""
        ones = diagonal(np.arange(self.states, self.size), np.ones(self.flows.values.shape[1]))
        return matrix_sum(ones, self.links.negated())


def _product(left: SparseBatch, right: SparseBatch, size: int) -> SparseBatch:
    """`right` is coalesced. Term by term, unless the matrices are so full that it is cheaper to hold them whole."""
    first = np.searchsorted(right.rows, np.arange(size + 1))
    counts = np.diff(first)[left.columns]
    rows, middle, columns = np.unique(left.rows), np.unique(left.columns), np.unique(right.columns)
    if counts.sum() <= 2 * (len(rows) * len(columns) + len(middle) * (len(rows) + len(columns))):
        a = np.repeat(np.arange(len(counts)), counts)
        b = first[left.columns[a]] + np.arange(len(a)) - (np.cumsum(counts) - counts)[a]
        return SparseBatch(left.rows[a], right.columns[b], left.values[a] * right.values[b])

    def block(entries: SparseBatch, down: Ints, across: Ints) -> Floats:
        matrix = np.zeros((entries.values.shape[1], len(down), len(across)))
        matrix[:, np.searchsorted(down, entries.rows), np.searchsorted(across, entries.columns)] = entries.values.T
        return matrix

    whole = block(left.coalesced(), rows, middle) @ block(right.where(np.isin(right.rows, middle)), middle, columns)
    i, j = np.nonzero(whole.any(axis=0))
    return SparseBatch(rows[i], columns[j], whole[:, i, j].T)


def flow_jacobian(system: FlowSystem, partials: Floats, states: Ints) -> FlowJacobian:
    pattern = system.pattern
    n, extra = pattern.states, pattern.intermediates
    columns = inverse_index(np.concatenate([states, n + np.arange(extra)]), n + extra)[pattern.columns]
    used = (columns >= 0) & (partials != 0).any(axis=1)
    flows, links = used & (pattern.rows >= extra), used & (pattern.rows < extra)
    return FlowJacobian(
        SparseBatch(pattern.rows[flows] - extra, columns[flows], partials[flows]),
        SparseBatch(pattern.rows[links] + len(states), columns[links], partials[links]),
        len(states),
        len(states) + extra,
    )
