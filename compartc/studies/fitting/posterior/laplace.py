"""Where the sampler starts: the posterior's modes, each with its Laplace approximation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from compartc.numerics import Floats
from compartc.studies import progress
from compartc.studies.fitting.posterior.density import Density

Residuals = Callable[[Floats], Floats]  # of each row of predictions

_NEGLIGIBLE = 15.0  # in the log mass of a mode, below the greatest
_FURTHEST_START = 6.0  # in standard deviations of the prior
_LOG_SCALE_ERROR = 0.3  # assumed while a walk is first drawn through the data
_MAX_HORIZONS = 60
_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Mode:
    z: Floats
    precision: Floats
    log_density: float

    @property
    def log_mass(self) -> float:
        return self.log_density - 0.5 * np.linalg.slogdet(self.precision)[1]

    def holds(self, z: Floats) -> bool:
        return bool((z - self.z) @ self.precision @ (z - self.z) < 1)


class Decentring:
    """A change of coordinates that takes away the funnel between a walk's size and its steps.

    Given the size, the Laplace approximation of the rest is known in closed form, and it is mapped onto the one at the
    mode. So the walk is centred where the data decide and non-centred where the prior does (Papaspiliopoulos, Roberts
    and Sköld 2007). The map is exact, whatever the approximation is worth.
    """

    def __init__(self, density: Density, place: int, z: Floats, precision: Floats) -> None:
        """`place` is that of the size in a point, and `precision` that of the problem's parameters at `z`."""
        self._coordinate, self._place, self._inputs = density.coordinates[place], place, density.inputs
        steps = np.zeros(density.inputs)
        steps[density.walks[place]] = 1
        self._count, self._size = steps.sum(), self._coordinate.x(z[place])[0]
        scale = 1 / np.sqrt(np.diag(precision))
        shares, vectors = linalg.eigh(np.diag(steps * scale**2), _regular(precision * np.outer(scale, scale)))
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


def find_modes(density: Density, optima: Sequence[Floats]) -> list[Mode]:
    """From the likelihood's optima, which have no walk, and from the prior's median. The heaviest comes first."""
    starts: list[Floats] = []
    for x in (*(optima[:1] if density.walks else optima), None):
        z = np.zeros(density.size)
        if x is not None:
            z[: len(x)] = [density.coordinates[k].z(value) for k, value in enumerate(x)]
        z = np.clip(z, -_FURTHEST_START, _FURTHEST_START)
        if all(np.abs(z - other).max() > 0.02 for other in starts):
            starts.append(z)
    modes: list[Mode] = []
    for z in progress.tracked("finding modes", starts):
        mode = _mode_from(density, _through_the_data(density, z) if density.walks else z, modes)
        modes += [mode] if mode else []
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]


def _through_the_data(density: Density, z: Floats) -> Floats:
    """Fit the data on a log scale, a knot more at a time. In longer strides, a wave easily runs out of people."""
    observed, y = density.problem.observed, density.problem.loss.y
    times = np.concatenate([each.times for each in observed])
    small = np.concatenate([np.full(len(each.times), 1e-3 * np.abs(each.values).max() or 1.0) for each in observed])
    count = min(max(3, *(walk.steps for walk in density.study.walks)), _MAX_HORIZONS)
    for horizon in np.linspace(times.min(), times.max(), count + 1)[1:]:
        seen = times <= horizon

        def residuals(means: Floats, seen: Floats = seen) -> Floats:
            return (np.arcsinh(means / small) - np.arcsinh(y / small))[:, seen] / _LOG_SCALE_ERROR

        z = (_least_squares(density, z, residuals, 4) or (z,))[0]
    return z


