"""A fit: its data, its curves with their bands, and its residuals."""

from __future__ import annotations

import math
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from compartc.errors import ArgumentError
from compartc.numerics import Floats
from compartc.plots.fitting.draws import plot_pairs, plot_priors
from compartc.plots.series import Trace, in_whole_windows, quantity_of
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import colours_for
from compartc.plots.style.marks import draw_band, mark_level
from compartc.plots.style.text import as_label, first_of, joined, short_number, with_interval
from compartc.plots.time_axis import TimeAxis

if TYPE_CHECKING:
    from compartc.studies.fitting.result import Fit, FittedSeries, TimeCourse

_OF_DRAWS = {"priors": plot_priors, "pairs": plot_pairs}
_MAX_SERIES = 12
_MAX_ESTIMATES = 3  # in the subtitle


def plot_fit(fit: Fit, ax: Axes | None = None, kind: str = "fit") -> Any:
    if kind == "fit":
        return _plot_curves(fit, ax)
    if not isinstance(kind, str) or kind not in _OF_DRAWS:
        raise ArgumentError(f"a fit's plot is of the kind 'fit', 'priors' or 'pairs', not {kind!r}")
    if ax is not None:
        raise ArgumentError(f"the plot of {kind} has several panels, so it takes no ax")
    if not fit._draws.columns:
        raise ArgumentError(f"this fit estimated nothing, so it has no {kind} to draw")
    return _OF_DRAWS[kind](fit._draws, fit.run._model.name)


def _plot_curves(fit: Fit, ax: Axes | None) -> Any:
    """Returns the axes of the curve, or an array of them for several series. Each has its residuals below it.

    Further down are Rt and each parameter that varies. Given axes get all the series, and nothing else.
    """
    timeline = TimeAxis.of(fit.run._model.time.calendar, np.concatenate([each.grid for each in fit._series]))
    colours = colours_for(each.expression for each in fit._series)
    if ax is not None:
        return _overlaid(fit, canvas.ensure_axes(ax), timeline, colours)
    shown = fit._series[:_MAX_SERIES]
    (pairs, below), legend = _axes_pairs(len(shown), len(fit._courses)), list[Artist]()
    for series, (upper, lower) in zip(shown, pairs, strict=True):
        colour = colours[series.expression]
        legend += _draw_series(upper, timeline, fit, series, colour, canvas.INK)
        legend += timeline.mark_interventions(upper, fit.run._stops)
        _scale_to_data(upper, fit, [series])
        _draw_residuals(lower, timeline, series, colour, fit.loss)
        timeline.label(lower, narrow=len(shown) > 1)
        if len(shown) > 1:
            canvas.set_title(upper, as_label(series.column, 30))
    for course, own in zip(fit._courses, below, strict=True):
        _draw_course(own, timeline, fit, course)
    for each in [*(lower for _, lower in pairs), *below][:-1] if below else ():
        each.set_xlabel("")
    first = pairs[0][0]
    data = PurePath(fit._source).name
    if len(shown) == 1 or not PurePath(data).suffix:  # a DataFrame has no name
        data = ", ".join(each.column for each in shown)
    title = f"{as_label(fit.run._model.name, 30)} fitted to {as_label(data, 36)}"
    if len(shown) == 1:
        canvas.set_title(first, title, _estimates(fit))
        canvas.add_legend(first, legend)
    else:
        canvas.set_heading(first, title, joined(_estimates(fit), first_of(len(shown), len(fit._series), "series")))
        canvas.add_shared_legend(first, legend)
    first.figure.align_ylabels()
    return canvas.finish(first) if len(shown) == 1 else canvas.finish_all([upper for upper, _ in pairs])


def draw_data(ax: Axes, timeline: TimeAxis, series: FittedSeries, colour: str, end: float = math.inf) -> Artist:
    x, y = timeline.x(series.times[series.times <= end]), series.observed[series.times <= end]
    return ax.plot(x, y, "o", ms=_dot_size(series), mew=0, c=colour, label="data", zorder=3, clip_on=False)[0]


def _draw_course(ax: Axes, timeline: TimeAxis, fit: Fit, course: TimeCourse) -> None:
    draw_band(ax, timeline.x(fit.run.t), course.low, course.high, canvas.INK)
    _draw_curve(ax, timeline, fit.run.t, course.median, max(each.times.max() for each in fit._series), canvas.INK)
    if course.name == "Rt":
        mark_level(ax, 1)
    scales.clip_bands(ax, [course.median])
    scales.name_vertical_axis(ax, course.name)
    timeline.label(ax)


