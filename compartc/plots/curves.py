"""The curves of one run."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from compartc.plots import canvas
from compartc.plots.colours import styles_for
from compartc.plots.strata import Panel, Trace, names_in, panels_of, totals, trace_of
from compartc.plots.timeline import Timeline
from compartc.plots.wording import number, plain
from compartc.symbolic.structure import infected_compartments

if TYPE_CHECKING:
    from compartc.studies.run import Run

_FLAT = 0.03  # a curve that stays below this share of the axis cannot be read
_MOST_PEAKS = 6


@dataclass(frozen=True)
class Peak:
    time: float
    value: float
    exact: bool  # or else only the highest point of the output grid

    def words(self, timeline: Timeline) -> str:
        return f"{'' if self.exact else '≈ '}{number(self.value)} {timeline.when(self.time)}"


@dataclass(frozen=True)
class _Scene:
    """What all the panels of a run share."""

    run: Run
    timeline: Timeline
    styles: Mapping[str, tuple[str, str]]
    featured: list[str]  # the curves that matter: they get a peak, and must be readable


def plot_run(run: Run, series: Iterable[str] | str | None = None, ax: Axes | None = None) -> Any:
    """Returns the axes, or an array of them for several strata. Given axes get the totals over all strata."""
    model = run._model
    names = list(model.compartments) if series is None else names_in(series)
    traces = [trace_of(run, name) for name in names]
    featured = list(infected_compartments(model)) if series is None else names
    scene = _Scene(run, Timeline.of(model.time, run.t), styles_for(names), featured)
    panels, note = panels_of(model, traces) if ax is None else ([totals(traces)], "")
    if len(panels) > 1:
        return _draw_panels(scene, panels, note)
    axes = canvas.one_axes(ax)
    handles, peaks = _draw(scene, axes, panels[0], _needs_log(scene, panels[0]))
    for handle, trace in zip(handles, panels[0].traces, strict=False):
        if trace.name in peaks:
            handles[handles.index(handle)] = _with_peak(handle, peaks[trace.name].words(scene.timeline))
    scene.timeline.label(axes)
    axes.set_ylabel(_quantity(scene, panels[0].traces, axes))
    canvas.add_legend(axes, handles, outside=ax is None, past=_has_second_axis(panels[0]))
    if ax is None:
        canvas.set_title(axes, plain(model.name))
    return canvas.finished(axes)


def peak_of(run: Run, trace: Trace, *, whole: bool = True) -> Peak | None:
    """None for a curve that is highest at one end. The measures know the peak between output times."""
    if whole:
        value, time = (run.measures.get(f"{kind}({trace.text})", math.nan) for kind in ("peak", "peak_time"))
        if math.isfinite(value) and math.isfinite(time):
            peak = Peak(time, value, exact=True)
            return peak if run.t[0] < time < run.t[-1] and _stands_out(value, trace) else None
    top = int(np.argmax(np.where(np.isfinite(trace.values), trace.values, -np.inf)))
    value = float(trace.values[top])
    return Peak(float(run.t[top]), value, exact=False) if _stands_out(value, trace) else None


def _stands_out(value: float, trace: Trace) -> bool:
    """A plateau has a highest point too, which rounding puts anywhere."""
    return bool(np.all(value - np.nan_to_num(trace.values[[0, -1]]) > 1e-4 * abs(value)))


def mark_peak(ax: Axes, timeline: Timeline, peak: Peak, colour: str) -> None:
    ax.scatter(timeline.x(peak.time), peak.value, 30, colour, edgecolors="white", zorder=4, gid="peak")


def fit_vertical_axis(ax: Axes, curves: list[Any], *, log: bool = False) -> None:
    """From 0, or on a log scale from well below the lowest curve's top: a fading tail would squeeze all the rest."""
    finite = [each[np.isfinite(each)] for each in curves]
    if log and (positive := [each[each > 0] for each in finite if np.any(each > 0)]):
        bottom = max(min(each.min() for each in positive) / 1.5, min(each.max() for each in positive) / 1e3)
        ax.set_yscale("log")
        ax.set_ylim(bottom, 2 * max(each.max() for each in positive))
    elif all(np.all(each >= -1e-6 * np.abs(each).max(initial=0)) for each in finite):
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0, auto=None)
    canvas.show_amounts(ax.yaxis)


