"""The notes that need no trajectory: on the values, on the span of time, and on the measures as they came out."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from compartc.analysis.r0.verified_structure import structure_if_r0
from compartc.analysis.structure.infection import infected_compartments
from compartc.analysis.structure.populations import demography_of
from compartc.language.checked import CheckedModel, Measure
from compartc.language.diagnostics import Code
from compartc.language.origin import origin_notes
from compartc.language.zero_test import ZeroTest
from compartc.lowering.values import Values
from compartc.numerics import Bools
from compartc.studies.notes.check import Solved
from compartc.studies.notes.note import Note, note_on
from compartc.studies.params import scenario_notes
from compartc.studies.solving.batch import FROM_R0
from compartc.wording import counted, listed


def request_notes(solved: Solved) -> Iterator[Note]:
    model = solved.values.model
    yield from scenario_notes(solved.values)
    for each in model.warnings:
        if each.code == Code.COUNTER_IN_N:  # it was a warning when the file was read
            yield Note(each.message, f"{each.message}.")
    yield from _empty_start(solved.values, solved.batch.ok)
    yield from _idle_pulses(solved)
    yield from dict.fromkeys(note for measure in solved.measures for note in _on_measure(solved, measure))
    yield from (Note(text, text) for text in (*origin_notes(model), *_beyond_tables(solved)))


def _beyond_tables(solved: Solved) -> Iterator[str]:
    model, settings = solved.values.model, solved.settings
    for curve in model.curves:
        first, last = (curve.times[knot] for knot in curve.covered)
        if settings.start < first or (settings.end > last and curve.kind == "linear"):
            span = " to ".join(map(model.time.calendar.labelled, (first, last)))
            if curve.covered == (0, -1):
                yield f"The table of {curve.name} covers t = {span}; beyond that its end values are held."
            else:
                covers = f"covers every level only for t = {span}" if first <= last else "has no time with every level"
                yield f"The table of {curve.name} {covers}; beyond a level's own times its end values are held."


def _on_measure(solved: Solved, measure: Measure) -> Iterator[Note]:
    key, start, end = measure.key, solved.settings.start, solved.settings.end
    numbers, ok = solved.batch.measures[key], solved.batch.ok
    if measure.time is not None:
        time = solved.values.constant(measure.time)
        text = f"{key} is NaN: the {'run goes' if len(ok) == 1 else 'runs go'} from {start:g} to {end:g}."
        outside = ok & np.isnan(numbers) & ((time < start) | (time > end))
        yield from note_on(outside, f"late {key}", text, warns=True, measure=key)
    elif measure.kind in FROM_R0:
        text = "R0 is not defined for this model; `r0` says why."
        yield from note_on(ok & np.isnan(numbers), "no R0", text, measure="R0")
    elif measure.kind == "R0_periodic":
        text = "R0_periodic needs periodic rates, and a periodic disease-free solution; `r0` says more."
        yield from note_on(ok & np.isnan(numbers), "no periodic R0", text, measure=key)


def _idle_pulses(solved: Solved) -> Iterator[Note]:
    """An `at` line beyond a shortened run (`until`) gets a note, and one beyond the file's own end a warning."""
    settings, model, ok = solved.settings, solved.values.model, solved.batch.ok
    if not model.pulses:
        return
    times = np.vstack(np.broadcast_arrays(*(solved.values.constant(pulse.time) for pulse in model.pulses)))
    label = model.time.calendar.labelled

    def note(idle: Bools, when: str, warns: bool) -> Iterator[Note]:
        def text(run: int) -> str:
            first, *others = np.flatnonzero(idle[:, run % times.shape[1]])
            line = f"The `at` on line {span.line}" if (span := model.pulses[first].span) else "An `at` line"
            more = f" The same holds for {counted(len(others), 'other line')}." if others else ""
            return f"{line} never acts: its time, t = {label(times[first, run % times.shape[1]])}, is {when}.{more}"

        return note_on(ok & idle.any(axis=0), f"at {when} {warns}", text, warns)

    single = np.array([pulse.every is None for pulse in model.pulses])[:, None]
    before = f"before the start, t = {label(settings.start)}. Start earlier, or put it in the initial values"
    yield from note(single & (times < settings.start - settings.time_eps), before, warns=True)
    late, after = times > settings.end + settings.time_eps, f"after the end, t = {label(settings.end)}"
    yield from note(late & (times > model.time.end), after, warns=True)
    yield from note(late & (times <= model.time.end), after, warns=False)


def _empty_start(values: Values, ok: Bools) -> Iterator[Note]:
    model, left = values.model, ok
    for topic, (names, text) in _groups(model).items():
        if (empty := _stay_empty(values, names)).any():
            yield from note_on(left & empty, topic, text, warns=True)
            left = left & ~empty


@lru_cache(maxsize=64)
def _groups(model: CheckedModel) -> dict[str, tuple[tuple[str, ...], str]]:
    """The sets of compartments without which nothing happens, and what to say of each."""
    how = "in a `compartment` line, or with `--set`"
    groups = {}
    if model.people:
        groups["no people"] = model.people, f"Every compartment starts empty. Give initial values {how}."
    if structure := structure_if_r0(model):
        infected, demography = infected_compartments(model), demography_of(structure)
        text = f"There are no cases at the start, so nothing spreads. Give {listed(infected, 4)} a value {how}."
        groups["no cases"] = infected, text
        if susceptible := demography.susceptible:
            text = f"No one is susceptible, so nothing spreads. Give {listed(susceptible, 4)} a value {how}."
            groups["no susceptibles"] = susceptible, text
    return groups


def _stay_empty(values: Values, names: tuple[str, ...]) -> Bools:
    """The runs in which these compartments start empty and nothing can fill them; of length 1 if all are alike."""
    empty = np.ones(1, bool)
    for name in sorted(names, key=lambda name: values.stored(name).data.shape[1]):
        if not (empty := empty & _is_zero(values, name)).any():
            return empty
    for switches in _inflows(values.model, names):
        off = np.zeros(1, bool)
        for name in switches:
            off = off | _is_zero(values, name)
        empty = empty & off
    return empty


def _is_zero(values: Values, name: str) -> Bools:
    return np.asarray(~values.stored(name).data.any(axis=0))


@lru_cache(maxsize=256)
def _inflows(model: CheckedModel, names: tuple[str, ...]) -> list[list[str]]:
    """For each flow that can fill these compartments while they are empty, the parameters that stop it if 0."""
    zero_test = ZeroTest(model)
    if not model.assigned.isdisjoint(names):
        return [[]]
    fixed = [name for name in model.parameters if name not in model.assigned]
    rates = [flow.rate for flow in model.transfers if any(end.name in names for end, _ in flow.stoichiometry)]
    return [
        [name for name in fixed if name in zero_test.leaves(rate) and zero_test.stops(rate, [*names, name])]
        for rate in rates
        if not zero_test.stops(rate, names)
    ]
