"""Exact changes of coordinates that bring a posterior nearer to a normal distribution, for the sampler."""

import numpy as np
from scipy import linalg

from compartc.numerics import Floats
from compartc.studies.fitting.posterior.density import LogPosterior

_BLOCK_ENDS = (0.35, 0.65, 0.87)  # as fractions of the directions
_LONGEST_SHIFT = 1.0  # in standard deviations of the prior; a longer one leads to runs that are absurd, and slow


class PartialNonCentring:
    """Removes the funnel between a random walk's steps and their standard deviation, its size.

    Given the size, the Laplace approximation of the rest is known in closed form, and it is mapped onto the one at the
    mode. So the walk is centred where the data decide and non-centred where the prior does (Papaspiliopoulos, Roberts
    and Sköld 2007). The map is exact, whatever the approximation is worth.
    """

    def __init__(self, density: LogPosterior, place: int, z: Floats, precision: Floats) -> None:
        """`place` is that of the size in a point, and `precision` that of the problem's parameters at `z`."""
        self._coordinate, self._place, self._inputs = density.coordinates[place], place, density.inputs
        steps = np.zeros(density.inputs)
        steps[density.walks[place]] = 1
        self._count, self._size = steps.sum(), self._coordinate.x(z[place])[0]
        scale = 1 / np.sqrt(np.diag(precision))
        shares, vectors = linalg.eigh(np.diag(steps * scale**2), positive_definite(precision * np.outer(scale, scale)))
        self._shares, self._vectors = np.clip(shares / self._size**2, 0, 1), scale[:, None] * vectors
        self._inverse = np.linalg.inv(vectors) / scale
        self._mode = self._inverse @ z[: density.inputs]

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The density's own points, and the log determinant of the map."""
        precisions, z = self._precisions(self._coordinate.x(points[:, self._place])[0]), points.copy()
        offsets = points[:, : self._inputs] @ self._inverse.T - self._mode
        z[:, : self._inputs] = (self._mode / precisions + offsets / np.sqrt(precisions)) @ self._vectors.T
        return z, -0.5 * np.log(precisions).sum(axis=1)

    def log_marginal(self, z: Floats) -> Floats:
        """Of the size, with the rest integrated out."""
        size, log_prior = self._coordinate.x(z)
        precisions = self._precisions(size)
        gain = self._mode**2 * (1 - precisions) / precisions - np.log(precisions)
        return log_prior - self._count * np.log(size) + 0.5 * gain.sum(axis=1)

    def _precisions(self, size: Floats) -> Floats:
        return 1 - self._shares + self._shares * (self._size / size[:, None]) ** 2


class RidgeTransform:
    """Straightens a curved ridge of the posterior, by running the model.

    Counts add up the growth of all earlier times, so a small curvature in each knot of a walk moves the whole curve by
    far more than the data allow, and no normal or t distribution comes near the posterior. Here the directions are
    taken in blocks, from the widest to the narrowest. After each block, a Gauss-Newton step moves the narrower ones
    back onto the ridge. As a block is shifted only by a function of those before it, the map is one to one and keeps
    volumes: it is a chain of additive coupling layers (Dinh, Krueger and Bengio 2015).
    """

    def __init__(self, density: LogPosterior, mode: Floats) -> None:
        self._density, self._mode, count = density, mode, density.inputs
        self._scales, x = density.prior_sds(mode), density.values(mode[None])[0]
        loss, mean = density.problem.loss, density.means(x)[0]
        self._weights = 1 / np.sqrt(loss.variance(mean, float(density.nuisances(x)[0])))
        self._sizes = np.maximum(mean, 1e-3) if loss.counts else None
        self._centre, jacobian = density.linearised(mode, self._on_link_scale)
        left, singular, right = np.linalg.svd(jacobian * self._scales, full_matrices=False)
        self._gradients = left[:, ::-1]  # of the residuals, in each direction
        self._axes = right[::-1] / singular[::-1, None] * self._scales  # a row is one standard deviation
        self._inverse = right[::-1].T * singular[::-1] / self._scales[:, None]
        self.ends = sorted({round(share * count) for share in _BLOCK_ENDS} - {0, count})

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The new points, and the log determinant of the map."""
        count, z = self._density.inputs, points.copy()
        origin = self._mode[:count]
        given, offsets = (points[:, :count] - origin) @ self._inverse, np.zeros((len(points), count))
        for first, end in zip([0, *self.ends], self.ends, strict=False):
            offsets[:, first:end] += given[:, first:end]
            z[:, :count] = origin + offsets @ self._axes
            means = self._density.means(self._density.values(z)[0])
            residuals = np.hstack([self._on_link_scale(means), z[:, :count] / self._scales]) - self._centre
            shifts = np.nan_to_num(residuals @ self._gradients[:, end:], posinf=0, neginf=0)
            lengths = np.abs(shifts @ self._axes[end:] / self._scales).max(axis=1, keepdims=True)
            offsets[:, end:] -= shifts / np.maximum(lengths / _LONGEST_SHIFT, 1)
        last = self.ends[-1] if self.ends else 0
        offsets[:, last:] += given[:, last:]
        z[:, :count] = origin + offsets @ self._axes
        return z, np.zeros(len(z))

    def _on_link_scale(self, means: Floats) -> Floats:
        """In standard deviations at the mode. Counts go by their logarithm, in which growth is nearly linear."""
        if self._sizes is None:
            return means * self._weights
        return np.log(np.maximum(means / self._sizes, 0) + 1e-3) * self._sizes * self._weights


def positive_definite(precision: Floats) -> Floats:
    """With a jitter on the diagonal, against rounding."""
    return precision + 1e-13 * np.diag(np.diag(precision))
