"""The cases in which R0 depends on a convention, does not exist, or is overridden."""

import math

import numpy as np
import pytest
import sympy
from analysis.derivation import r0_of

from compartc.analysis.r0.formulas.in_sweeps import r0_expression
from compartc.analysis.r0.numeric import r0_values
from compartc.analysis.structure.infection import infected_compartments
from compartc.errors import AnalysisError
from compartc.language.api import parse_model
from compartc.lowering.values import bind

RATES = "param beta = 0.6, gamma = 0.2\n"
BASE = RATES + "compartment S = 995, I = 5, R, V\nI -> R : gamma*I\n"
SIR = BASE + "infection: S -> I : beta*S*I/N\n"
CAMPAIGN = "S -> V : 0.05*S\n"
beta, gamma = sympy.symbols("beta gamma")


def vital(birth, death):
    return f"-> S : {birth}*N\nX -> : {death}*X for X in (S, I, R, V)\n"


def notes(r0):
    return " ".join(r0.notes)


def test_transitions_alone():
    r0 = r0_of("S -> I : beta*S*I/N\nI -> R : gamma*I")
    assert r0.formula == beta / gamma
    assert math.isnan(r0.value) and r0.values == {} and "beta, gamma" in notes(r0)
    assert (sympy.Matrix([[beta]]), sympy.Matrix([[gamma]])) == (r0.F, r0.V)
    assert r0_of("S -> I : beta*S*I/N\nI -> R : gamma*I", beta=0.6, gamma=0.2).value == pytest.approx(3)


def test_no_number_is_made_up_for_a_population_of_unknown_size():
    r0 = r0_of("S -> I : beta*S*I\nI -> R : gamma*I", beta=0.6, gamma=0.2)
    assert r0.formula == sympy.Symbol("N") * beta / gamma
    assert math.isnan(r0.value) and math.isnan(r0.disease_free["S"]) and r0.values == {beta: 0.6, gamma: 0.2}


def test_a_closed_campaign_counts_from_the_start():
    r0 = r0_of(SIR + CAMPAIGN)
    assert (r0.value, r0.formula) == (pytest.approx(3), beta / gamma)
    assert r0.disease_free == {"S": 1000, "I": 0, "R": 0, "V": 0}


def test_the_recovered_are_returned():
    r0 = r0_of(SIR, S=595, R=400)
    assert r0.value == pytest.approx(3) and "Rt at the start is 1.785" in notes(r0)


@pytest.mark.parametrize("mu", [4e-5, 1e-10])
def test_slow_births_give_the_equilibrium_and_a_note(mu):
    r0 = r0_of(SIR + CAMPAIGN + vital(mu, mu))
    assert r0.value == pytest.approx(0.6 / (0.2 + mu) * mu / (mu + 0.05), rel=1e-9)
    assert f"at the start, it is {0.6 / (0.2 + mu):.4g}" in notes(r0)


def test_a_birth_rate_of_zero_closes_the_population_in_that_run_alone():
    model = parse_model(SIR + CAMPAIGN + "param mu = 0\n" + vital("mu", "mu"))
    values = bind(model, {"mu": np.array([0, 0.01])})
    expected = [3, 0.6 / 0.21 / 6]
    np.testing.assert_allclose(r0_values(model, values), expected)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values.constant(r0_expression(model, values)), [np.nan, expected[1]])


def test_imitation_looks_like_a_second_disease():
    text = SIR + "S -> V : 0.05*S*V/N\n"
    assert "I: 3; V: infinite" in notes(r0_of(text)) and "`infected`" in notes(r0_of(text))
    assert r0_of(text + "infected I").value == pytest.approx(3)


def test_susceptibles_eliminated():
    r0 = r0_of(RATES + "compartment I = 5\n-> I : beta*(1000 - I)*I/1000\nI -> : gamma*I")
    assert (r0.value, r0.formula) == (pytest.approx(3), beta / gamma)


