"""The probability of a major outbreak, from the multitype branching process at the disease-free state.

Each flow that a case drives is an event in its life. The extinction probabilities are the least fixed point of
the offspring's generating functions, which Newton's method reaches from 0 (Etessami and Yannakakis 2009).
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from compartc.analysis.r0.linearisation import partials_at
from compartc.analysis.r0.verified_structure import verified_run
from compartc.analysis.sparse_batch import positions_of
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


def extinction(values: Values) -> Extinction:
    model = values.model
    if (found := verified_run(model, values)) is None or math.isnan(found[1].value):
        return Extinction()
    if reason := next((ode.no_flows for ode in model.odes if ode.no_flows), None):
        return Extinction({}, math.nan, f"the equations are no set of flows: {reason}")
    (structure, linear), chains, owners = found, with_chains(model), stage_owners(model)
    staged = replace(structure, model=chains, infected=stages_of(model, *structure.infected))
    types = positions_of(chains, staged.infected)
    system, state = FlowSystem(chains, values.on(chains)), linear.dfe.state[owners] / np.bincount(owners)[owners, None]
    with np.errstate(all="ignore"):
        partials = partials_at(staged, system, model.time.start, state)
    factors = factors_of(system.pattern, partials[:, 0])
    if factors.feed.nnz * np.bincount(factors.through.indices).max(initial=0) > 100 * _MAX_ENTRIES:
        return Extinction({}, math.nan, "the model is too large")
    process = _Process(factors.joined()[:, types], system.stoichiometry[types].T.tocsr())
    if obstacle := process.obstacle():
        return Extinction({}, math.nan, obstacle)
    certain = linear.value <= 1 + 1e-12 and not linear.dfe.growth.any() and not structure.stated
    chances = np.ones(len(types)) if certain else process.least_fixed_point()
    elements, first = np.unique(owners[types], return_index=True)  # a case enters the first of any stages
    by_name = {model.state_names[k]: float(each) for k, each in zip(elements, chances[first], strict=True)}
    frozen, people = bool(structure.time_dependent_flows()), values.initial[: model.people_states, 0]
    if people.max() <= 1 and (people % 1).any():
        return Extinction(by_name, math.nan, "the initial values are shares of a population", frozen)
    return Extinction(by_name, float(1 - np.prod(chances[first] ** values.initial[elements, 0])), None, frozen)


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
