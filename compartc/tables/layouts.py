"""The layouts of case data: long (a row a time), wide (a column a time), and a line list (a row a case)."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from compartc.calendars import Calendar
from compartc.errors import DataError
from compartc.numerics import Floats
from compartc.tables.aggregation import CaseSeries, Slots, summed, without_gaps
from compartc.tables.cells import Cell, is_missing, is_total, label, label_key
from compartc.tables.mixed_strata import mixed_strata
from compartc.tables.numbers import is_number, read_block, read_column
from compartc.tables.selection import DateSpan, label_columns, rows_labelled, series_source, split_name
from compartc.tables.sources.rows import CellRow
from compartc.tables.table import DataTable, skipped
from compartc.tables.times.axis import (
    RepeatedTimeError,
    TimeColumn,
    parse_time_column,
    parse_time_header,
    refuse_repeats,
    timed_rows,
)
from compartc.tables.times.columns import find_time_column, stated_time_columns, year_columns
from compartc.tables.times.dates import without_clock_time
from compartc.tables.times.header_words import period_named
from compartc.tables.times.periods import DAY, WEEK
from compartc.wording import counted, listed, quoted, quoted_list, suggestion

_UNKNOWN = ("unknown", "unk", "unbekannt", "not known", "not reported")  # dates that a line list lacks


@dataclass(frozen=True)
class CaseRequest:
    names: list[str]
    picks: dict[str, str]
    span: DateSpan
    calendar: Calendar  # without a date, t = 0 is the first of the table
    sum: bool
    count: bool
    cumulative: bool
    drop_negative: bool
    accrued: bool  # some series is a count over a period, or a running total


@dataclass(frozen=True)
class CaseLayout:
    """A table's distinct times, and how to read a series at a stretch of them."""

    axis: TimeColumn
    header: str  # of the times
    read: Callable[[str, slice], CaseSeries]


def wide_layout(table: DataTable, rows: list[CellRow], dated: list[int], request: CaseRequest) -> CaseLayout:
    axis = parse_time_header(table, dated, request.calendar)
    labels = [column for column in range(len(table.header)) if column not in range(dated[0], dated[-1] + 1)]

    def read(name: str, stretch: slice) -> CaseSeries:
        columns = [dated[at] for at in axis.order[stretch]]
        own, notes = _wide_rows(table, rows, labels, name, request)
        table.check_widths(own)
        numbers = read_block(table, own, columns)
        if after := [table.header[column] for column in labels if column > dated[-1]]:
            notes.append(f"{table.name}: left out {quoted_list(after)}, after the last date in the header")
        values = numbers.array([row.at(column) for row in own for column in columns])
        places = tuple(table.place(own[0], column) for column in columns)
        if len(own) == 1:
            return CaseSeries(values, places, notes + numbers.notes)
        each_cell, slots = [row for row in own for _ in columns], np.tile(np.arange(len(columns)), len(own))
        sums, own_notes, warnings = summed(table, name, each_cell, values, slots, len(columns), labels)
        return CaseSeries(sums, places, notes + numbers.notes + own_notes, warnings)

    return CaseLayout(axis, "", read)


def _wide_rows(
    table: DataTable, rows: list[CellRow], labels: list[int], name: str, request: CaseRequest
) -> tuple[list[CellRow], list[str]]:
    alone, picked = len(request.names) == 1, rows is not table.rows
    found = rows_labelled(rows, labels, name, exact=table.options.exact_labels)
    if len(found) == 1 or (found and request.sum):
        return found, []
    if not found:
        known = list(dict.fromkeys(label(row.at(column)) for column in labels[:2] for row in rows))
        known = [text for text in known if text and not is_number(text)] or known
        free = alone and not rows_labelled(table.rows, labels, name)  # the name may stand for any rows
        if free and len(rows) == 1:
            return rows, [f"{table.place(rows[0])}: took this row, the only one, for {quoted(name)}"]
        if free and request.sum and (picked or not suggestion(name, known)):
            return rows, [f"{table.name}: no row is labelled {quoted(name)}, so all {len(rows):,} were taken for it"]
        if not (picked and free):
            raise DataError(
                f"{table.name} has a column for each date, and no row {'that was picked ' if picked else ''}"
                f"is labelled {quoted(name)}{suggestion(name, known)}; use a row's label ({quoted_list(known)}), "
                "or pick one row with --where COLUMN=VALUE (in Python, where=)"
            )
    found = found or rows
    advice = "keep one of them"
    if differing := [column for column in labels if len({row.at(column) for row in found}) > 1]:
        example = f"{table.header[differing[0]]}={label(found[0].at(differing[0]))}"
        advice = f"pick one with --where {quoted(example)} (in Python, where=)"
    raise RepeatedTimeError(
        f"{table.name}: {len(found)} rows could be {quoted(name)} ({listed([table.line(row) for row in found], 4)}); "
        f"add them up with --sum (in Python, sum=True), or {advice}"
    )


