"""Observed series to fit a model to, from a long table (a row a date), a wide one (a column a date) or a line list."""

import datetime
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.calendars import Calendar
from compartc.errors import ArgumentError, DataError
from compartc.numerics import Floats
from compartc.tables.aggregation import CaseSeries, differences, without_negatives
from compartc.tables.layouts import CaseLayout, CaseRequest, line_list_layout, long_layout, wide_layout
from compartc.tables.options import NEGATIVE_RULES, checked_choice, checked_options, checked_start_date
from compartc.tables.selection import checked_span, pick_rows
from compartc.tables.sources.rows import paused_collector
from compartc.tables.table import DataTable, read_table
from compartc.tables.times.axis import RepeatedTimeError, TimeColumn, modal_step, origin_note
from compartc.tables.times.columns import date_columns
from compartc.tables.times.periods import WEEK
from compartc.tables.times.reporting_periods import covered_periods
from compartc.wording import counted, quoted


@dataclass(frozen=True)
class Cases:
    """Series on one ascending time axis. Every array and tuple but the notes has one entry for each time."""

    source: str
    times: Floats  # model time; negative before the start date. A period stands at its first day
    dates: tuple[datetime.date, ...] | None
    start_date: datetime.date | None
    values: dict[str, Floats]  # by the names that were asked for; NaN where missing
    places: dict[str, tuple[str, ...]]  # such as "cases.csv, line 7, column 'new'"
    notes: tuple[str, ...]
    window: float | None = None  # for running totals, the time that each difference spans
    warnings: tuple[str, ...] = ()  # the notes which say that the data may have been misread
    lengths: Floats | None = None  # of the period that each time opens, if the times open periods
    spans: Floats | None = None  # the time that each value covers, where it is known: a period, or a difference's step

    def times_of(self, *, closing: bool) -> Floats:
        """The times at which the periods close, or else open. They are the same where there are no periods."""
        return self.times + self.lengths if closing and self.lengths is not None else self.times


@paused_collector()
def read_cases(
    source: Any,
    columns: Sequence[str],
    *,
    time: str | Sequence[str] | None = None,
    where: Mapping[str, object] | None = None,
    sheet: str | int | None = None,
    cumulative: bool = False,
    since: object = None,
    through: object = None,
    sum: bool = False,
    count: bool = False,
    weeks: str | None = None,
    dated: str | None = None,
    negative: str | None = None,
    start_date: datetime.date | str | None = None,
    unit: str = "days",
    date_format: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    prevalences: Collection[str] = (),
) -> Cases:
    """Read the series named in `columns` from a file or a DataFrame. Whatever is skipped or assumed is in `notes`.

    `prevalences` names those that are values at an instant. The others accrue over a period.
    """
    names = list(dict.fromkeys(map(str, [columns] if isinstance(columns, str) else columns)))
    if not names:
        raise ArgumentError("name at least one column of the data")
    if where is not None and not isinstance(where, Mapping):
        raise ArgumentError(f"where must map columns to values, as in {{'region': 'North'}}, not {quoted(where)}")
    if count and (sum or cumulative):
        other = "sum" if sum else "cumulative"
        raise ArgumentError(f"--count (count=) is for a list with a row for each case, and cannot go with --{other}")
    picks = {str(name): str(value).strip() for name, value in (where or {}).items()}
    options = checked_options(
        sheet=sheet, encoding=encoding, decimal=decimal, date_format=date_format, time=time, weeks=weeks, dated=dated
    )
    drop_negative = checked_choice("negative", negative, NEGATIVE_RULES) == "missing"
    span, calendar = checked_span(since, through, date_format), Calendar(unit, checked_start_date(start_date))
    accrued = cumulative or not set(names) <= set(prevalences)
    request = CaseRequest(names, picks, span, calendar, sum, count, cumulative, drop_negative, accrued)
    table = read_table(
        source, options, [*names, *picks, *([options.time, *options.time.split(",")] if options.time else [])]
    )
    try:
        cases = _read(table, request)
    except RepeatedTimeError:  # `a` and `A` at one time are two labels, and not two spellings of one
        cases = _read(replace(table, options=replace(options, exact_labels=True)), request)
        warning = f"{table.name}: labels that differ only in spelling share a time, so only the spelling given was used"
        cases = replace(cases, notes=(*cases.notes, warning), warnings=(*cases.warnings, warning))
    return cases


