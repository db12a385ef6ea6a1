"""The observation models, or likelihoods: Gaussian (sse), Poisson and negative binomial.

Each gives deviance residuals (McCullagh and Nelder 1989), whose squares sum to -2 log-likelihood up to a constant, so
least squares serves them all. The `nuisance` parameter is the variance for sse, k for negbin, and unused for poisson.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import optimize, special, stats

from compartc.errors import ArgumentError
from compartc.language.priors import Prior
from compartc.numerics import Floats, Ints
from compartc.studies.fitting.result import Band
from compartc.wording import quoted, suggestion

LEAST_MEAN = 1e-10  # added to the mean of a count, so that a mean of 0 does not make the likelihood 0
DISPERSION_RANGE = (1e-3, 1e7)

_TAIL = 0.025
_LEAST_REPLICATES = 2000


@dataclass(frozen=True, eq=False)
class Loss(ABC):
    y: Floats
    solver_error: float  # the solver's relative error

    name: ClassVar[str]
    counts: ClassVar[bool] = True
    has_nuisance: ClassVar[bool] = True

    @abstractmethod
    def residuals(self, mean: Floats, nuisance: float) -> Floats: ...

    @abstractmethod
    def variance(self, mean: Floats, nuisance: float) -> Floats: ...

    @abstractmethod
    def estimate_nuisance(self, mean: Floats) -> float: ...

    @abstractmethod
    def log_likelihood(self, mean: Floats, nuisance: float) -> float:
        """For sse, this holds only at the variance that `estimate_nuisance` gives."""

    @abstractmethod
    def prediction_interval(self, mean: Floats, band: Band, nuisance: float, critical: float) -> Band:
        """The prediction interval of a new observation, given the confidence band of the mean."""

    @abstractmethod
    def log_densities(self, means: Floats, nuisances: Floats) -> Floats:
        """Of each observation, for each row of means and of `nuisances`, (rows, 1)."""

    @abstractmethod
    def _replicates(self, means: Floats, nuisances: Floats, uniforms: Floats, random: np.random.Generator) -> Floats:
        """A new observation for each mean. `uniforms`, one a row, give its normal or gamma noise by inversion."""

    def posterior_predictive(self, means: Floats, nuisances: Floats, random: np.random.Generator) -> Band:
        """The 95% interval, given each draw's curves. Common random numbers keep its limits smooth in time."""
        repeats = math.ceil(_LEAST_REPLICATES / len(means))
        means, shape = np.repeat(means, repeats, axis=0), (-1,) + (1,) * (means.ndim - 1)
        uniforms = (random.permutation(len(means)) + 0.5) / len(means)
        new = self._replicates(means, np.repeat(nuisances, repeats).reshape(shape), uniforms.reshape(shape), random)
        low, high = np.quantile(new, [_TAIL, 1 - _TAIL], axis=0, method="inverted_cdf")
        return low, high

    def nuisance_of(self, noise: Floats) -> Floats:
        """From what a posterior samples and reports: a standard deviation in place of the variance."""
        return noise

    def noise_prior(self) -> Prior:
        return Prior("lognormal", (math.log(10), 2.0))

    def residual_derivatives(self, mean: Floats, nuisance: float) -> Floats:
        """The derivative of each residual by its mean."""
        return -1 / np.sqrt(self.variance(mean, nuisance))

    def critical(self, p: int) -> float:
        """The critical value: the half-width of a 95% interval, in maximum-likelihood standard errors.

        An estimated variance is uncertain and biased low, which Student's t and the factor n/(n - p) correct.
        """
        if not self.has_nuisance:
            return float(special.ndtri(1 - _TAIL))
        n = len(self.y)
        return float(special.stdtrit(n - p, 1 - _TAIL)) * math.sqrt(n / (n - p))

    def lr_threshold(self, p: int) -> float:
        """The likelihood-ratio statistic at the end of a profile interval; exact for a linear model under sse."""
        square, n = self.critical(p) ** 2, len(self.y)
        return n * math.log1p(square / n) if self.has_nuisance else square


