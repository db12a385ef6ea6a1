"""What a fit says about its data and about itself."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from studies.fitting.coverage_study import TRUTH

import compartc
from compartc import ArgumentError, CompartcWarning, DataError


@pytest.fixture
def fit(sir):
    def fit(data, observe="cases", estimate=("beta",), params=TRUTH, **options):
        return sir.fit(data, observe={observe: "cases"}, estimate=estimate, params=params, **options)

    return fit


def says(fit, *parts):
    return any(all(part in note for part in parts) for note in fit.notes)


@pytest.mark.parametrize("loss", ["sse", "poisson"])
def test_a_sound_fit_has_no_notes(fit, counts, loss):
    assert fit(counts, estimate=["beta", "rho"], loss=loss).notes == []


def test_a_gap_does_not_widen_the_next_window(fit, exact):
    data = exact.drop(index=range(12, 19))
    data.loc[25, "cases"] = np.nan
    found = fit(data, estimate=["beta", "rho"])
    assert found.params == approx({"beta": 0.5, "rho": 0.3}, rel=1e-6)
    assert says(found, "1 missing value")


def test_observations_that_the_run_does_not_cover_are_named(fit, counts):
    early = pd.concat([pd.DataFrame({"t": [-2, -1, 0], "cases": [1, 2, 3]}), counts], ignore_index=True)
    found, clean = fit(early, loss="poisson"), fit(counts, loss="poisson")
    assert (found.params, found.aic) == (clean.params, clean.aic)
    assert says(found, "Left out 2 observations", "before the model's start")
    assert says(found, "Left out 1 observation", "window of 1 reaches back")
    with pytest.raises(DataError, match="only observations before"):
        fit(early[:2])


def test_a_count_where_the_model_must_start_at_zero(fit, exact):
    data = pd.DataFrame({"t": [0, *exact.t], "cases": [2, *exact.R.round()]})
    found = fit(data, "R", loss="poisson")
    assert says(found, "Left out 1", "R is 0 whatever") and found.log_likelihood > -200
    used = fit(data, "R", ["beta", "R"], loss="poisson")
    assert not says(used, "Left out") and not says(used, "never fall")
    assert not found._comparable(used)


def test_weekly_counts(fit, exact):
    totals = pd.DataFrame({"t": [0, *exact.t], "cases": [0, *exact.cases.cumsum()]})[::7]
    weekly = totals.assign(cases=totals.cases.diff())
    with pytest.warns(CompartcWarning, match=r"7 apart.*incidence\(\.\.\., 7\)"):
        assert says(fit(weekly), "7 apart")
    with pytest.warns(CompartcWarning, match="spans 7"):
        fit(totals, cumulative=True)
    with pytest.warns(CompartcWarning, match="no incidence"):
        fit(totals, "I", cumulative=True)
    for found in (
        fit(weekly, "rho*incidence(infection, 7)"),
        fit(totals, "rho*incidence(infection, 7)", cumulative=True),
    ):
        assert found.params["beta"] == approx(0.5, rel=1e-6)


def test_a_misreading_comes_before_the_misfit_that_it_causes(fit, exact):
    sums = exact.assign(cases=exact.cases.rolling(3).sum().round())[2::3]
    with pytest.warns(CompartcWarning, match="3 apart"):
        notes = fit(sums, loss="poisson").notes
    assert "3 apart" in notes[0] and "autocorrelated" in notes[1] and "misfit may explain" in notes[2]
    late = exact.assign(cases=[np.nan, *exact.cases[:-1].round()])
    assert "1 missing value" in fit(late, loss="poisson").notes[0]


def test_numbers_that_are_probably_not_what_they_seem(fit, counts):
    with pytest.warns(CompartcWarning, match="If they count weeks, the results are wrong"):
        assert sum("count weeks" in note for note in fit(counts.rename(columns={"t": "week"})).notes) == 1
    with pytest.warns(CompartcWarning, match="-999 was fitted as a number"):
        fit(counts.assign(cases=[*counts.cases[:-1], -999]))
    assert says(fit(counts.assign(t=counts.t + 2000), estimate=[]), "at t = 2001", "`time` line")


def test_running_totals_against_a_prevalence(fit, counts):
    assert says(fit(counts.assign(cases=counts.cases.cumsum()), "I"), "never fall", "prevalence")


@pytest.mark.parametrize(("step", "days"), [(1, 20), (4, 20)])
def test_the_growth_phase_is_told_from_running_totals(sir, step, days):
    params, observe = TRUTH | {"S": 1e9, "I": 3000}, f"rho * incidence(infection, {step})"
    times = np.arange(step, days + 1, step)
    counts = np.random.default_rng(1).poisson(sir.simulate(params)[observe][times])
    assert (np.diff(counts) > 0).all()

    def noted(values, column="cases"):
        data = pd.DataFrame({"t": times, column: values})
        found = sir.fit(data, observe={observe: column}, estimate=["beta", "I"], params=params, loss="negbin")
        return says(found, "never fall", "counts new cases")

    assert not noted(counts)
    assert noted(counts.cumsum(), "cases" if step == 1 else "total_cases")


def test_a_few_running_totals_that_level_off(fit, counts):
    totals = counts.assign(cases=counts.cases.cumsum())[6::7]
    assert says(fit(totals, "rho * incidence(infection, 7)", ["beta", "rho"]), "never fall")


def test_the_first_date_is_the_start_of_an_undated_model(fit, exact):
    data = pd.DataFrame({"date": pd.date_range("2021-05-01", periods=41), "cases": [15, *exact.I]})
    found = fit(data, "I")
    assert found.params["beta"] == approx(0.5, rel=1e-6)
    assert list(found.run.to_pandas().date) == list(data.date)


def test_an_estimate_on_a_bound(fit, counts):
    found = fit(counts, estimate={"beta": (0.1, 0.45)})
    assert found.params["beta"] == found.intervals["beta"][1] == 0.45
    assert says(found, "beta", "upper bound")


def test_an_estimate_of_zero_has_an_interval(fit, exact):
    found = fit(exact.assign(cases=exact.R - 5 + 20 * (-1) ** exact.t), "R", ["R"])
    assert found.params["R"] == found.intervals["R"][0] == 0
    assert 3 < found.intervals["R"][1] < 20
    assert says(found, "lower bound")


def test_no_cases_at_all_set_an_upper_limit(fit, exact):
    found = fit(exact.assign(cases=0), estimate=["rho"], loss="poisson")
    assert found.intervals["rho"] == approx((0, 1.921 * 0.3 / exact.cases.sum()), rel=0.01)


def test_an_estimate_that_affects_nothing(fit, exact):
    found = fit(exact.assign(cases=exact.I.round()), "I", ["beta", "rho"])
    assert says(found, "rho", "no effect")
    assert (found.params["rho"], found.intervals["rho"], found.standard_errors["rho"]) == (0.3, (0, 1), math.inf)
    assert found.intervals["beta"] == approx((0.5, 0.5), rel=1e-3)


def test_parameters_that_are_not_identifiable(counts):
    model = compartc.parse(
        "compartment S = 10000, I = 15, R\nparam p = 0.1 in [0, 1], c = 3\n"
        "infection: S -> I : p * c * S * I / N\nI -> R : 0.2 * I"
    )
    found = model.fit(counts, observe={"0.3 * incidence(infection)": "cases"}, estimate=["p", "c"], loss="poisson")
    assert says(found, "p and c are not identifiable")
    assert found.intervals["p"] == (0, 1)
    assert found.intervals["c"] == approx((0.5, math.inf), rel=0.03)  # p cannot pass 1
    assert 2.4 < found.r0_interval[0] < 2.5 < found.r0_interval[1] < 2.6


@pytest.fixture(scope="module")
def stepped():
    return compartc.parse(
        "compartment S = 10000, I = 15, R\nparam a = 0.3 in [0, 1], day = 10 in [5, 35], contact = 1\n"
        "S -> I : 2.5 * a * (1 - a) * (contact if t >= day else 1) * S * I / N\nI -> R : 0.2 * I"
    )


def test_a_second_optimum_is_named_and_covered(stepped, exact):
    data = exact.assign(I=np.random.default_rng(2).poisson(exact.I))
    found = stepped.fit(data, observe={"I": "I"}, estimate=["a"], loss="poisson")
    roots = (0.5 - math.sqrt(0.05), 0.5 + math.sqrt(0.05))  # of 2.5 a (1 - a) = 0.5
    assert found.params["a"] == approx(roots[0], abs=2e-3)
    assert says(found, "Another local optimum", "a = 0.72")
    assert found.intervals["a"] == approx(roots, abs=3e-3)
    assert found.r0_interval == approx((2.5, 2.5), abs=0.02)


def test_the_day_of_a_change_that_changes_nothing_keeps_its_guess(stepped, exact):
    data = exact.assign(I=np.random.default_rng(2).poisson(exact.I))
    found = stepped.fit(data, observe={"I": "I"}, estimate={"a": (0, 0.5), "day": None}, params={"a": 0.0})
    assert found.params["day"] == 10 and says(found, "day", "no effect")


def test_a_small_wave_that_is_missed_shows_beside_the_noise_of_a_large_one(fit, exact):
    noisy = exact.cases * (1 + 0.5 * (-1) ** exact.t)
    assert not says(fit(exact.assign(cases=noisy), estimate=[]), "autocorrelated")
    missed = exact.assign(cases=np.where(abs(exact.t - exact.t[exact.cases.idxmax()]) < 3, noisy, exact.cases + 5))
    assert says(fit(missed, estimate=[]), "autocorrelated")


def test_early_growth_does_not_fix_r0(fit, exact):
    data = exact[:8].assign(cases=np.random.default_rng(1).poisson(exact.I[:8]))
    found = fit(data, "I", {"beta": None, "gamma": (0.05, 1)}, loss="poisson")
    assert says(found, "beta and gamma are only weakly identifiable")
    assert found.r0_interval[0] < 1.6 and found.r0_interval[1] > 5


def test_the_end_of_the_search_is_not_given_as_a_limit(exact, monkeypatch):
    """Early growth fixes only beta - gamma. That must show even if a profile stops short, as it can among many."""
    from compartc.studies.fitting.likelihood import intervals, profiles

    def short(profile):
        return lambda *given: profiles.Profile(
            (2.4, 2.6) if profile is profiles.profile_r0 else (0.2, 0.5), profile(*given).inside
        )

    monkeypatch.setattr(intervals, "profile_parameter", short(profiles.profile_parameter))
    monkeypatch.setattr(intervals, "profile_r0", short(profiles.profile_r0))
    model = compartc.parse(
        "compartment S = 10000, I = 15, R\nparam beta = 0.5, gamma = 0.2\nS -> I : beta * S * I / N\nI -> R : gamma * I"
    )
    data = exact[:8].assign(I=np.random.default_rng(1).poisson(exact.I[:8]))
    found = model.fit(data, observe={"I": "I"}, estimate=["beta", "gamma"], loss="poisson")
    assert (found.intervals["gamma"][0], found.r0_interval[1]) == (0, math.inf)


def test_counts_must_be_counts(fit, counts):
    assert says(fit(counts.assign(cases=counts.cases + 0.5), loss="poisson"), "with a fraction")
    with pytest.raises(DataError, match=r"column 'cases'.*-3 is negative"):
        fit(counts.assign(cases=[-3, *counts.cases[1:]]), loss="negbin")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "poison"}, "did you mean 'poisson'"),
        ({"intervals": "bootstrap"}, "'wald', 'profile' or 'posterior'"),
        ({"seed": -1}, "seed"),
        ({"until": -1}, "until"),
        ({"estimate": None}, "must list"),
        ({"estimate": ["betta"]}, "beta"),
        ({"estimate": ["R0"]}, "follows from them"),
        ({"observe": "reported"}, "--observe cases=reported"),
        ({"estimate": ["beta", "beta"]}, "twice"),
        ({"estimate": {"beta": 0.3}}, "two finite numbers"),
        ({"estimate": {"beta": (0, math.inf)}}, "two finite numbers"),
        ({"estimate": {"beta": (1, 0.5)}}, "from low to high"),
        ({"estimate": {"I": (-1, 5)}}, "below 0"),
    ],
)
def test_wrong_arguments(fit, counts, options, message):
    with pytest.raises(ArgumentError, match=message):
        fit(counts, **options)


@pytest.mark.parametrize("loss", ["sse", "negbin"])
def test_with_nothing_to_estimate_the_values_are_scored(fit, exact, loss):
    found = fit(pd.DataFrame({"t": [0, *exact.t], "cases": [2, *(exact.R + 2)]}), "R", [], loss=loss)
    assert (found.params, found.rmse, found.r0) == ({}, approx(2), approx(2.5))
    assert says(found, "Nothing was estimated")


def test_too_few_points(fit, counts):
    with pytest.raises(DataError, match=r"2 observations.*at least 3"):
        fit(counts[:2], estimate=["beta", "rho"])
