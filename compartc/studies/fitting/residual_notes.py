"""Notes on the residuals of any fit: impossible counts, overdispersion, autocorrelation and cumulative data."""

import math
import re
from collections.abc import Iterator

import numpy as np
from scipy import special

from compartc.studies.fitting.data.windows import why_it_can_fall
from compartc.studies.fitting.losses import DISPERSION_RANGE
from compartc.studies.fitting.problem import Candidate, Problem
from compartc.wording import counted, listed, quoted

_ZERO_MEAN = 1e-6  # as the mean of a count that is not 0
_MAX_AUTOCORRELATION, _MIN_FOR_AUTOCORRELATION = 0.5, 12
_MAX_RESIDUAL_RATIO = 5
_LEAST_RISING, _AUTOCORRELATION_OF_TOTALS = 5, 0.2
_NAMES_A_TOTAL = re.compile("[ck]umul|cum(?![a-z])|total", re.IGNORECASE)


def residual_notes(problem: Problem, best: Candidate) -> list[str]:
    correlated = list(_residual_autocorrelation(problem, best))
    return [*_impossible_counts(problem, best), *correlated, *_dispersion(problem, best, bool(correlated))]


def cumulative_notes(problem: Problem, best: Candidate) -> Iterator[str]:
    """Data that never fall may be cumulative totals, or the growth phase of an outbreak.

    Totals share their errors, so their residuals are autocorrelated. In a series too short to show that, the sign is
    that it levels off.
    """
    parts = problem.split(problem.loss.residuals(best.mean, best.nuisance))
    for each, residuals in zip(problem.observed, parts, strict=True):
        slopes = np.diff(each.values) / np.diff(each.times)
        if len(each.values) < _LEAST_RISING or (slopes < 0).any() or not slopes.any():
            continue
        correlated = _noisy(problem, best) and _autocorrelation(residuals) > _AUTOCORRELATION_OF_TOTALS
        noise = 2 * math.sqrt(each.values[-1]) / (each.times[-1] - each.times[-2]) if problem.loss.counts else 0.0
        levels_off = len(residuals) < _MIN_FOR_AUTOCORRELATION and slopes[-1] + noise < 0.75 * slopes.max()
        suspect = correlated or levels_off or _NAMES_A_TOTAL.search(each.column)
        if suspect and (why := why_it_can_fall(problem.values.model, each.series)):
            yield (
                f"The values of {quoted(each.column)} never fall, but {each.expression} {why}. If they are "
                "cumulative totals, use --cumulative (in Python, cumulative=True) and observe incidence(...)."
            )


def _impossible_counts(problem: Problem, best: Candidate) -> Iterator[str]:
    for each, mean in zip(problem.observed, problem.split(best.mean), strict=True):
        if problem.loss.counts and len(found := np.flatnonzero((mean < _ZERO_MEAN) & (each.values >= 1))):
            yield (
                f"{each.expression} is 0 or less for {counted(len(found), 'count')} above 0, the first at "
                f"{each.places[found[0]]}. The model cannot explain these, and they distort the fit and its AIC."
            )


def _dispersion(problem: Problem, best: Candidate, correlated: bool) -> Iterator[str]:
    loss = problem.loss
    dof = len(loss.y) - len(best.x)
    if loss.name == "poisson" and dof > 0:
        pearson = float(np.sum((loss.y - best.mean) ** 2 / np.maximum(best.mean, 0.5)))
        if pearson > 1.3 * dof and special.chdtrc(dof, pearson) < 0.005:
            cause = "The misfit may explain that. If not, the counts" if correlated else "The counts"
            yield (
                f"The residual variance is {pearson / dof:.3g} times the Poisson variance, so the intervals are about "
                f"{math.sqrt(pearson / dof):.2g} times too narrow. {cause} are overdispersed: use the loss negbin."
            )
    if loss.name == "negbin" and best.nuisance > min(1e3 * best.mean.max(), DISPERSION_RANGE[1] / 2):
        yield "The counts are not overdispersed: the dispersion k has no upper limit, and the loss poisson will do."
    if loss.name == "sse":
        sizes = [float(np.sqrt(np.mean(part**2))) for part in problem.split(loss.y - best.mean)]
        if max(sizes) > _MAX_RESIDUAL_RATIO * min(sizes) and _noisy(problem, best):
            large, small = (quoted(problem.observed[sizes.index(size)].column) for size in (max(sizes), min(sizes)))
            yield (
                f"The residuals of {large} are far larger than those of {small}, but sse assumes one variance for "
                "all, so the first dominates the fit. For counts, use poisson or negbin."
            )


def _noisy(problem: Problem, best: Candidate) -> bool:
    """Not so for data that are a run of the model itself, whose residuals are the solver's error."""
    return bool(np.abs(problem.loss.y - best.mean).max() > 1e-4 * np.abs(problem.loss.y).max())


def _residual_autocorrelation(problem: Problem, best: Candidate) -> Iterator[str]:
    parts = problem.split(problem.loss.residuals(best.mean, best.nuisance))
    correlated = {}
    for each, part in zip(problem.observed, parts, strict=True):
        if len(part) >= _MIN_FOR_AUTOCORRELATION and part.any() and _noisy(problem, best):
            correlation = _autocorrelation(part)
            if not problem.loss.counts:  # the noise of a large wave would hide that a small one is missed altogether
                correlation = max(correlation, _autocorrelation(np.sign(part) * (each.values != 0)))
            if correlation > max(_MAX_AUTOCORRELATION, 2.6 / math.sqrt(len(part))):
                correlated[quoted(each.column)] = correlation
    if correlated:
        yield (
            f"The residuals of {listed(list(correlated))} are autocorrelated ({max(correlated.values()):.2f} at lag "
            "1): the model misses a pattern, or the errors are not independent, so the intervals are too narrow."
        )


def _autocorrelation(series: np.ndarray) -> float:
    return float(series[1:] @ series[:-1] / (series @ series or 1.0))
