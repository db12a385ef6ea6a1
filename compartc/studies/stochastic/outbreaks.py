"""What an ensemble shows: the final sizes, the runs that die out early, and the deterministic run beside them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from compartc.analysis.structure.infection import infected_compartments
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.stages import withdrawals
from compartc.lowering.values import Values, bind
from compartc.number_format import format_number
from compartc.numerics import Bools, Floats
from compartc.studies.requests import total_of
from compartc.studies.settings import Settings
from compartc.studies.solving.batch import Batch
from compartc.studies.solving.solver import Solver
from compartc.studies.sweeps.api import ENSEMBLE, run_sweep
from compartc.studies.sweeps.layout import UNKNOWN
from compartc.studies.sweeps.result import Sweep
from compartc.studies.sweeps.summary import censored_quantiles

INFECTIONS, LEFT = "new infections", "infected at the end"
_MOST_REPEATED = 2000  # for a plot
QUANTILES = (0.5, 0.025, 0.975)
FIGURES = ("median", "low", "high", "mean")


def outbreak_measures(model: CheckedModel) -> tuple[Measure, ...]:
    """None without infection. New infections are the flows from uninfected compartments, or else all inflows."""
    infected = infected_compartments(model)
    gains = {k: sum(by for end, by in flow.stoichiometry if end.name in infected) for k, flow in enumerate(model.flows)}
    feeding = [k for k, gain in gains.items() if gain > 0]
    taking = [k for k in feeding if any(end.name not in infected for end in withdrawals(model.flows[k]))]
    if not feeding:
        return ()
    by_tag = {model.flows[k].tag: gains[k] for k in taking or feeding}
    counts = [ex.Op("mul", (ex.Number(gain), ex.Cumulative(tag))) for tag, gain in by_tag.items()]
    return Measure(INFECTIONS, "final", ex.joined("add", counts)), Measure(LEFT, "final", total_of(model, infected))


@dataclass(frozen=True)
class Outbreaks:
    """`runs` is an ensemble of these values, with the `outbreak_measures` and these series."""

    runs: Sweep
    values: Values
    settings: Settings
    series: tuple[Series, ...] = ()

    @classmethod
    def of(cls, ensemble: Sweep) -> Outbreaks:
        job = ensemble._job
        assert job is not None
        return cls(ensemble, bind(job.model, job.params, job.scenario), job.settings, job.series)

    @cached_property
    def expected(self) -> Batch:
        """The deterministic run. Its numbers are NaN if it fails."""
        model = self.values.model
        solver = Solver(model, outbreak_measures(model), self.series, self.settings.deterministic(), many=False)
        return solver.run(self.values)

    @cached_property
    def sizes(self) -> Floats:
        """Of the runs that did not fail."""
        return self.runs[INFECTIONS][self.runs.ok]

    @cached_property
    def minor_limit(self) -> int:
        """A tenth of the deterministic outbreak, or of the population if that is less; and at least its square root."""
        people = float(self.values.initial[: self.values.model.people_states].sum())
        return math.ceil(max(math.sqrt(people), np.fmin(self.expected.measures[INFECTIONS][0], people) / 10))

    @cached_property
    def died_early(self) -> Bools:
        return (self.runs[LEFT][self.runs.ok] == 0) & (self.sizes < self.minor_limit)

    def verdict(self) -> str:
        share, count = float(self.died_early.mean()), int(self.died_early.sum())
        return (
            f"{share:.1%} of the runs ({count:,}) die out early, with fewer than {self.minor_limit:,} new infections."
        )


def spreads(runs: Sweep) -> dict[str, dict[str, float]]:
    """The `FIGURES` of each measure. Where runs are `censored`, it has their count, and an unknown figure is NaN.

    Any other NaN is left out.
    """
    found = {}
    for column in runs._layout.measures:
        numbers = runs[column.name][runs.ok]
        missing = np.isnan(numbers)
        if column.censored_at is not None and missing.any():
            figures = [*censored_quantiles(numbers, QUANTILES, column.censored_at).tolist(), math.nan]
            found[column.key] = dict(zip(FIGURES, figures, strict=True), censored=int(missing.sum()))
            continue
        numbers = numbers[~missing]
        with np.errstate(invalid="ignore"):
            figures = [*np.quantile(numbers, QUANTILES), numbers.mean()] if len(numbers) else [math.nan] * 4
        found[column.key] = dict(zip(FIGURES, map(float, figures), strict=True))
    return found


def figure_text(runs: Sweep, key: str, spread: Mapping[str, float], figure: str, *, dated: bool = True) -> str:
    number = spread[figure]
    if math.isnan(number) and "censored" in spread:
        return UNKNOWN if figure == "mean" else runs._layout.beyond(key)
    return runs._layout.shown(key, number, format_number(number)) if dated else format_number(number)


def with_series(ensemble: Sweep, series: Iterable[str], most: int = _MOST_REPEATED) -> Sweep:
    """The first `most` runs of an ensemble with these series and the `outbreak_measures`, repeated if it lacks any."""
    job, series = ensemble._job, list(series)
    assert job is not None
    measures = outbreak_measures(job.model)
    if [each.key for each in job.series] == series and all(each.key in ensemble for each in measures):
        return ensemble
    settings = replace(job.settings, replicates=min(len(ensemble), most))
    given: dict[str, Any] = {"params": job.params, "scenario": job.scenario}
    return run_sweep(job.model, ENSEMBLE, settings, **given, measures=(), series=series, added=measures, quiet=True)
