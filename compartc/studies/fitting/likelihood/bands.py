"""The 95% likelihood region, and the band that holds all its runs: the profile likelihood of the curve at each time.

Each limit is a constrained optimum, and all are sought together. A step linearises the model at the best point so far,
and goes to the edge of the damped quadratic region (sequential quadratic programming, with a second-order correction).
Random moves cross plateaus, where no gradient leads on. Every run in the region may raise any limit.
"""

from dataclasses import dataclass

import numpy as np

from compartc.numerics import Floats, Ints
from compartc.studies import progress
from compartc.studies.fitting.likelihood.intervals import Uncertainty
from compartc.studies.fitting.summary import PlottedProblem

_LIMITS = 48  # optimised in a round
_DAMPINGS = np.array([1e-8, 1e-8, 1e-8, 1e-8, 0.3, 3, 30, 300, 3000])  # on moves of about the logarithms
_LENGTHS = np.array([1, 0.98, 0.85, 0.5, 1, 1, 1, 1, 1])
_RANDOM_MOVES = 6
_MAX_ROUNDS = 24
_TOLERANCE = 3e-3  # the growth of a limit in a round, as a share of the band's width there
_SLACK = 0.002  # of the threshold: a step to the region's edge may land just outside
_MAX_NUMBERS = 4_000_000  # in the Jacobians of a round


@dataclass(frozen=True, eq=False)
class Region:
    band: tuple[Floats, Floats]  # each (series, grid)
    extents: Floats  # (2, parameters): the least and the greatest value of each
    lowest: Floats  # the point of the least deviance
    converged: bool


def likelihood_region(plotted: PlottedProblem, uncertainty: Uncertainty, seed: int) -> Region:
    envelope, random = _Envelope(plotted, uncertainty), np.random.default_rng([seed, 4])
    problem = plotted.problem
    size, points = len(problem.parameters), len(problem.loss.y)
    count = int(
        np.clip(_MAX_NUMBERS / ((size + 1) * (points + len(envelope.highest))), 4, _LIMITS * problem.budget_share)
    )
    quiet_rounds, rounds = 0 if size else 2, max(round(_MAX_ROUNDS * problem.budget_share), 6)
    for turn in progress.tracked("finding the band", range(rounds)):
        if quiet_rounds == 2:
            break
        before = envelope.highest.copy()
        limits = envelope.some_limits(count, random)
        envelope.step(limits, envelope.corners(len(limits), random) if turn % 2 else limits)
        envelope.random_moves(limits, random)
        widths = np.tile(envelope.highest.reshape(2, -1).sum(axis=0), 2)
        quiet_rounds = (
            0 if (envelope.highest - before > _TOLERANCE * (widths + envelope.negligible)).any() else quiet_rounds + 1
        )
    ends = envelope.highest.reshape(2, -1) * [[-1], [1]]
    low, high = np.where(np.isfinite(ends), ends, np.nan)[:, size:].reshape(2, len(problem.observed), -1)
    return Region((low, high), ends[:, :size], envelope.lowest, quiet_rounds > 0)


