"""A change of coordinates that straightens a curved ridge of the posterior, by running the model.

Counts add up the growth of all earlier times, so a small curvature in each knot of a walk moves the whole curve by far
more than the data allow, and no normal or t distribution comes near the posterior. Here the directions are taken in
blocks, from the widest to the narrowest. After each block, a Gauss-Newton step moves the narrower ones back onto the
ridge. As a block is shifted only by a function of those before it, the map is one to one and keeps volumes: it is a
chain of additive coupling layers (Dinh, Krueger and Bengio 2015), and the draws stay exact.
"""

import numpy as np

from compartc.numerics import Floats
from compartc.studies.fitting.posterior.density import Density
from compartc.studies.fitting.posterior.laplace import Mode, differenced, prior_scales

_SHARES = (0.35, 0.65, 0.87)  # of the directions, at which the blocks end
_LONGEST_SHIFT = 1.0  # in standard deviations of the prior; a longer one leads to runs that are absurd, and slow


class Straightening:
    def __init__(self, density: Density, mode: Mode) -> None:
        self._density, self._mode, count = density, mode, density.inputs
        self._scales, x = prior_scales(density, mode.z), density.values(mode.z[None])[0]
        loss, mean = density.problem.loss, density.means(x)[0]
        self._weights = 1 / np.sqrt(loss.variance(mean, float(density.nuisances(x)[0])))
        self._sizes = np.maximum(mean, 1e-3) if loss.counts else None
        self._centre, jacobian = differenced(density, mode.z, self._linked)
        left, singular, right = np.linalg.svd(jacobian * self._scales, full_matrices=False)
        self._gradients = left[:, ::-1]  # of the residuals, in each direction
        self._axes = right[::-1] / singular[::-1, None] * self._scales  # a row is one standard deviation
        self._inverse = right[::-1].T * singular[::-1] / self._scales[:, None]
        self.ends = sorted({round(share * count) for share in _SHARES} - {0, count})

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """The new points, and the log determinant of the map."""
        count, z = self._density.inputs, points.copy()
        origin = self._mode.z[:count]
        given, offsets = (points[:, :count] - origin) @ self._inverse, np.zeros((len(points), count))
        for first, end in zip([0, *self.ends], self.ends, strict=False):
            offsets[:, first:end] += given[:, first:end]
            z[:, :count] = origin + offsets @ self._axes
            means = self._density.means(self._density.values(z)[0])
            residuals = np.hstack([self._linked(means), z[:, :count] / self._scales]) - self._centre
            shifts = np.nan_to_num(residuals @ self._gradients[:, end:], posinf=0, neginf=0)
            lengths = np.abs(shifts @ self._axes[end:] / self._scales).max(axis=1, keepdims=True)
            offsets[:, end:] -= shifts / np.maximum(lengths / _LONGEST_SHIFT, 1)
        last = self.ends[-1] if self.ends else 0
        offsets[:, last:] += given[:, last:]
        z[:, :count] = origin + offsets @ self._axes
        return z, np.zeros(len(z))

    def _linked(self, means: Floats) -> Floats:
        """In standard deviations at the mode. Counts go by their logarithm, in which growth is nearly linear."""
        if self._sizes is None:
            return means * self._weights
        return np.log(np.maximum(means / self._sizes, 0) + 1e-3) * self._sizes * self._weights
