"""The schema of a sweep's table. It is plain data, so that a stored sweep opens without its model."""

import datetime
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from compartc.calendars import Calendar
from compartc.numerics import Floats

STATUS, OK = "status", "ok"
UNKNOWN = "unknown"  # the mean of times, some of which are censored

Role = Literal["parameter", "initial", "measure", "series"]
_PRECEDENCE = ("measure", "series", "parameter", "initial")  # the precedence among columns of one name


@dataclass(frozen=True)
class Column:
    key: str  # as the user wrote it
    role: Role
    name: str  # in the table: the key, unless another column has it
    levels: tuple[tuple[str, ...], ...] = ()  # of each index of a series
    indices: tuple[str, ...] = field(default=(), compare=False)  # their names; 0.1.0 recorded none
    censored_at: float | None = field(default=None, compare=False)  # the end of the runs, if NaN means "later"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.levels))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def long_name(self) -> str:
        return f"{self.key} ({self.role})"

    def elements(self) -> list[str]:
        names = (f"{self.key}[{','.join(each)}]" for each in itertools.product(*self.levels))
        return list(names) if self.levels else [self.key]


@dataclass(frozen=True)
class Randomness:
    """How a sweep of stochastic runs was drawn. Its last input counts the replicates."""

    method: str
    seed: int
    replicates: int

    @classmethod
    def of(cls, settings: dict[str, Any], replicates: int) -> "Randomness":
        return cls(settings["method"], settings["seed"], replicates)


@dataclass(frozen=True, eq=False)
class Layout:
    model: str  # its name
    unit: str  # of time
    date: str | None  # of t = 0
    runs: int
    times: Floats
    columns: tuple[Column, ...]
    blocks: tuple[Column, ...]  # indexed names that were swept level by level, each level a column
    grid: tuple[tuple[str, int], ...]  # the name and the length of each axis, if the design is a grid
    instants: tuple[str, ...] = ()  # the keys of the inputs and measures that have a date
    random: Randomness | None = None

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.unit, datetime.date.fromisoformat(self.date) if self.date else None)

    def shown(self, key: str, number: float, text: str) -> str:
        """A number's text, with its date if it has one."""
        return self.calendar.labelled(number, text) if key in self.instants else text

    def censored_at(self, key: str) -> float | None:
        """The end of the runs, if this is a measure whose NaN means "later"."""
        return next((each.censored_at for each in self.measures if each.key == key), None)

    def beyond(self, key: str) -> str:
        """The text of a time that is known only to lie after the end of the runs."""
        end = self.censored_at(key)
        assert end is not None
        return self.shown(key, end, f"> {end:g}")

    @property
    def is_ensemble(self) -> bool:
        return self.random is not None and len(self.inputs) == 1

    @property
    def inputs(self) -> list[Column]:
        return [each for each in self.columns if each.role in ("parameter", "initial")]

    @property
    def measures(self) -> list[Column]:
        return [each for each in self.columns if each.role == "measure"]

    @property
    def series(self) -> list[Column]:
        return [each for each in self.columns if each.role == "series"]

    def width(self, columns: Iterable[Column]) -> int:
        """How many numbers these columns hold for one run."""
        return sum(each.size * len(self.times) if each.role == "series" else 1 for each in columns)


def with_distinct_names(columns: list[Column]) -> tuple[Column, ...]:
    taken, named = {STATUS}, list(columns)
    for at in sorted(range(len(columns)), key=lambda at: _PRECEDENCE.index(columns[at].role)):
        if columns[at].key in taken:
            named[at] = replace(columns[at], name=columns[at].long_name)
        taken.add(columns[at].key)
    return tuple(named)
