"""The time axis of a table: its dates, periods or numbers as model time."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartc.calendars import Calendar
from compartc.errors import DataError
from compartc.numerics import Floats
from compartc.tables.cells import UNSAVED, Cell, is_missing, is_total, is_value, label
from compartc.tables.numbers import is_number, read_column, whole_number
from compartc.tables.sources.rows import CellRow
from compartc.tables.table import DataTable, skipped
from compartc.tables.times.columns import is_dated, is_serial, year_columns
from compartc.tables.times.dates import from_serial, is_date, named_month, read_dates
from compartc.tables.times.header_words import names_date, period_named, unit_named
from compartc.tables.times.periods import (
    MONTH,
    ParsedPeriods,
    Period,
    PeriodLabel,
    date_periods,
    is_period,
    read_periods,
)
from compartc.wording import listed, quoted

STEP_TOLERANCE = 0.12  # months have 28 to 31 days, while a week and a day is another window
_LAST_OF_YEAR = {"weeks": (52, 53), "months": (12,)}
_SERIALS = (10_000, 80_000)  # 1927 to 2119
_MONTH_PATTERNS = [{year, month} for year in "Yy" for month in "mbB"]  # of strptime, with no day
_UNIT_PREFIX = re.compile(r"^(?:week|wk|k?w|m)[. ]*", re.I)


class RepeatedTimeError(DataError):
    """Several rows where one was expected."""


@dataclass(frozen=True)
class TimeColumn:
    times: Floats  # ascending; a period stands at its first day
    order: list[int]  # where each time stands among the cells
    dates: tuple[datetime.date, ...] | None
    calendar: Calendar  # to which the times belong
    notes: list[str]
    warnings: tuple[str, ...] = ()  # of a likely misreading
    period: Period | None = None  # where the cells are labels of weeks or months
    gap_warning: str | None = None  # holds unless a span of dates cuts the gap away

    @property
    def extent(self) -> str:
        if self.dates:
            return f"{self.dates[0]} to {self.dates[-1]}"
        return f"t = {self.times[0]:g} to {self.times[-1]:g}"

    def only(self, positions: Sequence[int]) -> "TimeColumn":
        dates = self.dates and tuple(self.dates[at] for at in positions)
        return replace(self, times=self.times[list(positions)], dates=dates)


def timed_rows(
    table: DataTable, rows: Sequence[CellRow], time: int, values: Sequence[int]
) -> tuple[list[CellRow], list[str]]:
    """Leave out the rows with neither a time nor a value (units, subheadings, footnotes), and totals."""
    kept, empty, totals = [], [], []
    years = year_columns(table, time)
    for row in rows:
        cell = row.at(time)
        if years and is_total(row.at(years[0])):
            totals.append(row)
        elif is_value(cell) or is_dated(cell, table.options.date_format):
            kept.append(row)
        elif is_total(row.first) or is_total(cell):
            totals.append(row)
        elif (
            kept and not is_missing(cell) and all(_is_name(row.at(column)) for column in values) and row is not rows[-1]
        ):
            raise DataError(f"{table.place(row)} seems to be the header of another table; keep one table in a file")
        elif not any(is_number(row.at(column)) for column in values):
            empty.append(row)
        elif is_missing(cell):
            raise DataError(f"{table.place(row, time)}: the row has values but no time; fill it in, or remove the row")
        else:
            kept.append(row)
    if not kept:
        raise DataError(f"{table.name}: column {quoted(table.header[time])} holds no date or time")
    table.require_saved(kept, [time])
    notes = skipped(table.sheet, empty, "with no time and no value") + skipped(table.sheet, totals, "of totals")
    return kept, notes


def parse_time_column(table: DataTable, rows: Sequence[CellRow], column: int, calendar: Calendar) -> TimeColumn:
    """The times in a column, repeated ones included."""
    cells, name, stated = [row.at(column) for row in rows], table.header[column], table.options.date_format

    def place(at: int) -> str:
        return table.place(rows[at], column)

    if years := year_columns(table, column):
        return _read_parts(table, rows, [*years, column], calendar)
    if _are_periods(table, cells):
        return _from_periods(table, read_periods(cells, name, place, table.options), calendar)
    if stated != "excel" and 2 * sum(is_date(cell, stated) or not is_number(cell) for cell in cells) >= len(cells):
        axis = _to_model_time(table, _read_datetimes(table, cells, place), calendar)
        return replace(axis, period=MONTH) if set(re.findall("%(.)", stated or "")) in _MONTH_PATTERNS else axis
    numbers, notes = read_column(table, rows, column)
    serial = bool(np.all((numbers > _SERIALS[0]) & (numbers < _SERIALS[1])))
    near = serial and calendar.date is not None and abs((from_serial(numbers[0]).date() - calendar.date).days) < 3660
    if stated == "excel" or near or (serial and names_date(name)):
        if not np.all((numbers > 60) & (numbers < 2_900_000)):
            at = int(np.argmax((numbers <= 60) | (numbers >= 2_900_000)))
            raise DataError(f"{place(at)}: {quoted(cells[at])} is not a spreadsheet's number for a date")
        datetimes = [from_serial(number) for number in numbers]
        axis = _to_model_time(table, datetimes, calendar)
        note = f"{place(0)}: read numbers as spreadsheet dates, {quoted(cells[0])} as {datetimes[0].date()}"
        return replace(axis, notes=[note, *axis.notes])
    warnings = []
    if serial and stated is None:
        advice = table.options.advice("date_format", "excel", "name the column 'date'")
        warnings.append(f"{place(0)}: read {quoted(cells[0])} as model time; if it is a spreadsheet's date, {advice}")
    if (their_unit := unit_named(name)) and their_unit != calendar.unit:
        warnings.append(
            f"{table.name}: the numbers in {quoted(name)} were not converted to the model's unit of time, "
            f"{calendar.unit}. If they count {their_unit}, the results are wrong: give dates instead, or write the "
            f"model's rates and its `time` line in {their_unit}"
        )
    _refuse_year_wraparound(numbers, their_unit, place)
    order = np.argsort(numbers, kind="stable").tolist()
    return TimeColumn(numbers[order], order, None, calendar, notes + _order_note(table, order), tuple(warnings))


def _refuse_year_wraparound(numbers: Floats, unit: str | None, place: Callable[[int], str]) -> None:
    """Sorting the weeks 51, 52, 1, 2 would put January before December. Newest first, they are 2, 1, 52, 51."""
    lasts = _LAST_OF_YEAR.get(unit or "", ())
    if not lasts or numbers.max() > max(lasts) or len(set(numbers.tolist())) < len(numbers):
        return
    steps = np.diff(numbers)
    turns = np.flatnonzero(np.abs(steps) >= min(lasts) - 1)
    if len(turns) == 1 and len(steps) > 1 and (np.delete(steps, turns) * steps[turns[0]] < 0).all():
        at = int(turns[0]) + 1
        raise DataError(
            f"{place(at)}: {numbers[at]:g} follows {numbers[at - 1]:g}, so the numbers seem to start again with the "
            "year. Give the year too, in a column `year` (--time YEAR,WEEK) or in the label (2022-W01, 2022M01), or "
            "count on without a break"
        )


def parse_time_header(table: DataTable, columns: Sequence[int], calendar: Calendar) -> TimeColumn:
    table.require_saved([table.head], columns)
    cells = [table.head.cells[column] for column in columns]

    def place(at: int) -> str:
        return table.place(table.head, columns[at])

    if _are_periods(table, cells):
        periods = read_periods(cells, " ".join(table.header[: columns[0]]), place, table.options)
        axis = _from_periods(table, periods, calendar)
    else:
        axis = _to_model_time(table, _read_datetimes(table, cells, place), calendar)
    for at in np.flatnonzero(np.diff(axis.times) == 0)[:1]:
        first, second = axis.order[at : at + 2]
        raise DataError(
            f"{table.place(table.head)}: the date {quoted(cells[first])} is repeated, in columns "
            f"{columns[first] + 1} and {columns[second] + 1}; keep one"
        )
    return axis


def refuse_repeats(table: DataTable, rows: Sequence[CellRow], column: int, times: Floats) -> None:
    """Raise for a duplicate time among sorted rows, naming a column that tells its rows apart."""
    repeats = np.flatnonzero(np.diff(times) == 0)
    if not repeats.size:
        return
    same = [rows[at] for at in np.flatnonzero(times == times[repeats[0]]).tolist()]
    advice = "keep one row for each time"
    adding = "add them up with --sum (in Python, sum=True), or " if table.options.settable else ""
    for other, name in enumerate(table.header):
        texts = [row.at(other) for row in same]
        if (
            table.options.settable
            and other != column
            and len(set(texts)) > 1
            and not all(map(is_number, texts))
            and not is_missing(texts[0])
        ):
            example = quoted(f"{name}={label(texts[0])}")
            advice = f"pick one series with --where {example} (in Python, where=), as they differ in {quoted(name)}"
            break
    raise RepeatedTimeError(
        f"{table.name}: the time {quoted(same[0].at(column))} is repeated, in "
        f"{listed([table.line(row) for row in same], 4)}; {adding}{advice}"
    )


def _are_periods(table: DataTable, cells: Sequence[Cell]) -> bool:
    stated = table.options.date_format or ""
    if stated == "excel" or ("%" in stated and any(is_date(cell, stated) for cell in cells[:50])):
        return False
    return 2 * sum(is_period(cell, numeric=True) for cell in cells[:200]) > len(cells[:200])


def _from_periods(table: DataTable, periods: ParsedPeriods, calendar: Calendar) -> TimeColumn:
    midnights = [datetime.datetime.combine(first, datetime.time()) for first in periods.firsts]
    axis = _to_model_time(table, midnights, calendar)
    return replace(axis, notes=periods.notes + axis.notes, warnings=periods.warnings, period=periods.period)


def _read_parts(table: DataTable, rows: Sequence[CellRow], columns: Sequence[int], calendar: Calendar) -> TimeColumn:
    """A year with its week or its month, or with a month and a day."""
    table.require_saved(rows, columns)
    parts = [[_part_of_date(table, row, column) for column in columns] for row in rows]
    names = [table.header[column] for column in columns]

    def place(at: int) -> str:
        return f"{table.place(rows[at])}, columns {' and '.join(map(quoted, names))}"

    for at, (year, *_) in enumerate(parts):
        if year < 1000:
            raise DataError(f"{table.place(rows[at], columns[0])}: {year} is not a year of four digits")
    if len(columns) == 3:
        dates = read_dates(
            ["{}-{}-{}".format(*each) for each in parts], place, replace(table.options, date_format=None)
        )
        return _to_model_time(table, dates, calendar)
    worded = named_month(label(rows[0].at(columns[1]))) is not None
    unit = "months" if worded or period_named(names[1]) == "months" else "weeks"
    labels = [PeriodLabel(year, number, unit) for year, number in parts]
    return _from_periods(table, date_periods(labels, unit, " ".join(names), place, table.options), calendar)


def _part_of_date(table: DataTable, row: CellRow, column: int) -> int:
    text = label(row.at(column))
    if (number := whole_number(_UNIT_PREFIX.sub("", text))) is not None and 0 <= number < 10_000:
        return number
    if month := named_month(text):
        return month
    raise DataError(f"{table.place(row, column)}: {quoted(text)} is not the number of a year, month, week or day")


def _read_datetimes(table: DataTable, cells: Sequence[Cell], place: Callable[[int], str]) -> list[datetime.datetime]:
    """Dates, among which a spreadsheet may have left some as its own numbers."""
    texts = [from_serial(float(cell)).isoformat() if is_serial(cell) else cell for cell in cells]
    return read_dates(texts, place, table.options)


def _to_model_time(table: DataTable, datetimes: list[datetime.datetime], calendar: Calendar) -> TimeColumn:
    notes = []
    hours = [moment.hour + moment.minute / 60 for moment in datetimes]
    if max(hours) > 0 and max(hours) - min(hours) <= 3 and len({m.date() for m in datetimes}) == len(set(datetimes)):
        datetimes = [datetime.datetime.combine(moment, datetime.time()) for moment in datetimes]
        notes.append(f"{table.name}: the time of day, about the same on every date, was ignored")
    order = sorted(range(len(datetimes)), key=datetimes.__getitem__)
    dates = tuple(datetimes[at].date() for at in order)
    if calendar.date is None:
        calendar = replace(calendar, date=dates[0])
        notes.append(origin_note(table, dates[0]))
    times = calendar.times(np.array(datetimes, "datetime64[us]")[order])
    return TimeColumn(times, order, dates, calendar, notes + _order_note(table, order))


def origin_note(table: DataTable, start: datetime.date) -> str:
    advice = "; for another, give --start-date (in Python, start_date=)" if table.options.settable else ""
    return f"{table.name}: t = 0 is its first date, {start}{advice}"


def _order_note(table: DataTable, order: list[int]) -> list[str]:
    return [] if order == sorted(order) else [f"{table.name}: the times were not in order, and were sorted"]


def _is_name(cell: Cell) -> bool:
    return not is_missing(cell) and not is_number(cell) and cell is not UNSAVED


def modal_step(times: Floats) -> float | None:
    """The most common spacing of the times; in a tie, the shortest."""
    steps = np.sort(np.diff(times))
    if not steps.size:
        return None
    low = np.searchsorted(steps, steps / (1 + STEP_TOLERANCE))
    high = np.searchsorted(steps, steps * (1 + STEP_TOLERANCE), side="right")
    best = int(np.argmax(high - low))
    return float(np.median(steps[low[best] : high[best]]))
