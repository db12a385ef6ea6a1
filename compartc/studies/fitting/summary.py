"""What the summaries of a likelihood fit and of a posterior share: their record, the fitted run and its curves."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.language.checked import TimeGrid
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.studies.fitting.problem import Candidate, Problem
from compartc.studies.fitting.result import Band, FittedSeries, Interval, TimeCourse
from compartc.studies.fitting.study import Draws
from compartc.studies.requests import measures_of
from compartc.studies.run import Run
from compartc.studies.settings import make_settings
from compartc.studies.solving.solver import Solver

_PLOT_POINTS = 200  # the fewest times on a plotted curve


@dataclass(frozen=True, eq=False)
class FitSummary:
    """What differs between a likelihood fit and a posterior. The fields are as in `Fit`."""

    params: dict[str, float]
    intervals: dict[str, Interval]
    standard_errors: dict[str, float]
    r0: float
    r0_interval: Interval
    best: Candidate  # the point estimate, at which `run` is
    run: Run
    series: tuple[FittedSeries, ...]
    notes: list[str]
    draws: Draws | None = None
    courses: tuple[TimeCourse, ...] = ()
    where: str = "At the estimates"  # `best`, in a note


@dataclass(frozen=True, eq=False)
class PlottedProblem:
    """The problem, solved also at the times of the plotted curves: the run's, and more between them."""

    problem: Problem
    grid: Floats

    @classmethod
    def until(cls, problem: Problem, end: float, solving: Mapping[str, Any]) -> "PlottedProblem":
        fitting = problem.solver
        grid = make_settings(fitting.model, until=end, **solving).times
        if len(grid) < _PLOT_POINTS or fitting.settings.end > end:
            grid = np.union1d(grid, np.linspace(grid[0], max(end, fitting.settings.end), _PLOT_POINTS))
        settings = make_settings(fitting.model, times=np.union1d(grid, fitting.settings.times), **solving)
        return cls(replace(problem, solver=Solver(fitting.model, (), fitting.series, settings, many=True)), grid)

    def run(self, trials: Floats) -> tuple[Floats, Floats]:
        """The predictions, (trials, observations), and the curves, (trials, series, grid)."""
        problem, times = self.problem, self.problem.solver.settings.times
        curves = problem.curves(trials)
        return problem.predictions(curves), curves[:, : len(problem.observed), np.searchsorted(times, self.grid)]

    def series(self, best: Candidate, curves: Floats, band: Band, prediction: Band) -> tuple[FittedSeries, ...]:
        """The curves and each limit are (series, grid)."""
        problem, loss = self.problem, self.problem.loss
        fitted = problem.split(best.mean)
        residuals = problem.split(loss.residuals(best.mean, best.nuisance) if loss.counts else loss.y - best.mean)
        return tuple(
            FittedSeries(
                *(each.expression, each.column, each.times, each.values, fitted[k], residuals[k], self.grid, curves[k]),
                band=(band[0][k], band[1][k]),
                prediction=(prediction[0][k], prediction[1][k]),
            )
            for k, each in enumerate(problem.observed)
        )


def default_end(grid: TimeGrid, last: float) -> float:
    """The first output time at or after the last observation."""
    return max(grid.start + grid.step * max(math.ceil((last - grid.start) / grid.step - 1e-9), 1), last)


def fitted_run(values: Values, end: float, solving: Mapping[str, Any]) -> Run:
    model = values.model
    measures = [each for each in measures_of(model, None) if not each.time or values.constant(each.time)[0] <= end]
    return Run(values, tuple(measures), make_settings(model, until=end, **solving))


def design_matrix(design: Mapping[str, Floats]) -> Floats:
    """(runs, names). With no name there is still one run."""
    return np.column_stack(list(design.values())) if design else np.zeros((1, 0))
