"""Delimited text (CSV, TSV): dialect sniffing, and splitting into records."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

from compartc.errors import DataError
from compartc.tables.cells import Cell, clean, is_value
from compartc.tables.sources.rows import MAX_CELLS, NO_SEPARATOR, CellRow, Sheet, append_row
from compartc.tables.sources.text import decode

_SEPARATORS = "\t;|,"  # the comma is last because it also occurs inside numbers and titles
_SAMPLE_LINES = 200
_SAMPLE_WIDTH = 2000
_MAX_INTERNED = 100_000


class _InternedCells(dict[str, Cell]):
    """Cleans each distinct text once, so the millions of zeros in a large matrix are one object."""

    def __missing__(self, text: str) -> Cell:
        cell = text if text.isascii() and text.isalnum() else clean(text)
        if len(self) < _MAX_INTERNED:  # identifiers and time stamps never recur
            self[text] = cell
        return cell


def read_delimited(data: bytes, name: str, encoding: str | None) -> Sheet:
    decoded = decode(data, name, encoding)
    if re.match(r'\s*(?:<[!?a-zA-Z][^>]*>\s*<|[{\[]\s*[{\["])', decoded.text[:1000]):
        raise DataError(f"{name} holds HTML, XML or JSON, not a table; save the table as CSV or xlsx")
    lines = decoded.text.split("\n")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.I):
        separator, lines[0] = declared[1], ""
    else:
        separator = _sniff_separator(lines)
    if decoded.text.count("\n") + (decoded.text.count(separator) if separator != " " else 0) > MAX_CELLS:
        raise DataError(f"{name} is too large: the limit is {MAX_CELLS:,} cells")
    rows: list[CellRow] = []
    cleaned, gap = _InternedCells(), False
    for line, texts in _records(lines, separator, name):
        gap = append_row(rows, line, list(map(cleaned.__getitem__, texts)), after_blank=gap)
    return Sheet(name, rows, separator, decoded.guessed)


def _records(lines: list[str], separator: str, name: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of its first line."""
    position = 0

    def unread() -> Iterator[str]:
        nonlocal position
        while position < len(lines):
            position += 1
            yield lines[position - 1] + "\n"

    reader = None
    while position < len(lines):
        line, first = lines[position], position + 1
        if '"' not in line:
            position += 1
            yield first, line.split(None if separator == " " else separator)
            continue
        reader = reader or csv.reader(unread(), delimiter=separator, skipinitialspace=True)
        try:
            texts = next(reader)
        except (csv.Error, ValueError):
            texts = None
        if texts is None or (position > first and _is_runaway_quote(lines[first - 1 : position], separator)):
            raise DataError(
                f"{name}, line {first}: a quotation mark opens a cell and is not closed; remove or close it"
            )
        yield first, texts


def _is_runaway_quote(lines: list[str], separator: str) -> bool:
    """Whether a record of several lines comes from a stray quotation mark rather than from a wrapped cell."""
    inner = [line.split(separator) for line in lines[1:-1] if '"' not in line]
    holds_rows = any(len(cells) > 1 and all(is_value(cell.strip()) for cell in cells) for cells in inner)
    after_first_quote = lines[-1].replace('""', "").partition('"')[2].strip(" ")
    closed = sum(line.count('"') for line in lines) % 2 == 0 and after_first_quote[:1] in ("", separator)
    return holds_rows or not (closed or separator == " ")


def _split(line: str, separator: str) -> list[str]:
    return [clean(text) for text in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def _sniff_separator(lines: list[str]) -> str:
    """The delimiter that yields a cell with just a number or a date in the most lines."""
    sample = [line[:_SAMPLE_WIDTH] for line in lines[: 10 * _SAMPLE_LINES] if line.strip(" \t,;")][:_SAMPLE_LINES]
    sample = [line for line in sample if not line.startswith("#")] or sample
    if _is_one_column_of_numbers(sample):
        return NO_SEPARATOR
    split = {separator: [_split(line, separator) for line in sample] for separator in _SEPARATORS}
    isolated = {separator: sum(map(_isolates_value, rows)) for separator, rows in split.items()}
    most = max(isolated.values())
    spaced = _spaced_rows(sample)
    if spaced > most or (spaced and spaced >= most and not any("," in line for line in sample[:1])):
        return " "
    if 4 * most >= len(sample) > 0 or most > 1:
        return next(separator for separator in _SEPARATORS if isolated[separator] >= 0.6 * most)
    wide = {separator: sum(len(row) > 1 for row in rows) for separator, rows in split.items()}
    best = max(wide, key=wide.__getitem__)
    return best if 2 * wide[best] > len(sample) or most else NO_SEPARATOR


def _isolates_value(cells: list[str]) -> bool:
    padded = len(cells) > 1 and cells[0].endswith((",", ";"))  # tabs that line up the columns of a CSV file
    return len(cells) > 1 and not padded and any(map(is_value, cells[:50]))


def _is_one_column_of_numbers(sample: list[str]) -> bool:
    """A header without a comma over numbers such as 0,25."""
    numbers = all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?([eE][-+]?\d+)?\s*", line) for line in sample[1:])
    return len(sample) > 1 and numbers and not re.search(r"[,;\t|]", re.sub(r'".*"|\[.*\]', "", sample[0]))


def _spaced_rows(sample: list[str]) -> int:
    """How many lines are rows of a table that is lined up with spaces, as R and NumPy write."""
    rows = [_split(line.strip(), " ") for line in sample if not re.search(r"[\t;|]|,(?!\d)", line)]
    rows = [row for row in rows if len(row) > 1 and is_value(row[-1])]
    if not rows:
        return 0
    width, count = Counter(map(len, rows)).most_common(1)[0]
    if width == 2 and len({row[0] for row in rows}) < len(rows) and not is_value(rows[0][0]):
        return 0  # labels such as "Zone 1" and "Zone 2"
    headed = any(len(_split(line.strip(), " ")) in (width, width - 1) and "," not in line for line in sample)
    return count if headed and 2 * count >= len(sample) else 0
