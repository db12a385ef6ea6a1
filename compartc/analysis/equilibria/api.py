"""A model's equilibria, with their stability and, where in reach, their closed forms."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy

from compartc.analysis.blas_threads import one_blas_thread
from compartc.analysis.equilibria.closed_form import solve_equilibrium, substituted
from compartc.analysis.equilibria.disease_free import disease_free
from compartc.analysis.equilibria.multistart import Multistart
from compartc.analysis.local_rates import LocalRates
from compartc.analysis.placeholder_values import needs_placeholders, placeholders
from compartc.analysis.population_sizes import PopulationSizes
from compartc.analysis.r0.linearisation import Linearisation, r0_at
from compartc.analysis.r0.numeric import r0_values
from compartc.analysis.r0.run_notes import number_text
from compartc.analysis.r0.verified_structure import verified_run
from compartc.analysis.sparse_batch import LARGEST_DENSE, positions_of
from compartc.analysis.structure.erlang_rates import steady_stages
from compartc.analysis.structure.infection import Structure, structure_of, transfer_edges
from compartc.analysis.structure.populations import demography_of
from compartc.errors import AnalysisError, ArgumentError
from compartc.graphs import distances, linked_groups
from compartc.language.checked import CheckedModel
from compartc.language.stages import stage_owners, with_chains
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints
from compartc.symbolic.differentiate import Differentiator
from compartc.symbolic.polynomials import TooLarge

_MAX_PARTS = 4  # strains and the like, each of which may be present or absent
_MAX_FORMULAS = 6
_LONGEST_FORMULA = 120  # names; anything longer tells a reader less than the number


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """`eigenvalues` leave out the 0 that each conserved total adds, and come largest real part first.

    `stable` says that none has a positive real part, and is None where they are not known.
    `formulas` gives the state in closed form, or is None. A counter that keeps growing, such as the dead, is NaN.
    """

    state: dict[str, float]
    eigenvalues: np.ndarray
    stable: bool | None
    endemic: bool
    formulas: dict[str, sympy.Expr] | None
    notes: tuple[str, ...] = field(default=())

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. An eigenvalue is its real and its imaginary part."""
        from compartc.reports.r0_text import equilibrium_dict

        return equilibrium_dict(self)

    def __str__(self) -> str:
        from compartc.reports.r0_text import equilibrium_text

        return equilibrium_text(self)


@one_blas_thread()
def equilibria(model: CheckedModel, values: Values) -> list[Equilibrium]:
    """The disease-free ones first, then the endemic ones from the least infection to the most."""
    if len(model.state_names) > LARGEST_DENSE:
        raise AnalysisError(
            f"{model.name} has {len(model.state_names):,} states, and equilibria are sought for at most "
            f"{LARGEST_DENSE}. R0 gives the disease-free state at any size, and a long simulation a stable endemic "
            "one."
        )
    for fault in values.faults():
        raise ArgumentError(f"The equilibria cannot be found: {fault.message}.")
    of_r0 = None if needs_placeholders(structure_of(model), values) else verified_run(model, values)
    model = replace(model, disease_free=None) if model.disease_free else model  # a convention of R0 alone
    structure = structure_of(model)
    given = not needs_placeholders(structure, values)
    values = values if given else _supercritical(model, structure, values)
    with np.errstate(all="ignore"):
        search, start = search_for(structure, values)
        require_states(search)
        found = find_roots(structure, search, start)
        described = [
            _describe(model, structure, search, x, start, given=given, closed_form=k < _MAX_FORMULAS)
            for k, x in enumerate(found)
        ]
    if not described:
        raise AnalysisError(f"No equilibrium of {model.name} was found. Its population may grow or shrink without end.")
    return [_beside_r0(each, *of_r0) if of_r0 and not each.endemic else each for each in described]


def search_for(structure: Structure, values: Values) -> tuple[Multistart, Floats]:
    """Over the states that can come to rest. Also gives the initial state without its infection."""
    model, system = structure.model, FlowSystem(structure.model, values)
    dfe = disease_free(structure, system)
    states = positions_of(model, set(model.compartments) - _counters(structure))
    states = np.setdiff1d(states, _unreachable(system, values.initial[:, 0]))
    sizes = _sizes(structure, np.maximum(values.initial, np.where(dfe.converged, dfe.state, 0))[:, 0])
    return Multistart(system, states, values.initial[:, 0], sizes[states]), dfe.start[:, 0]


def require_states(search: Multistart) -> None:
    if not len(search.states):
        raise AnalysisError(
            f"Every compartment of {search.system.model.name} stays empty, or only counts what flows into it, so there "
            "is no equilibrium to find. Give initial values, and check the rates."
        )


