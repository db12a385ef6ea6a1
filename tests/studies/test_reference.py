"""Figures that were computed independently, to the digits that they were given with."""

import numpy as np
import pytest
from reference import EXAMPLES, METHODS
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import compartc


def digits(text):
    return pytest.approx(float(text), abs=0.51 * 10.0 ** -len(text.partition(".")[2]))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("seir", "5.000000 0.800000 305.630 41.82 7.085 988.958"),
        ("seiqr", "2.500000 0.600000 115.843 50.21 108.669 880.040"),
        ("seihr", "2.000000 0.500000 68.691 56.74 211.366 726.136"),
    ],
)
def test_variants_of_seir(name, expected, method):
    found = compartc.load(name).simulate(method=method).measures
    keys = ["R0", "HIT", "peak(I)", "peak_time(I)", "final(S)", "final(R)"]
    assert [found[key] for key in keys] == [digits(text) for text in expected.split()]


@pytest.mark.parametrize("v", [0.0, 0.05, 0.5])
def test_vaccination_leaves_r0_alone(v):
    assert compartc.load("seirv").simulate({"v": v}).measures["R0"] == pytest.approx(5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("v", "expected"),
    [
        (0, "114086.4 4.2229 3.2026 3.8676"),
        (0.1, "71403.0 4.5985 3.6662 3.4718"),
        (0.3, "21728.1 4.5243 5.2148 2.1295"),
        (0.9, "3420.0 2.0494 5.0288 0.7635 7.7757"),
    ],
)
def test_sir_with_vaccination(v, expected, method):
    keys = ["peak(I)", "peak_time(I)", "first_time(I > S)", "first_time(R > S)", "first_time(R > 200000)"]
    found = compartc.load("sir_vaccination").simulate({"v": v}, method=method, measures=keys).measures
    assert list(found.values())[: len(expected.split())] == [digits(text) for text in expected.split()]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("beta", [8e-5, 2e-4, 5e-4])
def test_identities_of_mass_action(beta, method):
    s0, i0, rho = 995, 5, 0.1 / beta
    params = {"beta": beta, "alpha": 0.1, "S": s0, "I": i0}
    run = compartc.load("sir_mass_action").simulate(params, method=method, until=1500)
    invariant = run["I"] + run["S"] - rho * np.log(run["S"])
    np.testing.assert_allclose(invariant, invariant[0], rtol=2e-6)
    assert (run["I"][1] > i0) == (s0 > rho)
    peak = i0 + s0 - rho + rho * np.log(rho / s0) if s0 > rho else i0
    assert run.measures["peak(I)"] == pytest.approx(peak, rel=1e-6)
    left = brentq(lambda s: np.log(s0 / s) - (s0 + i0 - s) / rho, 1e-9, min(rho, s0))
    assert run.measures["final(S)"] == pytest.approx(left, rel=1e-5)


@pytest.mark.parametrize("method", METHODS)
def test_si_is_logistic(method):
    run = compartc.load("si").simulate({"beta": 0.3, "S": 995, "I": 5}, method=method)
    np.testing.assert_allclose(run["I"], 1000 / (1 + 199 * np.exp(-0.3 * run.t)), rtol=2e-6)
    assert run.measures["R0"] == np.inf


@pytest.mark.parametrize("method", METHODS)
def test_births_and_deaths_settle_at_the_endemic_state(method):
    params = {"beta": 0.5, "gamma": 0.1, "mu": 0.02, "S": 995, "I": 5}
    found = compartc.load("sir_vital").simulate(params, until=1200, method=method).measures
    assert found["R0"] == pytest.approx(0.5 / 0.12)
    assert found["final(S)"] == pytest.approx(1000 * 0.12 / 0.5, rel=1e-7)


@pytest.mark.parametrize("method", ["auto", "lsoda", "radau"])
def test_stiff_example(method):
    run = compartc.load(EXAMPLES / "stiff.compart").simulate(method=method)
    assert [run.measures["final(S)"], run.measures["final(R)"]] == [digits("19.71936"), digits("980.28059")]
    assert run.stats["method"] == method.replace("auto", "lsoda")


def test_lsoda_takes_about_as_many_steps_as_scipy():
    def slope(t, y):
        s, e, i, q, _ = y
        new, swap = 0.5 * s * i / y.sum(), 1e3 * i - 4e3 * q
        return [-new, new - 1e4 * e, 1e4 * e - swap - 0.1 * i, swap - 0.1 * q, 0.1 * (i + q)]

    theirs = solve_ivp(slope, (0, 200), [995, 5, 0, 0, 0], "LSODA", rtol=1e-6, atol=1e-6)
    ours = compartc.load(EXAMPLES / "stiff.compart").simulate(method="lsoda", rtol=1e-6, atol=1e-6).stats
    assert ours["steps"] == pytest.approx(len(theirs.t) - 1, rel=0.2)
    assert ours["method_switches"] >= 1
    assert ours["jacobian_evaluations"] >= 1


@pytest.mark.parametrize("method", METHODS)
def test_short_pulse(method):
    found = compartc.load(EXAMPLES / "short_pulse.compart").simulate(method=method).measures["final(S)"]
    assert found == pytest.approx(1000 * np.exp(-2), rel=2e-9 if method == "auto" else 1e-7)


@pytest.mark.parametrize("method", ["auto", "rk4", "lsoda"])
def test_an_epidemic_returns_from_a_deep_trough(method):
    model = compartc.load(EXAMPLES / "deep_trough.compart")
    keys = [f"{kind}(I * (t > {after}))" for after in (-1, 5000, 15000) for kind in ("peak", "peak_time")]
    found = model.simulate(method=method, measures=keys).measures
    assert list(found.values()) == [
        digits(text) for text in ["48.008", "15.34", "4.5247", "11529.1", "1.8092", "18093.3"]
    ]


@pytest.mark.parametrize("method", METHODS)
def test_germany_by_age(shared, method):
    found = compartc.load(shared / "examples" / "germany_ages.compart").simulate(method=method).measures
    assert [found["R0"], found["peak_time(sum(I))"]] == [digits("2.478289"), digits("151.22")]
    close = {"abs": 0.6} if method == "auto" else {"rel": 2e-6}
    assert [found["peak(sum(I))"], found["final(sum(R))"]] == pytest.approx([6_257_360, 63_353_486], **close)


def test_two_towns_against_the_published_counts(shared):
    data = np.loadtxt(shared / "data" / "altenkirchen_koblenz_2022.csv", delimiter=",", skiprows=1, usecols=(1, 2))
    model = compartc.load("two_towns")
    for beta, scenario, sse in [(0.093, "isolated", 30_587_049), (0.146475, None, 2_479_748)]:
        run = model.simulate({"beta": beta}, scenario=scenario)
        assert ((run["I"] - data) ** 2).sum() == pytest.approx(sse, abs=1)