class Gaussian(Loss):
    name, counts = "sse", False

    def residuals(self, mean: Floats, nuisance: float) -> Floats:
        return (self.y - mean) / math.sqrt(nuisance)

    def variance(self, mean: Floats, nuisance: float) -> Floats:
        return np.full_like(mean, nuisance)

    def estimate_nuisance(self, mean: Floats) -> float:
        """Never below the solver's own error, so that data without noise has a likelihood too."""
        least = (100 * min(self.solver_error, 1e-8)) ** 2 * float(np.mean(self.y**2))
        return float(np.mean((self.y - mean) ** 2)) + (least or 1e-30)

    def log_likelihood(self, mean: Floats, nuisance: float) -> float:
        return -len(self.y) / 2 * (math.log(2 * math.pi * nuisance) + 1)

    def log_densities(self, means: Floats, nuisances: Floats) -> Floats:
        return -0.5 * ((self.y - means) ** 2 / nuisances + np.log(2 * math.pi * nuisances))

    def _replicates(self, means: Floats, nuisances: Floats, uniforms: Floats, random: np.random.Generator) -> Floats:
        return means + np.sqrt(nuisances) * special.ndtri(uniforms)

    def nuisance_of(self, noise: Floats) -> Floats:
        return noise**2

    def noise_prior(self) -> Prior:
        size = float(np.sqrt(np.mean(self.y**2))) or 1.0
        return Prior("loguniform", (1e-6 * size, 100 * size))

    def prediction_interval(self, mean: Floats, band: Band, nuisance: float, critical: float) -> Band:
        scatter = critical * math.sqrt(nuisance)
        return mean - np.hypot(mean - band[0], scatter), mean + np.hypot(band[1] - mean, scatter)


class _Counts(Loss):
    @abstractmethod
    def _deviance(self, mean: Floats, nuisance: float) -> Floats: ...

    @abstractmethod
    def _quantile(self, probability: float, mean: Floats, nuisance: float) -> Floats: ...

    def residuals(self, mean: Floats, nuisance: float) -> Floats:
        mean = _positive(mean)
        pearson = (self.y - mean) / np.sqrt(self.variance(mean, nuisance))
        deviance = np.sign(pearson) * np.sqrt(np.maximum(self._deviance(mean, nuisance), 0))
        return np.where(np.abs(self.y - mean) < 1e-6 * mean, pearson, deviance)  # there the deviance is all rounding

    def residual_derivatives(self, mean: Floats, nuisance: float) -> Floats:
        gap, variance = self.y - _positive(mean), self.variance(mean, nuisance)
        residuals = self.residuals(mean, nuisance)
        ratio = np.divide(gap, residuals, out=np.sqrt(variance), where=residuals != 0)
        return np.where(mean > 0, -ratio / variance, 0.0)

    def prediction_interval(self, mean: Floats, band: Band, nuisance: float, critical: float) -> Band:
        """The two uncertainties add in squares on a log scale, as both act on a count like factors."""
        mean = _positive(mean)
        centre = np.log1p(mean)
        below, above = (
            np.hypot(np.log1p(_positive(side)) - centre, np.log1p(self._quantile(probability, mean, nuisance)) - centre)
            for side, probability in zip(band, (_TAIL, 1 - _TAIL), strict=True)
        )
        return np.maximum(np.expm1(centre - below), 0).round(), np.expm1(centre + above).round()


