"""From rows to one value for each time: sums, counts of a line list, and differences of running totals."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from compartc.errors import DataError
from compartc.numerics import Bools, Floats
from compartc.tables.cells import Cell, is_total, label
from compartc.tables.sources.rows import CellRow
from compartc.tables.table import DataTable
from compartc.tables.times.axis import STEP_TOLERANCE, TimeColumn
from compartc.tables.times.periods import Period
from compartc.wording import counted, quoted

MAX_COUNTED_TIMES = 100_000
Slots = NDArray[np.intp]  # for each row, the position of its time on the axis

_ALL = re.compile(r"(?:all|alle|total|overall|both)(?:[ _](?:ages?|age[ _]groups|sexes|regions|persons))?", re.I)
_MIN_EVIDENCE = 30  # the smallest total that is not taken to equal a sum by chance
_MAX_LABELS = 5000
_MAX_INSPECTED = 20  # times with more rows than usual
_EVEN_SIZES = 3  # with more numbers of rows than this, a table lists reports, and equal rows are no mistake
_STRAY_GAP = 365  # steps


@dataclass(frozen=True)
class CaseSeries:
    values: Floats
    places: tuple[str, ...]
    notes: list[str]
    warnings: list[str] = field(default_factory=list)


def summed(
    table: DataTable, name: str, rows: Sequence[CellRow], values: Floats, slots: Slots, size: int, labels: Sequence[int]
) -> tuple[Floats, list[str], list[str]]:
    """The sum at each time, with notes and warnings. `values` and `slots` have an entry for each of `rows`."""
    notes: list[str] = []
    warnings: list[str] = []
    keep = np.ones(len(rows), bool)
    for column in labels:
        if total := _total_rows([row.at(column) for row in rows], values, slots, keep):
            text, own = total
            rows_of = f"{table.name}: the rows where {table.header[column] or 'the label'} is {quoted(text)}"
            note = f"{rows_of} were taken for the total of the others, and left out of the sum of {quoted(name)}"
            agrees = _adds_up(np.where(keep, np.nan_to_num(values), 0), slots, own)
            note += "" if agrees else ", though the others do not add up to them. To use them instead, give --where"
            (notes if agrees and _says_total(text) else warnings).append(note)
            keep &= ~own
    sizes = np.bincount(slots[keep], minlength=size)
    sums = np.where(sizes > 0, np.bincount(slots[keep], values[keep], size), math.nan)
    least, most = sizes[sizes > 0].min(), sizes.max()
    each = counted(int(most), "row") if least == most else f"between {least:,} and {most:,} rows"
    uneven = "" if least == most else "; a row that is absent counts as 0"
    notes.append(f"{table.name}: {quoted(name)} is the sum of {each} at each time{uneven}")
    for slot in np.flatnonzero(sizes > np.bincount(sizes[sizes > 0]).argmax())[:_MAX_INSPECTED] if labels else ():
        same = [rows[at] for at in np.flatnonzero(slots == slot)[:_MAX_LABELS]]
        if len({tuple(row.cells) for row in same}) < len(same) and len(set(sizes.tolist())) <= _EVEN_SIZES:
            warnings.append(f"{table.place(same[0])}: two rows for this time are identical, and both were added")
            break
    if len(empty := np.flatnonzero(np.isnan(values) & keep)):
        notes.append(f"{table.place(rows[empty[0]])}: a sum that lacks one of its values, as here, is itself missing")
    return sums, notes, warnings


def _says_total(text: str) -> bool:
    return is_total(text) or bool(_ALL.fullmatch(text))


def _adds_up(values: Floats, slots: Slots, total: Bools) -> bool:
    return bool(np.allclose(np.bincount(slots, values * total), np.bincount(slots, values * ~total), rtol=1e-3))


def _total_rows(labels: list[Cell], values: Floats, slots: Slots, keep: Bools) -> tuple[str, Bools] | None:
    """A label that says it is a total, or whose values are at every time the sum of two or more other labels'."""
    names = list(dict.fromkeys(labels))
    if not 1 < len(names) <= _MAX_LABELS:
        return None
    code = {name: at for at, name in enumerate(names)}
    codes = np.fromiter(map(code.__getitem__, labels), np.intp, len(labels))
    known = np.where(keep, np.nan_to_num(values), 0)
    totals = np.bincount(codes, known)
    largest = int(np.argmax(np.abs(totals)))
    found = next((at for at, name in enumerate(names) if _says_total(label(name))), None)
    if found is None and np.count_nonzero(totals) > 2 and abs(totals[largest]) >= _MIN_EVIDENCE:
        own = codes == largest
        found = largest if np.count_nonzero(known[own]) > 1 and _adds_up(known, slots, own) else None
    if found is None or not (keep & (codes != found)).any():
        return None
    return label(names[found]), codes == found


