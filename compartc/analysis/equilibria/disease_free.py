"""The disease-free state of each run, as numbers."""

from dataclasses import dataclass, replace

import numpy as np

from compartc.analysis.equilibria.steady_state import VectorField, relax_to_equilibrium, uniform_growth
from compartc.analysis.sparse_batch import group_sums, positions_of
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import Population, demography_of
from compartc.language.checked import Assignment, Listed, Table
from compartc.lowering.defaults import defaults_of
from compartc.lowering.flows import FlowSystem
from compartc.numerics import Bools, Floats, Ints

TRIAL_SCALE, TRIAL_SHIFT = 0.9371, 1e-3  # arbitrary: they move a state to a generic point nearby


@dataclass(frozen=True)
class DiseaseFree:
    state: Floats  # (n, runs)
    start: Floats  # the initial state with the infected reset to susceptible, and the stated values
    free: Bools  # (n, runs): the states whose equilibrium was solved for
    converged: Bools  # (runs,)
    growth: Floats  # (runs,): of a population that has no equilibrium, whose `state` then gives its shares


def disease_free(structure: Structure, system: FlowSystem) -> DiseaseFree:
    model, demography = structure.model, demography_of(structure)
    unstated = reset_to_susceptible(structure, system)
    start, stated = unstated.copy(), np.zeros(len(unstated), bool)
    for assignment in sorted(model.disease_free or (), key=lambda each: each.positions is not None):
        positions, values = _assigned(assignment, system)
        start[positions], stated[positions] = values, True
    free = np.zeros(start.shape, bool)
    for population in demography.populations:
        if population.moving:
            free[positions_of(model, population.moving)] = _has_births(structure, system, population, start)
    populations = [positions_of(model, population.moving) for population in demography.populations]
    partly = [members for members in populations if stated[members].any() and not stated[members].all()]
    equilibrium = _equilibrated(system, unstated, free).state if partly else start
    for members in partly:  # solve for the unstated members only if the stated ones have their equilibrium values
        listed = members[stated[members]]
        free[members] &= np.isclose(start[listed], equilibrium[listed], rtol=1e-3, atol=0).all(axis=0)
    return _equilibrated(system, start, free & ~stated[:, None])


def disease_free_inputs(structure: Structure) -> frozenset[str]:
    """The parameters and initial values that can change the disease-free state."""
    model, zero_test, demography = structure.model, structure.zero_test, demography_of(structure)
    rates = [
        flow.rate
        for flow in model.flows
        if any(end.name in demography.moving for end, _ in flow.stoichiometry)
        if not zero_test.stops(flow.rate, demography.emptied)
    ]
    leaves = frozenset().union(*map(zero_test.leaves, rates))
    used = [*model.compartments, *(name for name in model.parameters if name in leaves or model.disease_free)]
    sources = defaults_of(model).sources
    return frozenset().union(*(sources(model, name) for name in used))


def is_steady(system: FlowSystem, state: Floats, members: Ints) -> Bools:
    linear = VectorField.all_free(system, members, state.shape[1]).at(state)
    return np.asarray((np.abs(linear.change) <= 1e-6 * linear.gross + 1e-14 * state[members]).all(axis=0))


def _equilibrated(system: FlowSystem, start: Floats, free: Bools) -> DiseaseFree:
    states, runs = np.flatnonzero(free.any(axis=1)), start.shape[1]
    if not len(states):
        return DiseaseFree(start, start, free, np.ones(runs, bool), np.zeros(runs))
    field = VectorField(system, states, free[states], np.zeros(runs))
    growth = uniform_growth(field.at(start), start[states])
    growth = np.where(free[system.model.people_states :].any(axis=0), 0, growth)  # variables have no shares
    if growth.any():  # logistic growth can look uniform at one size, but not at two
        doubled = uniform_growth(field.at(np.where(free, 2 * start, start)), 2 * start[states])
        growth = np.where(np.isclose(growth, doubled, rtol=1e-9, atol=0), growth, 0)
    state, converged = relax_to_equilibrium(replace(field, dilution=growth), start)
    return DiseaseFree(state, start, free, converged, growth)


def _has_births(structure: Structure, system: FlowSystem, population: Population, start: Floats) -> Bools:
    """A birth rate of 0 closes a population. It is tried away from the start, where a stage may happen to be empty."""
    trial = start * TRIAL_SCALE + TRIAL_SHIFT
    trial[positions_of(structure.model, demography_of(structure).emptied)] = 0
    rates = system.rates(structure.model.time.start, trial)[np.isin(system.flow, population.births)]
    return np.asarray((rates != 0).any(axis=0))


def _assigned(assignment: Assignment, system: FlowSystem) -> tuple[Ints, Floats]:
    model, values, value = system.model, system.values, assignment.value
    loops, positions = model.compartments[assignment.name].loops, positions_of(model, [assignment.name])
    amounts = np.zeros((len(positions), values.runs))
    if isinstance(value, Table):
        amounts[value.keys] = value.values[:, None]
    elif isinstance(value, Listed):
        amounts[:] = np.vstack([np.broadcast_to(values.constant(item), values.runs) for item in value.items])
    else:
        amounts[:] = system.evaluate(value, loops, model.time.start, values.initial)
    if assignment.positions is None:
        return positions, amounts
    element = [int(np.ravel_multi_index(assignment.positions, model.shape(loops)))] if loops else [0]
    return positions[element], amounts[element]


def return_routes(structure: Structure, system: FlowSystem) -> list[tuple[Ints, Ints]]:
    """Shortest paths from the healthy states to those that are emptied, as breadth-first layers of (from, to)."""
    n = len(structure.model.state_names)
    inside = (system.source >= 0) & (system.target >= 0)
    source, target = np.divmod(np.unique(system.source[inside] * n + system.target[inside]), n)
    reached = np.ones(n, bool)
    reached[positions_of(structure.model, demography_of(structure).emptied)] = False
    layers = []
    while (step := reached[source] & ~reached[target]).any():
        layers.append((source[step], target[step]))
        reached[target[step]] = True
    return layers


def reset_to_susceptible(structure: Structure, system: FlowSystem) -> Floats:
    """The initial state with the emptied states moved back along `return_routes`, in proportion to the susceptibles."""
    state = system.values.initial.copy()
    layers, n = return_routes(structure, system), len(state)
    emptied = positions_of(structure.model, demography_of(structure).emptied)
    weight = state.copy()
    weight[emptied] = 0
    weight[positions_of(structure.model, demography_of(structure).susceptible)] += 1e-200  # if none is left, evenly
    for source, target in layers:
        weight += group_sums(target, weight[source] + 1e-250, n)
    for source, target in reversed(layers):
        state += group_sums(source, state[target] * ((weight[source] + 1e-250) / weight[target]), n)
    state[emptied] = 0
    state[(system.values.initial == 0) & (np.abs(state) < 1e-150)] = 0  # what the tie-break gave to an empty class
    return state
