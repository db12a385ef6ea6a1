"""Closed forms for the extinction probabilities, where one unknown's equation has one root besides 1."""

import math

import sympy

from compartc.analysis.r0.result import R0
from compartc.symbolic import polynomials
from compartc.symbolic.decimals import with_decimals
from compartc.symbolic.evaluate import evaluate, length
from compartc.symbolic.polynomials import TooLarge
from compartc.symbolic.simplify import Simplifier

_MAX_TYPES = 5
_LONGEST_INPUT, _LONGEST_FORMULA = 120, 26  # names and numbers


def extinction_formulas(r0: R0) -> dict[str, sympy.Expr]:
    """Each infection is taken to make one case. Only what agrees with the numbers is kept."""
    F, V, rows, point, numbers = r0.F, r0.V, r0._working.rows, r0._working.point, r0.extinction_probability
    if not isinstance(F, sympy.MatrixBase) or not isinstance(V, sympy.MatrixBase) or len(rows) > _MAX_TYPES:
        return {}
    if sum(map(length, [*F.values(), *V.values()])) > _LONGEST_INPUT or min(numbers.values(), default=1) > 1 - 1e-9:
        return {}
    floats = F.atoms(sympy.Float) | V.atoms(sympy.Float)
    symbols = {size: sympy.Dummy() for size in sorted({abs(each) for each in floats})}
    hidden = {each: sympy.sign(each) * symbols[abs(each)] for each in floats}
    decimals = {symbol: size for size, symbol in symbols.items()}
    simplify = Simplifier(point | {symbol: float(size) for symbol, size in decimals.items()})
    try:
        solved = _solved(simplify, F.xreplace(hidden), V.xreplace(hidden))
    except TooLarge:
        return {}
    formulas = {name: with_decimals(each, decimals) for name, each in zip(rows, solved, strict=True)}
    return {
        name: each
        for name, each in formulas.items()
        if each.free_symbols and length(each) <= _LONGEST_FORMULA
        if math.isclose(evaluate(each, point), numbers.get(name, math.nan), rel_tol=1e-9)
    }


def _solved(simplify: Simplifier, F: sympy.Matrix, V: sympy.Matrix) -> list[sympy.Expr]:
    """Each probability in terms of that of the first type by back substitution, and then the root other than 1."""
    types, unknown = range(F.rows), sympy.Dummy()
    first = next((k for k in types if any(F.row(k))), 0)
    known = {first: unknown}

    def probability(j: int) -> sympy.Expr | None:
        if any(i not in known and (F[i, j] != 0 or (i != j and V[i, j] != 0)) for i in types):
            return None
        leaves = sum(V.col(j)) - sum(V[i, j] * known[i] for i in types if i != j and V[i, j] != 0)
        return leaves / (V[j, j] + sum(F[i, j] * (1 - known[i]) for i in types if F[i, j] != 0))

    for j in [*reversed(types)] * len(types):
        if j not in known and (found := probability(j)) is not None:
            known[j] = found
    if len(known) < len(types):
        raise TooLarge
    root = _other_root(simplify, probability(first) - unknown, unknown)
    return [simplify.to_sympy(simplify.factored(known[j].xreplace({unknown: root}))) for j in types]


def _other_root(simplify: Simplifier, equation: sympy.Expr, unknown: sympy.Symbol) -> sympy.Expr:
    """Where the numerator is a quadratic with the root 1, the other root is the product of the two."""
    degree, product = 0, sympy.S.One
    for factor, times in simplify.factored(equation).powers.items():
        powers = polynomials.coefficients(factor, simplify.number_of(unknown))
        if times > 0 and max(powers):
            constant, leading = (simplify.to_sympy(simplify.of_terms(powers.get(k, {}))) for k in (0, max(powers)))
            degree, product = degree + times * max(powers), product * (constant / leading) ** times
    if degree != 2:
        raise TooLarge
    return product