def long_layout(table: DataTable, rows: list[CellRow], request: CaseRequest) -> CaseLayout:
    stated = next(reversed(stated_time_columns(table)), None)
    sources = {name: series_source(table, rows, name, stated) for name in request.names}
    values = [column for column, _ in sources.values()]
    time, notes = find_time_column(table, values)
    timing = [*year_columns(table, time), time]
    for column in set(timing) & set(values):
        raise DataError(f"{table.name}: column {quoted(table.header[column])} cannot be both the time and a series")
    if not any(own is rows for _, own in sources.values()):
        used = {row.line for _, own in sources.values() for row in own}
        rows = [row for row in rows if row.line in used]
    rows, skips = timed_rows(table, rows, time, values)
    table.check_widths(rows)
    if short := [table.line(row) for row in rows if table.sheet.separator and row.fields < len(table.header)]:
        notes.append(f"{table.name}: fewer cells than the header in {listed(short, 3)}; the last were taken as empty")
    axis, slots = _distinct_times(table, rows, timing, request)
    if request.sum and axis.dates and len(set(axis.dates)) < len(axis.dates):
        apart = f"{table.name}: rows of one day that differ in their time of day were not added up"
        axis = replace(axis, warnings=(*axis.warnings, apart))

    def read(name: str, stretch: slice) -> CaseSeries:
        column, own = sources[name]
        mine = _positions(rows, own, slots, stretch)
        chosen, at, size = [rows[k] for k in mine.tolist()], slots[mine] - stretch.start, stretch.stop - stretch.start
        if not request.sum:
            refuse_repeats(table, chosen, time, axis.times[slots[mine]])
        numbers, own_notes = read_column(table, chosen, column)
        places = [f"{table.name} (no row for this time)"] * size
        for slot, first in zip(*np.unique(at, return_index=True), strict=True):
            places[slot] = table.place(chosen[first], column)
        if request.sum and chosen:
            texts = [k for k in range(min(len(table.header), 50)) if k not in timing and _has_text(chosen, k)]
            sums, sum_notes, warnings = summed(table, name, chosen, numbers, at, size, texts)
            if request.cumulative and np.ptp(np.bincount(at)[np.unique(at)]):
                warnings.append(
                    f"{table.name}: not every time has as many running totals of {quoted(name)} to add up. Where a "
                    "row is absent or repeated, the differences are wrong"
                )
            return CaseSeries(sums, tuple(places), own_notes + sum_notes, warnings)
        aligned = np.full(size, math.nan)
        aligned[at] = numbers
        mixed = _mixed_strata_warning(table, chosen, axis.times[slots[mine]], column, [*timing, *values])
        return CaseSeries(aligned, tuple(places), own_notes, mixed)

    return CaseLayout(replace(axis, notes=notes + skips + axis.notes), table.header[time], read)


