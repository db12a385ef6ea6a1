import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from compartc.studies.fitting.losses import Gaussian, NegativeBinomial, Poisson

points = st.lists(st.tuples(st.integers(0, 10_000), st.floats(0.01, 1e4)), min_size=1, max_size=6)
DENSITIES = {
    Poisson: lambda y, mean, k: stats.poisson.logpmf(y, mean),
    NegativeBinomial: lambda y, mean, k: stats.nbinom.logpmf(y, k, k / (k + mean)),
}


@pytest.mark.parametrize("kind", DENSITIES)
@settings(max_examples=50)
@given(points, st.floats(0.05, 1e4))
def test_count_likelihoods_and_deviances_agree_with_scipy(kind, pairs, k):
    y, mean = np.array(pairs, float).T
    loss, density = kind(y, 1e-10), DENSITIES[kind]
    assert loss.log_likelihood(mean, k) == approx(density(y, mean, k).sum(), rel=1e-6, abs=1e-6)
    deviance = 2 * (density(y, y, k) - density(y, mean, k))
    assert loss.residuals(mean, k) ** 2 == approx(deviance, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("kind", [Gaussian, Poisson, NegativeBinomial])
@settings(max_examples=50)
@given(points, st.floats(0.05, 1e4))
def test_slopes_are_the_derivatives_of_the_residuals(kind, pairs, nuisance):
    y, mean = np.array(pairs, float).T
    loss, step = kind(y, 1e-10), 1e-4 * mean
    dx_dz = (loss.residuals(mean + step, nuisance) - loss.residuals(mean - step, nuisance)) / (2 * step)
    assert loss.residual_derivatives(mean, nuisance) == approx(dx_dz, rel=1e-3)


def test_the_likelihood_of_least_squares_is_normal():
    y, mean = np.array([1.0, 5, 2, 8]), np.array([2.0, 4, 4, 7])
    loss = Gaussian(y, 1e-10)
    assert loss.log_likelihood(mean, loss.estimate_nuisance(mean)) == approx(
        stats.norm.logpdf(y, mean, 1.75**0.5).sum()
    )


@pytest.mark.parametrize(
    ("kind", "nuisance", "known"),
    [
        (Gaussian, 49, stats.norm(200, 7)),
        (Poisson, 1, stats.poisson(200)),
        (NegativeBinomial, 5, stats.nbinom(5, 5 / 205)),
    ],
)
def test_pointwise_likelihoods_and_predictive_intervals_agree_with_scipy(kind, nuisance, known):
    loss, nuisances = kind(np.array([190.0, 230]), 1e-10), np.full(40_000, float(nuisance))
    density = known.logpmf if loss.counts else known.logpdf
    assert loss.log_densities(np.full((1, 2), 200.0), nuisances[:1, None])[0] == approx(density(loss.y))
    interval = loss.posterior_predictive(np.full((40_000, 1), 200.0), nuisances, np.random.default_rng(1))
    assert np.ravel(interval) == approx(known.interval(0.95), abs=0.1 * known.std())
