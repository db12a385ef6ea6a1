"""The probability of a major outbreak, against closed forms and against stochastic runs."""

import math

import numpy as np
import pytest
import sympy
from scipy.optimize import brentq

import compartc

SIR = "compartment S = 998, I = 2, R\nparam beta = 0.3, gamma = 0.1\nS -> I : beta*S*I/N\nI -> R : gamma*I"


def test_sir():
    r0 = compartc.parse(SIR).r0()
    assert r0.extinction_probability == {"I": pytest.approx(1 / 3, rel=1e-12)}
    assert r0.outbreak_probability == pytest.approx(8 / 9)
    assert "P(extinction from one case in I) = gamma/beta = 0.333333" in str(r0)


@pytest.mark.parametrize(("beta", "probability"), [(0.05, 1), (0.1, 1), (0.1001, 1 / 1.001), (1e4, 1e-5)])
def test_either_side_of_the_threshold(beta, probability):
    assert compartc.parse(SIR).r0({"beta": beta}).extinction_probability["I"] == pytest.approx(probability, rel=1e-9)


def test_deaths_before_onset():
    r0 = compartc.parse("""
        compartment S = 1000, E, I, R
        S -> E : 0.5*S*I/N
        E -> I : 0.2*E
        I -> R : 0.1*I
        X -> : 0.02*X for X in (E, I)
        """).r0()
    assert r0.extinction_probability == pytest.approx({"E": 91 / 275, "I": 33 / 125})
    assert r0.outbreak_probability == 0


def test_host_and_vector():
    r0 = compartc.parse("""
        compartment S = 999, I = 1, R, U = 1000, V
        param a = 0.5, g = 0.1, b = 0.2, m = 0.125
        U -> V : a*U*I/1000
        S -> I : b*S*V/1000
        I -> R : g*I
        V -> U : m*V
        """).r0()
    assert r0.extinction_probability == pytest.approx({"I": 13 / 48, "V": 6 / 13})
    formula = sympy.sympify(r0.to_dict()["extinction_formulas"]["I"])
    point = {str(symbol): value for symbol, value in r0._working.point.items()}
    assert float(formula.subs(point)) == pytest.approx(13 / 48)


def test_erlang_stages_make_extinction_rarer():
    r0 = compartc.parse(SIR + " in 4 stages").r0()
    exact = brentq(lambda q: (1 + 3 * (1 - q) / 4) ** -4 - q, 0, 0.9)
    assert r0.extinction_probability == {"I": pytest.approx(exact)}
    assert r0.to_dict()["extinction_formulas"] == {}


def test_cases_that_come_in_threes():
    r0 = compartc.parse("compartment S = 999, I = 1, R\n3 S -> 3 I : 0.1*S*I/N\nI -> R : 0.1*I").r0()
    assert r0.extinction_probability["I"] == pytest.approx(brentq(lambda q: (q**4 + 1) / 2 - q, 0, 0.9))


def test_strata_against_stochastic_runs():
    model = compartc.parse("""
        index age = young, old
        param M[age, age] = [[0.3, 0.05], [0.2, 0.08]]
        compartment S[age] = 1e6, I[age] = [0, 2], R[age]
        S[a] -> I[a] : S[a]*sum(M[a, b]*I[b] for b in age)/1e6 for a in age
        I[a] -> R[a] : 0.2*I[a] for a in age
        when sum(I) > 60: S[a] = 0 for a in age
        time 0 to 1000
        """)
    major = model.ensemble(20_000, seed=1, measures=["peak(sum(I))"])["peak(sum(I))"] > 60
    assert abs(major.mean() - model.r0().outbreak_probability) < 4 * major.std() / np.sqrt(len(major))


def test_what_has_no_number_says_why():
    shares = compartc.parse(SIR).r0({"S": 0.99, "I": 0.01})
    assert shares.extinction_probability["I"] == pytest.approx(1 / 3)
    assert math.isnan(shares.outbreak_probability)
    assert "proportions, not numbers" in str(shares)
    assert compartc.parse("S -> I : beta*S*I/N\nI -> R : gamma*I").r0().extinction_probability == {}


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("compartment S = 999, I = 1\nvariable W\nS -> I : W*S/N\nI -> : I\ndW/dt = 3*I - W", "W is a `variable`"),
        ("variable S = 9, I = 1\ndS/dt = -S*I\ndI/dt = S*I - I", "I is a `variable`"),
        (SIR.replace("I = 2", "I") + "\nat 0: S -> I : 2", "first cases come from"),
    ],
)
def test_cases_that_cannot_be_counted(text, reason):
    r0 = compartc.parse(text).r0()
    assert math.isnan(r0.outbreak_probability) and reason in str(r0)


@pytest.mark.parametrize(
    ("text", "caveat"),
    [
        (SIR + "\nwhen I >= 3: beta = 0.05", "`when` lines take no part"),
        (SIR.replace(": beta", ": (beta if I < 3 else 0.05)"), "keeps the branch"),
        (SIR.replace("S = 998, I = 2, R", "S = 600, I = 2, R = 398"), "Rt is 1.8."),
    ],
)
def test_what_the_branching_process_leaves_out_is_said(text, caveat):
    r0 = compartc.parse(text).r0()
    (note,) = r0.to_dict()["outbreak_notes"]
    assert caveat in note and note in str(r0)
    assert compartc.parse(SIR).r0().to_dict()["outbreak_notes"] == []
