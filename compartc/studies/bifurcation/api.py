"""From a request to a bifurcation diagram, with its warnings."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from compartc.analysis.blas_threads import one_blas_thread
from compartc.analysis.continuation.diagram import Diagram, diagram_of
from compartc.analysis.continuation.family import EquilibriumFamily
from compartc.analysis.equilibria.api import frozen_note
from compartc.analysis.r0.numeric import r0_values
from compartc.analysis.sparse_batch import LARGEST_DENSE, group_sums
from compartc.analysis.structure.infection import Structure, structure_of
from compartc.errors import AnalysisError, ArgumentError
from compartc.language.api import parse_target
from compartc.language.checked import CheckedModel
from compartc.language.stages import stage_owners, with_chains
from compartc.lowering.values import bind
from compartc.studies.bifurcation.result import Bifurcation
from compartc.studies.notes.note import Note, merged, warn_of
from compartc.studies.params import read_params, refuse_faults, scenario_notes
from compartc.studies.sweeps.designs import range_of
from compartc.wording import listed


def bifurcation(model: CheckedModel, parameter: str, within: Any, params: Any, scenario: str | None) -> Bifurcation:
    low, high = range_of(model, parameter, within)
    given = read_params(model, params)
    if parse_target(model, parameter) in {parse_target(model, key) for key in given}:
        raise ArgumentError(f"{parameter} is both varied and set. Leave it out of params (--set).")
    ends = bind(model, given | {parameter: np.array([low, high])}, scenario)
    refuse_faults(model, (fault for fault in ends.faults() if fault.runs.all()))
    chains, owners = with_chains(replace(model, disease_free=None)), stage_owners(model)  # stages decide stability
    if len(owners) > LARGEST_DENSE:
        raise AnalysisError(
            f"{model.name} has {len(owners):,} states{' with its stages' * bool(model.stages)}, and equilibria are "
            f"followed for at most {LARGEST_DENSE}. A sweep of long runs finds the stable ones at any size."
        )
    structure, values = structure_of(chains), bind(model, given, scenario, allow_missing=True)
    with np.errstate(all="ignore"), one_blas_thread():
        family = EquilibriumFamily(structure, values.on(chains), parameter, low, high)
        diagram = diagram_of(family)
    if not diagram.branches:
        raise AnalysisError(
            f"No equilibrium of {model.name} was found for {parameter} from {low:g} to {high:g}. Its population may "
            "grow or shrink without end."
        )
    diagram.branches.sort(key=lambda branch: (max(each.x[family.infected].sum() for each in branch), branch[0].place))
    points = [each for branch in diagram.branches for each in branch]
    places, special = np.array([each.place for each in points]), [k for k, each in enumerate(points) if each.kind]
    places = np.where(np.abs(places - 0.5) > 0.5 - 1e-10, places.round(), places)  # an end that is reached as a limit
    notes = merged([*scenario_notes(ends), *_notes(structure, family, diagram, parameter)])
    warn_of(notes, model.name, 1, stacklevel=3)
    numbers = family.parameter(places)
    values = values.with_params({parameter: numbers})
    with np.errstate(all="ignore"):
        states = group_sums(
            owners, family.whole(np.array([each.x for each in points]).T, places), len(model.state_names)
        )
        r0 = r0_values(model, values.select(special)).tolist() if special else []
    return Bifurcation(
        parameter,
        [note.text for note in notes],
        _range=(low, high),
        _is_log=family.is_log,
        _values=values,
        _numbers=numbers,
        _states=states,
        _branch=np.repeat(np.arange(len(diagram.branches)), [len(branch) for branch in diagram.branches]),
        _stable=[each.stable for each in points],
        _special={
            k: (points[k].kind, each, 2 * np.pi / points[k].frequency) for k, each in zip(special, r0, strict=True)
        },
        _infected=tuple(name for name in structure.infected if name in model.compartments),
    )


def _notes(structure: Structure, family: EquilibriumFamily, diagram: Diagram, parameter: str) -> Iterator[Note]:
    yield from (Note("frozen", text, warns=True) for text in frozen_note(structure))
    if not diagram.is_complete:
        yield Note("work", "The search reached its limit of work, so branches may be missing. Narrow the range.", True)
    for how, text, warns in (
        ("stalled", "A branch could not be followed beyond {}, where a rate may have a jump or a corner.", True),
        ("unbounded", "An equilibrium grows without bound near {}.", False),
    ):
        if places := {
            f"{family.parameter(round(place, 5))[0]:.4g}": 0 for kind, place in diagram.loose_ends if kind == how
        }:
            yield Note(how, text.format(f"{parameter} = {listed(list(places), 4)}"), warns)
    points = [each for branch in diagram.branches for each in branch]
    if diagram.has_continuum:
        text = "An eigenvalue is 0, as in a continuum of equilibria, of which one is shown."
        yield Note("continuum", f"{text} There, stable means only that no eigenvalue has a positive real part.")
    if any(each.stable is None for each in points):
        yield Note("derivative", "Where a rate has no finite derivative, stability is not known.")
    if any(each.kind == "Hopf" for each in points):
        yield Note(
            "cycles",
            "Limit cycles begin at a Hopf point. They are not continued here: a simulation shows the stable ones.",
        )
