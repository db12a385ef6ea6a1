"""Diagnostics of a posterior: convergence, multimodality, the influence of the priors, and leave-one-out.

R-hat and the effective sample size are the rank-normalised ones of Vehtari et al. (2021), and leave-one-out is by
Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017). arviz-stats computes all three.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from arviz_stats.base import array_stats

from compartc.language.priors import Prior
from compartc.numerics import Floats
from compartc.wording import counted, listed

_MAX_R_HAT = 1.01
_LEAST_ESS = 400
_WANTED_ESS = 0.4  # of the draws
_MAX_PARETO_K = 0.7
_LEAST_UPDATE = 0.1  # the Kolmogorov-Smirnov distance between a posterior and its prior
_BINS, _VALLEY, _LIGHTEST_MODE = 40, 0.25, 0.02


def r_hat(chains: Floats) -> Floats:
    """`chains` is (columns, chains, draws). Chains that never moved have none, and get infinity."""
    return np.nan_to_num(array_stats.rhat(chains), nan=np.inf, posinf=np.inf)


def bulk_ess(chains: Floats) -> Floats:
    return np.nan_to_num(array_stats.ess(chains, method="bulk"))


def convergence_progress(chains: Floats) -> float:
    """Roughly what share of the necessary length the chains have; 1 or more when they may stop."""
    if (share := (_MAX_R_HAT - 1) / max(r_hat(chains).max() - 1, 1e-9)) < 1:
        return share
    tails = np.nan_to_num(array_stats.ess(chains, method="tail", prob=(0.05, 0.95)))
    return min(bulk_ess(chains).min(), 2 * tails.min()) / (_WANTED_ESS * chains[0].size)


def convergence_warnings(names: Sequence[str], r_hats: Floats, sizes: Floats) -> Iterator[str]:
    if bad := list(itertools.compress(names, (r_hats > _MAX_R_HAT) | (sizes < _LEAST_ESS))):
        yield (
            f"The chains have not converged for {listed(bad, 5)}, so the intervals may be wrong: R-hat is up to "
            f"{r_hats.max():.3f} (it should be at most {_MAX_R_HAT}), and the effective sample size as low as "
            f"{sizes.min():.0f} (at least {_LEAST_ESS}). Give more informative priors, or estimate fewer values."
        )


def multimodality_warnings(columns: Mapping[str, tuple[Floats, Floats]]) -> Iterator[str]:
    """Looks for a deep valley in each histogram. A column is given unconstrained, where no bound makes a mode, and
    as values.
    """
    for name, (z, x) in columns.items():
        counts, edges = np.histogram(z, _BINS, tuple(np.quantile(z, [0.002, 0.998])))
        heights = np.convolve(counts, [1, 2, 1], "same")
        walls = np.minimum(np.maximum.accumulate(heights), np.maximum.accumulate(heights[::-1])[::-1])
        below = np.cumsum(counts) / len(z)
        depths = np.where(np.minimum(below, 1 - below) > _LIGHTEST_MODE, (heights + 10) / (walls + 10), 1)
        if depths.min() < _VALLEY:
            low = z < edges[depths.argmin() + 1]
            sides = " and ".join(f"{np.median(x[side]):.4g} ({side.mean():.0%} of the draws)" for side in (low, ~low))
            yield (
                f"The posterior is multimodal: {name} has modes near {sides}. A median and one interval summarise "
                "that badly, so look at the pairs plot (--plot-pairs)."
            )
            return


def prior_warnings(columns: Mapping[str, Floats], priors: Mapping[str, Prior]) -> Iterator[str]:
    shares = np.linspace(0.025, 0.975, 39)

    def distance(name: str) -> float:
        below = np.searchsorted(np.sort(columns[name]), priors[name].quantile(shares)) / len(columns[name])
        return np.abs(below - shares).max()

    if names := [name for name in columns if distance(name) < _LEAST_UPDATE]:
        yield f"The posterior of {listed(names)} is nearly the prior: the data hold almost no information on it."


def leave_one_out(log_likelihoods: Floats, places: Sequence[str]) -> tuple[Floats, list[str]]:
    """Each observation's expected log predictive density, and notes. `log_likelihoods` is (draws, observations)."""
    elpd, shapes = log_likelihoods.mean(axis=0), np.zeros(len(places))
    # Where the draws hardly differ there is no tail to fit, and nothing to correct.
    tops = np.quantile(log_likelihoods, [0, 0.01], axis=0)
    if (varied := tops[1] - tops[0] > 1e-9).any():
        elpd[varied], shapes[varied], _ = array_stats.loo(log_likelihoods.T[varied, None])
    if not (count := int(np.sum(shapes > _MAX_PARETO_K))):
        return elpd, []
    return elpd, [
        f"Leave-one-out is unreliable for {counted(count, 'influential observation')} with Pareto k above "
        f"{_MAX_PARETO_K}, the worst at {places[int(np.nanargmax(shapes))]} ({np.nanmax(shapes):.2f}). The elpd may "
        "be too high."
    ]
