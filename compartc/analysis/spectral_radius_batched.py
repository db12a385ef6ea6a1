"""The spectral radius of F V^-1 for many runs of a small model, with no loop over the runs."""

from collections.abc import Iterator

import numpy as np

from compartc.analysis.sparse_batch import SparseBatch
from compartc.graphs import strong_components
from compartc.numerics import HUGE, Bools, Floats, Ints

SINGULAR = 1e-13  # a pivot this small beside its diagonal entry is what rounding leaves of 0


def radii(F: SparseBatch, V: SparseBatch, size: int) -> Floats:
    """Infinite where infection persists with no new infections, and NaN where a rate has no finite derivative."""
    F, V = F.coalesced(), V.coalesced()
    result = np.zeros(F.values.shape[1])
    for runs in _by_sparsity(np.concatenate([F.values != 0, V.values != 0])):
        f, v = (each.where(each.values[:, 0] != 0) for each in (F.for_runs(runs), V.for_runs(runs)))
        for block in strain_blocks(f.pattern(size), v.pattern(size)):
            found = _block_radii(f.within(block, size), v.within(block, size), len(block))
            result[runs] = np.maximum(result[runs], found)
    return np.where(np.isfinite(F.values).all(axis=0) & np.isfinite(V.values).all(axis=0), result, np.nan)


def _by_sparsity(present: np.ndarray) -> Iterator[Ints | slice]:
    """Groups of runs with one sparsity pattern, so that no run's result depends on the others in its batch."""
    varying = present[present.any(axis=1) & ~present.all(axis=1)]
    if not len(varying):
        yield slice(None)
        return
    kinds = np.unique(np.packbits(varying, axis=0), axis=1, return_inverse=True)[1].ravel()
    yield from np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])


def strain_blocks(infects: Bools, moves: Bools) -> list[Ints]:
    """The irreducible blocks that hold a new infection, from the sparsity of F and V. No others affect the radius."""
    return [block for block in strong_components(infects | moves) if infects[np.ix_(block, block)].any()]


def _block_radii(F: SparseBatch, V: SparseBatch, size: int) -> Floats:
    K, regular = _reduced_matrices(F, V, size)
    usable = (F.values.max(axis=0) < HUGE) & (np.abs(V.values) < HUGE).all(axis=0)
    good = usable & regular & np.isfinite(K).all(axis=(0, 1))
    K[:, :, ~good] = 1
    return np.where(good, perron_roots(K), np.where(usable, np.inf, np.nan))


def is_m_matrix(V: SparseBatch, size: int) -> np.ndarray:
    """The runs in which V is a nonsingular M-matrix, so that every infected state empties without new infections."""
    return _reduced_matrices(V.where(np.zeros(0, np.int64)), V.coalesced(), size)[1]


def _reduced_matrices(F: SparseBatch, V: SparseBatch, size: int) -> tuple[Floats, np.ndarray]:
    """F V^-1 in the rows where infection enters, (rows, rows, runs), and the runs in which V is an M-matrix.

    It is minus the Schur complement of V in [[V, E], [F, 0]]. An M-matrix needs no pivoting, and its pivots show it.
    """
    entering, row = np.unique(F.rows, return_inverse=True)
    whole, runs = size + len(entering), F.values.shape[1]
    seeds = SparseBatch(entering, np.arange(size, whole), np.ones((len(entering), runs)))
    parts = (V, SparseBatch(size + row, F.columns, F.values), seeds)
    filled = np.zeros((whole, whole), bool)
    for part in parts:
        filled[part.rows, part.columns] = True
    steps = []
    for k in range(size):
        below, beside = (k + 1 + np.flatnonzero(line[k + 1 :]) for line in (filled[:, k], filled[k]))
        filled[below[:, None], beside] = True
        steps.append((k, below, beside))
    slot = np.where(filled, np.cumsum(filled).reshape(filled.shape), 0)  # only cells that fill are stored; slot 0 is 0
    work = np.zeros((filled.sum() + 1, runs))
    for part in parts:
        work[slot[part.rows, part.columns]] = part.values
    pivots = slot.diagonal()[:size]
    least = SINGULAR * np.abs(work[pivots])
    for k, below, beside in steps:
        work[slot[below[:, None], beside]] -= work[slot[below, k]][:, None] * (work[slot[k, beside]] / work[pivots[k]])
    return -work[slot[size:, size:]], np.asarray((work[pivots] > least).all(axis=0))


def perron_roots(K: Floats) -> Floats:
    """The spectral radii of finite matrices, (rows, rows, runs)."""
    if len(K) == 1:
        return np.abs(K[0, 0])
    result, pending = np.zeros(K.shape[2]), np.ones(K.shape[2], bool)
    if len(K) == 2:
        result = (K[0, 0] + K[1, 1] + np.sqrt((K[0, 0] - K[1, 1]) ** 2 + 4 * K[0, 1] * K[1, 0])) / 2
        pending = (K < 0).any(axis=(0, 1)) | ~np.isfinite(result)
    matrices = np.ascontiguousarray(K.transpose(2, 0, 1))
    if len(K) > 2:
        result, pending = _by_squaring(matrices)
    if pending.any():
        result[pending] = np.abs(np.linalg.eigvals(matrices[pending])).max(axis=1)
    return result


def _by_squaring(matrices: Floats) -> tuple[Floats, np.ndarray]:
    """The power method by repeated squaring. The Collatz-Wielandt bounds say where it has converged."""
    size = matrices.shape[1]
    result, pending = np.zeros(len(matrices)), np.ones(len(matrices), bool)
    live = np.flatnonzero(matrices.min(axis=(1, 2)) >= 0)
    ones = np.ones((size, 1))
    matrices = matrices if len(live) == len(matrices) else matrices[live]
    sums = matrices @ ones
    power = matrices / sums.max(axis=1, keepdims=True)
    power[:, np.arange(size), np.arange(size)] += 0.02  # without it, the powers of a periodic matrix would cycle
    for squarings in (4, 3, 4, 4, 4):
        for _ in range(squarings):
            power = power @ power
        vector = power @ (power @ (power @ (power @ ones)))
        ratios = ((matrices @ vector) / vector)[:, :, 0]
        low, high = ratios.min(axis=1), ratios.max(axis=1)
        done = high - low <= 1e-12 * low
        result[live[done]], pending[live[done]] = (low[done] + high[done]) / 2, False
        live, matrices, power = live[~done], matrices[~done], power[~done]
        power /= power.max(axis=(1, 2), keepdims=True)
    return result, pending