def find_roots(structure: Structure, search: Multistart, start: Floats) -> list[Floats]:
    """From the least infection to the most."""
    infected = np.isin(search.states, structure.infected_states)
    return sorted(
        _distinct(_roots(structure, search, start[search.states])), key=lambda x: (x[infected].sum(), x.sum())
    )


def frozen_note(structure: Structure) -> list[str]:
    """For a model that is not autonomous."""
    model = structure.model
    if not (model.actions or structure.time_dependent_flows()):
        return []
    lines = "`at` and `when` lines" if model.events else "`at` lines"
    return [
        f"Rates are frozen at the start (t = {model.time.start:g})"
        + f", and {lines} take no part" * bool(model.actions)
        + "."
    ]


def _beside_r0(equilibrium: Equilibrium, structure: Structure, linear: Linearisation) -> Equilibrium:
    """With a note, if R0 is for another disease-free state."""
    own, state = linear.dfe.state, np.array(list(equilibrium.state.values()))[:, None]
    state = np.where(np.isnan(state), own, state)
    if np.allclose(state, own, rtol=1e-6, atol=1e-9 * own.max()) or math.isnan(linear.value):
        return equilibrium
    here = r0_at(structure, linear, state)
    which = "the stated one" if structure.model.disease_free else "that of the start"
    note = f"R0 = {number_text(linear.value)} is for another disease-free state, {which}."
    note += "" if math.isnan(here) else f" Here the reproduction number is {number_text(here)}."
    return replace(equilibrium, notes=(note, *equilibrium.notes))


def _supercritical(model: CheckedModel, structure: Structure, values: Values) -> Values:
    """Placeholder values under which there is an endemic state to write down."""
    choices = list(placeholders(structure, values))
    return next((each for each in choices if 1.2 < r0_values(model, each)[0] < math.inf), choices[0])


def _counters(structure: Structure) -> set[str]:
    """Compartments that nothing reads or drains, and that are fed from outside in the end."""
    flows = structure.model.flows
    used = {name for flow in flows for name in structure.zero_test.reads(flow.rate)}
    used.update(flow.source.name for flow in flows if flow.source)
    fed = distances(transfer_edges(flows), [flow.target.name for flow in flows if flow.target and not flow.source])
    return set(fed) - used


def _unreachable(system: FlowSystem, initial: Floats) -> list[int]:
    """The states, such as those of an empty stratum, that no one is in or can reach."""
    edges = zip(system.source.tolist(), system.target.tolist(), strict=True)
    reached = distances(edges, [-1, *np.flatnonzero(initial).tolist()])
    return [k for k in range(len(initial)) if k not in reached]


def _sizes(structure: Structure, state: Floats) -> Floats:
    """For each state, the size of its population."""
    sizes = np.zeros(len(state))
    for population in demography_of(structure).populations:
        members = positions_of(structure.model, population.members)
        levels = max(len(positions_of(structure.model, [name])) for name in population.members)
        sizes[members] = state[members].sum() / levels
    return np.where(sizes > 0, sizes, sizes.max() or 1)


def _roots(structure: Structure, search: Multistart, start: Floats) -> Iterator[Floats]:
    model, states = structure.model, search.states
    infected = np.isin(states, structure.infected_states)
    emptied = np.isin(states, positions_of(model, demography_of(structure).emptied))
    healthy = search.relaxed(np.where(infected, 0, start), emptied)
    if healthy is not None and (healthy.any() or not start.any()):
        yield healthy
    parts = _optional_parts(structure, states)
    choices = itertools.product((False, True) if len(parts) <= _MAX_PARTS else (False,), repeat=len(parts))
    for choice in choices:
        present = search.support([k for part in itertools.compress(parts, choice) for k in part])
        if present is not None and ((present & infected).any() or not structure.infected):
            yield from _isolated(search, present)
    last = search.relaxed(search.reference[states], np.zeros(len(states), bool))  # such as everyone infected, in SI
    if last is not None and (healthy is None or (last[infected] > 1e-9 * search.sizes[infected]).any()):
        yield last


def _isolated(search: Multistart, present: np.ndarray) -> Iterator[Floats]:
    """Of a continuum of equilibria, only the first found."""
    for x in _distinct(search.interior(present)):
        yield x
        if (search.eigenvalues(x) == 0).any():
            return


