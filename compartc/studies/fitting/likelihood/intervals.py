"""Confidence intervals: Wald where the quadratic approximation holds, and otherwise by profile likelihood."""

import math
from dataclasses import dataclass

import numpy as np

from compartc.studies import progress
from compartc.studies.fitting.global_search import polish
from compartc.studies.fitting.likelihood.information import (
    FisherInformation,
    fisher_information,
    log_r0_deviation,
    wald_intervals,
)
from compartc.studies.fitting.likelihood.profiles import at_default_bound, profile_parameter, profile_r0
from compartc.studies.fitting.problem import Candidate, Problem
from compartc.studies.fitting.result import Interval

_MAX_UNASKED_PROFILES = 8
LEAST_IMPROVEMENT = 0.01  # in -2 log-likelihood
_MAX_RESTARTS = 3
_WIDEST_WALD_R0 = 0.25  # in log R0; over a longer reach, the delta method's straight line does not hold
_STILL_GROWING = 0.3  # in log R0, for a factor of 2 in the parameters


@dataclass(frozen=True, eq=False)
class Uncertainty:
    best: Candidate
    fisher: FisherInformation
    intervals: list[Interval]
    profiled: list[int]
    r0: float
    r0_interval: Interval
    other_modes: list[Candidate]  # local optima in the 95% likelihood region, but outside the intervals round the best
    in_region: list[Candidate]  # every point visited in that region


def quantify_uncertainty(problem: Problem, optima: list[Candidate], by_profile: bool) -> Uncertainty:
    """A profile may come upon a better fit than the search found, and then the work starts again from there."""
    uncertainty = _uncertainty_at(problem, optima[0], optima[1:], by_profile)
    for _ in range(_MAX_RESTARTS):
        lowest = min(uncertainty.in_region, key=lambda fit: fit.neg2_log_likelihood)
        if lowest.neg2_log_likelihood > uncertainty.best.neg2_log_likelihood - LEAST_IMPROVEMENT:
            break
        uncertainty = _uncertainty_at(problem, polish(problem, lowest.x), optima, by_profile)
    return uncertainty


def _uncertainty_at(problem: Problem, best: Candidate, others: list[Candidate], by_profile: bool) -> Uncertainty:
    fisher = fisher_information(problem, best)
    intervals, in_region = wald_intervals(problem, best, fisher), [best]
    non_quadratic = np.flatnonzero(fisher.non_quadratic).tolist()
    profiled = list(range(len(best.x))) if by_profile else non_quadratic[:_MAX_UNASKED_PROFILES]
    for k in progress.tracked("profiling", profiled):
        profile = profile_parameter(problem, best, fisher, k)
        intervals[k] = profile.interval
        in_region += profile.inside
    r0, r0_interval, met = _r0(problem, best, fisher, by_profile)
    cutoff = best.neg2_log_likelihood + problem.loss.lr_threshold(len(best.x))
    close = [each for each in others if each.neg2_log_likelihood < cutoff]
    other_modes = [each for each in close if _outside(each, intervals)]
    in_region += [*met, *close]
    if len(in_region) > 1:
        points = np.array([_extended_to_limits(problem, each) for each in in_region])
        intervals = [_covering(interval, points[:, k]) for k, interval in enumerate(intervals)]
        r0_interval = _covering(r0_interval, _r0_values(problem, in_region, r0)) if math.isfinite(r0) else r0_interval
    return Uncertainty(best, fisher, intervals, profiled, r0, r0_interval, other_modes, in_region)


def _r0(
    problem: Problem, best: Candidate, fisher: FisherInformation, by_profile: bool
) -> tuple[float, Interval, tuple[Candidate, ...]]:
    r0 = float(problem.r0(best.x[None])[0, 0])
    if not 0 < r0 < math.inf:
        return r0, ((0.0, math.inf) if r0 == 0 else (r0, r0)), ()
    deviation, non_quadratic = log_r0_deviation(problem, best, fisher)
    reach = fisher.critical * deviation
    if non_quadratic or reach > _WIDEST_WALD_R0 or (by_profile and deviation > 0):
        profile = profile_r0(problem, best, fisher, deviation)
        return r0, profile.interval, profile.inside
    return r0, (r0 * math.exp(-reach), r0 * math.exp(reach)), ()


def _extended_to_limits(problem: Problem, fit: Candidate) -> list[float]:
    """The point, with each value on a default search bound moved to its limit: the data do not bound it."""
    return [
        each.limits[int(each.high - x < x - each.low)] if held else x
        for each, x, held in zip(problem.parameters, fit.x.tolist(), at_default_bound(problem, fit), strict=True)
    ]


def _r0_values(problem: Problem, in_region: list[Candidate], r0: float) -> np.ndarray:
    """R0 at each point: 0 or infinity if it is far from the estimate and still moving at a default search bound."""
    points = np.array([each.x for each in in_region])
    found = problem.r0(points)[:, 0].copy()
    for k in np.flatnonzero(np.abs(np.log(found / r0)) > 1):
        ends = np.abs(_extended_to_limits(problem, in_region[k]))
        further = points[k] * np.where(at_default_bound(problem, in_region[k]), np.where(ends > 0, 2, 0.5), 1)
        if np.log(problem.r0(further[None])[0, 0] / found[k]) * np.sign(found[k] - r0) > _STILL_GROWING:
            found[k] = math.inf if found[k] > r0 else 0.0
    return found


def _outside(fit: Candidate, intervals: list[Interval]) -> bool:
    margins = [0.1 * (high - low) for low, high in intervals]
    return any(not low - m <= x <= high + m for x, (low, high), m in zip(fit.x, intervals, margins, strict=True))


def _covering(interval: Interval, values: np.ndarray) -> Interval:
    return float(np.nanmin([interval[0], *values])), float(np.nanmax([interval[1], *values]))
