"""Solving a batch of runs: the one way from values to numbers, for simulations, sweeps and fits alike."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from compartc.analysis.periodic.threshold import periodic_values
from compartc.analysis.r0.numeric import r0_values
from compartc.errors import ArgumentError
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.expressions import Number, uses_rt
from compartc.lowering.program import Program
from compartc.lowering.values import InvalidValue, Values
from compartc.numerics import HUGE, Bools, Floats, reported
from compartc.runtime.launch import Cancellation, KernelOutput
from compartc.runtime.loader import pack_width
from compartc.solvers.layout import Slots, Status, W
from compartc.studies.rt.measures import rt_measure
from compartc.studies.rt.series import RtSeries
from compartc.studies.settings import Settings
from compartc.studies.solving.failures import describe_failure

LANES = 16  # the most that a pack has; chunks are multiples of it
MAX_WORK_BYTES = 2**32
FROM_R0 = ("R0", "HIT")  # with `_PERIODIC`, the measures that need no trajectory

_PERIODIC = "R0_periodic"
_MAX_PACKED_BYTES = 2**28


@dataclass(frozen=True)
class Batch:
    """The measures and curves of a failed run are NaN."""

    measures: dict[str, Floats]  # each (runs,)
    curves: Floats | None  # (elements of all series, runs, times)
    ok: Bools
    failures: dict[int, str]  # by run
    slots: dict[Slots, Floats]
    changes: list[float]  # the times at which a condition in a rate changed, or an `at` line acted
    firings: list[list[float]]  # the time, the line and the element of each action
    hand_overs: list[str]  # the methods that took runs over from the first, in turn


@dataclass(frozen=True)
class BatchCall:
    values: Values
    curves: Floats | None
    cancel: Cancellation | None
    counts: bool  # whether the solver's statistics, changes and firings are wanted
    sliding: bool = False
    hand_overs: list[str] = field(default_factory=list)


class BatchSolver(ABC):
    """What the deterministic and the stochastic methods share. Threads may share it.

    With `many`, runs go through vector lanes. A run's numbers do not depend on the other runs of its batch.
    """

    program: Program
    _compiled: tuple[Measure, ...]  # those that the kernel computes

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

    @abstractmethod
    def _compile(self) -> None: ...

    @abstractmethod
    def _solve_all(self, call: BatchCall, skip: bool) -> KernelOutput:
        """With `skip`, no run can start, and each ends where it begins."""

    def asking(self, measures: tuple[Measure, ...], series: tuple[Series, ...], **settings: Any) -> Self:
        """A solver for other outputs of the same runs, with these settings changed."""
        return type(self)(self.model, measures, series, replace(self.settings, **settings), many=self._many)

    def run(
        self, values: Values, curves: Floats | None = None, cancel: Cancellation | None = None, counts: bool = False
    ) -> Batch:
        """`curves` is where to write the series; it may be a slice, along its runs, of a larger array."""
        if self.series and curves is None:
            curves = np.empty((self.row_count, values.runs, len(self.settings.times)))
        failures: dict[int, str] = {}
        for fault in self._faults(values):
            for run in np.flatnonzero(fault.runs).tolist():
                failures.setdefault(run, f"not started: {fault.about(run)}")
        if 0 < len(failures) < values.runs:
            values = _with_placeholders(values, failures)
        call = BatchCall(values, curves, cancel, counts)
        outcome = self._solve_all(call, skip=len(failures) == values.runs)
        status = outcome.slots[W.STATUS]
        status[list(failures)] = Status.BAD_INPUT
        for run in np.flatnonzero(failed(status) & (status != Status.BAD_INPUT)).tolist():
            failures[run] = self._failure(values, outcome.slots, run)
        ok = status == Status.DONE
        measures = self._measures(outcome, values, ok, self._with_rt(call, ok, outcome.changes))
        if curves is not None and not self.program.series_are_states:
            curves[...] = reported(curves)
        if curves is not None and failures:
            curves[:, ~ok] = np.nan
        return Batch(measures, curves, ok, failures, outcome.slots, outcome.changes, outcome.firings, call.hand_overs)

    def _faults(self, values: Values) -> Iterator[InvalidValue]:
        """What keeps runs from starting."""
        yield from values.faults()
        for what, expr in self.program.positive:
            length = np.broadcast_to(values.constant(expr), values.runs)
            yield InvalidValue(what, ~(length > 0), partial(_not_positive, what, length))

    def _failure(self, values: Values, slots: dict[Slots, Floats], run: int) -> str:
        where = (slots[slot][run] for slot in (W.STATUS, W.T, W.FAILED_INDEX, W.FAILED_VALUE, W.POPULATION))
        return describe_failure(self.model, self.program, self.settings, *where)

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
        solver = self.asking((), series, times=times)
        curves = np.zeros((solver.row_count, values.runs, len(times)))
        solver.run(values, curves, cancel)
        return curves

    def _lanes(self, size: int, on_lanes: bool) -> int:
        """For runs that each need so many bytes."""
        if size > MAX_WORK_BYTES:
            raise ArgumentError(
                f"one run of {self.model.name} would need {size / 2**30:.1f} GB of working memory, and the limit is "
                f"{MAX_WORK_BYTES / 2**30:g} GB. Use fewer levels, or matrices with fewer links."
            )
        return pack_width() if self._many and on_lanes and size * LANES <= _MAX_PACKED_BYTES else 1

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
        if any(each.kind in FROM_R0 for each in self.measures):
            formula = self._compiled and self._compiled[-1].kind == "initial"
            r0 = table[-1] if formula else np.full(values.runs, np.nan)
            if len(open_runs := np.flatnonzero(ok & np.isnan(r0))):
                r0[open_runs] = r0_values(self.model, values.select(open_runs if values.varied else [0]))
            hit = 1 - 1 / np.maximum(r0, 1)
            found |= {each: r0 if each.kind == "R0" else hit for each in self.measures if each.kind in FROM_R0}
        if periodic := [each for each in self.measures if each.kind == _PERIODIC]:
            numbers = np.full(values.runs, np.nan)
            if ok.any():
                numbers[ok] = periodic_values(self.model, values.select(ok if values.varied else [0]))
            found |= dict.fromkeys(periodic, numbers)
        return {each.key: found[each] for each in self.measures}


def failed(status: Floats) -> Bools:
    """A run that was cancelled is still running."""
    return (status != Status.RUNNING) & (status != Status.DONE)


def _not_positive(what: str, lengths: Floats, run: int) -> str:
    return f"{what} is {lengths[run]:g}, and must be above 0"


def _with_placeholders(values: Values, failures: dict[int, str]) -> Values:
    """A run that cannot start takes a sound run's values, so that it does not hold up its lanes."""
    runs = np.arange(values.runs)
    runs[list(failures)] = next((run for run in range(values.runs) if run not in failures), 0)
    return values.select(runs)


def kernel_request(
    measures: tuple[Measure, ...], series: tuple[Series, ...]
) -> tuple[tuple[Measure, ...], tuple[Series, ...]]:
    """What a kernel computes of these. It leaves room for the series that use Rt."""
    compiled = tuple(each for each in measures if each.kind not in (*FROM_R0, _PERIODIC) and not uses_rt(each.expr))
    return compiled, tuple(replace(each, expr=Number(0.0)) if uses_rt(each.expr) else each for each in series)
