"""Profile-likelihood intervals (Venzon and Moolgavkar 1988): fix one quantity, and maximise over the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from compartc.numerics import Bools, Floats
from compartc.studies.fitting.likelihood.information import FisherInformation
from compartc.studies.fitting.local_search import MEDIUM, R0Penalty, refine
from compartc.studies.fitting.problem import Candidate, Problem
from compartc.studies.fitting.result import Interval

_FURTHEST_LOG_R0 = 10.0
_LONGEST_PROFILE_STEP = 2.0
_ENDPOINT_TOLERANCE = 2e-3  # in standard errors


@dataclass(frozen=True)
class Profile:
    interval: Interval
    inside: tuple[Candidate, ...]  # the points of the profile within the interval


def profile_parameter(problem: Problem, best: Candidate, fisher: FisherInformation, k: int) -> Profile:
    transform, parameter = fisher.transform, problem.parameters[k]
    centre = transform.z(best.x)
    ends, inside = [], []
    for sign, bound, limit in zip((-1, 1), (problem.low, problem.high), parameter.limits, strict=True):

        def fit_at(distance: float, start: Floats, sign: int = sign) -> Candidate:
            x = np.where(np.arange(len(start)) == k, transform.x(centre + sign * distance), start)
            return refine(problem, x, MEDIUM, held=k)

        branch = _ProfileBranch(problem, best, fisher, fit_at)
        end = branch.find_endpoint(fisher.critical * fisher.std_devs[k], abs(transform.z(bound)[k] - centre[k]))
        if end is None or (fisher.confounded_with(k) & at_default_bound(problem, end)).any():
            ends.append(limit)
        else:
            ends.append(float(end.x[k]))
        inside += branch.inside()
    return Profile((ends[0], ends[1]), tuple(inside))


def profile_r0(problem: Problem, best: Candidate, fisher: FisherInformation, deviation: float) -> Profile:
    """R0 is constrained by a quadratic penalty. A penalised optimum lies on the profile, whatever R0 it reaches."""
    centre = math.log(problem.r0(best.x[None])[0, 0])
    deviation = min(deviation, 0.2) or 0.2
    ends, inside = [], []
    for sign, limit in ((-1, 0.0), (1, math.inf)):

        def fit_at(distance: float, start: Floats, sign: int = sign) -> Candidate:
            return refine(problem, start, MEDIUM, penalty=R0Penalty(centre + sign * distance, 3 / deviation))

        branch = _ProfileBranch(problem, best, fisher, fit_at)
        endpoint = branch.find_endpoint(fisher.critical * deviation, _FURTHEST_LOG_R0)
        end = endpoint or branch.fits[max(branch.fits)]
        r0 = float(problem.r0(end.x[None])[0, 0])
        ours = at_default_bound(problem, end).any()
        moved = abs(np.log(r0) - centre) > _FURTHEST_LOG_R0 - 1 or (ours and abs(np.log(r0) - centre) > 1)
        ends.append(limit if endpoint is None and moved else r0)
        inside += branch.inside()
    return Profile((ends[0], ends[1]), tuple(inside))


def at_default_bound(problem: Problem, fit: Candidate) -> Bools:
    """The parameters on a default search bound, which says nothing about the data."""
    return np.array([each.widened(x) != each for each, x in zip(problem.parameters, fit.x, strict=True)])


class _ProfileBranch:
    """One side of a profile. The root of the likelihood-ratio statistic is nearly linear in the distance."""

    def __init__(
        self, problem: Problem, best: Candidate, fisher: FisherInformation, fit_at: Callable[[float, Floats], Candidate]
    ) -> None:
        self.best, self.transform, self.fit_at = best, fisher.transform, fit_at
        self.threshold = math.sqrt(problem.loss.lr_threshold(len(best.x)))
        self.fits = {0.0: best}

    def find_endpoint(self, expected: float, furthest: float) -> Candidate | None:
        """The fit at the end of the interval, or None if the interval reaches beyond `furthest`."""
        near, far = 0.0, min(max(expected, 1e-9), 0.5, furthest)
        while (excess := self.excess(far)) < 0:
            if far >= furthest:
                return None
            growth = min(1.1 * self.threshold / max(excess + self.threshold, 1e-9), 2.5)
            near, far = far, min(far * growth, far + _LONGEST_PROFILE_STEP, furthest)
        distance = optimize.brentq(self.excess, near, far, xtol=2e-3 * far, disp=False)
        self.excess(distance)
        return self.fits[distance]

    def inside(self) -> list[Candidate]:
        return [fit for distance, fit in self.fits.items() if self.excess(distance) <= 0]

    def excess(self, distance: float) -> float:
        if distance not in self.fits:
            tried = []
            for start in self._starts(distance):
                tried.append(self.fit_at(distance, start))
                if self._root(tried[-1]) < 1.5 * self.threshold:
                    break
            self.fits[distance] = min(tried, key=lambda fit: fit.neg2_log_likelihood)
        excess = self._root(self.fits[distance]) - self.threshold
        return excess if abs(excess) > _ENDPOINT_TOLERANCE else 0.0

    def _root(self, fit: Candidate) -> float:
        return min(math.sqrt(max(fit.neg2_log_likelihood - self.best.neg2_log_likelihood, 0)), 5 * self.threshold)

    def _starts(self, distance: float) -> list[Floats]:
        """Starting points: the linear extrapolation of the last two fits, and then the last fit itself."""
        before = sorted(each for each in self.fits if each < distance)[-2:]
        last = self.fits[before[-1]].x
        if len(before) < 2:
            return [last]
        a, b = self.transform.z(self.fits[before[0]].x), self.transform.z(last)
        return [self.transform.x(b + (b - a) * min((distance - before[1]) / (before[1] - before[0]), 10)), last]
