"""From the user's choices to what one page shows. It knows nothing of Bokeh."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any
from weakref import WeakSet

from compartc.calendars import Calendar
from compartc.errors import CompartcError
from compartc.explorer import controls, scales, traces
from compartc.explorer.views import HORIZON, Choices, Control, Formula, MeasureTable, Notice, PageTrace, View
from compartc.explorer.workspace import Workspace
from compartc.language.checked import CheckedModel
from compartc.lowering.values import Values, bind
from compartc.model import Model
from compartc.studies.params import read_params
from compartc.studies.run import Run
from compartc.studies.settings import STOCHASTIC_METHODS
from compartc.studies.sweeps.result import Sweep
from compartc.wording import collect_warnings

_MAX_STATES_FOR_FORMULA = 200  # in a model whose formula for R0 is derived between moves of a slider
_MAX_STATES_FOR_RETRY = 12  # in a larger model, a derivation that gave no formula is not tried again
_MAX_FORMULA_LENGTH = 240
_STOCHASTIC_RUNS = 16
_MAX_GILLESPIE_POPULATION = 20_000  # individuals in one compartment; exact runs of more could not keep up with a slider
_NO_FORMULA = "No short formula is shown for this model. `compartc r0` gives the derivation."


@dataclass(frozen=True)
class _RunRequest:
    model: Model
    params: Mapping[str, Any]
    scenario: str | None
    until: float | None


@dataclass(frozen=True)
class _CachedRun:
    request: _RunRequest
    run: Run
    warnings: tuple[str, ...]
    ensemble: Sweep | None = None
    ensemble_warnings: tuple[str, ...] = ()


class Exploration:
    """The last good run of each variant is kept, and shown as stale while no newer one can be had."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._solved: dict[str, _CachedRun] = {}
        self._last = View()
        self._without_formula: WeakSet[Model] = WeakSet()

    def view(self, choices: Choices, *, solve: bool = True) -> View:
        """Without `solve` it is quick, and has the controls but no new curves."""
        workspace = self._workspace
        workspace.refresh()
        notices = list(self._file_notices())
        if not (models := workspace.models()):
            return View(notices=tuple(notices))
        placed = workspace.placed()
        calendars = {variant: model._checked.time.calendar for variant, model in placed.items()}
        calendar = next(iter(calendars.values()))
        horizon = self._horizon(calendar, notices)
        setups, fresh = [], set()
        for variant in models:
            try:
                request, setup = self._request(variant, placed[variant], choices, notices)
                setups.append(setup)
                until = choices.moved.get(HORIZON, horizon)
                own = None if until is None else calendar.convert(until, calendars[variant])
                if solve:
                    self._solve(variant, replace(request, until=own))
                    fresh.add(variant)
                    if choices.stochastic:
                        self._add_ensemble(variant)
            except CompartcError as error:
                notices.append(Notice("error", str(error)))
        stale = {name for name in self._solved if name not in fresh or workspace.sources[name].error}
        indices = self._indices()
        levels = {index: level for index, level in choices.levels.items() if level in indices.get(index, ())}
        grids = [(calendars[variant], model._checked.time) for variant, model in placed.items()]
        sliders = *self._controls(setups, choices, notices), controls.horizon_control(grids, horizon)
        curves = self._curves(calendar, levels, stale, notices, choices.stochastic)
        if workspace.data:
            end = max((each.times[-1] for each in curves), default=math.inf)
            curves += workspace.data.traces(models, calendars, end, notices)
        self._last = View(
            controls=sliders,
            scenarios=_scenarios(models),
            indices=indices,
            calendar=calendar,
            traces=tuple(curves),
            summaries=tuple(
                MeasureTable(name, x.run.measures, name in stale, x.request.model, x.run._measure_dates())
                for name, x in self._runs()
            ),
            notices=tuple(dict.fromkeys([*notices, *self._run_notices(), *self._option_notices(choices, calendars)])),
            caption="; ".join(f"{index}: {levels.get(index, 'total')}" for index in indices),
        )
        return self._last

    def formulas(self) -> tuple[Formula, ...]:
        """R0's formula for each run shown. Apart from `view`, as algebra is too slow to follow a slider."""
        found = []
        for variant, solved in self._runs():
            model = solved.request.model
            text, notes = (None, (_NO_FORMULA,)) if model in self._without_formula else _formula(solved.request)
            if _NO_FORMULA in notes and len(model.compartments) > _MAX_STATES_FOR_RETRY:
                self._without_formula.add(model)
            found.append(Formula(variant, text, notes, model))
        return tuple(found)

    def _runs(self) -> list[tuple[str, _CachedRun]]:
        return [(name, self._solved[name]) for name in self._workspace.sources if name in self._solved]

    def _horizon(self, calendar: Calendar, notices: list[Notice]) -> float | None:
        """As it was given. An edit may have taken away the date that it needs."""
        try:
            return calendar.time(self._workspace.until, "until")
        except CompartcError as error:
            notices.append(Notice("error", str(error)))
            return None

    def _request(
        self, variant: str, model: Model, choices: Choices, notices: list[Notice]
    ) -> tuple[_RunRequest, controls.VariantValues]:
        checked = model._checked
        scenario = choices.scenario if choices.scenario in checked.scenarios else None

        def values(params: Mapping[str, Any]) -> Values:
            return bind(checked, read_params(checked, params), scenario, allow_missing=True)

        given, moved = _known_params(checked, self._workspace.params), _known_params(checked, choices.moved)
        guessed = controls.placeholder_values(checked, values(given).missing)
        if unset := [f"{name} = {scales.format_input(value)}" for name, value in guessed.items() if name not in moved]:
            text = f"{variant} leaves parameters without a value. Until you set them, these are arbitrary: "
            notices.append(Notice("warning", f"{text}{', '.join(unset)}."))
        before = {**guessed, **given}
        # A slider for a whole table also replaces the elements that were given on the command line.
        params = {key: value for key, value in before.items() if key.partition("[")[0] not in moved} | moved
        setup = controls.VariantValues(variant, values(before), values(params))
        for each in (setup.before, setup.after):
            list(each.faults())  # computes every value, so that one which uses itself is reported here
        return _RunRequest(model, params, scenario, None), setup

    def _solve(self, variant: str, request: _RunRequest) -> None:
        if variant in self._solved and _same_request(self._solved[variant].request, request):
            return
        method = "auto" if self._workspace.method in STOCHASTIC_METHODS else self._workspace.method
        with collect_warnings() as found:
            run = request.model.simulate(request.params, scenario=request.scenario, until=request.until, method=method)
        self._solved[variant] = _CachedRun(request, run, tuple(found))

    def _add_ensemble(self, variant: str) -> None:
        """Always with the same seed, so that the paths move with a slider and do not jump."""
        solved, method = self._solved[variant], self._workspace.method
        if solved.ensemble is not None:
            return
        if method not in STOCHASTIC_METHODS:
            method = "gillespie" if solved.run._states.max() <= _MAX_GILLESPIE_POPULATION else "binomial"
        request = solved.request
        given: dict[str, Any] = {"params": request.params, "scenario": request.scenario, "until": request.until}
        with collect_warnings() as found:
            ensemble = request.model.ensemble(
                _STOCHASTIC_RUNS, method=method, seed=1, measures=[], series=self._series(solved.run), **given
            )
        self._solved[variant] = replace(solved, ensemble=ensemble, ensemble_warnings=tuple(found))

    def _controls(self, setups: list[controls.VariantValues], choices: Choices, notices: list[Notice]) -> list[Control]:
        workspace = self._workspace
        asked = [*workspace.params, *choices.added, *(key for key in choices.moved if key != HORIZON)]
        models = workspace.models()
        keys = [key for text in asked if (key := _first_key(models, text))]
        sliders, left_out = controls.controls_of(setups, keys)
        if len(setups) < len(models):  # values that cannot be computed: keep the old sliders, to undo it
            sliders = [each for each in self._last.controls if each.key != HORIZON] or sliders
        if left_out:
            notices.append(Notice("note", f"{left_out} more parameters have no slider. Add them by name."))
        return sliders

    def _series(self, run: Run) -> list[str]:
        data = self._workspace.data
        return traces.series_names(run, data.expressions(run._model) if data else ())

    def _indices(self) -> dict[str, tuple[str, ...]]:
        found: dict[str, dict[str, None]] = {}
        for _, solved in self._runs():
            model = solved.run._model
            for index in (index for name in self._series(solved.run) for index in traces.series_indices(model, name)):
                found.setdefault(index, {}).update(dict.fromkeys(model.indices[index].levels))
        return {index: tuple(levels) for index, levels in found.items()}

    def _curves(
        self, calendar: Calendar, levels: Mapping[str, str], stale: set[str], notices: list[Notice], stochastic: bool
    ) -> list[PageTrace]:
        curves = []
        for variant, solved in self._runs():
            times = solved.run._model.time.calendar.convert(solved.run.t, calendar)
            ensemble = solved.ensemble if stochastic else None
            if ensemble is not None:
                notices.append(Notice("note", f"The thin lines: {ensemble._title()}."))
                notices += [Notice("warning", x) for x in solved.ensemble_warnings if x not in solved.warnings]
            for name in self._series(solved.run):
                try:
                    found = traces.stratum(solved.run, name, levels)
                except CompartcError as error:
                    notices.append(Notice("error", str(error)))
                    continue
                if found is None:
                    notices.append(Notice("note", f"{variant} has no such level, so some of its curves are left out."))
                else:
                    paths = traces.paths(solved.run, ensemble, name, levels) if ensemble and name in ensemble else None
                    label = self._prefix(variant, found[0])
                    curves.append(PageTrace(name, label, variant, times, found[1], variant in stale, paths))
        return curves

    def _prefix(self, variant: str, text: str) -> str:
        return f"{variant}: {text}" if len(self._workspace.sources) > 1 else text

    def _file_notices(self) -> Iterator[Notice]:
        for source in self._workspace.sources.values():
            if source.error:
                yield Notice("error", source.error)
            yield from (Notice("warning", text) for text in source.warnings)

    def _run_notices(self) -> Iterator[Notice]:
        for variant, solved in self._runs():
            yield from (Notice("warning", text) for text in solved.warnings)
            said = (*solved.warnings, *self._workspace.sources[variant].warnings)
            notes = [note for note in solved.run.notes if not any(note.removesuffix(".") in text for text in said)]
            if len(list(solved.run)) > traces.MAX_SERIES:
                notes.append(f"Only the first {traces.MAX_SERIES} compartments and outputs are drawn.")
            yield from (Notice("note", self._prefix(variant, note)) for note in notes)

    def _option_notices(self, choices: Choices, calendars: Mapping[str, Calendar]) -> Iterator[Notice]:
        models = self._workspace.models()
        if choices.scenario is not None:
            for variant in (name for name, model in models.items() if choices.scenario not in model.scenarios):
                yield Notice("warning", f"{variant} has no scenario {choices.scenario}, and keeps its own values.")
        in_scenario = _scenarios(models).get(choices.scenario or "", frozenset())
        for key in self._workspace.params:
            if not _first_key(models, key):
                yield Notice("warning", f"{key} was set on the command line, but no model has it.")
            elif key.partition("[")[0] in in_scenario:
                yield Notice("note", f"{key} was set on the command line, which overrides the scenario.")
        if len({calendar.unit for calendar in calendars.values()}) > 1:
            units = ", ".join(f"{variant} in {calendar.unit}" for variant, calendar in calendars.items())
            yield Notice("warning", f"Parameters and measures are in each model's own unit of time: {units}.")


