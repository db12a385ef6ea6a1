"""A measure against a parameter, with the places at which it has a given value."""

from __future__ import annotations

from typing import TYPE_CHECKING

from matplotlib.axes import Axes

from compartc.plots.many_runs.responses import SweptInput, label_input_axis
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import BLUE, RED
from compartc.plots.style.marks import mark_level
from compartc.plots.style.text import as_label
from compartc.wording import listed

if TYPE_CHECKING:
    from compartc.studies.threshold.result import Threshold


def plot_threshold(result: Threshold, ax: Axes | None = None) -> Axes:
    axes, asked, (x, y) = canvas.ensure_axes(ax), result._question, result._curve
    marked = [float(result), *result.crossings]
    calendar = asked.calendar if asked.parameter in asked.instants else None
    varied = SweptInput.of(as_label(asked.parameter), x, calendar)
    x, (least, *crossings) = varied.values, varied.timeline.x(marked) if varied.timeline else marked
    axes.plot(x, y, color=BLUE, linewidth=1.8)
    mark_level(axes, asked.equals)
    axes.axvline(least, color=canvas.GREY, linewidth=0.8, linestyle="dotted")
    places = listed([asked.place(each) for each in result.crossings], 3)
    label = as_label(f"{asked.measure} = {asked.target} at {asked.parameter} = {places}", 100)
    dots = axes.plot(crossings, [asked.equals] * len(crossings), "o", color=RED, clip_on=False, zorder=3, label=label)
    canvas.add_shared_legend(axes, dots)
    axes.set_xlim(x[0], x[-1])
    label_input_axis(axes.xaxis, varied)
    scales.fit_vertical_axis(axes, [y])
    scales.name_vertical_axis(axes, asked.measure)
    note = f"the dotted line marks the least of {len(result.crossings):,} crossings" if result.crossings[1:] else ""
    canvas.set_title(axes, as_label(f"{asked.model}: {asked.measure} against {asked.parameter}", 80), note)
    return canvas.finish(axes)
