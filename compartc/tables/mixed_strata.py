"""Finds the rows of several strata that are about to be read as one series.

A repeated time gives most such tables away, but two places may report on different days. A column of labels may as
well annotate one series, as a weekday or a policy does, so this is a guess, and leads only to a warning.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from compartc.numerics import Floats
from compartc.tables.cells import Cell, is_stratum_heading, label, label_key
from compartc.tables.selection import label_columns
from compartc.tables.sources.rows import CellRow
from compartc.tables.table import DataTable
from compartc.tables.times.axis import modal_step
from compartc.tables.times.dates import is_weekday
from compartc.wording import quoted, quoted_list

_MAX_ROWS = 20_000  # that are inspected
_FEWEST_REGULAR = 7  # rows; fewer may be evenly spaced by chance


def mixed_strata(
    table: DataTable, rows: Sequence[CellRow], times: Floats, value: int, taken: Sequence[int]
) -> tuple[str, str, str] | None:
    """The start of a warning, the header of the column that tells the strata apart, and one of its labels.

    `rows` are those of one series, at the ascending `times`, and `value` is its column.
    """
    regular = _is_regular(times[:_MAX_ROWS])
    rows = [row for row in rows[:_MAX_ROWS] if row.at(value) != ""]
    texts, numeric = label_columns(table, rows, [*taken, value])
    for column in (*texts, *numeric):
        header = table.header[column]
        if is_stratum_heading(header) or column in texts:
            cells = [row.at(column) for row in rows]
            spellings = {label_key(label(cell)): label(cell) for cell in dict.fromkeys(cells)}
            if len(spellings) > 1 and _are_strata(header, cells, rows, value, is_text=column in texts, regular=regular):
                labels = list(spellings.values())
                which = f"rows that differ in {quoted(header)} ({quoted_list(labels, 4)})"
                return f"{table.name}: {which} were read as one series", header, next(filter(None, labels))
    return None


def _is_regular(times: Floats) -> bool:
    """Whether there is one row for each evenly spaced time, but for a few gaps such as weekends."""
    if len(times) < _FEWEST_REGULAR:
        return False
    return bool(np.isclose(np.diff(times), modal_step(times) or 0, rtol=0.1, atol=0).mean() >= 0.75)  # months vary


def _are_strata(
    header: str, cells: list[Cell], rows: Sequence[CellRow], value: int, *, is_text: bool, regular: bool
) -> bool:
    labels, named, changes = set(cells), is_stratum_heading(header), _changes(cells)
    recur = 2 * len(labels) <= len(cells)
    if not named and (not recur or "" in labels or all(is_weekday(label(cell)) for cell in labels)):
        return False
    in_file = [cell for _, cell in sorted(zip((row.line for row in rows), cells, strict=True))]
    if _changes(in_file) < len(labels) <= changes:  # a block for each label, over the same span of time
        return True
    if regular:  # strata that report apart seldom fill a calendar between them, unless they take turns
        return named and (
            4 * changes > len(cells) if is_text else recur and cells[len(labels) :] == cells[: -len(labels)]
        )
    if named:
        return is_text or recur  # numbers that never recur are values, such as a mean age
    names_value = len({(cell, row.at(value)) for cell, row in zip(cells, rows, strict=True)}) == len(labels)
    return 2 * changes > len(cells) and not names_value  # the labels take turns, and not as `open, closed` do


def _changes(cells: Sequence[Cell]) -> int:
    return sum(one != other for one, other in pairwise(cells))
