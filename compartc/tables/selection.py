"""Which rows and times of a table are wanted: by label, and by a span of dates."""

import datetime
import math
import numbers
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compartc.errors import ArgumentError, DataError
from compartc.numerics import Floats
from compartc.tables.cells import label, label_key, unaccented
from compartc.tables.numbers import is_number
from compartc.tables.options import ReadOptions, checked_options
from compartc.tables.sources.rows import CellRow
from compartc.tables.table import DataTable
from compartc.tables.times.axis import TimeColumn
from compartc.tables.times.columns import find_time_column, year_columns
from compartc.tables.times.dates import read_dates
from compartc.tables.times.periods import DAY, PERIODS, WEEK, PeriodLabel, first_day, period_label
from compartc.wording import quoted, quoted_list, suggestion

Bound = float | datetime.date | PeriodLabel
_ROUNDING = 1e-9


def pick_rows(table: DataTable, picks: Mapping[str, str]) -> tuple[list[CellRow], list[str], list[str]]:
    """The rows that have each of these labels in its column, with notes and warnings."""
    rows, conditions, warnings = table.rows, [], []
    for name, value in picks.items():
        column = table.column(name)
        table.require_saved(rows, [column])
        found = rows_labelled(rows, [column], value, exact=table.options.exact_labels)
        if not found:
            present = list(dict.fromkeys(label(row.at(column)) for row in rows))
            among = "" if rows is table.rows else " among those picked so far"
            raise DataError(
                f"{table.name}: no row{among} has {quoted(value)} in column {quoted(table.header[column])}"
                f"{suggestion(value, present)}; it holds {quoted_list(present)}"
            )
        spellings = dict.fromkeys(row.at(column) for row in found)
        others = (label(cell) for cell in {row.at(column) for row in rows} - spellings.keys())
        if near := sorted(
            text for text in others if _bare(text) == _bare(value) and label_key(text) != label_key(value)
        ):
            warnings.append(
                f"{table.name}: the rows where {name} is {quoted_list(near)} were left out. If they mean "
                f"{quoted(value)}, correct them"
            )
        rows = found
        conditions.append(f"{name} is {' or '.join(map(quoted, list(spellings)[:5]))}")
    note = f"{table.name}: kept {len(rows):,} of {len(table.rows):,} rows, where {' and '.join(conditions)}"
    return rows, [note] * bool(picks), warnings


def _bare(text: str) -> str:
    """A label without its accents, and without a full stop or a footnote's mark at its end."""
    return unaccented(label_key(text)).rstrip(".*†")


def rows_labelled(rows: Sequence[CellRow], columns: Sequence[int], text: str, *, exact: bool = False) -> list[CellRow]:
    """The rows with this label in any spelling, in the first of the columns that has it.

    With `exact`, other spellings count only if no row has this one.
    """
    key = label_key(text)
    for column in columns:
        cells = [row.at(column) for row in rows]
        spellings = {cell for cell in set(cells) if label_key(label(cell)) == key}
        if exact:
            spellings = {cell for cell in spellings if label(cell) == text} or spellings
        if spellings:
            return [row for row, cell in zip(rows, cells, strict=True) if cell in spellings]
    return []


def split_name(name: str) -> tuple[str, str | None]:
    """`cases[North]` as its column and its label."""
    parts = re.fullmatch(r"(.+?)\[(.*)\]", name)
    return (parts[1], parts[2]) if parts else (name, None)


def label_columns(
    table: DataTable, rows: Sequence[CellRow], taken: Sequence[int | None]
) -> tuple[list[int], list[int]]:
    """The columns of text and the columns of numbers, other than those taken."""
    used = set(taken)
    others = [column for column in range(len(table.header)) if column not in used][:50]
    numeric = [column for column in others if any(is_number(row.at(column)) for row in rows[:200])]
    return [column for column in others if column not in numeric], numeric


