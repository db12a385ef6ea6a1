"""Decimals in formulas. Sympy adds `0.97*s + 0.03*s` up to `1.0*s`, and leaves 3e-17 of `1 - 0.97 - 0.03`."""

from collections.abc import Mapping, Sequence
from functools import cache

import sympy

_ROUNDING = 1e-14


def with_decimals(expr: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr] | None = None) -> sympy.Expr:
    """With `values` in place of their symbols, and without a coefficient that is 1 or 0 but for rounding."""

    @cache
    def visit(node: sympy.Expr) -> sympy.Expr:
        if not node.args:
            return values.get(node, node) if values else node
        args = [visit(arg) for arg in node.args]
        result = rebuilt(node, args)
        if node.is_Add:
            return _without_rounding(result, [term for arg in args for term in sympy.Add.make_args(arg)])
        return _without_rounding(result, ()) if node.is_Mul else result

    return visit(expr)


def rebuilt(expr: sympy.Expr, args: Sequence[sympy.Expr]) -> sympy.Expr:
    """With other arguments. Left to itself, sympy would spend long on ordering those of a maximum."""
    if tuple(args) == expr.args:
        return expr
    return expr.func(*args, evaluate=False) if isinstance(expr, sympy.Max | sympy.Min) else expr.func(*args)


def _without_rounding(total: sympy.Expr, addends: Sequence[sympy.Expr]) -> sympy.Expr:
    """A coefficient is 0 if it is negligible beside those of the `addends` from which it came."""
    sizes: dict[sympy.Expr, sympy.Expr] = {}
    for coefficient, rest in (each.as_coeff_Mul() for each in addends):
        sizes[rest] = sizes.get(rest, 0) + abs(coefficient)

    def exact(term: sympy.Expr) -> sympy.Expr:
        coefficient, rest = term.as_coeff_Mul()
        if not coefficient.is_Float:
            return term
        if abs(abs(coefficient) - 1) < _ROUNDING:
            return rest if coefficient > 0 else -rest
        return sympy.S.Zero if abs(coefficient) < _ROUNDING * sizes.get(rest, 0) else term

    terms = sympy.Add.make_args(total)
    exacts = tuple(map(exact, terms))
    return total if all(new is old for new, old in zip(exacts, terms, strict=True)) else sympy.Add(*exacts)
