"""Observed data in model time, each column paired with the expression that it observes."""

from __future__ import annotations

import datetime
import itertools
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc import resources
from compartc.calendars import DAYS_PER_UNIT
from compartc.errors import ArgumentError
from compartc.language.api import parse_series
from compartc.language.checked import CheckedModel, Series
from compartc.language.origin import with_any_origin, with_origin
from compartc.numerics import Bools, Floats
from compartc.studies.fitting.data.windows import accrues
from compartc.tables.cases import Cases, read_cases
from compartc.tables.options import checked_start_date
from compartc.tables.selection import checked_span


@dataclass(frozen=True, eq=False)
class Observed:
    """One column of the data, without its missing values."""

    series: Series
    column: str
    times: Floats
    values: Floats
    places: tuple[str, ...]  # in the file, for messages
    spans: Floats  # the time that each value covers; NaN where the data do not tell
    by_span: tuple[tuple[float, Series], ...] = ()  # for months, the series with each length as its window

    @property
    def expression(self) -> str:
        return self.series.key

    def only(self, keep: Bools) -> Observed:
        places = tuple(self.places[k] for k in np.flatnonzero(keep))
        return replace(self, times=self.times[keep], values=self.values[keep], places=places, spans=self.spans[keep])


@dataclass(frozen=True, eq=False)
class Observations:
    source: str
    observed: tuple[Observed, ...]
    model: CheckedModel  # on the study's calendar, to which the times belong
    window: float | None  # for running totals, the time that each difference spans
    notes: tuple[str, ...]
    doubts: tuple[str, ...]  # those of the notes that deserve a warning
    may_be_totals: bool = True  # not if the values are differences, or rows that were counted


def read_observations(
    model: CheckedModel, data: Any, observe: Mapping[str, str], reading: Mapping[str, Any] | None = None
) -> Observations:
    """`reading` holds the options of `read_cases`. Times before the model's start are kept.

    This settles the date of t = 0: the option, or else the model's `from`, or else the data's first date.
    """
    columns = _columns(model, observe)
    options = dict(reading or {})
    given = checked_start_date(options.pop("start_date", None))
    start = given or model.time.stated_date
    path = _data_path(data)
    dated = with_any_origin(model)  # an expression may hold a date
    accruing = [bool(options.get("cumulative")) or accrues(model, _series(dated, text)) for text in observe]
    prevalences = set(columns).difference(itertools.compress(columns, accruing))
    options |= {"unit": model.time.unit, "prevalences": prevalences}
    origin = start or _origin_for_span(model, path, columns, options)
    cases = read_cases(path, columns, start_date=origin, **options)
    notes = list(cases.notes)
    if start is None and cases.start_date is not None:
        cases = cases if origin else _from_first_row(model, cases)
        if model.time.start:
            notes = [note for note in notes if "t = 0 is its first date" not in note]
            notes.append(f"{cases.source}: its first date is the model's start, so t = 0 is {cases.start_date}")
    if given and model.time.stated_date not in (None, given):
        notes.append(
            f"t = 0 is {given}, as asked, in place of the model's own date, {model.time.date}. Its dates stay on their "
            "days, and times written as numbers count from the new t = 0"
        )
    model = with_origin(model, cases.start_date or start)
    observed = []
    for text, column, accrued in zip(observe, columns, accruing, strict=True):
        closing = accrued or str(options.get("dated")).lower() in ("end", "last")
        spans = cases.spans if accrued and cases.spans is not None else np.full(len(cases.times), np.nan)
        times, values = cases.times_of(closing=closing), cases.values[column]
        each = Observed(_series(model, text), column, times, values, cases.places[column], spans)
        observed.append(each.only(~np.isnan(values)))
        notes += _period_notes(cases, text, closing, accrued)
    source = cases.source if path is data else os.fspath(data)
    as_given = not (options.get("cumulative") or options.get("count"))
    return Observations(source, tuple(observed), model, cases.window, tuple(notes), cases.warnings, as_given)


def _period_notes(cases: Cases, expression: str, closing: bool, accrued: bool) -> list[str]:
    if cases.lengths is None or accrued:
        return []
    edge = "closes" if closing else "opens; for its close, give --dated end (in Python, dated=)"
    return [f"{expression} is no count over a period, so each value was taken at the time when its period {edge}"]


def _origin_for_span(
    model: CheckedModel, path: Any, columns: list[str], options: Mapping[str, Any]
) -> datetime.date | None:
    """A span in model time needs t = 0 beforehand, if that is not the data's first date."""
    if (
        not model.time.start
        or not checked_span(options.get("since"), options.get("through"), options.get("date_format")).in_model_time
    ):
        return None
    whole = read_cases(path, columns, **{key: options[key] for key in options.keys() - {"since", "through"}})
    return whole.start_date and _from_first_row(model, whole).start_date


def _columns(model: CheckedModel, observe: Mapping[str, str]) -> list[str]:
    if not isinstance(observe, Mapping) or not observe:
        raise ArgumentError("observe must map expressions of the model to columns of the data, as in {'I': 'in_bed'}")
    for text, column in observe.items():
        _refuse_swapped(model, text, column)
        if isinstance(column, bool) or not isinstance(column, str | int):
            raise ArgumentError(f"{text} must be observed against the name of a column, not a {type(column).__name__}")
    return [str(column) for column in observe.values()]


def _series(model: CheckedModel, text: str) -> Series:
    series = parse_series(model, text)
    if series.loops:
        index = model.indices[series.loops[0].index]
        raise ArgumentError(
            f"cannot observe {text}: it has a value for each level of {index.name}. Observe each element against "
            f"its own column, with a subscript such as [{index.levels[0]}], or the total, with sum(...)."
        )
    return series


def _refuse_swapped(model: CheckedModel, text: object, column: object) -> None:
    known = {*model.compartments, *model.lets, *model.parameters}
    if isinstance(text, str) and text.isidentifier() and text not in known and str(column) in known - {text}:
        raise ArgumentError(
            f"{model.name} has no {text}, but it has {column}. The model's side comes first and the column of the "
            f"data second, as in --observe {column}={text}"
        )


def _data_path(data: Any) -> Any:
    """The user's own file comes before a bundled one of the same name."""
    if not isinstance(data, str | os.PathLike) or os.path.lexists(data):
        return data
    bundled = {path.name: path for path in resources.folder("models").glob("*.csv")}
    return bundled.get(os.fspath(data), data)


def _from_first_row(model: CheckedModel, cases: Cases) -> Cases:
    """With no date to go by, the first row is the model's start, which need not be t = 0."""
    assert cases.start_date is not None
    unit = DAYS_PER_UNIT[model.time.unit]
    try:
        days = int(np.ceil(model.time.start * unit - 1e-9))
        return replace(cases, times=cases.times + days / unit, start_date=cases.start_date - datetime.timedelta(days))
    except OverflowError:
        raise ArgumentError(
            f"{model.name} starts at t = {model.time.start:g} {model.time.unit}, so t = 0 has no date in the calendar. "
            "Start it at 0, or give the data's times as numbers."
        ) from None