def series_source(table: DataTable, rows: list[CellRow], name: str, time_col: int | None) -> tuple[int, list[CellRow]]:
    """A series is a column, or `column[label]`, or just the label where the table has one column of values."""
    if table.columns.all(name):
        return table.column(name), rows
    (header, wanted), exact = split_name(name), table.options.exact_labels
    if wanted is not None and table.columns.all(header):
        column = table.column(header)
        texts, numeric = label_columns(table, rows, [time_col, column])
        if own := rows_labelled(rows, texts + numeric, wanted, exact=exact):
            return column, own
        raise DataError(f"{table.name}: no row is labelled {quoted(wanted)}, as {quoted(name)} asks")
    texts, numeric = label_columns(table, rows, [time_col])
    if own := rows_labelled(rows, texts, name, exact=exact):
        time_col = find_time_column(table, [])[0] if time_col is None else time_col
        numeric = [column for column in numeric if column not in (time_col, *year_columns(table, time_col))]
        if len(numeric) == 1:
            return numeric[0], own
        headers = quoted_list(table.header[column] for column in numeric)
        raise DataError(f"{table.name}: {quoted(name)} labels rows; write COLUMN[{name}], with one of {headers}")
    return table.column(name), rows


@dataclass(frozen=True)
class DateSpan:
    """The times from `since` through `through`, ends included."""

    since: Bound | None
    through: Bound | None

    @property
    def in_model_time(self) -> bool:
        return isinstance(self.since, float) or isinstance(self.through, float)

    def select(self, table: DataTable, axis: TimeColumn, lengths: Floats | None) -> slice:
        """With `lengths`, each time opens a period, which must lie wholly in the span."""
        keep = np.ones(len(axis.times), bool)
        if self.since is not None:
            keep &= axis.times >= _edges(table, self.since, axis)[0] - _ROUNDING
        if self.through is not None:
            opens, closes = _edges(table, self.through, axis)
            if lengths is not None:
                keep &= axis.times + lengths <= closes + _ROUNDING
            else:
                keep &= axis.times <= opens + _ROUNDING if opens == closes else axis.times < closes - _ROUNDING
        if not keep.any():
            raise DataError(
                f"{table.name} has no {'observation' if lengths is None else 'whole period'} in the span of --since "
                f"and --through (in Python, since= and through=); its times run from {axis.extent}"
            )
        kept = np.flatnonzero(keep)
        return slice(int(kept[0]), int(kept[-1]) + 1)


def checked_span(since: object, through: object, date_format: str | None) -> DateSpan:
    options = checked_options(date_format=date_format)
    return DateSpan(_checked_bound("since", since, options), _checked_bound("through", through, options))


def _checked_bound(option: str, value: object, options: ReadOptions) -> Bound | None:
    if value is None:
        return None
    text = str(value).strip()
    if period := period_label(text, numeric=True):
        return period
    for reading in (ReadOptions(), options):  # a date of any plain form, or else in the order that was stated
        try:
            return read_dates([text], str, reading)[0].date()
        except DataError:
            continue
    try:
        if math.isfinite(time := float(value if isinstance(value, numbers.Real) and value is not True else text)):
            return time
    except (ValueError, OverflowError):
        pass
    raise ArgumentError(
        f"--{option} ({option}=) is a date such as 2022-01-31, a week such as 2022-W05, or a time, not {quoted(value)}"
    )


def _edges(table: DataTable, bound: Bound, axis: TimeColumn) -> tuple[float, float]:
    """The model times at which a bound opens and closes: a date lasts a day, and a time is an instant."""
    if isinstance(bound, float):
        return bound, bound
    if axis.calendar.date is None:
        raise DataError(
            f"{table.name} has times and no dates, and t = 0 has no date. Give --since and --through as times, or "
            "give --start-date (in Python, start_date=)"
        )
    if isinstance(bound, PeriodLabel):
        unit = bound.unit or ("weeks" if axis.period == WEEK or bound.number > 12 else "months")
        sundays = axis.period == WEEK and axis.dates and axis.dates[0].isoweekday() == 7
        first = first_day(bound.year, bound.number, unit, table.options.weeks or ("mmwr" if sundays else "iso"))
        if first is None:
            raise ArgumentError(f"--since or --through: {bound.year} has no {unit.removesuffix('s')} {bound.number}")
        period = PERIODS[unit]
    else:
        first, period = bound, DAY
    opens = axis.calendar.time(first)
    return opens, opens + axis.calendar.length(period.days_from(first))
