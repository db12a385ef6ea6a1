import math

import numpy as np
import pytest
import sympy
from analysis.paper_models import CASES
from scipy.integrate import solve_ivp

from compartc.analysis.equilibria.api import equilibria
from compartc.analysis.r0.final_size import final_size
from compartc.errors import AnalysisError
from compartc.language.api import load_model, parse_model
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import bind

VITAL = "-> S : mu*N\nS -> I : beta*S*I/N\nI -> R : gamma*I\nX -> : mu*X for X in (S, I, R)\n"
N, beta, gamma, mu = sympy.symbols("N beta gamma mu")


def found_in(text, **params):
    model = parse_model(text)
    return equilibria(model, bind(model, params, allow_missing=True))


def simulated(model, until):
    values = bind(model)
    system = FlowSystem(model, values)

    def field(t, y):
        return system.stoichiometry @ system.rates(t, y)[:, 0]

    return solve_ivp(field, (0, until), values.initial[:, 0], "LSODA", rtol=1e-9, atol=1e-9, dense_output=True)


def test_sir_with_births():
    free, endemic = found_in(VITAL, S=995, I=5, beta=0.6, gamma=0.19, mu=0.01)
    assert (free.state, free.stable, free.endemic) == ({"S": pytest.approx(1000), "I": 0, "R": 0}, False, False)
    np.testing.assert_allclose(free.eigenvalues, [0.4, -0.01])
    assert endemic.stable and endemic.state["S"] == pytest.approx(1000 / 3)
    np.testing.assert_allclose(endemic.eigenvalues, sorted(np.roots([1, 0.03, 0.01 * 0.2 * 2]), key=lambda z: -z.imag))
    assert endemic.formulas["S"] == N * (gamma + mu) / beta
    assert "Endemic equilibrium, stable\n  S = N*(gamma + mu)/beta = 333.333" in str(endemic)
    assert endemic.to_dict()["formulas"]["S"] == "N*(gamma + mu)/beta"


def test_below_the_threshold_only_the_disease_free_state_is_left():
    assert [each.stable for each in found_in(VITAL, S=995, I=5, beta=0.1, gamma=0.19, mu=0.01)] == [True]


def test_closed_forms_need_no_values():
    _, endemic = found_in(VITAL)
    assert sympy.simplify(endemic.formulas["I"] - mu * N * (beta / (gamma + mu) - 1) / beta) == 0
    assert endemic.stable is None and math.isnan(endemic.state["I"])


def test_a_backward_bifurcation():
    b, c, phi, theta, sigma, m = 6.0, 1.0, 0.5, 0.001, 0.15, 0.001
    text = f"""
        compartment S = 0.9, I = 0.1, V
        -> S : {m}*N
        S -> I : {b}*S*I
        V -> I : {sigma}*{b}*V*I
        S -> V : {phi}*S
        V -> S : {theta}*V
        I -> S : {c}*I
        X -> : {m}*X for X in (S, I, V)"""
    linear = m + theta + sigma * phi + sigma * (m + c) - sigma * b
    constant = (m + c) * (m + theta + phi) / b - (m + theta + sigma * phi)
    found = found_in(text)
    assert [each.stable for each in found] == [True, False, True]
    assert [each.state["I"] for each in found[1:]] == pytest.approx(sorted(np.roots([sigma * b, linear, constant])))
    assert [float(each.formulas["I"]) for each in found] == pytest.approx([each.state["I"] for each in found])


def test_each_strain_alone():
    found = found_in(CASES["dengue, two serotypes"][0])
    kinds = [(each.state["I1"] > 0, each.state["I2"] > 0) for each in found]
    assert sorted(kinds) == [(False, False), (False, True), (True, False), (True, True)]


@pytest.mark.parametrize("name", ["two sexes", "vertical transmission", "core group"])
def test_the_stable_state_is_where_a_simulation_ends(name):
    model = parse_model(CASES[name][0])
    (stable,) = [each for each in equilibria(model, bind(model)) if each.stable]
    np.testing.assert_allclose(list(stable.state.values()), simulated(model, 1500).y[:, -1], rtol=1e-4)


