"""Variants' curves, one over another."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from compartc.calendars import Calendar
from compartc.errors import ArgumentError, UnknownNameError
from compartc.numerics import Floats
from compartc.plots.fitting.fits import draw_data
from compartc.plots.many_runs.bands import summed_curves
from compartc.plots.many_runs.distributions import draw_distribution_functions
from compartc.plots.peaks import mark_peak, peak_of, with_peak
from compartc.plots.series import Trace, checked_names, default_series, in_whole_windows, quantity_of, trace_of
from compartc.plots.strata import MAX_PANELS
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import DASHES, nth_style
from compartc.plots.style.marks import draw_band, mark_level
from compartc.plots.style.text import as_label, first_of, joined, short_number, wrapped_label
from compartc.plots.time_axis import TimeAxis
from compartc.studies.stochastic.outbreaks import QUANTILES, with_series
from compartc.wording import counted

if TYPE_CHECKING:
    from compartc.studies.comparison.result import Comparison
    from compartc.studies.fitting.result import FittedSeries


@dataclass(frozen=True)
class _Curve:
    variant: str
    trace: Trace
    fitted: FittedSeries | None  # if the variant was fitted to this series
    band: Floats | None = None  # the middle 95% of stochastic runs, whose median is then the trace


@dataclass(frozen=True)
class _SeriesGroup:
    """What one panel compares."""

    title: str
    curves: list[_Curve]


def plot_comparison(comparison: Comparison, series: Iterable[str] | str | None = None, ax: Axes | None = None) -> Any:
    """Returns the axes, or an array of them for several series. Given axes get all the series, each in its own dashes.

    The default is what was fitted, or else the compartment that spreads the infection. Strata are summed. Of
    stochastic runs, measures may be named in place of series, for their distributions.
    """
    names = [] if series is None else checked_names(series)
    note = f"failed: {as_label(', '.join(comparison.failures), 70)}" if comparison.failures else ""
    if names and all(_is_measure(comparison, name) for name in names):
        return _plot_distributions(comparison, names, ax, note)
    groups = [_group_of(comparison, each) for each in names] or _default_groups(comparison)
    note = joined("medians and the middle 95% of runs" if comparison.ensembles else "", note)
    if ax is None and len(groups) > 1:
        return _draw_panels(comparison, groups, note)
    axes, handles = canvas.ensure_axes(ax), list[Artist]()
    for k, group in enumerate(groups):
        handles += _draw(axes, comparison, group, dashes=DASHES[k % len(DASHES)] if len(groups) > 1 else None)
    _label(axes, comparison, groups, narrow=False)
    canvas.add_legend(axes, handles)
    title = groups[0].title
    kind = "Compartment " if any(title in run._model.compartments for run in comparison.runs.values()) else ""
    canvas.set_title(axes, f"{kind}{as_label(title)} in each variant", note)
    return canvas.finish(axes)


def _is_measure(comparison: Comparison, name: str) -> bool:
    return any(name == each.key for runs in comparison.ensembles.values() for each in runs._layout.measures)


def _plot_distributions(comparison: Comparison, keys: list[str], ax: Axes | None, note: str) -> Any:
    """A panel for each measure, each with its own legend, which counts the censored runs. Given axes get the first."""
    shown = keys[: MAX_PANELS if ax is None else 1]
    runs = len(next(iter(comparison.ensembles.values())))
    note = joined(f"{counted(runs, 'run')} of each", first_of(len(shown), len(keys), "measures"), note)
    axes = canvas.panel_grid(len(shown), share=None) if len(shown) > 1 else [canvas.ensure_axes(ax)]
    for each, key in zip(axes, shown, strict=True):
        canvas.add_legend(each, draw_distribution_functions(each, comparison.ensembles, key), inside=len(axes) > 1)
    if len(axes) > 1:
        return canvas.finish_panels(axes, [], "Variants compared", note)
    canvas.set_title(axes[0], f"{as_label(shown[0])} in each variant", note)
    return canvas.finish(axes[0])


def _draw_panels(comparison: Comparison, groups: list[_SeriesGroup], note: str) -> Any:
    shown = groups[:MAX_PANELS]
    axes, legend = canvas.panel_grid(len(shown)), list[Artist]()
    for ax, group in zip(axes, shown, strict=True):
        legend += _draw(ax, comparison, group, peak_text=False)
        _label(ax, comparison, [group], narrow=True)
        canvas.set_title(ax, wrapped_label(group.title, 26))
    return canvas.finish_panels(
        axes, legend, "Variants compared", joined(first_of(len(shown), len(groups), "series"), note)
    )


def _draw(
    ax: Axes, comparison: Comparison, group: _SeriesGroup, *, dashes: str | None = None, peak_text: bool = True
) -> list[Artist]:
    handles: list[Artist] = []
    order, (axis, timelines) = list(comparison.runs), _timelines(comparison)
    for curve in group.curves:
        run, timeline, trace = comparison.runs[curve.variant], timelines[curve.variant], curve.trace
        colour, own_dashes = nth_style(order.index(curve.variant))
        label = as_label(curve.variant, 30)
        if dashes or len({each.trace.name for each in group.curves}) > 1:
            label += f", {as_label(trace.text, 24)}"
        label += f" (AIC {short_number(comparison.fits[curve.variant].aic)})" if curve.fitted else ""
        times, values = (curve.fitted.grid, curve.fitted.curve) if curve.fitted else (run.t, trace.values)
        values = in_whole_windows(run, trace.name, times, values)
        (line,) = ax.plot(timeline.x(times), values, c=colour, ls=dashes or own_dashes, linewidth=2, label=label)
        if curve.band is not None:
            draw_band(ax, timeline.x(times), curve.band[0], curve.band[1], colour)
        if peak := None if curve.fitted or curve.band is not None else peak_of(run, trace):
            mark_peak(ax, timeline, peak, colour)
        handles.append(with_peak(line, f"\npeak {peak.summary(timeline)}") if peak and peak_text else line)
    if data := [(timelines[each.variant], each.fitted) for each in group.curves if each.fitted]:
        handles.append(draw_data(ax, *data[0], canvas.INK))
    stops = [timelines[each.variant].convert(comparison.runs[each.variant]._stops, axis) for each in group.curves]
    return handles + axis.mark_interventions(ax, np.concatenate(stops))


def _label(ax: Axes, comparison: Comparison, groups: list[_SeriesGroup], *, narrow: bool) -> None:
    curves = [each for group in groups for each in group.curves]
    _timelines(comparison)[0].label(ax, narrow=narrow)
    observed = [each.fitted.observed for each in curves if each.fitted]
    values = [*(each.trace.values for each in curves), *observed, *(x.band for x in curves if x.band is not None)]
    sizes = [comparison.runs[each.variant]._states[:, 0].sum() for each in curves]
    # An outbreak that one variant prevents should look flat. A smaller one, or a smaller population, should not.
    highest = max(map(scales.finite_max, values))
    hidden = [
        each for each in values if scales.is_flat(top := scales.finite_max(each), highest) and top > 2 * _first(each)
    ]
    readable = not scales.is_flat(min(sizes), max(sizes)) and 2 * len(hidden) <= len(values)
    scales.fit_vertical_axis(ax, values, log=not readable and scales.needs_log(values, values))
    if all(each.trace.name == "Rt" for each in curves):
        mark_level(ax, 1)
    names = {quantity_of(comparison.runs[each.variant], [each.trace]): None for each in curves}
    scales.name_vertical_axis(ax, ", ".join(names))


def _first(curve: Floats) -> float:
    return float(next(iter(curve[np.isfinite(curve)]), 0))


def _timelines(comparison: Comparison) -> tuple[TimeAxis, dict[str, TimeAxis]]:
    """The common axis, and how each variant's times fall on it. It has dates only if all variants do."""
    own = {name: TimeAxis.of(run._model.time.calendar, run.t) for name, run in comparison.runs.items()}
    if not all(each.date for each in own.values()):
        own = {name: replace(each, calendar=Calendar(each.unit)) for name, each in own.items()}
    first = next(iter(own.values()))
    own = {name: replace(each, drawn_on=first.calendar) for name, each in own.items()}
    ends = [each.convert(time, first) for each in own.values() for time in (each.start, each.end)]
    return replace(first, start=min(ends), end=max(ends)), own


