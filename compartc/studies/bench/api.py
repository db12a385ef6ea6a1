"""Benchmarking every method on every model. A method that fails gets a row with the reason."""

import importlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from compartc.errors import AnalysisError, CompartcError, SolveError
from compartc.language.api import parse_target
from compartc.language.checked import CheckedModel
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.studies import progress
from compartc.studies.bench.timing import RUN_TIMEOUT, Timing, fastest, single_run, time_method
from compartc.studies.bench.with_scipy import PlainModel, by_odeint, by_solve_ivp
from compartc.studies.comparison.variants import accepted_texts, notes_on_params, variants_of
from compartc.studies.machine import require_memory
from compartc.studies.params import checked_values
from compartc.studies.settings import METHODS, Settings, make_settings
from compartc.studies.solving.resurgence import relative_error_compartments

SCIPY = "scipy odeint"
_REFERENCE_RTOL = 1e-12
_LARGEST_DENSE = 2000  # states; SciPy's stiff solvers would factor a matrix of this size


@dataclass(frozen=True)
class BenchRow:
    """`error` is the largest over all compartments and output times, as a share of the population."""

    model: str
    method: str
    compile_seconds: float = math.nan
    cached: bool = False  # nothing had to be compiled, and the time is that of generating and loading
    runs_per_second: float = math.nan
    speedup: float = math.nan  # over SciPy
    error: float = math.nan
    status: str = "ok"


@dataclass(frozen=True)
class Bench:
    rows: tuple[BenchRow, ...]
    references: dict[str, str]  # what each model's errors are measured against
    notes: tuple[str, ...]

    def plot(self, ax: Any = None) -> Any:
        """Speed against error. Returns the axes."""
        from compartc.plots.benches import plot_bench

        return plot_bench(self, ax)

    def _columns(self) -> dict[str, list[Any]]:
        return {name: [getattr(row, name) for row in self.rows] for name in asdict(self.rows[0])}


def bench_models(
    models: Sequence[CheckedModel],
    *,
    methods: Sequence[str] = METHODS,
    params: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    dt: float | None = None,
    seconds: float = 0.25,
) -> Bench:
    """Each method is timed for about `seconds`."""
    importlib.import_module("numba")  # or the first method would be charged for it
    variants, params = variants_of(models, scenario), params or {}
    if len(models) == 1:
        variants = [replace(variants[0], scenario=scenario)]
    accepted = accepted_texts(variants, list(params), parse_target)
    benchmarks = []
    for each in variants:
        values = checked_values(each.model, {name: params[name] for name in accepted[each.name]}, each.scenario)
        settings = make_settings(each.model, method="rk4" if dt else "auto", rtol=rtol, atol=atol, dt=dt, until=until)
        require_memory(32 * len(values.initial) * len(settings.times), "the trajectories", "Shorten the run.")
        own = {
            method: make_settings(each.model, method=method, rtol=rtol, atol=atol, until=until) for method in methods
        }
        own |= {"rk4": settings} if dt and "rk4" in own else {}
        benchmarks.append(_ModelBenchmark(each.name, values, settings, own))
    rows = [row for each in progress.tracked("Timing", benchmarks) for row in each.run(seconds)]
    notes = [*notes_on_params(variants, accepted), *(f"{each.name}: {n}" for each in benchmarks for n in each.notes)]
    return Bench(tuple(rows), {each.name: each.reference for each in benchmarks}, tuple(notes))


