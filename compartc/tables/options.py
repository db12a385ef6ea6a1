"""The options for reading a table, their validation, and the hints that name them."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass

from compartc.calendars import as_datetime
from compartc.errors import ArgumentError
from compartc.wording import quoted

NEGATIVE_RULES = ("missing", "keep")
_DECIMALS = {".": ".", "point": ".", "dot": ".", ",": ",", "comma": ","}


@dataclass(frozen=True)
class ReadOptions:
    sheet: str | int | None = None
    encoding: str | None = None
    decimal: str | None = None  # "." or ","
    date_format: str | None = None  # dmy, mdy, ymd, excel, or a pattern of strptime
    time: str | None = None  # a column, or several with commas between them
    weeks: str | None = None  # iso or mmwr
    dated: str | None = None  # start, end or last: where a plain date stands in its period
    exact_labels: bool = False  # where a table uses two spellings of a label for different things
    settable: bool = False  # false where the user has no way to pass an option, as in a model file

    def advice(self, option: str, example: str, rewrite: str) -> str:
        """How to resolve an ambiguity: the option as a flag and as an argument, or else a change to the file."""
        if not self.settable:
            return rewrite
        return f"give --{option.replace('_', '-')} {example} (in Python, {option}=)"


def checked_options(
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    time: str | Sequence[str] | None = None,
    weeks: str | None = None,
    dated: str | None = None,
) -> ReadOptions:
    if decimal is not None and str(decimal).lower() not in _DECIMALS:
        raise ArgumentError(f"--decimal (decimal=) is 'point' or 'comma', not {quoted(decimal)}")
    if date_format is not None and "%" not in str(date_format):
        # dd/mm/yyyy is dmy
        order = re.sub(r"([dmy])\1*[-./ ]?", r"\1", str(date_format).lower())
        if order not in ("dmy", "mdy", "ymd", "excel"):
            raise ArgumentError(
                f"--date-format (date_format=) is dmy, mdy, ymd, excel or a pattern such as %d/%m/%Y, "
                f"not {quoted(date_format)}"
            )
        date_format = order
    mark = None if decimal is None else _DECIMALS[str(decimal).lower()]
    return ReadOptions(
        sheet,
        None if encoding is None else str(encoding),
        mark,
        date_format,
        ",".join(map(str, time)) if isinstance(time, list | tuple) else None if time is None else str(time),
        checked_choice("weeks", weeks, ("iso", "mmwr")),
        checked_choice("dated", dated, ("start", "end", "last")),
        settable=True,
    )


def checked_choice(option: str, value: object, choices: Sequence[str]) -> str | None:
    if value is not None and str(value).lower() not in choices:
        raise ArgumentError(f"--{option} ({option}=) is {' or '.join(map(repr, choices))}, not {quoted(value)}")
    return None if value is None else str(value).lower()


def checked_start_date(value: object) -> datetime.date | None:
    if value is None:
        return None
    try:
        return (as_datetime(value) or datetime.datetime.fromisoformat(str(value).strip())).date()
    except (ArgumentError, ValueError):
        raise ArgumentError(f"--start-date (start_date=) is a date such as 2022-01-31, not {quoted(value)}") from None
