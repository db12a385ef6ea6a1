"""The curves of one run."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from compartc.analysis.structure.infection import infected_compartments
from compartc.language.checked import CheckedModel
from compartc.numerics import Bools, Floats
from compartc.plots.peaks import Peak, mark_peak, peak_of, with_peak
from compartc.plots.series import Trace, checked_names, quantity_of, trace_of
from compartc.plots.strata import Panel, panels_of, totals
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import styles_for
from compartc.plots.style.marks import mark_level
from compartc.plots.style.text import as_label, short_number, wrapped_label
from compartc.plots.time_axis import TimeAxis
from compartc.studies.firings import switched_on

if TYPE_CHECKING:
    from compartc.studies.run import Run

_MAX_PEAKS = 6
_LONGEST_SUBJECT = 28  # characters, of the names in the legend's entry for shaded periods
_SHORT_NAME = 8  # characters; a longer one has its peak on a second line, or the legend would crowd the axes


@dataclass(frozen=True)
class _RunPlot:
    """What all the panels of a run share."""

    run: Run
    timeline: TimeAxis
    styles: Mapping[str, tuple[str, str]]
    featured: list[str]  # the curves that get a peak marker, and decide whether the scale is logarithmic
    periods: tuple[Floats, Mapping[str, Bools]]  # see `switched_on`
    ratios: frozenset[str]  # the curves that have an axis of their own, beside any others


def plot_run(run: Run, series: Iterable[str] | str | None = None, ax: Axes | None = None) -> Any:
    """Returns the axes, or an array of them for several strata. Given axes get the totals over all strata."""
    model = run._model
    names = list(model.people or model.variables) if series is None else checked_names(series)
    traces = [trace_of(run, name) for name in names]
    featured = list(infected_compartments(model)) if series is None else names
    periods = switched_on(run._values, run._settings, [each["time"] for each in run.events])
    plot = _RunPlot(
        run, TimeAxis.of(model.time.calendar, run.t), styles_for(names), featured, periods, _ratios(run, traces)
    )
    panels, note = panels_of(model, traces) if ax is None else ([totals(traces)], "")
    if len(panels) > 1:
        return _draw_panels(plot, panels, note)
    axes = canvas.ensure_axes(ax)
    handles, peaks = _draw(plot, axes, panels[0], _needs_log(plot, panels[0]))
    gap = ": " if all(len(name) <= _SHORT_NAME for name in peaks) else "\n"
    for k, trace in enumerate(panels[0].traces):
        if trace.name in peaks:
            handles[k] = with_peak(handles[k], f"{gap}peak {peaks[trace.name].summary(plot.timeline)}")
        elif trace.name not in plot.ratios and _looks_like_zero(axes, trace):
            handles[k].set_label(f"{handles[k].get_label()}: at most {short_number(scales.finite_max(trace.values))}")
    plot.timeline.label(axes)
    canvas.add_legend(axes, handles, twin=bool(_by_axis(plot, panels[0])[1]))
    canvas.set_title(axes, as_label(model.name))
    return canvas.finish(axes)


def _draw_panels(plot: _RunPlot, panels: list[Panel], note: str) -> Any:
    axes = canvas.panel_rows([len(list(row)) for _, row in itertools.groupby(panel.row for panel in panels)])
    log = 2 * sum(_needs_log(plot, panel) for panel in panels) > len(panels)
    legend: list[Artist] = []
    for ax, panel in zip(axes, panels, strict=True):
        handles, peaks = _draw(plot, ax, panel, log)
        for handle, trace in zip(handles, panel.traces, strict=False):
            handle.set_label(str(handle.get_label()).replace(as_label(trace.text), as_label(trace.name)))
        legend += handles
        first = max(peaks, key=lambda name: peaks[name].value, default=None)
        summary = f"peak {peaks[first].summary(plot.timeline)}" if first else " "
        if first and len(plot.styles) > 1:
            summary = as_label(first, 36) + (": " if len(first) <= _SHORT_NAME else "\n") + summary
        canvas.set_title(ax, wrapped_label(panel.title, 26), summary)
        plot.timeline.label(ax, narrow=True)
    return canvas.finish_panels(axes, legend, as_label(plot.run._model.name), note)


def _draw(plot: _RunPlot, ax: Axes, panel: Panel, log: bool) -> tuple[list[Artist], dict[str, Peak]]:
    """Returns a handle for each trace in order, then those of the interventions; and the peaks that were marked."""
    run, timeline = plot.run, plot.timeline
    handles: list[Artist] = []
    peaks: dict[str, Peak] = {}
    left, right = _by_axis(plot, panel)
    twin = _second_axis(ax) if right else ax
    for trace in panel.traces:
        colour, dashes = plot.styles[trace.name]
        apart = bool(right) and trace.name in plot.ratios
        target, label = twin if apart else ax, as_label(trace.text) + " (right axis)" * apart
        look: dict[str, Any] = {"color": colour, "linestyle": dashes, "marker": "o" if len(run.t) == 1 else ""}
        handles += target.plot(timeline.x(run.t), trace.values, linewidth=1.8, label=label, **look)
        if trace.name == "Rt":
            mark_level(target, 1)
        elif (
            not apart and trace.name in plot.featured[:_MAX_PEAKS] and (peak := peak_of(run, trace, whole=panel.whole))
        ):
            peaks[trace.name] = peak
            mark_peak(ax, timeline, peak, colour)
    scales.fit_vertical_axis(ax, [each.values for each in left], log=log)
    scales.name_vertical_axis(ax, quantity_of(run, left))
    if right:
        scales.fit_vertical_axis(twin, [each.values for each in right])
        scales.name_vertical_axis(twin, ", ".join(each.text for each in right))
    return handles + _mark_interventions(plot, ax, panel), peaks


def _mark_interventions(plot: _RunPlot, ax: Axes, panel: Panel) -> list[Artist]:
    """Shade the periods in which a parameter has been assigned another value, at this panel's levels.

    Every other intervention gets a rule, and so does an assignment that falls within a shaded period.
    """
    (edges, changed), run = plot.periods, plot.run
    if not changed:
        return plot.timeline.mark_interventions(ax, run._stops)
    everywhere = np.vstack(list(changed.values()))
    here = np.vstack([_at_levels(run._model, name, elements, panel) for name, elements in changed.items()])
    on = np.asarray(here.any(axis=0))
    only_elsewhere = _switches(everywhere) & ~_switches(here)
    unruled = set(edges[:-1][~on | _switches(on[None]) | only_elsewhere].tolist())
    lines = {
        each.span.line
        for each in run._model.actions
        if each.span and not each.flows and all(reset.target.name in changed for reset in each.resets)
    }
    unruled -= {each["time"] for each in run.events if each["line"] not in lines}
    rules = plot.timeline.mark_interventions(ax, np.setdiff1d(run._stops, list(unruled)))
    names = [name for name, elements in changed.items() if elements.any()]
    subject = " or ".join(names)
    if len(names) > 1 and len(subject) > _LONGEST_SUBJECT:
        subject = f"any of {len(names):,} parameters"
    return rules + plot.timeline.shade(ax, edges, on, as_label(f"{subject} changed"))


def _at_levels(model: CheckedModel, name: str, elements: Bools, panel: Panel) -> Bools:
    """The rows of a parameter's (elements, periods) that belong to the panel."""
    loops, levels = model.parameters[name].loops, dict(panel.levels)
    own = elements.reshape(*model.shape(loops), -1)[tuple(levels.get(loop.index, slice(None)) for loop in loops)]
    return own.reshape(-1, elements.shape[-1])