def _draw_curve(ax: Axes, timeline: TimeAxis, times: Floats, values: Floats, last: float, colour: str) -> list[Artist]:
    """Solid up to the `last` observation, and dashed beyond it."""
    x, cut = timeline.x(times), min(int(np.searchsorted(times, last)), len(times) - 1)
    handles: list[Artist] = [*ax.plot(x[: cut + 1], values[: cut + 1], color=colour, linewidth=1.8, label="fit")]
    if cut < len(x) - 1:
        handles += ax.plot(x[cut:], values[cut:], "--", color=colour, linewidth=1.8, label="projection")
    return handles


def _dot_size(series: FittedSeries) -> float:
    return 5 if len(series.times) <= 40 else 3.5 if len(series.times) <= 200 else 2


def _draw_series(ax: Axes, timeline: TimeAxis, fit: Fit, series: FittedSeries, colour: str, dots: str) -> list[Artist]:
    """The fitted curve comes second in what is returned."""
    handles = [draw_data(ax, timeline, series, dots)]
    curve = in_whole_windows(fit.run, series.expression, series.grid, series.curve)
    handles += _draw_curve(ax, timeline, series.grid, curve, series.times.max(), colour)
    band = "95% credible band" if fit._is_posterior else "95% confidence band"
    bands = [(series.band, 0.35, band), (series.prediction, 0.12, "95% prediction interval")]
    for (low, high), opacity, label in bands:
        if np.isfinite(high - low).any():
            top = np.where(np.isnan(curve), np.nan, high)
            handles.append(draw_band(ax, timeline.x(series.grid), low, top, colour, opacity, label))
    return handles


def _draw_residuals(ax: Axes, timeline: TimeAxis, series: FittedSeries, colour: str, loss: str) -> None:
    x = timeline.x(series.times)
    ax.axhline(0, color=canvas.GREY, linewidth=0.8)
    ax.vlines(x, 0, series.residuals, color=colour, linewidth=0.8, alpha=0.5)
    ax.plot(x, series.residuals, "o", ms=0.8 * _dot_size(series), mew=0, c=colour, label="residuals", clip_on=False)
    reach = 1.2 * np.abs(series.residuals).max(initial=0, where=np.isfinite(series.residuals)) or 1
    ax.set(ylim=(-reach, reach), ylabel="Deviance\nresidual" if loss in ("poisson", "negbin") else "Residual")
    scales.use_plain_ticks(ax.yaxis)


def _overlaid(fit: Fit, ax: Axes, timeline: TimeAxis, colours: dict[str, str]) -> Axes:
    alone, legend = len(fit._series) == 1, []
    for series in fit._series:
        colour = colours[series.expression]
        handles = _draw_series(ax, timeline, fit, series, colour, canvas.INK if alone else colour)
        if not alone:
            handles[1].set_label(as_label(series.expression))
        legend += handles if alone else [handles[1]]
    _scale_to_data(ax, fit, list(fit._series))
    timeline.label(ax)
    canvas.add_legend(ax, legend + timeline.mark_interventions(ax, fit.run._stops))
    return canvas.finish(ax)


def _scale_to_data(ax: Axes, fit: Fit, shown: list[FittedSeries]) -> None:
    scales.clip_bands(ax, [values for each in shown for values in (each.curve, each.observed)])
    names = ", ".join(each.expression for each in shown)
    unit = quantity_of(fit.run, [Trace(each.expression, each.curve) for each in shown])
    scales.name_vertical_axis(ax, names if unit == names else f"{names} ({unit.lower()})")


def _axes_pairs(count: int, further: int) -> tuple[list[tuple[Axes, Axes]], list[Axes]]:
    """For each series and its residuals; and further axes below them, each as wide as the figure."""
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = canvas.new_figure((max(canvas.SIZE[0], 3.6 * columns), 1.3 + 3.5 * rows + 1.7 * further))
    grid = figure.add_gridspec(2 * rows + further, columns, height_ratios=[3, 1] * rows + [1.7] * further)
    pairs = []
    for row, column in (divmod(k, columns) for k in range(count)):
        upper = canvas.styled(figure.add_subplot(grid[2 * row, column]))
        upper.tick_params(labelbottom=False)
        pairs.append((upper, canvas.styled(figure.add_subplot(grid[2 * row + 1, column], sharex=upper))))
    return pairs, [canvas.styled(figure.add_subplot(grid[2 * rows + k, :])) for k in range(further)]


def _estimates(fit: Fit) -> str:
    """The subtitle: the estimates, or their count if they are many, then R0 and the RMSE."""
    if len(fit.params) > _MAX_ESTIMATES:
        parts = [f"{len(fit.params):,} estimates"]
    else:
        parts = [f"{as_label(name, 20)} = {short_number(value)}" for name, value in fit.params.items()]
    if math.isfinite(fit.r0):
        low, high = fit.r0_interval
        known = math.isfinite(high - low)
        parts.append(
            "R₀ = " + (with_interval(fit.r0, low, high).replace("(", "(95%: ") if known else short_number(fit.r0))
        )
    return ", ".join([*parts, f"RMSE {short_number(fit.rmse)}"])
