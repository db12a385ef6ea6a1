"""A posterior as a fit: medians, credible intervals, and bands that are quantiles of the draws' runs."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from compartc.language.priors import Prior
from compartc.numerics import Floats
from compartc.studies.fitting.parameters import FreeParameter
from compartc.studies.fitting.posterior.priors import noise_name
from compartc.studies.fitting.posterior.sampling import sample_posterior
from compartc.studies.fitting.problem import Candidate, Problem
from compartc.studies.fitting.projection.runs import sweep_draws
from compartc.studies.fitting.residual_notes import residual_notes
from compartc.studies.fitting.result import TimeCourse
from compartc.studies.fitting.study import QUANTILES, Draws, Study, quantiles_of
from compartc.studies.fitting.summary import FitSummary, PlottedProblem, design_matrix, fitted_run
from compartc.studies.run import Run

_MAX_RUNS, _MAX_NUMBERS = 2000, 20_000_000  # behind a band
_RUNS_OF_RT = 1000


def summarise_posterior(
    study: Study, problem: Problem, optima: Sequence[Candidate], stated: Mapping[str, Prior], count: int, end: float
) -> FitSummary:
    problem = _with_steps(problem, study.design_names())
    draws = sample_posterior(study, problem, [each.x for each in optima], stated, count)
    loss, noise = problem.loss, draws.columns.get(noise_name(study, type(problem.loss)))
    nuisances = np.ones(len(draws)) if noise is None else loss.nuisance_of(noise)
    plotted = PlottedProblem.until(problem, end, study.solving)
    runs = min(len(draws), int(np.clip(_MAX_NUMBERS // (len(plotted.grid) * len(problem.observed)), 200, _MAX_RUNS)))
    some = {name: column[:runs] for name, column in draws.columns.items()}
    design = study.design(some, plotted.grid[-1])
    means, curves = replace(plotted, problem=_with_steps(plotted.problem, design)).run(design_matrix(design))
    curves = np.broadcast_to(curves, (runs, *curves.shape[1:]))  # one run serves all, if only the noise is sampled
    # An expression such as log(cases) has no value at the start in any draw, and that is no failure.
    finite = np.isfinite(curves)
    usable = finite[:, finite.any(axis=0)].all(axis=1)
    kept = usable if usable.any() else ~usable
    low, median, high = np.quantile(curves[kept], QUANTILES, axis=0)
    prediction = loss.posterior_predictive(curves[kept], nuisances[:runs][kept], np.random.default_rng([study.seed, 3]))
    notes = []
    if not usable.all():
        notes.append(f"The bands leave out {np.sum(~usable):,} of {runs:,} draws, whose runs fail after the data.")

    best, estimate_notes = _point_estimate(study, problem, draws, means, float(np.median(nuisances)))
    run = fitted_run(problem.values_of(best.x), end, study.solving)
    r0 = problem.r0(design_matrix(study.design(some)))[:, 0]
    r0_low, r0_median, r0_high = quantiles_of(r0).tolist()
    if 0 < (undefined := int(np.isnan(r0).sum())) < len(r0):
        notes.append(f"R0 is not defined in {undefined:,} of {len(r0):,} draws, which its interval leaves out.")
    reported = {name: x for name, x in draws.columns.items() if x is not noise}
    ends = {name: quantiles_of(x).tolist() for name, x in reported.items()}
    return FitSummary(
        params={name: middle for name, (_, middle, _) in ends.items()},
        intervals={name: (low, high) for name, (low, _, high) in ends.items()},
        standard_errors={name: float(np.std(x)) for name, x in reported.items()},
        r0=r0_median,
        r0_interval=(r0_low, r0_high),
        best=best,
        run=run,
        series=plotted.series(best, median, (low, high), prediction),
        notes=[
            *draws.doubts,
            *residual_notes(problem, best),
            *estimate_notes,
            *notes,
            *_walk_range_notes(study, draws),
            *draws.notes,
        ],
        draws=draws,
        courses=_time_courses(study, some, run, math.isfinite(r0_median)) if study.walks else (),
        where="In the best draw" if estimate_notes else "At the medians of the parameters",
    )


def _with_steps(problem: Problem, names: Iterable[str]) -> Problem:
    """With these parameters. Those that it does not have yet are steps of a walk, which have no bounds."""
    known = {each.name: each for each in problem.parameters}
    parameters = (known.get(name) or FreeParameter(name, -math.inf, math.inf, True, 0.0) for name in names)
    return replace(problem, parameters=tuple(parameters))


def _point_estimate(
    study: Study, problem: Problem, draws: Draws, means: Floats, nuisance: float
) -> tuple[Candidate, list[str]]:
    """The run at the medians, unless it fits worse than most draws, as it does between modes or off a curved ridge."""
    medians = design_matrix(study.design({name: np.median(x, keepdims=True) for name, x in draws.columns.items()}))
    means, notes = np.vstack([problem.predict(medians), means]), []
    scores = np.nan_to_num(-2 * problem.loss.log_densities(means, np.full((1, 1), nuisance)).sum(axis=1), nan=np.inf)
    x, k = medians[0], 0
    if scores[0] > np.quantile(scores[1:], 0.9, method="higher"):
        k = int(scores.argmin())
        x = design_matrix(study.design(draws.columns))[k - 1]
        notes.append(
            "The marginal medians fit badly together, so the fitted run and its scores are those of the best draw."
        )
    return Candidate(x, means[k], nuisance, float(scores[k])), notes


def _time_courses(study: Study, columns: Mapping[str, Floats], run: Run, has_rt: bool) -> tuple[TimeCourse, ...]:
    """The bands of Rt, and of each parameter that varies."""
    model = study.model
    names = ["Rt"] * (has_rt and "Rt" not in (*model.parameters, *model.compartments, *model.lets))
    names += [walk.name for walk in study.walks if not walk.indexed]
    if not names:
        return ()
    sweep = sweep_draws(study, {name: x[:_RUNS_OF_RT] for name, x in columns.items()}, run.t[-1], (), names)
    return tuple(TimeCourse(name, *quantiles_of(sweep[name][sweep.ok])) for name in names if sweep.ok.any())


def _walk_range_notes(study: Study, draws: Draws) -> Iterator[str]:
    for walk in study.walks:
        if not walk.indexed and (ends := study.model.parameters[walk.name].range):
            knots = np.median([draws.columns[name] for name in walk.knot_names()], axis=1)
            if knots.min() < ends[0] or knots.max() > ends[1]:
                yield (
                    f"{walk.name} moves between {knots.min():.3g} and {knots.max():.3g}, and so leaves its range, "
                    f"{ends[0]:g} to {ends[1]:g}, which applies only to its value at the start."
                )
