"""The tables that a model file names: an index's levels, and a parameter's values by label."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compartc.errors import DataError
from compartc.numerics import Floats, Ints
from compartc.tables.cells import Cell, LabelMatcher, is_heading, is_total, label
from compartc.tables.files import FilePath
from compartc.tables.numbers import is_number, only_value_column, read_block, read_column
from compartc.tables.options import ReadOptions
from compartc.tables.sources.header_detection import has_values
from compartc.tables.sources.rows import CellRow
from compartc.tables.table import DataTable, read_table
from compartc.tables.times.dates import is_date
from compartc.tables.times.periods import is_period
from compartc.wording import counted, quoted, quoted_list, suggestion, warn

Entries = tuple[Ints, Floats]


@dataclass(frozen=True)
class _Index:
    name: str
    levels: Sequence[str]

    @cached_property
    def matcher(self) -> LabelMatcher:
        return LabelMatcher(self.levels)

    def holds(self, cell: Cell) -> bool:
        return self.matcher.one(label(cell)) is not None


def read_levels(path: FilePath, index: str = "") -> list[str]:
    """The labels in the first column, in order. One may repeat only in a long table, with other labels beside it."""
    table = _without_total(_without_row_numbers(read_table(path, ReadOptions())), None)
    table.require_saved(table.rows, [0])
    _require_header(table)
    warn(*table.footnote_warnings(), *_level_warnings(table, index))
    table.check_widths(table.rows)
    seen: dict[str, CellRow] = {}
    long_form = None
    for row in table.rows:
        level = label(row.at(0))
        if not level:
            raise DataError(f"{table.place(row, 0)}: the label is empty")
        if seen.setdefault(level, row) is not row and not (long_form := long_form or _is_long(table)):
            raise DataError(f"{table.place(row)}: the label {quoted(level)} is repeated from {table.line(seen[level])}")
    return list(seen)


def read_values(path: FilePath, indices: Sequence[tuple[str, Sequence[str]]], column: str | None = None) -> Entries:
    """The values that are not zero, and their ascending row-major positions in an array over `indices`."""
    axes = [_Index(name, levels) for name, levels in indices]
    if not axes or math.prod(len(axis.levels) for axis in axes) >= 2**63:
        raise DataError(f"{path}: a table needs at least one index, and fewer than 2**63 elements")
    table = read_table(path, ReadOptions(), [column] if column else [axis.name for axis in axes])
    table = _without_total(_without_row_numbers(table, axes[0]), axes[0])
    if len(axes) == 2 and column is None and _is_matrix(table, axes[1]):
        keys, values = _read_matrix(_matrix_columns(table, axes[0], axes[1]), axes[0], axes[1])
    else:
        warn(*(table.footnote_warnings() if len(axes) > 1 else ()))
        keys, values = _read_long(_with_header(table, axes), axes, column)
    order = np.argsort(keys)
    order = order[values[order] != 0]
    return keys[order], values[order]


def _without_row_numbers(table: DataTable, index: _Index | None = None) -> DataTable:
    """Drop a first column without a name that only counts the rows, as R and pandas write."""
    rows = table.rows
    if table.header[0] not in ("", "Unnamed: 0") or len(table.header) < 2 or is_number(table.head.cells[1]):
        return table
    firsts = [label(row.at(0)) for row in rows]
    if not any(firsts == [str(first + i) for i in range(len(rows))] for first in (0, 1)):
        return table
    if index is None:
        labels_follow = not is_number(rows[0].at(1)) or (len(table.header) > 2 and firsts[0] == "0")
    else:
        labels_follow = index.holds(rows[0].at(1)) and not all(map(index.holds, firsts))
    return _with_columns(table, range(1, len(table.header))) if labels_follow else table


def _with_columns(table: DataTable, columns: Sequence[int]) -> DataTable:
    table.check_widths(table.rows)
    every = (table.head, *table.rows)
    head, *rows = (row._replace(cells=[row.at(at) for at in columns], fields=len(columns)) for row in every)
    return replace(table, head=head, rows=rows)


def _matrix_columns(table: DataTable, down: _Index, across: _Index) -> DataTable:
    """Bring a matrix's labels to the first column, and drop text columns, which have no level and no number."""
    others = [at for at, cell in enumerate(table.head.cells) if not across.holds(cell)]
    first = next((at for at in others if down.holds(table.rows[0].at(at)) and down.holds(table.rows[-1].at(at))), 0)
    dropped = {at for at in others[:20] if not any(is_number(row.at(at)) for row in table.rows)} - {first}
    if first == 0 and not dropped:
        return table
    return _with_columns(table, [first, *(at for at in range(len(table.header)) if at != first and at not in dropped)])


