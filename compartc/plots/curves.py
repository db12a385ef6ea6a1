"""The curves of one run."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from compartc.plots import canvas
from compartc.plots.colours import styles_for
from compartc.plots.peaks import Peak, mark_peak, peak_of, with_peak
from compartc.plots.strata import Panel, Trace, names_in, panels_of, quantity_of, totals, trace_of
from compartc.plots.timeline import Timeline
from compartc.plots.wording import plain
from compartc.symbolic.structure import infected_compartments

if TYPE_CHECKING:
    from compartc.studies.run import Run

_FLAT = 0.04  # a curve that stays below this share of the axis cannot be read
_MOST_PEAKS = 6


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
    for k, trace in enumerate(panels[0].traces):
        if trace.name in peaks:
            handles[k] = with_peak(handles[k], peaks[trace.name], scene.timeline)
    scene.timeline.label(axes)
    axes.set_ylabel(_quantity(scene, panels[0].traces, axes))
    canvas.add_legend(axes, handles, outside=ax is None, past=_has_second_axis(panels[0]))
    if ax is None:
        canvas.set_title(axes, plain(model.name))
    return canvas.finished(axes)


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
        words = (
            f"peak of {plain(first, 10)} {'is ' * peaks[first].exact}{peaks[first].words(scene.timeline)}"
            if first
            else " "
        )
        canvas.set_title(ax, plain(panel.title, 26), words)
        scene.timeline.label(ax, narrow=True)
        ax.set_ylabel(_quantity(scene, panel.traces, ax))
    canvas.label_edges_only(axes)
    canvas.add_shared_legend(axes[0], list(legend.values()))
    canvas.set_heading(axes[0], plain(scene.run._model.name) + (f": {note}" if note else ""))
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
                canvas.fit_vertical_axis(target, [trace.values])
        elif trace.name in scene.featured[:_MOST_PEAKS] and (peak := peak_of(run, trace, whole=panel.whole)):
            peaks[trace.name] = peak
            mark_peak(ax, timeline, peak, colour)
    canvas.fit_vertical_axis(ax, [each.values for each in _on_first_axis(panel.traces)], log=log)
    return handles + timeline.mark_interventions(ax, run._stops), peaks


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
    return plain(quantity_of(scene.run, _on_first_axis(traces)), 36) + (" (log scale)" * (ax.get_yscale() == "log"))