def test_infection_in_halves():
    r0 = r0_of(BASE + "let x = beta*S*I/N\nS -> : x\n-> I : x")
    assert (r0.value, r0.formula) == (pytest.approx(3), beta / gamma)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIR + "imports: -> I : 0.1", "no disease-free state.*imports: -> I"),
        (SIR + "spill: S -> I : 0.001*S\nR -> S : 0.1*R", "no disease-free state.*spill: S -> I"),
        (BASE + "S -> I : (beta*I/N + 0.001)*S", r"no disease-free state.*S -> I` \(line 4\)"),
        (SIR + CAMPAIGN + "V -> I : 0.1*V*I/N\nR -> S : 0.1*R\nspill: S -> I : 0.001*S", "no disease-free.*spill"),
        (BASE + "S -> I : beta*S*I**0.9/N", "S -> I.*no finite derivative at I = 0"),
        (BASE + "S -> I : beta*S*I/R", "no finite derivative"),
        (BASE + "S -> I : (beta - 1)*S*I/N", "negative"),
        (BASE + "S -> I : beta*S*I\n" + vital(0.03, 0.01), "grows without bound.*disease_free"),
        (SIR + "-> S : 3", "grows without bound.*disease_free"),
        (BASE + CAMPAIGN, "no flow looks like an infection"),
        (SIR + "disease_free S = 999, I = 1", "not free of disease: I is 1"),
        (SIR + "cure: I -> V : I\nnew_infections cure", "cure: I -> V.*not a flow into"),
        ("S -> E : b*S*I/N\nE -> I : s*E\nI -> R : g*I\ninfected I", "leaves out E"),
    ],
)
def test_where_r0_does_not_exist(text, message):
    with pytest.raises(AnalysisError, match=message):
        r0_of(text)
    model = parse_model(text)
    assert np.isnan(r0_values(model, bind(model, allow_missing=True))).all()
    assert "S" not in infected_compartments(model)


def test_spillover_that_is_switched_off():
    model = parse_model(BASE + "param spill = 0\nS -> I : (beta*I/N + spill)*S")
    values = bind(model, {"spill": np.array([0.01, 0])})
    np.testing.assert_allclose(r0_values(model, values), [np.nan, 3])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values.constant(r0_expression(model, values)), [np.nan, 3])


@pytest.mark.parametrize(("birth", "death"), [(0.03, 0.01), (0.01, 0.03)])
def test_a_population_with_no_equilibrium_is_taken_in_shares(birth, death):
    r0 = r0_of(SIR + vital(birth, death))
    assert r0.value == pytest.approx(0.6 / (0.2 + birth)) and "proportions" in notes(r0)
    assert "unstable" not in notes(r0)
    assert r0_of(SIR + vital(birth, death) + "disease_free S = 1000").value == pytest.approx(0.6 / (0.2 + death))


def test_hosts_and_vectors():
    r0 = r0_of("""
        compartment Sh = 999, Ih = 1, Sv = 4000, Iv
        Sh -> Ih : 0.1*Sh*Iv/1000
        Ih -> Sh : 0.1*Ih
        Sv -> Iv : 0.1*Sv*Ih/1000
        Iv -> Sv : 0.1*Iv""")
    assert r0.value == pytest.approx(2) and r0.herd_immunity_threshold == pytest.approx(0.5)
    assert "R0**2 = 4" in notes(r0) and "1 - 1/R0**2 = 0.75" in notes(r0)


def test_time_is_frozen_at_the_start():
    r0 = r0_of(BASE + "S -> I : beta*(2 if t < 20 else 1)*(1 + 0.5*cos(t - 10))*S*I/N\ntime 10 to 50")
    assert r0.value == pytest.approx(9) and "frozen at the start (t = 10)" in notes(r0)


def test_no_recovery_and_no_linear_infection():
    assert r0_of("compartment S = 9, I = 1\nS -> I : S*I/N").value == math.inf
    assert r0_of("compartment S = 9, I = 1\nS -> I : S*I/N").herd_immunity_threshold == 1
    assert r0_of(BASE + "S -> I : beta*S*I**2/N").value == 0


def test_a_stated_state():
    assert r0_of(SIR + "disease_free S = 600, V = 400").value == pytest.approx(1.8)
    before = r0_of(SIR + CAMPAIGN + vital(0.01, 0.01) + "disease_free S = 1000")
    assert before.value == pytest.approx(0.6 / 0.21) and "not an equilibrium" in notes(before)


