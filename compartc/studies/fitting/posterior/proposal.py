"""A mixture of multivariate Student's t distributions, fitted to the draws so far, from which the sampler proposes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartc.numerics import Floats

_LEAST_WEIGHT = 0.01  # a light mode must still be visited
_DEFENSIVE_WEIGHT = 0.03
_MOST_DEFENDED = 8  # dimensions; in more, a draw from the prior finds nothing
_EM_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Component:
    weight: float
    mean: Floats
    covariance: np.ndarray


class Mixture:
    """A defensive mixture (Hesterberg 1995): one more component, like the prior, finds what the others miss."""

    def __init__(self, components: Sequence[Component]) -> None:
        self.components, size = components, len(components[0].mean)
        self._dof = 4.0 + size  # with fewer, the radius would vary too much in many dimensions
        weights = np.maximum([each.weight / sum(c.weight for c in components) for each in components], _LEAST_WEIGHT)
        defensive = _DEFENSIVE_WEIGHT if size <= _MOST_DEFENDED else 1e-12
        self._weights = np.append(weights / weights.sum() * (1 - defensive), defensive)
        self._means = np.array([*(each.mean for each in components), np.zeros(size)])
        self._roots = np.array([*(_cholesky(each.covariance) for each in components), np.eye(size)])
        self._inverses = np.linalg.inv(self._roots)
        self._constants = np.log(self._weights) - np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)

    def log_density(self, points: Floats) -> Floats:
        """Up to a constant."""
        return np.logaddexp.reduce(self._terms(points)[0], axis=0)

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        chosen = random.choice(len(self._weights), count, p=self._weights)
        return self._means[chosen] + self._noise(chosen, self._dof / random.chisquare(self._dof, count), random)

    def move(self, points: Floats, lengths: Floats, random: np.random.Generator) -> Floats:
        """A preconditioned Crank-Nicolson step (Cotter et al. 2013) within one of each point's components.

        The component and its scale are drawn given the point, so the move is reversible under the mixture.
        """
        terms, distances = self._terms(points)
        chosen = np.argmax(terms + random.gumbel(size=terms.shape), axis=0)
        own, means = distances[chosen, np.arange(len(points))], self._means[chosen]
        variances = (self._dof + own) / random.chisquare(self._dof + points.shape[1], len(points))
        kept = np.sqrt(1 - lengths**2)[:, None] * (points - means)
        return means + kept + self._noise(chosen, variances * lengths**2, random)

    def refitted(self, points: Floats, effective: float, split: bool) -> "Mixture":
        """By expectation-maximisation. The fewer the `effective` points, the more each component stays as it was."""
        mixture = Mixture([half for each in self.components for half in _split(each)]) if split else self
        inertia = 2 + points.shape[1] ** 2 / 4
        for _ in range(_EM_ROUNDS if len(mixture.components) > 1 else 1):
            terms = mixture._terms(points)[0][:-1]
            shares = np.exp(terms - np.logaddexp.reduce(terms, axis=0)) * (effective / len(points))
            components = []
            for old, share in zip(mixture.components, shares, strict=True):
                total = share.sum() + inertia
                mean = (share @ points + inertia * old.mean) / total
                scatter = (share[:, None] * (points - mean)).T @ (points - mean)
                covariance = (scatter + inertia * old.covariance) / total
                components.append(Component(share.sum() / effective, mean, covariance))
            mixture = Mixture(components)
        return mixture

    def _terms(self, points: Floats) -> tuple[Floats, Floats]:
        """Each (components, points): the weighted log densities, and the squared Mahalanobis distances."""
        whitened = (points - self._means[:, None]) @ self._inverses.transpose(0, 2, 1)
        distances = np.einsum("kpd,kpd->kp", whitened, whitened)
        exponent = (self._dof + points.shape[1]) / 2
        return self._constants[:, None] - exponent * np.log1p(distances / self._dof), distances

    def _noise(self, chosen: np.ndarray, variances: Floats, random: np.random.Generator) -> Floats:
        noise = random.normal(size=(len(chosen), self._means.shape[1])) * np.sqrt(variances)[:, None]
        for k in np.unique(chosen):
            noise[chosen == k] = noise[chosen == k] @ self._roots[k].T
        return noise


def _split(whole: Component) -> list[Component]:
    """Along the principal axis, with the same mean and covariance together. A light component stays whole."""
    if whole.weight < 5 * _LEAST_WEIGHT:
        return [whole]
    variances, axes = np.linalg.eigh(whole.covariance)
    shift = 0.8 * np.sqrt(variances[-1]) * axes[:, -1]
    covariance = whole.covariance - np.outer(shift, shift)
    return [Component(whole.weight / 2, whole.mean + side * shift, covariance) for side in (-1, 1)]


def _cholesky(covariance: Floats) -> Floats:
    """The Cholesky factor, of a matrix that rounding may have left just short of positive definite."""
    scale = np.sqrt(np.abs(np.diag(covariance)))
    variances, axes = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * np.linalg.cholesky(axes * np.maximum(variances, 1e-13 * len(scale)) @ axes.T)
