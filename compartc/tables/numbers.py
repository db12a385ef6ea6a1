"""Number parsing: infers the decimal mark and thousands separators, and knows missing-value markers."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NoReturn

import numpy as np

from compartc.errors import DataError
from compartc.numerics import Floats
from compartc.tables.cells import UNSAVED, Cell, is_missing
from compartc.tables.sources.rows import NO_SEPARATOR, CellRow
from compartc.tables.table import DataTable
from compartc.wording import quoted, quoted_list

_GROUPED = r"[1-9]\d{{0,2}}(?:{0}\d{{3}})+|[1-9]\d?(?:{0}\d\d)+{0}\d{{3}}"  # the second form is India's
_NUMBER_FORMATS = {
    mark: re.compile(
        rf"([-+]?)(?=[{mark}]?\d)(\d*|{_GROUPED.format(group)}|{_GROUPED.format('[ ]')})"
        rf"(?:[{mark}](\d*))?([eE][-+]?\d+)?( ?%)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "[.]"))
}
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "'": " ", "’": " "})
_PLAIN |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}  # the full-width forms of East Asian keyboards
_EVIDENCE_CELLS = 20_000


@dataclass(frozen=True)
class ParsedNumbers:
    """The value of each distinct cell of a block, NaN for a missing one, and what was assumed."""

    by_cell: dict[Cell, float]
    notes: list[str]

    def array(self, cells: Sequence[Cell]) -> Floats:
        return np.fromiter(map(self.by_cell.__getitem__, cells), np.float64, len(cells))


def parse_number(cell: Cell, mark: str) -> float | None:
    """A cell's value if `mark` is the decimal mark, or None if it is then no number."""
    if not isinstance(cell, str):
        return cell
    match = _NUMBER_FORMATS[mark].fullmatch(cell.translate(_PLAIN)) if len(cell) < 400 else None
    if not match:
        return None
    sign, whole, fraction, exponent, percent = match.groups("")
    if not whole.isdigit():
        whole = re.sub(r"\D", "", whole)
    return float(f"{sign}{whole}.{fraction}{exponent}") / (100 if percent else 1)


def is_number(cell: Cell) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def whole_number(cell: Cell) -> int | None:
    """For a year or the code of a week, to which a spreadsheet may have given decimals or a thousands separator."""
    readings = (parse_number(cell, mark) for mark in ".,")
    return next((int(number) for number in readings if number is not None and number.is_integer()), None)


def read_column(table: DataTable, rows: Sequence[CellRow], column: int) -> tuple[Floats, list[str]]:
    cells = [row.at(column) for row in rows]
    plain = _plain_numbers(cells) if table.options.decimal != "," else None
    if plain is not None:
        return plain, []
    numbers = read_block(table, rows, [column])
    return numbers.array(cells), numbers.notes


def _plain_numbers(cells: list[Cell]) -> Floats | None:
    """The fast path, for machine-written numbers: finite, and with a point that can only be a decimal one."""
    text = "\n".join(map(str, cells))
    if re.search(r"[^-+.\deE\n]", text, re.ASCII) or ("." in text and not re.search(r"\.(?:\d{4}|\d\d?\b)", text)):
        return None
    if not all(isinstance(cell, str) for cell in cells) and any(isinstance(cell, str) for cell in cells):
        return None  # a typed number says nothing of how the text beside it is formatted
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None


def read_block(table: DataTable, rows: Sequence[CellRow], columns: Sequence[int]) -> ParsedNumbers:
    """Read cells that share one way of writing numbers."""
    table.require_saved(rows, columns)
    block = _Block(table, rows, columns)
    cells = block.distinct()
    values: dict[Cell, float] = {}
    only: dict[str, list[Cell]] = {".": [], ",": []}
    ambiguous: list[Cell] = []
    wrong: list[Cell] = []
    for cell in cells:
        point = parse_number(cell, ".")
        comma = parse_number(cell, ",") if isinstance(cell, str) and ("," in cell or "." in cell) else point
        value = comma if point is None else point
        if value is None and is_missing(cell):
            values[cell] = math.nan
        elif value is None or math.isinf(value):
            wrong.append(cell)
        else:
            values[cell] = value
            if point != comma:
                (only[","] if point is None else only["."] if comma is None else ambiguous).append(cell)
    if wrong:
        empty = ", or leave the cell empty if the value is missing" if table.options.settable else ""
        block.refuse(wrong, "is not a finite number; correct it" + empty)
    mark, notes = _decimal_mark(block, only, ambiguous)
    for cell in ambiguous:
        values[cell] = parse_number(cell, mark) or 0.0
    if percents := [cell for cell in cells if isinstance(cell, str) and cell.endswith("%")]:
        place, cell = block.first(percents)
        notes.append(f"{place}: percentages were read as fractions, {quoted(cell)} as {values[cell]:g}")
    return ParsedNumbers(values, notes)


