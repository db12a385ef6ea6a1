"""The result of a simulation."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.analysis.r0.rt import rt_values
from compartc.errors import ModelError, UnknownNameError
from compartc.language.api import parse_series
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.expressions import Op, uses_rt
from compartc.language.instants import instants
from compartc.language.operators import COMPARISONS
from compartc.lowering.assigned_values import AssignedValues
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.number_format import with_dates
from compartc.numerics import Floats, reported
from compartc.solvers.layout import W
from compartc.studies.display import Tabular
from compartc.studies.firings import listed_firings
from compartc.studies.machine import require_memory
from compartc.studies.notes.note import Note, warn_of
from compartc.studies.notes.noting_solver import r0_notes
from compartc.studies.notes.sliding import SLIDING, sliding_rt_notes
from compartc.studies.requests import counts_flows, recorded_series
from compartc.studies.settings import Settings
from compartc.studies.simulate import solve_once
from compartc.studies.solving.batch import Batch

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes

_EVENTS_SHOWN = 12
_MAX_AT_ONCE = 20_000_000  # elements × times of an expression that is computed after the run


class Run(Tabular):
    """One trajectory. `run[name]` gives a compartment, a let, an output, `"Rt"` or any expression, at the times `t`.

    An indexed name has a further axis for each index. `events` lists each time that an `at` or a `when` line acted:
    its `time`, `line` and `action`, and the `levels` of an event that is indexed.
    """

    t: Floats
    measures: dict[str, float]
    stats: dict[str, int | str]
    notes: list[str]
    events: Sequence[dict[str, Any]] = ()
    _row_headers = True
    _instants: tuple[str, ...] = ()  # the measures that have a date
    _notes: tuple[Note, ...] = ()
    _slid = False  # the state was held on a threshold
    _rt_notes: tuple[Note, ...] = ()

    def __init__(self, values: Values, measures: tuple[Measure, ...], settings: Settings) -> None:
        self._values, self._settings = values, settings
        solver, batch, self._notes = solve_once(values, measures, recorded_series(values.model), settings)
        assert batch.curves is not None
        self._curves, self._rows = batch.curves[:, 0], solver.rows
        self._stops = np.array(batch.changes)
        self.events = listed_firings(values.model, batch.firings)
        self._slid, self._rt_notes = bool(batch.slots[W.SLID][0]), tuple(sliding_rt_notes(solver, batch))
        self.t = settings.times.copy()
        self.measures = {key: float(numbers[0]) for key, numbers in batch.measures.items()}
        self._instants = instants(values.model, measures=measures)
        self.stats = _statistics(settings, batch)
        self.notes = [note.text for note in self._notes]
        if (count := int(batch.slots[W.FIRINGS][0])) > len(self.events):
            self.notes.append(f"Only the first {len(self.events):,} of {count:,} events are listed.")
        warn_of(self._notes, values.model.name, 1, stacklevel=3)

    @property
    def seed(self) -> int | None:
        """That of a stochastic run, whether given or drawn."""
        return self._settings.seed

    @property
    def _model(self) -> CheckedModel:
        return self._values.model

    @property
    def _states(self) -> Floats:
        return self._curves[: len(self._model.state_names)]

    @property
    def _current(self) -> Values:
        """The values that hold at each output time."""
        assigned = {name: self._curves[self._rows[name]] for name in self._model.assigned_parameters}
        return AssignedValues(self._values, assigned) if assigned else self._values

    def __getitem__(self, text: str) -> Floats:
        model, times = self._model, self._settings.times
        if text == "Rt" and text not in (*model.compartments, *model.parameters, *model.lets):
            strains = (note for note in r0_notes(self._values, self._settings) if note.topic == "R0 strains")
            self._add_notes([*strains, *self._rt_notes])
            return rt_values(model, self._current, times, self._states)
        try:
            series = parse_series(model, text)
        except ModelError as error:
            measure = " It is a measure: use `.measures[...]`." if text in self.measures else f"\n{error}"
            raise UnknownNameError(f"the run has no series {text!r}.{measure}") from None
        require_memory(8 * model.size(series.loops) * len(times), text, "Ask for one element, or for a sum.")
        if text in self._rows:
            rows = self._curves[self._rows[text]].copy()
        elif counts_flows(model, series.expr) or uses_rt(series.expr) or self._may_mix(series):
            _, batch, notes = solve_once(self._values, (), (series,), self._settings)
            assert batch.curves is not None
            rows = batch.curves[:, 0]
            self._add_notes(note for note in notes if note.topic.startswith(SLIDING))
        else:
            rows = reported(self._evaluate(series))
        return rows.T.reshape(len(times), *model.shape(series.loops))

    def _may_mix(self, series: Series) -> bool:
        """Only the solver knows the mixture of a condition's branches on its threshold."""
        nodes = self._model.nodes(series.expr)
        return self._slid and any(isinstance(node, Op) and node.op in COMPARISONS for node in nodes)

    def _add_notes(self, notes: Iterable[Note]) -> None:
        new = [note for note in notes if note.text not in self.notes]
        self.notes += [note.text for note in new]
        warn_of(new, self._model.name, 1, stacklevel=3)

    def _evaluate(self, series: Series) -> Floats:
        values, times = self._current, self._settings.times
        system = FlowSystem(self._model, values)
        parts = np.array_split(
            np.arange(len(times)), min(1 + len(system.flow) * len(times) // _MAX_AT_ONCE, len(times))
        )
        systems = ((system.rebind(values.select(k)) if values.runs > 1 else system, k) for k in parts)
        return np.hstack(
            [each.evaluate(series.expr, series.loops, times[k], self._states[:, k]) for each, k in systems]
        )

    def __iter__(self) -> Iterator[str]:
        """The names of the compartments, the outputs, and the parameters that are assigned."""
        outputs = (name for name, each in self._model.lets.items() if each.kind == "output")
        return iter([*self._model.compartments, *outputs, *self._model.assigned_parameters])

    def __contains__(self, name: object) -> bool:
        model = self._model
        return name in (*model.compartments, *model.lets, *model.assigned_parameters, *model.state_names, "Rt")

    def to_pandas(self, *, long: bool = False) -> pandas.DataFrame:
        """A row for each time: `t`, the date if the model has one, every compartment and every output.

        A `long` table has a row for each time and element: its `series`, its level of each index, and its `value`.
        """
        import pandas

        from compartc.studies.datasets import run_long_table

        return run_long_table(self) if long else pandas.DataFrame(self._columns())

    def to_xarray(self, series: Iterable[str] | None = None) -> xarray.Dataset:
        """The compartments and outputs, or the series named, over `t` and a dimension for each index."""
        from compartc.studies.datasets import run_dataset

        return run_dataset(self, series)

    def plot(self, series: list[str] | None = None, ax: Axes | None = None) -> Any:
        """Draw the compartments, or the series named. Returns the axes: an array of them for several strata."""
        from compartc.plots.curves import plot_run

        return plot_run(self, series, ax)

    def plot_phase(self, x: str, y: str, ax: Axes | None = None) -> Axes:
        """Draw the trajectory in the phase plane of two series, each summed over any strata."""
        from compartc.plots.phase_plane import plot_phase_plane

        return plot_phase_plane(self, x, y, ax)

    def _dates(self) -> Any:
        return self._model.time.calendar.dates(self.t)

    def _measure_dates(self, measures: dict[str, float] | None = None) -> dict[str, str | None]:
        return {key: self._model.time.calendar.iso((measures or self.measures)[key]) for key in self._instants}

    def _date_fields(self, measures: dict[str, float] | None = None) -> dict[str, Any]:
        """What a dated run adds to JSON."""
        date = self._model.time.date
        return {"start_date": date.isoformat(), "measure_dates": self._measure_dates(measures)} if date else {}

    def _columns(self) -> dict[str, Any]:
        model, columns = self._model, {"t": self.t}
        if (dates := self._dates()) is not None and "date" not in self:
            columns["date"] = dates
        for name in self:
            elements = model.element_names(name, model.quantity(name).loops)
            columns.update(zip(elements, self[name].reshape(len(self.t), -1).T, strict=True))
        return columns

    def _table(self, shown: Callable[[float], str] = "{:.6g}".format) -> list[list[str]]:
        return with_dates([[key, shown(number)] for key, number in self.measures.items()], self._measure_dates())

    def _event_table(self) -> list[list[str]]:
        """The first firings, in a model with `when` lines."""
        if not self._model.events:
            return []
        calendar, more = self._model.time.calendar, len(self.events) - _EVENTS_SHOWN
        rows = [
            [
                f"t = {calendar.labelled(each['time'])}",
                ", ".join([f"line {each['line']}", *each["levels"].values()]),
                each["action"],
            ]
            for each in self.events[:_EVENTS_SHOWN]
        ]
        return [*rows, [f"and {more:,} more", "", ""]] if more > 0 else rows

    def _title(self, *, dated: bool = False) -> str:
        by = "" if self.seed is None else f", by {self._settings.method} with seed {self.seed}"
        return f"Run of {self._model.name}, t = {self._span(dated=dated)}{by}"

    def _span(self, *, dated: bool = True) -> str:
        start, end, calendar = self._settings.start, self._settings.end, self._model.time.calendar
        days = calendar.day(start), calendar.day(end)
        return f"{start:g} to {end:g} {calendar.unit}" + (" ({} to {})".format(*days) if dated and all(days) else "")


def _statistics(settings: Settings, batch: Batch) -> dict[str, int | str]:
    if settings.seed is not None:
        jumps, stops = batch.slots[W.STEPS] - batch.slots[W.REJECTIONS], batch.slots[W.DISCONTINUITIES]
        name = "events" if settings.method == "gillespie" else "steps"
        return {"method": settings.method, "seed": settings.seed, name: int(jumps[0]), "stops": int(stops[0])}
    slots = {"steps": W.STEPS, "rejected_steps": W.REJECTIONS, "rhs_evaluations": W.EVALUATIONS}
    slots |= {"jacobian_evaluations": W.JACOBIANS, "method_switches": W.METHOD_SWITCHES, "stops": W.DISCONTINUITIES}
    method = batch.hand_overs[-1] if batch.hand_overs else settings.method
    counts = {name: int(batch.slots[slot][0]) for name, slot in slots.items()}
    return {"method": method, **counts}
