"""The variants' series in one table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.errors import ArgumentError
from compartc.language.api import parse_series
from compartc.numerics import Floats
from compartc.studies.comparison.variants import Variant, accepted_texts
from compartc.studies.datasets import run_long_table, stacked_long_tables, sweep_long_table
from compartc.studies.requests import texts_of
from compartc.studies.run import Run
from compartc.studies.stochastic.outbreaks import QUANTILES, with_series
from compartc.studies.sweeps.result import Sweep

if TYPE_CHECKING:
    import pandas


def curve_columns(
    runs: Mapping[str, Run], ensembles: Mapping[str, Sweep], series: Iterable[str] | str
) -> dict[str, Any]:
    """A row for each variant and time. An ensemble gives its median, and the ends of its middle 95%."""
    accepted = _accepted(runs, series)
    tables = {name: _curves(run, ensembles.get(name), accepted[name]) for name, run in runs.items()}
    columns: dict[str, Any] = {"variant": np.repeat(list(runs), [len(run.t) for run in runs.values()])}
    columns["t"] = np.concatenate([run.t for run in runs.values()])
    if all(run._model.time.date for run in runs.values()):
        columns["date"] = np.concatenate([run._dates() for run in runs.values()])
    for key in dict.fromkeys(key for table in tables.values() for key in table):
        parts = [tables[name].get(key, np.full(len(run.t), np.nan)) for name, run in runs.items()]
        columns[f"{key} (series)" if key in columns else key] = np.concatenate(parts)
    return columns


def long_curves(
    runs: Mapping[str, Run], ensembles: Mapping[str, Sweep], series: Iterable[str] | str | None
) -> pandas.DataFrame:
    """By default of each variant's compartments and outputs. An ensemble gives all its runs."""
    accepted = {name: list(run) for name, run in runs.items()} if series is None else _accepted(runs, series)
    tables = [
        sweep_long_table(with_series(ensembles[name], texts, len(ensembles[name])), name)
        if name in ensembles
        else run_long_table(runs[name], texts, name)
        for name, texts in accepted.items()
        if texts
    ]
    if not tables:
        raise ArgumentError("a long table needs at least one series. Leave `series` out to get all.")
    return stacked_long_tables(tables)


def _accepted(runs: Mapping[str, Run], series: Iterable[str] | str) -> dict[str, list[str]]:
    variants = [Variant(name, run._model) for name, run in runs.items()]
    return accepted_texts(variants, texts_of("series", series), parse_series)


def _curves(run: Run, ensemble: Sweep | None, texts: list[str]) -> dict[str, Floats]:
    model, found = run._model, dict[str, Floats]()
    repeated = with_series(ensemble, texts, len(ensemble)) if ensemble and texts else None
    for text in texts:
        figures = zip(("", " low", " high"), repeated.quantiles(text, QUANTILES), strict=True) if repeated else None
        for suffix, numbers in figures or [("", run[text])]:
            elements = model.element_names(text, parse_series(model, text).loops)
            found |= {name + suffix: x for name, x in zip(elements, numbers.reshape(len(run.t), -1).T, strict=True)}
    return found
