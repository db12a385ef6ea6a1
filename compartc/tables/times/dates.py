"""Date parsing. The order of day and month is inferred from the whole column; an ambiguous one is an error."""

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from compartc.errors import DataError
from compartc.tables.cells import Cell, label, plain_dashes, unaccented
from compartc.tables.options import ReadOptions
from compartc.wording import quoted

ORDERS = ("dmy", "mdy", "ymd")

# The starts of the months' names in English, German, French, Spanish, Italian, Portuguese, Dutch, Ukrainian, Russian.
_MONTHS = (
    "jan ene gen січ янв",
    "feb fev лют фев",
    "mar mrz maer mrt maa бер мар",
    "apr avr abr кві апр",
    "may mai mag mei тра мая маи",
    "jun juin giu чер июн",
    "jul juil lug лип июл",
    "aug aou ago сер авг",
    "sep set вер сен",
    "oct okt ott out жов окт",
    "nov лис ноя",
    "dec dez dic гру дек",
)
_TIME_OF_DAY = re.compile(
    r"(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([ap]m)? ?(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)?$", re.I
)
_WEEKDAY = re.compile(
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so|[a-z]+tag|mittwoch)\.?,? +", re.I
)
_NUMERIC_DATE = re.compile(r"(\d{1,4}) ?([-./年]) ?(\d\d?) ?[-./月] ?(\d{1,4})[.日]?")
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)


@dataclass(frozen=True)
class _DateFields:
    digits: tuple[str, str, str]
    orders: tuple[str, ...]  # those that the spelling allows
    clock_time: datetime.timedelta
    dotted: bool = False

    def read(self, order: str) -> datetime.datetime | None:
        if len(self.orders) == 1:
            order = self.orders[0]
        year, month, day = (self.digits[order.index(part)] for part in "ymd")
        if order not in self.orders or len(year) not in (2, 4):
            return None
        century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
        try:
            return datetime.datetime(century + int(year), int(month), int(day)) + self.clock_time
        except (ValueError, OverflowError):
            return None


def is_date(cell: Cell, date_format: str | None = None) -> bool:
    """Whether a cell has the format of a date. It need not be a valid one."""
    if date_format and "%" in date_format:
        return _strptime(cell, date_format) is not None
    return _date_fields(cell) is not None


def is_weekday(word: str) -> bool:
    return bool(_WEEKDAY.fullmatch(word + " "))


def named_month(word: str) -> int | None:
    bare = unaccented(word)
    return next((number for number, starts in enumerate(_MONTHS, 1) if bare.startswith(tuple(starts.split()))), None)


def without_clock_time(cell: Cell) -> Cell:
    """What the cells of one day have in common."""
    return _TIME_OF_DAY.sub("", cell) if isinstance(cell, str) and ":" in cell else cell


def from_serial(number: float) -> datetime.datetime:
    """The date that a spreadsheet stores as this number."""
    return _SPREADSHEET_EPOCH + datetime.timedelta(seconds=round(number * 86400))


def read_dates(cells: Sequence[Cell], place: Callable[[int], str], options: ReadOptions) -> list[datetime.datetime]:
    stated = options.date_format
    if stated and "%" in stated:
        return _require_dates([_strptime(cell, stated) for cell in cells], cells, place, f" of the form {stated}")
    parts = {cell: _date_fields(cell) for cell in set(cells)}
    readings = {}
    for order in [stated] if stated in ORDERS else ORDERS:
        by_cell = {cell: part.read(order) if part else None for cell, part in parts.items()}
        readings[order] = [by_cell[cell] for cell in cells]
    whole = {order: [date for date in dates if date] for order, dates in readings.items() if all(dates)}
    if not whole:
        order = min(readings, key=lambda order: readings[order].count(None))
        plain = all(len(part.orders) == 1 for part in parts.values() if part)
        how = "" if plain else f" in the order {order}, which " + ("was asked for" if stated else "the others have")
        return _require_dates(readings[order], cells, place, how)
    whole = _plausible(whole, dotted=all(part.dotted or len(part.orders) == 1 for part in parts.values() if part))
    (order, dates), *others = whole.items()
    for other, rival in others:
        if rival != dates:
            at = next(i for i in range(len(dates)) if dates[i] != rival[i])
            advice = options.advice("date_format", f"{order} or --date-format {other}", "write the dates as YYYY-MM-DD")
            raise DataError(
                f"{place(at)}: {quoted(cells[at])} may be {dates[at]:%d %B %Y} or {rival[at]:%d %B %Y}, "
                f"and no other date settles which; {advice}"
            )
    return dates


