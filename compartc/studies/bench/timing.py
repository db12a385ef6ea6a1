"""Timing one of our methods."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from compartc.codegen.launch import Cancellation
from compartc.errors import SolveError
from compartc.language.checked import Series
from compartc.language.expressions import Current, Ref
from compartc.lowering.evaluate import Floats
from compartc.lowering.values import Values
from compartc.studies.settings import Settings
from compartc.studies.solver import Batch, Solver

PATIENCE = 5.0  # seconds for one run
_COMPILING = 40.0  # further seconds for the first
_MOST_NUMBERS = 4_000_000  # in the curves of one batch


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
        solver = _solver(values, settings, many=True)
        states = _solved(solver, values, PATIENCE + _COMPILING).curves
    cold = time.perf_counter() - began
    assert states is not None
    warm = _elapsed(lambda: _solved(solver, values, PATIENCE))
    runs, elapsed, most = 1, warm, max(_MOST_NUMBERS // states.size, 1)
    copies, room = values, np.empty_like(states)
    while elapsed < seconds / 8 and runs < most:
        runs = min(4 * runs, most)
        copies, room = _copies(values, runs), np.zeros((len(states), runs, states.shape[2]))
        elapsed = _elapsed(lambda: solver.run(copies, room))  # noqa: B023
    best = elapsed if elapsed > seconds else fastest(lambda: solver.run(copies, room), seconds)
    return Timing(states[:, 0], runs / best, max(cold - warm, 0), not compiled)


def single_run(values: Values, settings: Settings) -> Batch:
    return _solved(_solver(values, settings, many=False), values, PATIENCE + _COMPILING, counts=True)


def fastest(work: Callable[[], object], seconds: float) -> float:
    """The shortest of as many tries as fit in the time. Anything else on the machine can only slow one down."""
    best, deadline = math.inf, time.perf_counter() + seconds
    while best == math.inf or time.perf_counter() + best < deadline:
        best = min(best, _elapsed(work))
    return best


def _elapsed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _solver(values: Values, settings: Settings, *, many: bool) -> Solver:
    series = tuple(
        Series(each.name, Ref(each.name, tuple(map(Current, each.loops))), each.loops)
        for each in values.model.compartments.values()
    )
    return Solver(values.model, (), series, settings, many=many)


def _solved(solver: Solver, values: Values, seconds: float, counts: bool = False) -> Batch:
    cancel = Cancellation()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(solver.run, values, None, cancel, counts)
        try:
            batch = future.result(seconds)
        except TimeoutError:
            raise SolveError(f"one run took more than {PATIENCE:g} s") from None
        finally:
            cancel.cancel()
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
