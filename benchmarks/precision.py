"""The work-precision plot: time against error, down each solver's ladder of tolerances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from matplotlib.figure import Figure

from benchmarks.racing import best_seconds, errors_down_the_ladder
from benchmarks.sweeps import field
from benchmarks.workloads import ALLOWED_ERROR, Workload

_STYLES = {
    "auto": ("#0072B2", "o", "atol 100×"),
    "rk4": ("#56B4E9", "s", ""),
    "lsoda": ("#009E73", "D", "atol 100×"),
    "heyoka": ("#D55E00", "^", "batch 16"),
    "diffrax": ("#CC79A7", "v", "Tsit5, batch 1024, atol 100×"),
    "numbalsoda": ("#E69F00", "P", "atol 100×"),
    "odeint": ("#555555", "x", "atol 100×"),
}
_OURS = ("auto", "rk4", "lsoda")


def draw(workloads: Sequence[Workload], path: str) -> None:
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = figure.subplots(1, len(workloads), sharey=True)
    for axes, workload in zip(panels, workloads, strict=True):
        for entrant in field(workload):
            colour, marker, setting = _STYLES.get(entrant.name, ("", "", None))
            if entrant.setting != setting:
                continue
            if entrant.name == "rk4":
                entrant = replace(entrant, ladder=[2, 1, 0.5, 0.25, 0.125, 0.0625])
            rows, points = workload.parameters[: min(entrant.most_runs, 8192)], []
            for _, solve, error in errors_down_the_ladder(workload, entrant, 1 if len(entrant.ladder) < 12 else 4):
                if error < 1e-11:
                    break
                if error < 1e-3:
                    points.append((error, 1e6 * best_seconds([partial(solve, rows)], rounds=3)[0] / len(rows)))
            ours = entrant.name in _OURS
            label, line = "compartc " * ours + entrant.name, "-" if ours else "--"
            axes.loglog(
                *zip(*points, strict=True), color=colour, marker=marker, markersize=4, linestyle=line, label=label
            )
        axes.axvline(ALLOWED_ERROR, color="0.8", zorder=0)
        axes.set(title=workload.name, xlabel="largest error, as a share of the population")
        axes.spines[["top", "right"]].set_visible(False)
    panels[0].set_ylabel("µs a run, on one thread")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)
