"""R0 as a number, for one run or many. This path imports no sympy, and SciPy only for large models."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from compartc.analysis.r0.linearisation import import_flows, linearise
from compartc.analysis.r0.stratified import StratifiedR0, stratified_r0
from compartc.analysis.r0.verified_structure import structure_if_r0, verified_run
from compartc.analysis.sparse_batch import LARGEST_DENSE, positions_of
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of
from compartc.language.checked import CheckedModel
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.numerics import Floats

_NUMBERS_AT_ONCE = 2_000_000


def r0_values(model: CheckedModel, values: Values) -> Floats:
    """R0 of each run: NaN where it does not exist. A lone run is checked at its values, and a sweep once."""
    if not values.varied:
        found = verified_run(model, values)
        return np.array([found[1].value if found else np.nan])
    result = np.full(values.runs, np.nan)
    if (structure := structure_if_r0(model)) is None:
        return result
    if shortcut := _stratified_r0(structure, values):
        result = shortcut.radii(values)
    if len(pending := np.flatnonzero(np.isnan(result))):
        system = FlowSystem(structure.model, values.select(slice(0, 1)) if values.runs > 1 else values)
        for runs in run_batches(structure, system, len(pending)):
            batch = system.rebind(values.select(pending[runs])) if values.runs > 1 else system
            result[pending[runs]] = linearise(structure, batch).values()
    return result


_STRATIFIED: WeakKeyDictionary[Structure, tuple[Hashable, StratifiedR0 | None]] = WeakKeyDictionary()


def _stratified_r0(structure: Structure, values: Values) -> StratifiedR0 | None:
    """Found at arbitrary values of what is varied, and not at a run's, so that no result depends on its batch."""
    if not structure.model.indices or import_flows(structure) or structure.has_kinks or structure.has_limits:
        return None
    known = _STRATIFIED.get(structure)
    if known is None or known[0] != values.shared():
        random = np.random.default_rng(0)
        trials = values.redrawn(lambda: random.uniform(0.05, 0.25, 2))
        linear = linearise(structure, FlowSystem(structure.model, trials.select([0])))
        found = None
        if linear.ngm.states <= LARGEST_DENSE and 0 < linear.value < np.inf:
            found = stratified_r0(structure, linear.system, linear.dfe, linear.ngm.F, linear.ngm.V)
        ways = (found, replace(found, shared=False)) if found else ()
        usable = (each for each in ways if np.isfinite(each.radii(trials)).all())
        known = _STRATIFIED[structure] = values.shared(), next(usable, None)
    return known[1]


def run_batches(structure: Structure, system: FlowSystem, runs: int) -> Iterator[slice]:
    """As many runs at a time as keep their dense matrices within a bound on memory."""
    moving = positions_of(structure.model, demography_of(structure).moving)
    side = max(1.5 * len(structure.infected_states), len(moving))
    size = int(np.clip(_NUMBERS_AT_ONCE / max(side**2, len(system.pattern.rows), 1), 1, 32768))
    return (slice(first, first + size) for first in range(0, runs, size))
