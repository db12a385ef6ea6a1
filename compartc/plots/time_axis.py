"""The time axis: dates where the model has them, and marks at the interventions."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from compartc.calendars import Calendar
from compartc.plots.style.canvas import GREY
from compartc.plots.style.scales import round_ticks, use_plain_ticks
from compartc.plots.style.text import short_number

_MAX_RULES = 12  # more lines across the plot would hide the curves


@dataclass(frozen=True)
class TimeAxis:
    calendar: Calendar
    start: float
    end: float
    drawn_on: Calendar | None = None  # that of the common axis, where variants differ

    @classmethod
    def of(cls, calendar: Calendar, times: Any) -> TimeAxis:
        start, end = float(np.min(times)), float(np.max(times))
        days = calendar.day(start), calendar.day(end)
        drawable = start < end and all(day and datetime.MINYEAR < day.year < datetime.MAXYEAR for day in days)
        return cls(calendar if drawable else Calendar(calendar.unit), start, end)

    @property
    def unit(self) -> str:
        return self.calendar.unit

    @property
    def date(self) -> datetime.date | None:
        return self.calendar.date

    def x(self, times: Any) -> Any:
        """Where these times lie on the axis."""
        times = np.asarray(times, dtype=float)
        if self.date is None:
            return self.calendar.convert(times, self.drawn_on or self.calendar)
        return dates.date2num(self.date) + self.calendar.convert(times, Calendar("days"))

    def convert(self, times: Any, axis: TimeAxis) -> Any:
        """These times in the unit of the common axis, and from its t = 0."""
        return self.calendar.convert(times, axis.calendar)

    def day(self, time: float) -> str | None:
        day = self.calendar.day(time)
        return f"{day.day} {day:%b %Y}" if day else None

    def when(self, time: float) -> str:
        day, number = self.day(time), short_number(time)
        return f"on {day}" if day else f"at {number} {self.unit[:-1] if number == '1' else self.unit}"

    def label(self, ax: Axes, *, narrow: bool = False) -> None:
        if self.start < self.end:
            start, end = self.x([self.start, self.end])
            ax.set_xlim(min(start, ax.dataLim.x0), max(end, ax.dataLim.x1))  # given axes may hold a longer run
        if self.date is None:
            ax.xaxis.set_major_locator(round_ticks(5 if narrow else 6))
            use_plain_ticks(ax.xaxis)
            ax.set_xlabel(f"Time ({self.unit})")
            return
        ax.set_xlabel(f"Date ({self.tick_dates(ax.xaxis, narrow=narrow)})")

    def tick_dates(self, axis: Axis, *, narrow: bool = False) -> str:
        """Returns the years, which the ticks may not show."""
        axis.axis_date()
        days = self.calendar.convert(self.end - self.start, Calendar("days"))
        # Days counted from the first of each month would give a short step at its end.
        locator = dates.AutoDateLocator(None, 2 if narrow else 3, 6 if narrow else 9, not 5 < days < 100)
        formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%S.%f"]
        firsts = ["", "%Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
        axis.set_major_locator(locator)
        axis.set_major_formatter(
            dates.ConciseDateFormatter(locator, formats=formats, zero_formats=firsts, show_offset=False)
        )
        return "–".join(dict.fromkeys(str(dates.num2date(x).year) for x in self.x([self.start, self.end])))

    def shade(self, ax: Axes, edges: Any, on: Any, label: str) -> list[Artist]:
        """Shade the periods between the edges for which `on` holds. Returns what the legend should show."""
        if not on.any():
            return []
        starts, ends = self.x(edges[np.flatnonzero(np.diff(on, prepend=False, append=False))]).reshape(-1, 2).T
        look: dict[str, Any] = {"facecolor": GREY, "alpha": 0.15, "linewidth": 0}
        spans = list(zip(starts, ends - starts, strict=True))
        ax.broken_barh(spans, (0, 1), transform=ax.get_xaxis_transform(), zorder=0, gid="periods", **look)
        return [Patch(label=label, **look)]

    def mark_interventions(self, ax: Axes, times: Any) -> list[Artist]:
        """A rule at each time, or ticks along the top if there are many. Returns what the legend should show."""
        inside = [time for time in np.unique(times).tolist() if self.start <= time <= self.end]
        if not inside:
            return []
        few = len(inside) <= _MAX_RULES
        look: dict[str, Any] = {"color": GREY, "linewidth": 0.9 if few else 0.5, "linestyle": ":" if few else "-"}
        across = ax.get_xaxis_transform()
        ax.vlines(self.x(inside), 0 if few else 0.975, 1, transform=across, zorder=1, gid="interventions", **look)
        if few:
            return [Line2D([], [], label="intervention", **look)]
        return [Line2D([], [], color=GREY, linestyle="none", marker="|", label="an intervention starts or ends")]
