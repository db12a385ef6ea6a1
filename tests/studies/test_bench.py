import math
import warnings
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import ODEintWarning

import compartc
from compartc.errors import AnalysisError, SolveError
from compartc.language.api import bundled_models, load_model, parse_model
from compartc.language.operators import FUNCTIONS, OPERATORS
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import bind
from compartc.studies.bench import bench_models, timing
from compartc.studies.bench.python_rhs import plain_function
from compartc.studies.bench.with_scipy import PlainModel, by_odeint
from compartc.studies.settings import make_settings

AWKWARD = """
index a = 1..3
index b = x, y
param C[a, a] = [[1, 0, 2], [0, 3, 0], [4, 5, 0]], w[b] = [0, 2], np = 0.5
compartment X[a, b] = 1, Z[a] = 1, y = 1
let m[a, b] = sum(C[j, a] * X[j, b] * (j != a) for j in a) + a + w[b]
let next[a] = m[a + 1, y] + sum(np * w[k] for k in b) + sum(sum(X[j, k] * C[a, j] for k in b) for j in a)
X[a, b] -> X[a + 1, b] : min(m[a, b], 7, t) * X[a, b] + w[b] * y / w[b]
X[a, b] -> Z[j] : X[a, b] * (C[a, j] if Z[j] > 1 and not t < 2 else exp(-y)) for j in a if j >= a
Z[a] -> y : next[a] * Z[a] ** 1.5 + mod(t, 2) * Z[a] * -(Z[a] > 1)
y -> Z[2] : max(sum(X), sqrt(y)) * y * abs(sin(pi * t))
"""


def assert_same_slopes(model, t, seed):
    values = bind(model)
    y, system = np.random.default_rng(seed).uniform(0, 2, len(model.state_names)), FlowSystem(model, values)
    expected = system.stoichiometry @ system.rates(t, y)[:, 0]
    assert plain_function(values, model.flows)(t, y) == pytest.approx(expected, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("name", bundled_models())
def test_the_plain_function_is_the_model(name):
    assert_same_slopes(load_model(name), 7.3, 0)


@settings(max_examples=15)
@given(st.floats(0, 10), st.integers(0, 1000))
def test_the_plain_function_handles_every_kind_of_subscript(t, seed):
    assert_same_slopes(parse_model(AWKWARD), t, seed)


def test_one_slow_moment_does_not_keep_the_batch_small(monkeypatch):
    sizes, copies, clock = [], timing._copies, iter([0.1])
    monkeypatch.setattr(timing, "_copies", lambda values, runs: sizes.append(runs) or copies(values, runs))
    monkeypatch.setattr(timing, "_elapsed", lambda work: next(clock, 1e-4 * max(sizes, default=1)))
    model = load_model("seir")
    timing.time_method(bind(model), make_settings(model), 0.04)
    assert sizes == [4, 16, 64]


def test_a_model_too_large_for_dense_arrays_is_refused():
    model = parse_model("index p = 1..3000\nparam M[p, p] = 0\ncompartment X[p] = 1\nX[p] -> X[j] : M[p, j] for j in p")
    with pytest.raises(AnalysisError, match="too large"):
        plain_function(bind(model), model.flows)


def test_scipy_is_restarted_at_pulses_and_changes():
    model = parse_model(
        "compartment S = 1000, V\nS -> V : (20 if 20.25 <= t < 20.35 else 0) * S\nat 0 every 50: S -> V : S / 2"
    )
    plain = PlainModel(bind(model), make_settings(model), [20.25, 20.35])
    left = plain.solve(by_odeint(1e-10, 1e-10))[0]
    share = math.exp(-2)
    assert left[[0, 20, 21, 49, 50, 100]] == pytest.approx(
        [500, 500, 500 * share, 500 * share, 250 * share, 125 * share]
    )
    with pytest.raises(SolveError, match="took more than"):
        plain.solve(by_odeint(1e-10, 1e-10), seconds=-1)


def test_errors_are_the_true_ones():
    model = compartc.load("si")
    found = bench_models([model._checked], methods=["auto", "rk4"], dt=2, seconds=0.01)
    auto, rk4, scipy = found.rows
    run = model.simulate(method="rk4", dt=2)
    total = run["S"][0] + run["I"][0]
    logistic = total / (1 + run["S"][0] / run["I"][0] * np.exp(-model.parameters["beta"] * run.t))
    assert rk4.error == pytest.approx(np.abs(run["I"] - logistic).max() / total, rel=1e-3)
    assert auto.error < 1e-7 and scipy.error < 1e-6 and "DOP853" in found.references["si"]
    assert auto.speedup == pytest.approx(auto.runs_per_second / scipy.runs_per_second)


def test_it_says_what_came_from_the_cache(tmp_path, monkeypatch):
    bench_models([load_model("si")], methods=["auto"], seconds=0)
    monkeypatch.setenv("COMPARTC_CACHE_DIR", str(tmp_path))
    model = parse_model("compartment A = 1\nA -> : 0.0123456 * A")
    first, again = (bench_models([model], methods=["auto"], seconds=0).rows[0] for _ in range(2))
    assert (first.cached, again.cached) == (False, True) and first.compile_seconds > again.compile_seconds


def test_a_method_that_fails_is_a_row():
    found = bench_models([load_model("seir")], methods=["rk4", "lsoda"], params={"sigma": 1e5}, seconds=0)
    rk4, lsoda, _ = found.rows
    assert "dt" in rk4.status and math.isnan(rk4.runs_per_second)
    assert lsoda.status == "ok" and lsoda.error < 1e-6 and "SciPy" in found.references["seir"]


def test_copies_can_be_made_of_a_model_with_levels():
    found = bench_models([load_model("seir_staged"), load_model("two_towns")], methods=["auto"], seconds=0.05)
    assert [row.status for row in found.rows] == ["ok"] * 4 and all(row.error < 1e-6 for row in found.rows)


@pytest.mark.parametrize("levels", ["", "[a]"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_plain_function_knows_every_function(name, levels):
    arguments = ", ".join([f"X{levels} / 3", "0.3", "0.4"][: int(min(OPERATORS[name].arguments[1], 3))])
    text = f"index a = 1..3\ncompartment X{levels} = 1\nX{levels} -> : {name}({arguments}) * X{levels}"
    assert_same_slopes(parse_model(text), 1.0, 0)


@pytest.mark.parametrize("levels", ["", "[a]"])
def test_the_plain_function_follows_the_stoichiometry(levels):
    text = "index a = 1..1\ncompartment A# = 1, B#, C#\nA# -> B# : A#\nB# -> C# : B#".replace("#", levels)
    model = parse_model(text)
    (a, b), (_, c) = ([end for end, _ in flow.stoichiometry] for flow in model.flows)
    reaction = replace(model.flows[0], stoichiometry=((a, -2), (b, -1), (c, 3)))
    assert list(plain_function(bind(model), [reaction])(0.0, np.array([5.0, 1, 1]))) == [-10, -5, 15]


def test_odeint_fails_clearly_and_leaves_other_warnings_alone():
    seen = []

    def blows_up(t, y):
        seen.append(warnings.filters)
        return y**2

    with warnings.catch_warnings(record=True, action="always") as caught, np.errstate(all="ignore"):
        with pytest.raises(SolveError, match="odeint gave up"):
            by_odeint(1e-30, 1e-30)(blows_up, np.ones(1), np.array([0.0, 2]))
        assert seen and all(each is warnings.filters for each in seen)
        warnings.warn("another caller's", ODEintWarning, stacklevel=1)
    assert [str(each.message) for each in caught] == ["another caller's"]
