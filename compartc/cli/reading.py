"""The options that say how to read case data."""

from typing import Any

import typer

from compartc.cli import parsing
from compartc.errors import ArgumentError


def reading_options(
    where: list[str] | None,
    sheet: str | None,
    time: str | None,
    cumulative: bool,
    start_date: str | None,
    date_format: str | None,
    decimal: str | None,
    encoding: str | None,
) -> dict[str, Any]:
    """Those that were given, by the names that `Model.fit` has for them."""
    from compartc.tables.options import checked_options, checked_start_date

    try:
        checked_options(sheet=sheet, encoding=encoding, decimal=decimal, date_format=date_format)
        checked_start_date(start_date)
    except ArgumentError as error:
        raise typer.BadParameter(str(error)) from None
    given = {"where": parsing.filters(where), "sheet": sheet, "time": time, "cumulative": cumulative}
    given |= {"start_date": start_date, "date_format": date_format, "decimal": decimal, "encoding": encoding}
    return {name: value for name, value in given.items() if value}


def require_data(data: str | None, options: dict[str, Any]) -> None:
    """An option that would be ignored is a wrong call."""
    if data is None:
        for name in (name for name, value in options.items() if value):
            raise parsing.wrong(f"--{name.replace('_', '-')}", "it needs --data")
    elif not options["observe"]:
        raise parsing.wrong("--data", "it needs --observe EXPR=COLUMN")