def _without_total(table: DataTable, index: _Index | None) -> DataTable:
    """A row of totals, taken as one more level, would double the population."""
    totals = [row for row in table.rows if is_total(row.at(0)) and not (index and index.holds(row.at(0)))]
    if len(totals) != 1 or len(table.rows) == 1:
        return table
    warn(f"{table.place(totals[0])}: {quoted(totals[0].at(0))} was taken as a row of totals, and left out")
    return replace(table, rows=[row for row in table.rows if row is not totals[0]])


def _require_header(table: DataTable) -> None:
    """Refuse a first row that is data, since its label would be lost."""
    first, *rest = table.header
    numeric = bool(rest) and all(map(is_number, rest))
    years = all(re.fullmatch(r"(19|20)\d\d", name) for name in rest)
    labels = len(rest) > 1 and all(map(str.isdigit, rest)) and len(set(rest)) == len(rest)
    if first[:1].isdigit() or (numeric and first and not years and not labels):
        raise DataError(
            f"{table.place(table.head)}: {quoted(first)} seems to start a row of data; "
            "add a header that names the columns, such as age,population"
        )


def _level_warnings(table: DataTable, index: str) -> Iterator[str]:
    """Nothing later validates the levels, so a likely misreading needs a warning here."""
    first, *rest = table.rows
    if rest and first.filled > 1 and not has_values(first) and all(any(map(is_number, r.cells[1:3])) for r in rest):
        yield f"{table.place(first)}: {quoted(first.at(0))} was taken as a level; if it is a second header, remove one"
    labels = [label(row.at(0)) for row in table.rows]
    top = table.header[0]
    if len(table.header) == 1 and top != index and not is_heading(top):
        yield f"{table.place(table.head)}: {quoted(top)} was taken as the header; if it is a level, put 'name' above it"
    lengths = list(map(len, labels))
    counts = all(map(is_number, labels)) and lengths != sorted(lengths)  # codes have one length, or rise
    if counts and not any(is_number(cell) for row in table.rows for cell in row.cells[1:]):
        yield f"{table.name}: the levels are the numbers in the first column; if those are values, put the labels first"
    if table.sheet.code_page not in (None, "cp1252", "cp1251") and not all(map(str.isascii, labels)):
        yield f"{table.name} was read as {table.sheet.code_page}; if its labels come out wrong, save it as UTF-8"


def _is_long(table: DataTable) -> bool:
    """Whether the columns before the last hold labels that tell all rows apart."""
    count = len(table.header) - 1
    firsts = {row.at(0) for row in table.rows}
    seconds = {row.at(1) for row in table.rows}
    labels = not all(map(is_number, seconds)) or not firsts.isdisjoint(seconds) or 2 * len(firsts) <= len(table.rows)
    return count > 1 and labels and len({tuple(row.cells[:count]) for row in table.rows}) == len(table.rows)


