"""Which period a count covers when its time is a plain date or a number, and no label of a week or a month."""

import calendar
import datetime
from dataclasses import replace

import numpy as np

from compartc.calendars import DAYS_PER_UNIT
from compartc.errors import DataError
from compartc.tables.table import DataTable
from compartc.tables.times.axis import STEP_TOLERANCE, TimeColumn, modal_step
from compartc.tables.times.header_words import edge_named, period_named
from compartc.tables.times.periods import DAY, MONTH, WEEK, Period
from compartc.wording import quoted

_LAST_WEEKDAYS = (5, 6, 7)  # agencies end their weeks on Friday, Saturday or Sunday


def covered_periods(
    table: DataTable, axis: TimeColumn, name: str, *, counted: bool
) -> tuple[TimeColumn, Period | None]:
    """The period that each time of the returned axis opens, or None if each closes one. The axis has the notes.

    `name` is the header of the times. With `counted`, they are those of a line list.
    """
    stated, unit, dates = table.options.dated, period_named(name), axis.dates or ()
    if stated == "last":
        return _from_last_days(table, axis, name)
    subject = f"{table.name}: each {'date' if dates else 'time'}{f' in {quoted(name)}' if name else ''} was taken to"
    period = _usual_period(axis, dates, unit)
    firsts = bool(period.months) and {date.day for date in dates} == {1}
    named = (edge_named(name) or ("start" if firsts and unit == "months" else None)) if dates else None
    if counted and not unit:  # the start or the end of a case's own illness or stay
        named = None
    if (stated or named) == "start":
        note = f"{subject} open the {_length(period)} that its count covers"
        if not stated:
            note += f", as the header suggests; if it closes the period, {table.options.advice('dated', 'end', '')}"
        return _with_period(axis, period, note)
    if stated or not dates or (0 < period.days < 1.5 and period != DAY and not counted):
        return axis, None
    if period == DAY and not counted:
        note = (
            f"{table.name}: each count was taken to end as its date begins, so that it covers the day before; if it "
            f"covers the day of its date, {table.options.advice('dated', 'start', '')}"
        )
        return _noted(axis, note, warns=False), None
    if period == DAY:
        note = (
            f"{table.name}: a row dated {dates[0]} in {quoted(name)} was read as a case on the day before, since a "
            "date closes its period by default. To count each case on its own day, as for dates of onset, "
            f"{table.options.advice('dated', 'start', '')}; --dated end keeps this reading"
        )
        return _noted(axis, note, warns=True), None
    note = f"{subject} close the period that its count covers, which ends on the day before; if "
    inside = f"it is the period's last day, {table.options.advice('dated', 'last', '')}"
    if named:
        weekends = period == WEEK and dates[0].isoweekday() in _LAST_WEEKDAYS
        return _noted(axis, note + inside, warns=weekends or _are_month_ends(dates)), None
    note += f"it opens the period, {table.options.advice('dated', 'start', '')}, and if {inside}"
    return _noted(axis, note, warns=bool(unit or firsts or _are_month_ends(dates))), None


def _from_last_days(table: DataTable, axis: TimeColumn, name: str) -> tuple[TimeColumn, Period]:
    if not axis.dates:
        raise DataError(f"{table.name}: --dated last (in Python, dated=) is for dates, and the times are numbers")
    if axis.dates[0].year == datetime.MINYEAR or axis.dates[-1].year == datetime.MAXYEAR:
        raise DataError(f"{table.name}: the dates from {axis.extent} reach an end of the calendar; correct them")
    closes = tuple(map(DAY.after, axis.dates))
    period = _usual_period(axis, closes, period_named(name))
    dates = tuple(map(Period(-period.days, -period.months).after, closes))
    day = "day" if period == DAY else f"last day of the {_length(period)}"
    note = f"{table.name}: each date was taken as the {day} that its count covers"
    return _with_period(replace(axis, times=axis.calendar.times(dates), dates=dates), period, note)


def _usual_period(axis: TimeColumn, edges: tuple[datetime.date, ...], unit: str | None) -> Period:
    """The week or month that the header names, or else the usual step."""
    step = axis.calendar.days(modal_step(axis.times) or 0) or (7 if unit == "weeks" else 1)
    if edges and (unit == "months" or (step > 27 and len({date.day for date in edges}) == 1)):
        return Period(months=max(round(step / DAYS_PER_UNIT["months"]), 1))
    return WEEK if edges and unit == "weeks" else Period(days=round(step, 6))


def _are_month_ends(dates: tuple[datetime.date, ...]) -> bool:
    return len(dates) > 1 and all(date.day == calendar.monthrange(date.year, date.month)[1] for date in dates)


def _length(period: Period) -> str:
    if period.months:
        return "month" if period == MONTH else f"{period.months} months"
    return "day" if period == DAY else f"{period.days:g} days"


def _with_period(axis: TimeColumn, period: Period, note: str) -> tuple[TimeColumn, Period]:
    steps = axis.calendar.days(np.diff(axis.times)) / (period.days or period.months * DAYS_PER_UNIT["months"])
    if uneven := bool(np.any((np.abs(steps - np.round(steps)) > STEP_TOLERANCE) | (steps < 0.5))):
        note += ". Not all of them are a whole number of such periods apart"
    return _noted(axis, note, warns=uneven), period


def _noted(axis: TimeColumn, text: str, *, warns: bool) -> TimeColumn:
    return replace(axis, warnings=(*axis.warnings, text)) if warns else replace(axis, notes=[*axis.notes, text])
