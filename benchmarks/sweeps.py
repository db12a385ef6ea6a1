"""The races of sweeps, and what they say of the targets."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import entrants
from benchmarks.cores import Cores
from benchmarks.racing import Entrant, best_seconds, race
from benchmarks.report import Target, figure, print_table
from benchmarks.workloads import Workload

# (workload, ours, the other): how many times as fast ours should be
RATIOS = {
    ("final", "rk4", "scalar RK4"): 6,
    ("final", "rk4", "odeint"): 500,
    ("final", "lsoda", "numbalsoda"): 1,
    ("final", "lsoda", "odeint"): 15,
    ("stiff", "lsoda", "numbalsoda"): 1,
    ("stiff", "lsoda", "odeint"): 15,
    ("final", "auto", "heyoka"): 2,
    ("curves", "auto", "heyoka"): 4,
    ("age", "auto", "heyoka"): 1,
    ("seasonal", "auto", "heyoka"): 1,
    ("powers", "auto", "heyoka"): 1,
    ("stiff", "auto", "lsoda"): 0.8,
}


def field(workload: Workload) -> Iterator[Entrant]:
    yield from entrants.ours(workload, "auto")
    yield from entrants.ours(workload, "lsoda")
    yield from entrants.scipy_odeint(workload)
    if workload.name == "final":
        yield from entrants.ours(workload, "rk4")
        yield from entrants.scalar_rk4()
    if entrants.installed("heyoka") and not workload.stiff:  # an explicit method would need a million steps
        yield from entrants.heyoka(workload)
    if entrants.installed("diffrax"):
        yield from entrants.diffrax(workload)
    if entrants.installed("numbalsoda") and not workload.on_arrays:
        yield from entrants.numbalsoda(workload)


def run(workload: Workload, cores: Cores) -> Iterator[Target]:
    timings = race(workload, field(workload))
    auto = timings["auto"].microseconds
    print_table(
        [workload.name, "setting", "tolerance or step", "error", "µs a run", "time over auto"],
        (
            [
                t.name,
                t.setting,
                f"{t.tolerance:.2g}",
                f"{t.error:.1e}",
                figure(t.microseconds),
                figure(t.microseconds / auto),
            ]
            for t in sorted(timings.values(), key=lambda each: each.microseconds)
        ),
    )
    for (name, ours, other), bound in RATIOS.items():
        if name == workload.name:
            ratio = timings[other].microseconds / timings[ours].microseconds if other in timings else None
            yield Target(f"{name}: `{ours}` against {other}", ratio, bound)
    if workload.name in ("final", "age"):
        factor = int(timings["auto"].setting.split()[1].rstrip("×"))
        settings = {"auto": {"rtol": timings["auto"].tolerance, "atol": factor * timings["auto"].tolerance}}
        settings |= {"rk4": {"method": "rk4", "dt": 0.25}} if workload.name == "final" else {}
        for method, options in settings.items():
            yield from _measures_and_threads(workload, method, options, cores)


def _measures_and_threads(workload: Workload, method: str, options: dict, cores: Cores) -> Iterator[Target]:
    def ratio(other: dict, rows: np.ndarray, rounds: int) -> float:
        calls = [partial(entrants.sweeper(workload, **options, **each), rows) for each in ({}, other)]
        plain, changed = best_seconds(calls, rounds)
        return changed / plain

    what, rows = f"{workload.name}: `{method}`", workload.parameters
    yield Target(f"{what}, cost of the default measures", ratio({"measures": None}, rows, 7), 2, at_most=True)
    with cores.all():
        speeds = [(len(rows) * k, 1 / ratio({"threads": 2}, np.tile(rows, (k, 1)), 24 // k + 3)) for k in (1, 8)]
    for runs, speed in speeds:
        yield Target(f"{what}, two threads against one, {runs:,} runs", speed, 1.8)
