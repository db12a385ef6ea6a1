"""Solving the ODEs of a batch: the choice of a method, and of the next for the runs that one gives up."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from compartc.language.checked import CheckedModel, Measure, Series
from compartc.lowering.values import Values, bind
from compartc.numerics import Bools
from compartc.runtime.kernel import Kernel
from compartc.runtime.lane_order import CostModel
from compartc.runtime.launch import KernelOutput, LaunchOptions, has_room_for_matrix, work_regions
from compartc.solvers.layout import Status, W
from compartc.solvers.steppers import STEPPERS, Stepper
from compartc.studies.solving.batch import FROM_R0, MAX_WORK_BYTES, BatchCall, BatchSolver, failed, kernel_request
from compartc.studies.solving.resurgence import relative_error_compartments

_LARGEST_FOR_LSODA = 600  # in auto; beyond it, a sparse Radau beats a dense LU
_ROSENBROCK = STEPPERS["rosenbrock"]
_TIGHTEST_FOR_ROSENBROCK = 1e-10  # beyond it, the order that it loses in fast states costs more than its lanes gain
_DENSEST_FOR_ROSENBROCK = 10  # multiplications in an LU, over n². It factors at every step, and LSODA at few


class Solver(BatchSolver):
    """With `many`, R0 is compiled where it has a formula."""

    def _compile(self) -> None:
        self.kernel, self._compiled = _kernel(self.model, self.measures, self.series, self._many)
        self.program = self.kernel.program
        self.stepper = STEPPERS[self._first_method() if self.settings.method == "auto" else self.settings.method]
        self._history, self._cost_model = 64, CostModel()

    def _first_method(self) -> str:
        """Taylor, unless steps are too short for a high order to pay. One run takes what a sweep would."""
        short_steps = self.program.needs_short_steps and self.settings.rtol > 1e-10
        return "taylor" if not short_steps and self.kernel.suits_taylor else "tsit5"

    def stiff_stepper(self, values: Values) -> Stepper:
        linked = self.kernel.linked(self.stepper, values)
        return STEPPERS["lsoda" if linked.n <= _LARGEST_FOR_LSODA and has_room_for_matrix(linked) else "radau"]

    def _solve_all(self, call: BatchCall, skip: bool) -> KernelOutput:
        """Runs that one stepper gives up start again under the next."""
        values, stepper = call.values, self.stepper
        if stepper is _ROSENBROCK and not self.kernel.linked(stepper, values).elimination:
            return self._solve(self.stiff_stepper(values), call, skip)
        outcome = self._solve(stepper, call, skip)
        status = outcome.slots[W.STATUS]
        if stepper.order:  # the series is singular, or the run fails: Tsit5 copes with it, or says where and why
            self._redo(STEPPERS["tsit5"], failed(status) & (status != Status.STIFF), outcome, call)
        left = failed(status) if stepper is _ROSENBROCK else status == Status.STIFF
        if stepper is not _ROSENBROCK and left.any() and self._rosenbrock_pays(values):
            self._redo(_ROSENBROCK, left, outcome, call)
            left &= failed(status)
        if left.any():
            self._redo(self.stiff_stepper(values), left, outcome, call)
        return outcome

    def _rosenbrock_pays(self, values: Values) -> bool:
        """It gains by vector lanes alone, so for one run it is not worth compiling."""
        if not self._many or self.settings.rtol < _TIGHTEST_FOR_ROSENBROCK:
            return False
        linked = self.kernel.linked(_ROSENBROCK, values)
        return linked.elimination is not None and linked.elimination.operations <= _DENSEST_FOR_ROSENBROCK * linked.n**2

    def _solve(self, stepper: Stepper, call: BatchCall, skip: bool = False) -> KernelOutput:
        if stepper is not self.stepper:
            call.hand_overs.append(stepper.name)
        options = replace(self._options(stepper, call.values, call.counts), sliding=call.sliding)
        if skip:
            options = replace(options, settings=options.settings | {W.END: self.settings.start})
        outcome = self.kernel.run(call.values, options, call.curves, call.cancel)
        if self.program.lags and (full := outcome.slots[W.STATUS] == Status.HISTORY_FULL).any():
            longer = replace(options, history=8 * options.history)
            if self._bytes(call.values, longer) <= MAX_WORK_BYTES:
                self._history = max(self._history, longer.history)
                self._redo(stepper, full, outcome, call)
        if self.program.surfaces and not call.sliding and (chatters := outcome.slots[W.STATUS] == Status.CHATTER).any():
            # The sliding flow is no expression of the model's, so it has neither a series nor an exact Jacobian.
            others = {"taylor": STEPPERS["tsit5"], "rosenbrock": self.stiff_stepper(call.values)}
            self._redo(others.get(stepper.name, stepper), chatters, outcome, replace(call, sliding=True))
        return outcome

    def _redo(self, stepper: Stepper, chosen: Bools, outcome: KernelOutput, call: BatchCall) -> None:
        if not len(runs := np.flatnonzero(chosen)):
            return
        own = None if call.curves is None else np.empty((len(call.curves), len(runs), call.curves.shape[2]))
        again = self._solve(stepper, replace(call, values=call.values.select(runs), curves=own))
        outcome.measures[:, runs], outcome.changes[:], outcome.firings[:] = again.measures, again.changes, again.firings
        for slot, numbers in again.slots.items():
            outcome.slots[slot][runs] = numbers
        if call.curves is not None:
            call.curves[:, runs] = own

    def _options(self, stepper: Stepper, values: Values, counts: bool) -> LaunchOptions:
        settings, program, n = self.settings, self.program, self.kernel.linked(stepper, values).n
        max_steps = stepper.max_steps + (0 if stepper.adaptive else int((settings.end - settings.start) / settings.dt))
        numbers = {
            W.START: settings.start,
            W.END: settings.end,
            W.TIME_EPS: settings.time_eps,
            W.RTOL: settings.rtol,
            W.GIVEN_ATOL: math.nan if settings.atol is None else settings.atol,
            W.MAX_STEP: self.model.time.step if program.needs_short_steps else math.inf,
            W.DT: settings.dt,
            W.NEGATIVE_SHARE: 1e-9 if stepper.adaptive else 1e-6,
            W.EXPLICIT_BUDGET: min(1000 + n * n / 10, 20_000),
        }
        times = settings.times if self.series else settings.times[:0]
        alone = LaunchOptions(stepper, 1, numbers, times, max_steps, self._history, counts)
        lanes = self._lanes(self._bytes(values, replace(alone, history=0)), stepper.on_lanes)
        cost_model = self._cost_model if stepper.adaptive else None
        return replace(alone, lanes=lanes, cost_model=cost_model) if lanes > 1 else alone

    def _bytes(self, values: Values, options: LaunchOptions) -> int:
        return 8 * options.lanes * work_regions(self.kernel.linked(options.stepper, values), options)[0]


@lru_cache(maxsize=64)
def _kernel(
    model: CheckedModel, measures: tuple[Measure, ...], series: tuple[Series, ...], many: bool
) -> tuple[Kernel, tuple[Measure, ...]]:
    compiled, series = kernel_request(measures, series)
    if many and any(each.kind in FROM_R0 for each in measures):
        from compartc.analysis.r0.formulas.in_sweeps import r0_expression

        if (formula := r0_expression(model, bind(model, allow_missing=True))) is not None:
            compiled += (Measure("R0", "initial", formula),)
    return Kernel(model, compiled, series, relative_error_compartments(model)), compiled
