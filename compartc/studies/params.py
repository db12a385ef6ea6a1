"""What a caller gives as `params`: numbers, expressions as text, and whole tables."""

import numbers
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from compartc.calendars import SHORT_SLASHED_DATE, SLASHED_DATE, holds_dates
from compartc.errors import ArgumentError, ModelError
from compartc.language.api import parse_constant, parse_target
from compartc.language.checked import CheckedModel, Index, Table
from compartc.language.diagnostics import model_error
from compartc.language.expressions import Expr
from compartc.language.instants import instants, warn_unless_instant, without_dates
from compartc.lowering.values import InvalidValue, Setting, Values, bind
from compartc.studies.notes.note import Note
from compartc.wording import listed

_RULE = "Values must be finite, and a compartment cannot start below 0."


def checked_values(
    model: CheckedModel, params: Mapping[str, Any] | None, scenario: str | None, *, allow_missing: bool = False
) -> Values:
    """The values of one run. Raises if it could not start with them."""
    values = bind(model, read_params(model, params), scenario, allow_missing=allow_missing)
    refuse_faults(model, values.faults())
    return values


def scenario_notes(values: Values) -> Iterator[Note]:
    if names := values.overridden():
        who = "The design lists or draws" if values.varied.issuperset(names) else "The call sets or estimates"
        yield Note("scenario", f"{who} {listed(names)}, which overrides the scenario's value.", warns=True)


def refuse_faults(model: CheckedModel, faults: Iterable[InvalidValue]) -> None:
    if messages := [fault.message for fault in faults]:
        raise ArgumentError(f"{model.name}: {'; '.join(messages)}. {_RULE}")


def check_defaults(model: CheckedModel) -> None:
    """Raise, with the lines, if the file's own values or those of a scenario are unusable."""
    for scenario in (None, *model.scenarios):
        where = f"in the scenario {scenario}, " if scenario else ""
        places = {each.name: each.span for each in model.scenarios[scenario]} if scenario else {}
        faults = bind(model, scenario=scenario, allow_missing=True).faults()
        found = [
            (places.get(each.name) or model.quantity(each.name).span, where + each.message, _RULE) for each in faults
        ]
        if found:
            raise model_error(model, found)


def read_params(model: CheckedModel, params: Mapping[str, Any] | None) -> dict[str, Setting]:
    return {key: _setting(model, key, value) for key, value in params_mapping(params).items()}


def params_mapping(params: Any) -> dict[str, Any]:
    if params is not None and not hasattr(params, "items"):
        raise ArgumentError(f"params must map names to values, as in {{'beta': 0.4}}, and is a {type(params).__name__}")
    return {} if params is None else dict(params.items())


def _setting(model: CheckedModel, key: str, value: Any) -> Setting:
    name, positions = parse_target(model, key)
    if isinstance(value, Expr | Table):  # it has been read already
        return value
    if isinstance(value, Mapping):
        value = dict(zip(value, without_dates(model, key, list(value.values())), strict=True))
    elif hasattr(value, "axes") and holds_dates(value, key):  # pandas, whose labels must be kept
        value = value.map(lambda each: model.time.calendar.time(each, key))
        warn_unless_instant(model, key)
    else:
        value = without_dates(model, key, value)
    if isinstance(value, str):
        _refuse_slashed_date(model, key, value.strip())
        try:
            return parse_constant(model, value, key)
        except ModelError as error:
            raise ArgumentError(f"cannot set {key} to {value!r}:\n{error}") from None
    if isinstance(value, numbers.Real | np.bool_) or (isinstance(value, np.ndarray) and value.ndim == 0):
        return float(_numbers(key, value))
    loops = model.quantity(name).loops
    if positions is not None or not loops:
        many = " To run many values, use sweep." if hasattr(value, "__len__") else ""
        raise ArgumentError(f"{key} must be set to a number, not to a {type(value).__name__}.{many}")
    return _table(key, value, [model.indices[loop.index] for loop in loops])


def _refuse_slashed_date(model: CheckedModel, key: str, text: str) -> None:
    if model.time.date and (SLASHED_DATE.search(text) or (SHORT_SLASHED_DATE.match(text) and instants(model, [key]))):
        raise ArgumentError(
            f"cannot set {key} to {text!r}: write a date as year-month-day, as in {model.time.date}. To divide, put "
            "spaces round the signs."
        )


def _table(key: str, value: Any, indices: list[Index]) -> Table:
    shape = tuple(len(index.levels) for index in indices)
    if hasattr(value, "tocoo") and value.shape == shape:  # scipy.sparse
        matrix = value.tocoo(copy=True)
        matrix.sum_duplicates()
        keys = np.ravel_multi_index(matrix.coords, shape)
        return Table(np.sort(keys), _numbers(key, matrix.data)[np.argsort(keys)])
    if isinstance(value, Mapping):
        data, labels = _numbers(key, list(value.values())), [list(value)]
    else:
        data, labels = _numbers(key, value), getattr(value, "axes", [])  # pandas has labels
    if len(labels) == len(indices):
        for axis, (index, given) in enumerate(zip(indices, labels, strict=True)):
            if type(given).__name__ != "RangeIndex" or set(map(str, given)) == set(index.levels):
                data = data.take(_order(key, index, [str(label) for label in given]), axis)
    if data.shape != shape:
        sizes = " × ".join(f"{len(index.levels)} ({index.name})" for index in indices)
        raise ArgumentError(f"{key} needs {sizes} values, and was given {' × '.join(map(str, data.shape)) or 'none'}")
    keys = np.flatnonzero(data)
    return Table(keys, data.ravel()[keys])


def _numbers(key: str, value: Any) -> Any:
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(f"the values given for {key} are not all numbers, or do not form a table") from None


def _order(key: str, index: Index, labels: list[str]) -> list[int]:
    places = {label: place for place, label in enumerate(labels)}
    problems = {
        "is missing": [level for level in index.levels if level not in places],
        f"is not a level of {index.name}": sorted(places.keys() - set(index.levels)),
        "is repeated": [label for place, label in enumerate(labels) if places[label] != place],
    }
    if found := [f"{names[0]!r} {problem}" for problem, names in problems.items() if names]:
        raise ArgumentError(f"in the labels given for {key}, {' and '.join(found)}")
    return [places[level] for level in index.levels]
