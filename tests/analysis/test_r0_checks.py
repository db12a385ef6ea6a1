"""Models that are easy to misread, and the checks that an R0 must pass before it is shown."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy
from analysis.derivation import r0_of

from compartc.analysis.equilibria.api import equilibria
from compartc.analysis.r0.linearisation import linearise, linearise_at
from compartc.analysis.r0.numeric import r0_values
from compartc.analysis.r0.verified_structure import verified
from compartc.analysis.structure.infection import checked_structure
from compartc.errors import AnalysisError
from compartc.language.api import load_model, parse_model
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import bind

SMALL = Path(__file__).parent / "small"
SIR = "compartment S = 990, I = 10, R, B\nparam b = 0.3, g = 0.1\nI -> R : g*I\n"
b, beta, f, g, gamma, mu, r, w = sympy.symbols("b beta f g gamma mu r w")


def small(name):
    return load_model(SMALL / f"{name}.compart")


@pytest.mark.parametrize(
    ("name", "value", "formula"),
    [
        ("case_tally", 3, beta / gamma),
        ("decaying_pool", 3, beta / gamma),
        ("factored_odes", 3, beta / gamma),
        ("zero_import", 3, beta / (g + mu)),
        ("hypnozoites", 5.5, b * (f + w) / (r * w)),
        ("zero_over_zero_limit", 3, b / r),
        ("zero_to_a_power", 3, beta / gamma),
    ],
)
def test_the_number_and_the_formula(name, value, formula):
    r0 = r0_of(model := small(name))
    assert (r0.value, r0.formula) == (pytest.approx(value, rel=1e-8), formula)
    rate = next(iter(formula.as_numer_denom()[0].free_symbols & {b, beta})).name
    swept = bind(model, {rate: r0.values[sympy.Symbol(rate)] * np.array([1, 2])})
    np.testing.assert_allclose(r0_values(model, swept), [value, 2 * value], rtol=1e-8)


def test_seasons_and_pulses():
    seasonal, pulsed = r0_of(small("seasonal")), r0_of(small("pulse_vaccination"))
    assert (seasonal.value, seasonal.periodic) == pytest.approx((1.62, 0.9))
    renewed = -math.expm1(-0.04)
    mean_susceptible = 1 - 0.6 * renewed / (0.04 * (1 - 0.4 * (1 - renewed)))
    assert (pulsed.value, pulsed.periodic) == pytest.approx((1800 / 100.02, 1800 / 100.02 * mean_susceptible))


def test_a_long_formula_stays_whole():
    r0 = r0_of(small("staged_treatment"))
    assert r0.value == pytest.approx(0.97792, abs=1e-5) and float(r0.formula.subs(r0.values)) == pytest.approx(r0.value)
    assert {symbol.name for symbol in r0.values} == {"mu", "r", "sigma", "tau", "phi", "eps", "b"}


def test_a_formula_says_at_which_value_alone_it_holds():
    assert "The formula holds only for m = 0." in r0_of(small("zero_import")).notes
    with pytest.raises(AnalysisError, match="brings infection"):
        r0_of(small("zero_import"), m=0.1)
    linear = r0_of(parse_model(SIR + "param k = 1\nS -> I : b*S*I**k/N"))
    assert linear.formula == b / g and "The formula holds only for k = 1." in linear.notes


def test_each_of_two_diseases_alone():
    model = small("two_diseases")
    found = {(each.state["A"] > 0, each.state["B"] > 0): each.state["S"] for each in equilibria(model, bind(model))}
    assert found == pytest.approx({(0, 0): 1, (1, 0): 1 / 3, (0, 1): 1 / 2, (1, 1): 1 / 4})


def test_r0_above_1_beside_a_stable_state_is_explained_at_once():
    model = small("closed_waning_vaccine")
    first = " ".join(str(r0_of(model, beta=5)).split("\n\n")[0].split())
    assert "= 5 " in first and "not an equilibrium" in first and "it is 0.6452" in first
    free = equilibria(model, bind(model, {"beta": 5}))[0]
    assert free.stable and "0.6452" in free.notes[0]


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("S -> I : b*S*ceil(I)/N", r"`S -> I` \(line 4\) jumps"),
        ("S -> I : b*S if I > 0 else 0\ninfected I", r"`S -> I` \(line 4\) jumps"),
        ("S -> I : b*S*I/N\nI -> R : 2 if I > 0 else 0", r"`I -> R` \(line 5\) jumps"),
        ("S -> I : b*S*(I + B)/N\nI -> B : I\nB -> R : B\nI -> R : I*B/(I + B)", r"\(line 7\).*no derivative"),
        (
            "S -> I : 0.1*b*S*I/N\nI -> B : g*I\n-> B : B*S/N\nB -> : 0.5*B",
            "B, which only infection fills.*`infected I`",
        ),
        ("S -> I : b*S*I/N\nS -> B : 0.1*S\nB -> I : 0.01*B", "brings infection"),
    ],
)
def test_where_no_reading_holds(more, message):
    model = parse_model(SIR + more)
    with pytest.raises(AnalysisError, match=message):
        r0_of(model)
    assert np.isnan([*r0_values(model, bind(model)), *r0_values(model, bind(model, {"b": np.array([0.3, 1])}))]).all()


def test_a_wrong_reading_gives_way_to_another():
    model = small("hypnozoites")
    right = checked_structure(model)
    entering = tuple(k for k, flow in enumerate(right.model.flows) if flow.target.name == "I")
    wrong = replace(right, infected=("I",), new=entering, entering=entering)
    linear = linearise(wrong, FlowSystem(wrong.model, bind(model)))
    structure, found = verified(wrong, linear)
    assert (linear.value, structure.infected, found.value) == (pytest.approx(0.5), ("I", "H"), pytest.approx(5.5))


def test_a_state_that_is_no_equilibrium_is_caught():
    model = small("zero_import")
    structure = checked_structure(model)
    linear = linearise(structure, FlowSystem(structure.model, bind(model)))
    moved = linearise_at(structure, linear.system, replace(linear.dfe, state=1.01 * linear.dfe.state))
    with pytest.raises(AnalysisError, match="X goes on changing"):
        verified(structure, moved)


def test_relapse_or_spillover_that_is_switched_off():
    vaccine = "param e = 0\nS -> I : (0.3*I/N + e)*S\nV -> I : 0.03*V*I/N\nI -> S : 0.1*I\nS -> V : 0.01*S\n"
    assert r0_of(parse_model(vaccine + "compartment S = 200, V = 790, I = 10")).infected == ("I",)
    dormant = parse_model(small("hypnozoites").text.replace("f = 0.02", "f = 0"))
    assert [r0_of(dormant, f=each).value for each in (0, 0.02)] == pytest.approx([0.5, 5.5])
    np.testing.assert_allclose(r0_values(dormant, bind(dormant, {"f": np.array([0, 0.02])})), [0.5, 5.5])


def test_imitation_fades_without_disease():
    r0 = r0_of(
        parse_model("""
        compartment S = 0.1, I = 1e-4, x = 0.9
        -> S : 0.02*(1 - x) - 260*S*I - 0.02*S
        -> I : 260*S*I - 26*I
        -> x : 0.5*x*(1 - x)*(3000*I - 1)""")
    )
    assert r0.value == pytest.approx(10)


def test_an_instability_of_the_healthy_is_told():
    r0 = r0_of(parse_model(SIR + "S -> I : 0.1*b*S*I/N\n-> B : B*S/N\nB -> : 0.5*B"))
    assert r0.value == pytest.approx(0.3) and "unstable although R0 is below 1" in str(r0).splitlines()[1]


@pytest.mark.parametrize("power", [1.01, 1.5, 2])
def test_a_slope_that_tends_to_0_slowly_passes(power):
    assert r0_of(parse_model(SIR + f"S -> I : b*S*I**{power}/N")).value == 0


def test_rates_that_would_expand_without_end():
    lets = "let a0 = S - I\n" + "".join(f"let a{k + 1} = (a{k} - R)*(a{k} - B)/N**2\n" for k in range(25))
    factors = "*".join(f"({k}*S/N - {k - 1}*I/N - g)" for k in range(2, 30))
    assert r0_of(
        parse_model(SIR + lets + f"S -> I : b*S*I/N\n-> R : a25*I - R\n-> B : I*{factors}")
    ).value == pytest.approx(3)


@pytest.mark.parametrize("imported", [1e-3, 10])
def test_importation_inside_the_force_of_infection_is_named_with_its_switch(imported):
    vital = "-> S : 0.002*N\nX -> : 0.002*X for X in (S, I, R)\n"
    model = parse_model(f"{SIR}{vital}param imp = {imported}\nS -> I : b*S*(I + imp/g)/N")
    with pytest.raises(AnalysisError, match=r"`S -> I` \(line 7\) brings infection.* Set imp to 0"):
        r0_of(model)
    assert r0_of(model, imp=0).value == pytest.approx(0.3 / 0.102)


WARD = "compartment U = 19, C = 1, H = 5, Hc\nparam du = 0.1, phi = 0.03\nU -> C : U*Hc\nH -> Hc : H*C\nHc -> H : Hc\n"


@pytest.mark.parametrize(
    "flows",
    [
        "U -> C : phi*du*U\nC -> U : (1 - phi)*0.1*C",
        "-> C : phi*du*20\n-> U : du*20\nU -> : du*U\nC -> : 0.1*C",
    ],
)
def test_the_switch_of_an_importation_stops_nothing_else(flows):
    with pytest.raises(AnalysisError, match=r"Set phi to 0 for the R0 of local spread\. The model can"):
        r0_of(parse_model(WARD + flows))


@pytest.mark.parametrize(
    ("susceptible", "expected"),
    [("1 - I*A", 5), ("1 - A - I*(1 - A)", 2.5), ("1 - A - I + I*A", 2.5), ("1 - v - I*(1 - v)", 4)],
)
def test_eliminated_susceptibles_with_a_product(susceptible, expected):
    text = "compartment I = 0.01, A = 0.5\nparam v = 0.2\nI -> : 0.1*I\n-> A : 0.05\nA -> : 0.1*A\n"
    assert r0_of(parse_model(f"{text}-> I : 0.5*I*({susceptible})")).value == pytest.approx(expected)
