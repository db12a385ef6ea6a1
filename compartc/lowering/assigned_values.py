"""The values that hold in the middle of runs, once actions have assigned parameters."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from compartc.lowering.values import Elements, Values
from compartc.numerics import Floats


class AssignedValues(Values):
    """Each of its "runs" is one moment of a run. Defaults that use an assigned parameter keep their first value."""

    def __init__(self, start: Values, current: Mapping[str, Floats]) -> None:
        """`current` has the shape (elements, moments) for each parameter that is assigned."""
        super().__init__(start.model, start._patches)
        self._start, self._current = start, current
        self.runs = max((each.shape[1] for each in current.values()), default=start.runs)

    def stored(self, name: str) -> Elements:
        return Elements(None, self._current[name]) if name in self._current else self._start.stored(name)

    def select(self, runs: Any) -> Values:
        return AssignedValues(self._start.select(runs), {name: each[:, runs] for name, each in self._current.items()})