def _mode_from(density: Density, z: Floats, known: Sequence[Mode]) -> Mode | None:
    """Alternate between the curve and the scales of the noise and the walks. None if it fails, or is `known`."""
    loss, z, std_devs = density.problem.loss, z.copy(), np.ones(density.size)
    for turn in range(_ROUNDS):
        before = z.copy()
        if loss.has_nuisance:
            z[-1], std_devs[-1] = _noise(density, z)
        nuisance = float(density.nuisances(density.values(z[None])[0])[0])
        found = _least_squares(density, z, lambda means, k=nuisance: loss.residuals(means, k), 40)  # type: ignore[misc]
        if found is None:
            return None
        z, precision = found
        if any(mode.holds(z) for mode in known):
            return None
        settled = z.copy()
        for place in density.walks:
            z[place], std_devs[place] = _peak(Decentring(density, place, settled, precision).log_marginal)
        scales = slice(density.inputs, None)
        if (turn or not loss.has_nuisance) and (np.abs(z - before) <= 0.2 * std_devs)[scales].all():
            break
    whole = linalg.block_diag(precision, np.diag(std_devs[density.inputs :] ** -2.0))
    log_density = float(density(settled[None])[0])
    return Mode(settled, _regular(whole), log_density) if np.isfinite(log_density) else None


def _noise(density: Density, z: Floats) -> tuple[float, float]:
    loss, mean = density.problem.loss, density.means(density.values(z[None])[0])

    def log_density(trials: Floats) -> Floats:
        noise, log_prior = density.coordinates[density.size - 1].x(trials)
        return log_prior + loss.log_densities(mean, loss.nuisance_of(noise)[:, None]).sum(axis=1)

    return _peak(log_density)


def _peak(log_density: Callable[[Floats], Floats]) -> tuple[float, float]:
    """The maximum of a density on the line, and its standard deviation, by grids that close in on it."""
    grid = np.linspace(-30, 30, 41)
    for _ in range(6):
        heights = np.nan_to_num(log_density(grid), nan=-np.inf)
        inside, spacing = grid[heights >= heights.max() - 6], grid[1] - grid[0]
        if len(inside) > 10:
            break
        grid = np.linspace(inside[0] - spacing, inside[-1] + spacing, len(grid))
    return float(grid[heights.argmax()]), float((np.ptp(inside) + spacing) / 7)


def _least_squares(density: Density, z: Floats, residuals: Residuals, most: int) -> tuple[Floats, Floats] | None:
    """The best of the problem's parameters, with each prior taken as normal, and their Gauss-Newton precision."""
    if not (count := density.inputs):
        return z, np.zeros((0, 0))
    last: dict[bytes, tuple[Floats, Floats]] = {}

    def at(offset: Floats) -> tuple[Floats, Floats]:
        if offset.tobytes() not in last:
            last.clear()
            last[offset.tobytes()] = differenced(density, z + np.pad(offset, (0, density.size - count)), residuals)
        return last[offset.tobytes()]

    if not np.isfinite(np.sum(at(np.zeros(count))[0] ** 2)):
        return None
    found = optimize.least_squares(lambda u: at(u)[0], np.zeros(count), lambda u: at(u)[1], ftol=1e-4, max_nfev=most)
    return z + np.pad(found.x, (0, density.size - count)), found.jac.T @ found.jac


def differenced(density: Density, z: Floats, residuals: Residuals) -> tuple[Floats, Floats]:
    """These residuals and then the priors', with their Jacobian by the problem's parameters, from one batch."""
    count, length = density.inputs, max(1e-6, 0.1 * density.problem.loss.solver_error**0.5)
    points = z + length * np.eye(count + 1, density.size, -1)
    rows = np.hstack(
        [residuals(density.means(density.values(points)[0])), points[:, :count] / prior_scales(density, z)]
    )
    return rows[0], np.nan_to_num((rows[1:] - rows[0]).T / length, posinf=0, neginf=0)


def prior_scales(density: Density, z: Floats) -> Floats:
    """The prior's standard deviation of each of the problem's parameters, given the sizes of the walks."""
    scales = np.ones(density.inputs)
    for size, steps in density.walks.items():
        scales[steps] = density.coordinates[size].x(z[size])[0]
    return scales


def _regular(precision: Floats) -> Floats:
    """Positive definite in spite of rounding."""
    return precision + 1e-13 * np.diag(np.diag(precision))
