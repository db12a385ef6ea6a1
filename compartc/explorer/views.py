"""What the user has chosen, and what the page shows for it. Plain records, with no markup and no widgets."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from compartc.calendars import Calendar
from compartc.numerics import Floats
from compartc.tables.writing import csv_text

HORIZON = "(horizon)"  # the key of its slider, which no name in a model can be


@dataclass(frozen=True)
class Choices:
    moved: Mapping[str, float] = field(default_factory=dict)  # by the keys of the controls
    added: tuple[str, ...] = ()  # further elements and initial values that have a slider
    scenario: str | None = None
    levels: Mapping[str, str] = field(default_factory=dict)  # by index; the others are summed over
    stochastic: bool = False  # whether stochastic runs are drawn behind the curves


@dataclass(frozen=True)
class Control:
    key: str
    label: str
    description: str
    stops: tuple[float, ...]
    value: float  # NaN where the variants, or the elements, have different ones
    calendar: Calendar | None = None  # if the value is a point in time


@dataclass(frozen=True)
class Notice:
    kind: Literal["error", "warning", "note"]
    text: str


@dataclass(frozen=True, eq=False)
class PageTrace:
    """A curve of one variant, or with `variant` None the observations of a column."""

    name: str  # decides the colour, and the entry of the legend that hides it
    label: str  # in full, and unique
    variant: str | None
    times: Floats
    values: Floats
    stale: bool = False
    paths: Floats | None = None  # of stochastic runs, (runs, times)


@dataclass(frozen=True)
class MeasureTable:
    variant: str
    measures: Mapping[str, float]
    stale: bool
    version: object  # differs after the file is read again
    dates: Mapping[str, str | None] = field(default_factory=dict)  # of the measures that are points in time


@dataclass(frozen=True)
class Formula:
    variant: str
    text: str | None
    notes: tuple[str, ...]
    version: object


@dataclass(frozen=True, eq=False)
class View:
    controls: tuple[Control, ...] = ()
    scenarios: Mapping[str, frozenset[str]] = field(default_factory=dict)  # with the names that each sets
    indices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    calendar: Calendar = field(default_factory=Calendar)  # of the time axis that all variants share
    traces: tuple[PageTrace, ...] = ()
    summaries: tuple[MeasureTable, ...] = ()
    notices: tuple[Notice, ...] = ()
    caption: str = ""

    @property
    def stale(self) -> bool:
        return any(each.stale for each in self.summaries)

    @property
    def versions(self) -> list[object]:
        return [each.version for each in self.summaries]

    def failed(self, message: str) -> View:
        """The same, all marked as stale."""
        return replace(
            self,
            traces=tuple(replace(each, stale=each.variant is not None) for each in self.traces),
            summaries=tuple(replace(each, stale=True) for each in self.summaries),
            notices=(Notice("error", message),),
        )


def align_on_times(traces: Collection[PageTrace]) -> tuple[Floats, list[Floats]]:
    """Every time at which any trace has a value, and each trace there: NaN where it has none.

    Nothing is interpolated. A time that a trace repeats, as data may, has as many rows.
    """
    keys = [_row_keys(trace.times) for trace in traces]
    rows = np.unique(np.concatenate([np.zeros(0, complex), *keys]))
    columns = [np.full(len(rows), np.nan) for _ in keys]
    for column, own, trace in zip(columns, keys, traces, strict=True):
        column[np.searchsorted(rows, own)] = trace.values
    return rows.real, columns


def _row_keys(times: Floats) -> Any:
    """Each time with the number of its repeat. Complex numbers sort as such pairs do."""
    rounded = np.round(times, 9)  # 3 * 0.1 and 0.3 are one row
    return rounded + 1j * (np.arange(len(times)) - np.searchsorted(rounded, rounded))


def traces_to_csv(traces: Collection[PageTrace], calendar: Calendar) -> str:
    times, values = align_on_times(traces)
    columns = {trace.label: column for trace, column in zip(traces, values, strict=True)}
    dates = {"date": calendar.dates(times)} if calendar.date and "date" not in columns else {}
    return csv_text({"t": times, **dates, **columns})