def without_gaps(table: DataTable, axis: TimeColumn, slots: Slots, period: Period) -> tuple[TimeColumn, Slots]:
    """An axis with every day, or every week or month, from the first to the last; and the rows' slots on it."""
    if axis.dates is None:
        if len(broken := np.flatnonzero(axis.times % 1)):
            raise DataError(
                f"{table.name}: rows are counted by whole times or by dates, not by {axis.times[broken[0]]:g}"
            )
        _require_countable(table, axis, axis.times[-1] - axis.times[0])
        known, full = axis.times, replace(axis, times=np.arange(axis.times[0], axis.times[-1] + 1))
    else:
        dates = [axis.dates[0]]
        _require_countable(table, axis, (axis.dates[-1] - dates[0]).days / period.days_from(dates[0]))
        while dates[-1] < axis.dates[-1]:
            dates.append(period.after(dates[-1]))
        known, full = (
            axis.calendar.times(axis.dates),
            replace(axis, times=axis.calendar.times(dates), dates=tuple(dates)),
        )
    positions = np.searchsorted(full.times, known, side="right") - 1
    if (gap := int(np.diff(positions).max(initial=0))) > max(_STRAY_GAP, len(full.times) / 2):
        stray = (
            f"{table.name}: the rows run from {axis.extent}, with {gap - 1:,} empty times in a row, which count as 0. "
            "If a date is mistyped, correct it, or give --since and --through (in Python, since= and through=)"
        )
        full = replace(full, gap_warning=stray)
    return full, positions[slots]


def _require_countable(table: DataTable, axis: TimeColumn, steps: float) -> None:
    if steps >= MAX_COUNTED_TIMES:
        raise DataError(
            f"{table.name}: the rows run from {axis.extent}, and at most {MAX_COUNTED_TIMES:,} times can be counted; "
            "correct the mistyped one"
        )


def without_negatives(name: str, series: CaseSeries) -> CaseSeries:
    negative = series.values < 0
    if not negative.any():
        return series
    total = series.values[negative].sum()
    note = (
        f"{quoted(name)}: left out {counted(int(negative.sum()), 'negative value')}, {total:.12g} "
        f"in all, the first at {series.places[int(np.argmax(negative))]}. The counts that they correct are unchanged"
    )
    return replace(series, values=np.where(negative, math.nan, series.values), notes=[*series.notes, note])


def differences(name: str, totals: CaseSeries, times: Floats, window: float | None, *, lead: bool) -> CaseSeries:
    """Incidence from cumulative counts. What accrued over a gap belongs to no one window, and is left out.

    With `lead`, the first total lies before the span that was asked for, and is there only to be subtracted.
    """
    values = np.diff(totals.values, prepend=math.nan)
    if window:
        values[1:][np.abs(np.diff(times) / window - 1) > STEP_TOLERANCE] = math.nan
    known = np.flatnonzero(~np.isnan(totals.values))
    if np.isnan(values).all():
        raise DataError(f"{totals.places[known[0]]}: {quoted(name)} has no two running totals in a row to subtract")
    notes = [f"{totals.places[known[0]]}: the first total, {totals.values[known[0]]:.12g}, gives no difference"]
    notes = [] if lead and known[0] == 0 else notes
    if gaps := [at for at in known[1:].tolist() if math.isnan(values[at])]:
        notes.append(
            f"{quoted(name)}: left out {counted(len(gaps), 'difference')} across a gap or an uneven step, "
            f"the first at {totals.places[gaps[0]]}"
        )
    falls = np.flatnonzero(np.diff(totals.values[known]) < 0)
    for before, after in zip(known[falls[:3]], known[falls[:3] + 1], strict=True):
        notes.append(
            f"{totals.places[after]}: the running total falls from {totals.values[before]:.12g} to "
            f"{totals.values[after]:.12g}"
        )
    if len(falls) > 3:
        notes.append(f"{quoted(name)} falls {len(falls)} times in all; is it a running total?")
    return CaseSeries(values[lead:], totals.places[lead:], totals.notes + notes, totals.warnings)
