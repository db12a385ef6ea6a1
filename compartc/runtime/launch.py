"""One call of the compiled solver: choosing its parts, laying out its memory and handing it the runs."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from itertools import accumulate
from typing import Any

import numpy as np

from compartc.lowering.calculus.jacobian import factors_of
from compartc.lowering.values import Values
from compartc.numerics import HUGE, Floats, Ints
from compartc.runtime.lane_order import CostModel
from compartc.runtime.linker import Linked
from compartc.runtime.loader import model_function, solver_part
from compartc.solvers.layout import (
    HISTORY_HEADER,
    PART,
    SLIDING_VECTORS,
    SURFACE_FIELDS,
    TIME_PADDING,
    WATCHED_SIZE,
    Slots,
    W,
    X,
)
from compartc.solvers.steppers import Stepper

REPORTED = (W.STATUS, W.T, W.FAILED_INDEX, W.FAILED_VALUE, W.POPULATION, W.SLID, W.ATTEMPTS, W.UNDERFLOWED)
COUNTED = (W.STEPS, W.REJECTIONS, W.EVALUATIONS, W.JACOBIANS, W.METHOD_SWITCHES, W.DISCONTINUITIES, W.FIRINGS)

LARGEST_DENSE_SYSTEM = 2000
_MAX_GRADIENTS = 50_000_000
_LARGEST_DENSE_RADAU = 200
_MAX_FILL = 1_000_000  # Newton's method does without a total that links everything, at the price of shorter steps
_ALIGNMENT = 128
_LOGGED_CHANGES, _LOGGED_FIRINGS = 2000, 100_000
_PENDING_FIRINGS = 4096  # and four for each level of a delayed event


@dataclass(frozen=True)
class LaunchOptions:
    stepper: Stepper
    lanes: int
    settings: dict[W, float]
    times: Floats  # of the series
    max_steps: int
    history: int = 64  # steps that a window may span; a power of two
    counts: bool = False  # of steps and evaluations, and the logs of stops and firings
    cost_model: CostModel | None = None
    sliding: bool = False  # a state may be held on a threshold

    @property
    def degree(self) -> int:
        return self.stepper.order(self.settings[W.RTOL]) if self.stepper.order else self.stepper.degree


@dataclass(frozen=True)
class KernelOutput:
    measures: Floats  # (measures, runs)
    slots: dict[Slots, Floats]  # `REPORTED`, and `COUNTED` if asked for
    changes: list[float]  # of a single run with `counts`: the times of its first discontinuities
    firings: list[list[float]]  # likewise: the time, the position among the actions, and the level


class Cancellation:
    """Lets one thread end the solvers that others are running."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._running: dict[int, Ints] = {}
        self.cancelled = False

    def cancel(self) -> None:
        with self._lock:
            self.cancelled = True
            for ix in self._running.values():
                ix[X.CANCELLED] = 1

    @contextmanager
    def covering(self, ix: Ints) -> Iterator[None]:
        with self._lock:
            self._running[id(ix)], ix[X.CANCELLED] = ix, self.cancelled
        try:
            yield
        finally:
            with self._lock:
                del self._running[id(ix)]


