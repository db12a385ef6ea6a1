"""The series of a sweep: a curve for each run, or the bands that hold most of them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from compartc.numerics import Floats
from compartc.plots.many_runs.responses import SweptInput, label_input_axis
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import RED, styles_for
from compartc.plots.style.marks import draw_band
from compartc.plots.style.text import as_label
from compartc.plots.time_axis import TimeAxis

if TYPE_CHECKING:
    from compartc.studies.sweeps.result import Sweep

_MAX_IN_LEGEND = 10  # runs; more are told apart by a colour bar
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_OUTER, _INNER = 0.16, 0.3  # opacity


def draw_each_run(ax: Axes, sweep: Sweep, key: str, varied: SweptInput) -> None:
    """A curve for each run, coloured by the one input that differs."""
    timeline, (label, curves) = timeline_of(sweep), summed_curves(sweep, key)
    colours = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))  # its last yellow is too pale for a line
    known = varied.values[sweep.ok]
    scale = ScalarMappable((LogNorm if scales.suits_log_scale(known) else Normalize)(known.min(), known.max()), colours)
    handles: list[Artist] = []
    for run in np.argsort(varied.values, kind="stable"):
        value, width = varied.values[run], 1.8 if len(sweep) <= _MAX_IN_LEGEND else 1.0
        if sweep.ok[run]:
            colour = scale.to_rgba(value)
            handles += ax.plot(
                timeline.x(sweep.t), curves[run], color=colour, linewidth=width, label=varied.text(value)
            )
        else:
            handles.append(
                Line2D([], [], color=RED, linestyle="none", marker="x", label=f"{varied.text(value)}: failed")
            )
    if len(sweep) <= _MAX_IN_LEGEND:
        canvas.add_legend(ax, handles, title=varied.label)
    else:
        scales.add_colour_bar(ax, scale, varied.label)
        if varied.timeline and scale.colorbar:
            label_input_axis(scale.colorbar.ax.yaxis, varied)
    timeline.label(ax)
    scales.name_vertical_axis(ax, label)
    scales.fit_vertical_axis(ax, [curves])


def draw_bands(ax: Axes, sweep: Sweep, keys: list[str], beside: Sequence[Floats] = ()) -> list[Artist]:
    """Returns the legend's handles. The axis also makes room for the curves `beside` the bands."""
    timeline, styles = timeline_of(sweep), styles_for(keys)
    x, handles, labels, drawn = timeline.x(sweep.t), list[Artist](), [], []
    for key in keys:
        label, curves = summed_curves(sweep, key)
        colour, dashes = styles[key]
        quantiles = np.quantile(curves[sweep.ok], _QUANTILES, 0, overwrite_input=True)
        lowest, low, median, high, highest = quantiles
        draw_band(ax, x, lowest, highest, colour, _OUTER)
        draw_band(ax, x, low, high, colour, _INNER)
        handles += ax.plot(x, median, color=colour, linestyle=dashes, linewidth=1.8, label=f"{as_label(label)}, median")
        labels.append(label)
        drawn.append(quantiles)
    shade = styles[keys[0]][0] if len(keys) == 1 else canvas.GREY
    handles.append(Patch(color=shade, alpha=_OUTER + _INNER - _OUTER * _INNER, lw=0, label="middle 50% of runs"))
    handles.append(Patch(color=shade, alpha=_OUTER, lw=0, label="middle 90% of runs"))
    timeline.label(ax)
    scales.name_vertical_axis(ax, ", ".join(labels))
    scales.fit_vertical_axis(ax, [*drawn, *beside])
    return handles


def summed_curves(sweep: Sweep, key: str) -> tuple[str, Floats]:
    """A series' name and its curves, (runs, times), summed over any levels."""
    curves = sweep[key]
    return (key, curves) if curves.ndim == 2 else (f"sum({key})", curves.sum(axis=tuple(range(2, curves.ndim))))


def timeline_of(sweep: Sweep) -> TimeAxis:
    return TimeAxis.of(sweep._layout.calendar, sweep.t)


def title_of(sweep: Sweep) -> str:
    scenario = sweep._job.scenario if sweep._job else None
    return as_label(sweep._layout.model + (f", scenario {scenario}" if scenario else ""), 72)
