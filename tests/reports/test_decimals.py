"""Decimal shares that add up to 1 leave neither `1*` nor a rounding error in any formula."""

import re

import pytest
import sympy

import compartc
from compartc.symbolic.decimals import with_decimals


@pytest.mark.parametrize("shares", [(0.97, 0.03), (0.7, 0.2, 0.1)])
def test_no_formula_shows_a_factor_of_1(shares):
    exits = "".join(f"E -> {target} : {share}*s*E\n" for target, share in zip("IRS", shares, strict=False))
    model = compartc.parse(f"""
        compartment S = 990, E, I = 10, R
        param b = 0.5, s = 0.2, g = 0.1, mu = 0.01
        S -> E : b*S*I/N
        {exits}
        I -> R : 2.5*0.4*g*I
        -> S : mu*N
        X -> : mu*X for X in (S, E, I, R)""")
    r0, (b, s, g, mu) = model.r0(), sympy.symbols("b s g mu")
    assert r0.formula == shares[0] * b * s / ((g + mu) * (mu + s))
    critical = model.threshold("R0", 1, "mu", (0.01, 1)).formula
    assert critical is not None
    shown = [r0, r0.to_latex(), r0.to_dict(), *model.equilibria(), model.odes, model.jacobian, critical]
    assert not re.findall(r"(?<![\w.*])1(?:\.0+)?(?:\*| \\,)|e-1\d\*", " ".join(map(str, shown)))


def test_only_rounding_is_dropped():
    x, y, p, q = sympy.symbols("x y p q")
    values = {p: sympy.Float(0.97), q: sympy.Float(0.03)}
    assert with_decimals(y + x - p * x - q * x, values) == y
    assert with_decimals(y + x * (1 - p - q), values) == y
    assert with_decimals(y + 1e-20 * x + 0.999999 * p) == y + 1e-20 * x + 0.999999 * p