class _ModelBenchmark:
    def __init__(self, name: str, values: Values, settings: Settings, methods: dict[str, Settings]) -> None:
        self.name, self._values, self._methods = name, values, methods
        self._settings = replace(settings, method="auto")
        self.reference = "none"
        self.notes: list[str] = []

    def run(self, seconds: float) -> list[BenchRow]:
        timings: dict[str, Timing | str] = {}
        for method, settings in self._methods.items():
            try:
                timings[method] = time_method(self._values, settings, seconds)
            except CompartcError as error:
                timings[method] = str(error)
        plain, exact = None, None
        try:
            pilot = single_run(self._values, self._settings)
            plain = PlainModel(self._values, self._settings, pilot.changes)
            exact = self._scipy_reference(plain, stiff=not {"lsoda", "radau"}.isdisjoint(pilot.hand_overs))
            timings[SCIPY] = self._time_scipy(plain, seconds)
        except SolveError as error:
            timings[SCIPY] = str(error) if plain else "not tried, since auto, which finds its stops, failed"
        except AnalysisError as error:
            timings[SCIPY] = f"not tried, since {error}"
        if plain and plain.restarts:
            self.notes.append(f"SciPy is restarted at each stop of the model ({plain.restarts:,} in all).")
        if exact is None and any(isinstance(each, Timing) for each in timings.values()):
            exact = self._own_reference()
        return [self._row(method, timing, timings[SCIPY], exact) for method, timing in timings.items()]

    def _row(self, method: str, timing: Timing | str, scipy: Timing | str, exact: Floats | None) -> BenchRow:
        if isinstance(timing, str):
            return BenchRow(self.name, method, status=timing)
        speedup = timing.runs_per_second / scipy.runs_per_second if isinstance(scipy, Timing) else math.nan
        error = math.nan if exact is None else np.abs(timing.states - exact).max() / (exact.sum(axis=0).max() or 1)
        return BenchRow(
            self.name, method, timing.compile_seconds, timing.cached, timing.runs_per_second, speedup, float(error)
        )

    def _time_scipy(self, plain: PlainModel, seconds: float) -> Timing:
        if len(self._values.initial) > _LARGEST_DENSE:
            raise SolveError("not tried, since the model is too large for the dense matrix of odeint")
        rtol, atol = self._settings.rtol, self._settings.atol
        integrator = by_odeint(rtol, rtol * self._smallest() / 100 if atol is None else atol)
        states = plain.solve(integrator, RUN_TIMEOUT)
        return Timing(states, 1 / fastest(lambda: plain.solve(integrator), seconds), math.nan, False)

    def _scipy_reference(self, plain: PlainModel, *, stiff: bool) -> Floats | None:
        """The reference solution. Infected compartments that may rebound get a tiny atol, for a relative error."""
        model = self._values.model
        atol = np.full(len(model.state_names), _REFERENCE_RTOL * self._smallest())
        for name in relative_error_compartments(model):
            part = model.state_slices[name]
            atol[part] = np.where(self._values.initial[part, 0] > 0, 1e-250, 1e-100)
        atol = atol[plain.owners]
        integrators = {} if stiff else {"DOP853": by_solve_ivp("DOP853", _REFERENCE_RTOL, atol)}
        if len(atol) <= _LARGEST_DENSE:
            integrators["LSODA"] = by_odeint(_REFERENCE_RTOL, atol)
            integrators["Radau"] = by_solve_ivp("Radau", _REFERENCE_RTOL, atol)
        for method, integrator in integrators.items():
            try:
                states = plain.solve(integrator, RUN_TIMEOUT)
            except SolveError:
                continue
            self.reference = f"SciPy's {method} at {_REFERENCE_RTOL:g}"
            return states
        return None

    def _own_reference(self) -> Floats | None:
        try:
            curves = single_run(self._values, replace(self._settings, rtol=_REFERENCE_RTOL, atol=None)).curves
        except SolveError:
            self.notes.append("no reference could be computed, so the errors are not known.")
            return None
        self.reference = f"auto at {_REFERENCE_RTOL:g}"
        self.notes.append("SciPy gave no reference in time, so the errors are against a method of compartc's own.")
        return None if curves is None else curves[:, 0]

    def _smallest(self) -> float:
        initial = self._values.initial
        return float(initial[initial > 0].min(initial=math.inf)) if initial.any() else 1.0
