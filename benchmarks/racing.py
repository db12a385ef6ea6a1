"""Timing at matched accuracy."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.workloads import ALLOWED_ERROR, CHECKED_RUNS, Workload

TOLERANCES = 10.0 ** -np.arange(3, 12.1, 0.25)
ROUNDS = 7

Solve = Callable[[np.ndarray], Any]  # rows of parameters -> the solver's own form of result; this is what is timed


@dataclass(frozen=True)
class Entrant:
    """One configuration of a solver. `at` sets it up for a tolerance or a step from `ladder`, loosest first."""

    name: str
    setting: str
    at: Callable[[float], Solve]
    answer: Callable[[Any], np.ndarray]
    most_runs: int = 10**9  # a slow solver is timed on the first of the runs
    ladder: Sequence[float] = tuple(TOLERANCES)


@dataclass(frozen=True)
class Timing:
    name: str
    setting: str
    tolerance: float
    error: float
    microseconds: float  # for each run


def best_seconds(calls: Sequence[Callable[[], Any]], rounds: int = ROUNDS) -> list[float]:
    """The calls take turns, so that a slow spell of the machine falls on all alike. Each is warmed up first."""
    spent = np.empty((rounds + 1, len(calls)))
    for turn in range(rounds + 1):
        for position, call in enumerate(calls):
            start = time.perf_counter()
            call()
            spent[turn, position] = time.perf_counter() - start
    return spent[1:].min(axis=0).tolist()


def errors_down_the_ladder(
    workload: Workload, entrant: Entrant, every: int = 1
) -> Iterator[tuple[float, Solve, float]]:
    for tolerance in entrant.ladder[::every]:
        solve = entrant.at(float(tolerance))
        yield tolerance, solve, workload.error(entrant.answer(solve(workload.parameters[:CHECKED_RUNS])))


def race(workload: Workload, entrants: Iterable[Entrant]) -> dict[str, Timing]:
    """Each configuration runs at its loosest tolerance that is accurate enough, and each solver's fastest counts."""
    matched = []
    for entrant in entrants:
        accurate = (step for step in errors_down_the_ladder(workload, entrant) if step[2] <= ALLOWED_ERROR)
        if found := next(accurate, None):
            matched.append((entrant, *found, workload.parameters[: entrant.most_runs]))
    seconds = best_seconds([lambda solve=solve, rows=rows: solve(rows) for _, _, solve, _, rows in matched])  # type: ignore[misc]
    timings = [
        Timing(entrant.name, entrant.setting, tolerance, error, 1e6 * spent / len(rows))
        for (entrant, tolerance, _, error, rows), spent in zip(matched, seconds, strict=True)
    ]
    return {each.name: each for each in sorted(timings, key=lambda each: -each.microseconds)}
