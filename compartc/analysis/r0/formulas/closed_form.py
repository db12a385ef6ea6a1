"""The spectral radius of F V^-1 in symbols, for irreducible blocks of rank 1 or 2 and for cycles of those."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import sympy

from compartc.analysis.local_rates import LocalRates
from compartc.analysis.r0.formulas.matrices import SparseSymbolic
from compartc.graphs import distances, strong_components
from compartc.symbolic.evaluate import evaluate
from compartc.symbolic.polynomials import TooLarge

_MAX_MINORS = 600
_LARGEST_REDUCED = 16


@dataclass(frozen=True)
class Strain:
    """A strongly connected set of infected states that holds a new infection, whatever the values."""

    members: tuple[int, ...]
    entering: tuple[int, ...]  # the members where new infections arrive
    K: SparseSymbolic  # F V^-1 on those
    radii: tuple[sympy.Expr, ...] | None  # its spectral radius is the largest of these; None if there is no closed form
    routes: dict[int, sympy.Expr]  # where the radius is a sum over infectious states, each one's term
    minors: tuple[sympy.Expr, ...]  # all positive exactly when V is a nonsingular M-matrix


def strains_of(local: LocalRates, F: SparseSymbolic, V: SparseSymbolic, size: int) -> list[Strain]:
    blocks = sorted(_blocks({**F, **V}, tuple(range(size))))
    return [_strain(local, F, V, block) for block in blocks if _has_entry(F, block)]


def _blocks(cells: SparseSymbolic, members: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The irreducible diagonal blocks of a principal submatrix, in block triangular order."""
    pattern = np.array([[(i, j) in cells for j in members] for i in members], bool).reshape(len(members), -1)
    return [tuple(members[k] for k in block) for block in strong_components(pattern)]


def _has_entry(cells: SparseSymbolic, block: tuple[int, ...]) -> bool:
    return any(i in block and j in block for i, j in cells)


def _strain(local: LocalRates, F: SparseSymbolic, V: SparseSymbolic, members: tuple[int, ...]) -> Strain:
    entering = tuple(i for i in members if any((i, j) in F for j in members))
    if len(entering) > _LARGEST_REDUCED:
        raise TooLarge
    solver = BlockSolver(local, V, members)
    minors = solver.leading_minors()
    if 0 in minors:
        return Strain(members, entering, {}, (sympy.oo,), {}, minors)
    sojourns = {i: solver.solve(i) for i in entering}

    def term(i: int, j: int, k: int) -> sympy.Expr:
        """The cases of kind i that one of kind k causes while in state j."""
        return F.get((i, j), 0) * sojourns[k].get(j, 0)

    K = {(i, k): sympy.Add(*(term(i, j, k) for j in members)) for i in entering for k in entering}
    K = {place: cell for place, cell in K.items() if cell != 0}
    routes = {}
    if _generic_rank(local, K, entering) == 1:
        routes = {j: local.simplify(sympy.Add(*(term(i, j, i) for i in entering))) for j in members}
        routes = {j: route for j, route in routes.items() if route != 0}
    if len(entering) <= 6:
        K = {place: local.simplify(cell) for place, cell in K.items()}
    try:
        sums = [sympy.Add(*routes.values()), sympy.Add(*(K.get((i, i), 0) for i in entering))]
        radii = (min(map(local.simplify, sums), key=local.simplify.length),) if routes else _radii(local, K, entering)
    except TooLarge:
        return Strain(members, entering, K, None, {}, minors)
    return Strain(members, entering, K, radii, routes, minors)


class BlockSolver:
    """Inverts a principal submatrix by block substitution and Cramer's rule, which keeps the results factored."""

    def __init__(self, local: LocalRates, cells: SparseSymbolic, members: tuple[int, ...]) -> None:
        self._simplify, self._cells, self._blocks = local.simplify, cells, _blocks(cells, members)
        self._minors: dict[tuple[tuple[int, ...], tuple[int, ...]], sympy.Expr] = {}

    def leading_minors(self) -> tuple[sympy.Expr, ...]:
        return tuple(self._minor(block[:k], block[:k]) for block in self._blocks for k in range(1, len(block) + 1))

    def solve(self, start: int) -> dict[int, sympy.Expr]:
        """One column of the inverse: the mean sojourn time in each state of someone who enters at `start`."""
        found: dict[int, sympy.Expr] = {}
        for block in self._blocks:
            arrivals = [
                sympy.Add(
                    int(i == start),
                    *(-self._cells[i, j] * sojourn for j, sojourn in found.items() if (i, j) in self._cells),
                )
                for i in block
            ]
            for column, j in enumerate(block):
                terms = [
                    (-1) ** (row + column) * amount * self._minor(_without(block, row), _without(block, column))
                    for row, amount in enumerate(arrivals)
                    if amount != 0
                ]
                if terms:
                    found[j] = self._simplify(sympy.Add(*terms) / self._minor(block, block))
        return found

    def _minor(self, rows: tuple[int, ...], columns: tuple[int, ...]) -> sympy.Expr:
        if not rows:
            return sympy.S.One
        if (rows, columns) not in self._minors:
            if len(self._minors) > _MAX_MINORS:
                raise TooLarge
            terms = [
                (-1) ** k * self._cells[rows[0], j] * self._minor(rows[1:], _without(columns, k))
                for k, j in enumerate(columns)
                if (rows[0], j) in self._cells
            ]
            self._minors[rows, columns] = self._simplify(sympy.Add(*terms))
        return self._minors[rows, columns]


