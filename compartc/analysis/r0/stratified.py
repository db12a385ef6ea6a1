"""R0 in sweeps of stratified models, where V falls into a small block for each stratum.

If the varied parameters leave the dominant eigenvector u of K = F V^-1 as it is, as when they only scale K, one product
K u gives the spectral radius. The Collatz-Wielandt bounds prove it for each run: the radius lies between the least and
the greatest element of K u / u. Otherwise K is formed, in the rows and columns where infection enters.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from compartc.analysis.equilibria.disease_free import DiseaseFree, disease_free, disease_free_inputs
from compartc.analysis.r0.linearisation import reduced_matrix
from compartc.analysis.sparse_batch import SparseBatch, flow_jacobian, inverse_index, matrix_sum
from compartc.analysis.spectral_radius_batched import SINGULAR, perron_roots
from compartc.analysis.structure.infection import Structure
from compartc.graphs import linked_groups
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.numerics import HUGE, Bools, Floats, Ints

_LARGEST_BLOCK = 12  # infected states that transitions join; beyond it, the sparse elimination is cheaper
_NUMBERS_AT_ONCE = 64_000

_Places = Ints | slice
# Entries in distinct rows, so that one assignment adds them: rows, columns, a block of partial derivatives, its rows.
_Round = tuple[_Places, _Places, int, _Places]


@dataclass(frozen=True)
class StratifiedR0:
    structure: Structure
    system: FlowSystem
    state: Floats | None  # the disease-free state, where it is the same in every run
    vector: Floats  # (infected states,): 0 where no infection enters
    blocks: Ints  # (side, blocks): the states of V's diagonal blocks, padded with -1
    V: list[tuple[int, int, int, _Round]]  # a row and a column of the blocks, a sign, and entries by block
    links: list[_Round]  # the intermediates, in an order in which each is complete before it is used
    F: list[_Round]
    absent: list[_Round]  # the derivatives that are taken to be 0
    shared: bool = True  # whether all runs have this eigenvector

    def radii(self, values: Values) -> Floats:
        """NaN where the bounds do not meet, or do not apply."""
        if not values.same_links(self.system.values):
            return np.full(values.runs, np.nan)
        numbers = (
            len(self.vector) if self.shared else max(int(np.count_nonzero(self.vector)) ** 2 // 2, len(self.vector))
        )
        size = max(_NUMBERS_AT_ONCE // numbers, 16)
        parts = (values.select(slice(first, first + size)) for first in range(0, values.runs, size))
        with np.errstate(all="ignore"):
            return np.concatenate([self._radii(self.system.rebind(part)) for part in parts])

    def _radii(self, system: FlowSystem) -> Floats:
        state, sound = (self.state, True) if self.state is not None else _state_of(self.structure, system)
        partials = system.partial_blocks(system.model.time.start, state)
        proved = np.full(system.values.runs, sound)
        for *_, block, entries in (*(each[3] for each in self.V), *self.links, *self.F):
            proved &= _collapsed(partials[block][entries]).min(axis=0) >= 0
        for *_, block, entries in self.absent:
            proved &= ~partials[block][entries].any(axis=0)
        return (self._by_product if self.shared else self._by_matrix)(partials, proved)

    def _by_product(self, partials: list[Floats], proved: Bools) -> Floats:
        states, runs = len(self.vector), len(proved)
        cases, new = np.zeros((states + self.system.pattern.intermediates + 1, runs)), np.zeros((states, runs))
        proved &= self._solve(partials, self.vector, cases)
        for total, rounds in ((cases, self.links), (new, self.F)):
            for rows, columns, block, entries in rounds:
                total[rows] += partials[block][entries] * cases[columns]
        entering = _sliced(np.flatnonzero(self.vector))
        ratios = new[entering]
        ratios /= self.vector[entering, None]
        low, high = ratios.min(axis=0), ratios.max(axis=0)
        return np.where(proved & (low > 0) & (high - low <= 1e-12 * low) & (high < HUGE), (low + high) / 2, np.nan)

    def _by_matrix(self, partials: list[Floats], proved: Bools) -> Floats:
        """One solve gives a column of V^-1 in every block, so there are as many as a block has ways in."""
        states, runs, entering = len(self.vector), len(proved), np.flatnonzero(self.vector)
        column, solved = inverse_index(entering, states)[self.blocks], []
        for seeds in -np.sort(-column, axis=0)[: (column >= 0).sum(axis=0).max()]:
            cases, origin = np.zeros((states + 1, runs)), np.zeros(states + 1, np.int64)
            proved &= self._solve(
                partials, np.isin(np.arange(states), entering[seeds[seeds >= 0]]).astype(float), cases
            )
            origin[self.blocks] = np.maximum(seeds, 0)
            solved.append((cases, origin))
        totals = np.zeros((states + self.system.pattern.intermediates, len(entering), runs))  # K, then intermediates
        places = np.arange(len(totals))
        for rows, columns, block, entries in (*self.links, *self.F):
            if places[columns][0] >= states:
                totals[rows] += partials[block][entries][:, None] * totals[columns]
                continue
            for cases, origin in solved:
                totals[places[rows], origin[columns]] += partials[block][entries] * cases[columns]
        K = totals[_sliced(entering)]
        proved &= K.max(axis=(0, 1)) < HUGE
        K[:, :, ~proved] = 1
        return np.where(proved, perron_roots(K), np.nan)

    def _solve(self, partials: list[Floats], vector: Floats, cases: Floats) -> Bools:
        """Writes V^-1 u, by Gauss-Jordan elimination in all blocks at once. True where V is an M-matrix.

        A cell that is the same in every block has one row, since fresh memory costs more than the arithmetic.
        """
        (side, count), zero = self.blocks.shape, np.zeros((1, 1))
        V: dict[tuple[int, int], Floats] = {
            (k, k): 1.0 * (row[:, None] < 0) if row.min() < 0 else zero for k, row in enumerate(self.blocks)
        }
        for i, j, sign, (blocks, _, part, entries) in self.V:
            term = partials[part][entries]
            if not isinstance(blocks, slice) or blocks != slice(0, count, 1):
                term, given = np.zeros((count, term.shape[1])), term
                term[blocks] = given
            V[i, j] = V.get((i, j), zero) + sign * _collapsed(term)
        x = list(np.append(vector, 0)[self.blocks][:, :, None])
        least, regular = [SINGULAR * np.abs(V[k, k]) for k in range(side)], np.ones(cases.shape[1], bool)
        for k in range(side):
            for i in (i for i in range(side) if i != k and (i, k) in V):
                factor = V[i, k] / V[k, k]
                for j in (j for j in range(k + 1, side) if (k, j) in V):
                    V[i, j] = V.get((i, j), zero) - factor * V[k, j]
                x[i] = x[i] - factor * x[k]
        for k in range(side):
            cases[self.blocks[k]] = x[k] / V[k, k]
            regular &= ((V[k, k] > least[k]) & (V[k, k] < HUGE)).all(axis=0)
        return regular


def _collapsed(rows: Floats) -> Floats:
    """One row, if all are a broadcast of it."""
    return rows if rows.strides[0] else rows[:1]


def stratified_r0(
    structure: Structure, system: FlowSystem, dfe: DiseaseFree, F: SparseBatch, V: SparseBatch
) -> StratifiedR0 | None:
    """From one run with a finite R0. None unless V falls into small blocks, as where no one changes stratum."""
    model, infected = structure.model, structure.infected_states
    m, place = len(infected), inverse_index(infected, len(model.state_names))
    if dfe.growth.any() or (vector := _eigenvector(F.dense(m)[0], V.dense(m)[0])) is None:
        return None
    partials = system.partial_blocks(model.time.start, dfe.state)
    present, rounds = np.concatenate(partials)[:, 0] != 0, partial(_rounds, np.cumsum([0, *map(len, partials)]))
    numbered = flow_jacobian(system, np.arange(1.0, len(present) + 1)[:, None], infected)  # each entry holds its place
    source, target, new = place[system.source], place[system.target], np.isin(system.flow, structure.new)
    ends = (source, np.where(new, -1, target), np.where(new, target, -1))
    parts = [*map(numbered.into, ends), numbered.links]
    whole = matrix_sum(*parts)
    losses, gains, infections, links = (part.where(present[_entries(part)]) for part in parts)
    if (losses.rows != losses.columns).any() or (gains.columns >= m).any():
        return None
    groups = linked_groups(range(m), zip(gains.rows.tolist(), gains.columns.tolist(), strict=True))
    if (side := max(map(len, groups))) > _LARGEST_BLOCK:
        return None
    blocks = np.array([group + (-1,) * (side - len(group)) for group in groups]).T
    row, block = np.divmod(np.argsort(blocks.ravel())[-m:], len(groups))

    cells = []
    for sign, part in ((1, losses), (-1, gains)):
        for i, j in sorted(set(zip(row[part.rows].tolist(), row[part.columns].tolist(), strict=True))):
            own = part.where((row[part.rows] == i) & (row[part.columns] == j))
            cells += [(i, j, sign, each) for each in rounds(replace(own, rows=block[own.rows]))]
    ordered: list[_Round] = []
    while len(links.rows):
        waiting = np.isin(links.rows, links.rows[np.isin(links.columns, links.rows)])
        ordered, links = ordered + rounds(links.where(~waiting)), links.where(waiting)
    state = dfe.state if disease_free_inputs(structure).isdisjoint(system.values.varied) else None
    return StratifiedR0(
        structure, system, state, vector, blocks, cells, ordered, rounds(infections),
        rounds(whole.where(~present[_entries(whole)])),
    )  # fmt: skip


def _state_of(structure: Structure, system: FlowSystem) -> tuple[Floats, Bools]:
    dfe, infected = disease_free(structure, system), structure.infected_states
    valid = (dfe.state.min(axis=0) >= 0) & (dfe.state.max(axis=0) < np.inf) & ~dfe.state[infected].any(axis=0)
    return dfe.state, valid & dfe.converged & (dfe.growth == 0)


def _eigenvector(F: Floats, V: Floats) -> Floats | None:
    """None unless it is positive wherever infection enters."""
    vector = np.zeros(len(F))
    try:
        K, entering = reduced_matrix(F, V)
        roots, vectors = np.linalg.eig(K)
    except np.linalg.LinAlgError:
        return None
    vector[entering] = K @ np.abs(vectors[:, roots.real.argmax()])
    return vector if (vector[entering] > 0).all() else None


def _entries(part: SparseBatch) -> Ints:
    return part.values[:, 0].astype(np.int64) - 1


def _rounds(starts: Ints, part: SparseBatch) -> list[_Round]:
    """The first entry of every row, then the second, and so on. Unlike BLAS, it adds in one order in every batch."""
    part = part.where(np.argsort(part.rows, kind="stable"))
    rank = np.arange(len(part.rows)) - np.searchsorted(part.rows, part.rows)
    blocks = np.searchsorted(starts, _entries(part), "right") - 1
    rounds = []
    for k, block in sorted(set(zip(rank.tolist(), blocks.tolist(), strict=True))):
        each = part.where((rank == k) & (blocks == block))
        rounds.append((_sliced(each.rows), _sliced(each.columns), block, _sliced(_entries(each) - starts[block])))
    return rounds


def _sliced(places: Ints) -> _Places:
    """A slice copies nothing. One place that is repeated becomes one row, which broadcasts."""
    steps = np.unique(np.diff(places))
    if len(steps) > 1 or steps.min(initial=0) < 0:
        return places
    return slice(places[0], places[-1] + 1, steps.max(initial=1))
