"""The result of a fit."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.errors import AnalysisError
from compartc.language.instants import instants
from compartc.number_format import html_table
from compartc.numerics import Floats
from compartc.studies.fitting.study import Draws, Study, quantiles_of, standard_error_of_sum
from compartc.studies.run import Run
from compartc.wording import warn

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from compartc.studies.fitting.posterior.sampling import PendingDraws
    from compartc.studies.fitting.projection.result import Projection

Interval = tuple[float, float]
Band = tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """One observed expression beside its data."""

    expression: str
    column: str
    times: Floats  # of the points that were fitted, as are the next three
    observed: Floats
    fitted: Floats
    residuals: Floats  # observed less fitted; under a count loss, deviance residuals
    grid: Floats  # the run's times and more between them, for the next three
    curve: Floats
    band: Band  # 95%, of the curve itself
    prediction: Band  # 95%, of a new observation


@dataclass(frozen=True, eq=False)
class TimeCourse:
    """Rt, or a parameter that varies, at the run's times."""

    name: str
    low: Floats
    median: Floats
    high: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Estimates and their uncertainty: the maximum of the likelihood, or a posterior's medians. Intervals are at 95%.

    `bands` holds, for each observed expression at the times `run.t`, the low and high limits of the model's curve.
    `prediction_bands` adds the scatter of a new observation. `dispersion` is the k of negbin, whose variance is
    mean + mean²/k, and None under other losses. `r0` is NaN for a model that has none.
    """

    params: dict[str, float]
    intervals: dict[str, Interval]
    standard_errors: dict[str, float]
    loss: str
    sse: float
    rmse: float
    log_likelihood: float
    aic: float
    dispersion: float | None
    r0: float
    r0_interval: Interval
    notes: list[str]
    run: Run
    _series: tuple[FittedSeries, ...]
    _interval_method: str
    _source: str
    _study: Study | None = None  # None in a pickle of 0.1.0, as is the next
    _sampling: Draws | PendingDraws | None = None
    _courses: tuple[TimeCourse, ...] = ()
    _point: dict[str, float] | None = None  # the point estimate at which `run` is, by `Study.design_names`

    @property
    def bands(self) -> dict[str, Band]:
        observed = {each.expression: self._on_run(each, each.band) for each in self._series}
        return observed | {each.name: (each.low, each.high) for each in self._courses if each.name not in observed}

    @property
    def prediction_bands(self) -> dict[str, Band]:
        return {each.expression: self._on_run(each, each.prediction) for each in self._series}

    @property
    def draws(self) -> pandas.DataFrame:
        """A row for each draw of the posterior. A likelihood fit samples when first asked, under the default priors."""
        import pandas

        return pandas.DataFrame(self._draws.columns)

    @property
    def diagnostics(self) -> pandas.DataFrame:
        """R-hat and the bulk effective sample size of each column of `draws`."""
        import pandas

        return pandas.DataFrame({"r_hat": self._draws.r_hat, "ess": self._draws.ess}, index=list(self._draws.columns))

    @property
    def elpd(self) -> float:
        """The expected log predictive density, by leave-one-out. Higher is better."""
        return float(self._draws.pointwise_elpd.sum())

    def project(
        self,
        scenarios: Iterable[str] | str | None = None,
        *,
        until: Any = None,
        measures: Iterable[str] | None = None,
        series: Iterable[str] | None = None,
        model: Any = None,
    ) -> Projection:
        """Run each draw as fitted, and with each scenario on top of it. By default, all the model's scenarios.

        `model` is a model or a file that has been edited since the fit, from which to take the scenarios.
        """
        from compartc.studies.fitting.projection.api import project

        return project(self, scenarios, until, measures, series, model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all of the fit to one file, which `compartc.open_fit` and `compartc project` read."""
        from compartc.studies.fitting.storage import save_fit

        save_fit(self, path)

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each estimate, with its standard error and its interval."""
        import pandas

        return pandas.DataFrame(self._columns())

    def plot(self, ax: Axes | None = None, *, kind: str = "fit") -> Any:
        """Draw the data, the fitted curves with their bands, and the residuals. Returns the axes.

        The kind "priors" shows each marginal posterior against its prior, and "pairs" is a pairs plot of the draws.
        """
        from compartc.plots.fitting.fits import plot_fit

        return plot_fit(self, ax, kind)

    @property
    def _is_posterior(self) -> bool:
        return self._interval_method == "posterior"

    @property
    def _whole_study(self) -> Study:
        if self._study is None:
            raise AnalysisError(
                "this fit was pickled by compartc 0.1.0, which kept too little to sample or save it. Fit again."
            )
        return self._study

    @cached_property
    def _draws(self) -> Draws:
        study, sampling = self._whole_study, self._sampling
        assert sampling is not None
        if isinstance(sampling, Draws):
            return sampling
        draws = sampling.sample()
        warn(*(f"{study.model.name}: {text}" for text in draws.doubts), stacklevel=4)
        return draws

    @property
    def _points(self) -> int:
        return sum(len(each.times) for each in self._series)

    def _dates(self) -> dict[str, list[str | None]]:
        """Of each estimate that is a point in time, and of its interval's ends."""
        model = self._study.model if self._study else self.run._model
        times = {name: (self.params[name], *self.intervals[name]) for name in instants(model, self.params)}
        return {name: [model.time.calendar.iso(time) for time in each] for name, each in times.items()}

    def _date_fields(self) -> dict[str, Any]:
        """What estimates that are points in time add to JSON."""
        if not (dates := self._dates()):
            return {}
        return {
            "param_dates": {name: each[0] for name, each in dates.items()},
            "interval_dates": {name: each[1:] for name, each in dates.items()},
        }

    def _date_lines(self) -> list[str]:
        return [
            f"{name} is {day}" + (f" (95%: {low} to {high})." if low and high else ".")
            for name, (day, low, high) in self._dates().items()
            if day
        ]

    def _comparable(self, other: Fit) -> bool:
        """Whether the two scores are of the same observations under the same loss."""
        mine, theirs = (np.sort(np.concatenate([each.observed for each in fit._series])) for fit in (self, other))
        return self.loss == other.loss and np.array_equal(mine, theirs)

    def _scores(self, best: Fit) -> dict[str, float]:
        """For a comparison. The standard error of a difference in elpd is paired, observation by observation."""
        if not self._is_posterior:
            return {"AIC": self.aic, "delta_AIC": self.aic - best.aic}
        gaps = self._draws.pointwise_elpd - best._draws.pointwise_elpd
        own = {"elpd": self.elpd, "elpd_se": self._draws.elpd_error}
        return own | {"delta_elpd": float(gaps.sum()), "delta_elpd_se": standard_error_of_sum(gaps)}

    def _on_run(self, series: FittedSeries, band: Band) -> Band:
        at = np.searchsorted(series.grid, self.run.t)
        return band[0][at], band[1][at]

    def _columns(self) -> dict[str, list[Any]]:
        return {
            "parameter": list(self.params),
            "estimate": list(self.params.values()),
            "standard_error": list(self.standard_errors.values()),
            "low": [low for low, _ in self.intervals.values()],
            "high": [high for _, high in self.intervals.values()],
        }

    def _trajectory(self) -> dict[str, Any]:
        """The run's table, and each observed expression with its bands."""
        columns = self.run._columns()
        for each in self._series:
            name = each.expression
            columns[name] = each.curve[np.searchsorted(each.grid, self.run.t)]
            columns[f"{name} low"], columns[f"{name} high"] = self._on_run(each, each.band)
            columns[f"{name} new low"], columns[f"{name} new high"] = self._on_run(each, each.prediction)
        for course in self._courses:
            columns |= {
                course.name: course.median,
                f"{course.name} low": course.low,
                f"{course.name} high": course.high,
            }
        return columns

    def _to_dict(self) -> dict[str, Any]:
        """Plain lists and numbers, for JSON."""
        date = self.run._model.time.date
        return {
            "model": self.run._model.name,
            "data": self._source,
            "loss": self.loss,
            "points": self._points,
            "params": self.params,
            "standard_errors": self.standard_errors,
            "intervals": {name: list(interval) for name, interval in self.intervals.items()},
            "interval_method": self._interval_method,
            "sse": self.sse,
            "rmse": self.rmse,
            "log_likelihood": self.log_likelihood,
            "aic": self.aic,
            "dispersion": self.dispersion,
            "r0": self.r0,
            "r0_interval": list(self.r0_interval),
            "notes": self.notes,
            "start_date": date and date.isoformat(),
            **self._date_fields(),
            "t": self.run.t.tolist(),
            "series": {each.expression: self._series_dict(each) for each in self._series},
            **(self._posterior_fields() if self._is_posterior else {}),
        }

    def _posterior_fields(self) -> dict[str, Any]:
        draws = self._draws
        return {
            "draws": len(draws),
            "priors": {name: str(prior) for name, prior in draws.priors.items()},
            "r_hat": dict(zip(draws.columns, draws.r_hat.tolist(), strict=True)),
            "ess": dict(zip(draws.columns, draws.ess.tolist(), strict=True)),
            "elpd": self.elpd,
            "elpd_standard_error": draws.elpd_error,
            "varying": {
                each.name: {"median": each.median.tolist(), "band": [each.low.tolist(), each.high.tolist()]}
                for each in self._courses
            },
        }

    def _series_dict(self, each: FittedSeries) -> dict[str, Any]:
        return {
            "column": each.column,
            **{name: getattr(each, name).tolist() for name in ("times", "observed", "fitted", "residuals")},
            "curve": each.curve[np.searchsorted(each.grid, self.run.t)].tolist(),
            "band": [side.tolist() for side in self._on_run(each, each.band)],
            "prediction_band": [side.tolist() for side in self._on_run(each, each.prediction)],
        }

    def _title(self) -> str:
        title = f"Fit of {self.run._model.name} to {self._source}: {self._points:,} points, loss {self.loss}"
        return (
            f"{title}, posterior medians of {len(self._draws):,} draws" if self._is_posterior and self.params else title
        )

    def _doubts_and_notes(self) -> tuple[list[str], list[str]]:
        """Warnings about a posterior are shown before its numbers."""
        doubts = list(self._draws.doubts) if self._is_posterior else []
        return doubts, [note for note in self.notes if note not in doubts]

    def _estimates(self) -> Iterator[tuple[str, float, float | None, Interval]]:
        """Each with its standard error and its interval: the parameters, a posterior's noise, and R0."""
        yield from ((name, x, self.standard_errors[name], self.intervals[name]) for name, x in self.params.items())
        for name, column in self._draws.columns.items() if self._is_posterior else ():
            if name not in self.params:
                low, median, high = quantiles_of(column).tolist()
                yield name, median, float(column.std()), (low, high)
        if not np.isnan(self.r0):
            yield "R0", self.r0, None, self.r0_interval

    def _rows(self) -> list[tuple[str, str, str]]:
        estimates = [(name, value, interval) for name, value, _, interval in self._estimates()]
        figures = {"dispersion": self.dispersion, "RMSE": self.rmse, "AIC": self.aic}
        if self._is_posterior:
            figures = {"RMSE": self.rmse, "elpd": self.elpd}
        return [
            *((name, f"{value:.6g}", f"95%: {low:.6g} to {high:.6g}") for name, value, (low, high) in estimates),
            *((name, f"{value:.6g}", "") for name, value in figures.items() if value is not None),
        ]

    def __repr__(self) -> str:
        rows = self._rows()
        width = max(len(name) for name, _, _ in rows)
        lines = [f"  {name:<{width}}  {value:<12}{interval}".rstrip() for name, value, interval in rows]
        warnings, notes = self._doubts_and_notes()
        return "\n".join([self._title(), *warnings, *lines, *self._date_lines(), *notes])

    def _repr_html_(self) -> str:
        warnings, notes = self._doubts_and_notes()
        caption = ". ".join([self._title(), *(text.removesuffix(".") for text in warnings)])
        return html_table(caption, self._rows(), [*self._date_lines(), *notes], row_headers=True)
