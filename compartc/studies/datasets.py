"""Runs and sweeps with their dimensions labelled: as xarray datasets, and as long tables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.calendars import Calendar
from compartc.errors import ArgumentError
from compartc.language.api import parse_series
from compartc.numerics import Floats
from compartc.studies.machine import require_memory
from compartc.studies.sweeps.layout import STATUS, Column, Layout

if TYPE_CHECKING:
    import pandas
    import xarray

    from compartc.studies.run import Run
    from compartc.studies.sweeps.result import Sweep

Levels = Mapping[str, Sequence[str]]  # by dimension, in order


@dataclass(frozen=True)
class _LabelledArray:
    values: Floats  # its last axes are those of the levels
    levels: Levels


def run_dataset(run: Run, series: Iterable[str] | str | None) -> xarray.Dataset:
    import xarray

    arrays, calendar = _run_arrays(run, series), run._model.time.calendar
    variables = {name: (("t", *each.levels), each.values) for name, each in arrays.items()}
    coordinates = _time_coordinates(calendar, run.t.copy(), arrays) | _level_coordinates(arrays.values())
    return xarray.Dataset(variables, coordinates, {"model": run._model.name})


def run_long_table(run: Run, series: Iterable[str] | None = None, variant: str | None = None) -> pandas.DataFrame:
    return _long_table(_time_columns(run._model.time.calendar, run.t), _run_arrays(run, series), variant)


def sweep_dataset(sweep: Sweep) -> xarray.Dataset:
    import xarray

    layout = sweep._layout
    inputs = _whole_inputs(layout)
    arrays = _sweep_arrays(sweep, [*inputs, *layout.measures, *layout.series])
    along = _design_dimensions(inputs, layout, {*arrays, *_level_coordinates(arrays.values())})
    sizes = dict(along.values())

    def over_the_design(name: str, *between: str) -> tuple[tuple[str, ...], Floats]:
        array = arrays[name]
        return (*sizes, *between, *array.levels), array.values.reshape(*sizes.values(), *array.values.shape[1:])

    variables: dict[str, Any] = {each.name: over_the_design(each.name) for each in layout.measures}
    variables |= {each.name: over_the_design(each.name, "t") for each in layout.series}
    variables[STATUS] = tuple(sizes), sweep.status.reshape(*sizes.values())
    coordinates: dict[str, Any] = {}
    for column, (dimension, _) in along.items():
        name, values = column.name, over_the_design(column.name)[1]
        values = values[tuple(slice(None) if each == dimension else 0 for each in sizes)]
        coordinates[name] = (dimension, *arrays[column.name].levels), values
        if column.key in layout.instants and np.isfinite(values).all():
            coordinates[_unused(f"{name}_date", arrays)] = dimension, layout.calendar.dates(values)
    if layout.series:
        coordinates |= _time_coordinates(layout.calendar, layout.times.copy(), arrays)
    return xarray.Dataset(variables, coordinates | _level_coordinates(arrays.values()), {"model": layout.model})


def sweep_long_table(sweep: Sweep, variant: str | None = None) -> pandas.DataFrame:
    layout = sweep._layout
    if not layout.series:
        example = repr(sweep._example_series) if sweep._example_series else "..."
        raise ArgumentError(
            f"a long table holds the series of a sweep, and this one has none. Sweep with series=[{example}], or use "
            "plain to_pandas(), which has the measures."
        )
    times, names = len(layout.times), [each.name for each in layout.inputs]
    require_memory(8 * len(sweep) * times * (len(names) + 3), "the long table", "Use to_xarray().")
    by_run = {_unused("run", names): np.arange(len(sweep)), **{name: sweep[name] for name in names}}
    rows = {name: np.repeat(values, times) for name, values in by_run.items()}
    for name, values in _time_columns(layout.calendar, layout.times).items():
        rows[_unused(name, rows)] = np.tile(values, len(sweep))
    return _long_table(rows, _sweep_arrays(sweep, layout.series), variant)


def stacked_long_tables(tables: Sequence[pandas.DataFrame]) -> pandas.DataFrame:
    """One below the other. They may differ in their series, their indices and their dates."""
    import pandas

    leading = [name for each in tables for name in each.columns[: list(each).index("series")]]
    names = list(dict.fromkeys([*leading, *(name for each in tables for name in each.columns[:-1])]))
    value = _unused("value", names)
    whole = pandas.concat([each.rename(columns={each.columns[-1]: value}) for each in tables], ignore_index=True)
    for name in names:
        if own := [each[name].cat.categories for each in tables if name in each.select_dtypes("category")]:
            whole[name] = pandas.Categorical(whole[name], list(dict.fromkeys(itertools.chain(*own))))
    return whole[[*names, value]]


def _run_arrays(run: Run, series: Iterable[str] | str | None) -> dict[str, _LabelledArray]:
    given = run if series is None else series
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    model, arrays = run._model, {}
    for name in names:
        values = run[name]
        indices = [loop.index for loop in parse_series(model, name).loops] if values.ndim > 1 else []
        levels = (model.indices[index].levels for index in indices)
        arrays[name] = _LabelledArray(values, _dimensions(zip(indices, levels, strict=True)))
    return arrays


def _sweep_arrays(sweep: Sweep, columns: list[Column]) -> dict[str, _LabelledArray]:
    """A sweep of 0.1.0 did not record the names of its indices, so they are numbered."""
    layout = sweep._layout
    known = dict.fromkeys(levels for each in (*layout.blocks, *layout.series) for levels in each.levels)
    numbered = {levels: f"index_{k}" for k, levels in enumerate(known, 1)}
    arrays = {}
    for each in columns:
        indices = each.indices or [numbered[levels] for levels in each.levels]
        values = sweep[each.long_name]
        arrays[each.name] = _LabelledArray(values, _dimensions(zip(indices, each.levels, strict=True)))
    return arrays


def _whole_inputs(layout: Layout) -> list[Column]:
    """In the design's order, with an indexed name as one input and not as one for each level."""
    taken = {each.name for each in layout.columns}
    blocks = [replace(each, name=each.long_name) if each.name in taken else each for each in layout.blocks]
    block_of = {key: block for block in blocks for key in block.elements()}
    return list(dict.fromkeys(block_of.get(each.key, each) for each in layout.inputs))


