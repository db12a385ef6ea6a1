"""What is printed, and the algebra that keeps it short."""

import json
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy
from analysis.derivation import r0_of
from analysis.paper_models import CASES
from hypothesis import given, settings
from hypothesis import strategies as st

from compartc.analysis.structure.conserved import conserved_totals
from compartc.errors import AnalysisError
from compartc.language.api import load_model, parse_model
from compartc.language.latex_names import latex_name
from compartc.reports.equations import equations_latex, equations_text, jacobian_latex, jacobian_text
from compartc.symbolic.odes import jacobian, odes
from compartc.symbolic.simplify import Simplifier

AWKWARD = """
index c = a, "<b>$_%"
param m[c, c] = [[0, 1], [2, 0]], β = 1, g = 0.5
compartment S[c] = 10, I[c] = 1
S[c] -> S[j] : m[c, j]*S[c] for j in c if j != c
S[c] -> I[c] : β*S[c]*sum(I)
I[c] -> S[c] : g*I[c]
at 3 every 7: S[c] -> I[c] : 0.1*S[c]
"""


def test_the_report():
    r0 = r0_of(parse_model(CASES["hyperinfectious cholera"][0]))
    lines = str(r0).splitlines()
    assert lines[:2] == [
        "R0 = b*x*(bh/(chi*kh) + bl/(dl*kl))/(mu*(g + mu)) = 18.2052",
        "Herd immunity threshold: 0.9451",
    ]
    assert {"Infected compartments: I, H, L", "  S = b/mu = 10000", "  H   81.7%  b*bh*x/(chi*kh*mu*(g + mu))"} <= set(
        lines
    )
    for route in r0.routes.values():
        assert route.share == pytest.approx(float(route.formula.subs(r0.values)) / r0.value)
    assert sympy.simplify((r0.F * r0.V.inv()).trace() - r0.formula) == 0


def test_other_forms_and_other_threads():
    with ThreadPoolExecutor(1) as pool:
        r0 = pickle.loads(pickle.dumps(pool.submit(r0_of, load_model("seihr")).result()))
    data = json.loads(json.dumps(r0.to_dict(), allow_nan=False))
    assert (data["formula"], data["value"], data["new_infections"]) == ("beta/(gamma + h)", 2, ["infection"])
    assert data["V"] == [["sigma", "0"], ["-sigma", "gamma + h"]]
    assert data["final_size"]["remaining"] == pytest.approx(201.477, rel=1e-3)
    assert r"\mathcal{R}_0 = \frac{\beta}{\gamma + h} = 2" in r0.to_latex()


def test_without_a_formula_the_reduced_matrix_is_shown():
    r0 = r0_of(load_model("seir_ages"))
    assert r0.formula is None and "Reduced next-generation matrix" in str(r0) and r"\rho" in r0.to_latex()


def test_users_text_is_escaped():
    model = parse_model(AWKWARD)
    assert "<b>" not in r0_of(model)._repr_html_()
    for latex in (r0_of(model).to_latex(), jacobian_latex(model)):
        assert "$_%" not in latex and r"\$\_\%" in latex
    assert [latex_name(name) for name in ("β", "mu_h", "Sv", "beta1", "lambda", "Хворі", "a__b")] == [
        r"\beta", r"\mu_{h}", "S_{v}", r"\beta_{1}", r"\lambda", r"\text{Хворі}", r"\text{a\_\_b}",
    ]  # fmt: skip


def test_equations_keep_their_indices():
    model = parse_model(AWKWARD)
    assert equations_text(model).splitlines() == [
        "dS[c]/dt = sum(m[i, c]*S[i] for i in c if c != i) + g*I[c]"
        " - sum(m[c, j]*S[c] for j in c if j != c) - β*S[c]*sum(I)",
        "dI[c]/dt = β*S[c]*sum(I) - g*I[c]",
        "",
        "at t = 3, then every 7: S[c] -> I[c] : 0.1*S[c]",
        "",
        "sum(S) + sum(I) is constant",
    ]  # fmt: skip
    assert r"\frac{d I_{c}}{d t} &= \beta \, S_{c}" in equations_latex(model)
    assert "3*sigma*E[stage - 1] if stage - 1 exists" in equations_text(load_model("seir_staged"))


def test_brackets_and_signs():
    model = parse_model("A -> B : (a - (b - c))/(d*e)*A - -A**-f**2")
    first = equations_text(model).splitlines()[0].partition(" = ")[2]
    assert odes(parse_model(f"-> A : {first}"))["A"].expand() == odes(model)["A"].expand()


def test_odes_use_plain_symbols():
    S, I, beta, gamma = sympy.symbols("S I beta gamma")
    model = parse_model("S -> I : beta*S*I\nI -> : gamma*I")
    assert odes(model) == {"S": -beta * S * I, "I": beta * S * I - gamma * I}
    assert "d(I')/dI = S*beta - gamma" in jacobian_text(model)


def test_expansion_has_a_limit():
    model = parse_model("index p = 1..4000\nS[p] -> I[p] : S[p]*sum(I)")
    for expand in (odes, jacobian):
        with pytest.raises(AnalysisError):
            expand(model)


def test_conserved_totals():
    assert conserved_totals(load_model("sir_vital")) == [("S", "I", "R")]
    assert conserved_totals(load_model("vector_borne")) == [("Sh", "Ih", "Rh"), ("Sv", "Ev", "Iv")]
    assert conserved_totals(parse_model("-> S : b*N\nS -> I : S*I\nX -> : d*X for X in (S, I)")) == []
    assert conserved_totals(parse_model("S -> I : S*I\nat 3: -> I : 5")) == []


SYMBOLS = sympy.symbols("a b c d")
EXPRESSIONS = st.recursive(
    st.sampled_from([*SYMBOLS, sympy.Integer(2)]),
    lambda inner: st.builds(
        lambda x, y, k: [x + y, x - y, x * y, x / (y**2 + SYMBOLS[0]), (x * y).expand()][k],
        inner,
        inner,
        st.integers(0, 4),
    ),
    max_leaves=10,
)


@settings(max_examples=60)
@given(EXPRESSIONS)
def test_simplifying_keeps_the_value_and_never_lengthens(expr):
    simplify = Simplifier(dict(zip(SYMBOLS, (0.3, 0.5, 0.7, 1.1), strict=True)))
    point = dict(zip(SYMBOLS, map(sympy.Rational, ("3/7", "11/5", "13/3", "2/17")), strict=True))
    assert simplify(expr).xreplace(point) == expr.xreplace(point)
    assert simplify.length(simplify(expr)) <= simplify.length(expr) + 1


def test_a_run_gets_r0_without_heavy_imports():
    code = (
        "import sys; from compartc.language.api import load_model; from compartc.lowering.values import bind;"
        "from compartc.analysis.r0.numeric import r0_values;"
        "model = load_model('seirs'); r0_values(model, bind(model));"
        "print({'sympy', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.strip() == "set()"
