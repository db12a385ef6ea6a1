"""A model's equations of equilibrium, as one parameter runs through a range."""

import math
from dataclasses import dataclass

import numpy as np

from compartc.analysis.equilibria.api import find_roots, require_states, search_for
from compartc.analysis.equilibria.multistart import Multistart, reduced_eigenvalues
from compartc.analysis.structure.infection import Structure
from compartc.errors import AnalysisError
from compartc.lowering.values import Values
from compartc.numerics import Bools, Floats

_GENERIC = (0.382, 0.618)  # places in the range at which nothing special should hold, as a rate of 0 may at its ends
_DIFFERENCE = 1e-6
_EVALUATIONS = 20_000  # for a small model


class BudgetSpent(Exception):
    """The equations have been evaluated as often as one diagram may."""


@dataclass(frozen=True)
class Linearised:
    """The rates of change, followed by the drifts of the conserved totals, and their derivatives."""

    residual: Floats
    by_state: Floats
    by_place: Floats


class EquilibriumFamily:
    """A `place` runs from 0 to 1 through the range: on a log scale, if that spans three orders of magnitude."""

    def __init__(self, structure: Structure, values: Values, key: str, low: float, high: float) -> None:
        self._structure, self._values, self._key, self._low, self._high = structure, values, key, low, high
        self.is_log = 0 < 1000 * low <= high
        (first, _), (second, _) = (search_for(structure, self.values_at(place)) for place in _GENERIC)
        require_states(first)
        self._search, self.states, self.sizes, self._conserved = first, first.states, first.sizes, first.conserved
        if not (np.array_equal(first.states, second.states) and _same_span(first.conserved, second.conserved)):
            raise AnalysisError(f"What {structure.model.name} conserves changes with {key}, so it cannot be followed.")
        self.infected: Bools = np.isin(self.states, structure.infected_states)
        self.signed: Bools = self.states >= structure.model.people_states
        self._left = _EVALUATIONS / (1 + (len(self.states) / 40) ** 2)

    def parameter(self, place: float | Floats) -> Floats:
        low, high, places = self._low, self._high, np.atleast_1d(place)
        return np.asarray(low ** (1 - places) * high**places if self.is_log else low * (1 - places) + high * places)

    def values_at(self, place: float | Floats) -> Values:
        numbers = self.parameter(place)
        return self._values.with_params({self._key: numbers if np.ndim(place) else float(numbers[0])})

    def roots(self, place: float) -> list[Floats]:
        """By a search of its own, which does not depend on what has been found elsewhere."""
        values = self.values_at(place)
        if any(values.faults()):
            return []
        search, start = search_for(self._structure, values)
        return find_roots(self._structure, search, start) if np.array_equal(search.states, self.states) else []

    def linearised(self, x: Floats, place: float) -> Linearised:
        self._left -= 1
        if self._left < 0:
            raise BudgetSpent
        step = math.copysign(_DIFFERENCE * min(max(abs(place), 1e-3), 1), 0.5 - place)
        values = self.values_at(np.array([place, place + step]))
        here = Multistart(self._search.system.rebind(values), self.states, self._search.reference, self.sizes)
        change, _, jacobians = here.linearised(np.column_stack([x, x]))
        residual = np.hstack([change, (x - values.initial[self.states].T) @ self._conserved.T])
        return Linearised(residual[0], np.vstack([jacobians[0], self._conserved]), (residual[1] - residual[0]) / step)

    def eigenvalues(self, linear: Linearised) -> np.ndarray:
        return reduced_eigenvalues(linear.by_state[: len(self.states)], len(self._conserved))

    def whole(self, x: Floats, places: Floats) -> Floats:
        """All states, (n, points). A counter that keeps growing is NaN."""
        values = self.values_at(places)
        system, state = self._search.system.rebind(values), values.initial.copy()
        state[self.states] = x
        flowing = system.rates(system.model.time.start, state) != 0
        for element in np.flatnonzero((system.target >= 0) & ~np.isin(system.target, self.states)):
            state[system.target[element], flowing[element]] = np.nan
        return state


def _same_span(one: Floats, other: Floats) -> bool:
    """Of two sets of orthonormal rows."""
    return np.allclose(one.T @ one, other.T @ other, atol=1e-7)
