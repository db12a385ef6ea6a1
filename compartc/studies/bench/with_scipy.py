"""Solving a model with SciPy alone, restarted by hand at each of its stops."""

import itertools
import math
import time
import warnings
from collections.abc import Callable, Iterable

import numpy as np
from scipy.integrate import ODEintWarning, odeint, solve_ivp

from compartc.analysis.sparse_batch import group_sums
from compartc.errors import AnalysisError, SolveError
from compartc.language.stages import stage_owners, with_chains
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.studies.bench.python_rhs import RightHandSide, plain_function
from compartc.studies.settings import Settings

Integrator = Callable[[RightHandSide, Floats, Floats], Floats]  # f, y and the times give the states, (times, n)

_TIME_TOLERANCE = 1e-11  # times that differ by less than this share of the run are one
_MAX_PULSES = 100_000


class PlainModel:
    """`changes` are the times at which a condition in a rate changes."""

    def __init__(self, values: Values, settings: Settings, changes: Iterable[float]) -> None:
        self.owners = stage_owners(values.model)  # of the states that it integrates
        values = values.on(with_chains(values.model))
        model, start, end = values.model, settings.start, settings.end
        if model.events or model.assigned:
            raise AnalysisError("the model has events or assignments")
        self._rhs = plain_function(values, model.flows)
        self._initial, self._times = values.initial[:, 0], settings.times
        self._slack = _TIME_TOLERANCE * max(abs(start), abs(end))
        self._pulses: list[tuple[Floats, RightHandSide]] = []
        for pulse in model.pulses:
            first = values.constant(pulse.time)[0]
            every = values.constant(pulse.every)[0] if pulse.every else 0.0
            count = min((end - first) // every + 2, _MAX_PULSES) if every else 1
            self._pulses.append((first + every * np.arange(count), plain_function(values, pulse.flows)))
        found = itertools.chain(changes, *(times for times, _ in self._pulses), *(c.times for c in model.curves))
        self._ends = [start]
        for stop in sorted(found):
            if self._ends[-1] + 4 * self._slack < stop < end - 4 * self._slack:
                self._ends.append(float(stop))
        self._ends.append(end)
        self.restarts = len(self._ends) - 2

    def solve(self, integrator: Integrator, seconds: float = math.inf) -> Floats:
        """The states at the output times, (n, times)."""
        rhs = self._rhs if seconds == math.inf else _with_timeout(self._rhs, seconds)
        times, slack, states = self._times, self._slack, np.empty((len(self._times), len(self._initial)))
        try:
            with np.errstate(all="ignore"):
                y = self._after_pulses(self._ends[0], self._initial)
                for start, end in itertools.pairwise(self._ends):
                    here, after, before = np.searchsorted(times, [start - slack, start + slack, end - slack])
                    points = np.concatenate(([start], times[after:before], [end]))
                    piece = integrator(self._clamped(rhs, start, end), y, points)
                    states[here:after], states[after:before] = y, piece[1:-1]
                    y = self._after_pulses(end, piece[-1])
                states[before:] = y
        except (ArithmeticError, ValueError) as error:
            raise SolveError(f"a rate could not be computed ({error})") from None
        if not np.isfinite(states).all():
            raise SolveError("its result is not finite")
        return group_sums(self.owners, states.T, int(self.owners.max()) + 1)

    def _clamped(self, rhs: RightHandSide, start: float, end: float) -> RightHandSide:
        """Between two stops, a rate must not see what holds beyond them."""
        if not self.restarts:
            return rhs
        low, high = start + self._slack, end - self._slack
        return lambda t, y: rhs(low if t < low else high if t > high else t, y)

    def _after_pulses(self, t: float, y: Floats) -> Floats:
        for times, amounts in self._pulses:
            if (np.abs(times - t) <= 4 * self._slack).any():
                y = y + amounts(t, y)
        return y


def by_odeint(rtol: float, atol: float | Floats) -> Integrator:
    """SciPy's quickest solver, since it steps in compiled code."""

    def step(rhs: RightHandSide, y: Floats, times: Floats) -> Floats:
        # The filter is for this module's calls alone, and stays: `catch_warnings` would swap those of every thread.
        warnings.filterwarnings("error", category=ODEintWarning, module=__name__)
        try:
            return odeint(rhs, y, times, rtol=rtol, atol=atol, tfirst=True, mxstep=100_000)
        except ODEintWarning as warning:
            raise SolveError(f"odeint gave up: {str(warning).partition(' Run with')[0].rstrip('.')}") from None

    return step


def by_solve_ivp(method: str, rtol: float, atol: Floats) -> Integrator:
    def step(rhs: RightHandSide, y: Floats, times: Floats) -> Floats:
        solution = solve_ivp(rhs, (times[0], times[-1]), y, method, times, rtol=rtol, atol=atol)
        if not solution.success:
            raise SolveError(f"{method} gave up: {solution.message.rstrip('.')}")
        return solution.y.T

    return step


def _with_timeout(rhs: RightHandSide, seconds: float) -> RightHandSide:
    deadline = time.monotonic() + seconds

    def watched(t: float, y: Floats) -> Floats:
        if time.monotonic() > deadline:
            raise SolveError(f"one run took more than {seconds:g} s")
        return rhs(t, y)

    return watched
