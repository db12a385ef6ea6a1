"""Find the table in a file: its sheet, its header, and where it ends."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from compartc.errors import DataError
from compartc.tables.cells import Matcher, fold, is_missing, is_note, is_value, label
from compartc.tables.delimited import read_delimited
from compartc.tables.grid import MAX_BYTES, Grid, Row
from compartc.tables.options import Options
from compartc.tables.text import read_bytes
from compartc.tables.typed import read_frame, read_workbook
from compartc.tables.wording import counted, listed, quoted, quoted_list, suggestion

_MOST_TITLE_ROWS = 100


@dataclass(frozen=True)
class Table:
    grid: Grid
    head: Row
    rows: list[Row]
    options: Options
    notes: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.grid.name

    @cached_property
    def header(self) -> list[str]:
        return [label(cell) for cell in self.head.cells]

    @cached_property
    def columns(self) -> Matcher:
        return Matcher(self.header)

    def line(self, row: Row) -> str:
        return self.grid.line_name(row.line)

    def place(self, row: Row, column: int | None = None) -> str:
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
            raise DataError(
                f"{self.name} has no column {quoted(name)}{suggestion(name, self.header)}; "
                f"its header ({self.line(self.head)}) has {quoted_list(self.header, 15)}"
            )
        return found[0]

    def check_widths(self, rows: Sequence[Row]) -> None:
        """Refuse figures beyond the header: an unquoted 1,234 shifts every cell after it."""
        width = len(self.header)
        for row in rows:
            if len(row.cells) > width and (self.grid.separator == "," or not self.header[0]):
                extra = next(cell for cell in row.cells[width:] if cell != "")
                if is_value(extra) or any(
                    is_value(cell) for cell in row.cells[width - 1 : width] if len(row.cells) > width + 1
                ):
                    raise DataError(
                        f"{self.place(row)} has {len(row.cells)} cells, but the header ({self.line(self.head)}) has "
                        f"{width}, which leaves {quoted(extra)} over; name every column, and put quotes round a "
                        "number or a label that holds the separator"
                    )


def read_table(source: Any, options: Options, expected: Sequence[str] = ()) -> Table:
    """The table in a CSV, TSV or xlsx file or a DataFrame. Names `expected` in it help to find the sheet and header."""
    if not isinstance(source, str | os.PathLike):
        header, grid = read_frame(source)
        if not grid.rows:
            raise DataError("the DataFrame is empty")
        return Table(grid, Row(0, header, False), grid.rows, options, ())
    name = os.fspath(source)
    data = read_bytes(name, limit=MAX_BYTES)
    wanted = {fold(text) for text in expected}
    if data.startswith(b"PK\x03\x04"):
        grid, notes = _choose_sheet(read_workbook(data, name), name, options, wanted)
    elif options.sheet is not None:
        raise DataError(f"{name} is a text file and has no sheets; leave out --sheet (in Python, sheet=)")
    else:
        grid = read_delimited(data, name, options.encoding)
        notes = [note + "; if that is wrong, give --encoding (in Python, encoding=)" for note in grid.notes]
    return _find_table(grid, options, wanted, notes)


def skipped(grid: Grid, rows: Sequence[Row], why: str) -> list[str]:
    """The note on rows that were left out, if any were."""
    if not rows:
        return []
    places = [f"{grid.line_name(row.line)} ({quoted(row.lead)})" for row in rows]
    return [f"{grid.name}: skipped {counted(len(rows), 'row')} {why}: {listed(places, 3)}"]


def _choose_sheet(sheets: list[Grid], name: str, options: Options, wanted: set[str]) -> tuple[Grid, list[str]]:
    titles = [sheet.sheet or "" for sheet in sheets]
    if options.sheet is not None:
        asked = str(options.sheet)
        position = Matcher(titles).one(asked)
        if position is None and asked in map(str, range(1, len(sheets) + 1)):
            position = int(asked) - 1
        if position is None:
            raise DataError(f"{name} has no sheet {quoted(asked)}; its sheets are {quoted_list(titles, 20)}")
        return sheets[position], []
    candidates = [sheet for sheet in sheets if sheet.rows]
    if not candidates:
        raise DataError(f"{name} is empty")
    candidates = [sheet for sheet in candidates if _has_figures(sheet)] or candidates
    if len(candidates) > 1:
        hits = [len(wanted & _texts(sheet)) for sheet in candidates]
        candidates = [sheet for sheet, count in zip(candidates, hits, strict=True) if count == max(hits)]
    if len(candidates) > 1:
        advice = options.advice("sheet", "NAME", "save the one you mean as a file of its own")
        raise DataError(f"{name} has tables on the sheets {quoted_list(s.sheet for s in candidates)}; {advice}")
    note = f"{name}: of {len(sheets)} sheets, read {quoted(candidates[0].sheet)}"
    return candidates[0], [note] * (len(sheets) > 1)


def _has_figures(sheet: Grid) -> bool:
    return (
        sum(row.filled > 1 and any(map(is_value, row.cells)) and not is_note(row.lead) for row in sheet.rows[:200]) > 1
    )


def _texts(sheet: Grid) -> set[str]:
    return {fold(label(cell)) for cell in {cell for row in sheet.rows[:5000] for cell in row.cells[:200]}}


def _find_table(grid: Grid, options: Options, wanted: set[str], notes: list[str]) -> Table:
    if not grid.rows:
        raise DataError(f"{grid.name} is empty")
    width = _usual_width(grid.rows)
    start = _find_header(grid.rows, width, wanted)
    head, body = grid.rows[start], grid.rows[start + 1 :]
    end = _find_end(body, width)
    rows, comments, repeats = [], [], []
    for row in body[:end]:
        if row.cells == head.cells and not any(map(is_value, head.cells[:1])):
            repeats.append(row)
        elif _is_comment(row, width):
            comments.append(row)
        else:
            rows.append(row)
    if not rows:
        raise DataError(f"{grid.name} has no rows under its header ({grid.line_name(head.line)})")
    notes += skipped(grid, grid.rows[:start], "above the header")
    notes += skipped(grid, comments, "of comment")
    notes += skipped(grid, repeats, "repeating the header")
    notes += skipped(grid, body[end:], "of notes under the table")
    head, rows = _without_margin(_uncommented(head), rows)
    return Table(grid, head, rows, options, tuple(notes))


def _usual_width(rows: list[Row]) -> int:
    """The number of filled cells in most rows of data."""
    sample = [row for row in rows[:300] if not is_note(row.lead)] or rows[:300]
    data = [row for row in sample if row.filled > 1 and any(map(is_value, row.cells[:50]))]
    counts = Counter(row.filled for row in (data if len(data) > 1 or len(sample) < 4 else sample) or sample)
    return max(counts, key=lambda filled: (counts[filled] * min(filled, 3), filled))


def _is_wordy(row: Row) -> bool:
    """Whether a row could be a header of names."""
    return not any(is_value(cell) or (cell != "" and is_missing(cell)) for cell in row.cells[:50])


def _is_comment(row: Row, width: int) -> bool:
    """Whether a row is commented out. A full row labelled #north is data."""
    first = row.cells[0]
    if not isinstance(first, str) or not first.startswith(("#", "//")) or is_missing(first):
        return False
    return first.startswith(("# ", "##", "//")) or row.filled < width or (len(first) > 6 and is_value(first[1:]))


