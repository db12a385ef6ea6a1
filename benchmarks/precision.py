"""The work-precision plot: time against error, over each solver's tolerances."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from matplotlib.figure import Figure

from benchmarks.sweeps import all_configurations
from benchmarks.timing import best_seconds, errors_by_tolerance
from benchmarks.workloads import ALLOWED_ERROR, Workload

_STYLES = {
    "auto": ("#0072B2", "o", "atol 100×"),
    "tsit5": ("#000000", "*", "atol 100×"),
    "rk4": ("#56B4E9", "s", ""),
    "lsoda": ("#009E73", "D", "atol 100×"),
    "heyoka": ("#D55E00", "^", "batch 16"),
    "diffrax": ("#CC79A7", "v", "Tsit5, batch 128, atol 100×"),
    "numbalsoda": ("#E69F00", "P", "atol 100×"),
    "odeint": ("#555555", "x", "atol 100×"),
}
_OURS = ("auto", "tsit5", "rk4", "lsoda")


def _measure(workload: Workload) -> dict[str, np.ndarray]:
    """For each solver, rows of error and microseconds. All points take turns."""
    points: list[tuple[str, float, int, Callable[[], object]]] = []
    for config in all_configurations(workload):
        if config.name not in _STYLES or config.setting != _STYLES[config.name][2]:
            continue
        if config.name == "rk4":
            config = replace(config, tolerances=[2, 1, 0.5, 0.25, 0.125])
        rows = workload.parameters[: min(config.most_runs // 4, workload.runs // 2)]
        for _, solve, error in errors_by_tolerance(workload, config, 1 if len(config.tolerances) < 12 else 4):
            if error < 1e-11:
                break
            if error < 1e-4:
                points.append((config.name, error, len(rows), partial(solve, rows)))
    seconds = best_seconds([call for *_, call in points], rounds=5)
    table = np.array([(error, 1e6 * spent / runs) for (_, error, runs, _), spent in zip(points, seconds, strict=True)])
    measured = {each[0] for each in points}
    return {name: table[[each[0] == name for each in points]] for name in _STYLES if name in measured}


def draw(workloads: Sequence[Workload], path: str) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = figure.subplots(1, len(workloads), sharex=True, sharey=True)
    for axes, workload in zip(panels, workloads, strict=True):
        for name, points in _measure(workload).items():
            (colour, marker, _), ours = _STYLES[name], name in _OURS
            style = {"color": colour, "marker": marker, "markersize": 4, "linestyle": "-" if ours else "--"}
            axes.loglog(*points.T, **style, label="compartc " * ours + name)
        axes.axvline(ALLOWED_ERROR, color="0.8", zorder=0)
        axes.set_title(workload.name)
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("µs a run, on one thread")
    panels[len(panels) // 2].set_xlabel("largest error, as a share of the population")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)