def _read(table: DataTable, request: CaseRequest) -> Cases:
    rows, picked, near_misses = pick_rows(table, request.picks)
    dated = date_columns(table) if table.options.time is None else []
    if request.count:
        layout = line_list_layout(table, rows, request)
    elif dated and not any(table.columns.all(name) for name in request.names):
        layout = wide_layout(table, rows, dated, request)
    else:
        layout = long_layout(table, rows, request)
    axis, lengths = _with_periods(table, layout, request)
    whole = lengths if request.accrued and axis.period else None  # a plain date is in the span as it is written
    kept = request.span.select(table, layout.axis, whole)
    lead = request.cumulative and kept.start > 0
    stretch = slice(kept.start - lead, kept.stop)
    window = modal_step(axis.times[stretch]) if request.cumulative else None
    series = {}
    for name in request.names:
        one = layout.read(name, stretch)
        one = replace(one, notes=one.notes + _missing_note(table, name, one))
        if request.cumulative:
            one = differences(name, one, axis.times[stretch], window, lead=lead)
        series[name] = without_negatives(name, one) if request.drop_negative else one
    steps = np.diff(axis.times, prepend=np.nan)[kept] if request.cumulative else None
    lengths = None if lengths is None else lengths[kept]
    axis = _within(table, axis, kept, request)
    warnings = [*near_misses, *axis.warnings, *(warning for one in series.values() for warning in one.warnings)]
    notes = [*table.notes, *picked, *axis.notes, *warnings, *(note for one in series.values() for note in one.notes)]
    return Cases(
        table.name,
        axis.times,
        axis.dates,
        axis.calendar.date,
        {name: one.values for name, one in series.items()},
        {name: one.places for name, one in series.items()},
        tuple(dict.fromkeys(notes)),
        window,
        tuple(dict.fromkeys(warnings)),
        lengths,
        steps if lengths is None else lengths,
    )


def _with_periods(table: DataTable, layout: CaseLayout, request: CaseRequest) -> tuple[TimeColumn, Floats | None]:
    """The length of the period that each time opens, if it opens one; and the axis with notes on that."""
    axis, period = layout.axis, layout.axis.period
    if period is None and request.accrued:
        axis, period = covered_periods(table, axis, layout.header, counted=request.count)
    if table.options.weeks and axis.period != WEEK:
        unused = f"{table.name}: --weeks has no effect, since the times are not weeks with their year"
        axis = replace(axis, warnings=(*axis.warnings, unused))
    if period is None:
        return axis, None
    days = [period.days_from(date) for date in axis.dates] if axis.dates else [period.days] * len(axis.times)
    return axis, axis.calendar.length(np.array(days))


def _within(table: DataTable, axis: TimeColumn, kept: slice, request: CaseRequest) -> TimeColumn:
    """The axis cut to a span. If nothing else dates t = 0, it is the first date that is kept."""
    cut = axis.only(range(kept.start, kept.stop))
    if len(cut.times) < len(axis.times):
        note = f"{table.name}: kept {len(cut.times):,} of {len(axis.times):,} times, {cut.extent}"
        cut = replace(cut, notes=[*cut.notes, note])
    elif axis.gap_warning:
        cut = replace(cut, warnings=(*cut.warnings, axis.gap_warning))
    if request.calendar.date or not cut.dates or not axis.calendar.date or request.span.in_model_time:
        return cut
    old, calendar = origin_note(table, axis.calendar.date), replace(axis.calendar, date=cut.dates[0])
    notes = [origin_note(table, cut.dates[0]) if note == old else note for note in cut.notes]
    return replace(cut, times=cut.times - axis.calendar.time(cut.dates[0]), calendar=calendar, notes=notes)


def _missing_note(table: DataTable, name: str, series: CaseSeries) -> list[str]:
    missing = np.flatnonzero(np.isnan(series.values))
    if len(missing) == len(series.values):
        raise DataError(f"{table.name}: {quoted(name)} holds no number")
    if not len(missing):
        return []
    return [f"{quoted(name)} has {counted(len(missing), 'missing value')}, the first at {series.places[missing[0]]}"]
