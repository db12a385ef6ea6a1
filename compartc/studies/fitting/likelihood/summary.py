"""The maximum of the likelihood as a fit: estimates, confidence intervals and bands."""

from collections.abc import Iterator, Sequence

import numpy as np

from compartc.studies.fitting.global_search import polish
from compartc.studies.fitting.likelihood.bands import Region, likelihood_region
from compartc.studies.fitting.likelihood.information import standard_errors
from compartc.studies.fitting.likelihood.intervals import LEAST_IMPROVEMENT, Uncertainty, quantify_uncertainty
from compartc.studies.fitting.likelihood.notes import likelihood_notes
from compartc.studies.fitting.problem import Candidate, Problem
from compartc.studies.fitting.study import Study
from compartc.studies.fitting.summary import FitSummary, PlottedProblem, fitted_run
from compartc.wording import listed

_WALD_SHORTFALL = 0.25  # of an interval's width


def summarise_likelihood(
    study: Study, problem: Problem, optima: Sequence[Candidate], by_profile: bool, end: float
) -> FitSummary:
    plotted = PlottedProblem.until(problem, end, study.solving)
    for _ in range(2):  # the region may hold a better fit than the search found
        uncertainty = quantify_uncertainty(problem, list(optima), by_profile)
        best, region = uncertainty.best, likelihood_region(plotted, uncertainty, study.seed)
        if problem.evaluate(region.lowest).neg2_log_likelihood > best.neg2_log_likelihood - LEAST_IMPROVEMENT:
            break
        optima = [polish(problem, region.lowest), best, *optima[1:]]
    names, curves = study.estimated, plotted.run(best.x[None])[1][0]
    prediction = problem.loss.prediction_interval(curves, region.band, best.nuisance, uncertainty.fisher.critical)
    return FitSummary(
        params=dict(zip(names, best.x.tolist(), strict=True)),
        intervals=dict(zip(names, uncertainty.intervals, strict=True)),
        standard_errors=dict(zip(names, standard_errors(problem, best, uncertainty.fisher).tolist(), strict=True)),
        r0=uncertainty.r0,
        r0_interval=uncertainty.r0_interval,
        best=best,
        run=fitted_run(problem.values_of(best.x), end, study.solving),
        series=plotted.series(best, curves, region.band, prediction),
        notes=[*likelihood_notes(problem, uncertainty), *_region_notes(study, uncertainty, region)],
    )


def _region_notes(study: Study, uncertainty: Uncertainty, region: Region) -> Iterator[str]:
    intervals = np.reshape(uncertainty.intervals, (-1, 2)).T
    shortfalls = np.maximum(intervals[0] - region.extents[0], region.extents[1] - intervals[1])
    if len(short := np.flatnonzero(shortfalls > _WALD_SHORTFALL * (intervals[1] - intervals[0]))):
        reaches = listed(
            ["{} from {:.4g} to {:.4g}".format(study.estimated[k], *region.extents[:, k]) for k in short], 5
        )
        advice = "--posterior" if set(short) <= set(uncertainty.profiled) else "--profile or --posterior"
        yield f"The 95% likelihood region reaches well beyond the intervals: {reaches}. Use {advice}."
    if not region.converged:
        yield "The search for the confidence band had not converged, so the true band may be wider. Use --posterior."
    if priors := [name for name in study.estimated if study.model.quantity(name.partition("[")[0]).prior]:
        yield f"Maximum likelihood ignores the prior of {listed(priors)}. To use it, give --posterior."
