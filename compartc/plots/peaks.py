"""The mark on the top of a curve."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from compartc.plots.series import Trace
from compartc.plots.style.text import short_number
from compartc.plots.time_axis import TimeAxis

if TYPE_CHECKING:
    from compartc.studies.run import Run


@dataclass(frozen=True)
class Peak:
    time: float
    value: float
    exact: bool  # or else only the highest point of the output grid

    def summary(self, timeline: TimeAxis) -> str:
        return f"{'' if self.exact else '≈ '}{short_number(self.value)} {timeline.when(self.time)}"


def peak_of(run: Run, trace: Trace, *, whole: bool = True) -> Peak | None:
    """None for a curve that is highest at one end. A `peak` measure is used if there is one, as it is exact."""
    for text in (trace.text, f"sum({trace.name})") if whole else ():  # a comparison may call a plain I `sum(I)`
        value, time = (run.measures.get(f"{kind}({text})", math.nan) for kind in ("peak", "peak_time"))
        if math.isfinite(value) and math.isfinite(time) and run.t[0] < time < run.t[-1]:
            return Peak(time, value, exact=True) if _is_interior(value, trace) else None
    top = int(np.argmax(np.where(np.isfinite(trace.values), trace.values, -np.inf)))
    value = float(trace.values[top])
    return Peak(float(run.t[top]), value, exact=False) if _is_interior(value, trace) else None


def _is_interior(value: float, trace: Trace) -> bool:
    """Whether the maximum is above both ends. On a plateau, rounding error would place it anywhere."""
    drawn = trace.values[np.isfinite(trace.values)]
    return math.isfinite(value) and len(drawn) > 0 and all(value - end > 1e-4 * abs(value) for end in drawn[[0, -1]])


def mark_peak(ax: Axes, timeline: TimeAxis, peak: Peak, colour: str) -> None:
    ax.scatter(timeline.x(peak.time), peak.value, 34, colour, edgecolors="white", zorder=4, clip_on=False, gid="peak")


def with_peak(line: Artist, summary: str) -> Artist:
    """The legend's entry for a line. The peak's value and time go there, where they cross no curve."""
    handle = Line2D([], [])
    handle.update_from(line)
    handle.set(marker="o", markersize=6, markeredgecolor="white")
    handle.set_label(f"{line.get_label()}{summary}")
    return handle
