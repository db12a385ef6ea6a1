"""Solving a batch of stochastic runs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.stages import without_stages
from compartc.lowering.values import InvalidValue, Values
from compartc.numerics import HUGE, Floats
from compartc.runtime.launch import KernelOutput
from compartc.runtime.stochastic.kernel import ChainKernel, ChainOptions, chain_regions, launch_chain
from compartc.solvers.layout import Slots, Status, W
from compartc.studies.requests import summed
from compartc.studies.settings import time_grid
from compartc.studies.solving.batch import BatchCall, BatchSolver, kernel_request
from compartc.studies.solving.solver import Solver
from compartc.studies.stochastic.counts import count_faults, require_flows_of_individuals, whole_values
from compartc.studies.stochastic.streams import stream_states

MAX_EVENTS = 1e9  # that an exact run may be expected to take

_FIRST_EVENTS = 2.0**20  # a run may take these before its length is estimated
_MANY_RUNS = 4096
_UNKNOWN_EVENTS = 1e8  # or these, where there is no estimate


class StochasticSolver(BatchSolver):
    """A run's numbers depend on its values, the seed and its position in the sweep, and on nothing else."""

    def _compile(self) -> None:
        self._compiled, series = kernel_request(self.measures, self.series)
        self._chain = _chain_kernel(self.model, self._compiled, series)
        self.program, self._exact = self._chain.program, self.settings.method == "gillespie"
        self._seen_long_runs = False

    def _faults(self, values: Values) -> Iterator[InvalidValue]:
        yield from super()._faults(values)
        yield from count_faults(values)

    def _solve_all(self, call: BatchCall, skip: bool) -> KernelOutput:
        """An exact run that turns out long starts again, unless its ODEs predict too many events."""
        runs = call.values.runs
        if not (self._exact and self._seen_long_runs):
            outcome = self._launch(call, np.full(runs, _FIRST_EVENTS if self._exact else np.inf), skip)
            self._seen_long_runs |= (long := bool((outcome.slots[W.STATUS] == Status.TOO_MANY_EVENTS).any()))
            if not long:
                return outcome
        estimates = np.broadcast_to(self._expected_events(call), runs)
        limits = np.where(estimates > MAX_EVENTS, _FIRST_EVENTS, 4 * MAX_EVENTS)
        outcome = self._launch(call, np.where(np.isnan(estimates), _UNKNOWN_EVENTS, limits), skip)
        ended = outcome.slots[W.STATUS] == Status.TOO_MANY_EVENTS
        outcome.slots[W.FAILED_VALUE][ended] = estimates[ended]
        return outcome

    def _launch(self, call: BatchCall, limits: Floats, skip: bool) -> KernelOutput:
        settings, values, step = self.settings, whole_values(call.values), self.model.time.step
        linked, end = self._chain.linked(self._exact, values), settings.start if skip else settings.end
        numbers = {W.START: settings.start, W.END: end, W.TIME_EPS: settings.time_eps}
        windows = (values.constant(window) for window in linked.chain.windows)
        positions = np.zeros(1, np.int64) if values.positions is None else values.positions
        self._chain.is_busy |= self._seen_long_runs or bool(positions.max() >= _MANY_RUNS)
        options = ChainOptions(
            lanes=1,
            settings=numbers | {W.MAX_STEP: step, W.DT: settings.dt},
            times=settings.times if self.series else settings.times[:0],
            ticks=time_grid(settings.start, settings.end, step) if linked.chain.ticked else settings.times[:0],
            longest_window=max((float(each.max()) for each in windows), default=0.0),
            counts=call.counts,
            fused=self._chain.is_busy,
        )
        lanes = self._lanes(8 * chain_regions(linked, options)[0], linked.method != "sum_tree")
        assert settings.seed is not None
        streams = stream_states(settings.seed, *np.divmod(positions, settings.replicates))
        own = np.vstack([streams.view(float), limits])
        return launch_chain(linked, values, own, replace(options, lanes=lanes), call.curves, call.cancel)

    def _expected_events(self, call: BatchCall) -> Floats:
        """The total of all flows in the deterministic run. NaN where that fails."""
        rates = [summed(flow.loops, ex.Op("mul", (flow.rate, ex.Number(flow.stages)))) for flow in self.model.flows]
        total = Measure("events", "integral", ex.Op("add", (*rates, ex.Number(0))))
        solver = Solver(self.model, (total,), (), self.settings.deterministic(), many=False)
        return solver.run(call.values.numbered(None), cancel=call.cancel).measures[total.key]

    def _failure(self, values: Values, slots: dict[Slots, Floats], run: int) -> str:
        status, time, culprit, value = (slots[k][run] for k in (W.STATUS, W.T, W.FAILED_INDEX, W.FAILED_VALUE))
        if status == Status.TOO_MANY_EVENTS:
            count = f"about {value:.2g}" if MAX_EVENTS < value < np.inf else "too many"
            cause = (
                f"an exact run would take {count} events, and the limit is {MAX_EVENTS:.0e}. Use the method binomial, "
                "whose cost does not grow with the population"
            )
        elif status == Status.BAD_RATE and -HUGE < value < 0:
            cause = (
                f"the rate of {self._flow_name(values, int(culprit))} is negative ({value:.3g}), and a stochastic "
                "run needs rates of at least 0. Write a net flow as two transitions, one each way"
            )
        elif status == Status.BAD_RATE:
            cause = (
                f"the rate of {self._flow_name(values, int(culprit))} is not a finite number. Look for a division by "
                "zero, an overflow, or the root or logarithm of a negative number"
            )
        else:
            return super()._failure(values, slots, run)
        return f"failed at t = {time:.6g}: {cause}"

    def _flow_name(self, values: Values, element: int) -> str:
        position, places = self._chain.linked(self._exact, values).flow_at(element)
        flow = self._chain.model.flows[position]
        ends = " -> ".join(" + ".join(end.name for end in side) for side in (flow.reactants, flow.products)).strip()
        levels = [self.model.indices[loop.index].levels[at] for loop, at in zip(flow.loops, places, strict=True)]
        where = [*levels, *([f"line {flow.span.line}"] if flow.span else [])]
        return without_stages(ends) + (f" ({', '.join(where)})" if where else "")


@lru_cache(maxsize=64)
def _chain_kernel(model: CheckedModel, measures: tuple[Measure, ...], series: tuple[Series, ...]) -> ChainKernel:
    require_flows_of_individuals(model)
    return ChainKernel(model, measures, series)
