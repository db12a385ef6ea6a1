"""Pseudo-arclength continuation (Keller, 1977) of the equilibria in which given states are filled.

The unknowns are the logarithms of those states, and the equations are per capita rates. A branch then cannot stray to
another with fewer states, however rare the disease, and its end on one is a regular limit and not a singular point.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from compartc.analysis.continuation.family import EquilibriumFamily, Linearised
from compartc.numerics import Bools, Floats

Ending = Literal["range", "boundary", "loop", "unbounded", "stalled"]

_LONGEST_STEP, _SHORTEST_STEP, _CORNER = 0.01, 1e-8, 1e-6  # as shares of the diagram's width
_LOG_WEIGHT = 0.01  # of a factor e in a state that is too small to see
_LEAST_COSINE = 0.995  # of the turn in one step
_STEPS, _ITERATIONS = 2000, 8
_SINGULAR, _DEGENERATE = 1e-12, 1e-10  # singular values that count as 0: in a correction, and in a direction
_CONVERGED, _ARRIVED, _UNBOUNDED = 1e-9, 1e-10, 1e6


@dataclass(frozen=True, eq=False)
class Solution:
    family: EquilibriumFamily
    u: Floats  # the coordinates of the filled states, and then the parameter's place in its range
    x: Floats
    linear: Linearised
    matrix: Floats  # the derivatives of the equations by `u`

    @property
    def place(self) -> float:
        return float(self.u[-1])

    @cached_property
    def eigenvalues(self) -> np.ndarray:
        return self.family.eigenvalues(self.linear)

    @property
    def unstable_modes(self) -> int:
        return int((self.eigenvalues.real > 0).sum())


class Face:
    """Continuation within a face of the nonnegative orthant: the `filled` states are above 0, and the others are 0.

    `scale` is the height of the diagram in each state.
    """

    def __init__(self, family: EquilibriumFamily, filled: Bools, scale: Floats) -> None:
        self.family, self.filled, self._scale = family, filled, scale[filled]
        self._logs = ~family.signed[filled]
        self.across = np.eye(len(self._scale) + 1)[-1]  # the direction of the parameter

    def coordinates(self, x: Floats, place: float) -> Floats:
        own = x[self.filled]
        return np.append(np.where(self._logs, np.log(np.abs(own)), own / self._scale), place)

    def solved(self, u: Floats, normal: Floats) -> Solution | None:
        """By the Gauss-Newton method, within the hyperplane through `u` that has this normal."""
        before = np.inf
        for _ in range(_ITERATIONS):
            point, residual = self._linearised(u)
            if not (np.isfinite(point.matrix).all() and np.isfinite(residual).all()):
                return None
            bordered = np.vstack([point.matrix, normal / np.abs(normal).max()])
            step = np.linalg.lstsq(bordered, -np.append(residual, 0), rcond=_SINGULAR)[0]
            size = np.abs(step).max()
            if size < _CONVERGED or (before / 2 < size < 1e3 * _CONVERGED):  # the second is as far as rounding allows
                return point if np.abs(residual).max(initial=0) < 1e-6 else None
            if size > min(before, 2):
                return None
            u, before = u + step, size
        return None

    def _linearised(self, u: Floats) -> tuple[Solution, Floats]:
        x, inside = np.zeros(len(self.filled)), np.flatnonzero(self.filled)
        x[inside] = np.where(self._logs, np.exp(u[:-1]), u[:-1] * self._scale)
        linear = self.family.linearised(x, u[-1])
        rows = np.concatenate([inside, np.arange(len(x), len(linear.residual))])
        residual, by_state = linear.residual[rows], linear.by_state[rows][:, inside]
        matrix = np.column_stack([by_state * np.where(self._logs, x[inside], self._scale), linear.by_place[rows]])
        norms = np.abs(matrix).max(axis=1) + np.abs(residual) + 1e-300
        matrix[np.arange(len(inside)), np.arange(len(inside))] -= residual[: len(inside)] * self._logs
        return Solution(self.family, u, x, linear, matrix / norms[:, None]), residual / norms

    def free_directions(self, point: Solution) -> Floats:
        """Orthonormal rows along which the equations keep holding: one, unless the equilibrium is not isolated."""
        _, sizes, directions = np.linalg.svd(point.matrix)
        return np.asarray(directions[min(int((sizes > _DEGENERATE).sum()), len(directions) - 1) :])

    def tangent(self, point: Solution, near: Floats) -> Floats:
        """The free direction that is nearest to the one given."""
        tangent = near - np.linalg.lstsq(point.matrix, point.matrix @ near, rcond=_DEGENERATE)[0]
        if _length(tangent) < 1e-4 * _length(near):  # too little is left to trust
            free = self.free_directions(point)
            tangent = (free @ near) @ free if (free @ near).any() else free[0]
        return np.asarray(tangent / _length(self.weights(point) * tangent))

    def weights(self, point: Solution) -> Floats:
        """How far a change in each coordinate moves the point on a diagram."""
        share = np.abs(point.x[self.filled]) / self._scale
        return np.append(np.where(self._logs, np.minimum(share, 1 / share) + _LOG_WEIGHT, 1 / np.maximum(share, 1)), 1)

    def distance(self, one: Solution, other: Solution) -> float:
        """On a diagram with linear axes."""
        apart = np.abs(one.x - other.x)[self.filled] / self._scale
        return max(float(apart.max(initial=0)), abs(one.place - other.place))

    def between(self, one: Solution, other: Solution, share: float) -> Solution | None:
        chord = other.u - one.u
        return self.solved(one.u + share * chord, self.weights(one) ** 2 * chord)

    def passes_through(self, path: list[Solution], point: Solution) -> bool:
        weights, corners = self.weights(point), np.array([each.u for each in path]) - point.u
        if np.abs(corners).max(axis=1).min() < 1e-5:
            return True
        starts, chords = corners[:-1] * weights, np.diff(corners, axis=0) * weights
        lengths = (chords**2).sum(axis=1) + 1e-300
        shares = np.clip(-(starts * chords).sum(axis=1) / lengths, 0, 1)
        near = ((starts + shares[:, None] * chords) ** 2).sum(axis=1) <= lengths / 25
        for k in np.flatnonzero(near):
            found = self.solved(path[k].u + shares[k] * (path[k + 1].u - path[k].u), weights * chords[k])
            if found and np.abs(found.u - point.u).max() < 1e-5:
                return True
        return False

    def follow(self, path: list[Solution], tangent: Floats) -> Ending:
        """Extend the path, from its one point on, until the branch ends."""
        step = _LONGEST_STEP / 4
        for _ in range(_STEPS):
            last = path[-1]
            if step < _SHORTEST_STEP and min(last.place, 1 - last.place) < _CORNER:
                return "range"
            taken = self._step(last, tangent, step) if step >= _SHORTEST_STEP else self._round_corner(last, tangent)
            if taken is None and step < _SHORTEST_STEP:
                break
            if taken is None:
                step /= 2
                continue
            path.append(taken[0])
            if ending := self._ending(path):
                return ending
            tangent, step = taken[1], min(1.5 * step, _LONGEST_STEP) if step >= _SHORTEST_STEP else _CORNER
        return "stalled"

    def _step(self, last: Solution, tangent: Floats, step: float) -> tuple[Solution, Floats] | None:
        """The next point and its tangent. None if the branch bends too much for a step this long."""
        weights = self.weights(last)
        guess, normal = last.u + step * tangent, weights**2 * tangent
        if leaves := not 0 <= guess[-1] <= 1:
            guess = last.u + tangent * (float(guess[-1] > 1) - last.place) / tangent[-1]
        point = self.solved(guess, self.across if leaves else normal)
        if point is None or abs(point.place - 0.5) > 0.5 + _ARRIVED or _length(weights * (point.u - guess)) > step / 4:
            return None
        onward = self.tangent(point, tangent)
        cosine = _cosine(weights * tangent, weights * onward)
        return (point, onward * np.sign(cosine)) if abs(cosine) > _LEAST_COSINE else None

    def _round_corner(self, last: Solution, tangent: Floats) -> tuple[Solution, Floats] | None:
        """Where a rate has a corner, the branch goes on along the tangent of the equations that hold beyond it."""
        beyond = self._linearised(last.u + _CORNER / 10 * tangent)[0]
        if not np.isfinite(beyond.matrix).all():
            return None
        turned = self.tangent(beyond, tangent)
        for direction in (turned, -turned):
            taken = self._step(last, direction, _CORNER)
            if taken and _cosine(self.weights(last) * taken[1], self.weights(last) * tangent) > -_LEAST_COSINE:
                return taken
        return None

    def _ending(self, path: list[Solution]) -> Ending | None:
        before, last = path[-2:]
        if min(last.place, 1 - last.place) < _ARRIVED / 100:
            return "range"
        fall = (before.u - last.u)[:-1][self._logs].max(initial=0)
        if fall > 0.1 and self.distance(before, last) < _ARRIVED:
            return "boundary"
        if (np.abs(last.x) > _UNBOUNDED * np.maximum(self.family.sizes, np.abs(path[0].x))).any():
            return "unbounded"
        if len(path) > 10 and self.distance(before, last) > _CORNER and self.passes_through([before, last], path[0]):
            path[-1] = path[0]
            return "loop"
        return None

    def on_boundary(self, before: Solution, last: Solution) -> Solution:
        """The limit of a branch that ends there: what is still falling is 0."""
        falls, x = np.where(self._logs, (before.u - last.u)[:-1], 0), last.x.copy()
        x[np.flatnonzero(self.filled)[falls > 0.01 * falls.max()]] = 0
        return replace(last, x=x)


def _length(vector: Floats) -> float:
    return float(np.abs(vector).max())


def _cosine(one: Floats, other: Floats) -> float:
    return float(one @ other / np.sqrt((one @ one) * (other @ other)))
