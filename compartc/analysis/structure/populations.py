"""What becomes of each compartment when the disease is taken away. This is decided by name, once for a model."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from compartc.analysis.structure.infection import Structure, transfer_edges
from compartc.graphs import distances, linked_groups
from compartc.language.checked import Flow
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import bind


@dataclass(frozen=True)
class Population:
    """A connected component of the graph of transfers."""

    members: tuple[str, ...]
    births: tuple[int, ...]  # the flows from outside that go on without disease, and those that take a variable below 0
    moving: tuple[str, ...]  # the members whose disease-free equilibrium is solved for; none without births


@dataclass(frozen=True)
class Demography:
    """The populations of a model, and the role of each compartment in the disease-free state."""

    populations: tuple[Population, ...]
    emptied: frozenset[str]  # the infected, and all that only infection can fill
    susceptible: tuple[str, ...]  # the sources of infection that are not themselves a result of it
    relevant: frozenset[str]  # the compartments without disease on which R0 depends, directly or not

    @property
    def moving(self) -> frozenset[str]:
        return frozenset(name for population in self.populations for name in population.moving)


_DEMOGRAPHIES: WeakKeyDictionary[Structure, Demography] = WeakKeyDictionary()


def demography_of(structure: Structure) -> Demography:
    if structure not in _DEMOGRAPHIES:
        _DEMOGRAPHIES[structure] = _classify(structure)
    return _DEMOGRAPHIES[structure]


def _classify(structure: Structure) -> Demography:
    model, zero_test, infected = structure.model, structure.zero_test, structure.infected
    edges = transfer_edges(model.flows)
    caused = _caused(structure)
    susceptible = _first_susceptibles(structure, caused)
    healthy = _fillable(structure, (zero_test.compartments - caused) | set(susceptible))
    unfilled = zero_test.compartments - healthy
    downstream = distances(edges, [*infected, *healthy])
    drained = {
        flow.source.name
        for flow in model.flows
        if flow.source and not zero_test.stops(flow.rate, unfilled - {flow.source.name})
    }
    emptied = frozenset(
        name for name in unfilled if name in downstream or name in drained or _is_counter(structure, name)
    )
    relevant = relevant_compartments(structure, emptied, model.flows)
    populations = []
    for members in linked_groups(model.compartments, edges):
        births = tuple(
            k
            for k, flow in enumerate(model.flows)
            if len(flow.stoichiometry) == 1 and (name := flow.stoichiometry[0][0].name) in healthy and name in members
            if flow.target or (name in model.variables and not zero_test.stops(flow.rate, [name]))
            if not zero_test.stops(flow.rate, emptied)
        )
        # A counter that nothing reads, such as the dead, has no equilibrium and needs none.
        moving = tuple(name for name in members if births and name in healthy and (name in drained or name in relevant))
        populations.append(Population(members, births, moving))
    return Demography(tuple(populations), emptied, susceptible, relevant)


def _caused(structure: Structure) -> set[str]:
    """The infected, and all that they fill: by transfers, by flows that need them, and by flows that need those."""
    flows, zero_test = structure.model.flows, structure.zero_test
    edges = transfer_edges(flows)
    live = [(flow.target.name, flow) for flow in flows if flow.target and not zero_test.stops(flow.rate, ())]
    caused = set(distances(edges, structure.infected))
    breeding = {name for name, flow in live if not flow.source and _breeds(structure, flow, caused - {name})}
    live = [(name, flow) for name, flow in live if name not in breeding]  # predators that also eat the healthy
    caused.update(distances(edges, [name for name, flow in live if zero_test.stops(flow.rate, structure.infected)]))
    while True:
        roots = (zero_test.compartments - caused) | set(_first_susceptibles(structure, caused))
        unfilled = zero_test.compartments - _fillable(structure, roots)
        more = [name for name, flow in live if name not in caused and zero_test.stops(flow.rate, unfilled)]
        if not more:
            return caused
        caused.update(distances(edges, more))


def _breeds(structure: Structure, inflow: Flow, empty: set[str]) -> bool:
    """Whether an inflow is births: it needs its own target, or the later stages of that, and none of `empty`."""
    stops = structure.zero_test.stops
    stages = distances(transfer_edges(structure.model.flows), [inflow.products[0].name], avoid=empty)
    return stops(inflow.rate, stages) and not stops(inflow.rate, empty)


def _is_counter(structure: Structure, name: str) -> bool:
    """It only gains, even from 0. A stock that infection uses up, such as beds, keeps its initial value instead."""
    flows = structure.model.flows
    if any(flow.source and flow.source.name == name for flow in flows):
        return False
    if name in structure.model.variables and any(name in structure.zero_test.reads(flow.rate) for flow in flows):
        return False
    inflows = (flow for flow in flows if flow.target and flow.target.name == name)
    return any(not structure.zero_test.stops(flow.rate, [name]) for flow in inflows)


def _fillable(structure: Structure, roots: Collection[str]) -> set[str]:
    """All that can be filled without infection."""
    model, zero_test = structure.model, structure.zero_test
    flows = model.transfers
    found = set(roots)
    while True:
        empty = zero_test.compartments - found
        more = {
            flow.target.name
            for flow in flows
            if flow.target and flow.target.name in empty and flow.target.name not in structure.infected
            if (not flow.source or flow.source.name in found) and not zero_test.stops(flow.rate, empty)
        }
        if not more:
            return found
        found |= more


def relevant_compartments(structure: Structure, emptied: frozenset[str], flows: Iterable[Flow]) -> frozenset[str]:
    """The uninfected compartments on which infection depends by way of these flows, directly or not."""
    zero_test = structure.zero_test
    edges = [
        (end.name, name)
        for flow in flows
        for end, _ in flow.stoichiometry
        if end.name in structure.infected or not (end.name in emptied or zero_test.stops(flow.rate, emptied))
        for name in zero_test.reads(flow.rate)
    ]
    return frozenset(distances(edges, structure.infected)) - emptied


def _first_susceptibles(structure: Structure, caused: set[str]) -> tuple[str, ...]:
    """The sources of infection, less those such as the recovered who can be infected again."""
    flows, edges = structure.model.flows, transfer_edges(structure.model.flows)
    leads: dict[str, list[str]] = {}
    for source, target in transfer_edges([flows[k] for k in structure.entering]):
        if source not in structure.infected:  # else a larva or the like enters a host
            leads.setdefault(source, []).append(target)
    fills = {name: distances(edges, targets) for name, targets in leads.items()}
    healthy_paths = {name: distances(edges, [name], avoid=structure.infected) for name in leads}
    inflows = (
        flow for flow in flows if not flow.source and not structure.zero_test.stops(flow.rate, structure.infected)
    )
    born = {flow.products[0].name for flow in inflows}

    def follows(name: str, other: str) -> bool:
        if other == name or name not in caused or name not in fills[other]:
            return False
        if name not in fills[name]:
            return True
        if other in distances(edges, [*leads[name], *leads[other]], avoid=[name]):  # some recover to each
            wanes = other in healthy_paths[name] and name not in healthy_paths[other]
            return wanes or (other in born and name not in born)
        # The flows of SIS with a leaky vaccine are those of SIRS with reinfection. The rates tell them apart,
        # and failing those the initial values.
        mine, theirs = (_susceptibility(structure, each) for each in (name, other))
        return mine < theirs if other in fills[name] else not mine > theirs

    first = [name for name in leads if not any(follows(name, other) for other in leads)]
    return tuple(name for name in structure.model.compartments if name in (first or leads))


def _susceptibility(structure: Structure, name: str) -> tuple[float, float]:
    """The flow of infection out of a compartment when all are equally full, and its size, with the file's values."""
    model = structure.model
    values = bind(model, allow_missing=True)
    system = FlowSystem(model, values.with_params(dict.fromkeys(values.missing, 0.5)))
    chosen = [k for k in structure.entering if (source := model.flows[k].source) and source.name == name]
    with np.errstate(all="ignore"):
        rates = system.rates(model.time.start, np.ones(len(model.state_names)))
    return float(f"{rates[np.isin(system.flow, chosen)].sum():.12g}"), float(system.values.stored(name).data.sum())
