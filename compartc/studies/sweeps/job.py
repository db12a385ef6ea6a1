"""A sweep's request, checked once, and the solving of one chunk of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from compartc.errors import ArgumentError
from compartc.language.api import parse_target
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.expressions import Loop
from compartc.language.instants import instants
from compartc.lowering.program import Program
from compartc.lowering.values import Setting, Values, bind
from compartc.numerics import Floats
from compartc.runtime.launch import Cancellation
from compartc.studies.notes.note import Note
from compartc.studies.notes.noting_solver import NotingSolver
from compartc.studies.params import read_params, refuse_faults
from compartc.studies.requests import measures_of, series_of
from compartc.studies.settings import Settings
from compartc.studies.sweeps.designs import Design, Grid, Replicated, Rows
from compartc.studies.sweeps.layout import Column, Layout, Randomness, Role, with_distinct_names


@dataclass(frozen=True, eq=False)
class Job:
    """All that a process needs to solve any rows of the design. It names no file."""

    model: CheckedModel
    measures: tuple[Measure, ...]
    series: tuple[Series, ...]
    settings: Settings
    params: Mapping[str, Setting]
    scenario: str | None
    blocks: Mapping[str, list[str]]  # the elements of each indexed name that has a value for each level
    numbers_per_run: int = 0  # that a chunk holds, apart from its curves
    examples: tuple[int, ...] = ()  # the runs that get notes on R0
    counter: str | None = None  # the column that counts replicates

    def flat(self, rows: Rows) -> Rows:
        """One array for each column of the table."""
        flat: Rows = {}
        for name, values in rows.items():
            if name in self.blocks:
                flat.update(zip(self.blocks[name], values.reshape(len(values), -1).T, strict=True))
            else:
                flat[name] = values
        return flat

    def values(self, rows: Rows, start: int = 0) -> Values:
        varied = self.flat(rows)
        replicates = varied.pop(self.counter) if self.counter else None
        values = bind(self.model, {**self.params, **varied}, self.scenario)
        return values if replicates is None else values.numbered(start + np.arange(len(replicates)))


@dataclass(frozen=True)
class Chunk:
    """The results of the runs from `start` to before `stop`."""

    start: int
    stop: int
    measures: dict[str, Floats]
    curves: Floats | None  # (elements of all series, runs, times)
    failures: dict[int, str]  # by run of the whole sweep
    notes: tuple[Note, ...] = ()  # likewise


_compiled: WeakKeyDictionary[Program, set[str]] = WeakKeyDictionary()  # the methods that each has run with


class ChunkSolver:
    """Compiles the job when it is constructed. Threads may then share it."""

    def __init__(self, job: Job, rows: Rows) -> None:
        self._job = job
        self._solver = NotingSolver(job.model, job.measures, job.series, job.settings, many=True)
        first = job.values({name: values[:1] for name, values in rows.items()})
        solver, settings = self._solver.solver(first), job.settings
        methods = _compiled.setdefault(solver.program, set())
        if settings.method not in methods:
            solver.asking(solver.measures, job.series, end=settings.start, times=np.array([settings.start])).run(first)
            methods.add(settings.method)

    def solve(self, start: int, rows: Rows, curves: Floats | None = None, cancel: Cancellation | None = None) -> Chunk:
        values = self._job.values(rows, start)
        examples = [run - start for run in self._job.examples if 0 <= run - start < values.runs]
        batch, notes = self._solver.run(values, curves, cancel, examples=examples)
        failures = {start + run: why for run, why in batch.failures.items()}
        notes = tuple(note.shifted(start) for note in notes)
        return Chunk(start, start + values.runs, batch.measures, batch.curves, failures, notes)


def make_job(
    model: CheckedModel,
    design: Design,
    settings: Settings,
    params: Mapping[str, Any] | None,
    scenario: str | None,
    measures: Iterable[str] | None,
    series: Iterable[str] | None,
    added: tuple[Measure, ...] = (),
) -> tuple[Job, Layout]:
    first = _first_row_twice(design)
    blocks = tuple(_block(model, name, values.shape[1:]) for name, values in first.items() if values.ndim > 1)
    asked = measures_of(model, measures) + added, series_of(model, series)
    job = Job(model, *asked, settings, read_params(model, params), scenario, {b.key: b.elements() for b in blocks})
    job = replace(job, counter=design.counter if isinstance(design, Replicated) else None)
    swept = [key for name in first if name != job.counter for key in job.blocks.get(name, [name])]
    _require_distinct(model, swept, job.params)
    columns = [
        *(Column(key, _role(model, key), key) for key in swept),
        *([Column(job.counter, "parameter", job.counter)] if job.counter else []),
        *(
            Column(each.key, "measure", each.key, censored_at=settings.end if each.kind == "first_time" else None)
            for each in job.measures
        ),
        *(
            Column(each.key, "series", each.key, _levels(model, each.loops), _indices(each.loops))
            for each in job.series
        ),
    ]
    rows = design._design if isinstance(design, Replicated) else design
    axes = tuple((name, len(axis)) for name, axis in rows._axes.items()) if isinstance(rows, Grid) else ()
    date = None if model.time.date is None else model.time.date.isoformat()
    named, dated = with_distinct_names(columns), instants(model, swept, job.measures)
    layout = Layout(model.name, model.time.unit, date, design.runs, settings.times, named, blocks, axes, dated)
    numbers = 2 * _varying_numbers(values := job.values(first)) + len(columns) + 8
    if settings.is_stochastic:
        from compartc.studies.stochastic.counts import refuse_for_all_runs

        refuse_for_all_runs(values)
        layout, numbers = replace(layout, random=Randomness.of(settings.describe(), settings.replicates)), numbers + 24
    return replace(job, numbers_per_run=numbers, examples=tuple(sorted({0, design.runs // 2, design.runs - 1}))), layout


def _first_row_twice(design: Design) -> Rows:
    """Two rows, so that after binding, what depends on the design has two values and all else has one."""
    return {name: values[[0, 0]] for name, values in design._rows(0, 1).items()}


def _varying_numbers(values: Values) -> int:
    """How many inputs differ from run to run. A fault in any other would fail every run, so it is raised."""
    model = values.model
    refuse_faults(model, (fault for fault in values.faults() if values.stored(fault.name).data.shape[1] == 1))
    arrays = (values.stored(name).data for name in (*model.parameters, *model.compartments))
    return sum(len(data) for data in arrays if data.shape[1] > 1)


def _block(model: CheckedModel, key: str, shape: tuple[int, ...]) -> Column:
    name, positions = parse_target(model, key)
    loops = model.quantity(name).loops if positions is None else ()
    if shape != model.shape(loops):
        per_level = f", or an array of shape (runs, {', '.join(map(str, model.shape(loops)))})" if loops else ""
        raise ArgumentError(
            f"{key} needs one value for each run{per_level}, and was given the shape "
            f"(runs, {', '.join(map(str, shape))})"
        )
    return Column(key, _role(model, key), key, _levels(model, loops), _indices(loops))


def _require_distinct(model: CheckedModel, swept: list[str], params: Iterable[str]) -> None:
    fixed, seen = {parse_target(model, key) for key in params}, set()
    for key in swept:
        target = parse_target(model, key)
        if target in seen:
            raise ArgumentError(f"the design has {key} twice")
        if target in fixed:
            raise ArgumentError(
                f"{key} is both varied and set to one value. Leave it out of one; `vary` chooses what a sample draws."
            )
        seen.add(target)


def _role(model: CheckedModel, key: str) -> Role:
    return "initial" if parse_target(model, key)[0] in model.compartments else "parameter"


def _indices(loops: tuple[Loop, ...]) -> tuple[str, ...]:
    return tuple(loop.index for loop in loops)


def _levels(model: CheckedModel, loops: tuple[Loop, ...]) -> tuple[tuple[str, ...], ...]:
    return tuple(model.indices[loop.index].levels for loop in loops)
