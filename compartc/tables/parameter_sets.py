"""Parameter sets for a sweep: a column a parameter, and a row a run."""

import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from compartc.errors import DataError
from compartc.numerics import Floats
from compartc.tables.cells import Cell, LabelMatcher, label_key
from compartc.tables.numbers import is_number, read_column
from compartc.tables.options import ReadOptions
from compartc.tables.table import DataTable, read_table
from compartc.tables.times.dates import is_date, read_dates
from compartc.wording import quoted, quoted_list, warn


def read_sets(path: Any, known: Collection[str] | None = None) -> dict[str, Floats]:
    """Each column by its header, respelt as in `known` where it differs only in letter case or spacing.

    `known` may hold `beta`, `S[0-4,Koblenz]` or just `S`. A header that is not known is left for the caller to refuse.
    """
    names = list(known or ())
    table = _rejoin_subscripts(read_table(path, ReadOptions(), names))
    if all(map(is_number, table.head.cells)):
        raise DataError(f"{table.place(table.head)}: the table has no header; add one that names the parameters")
    table.check_widths(table.rows)
    _require_unused(table, len(table.header))
    sets: dict[str, Floats] = {}
    matcher = LabelMatcher(names)
    for column, header in enumerate(table.header):
        if header in ("", "Unnamed: 0"):
            _require_unused(table, column)
            continue
        name = _canonical_name(table, header, names, matcher)
        if names and not matcher.all(name.partition("[")[0]) and name not in names and _is_text_column(table, column):
            warn(f"{table.place(table.head)}: left out {quoted(header)}, which is not a parameter and holds no number")
            continue
        if name in sets:
            raise DataError(f"{table.place(table.head, column)}: {quoted(name)} has a column already")
        if (dates := _dates(table, column)) is not None:
            sets[name] = dates
            continue
        sets[name], notes = read_column(table, table.rows, column)
        warn(*notes)
        for at in np.flatnonzero(np.isnan(sets[name]))[:1].tolist():
            raise DataError(f"{table.place(table.rows[at], column)}: the value is missing; every run needs one")
    warn(*table.footnote_warnings())
    return sets


def _rejoin_subscripts(table: DataTable) -> DataTable:
    """Mend a header such as S[0-4,Koblenz], typed without quotes in a file of commas."""
    cells: list[Cell] = []
    for text in table.header:
        if cells and str(cells[-1]).count("[") > str(cells[-1]).count("]"):
            cells[-1] = f"{cells[-1]},{text}"
        else:
            cells.append(text)
    joined = len(table.header) - len(cells)
    return replace(table, head=table.head._replace(cells=cells, fields=table.head.fields - joined))


def _dates(table: DataTable, column: int) -> Any:
    """The column as dates, for the model to place, if it starts with one."""
    cells = [row.at(column) for row in table.rows]
    if is_number(cells[0]) or not is_date(cells[0]):
        return None
    return np.array(read_dates(cells, lambda at: table.place(table.rows[at], column), table.options), "datetime64[s]")


def _is_text_column(table: DataTable, column: int) -> bool:
    return len(table.header) > 1 and not any(is_number(row.at(column)) for row in table.rows)


def _require_unused(table: DataTable, column: int) -> None:
    """A column without a name may be empty, or hold the row numbers that pandas and R write first."""
    cells = [row.at(column) for row in table.rows]
    numbering = column == 0 and len(set(cells)) == len(cells) and all(label_key(str(cell)).isdigit() for cell in cells)
    if not numbering and set(cells) != {""}:
        raise DataError(f"{table.place(table.head, column)} has values but no name; name it after a parameter")


def _canonical_name(table: DataTable, header: str, names: list[str], matcher: LabelMatcher) -> str:
    base, element = re.split(r"(?=\[)|$", header, maxsplit=1)
    for text, rest in ((header, ""), (base.strip(), element)):
        found = list(dict.fromkeys(names[at] for at in matcher.all(text)))
        if len(found) > 1:
            raise DataError(f"{table.place(table.head)}: {quoted(header)} could be any of {quoted_list(found)}")
        if found:
            return found[0] + rest
    return header
