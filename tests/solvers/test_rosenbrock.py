"""The Rosenbrock stepper: a single run follows the table of its LU, and a sweep of a small model has it written out."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import compartc
from compartc.solvers.layout import W
from compartc.solvers.steppers.rosenbrock import elimination
from compartc.studies.solving.solver import Solver

pytestmark = pytest.mark.filterwarnings("ignore:.*no cases at the start")

FORCED = """
compartment S = 900, E = 60, I = 40, R
param beta = 0.5, sigma = 0.4
S -> E : beta * (1 + 0.5 * sin(t / 3)) * S * I / N
E -> I : sigma * E
I -> R : 0.1 * I
I -> : 0.02 * I
time 0 to 16 step 1
"""

TOWNS = """
index town = 1..3
param C[town, town] = [[1, 0.2, 0], [0, 1, 0.3], [0.1, 0, 1]]
param beta = 0.5, sigma = 0.4
compartment S[town] = 900 * town, E[town] = 60, I[town] = 40
let N = sum(S + E + I)
S[town] -> E[town] : beta * S[town] * sum(C[town, j] * (1 + 0.5 * sin(t / 3 + j)) * I[j] for j in town) / N
E[town] -> I[town] : sigma * E[town]
I[town] -> : (0.1 + 0.01 * t * town) * I[town]
time 0 to 16 step 1
"""


def forced(t, y, sigma):
    new = 0.5 * (1 + 0.5 * np.sin(t / 3)) * y[0] * y[2] / y.sum()
    return [-new, new - sigma * y[1], sigma * y[1] - 0.12 * y[2], 0.1 * y[2]]


def towns(t, y, sigma):
    (S, E, I), town = y.reshape(3, 3), np.arange(1, 4)
    new = 0.5 * S * ([[1, 0.2, 0], [0, 1, 0.3], [0.1, 0, 1]] @ ((1 + 0.5 * np.sin(t / 3 + town)) * I)) / y.sum()
    return np.concatenate([-new, new - sigma * E, sigma * E - (0.1 + 0.01 * t * town) * I])


PROBLEMS = {
    "flat": (compartc.parse(FORCED), forced, [900, 60, 40, 0], 2),
    "indexed": (compartc.parse(TOWNS), towns, [900, 1800, 2700, 60, 60, 60, 40, 40, 40], slice(6, 9)),
}


@pytest.fixture
def alone(monkeypatch):
    """No run may fall back on another stepper, which would hide a fault in this one."""
    monkeypatch.setattr(Solver, "stiff_stepper", lambda *_: pytest.fail("a run was handed over"))


def curve(model, name, in_lanes, params, **options):
    if not in_lanes:
        return np.asarray(model.simulate(params, method="rosenbrock", **options)[name])
    design = {key: [value] for key, value in params.items()}
    return model.sweep(design, method="rosenbrock", measures=[], series=[name], **options)[name][0]


@pytest.mark.parametrize(("name", "in_lanes"), [("flat", False), ("flat", True), ("indexed", True)])
def test_steps_and_dense_output_have_order_five(alone, monkeypatch, name, in_lanes):
    model, slope, start, infected = PROBLEMS[name]
    times, steps, usual = np.linspace(0, 16, 1001), [0.25, 0.125, 0.0625], Solver._options
    exact = solve_ivp(slope, (0, 16), start, "DOP853", times, args=(0.4,), rtol=1e-13, max_step=0.05).y[infected].T

    def errors(step):
        def fixed(*args):
            options = usual(*args)
            return replace(options, settings=options.settings | {W.MAX_STEP: step})

        monkeypatch.setattr(Solver, "_options", fixed)
        error = abs(curve(model, "I", in_lanes, {"sigma": 0.4}, rtol=0.1, times=times) - exact)
        return error[::125].max(), error.max()  # at the ends of steps, and everywhere

    orders = np.polyfit(np.log(steps), np.log([errors(step) for step in steps]), 1)[0]
    assert orders == pytest.approx(5, abs=0.35)


@pytest.mark.parametrize("name", PROBLEMS)
def test_auto_gives_it_the_stiff_runs_whose_bits_depend_on_no_neighbour(alone, name):
    model, slope, start, infected = PROBLEMS[name]
    rates, asked = np.geomspace(0.1, 1e9, 37), {"measures": [], "series": ["I"]}
    whole = model.sweep({"sigma": rates}, threads=1, **asked)["I"]
    assert np.array_equal(model.sweep({"sigma": rates[::-1]}, threads=3, **asked)["I"][::-1], whole)
    for run in (0, 20, 36):
        assert np.array_equal(model.sweep({"sigma": rates[[run]]}, **asked)["I"][0], whole[run])
        exact = solve_ivp(slope, (0, 16), start, "Radau", np.arange(17), args=(rates[run],), rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(whole[run], exact.y[infected].T, rtol=1e-7)


@settings(max_examples=3, phases=[Phase.generate], derandomize=True, deadline=None)
@given(st.integers(4, 9), st.integers(0, 10**6))
def test_random_stiff_models_match_radau(n, seed):
    rng = np.random.default_rng(seed)
    flows = [(i, (i + 1) % n, None) for i in range(n)]
    flows += [(*rng.choice(n, 2, replace=False), rng.integers(n)) for _ in range(n)]
    rates, start = 10 ** rng.uniform(-2, 5, len(flows)), rng.uniform(1, 100, n)
    lines = [f"compartment X{i} = {value}" for i, value in enumerate(start)]
    lines += ["time 0 to 4 step 0.25", "param a = 0.5"]
    for (source, target, by), rate in zip(flows, rates, strict=True):
        contact = "" if by is None else f" * (1 + a * cos(t)) * X{by} / (50 + X{by})"
        lines.append(f"X{source} -> X{target} : {rate} * X{source}{contact}")

    def slope(t, y):
        change = np.zeros(n)
        for (source, target, by), rate in zip(flows, rates, strict=True):
            amount = rate * y[source] * (1 if by is None else (1 + 0.5 * np.cos(t)) * y[by] / (50 + y[by]))
            change[[source, target]] += -amount, amount
        return change

    exact = solve_ivp(slope, (0, 4), start, "Radau", np.arange(17) / 4, rtol=1e-9, atol=1e-11).y
    model = compartc.parse("\n".join(lines))
    run = model.simulate(method="rosenbrock")
    sweep = model.sweep({"a": [0.5]}, method="rosenbrock", measures=[], series=model.compartments)
    assert run.stats["method"] == "rosenbrock"
    for i, name in enumerate(model.compartments):
        np.testing.assert_allclose([run[name], sweep[name][0]], [exact[i]] * 2, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("in_lanes", [False, True])
def test_a_fast_state_that_follows_a_slow_forcing_is_right_between_steps(alone, in_lanes):
    model = compartc.parse(
        "compartment M = 2\nparam k = 1\n-> M : k * (2 + sin(t))\nM -> : k * M\ntime 0 to 50 step 0.1"
    )
    t, k = np.linspace(0, 50, 501), 1e9
    found = curve(model, "M", in_lanes, {"k": k}, rtol=1e-6)
    np.testing.assert_allclose(found[1:], 2 + np.sin(t[1:]) - np.cos(t[1:]) / k, rtol=5e-6)


@pytest.mark.parametrize("in_lanes", [False, True])
def test_a_trough_of_1e_minus_200_keeps_its_relative_accuracy(alone, in_lanes):
    model = compartc.parse("""
        compartment S = 1e9, E, I = 1e-6, R
        param sigma = 1
        S -> E : (0.5 if t < 900 else 1.5) * S * I / N
        E -> I : sigma * E
        I -> R : I
        time 0 to 1700 step 100
        """)
    state, exact = np.array([0, 1e-6]), [1e-6]
    for beta in [0.5] * 9 + [1.5] * 8:
        state = expm(100 * np.array([[-1e4, beta], [1e4, -1]])) @ state
        exact.append(state[1])
    assert min(exact) < 1e-200
    np.testing.assert_allclose(curve(model, "I", in_lanes, {"sigma": 1e4}), exact, rtol=1e-5)


def test_a_run_whose_pivots_stay_bad_goes_to_lsoda():
    """With nobody infected, no step can be longer than the time in which an epidemic would grow."""
    model = PROBLEMS["flat"][0]
    run = model.simulate({"E": 0, "I": 0, "beta": 1e4, "sigma": 1e4}, method="rosenbrock")
    assert run.stats["method"] == "lsoda"
    assert set(run["S"]) == {900}


def test_a_model_too_large_goes_to_lsoda(monkeypatch):
    monkeypatch.setattr(elimination, "_MAX_OPERATIONS", 5)
    model = compartc.parse(TOWNS)
    run = model.simulate({"sigma": 1e6}, method="rosenbrock")
    assert run.stats == model.simulate({"sigma": 1e6}, method="lsoda").stats
    swept = model.sweep({"sigma": [1e6]}, measures=[], series=["I"])["I"][0]
    np.testing.assert_allclose(swept, run["I"], rtol=1e-6)


@pytest.mark.parametrize(
    ("groups", "rtol", "method"), [(10, 1e-10, "rosenbrock"), (10, 1e-11, "lsoda"), (40, 1e-5, "lsoda")]
)
def test_auto_leaves_tight_tolerances_and_dense_factors_to_lsoda(groups, rtol, method):
    model = compartc.parse(f"""
        index group = 1..{groups}
        compartment X[group] = {groups} + 1 - group
        param rate = 1
        X[i] -> X[j] : rate * j * X[i] for i in group for j in group
        time 0 to 10 step 1
        """)
    auto, named = (
        model.sweep({"rate": [1e4]}, method=each, rtol=rtol, measures=[], series=["X"])["X"]
        for each in ("auto", method)
    )
    assert np.array_equal(auto, named)
    np.testing.assert_allclose(auto[0, -1], np.arange(1, groups + 1), rtol=1e-4)


def test_a_total_that_links_everything_is_eliminated_last_and_fills_nothing():
    pairs = [pair for i in range(1, 500) for pair in ((0, i), (i, 0))]
    pivots = elimination.markowitz_order(500, pairs, 499)
    assert 0 in [pivot[0] for pivot in pivots[-2:]]
    assert sum(len(rows) + len(columns) for _, rows, columns in pivots) == len(pairs)
