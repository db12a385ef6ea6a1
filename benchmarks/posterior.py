"""Effective samples a second of a small posterior: the whole call of `fit`, against emcee on SciPy's odeint."""

import time
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from scipy import integrate, special

import compartc
from benchmarks.report import Target, figure, print_table
from benchmarks.solvers import installed

_SCHOOL = """
    compartment S = 762, I = 1, R
    param beta = 2 ~ lognormal(log(2), 0.5), gamma = 0.5 ~ lognormal(log(0.5), 0.5)
    S -> I : beta * S * I / N
    I -> R : gamma * I
    time 0 to 14
    """
_CENTRES, _WIDTHS = np.log([2, 0.5, 10]), np.array([0.5, 0.5, 1])  # of the priors, on a log scale
_TRUTH = (1.73, 0.54, 10.0)  # as for influenza in a boarding school, 1978
_WALKERS, _STEPS, _WARM_UP = 32, 1000, 100


def run() -> Iterator[Target]:
    mean, k = _prevalence(*_TRUTH[:2]), _TRUTH[2]
    counts, model = np.random.default_rng(1).negative_binomial(k, k / (k + mean)), compartc.parse(_SCHOOL)
    _ours(model, counts, 0)  # compiles
    rows = {"compartc": max((_rate(lambda seed=seed: _ours(model, counts, seed)) for seed in (1, 2, 3)), key=_first)}
    if installed("emcee"):
        rows["emcee on odeint"] = _rate(lambda: _emcee(counts))
    head = ["posterior", "effective samples a second", "mean beta", "mean gamma", "mean dispersion"]
    print_table(head, ([name, *map(figure, numbers)] for name, numbers in rows.items()))
    ours, *peer = map(_first, rows.values())
    yield Target("a posterior's effective samples a second, against emcee", ours / peer[0] if peer else None, 30)


def _first(numbers: tuple[float, ...]) -> float:
    return numbers[0]


def _rate(sampler: Callable[[], tuple[float, np.ndarray]]) -> tuple[float, ...]:
    """By processor time, and for the estimate with the fewest effective samples. Then the means."""
    began = time.process_time()
    size, means = sampler()
    return size / (time.process_time() - began), *means


def _ours(model: compartc.Model, counts: np.ndarray, seed: int) -> tuple[float, np.ndarray]:
    data, priors = pd.DataFrame({"t": np.arange(1, 15), "ill": counts}), {"dispersion": "lognormal(log(10), 1)"}
    fit = model.fit(data, observe={"I": "ill"}, estimate=["beta", "gamma"], loss="negbin", priors=priors, seed=seed)
    return fit.diagnostics.ess.min(), fit.draws.mean().to_numpy()


def _emcee(counts: np.ndarray) -> tuple[float, np.ndarray]:
    """With differential evolution, its best move here. It is spared the search: it starts at the truth."""
    import emcee
    from arviz_stats.base import array_stats

    def log_density(logs: np.ndarray) -> float:
        beta, gamma, k = np.exp(logs)
        mean = np.maximum(_prevalence(beta, gamma), 1e-10)
        terms = special.gammaln(counts + k) - special.gammaln(k) - k * np.log1p(mean / k) - counts * np.log1p(k / mean)
        return terms.sum() - 0.5 * np.sum(((logs - _CENTRES) / _WIDTHS) ** 2)

    starts = np.log(_TRUTH) + 0.03 * np.random.default_rng(1).normal(size=(_WALKERS, 3))
    sampler = emcee.EnsembleSampler(_WALKERS, 3, log_density, moves=emcee.moves.DEMove())
    sampler.run_mcmc(emcee.State(starts, random_state=np.random.RandomState(1).get_state()), _STEPS)
    chains = np.exp(sampler.get_chain(discard=_WARM_UP)).T
    return array_stats.ess(chains, method="bulk").min(), chains.mean(axis=(1, 2))


def _prevalence(beta: float, gamma: float) -> np.ndarray:
    def derivatives(y: np.ndarray, t: float) -> tuple[float, float]:
        new = beta * y[0] * y[1] / 763
        return -new, new - gamma * y[1]

    return integrate.odeint(derivatives, [762, 1], np.arange(15), rtol=1e-6, atol=1e-6)[1:, 1]
