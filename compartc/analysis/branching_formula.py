"""Closed forms for the extinction probabilities, where one unknown's equation has one root besides 1."""

import math

import sympy

from compartc.analysis.r0.result import R0
from compartc.symbolic.decimals import with_decimals
from compartc.symbolic.evaluate import evaluate

_MAX_TYPES, _MAX_INPUT_OPERATIONS, _MAX_OPERATIONS = 5, 60, 24


def extinction_formulas(r0: R0) -> dict[str, sympy.Expr]:
    """Each infection is taken to make one case. Only what agrees with the numbers is kept."""
    F, V, rows, point, chances = r0.F, r0.V, r0._working.rows, r0._working.point, r0.extinction_probability
    if not isinstance(F, sympy.MatrixBase) or not isinstance(V, sympy.MatrixBase) or len(rows) > _MAX_TYPES:
        return {}
    if sum(map(sympy.count_ops, [*F, *V])) > _MAX_INPUT_OPERATIONS or min(chances.values(), default=1) > 1 - 1e-9:
        return {}
    decimals = {number: sympy.Dummy() for number in F.atoms(sympy.Float) | V.atoms(sympy.Float)}
    solved = _solved(F.xreplace(decimals), V.xreplace(decimals))
    back = {symbol: number for number, symbol in decimals.items()}
    short = {
        name: with_decimals(each, back)
        for name, each in zip(rows, solved, strict=False)
        if sympy.count_ops(each) <= _MAX_OPERATIONS
    }
    return {
        name: each
        for name, each in short.items()
        if each.free_symbols and math.isclose(evaluate(each, point), chances.get(name, math.nan), rel_tol=1e-9)
    }


def _solved(F: sympy.Matrix, V: sympy.Matrix) -> list[sympy.Expr]:
    """Each probability in terms of that of the first type by back substitution, and then the root other than 1."""
    types, unknown = range(F.rows), sympy.Dummy()
    first = next((k for k in types if any(F.row(k))), 0)
    known = {first: unknown}

    def probability(j: int) -> sympy.Expr | None:
        if any(i not in known and (F[i, j] != 0 or (i != j and V[i, j] != 0)) for i in types):
            return None
        leaves = sum(V.col(j)) - sum(V[i, j] * known[i] for i in types if i != j and V[i, j] != 0)
        return sympy.cancel(leaves / (V[j, j] + sum(F[i, j] * (1 - known[i]) for i in types if F[i, j] != 0)))

    for j in [*reversed(types)] * len(types):
        if j not in known and (found := probability(j)) is not None:
            known[j] = found
    if len(known) < len(types):
        return []
    equation = sympy.Poly(sympy.numer(sympy.cancel((probability(first) - unknown) / (1 - unknown))), unknown)
    if equation.degree() != 1:
        return []
    root = -equation.nth(0) / equation.nth(1)
    return [sympy.factor(known[j].xreplace({unknown: root})) for j in types]
