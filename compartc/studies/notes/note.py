"""A note as data, so that those of a sweep's chunks can be stored, sent and added up."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from compartc.numerics import Bools
from compartc.wording import warn


@dataclass(frozen=True)
class Note:
    topic: str  # the notes of several chunks on one topic are one note
    text: str  # true of the first run
    warns: bool = False  # the numbers may be wrong, or not what was meant
    first_run: int | None = None  # None for a note on the whole request
    runs: int | None = None  # how many it holds for, where they were counted
    measure: str | None = None  # the key of the only measure that it concerns

    def shifted(self, start: int) -> Note:
        """From the runs of a chunk to those of its sweep."""
        return self if self.first_run is None else replace(self, first_run=start + self.first_run)

    def worded(self, total: int) -> str:
        """For a result of so many runs."""
        if total == 1 or self.first_run is None:
            return self.text
        if self.runs is None:
            return f"In run {self.first_run}, for example: {self.text}"
        which = f"run {self.first_run}" if self.runs == 1 else f"the first is run {self.first_run}"
        return f"In {self.runs:,} of {total:,} runs ({which}): {self.text}"


def note_on(
    runs: Bools, topic: str, text: str | Callable[[int], str], warns: bool = False, measure: str | None = None
) -> Iterator[Note]:
    """A note on these runs, if there are any. `text` may be a function of the first."""
    if count := int(np.count_nonzero(runs)):
        first = int(np.argmax(runs))
        yield Note(topic, text if isinstance(text, str) else text(first), warns, first, count, measure)


def merged(notes: Iterable[Note]) -> tuple[Note, ...]:
    """One for each topic, with the warnings first. The result does not depend on the sizes of the chunks."""
    found: dict[str, Note] = {}
    for note in sorted(notes, key=lambda note: (not note.warns, -1 if note.first_run is None else note.first_run)):
        if (first := found.get(note.topic)) is None:
            found[note.topic] = note
        elif first.runs and note.runs:
            found[note.topic] = replace(first, runs=first.runs + note.runs)
    return tuple(found.values())


def warn_of(notes: Iterable[Note], subject: str, total: int, stacklevel: int) -> None:
    warn(*(f"{subject}: {note.worded(total)}" for note in notes if note.warns), stacklevel=stacklevel + 1)