def _known_params(model: CheckedModel, params: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value for text, value in params.items() if text != HORIZON and (key := controls.canonical_key(model, text))
    }


def _first_key(models: Mapping[str, CheckedModel], text: str) -> str | None:
    return next(filter(None, (controls.canonical_key(model, text) for model in models.values())), None)


def _same_request(a: _RunRequest, b: _RunRequest) -> bool:
    """Only numbers are compared by value: a table given by the caller is the same object each time."""
    if (a.model, a.scenario, a.until, a.params.keys()) != (b.model, b.scenario, b.until, b.params.keys()):
        return False
    return all(x is b.params[key] or (isinstance(x, float) and x == b.params[key]) for key, x in a.params.items())


def _scenarios(models: Mapping[str, CheckedModel]) -> dict[str, frozenset[str]]:
    found: dict[str, frozenset[str]] = {}
    for model in models.values():
        for name, assignments in model.scenarios.items():
            found[name] = found.get(name, frozenset()) | {each.name for each in assignments}
    return found


def _formula(request: _RunRequest) -> tuple[str | None, tuple[str, ...]]:
    """Its text, if that is short and says more than the number, and the notes on it."""
    if len(request.model.compartments) > _MAX_STATES_FOR_FORMULA:
        return None, (_NO_FORMULA,)
    try:
        with collect_warnings():
            r0 = request.model.r0(request.params, scenario=request.scenario).to_dict()
    except CompartcError as error:
        return None, (str(error),)
    text = r0["formula"]
    if text is None or len(text) > _MAX_FORMULA_LENGTH:
        return None, (_NO_FORMULA, *r0["notes"])
    if not r0["values"]:
        return None, tuple(r0["notes"])
    meanings = [f"{name} is {meaning}." for name, meaning in r0["definitions"].items() if name in r0["values"]]
    return text, (*meanings, *r0["notes"])
