"""Solving a formula for one of its symbols, in bounded time, which `sympy.solve` does not promise."""

from collections.abc import Callable

import sympy

from compartc.symbolic.decimals import with_decimals
from compartc.symbolic.evaluate import length
from compartc.symbolic.polynomials import TooLarge

_LONGEST, _MOST_USES, _MOST_PARTS, _HIGHEST_POWER = 1000, 8, 14, 4


def solutions(formula: sympy.Expr, symbol: sympy.Symbol, value: sympy.Expr) -> list[sympy.Expr]:
    """Candidates, which the caller must check: squaring adds false ones, and so does each argument of a maximum.

    The equation may hold one square root, and must be at most quadratic once that is gone.
    """
    if isinstance(formula, sympy.Max):
        return [each for arg in formula.args for each in solutions(arg, symbol, value)]
    if length(formula) > _LONGEST or not 0 < formula.count(symbol) <= _MOST_USES:
        return []
    parts: dict[sympy.Expr, sympy.Dummy] = {}

    def named(part: sympy.Expr) -> sympy.Expr:
        if part.is_Rational:
            return part
        if len(parts) >= _MOST_PARTS:
            raise TooLarge
        return parts.setdefault(part, sympy.Dummy())

    try:
        found = _coefficients(_without_root(_skeleton(formula, symbol, named) - named(value), symbol), symbol)
    except (TooLarge, sympy.PolynomialError):
        return []
    meanings = {name: part for part, name in parts.items()}
    roots = _roots([with_decimals(sympy.factor_terms(each), meanings) for each in found])
    return [_without_leading_minus(with_decimals(min(sympy.together(each), each, key=length))) for each in roots]


def _without_leading_minus(expr: sympy.Expr) -> sympy.Expr:
    """`-a*(b - c)` as `a*(c - b)`."""
    factors = list(sympy.Mul.make_args(-expr))
    for k, factor in enumerate(factors if expr.could_extract_minus_sign() else ()):
        if factor.is_Add and any(term.could_extract_minus_sign() for term in factor.args):
            return sympy.Mul(*factors[:k], -factor, *factors[k + 1 :])
    return expr


def _skeleton(expr: sympy.Expr, symbol: sympy.Symbol, named: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
    """With a name for each part that is free of the symbol, so that none of them is ever expanded."""
    if not expr.has(symbol):
        return named(expr)
    if expr.is_Add or expr.is_Mul:
        free, rest = expr.as_independent(symbol, as_Add=expr.is_Add)
        return expr.func(named(free), *(_skeleton(each, symbol, named) for each in expr.func.make_args(rest)))
    if expr.is_Pow and expr.exp.is_Rational and expr.exp.q <= 2 and abs(expr.exp) <= _HIGHEST_POWER:
        return _skeleton(expr.base, symbol, named) ** expr.exp
    if expr != symbol:
        raise TooLarge
    return expr


def _without_root(equation: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """Isolate the terms that hold a square root, and square both sides."""
    rooted = [term for term in sympy.Add.make_args(equation) if _has_root(term)]
    if len(rooted) == 1:
        factors = sympy.Mul.make_args(rooted[0])
        sums = [each for each in factors if each.is_Add and _has_root(each)]
        if sums:
            return _without_root(sums[0] + (equation - rooted[0]) * sums[0] / rooted[0], symbol)
        return sympy.Mul(*(each**2 for each in factors)) - (equation - rooted[0]) ** 2
    return equation


def _has_root(expr: sympy.Expr) -> bool:
    return any(not power.exp.is_Integer for power in expr.atoms(sympy.Pow))


def _coefficients(equation: sympy.Expr, symbol: sympy.Symbol) -> list[sympy.Expr]:
    top = sympy.together(equation).as_numer_denom()[0]
    if _terms(top) > 2000:
        raise TooLarge
    return list(sympy.Poly(top, symbol).all_coeffs())


def _roots(coefficients: list[sympy.Expr]) -> list[sympy.Expr]:
    match coefficients:
        case [b, c] | [b, c, 0]:
            return [-c / b]
        case [a, 0, c]:
            return [sign * sympy.sqrt(-c / a) for sign in (1, -1)]
        case [a, b, c]:
            return [(sign * sympy.sqrt(b**2 - 4 * a * c) - b) / (2 * a) for sign in (1, -1)]
    return []


def _terms(expr: sympy.Expr) -> int:
    """At most how many it has when it is expanded."""
    if expr.is_Pow:
        return int(_terms(expr.base) ** abs(expr.exp))
    counts = [_terms(arg) for arg in expr.args]
    return sum(counts) if expr.is_Add else int(sympy.prod(counts))
