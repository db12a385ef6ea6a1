"""Solving a batch of runs: the one way from values to numbers, for simulations, sweeps and fits alike."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from compartc.analysis.periodic.threshold import periodic_values
from compartc.analysis.r0.numeric import r0_values
from compartc.errors import ArgumentError
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.expressions import Number, uses_rt
from compartc.lowering.program import Program
from compartc.lowering.values import Values, bind
from compartc.numerics import HUGE, Bools, Floats, reported
from compartc.runtime.kernel import Kernel
from compartc.runtime.lane_order import CostModel
from compartc.runtime.launch import Cancellation, KernelOutput, LaunchOptions, has_room_for_matrix, work_regions
from compartc.runtime.loader import pack_width
from compartc.solvers.layout import Slots, Status, W
from compartc.solvers.steppers import STEPPERS, Stepper
from compartc.studies.rt.measures import rt_measure
from compartc.studies.rt.series import RtSeries
from compartc.studies.settings import Settings
from compartc.studies.solving.failures import describe_failure
from compartc.studies.solving.recurrence import relative_error_compartments

LANES = 16  # the most that a pack has; chunks are multiples of it

_LARGEST_FOR_LSODA = 600  # in auto; beyond it, a sparse Radau beats a dense LU
_ROSENBROCK = STEPPERS["rosenbrock"]
_TIGHTEST_FOR_ROSENBROCK = 1e-10  # beyond it, the order that it loses in fast states costs more than its lanes gain
_DENSEST_FOR_ROSENBROCK = 10  # multiplications in an LU, over n². It factors at every step, and LSODA at few
_MAX_PACKED_BYTES, _MAX_WORK_BYTES = 2**28, 2**32
_DERIVED, _PERIODIC = ("R0", "HIT"), "R0_periodic"  # the measures that need no solution


@dataclass(frozen=True)
class Batch:
    """The measures and curves of a failed run are NaN."""

    measures: dict[str, Floats]  # each (runs,)
    curves: Floats | None  # (elements of all series, runs, times)
    ok: Bools
    failures: dict[int, str]  # by run
    slots: dict[Slots, Floats]
    handed_over: Bools  # to the `stiff_stepper`
    changes: list[float]
    firings: list[list[float]]
    hand_overs: list[str]  # the methods that took runs over from the first, in turn


@dataclass(frozen=True)
class BatchCall:
    values: Values
    curves: Floats | None
    cancel: Cancellation | None
    counts: bool
    sliding: bool = False
    hand_overs: list[str] = field(default_factory=list)


class Solver:
    """Threads may share it. With `many`, runs go through vector lanes, and R0 is compiled where it has a formula.

    A run's numbers then do not depend on the other runs of its batch, or on how many there are.
    """

    def __init__(
        self,
        model: CheckedModel,
        measures: tuple[Measure, ...],
        series: tuple[Series, ...],
        settings: Settings,
        *,
        many: bool,
    ) -> None:
        self.model, self.measures, self.series, self.settings, self._many = model, measures, series, settings, many
        ends = np.cumsum([0, *(model.size(each.loops) for each in series)]).tolist()
        self.rows = {each.key: slice(ends[k], ends[k + 1]) for k, each in enumerate(series)}  # in the curves
        self.row_count: int = ends[-1]
        self._compile()

    def _compile(self) -> None:
        self.kernel, self._compiled = _kernel(self.model, self.measures, self.series, self._many)
        self.program: Program = self.kernel.program
        self.stepper = STEPPERS[self._first_method() if self.settings.method == "auto" else self.settings.method]
        self._history, self._cost_model = 64, CostModel()

    def run(
        self, values: Values, curves: Floats | None = None, cancel: Cancellation | None = None, counts: bool = False
    ) -> Batch:
        """`curves` is where to write the series; it may be a slice, along its runs, of a larger array."""
        if self.series and curves is None:
            curves = np.empty((self.row_count, values.runs, len(self.settings.times)))
        failures = self._refusals(values)
        if 0 < len(failures) < values.runs:
            values = _with_placeholders(values, failures)
        call = BatchCall(values, curves, cancel, counts)
        outcome, handed_over = self._solve_in_turn(call, skip=len(failures) == values.runs)
        status = outcome.slots[W.STATUS]
        status[list(failures)] = Status.BAD_INPUT
        for run in np.flatnonzero(_failed(status) & (status != Status.BAD_INPUT)).tolist():
            failures[run] = self._failure(values, outcome.slots, run)
        ok = status == Status.DONE
        measures = self._measures(outcome, values, ok, self._with_rt(call, ok, outcome.changes))
        if curves is not None and not self.program.series_are_states:
            curves[...] = reported(curves)
        if curves is not None and failures:
            curves[:, ~ok] = np.nan
        logs = outcome.changes, outcome.firings, call.hand_overs
        return Batch(measures, curves, ok, failures, outcome.slots, handed_over, *logs)

    def _with_rt(self, call: BatchCall, ok: Bools, stops: list[float]) -> dict[Measure, Floats]:
        """Fills in the series that use Rt, and gives the measures that do."""
        runs, solve = np.flatnonzero(ok), partial(self._curves_at, call.cancel)
        for each in self.series:
            if call.curves is not None and uses_rt(each.expr):
                series = RtSeries(each, call.values, solve)
                call.curves[self.rows[each.key], runs] = series.at(runs, self.settings.times[None])
        found = {each: np.full(len(ok), np.nan) for each in self.measures if uses_rt(each.expr)}
        for measure, numbers in found.items():
            numbers[runs] = rt_measure(measure, call.values, runs, self.settings, solve, [] if self._many else stops)
        return found

    def _curves_at(
        self, cancel: Cancellation | None, values: Values, series: tuple[Series, ...], times: Floats
    ) -> Floats:
        solver = type(self)(self.model, (), series, replace(self.settings, times=times), many=self._many)
        curves = np.zeros((solver.row_count, values.runs, len(times)))
        solver.run(values, curves, cancel)
        return curves

    def _first_method(self) -> str:
        """Taylor, unless short steps would not repay its order. One run takes the same, so that it equals a sweep's."""
        held_back = self.program.needs_short_steps and self.settings.rtol > 1e-10
        return "taylor" if not held_back and self.kernel.suits_taylor else "tsit5"

    def _failure(self, values: Values, slots: dict[Slots, Floats], run: int) -> str:
        where = (slots[slot][run] for slot in (W.STATUS, W.T, W.FAILED_INDEX, W.FAILED_VALUE, W.POPULATION))
        return describe_failure(self.model, self.program, self.settings, *where)

    def stiff_stepper(self, values: Values) -> str:
        linked = self.kernel.linked(self.stepper, values)
        return "lsoda" if linked.n <= _LARGEST_FOR_LSODA and has_room_for_matrix(linked) else "radau"

    def _solve_in_turn(self, call: BatchCall, skip: bool) -> tuple[KernelOutput, Bools]:
        """Runs that one stepper gives up start again under the next. Also returns which came to the last."""
        values, stepper = call.values, self.stepper
        if stepper is _ROSENBROCK and not self.kernel.linked(stepper, values).elimination:
            return self._solve(STEPPERS[self.stiff_stepper(values)], call, skip), np.ones(values.runs, bool)
        outcome = self._solve(stepper, call, skip)
        status = outcome.slots[W.STATUS]
        if stepper.order:  # the series is singular, or the run fails: Tsit5 copes with it, or says where and why
            self._redo(STEPPERS["tsit5"], _failed(status) & (status != Status.STIFF), outcome, call)
        left = _failed(status) if stepper is _ROSENBROCK else status == Status.STIFF
        if stepper is not _ROSENBROCK and left.any() and self._rosenbrock_pays(values):
            self._redo(_ROSENBROCK, left, outcome, call)
            left &= _failed(status)
        if left.any():
            self._redo(STEPPERS[self.stiff_stepper(values)], left, outcome, call)
        return outcome, left

    def _rosenbrock_pays(self, values: Values) -> bool:
        """Its gain is in the lanes, and one run would not repay its compile."""
        if not self._many or self.settings.rtol < _TIGHTEST_FOR_ROSENBROCK:
            return False
        linked = self.kernel.linked(_ROSENBROCK, values)
        return linked.elimination is not None and linked.elimination.operations <= _DENSEST_FOR_ROSENBROCK * linked.n**2

    def _refusals(self, values: Values) -> dict[int, str]:
        """The runs that cannot start, and why."""
        found: dict[int, str] = {}
        for fault in values.faults():
            for run in np.flatnonzero(fault.runs).tolist():
                found.setdefault(run, f"not started: {fault.about(run)}")
        for what, expr in self.program.positive:
            length = np.broadcast_to(values.constant(expr), values.runs)
            for run in np.flatnonzero(~(length > 0)).tolist():
                found.setdefault(run, f"not started: {what} is {length[run]:g}, and must be above 0")
        return found

    def _solve(self, stepper: Stepper, call: BatchCall, skip: bool = False) -> KernelOutput:
        if stepper is not self.stepper:
            call.hand_overs.append(stepper.name)
        options = replace(self._options(stepper, call.values, call.counts), sliding=call.sliding)
        if skip:
            options = replace(options, settings=options.settings | {W.END: self.settings.start})
        outcome = self.kernel.run(call.values, options, call.curves, call.cancel)
        if self.program.lags and (full := outcome.slots[W.STATUS] == Status.HISTORY_FULL).any():
            longer = replace(options, history=8 * options.history)
            if self._bytes(call.values, longer) <= _MAX_WORK_BYTES:
                self._history = max(self._history, longer.history)
                self._redo(stepper, full, outcome, call)
        if self.program.surfaces and not call.sliding and (chatters := outcome.slots[W.STATUS] == Status.CHATTER).any():
            # The sliding flow is no expression of the model's, so it has neither a series nor an exact Jacobian.
            others = {"taylor": "tsit5", "rosenbrock": self.stiff_stepper(call.values)}
            self._redo(STEPPERS[others.get(stepper.name, stepper.name)], chatters, outcome, replace(call, sliding=True))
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

    def _lanes(self, size: int, on_lanes: bool) -> int:
        """For runs that each need so many bytes."""
        if size > _MAX_WORK_BYTES:
            raise ArgumentError(
                f"one run of {self.model.name} would need {size / 2**30:.1f} GB of working memory, and the limit is "
                f"{_MAX_WORK_BYTES / 2**30:g} GB. Use fewer levels, or matrices with fewer links."
            )
        return pack_width() if self._many and on_lanes and size * LANES <= _MAX_PACKED_BYTES else 1

    def _bytes(self, values: Values, options: LaunchOptions) -> int:
        return 8 * options.lanes * work_regions(self.kernel.linked(options.stepper, values), options)[0]

    def _measures(
        self, outcome: KernelOutput, values: Values, ok: Bools, of_rt: dict[Measure, Floats]
    ) -> dict[str, Floats]:
        table = outcome.measures
        if table.size and not -HUGE <= table.min() <= table.max() <= HUGE:
            table[...] = reported(table)
            for row, measure in enumerate(self._compiled):
                if measure.kind in ("peak", "peak_time"):
                    table[row, table[row] == -np.inf] = np.nan  # the value was never a number
        if not ok.all():
            table[:, ~ok] = np.nan
        found = dict(zip(self._compiled, table, strict=True)) | of_rt
        if any(each.kind in _DERIVED for each in self.measures):
            formula = self._compiled and self._compiled[-1].kind == "initial"
            r0 = table[-1] if formula else np.full(values.runs, np.nan)
            if len(open_runs := np.flatnonzero(ok & np.isnan(r0))):
                r0[open_runs] = r0_values(self.model, values.select(open_runs if values.varied else [0]))
            hit = 1 - 1 / np.maximum(r0, 1)
            found |= {each: r0 if each.kind == "R0" else hit for each in self.measures if each.kind in _DERIVED}
        if periodic := [each for each in self.measures if each.kind == _PERIODIC]:
            numbers = np.full(values.runs, np.nan)
            if ok.any():
                numbers[ok] = periodic_values(self.model, values.select(ok if values.varied else [0]))
            found |= dict.fromkeys(periodic, numbers)
        return {each.key: found[each] for each in self.measures}