def _design_dimensions(inputs: list[Column], layout: Layout, taken: Collection[str]) -> dict[Column, tuple[str, int]]:
    """The dimension along which each input changes, and its length. That of the replicates comes last."""
    lengths = dict(layout.grid) | ({inputs[-1].key: layout.random.replicates} if layout.random else {})
    shared = _unused("run", taken), layout.runs // math.prod(lengths.values())
    return {
        each: (_unused(f"{each.key}_row", taken) if each.levels else each.name, lengths[each.key])
        if each.key in lengths
        else shared
        for each in inputs
    }


def _dimensions(indices: Iterable[tuple[str, Sequence[str]]]) -> Levels:
    """An index that comes again, as in a contact matrix, is `age_2`."""
    levels: dict[str, Sequence[str]] = {}
    for index, own in indices:
        levels[_unused(index, levels)] = own
    return levels


def _unused(name: str, taken: Collection[str]) -> str:
    numbered = (f"{name}_{k}" for k in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)


def _level_coordinates(arrays: Iterable[_LabelledArray]) -> dict[str, Any]:
    return {dimension: list(levels) for each in arrays for dimension, levels in each.levels.items()}


def _time_columns(calendar: Calendar, times: Floats) -> dict[str, Any]:
    return {"t": times} if calendar.date is None else {"t": times, "date": calendar.dates(times)}


def _time_coordinates(calendar: Calendar, times: Floats, arrays: Mapping[str, _LabelledArray]) -> dict[str, Any]:
    coordinates: dict[str, Any] = {"t": ("t", times, {"unit": calendar.unit})}
    if calendar.date is not None:
        coordinates[_unused("date", {*arrays, *_level_coordinates(arrays.values())})] = "t", calendar.dates(times)
    return coordinates


def _long_table(rows: Mapping[str, Any], arrays: Mapping[str, _LabelledArray], variant: str | None) -> pandas.DataFrame:
    """These rows again for each element of each array. A series has no level of an index that it lacks."""
    import pandas

    count, levels = len(next(iter(rows.values()))), _level_coordinates(arrays.values())
    sizes = [each.values.size // count for each in arrays.values()]
    require_memory(16 * count * sum(sizes) * (len(rows) + 2), "the long table", "Use to_xarray().")
    columns: dict[str, Any] = {}

    def add(name: str, codes: Any, categories: Sequence[str]) -> None:
        columns[_unused(name, columns)] = pandas.Categorical.from_codes(np.repeat(codes, count), list(categories))

    if variant is not None:
        add("variant", np.zeros(sum(sizes), int), [variant])
    columns |= {name: np.tile(values, sum(sizes)) for name, values in rows.items()}
    add("series", np.repeat(np.arange(len(arrays)), sizes), list(arrays))
    for dimension, names in levels.items():
        add(dimension, np.concatenate([_positions(each.levels, dimension) for each in arrays.values()]), names)
    by_element = [each.values.reshape(count, -1).T.ravel() for each in arrays.values()]
    return pandas.DataFrame(columns | {_unused("value", columns): np.concatenate(by_element)})


def _positions(levels: Levels, dimension: str) -> Any:
    """Of each element along this dimension, or -1 if there is no such dimension."""
    shape = [len(each) for each in levels.values()]
    if dimension not in levels:
        return np.full(math.prod(shape), -1)
    return np.indices(shape)[list(levels).index(dimension)].ravel()
