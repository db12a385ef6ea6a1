"""Diagnostics of a posterior: convergence, multimodality, the influence of the priors, and leave-one-out.

R-hat and the effective sample size are the rank-normalised ones of Vehtari et al. (2021), and leave-one-out is by
Pareto-smoothed importance sampling (Vehtari, Gelman and Gabry 2017). arviz-stats computes all three.
"""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from arviz_stats.base import array_stats
from scipy import special

from compartc.language.priors import Prior
from compartc.numerics import Floats
from compartc.studies.fitting.study import quantiles_of
from compartc.wording import counted, listed

_MAX_R_HAT = 1.01
_LEAST_ESS = 400
_WANTED_ESS = 0.4  # of the draws
_MAX_PARETO_K = 0.7
_LEAST_UPDATE = 0.1  # the Kolmogorov-Smirnov distance between a posterior and its prior
_AT_BOUND = 0.1  # an interval's gap to a bound, over its reach to the median; a normal has then lost 7% beyond it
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
    if names := [name for name, x in columns.items() if _is_like_prior(x, priors[name])]:
        yield f"The posterior of {listed(names)} is nearly the prior: the data hold almost no information on it."


def truncation_notes(name: str, x: Floats, prior: Prior) -> Iterator[str]:
    """Where a bound, and not the data, ends a posterior. 0 is a natural bound, as is the 1 of a beta prior."""
    low, high = prior.support
    scaled = np.log if low > 0 else np.asarray
    first, median, last = scaled(quantiles_of(x))
    for side, bound, end in (("lower", low, first), ("upper", high, last)):
        natural = bound == 0 or (prior.family, bound) == ("beta", 1)
        if not natural and abs(scaled(bound) - end) < _AT_BOUND * abs(end - median) and not _is_like_prior(x, prior):
            yield (
                f"The posterior of {name} is truncated at the {side} bound of its range or prior, {bound:g}. If it "
                "could lie beyond, the intervals are too narrow: give a wider one."
            )


def _is_like_prior(x: Floats, prior: Prior) -> bool:
    levels = np.linspace(0.025, 0.975, 39)
    return np.abs(np.searchsorted(np.sort(x), prior.quantile(levels)) / len(x) - levels).max() < _LEAST_UPDATE


def subsample_ess(ess: Floats, total: int, count: int) -> Floats:
    """Of `count` draws taken at random from `total`: the variance of that choice adds to the chains' own."""
    return np.minimum(ess / (1 + ess * (1 / count - 1 / total)), count)


def leave_one_out(log_likelihoods: Floats, places: Sequence[str]) -> tuple[Floats, list[str]]:
    """Each observation's expected log predictive density, and notes. `log_likelihoods` is (draws, observations)."""
    # Where the largest weights are equal there is no tail to smooth, and plain importance sampling is stable.
    elpd, shapes = np.log(len(log_likelihoods)) - special.logsumexp(-log_likelihoods, axis=0), np.zeros(len(places))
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
