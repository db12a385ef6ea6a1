"""The result of a projection."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.errors import UnknownNameError
from compartc.number_format import aligned, html_table
from compartc.numerics import Floats
from compartc.studies.fitting.study import QUANTILES, quantiles_of
from compartc.studies.sweeps.layout import UNKNOWN, Layout
from compartc.studies.sweeps.result import Sweep
from compartc.studies.sweeps.summary import censored_difference_quantiles, censored_quantiles
from compartc.wording import listed, suggestion

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from compartc.studies.fitting.result import FittedSeries

FITTED = "fitted"

_FIELDS = ("low", "median", "high", "difference_low", "difference", "difference_high")
_ORDER = (1, 0, 2, 4, 3, 5)  # in tables, each median comes before its interval


class Projection(Mapping[str, Sweep]):
    """A sweep for `"fitted"` and for each scenario. Run i of each is the same draw, so their differences are paired."""

    notes: list[str]

    def __init__(
        self, sweeps: dict[str, Sweep], data: Sequence[FittedSeries], featured: Sequence[str], notes: Sequence[str]
    ) -> None:
        """`featured` are the measures to plot."""
        self._sweeps, self._data, self._featured = sweeps, data, featured
        self.notes = [*notes, *self._undefined()]

    def __getitem__(self, name: str) -> Sweep:
        if name not in self._sweeps:
            hint = suggestion(str(name), self)
            raise UnknownNameError(f"the projection has no scenario {name!r}{hint}. It has {listed(list(self))}.")
        return self._sweeps[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._sweeps)

    def __len__(self) -> int:
        return len(self._sweeps)

    def to_pandas(self, *, series: bool = False) -> pandas.DataFrame:
        """A row for each scenario and measure: the median and 95% interval, and those of the scenario less `fitted`.

        With `series`, a row for each scenario, series and time.
        """
        import pandas

        return pandas.DataFrame(self._series_columns() if series else self._columns())

    def plot(self, series: list[str] | None = None, ax: Axes | None = None) -> Any:
        """Draw each scenario's series with their bands, and the measures with their intervals. Returns the axes."""
        from compartc.plots.fitting.projections import plot_projection

        return plot_projection(self, series, ax)

    @property
    def _layout(self) -> Layout:
        return self[FITTED]._layout

    def _summary(self, name: str, key: str) -> Floats:
        """The `_FIELDS` of a measure or a series, along a first axis. Censored times rank last."""
        own, fitted = self[name][key], self[FITTED][key]
        if (end := self[name]._censored_at(key)) is not None:
            ok, differences = self[name].ok, np.full(len(QUANTILES), np.nan)
            if name != FITTED and (paired := ok & self[FITTED].ok).any():
                differences = censored_difference_quantiles(own[paired], fitted[paired], QUANTILES, end)
            return np.concatenate([censored_quantiles(own[ok], QUANTILES, end), differences])
        with np.errstate(invalid="ignore"):  # infinity less infinity
            differences = own[:0] if name == FITTED else own - fitted
        return np.concatenate([quantiles_of(own), quantiles_of(differences)])

    @cached_property
    def _measures(self) -> dict[str, dict[str, Floats]]:
        """By measure, and then by scenario."""
        return {each.key: {name: self._summary(name, each.name) for name in self} for each in self._layout.measures}

    @cached_property
    def _series(self) -> dict[str, dict[str, Floats]]:
        """By element of a series, and then by scenario: (fields, times)."""
        found: dict[str, dict[str, Floats]] = {}
        for each in self._layout.series:
            for name in self:
                table = self._summary(name, each.name).reshape(len(_FIELDS), len(self._layout.times), -1)
                for k, element in enumerate(each.elements()):
                    found.setdefault(element, {})[name] = table[..., k]
        return found

    def _undefined(self) -> Iterator[str]:
        for each in self._layout.measures:
            counts = {name: np.sum(np.isnan(sweep[each.name]) & sweep.ok) for name, sweep in self.items()}
            where = {name: f"{n:,} of {name}" for name, n in counts.items() if n}
            if where and each.censored_at is not None:
                yield f"{each.key} is censored in draws that rank last in its intervals: {listed([*where.values()])}."
            elif some := [text for name, text in where.items() if counts[name] < len(self[name])]:
                yield f"{each.key} has no value in some draws, which its intervals leave out: {listed(some)}."

    def _columns(self) -> dict[str, list[Any]]:
        rows = [(name, key, each[name]) for name in self for key, each in self._measures.items()]
        columns = {"scenario": [row[0] for row in rows], "measure": [row[1] for row in rows]}
        return columns | {_FIELDS[k]: [float(row[2][k]) for row in rows] for k in _ORDER}

    def _series_columns(self) -> dict[str, Any]:
        times, rows = self._layout.times, [(name, key) for name in self for key in self._series]
        columns = {
            label: np.repeat([row[k] for row in rows], len(times)) for k, label in enumerate(("scenario", "series"))
        }
        columns["t"] = np.tile(times, len(rows))
        if (dates := self._layout.calendar.dates(columns["t"])) is not None:
            columns["date"] = dates
        return columns | {_FIELDS[k]: np.ravel([self._series[key][name][k] for name, key in rows]) for k in _ORDER}

    def _to_dict(self) -> dict[str, Any]:
        def described(tables: dict[str, dict[str, Floats]], name: str) -> dict[str, Any]:
            fields = _ORDER[:3] if name == FITTED else _ORDER
            return {key: {_FIELDS[k]: each[name][k].tolist() for k in fields} for key, each in tables.items()}

        layout = self._layout
        return {
            "model": layout.model,
            "draws": layout.runs,
            "start_date": layout.date,
            "t": layout.times.tolist(),
            "scenarios": {
                name: {"measures": described(self._measures, name), "series": described(self._series, name)}
                for name in self
            },
            "notes": self.notes,
        }

    def _title(self) -> str:
        layout = self._layout
        end = layout.calendar.labelled(layout.times[-1])
        return f"Projection of {layout.model} to t = {end}: medians and 95% intervals of {layout.runs:,} draws"

    def _table(self, at_end: bool = False, keys: Sequence[str] | None = None) -> list[list[str]]:
        """Of these measures, or of all. `at_end` adds the last value of each series."""
        last = {
            f"{key} at the end": {n: x[:, -1] for n, x in each.items()} for key, each in self._series.items() if at_end
        }
        rows = [["", "scenario", "value", "difference from fitted"]]
        for key, each in ({key: self._measures[key] for key in keys or self._measures} | last).items():
            unknown = "NaN" if self._layout.censored_at(key) is None else UNKNOWN
            for name, numbers in each.items():
                change = "" if name == FITTED else interval_text(numbers[3:], "+", unknown)
                rows.append([key if name == FITTED else "", name, self._value_text(key, numbers[:3]), change])
        return rows if len(self) > 1 else [[row[0], row[2]] for row in rows]

    def _value_text(self, key: str, numbers: Floats) -> str:
        layout = self._layout
        end = layout.censored_at(key)
        text = interval_text(numbers, missing="NaN" if end is None else f"> {end:g}")
        if key not in layout.instants:
            return text
        later = end is not None and layout.calendar.iso(end)
        days = [layout.calendar.iso(x) or (later and f"> {later}") for x in numbers.tolist()]
        return f"{text}, {_interval(*map(str, days))}" if all(days) else text

    def __repr__(self) -> str:
        return "\n".join([self._title(), *aligned(self._table(), "  "), *self.notes])

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._table(), self.notes)


def interval_text(numbers: Floats, sign: str = "", missing: str = "NaN") -> str:
    """Of a low end, a median and a high end. Four digits are more than draws fix, but whole people are shown."""

    def text(x: float) -> str:
        return "0" if x == 0 else f"{x:{sign}.0f}" if 1e3 <= abs(x) < 1e12 else f"{x:{sign}.4g}"

    return _interval(*(missing if np.isnan(x) else text(x) for x in numbers.tolist()))


def _interval(low: str, median: str, high: str) -> str:
    return median if low == median == high else f"{median} ({low} to {high})"
