"""The probability of a major outbreak, from the multitype branching process at the disease-free state.

Each flow that a case drives is an event in its life. The extinction probabilities are the least fixed point of
the offspring's generating functions, which Newton's method reaches from 0 (Etessami and Yannakakis 2009).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from compartc.analysis.r0.linearisation import Linearisation, partials_at
from compartc.analysis.r0.rt import rt_values
from compartc.analysis.r0.run_notes import differs, number_text
from compartc.analysis.r0.verified_structure import verified_run
from compartc.analysis.sparse_batch import positions_of
from compartc.analysis.structure.infection import Structure
from compartc.language.checked import CheckedModel
from compartc.language.stages import stage_owners, stages_of, with_chains
from compartc.lowering.calculus.jacobian import factors_of
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_MAX_ENTRIES = 2_000_000  # pairs of a flow and a type of case that drives it
_MAX_STEPS = 100


@dataclass(frozen=True)
class Extinction:
    chances: dict[str, float] = field(default_factory=dict)  # from one case of each infected element
    outbreak: float = math.nan  # from the initial cases
    obstacle: str | None = None  # why a number is missing
    is_frozen: bool = False  # rates depend on time, and are taken at the start
    caveats: tuple[str, ...] = ()  # what else of the model the branching process leaves out

    @property
    def notes(self) -> list[str]:
        return ["The rates are frozen at the start."] * self.is_frozen + [*self.caveats]


def extinction(values: Values) -> Extinction:
    model = values.model
    if (found := verified_run(model, values)) is None or math.isnan(found[1].value):
        return Extinction()
    if obstacle := _not_individuals(model, found[0]):
        return Extinction(obstacle=obstacle)
    (structure, linear), chains, owners = found, with_chains(model), stage_owners(model)
    staged = replace(structure, model=chains, infected=stages_of(model, *structure.infected))
    types = positions_of(chains, staged.infected)
    system, state = FlowSystem(chains, values.on(chains)), linear.dfe.state[owners] / np.bincount(owners)[owners, None]
    with np.errstate(all="ignore"):
        partials = partials_at(staged, system, model.time.start, state)
    factors = factors_of(system.pattern, partials[:, 0])
    if factors.feed.nnz * np.bincount(factors.through.indices).max(initial=0) > 100 * _MAX_ENTRIES:
        return Extinction(obstacle="the model is too large")
    process = _Process(factors.joined()[:, types], system.stoichiometry[types].T.tocsr())
    if obstacle := process.obstacle():
        return Extinction(obstacle=obstacle)
    certain = linear.value <= 1 + 1e-12 and not linear.dfe.growth.any() and not structure.stated
    chances = np.ones(len(types)) if certain else process.least_fixed_point()
    elements, first = np.unique(owners[types], return_index=True)  # a case enters the first of any stages
    by_name = {model.state_names[k]: float(each) for k, each in zip(elements, chances[first], strict=True)}
    obstacle, frozen = _unknown_cases(structure, values), bool(structure.time_dependent_flows())
    outbreak = math.nan if obstacle else float(1 - np.prod(chances[first] ** values.initial[elements, 0]))
    return Extinction(by_name, outbreak, obstacle, frozen, tuple(_caveats(structure, linear, values)))


def _not_individuals(model: CheckedModel, structure: Structure) -> str | None:
    """Why the flows of the infected are not events in the lives of individuals."""
    if reason := next((ode.no_flows for ode in model.odes if ode.no_flows), None):
        return f"the equations are no set of flows: {reason}"
    if name := next((name for name in structure.infected if name in model.variables), None):
        return f"{name} is a `variable`, and not a number of individuals"
    return model.no_markov_chain


def _unknown_cases(structure: Structure, values: Values) -> str | None:
    """Why the initial values do not say how many cases are introduced."""
    model, people = structure.model, values.initial[: structure.model.people_states, 0]
    if people.max() <= 1 and (people % 1).any():
        return "the initial values are proportions, not numbers of cases"
    seeded = {end.name for action in model.actions for flow in action.flows for end in flow.products}
    if not values.initial[structure.infected_states].any() and seeded.union(model.assigned) & set(structure.infected):
        return "the first cases come from an `at` or `when` line"
    return None


def _caveats(structure: Structure, linear: Linearisation, values: Values) -> Iterator[str]:
    model = structure.model
    if model.actions:
        yield "`at` and `when` lines take no part."
    if structure.has_kinks:
        yield "A condition, `min` or `max` on the number of cases keeps the branch that it has with very few."
    rt = float(rt_values(values.model, values, np.array([model.time.start]), values.initial)[0])
    if values.initial.any() and differs(rt, linear.value, 0.05):
        yield f"These are for the disease-free state, not for the initial state, in which Rt is {number_text(rt)}."


class _Process:
    """An event is a flow and the type of case that drives it. Its offspring are that case and the flow's changes."""

    def __init__(self, rates: csr_array, changes: csr_array) -> None:
        from scipy.sparse import csr_array

        changes.eliminate_zeros()
        events = rates.tocoo()
        kept = (np.diff(changes.indptr)[events.row] > 0) & (
            np.abs(events.data) > 1e-14 * np.abs(events.data).max(initial=0)
        )
        self._rates: Floats = events.data[kept]
        self._parents: Ints = events.col[kept]
        self._shape = len(self._rates), rates.shape[1]
        self._own = csr_array((np.ones(self._shape[0]), (np.arange(self._shape[0]), self._parents)), self._shape)
        self._offspring = changes[events.row[kept]] + self._own
        self._offspring.eliminate_zeros()

    def obstacle(self) -> str | None:
        counts = self._offspring.data
        if not np.isfinite(self._rates).all() or (self._rates < 0).any() or (counts < 0).any():
            return "cases do not act independently, since one slows a flow or removes another"
        return "a transition changes a number of cases by a fraction" if (counts % 1).any() else None

    def least_fixed_point(self) -> Floats:
        from scipy.sparse import diags_array, eye_array
        from scipy.sparse.linalg import spsolve

        totals, size = np.bincount(self._parents, self._rates, self._shape[1]), self._shape[1]
        shares = (diags_array(self._rates / totals[self._parents]) @ self._own).T
        idle = totals == 0  # a case to which nothing happens starts nothing
        chances = np.where(idle, 1, 1e-300)
        for _ in range(_MAX_STEPS):
            logs = np.log(chances)
            entries = self._offspring.tocoo()
            products = self._offspring @ logs
            slopes = entries.copy()
            slopes.data = entries.data * np.exp(products[entries.row] - logs[entries.col])
            step = spsolve(
                (eye_array(size) * (1 + 1e-14) - shares @ slopes).tocsc(), shares @ np.exp(products) + idle - chances
            )
            chances = np.clip(chances + step, 1e-300, 1)
            if np.abs(step).max() < 1e-14:
                break
        return np.where(chances < 1e-200, 0, chances)
