"""Timing one solver method."""

import logging
import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from compartc.errors import SolveError
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.studies.requests import whole_series
from compartc.studies.settings import Settings
from compartc.studies.solving.batch import Batch
from compartc.studies.solving.solver import Solver
from compartc.studies.solving.threads import wait_for, worker_threads

RUN_TIMEOUT = 5.0  # seconds for one run
_COMPILE_TIMEOUT = 30.0  # further seconds for a run that has to compile
_SURELY_SLOW = 0.5  # seconds
_MAX_NUMBERS = 4_000_000  # in the curves of one batch


@dataclass(frozen=True)
class Timing:
    states: Floats  # (n, times)
    runs_per_second: float
    compile_seconds: float
    cached: bool


def time_method(values: Values, settings: Settings, seconds: float) -> Timing:
    """Copies of one run, solved as a sweep would solve them on one thread. Raises `SolveError` if the run fails."""
    began = time.perf_counter()
    with _compilations() as compiled:
        solver = _ready_solver(values, settings, many=True)
        ready = time.perf_counter()
        states = _solved(solver, values).curves
    assert states is not None
    first = time.perf_counter() - ready
    warm = first if first > seconds and settings.method != "auto" else _elapsed(lambda: _solved(solver, values))
    runs, elapsed, most = 1, warm, max(_MAX_NUMBERS // states.size, 1)
    copies, buffer = values, np.empty_like(states)
    while runs < most and not _long_enough(lambda: solver.run(copies, buffer), elapsed, seconds / 8):  # noqa: B023
        runs = min(4 * runs, most)
        copies, buffer = _copies(values, runs), np.zeros((len(states), runs, states.shape[2]))
        elapsed = _elapsed(lambda: solver.run(copies, buffer))  # noqa: B023
    best = elapsed if elapsed > seconds else fastest(lambda: solver.run(copies, buffer), seconds)
    return Timing(states[:, 0], runs / best, ready - began + max(first - warm, 0), not compiled)


def single_run(values: Values, settings: Settings) -> Batch:
    return _solved(_ready_solver(values, settings, many=False), values, counts=True)


def fastest(work: Callable[[], object], seconds: float) -> float:
    """The shortest of as many tries as fit in the time. Anything else on the machine can only slow one down."""
    best, deadline = math.inf, time.perf_counter() + seconds
    while best == math.inf or time.perf_counter() + best < deadline:
        best = min(best, _elapsed(work))
    return best


def _long_enough(work: Callable[[], object], elapsed: float, seconds: float) -> bool:
    """Whether a batch is long enough to time. It is tried again, since one slow try may be noise."""
    return elapsed >= seconds and (elapsed > _SURELY_SLOW or all(_elapsed(work) >= seconds for _ in range(2)))


def _elapsed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _ready_solver(values: Values, settings: Settings, *, many: bool) -> Solver:
    """Compiled by a very short run, so that compile time does not count against the timeout."""
    series = whole_series(values.model.compartments.values())
    end = settings.start + 1e-9 * (settings.end - settings.start)
    solver = Solver(values.model, (), series, settings, many=many)
    solver.asking((), series, end=end, times=settings.times[:1]).run(values)
    return solver


def _solved(solver: Solver, values: Values, counts: bool = False) -> Batch:
    with _compilations() as compiled, worker_threads(1) as (pool, cancel):
        future, seen = pool.submit(solver.run, values, None, cancel, counts), 0
        while not wait_for([future], RUN_TIMEOUT):
            if seen == len(compiled):
                raise SolveError(f"one run took more than {RUN_TIMEOUT:g} s")
            seen = len(compiled)  # auto is compiling a stiff solver
            wait_for([future], _COMPILE_TIMEOUT)
    batch = future.result(0)
    if batch.failures:
        raise SolveError(batch.failures[0].removeprefix("failed "))
    return batch


def _copies(values: Values, runs: int) -> Values:
    """One initial value is set to itself, once for each run."""
    first = next(iter(values.model.compartments.values()))
    levels = ",".join(_quoted(values.model.indices[loop.index].levels[0]) for loop in first.loops)
    return values.with_params({first.name + (f"[{levels}]" if levels else ""): np.full(runs, values.initial[0, 0])})


def _quoted(level: str) -> str:
    return f"'{level}'" if '"' in level else f'"{level}"'


@contextmanager
def _compilations() -> Iterator[list[logging.LogRecord]]:
    """The compiler logs a line for whatever it does not find in the cache."""
    records: list[logging.LogRecord] = []

    def note(record: logging.LogRecord) -> bool:
        records.append(record)
        return was_heard

    logger = logging.getLogger("compartc")
    level, was_heard = logger.level, logger.isEnabledFor(logging.INFO)
    logger.setLevel(logging.INFO)
    logger.addFilter(note)
    try:
        yield records
    finally:
        logger.removeFilter(note)
        logger.setLevel(level)
