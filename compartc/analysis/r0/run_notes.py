"""The notes that go wherever R0 or HIT is shown as a bare number. They import no sympy, and no SciPy in a small model.

Each is given only if it matters at the run's own values. `report_notes.py` has those of the derivation.
"""

import math
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from compartc.analysis.periodic.period import repeats
from compartc.analysis.periodic.threshold import is_periodic_and_small, periodic_r0
from compartc.analysis.r0.linearisation import Linearisation, linearise, r0_at
from compartc.analysis.r0.rt import rt_values
from compartc.analysis.r0.strains import (
    are_different_diseases,
    herd_immunity_threshold,
    host_types,
    is_above_1,
    strain_name,
    strain_number,
    strains_of,
)
from compartc.analysis.r0.verified_structure import structure_if_r0
from compartc.analysis.sparse_batch import LARGEST_DENSE, positions_of
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.wording import enumerated, listed

Topical = tuple[str, str]  # a topic, and the note on it

_MAX_STRAINS = 8  # that are listed
_LARGE_CHANGE = 1.5
_TIMES = 201  # at which rates that depend on time are tried


def brief_notes(values: Values, end: float, estimated: bool = False, periodic_shown: bool = False) -> list[Topical]:
    """For one run, which lasts until `end`. Where R0 is `estimated`, even a slight change over time gets a note."""
    structure = structure_if_r0(values.model)
    if structure is None:
        return []
    notes = [("periodic", _periodic(structure, values))] if repeats(structure) and not periodic_shown else []
    if changed := structure.model.assigned_parameters:
        names = enumerated([f"`{name}`" for name in changed], 4)
        notes.append(
            ("assigned", f"R0 uses the declared value of {names}, before any assignment. Rt follows the assignments.")
        )
    notes += [("infected", note) for note in infected_set_notes(structure, values)]
    births = bool(demography_of(structure).moving)
    targets = [flow.target.name for k in structure.new if (flow := structure.model.flows[k]).target]
    small = len(structure.infected_states) <= LARGEST_DENSE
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


def infected_set_notes(structure: Structure, values: Values) -> list[str]:
    """Where healthy hosts have the flows of an infection: they compete, or they spread by contact, as plants do."""
    if structure.competing:
        return [
            f"R0 takes the inflows of {listed(structure.competing, 4)} for infections that compete for susceptibles. "
            "If they are births, as with Wolbachia, name the infected compartments in an `infected` line."
        ]
    if structure.stated or not (inner := structure.nested):
        return []
    outer = [name for name in structure.infected if name not in inner]
    parasites, hosts = (values.initial[positions_of(structure.model, each)].sum() for each in (inner, outer))
    if not 0 < parasites < hosts:  # a hyperparasite is the likelier, unless it starts rare among many hosts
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
        yield "growth", "Births and deaths differ, so R0 is the threshold for prevalence, not for the number of cases."
    elif differs(start := r0_at(structure, linear, dfe.start), linear.value):
        note = "R0 is for the disease-free equilibrium. With the population as it is at the start, it is"
        yield "equilibrium", f"{note} {number_text(start)}."


def _strains(structure: Structure, linear: Linearisation) -> Iterator[Topical]:
    """Separate groups with one disease, all of them seeded, need no note."""
    if len(strains := strains_of(linear.ngm)) < 2:
        return
    cases = linear.system.values.initial[structure.infected_states, 0]
    ranked = sorted(((strain_number(linear.ngm, rows), rows) for rows in strains), key=lambda pair: -pair[0])
    present = [number for number, rows in ranked if cases[rows].any()]
    absent = bool(present) and differs(present[0], ranked[0][0])
    if absent or are_different_diseases(structure, strains):
        parts = [f"{strain_name(structure, rows)}: {number_text(number)}" for number, rows in ranked]
        note = f"R0 and Rt are those of the strain or group with the largest number ({listed(parts, _MAX_STRAINS)})"
        yield "strains", note + (", though it has no cases at the start." if absent else ".")


def _hosts(structure: Structure, linear: Linearisation) -> Iterator[Topical]:
    hosts = host_types(structure, linear)
    if hosts.alternating:
        square = linear.value**2
        note = f"R0 and HIT count each step between hosts and vectors. From host to host R0 is {number_text(square)}"
        alone = f", and immunity in the hosts alone must reach {threshold_text(square, 3)}"
        yield "hosts", f"{note}{alone * is_above_1(linear.value)}."
    elif hosts.are_populations and hosts.numbers and is_above_1(linear.value):
        parts = [
            f"{name}: {threshold_text(number, 3)}" if number < math.inf else f"{name}: out of reach"
            for name, number in hosts.numbers.items()
        ]
        yield "hosts", f"HIT is for immunity in every population. In one alone, it is higher ({'; '.join(parts)})."


def differs(a: float, b: float, share: float = 0.01) -> bool:
    return not math.isnan(a) and not math.isnan(b) and not math.isclose(a, b, rel_tol=share)


def number_text(value: float, digits: int = 4) -> str:
    return "infinite" if value == math.inf else f"{value:.{digits}g}"


def threshold_text(r0: float, digits: int = 4) -> str:
    """The herd immunity threshold of a reproduction number."""
    return f"{herd_immunity_threshold(r0) * is_above_1(r0):.{digits}g}"
