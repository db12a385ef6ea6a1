"""The speed of sweeps against the peers and the targets."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import solvers
from benchmarks.cores import Cores
from benchmarks.report import Target, figure, print_table
from benchmarks.timing import Configuration, Timing, best_seconds, time_at_matched_error
from benchmarks.workloads import Workload

ACCURACIES = ("at 1e-6", "at the defaults")
# (workload, ours, the other): how many times as fast ours should be, at each accuracy
RATIOS = {
    ("final", "auto", "heyoka"): (2.5, 2),
    ("curves", "auto", "heyoka"): (5, 3),
    ("age", "auto", "heyoka"): (1.6, 1.2),
    ("seasonal", "auto", "heyoka"): (1.7, 1.5),
    ("powers", "auto", "heyoka"): (1.7, 1.5),
    ("deaths", "auto", "heyoka"): (1.7, 1.5),
    ("stiff", "auto", "numbalsoda"): (8, 2),
    ("final", "rk4", "scalar RK4"): (6,),
    ("final", "lsoda", "numbalsoda"): (1,),
    ("final", "lsoda", "odeint"): (15,),
    ("stiff", "lsoda", "numbalsoda"): (1,),
    ("stiff", "lsoda", "odeint"): (15,),
}


def all_configurations(workload: Workload) -> Iterator[Configuration]:
    yield from solvers.ours(workload, "auto")
    yield from solvers.ours(workload, "lsoda")
    if not workload.stiff:
        yield from solvers.ours(workload, "tsit5")
    yield from solvers.scipy_odeint(workload)
    if workload.name == "final":
        yield from solvers.ours(workload, "rk4")
        yield from solvers.scalar_rk4()
    if solvers.installed("heyoka") and not workload.stiff:  # an explicit method would need a million steps
        yield from solvers.heyoka(workload)
    if solvers.installed("diffrax"):
        yield from solvers.diffrax(workload)
    if solvers.installed("numbalsoda") and not workload.on_arrays:
        yield from solvers.numbalsoda(workload)


def run(workload: Workload, cores: Cores) -> Iterator[Target]:
    fastest_by_accuracy = time_at_matched_error(workload, all_configurations(workload), solvers.defaults(workload))
    for k, timings in enumerate(fastest_by_accuracy):
        title = f"{workload.name}, {ACCURACIES[k]}"
        header = [title, "setting", "tolerance or step", "error", "µs a run", "time over auto"]
        fastest = sorted(timings.values(), key=lambda each: each.microseconds)
        print_table(header, (_row(each, timings["auto"]) for each in fastest))
        for (name, ours, other), bounds in RATIOS.items():
            if name == workload.name and k < len(bounds):
                ratio = timings[other].microseconds / timings[ours].microseconds if other in timings else None
                yield Target(f"{title}: `{ours}` against {other}", ratio, bounds[k])
    if workload.name in ("final", "age"):
        yield from _measures_and_threads(workload, "auto", {}, cores)
    if workload.name == "final":
        yield from _measures_and_threads(workload, "rk4", {"method": "rk4", "dt": 0.25}, cores)


def _row(timing: Timing, auto: Timing) -> list[str]:
    times = (timing.microseconds, timing.microseconds / auto.microseconds)
    return [timing.name, timing.setting, f"{timing.tolerance:.2g}", f"{timing.error:.1e}", *map(figure, times)]


def _measures_and_threads(workload: Workload, method: str, options: dict, cores: Cores) -> Iterator[Target]:
    def ratio(other: dict, rows: np.ndarray, rounds: int) -> float:
        calls = [partial(solvers.sweeper(workload, **options, **each), rows) for each in ({}, other)]
        plain, changed = best_seconds(calls, rounds)
        return changed / plain

    what, rows = f"{workload.name}: `{method}`", workload.parameters
    yield Target(f"{what}, cost of the default measures", ratio({"measures": None}, rows, 7), 1.5, at_most=True)
    with cores.all():
        speeds = [(len(rows) * k, 1 / ratio({"threads": 2}, np.tile(rows, (k, 1)), 24 // k + 3)) for k in (1, 8)]
    for runs, speed in speeds:
        yield Target(f"{what}, two threads against one, {runs:,} runs", speed, 1.8)