def _find_header(rows: list[Row], width: int, wanted: set[str]) -> int:
    top = rows[:_MOST_TITLE_ROWS]
    least = 1 if width == 1 else max(2, (width + 1) // 2)
    # A matrix of one column, or a series with an unnamed index, has a header of one cell that is not in the corner.
    full = [
        i
        for i, row in enumerate(top)
        if row.filled >= least
        or (
            row.filled == width - 1
            and row.cells[0] == ""
            and row.filled < len(row.cells)
            and len(row.cells) == len(rows[-1].cells)
        )
    ]
    plain = [i for i in full if not is_note(top[i].lead)]
    hits = {i: len(wanted.intersection(fold(label(cell)) for cell in top[i].cells[1:200])) for i in plain if wanted}
    named = [i for i in hits if hits[i] == max(hits.values()) > 0 and _is_wordy(top[i])]
    if named and top[named[0]].filled >= width:
        return named[0]
    start = next((i for i in plain if not _is_title(rows, i, width)), plain[0] if plain else 0)
    above = top[start - 1]
    if start and start - 1 in full and _is_wordy(above) and above.filled >= width and not _is_wordy(top[start]):
        looks_like_data = all(is_value(cell) for cell in top[start].cells[:50])
        if str(above.lead).startswith("#") and looks_like_data:
            return start - 1  # NumPy writes its header as a comment
    return start


def _is_title(rows: list[Row], position: int, width: int) -> bool:
    """Whether a row that is wide enough for a header stands above a better one."""
    row, following = rows[position], rows[position + 1 : position + 12]
    for offset, other in enumerate(following, 1):
        below = len(rows) - position - offset - 1
        if other.filled < max(width, row.filled) or is_note(other.lead) or not below:
            continue
        if width == 1:
            if other.after_gap and offset <= 3 and below >= offset and (offset > 1 or " " in label(row.lead)):
                return True
        elif _is_wordy(other):
            sentence = len(label(row.lead).split()) > 2 or not _is_wordy(row)
            if (
                (other.after_gap and below >= offset)
                or other.filled > row.filled + (row.cells[0] == "")
                or (offset == 1 and sentence)
            ):
                return other.cells != row.cells
        elif row.filled < width - 1 and all(map(is_value, other.cells[1:50])):
            return True
    return width == 1 and len(label(row.lead).split()) > 3


def _find_end(body: list[Row], width: int) -> int:
    """Where the footnotes begin. A last row that merely lacks its values is not one."""
    end = len(body)
    for position in range(len(body) - 1, -1, -1):
        row = body[position]
        figures = is_value(row.lead) if width > 1 and row.filled == 1 else any(map(is_value, row.cells[:50]))
        prose = len(label(row.lead).split()) > 3 and row.filled < max(width, 2)
        if is_note(row.lead) and not (
            figures and row.filled >= width > 1 and label(row.lead)[0] in "([" and label(row.lead)[1:2].isdigit()
        ):
            end = position
        elif figures or (row.filled >= width and not prose):
            break
        elif (row.after_gap or prose) and (width > 1 or row.after_gap):
            end = position
    return end


def _uncommented(head: Row) -> Row:
    first = head.cells[0]
    if isinstance(first, str) and first.startswith("#") and len(first) > 1:
        return head._replace(cells=[first.lstrip("# "), *head.cells[1:]])
    return head


def _without_margin(head: Row, rows: list[Row]) -> tuple[Row, list[Row]]:
    """Drop empty columns on the left, and give the row names that R writes a place in the header."""
    margin = 0
    while head.at(margin) == "" and all(row.at(margin) == "" for row in rows):
        margin += 1
    if margin:
        head, *rows = (row._replace(cells=row.cells[margin:]) for row in (head, *rows))
    return head, rows
