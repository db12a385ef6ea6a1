"""The structure whose R0 passes `verification.py`: the one inferred, or else one with more infected compartments."""

import math
from weakref import WeakKeyDictionary

from compartc.analysis.placeholder_values import needs_placeholders, placeholders
from compartc.analysis.r0.diagnosis import no_r0
from compartc.analysis.r0.linearisation import Linearisation, import_flows, linearise
from compartc.analysis.r0.verification import failed_check
from compartc.analysis.structure.infection import Structure, checked_structure
from compartc.errors import AnalysisError
from compartc.language.checked import CheckedModel
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values, bind

_MAX_RETRIES = 4
_SLIGHT = 1e-3

_VERIFIED: WeakKeyDictionary[CheckedModel, Structure | None] = WeakKeyDictionary()


def verified(structure: Structure, linear: Linearisation) -> tuple[Structure, Linearisation]:
    """Raises `AnalysisError` if none passes. A run with no number is returned as it is, unless a rate jumps."""
    values = linear.system.values
    may_jump = structure.has_kinks and not linear.undefined[0]
    if (math.isnan(linear.value) and not may_jump) or (first := failed_check(structure, linear)) is None:
        return structure, linear
    suspects = first.suspects if values.model.infected is None else ()
    for _ in range(_MAX_RETRIES if suspects else 0):
        other = checked_structure(values.model, suspects)
        trial = linearise(other, FlowSystem(other.model, values))
        if not math.isfinite(trial.value):
            break
        if (failure := failed_check(other, trial)) is None:
            return other, trial
        if not failure.suspects:
            break
        suspects += failure.suspects
    raise no_r0(structure, f"{values.model.name} has no R0: {first.reason} The model can still be simulated.")


def verified_run(model: CheckedModel, values: Values) -> tuple[Structure, Linearisation] | None:
    """Verified at the values of one run. None if the model has no R0."""
    try:
        structure = checked_structure(model)
        return verified(structure, linearise(structure, FlowSystem(structure.model, values)))
    except AnalysisError:
        return None


def structure_if_r0(model: CheckedModel) -> Structure | None:
    """Checked once, at the file's own values, for all the runs of a sweep or a fit."""
    if model not in _VERIFIED:
        try:
            structure, values = checked_structure(model), bind(model, allow_missing=True)
        except AnalysisError:
            return None
        trial = next(placeholders(structure, values)) if needs_placeholders(structure, values) else values
        found = verified_run(model, trial)
        if found and import_flows(found[0]):  # a relapse that the file switches off may be on in other runs
            off = [name for name in model.parameters if not trial.stored(name).data.any()]
            other = verified_run(model, trial.with_params(dict.fromkeys(off, _SLIGHT)))
            found = other if other and math.isfinite(other[1].value) else found
        _VERIFIED[model] = found[0] if found else None
    return _VERIFIED[model]
