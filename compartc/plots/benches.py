"""Speed against error, for each method on each model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from compartc.errors import SolveError
from compartc.plots.style import canvas
from compartc.plots.style.colours import nth_style
from compartc.plots.style.text import as_label

if TYPE_CHECKING:
    from compartc.studies.bench.api import Bench

_MARKERS = "os^Dv<>Ph*"
_ERROR_FLOOR = 1e-16  # where an error of 0 is drawn, which a log axis has no place for


def plot_bench(bench: Bench, ax: Axes | None = None) -> Axes:
    """A colour for each method and a shape for each model. The best are at the upper left."""
    rows = [row for row in bench.rows if row.status == "ok" and row.runs_per_second > 0 and row.error >= 0]
    if not rows:
        raise SolveError("there is nothing to plot, since no method has both a speed and an error")
    axes = canvas.ensure_axes(ax)
    colours = {name: nth_style(k)[0] for k, name in enumerate(dict.fromkeys(row.method for row in bench.rows))}
    markers = {name: _MARKERS[k % len(_MARKERS)] for k, name in enumerate(dict.fromkeys(row.model for row in rows))}
    for row in rows:
        (dot,) = axes.plot(max(row.error, _ERROR_FLOOR), row.runs_per_second, markers[row.model], markersize=8)
        dot.set(color=colours[row.method], markeredgecolor="white", label=as_label(f"{row.model}, {row.method}"))
    axes.set(xscale="log", yscale="log", xlabel="Largest error (share of the population)", ylabel="Runs a second")
    axes.margins(0.08)
    methods = dict.fromkeys(row.method for row in rows)
    handles = [Line2D([], [], ls="none", marker="o", color=colours[each], label=as_label(each, 30)) for each in methods]
    hollow: dict[str, Any] = {"linestyle": "none", "color": canvas.GREY, "markerfacecolor": "none"}
    handles += [Line2D([], [], marker=marker, label=as_label(model, 30), **hollow) for model, marker in markers.items()]
    canvas.add_legend(axes, handles)
    if ax is None:
        axes.grid(axis="x", color=canvas.FAINT, linewidth=0.6)
    missing = ", ".join(f"{row.method} on {row.model}" for row in bench.rows if row not in rows)
    note = missing and f"no result: {as_label(missing, 70)}"
    canvas.set_title(axes, "Speed and error of each method", note)
    return canvas.finish(axes)
