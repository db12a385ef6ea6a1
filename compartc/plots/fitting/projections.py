"""A projection: each scenario's series with their bands, and below them the measures with their intervals."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from compartc.errors import ArgumentError
from compartc.numerics import Floats
from compartc.plots.fitting.fits import draw_data
from compartc.plots.many_runs.distributions import measure_label
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import nth_style
from compartc.plots.style.marks import draw_band, mark_level
from compartc.plots.style.text import (
    as_label,
    difference_text,
    first_of,
    joined,
    short_number,
    with_interval,
    wrapped_label,
)
from compartc.plots.time_axis import TimeAxis
from compartc.studies.fitting.projection.result import FITTED, Projection
from compartc.studies.requests import texts_of
from compartc.wording import listed

_MAX_SERIES, _MAX_MEASURES = 6, 4


def plot_projection(result: Projection, series: Any = None, ax: Axes | None = None) -> Any:
    """Returns an array of the series' axes and then the measures'. Given axes get the first series alone."""
    keys, layout = _chosen(result, series), result._layout
    timeline = TimeAxis.of(layout.calendar, layout.times)
    measures = list(result._featured[:_MAX_MEASURES])
    if not keys and (ax is not None or not measures):
        raise ArgumentError("the projection has no series to draw. Ask for one with `series` (--series).")
    if ax is not None:
        canvas.add_legend(ax, _draw_series(canvas.ensure_axes(ax), result, keys[0], timeline, False))
        return canvas.finish(ax)
    shown = keys[:_MAX_SERIES]
    columns = 1 if len(shown) < 3 else 2
    heights = [2.6] * math.ceil(len(shown) / columns) + [0.75 + 0.3 * len(result)] * len(measures)
    figure = canvas.new_figure((canvas.SIZE[0] + 1.5 * (columns - 1), 0.9 + sum(heights)))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=[height - 0.55 for height in heights])
    axes, legend = list[Axes](), list[Artist]()
    for k, key in enumerate(shown):
        axes.append(canvas.styled(figure.add_subplot(grid[divmod(k, columns)])))
        legend += _draw_series(axes[-1], result, key, timeline, columns > 1)
        if k + columns < len(shown):
            axes[-1].set_xlabel("")
    for row, key in enumerate(measures, len(heights) - len(measures)):
        axes.append(canvas.styled(figure.add_subplot(grid[row, :])))
        _draw_measure(axes[-1], result, key)
    note = joined("medians and 95% intervals", first_of(len(shown), len(keys), "series"))
    canvas.set_heading(axes[0], f"Projection of {as_label(layout.model)}", note)
    canvas.add_shared_legend(axes[0], legend)
    return canvas.finish_all(axes)


def _chosen(result: Projection, series: Any) -> list[str]:
    """An indexed name stands for its elements."""
    known = {key: [key] for key in result._series} | {each.key: each.elements() for each in result._layout.series}
    names = list(result._series) if series is None else texts_of("series", series)
    if unknown := [name for name in names if name not in known]:
        raise ArgumentError(f"the projection has no series {unknown[0]!r}. It has {listed(list(known)) or 'none'}.")
    return [key for name in names for key in known[name]]


def _draw_series(ax: Axes, result: Projection, key: str, timeline: TimeAxis, narrow: bool) -> list[Artist]:
    x, handles, drawn = timeline.x(result._layout.times), list[Artist](), list[Floats]()
    for k, (name, (low, median, high, *_)) in enumerate(result._series[key].items()):
        colour, dashes = nth_style(k)
        draw_band(ax, x, low, high, colour)
        order = 2.5 if name == FITTED else 2  # where they coincide, it is the fitted curve that shows
        handles += ax.plot(x, median, c=colour, ls=dashes, linewidth=1.8, label=as_label(name, 30), zorder=order)
        drawn.append(median)
    for each in result._data:
        if each.expression == key:
            handles.append(draw_data(ax, timeline, each, canvas.INK, result._layout.times[-1]))
            drawn.append(each.observed[each.times <= result._layout.times[-1]])
    if key == "Rt":
        mark_level(ax, 1)
    scales.clip_bands(ax, drawn)
    timeline.label(ax, narrow=narrow)
    scales.name_vertical_axis(ax, key)
    return handles


def _draw_measure(ax: Axes, result: Projection, key: str) -> None:
    """A row for each scenario, with its figures written above it. What is censored stands at the end of the runs."""
    layout, rows = result._layout, result._measures[key]
    end = layout.censored_at(key)
    drawn = np.array([each[:3] for each in rows.values()])
    drawn[np.isnan(drawn)] = math.nan if end is None else end
    known = drawn[np.isfinite(drawn)]
    timeline = TimeAxis.of(layout.calendar, known) if key in layout.instants and len(known) else None
    dated = timeline if timeline and timeline.date else None

    def value(number: float, digits: int) -> str:
        if math.isnan(number) and end is not None:
            return f"after {value(end, digits)}"
        return (dated and dated.day(number)) or short_number(number, digits)

    for row, (name, (low, median, high, least, middle, most)) in enumerate(rows.items()):
        colour, x = nth_style(row)[0], dated.x(drawn[row]) if dated else drawn[row]
        ax.plot(x[::2], [row, row], color=colour, linewidth=2.2, solid_capstyle="butt")
        ax.plot(x[1] if math.isfinite(median) else math.nan, row, "o", color=colour, markersize=6)
        if end is not None and math.isnan(high):
            ax.plot(x[2], row, ">", color=colour, markerfacecolor="white", markersize=6, gid="censored")
        text = with_interval(median, low, high, value)
        if name != FITTED and math.isfinite(middle):
            unit = f" {layout.unit}" if dated else ""
            text += f", difference {with_interval(middle, least, most, difference_text)}{unit}"
        ax.annotate(text, (0, row), (6, 6), ("axes fraction", "data"), "offset points", fontsize=8, color=colour)
    ax.set(ylim=(len(result) - 0.6, -0.8), yticks=range(len(result)))
    ax.set_yticklabels([wrapped_label(name, 18) for name in result])
    if dated:
        ax.set_xlabel(f"{as_label(key, 60)} ({dated.tick_dates(ax.xaxis)})")
    else:
        ax.set_xlabel(as_label(measure_label(result[FITTED], key), 72))
        scales.use_plain_ticks(ax.xaxis)