def _is_matrix(table: DataTable, across: _Index) -> bool:
    in_header = sum(map(across.holds, table.head.cells[1:] if is_number(table.head.cells[-1]) else table.head.cells))
    if len(table.header) == 3 and in_header < 2:
        sample = table.rows[:50]
        return 2 * sum(across.holds(row.at(1)) for row in sample) <= len(sample) and in_header > 0
    if len(table.header) == 3 and len(table.rows) > len({row.at(0) for row in table.rows}):
        return not is_number(table.head.cells[2]) or len(across.levels) == 2
    return in_header > 0 or len(table.header) >= len(across.levels) > 4


def _with_header(table: DataTable, axes: Sequence[_Index]) -> DataTable:
    """A table whose first row is plainly data needs no header."""
    head = table.head
    if len(head.cells) == len(axes) + 1 and is_number(head.cells[-1]) and all(map(_Index.holds, axes, head.cells)):
        return replace(table, head=head._replace(cells=[""] * len(head.cells)), rows=[head, *table.rows])
    return table


def _positions(
    table: DataTable, index: _Index, cells: Sequence[Cell], rows: Sequence[CellRow], columns: Sequence[int]
) -> list[int]:
    """The level that each cell names. The cells stand at these rows and columns."""
    found = {cell: index.matcher.one(label(cell)) for cell in dict.fromkeys(cells)}
    unknown = [cell for cell, position in found.items() if position is None]
    if not unknown:
        return [found[cell] or 0 for cell in cells]
    at, text = cells.index(unknown[0]), label(unknown[0])
    place = table.place(rows[at], columns[at])
    if not text:
        raise DataError(f"{place}: the label is empty, where a level of {index.name} is needed")
    used = set(found.values())
    absent = [level for position, level in enumerate(index.levels) if position not in used]
    message = f"{place}: {quoted(text)} is not a level of {index.name}{suggestion(text, absent)}"
    if len(unknown) > 1:
        message += f", nor {'are' if len(unknown) > 2 else 'is'} {quoted_list(unknown[1:], 5)}"
    message += f"; the table lacks {quoted_list(absent)}" if absent else f"; the levels are {quoted_list(index.levels)}"
    if is_date(text) or is_period(text) or re.fullmatch(r"\d\d?[-. ]+[^\W\d]{3}|[^\W\d]{3}[-. ]\d\d", text):
        message += ". A spreadsheet may have turned a label such as 5-9 into a date: format the cells as text"
    raise DataError(message)


def _require_all(table: DataTable, index: _Index, positions: Sequence[int], kind: str) -> None:
    used = set(positions)
    if absent := [level for position, level in enumerate(index.levels) if position not in used]:
        raise DataError(f"{table.name} has no {kind} for {quoted_list(absent)}, of the index {index.name}")


def _first_repeat(keys: Sequence[int]) -> tuple[int, int] | None:
    seen: dict[int, int] = {}
    return next(((seen[key], at) for at, key in enumerate(keys) if seen.setdefault(key, at) != at), None)


def _empty_value(table: DataTable, row: CellRow, column: int, labels: Sequence[Cell]) -> DataError:
    cell = row.at(column)
    state = "is empty" if cell == "" else f"is marked as missing ({quoted(cell)})"
    return DataError(
        f"{table.place(row, column)}: the value for {quoted_list(labels)} {state}; write a number, 0 for none"
    )