class KernelCall:
    """The memory of one call of a driver. `own` gives further inputs: their slots, and a row of values for each."""

    def __init__(
        self,
        linked: Linked,
        values: Values,
        size: int,
        lanes: int,
        settings: dict[W, float],
        own: tuple[Ints, Floats] | None = None,
    ) -> None:
        self._linked, self._runs = linked, values.runs
        self.w = _aligned_zeros(size * lanes).reshape(size, lanes)
        for setting, number in settings.items():
            self.w[setting] = number
        self._slots, self.inputs = _fill_inputs(self.w, linked, values, own)

    def link(
        self,
        header: dict[Any, int],
        lists: dict[Any, Ints],
        times: Floats,
        reported: tuple[Slots, ...],
        curves: Floats | None,
    ) -> None:
        """`curves` has the shape (series, runs, times), and may be a slice along its runs."""
        linked, self._reported = self._linked, reported
        self._results = results = np.empty((len(linked.result_slots) + len(reported), self._runs))
        lists = lists | {X.TIMES: padded_times(times), X.INPUT_SLOTS: self._slots}
        lists[X.RESULT_SLOTS] = np.array([*linked.result_slots, *reported], np.int64)
        header = header | {X.N_TIMES: len(times), X.N_INPUTS: len(self._slots), X.N_RESULTS: len(results)}
        header |= {X.RUNS: self._runs, X.INPUTS: self.inputs.ctypes.data, X.RESULTS: results.ctypes.data}
        if curves is not None:
            header |= {X.CURVES: curves.ctypes.data, X.CURVE_STRIDE: curves.strides[0] // curves.itemsize}
        self.ix, first = np.concatenate([linked.ix, *lists.values()]), len(linked.ix)
        for slot, items in lists.items():
            header[slot], first = first, first + len(items)
        self.ix[list(header)] = list(header.values())

    def run(self, driver: str, cancel: Cancellation | None) -> KernelOutput:
        w, ix, count = self.w, self.ix, len(self._linked.result_slots)
        drive = PART(solver_part(driver, w.shape[1]))
        with (cancel or Cancellation()).covering(ix):
            drive(w.ctypes.data, ix.ctypes.data, None, None)
        changes = w[ix[X.LOG] :, 0][: min(int(w[W.DISCONTINUITIES, 0]), ix[X.LOG_SIZE])].tolist()
        logged = min(int(w[W.FIRINGS, 0]), ix[X.FIRING_LOG_SIZE])
        firings = w[ix[X.FIRING_LOG] :, 0][: 3 * logged].reshape(-1, 3).tolist()
        slots = dict(zip(self._reported, self._results[count:], strict=True))
        return KernelOutput(self._results[:count], slots, changes, firings)


def launch(
    linked: Linked,
    values: Values,
    options: LaunchOptions,
    curves: Floats | None,
    cancel: Cancellation | None,
) -> KernelOutput:
    cost_model, (size, header) = options.cost_model, work_regions(linked, options)
    call = KernelCall(linked, values, size, options.lanes, options.settings)
    lists = {X.ORDER: cost_model.order(call.inputs) if cost_model else np.arange(values.runs)}
    header.update(_parts(linked, options).items())
    if X.JACOBIAN in header:
        lists[X.ENTRIES] = linked.entries.ravel()
        header |= {X.N_ENTRIES: len(linked.entries), X.N_INTERMEDIATES: linked.pattern.intermediates}
    if X.FACTORS in header and linked.elimination:
        lists[X.ELIMINATION] = linked.elimination.table
    header |= {X.CAPACITY: options.history, X.MAX_DEGREE: options.degree}
    header |= {X.MAX_ATTEMPTS: options.max_steps, X.COUNTING: options.counts}
    header[X.FROM_START] = options.stepper.order is not None
    if options.sliding:
        header[X.N_READ] = linked.n  # the flow then depends on all that the margins read
    call.link(header, lists, options.times, (*REPORTED, *(COUNTED if options.counts else ())), curves)

    callbacks = None
    if options.stepper.in_python:
        module = import_module(f"compartc.solvers.steppers.{options.stepper.module}")
        callbacks = module.attach(call.w[:, 0], call.ix, len(linked.pattern.rows), _jacobian_assembler(linked))
    output = call.run("driver.drive", cancel)
    if callbacks and callbacks.raised:
        raise callbacks.raised
    if cost_model:
        cost_model.learn(call.inputs, output.slots[W.ATTEMPTS])
    return output


def padded_times(times: Floats) -> Ints:
    return np.concatenate([times, np.full(TIME_PADDING + 1, np.inf)]).view(np.int64)


def has_room_for_matrix(linked: Linked) -> bool:
    """For a dense Jacobian."""
    return linked.n <= LARGEST_DENSE_SYSTEM and linked.n * linked.pattern.intermediates <= _MAX_GRADIENTS


def log_regions(linked: Linked, counts: bool) -> tuple[dict[Slots, int], dict[Slots, int]]:
    """The capacities of the logs and of the queue of delayed firings, and their sizes in packs."""
    model = linked.values.model
    changes, firings = _LOGGED_CHANGES * counts, _LOGGED_FIRINGS * (counts and bool(model.actions))
    levels = sum(model.size(event.loops) for event in model.events if event.delay)
    pending = _PENDING_FIRINGS + 4 * levels if levels else 0
    capacities: dict[Slots, int] = {X.LOG_SIZE: changes, X.FIRING_LOG_SIZE: firings, X.QUEUE_SIZE: pending}
    return capacities, {X.LOG: changes, X.FIRING_LOG: 3 * firings, X.QUEUE: 2 * pending}


def lay_out(linked: Linked, sizes: dict[Slots, int]) -> tuple[int, dict[Slots, int]]:
    """Regions of `w` after the linker's own: where the last ends, and where each begins."""
    *offsets, end = accumulate(sizes.values(), initial=linked.size)
    return end, dict(zip(sizes, offsets, strict=True))


def work_regions(linked: Linked, options: LaunchOptions) -> tuple[int, dict[Slots, int]]:
    """The number of packs that the call needs, and where its own regions begin, with the capacities of the logs."""
    n, stepper, terms = linked.n, options.stepper, options.degree + 1
    capacities, sizes = log_regions(linked, options.counts)
    sizes |= {
        X.POLYNOMIAL: terms * n,
        X.PEAK_WORK: 3 * terms,
        X.COEFFICIENTS: terms * linked.row_length,
    }
    if options.sliding:
        each = {X.N: SLIDING_VECTORS, X.N_WATCHED: WATCHED_SIZE, X.N_SURFACES: SURFACE_FIELDS, X.N_SERIES: 3}
        sizes[X.SLIDING] = sum(packs * int(linked.ix[count]) for count, packs in each.items())
    if linked.program.lags:
        sizes[X.HISTORY] = options.history * (HISTORY_HEADER + terms * (n - linked.compartments))
    if stepper.jacobian == "dense" and has_room_for_matrix(linked):
        sizes |= {X.DERIVATIVES: len(linked.pattern.rows), X.GRADIENTS: n * linked.pattern.intermediates}
    sizes[X.STEPPER] = stepper.work(n, X.GRADIENTS in sizes)
    if stepper.jacobian == "factored" and linked.elimination:
        sizes[X.STEPPER] += linked.pattern.intermediates
        sizes |= {X.DERIVATIVES: len(linked.pattern.rows), X.FACTORS: linked.elimination.elements}
    size, offsets = lay_out(linked, sizes)
    return size, capacities | offsets


def _parts(linked: Linked, options: LaunchOptions) -> dict[X, int]:
    program, source, stepper, lanes = linked.program, linked.source, options.stepper, options.lanes
    watches = bool(program.watched)
    computes = not program.series_are_states
    dense = stepper.jacobian == "dense" and has_room_for_matrix(linked)
    # Unless the stepper needs it, one run would not repay its compile.
    generated = "step" in source.functions and (lanes > 1 or linked.row_length > 0) and not options.sliding
    by_table = stepper.jacobian == "factored" and not generated
    functions = {
        X.PREPARE: True,
        X.RHS: True,
        X.RESTART: True,
        X.WATCH: watches,
        X.ENCLOSE: bool(program.smoothness),
        X.RECORD: computes,
        X.PARTIALS: dense or stepper.jacobian == "sparse" or by_table,
        X.TIME_PARTIALS: by_table and "time_partials" in source.functions,
        X.STEP: generated,
    }
    own = not stepper.in_python and f"steppers.{stepper.module}"
    parts = {
        X.ADVANCE: own and f"{own}.advance",
        X.STEP: not generated and stepper.step and f"{own}.{stepper.step}",
        X.INTERPOLANT: own and (watches or program.totals or program.series or program.lags) and f"{own}.interpolant",
        X.INTERPOLATE: (watches or computes) and "common.interpolate",
        X.JACOBIAN: dense and "jacobian.dense_jacobian",
        X.EVENTS: watches and "events.locate_events",
        X.TOTAL_PEAKS: program.totals and "peaks.total_peaks",
        X.OUTPUT: program.series and ("outputs.write_expressions" if computes else "outputs.write_states"),
        X.STORE_HISTORY: program.lags and "history.store_history",
        X.READ_HISTORY: program.lags and "history.read_history",
        X.TOLERANCES: stepper.adaptive and linked.ix[X.N_RELATIVE] and "tolerances.shrink_tolerances",
    }
    names = {slot: slot.name.lower() for slot, needed in functions.items() if needed}
    for slot in (X.RHS, X.RESTART, X.WATCH, X.ENCLOSE, X.RECORD) if options.sliding else ():
        if slot in names:
            parts[slot], names[X[f"MODEL_{slot.name}"]] = f"sliding.{names[slot]}", names.pop(slot)
    return {slot: model_function(name, source.functions[name], lanes) for slot, name in names.items()} | {
        slot: solver_part(path, lanes) for slot, path in parts.items() if isinstance(path, str)
    }


def _fill_inputs(w: Floats, linked: Linked, values: Values, own: tuple[Ints, Floats] | None) -> tuple[Ints, Floats]:
    """Values that all runs share go straight into `w`. Returns the slots and the rows of the others."""
    slots, rows = ([own[0]], [own[1]]) if own else ([np.zeros(0, np.int64)], [np.zeros((0, values.runs))])
    for slot, numbers in linked.constants.items():
        w[slot : slot + len(numbers)] = numbers[:, None]
    for each in linked.inputs:
        data = values.stored(each.name).data
        if data.shape[1] == 1:
            w[each.slot : each.slot + len(data)] = data
        else:
            slots.append(np.arange(each.slot, each.slot + len(data)))
            rows.append(data)
    return np.concatenate(slots), np.ascontiguousarray(np.concatenate(rows))


def _aligned_zeros(count: int) -> Floats:
    block = np.zeros(count + _ALIGNMENT // 8)
    skipped = -block.ctypes.data % _ALIGNMENT // 8
    return block[skipped : skipped + count]


def _jacobian_assembler(linked: Linked) -> Callable[[Floats], Any]:
    pattern = linked.pattern
    stoichiometry = linked.stoichiometry.matrix((linked.n, pattern.elements))

    def assemble(derivatives: Floats) -> Any:
        usable = np.where(np.abs(derivatives) < HUGE, derivatives, 0.0)
        matrix = stoichiometry @ factors_of(pattern, usable).joined(max_fill=_MAX_FILL)
        return matrix.toarray() if linked.n <= _LARGEST_DENSE_RADAU else matrix.tocsc()

    return assemble
