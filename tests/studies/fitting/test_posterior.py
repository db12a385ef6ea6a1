"""The posterior, against quadrature, closed forms and simulation-based calibration."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from studies.fitting.calibration_study import calibration_ranks
from studies.fitting.coverage_study import TRUTH

import compartc
from compartc import ArgumentError, CompartcWarning, DataError
from compartc.language.priors import Prior
from compartc.studies.fitting.posterior import diagnostics, metropolis
from compartc.studies.fitting.study import quantiles_of

POSTERIOR = {"observe": {"cases": "cases"}, "intervals": "posterior"}


def test_the_boarding_school_agrees_with_quadrature(shared, sir):
    fit = sir.fit(
        shared / "data/boarding_school_1978.csv",
        observe={"I": "in_bed"},
        estimate=["beta", "gamma"],
        params={"S": 762, "I": 1},
        start_date="1978-01-21",
        loss="negbin",
        draws=20_000,
        priors={
            "beta": "lognormal(log(2), 0.5)",
            "gamma": "lognormal(log(0.5), 0.5)",
            "dispersion": "lognormal(log(10), 1)",
        },
    )
    sds = np.array([0.049872, 0.042070, 5.6731])  # beta's range, up to 2, cuts off less than 1e-5
    assert (np.abs(fit.draws.mean() - [1.731414, 0.537409, 10.6910]) < 0.03 * sds).all()
    assert fit.draws.std().to_numpy() == approx(sds, rel=0.04)
    ends = [[1.63661, 0.45799, 3.5542], [1.83466, 0.62515, 24.991]]
    assert (np.abs(fit.draws.quantile([0.025, 0.975]).to_numpy() - ends) < 0.15 * sds).all()
    assert (fit.draws.beta / fit.draws.gamma).mean() == approx(3.240473, abs=0.008)
    assert fit.elpd == approx(-64.0214, abs=0.2)
    assert (fit.diagnostics.r_hat < 1.01).all() and (fit.diagnostics.ess > 8000).all()


def test_a_poisson_rate_with_a_gamma_prior_is_conjugate(sir, exact):
    exposure, y = exact.cases[:6].to_numpy() / 0.3, np.array([1, 4, 3, 7, 5, 9])
    fit = sir.fit(
        exact[:6].assign(cases=y),
        **POSTERIOR,
        estimate=["rho"],
        params=TRUTH,
        loss="poisson",
        priors={"rho": "gamma(2, 9)"},
    )
    shape, rate = 2 + y.sum(), 9 + exposure.sum()
    known = stats.gamma(shape, scale=1 / rate)
    assert stats.kstest(fit.draws.rho, known.cdf).statistic < 0.035
    assert fit.intervals["rho"] == approx(known.interval(0.95), rel=0.03)
    assert np.array(fit.bands["cases"])[:, 1:] == approx(np.outer(known.interval(0.95), exposure), rel=0.04)
    assert fit.elpd == approx(stats.nbinom.logpmf(y, shape - y, 1 - exposure / rate).sum(), abs=0.06)
    new = stats.nbinom.interval(0.95, shape, rate / (rate + exposure))
    assert np.array(fit.prediction_bands["cases"])[:, 1:] == approx(np.array(new), abs=1)


def test_least_squares_samples_its_noise_and_gives_students_t(sir, counts, exact):
    x, y = exact.cases[10:17].to_numpy() / 0.3, counts.cases[10:17].to_numpy()
    fit = sir.fit(counts[10:17], **POSTERIOR, estimate=["rho"], params=TRUTH)
    slope = x @ y / (x @ x)
    sse = np.sum((y - slope * x) ** 2)
    assert stats.kstest(fit.draws.rho, stats.t(6, slope, np.sqrt(sse / 6 / (x @ x))).cdf).statistic < 0.035
    assert stats.kstest(sse / fit.draws.noise_sd**2, stats.chi2(6).cdf).statistic < 0.035
    assert any("rho ~ uniform(0, 1), noise_sd ~ loguniform" in note for note in fit.notes)
    assert sir.sweep(fit.draws, params={"I": 15}, measures=["R0"])["rho"].tolist() == fit.draws.rho.tolist()


@pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
def test_simulation_based_calibration():
    """The truth's rank among the draws is uniform: here too few to see more than a gross bias or a wrong width."""
    ranks = calibration_ranks(20).to_numpy().ravel()
    assert stats.kstest(ranks, "uniform").pvalue > 0.01
    assert 0.7 < stats.norm.ppf(ranks).std() < 1.3


