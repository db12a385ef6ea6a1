"""The notes that go wherever R0 or HIT is shown as a bare number. They import no sympy, and no SciPy in a small model.

Each is given only if it matters at the run's own values. `notes.py` has the longer ones of the derivation.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np

from compartc.analysis.periodic.period import repeats
from compartc.analysis.periodic.threshold import is_periodic_and_small, periodic_r0
from compartc.analysis.r0.linearisation import Linearisation, NextGeneration, linearise, linearise_at
from compartc.analysis.r0.rt import rt_values
from compartc.analysis.r0.verified_structure import structure_if_r0
from compartc.analysis.sparse_batch import LARGEST_DENSE, matrix_sum, positions_of
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of
from compartc.graphs import strong_components
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.numerics import Ints
from compartc.wording import listed

Topical = tuple[str, str]  # a topic, and the note on it

_MAX_STRAINS = 8  # that are listed
_MAX_HOSTS = 5
_LARGE_CHANGE = 1.5
_TIMES = 201  # at which rates that depend on time are tried


def brief_notes(values: Values, end: float, estimated: bool = False, periodic_shown: bool = False) -> list[Topical]:
    """For one run, which lasts until `end`. Where R0 is `estimated`, even a slight change over time is told."""
    structure = structure_if_r0(values.model)
    if structure is None:
        return []
    notes = [("periodic", _periodic(structure, values))] if repeats(structure) and not periodic_shown else []
    if changed := structure.model.assigned_parameters:
        notes.append(
            ("assigned", f"R0 takes {listed(changed, 4)} as declared, before any assignment. Rt follows them.")
        )
    notes += [("nested", note) for note in nested_note(structure, values)]
    births = any(population.moving for population in demography_of(structure).populations)
    targets = [flow.target.name for k in structure.new if (flow := structure.model.flows[k]).target]
    small = len(positions_of(structure.model, structure.infected)) <= LARGEST_DENSE
    several = small and len(positions_of(structure.model, targets)) > 1
    if not (births or several or structure.time_dependent_flows()):
        return notes
    with np.errstate(all="ignore"):
        linear = linearise(structure, _system_of(structure, values))
        found = [*_strains(structure, linear), *_hosts(structure, linear)] if several else []
        if (found or births or structure.time_dependent_flows()) and math.isfinite(linear.value):
            notes += [*_frozen(structure, linear, end, estimated), *_unsettled(structure, linear), *found]
    return notes


_SYSTEMS: WeakKeyDictionary[Structure, FlowSystem] = WeakKeyDictionary()


def _system_of(structure: Structure, values: Values) -> FlowSystem:
    """The last one lends its derivatives and their pattern, which cost more to make than to evaluate."""
    last = _SYSTEMS.get(structure)
    system = _SYSTEMS[structure] = last.rebind(values) if last else FlowSystem(structure.model, values)
    return system


def nested_note(structure: Structure, values: Values) -> list[str]:
    """Plants that take up empty sites have the arrows of an infection. That is told if their parasite starts rare."""
    if structure.stated or not (inner := structure.nested):
        return []
    outer = [name for name in structure.infected if name not in inner]
    parasites, hosts = (values.initial[positions_of(structure.model, each)].sum() for each in (inner, outer))
    if not 0 < parasites < hosts:
        return []
    return [
        f"R0 is for the spread of {listed(outer, 4)}. If those are healthy hosts, and the disease is what spreads "
        f"among them, write `infected {', '.join(inner)}`."
    ]


def _periodic(structure: Structure, values: Values) -> str:
    note = "R0 leaves out the " + ("seasons" if structure.time_dependent_flows() else "repeated `at` lines")
    periodic = periodic_r0(structure, values) if is_periodic_and_small(values.model) else None
    if periodic and periodic.obstacle:
        return f"{note}, and there is no periodic R0, since {periodic.obstacle}."
    number = f": it is {number_text(periodic.value)}" if periodic else ""
    return f"{note}. The measure R0_periodic decides whether the disease dies out{number}."


def _frozen(structure: Structure, linear: Linearisation, end: float, estimated: bool) -> Iterator[Topical]:
    if not structure.time_dependent_flows():
        return
    values, start = linear.system.values, structure.model.time.start
    note = f"R0 is frozen at the start (t = {start:g}), though rates depend on time"
    if linear.ngm.states > LARGEST_DENSE:
        yield "time", f"{note}. Rt follows them."
        return
    later = rt_values(values.model, values, np.linspace(start, end, _TIMES), np.tile(linear.dfe.state, _TIMES))
    low, high = np.fmin.reduce(later), np.fmax.reduce(later)
    if differs(low, high) and (estimated or low < 1 < high or high > _LARGE_CHANGE * max(low, 1)):
        yield "time", f"{note}: over the run they give {number_text(low)} to {number_text(high)}."


def _unsettled(structure: Structure, linear: Linearisation) -> Iterator[Topical]:
    dfe = linear.dfe
    if dfe.growth[0]:
        yield "growth", "Births and deaths differ, so R0 is the threshold for the infected share, not for the number."
    elif dfe.free.any() and not np.array_equal(dfe.start, dfe.state):
        start = linearise_at(structure, linear.system, replace(dfe, state=dfe.start)).value
        if differs(start, linear.value):
            note = "R0 is for the disease-free equilibrium. With the population as it is at the start, it is"
            yield "equilibrium", f"{note} {number_text(start)}."


def _strains(structure: Structure, linear: Linearisation) -> Iterator[Topical]:
    """Separate groups with one disease, all of them seeded, need no note."""
    ngm, model = linear.ngm, structure.model
    if len(strains := strains_of(ngm)) < 2:
        return
    infected = positions_of(model, structure.infected)
    names, cases = np.array(model.state_names)[infected], linear.system.values.initial[infected, 0]
    numbers = [number_within(ngm, members) for members in strains]
    ranked = sorted(zip(numbers, strains, strict=True), key=lambda pair: -pair[0])
    present = [number for number, members in ranked if cases[members].any()]
    absent = bool(present) and differs(present[0], ranked[0][0])
    if absent or len({frozenset(_compartments(structure)[members]) for members in strains}) > 1:
        parts = [f"{listed(list(names[members]), 4)}: {number_text(number)}" for number, members in ranked]
        note = f"R0 and Rt are those of the strain or group with the largest number ({listed(parts, _MAX_STRAINS)})"
        yield "strains", note + (", though it has no cases at the start." if absent else ".")


def _hosts(structure: Structure, linear: Linearisation) -> Iterator[Topical]:
    hosts = host_types(structure, linear)
    if hosts.alternating:
        square = linear.value**2
        note = f"R0 and HIT count each step between hosts and vectors. From host to host R0 is {number_text(square)}"
        yield "hosts", f"{note}, and immunity in the hosts alone must reach {herd_immunity_threshold(square):.3g}."
    elif hosts.are_populations and hosts.numbers:
        parts = [
            f"{name}: {herd_immunity_threshold(number):.3g}" if number < math.inf else f"{name}: none is enough"
            for name, number in hosts.numbers.items()
        ]
        yield "hosts", f"HIT is for immunity in all populations. In one alone it must reach more ({'; '.join(parts)})."


@dataclass(frozen=True)
class HostTypes:
    numbers: dict[str, float]  # the type reproduction numbers, by the names of the infected states
    are_populations: bool  # and not the two levels of one
    alternating: str | None  # a type that infects itself only by way of the others, so that R0 is a square root


def host_types(structure: Structure, linear: Linearisation) -> HostTypes:
    """Of a single strain, in a few populations or in the two levels of one. Otherwise there are no numbers."""
    model, ngm, compartments = structure.model, linear.ngm, _compartments(structure)
    if len(strains := strains_of(ngm)) != 1:
        return HostTypes({}, False, None)
    receiving = np.intersect1d(ngm.F.rows[ngm.F.values[:, 0] != 0], strains[0])
    hosts = {}
    for population in demography_of(structure).populations:
        members = np.flatnonzero(np.isin(compartments, population.members))
        if np.isin(members, receiving).any():
            hosts[", ".join(dict.fromkeys(compartments[members]))] = members
    are_populations = len(hosts) > 1 or len(receiving) != 2
    if not are_populations:
        names = np.array(model.state_names)[positions_of(model, structure.infected)]
        hosts = {names[k]: np.array([k]) for k in receiving}
    if not 2 <= len(hosts) <= _MAX_HOSTS or not 0 < linear.value < math.inf:
        return HostTypes({}, False, None)
    numbers = {name: _type_number(ngm, members) for name, members in hosts.items()}
    roots = (name for name, number in numbers.items() if math.isclose(number, linear.value**2, rel_tol=1e-8))
    return HostTypes(numbers, are_populations, next(roots, None))


def strains_of(ngm: NextGeneration) -> list[Ints]:
    """The infected states of each irreducible block that holds a new infection, in the first run."""
    if ngm.states > LARGEST_DENSE:
        from compartc.analysis.spectral_radius_sparse import strain_labels

        labels = strain_labels(ngm.F.sparse(ngm.size), ngm.V.sparse(ngm.size))[: ngm.states]
        order = np.argsort(labels, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        blocks = [group for group in groups if labels[group[0]] >= 0]
    else:
        infects, moves = (each.dense(ngm.size)[0] != 0 for each in (ngm.F, ngm.V))
        blocks = [block for block in strong_components(infects | moves) if infects[np.ix_(block, block)].any()]
    return sorted(blocks, key=lambda block: block[0])


def number_within(ngm: NextGeneration, members: Ints) -> float:
    """The reproduction number of some infected states by themselves."""
    kept = np.concatenate([members, np.arange(ngm.states, ngm.size)])
    F, V = (each.within(kept, ngm.size) for each in (ngm.F, ngm.V))
    if ngm.states > LARGEST_DENSE:
        from compartc.analysis.spectral_radius_sparse import dominant

        return dominant(F.sparse(len(kept)), V.sparse(len(kept)), len(members)).value
    return float(NextGeneration(F, V, len(members), len(kept)).radii()[0])


def _type_number(ngm: NextGeneration, hosts: Ints) -> float:
    """Cases among some hosts per case among them (Roberts and Heesterbeek, 2003)."""
    counted = np.isin(ngm.F.rows, hosts)
    V = matrix_sum(ngm.V, ngm.F.where(~counted).negated())
    return float(NextGeneration(ngm.F.where(counted), V, ngm.states, ngm.size).radii()[0])


def _compartments(structure: Structure) -> np.ndarray:
    """Of each infected state."""
    return np.repeat(structure.infected, [len(positions_of(structure.model, [name])) for name in structure.infected])


def differs(a: float, b: float, share: float = 0.01) -> bool:
    return not math.isnan(a) and not math.isnan(b) and not math.isclose(a, b, rel_tol=share)


def number_text(value: float, digits: int = 4) -> str:
    return "infinite" if value == math.inf else f"{value:.{digits}g}"


def herd_immunity_threshold(number: float) -> float:
    return number if math.isnan(number) else 1 - 1 / number if number > 1 else 0.0
