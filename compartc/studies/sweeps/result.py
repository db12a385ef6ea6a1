"""The result of a sweep."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from compartc.errors import ArgumentError, SolveError, UnknownNameError
from compartc.numerics import Bools, Floats
from compartc.studies.display import Tabular
from compartc.studies.machine import require_memory
from compartc.studies.notes.note import Note
from compartc.studies.sweeps.job import Job
from compartc.studies.sweeps.layout import OK, STATUS, UNKNOWN, Column, Layout
from compartc.studies.sweeps.stores import Store
from compartc.studies.sweeps.summary import Summary, censored_quantiles, summarise
from compartc.wording import closest, counted, listed, warn

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

_MAX_LISTED = 12
_IN_PARTS = "Read the file in parts, with pyarrow."


class Sweep(Tabular):
    """Many runs. `sweep[key]` gives a measure or a swept value, (runs,), or a series, (runs, times).

    An indexed name has a further axis for each index. The measures and series of a failed run are NaN.
    """

    _job: Job | None = None  # of an ensemble that was run here, so that its plot can repeat runs
    _example_series: str | None = None  # for hints. A sweep that was opened from a file has no model

    def __init__(self, layout: Layout, store: Store, summary: Summary | None = None) -> None:
        self._layout, self._store, self._summarised = layout, store, summary

    @property
    def t(self) -> Floats:
        """The times of the series."""
        return self._layout.times.copy()

    @property
    def seed(self) -> int | None:
        """That of stochastic runs, whether given or drawn."""
        return self._layout.random.seed if self._layout.random else None

    @cached_property
    def ok(self) -> Bools:
        require_memory(len(self), "ok", _IN_PARTS)
        ok = np.ones(len(self), bool)
        ok[np.fromiter((run for run, _ in self._store.failures()), np.int64)] = False
        return ok

    @cached_property
    def status(self) -> NDArray[np.object_]:
        """For each run "ok", or why it failed."""
        require_memory(8 * len(self), "status", _IN_PARTS)
        status = np.empty(len(self), object)
        status.fill(OK)
        for run, why in self._store.failures():
            status[run] = why
        return status

    @property
    def notes(self) -> list[str]:
        """What a single run would note or warn of, each with the number of runs that it holds for."""
        return [note.worded(len(self)) for note in self._notes]

    @cached_property
    def _notes(self) -> tuple[Note, ...]:
        return self._store.notes()

    def __len__(self) -> int:
        return self._layout.runs

    def __iter__(self) -> Iterator[str]:
        """The names of the swept values, the measures and the series."""
        return (each.name for each in self._layout.columns)

    def __contains__(self, key: object) -> bool:
        return isinstance(key, str) and self._locate(key) is not None

    def __getitem__(self, key: str) -> Floats:
        if not isinstance(key, str) or (found := self._locate(key)) is None:
            close = closest(str(key), self)
            hint = f"Did you mean {close!r}?" if close else f"It has {listed(list(self), _MAX_LISTED)}."
            raise UnknownNameError(
                f"the sweep has no {key!r}. {hint} It records only the measures and series asked for."
            )
        column, element = found
        if column in self._layout.blocks:
            by_key = {each.key: each for each in self._layout.inputs}
            levels = self._store.read([by_key[name] for name in column.elements()])
            return np.stack(levels, axis=1).reshape(len(self), *column.shape)
        (numbers,) = self._store.read([column])
        return numbers if element is None else numbers.reshape(*numbers.shape[:2], -1)[:, :, element]

    def quantiles(self, series: str, q: Any = (0.05, 0.5, 0.95)) -> Floats:
        """Bands over the runs that did not fail: (quantiles, times) for a series, and (quantiles,) for a measure.

        A run whose `first_time` is NaN ranks after all others. A quantile that falls among such runs is NaN, and warns.
        """
        try:
            levels = np.asarray(q, float)
        except (TypeError, ValueError):
            levels = np.asarray(np.nan)
        if levels.ndim > 1 or not ((levels >= 0) & (levels <= 1)).all():
            raise ArgumentError(f"quantiles are numbers from 0 to 1, as in [0.05, 0.5, 0.95], not {q!r}")
        numbers = self[series]
        if not self.ok.any():
            raise SolveError(f"there are no quantiles, since every run failed. The first: {self.status[0]}.")
        if (end := self._censored_at(series)) is None:
            return np.quantile(numbers[self.ok], levels, axis=0, overwrite_input=True)
        if np.isnan(found := censored_quantiles(numbers[self.ok], levels, end)).any():
            warn(
                f"{self._layout.model}: a quantile of {series} lies after the end of the runs, t = {end:g}, and is "
                "NaN. A later `until` may show it."
            )
        return found

    def _censored_at(self, key: str) -> float | None:
        found = self._locate(key)
        return found[0].censored_at if found else None

    def to_pandas(self, *, long: bool = False) -> pandas.DataFrame:
        """A row for each run: the swept values, the measures and the status.

        A `long` table holds the series instead, with a row for each run, time and element.
        """
        import pandas

        from compartc.studies.datasets import sweep_long_table

        return sweep_long_table(self) if long else pandas.DataFrame(self._columns())

    def to_xarray(self) -> xarray.Dataset:
        """The measures, series and status over a dimension for each axis of a grid, or else over `run`."""
        from compartc.studies.datasets import sweep_dataset

        return sweep_dataset(self)

    def plot(self, key: str | None = None, ax: Axes | None = None) -> Any:
        """Draw a measure against what was swept, or the bands of a series. Returns the axes."""
        from compartc.plots.many_runs.sweeps import plot_sweep

        return plot_sweep(self, key, ax)

    def _columns(self) -> dict[str, Any]:
        columns = [*self._layout.inputs, *self._layout.measures]
        require_memory(16 * len(self) * (len(columns) + 1), "the whole table", "Take one column, as in sweep[key].")
        named = zip([each.name for each in columns], self._store.read(columns), strict=True)
        return {**dict(named), STATUS: self.status}

    def _summary(self) -> Summary:
        self._summarised = self._summarised or summarise(self._layout, self._store)
        return self._summarised

    def _locate(self, key: str) -> tuple[Column, int | None] | None:
        """The column, and for one element of a series its position."""
        columns = (*self._layout.columns, *self._layout.blocks)
        for each in columns:
            if key in (each.name, each.long_name):
                return each, None
        bare = _normalised_key(key)
        for each in self._layout.series:
            if each.levels and bare in (elements := [_normalised_key(name) for name in each.elements()]):
                return each, elements.index(bare)
        return next(((each, None) for each in columns if bare == _normalised_key(each.key)), None)

    def _title(self) -> str:
        layout, runs = self._layout, counted(len(self), "run")
        inputs = listed([each.key for each in layout.inputs], _MAX_LISTED)
        by = f", by {layout.random.method} with seed {layout.random.seed}" if layout.random else ""
        if layout.is_ensemble:
            return f"Ensemble of {layout.model}, {runs}{by}"
        return f"Sweep of {layout.model}, {runs} over {inputs}{by}"

    def _table(self, text: Callable[[float], str] = "{:.6g}".format) -> list[list[str]]:
        layout, summary, rows = self._layout, self._summary(), []

        def cell(key: str, number: float, is_mean: bool = True) -> str:
            if np.isnan(number) and layout.censored_at(key) is not None and summary.failed < summary.runs:
                return UNKNOWN if is_mean else layout.beyond(key)
            return layout.shown(key, number, text(number))

        if summary.rows:
            columns = [*layout.inputs[:-1], *layout.measures]
            rows = [[cell(each.key, x) for each, x in zip(columns, row, strict=True)] for row in summary.rows]
            return [[each.name for each in columns], *rows]
        for key, each in summary.measures.items():
            rows.append([key, cell(key, each.min, False), cell(key, each.mean), cell(key, each.max, False)])
        return [["", "min", "mean", "max"], *rows] if rows else []

    def _date_fields(self) -> dict[str, Any]:
        """What a dated sweep adds to JSON."""
        layout, iso = self._layout, self._layout.calendar.iso
        spreads = [(key, each) for key, each in self._summary().measures.items() if key in layout.instants]
        dates = {key: {"min": iso(each.min), "mean": iso(each.mean), "max": iso(each.max)} for key, each in spreads}
        return {"start_date": layout.date, "summary_dates": dates} if layout.date else {}

    def _footnotes(self) -> list[str]:
        return [*self._remarks(), *self.notes]

    def _remarks(self) -> list[str]:
        summary, series = self._summary(), [each.key for each in self._layout.series]
        uncensored = (each.key for each in self._layout.measures if each.censored_at is None)
        missing = {key: summary.runs - summary.failed - summary.measures[key].count for key in uncensored}
        replicates = len(self) // len(summary.rows) if summary.rows else 0
        return [
            *([f"Each row has the means over its {replicates:,} replicates"] if replicates else []),
            *([f"Series at {len(self._layout.times):,} times: {listed(series, _MAX_LISTED)}"] if series else []),
            *(f"{key} is NaN in {counted(count, 'run')}, left out above" for key, count in missing.items() if count),
            *(f"{each.count:,} failed like run {each.first_run}: {each.status}" for each in summary.causes[:5]),
        ]


def _normalised_key(key: str) -> str:
    """Quotes round a level are optional, and so are spaces beside a sign."""
    return re.sub(r"""["']|(?<!\w)\s+|\s+(?!\w)""", "", key)
