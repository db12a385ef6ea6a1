"""The objective of a fit: predictions, likelihood and derivatives, for a batch of parameter vectors at a time."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.analysis.r0.numeric import r0_values
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints
from compartc.studies.fitting.data.observations import Observed
from compartc.studies.fitting.losses import Loss
from compartc.studies.fitting.parameters import FreeParameter
from compartc.studies.settings import make_settings
from compartc.studies.solving.batch import LANES
from compartc.studies.solving.solver import Solver

BatchFunction = Callable[[Floats], Floats]  # (trials, parameters) -> (trials, results), with NaN where a run fails

FITTING_RTOL = 1e-10  # tighter than for a simulation, because derivatives are taken by differences

_STATES_AT_ONCE = 20_000  # few enough that Ctrl-C is soon heard
_FULL_EFFORT_STATES, _FULL_EFFORT_POINTS = 50, 5_000
_LONGEST_STEP = 0.05  # of a value, or of its range


@dataclass(frozen=True, eq=False)
class Derivative:
    value: Floats
    jacobian: Floats  # (results, parameters); a column is 0 where the effect is lost in the solver's error
    sizes: Floats  # the typical magnitude of each parameter, which scales its step


@dataclass(frozen=True, eq=False)
class Candidate:
    """A parameter vector, with its predictions and its likelihood."""

    x: Floats
    mean: Floats
    nuisance: float
    neg2_log_likelihood: float
    converged: bool = True


@dataclass(frozen=True, eq=False)
class Problem:
    """A model, its free parameters, the observations and their likelihood. A trial is a row of parameter values.

    The solver's series are those of `observed`, in order, and then those of each one's `by_span`. Its times include
    every observation's.
    """

    values: Values
    parameters: tuple[FreeParameter, ...]
    observed: tuple[Observed, ...]
    solver: Solver
    loss: Loss

    @property
    def low(self) -> Floats:
        return np.array([each.low for each in self.parameters])

    @property
    def high(self) -> Floats:
        return np.array([each.high for each in self.parameters])

    @property
    def budget_share(self) -> float:
        """The fraction of the usual number of trials that a search may use: less for large models and long data."""
        states, points = len(self.values.model.state_names), len(self.loss.y)
        return float(np.clip(min(_FULL_EFFORT_STATES / states, _FULL_EFFORT_POINTS / points), 1 / 8, 1))

    def values_at(self, trials: Floats) -> Values:
        return with_trials(self.values, self.parameters, trials)

    def values_of(self, x: Floats) -> Values:
        """Of a single run."""
        return self.values.with_params(
            {each.name: float(value) for each, value in zip(self.parameters, x, strict=True)}
        )

    def curves(self, trials: Floats) -> Floats:
        """(trials, series, times)."""
        if not self.parameters and len(trials) > 1:  # the values then hold a single run
            return np.repeat(self.curves(trials[:1]), len(trials), axis=0)
        solver = self.solver
        size = max(_STATES_AT_ONCE // len(self.values.model.state_names), LANES)
        curves = np.empty((len(solver.series), len(trials), len(solver.settings.times)))
        for k in range(0, len(trials), size):
            solver.run(self.values_at(trials[k : k + size]), curves[:, k : k + size])
        return np.where(np.isfinite(curves), curves, np.nan).transpose(1, 0, 2)

    def predict(self, trials: Floats) -> Floats:
        return self.predictions(self.curves(trials))

    def predictions(self, curves: Floats) -> Floats:
        """(trials, observations)."""
        times, further, parts = self.solver.settings.times, itertools.count(len(self.observed)), []
        for k, each in enumerate(self.observed):
            which = np.full(len(each.times), k)
            for span, _ in each.by_span:
                which[np.isclose(each.spans, span)] = next(further)
            parts.append(curves[:, which, np.searchsorted(times, each.times)])
        return np.hstack(parts)

    def r0(self, trials: Floats) -> Floats:
        return np.broadcast_to(r0_values(self.values.model, self.values_at(trials)), len(trials))[:, None]

    def evaluate(self, x: Floats, converged: bool = True) -> Candidate:
        mean = self.predict(x[None])[0]
        if not (np.abs(mean) < 1e150).all():
            return Candidate(x, mean, np.nan, np.inf)
        nuisance = self.loss.estimate_nuisance(mean)
        return Candidate(x, mean, nuisance, -2 * self.loss.log_likelihood(mean, nuisance), converged)

    def log_residuals(self, means: Floats, floor: float) -> Floats:
        """Errors on a log scale, which turns linear below `floor` times each series' largest value."""
        scales = np.concatenate(
            [np.full(len(each.values), floor * np.abs(each.values).max() or 1.0) for each in self.observed]
        )
        return np.arcsinh(means / scales) - np.arcsinh(self.loss.y / scales)

    def split(self, points: Floats) -> list[Floats]:
        """A part for each observed series."""
        return np.split(points, np.cumsum([len(each.times) for each in self.observed])[:-1])

    def differentiate(self, function: BatchFunction, x: Floats, sizes: Floats | None = None) -> Derivative:
        """Second-order finite differences within the bounds, all columns in one batch.

        A step of the cube root of the solver's error balances it against the truncation error. A step whose effect is
        below the solver's error, as for a value near 0, is lengthened, unless an earlier call's `sizes` are given.
        """
        low, high, solver_error = self.low, self.high, self.loss.solver_error
        share = min(0.3 * solver_error ** (1 / 3), _LONGEST_STEP)
        longest = np.minimum(_LONGEST_STEP * np.where(low > 0, x, high - low), (high - low) / 4)
        least = np.where(low > 0, 0, 1e-12 * (high - low)) if sizes is None else sizes
        steps = np.minimum(share * np.maximum(np.abs(x), least), longest)
        value, jacobian, effect = _differences(function, x, steps, low, high, np.arange(len(x)))
        lengthen = sizes is None and np.isfinite(value).all()
        while lengthen and len(faint := np.flatnonzero((effect < solver_error**0.7) & (steps < longest))):
            steps[faint] = np.minimum(30 * steps, longest)[faint]
            _, jacobian[:, faint], effect[faint] = _differences(function, x, steps, low, high, faint)
        jacobian[:, effect < min(10 * solver_error, 1e-7)] = 0
        return Derivative(value, jacobian, steps / share)


