"""Arbitrary values for a model that lacks some, so that its algebra can be guided and checked by numbers."""

from collections.abc import Iterator

import numpy as np

from compartc.analysis.structure.infection import Structure, transfer_edges
from compartc.analysis.structure.populations import demography_of
from compartc.graphs import distances
from compartc.language.checked import Table
from compartc.lowering.values import Setting, Values

_TRIES = 24


def unknown_parameters(values: Values) -> list[str]:
    return [name for name in values.missing if np.isnan(values.stored(name).data).any()]


def needs_placeholders(structure: Structure, values: Values) -> bool:
    """A file of transitions alone has no initial values, as well as no parameters."""
    return bool(unknown_parameters(values)) or (not values.initial.any() and bool(_to_populate(structure)))


def placeholders(structure: Structure, values: Values) -> Iterator[Values]:
    """Different choices, the same on every call. All are below 1, since a parameter may be a probability."""
    model, random = structure.model, np.random.default_rng(0)

    def drawn(name: str, low: float, high: float) -> Setting:
        size = model.size(model.quantity(name).loops)
        numbers = np.exp(random.uniform(np.log(low), np.log(high), size if size <= 10_000 else 1))
        return Table(np.arange(size), numbers) if len(numbers) > 1 else float(numbers[0])

    for attempt in range(_TRIES):
        low, high = (0.1, 0.9) if attempt < 4 else (0.01, 0.9) if attempt % 2 else (0.01, 0.3)
        chosen = values.with_params({name: drawn(name, low, high) for name in unknown_parameters(values)})
        if not chosen.initial.any():
            chosen = chosen.with_params({name: drawn(name, 20, 90) for name in _to_populate(structure)})
        yield chosen


def _to_populate(structure: Structure) -> list[str]:
    """The susceptibles, less those such as the vaccinated who come from other susceptibles and are less exposed."""
    demography, flows = demography_of(structure), structure.model.flows
    edges = [edge for edge in transfer_edges(flows) if demography.emptied.isdisjoint(edge)]
    reach = {name: distances(edges, [name]) for name in demography.susceptible}
    simplest: dict[str, int] = {}
    for flow in (flows[k] for k in structure.entering):
        if flow.source:
            size = len(structure.zero_test.leaves(flow.rate))
            simplest[flow.source.name] = min(size, simplest.get(flow.source.name, size))
    first = [
        name
        for name in demography.susceptible
        if not any(name in reach[other] and simplest[other] < simplest[name] for other in demography.susceptible)
    ]
    filled = {
        name
        for population in demography.populations
        if set(first) & set(population.members)
        for name in population.members
    }
    return first + sorted(demography.relevant - filled, key=list(structure.model.compartments).index)
