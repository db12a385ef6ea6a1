"""The races of sweeps, and what they say of the targets."""

from __future__ import annotations

import os
from collections.abc import Iterator
from functools import partial

from benchmarks import entrants
from benchmarks.racing import Entrant, Timing, best_seconds, race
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


def run(workload: Workload, cores: set[int] | None) -> Iterator[Target]:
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
    if workload.name == "final":
        yield from _measures_and_threads(workload, timings["auto"], cores)


def _measures_and_threads(workload: Workload, auto: Timing, cores: set[int] | None) -> Iterator[Target]:
    factor = int(auto.setting.split()[1].rstrip("×"))
    settings = {
        "`auto`": {"rtol": auto.tolerance, "atol": factor * auto.tolerance},
        "`auto` at the default tolerance": {},
        "`rk4`": {"method": "rk4", "dt": 0.25},
    }
    for name, options in settings.items():
        variants = [{}, {"measures": None}, {"threads": 2}]
        calls = [partial(entrants.sweeper(workload, **options, **each), workload.parameters) for each in variants]
        plain, with_defaults = best_seconds(calls[:2])
        yield Target(f"final: cost of the default measures, {name}", with_defaults / plain, 2, at_most=True)
        pinned = cores and os.sched_getaffinity(0)
        if cores:
            os.sched_setaffinity(0, cores)
        one, two = best_seconds(calls[::2], rounds=15)
        if pinned:
            os.sched_setaffinity(0, pinned)
        yield Target(f"final: two threads against one, {name}", one / two, 1.8)
