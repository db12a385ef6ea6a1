"""Labels of weeks, months and quarters, and the days that they cover.

An ISO 8601 week opens on Monday and an MMWR week on Sunday. In both, week 1 is the one that holds 4 January.
"""

import calendar
import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from compartc.errors import DataError
from compartc.tables.cells import Cell, label, plain_dashes
from compartc.tables.numbers import whole_number
from compartc.tables.options import ReadOptions
from compartc.tables.times.dates import named_month
from compartc.tables.times.header_words import period_named, week_system_named
from compartc.wording import quoted

_FIRST_WEEKDAY = {"iso": calendar.MONDAY, "mmwr": calendar.SUNDAY}
_WEEKS = {"iso": "ISO weeks, Monday to Sunday", "mmwr": "MMWR weeks, Sunday to Saturday"}
_MARKS = {"m": "months", "q": "quarters"}
_YEAR, _MARK, _GAP = r"(?P<year>(?:1[6-9]|2[01])\d\d)", r"(?P<mark>week|woche|wk|[kce]?w|se?|m|q)\.?", r"[-/_.,: ]{0,3}"
_NUMBER = r"(?P<number>\d\d?)"
_LABELS = [
    re.compile(pattern, re.I | re.ASCII)
    for pattern in (
        rf"{_YEAR}{_GAP}{_MARK}{_GAP}{_NUMBER}",
        rf"{_MARK}{_GAP}{_NUMBER}[-/_., ]{{1,3}}{_YEAR}",
        rf"{_YEAR}[-/_ ]{_NUMBER}",
        rf"{_NUMBER}[-/_ ]{_YEAR}",
    )
]
_NUMERIC_LABEL = re.compile(rf"{_YEAR}(?P<number>[0-4]\d|5[0-3])", re.ASCII)
_DECIMAL = re.compile(r"\d{3}[.,]\d{3}")  # may be a time with three decimals
_INTERVAL = re.compile(r"(\d{4}-\d\d-\d\d) ?(?:/|to|-) ?(\d{4}-\d\d-\d\d)", re.ASCII)


@dataclass(frozen=True)
class Period:
    """A length of time: so many days, or so many calendar months."""

    days: float = 0
    months: int = 0

    def after(self, first: datetime.date) -> datetime.date:
        """The day on which the next period opens."""
        year, month = divmod(12 * first.year + first.month - 1 + self.months, 12)
        if year >= datetime.MAXYEAR:
            raise DataError(f"the period that opens on {first} ends beyond the calendar; correct the date")
        day = min(first.day, calendar.monthrange(year, month + 1)[1])
        return datetime.date(year, month + 1, day) + datetime.timedelta(self.days)

    def days_from(self, first: datetime.date) -> float:
        return (self.after(first) - first).days if self.months else self.days


DAY, WEEK, MONTH = Period(days=1), Period(days=7), Period(months=1)
PERIODS = {"weeks": WEEK, "months": MONTH, "quarters": Period(months=3)}


class PeriodLabel(NamedTuple):
    year: int
    number: int
    unit: str | None  # a key of PERIODS; None where the spelling leaves it open, as in 2024-05


@dataclass(frozen=True)
class ParsedPeriods:
    firsts: list[datetime.date]
    period: Period
    notes: list[str]
    warnings: tuple[str, ...] = ()


def period_label(cell: Cell, *, numeric: bool = False) -> PeriodLabel | None:
    """With `numeric`, a number such as 202405 counts too."""
    text = plain_dashes(label(cell)).replace("\u00a0", " ")
    if len(text) > 30:
        return None
    if numeric and not _DECIMAL.fullmatch(text) and (code := _NUMERIC_LABEL.fullmatch(str(whole_number(text)))):
        return PeriodLabel(int(code["year"]), int(code["number"]), None)
    for pattern in _LABELS:
        if match := pattern.fullmatch(text):
            mark = match.groupdict().get("mark")
            return PeriodLabel(int(match["year"]), int(match["number"]), mark and _MARKS.get(mark.lower(), "weeks"))
    named = re.fullmatch(r"([^\W\d]+)[-/., ]+(\d{4})|(\d{4})[-/., ]+([^\W\d]+)\.?", text)
    month = named and named_month(named[1] or named[4])
    return PeriodLabel(int(named[2] or named[3]), month, "months") if named and month else None


def is_period(cell: Cell, *, numeric: bool = False) -> bool:
    return period_label(cell, numeric=numeric) is not None or bool(_INTERVAL.fullmatch(label(cell)))


def first_day(year: int, number: int, unit: str, system: str = "iso") -> datetime.date | None:
    """None if the year has no such week, month or quarter."""
    if not 1 < year < datetime.MAXYEAR or not 1 <= number <= 53:
        return None
    if unit != "weeks":
        month = (number - 1) * PERIODS[unit].months + 1
        return datetime.date(year, month, 1) if month <= 12 else None
    first = _week_one(year, system) + datetime.timedelta(weeks=number - 1)
    return first if first < _week_one(year + 1, system) else None