def _plausible(readings: dict[str, list[datetime.datetime]], *, dotted: bool) -> dict[str, list[datetime.datetime]]:
    """Drop implausible orders: month first with dots, and a short year first unless its span is far shorter."""
    if dotted and "dmy" in readings:
        readings.pop("mdy", None)
    spans = {order: max(dates) - min(dates) for order, dates in readings.items()}
    if (
        "ymd" in spans
        and len(spans) > 1
        and 10 * spans["ymd"] >= min(spans.get(o, spans["ymd"] * 99) for o in ORDERS[:2])
    ):
        del readings["ymd"]
    return readings


def _require_dates(
    dates: Sequence[datetime.datetime | None], cells: Sequence[Cell], place: Callable[[int], str], how: str
) -> list[datetime.datetime]:
    if None in dates:
        at = dates.index(None)
        raise DataError(f"{place(at)}: {quoted(cells[at])} is not a date{how}; correct it, for instance to YYYY-MM-DD")
    return [date for date in dates if date]


def _strptime(cell: Cell, date_format: str) -> datetime.datetime | None:
    try:
        return datetime.datetime.strptime(label(cell), date_format).replace(tzinfo=None)
    except (ValueError, re.error):
        return None


def _date_fields(cell: Cell) -> _DateFields | None:
    text = label(cell)
    if len(text) > 60:
        return None
    text = _WEEKDAY.sub("", " ".join(plain_dashes(text).split()))
    clock_time = datetime.timedelta()
    if time := _TIME_OF_DAY.search(text):
        hour = int(time[1]) % 12 + 12 * (time[4].lower() == "pm") if time[4] else int(time[1])
        seconds = float((time[3] or "0").replace(",", "."))
        clock_time = datetime.timedelta(hours=hour, minutes=int(time[2]), seconds=seconds)
        text = text[: time.start()]
    if match := _NUMERIC_DATE.fullmatch(text):
        orders = ("ymd",) if len(match[1]) > 2 else ORDERS[:2] if len(match[4]) > 2 else ORDERS
        return _DateFields((match[1], match[3], match[4]), orders, clock_time, dotted=match[2] == ".")
    digits = _compact(text) or _week_date(text) or _with_named_month(text)
    return _DateFields(digits, ("ymd",), clock_time) if digits else None


def _compact(text: str) -> tuple[str, str, str] | None:
    match = re.fullmatch(r"((?:1[6-9]|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)", text)
    return (match[1], match[2], match[3]) if match else None


def _week_date(text: str) -> tuple[str, str, str] | None:
    """A day of an ISO week, such as 2022-W05-3."""
    if match := re.fullmatch(r"(\d{4})[- ]?K?W(\d\d?)-([1-7])", text, re.I):
        try:
            day = datetime.date.fromisocalendar(int(match[1]), int(match[2]), int(match[3]))
        except ValueError:
            return None
        return f"{day.year:04}", str(day.month), str(day.day)
    return None


def _with_named_month(text: str) -> tuple[str, str, str] | None:
    bare = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:de|of|г|р)\b", " ", unaccented(text))
    words, digits = re.findall(r"[^\W\d]+", bare), re.findall(r"[0-9]+", bare)
    if len(words) != 1 or len(digits) != 2 or max(map(len, digits)) > 4:
        return None
    month = named_month(words[0])
    day, year = reversed(digits) if len(digits[0]) == 4 else digits
    return (year, str(month), day) if month else None