def test_stated_new_infections():
    text = SIR + "born: -> I : 0.1*I\n"
    assert r0_of(text).value == pytest.approx(6)
    assert r0_of(text + "new_infections infection, born").value == pytest.approx(3.5)


def test_a_stated_v_must_be_invertible():
    with pytest.raises(AnalysisError, match=r"V cannot be inverted.* in R "):
        r0_of(SIR + "infected I, R")


def test_equal_rates_do_not_leak_into_the_formula():
    text = """
        param L = 10, d1 = 0.02, d2 = 0.02, v = 0.1, beta = 0.001, gamma = 0.2
        compartment S = 100, V, I = 1
        -> S : L
        S -> V : v*S
        S -> : d1*S
        V -> : d2*V
        X -> I : beta*X*I for X in (S, V)
        I -> : gamma*I"""
    r0 = r0_of(text)
    assert float(r0.formula.subs({**r0.values, sympy.Symbol("d2"): 0.05})) == pytest.approx(r0_of(text, d2=0.05).value)


@pytest.mark.parametrize(
    ("text", "changed", "sound", "singular"),
    [
        ("R -> S : w*R\nparam w = 0.1\ninfected I, R", "w", 0.1, 0.0),  # in no cycle of infection
        ("infected I", "gamma", 0.2, 0.0),
        ("-> I : q*I\nparam q = 0\nnew_infections infection", "q", 0.0, 0.3),
    ],
)
def test_the_measure_refuses_a_stated_v_that_is_singular(text, changed, sound, singular):
    model = parse_model(SIR + text)
    values = bind(model, {changed: np.array([sound, singular])})
    np.testing.assert_allclose(r0_values(model, values), [3, np.nan])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(values.constant(r0_expression(model, bind(model))), [3, np.nan])
    with pytest.raises(AnalysisError, match="V cannot be inverted"):
        r0_of(SIR + text, **{changed: singular})


def test_a_run_keeps_its_r0_beside_one_whose_population_never_settles():
    model = parse_model(SIR + "param births = 1, mu = 0.001\n-> S : births\nX -> : mu*X for X in (S, I, R, V)")
    values = bind(model, {"births": np.array([0.0, 1, 1, 1]), "mu": np.array([0.001, 0.001, 0, 0])})
    np.testing.assert_allclose(r0_values(model, values), [0.6 / 0.201, 0.6 / 0.201, np.nan, np.nan])


def test_a_weighted_mean_of_rates_stays_as_it_was_written():
    r0 = r0_of("S -> I : beta*S*I/N\nI -> D : p*a*I\nI -> R : (1 - p)*b*I", beta=1, p=0.3, a=0.2, b=0.1)
    a, b, p = sympy.symbols("a b p")
    assert r0.formula == beta / (a * p + b * (1 - p))


@pytest.mark.parametrize("alarm", ["S*I/N", "S*I/N + 0.1*S*V/N"])
def test_fear_that_comes_and_goes_by_contact_is_no_infection(alarm):
    r0 = r0_of(SIR + f"S -> V : {alarm}\nV -> I : 0.3*beta*V*I/N\nV -> S : 0.5*V*(S + R)/N")
    assert (r0.infected, r0.formula, r0.value) == (("I",), beta / gamma, pytest.approx(3))


def test_the_reports_define_the_lets_in_the_new_infections():
    r0 = r0_of(BASE + "let f = beta*I/N\nS -> I : f*S")
    assert "with f = beta*I/N" in str(r0) and "with N = S + I + R + V" in str(r0)
    assert r"\text{with } f &= \frac{\beta \, I}{N}" in r0.to_latex()


def test_an_empty_class_of_susceptibles_stays_exactly_empty():
    r0 = r0_of(SIR + CAMPAIGN + "V -> I : 0.3*beta*V*I/N")
    assert r0.disease_free == {"S": 1000, "I": 0, "R": 0, "V": 0}
    assert r0.formula == beta / gamma