@dataclass(frozen=True)
class _Block:
    table: DataTable
    rows: Sequence[CellRow]
    columns: Sequence[int]

    def distinct(self) -> set[Cell]:
        first, last = min(self.columns), max(self.columns)
        if last - first + 1 > len(self.columns) or first == last:
            return {row.at(column) for row in self.rows for column in self.columns}
        cells: set[Cell] = {""}
        for row in self.rows:
            cells.update(row.cells[first : last + 1])
        return cells

    def first(self, cells: Sequence[Cell]) -> tuple[str, Cell]:
        among = set(cells)
        row, column = next((row, column) for row in self.rows for column in self.columns if row.at(column) in among)
        return self.table.place(row, column), row.at(column)

    def refuse(self, cells: Sequence[Cell], cause: str) -> NoReturn:
        place, cell = self.first(cells)
        raise DataError(f"{place}: {quoted(cell)} {cause}")


def _decimal_mark(block: _Block, only: dict[str, list[Cell]], ambiguous: list[Cell]) -> tuple[str, list[str]]:
    """Disambiguate 1,234: by the option, by their neighbours, by the rest of the table, or by its separator."""
    table = block.table
    if stated := table.options.decimal:
        if against := only["," if stated == "." else "."]:
            block.refuse(against, f"is not a number with {stated!r} as the decimal mark (--decimal, or decimal=)")
        return stated, []
    if only["."] and only[","]:
        fewer, more = sorted(only.values(), key=len)
        place, cell = block.first(more)
        block.refuse(fewer, f"has another decimal mark than {quoted(cell)} ({place}); write all the numbers one way")
    if only["."] or only[","] or not ambiguous:
        return "," if only[","] else ".", []
    return _mark_by_context(block, ambiguous)


def _mark_by_context(block: _Block, ambiguous: list[Cell]) -> tuple[str, list[str]]:
    table = block.table
    place, cell = block.first(ambiguous)
    points = all("." in str(cell) for cell in ambiguous)
    # Beside 870 and 950, a 1.020 looks like a count that has grown past a thousand.
    counts = any(isinstance(other, str) and other.isdigit() and int(other[:9]) > 9 for other in block.distinct())
    mark = _mark_elsewhere(table)
    usual = points and table.sheet.separator in (",", " ", NO_SEPARATOR) and mark != ","
    if usual and not counts:
        return ".", []
    if mark is None and points and (usual or (table.sheet.separator != ";" and not counts)):
        mark = "."
    rewrite = "write the numbers without thousands separators, or with a fourth decimal"
    advice = table.options.advice("decimal", "point or --decimal comma", rewrite)
    if mark is None:
        raise DataError(
            f"{place}: {quoted(cell)} may be {parse_number(cell, '.'):g} or {parse_number(cell, ','):g}, "
            f"and no other number in the table settles which; {advice}"
        )
    return mark, [f"{place}: read {quoted(cell)} as {parse_number(cell, mark):g}; to be sure, {advice}"]


def _mark_elsewhere(table: DataTable) -> str | None:
    marks = set()
    for cell in set(islice((cell for row in table.rows for cell in row.cells), _EVIDENCE_CELLS)):
        possible = [mark for mark in ".," if parse_number(cell, mark) is not None]
        if len(possible) == 1:
            marks.update(possible)
    return marks.pop() if len(marks) == 1 else None


def only_value_column(table: DataTable, taken: Sequence[int], advice: str) -> int:
    """The one column, other than those taken, that holds numbers."""
    free = [column for column in range(len(table.header)) if column not in taken]
    free = [column for column in free if table.header[column]] or free
    sample = table.rows[:200]
    numeric = [
        column for column in free if any(is_number(row.at(column)) or row.at(column) is UNSAVED for row in sample)
    ]
    blank = [column for column in free if all(is_missing(row.at(column)) for row in sample)]
    candidates = numeric or blank or free
    if len(candidates) != 1:
        names = quoted_list(table.header[column] for column in candidates)
        raise DataError(
            f"{table.name} has several columns of values ({names}); {advice}"
            if candidates
            else f"{table.name} has no column of values"
        )
    return candidates[0]