def _curve(comparison: Comparison, variant: str, name: str) -> _Curve:
    fit = comparison.fits.get(variant)
    fitted = next((each for each in fit._series if each.expression == name), None) if fit else None
    trace = trace_of(comparison.runs[variant], name).marginal(())
    if variant not in comparison.ensembles:
        return _Curve(variant, trace, fitted)
    runs = with_series(comparison.ensembles[variant], [name])
    quantiles = np.quantile(summed_curves(runs, name)[1][runs.ok], QUANTILES, axis=0)
    return _Curve(variant, replace(trace, values=quantiles[0]), None, quantiles[1:])


def _group_of(comparison: Comparison, name: str) -> _SeriesGroup:
    """In the variants that have it."""
    curves, errors = [], []
    for variant in comparison.runs:
        try:
            curves.append(_curve(comparison, variant, name))
        except UnknownNameError as error:
            errors.append(error)
    if not curves:
        raise errors[0] if errors else ArgumentError("there is nothing to plot, since every variant failed")
    return _SeriesGroup(curves[0].trace.text, curves)


def _default_groups(comparison: Comparison) -> list[_SeriesGroup]:
    if comparison.fits:
        columns: dict[str, list[_Curve]] = {}
        for variant, fit in comparison.fits.items():
            for each in fit._series:
                columns.setdefault(each.column, []).append(_curve(comparison, variant, each.expression))
        return [_SeriesGroup(column, curves) for column, curves in columns.items()]
    choices = {variant: default_series(run._model) for variant, run in comparison.runs.items()}
    shared = [name for name in next(iter(choices.values())) if all(name in each for each in choices.values())]
    if shared:
        return [_group_of(comparison, shared[0])]
    curves = [_curve(comparison, variant, names[0]) for variant, names in choices.items()]
    return [_SeriesGroup(", ".join(dict.fromkeys(each.trace.text for each in curves)), curves)]
