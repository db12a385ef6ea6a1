"""Where the sampler starts: the posterior's modes, each with its Laplace approximation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from compartc.numerics import Bools, Floats
from compartc.studies import progress
from compartc.studies.fitting.local_search import least_squares
from compartc.studies.fitting.posterior.density import LogPosterior, Residuals
from compartc.studies.fitting.posterior.reparameterisation import PartialNonCentring, positive_definite

_NEGLIGIBLE = 15.0  # in the log mass of a mode, below the greatest
_FURTHEST_START = 6.0  # in standard deviations of the prior
_LOG_SCALE_ERROR = 0.3  # the standard deviation of a log residual in `_sequential_fit`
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
        """Whether the point is within a Mahalanobis distance of 1."""
        return bool((z - self.z) @ self.precision @ (z - self.z) < 1)


def find_modes(density: LogPosterior, optima: Sequence[Floats]) -> list[Mode]:
    """From the likelihood's optima, which have no walk, and from the prior's median. The greatest mass is first."""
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
        mode = _mode_from(density, _sequential_fit(density, z) if density.walks else z, modes)
        modes += [mode] if mode else []
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - _NEGLIGIBLE]


def _sequential_fit(density: LogPosterior, z: Floats) -> Floats:
    """Fit on a log scale, adding one knot's data at a time. Longer strides easily exhaust the susceptibles."""
    times = np.concatenate([each.times for each in density.problem.observed])
    count = min(max(3, *(walk.steps for walk in density.study.walks)), _MAX_HORIZONS)
    for horizon in np.linspace(times.min(), times.max(), count + 1)[1:]:
        seen = times <= horizon

        def residuals(means: Floats, seen: Bools = seen) -> Floats:
            return density.problem.log_residuals(means, 1e-3)[:, seen] / _LOG_SCALE_ERROR

        z = (_conditional_mode(density, z, residuals, 4) or (z,))[0]
    return z


def _mode_from(density: LogPosterior, z: Floats, known: Sequence[Mode]) -> Mode | None:
    """Alternate between the curve and the scales of the noise and the walks. None if it fails, or is `known`."""
    loss, z, std_devs = density.problem.loss, z.copy(), np.ones(density.size)
    for turn in range(_ROUNDS):
        before = z.copy()
        if loss.has_nuisance:
            z[-1], std_devs[-1] = _noise_mode(density, z)
        nuisance = float(density.nuisances(density.values(z[None])[0])[0])
        found = _conditional_mode(density, z, lambda means, k=nuisance: loss.residuals(means, k), 40)  # type: ignore[misc]
        if found is None:
            return None
        z, precision = found
        if any(mode.holds(z) for mode in known):
            return None
        settled = z.copy()
        for place in density.walks:
            z[place], std_devs[place] = _scalar_mode(
                PartialNonCentring(density, place, settled, precision).log_marginal
            )
        scales = slice(density.inputs, None)
        if (turn or not loss.has_nuisance) and (np.abs(z - before) <= 0.2 * std_devs)[scales].all():
            break
    whole = linalg.block_diag(precision, np.diag(std_devs[density.inputs :] ** -2.0))
    log_density = float(density(settled[None])[0])
    return Mode(settled, positive_definite(whole), log_density) if np.isfinite(log_density) else None


def _noise_mode(density: LogPosterior, z: Floats) -> tuple[float, float]:
    loss, mean = density.problem.loss, density.means(density.values(z[None])[0])

    def log_density(trials: Floats) -> Floats:
        noise, log_prior = density.coordinates[density.size - 1].x(trials)
        return log_prior + loss.log_densities(mean, loss.nuisance_of(noise)[:, None]).sum(axis=1)

    return _scalar_mode(log_density)


def _scalar_mode(log_density: Callable[[Floats], Floats]) -> tuple[float, float]:
    """The maximum of a density on the line, and its standard deviation, by grids that close in on it."""
    grid = np.linspace(-30, 30, 41)
    for _ in range(6):
        heights = np.nan_to_num(log_density(grid), nan=-np.inf)
        inside, spacing = grid[heights >= heights.max() - 6], grid[1] - grid[0]
        if len(inside) > 10:
            break
        grid = np.linspace(inside[0] - spacing, inside[-1] + spacing, len(grid))
    return float(grid[heights.argmax()]), float((np.ptp(inside) + spacing) / 7)


def _conditional_mode(
    density: LogPosterior, z: Floats, residuals: Residuals, most: int
) -> tuple[Floats, Floats] | None:
    """The mode and the Gauss-Newton precision given the noise and the walks' sizes, with the priors as normal."""
    if not (count := density.inputs):
        return z, np.zeros((0, 0))

    def moved(offset: Floats) -> Floats:
        return z + np.pad(offset, (0, density.size - count))

    found = least_squares(lambda u: density.linearised(moved(u), residuals), np.zeros(count), ftol=1e-4, max_nfev=most)
    return None if found is None else (moved(found.x), found.jac.T @ found.jac)