def make_problem(
    values: Values,
    parameters: tuple[FreeParameter, ...],
    observed: Sequence[Observed],
    kind: type[Loss],
    solving: Mapping[str, Any],
) -> Problem:
    settings = make_settings(
        values.model, times=np.unique(np.concatenate([each.times for each in observed])), **solving
    )
    series = [each.series for each in observed] + [own for each in observed for _, own in each.by_span]
    solver_error = FITTING_RTOL if settings.method == "rk4" else max(settings.rtol, 1e-12)
    loss = kind(np.concatenate([each.values for each in observed]), solver_error)
    return Problem(
        values, parameters, tuple(observed), Solver(values.model, (), tuple(series), settings, many=True), loss
    )


def with_trials(values: Values, parameters: Sequence[FreeParameter], trials: Floats) -> Values:
    return values.with_params({each.name: trials[:, k].copy() for k, each in enumerate(parameters)})


def _differences(
    function: BatchFunction, x: Floats, steps: Floats, low: Floats, high: Floats, columns: Ints
) -> tuple[Floats, Floats, Floats]:
    """The value, the derivatives by some parameters, and the largest relative change that each step made."""
    first = np.where(x + steps > high, -2 * steps, steps)[columns]
    second = np.where(x - steps < low, 2 * steps, -steps)[columns]
    moves = np.eye(len(x))[columns]
    results = function(np.vstack([x, x + first[:, None] * moves, x + second[:, None] * moves]))
    value, (ahead, behind) = results[0], np.split((results[1:] - results[0]).T, 2, axis=1)
    one, other = ahead / first, behind / second
    both = (one * second - other * first) / (second - first)
    jacobian = np.where(np.isnan(one), other, np.where(np.isnan(other), one, both))
    size = np.abs(value) + 1e-3 * np.abs(np.nan_to_num(value)).max() + 1e-300
    effect = np.nan_to_num(np.fmax(np.abs(ahead), np.abs(behind)) / size[:, None]).max(axis=0)
    return value, np.nan_to_num(jacobian, posinf=0, neginf=0), effect
