"""The trajectory of a run in the plane of two series."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from compartc.numerics import Floats
from compartc.plots.series import checked_names, trace_of
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import BLUE
from compartc.plots.style.text import as_label
from compartc.plots.time_axis import TimeAxis

if TYPE_CHECKING:
    from compartc.studies.run import Run

_ARROWS = (0.12, 0.37, 0.62, 0.87)  # as shares of the path's length


def plot_phase_plane(run: Run, x: str, y: str, ax: Axes | None = None) -> Axes:
    """Strata are summed. The path joins the output times."""
    across, up = (trace_of(run, *checked_names([name])).marginal(()) for name in (x, y))
    axes, timeline = canvas.ensure_axes(ax, (6.4, 4.8)), TimeAxis.of(run._model.time.calendar, run.t)
    axes.plot(across.values, up.values, color=BLUE, linewidth=1.6)
    _mark_direction(axes, np.column_stack([across.values, up.values]))
    handles = []
    for at, name, face in ((0, "start", "white"), (-1, "end", BLUE)):
        look: dict[str, Any] = {"color": BLUE, "markerfacecolor": face, "clip_on": False, "zorder": 3}
        handles += axes.plot(across.values[at], up.values[at], "o", label=f"{name}, {timeline.when(run.t[at])}", **look)
    axes.set_xlabel(as_label(across.text))
    axes.xaxis.set_major_locator(scales.round_ticks(6))
    scales.use_plain_ticks(axes.xaxis)
    scales.fit_vertical_axis(axes, [up.values])
    scales.name_vertical_axis(axes, up.text)
    canvas.add_shared_legend(axes, handles)
    canvas.set_title(axes, f"{as_label(run._model.name)}: phase plane")
    return canvas.finish(axes)


def _mark_direction(ax: Axes, path: Floats) -> None:
    """Arrowheads at even distances on the page, since most of a run's time passes near an equilibrium."""
    path = path[np.isfinite(path).all(axis=1)]
    if len(path) < 2:
        return
    spans = np.ptp(path, axis=0)
    lengths = np.cumsum(np.hypot(*(np.diff(path, axis=0) / np.where(spans > 0, spans, 1)).T))
    head = {"arrowstyle": "-|>", "color": BLUE, "linewidth": 0, "mutation_scale": 16, "shrinkA": 0, "shrinkB": 0}
    for k in np.unique(np.searchsorted(lengths, np.multiply(_ARROWS, lengths[-1]))) if lengths[-1] else ():
        ax.annotate("", tuple(path[k + 1]), tuple(path[k]), arrowprops=head)
