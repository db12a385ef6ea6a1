"""The log posterior density, for a batch of points at a time, in unconstrained coordinates."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy import special

from compartc.language.priors import Prior
from compartc.numerics import Floats
from compartc.studies.fitting.problem import Problem
from compartc.studies.fitting.study import Study

Residuals = Callable[[Floats], Floats]  # of each row of predictions

_NUMBERS_AT_ONCE = 200_000  # predictions; they then stay in the processor's cache
_ONE_SIGMA = (0.1587, 0.5, 0.8413)


class SupportTransform:
    """Maps a prior's support onto the line, by a logit or a logarithm, scaled so that the prior is roughly N(0, 1)."""

    def __init__(self, prior: Prior) -> None:
        self.prior, (low, high) = prior, prior.support
        self._logged = low > 0 and high < math.inf  # a ridge such as a product is then straight
        self._low, self._high = (math.log(low), math.log(high)) if self._logged else (low, high)
        below, self._centre, above = np.clip(self._unscaled(prior.quantile(_ONE_SIGMA)), *self._reach())
        self._scale = max((above - below) / 2, 1e-12 * abs(self._centre)) or 1.0

    def z(self, x: Floats) -> Floats:
        return (self._unscaled(x) - self._centre) / self._scale

    def x(self, z: Floats) -> tuple[Floats, Floats]:
        """The values, and the log prior density of z up to a constant."""
        y, width = self._centre + self._scale * z, self._high - self._low
        if width < math.inf:
            x, log_jacobian = self._low + width * special.expit(y), -np.abs(y) - 2 * np.log1p(np.exp(-np.abs(y)))
        else:
            x, log_jacobian = (self._low + np.exp(y), y) if self._low > -math.inf else (y, 0 * y)
        if self._logged:
            x, log_jacobian = np.exp(x), log_jacobian + x
        return x, self.prior.log_kernel(x) + log_jacobian

    def _unscaled(self, x: Floats) -> Floats:
        x, width = np.log(x) if self._logged else x, self._high - self._low
        if width < math.inf:
            return special.logit(np.clip((x - self._low) / width, 0, 1))
        return np.log(np.maximum(x - self._low, 0)) if self._low > -math.inf else x

    def _reach(self) -> tuple[float, float]:
        """A prior such as gamma(0.001, 0.001) has quantiles that round to an end of its support."""
        return (-30, 30 if self._high < math.inf else 700) if self._low > -math.inf else (-math.inf, math.inf)


class LogPosterior:
    """A point holds the estimates, the steps of each walk, the size of each walk, and the noise if the loss has any.

    The first two parts are the problem's parameters, `inputs` in number. A walk's size is the standard deviation of
    its steps. `priors` has all but the steps, in this order.
    """

    def __init__(self, study: Study, problem: Problem, priors: Mapping[str, Prior]) -> None:
        self.study, self.problem, self.priors = study, problem, priors
        self.estimates, self.inputs = len(study.estimated), len(problem.parameters)
        self.size = self.inputs + len(priors) - self.estimates
        places = [*range(self.estimates), *range(self.inputs, self.size)]
        self.coordinates = dict(zip(places, map(SupportTransform, priors.values()), strict=True))
        ends = self.estimates + np.cumsum([0, *(walk.steps for walk in study.walks)])
        self.walks = {self.inputs + k: slice(ends[k], ends[k + 1]) for k in range(len(study.walks))}  # size: steps

    def __call__(self, z: Floats) -> Floats:
        x, total = self.values(z)
        usable = np.flatnonzero(np.isfinite(total))
        size = max(_NUMBERS_AT_ONCE // len(self.problem.loss.y), 32)
        for first in range(0, len(usable), size):
            rows = usable[first : first + size]
            total[rows] += self.log_likelihoods(x[rows]).sum(axis=1)
        return np.where(np.isfinite(total), total, -np.inf)

    def values(self, z: Floats) -> tuple[Floats, Floats]:
        """The points as values, and their log prior density."""
        x, total = z.copy(), np.zeros(len(z))
        for k, coordinate in self.coordinates.items():
            x[:, k], log_prior = coordinate.x(z[:, k])
            total += log_prior
        for size, steps in self.walks.items():
            total -= np.sum(0.5 * (x[:, steps] / x[:, size, None]) ** 2 + np.log(x[:, size, None]), axis=1)
        return x, total

    def means(self, x: Floats) -> Floats:
        return self.problem.predict(x[:, : self.inputs])

    def nuisances(self, x: Floats) -> Floats:
        loss = self.problem.loss
        return loss.nuisance_of(x[:, -1]) if loss.has_nuisance else np.ones(len(x))

    def log_likelihoods(self, x: Floats) -> Floats:
        """(points, observations)."""
        return self.problem.loss.log_densities(self.means(x), self.nuisances(x)[:, None])

    def linearised(self, z: Floats, residuals: Residuals) -> tuple[Floats, Floats]:
        """These residuals and then the priors', with their Jacobian by the problem's parameters, from one batch."""
        length = max(1e-6, 0.1 * self.problem.loss.solver_error**0.5)
        points = z + length * np.eye(self.inputs + 1, self.size, -1)
        rows = np.hstack([residuals(self.means(self.values(points)[0])), points[:, : self.inputs] / self.prior_sds(z)])
        return rows[0], np.nan_to_num((rows[1:] - rows[0]).T / length, posinf=0, neginf=0)

    def prior_sds(self, z: Floats) -> Floats:
        """The prior's standard deviation of each of the problem's parameters, given the sizes of the walks."""
        sds = np.ones(self.inputs)
        for size, steps in self.walks.items():
            sds[steps] = self.coordinates[size].x(z[size])[0]
        return sds

    def columns(self, x: Floats) -> dict[str, Floats]:
        """As the user sees them: a walk by its values at the knots."""
        named = {name: x[:, k].copy() for name, k in zip(self.priors, self.coordinates, strict=True)}
        columns = {name: named[name] for name in self.study.estimated}
        for walk, steps in zip(self.study.walks, self.walks.values(), strict=True):
            columns |= walk.knots_of(named, x[:, steps].T)
        return columns | named