def _without(items: tuple[int, ...], position: int) -> tuple[int, ...]:
    return items[:position] + items[position + 1 :]


def _generic_rank(local: LocalRates, K: SparseSymbolic, rows: tuple[int, ...]) -> int:
    """Of a principal submatrix, at random values: a rank that is low there is low everywhere."""
    draws = np.random.default_rng(0).uniform(0.2, 0.9, len(local.point))
    point = dict(zip(local.point, draws, strict=True)) | {symbol: local.point[symbol] for symbol in local.decimals}
    matrix = np.array([[evaluate(K.get((i, j), sympy.S.Zero), point) for j in rows] for i in rows])
    if not np.isfinite(matrix).all():
        return len(rows)
    for axis in (0, 1):
        matrix /= np.maximum(np.abs(matrix).max(axis=axis, keepdims=True), 1e-300)
    return int(np.linalg.matrix_rank(matrix, tol=1e-11))


def _radii(local: LocalRates, K: SparseSymbolic, types: tuple[int, ...]) -> tuple[sympy.Expr, ...]:
    blocks = [block for block in _blocks(K, types) if _has_entry(K, block)]
    return tuple(radius for block in blocks for radius in _irreducible(local, K, block))


def _irreducible(local: LocalRates, K: SparseSymbolic, types: tuple[int, ...]) -> tuple[sympy.Expr, ...]:
    simplify, rank = local.simplify, _generic_rank(local, K, types)

    def cell(i: int, j: int) -> sympy.Expr:
        return K.get((i, j), sympy.S.Zero)

    if rank == 1:
        return (simplify(sympy.Add(*(cell(i, i) for i in types))),)
    if len(classes := _cyclic_classes(K, types)) > 1:  # hosts and vectors, or two sexes: one full cycle, and its root
        cycle: SparseSymbolic = {(i, i): sympy.S.One for i in classes[0]}
        for before, after in zip(classes, [*classes[1:], classes[0]], strict=True):
            cycle = {
                (i, k): sympy.Add(*(cell(i, j) * cycle.get((j, k), 0) for j in before))
                for i in after
                for k in classes[0]
            }
        cycle = {place: each for place, each in cycle.items() if each != 0}
        return tuple(each ** sympy.Rational(1, len(classes)) for each in _radii(local, cycle, classes[0]))
    if rank > 2:
        raise TooLarge
    trace = simplify(sympy.Add(*(cell(i, i) for i in types)))
    if len(types) == 2:
        i, j = types if cell(types[0], types[0]) != 0 else types[::-1]
        discriminant = simplify(cell(i, i) - cell(j, j)) ** 2 + 4 * simplify(cell(i, j) * cell(j, i))
    else:
        pairs = [pair for pair in itertools.combinations(types, 2) if _generic_rank(local, K, pair) == 2]
        minors = sympy.Add(*(cell(i, j) * cell(j, i) - cell(i, i) * cell(j, j) for i, j in pairs))
        discriminant = trace**2 + 4 * simplify(minors)
    return ((trace + sympy.sqrt(discriminant)) / 2,)


def _cyclic_classes(K: SparseSymbolic, types: tuple[int, ...]) -> list[tuple[int, ...]]:
    """The cyclic classes of an imprimitive matrix: each type of case causes only the next. The smallest is first."""
    edges = [(j, i) for i, j in K if i in types and j in types]
    steps = distances(edges, types[:1])
    period = math.gcd(*(steps[j] + 1 - steps[i] for j, i in edges))
    classes = [tuple(kind for kind in types if steps[kind] % period == k) for k in range(period)]
    first = classes.index(min(classes, key=len))
    return classes[first:] + classes[:first]
