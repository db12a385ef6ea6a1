"""Reads the table of an `interpolate`: one time series, or one for each level of some indices."""

import datetime
import itertools
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartc.calendars import Calendar
from compartc.errors import DataError
from compartc.numerics import Floats
from compartc.tables.cells import Cell, LabelMatcher, label
from compartc.tables.files import FilePath
from compartc.tables.mixed_strata import mixed_strata
from compartc.tables.numbers import is_number, only_value_column, read_block, read_column
from compartc.tables.options import ReadOptions
from compartc.tables.selection import label_columns, rows_labelled, split_name
from compartc.tables.sources.rows import CellRow
from compartc.tables.table import DataTable, read_table
from compartc.tables.times.axis import TimeColumn, parse_time_column, parse_time_header, refuse_repeats, timed_rows
from compartc.tables.times.columns import date_columns, find_time_column, is_dated, year_columns
from compartc.wording import closest, counted, listed, quoted, quoted_list, suggestion, warn

MAX_CURVE_VALUES = 20_000_000  # levels × distinct times
_MAX_SUSPECTS = 200  # labels that are compared with the levels' spellings

Axes = Sequence[tuple[str, Sequence[str]]]  # each index with its levels


@dataclass(frozen=True)
class CurveTable:
    times: Floats  # strictly ascending
    values: Floats  # (combinations of levels, times); NaN where a level has none, but every level has some
    origin: datetime.date | None  # of t = 0, if the file has dates


def read_curve(path: FilePath, series: str | None, axes: Axes = (), *, calendar: Calendar) -> CurveTable:
    """`series` is a column, a label of rows, or `column[label]`. For dates, t = 0 is the calendar's, or the first."""
    expected = [series, series.partition("[")[0]] if series else []
    table = read_table(path, ReadOptions(), [*expected, *(text for name, levels in axes for text in (name, *levels))])
    reader = _CurveReader(table, series, axes, calendar)
    timeline, times, values = reader.read()
    known = ~np.isnan(values)
    for element in np.flatnonzero(~known.any(axis=1))[:1]:
        raise DataError(f"{table.name}: {quoted(reader.name(element))} holds no number")
    warn(*dict.fromkeys([*reader.notes, *timeline.warnings]))
    kept = known.any(axis=0)
    return CurveTable(times[kept], values[:, kept], timeline.calendar.date if timeline.dates else None)