class Poisson(_Counts):
    name, has_nuisance = "poisson", False

    def variance(self, mean: Floats, nuisance: float) -> Floats:
        return _positive(mean)

    def estimate_nuisance(self, mean: Floats) -> float:
        return 1.0

    def log_likelihood(self, mean: Floats, nuisance: float) -> float:
        return float(np.sum(self.log_densities(mean, np.ones(1))))

    def log_densities(self, means: Floats, nuisances: Floats) -> Floats:
        means = _positive(means)
        return self.y * np.log(means) - means - special.gammaln(self.y + 1)

    def _replicates(self, means: Floats, nuisances: Floats, uniforms: Floats, random: np.random.Generator) -> Floats:
        return _poisson(_positive(means), random)

    def _deviance(self, mean: Floats, nuisance: float) -> Floats:
        return 2 * (_times_log_ratio(self.y, mean) - (self.y - mean))

    def _quantile(self, probability: float, mean: Floats, nuisance: float) -> Floats:
        normal = mean + special.ndtri(probability) * np.sqrt(mean)
        return np.where(mean > 1e6, normal, stats.poisson.ppf(probability, np.minimum(mean, 1e6)))


class NegativeBinomial(_Counts):
    name = "negbin"

    def variance(self, mean: Floats, nuisance: float) -> Floats:
        mean = _positive(mean)
        return mean + mean**2 / nuisance

    def estimate_nuisance(self, mean: Floats) -> float:
        found = optimize.minimize_scalar(
            lambda log: -self.log_likelihood(mean, math.exp(log)),
            bounds=np.log(DISPERSION_RANGE),
            options={"xatol": 1e-6},
        )
        return math.exp(found.x)

    def log_likelihood(self, mean: Floats, nuisance: float) -> float:
        y, k, mean = self.y, nuisance, _positive(mean)
        log_binomial = -special.betaln(k, y + 1) - np.log(y + k)
        return float(np.sum(log_binomial - k * np.log1p(mean / k) - y * np.log1p(k / mean)))

    def log_densities(self, means: Floats, nuisances: Floats) -> Floats:
        """Several times faster than `log_likelihood`, whose last digits an optimiser needs and a sampler does not."""
        (counts, which), k, means = self._distinct, np.minimum(nuisances, 1e9), _positive(means)
        binomials = special.gammaln(counts + k) - special.gammaln(k) - special.gammaln(counts + 1)
        ratios = means / k
        return binomials[:, which] + self.y * np.log(ratios) - (self.y + k) * np.log1p(ratios)

    @cached_property
    def _distinct(self) -> tuple[Floats, Ints]:
        return np.unique(self.y, return_inverse=True)

    def _replicates(self, means: Floats, nuisances: Floats, uniforms: Floats, random: np.random.Generator) -> Floats:
        return _poisson(_positive(means) * special.gammaincinv(nuisances, uniforms) / nuisances, random)

    def _deviance(self, mean: Floats, nuisance: float) -> Floats:
        y, k = self.y, nuisance
        return 2 * (_times_log_ratio(y, mean) - (y + k) * np.log1p((y - mean) / (mean + k)))

    def _quantile(self, probability: float, mean: Floats, nuisance: float) -> Floats:
        modest = np.clip(mean, 1e-6, 1e9)
        return stats.nbinom.ppf(probability, nuisance, nuisance / (nuisance + modest)) * np.maximum(mean / modest, 1)


def loss_named(name: object) -> type[Loss]:
    losses: dict[str, type[Loss]] = {"sse": Gaussian, "poisson": Poisson, "negbin": NegativeBinomial}
    if not isinstance(name, str) or name.lower() not in losses:
        hint = suggestion(str(name), losses)
        raise ArgumentError(f"there is no loss {quoted(name)}{hint}. The losses are {', '.join(losses)}.")
    return losses[name.lower()]


def _positive(mean: Floats) -> Floats:
    return np.maximum(mean, 0) + LEAST_MEAN


def _poisson(means: Floats, random: np.random.Generator) -> Floats:
    """A mean that is huge or NaN stands for its own count."""
    modest = means < 1e15
    return np.where(modest, random.poisson(np.where(modest, means, 0)), means)


def _times_log_ratio(y: Floats, mean: Floats) -> Floats:
    """y·log(y/mean), with its digits kept where the two are close."""
    return np.where(np.abs(y - mean) < mean / 2, special.xlog1py(y, (y - mean) / mean), special.xlogy(y, y / mean))
