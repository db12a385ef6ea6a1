"""An ensemble of stochastic runs: a few paths, the bands, the deterministic curve, and the histogram of final sizes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from compartc.errors import ArgumentError
from compartc.language.api import parse_series
from compartc.plots.many_runs.bands import draw_bands, summed_curves, timeline_of, title_of
from compartc.plots.many_runs.distributions import draw_histogram, measure_label, missing_runs
from compartc.plots.series import ensemble_series, simulated_measures
from compartc.plots.style import canvas
from compartc.plots.style.colours import BLUE, styles_for
from compartc.plots.style.text import as_label, joined
from compartc.studies.stochastic.outbreaks import INFECTIONS, Outbreaks, with_series
from compartc.wording import counted

if TYPE_CHECKING:
    from compartc.studies.sweeps.result import Sweep

_PATHS = 8


def plot_ensemble(sweep: Sweep, key: str | None, ax: Axes | None) -> Any:
    """Returns the axes: two, unless a key or axes are given, or the model has no infection."""
    layout, found = sweep._layout, sweep._locate(key) if isinstance(key, str) else None
    keys = [each.key for each in layout.series] if key is None else [key]
    outbreaks, missing = None, ""
    if sweep._job and (key is None or (found and found[0].role == "series")):
        sweep = with_series(sweep, keys := keys or ensemble_series(sweep._job.model))
        outbreaks = Outbreaks.of(sweep)
    if not keys and not layout.measures:
        raise ArgumentError("there is nothing to plot, since the ensemble has no measure and no series")
    measures = [each.key for each in layout.measures]
    keys = keys or simulated_measures(measures) or measures
    if sweep[keys[0]].ndim == 1:
        axes = [canvas.ensure_axes(ax)]
        draw_histogram(axes[0], [(sweep[keys[0]], BLUE, "")], as_label(measure_label(sweep, keys[0]), 72))
        missing = missing_runs(sweep, keys[0])
    elif outbreaks and key is None and ax is None and INFECTIONS in sweep:
        axes = list(map(canvas.styled, canvas.new_figure((9.6, 4.4)).subplots(1, 2, width_ratios=(3, 2))))
        _draw_curves(axes[0], sweep, keys, outbreaks, inside=True)
        _draw_final_sizes(axes[1], outbreaks)
    else:
        axes = [canvas.ensure_axes(ax)]
        _draw_curves(axes[0], sweep, keys, outbreaks)
    assert layout.random is not None
    runs = counted(layout.runs, "run") if len(sweep) == layout.runs else f"{len(sweep):,} of {layout.runs:,} runs"
    failed = f"{count:,} failed" if (count := (~sweep.ok).sum()) else ""
    note = joined(f"{runs} by {layout.random.method}, seed {layout.random.seed}", failed, missing)
    canvas.set_title(axes[0], title_of(sweep), note)
    return canvas.finish(axes[0]) if len(axes) == 1 else canvas.finish_all(axes)


def _draw_curves(ax: Axes, sweep: Sweep, keys: list[str], outbreaks: Outbreaks | None, *, inside: bool = False) -> None:
    x, styles, first = timeline_of(sweep).x(sweep.t), styles_for(keys), 0
    thin: dict[str, Any] = {"linewidth": 0.6, "alpha": 0.6}
    dashed: dict[str, Any] = {"color": canvas.INK, "linestyle": "--", "linewidth": 1.4}
    paths = [summed_curves(sweep, key)[1][np.flatnonzero(sweep.ok)[:_PATHS]] for key in keys]
    for key, curves in zip(keys, paths, strict=True):
        ax.plot(x, curves.T, color=styles[key][0], gid="path", **thin)
    shade = styles[keys[0]][0] if len(keys) == 1 else canvas.GREY
    handles: list[Artist] = [Line2D([], [], color=shade, label=f"the first {counted(len(paths[0]), 'run')}", **thin)]
    if outbreaks and outbreaks.expected.ok[0] and (expected := outbreaks.expected.curves) is not None:
        for key in keys:
            size = outbreaks.values.model.size(parse_series(outbreaks.values.model, key).loops)
            paths.append(expected[first : (first := first + size), 0].sum(axis=0))
            ax.plot(x, paths[-1], gid="deterministic", zorder=3, **dashed)
        handles.append(Line2D([], [], label="deterministic", **dashed))
    canvas.add_legend(ax, draw_bands(ax, sweep, keys, paths) + handles, inside=inside)


def _draw_final_sizes(ax: Axes, outbreaks: Outbreaks) -> None:
    early, sizes, expected = outbreaks.died_early, outbreaks.sizes, outbreaks.expected.measures[INFECTIONS][0]
    groups = [(sizes[early], canvas.GREY, f"die out early ({early.mean():.0%})"), (sizes[~early], BLUE, "other runs")]
    handles = draw_histogram(ax, groups if early.any() else groups[1:], "Final size (new infections)")
    if np.isfinite(expected):
        handles.append(ax.axvline(expected, color=canvas.INK, linestyle="--", linewidth=1.4, label="deterministic"))
    ax.set_ylim(top=1.3 * ax.get_ylim()[1])
    canvas.add_legend(ax, handles[not early.any() :], inside=True)
