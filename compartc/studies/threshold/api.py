"""Finding a threshold, and saying what else happens in its range."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.calendars import as_datetime
from compartc.errors import AnalysisError, ArgumentError
from compartc.language.api import parse_measure, parse_target
from compartc.language.checked import CheckedModel, Measure
from compartc.language.instants import instants, warn_unless_time_measure
from compartc.lowering.values import Values, bind
from compartc.numerics import HUGE, Floats
from compartc.studies.params import read_params
from compartc.studies.settings import Settings
from compartc.studies.sweeps.api import run_sweep
from compartc.studies.sweeps.designs import range_of
from compartc.studies.sweeps.result import Sweep
from compartc.studies.threshold.crossings import Scan, scan
from compartc.studies.threshold.result import Question, Threshold
from compartc.wording import listed, quoted, warn

if TYPE_CHECKING:
    import sympy

_LONGEST_FORMULA = 400  # names and numbers


def threshold(
    model: CheckedModel,
    measure: str,
    value: Any,
    parameter: str,
    within: Any,
    settings: Settings,
    params: Mapping[str, Any] | None,
    scenario: str | None,
) -> Threshold:
    parsed, (low, high) = parse_measure(model, measure), range_of(model, parameter, within)
    given = read_params(model, params)
    dated = instants(model, [parameter], [parsed])
    asked = Question(model.name, measure, _target(model, parsed, value), parameter, model.time.calendar, dated)

    def sweep(x: Any) -> Sweep:
        design = {parameter: x}
        return run_sweep(model, design, settings, params=given, scenario=scenario, measures=[measure], quiet=True)

    def numbers_at(x: Floats) -> Floats:
        return np.asarray(sweep(x)[measure])

    found = scan(numbers_at, asked.equals, low, high, accuracy=max(1e-6, min(100 * settings.rtol, 1e-2)))
    warnings = list(_jumps(asked, found))
    if found.undefined:
        warnings.append(_undefined(asked, found, sweep([sum(found.undefined[0]) / 2])))
    if not found.crossings:
        raise AnalysisError(" ".join([_no_crossing(asked, found), *warnings]))
    least, notes = found.crossings[0][0], list[str]()
    warnings = [*_other_crossings(asked, found), *warnings]
    for note in sweep([least])._notes:
        (warnings if note.warns else notes).append(note.text)
    warn(*(f"{model.name}: {text}" for text in warnings), stacklevel=3)
    result = Threshold(least)
    result.crossings, result.notes = [first for first, _ in found.crossings], warnings + notes
    values = bind(model, given, scenario, allow_missing=True)
    result.formula = _formula(values, parsed, asked, least)
    result._question, result._curve = asked, (found.x, found.y)
    return result


def _target(model: CheckedModel, measure: Measure, value: Any) -> float:
    number = model.time.calendar.time(value, "the measure")
    if as_datetime(value, "the measure"):
        warn_unless_time_measure(model, measure)
    is_real = isinstance(number, numbers.Real) and not isinstance(number, bool)
    if not (is_real and -HUGE < number < HUGE):
        raise ArgumentError(f"the value that the measure is to have must be a finite number, and is {quoted(value)}")
    return float(number)


def _no_crossing(asked: Question, found: Scan) -> str:
    span = f"{asked.parameter} from {asked.place(found.x[0], found.x[-1])}"
    text = f"There is no threshold: {asked.measure} is never {asked.target} for {span}."
    if np.isnan(found.y).all() or found.jumps:
        return text
    least, most = (asked.shown(asked.measure, each) for each in (np.nanmin(found.y), np.nanmax(found.y)))
    if least == most:
        return f"{text} It is {least} throughout."
    nearest = asked.place(found.x[np.nanargmin(np.abs(found.y - asked.equals))])
    return f"{text} It lies between {least} and {most}, and comes nearest at {asked.parameter} = {nearest}."


def _other_crossings(asked: Question, found: Scan) -> Iterator[str]:
    (first, last), *others = found.crossings
    if last > first:
        yield f"{asked.measure} stays at {asked.target} for {asked.parameter} from {asked.place(first, last)}."
    if others:
        places = listed([asked.place(*each) for each in others])
        yield f"{asked.measure} is also {asked.target} at {asked.parameter} = {places}; the smallest is given."


def _jumps(asked: Question, found: Scan) -> Iterator[str]:
    if found.jumps:
        places = [
            f"{asked.place(x)} (from {asked.shown(asked.measure, before)} to {asked.shown(asked.measure, after)})"
            for x, before, after in found.jumps
        ]
        yield f"{asked.measure} jumps over {asked.target} at {asked.parameter} = {listed(places, 4)}."
    if found.unresolved:
        yield (
            f"{asked.measure} passes {asked.target} at least {len(found.unresolved):,} more times from "
            f"{asked.parameter} = {asked.place(found.unresolved[0])} on, too many to refine. Narrow the range."
        )


def _undefined(asked: Question, found: Scan, example: Sweep) -> str:
    places = listed([asked.place(*each) for each in found.undefined], 4)
    text = f"{asked.measure} has no value for {asked.parameter} = {places}, so no crossing is seen there."
    if not example.ok[0]:
        return f"{text} A run there has the status: {example.status[0]}."
    return " ".join([text, *[note.text for note in example._notes if note.measure][:1]])


def _formula(values: Values, measure: Measure, asked: Question, answer: float) -> sympy.Expr | None:
    """R0's formula solved for the parameter, if that gives the number that was found."""
    if measure.kind not in ("R0", "HIT") or (measure.kind == "HIT" and not 0 < asked.equals < 1):
        return None
    import sympy

    from compartc.analysis.r0.derive import derive_r0
    from compartc.symbolic.evaluate import evaluate, length
    from compartc.symbolic.inversion import solutions

    model, target = values.model, sympy.Rational(Fraction(repr(asked.equals)))
    try:
        r0 = derive_r0(model, values.with_params({asked.parameter: answer}))
    except AnalysisError:
        return None
    symbol = next((each for each in r0.values if each.name == asked.parameter.replace(" ", "")), None)
    if symbol is None or r0.formula is None:
        return None
    moved, own = values.with_params({asked.parameter: np.full(2, answer)}), parse_target(model, asked.parameter)[0]
    following = {name for name in model.parameters if name != own and moved.stored(name).data.shape[1] > 1}
    for candidate in solutions(r0.formula, symbol, target if measure.kind == "R0" else 1 / (1 - target)):
        names = {each.name.partition("[")[0] for each in candidate.free_symbols}
        readable = length(candidate) <= _LONGEST_FORMULA and following.isdisjoint(names)
        if readable and math.isclose(evaluate(candidate, r0.values), answer, rel_tol=1e-6, abs_tol=1e-12):
            return candidate
    return None
