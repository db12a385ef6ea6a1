"""The date of t = 0 in a study, and moving it. Dates stay on their days; times written as numbers count from it."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from pathlib import Path

from compartc.language.api import check_text
from compartc.language.checked import CheckedModel
from compartc.language.parse.tokens import Scanner


@lru_cache(maxsize=16)  # kernels are cached by the identity of the model
def with_origin(model: CheckedModel, date: datetime.date | None, source: str | None = None) -> CheckedModel:
    """The model with t = 0 on this date. `source` says where the date is from, if the user did not state it."""
    if date is None or (date, source) == (model.time.date, model.time.date_source):
        return model
    grid = replace(model.time, date=date, date_source=source)
    if not _writes_dates(model):
        return replace(model, time=grid, curves=tuple(curve.counted_from(grid) for curve in model.curves))
    # Checking folds dates into lists, ranges and the grid, so the text is checked again, with the tables as read.
    return check_text(model.text, model.name, model.path, Path(model.path or "").parent, grid, model.file_contents)


def with_any_origin(model: CheckedModel) -> CheckedModel:
    """For checking a request that may hold dates, before case data have settled the origin."""
    return model if model.time.date else with_origin(model, datetime.date(2000, 1, 1))


def with_shared_origin(models: Sequence[CheckedModel]) -> list[CheckedModel]:
    """Models dated only by their tables take the first date that another states, or else the earliest of all."""
    stated = [(model.time.date, f"as in {model.name}") for model in models if model.time.stated_date]
    found = [(model.time.date, model.time.date_source) for model in models if model.time.date_source]
    return [with_origin(each, *(stated or sorted(found))[0]) if each.time.date_source else each for each in models]


def origin_notes(model: CheckedModel) -> list[str]:
    grid = model.time
    if grid.date_source is None:
        return []
    return [f"t = 0 is {grid.date}, {grid.date_source}. For another, put `from` in the `time` line."]


def _writes_dates(model: CheckedModel) -> bool:
    """Whether the text holds a date besides that of `from`. Without `from` it cannot."""
    tokens = list(Scanner(model.text).tokens()) if model.time.stated_date else []
    return any(token.kind == "DATE" and before.text != "from" for before, token in pairwise(tokens))
