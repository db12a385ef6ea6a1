"""Timing at matched accuracy."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from benchmarks.workloads import ALLOWED_ERROR, CHECKED_RUNS, PEERS_ERROR, Workload

TOLERANCES = 10.0 ** -np.arange(3, 12.1, 0.25)
ROUNDS = 7

Solve = Callable[[np.ndarray], Any]  # rows of parameters -> the solver's own form of result; this is what is timed


@dataclass(frozen=True)
class Configuration:
    """One configuration of a solver. `at` sets it up for a tolerance or a step from `tolerances`, loosest first."""

    name: str
    setting: str
    at: Callable[[float], Solve]
    answer: Callable[[Any], np.ndarray]
    most_runs: int = 10**9  # a slow solver is timed on the first of the runs
    tolerances: Sequence[float] = tuple(TOLERANCES)


@dataclass(frozen=True)
class Timing:
    name: str
    setting: str
    tolerance: float
    error: float
    microseconds: float  # for each run


def best_seconds(calls: Sequence[Callable[[], Any]], rounds: int = ROUNDS) -> list[float]:
    """The calls take turns, so that a slow spell of the machine falls on all alike. Each is warmed up first.

    Their order changes, since what a call pays for fresh memory depends on the one before it.
    """
    spent, random = np.empty((rounds + 1, len(calls))), np.random.default_rng(0)
    for turn in range(rounds + 1):
        for position in random.permutation(len(calls)):
            start = time.perf_counter()
            calls[position]()
            spent[turn, position] = time.perf_counter() - start
    return spent[1:].min(axis=0).tolist()


def errors_by_tolerance(
    workload: Workload, config: Configuration, every: int = 1
) -> Iterator[tuple[float, Solve, float]]:
    for tolerance in config.tolerances[::every]:
        solve = config.at(float(tolerance))
        yield tolerance, solve, workload.error(config.answer(solve(workload.parameters[:CHECKED_RUNS])))


def time_at_matched_error(
    workload: Workload, configurations: Iterable[Configuration], defaults: Configuration
) -> list[dict[str, Timing]]:
    """The fastest configuration of each solver: at `ALLOWED_ERROR`, and at the error of our own defaults.

    Each configuration runs at its loosest tolerance that is accurate enough.
    """
    ours = next(errors_by_tolerance(workload, defaults))
    bounds, matched = (ALLOWED_ERROR, max(ours[2], PEERS_ERROR)), [(1, defaults, *ours)]
    for config in configurations:
        unmet = [0] if config.name in (defaults.name, "rk4", "scalar RK4") else [0, 1]
        for tolerance, solve, error in errors_by_tolerance(workload, config):
            matched += [(k, config, tolerance, solve, error) for k in unmet if error <= bounds[k]]
            if not (unmet := [k for k in unmet if not error <= bounds[k]]):
                break
    rows = [workload.parameters[: config.most_runs] for _, config, *_ in matched]
    seconds = best_seconds([partial(each[3], own) for each, own in zip(matched, rows, strict=True)])
    fastest: list[dict[str, Timing]] = [{}, {}]
    for (k, config, tolerance, _, error), spent, own in zip(matched, seconds, rows, strict=True):
        timing = Timing(config.name, config.setting, tolerance, error, 1e6 * spent / len(own))
        fastest[k][config.name] = min(timing, fastest[k].get(config.name, timing), key=lambda each: each.microseconds)
    return fastest