def _switches(rows: Bools) -> Bools:
    """For each period, whether any row turns on or off at its start."""
    return np.asarray(np.diff(rows, prepend=False).any(axis=0))


def _looks_like_zero(ax: Axes, trace: Trace) -> bool:
    """Whether the curve is too low to be told from 0 on this linear axis."""
    bottom, top = ax.get_ylim()
    return bottom == 0 and scales.is_flat(scales.finite_max(trace.values), top / 2)


def _ratios(run: Run, traces: list[Trace]) -> frozenset[str]:
    """Rt, and any proportion that would lie flat beside counts: no compartment, and never above 1."""
    tops = {each.name: scales.finite_max(np.abs(each.values)) for each in traces}
    beside_counts = scales.is_flat(1, max(tops.values()))
    derived = (name for name in tops if name.partition("[")[0] not in run._model.people)
    return frozenset(name for name in derived if name == "Rt" or (beside_counts and tops[name] <= 1 + 1e-6))


def _by_axis(plot: _RunPlot, panel: Panel) -> tuple[list[Trace], list[Trace]]:
    """The traces of the left axis, and those of the right."""
    left = [each for each in panel.traces if each.name not in plot.ratios]
    return (left, [each for each in panel.traces if each.name in plot.ratios]) if left else (panel.traces, [])


def _second_axis(ax: Axes) -> Axes:
    twin = ax.twinx()
    twin.spines[["top", "left", "bottom"]].set_visible(False)
    twin.tick_params(color=canvas.GREY, labelsize=9)
    return twin


def _needs_log(plot: _RunPlot, panel: Panel) -> bool:
    traces = _by_axis(plot, panel)[0]
    featured = [each.values for each in traces if each.name in plot.featured or not plot.featured]
    return scales.needs_log([each.values for each in traces], featured)
