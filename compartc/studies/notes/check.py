"""The contract of a check: the probes that it adds to the kernel, and the notes that it reads from a solved batch."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

from compartc.language.checked import Measure, Series
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints
from compartc.studies.notes.note import Note
from compartc.studies.settings import Settings
from compartc.studies.solving.batch import Batch


@dataclass(frozen=True)
class Solved:
    values: Values
    settings: Settings
    measures: tuple[Measure, ...]  # those that were asked for
    batch: Batch  # with the probes among its measures
    again: Callable[[Ints, tuple[Measure, ...], tuple[Series, ...], Floats], Batch]  # some runs, at these output times


class Check(Protocol):
    def probes(self, values: Values) -> tuple[Measure, ...]:
        """Internal measures that this batch needs. None may change the solver's steps, and so its numbers."""

    def notes(self, solved: Solved) -> Iterator[Note]: ...