def _failed(status: Floats) -> Bools:
    """A run that was cancelled is still running."""
    return (status != Status.RUNNING) & (status != Status.DONE)


def _with_placeholders(values: Values, failures: dict[int, str]) -> Values:
    """A run that cannot start takes a sound run's values, so that it does not hold up its lanes."""
    runs = np.arange(values.runs)
    runs[list(failures)] = next((run for run in range(values.runs) if run not in failures), 0)
    return values.select(runs)


def kernel_request(
    measures: tuple[Measure, ...], series: tuple[Series, ...]
) -> tuple[tuple[Measure, ...], tuple[Series, ...]]:
    """What a kernel computes of these. It leaves room for the series that use Rt."""
    compiled = tuple(each for each in measures if each.kind not in (*_DERIVED, _PERIODIC) and not uses_rt(each.expr))
    return compiled, tuple(replace(each, expr=Number(0.0)) if uses_rt(each.expr) else each for each in series)


@lru_cache(maxsize=64)
def _kernel(
    model: CheckedModel, measures: tuple[Measure, ...], series: tuple[Series, ...], many: bool
) -> tuple[Kernel, tuple[Measure, ...]]:
    compiled, series = kernel_request(measures, series)
    if many and any(each.kind in _DERIVED for each in measures):
        from compartc.analysis.r0.formulas.in_sweeps import r0_expression

        if (formula := r0_expression(model, bind(model, allow_missing=True))) is not None:
            compiled += (Measure("R0", "initial", formula),)
    return Kernel(model, compiled, series, relative_error_compartments(model)), compiled
