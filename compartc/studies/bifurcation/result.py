"""A bifurcation diagram as users receive it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.errors import ArgumentError
from compartc.language import expressions as ex
from compartc.language.api import parse_series
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.number_format import aligned, format_number, html_table
from compartc.numerics import Floats, Ints, reported
from compartc.studies.requests import counts_flows

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

_STABILITY = {True: "stable", False: "unstable", None: "unknown"}


@dataclass(frozen=True, eq=False, repr=False)
class Bifurcation:
    """Branches of equilibria, each in the order of its path. `result[text]` gives any expression at each of them."""

    parameter: str
    notes: list[str]
    _: KW_ONLY
    _range: tuple[float, float]
    _is_log: bool
    _values: Values  # a run for each equilibrium
    _numbers: Floats  # of the parameter
    _states: Floats
    _branch: Ints
    _stable: list[bool | None]
    _special: dict[int, tuple[str, float, float]]  # by row: the kind, R0, and the period
    _infected: tuple[str, ...]

    @property
    def points(self) -> list[dict[str, Any]]:
        """The bifurcations by rising `value` of the parameter, with their `kind`, `branch`, `R0`, `period`, `state`."""
        names = self._values.model.state_names
        return [
            {
                "kind": kind,
                "value": float(self._numbers[row]),
                "branch": int(self._branch[row]),
                "R0": r0,
                "period": period,
                "state": dict(zip(names, self._states[:, row].tolist(), strict=True)),
            }
            for row, (kind, r0, period) in self._in_order()
        ]

    def __getitem__(self, text: str) -> Floats:
        model = self._values.model
        if text == self.parameter and text not in model.state_names:
            return self._numbers.copy()
        series = parse_series(model, text)
        if counts_flows(model, series.expr) or ex.uses_rt(series.expr):
            raise ArgumentError(f"{text} belongs to a run. An equilibrium has compartments, parameters and lets.")
        rows = FlowSystem(model, self._values).evaluate(series.expr, series.loops, model.time.start, self._states)
        return np.asarray(reported(rows)).T.reshape(-1, *model.shape(series.loops))

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each equilibrium: the parameter, the compartments, `branch`, `stable` and `bifurcation`."""
        import pandas

        return pandas.DataFrame(self._columns())

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON."""
        columns = {name: np.asarray(column).tolist() for name, column in self._columns().items()}
        head = {"model": self._values.model.name, "parameter": self.parameter, "range": list(self._range)}
        return {**head, "points": self.points, "equilibria": columns, "notes": self.notes}

    def plot(self, series: str | None = None, ax: Axes | None = None) -> Any:
        """Draw the infected, or any expression with one value, against the parameter. Returns the axes."""
        from compartc.plots.bifurcations import plot_bifurcation

        return plot_bifurcation(self, series, ax)

    def _columns(self) -> dict[str, Any]:
        model = self._values.model
        kinds = [self._special[row][0] if row in self._special else "" for row in range(len(self._branch))]
        own = {"branch": self._branch, "stable": self._stable, "bifurcation": kinds}
        names = [f"{name} (compartment)" if name in own else name for name in model.state_names]
        role = "initial" if self.parameter in model.state_names else "parameter"
        first = f"{self.parameter} ({role})" if self.parameter in (*own, *model.state_names) else self.parameter
        return {first: self._numbers, **dict(zip(names, self._states, strict=True)), **own}

    def _in_order(self) -> list[tuple[int, tuple[str, float, float]]]:
        return sorted(self._special.items(), key=lambda item: self._numbers[item[0]])

    def _burden(self) -> str:
        """The expression that is drawn unless another is asked for."""
        model = self._values.model
        names = self._infected or list(model.compartments)[:1]
        return " + ".join(f"sum({name})" if model.compartments[name].loops else name for name in names)

    def _stretches(self) -> Iterator[tuple[slice, bool | None]]:
        """The rows between one bifurcation and the next, both included, and their stability."""

        def kind(row: int) -> tuple[int, int, bool | None]:
            passed = sum(each <= row for each in self._special)
            return self._branch[row], passed, self._stable[row + (row in self._special)]

        steps = np.flatnonzero(np.diff(self._branch) == 0).tolist()
        for (*_, stable), group in groupby(steps, kind):
            rows = list(group)
            yield slice(rows[0], rows[-1] + 2), stable

    def _is_endemic(self, rows: slice) -> bool:
        slices = self._values.model.state_slices
        return any(self._states[slices[name], rows].any() for name in self._infected)

    def _title(self) -> str:
        low, high = map(format_number, self._range)
        return f"Equilibria of {self._values.model.name}, for {self.parameter} from {low} to {high}"

    def _branch_table(self) -> list[list[str]]:
        rows = [["branch", "", "", f"from {self.parameter}", "to"]]
        for part, stable in self._stretches():
            state = ("endemic" if self._is_endemic(part) else "disease-free") if self._infected else ""
            ends = map(format_number, self._numbers[part][[0, -1]])
            rows.append([str(self._branch[part.start]), state, _STABILITY[stable], *ends])
        return rows

    def _point_table(self) -> list[list[str]]:
        burden, rows = self[self._burden()], []
        for row, (kind, r0, period) in self._in_order():
            numbers = (self._numbers[row], r0, burden[row], period)
            rows.append([kind, str(self._branch[row]), *("" if math.isnan(x) else format_number(x) for x in numbers)])
        head = [
            "bifurcation",
            "branch",
            self.parameter,
            "R0",
            "infected" if self._infected else self._burden(),
            "period",
        ]
        filled = [k for k in range(len(head)) if any(row[k] for row in rows)]
        return [[row[k] for k in filled] for row in (head, *rows)] if rows else []

    def __repr__(self) -> str:
        points = aligned(self._point_table(), "  ") or ["  There is no bifurcation in this range."]
        return "\n".join([self._title(), *aligned(self._branch_table(), "  "), "", *points, *self.notes])

    def _repr_html_(self) -> str:
        points = self._point_table()
        caption = "Bifurcations" if points else "There is no bifurcation in this range."
        return html_table(self._title(), self._branch_table(), []) + html_table(caption, points, self.notes)