def _draw_panels(scene: _Scene, panels: list[Panel], note: str) -> Any:
    axes = canvas.panel_grid(len(panels))
    log = 2 * sum(_needs_log(scene, panel) for panel in panels) > len(panels)
    legend: dict[str, Artist] = {}
    for ax, panel in zip(axes, panels, strict=True):
        handles, peaks = _draw(scene, ax, panel, log)
        for handle, trace in zip(handles, panel.traces, strict=False):
            handle.set_label(plain(trace.name))
        legend |= {str(each.get_label()): each for each in handles}
        first = max(peaks, key=lambda name: peaks[name].value, default=None)
        words = f"{plain(first, 12)} peak {peaks[first].words(scene.timeline)}" if first else " "
        canvas.set_title(ax, plain(panel.title, 26), words)
        scene.timeline.label(ax, narrow=True)
        ax.set_ylabel(_quantity(scene, panel.traces, ax))
    canvas.label_edges_only(axes)
    canvas.add_shared_legend(axes[0], list(legend.values()))
    axes[0].figure.suptitle(plain(scene.run._model.name) + (f": {note}" if note else ""), x=0.01, ha="left")
    canvas.finished(axes[0])
    return np.array(axes, dtype=object)


def _draw(scene: _Scene, ax: Axes, panel: Panel, log: bool) -> tuple[list[Artist], dict[str, Peak]]:
    """Returns a handle for each trace in order, then one for the interventions; and the peaks that were marked."""
    run, timeline = scene.run, scene.timeline
    handles: list[Artist] = []
    peaks: dict[str, Peak] = {}
    for trace in panel.traces:
        colour, dashes = scene.styles[trace.name]
        apart = trace.name == "Rt" and _has_second_axis(panel)
        target = _second_axis(ax) if apart else ax
        label = "Rt (right axis)" if apart else plain(trace.text)
        look: dict[str, Any] = {"color": colour, "linestyle": dashes, "marker": "o" if len(run.t) == 1 else ""}
        handles += target.plot(timeline.x(run.t), trace.values, linewidth=1.8, label=label, **look)
        if trace.name == "Rt":
            target.axhline(1, color=canvas.GREY, linewidth=0.8, linestyle="--", zorder=1)
            if apart:
                fit_vertical_axis(target, [trace.values])
        elif trace.name in scene.featured and len(peaks) < _MOST_PEAKS:
            if peak := peak_of(run, trace, whole=panel.whole):
                peaks[trace.name] = peak
                mark_peak(ax, timeline, peak, colour)
    fit_vertical_axis(ax, [each.values for each in _on_first_axis(panel.traces)], log=log)
    return handles + timeline.mark_interventions(ax, run._stops), peaks


def _with_peak(line: Artist, words: str) -> Artist:
    """The figures go in the legend, where they cross no curve."""
    handle = Line2D([], [])
    handle.update_from(line)
    handle.set(marker="o", markersize=6, markeredgecolor="white", label=f"{line.get_label()}: peak {words}")
    return handle


def _on_first_axis(traces: list[Trace]) -> list[Trace]:
    return [each for each in traces if each.name != "Rt"] or traces


def _has_second_axis(panel: Panel) -> bool:
    return len(_on_first_axis(panel.traces)) < len(panel.traces)


def _second_axis(ax: Axes) -> Axes:
    twin = ax.twinx()
    twin.spines[["top", "left", "bottom"]].set_visible(False)
    twin.tick_params(color=canvas.GREY, labelsize=9)
    twin.set_ylabel("Rt")
    return twin


def _needs_log(scene: _Scene, panel: Panel) -> bool:
    """Whether a linear axis would flatten half or more of the curves that matter."""
    traces = _on_first_axis(panel.traces)
    tops = {each.name: np.max(each.values, where=np.isfinite(each.values), initial=0) for each in traces}
    if any(np.any(each.values < -1e-6 * tops[each.name]) for each in traces):
        return False
    heights = [top for name, top in tops.items() if top > 0 and name in (scene.featured or tops)]
    return bool(heights) and 2 * sum(top < _FLAT * max(tops.values()) for top in heights) >= len(heights)


def _quantity(scene: _Scene, traces: list[Trace], ax: Axes) -> str:
    model, traces = scene.run._model, _on_first_axis(traces)
    if all(each.name.partition("[")[0] in model.compartments for each in traces):
        total = scene.run._states[:, 0].sum()
        words = "Share of the population" if abs(total - 1) < 1e-3 else "Individuals" if total >= 10 else "Amount"
    else:
        words = plain(", ".join(each.text for each in traces), 36)
    return words + (" (log scale)" if ax.get_yscale() == "log" else "")