def read_periods(cells: Sequence[Cell], name: str, place: Callable[[int], str], options: ReadOptions) -> ParsedPeriods:
    """Cells of which most are labels of periods. `name` is their header."""
    if _INTERVAL.fullmatch(label(cells[0])):
        return _read_intervals(cells, place)
    found = [period_label(cell, numeric=True) for cell in cells]
    labels = [each for each in found if each]
    if len(labels) < len(cells):
        at = found.index(None)
        raise DataError(
            f"{place(at)}: {quoted(cells[at])} is not a week or a month, as the others are; correct it, for instance "
            "to 2024-W05 or 2024M05"
        )
    unit, guess = _unit_of(labels, name, options)
    for at, each in enumerate(labels):
        if each.unit not in (None, unit):
            raise DataError(f"{place(at)}: {quoted(cells[at])} stands among {unit}; use one kind of period")
    reading = f"{place(0)}: {quoted(cells[0])} could be a week or a month, and the header does not say which. {guess}"
    return date_periods(labels, unit, name, place, options, (reading,) if guess else ())


def date_periods(
    labels: Sequence[PeriodLabel],
    unit: str,
    name: str,
    place: Callable[[int], str],
    options: ReadOptions,
    warnings: tuple[str, ...] = (),
) -> ParsedPeriods:
    """The first day of each numbered period, with a note of the reading."""
    system = options.weeks or week_system_named(name) or _system_of(labels)
    noun, other = unit.removesuffix("s"), "mmwr" if system == "iso" else "iso"
    advice = f"for {other.upper()} weeks, {options.advice('weeks', other, f'name the column {other}_week')}"
    firsts = []
    for at, (year, number, _) in enumerate(labels):
        if (first := first_day(year, number, unit, system)) is None:
            kind = f"{system.upper()} week" if unit == "weeks" else noun
            rival = unit == "weeks" and first_day(year, number, unit, other)
            raise DataError(f"{place(at)}: {year} has no {kind} {number}; {advice if rival else 'correct it'}")
        firsts.append(first)
    period = PERIODS[unit]
    last = period.after(firsts[0]) - datetime.timedelta(1)
    note = (
        f"{place(0)}: read as {_WEEKS[system] if unit == 'weeks' else unit}, so {noun} {labels[0].number} of "
        f"{labels[0].year} is {firsts[0]} to {last}"
    )
    if unit == "weeks" and not options.weeks:
        note += f"; {advice}"
    for year in _skipped_last_weeks(labels, system)[:1] if unit == "weeks" else ():
        fits = not first_day(year, 53, unit, other)
        warnings += (
            f"{place(0)}: {year} has an {system.upper()} week 53, which the table skips, so a week is left empty "
            f"there{f'; {advice}' if fits else ''}",
        )
    return ParsedPeriods(firsts, period, [note], warnings)


def _week_one(year: int, system: str) -> datetime.date:
    fourth = datetime.date(year, 1, 4)
    return fourth - datetime.timedelta((fourth.weekday() - _FIRST_WEEKDAY[system]) % 7)


def _unit_of(labels: Sequence[PeriodLabel], name: str, options: ReadOptions) -> tuple[str, str]:
    """By the spelling, an option, the header or the numbers; and a warning if it is only a guess."""
    spelt = next((each.unit for each in labels if each.unit), None)
    if unit := spelt or ("weeks" if options.weeks else "months" if options.date_format else period_named(name)):
        return unit, ""
    if max(each.number for each in labels) > 12:
        advice = options.advice("weeks", "iso or --weeks mmwr", "name the column year_week")
        return "weeks", f"Some numbers are above 12, so they were read as weeks; to confirm it, {advice}"
    if any((one.year + 1, one.number, two.number) == (two.year, 12, 1) for one, two in pairwise(sorted(set(labels)))):
        return "months", ""
    weeks = options.advice("weeks", "iso or --weeks mmwr", "name the column year_week")
    months = options.advice("date_format", "ymd", "name the column year_month")
    return "months", f"They were read as months. For weeks, {weeks}; to confirm months, {months}"


def _system_of(labels: Sequence[PeriodLabel]) -> str:
    """ISO, unless there is a week 53 that only the MMWR calendar has."""
    long_years = {each.year for each in labels if each.number == 53}
    fits = [system for system in _WEEKS if all(first_day(year, 53, "weeks", system) for year in long_years)]
    return fits[0] if fits else "iso"


def _skipped_last_weeks(labels: Sequence[PeriodLabel], system: str) -> list[int]:
    present = {(each.year, each.number) for each in labels}
    turns = [year for year, number in present if number == 52 and (year + 1, 1) in present]
    return sorted(year for year in turns if (year, 53) not in present and first_day(year, 53, "weeks", system))


def _read_intervals(cells: Sequence[Cell], place: Callable[[int], str]) -> ParsedPeriods:
    """First and last days, as in 2024-01-01/2024-01-07, which is how pandas writes a week."""
    spans = []
    for at, cell in enumerate(cells):
        match = _INTERVAL.fullmatch(label(cell))
        try:
            first, last = map(datetime.date.fromisoformat, match.groups() if match else ())
            spans.append((first, last + datetime.timedelta(1)))
        except (ValueError, OverflowError):
            raise DataError(f"{place(at)}: {quoted(cell)} is not a first and a last day, as the others are") from None
    first, after = spans[0]
    calendar_periods = (*PERIODS.values(), Period(months=12))
    period = next((each for each in calendar_periods if each.after(first) == after), Period((after - first).days))
    for at, (first, after) in enumerate(spans):
        if after <= first or period.days_from(first) != (after - first).days:
            raise DataError(f"{place(at)}: {quoted(cells[at])} ends before it starts, or is not as long as the first")
    return ParsedPeriods([first for first, _ in spans], period, [])