def test_a_seed_repeats(sir, counts):
    def draws(seed):
        return sir.fit(counts, **POSTERIOR, estimate=["beta"], params=TRUTH, loss="poisson", seed=seed, draws=150).draws

    assert draws(1).shape == (150, 1)
    assert draws(1).equals(draws(1)) and not draws(1).equals(draws(2))


def test_several_modes_are_said_first_and_weighed(sir, exact):
    data = exact.assign(cases=np.random.default_rng(1).poisson(exact.I / 4))
    with pytest.warns(CompartcWarning, match="multimodal"):
        fit = sir.fit(
            data,
            observe={"rho**2 * I": "cases"},
            estimate={"rho": (-1, 1)},
            params=TRUTH,
            loss="poisson",
            priors={"rho": "normal(0.5, 1)"},
        )
    assert "multimodal" in repr(fit).splitlines()[1]
    assert (fit.draws.rho > 0).mean() == approx(1 / (1 + np.exp(-0.5)), abs=0.03)


def test_a_ridge_and_an_unmoved_prior(sir, exact):
    """In its first days an outbreak fixes only beta - gamma, and I says nothing of rho."""
    data = exact[:8].assign(cases=np.random.default_rng(1).poisson(exact.I[:8]))
    with pytest.warns(CompartcWarning, match="rho is nearly the prior"):
        fit = sir.fit(
            data,
            observe={"I": "cases"},
            estimate={"beta": None, "gamma": (0.05, 1), "rho": None},
            params=TRUTH,
            loss="poisson",
            priors={"rho": "beta(2, 5)"},
        )
    assert "rho is nearly the prior" in fit.notes[0]
    assert stats.kstest(fit.draws.rho, stats.beta(2, 5).cdf).statistic < 0.04
    assert np.ptp(fit.intervals["gamma"]) > 0.8 and (fit.draws.beta - fit.draws.gamma).std() < 0.03


def test_chains_that_have_not_mixed_say_so_first(sir, counts, monkeypatch):
    def stuck(target, mixture, length, *rest):
        return np.repeat(mixture.draw(metropolis.CHAINS, rest[-1])[:, None], length, axis=1)

    monkeypatch.setattr("compartc.studies.fitting.posterior.sampling.sample", stuck)
    with pytest.warns(CompartcWarning) as caught:
        fit = sir.fit(counts, **POSTERIOR, estimate=["beta"], params=TRUTH, loss="poisson")
    assert "have not converged" in fit.notes[0] and "have not converged" in str(caught[0].message)


def test_variants_are_ranked_by_leave_one_out(sir, counts):
    fixed = compartc.parse(sir._checked.text.replace("rho", "share"), name="fixed")
    result = compartc.compare([fixed, sir], data=counts, **POSTERIOR, estimate=["beta", "rho", "I"], loss="negbin")
    table, (best, worst) = result.to_pandas(), result.fits.values()
    assert list(table.index) == ["sir", "fixed"] and table.elpd.tolist() == [best.elpd, worst.elpd]
    assert table.delta_elpd.tolist() == approx([0, worst.elpd - best.elpd])
    assert 0 == table.delta_elpd_se["sir"] < 2 * table.delta_elpd_se["fixed"] < -table.delta_elpd["fixed"]
    assert "elpd - best" in repr(result) and "AIC" not in repr(result)


def test_with_nothing_to_estimate_only_the_noise_is_sampled(sir, counts, exact):
    fit = sir.fit(counts, **POSTERIOR, estimate=[], params=TRUTH)
    sse = np.sum((counts.cases - exact.cases) ** 2)
    assert stats.kstest(sse / fit.draws.noise_sd**2, stats.chi2(40).cdf).statistic < 0.035
    with pytest.raises(ArgumentError, match="estimated nothing"):
        fit.project()


