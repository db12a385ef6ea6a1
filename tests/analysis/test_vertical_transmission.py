"""Infection that passes from parent to offspring: the split into F and V, and births that look like infections."""

import numpy as np
import pytest

import compartc

pytestmark = pytest.mark.filterwarnings("ignore:.*W10[13]")

SEIR = """
compartment S = 0.9, E, I = 0.1, R
param b = 0.1, q = 0.4, beta = 2, s = 1, g = 0.5
E -> I : s*E
I -> R : g*I
X -> : b*X for X in (S, E, I, R)
"""
CONTACT = "contact: S -> E : beta*S*I\n"


def radius(F, V):
    return np.abs(np.linalg.eigvals(np.array(F) @ np.linalg.inv(V))).max()


BIRTHS_IN_F = radius([[0, 2.04], [0, 0]], [[1.1, 0], [-1, 0.6]])
BIRTHS_IN_V = radius([[0, 2], [0, 0]], [[1.1, -0.04], [-1, 0.6]])


def convention(r0):
    (note,) = (each for each in r0.notes if "is a convention" in each)
    return note


@pytest.mark.parametrize(
    "births",
    [
        "dS/dt = b - q*b*I - beta*S*I\ndE/dt = beta*S*I + q*b*I",
        "-> S : b - q*b*I - beta*S*I\n-> E : beta*S*I + q*b*I",
        "-> S : b\nS -> E : (beta*S + q*b)*I",
    ],
)
def test_births_taken_from_the_susceptibles_are_in_f_and_the_note_gives_the_other_value(births):
    r0 = compartc.parse(SEIR + births).r0()
    assert r0.value == pytest.approx(BIRTHS_IN_F)
    assert f"With them in V, R0 is {BIRTHS_IN_V:.4g}." in convention(r0)
    assert "`infection: S -> E : ...`" in convention(r0) and "`new_infections infection`" in convention(r0)


@pytest.mark.parametrize(
    ("births", "default", "other"),
    [
        ("-> S : b\nS -> E : q*b*I\n", BIRTHS_IN_F, BIRTHS_IN_V),
        ("-> S : b*(1 - q*I)\nborn: -> E : q*b*I\n", BIRTHS_IN_V, BIRTHS_IN_F),
    ],
)
def test_the_line_that_the_note_names_gives_the_other_value(births, default, other):
    r0 = compartc.parse(SEIR + CONTACT + births).r0()
    chosen = compartc.parse(SEIR + CONTACT + births + convention(r0).split("`")[-2]).r0()
    assert (r0.value, chosen.value) == pytest.approx((default, other))
    assert f"R0 is {other:.4g}." in convention(r0)


@pytest.mark.parametrize("rate", ["beta*S*I", "beta*I", "beta*(1 - E - I - R)*I"])
def test_infection_by_contact_alone_needs_no_note(rate):
    assert not any("convention" in note for note in compartc.parse(f"{SEIR}-> S : b\nS -> E : {rate}").r0().notes)


WOLBACHIA = "compartment U = 900, W = 50\nparam bu = 1, bw = 0.9, v = 0.95, h = 0.8, du = 0.1, dw = 0.12, K = 1000\n"


@pytest.mark.parametrize(
    "equations",
    [
        "U' = (bu*U*(1 - h*W/(U + W)) + (1 - v)*bw*W)*(1 - (U + W)/K) - du*U\nW' = v*bw*W*(1 - (U + W)/K) - dw*W",
        "U' = bu*U*(1 - h*W/(U + W)) + (1 - v)*bw*W - du*U*(U + W)/K\nW' = v*bw*W - dw*W*(U + W)/K",
        "-> U : bu*U*(1 - h*W/(U + W))\nU -> : du*U*(U + W)/K\n-> W : v*bw*W\nW -> : dw*W*(U + W)/K",
    ],
)
def test_wolbachia_is_refused_with_the_line_that_it_needs(equations):
    with pytest.raises(compartc.AnalysisError, match=r"passed only to offspring.* in an `infected` line"):
        compartc.parse(WOLBACHIA + equations).r0()
    r0 = compartc.parse(f"{WOLBACHIA}{equations}\ninfected W").r0()
    assert r0.value == pytest.approx(0.95 * (0.9 / 0.12) / (1 / 0.1))


LIFE_STAGES = """
compartment Au = 900, Aw = 10, Fu = 500, Fw = 10, Mu = 500, Mw = 10
param pu = 13, pw = 11, v = 0.95, K = 2000, e = 0.11, a = 0.02, du = 0.057, dw = 0.063, m = 0.095
dAu/dt = (pu*Fu*Mu/(Mu + Mw) + (1 - v)*pw*Fw)*(1 - (Au + Aw)/K) - (a + e)*Au
dAw/dt = v*pw*Fw*(1 - (Au + Aw)/K) - (a + e)*Aw
dFu/dt = 0.5*e*Au - du*Fu
dFw/dt = 0.5*e*Aw - dw*Fw
dMu/dt = 0.5*e*Au - m*Mu
dMw/dt = 0.5*e*Aw - m*Mw
"""


def test_wild_hosts_with_life_stages_persist_without_infection():
    assert "If they are births" in compartc.parse(LIFE_STAGES).r0().notes[0]
    r0 = compartc.parse(LIFE_STAGES + "infected Aw, Fw, Mw").r0()
    assert r0.value == pytest.approx(0.95 * (11 / 0.063) / (13 / 0.057))
    assert any("invasion number" in note for note in r0.notes)