class _CurveReader:
    def __init__(self, table: DataTable, series: str | None, axes: Axes, calendar: Calendar) -> None:
        self.table, self.axes, self.series, self.calendar = table, axes, series, calendar
        self.size = math.prod(len(levels) for _, levels in axes)
        self.notes: list[str] = []
        self.head, self.picks = series, list[str]()  # a column or a label, and further labels
        if series and not table.columns.all(series):
            head, pick = split_name(series)
            self.head, self.picks = head.strip(), [] if pick is None else [pick.strip()]

    def name(self, element: int) -> str:
        """For a message."""
        positions = np.unravel_index(element, [len(levels) for _, levels in self.axes]) if self.axes else ()
        levels = ",".join(levels[int(at)] for (_, levels), at in zip(self.axes, positions, strict=True))
        return f"{self.series}[{levels}]" if self.series and levels else self.series or levels or "its column"

    def read(self) -> tuple[TimeColumn, Floats, Floats]:
        table, head = self.table, self.head
        if all(is_number(cell) or is_dated(cell, None) for cell in table.head.cells):
            raise DataError(f"{table.place(table.head)}: the table has no header; add one, such as time,value")
        if head and table.columns.all(head):
            return self._read_long([table.column(head)], self.picks, self.axes)
        if head and (columns := self._level_columns(head)):
            return self._read_long(columns, self.picks, ())
        labels = [head, *self.picks] if head else []
        if columns := self._level_columns(""):
            return self._read_long(columns, labels, ())
        if dated := date_columns(table):
            return self._read_wide(dated, labels)
        if head and not any(rows_labelled(table.rows, [column], head) for column in self._other_columns([])):
            table.column(head)  # raises, with a suggestion
        return self._read_long([], labels, self.axes)

    def _level_columns(self, prefix: str) -> list[int]:
        """Of a wide table: headed `North`, or with a prefix `work[North]` or `work_North`. All of them, or none."""
        if not self.axes or self.size > len(self.table.header):
            return []
        forms = ("{}[{}]", "{}_{}", "{}.{}") if prefix else ("{}{}",)
        for form in forms:
            combinations = itertools.product(*(levels for _, levels in self.axes))
            names = [form.format(prefix, ",".join(each)) for each in combinations]
            if all(self.table.columns.all(name) for name in names):
                columns = [self.table.column(name) for name in names]
                return columns if len(set(columns)) == len(columns) else []
        return []

    def _read_long(self, columns: list[int], labels: list[str], axes: Axes) -> tuple[TimeColumn, Floats, Floats]:
        """A row a time. The levels are either `columns`, or with `axes` labels of the rows."""
        table = self.table
        time, _ = find_time_column(table, columns)
        taken = [time, *year_columns(table, time), *columns]
        picked = self._picked(labels, taken)
        rows, elements = self._elements(picked, axes, taken)
        for (_, levels), column in zip(axes, taken[len(taken) - len(axes) :], strict=True):
            self._note_misspelt(picked, time, column, levels)
        by_line = dict(zip((row.line for row in rows), elements, strict=True))
        columns = columns or [only_value_column(table, taken, "name one as interpolate's second argument")]
        rows, _ = timed_rows(table, rows, time, columns)
        table.check_widths(rows)
        timeline = parse_time_column(table, rows, time, self.calendar)
        rows = [rows[at] for at in timeline.order]
        elements = [by_line[row.line] for row in rows]
        times, slots = np.unique(timeline.times, return_inverse=True)
        if self.size * len(times) > MAX_CURVE_VALUES:
            raise DataError(
                f"{table.name} has {len(times):,} distinct times for {self.size:,} levels, and the limit of their "
                f"product is {MAX_CURVE_VALUES:,}; give the levels the same times, or fewer"
            )
        cells, counts = np.unique(np.array(elements) * len(times) + slots, return_counts=True)
        for cell in cells[counts > 1][:1]:
            same = np.flatnonzero((slots == cell % len(times)) & (np.array(elements) == cell // len(times)))
            self._refuse_unpicked([rows[at] for at in same], [*taken, *columns], "share a time")
            refuse_repeats(table, [rows[at] for at in same], time, timeline.times[same])
        self._note_mixed_strata(rows, timeline.times, elements, columns, taken)
        values = np.full((self.size, len(times)), math.nan)
        missing = []
        for position, column in enumerate(columns):
            numbers, notes = read_column(table, rows, column)
            values[elements if axes else position, slots] = numbers
            missing += [(rows[at], column) for at in np.flatnonzero(np.isnan(numbers))]
            self.notes += notes
        self._note_missing(missing)
        return timeline, times, values

    def _read_wide(self, dated: list[int], labels: list[str]) -> tuple[TimeColumn, Floats, Floats]:
        """A column a date, and a row a series."""
        table, taken = self.table, list(dated)
        timeline = parse_time_header(table, dated, self.calendar)
        rows, elements = self._elements(self._picked(labels, taken), self.axes, taken)
        for element in np.flatnonzero(np.bincount(elements) > 1)[:1]:
            same = [row for row, own in zip(rows, elements, strict=True) if own == element]
            self._refuse_unpicked(same, taken, "could be the curve")
            raise DataError(
                f"{table.name}: {listed([table.line(row) for row in same], 4)} are labelled alike; keep one"
            )
        table.check_widths(rows)
        rows, columns = [rows[at] for at in np.argsort(elements)], [dated[at] for at in timeline.order]
        numbers = read_block(table, rows, columns)
        values = np.array([numbers.array([row.at(column) for column in columns]) for row in rows])
        self.notes += numbers.notes
        self._note_missing([(rows[row], columns[column]) for row, column in np.argwhere(np.isnan(values))])
        return timeline, timeline.times, values

    def _other_columns(self, taken: Sequence[int]) -> list[int]:
        """Those that may hold labels, with text before numbers."""
        texts, numeric = label_columns(self.table, self.table.rows, taken)
        return texts + numeric

    def _picked(self, labels: Sequence[str], taken: list[int]) -> list[CellRow]:
        """The rows with all these labels; `a,b` may be two. Appends their columns to `taken`."""
        rows, pending = self.table.rows, list(labels)
        while pending:
            text, others = pending.pop(0), self._other_columns(taken)
            matches = [(column, own) for column in others if (own := rows_labelled(rows, [column], text))]
            if matches:
                column, rows = next((each for each in matches if len(each[1]) < len(rows)), matches[0])
                taken.append(column)
            elif "," in text:
                pending[:0] = [part.strip() for part in text.split(",")]
            else:
                known = [*filter(None, dict.fromkeys(label(row.at(column)) for column in others[:2] for row in rows))]
                raise DataError(f"{self.table.name}: no row is labelled {quoted(text)}{suggestion(text, known)}")
        return rows

    def _elements(self, rows: list[CellRow], axes: Axes, taken: list[int]) -> tuple[list[CellRow], list[int]]:
        """The rows that belong to the levels, with the row-major position of each. Appends to `taken`."""
        elements = [0] * len(rows)
        for index, levels in axes:
            column, positions = self._index_column(rows, index, levels, taken)
            taken.append(column)
            kept = [at for at, position in enumerate(positions) if position >= 0]
            rows, elements = [rows[at] for at in kept], [elements[at] * len(levels) + positions[at] for at in kept]
        if axes and len(present := set(elements)) < self.size:
            absent = next(element for element in itertools.count() if element not in present)
            raise DataError(f"{self.table.name} has no rows for {quoted(self.name(absent))}; every level needs a curve")
        return rows, elements

    def _index_column(
        self, rows: list[CellRow], index: str, levels: Sequence[str], taken: list[int]
    ) -> tuple[int, list[int]]:
        """The column that holds the index's levels, and each row's position among them, or -1."""
        table, matcher = self.table, LabelMatcher(levels)
        found: dict[int, list[int]] = {}
        absent = [level for level in levels if not table.columns.all(level)]
        others = self._other_columns(taken)
        for column in sorted(others, key=lambda column: column not in table.columns.all(index)):
            cells = {cell: matcher.one(label(cell)) for cell in {row.at(column) for row in rows}}
            present = set(cells.values())
            lacking = [level for position, level in enumerate(levels) if position not in present]
            absent = min(absent, lacking, key=len)
            if not lacking:
                found[column] = [-1 if (at := cells[row.at(column)]) is None else at for row in rows]
                if column in table.columns.all(index):
                    return column, found[column]
        if not found:
            raise DataError(
                f"{table.name} has no curve for {quoted_list(absent or levels)} of {index}. Every level needs a "
                f"column of its own, or rows labelled with it; the header has {quoted_list(table.header)}"
            )
        first, *rivals = found
        if any(found[rival] != found[first] for rival in rivals):
            raise DataError(
                f"{table.name}: any of the columns {quoted_list(table.header[column] for column in found)} could "
                f"hold the levels of {index}; name the right one {quoted(index)}"
            )
        return first, found[first]

    def _refuse_unpicked(self, same: list[CellRow], taken: Sequence[int], clash: str) -> None:
        """Raise if a column of labels tells apart rows that clash."""
        table = self.table
        for column in self._other_columns(taken):
            texts = list(dict.fromkeys(label(row.at(column)) for row in same))
            if len(texts) > 1 and not all(map(is_number, texts)):
                raise DataError(
                    f"{table.name}: {listed([table.line(row) for row in same], 4)} {clash}, and differ in "
                    f"{quoted(table.header[column])}. {self._how_to_pick(next(filter(None, texts)))}"
                )

    def _how_to_pick(self, stratum: str) -> str:
        text = ",".join([*self.picks, stratum])
        example = f"{self.head}[{text}]" if self.head else text
        return (
            f'Pick one series with "{example}" as the second argument, or name an index after it, for a curve at each '
            "level"
        )

    def _note_mixed_strata(
        self, rows: list[CellRow], times: Floats, elements: list[int], columns: list[int], taken: list[int]
    ) -> None:
        if len({*taken, *columns}) == len(self.table.header):
            return
        by_element = defaultdict[int, list[int]](list)
        for at, element in enumerate(elements):
            by_element[element].append(at)
        found = (
            mixed_strata(self.table, [rows[at] for at in own], times[own], columns[0], [*taken, *columns])
            for own in by_element.values()
        )
        if mixed := next(filter(None, found), None):
            text, _, stratum = mixed
            self.notes.append(f"{text}. {self._how_to_pick(stratum)}; if they are one series, remove that column")

    def _note_misspelt(self, rows: Sequence[CellRow], time: int, column: int, levels: Sequence[str]) -> None:
        """Other places are passed over in silence, but not one that is spelt like a level and fills gaps in it."""
        matcher, times = LabelMatcher(levels), defaultdict[Cell, set[Cell]](set)
        for row in rows:
            times[row.at(column)].add(row.at(time))
        most = max(map(len, times.values()))
        partial = {label(cell): own for cell, own in times.items() if len(own) < most}
        gapped = [text for text in partial if matcher.one(text) is not None]
        for text in [text for text in partial if matcher.one(text) is None][:_MAX_SUSPECTS]:
            near = next((level for level in gapped if level in text), None) or closest(text, gapped)
            if near and partial[text].isdisjoint(partial[near]):
                row = next(row for row in rows if label(row.at(column)) == text)
                self.notes.append(
                    f"{self.table.place(row, column)}: {quoted(text)} is not a level, and was left out; if it means "
                    f"{quoted(near)}, correct it"
                )

    def _note_missing(self, cells: Sequence[tuple[CellRow, int]]) -> None:
        if cells:
            self.notes.append(
                f"{self.table.place(*cells[0])}: the value is missing; the curve bridges "
                f"{counted(len(cells), 'missing value')}"
            )