def test_closed_models():
    (only,) = equilibria(model := load_model("sir"), bind(model))
    assert only.stable is False and "continuum" in only.notes[0]
    (only,) = equilibria(model := load_model("seirv"), bind(model))
    assert only.state["V"] == pytest.approx(1000)
    model = load_model("si")
    assert equilibria(model, bind(model))[1].state == {"S": 0, "I": pytest.approx(1000)}


def test_a_tally_has_no_equilibrium():
    endemic = found_in("-> S : 1\nS -> : 0.01*S\nS -> I : 0.01*S*I\nI -> D : 0.2*I", S=100, I=1)[1]
    assert (endemic.state["S"], endemic.state["I"]) == pytest.approx((20, 4)) and math.isnan(endemic.state["D"])


def test_a_population_that_grows_has_none():
    with pytest.raises(AnalysisError, match="No equilibrium"):
        found_in(VITAL + "-> S : 3", S=995, I=5, beta=0.6, gamma=0.2, mu=0.01)


@pytest.mark.parametrize("name", ["sir", "sir_mass_action", "seihr", "seir_staged", "funerals"])
def test_final_size_against_a_simulation(name):
    model = parse_model(CASES[name][0]) if name in CASES else load_model(name)
    size, run = final_size(model, bind(model)), simulated(model, 1500)
    assert size.remaining == pytest.approx(run.y[0, -1], rel=1e-6)
    assert (size.peak is None) == (name not in ("sir", "sir_mass_action"))
    if size.peak:
        assert size.peak == pytest.approx(run.sol(np.linspace(0, 100, 50001))[1].max(), rel=1e-6)


@pytest.mark.parametrize("more", ["R -> S : 0.01*R", "S -> R : 0.01*S", "I -> : 0.01*I", "at 5: S -> R : 10"])
def test_no_final_size_where_the_relation_fails(more):
    model = parse_model(f"compartment S = 995, I = 5, R\nS -> I : 0.6*S*I/N\nI -> R : 0.2*I\n{more}")
    assert final_size(model, bind(model)) is None


def test_whole_right_hand_sides_give_the_state_without_an_immune_response():
    found = found_in("""
        compartment x = 1000, y, v = 1, z = 1
        -> x : 10 - 0.01*x - 2e-4*x*v
        -> y : 2e-4*x*v - 0.5*y - y*z
        -> v : 50*y - 3*v
        -> z : 0.1*y*z - 0.2*z""")
    expected = [[1000, 0, 0, 0], [600, 2, 100 / 3, 1.5], [150, 17, 850 / 3, 0]]
    np.testing.assert_allclose([list(each.state.values()) for each in found], expected, rtol=1e-8)


def test_large_flows_beside_small_ones_do_not_make_a_zero_eigenvalue_positive():
    """Tracing quarantines a million contacts for each case, and R0 is 0.55."""
    (found,) = found_in("""
        compartment S = 1e6, E, I = 10, A, Sq, Eq, H, R
        param c = 14, b = 2e-8, q = 0.1
        S -> E : b*c*(1 - q)*S*(I + 0.3*A)
        S -> Sq : (1 - b)*c*q*S*(I + 0.3*A)
        S -> Eq : b*c*q*S*(I + 0.3*A)
        Sq -> S : 0.07*Sq
        E -> I : 0.14*0.86*E
        E -> A : 0.14*0.14*E
        I -> H : 0.13*I
        Eq -> H : 0.12*Eq
        I -> R : 0.33*I
        A -> R : 0.14*A
        H -> R : 0.11*H
        X -> : 1e-5*X for X in (I, H)""")
    assert found.stable and found.eigenvalues[0] == 0


@pytest.mark.parametrize("text", ["S -> I : betaSI/N\nI -> R : gammaI", "compartment X = 1\n-> X : 2"])
def test_no_state_can_come_to_rest(text):
    with pytest.raises(AnalysisError, match="stays empty, or only counts"):
        found_in(text)