class _Envelope:
    """The quantities are the parameters and the curves' points. A limit is the greatest of one, or of its negative."""

    def __init__(self, plotted: PlottedProblem, uncertainty: Uncertainty) -> None:
        self._plotted, self._problem, best = plotted, plotted.problem, uncertainty.best
        self._nuisance, self._transform = best.nuisance, uncertainty.fisher.transform
        self._low, self._high = self._transform.z(self._problem.low), self._transform.z(self._problem.high)
        residuals, limits = self._evaluate(self._transform.z(best.x)[None])
        self._least, self.lowest = float(np.sum(residuals**2)), best.x
        self._threshold = self._least + uncertainty.fisher.critical**2
        self._slack = _SLACK * uncertainty.fisher.critical**2
        self.highest = np.where(np.isnan(limits[0]), -np.inf, limits[0])
        self._argmax = np.tile(self._transform.z(best.x), (len(self.highest), 1))
        curves = np.nan_to_num(limits[0, len(best.x) : len(self.highest) // 2]).reshape(len(self._problem.observed), -1)
        tops = np.repeat(np.abs(curves).max(axis=1), curves.shape[1])
        self.negligible = np.tile(1e-3 * np.append(np.abs(best.x), tops), 2)
        self._record(self._transform.z(np.array([each.x for each in uncertainty.in_region])))

    def some_limits(self, count: int, random: np.random.Generator) -> Ints:
        """Both sides of some parameters, of the curves' ends, and of evenly spread times that shift each round."""
        size, half = len(self._low), len(self.highest) // 2
        spread = size + (np.arange(count // 2) + random.random()) / (count // 2) * (half - size)
        ends = np.arange(half - 1, size, -len(self._plotted.grid))
        chosen = np.concatenate([random.permutation(each)[: count // 4] for each in (size, ends)] + [spread])
        return np.concatenate([chosen, chosen + half]).astype(int)

    def corners(self, count: int, random: np.random.Generator) -> Ints:
        """Limits of parameters. They lie at the ends of the region's arms, where a curve may have another optimum."""
        return random.permutation(np.arange(count)) % len(self._low) + np.arange(count) % 2 * (len(self.highest) // 2)

    def step(self, limits: Ints, starts: Ints) -> None:
        """Towards each limit, from the point that attains the one in `starts`."""
        z, size = self._argmax[starts], len(self._low)
        residuals, jacobians, gradients = self._linearised(z, limits)
        curvatures = jacobians @ jacobians.transpose(0, 2, 1)
        slopes, room = (jacobians @ residuals[..., None])[..., 0], self._threshold - np.sum(residuals**2, axis=1)
        scale = np.maximum(np.diagonal(curvatures, axis1=1, axis2=2), 1)[:, None]
        held = np.zeros((len(z), len(_DAMPINGS), size), bool)
        for _ in range(3):  # a parameter that a step would push through its bound is held there
            diagonals = _DAMPINGS[:, None] + scale * np.where(held, 1e12, 1e-12)
            inverses = np.linalg.inv(curvatures[:, None] + diagonals[..., None] * np.eye(size))
            back, ahead = (np.einsum("ckde,ce->ckd", inverses, each) for each in (slopes, gradients))
            reach = (room[:, None] + np.einsum("ckd,cd->ck", back, slopes)) / np.einsum("ckd,cd->ck", ahead, gradients)
            reach = np.sqrt(np.nan_to_num(np.maximum(reach, 0), posinf=0))
            moves = (reach[..., None] * ahead - back) * _LENGTHS[:, None]
            held |= np.where(moves > 0, (z > self._high - 1e-9)[:, None], (z < self._low + 1e-9)[:, None])
        trials = np.clip(z[:, None] + moves, self._low, self._high)
        found = self._record(trials.reshape(-1, size)).reshape(*trials.shape[:2], -1)
        errors = np.nan_to_num(found - residuals[:, None] - (trials - z[:, None]) @ jacobians)
        corrections = np.einsum("ckde,cke->ckd", inverses, errors @ jacobians.transpose(0, 2, 1))
        self._record((trials - corrections).reshape(-1, size))

    def random_moves(self, limits: Ints, random: np.random.Generator) -> None:
        """Steps towards or away from other limits' points, and jumps of one parameter, often to a bound."""
        z = np.repeat(self._argmax[limits], _RANDOM_MOVES // 2, axis=0)
        others = self._argmax[random.choice(limits, len(z))]
        jumps = self._low + (self._high - self._low) * random.uniform(-0.2, 1.2, z.shape)
        jumping = np.arange(z.shape[1]) == random.integers(z.shape[1], size=(len(z), 1))
        self._record(np.vstack([z + random.normal(0.2, 0.4, (len(z), 1)) * (others - z), np.where(jumping, jumps, z)]))

    def _linearised(self, z: Floats, limits: Ints) -> tuple[Floats, Floats, Floats]:
        """The residuals, their derivatives (limits, parameters, observations), and each limit's own gradient."""
        size, length = z.shape[1], 0.3 * self._problem.loss.solver_error**0.5
        lengths = np.where(z + length > self._high, -length, length)
        points = z[:, None] + np.eye(size + 1, size, -1) * lengths[:, None]
        residuals, values = (each.reshape(len(z), size + 1, -1) for each in self._evaluate(points.reshape(-1, size)))
        own = values[np.arange(len(z)), :, limits]
        jacobians = np.nan_to_num((residuals[:, 1:] - residuals[:, :1]) / lengths[..., None], posinf=0, neginf=0)
        return np.nan_to_num(residuals[:, 0]), jacobians, np.nan_to_num((own[:, 1:] - own[:, :1]) / lengths)

    def _record(self, z: Floats) -> Floats:
        """Run these points, and let those in the region raise the limits. Returns the residuals of all."""
        z = np.clip(np.nan_to_num(z), self._low, self._high)
        residuals, values = self._evaluate(z)
        deviances = np.sum(residuals**2, axis=1)
        if len(inside := np.flatnonzero(deviances <= self._threshold + self._slack)):
            values = np.where(np.isnan(values[inside]), -np.inf, values[inside])
            raised = np.flatnonzero(values.max(axis=0) > self.highest)
            winners = values[:, raised].argmax(axis=0)
            self.highest[raised], self._argmax[raised] = values[winners, raised], z[inside[winners]]
            if deviances[best := inside[deviances[inside].argmin()]] < self._least:
                self._least, self.lowest = deviances[best], self._x(z[best])
        return residuals

    def _evaluate(self, z: Floats) -> tuple[Floats, Floats]:
        means, curves = self._plotted.run(x := self._x(z))
        quantities = np.hstack([x, curves.reshape(len(z), -1)])
        return self._problem.loss.residuals(means, self._nuisance), np.hstack([-quantities, quantities])

    def _x(self, z: Floats) -> Floats:
        return np.clip(self._transform.x(z), self._problem.low, self._problem.high)
