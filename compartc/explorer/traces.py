"""The curves of a run, for the strata that were chosen, and downsampled for the browser."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from compartc.language.api import parse_series
from compartc.language.checked import CheckedModel
from compartc.numerics import Floats
from compartc.studies.run import Run
from compartc.studies.sweeps.result import Sweep

MAX_SERIES = 40  # of one variant
MAX_POINTS = 4000  # of a drawn curve; the download has them all


def series_names(run: Run, observed: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*list(run)[:MAX_SERIES], *observed]))


def series_indices(model: CheckedModel, name: str) -> list[str]:
    return [loop.index for loop in parse_series(model, name).loops]


def stratum(run: Run, name: str, levels: Mapping[str, str], values: Floats | None = None) -> tuple[str, Floats] | None:
    """The label and the values: at the level chosen for each index, and summed over the others.

    None if the model lacks a chosen level, which another variant has. `values` take the place of the run's own.
    """
    model, values = run._model, run[name] if values is None else values
    indices = series_indices(model, name)
    if any(index in levels and levels[index] not in model.indices[index].levels for index in indices):
        return None
    for index in indices:
        known = model.indices[index].levels
        values = values[:, known.index(levels[index])] if index in levels else values.sum(axis=1)
    chosen = [index in levels for index in indices]
    label = f"{name}[{','.join(levels.get(index, '*') for index in indices)}]" if any(chosen) else name
    return label if all(chosen) else f"sum({label})", values


def paths(run: Run, ensemble: Sweep, name: str, levels: Mapping[str, str]) -> Floats:
    """As `stratum`, for each stochastic run."""
    found = stratum(run, name, levels, np.moveaxis(ensemble[name], 0, -1))
    assert found is not None
    return found[1].T


def downsample(values: Floats, most: int = MAX_POINTS) -> Any:
    """Positions in order: both ends, and the lowest and the highest of each bucket, so that no spike is lost."""
    if len(values) <= most:
        return np.arange(len(values))
    width = -(-len(values) // (most // 2 - 1))
    buckets = np.pad(values, (0, -len(values) % width), mode="edge").reshape(-1, width)
    known, starts = ~np.isnan(buckets), width * np.arange(len(buckets))
    lowest = starts + np.where(known, buckets, np.inf).argmin(axis=1)
    highest = starts + np.where(known, buckets, -np.inf).argmax(axis=1)
    return np.unique([0, *lowest, *highest, len(values) - 1])
