"""Estimates and intervals, against the truth and against plain SciPy."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from reference import solve_sir
from scipy import integrate, optimize, stats
from studies.fitting.coverage_study import TRUTH, coverage

import compartc

CASES = {"observe": {"cases": "cases"}}


def reported(beta, rho, I=15.0, gamma=0.2):
    return -rho * np.diff(solve_sir(lambda t: beta, gamma, [10000, I, 0], np.arange(41))[0])


@settings(max_examples=5)
@given(st.floats(0.3, 1.2), st.floats(0.02, 0.95), st.floats(0.05, 2), st.integers(0, 99))
def test_the_truth_is_found_from_any_guess(sir, beta, rho, guess, seed):
    data = pd.DataFrame({"t": np.arange(1, 41), "cases": reported(beta, rho)})
    fit = sir.fit(data, **CASES, estimate=["beta", "rho", "I"], params={"beta": guess}, seed=seed)
    assert fit.params == approx({"beta": beta, "rho": rho, "I": 15}, rel=1e-5)


@pytest.mark.parametrize("options", [{"method": "rk4"}, {"method": "lsoda"}, {"rtol": 1e-5}])
def test_other_solvers_give_the_same_fit(sir, counts, options):
    usual, other = (sir.fit(counts, **CASES, estimate=["beta", "rho"], **each) for each in ({}, options))
    assert other.params == approx(usual.params, rel=1e-3)
    assert other.standard_errors == approx(usual.standard_errors, rel=1e-2)


def test_negbin_finds_the_maximum_likelihood(sir, exact):
    y = np.random.default_rng(5).negative_binomial(6, 6 / (6 + exact.cases))
    fit = sir.fit(exact.assign(cases=y), **CASES, estimate=["beta", "rho"], params={"I": 15}, loss="negbin")

    def cost(x):
        return -stats.nbinom.logpmf(y, x[2], x[2] / (x[2] + reported(*x[:2]))).sum()

    found = optimize.minimize(cost, [0.5, 0.3, 6], method="Nelder-Mead", options={"xatol": 1e-6})
    assert [*fit.params.values(), fit.dispersion] == approx(found.x, rel=1e-4)
    assert fit.aic == approx(2 * found.fun + 6, abs=1e-5)


def test_profile_intervals_end_where_the_likelihood_has_fallen_by_1_92(sir, counts):
    fit = sir.fit(counts, **CASES, estimate=["beta", "gamma"], params=TRUTH, loss="poisson", intervals="profile")

    def fall(parameters):
        def cost(x):
            beta, gamma = parameters(x)
            return -stats.poisson.logpmf(counts.cases, reported(beta, 0.3, gamma=gamma)).sum()

        return optimize.minimize_scalar(cost, bounds=(0.1, 0.3)).fun + fit.log_likelihood

    falls = [fall(lambda gamma, end=end: (end, gamma)) for end in fit.intervals["beta"]]
    falls += [fall(lambda gamma, end=end: (end * gamma, gamma)) for end in fit.r0_interval]
    assert falls == approx([1.921] * 4, abs=0.02)


@pytest.mark.parametrize("intervals", ["wald", "profile"])
def test_a_linear_parameter_has_the_intervals_of_regression(sir, counts, intervals):
    fit = sir.fit(counts, **CASES, estimate={"rho": (-1, 1)}, params=TRUTH, intervals=intervals)
    x = reported(0.5, 1)
    (slope,), (sse,), *_ = np.linalg.lstsq(x[:, None], counts.cases, rcond=None)
    scatter = stats.t.ppf(0.975, 39) * np.sqrt(sse / 39)
    reach = scatter / np.linalg.norm(x)
    assert np.subtract(fit.intervals["rho"], slope) == approx([-reach, reach], rel=3e-3)
    assert fit.bands["cases"][1][1:] - slope * x == approx(reach * x, rel=1e-3)
    assert fit.prediction_bands["cases"][1][1:] - slope * x == approx(np.hypot(reach * x, scatter), rel=1e-3)
    assert fit.r0_interval == approx((2.5, 2.5))


@pytest.mark.parametrize("loss", ["sse", "poisson", "negbin"])
def test_intervals_cover_the_truth(sir, loss):
    shares = coverage(sir, loss, "wald", 10).mean()
    assert shares[[*TRUTH, "R0", "band"]].mean() > 0.8
    assert 0.91 < shares["new"] < 0.99


def test_a_projection_widens_and_holds_the_truth(sir, exact):
    fit = sir.fit(exact[:16].round(), **CASES, estimate=["beta", "I"], params=TRUTH, loss="poisson", until=40)
    low, high = (side[1:] for side in fit.bands["cases"])
    truth = reported(0.5, 0.3)
    assert fit.run.t[-1] == 40
    assert ((low <= truth) & (truth <= high)).all()
    assert high[-1] / low[-1] > high[12] / low[12] > 1


def test_a_range_of_our_own_is_widened(sir, exact):
    fit = sir.fit(exact, **CASES, estimate=["beta", "rho", "I"], params={"I": 0.002})
    assert fit.params == approx(TRUTH, rel=1e-5)
    assert any("no range" in note and "I from 2e-05 to 20" in note for note in fit.notes)


def test_parameters_without_defaults_at_uneven_times():
    model = compartc.parse("compartment S = 5e7, I = 100, R\nS -> I : b * S * I\nI -> R : a * I")
    t = np.array([0, 7.5, 20, 31, 33, 40.25, 52, 70])
    y = integrate.odeint(lambda y, t: (-9e-9 * y[0] * y[1], (9e-9 * y[0] - 0.12) * y[1]), [5e7, 100], t, rtol=1e-11)
    data = pd.DataFrame({"t": t, "ill": y[:, 1]})
    assert model.fit(data, observe={"I": "ill"}, estimate=["a", "b"]).params == approx({"a": 0.12, "b": 9e-9}, rel=1e-5)
    with pytest.raises(compartc.ArgumentError, match="no value for b"):
        model.fit(data, observe={"I": "ill"}, estimate=["a"])


def test_failed_runs_are_poor_fits(sir, exact):
    fit = sir.fit(exact, **CASES, estimate={"beta": (-2, 2), "gamma": (-1, 1)}, params=TRUTH | {"beta": -1})
    assert fit.params == approx({"beta": 0.5, "gamma": 0.2}, rel=1e-5)
    with pytest.raises(compartc.SolveError, match=r"none of .* went negative"):
        sir.fit(exact, **CASES, estimate={"gamma": (-2, -1)}, params=TRUTH)


def test_the_day_of_a_lockdown_in_the_manual(request):
    page = (request.config.rootpath / "docs/fitting.md").read_text(encoding="utf-8")
    model = compartc.parse(page.split("```compart\n")[1].split("```")[0])
    truth = {"beta": 0.6, "lockdown": 30, "contact": 0.25}
    fit = model.fit("outbreak_synthetic.csv", **CASES, estimate=list(truth), loss="negbin")
    assert all(fit.intervals[name][0] < x < fit.intervals[name][1] < 1.15 * x for name, x in truth.items())
    assert 15 < fit.dispersion < 30


def test_a_fit_repeats_pickles_and_displays(sir, counts):
    data = counts.rename(columns={"cases": "<b>"})
    data.loc[5, "<b>"] = np.nan
    fit, again = (sir.fit(data, observe={"cases": "<b>"}, estimate=["beta", "rho"], seed=7) for _ in range(2))
    assert fit._to_dict() == again._to_dict() == pickle.loads(pickle.dumps(fit))._to_dict()
    assert json.loads(json.dumps(fit._to_dict()))["points"] == 39
    assert fit.to_pandas().set_index("parameter").estimate.to_dict() == fit.params
    assert "<b>" in repr(fit) and "<b>" not in fit._repr_html_()
