"""The driver of a fit: read the data, maximise the likelihood, and go on from there to intervals or a posterior."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from compartc.errors import ArgumentError, DataError
from compartc.language.checked import CheckedModel
from compartc.language.expressions import Expr
from compartc.lowering.values import Values
from compartc.studies.fitting.data.checks import leave_out, usable_observations
from compartc.studies.fitting.data.observations import Observations, Observed, read_observations
from compartc.studies.fitting.global_search import search
from compartc.studies.fitting.likelihood.summary import summarise_likelihood
from compartc.studies.fitting.losses import Loss, loss_named
from compartc.studies.fitting.parameters import MAX_FREE_PARAMETERS, FreeParameter, read_free_parameters
from compartc.studies.fitting.posterior.priors import stated_priors, with_prior_range
from compartc.studies.fitting.posterior.sampling import DEFAULT_DRAWS, MAX_DRAWS, PendingDraws
from compartc.studies.fitting.posterior.summary import summarise_posterior
from compartc.studies.fitting.problem import FITTING_RTOL, Problem, make_problem, with_trials
from compartc.studies.fitting.residual_notes import cumulative_notes, residual_notes
from compartc.studies.fitting.result import Fit
from compartc.studies.fitting.study import Study
from compartc.studies.fitting.summary import FitSummary, default_end
from compartc.studies.fitting.time_varying import Walk, read_walks, rewritten_name
from compartc.studies.machine import require_memory
from compartc.studies.notes.noting_solver import r0_notes
from compartc.studies.params import checked_values, params_mapping, read_params
from compartc.studies.settings import chosen_seed, make_settings, whole_number
from compartc.wording import collect_warnings, counted, warn

Keywords = Mapping[str, Any]

MAX_POINTS = 100_000
INTERVALS = ("wald", "profile", "posterior")

_FEWEST_DRAWS = 100
_FIGURE = re.compile(r"(?<!t = )(?<![\w.])\d")  # a number that is no time, and no part of a name


def fit_model(
    model: CheckedModel,
    data: Any,
    *,
    observe: Mapping[str, str],
    estimate: Any,
    loss: str = "sse",
    intervals: str = "wald",
    seed: int | None = 0,
    until: Any = None,
    params: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    draws: int | None = None,
    priors: Mapping[str, str] | None = None,
    varying: Mapping[str, float] | None = None,
    solving: Keywords | None = None,
    reading: Keywords | None = None,
) -> Fit:
    """`solving` holds options of `make_settings`, and `reading` those of `read_cases`."""
    kind, method, count = loss_named(loss), _interval_method(intervals, bool(priors or varying)), _draw_count(draws)
    seed, is_posterior = chosen_seed(seed), method == "posterior"
    solving = {"rtol": FITTING_RTOL, **{key: value for key, value in (solving or {}).items() if value is not None}}
    observations = read_observations(model, data, observe, reading)
    model = observations.model
    until = model.time.calendar.time(until, "until")
    make_settings(model, until=until, **solving)  # refuses bad settings early
    last = max((float(each.times.max()) for each in observations.observed if len(each.times)), default=0.0)
    end, walks = default_end(model.time, last) if until is None else until, read_walks(model, varying, last)
    parameters = _free_parameters(checked_values(model, params, scenario, allow_missing=True), estimate, walks)
    given: dict[str, Any] = {
        key: params_mapping(params)[key] if isinstance(x, Expr) else x for key, x in read_params(model, params).items()
    }
    study = Study(model, given, scenario, tuple(each.name for each in parameters), walks, solving, seed)
    stated = stated_priors(study, parameters, kind, priors) if is_posterior else {}
    parameters = tuple(
        replace(with_prior_range(each, stated.get(each.name)), name=rewritten_name(walks, each.name))
        for each in parameters
    )
    with np.errstate(all="ignore"):  # trials far from the data overflow, and count as poor fits
        with collect_warnings() as warnings:
            problem, data_notes = _problem(study.values(end), parameters, observations, kind, solving)
        warn(*(warnings := [*warnings, *study.unvarying_warnings()]), stacklevel=3)
        problem, optima = search(problem, seed, rough=is_posterior)
        if is_posterior:
            found = summarise_posterior(study, problem, optima, stated, count, end)
        else:
            found = summarise_likelihood(study, problem, optima, method == "profile", end)
        warnings += cumulative_notes(problem, found.best) if observations.may_be_totals else ()
        # How the data were read comes first where it may be the cause of a misfit.
        suspects = observations.notes if residual_notes(problem, found.best) else ()
        notes = [*warnings, *suspects, *found.notes, *data_notes, *observations.notes, *_run_notes(found)]
    best, starts = found.best, (found.best.x, *(each.x for each in optima))
    if found.draws:
        warn(*(f"{model.name}: {text}" for text in found.draws.doubts), stacklevel=3)
    sse = float(np.sum((problem.loss.y - best.mean) ** 2))
    return Fit(
        params=found.params,
        intervals=found.intervals,
        standard_errors=found.standard_errors,
        loss=kind.name,
        sse=sse,
        rmse=math.sqrt(sse / len(best.mean)),
        log_likelihood=-best.neg2_log_likelihood / 2,
        aic=math.nan if is_posterior else best.neg2_log_likelihood + 2 * (len(parameters) + kind.has_nuisance),
        dispersion=best.nuisance if kind.name == "negbin" else None,
        r0=found.r0,
        r0_interval=found.r0_interval,
        notes=list(dict.fromkeys(notes)),
        run=found.run,
        _series=found.series,
        _interval_method=method,
        _source=observations.source,
        _study=study,
        _sampling=found.draws or PendingDraws(study, problem.parameters, problem.observed, kind, starts, count),
        _courses=found.courses,
        _point=dict(zip(study.design_names(), best.x.tolist(), strict=True)),
    )


def _interval_method(intervals: Any, needs_posterior: bool) -> str:
    if not isinstance(intervals, str) or intervals not in INTERVALS:
        raise ArgumentError(f"intervals must be 'wald', 'profile' or 'posterior', not {intervals!r}")
    if needs_posterior and intervals == "profile":
        raise ArgumentError("priors and varying need the posterior, so they cannot go with profile intervals")
    return "posterior" if needs_posterior else intervals


def _draw_count(draws: Any) -> int:
    if (count := DEFAULT_DRAWS if draws is None else whole_number("draws", draws, _FEWEST_DRAWS)) > MAX_DRAWS:
        raise ArgumentError(f"draws is {count:,}, and the limit is {MAX_DRAWS:,}")
    return count


def _free_parameters(values: Values, estimate: Any, walks: tuple[Walk, ...]) -> tuple[FreeParameter, ...]:
    """A parameter that varies has its value at the start estimated too, unless it is indexed."""
    found = read_free_parameters(values, estimate)
    starts = [walk.name for walk in walks if not walk.indexed]
    found += read_free_parameters(values, [name for name in starts if name not in {each.name for each in found}])
    if negative := [each.name for each in found if each.name in starts and (each.high <= 0 or each.guess < 0)]:
        raise ArgumentError(f"{negative[0]} varies on a log scale, so it must be above 0")
    if (count := len(found) + sum(walk.steps for walk in walks)) > MAX_FREE_PARAMETERS:
        raise ArgumentError(
            f"with the knots there are {count:,} values to estimate, and the limit is {MAX_FREE_PARAMETERS}. "
            "Space the knots further apart."
        )
    return found


def _problem(
    values: Values, parameters: tuple[FreeParameter, ...], data: Observations, kind: type[Loss], solving: Keywords
) -> tuple[Problem, list[str]]:
    typical = np.array([(each.low + each.high) / 2 if math.isnan(each.guess) else each.guess for each in parameters])
    guessed = with_trials(values, parameters, typical[None])
    guessed.require_all()
    observed, notes = usable_observations(guessed, data, kind.counts)

    def problem_for(observed: list[Observed]) -> Problem:
        points = sum(len(each.values) for each in observed)
        if points < (least := len(parameters) + 1):
            raise DataError(
                f"{data.source} gives {counted(points, 'observation')} to fit, and estimating "
                f"{counted(len(parameters), 'value')} takes at least {least}. {' '.join(notes)}".strip()
            )
        if points > MAX_POINTS:
            raise DataError(f"{data.source} gives {points:,} observations to fit, and the limit is {MAX_POINTS:,}")
        require_memory(80 * points * len(parameters), "the fit", "Estimate fewer values, or use fewer observations.")
        return make_problem(values, parameters, observed, kind, solving)

    problem = problem_for(observed)
    if kind.counts and problem.solver.settings.times[0] == problem.solver.settings.start:
        problem = problem_for(_possible_at_start(problem, typical, notes))
    return problem, notes


def _possible_at_start(problem: Problem, typical: np.ndarray, notes: list[str]) -> list[Observed]:
    """A count above 0 where the model starts at 0, whatever the estimates, would make every likelihood 0."""
    inside = problem.low + (problem.high - problem.low) * np.geomspace(1e-9, 0.9, 15)[:, None]
    trials = np.vstack([typical, inside]) if problem.parameters else typical[None]
    first = problem.curves(trials)[:, : len(problem.observed), 0]
    empty = (np.fmax.reduce(np.abs(first)) == 0).tolist()
    reason = (
        "at the start, where {} is 0 whatever the estimates, so that a count above 0 is impossible. To use it, "
        "estimate an initial value, or start the model earlier."
    )
    start = problem.solver.settings.start
    return [
        leave_out(each, (each.times == start) & (each.values > 0) & is_empty, reason.format(each.expression), notes)
        for each, is_empty in zip(problem.observed, empty, strict=True)
    ]


def _run_notes(found: FitSummary) -> list[str]:
    """Those on the fitted run as a whole, and on R0: a fit shows no other measure."""
    run, where = found.run, f"{found.where}: " if found.params else ""
    whole = [note.text for note in run._notes if note.measure is None]
    on_r0 = (note.text for note in r0_notes(run._values, run._settings, estimated=True))
    return [*whole, *(where + text if _FIGURE.search(text) else text for text in on_r0)]