def _read_matrix(table: DataTable, down: _Index, across: _Index) -> Entries:
    rows, width = table.rows, len(table.header)
    if all(map(is_number, table.head.cells)) and not all(map(across.holds, table.head.cells[1:])):
        raise DataError(
            f"{table.place(table.head)}: the matrix has no labels; put the levels of {down.name} in a first column, "
            f"and those of {across.name} in a header"
        )
    columns = range(1, width)
    tops = _positions(table, across, table.head.cells[1:], [table.head] * width, columns)
    sides = _positions(table, down, [row.at(0) for row in rows], rows, [0] * len(rows))
    if repeat := _first_repeat(tops):
        raise DataError(
            f"{table.place(table.head)}: the label {quoted(table.header[repeat[1] + 1])} is repeated, "
            f"in columns {repeat[0] + 2} and {repeat[1] + 2}"
        )
    _refuse_repeated_rows(table, sides, [0])
    _require_all(table, across, tops, "column")
    _require_all(table, down, sides, "row")
    table.check_widths(rows)
    for row in rows:
        if any(map(is_number, row.cells[width:])):
            raise DataError(f"{table.place(row, len(row.cells) - 1)}: the column has a value but no label")
    numbers, offsets = read_block(table, rows, columns), np.array(tops, np.int64)
    warn(*numbers.notes)
    keys, values = [], []
    for side, row in zip(sides, rows, strict=True):
        line = numbers.array(row.cells[1:width] + [""] * (width - len(row.cells)))
        for at in np.flatnonzero(np.isnan(line))[:1] + 1:
            raise _empty_value(table, row, at, [row.at(0), table.header[at]])
        present = np.flatnonzero(line)
        keys.append(side * len(across.levels) + offsets[present])
        values.append(line[present])
    return np.concatenate(keys), np.concatenate(values)


def _refuse_repeated_rows(table: DataTable, keys: Sequence[int], columns: Sequence[int]) -> None:
    if repeat := _first_repeat(keys):
        first, second = (table.rows[at] for at in repeat)
        labels = quoted_list(second.at(column) for column in columns)
        raise DataError(f"{table.place(second)}: the label {labels} is repeated from {table.line(first)}")


def _read_long(table: DataTable, axes: Sequence[_Index], column: str | None) -> Entries:
    rows = table.rows
    if len(table.header) <= len(axes):
        shape = ", ".join(axis.name for axis in axes)
        raise DataError(
            f"{table.place(table.head)}: the table has {counted(len(table.header), 'column')}, "
            f"but needs {len(axes) + 1}: {shape} and the value"
            + (", or else a matrix with labels down the first column and across the header" if len(axes) == 2 else "")
        )
    named = [] if column is None else [table.column(column)]
    columns = _label_columns(table, axes, named)
    keys = np.zeros(len(rows), np.int64)
    for axis, at in zip(axes, columns, strict=True):
        positions = _positions(table, axis, [row.at(at) for row in rows], rows, [at] * len(rows))
        keys = keys * len(axis.levels) + np.array(positions, np.int64)
    _refuse_repeated_rows(table, keys.tolist(), columns)
    if len(axes) == 1:
        _require_all(table, axes[0], keys.tolist(), "row")
    table.check_widths(rows)
    value = named[0] if named else only_value_column(table, columns, 'add  column "NAME"  after the file\'s name')
    values, notes = read_column(table, rows, value)
    warn(*notes)
    for at in np.flatnonzero(np.isnan(values))[:1]:
        raise _empty_value(table, rows[at], value, [rows[at].at(other) for other in columns])
    return keys, values


def _label_columns(table: DataTable, axes: Sequence[_Index], taken: Sequence[int]) -> list[int]:
    """For each index, the column that bears its name, or else the first free one that holds its levels."""
    names = [axis.name for axis in axes]
    chosen = [table.columns.one(name) if names.count(name) == 1 else None for name in names]
    sample = table.rows[:50]

    def holds(axis: _Index, column: int) -> bool:
        return 2 * sum(axis.holds(row.at(column)) for row in sample) > len(sample)

    chosen = [
        at if at is not None and at not in taken and holds(axis, at) else None
        for axis, at in zip(axes, chosen, strict=True)
    ]
    columns: list[int] = []
    for axis, at in zip(axes, chosen, strict=True):
        free = [other for other in range(len(table.header)) if other not in (*taken, *chosen, *columns)]
        # Small counts can pass for numbered levels, so a last column of numbers is not taken for labels.
        spare = taken or not is_number(sample[0].at(free[-1]))
        likely = (other for other in (free if spare else free[:-1])[:20] if holds(axis, other))
        columns.append(next(likely, free[0]) if at is None else at)
    return columns
