"""The driver of a projection: which model, scenarios, measures and series it has."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.errors import ArgumentError, CompartcError, SolveError
from compartc.language import expressions as ex
from compartc.language.api import load_model
from compartc.language.check.dependencies import expressions_of
from compartc.language.checked import Assignment, CheckedModel
from compartc.language.origin import with_origin
from compartc.lowering.defaults import defaults_of
from compartc.lowering.values import bind
from compartc.studies.fitting.projection.result import FITTED, Projection
from compartc.studies.fitting.projection.runs import sweep_draws
from compartc.studies.fitting.study import Study
from compartc.studies.fitting.time_varying import unvarying_warnings
from compartc.studies.notes.note import Note
from compartc.studies.params import check_defaults
from compartc.studies.requests import measures_of, texts_of
from compartc.studies.settings import make_settings
from compartc.studies.sweeps.result import Sweep
from compartc.wording import warn

if TYPE_CHECKING:
    from compartc.studies.fitting.result import Fit

_TRIED_DRAWS = 16  # on an edited model


def project(fit: Fit, scenarios: Any, until: Any, measures: Any, series: Any, edited: Any) -> Projection:
    study = fit._whole_study
    if not study.estimated and not study.walks:
        raise ArgumentError("this fit estimated nothing, so it has no uncertainty to project. Use compare.")
    usual = max(study.model.time.end, float(fit.run.t[-1]))
    end, warnings = make_settings(study.model, until=usual if until is None else until).end, list[str]()
    if edited is not None:
        study = _study_with_edited_model(fit, getattr(edited, "_checked", None) or load_model(edited), end, warnings)
    names = _scenarios(study, scenarios, warnings)
    warnings += [f"{name}: {text}" for name in names for text in _scenario_warnings(study, name)]
    model = study.model_until(end)
    keys = [each.key for each in measures_of(model, measures)]
    shown = [each.expression for each in fit._series] + [each.name for each in fit._courses if each.name == "Rt"]
    curves, draws = texts_of("series", shown if series is None else series), fit._draws
    sweeps = {
        label: sweep_draws(study, draws.columns, end, keys, curves, name)
        for label, name in {FITTED: None, **{f"{n} (scenario)" if n == FITTED else n: n for n in names}}.items()
    }
    notes = _notes(sweeps, warnings)
    if idle := [name for name, sweep in sweeps.items() if name != FITTED and _same_results(sweep, sweeps[FITTED])]:
        notes.append(
            f"{', '.join(idle)} changes none of these results. It may act only after the end of the run, or on other "
            "quantities than those asked for."
        )
    warn(*(f"{model.name}: {text}" for text in warnings), stacklevel=4)
    notes += [
        f"After the data, {walk.name} goes on as a random walk, by the same steps in every scenario."
        for walk in study.walks
        if walk.steps_until(end) > walk.steps
    ]
    if not fit._is_posterior:  # its own notes do not name the priors of its draws
        notes += [note for note in draws.notes if "priors" in note]
    # Whatever makes the intervals of the fit too narrow does the same to those of the projection. A saved fit has
    # only the text of its notes, so a test holds each of them to these words.
    notes += [note for note in dict.fromkeys((*fit.notes, *draws.notes)) if "too narrow" in note]
    featured = keys if measures is not None else [each.key for each in model.measures]
    return Projection(sweeps, fit._series, featured, [*draws.doubts, *warnings, *notes])


def _scenarios(study: Study, given: Any, warnings: list[str]) -> list[str]:
    if given is None:
        return [name for name in study.model.scenarios if name != study.scenario]
    names = texts_of("scenarios", given)
    for name in names:
        bind(study.model, scenario=name, allow_missing=True)  # refuses an unknown one
    if study.scenario in names:
        warnings.append(f"The fit was made under {study.scenario}, which is now applied a second time.")
    return names


def _scenario_warnings(study: Study, scenario: str) -> Iterator[str]:
    """Where a scenario does less than it would in a plain run of the file."""
    model, sources = study.model, defaults_of(study.model).sources
    assignments = model.scenarios[scenario]
    assigned = {each.name for each in assignments}
    for label in study.estimated:
        if (name := label.partition("[")[0]) not in assigned and (used := assigned & sources(model, name)):
            yield (
                f"{label} was estimated, so it no longer follows {min(used)}, from which the file computes it. To "
                "change it, set it in the scenario."
            )
    yield from unvarying_warnings(model, study.walks, [(each.name, each.value) for each in assignments])


def _notes(sweeps: dict[str, Sweep], warnings: list[str]) -> list[str]:
    """Those of the sweeps, each once. The serious ones go to `warnings`."""
    notes, seen = list[str](), set()
    for name, sweep in sweeps.items():
        if failed := int(np.sum(~sweep.ok)):
            cause = sweep.status[np.argmin(sweep.ok)]
            if failed == len(sweep):
                raise SolveError(f"every run of {name} failed. The first: {cause}.")
            warnings.append(
                f"{failed:,} of {len(sweep):,} runs of {name} failed, and are left out. The first: {cause}."
            )
        for note in sweep._notes:
            if note.topic not in seen:
                seen.add(note.topic)
                (warnings if note.warns else notes).append(f"{name}: " * (name != FITTED) + _worded(note, len(sweep)))
    return notes


def _worded(note: Note, draws: int) -> str:
    """A note on R0 is made for single draws, and its figures are no medians."""
    if note.first_run is None or note.runs is not None:
        return note.worded(draws)
    return f"In {f'draw {note.first_run}' if note.first_run else 'the first draw'}, for example: {note.text}"


def _same_results(one: Sweep, other: Sweep) -> bool:
    names = [each.name for each in (*one._layout.measures, *one._layout.series)]
    return all(np.array_equal(one[name], other[name], equal_nan=True) for name in names)


def _study_with_edited_model(fit: Fit, edited: CheckedModel, end: float, warnings: list[str]) -> Study:
    """All of the edited model, if it runs as the fitted one does. Otherwise only its scenarios."""
    study = fit._whole_study
    check_defaults(edited)
    edited = with_origin(edited, study.model.time.date, study.model.time.date_source)
    if _gives_same_runs(fit, whole := replace(study, model=edited), end):
        return whole
    warnings.append(
        f"{edited.path or edited.name} gives other runs than the model that was fitted, so only its scenarios are "
        "used, on the model as it was. To use the other changes, fit again."
    )
    usable = {name: each for name, each in edited.scenarios.items() if _applies_to(each, edited, study.model)}
    if lost := [name for name in edited.scenarios if name not in usable]:
        warnings.append(f"{', '.join(lost)} cannot be used, since the model that was fitted lacks what it names.")
    own = {study.scenario: study.model.scenarios[study.scenario]} if study.scenario else {}
    if not usable:
        raise ArgumentError(" ".join([*warnings, "No scenario is left."]))
    return replace(study, model=replace(study.model, scenarios=usable | own))


def _gives_same_runs(fit: Fit, other: Study, end: float) -> bool:
    study = fit._whole_study
    columns = {name: column[:_TRIED_DRAWS] for name, column in fit._draws.columns.items()}
    series = [*(each.expression for each in fit._series), *study.model.compartments]
    end = max(end, *(each.times[-1] for each in fit._series))
    before = sweep_draws(study, columns, end, (), series)
    try:
        after = sweep_draws(other, columns, end, (), series)
    except CompartcError:
        return False
    calendars = study.model.time.calendar, other.model.time.calendar
    if calendars[0] != calendars[1] or not np.array_equal(before.t, after.t):
        return False
    pairs = ((before[key], after[key]) for key in series)
    return all(
        a.shape == b.shape and np.allclose(a, b, 1e-5, 1e-7 * np.nanmax(np.abs(a)), equal_nan=True) for a, b in pairs
    )


def _applies_to(assignments: Sequence[Assignment], source: CheckedModel, target: CheckedModel) -> bool:
    """Whether every name in a scenario has the same kind and levels in both models."""

    def alike(name: str) -> bool:
        if name not in (*target.parameters, *target.compartments, *target.lets):
            return False
        a, b = source.quantity(name), target.quantity(name)
        same_levels = source.element_names(name, a.loops) == target.element_names(name, b.loops)
        return type(a) is type(b) and a.loops == b.loops and same_levels

    nodes = [node for each in assignments for expr in expressions_of(each.value) for node in ex.walk(expr)]
    names = {each.name for each in assignments} | {node.name for node in nodes if isinstance(node, ex.Ref)}
    return all(map(alike, names)) and not any(isinstance(node, ex.Interpolated) for node in nodes)