def line_list_layout(table: DataTable, rows: list[CellRow], request: CaseRequest) -> CaseLayout:
    time, guesses = find_time_column(table, [])
    timing = [*year_columns(table, time), time]
    sources = {name: _counted_rows(table, rows, name, timing) for name in request.names}
    words = {cell for row in rows if isinstance(cell := row.at(time), str) and not cell[:1].isdigit()}
    unknown = {cell for cell in words if is_missing(cell) or is_total(cell) or cell.casefold() in _UNKNOWN}
    untimed = [row for row in rows if row.at(time) in unknown] if unknown else []
    rows = [row for row in rows if row.at(time) not in unknown] if unknown else rows
    if not rows:
        raise DataError(f"{table.name}: column {quoted(table.header[time])} holds no date or time")
    table.require_saved(rows, timing)
    table.check_widths(rows)
    axis, slots = _distinct_times(table, rows, timing, request)
    weekly = (
        axis.dates and len({date.weekday() for date in axis.dates}) == 1 and period_named(table.header[time]) == "weeks"
    )
    axis, slots = without_gaps(table, axis, slots, axis.period or (WEEK if weekly else DAY))
    warnings = guesses + skipped(table.sheet, untimed, f"with no time in {quoted(table.header[time])}")
    if table.columns.all("count"):
        warnings.append(f"{table.name}: each row counted as 1. To add up its column 'count', give --sum instead")
    note = f"{table.name}: counted {counted(len(rows), 'row')} by {quoted(table.header[time])}, {axis.extent}"

    def read(name: str, stretch: slice) -> CaseSeries:
        counts = np.bincount(slots[_positions(rows, sources[name], slots, stretch)], minlength=len(axis.times))
        moments = axis.dates or [f"t = {each:g}" for each in axis.times]
        return CaseSeries(
            counts[stretch].astype(float), tuple(f"{table.name}, {each}" for each in moments[stretch]), []
        )

    notes = [each for each in axis.notes if "were sorted" not in each and "time of day" not in each]
    return CaseLayout(
        replace(axis, notes=[note, *notes], warnings=(*warnings, *axis.warnings)), table.header[time], read
    )


def _mixed_strata_warning(
    table: DataTable, rows: list[CellRow], times: Floats, column: int, taken: list[int]
) -> list[str]:
    if (mixed := mixed_strata(table, rows, times, column, taken)) is None:
        return []
    text, header, stratum = mixed
    pick = f"Pick one with --where {quoted(f'{header}={stratum}')} (in Python, where=)"
    return [f"{text}. {pick}; if they are one series, remove that column"]


def _has_text(rows: list[CellRow], column: int) -> bool:
    return not all(is_number(cell) or is_missing(cell) for cell in {row.at(column) for row in rows[:2000]})


def _counted_rows(table: DataTable, rows: list[CellRow], name: str, timing: list[int]) -> list[CellRow]:
    """The series of a line list are `count`, and `count[label]` or just the label."""
    header, wanted = split_name(name)
    if wanted is None and label_key(name) == "count":
        return rows
    texts, numeric = label_columns(table, rows, timing)
    by_count = wanted is not None and label_key(header) == "count"
    if own := rows_labelled(rows, texts + numeric if by_count else texts, str(wanted) if by_count else name):
        return own
    raise DataError(
        f"{table.name}: no row is labelled {quoted(wanted if by_count else name)}. With --count the series is named "
        "`count`, or `count[LABEL]` for the rows that have a label"
    )


def _distinct_times(
    table: DataTable, rows: list[CellRow], timing: list[int], request: CaseRequest
) -> tuple[TimeColumn, Slots]:
    """Each spelling of a time is parsed once, however many rows share it."""
    columns = [[row.at(column) for row in rows] for column in timing]
    if request.count:
        columns[-1] = list(map(without_clock_time, columns[-1]))
    first_seen: dict[tuple[Cell, ...], int] = {}
    seen = [first_seen.setdefault(key, at) for at, key in enumerate(zip(*columns, strict=True))]
    firsts = np.array(list(first_seen.values()))
    axis = parse_time_column(table, [rows[at] for at in firsts], timing[-1], request.calendar)
    _, distinct, inverse = np.unique(axis.times, return_index=True, return_inverse=True)
    slots = np.empty(len(rows), np.intp)
    slots[firsts[axis.order]] = inverse
    return axis.only(distinct.tolist()), slots[seen]


def _positions(rows: list[CellRow], own: list[CellRow], slots: Slots, stretch: slice) -> Slots:
    """Where those of `own` that lie in a stretch of times stand among `rows`, in order of time."""
    mine = own is rows or np.isin([row.line for row in rows], [row.line for row in own])
    found = np.flatnonzero(mine & (slots >= stretch.start) & (slots < stretch.stop))
    return found[np.argsort(slots[found], kind="stable")]
