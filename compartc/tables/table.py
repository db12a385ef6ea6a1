"""Find the table in a file: its sheet, its header, and where it ends."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from compartc.errors import DataError
from compartc.tables.cells import UNSAVED, LabelMatcher, is_note, is_value, label, label_key, may_be_note
from compartc.tables.options import ReadOptions
from compartc.tables.sources.delimited import read_delimited
from compartc.tables.sources.header_detection import detect_regions, has_values
from compartc.tables.sources.rows import MAX_BYTES, CellRow, Sheet
from compartc.tables.sources.text import read_bytes
from compartc.tables.sources.typed import read_frame, read_workbook
from compartc.wording import counted, listed, quoted, quoted_list, suggestion

_SPLIT_NUMBER = re.compile(r"(?:^|,)-?\d{1,3},\d+(?:[.,]|$)")


@dataclass(frozen=True)
class DataTable:
    sheet: Sheet
    head: CellRow
    rows: list[CellRow]
    options: ReadOptions
    notes: tuple[str, ...]
    footnotes: Sequence[CellRow] = ()

    @property
    def name(self) -> str:
        return self.sheet.name

    @cached_property
    def header(self) -> list[str]:
        return [label(cell) for cell in self.head.cells]

    @cached_property
    def columns(self) -> LabelMatcher:
        return LabelMatcher(self.header)

    def line(self, row: CellRow) -> str:
        return self.sheet.line_name(row.line)

    def place(self, row: CellRow, column: int | None = None) -> str:
        """Where a row or a cell is, for a message."""
        place = f"{self.name}, {self.line(row)}"
        if column is None:
            return place
        named = row is not self.head and self.head.at(column) != ""
        return f"{place}, column {quoted(self.header[column]) if named else column + 1}"

    def column(self, name: str) -> int:
        found = self.columns.all(name)
        if len(found) > 1:
            numbers = listed([str(column + 1) for column in found])
            raise DataError(f"{self.place(self.head)}: columns {numbers} are all named {quoted(name)}; rename them")
        if not found:
            self.require_saved([self.head], range(len(self.header)))
            raise DataError(
                f"{self.name} has no column {quoted(name)}{suggestion(name, self.header)}; "
                f"its header ({self.line(self.head)}) has {quoted_list(self.header, 15)}"
            )
        return found[0]

    def require_saved(self, rows: Sequence[CellRow], columns: Sequence[int]) -> None:
        """Refuse a formula that no spreadsheet program has calculated, as in a workbook that a script wrote."""
        for row in rows if self.sheet.title is not None else ():
            if UNSAVED in row.cells and (unsaved := [column for column in columns if row.at(column) is UNSAVED]):
                raise DataError(
                    f"{self.place(row, unsaved[0])}: the formula has no saved value. The workbook must be opened and "
                    "saved in a spreadsheet program, which calculates its formulas"
                )

    def footnote_warnings(self) -> list[str]:
        """Warns of a skipped footnote that may be a row of data, for callers that do not pass `notes` on."""
        first = [row for row in self.footnotes[:1] if not may_be_note(row.first) and len(label(row.first).split()) <= 6]
        return skipped(self.sheet, first, "under the table, as a footnote")

    def check_widths(self, rows: Sequence[CellRow]) -> None:
        """Refuse a line with more cells than the header: an unquoted 1,234 shifts every cell after it."""
        width = self.head.fields
        trailing = all(row.fields > width for row in self.rows)  # every line ends in a separator
        for row in rows if self.sheet.separator else ():
            if row.fields <= width:
                continue
            shifted = len(row.cells) > width and any(map(is_value, row.cells[width - (self.sheet.separator == ",") :]))
            split = (
                self.sheet.separator == "," and not trailing and _SPLIT_NUMBER.search(",".join(map(label, row.cells)))
            )
            if shifted or split:
                raise DataError(
                    f"{self.place(row)} has {row.fields} cells, but the header ({self.line(self.head)}) has {width}; "
                    "name every column, and put quotes round a number or a label that holds the separator"
                )


def read_table(source: Any, options: ReadOptions, expected: Sequence[str] = ()) -> DataTable:
    """The table in a CSV, TSV or xlsx file or a DataFrame. Names `expected` in it help to find the sheet and header."""
    if not isinstance(source, str | os.PathLike):
        header, sheet = read_frame(source)
        if not sheet.rows:
            raise DataError("the DataFrame is empty")
        return DataTable(sheet, CellRow(0, header, False), sheet.rows, options, ())
    name = os.fspath(source)
    data = read_bytes(name, limit=MAX_BYTES)
    wanted = {label_key(text) for text in expected}
    if data.startswith(b"PK\x03\x04"):
        sheet, notes = _choose_sheet(read_workbook(data, name), name, options, wanted)
    elif options.sheet is not None:
        raise DataError(f"{name} is a text file and has no sheets; leave out --sheet (in Python, sheet=)")
    else:
        sheet = read_delimited(data, name, options.encoding)
        advice = options.advice("encoding", "NAME", "save it as UTF-8")
        notes = [f"{name} was read as {sheet.code_page}; if that is wrong, {advice}"] if sheet.code_page else []
    return _find_table(sheet, options, wanted, notes)


def skipped(sheet: Sheet, rows: Sequence[CellRow], why: str) -> list[str]:
    """The note on rows that were left out, if any were."""
    if not rows:
        return []
    places = [f"{sheet.line_name(row.line)} ({quoted(row.first)})" for row in rows]
    return [f"{sheet.name}: skipped {counted(len(rows), 'row')} {why}: {listed(places, 3)}"]


def _choose_sheet(sheets: list[Sheet], name: str, options: ReadOptions, wanted: set[str]) -> tuple[Sheet, list[str]]:
    titles = [sheet.title or "" for sheet in sheets]
    if options.sheet is not None:
        asked = str(options.sheet)
        position = LabelMatcher(titles).one(asked)
        if position is None and asked in map(str, range(1, len(sheets) + 1)):
            position = int(asked) - 1
        if position is None:
            raise DataError(f"{name} has no sheet {quoted(asked)}; its sheets are {quoted_list(titles, 20)}")
        return sheets[position], []
    candidates = [sheet for sheet in sheets if sheet.rows]
    if not candidates:
        raise DataError(f"{name} is empty")
    candidates = [sheet for sheet in candidates if _has_data_rows(sheet)] or candidates
    if len(candidates) > 1:
        hits = [len(wanted & _texts(sheet)) for sheet in candidates]
        candidates = [sheet for sheet, count in zip(candidates, hits, strict=True) if count == max(hits)]
    if len(candidates) > 1:
        advice = options.advice("sheet", "NAME", "save the one you mean as a file of its own")
        raise DataError(f"{name} has tables on the sheets {quoted_list(s.title for s in candidates)}; {advice}")
    note = f"{name}: of {len(sheets)} sheets, read {quoted(candidates[0].title)}"
    return candidates[0], [note] * (len(sheets) > 1)


def _has_data_rows(sheet: Sheet) -> bool:
    return sum(row.filled > 1 and has_values(row) and not is_note(row.first) for row in sheet.rows[:200]) > 1


def _texts(sheet: Sheet) -> set[str]:
    return {label_key(label(cell)) for cell in {cell for row in sheet.rows[:5000] for cell in row.cells[:200]}}


def _find_table(sheet: Sheet, options: ReadOptions, wanted: set[str], notes: list[str]) -> DataTable:
    if not sheet.rows:
        raise DataError(f"{sheet.name} is empty")
    regions = detect_regions(sheet.rows, wanted)
    if not regions.rows:
        raise DataError(f"{sheet.name} has no rows under its header ({sheet.line_name(regions.head.line)})")
    notes += skipped(sheet, regions.titles, "above the header")
    notes += skipped(sheet, regions.ignored, "of comments, units or repeated headers")
    notes += skipped(sheet, regions.footnotes, "of notes under the table")
    head, rows = _without_margin(_repaired_header(regions.head, regions.rows, sheet.separator), regions.rows)
    return DataTable(sheet, head, rows, options, tuple(notes), regions.footnotes)


def _repaired_header(head: CellRow, rows: list[CellRow], separator: str | None) -> CellRow:
    """Drop the # that NumPy puts before a header, and add the corner that R leaves out above its row names."""
    first = head.cells[0]
    if isinstance(first, str) and first.startswith("#") and len(first) > 1:
        return head._replace(cells=[first.lstrip("# "), *head.cells[1:]])
    if separator and all(len(row.cells) == head.fields + 1 for row in rows):
        names = [label(row.cells[0]) for row in rows]
        counts = names == [str(number + 1) for number in range(len(rows))]
        split_decimals = separator == "," and all(label(row.cells[-1]).isdigit() for row in rows)
        if set(names) == set(map(label, head.cells)) or (counts and not split_decimals):
            return head._replace(cells=["", *head.cells], fields=head.fields + 1)
    return head


def _without_margin(head: CellRow, rows: list[CellRow]) -> tuple[CellRow, list[CellRow]]:
    margin = 0
    while head.at(margin) == "" and all(row.at(margin) == "" for row in rows):
        margin += 1
    if margin:
        head, *rows = (row._replace(cells=row.cells[margin:], fields=row.fields - margin) for row in (head, *rows))
    return head, rows