def _optional_parts(structure: Structure, states: Ints) -> list[Ints]:
    """What may be absent from an endemic state: each strain, and each self-amplifying response, such as immunity."""
    model, zero_test, infected = structure.model, structure.zero_test, structure.infected
    links = [
        (name, flow.target.name)
        for flow in model.flows
        if flow.target and flow.target.name in infected
        for name in infected
        if not zero_test.stops(flow.rate, set(infected) - {name})
    ]
    reach = {name: distances(links, [name]) for name in infected}
    parts = linked_groups(infected, [(a, b) for a, b in links if a in reach[b]])
    parts = [part for part in parts if any(a in part and b in part for a, b in links)]
    responses = demography_of(structure).emptied - set(infected)
    for name in model.compartments:
        inflows = [flow for flow in model.flows if flow.target and flow.target.name == name]
        if name in responses and all(zero_test.stops(flow.rate, [name]) for flow in inflows):
            parts.append((name,))
    feeders = [{*part, *(name for name in infected if part[0] in reach[name])} for part in parts]  # absent with it
    return [np.flatnonzero(np.isin(states, positions_of(model, names))) for names in feeders]


def _distinct(roots: Iterator[Floats]) -> Iterator[Floats]:
    seen: list[Floats] = []
    for x in roots:
        if not any(np.allclose(x, other, rtol=1e-5, atol=1e-13 * x.max()) for other in seen):
            seen.append(x)
            yield x


def _describe(
    written: CheckedModel,
    structure: Structure,
    search: Multistart,
    x: Floats,
    start: Floats,
    *,
    given: bool,
    closed_form: bool,
) -> Equilibrium:
    model, system = structure.model, search.system
    state = start.copy()
    state[search.states] = x
    formulas = _formulas(structure, search, state, start) if closed_form else None
    endemic = bool(state[structure.infected_states].any())
    dynamics, point = _on_chains(written, search, state) if written.stages and given else (search, x)
    growing = system.target[(system.rates(model.time.start, state)[:, 0] != 0) & (system.target >= 0)]
    state[np.setdiff1d(growing, search.states)] = np.nan
    eigenvalues = dynamics.eigenvalues(point) if given else np.zeros(0, complex)
    known = given and len(eigenvalues) == len(point) - len(dynamics.conserved)
    notes = []
    if (eigenvalues == 0).any():
        notes.append(
            "An eigenvalue is 0, as in a continuum of equilibria, so this one need not be asymptotically stable."
        )
    notes += frozen_note(structure)
    if not given:
        notes.append(
            "Without values for the parameters and the initial state, the numbers and the stability are unknown."
        )
    numbers = dict(zip(model.state_names, map(float, state if given else np.where(state == 0, 0, np.nan)), strict=True))
    stable = bool((eigenvalues.real <= 0).all()) if known else None
    return Equilibrium(numbers, eigenvalues, stable, endemic, formulas, tuple(notes))


def _on_chains(model: CheckedModel, search: Multistart, state: Floats) -> tuple[Multistart, Floats]:
    """Stability depends on the distribution of a sojourn time: waning in stages can make an epidemic cycle."""
    chains, owners = with_chains(model), stage_owners(model)
    if len(owners) > 4 * LARGEST_DENSE:
        raise AnalysisError(f"With its stages {model.name} has {len(owners):,} states, too many for their eigenvalues.")
    system = FlowSystem(structure_of(chains).model, search.system.values.on(chains))
    states, state = np.flatnonzero(np.isin(owners, search.states)), steady_stages(search.system, state)
    sizes = search.sizes[np.searchsorted(search.states, owners[states])]
    return Multistart(system, states, state, sizes), state[states]


def _formulas(structure: Structure, search: Multistart, state: Floats, start: Floats) -> dict[str, sympy.Expr] | None:
    try:
        local = LocalRates(structure.model, search.system.values, state)
        sizes = PopulationSizes(local, structure, start)
        everything = [local.states[k] for k in search.states]
        unknowns = [symbol for symbol in everything if local.point[symbol]]
        zeros = {symbol: sympy.S.Zero for symbol in everything if symbol not in unknowns}
        groups = {tuple(each for each in whole if each in unknowns): whole for whole in sizes.populations}
        groups.pop((), None)
        equations = local.right_hand_sides(unknowns, Differentiator(at=zeros).value)
        equations = {symbol: local.without_powers_of_zero(each) for symbol, each in equations.items()}
        solution = solve_equilibrium(local, equations, list(groups), lambda kept: sizes.total(groups[kept]))
        found = zeros | {each: substituted(solution.full[each], solution.definitions) for each in unknowns}
    except (TooLarge, RecursionError):
        return None
    formulas = {symbol.name: local.with_decimals(found[symbol]) for symbol in everything}
    readable = max(map(local.simplify.length, formulas.values())) <= _LONGEST_FORMULA
    return formulas if readable and not local.ignores_stages else None
