"""The periodic R0, against closed forms and against long simulations by SciPy."""

import math

import numpy as np
import pytest
from analysis.derivation import r0_of
from hypothesis import Phase, assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import quad, solve_ivp

import compartc
from compartc.analysis.periodic.threshold import periodic_values
from compartc.analysis.r0.derive import derive_r0
from compartc.language.api import parse_model
from compartc.lowering.values import bind

SIS = "compartment S = 990, I = 10, V\nI -> S : 0.1*I\ntime 0 to 1000\n"
WAVE = "(1 + 0.8*cos(2*pi*t/365))"


def contact(rate):
    return SIS + f"S -> I : {rate}*S*I/N\n"


def births(rate):
    return f"-> S : {rate}*N\nX -> : 0.01*X for X in (S, I, V)\n"


@pytest.mark.parametrize(
    ("text", "period", "expected"),
    [
        (contact("(0.3 if 50 < mod(t, 365) < 150 else 0.1)"), 365, 1 + 200 / 365),
        (contact("(50 if 9 < mod(t, 365) < 9.01 else 0.1)"), 365, 1 + 4.99 / 365),
        (contact("(0.3 if t - 7*floor(t/7) < 5 else 0.1)"), 7, 17 / 7),
        (contact(f"(0.3 if mod(t, 7) < 5 else 0.1)*{WAVE}"), 2555, 17 / 7),
        (contact("0.3*max(0, sin(t))"), 2 * math.pi, 3 / math.pi),
        (contact(f"(0.3 if t < 500 else 0.05)*{WAVE}"), 365, 0.5),
        (contact("0.3") + "at 10 every 100: I -> S : 0.8*I", 100, 30 / (10 + math.log(5))),
        (contact(f"0.3*{WAVE}") + "S -> V : 0.03*S\nV -> S : 0.01*V", 365, 0.75),
        (contact("0.3") + births(f"0.02*{WAVE}"), 365, 0.3 / 0.12),
        (contact("0.3") + "V -> S : 0.01*V\nat 130 every 100: S -> V : S", 100, 3 * math.exp(-1)),
        ("param beta = 0\n" + contact(f"beta*{WAVE}"), 365, 0),
        (f"compartment S = 9, I = 1\nS -> I : {WAVE}*S*I/N", 365, math.inf),
    ],
)
def test_closed_forms(text, period, expected):
    found = r0_of(text).to_dict()
    assert (found["period"], found["periodic"]) == pytest.approx((period, expected), rel=2e-6)


def test_seasonal_births_under_mass_action():
    def size(t):
        return 1000 * math.exp(0.008 * 365 / (2 * math.pi) * math.sin(2 * math.pi * t / 365))

    r0 = r0_of(SIS + "S -> I : 3e-4*S*I\n" + births(f"0.01*{WAVE}"))
    assert math.isnan(r0.value) and str(r0).startswith("Periodic R0 = ") and "periodic" in r0.to_latex()
    assert r0.periodic == pytest.approx(3e-4 * quad(size, 0, 365)[0] / 365 / 0.11, rel=2e-6)


def test_each_stratum_has_its_own_season():
    r0 = r0_of("""
        index g = 1..2
        compartment S[g] = 99, I[g] = 1
        let wave[g] = 1 + cos(2*pi*t/(10*g + 10) + g)
        S[g] -> I[g] : 0.1*g*wave[g]*S[g]*I[g]/100
        I[g] -> S[g] : 0.1*I[g]""")
    assert (r0.periodic, r0.to_dict()["period"]) == pytest.approx((2, 60))


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (contact("(2 + cos(t) + cos(sqrt(2)*t))"), "no common period"),
        (contact(f"exp(-t/1000)*{WAVE}"), "no period"),
        (contact("(1 + cos(t*t))"), "no period"),
        (contact("0.3") + "at 1 every 1e-7: S -> V : 0.1*S\nat 1 every 9: V -> S : V", "very long"),
        (contact("0.3") + "at 5 every 30: -> I : 1", "brings infection"),
        (contact("cos(t)"), "negative"),
        (contact("0.3") + "at 5 every 30: -> S : 100", "does not settle"),
        (contact(WAVE) + "X -> : 0.01*X for X in (S, I)", "dies out"),
    ],
)
def test_where_there_is_none(text, reason):
    r0 = r0_of(text)
    assert r0.periodic is None and any("no periodic R0" in note and reason in note for note in r0.notes)