def test_counts_that_no_draw_can_produce(sir):
    data = pd.DataFrame({"t": [1, 2, 3, 4], "cases": [0, 0, 3, 1]})
    with pytest.raises(DataError, match="no draw can produce the count 3"):
        sir.fit(data, **POSTERIOR, estimate=["beta"], params={"I": 0}, loss="poisson")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"priors": {"beta": "normal(1, 0)"}}, "`sd` of `normal` must be above 0"),
        ({"priors": {"beta": "uniform(1, 2)"}}, "`beta` starts at 0.3, outside the support"),
        ({"priors": {"beta": "normal(100, 1)"}}, "no probability from 0.05 to 2"),
        ({"priors": {"gamma": "normal(1, 1)"}}, "gamma, which is not estimated"),
        ({"priors": {"dispersion": "normal(1, 1)"}}, "priors for beta, noise_sd"),
        ({"priors": {"beta": 3}}, "as text"),
        ({"priors": ["beta"]}, "must map"),
        ({"draws": 5}, "at least 100"),
        ({"draws": 10**9}, "limit"),
        ({"varying": {"beta": 0}}, "above 0"),
        ({"varying": {"beta": 0.15}}, "limit is 200"),
        ({"varying": {"S": 7}}, "is a compartment"),
        ({"varying": ["beta"]}, "must map"),
        ({"varying": {"beta": 7}, "intervals": "profile"}, "cannot go with profile"),
    ],
)
def test_wrong_arguments(sir, counts, options, message):
    with pytest.raises(ArgumentError, match=message):
        sir.fit(counts, **POSTERIOR | options, estimate=["beta"])


def test_a_posterior_that_its_range_truncates_says_so(sir, counts):
    def notes(low, high):
        fit = sir.fit(counts, **POSTERIOR, estimate={"beta": (low, high)}, params=TRUTH, loss="poisson")
        return [note for note in fit.notes if "truncated" in note]

    assert notes(0.45, 0.55) == []
    assert "upper bound of its range or prior, 0.495" in notes(0.1, 0.495)[0]
    assert "lower bound of its range or prior, 0.505" in notes(0.505, 2)[0]


@pytest.mark.parametrize(("bound", "noted"), [(0, True), (1, True), (2, False), (4, False)])
def test_truncation_is_noted_once_a_tenth_of_a_normal_is_lost(bound, noted):
    x = stats.truncnorm(-50, bound, loc=100).ppf(np.linspace(0, 1, 4002)[1:-1])
    assert bool(list(diagnostics.truncation_notes("x", x, Prior("uniform", (0, 100 + bound))))) == noted


def test_an_expression_with_no_value_at_the_start_fails_no_run(sir, counts):
    data = counts.assign(cases=np.log(counts.cases + 0.5))
    fit = sir.fit(data, observe={"log(cases)": "cases"}, estimate=["rho"], params=TRUTH, intervals="posterior")
    assert not any("leave out" in note for note in fit.notes)
    assert np.isfinite(np.array(fit.bands["log(cases)"])[:, 1:]).all()


def test_leave_one_out_where_the_worst_draws_tie():
    """A likelihood of 0.1 in half the draws and 0.9 in the rest has the harmonic mean 0.18."""
    elpd, notes = diagnostics.leave_one_out(np.log(np.tile([0.1, 0.9], 500))[:, None], ["row 1"])
    assert (np.exp(elpd), notes) == (approx([0.18]), [])


def test_the_effective_size_of_a_subsample():
    """Each value comes four times, so 1,000 draws are worth 250."""
    random = np.random.default_rng(1)
    means = [random.choice(np.repeat(random.normal(size=250), 4), 200, replace=False).mean() for _ in range(20_000)]
    assert diagnostics.subsample_ess(np.array([250.0]), 1000, 200) == approx([1 / np.var(means)], rel=0.03)


def test_quantiles_of_draws_that_are_infinite_or_undefined():
    draws = np.array([[1, np.nan, np.nan], [np.inf, 2, np.nan], [np.inf, 2, np.nan]])
    np.testing.assert_array_equal(quantiles_of(draws), [[1, 2, np.nan], [np.inf, 2, np.nan], [np.inf, 2, np.nan]])
