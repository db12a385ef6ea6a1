"""Solving a batch together with its notes. Every study whose numbers a user sees comes through here."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from compartc.analysis.r0.run_notes import brief_notes
from compartc.analysis.r0.verified_structure import structure_if_r0
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.expressions import uses_rt
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.runtime.launch import Cancellation
from compartc.studies.notes.backward_flows import BackwardFlows
from compartc.studies.notes.censoring import Censoring
from compartc.studies.notes.check import Check, Solved
from compartc.studies.notes.note import Note, merged
from compartc.studies.notes.request import request_notes
from compartc.studies.notes.sliding import Sliding, sliding_rt_notes
from compartc.studies.notes.thresholds import Thresholds
from compartc.studies.notes.underflow import Underflow
from compartc.studies.settings import Settings
from compartc.studies.solving.batch import FROM_R0, Batch, BatchSolver
from compartc.studies.solving.solver import Solver


class NotingSolver:
    """Threads may share it. A batch gets only the probes that its values call for, and its numbers are as without."""

    def __init__(
        self,
        model: CheckedModel,
        measures: tuple[Measure, ...],
        series: tuple[Series, ...],
        settings: Settings,
        *,
        many: bool,
    ) -> None:
        self._model, self._measures, self._series, self._settings, self._many = model, measures, series, settings, many
        self._checks: tuple[Check, ...] = (
            BackwardFlows(model, settings),
            Underflow(model, settings),
            Thresholds(model, tuple(each for each in measures if not uses_rt(each.expr)), settings),
            Sliding(),
            Censoring(measures),
        )
        self._kind: type[BatchSolver] = Solver
        if settings.is_stochastic:
            from compartc.studies.stochastic.notes import Discreteness
            from compartc.studies.stochastic.solver import StochasticSolver

            self._kind, self._checks = StochasticSolver, (Discreteness(), Censoring(measures))
        self._solvers: dict[tuple[Measure, ...], BatchSolver] = {}

    def solver(self, values: Values) -> BatchSolver:
        """The one that solves this batch."""
        probes = tuple(probe for check in self._checks for probe in check.probes(values))
        if probes not in self._solvers:
            measures = self._measures + probes
            self._solvers[probes] = self._kind(self._model, measures, self._series, self._settings, many=self._many)
        return self._solvers[probes]

    def run(
        self,
        values: Values,
        curves: Floats | None = None,
        cancel: Cancellation | None = None,
        counts: bool = False,
        examples: Iterable[int] = (0,),
    ) -> tuple[Batch, tuple[Note, ...]]:
        """The notes on R0 cost far more than a run, so they are made for the runs in `examples` alone."""
        solver = self.solver(values)
        batch = solver.run(values, curves, cancel, counts)
        solved = Solved(solver, values, self._measures, batch, cancel)
        with np.errstate(all="ignore"):
            notes = [*request_notes(solved), *(note for check in self._checks for note in check.notes(solved))]
        examples = [run for run in examples if batch.ok[run]]
        if any(each.kind in FROM_R0 for each in self._measures):
            shown = any(each.kind == "R0_periodic" for each in self._measures)
            for run in examples:
                one = values.select([run]) if values.runs > 1 else values
                notes += [replace(note, first_run=run) for note in r0_notes(one, self._settings, periodic_shown=shown)]
        if any(uses_rt(each.expr) for asked in (self._measures, self._series) for each in asked):
            notes += [*_rt_notes(values, self._settings, examples), *sliding_rt_notes(solver, batch)]
        return replace(batch, measures={each.key: batch.measures[each.key] for each in self._measures}), merged(notes)


def _rt_notes(values: Values, settings: Settings, examples: list[int]) -> Iterator[Note]:
    if structure_if_r0(values.model) is None:
        yield Note("no Rt", "Rt is NaN, as R0 is not defined for this model; `r0` says why.", warns=True)
    for run in examples:
        notes = r0_notes(values.select([run]), settings)
        yield from (replace(note, first_run=run, measure=None) for note in notes if note.topic == "R0 strains")


def r0_notes(values: Values, settings: Settings, estimated: bool = False, periodic_shown: bool = False) -> list[Note]:
    """An R0 that is `estimated` gets the note on time-dependent rates even if they hardly change over its data."""
    notes = dict(brief_notes(values, settings.end, estimated, periodic_shown))
    if estimated and (structure := structure_if_r0(values.model)) and structure.time_dependent_flows():
        notes.setdefault("time", f"R0 is frozen at the start (t = {settings.start:g}), though rates depend on time.")
    return [Note(f"R0 {topic}", text, measure="R0") for topic, text in notes.items()]
