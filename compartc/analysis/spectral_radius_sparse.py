"""The dominant eigenvalue of F V^-1 and its vectors, for one run of a model of any size."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs, gmres, splu

from compartc.analysis.spectral_radius_batched import SINGULAR
from compartc.numerics import HUGE, Floats, Ints

Solve = Callable[[Floats], Floats]
_WIDEST_BAND = 400


@dataclass(frozen=True)
class DominantEigenpair:
    """`F @ right = value * V @ right`, and `left` likewise. They are None unless the value is positive and finite."""

    value: float
    right: Floats | None = None
    left: Floats | None = None


def sparse_solver(matrix: csr_array) -> Solve:
    """Solves with a sparse matrix, and gives NaN if it is singular."""
    factors: list[Solve] = []
    if not _fills_in(matrix):
        return _factorised(matrix)
    scaling = diags_array(1 / np.where(matrix.diagonal() == 0, 1, matrix.diagonal()))

    def solve(right: Floats) -> Floats:
        if not factors:
            solution, failed = gmres(matrix, right, rtol=1e-13, restart=40, maxiter=5, M=scaling)
            if not failed:
                return np.asarray(solution)
            factors.append(_factorised(matrix))
        return factors[0](right)

    return solve


def _fills_in(matrix: csr_array) -> bool:
    """Whether the LU factors would be nearly dense, as for a random network. GMRES is then quick."""
    _, block = connected_components(matrix, connection="strong")
    members = np.flatnonzero(block == np.bincount(block).argmax())
    if len(members) < 2 * _WIDEST_BAND:
        return False
    core = matrix[members][:, members]
    plain = np.flatnonzero(np.diff((abs(core) + abs(core.T)).tocsr().indptr) < _WIDEST_BAND)  # totals aside
    core = core[plain][:, plain]
    if not core.nnz:
        return False
    place = np.argsort(reverse_cuthill_mckee(core))
    rows, columns = core.nonzero()
    return bool(np.abs(place[rows] - place[columns]).max() > _WIDEST_BAND)


def _factorised(matrix: csr_array) -> Solve:
    try:
        return splu(matrix.tocsc()).solve
    except RuntimeError:
        return lambda right: np.full(np.shape(right), np.nan)


def strain_labels(F: csr_array, V: csr_array) -> Ints:
    """A label for each strongly connected component that holds a new infection, and -1 for the other states."""
    _, label = connected_components(abs(F) + abs(V), connection="strong")
    rows, columns = F.nonzero()
    return np.where(np.isin(label, label[rows[label[rows] == label[columns]]]), label, -1)


def dominant(F: csr_array, V: csr_array, states: int, *, vectors: bool = False) -> DominantEigenpair:
    """Rows from `states` on define intermediates."""
    if not (np.isfinite(F.data).all() and np.isfinite(V.data).all()):
        return DominantEigenpair(math.nan)
    label = strain_labels(F, V)
    kept = np.flatnonzero(label >= 0)
    if not len(kept):
        return DominantEigenpair(0.0)
    f, v = (_within_strains(each, label)[kept][:, kept] for each in (F, V))
    if abs(f).max() > HUGE or (v.nnz and abs(v).max() > HUGE):
        return DominantEigenpair(math.nan)
    is_state, solve = kept < states, sparse_solver(v)
    sojourn = solve(is_state.astype(float))[is_state]
    visits = np.bincount(label[kept][is_state], sojourn * v.diagonal()[is_state])
    if not (sojourn > 0).all() or (visits > 1 / SINGULAR).any():
        return DominantEigenpair(math.inf)
    value, right = _eigenpair(f, v, solve, is_state)
    if not vectors or not 0 < value < math.inf:
        return DominantEigenpair(value)
    both = np.zeros((2, len(label)))
    both[0, kept] = right
    both[1, kept] = _eigenpair(f.T.tocsr(), v.T.tocsr(), sparse_solver(v.T.tocsr()), is_state)[1]
    return DominantEigenpair(value, both[0], both[1])


def _within_strains(matrix: csr_array, label: Ints) -> csr_array:
    """Links from one strain to another change no eigenvalue, but would make equal ones defective."""
    cells = matrix.tocoo()
    kept = label[cells.row] == label[cells.col]
    return csr_array((cells.data[kept], (cells.row[kept], cells.col[kept])), shape=matrix.shape)


def _eigenpair(F: csr_array, V: csr_array, solve: Solve, is_state: np.ndarray) -> tuple[float, Floats]:
    """Arnoldi's method is quick on well-mixed networks, and shifted solves on lattices, where it stalls."""
    size = F.shape[0]
    seed = solve(is_state.astype(float))
    if size <= 300:
        value = float(np.abs(np.linalg.eigvals(np.linalg.solve(V.toarray(), F.toarray()))).max())
        return value, _inverse_iteration(F, V, value * (1 + 1e-9), seed)
    operator = LinearOperator((size, size), lambda x: solve(F @ np.ravel(x)), dtype=float)
    iterations = 400 if _fills_in(abs(F) + abs(V)) else 25  # in proportion to what bisection would cost
    try:
        values, vectors = eigs(operator, 1, which="LR", v0=seed, ncv=30, maxiter=iterations, tol=1e-12)
    except ArpackError:
        return _by_bisection(F, V, is_state)
    vector = vectors[:, 0]
    return float(abs(values[0])), (vector / vector[np.abs(vector).argmax()]).real


def _inverse_iteration(F: csr_array, V: csr_array, shift: float, vector: Floats) -> Floats:
    solve = _factorised(shift * V - F)
    for _ in range(4):
        vector = solve(V @ vector)
        vector = vector / vector[np.abs(vector).argmax()]
    return vector


def _by_bisection(F: csr_array, V: csr_array, is_state: np.ndarray) -> tuple[float, Floats]:
    """`x*V - F` is a nonsingular M-matrix, so that its solutions are positive, exactly when x is above the radius."""
    ones = is_state.astype(float)
    low, high, trial, vector = 0.0, math.inf, 1.0, ones
    for _ in range(120):
        solution = _factorised(trial * V - F)(ones)
        if (solution[is_state] > 0).all():
            high, vector = trial, solution
        else:
            low = trial
        if low > high * (1 - 1e-12):
            return high, _inverse_iteration(F, V, high * (1 + 1e-11), vector)
        trial = low * 8 if high == math.inf else high / 8 if low == 0 else (low + high) / 2
    return math.nan, vector