def test_without_seasons():
    steady, locked = parse_model(contact("0.3")), parse_model(contact("(0.3 if t < 9 else 0.1)"))
    assert derive_r0(steady, bind(steady)).periodic is None and derive_r0(locked, bind(locked)).periodic is None
    np.testing.assert_allclose([periodic_values(each, bind(each))[0] for each in (steady, locked)], [3, np.nan])


def random_model(seed):
    """Hosts with a latent stage, and vectors with logistic growth. Each season and each pulse is there or not."""
    random = np.random.default_rng(seed)
    contacts, hatching, latency, recovery, phase = random.uniform([0, 0, 1, 1, 0], [1, 1, 8, 4, 6])
    bites, direct, vaccinated, cured = random.uniform(0, [3, 5, 0.9, 0.8]) * (random.random(4) < 0.7)
    bites += 1.5 * (not direct)
    text = f"""
        compartment S = 1, E, I, R, Sv = 0.3, Iv
        param scale = 1
        let season = 1 + {contacts}*cos(2*pi*t + {phase})
        S -> E : scale*season*({direct}*I + {bites}*Iv)*S
        E -> I : {latency}*E
        I -> R : {recovery}*I
        R -> S : 0.8*R
        -> Sv : 4*(1 + {hatching}*sin(2*pi*t))*(Sv + Iv)
        Sv -> Iv : scale*3*Sv*I
        X -> : (1 + 3*(Sv + Iv))*X for X in (Sv, Iv)
        at 0.5 every 1: S -> R : {vaccinated}*S
        at 0.5 every 1: I -> R : {cured}*I"""

    def growth(scale):
        """Of a trace of infection, in the last of many years."""

        def field(t, y):
            S, E, I, R, Sv, Iv = y
            force = scale * (1 + contacts * math.cos(2 * math.pi * t + phase)) * (direct * I + bites * Iv)
            hatched, deaths = 4 * (1 + hatching * math.sin(2 * math.pi * t)) * (Sv + Iv), 1 + 3 * (Sv + Iv)
            hosts = [0.8 * R - force * S, force * S - latency * E, latency * E - recovery * I, recovery * I - 0.8 * R]
            return [*hosts, hatched - scale * 3 * Sv * I - deaths * Sv, scale * 3 * Sv * I - deaths * Iv]

        y, infected = np.array([1, 1e-12, 1e-12, 0, 0.3, 1e-12]), [1, 2, 5]
        for _ in range(25):
            y[infected] *= 1e-12 / y[infected].sum()
            y += vaccinated * y[0] * np.array([-1, 0, 0, 1, 0, 0]) + cured * y[2] * np.array([0, 0, -1, 1, 0, 0])
            y = solve_ivp(field, (0.5, 1.5), y, "DOP853", rtol=1e-7, atol=1e-22).y[:, -1]
        return y[infected].sum() / 1e-12

    return parse_model(text), growth


@settings(max_examples=8, phases=[Phase.generate])
@given(st.integers(0, 10**6))
def test_it_decides_who_dies_out(seed):
    model, growth = random_model(seed)
    (number,) = periodic_values(model, bind(model))
    assume(abs(number - 1) > 1e-3)
    assert (growth(1) > 1) == (number > 1)
    assert growth(0.999 / number) < 1 < growth(1.001 / number)


def test_it_stands_beside_r0():
    model = compartc.parse("param beta = 0.09\n" + contact(f"beta*{WAVE}").replace(", V", ""))
    run = model.simulate(measures=["R0", "R0_periodic"])
    assert [run.measures[key] for key in ("R0", "R0_periodic")] == pytest.approx([1.62, 0.9])
    sweep = model.sweep({"beta": [0.05, 0.2, 0]}, measures=["R0_periodic"])
    np.testing.assert_allclose(sweep["R0_periodic"], [0.5, 2, 0])
    assert any("R0_periodic" in note and "0.9" in note for note in model.simulate().notes)
    assert "Periodic R0 = 0.9" in str(model.r0()).splitlines()[1] and "0.9" in model.r0()._repr_latex_()


def test_the_herd_immunity_threshold_is_that_of_the_periodic_r0():
    """The mean rate gives 0.4/0.1, so three in four must be immune; the rate at the start gives 0.8."""
    r0 = r0_of(contact("0.4*(1 - 0.8*cos(2*pi*t/365))"))
    assert "Herd immunity threshold, by the periodic R0: 0.75\n" in str(r0)
    assert r"\mathrm{per}}) = 0.75$" in r0.to_latex()
    assert all("as in the measure HIT, it would be 0." in each for each in (str(r0), r0.to_latex()))
