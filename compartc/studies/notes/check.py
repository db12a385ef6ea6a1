"""The contract of a check: the probes that it adds to the kernel, and the notes that it reads from a solved batch."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from compartc.language.checked import Measure, Series
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints
from compartc.runtime.launch import Cancellation
from compartc.studies.notes.note import Note
from compartc.studies.settings import Settings
from compartc.studies.solving.batch import Batch, BatchSolver

_SAMPLES = 201  # times of a run
_NUMBERS_AT_ONCE = 4_000_000


@dataclass(frozen=True)
class Solved:
    solver: BatchSolver
    values: Values
    measures: tuple[Measure, ...]  # those that were asked for
    batch: Batch  # with the probes among its measures
    cancel: Cancellation | None

    @property
    def settings(self) -> Settings:
        return self.solver.settings

    @property
    def sample_times(self) -> Floats:
        return np.linspace(self.settings.start, self.settings.end, _SAMPLES)

    def measured(self, runs: Ints, measures: tuple[Measure, ...]) -> dict[str, Floats]:
        """Further measures of some runs, from a second solve."""
        return self.solver.asking(measures, ()).run(self.values.select(runs), cancel=self.cancel).measures

    def sampled(self, runs: Ints, series: tuple[Series, ...]) -> Iterator[tuple[Ints, dict[str, Floats]]]:
        """Likewise series at the `sample_times`, each (elements, runs, times), for as many runs at once as fit."""
        solver = self.solver.asking((), series, times=self.sample_times)
        step = 1 + _NUMBERS_AT_ONCE // (_SAMPLES * solver.row_count)
        for some in np.split(runs, range(step, len(runs), step)):
            curves = np.zeros((solver.row_count, len(some), _SAMPLES))
            solver.run(self.values.select(some), curves, self.cancel)
            yield some, {key: curves[rows] for key, rows in solver.rows.items()}


class Check(ABC):
    def probes(self, values: Values) -> tuple[Measure, ...]:
        """Internal measures that this batch needs. None may change the solver's steps, and so its numbers."""
        return ()

    @abstractmethod
    def notes(self, solved: Solved) -> Iterator[Note]: ...
