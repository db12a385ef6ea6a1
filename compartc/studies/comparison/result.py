"""The result of a comparison."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.errors import CompartcError
from compartc.language.instants import TIME_MEASURES
from compartc.number_format import aligned, format_change, format_number, html_table
from compartc.studies.comparison.curves import curve_columns, long_curves
from compartc.studies.comparison.variants import Variant
from compartc.studies.stochastic.outbreaks import figure_text, spreads

if TYPE_CHECKING:
    import pandas
    from matplotlib.axes import Axes

    from compartc.studies.fitting.result import Fit
    from compartc.studies.run import Run
    from compartc.studies.sweeps.result import Sweep

_LONGEST_IN_A_CELL = 24  # a longer formula goes below the table
_LABELS = {"delta_AIC": "AIC - best", "delta_elpd": "elpd - best", "elpd_se": "  std. error"}
_LABELS["delta_elpd_se"] = _LABELS["elpd_se"]


@dataclass(frozen=True)
class Outcome:
    variant: Variant
    run: Run | None = None
    fit: Fit | None = None
    failure: str | None = None
    ensemble: Sweep | None = None  # `run` is then its first


@dataclass(frozen=True)
class Line:
    """One quantity, with a value and a change for each variant, as text."""

    label: str
    values: list[str]
    changes: list[str]
    is_number: bool = True


class Comparison:
    """Variants side by side, in the order given, or if they were fitted from the best down: by AIC, or by elpd.

    `runs` and `fits` are by name. A variant that failed is in neither, and `failures` says why. With many
    stochastic runs, `ensembles` has them all, `runs` the first, and the tables medians and 95% intervals.
    """

    runs: dict[str, Run]
    fits: dict[str, Fit]
    failures: dict[str, str]
    notes: list[str]

    def __init__(self, outcomes: Sequence[Outcome], keys: Sequence[str], notes: Sequence[str]) -> None:
        if any(each.fit for each in outcomes):
            outcomes = sorted(outcomes, key=_rank)
        self._outcomes = {each.variant.name: each for each in outcomes}
        self._keys = list(keys)
        self.runs = {name: each.run for name, each in self._outcomes.items() if each.run is not None}
        self.fits = {name: each.fit for name, each in self._outcomes.items() if each.fit is not None}
        self.failures = {name: each.failure for name, each in self._outcomes.items() if each.failure}
        self.notes = [*notes, *self._on_stochastic_runs(), *self._differing_times(), *self._ties()]
        self.notes += [*self._differing_calendars(), *self._own_notes()]

    @property
    def ensembles(self) -> dict[str, Sweep]:
        return {name: each.ensemble for name, each in self._outcomes.items() if each.ensemble is not None}

    def to_pandas(self, *, series: Iterable[str] | str | None = None, long: bool = False) -> pandas.DataFrame:
        """A row a variant, and a column a measure. What a variant does not have is NaN.

        With `series`, a row for each variant and time, and a column for each element of these series. A `long` table
        has `variant`, and then the columns of a run's long table, or with many stochastic runs those of a sweep's.
        """
        import pandas

        if long:
            return long_curves(self.runs, self.ensembles, series)
        if series is not None:
            return pandas.DataFrame(self._series_columns(series))
        return pandas.DataFrame(self._columns()).set_index("variant")

    def plot(self, series: list[str] | None = None, ax: Axes | None = None) -> Any:
        """Overlay the variants' curves. Returns the axes."""
        from compartc.plots.comparisons import plot_comparison

        return plot_comparison(self, series=series, ax=ax)

    @cached_property
    def _formulas(self) -> dict[str, str | None]:
        """Of R0. They wait until they are asked for, since they need sympy."""
        walking = [name for name, fit in self.fits.items() if fit._study and fit._study.walks]
        runs = {name: run for name, run in self.runs.items() if name not in walking and "R0" in self._keys}
        return {name: _formula(run) for name, run in runs.items()}

    def _fit_numbers(self) -> dict[str, dict[str, float]]:
        if not self.fits:
            return {}
        scores = {name: fit._scores(next(iter(self.fits.values()))) for name, fit in self.fits.items()}
        numbers = {
            **{key: {name: own[key] for name, own in scores.items()} for key in next(iter(scores.values()))},
            "RMSE": {name: fit.rmse for name, fit in self.fits.items()},
            "SSE": {name: fit.sse for name, fit in self.fits.items()},
        }
        taken = {*numbers, *self._keys}
        for name, fit in self.fits.items():
            for key, value in fit.params.items():
                numbers.setdefault(f"{key} (estimate)" if key in taken else key, {})[name] = value
        return numbers

    @cached_property
    def _spreads(self) -> dict[str, dict[str, dict[str, float]]]:
        """By variant and measure."""
        return {name: spreads(each) for name, each in self.ensembles.items()}

    def _measures(self, name: str, figure: str = "median") -> dict[str, float]:
        if name in self._spreads:
            return {key: each[figure] for key, each in self._spreads[name].items()}
        return self.runs[name].measures if name in self.runs else {}

    def _measure_numbers(self) -> dict[str, dict[str, float]]:
        by_variant = {name: self._measures(name) for name in self.runs}
        return {key: {name: own[key] for name, own in by_variant.items() if key in own} for key in self._keys}

    def _columns(self) -> dict[str, list[Any]]:
        names = list(self._outcomes)
        numbers = [*self._fit_numbers().items(), *self._measure_numbers().items()]
        columns: dict[str, list[Any]] = {"variant": names}
        for key, found in numbers:
            label = f"{key} (measure)" if key in (*columns, "R0_formula", "status") else key
            columns[label] = [found.get(name, math.nan) for name in names]
            for end in ("low", "high") if self.ensembles else ():
                columns[f"{label} {end}"] = [self._measures(name, end).get(key, math.nan) for name in names]
            if key == "R0":
                columns["R0_formula"] = [self._formulas.get(name) for name in names]
        columns["status"] = [self.failures.get(name, "ok") for name in names]
        return columns

    def _series_columns(self, series: Iterable[str] | str) -> dict[str, Any]:
        return curve_columns(self.runs, self.ensembles, series)

    def _to_dict(self) -> dict[str, Any]:
        """`changes` are differences from the first variant that did not fail."""
        first = self._measures(next(iter(self.runs)))

        def described(name: str, each: Outcome) -> dict[str, Any]:
            own = self._measures(name)
            found: dict[str, Any] = {
                "name": name,
                "model": each.variant.model.name,
                "scenario": each.variant.scenario,
                "status": each.failure or "ok",
                "R0_formula": self._formulas.get(name),
                "measures": {key: own[key] for key in self._keys if key in own},
                "changes": {
                    key: self._converted(name, key) - first[key] for key in self._keys if key in own and key in first
                },
            }
            found |= each.run._date_fields(own) if each.run else {}
            found |= {"seed": each.run.seed} if each.run and each.run.seed is not None else {}
            found |= {"runs": len(each.ensemble), "spreads": self._spreads[name]} if each.ensemble else {}
            if fit := each.fit:
                found |= fit._date_fields()
                found |= {key: getattr(fit, key) for key in ("params", "intervals", "aic", "rmse", "sse")}
                found |= {key.lower(): x for key, x in fit._scores(next(iter(self.fits.values()))).items()}
            return found

        return {"variants": [described(*each) for each in self._outcomes.items()], "notes": self.notes}

    def _lines(self) -> list[Line]:
        names, lines = list(self._outcomes), []
        blank = [""] * len(names)

        def values(found: dict[str, float]) -> list[str]:
            return [format_number(found[name]) if name in found else "" for name in names]

        if self.failures:
            lines.append(Line("status", ["failed" if name in self.failures else "ok" for name in names], blank, False))
        estimated = {name: fit._date_fields().get("param_dates", {}) for name, fit in self.fits.items()}
        measured = {name: run._measure_dates(self._measures(name)) for name, run in self.runs.items()}

        def dates(key: str, by_variant: dict[str, dict[str, str | None]]) -> list[Line]:
            days = [by_variant.get(name, {}).get(key) or "" for name in names]
            return [Line("  date", days, blank, False)] if any(days) else []

        for key, found in self._fit_numbers().items():
            lines += [Line(_LABELS.get(key, key), values(found), blank), *dates(key, estimated)]
        first = next(iter(self.runs))
        for key, found in self._measure_numbers().items():
            if key == "R0" and not self._long_formulas() and any(self._formulas.values()):
                lines.append(Line("R0 formula", [self._formulas.get(name) or "" for name in names], blank, False))
            changes = [
                format_change(found[first], self._converted(name, key), relative=not self._is_time(name, key))
                if name != first and name in found and first in found
                else ""
                for name in names
            ]
            medians = self._figure_texts(key, "median") if self.ensembles else values(found)
            lines += [Line(key, medians, changes), *dates(key, measured)] if found else []
            if self.ensembles and (lows := self._figure_texts(key, "low")) != (
                highs := self._figure_texts(key, "high")
            ):
                spans = [low and f"{low} to {high}" for low, high in zip(lows, highs, strict=True)]
                lines += [Line("  95% of runs", spans, blank, False)]
                lines += [Line("  mean", self._figure_texts(key, "mean"), blank)]
        return lines

    def _figure_texts(self, key: str, figure: str) -> list[str]:
        found = ((name, self._spreads.get(name, {}).get(key)) for name in self._outcomes)
        return [
            figure_text(self.ensembles[name], key, each, figure, dated=False) if each else "" for name, each in found
        ]

    def _footnotes(self) -> list[str]:
        by_formula: dict[str, list[str]] = {}
        for name, formula in self._formulas.items() if self._long_formulas() else ():
            if formula:
                by_formula.setdefault(formula, []).append(name)
        return [f"R0 of {', '.join(names)} = {formula}" for formula, names in by_formula.items()] + self.notes

    def _long_formulas(self) -> bool:
        return any(len(formula or "") > _LONGEST_IN_A_CELL for formula in self._formulas.values())

    def _kind(self, name: str, key: str) -> str:
        kinds = {each.key: each.kind for each in self.runs[name]._model.measures}
        return kinds.get(key, key.partition("(")[0].strip())

    def _is_time(self, name: str, key: str) -> bool:
        """A time has no natural zero, so its change is a difference and not a percentage."""
        return self._kind(name, key) in TIME_MEASURES

    def _converted(self, name: str, key: str) -> float:
        """A variant's measure on the first variant's calendar, and in its unit of time."""
        value, own = self._measures(name)[key], self.runs[name]._model.time.calendar
        first = next(iter(self.runs.values()))._model.time.calendar
        if self._kind(name, key) in ("duration", "integral"):
            own = replace(own, date=None)
        elif not self._is_time(name, key):
            return value
        return float(own.convert(value, first))

    def _differing_calendars(self) -> list[str]:
        pairs = [(name, key) for name, run in self.runs.items() for key in self._keys if key in run.measures]
        if not any(abs(self._converted(name, key) - self._measures(name)[key]) > 0 for name, key in pairs):
            return []
        name, run = next(iter(self.runs.items()))
        return [
            "Times, durations and integrals are in each variant's own unit, and from its own t = 0. Their changes are "
            f"on the calendar of {name}, in {run._model.time.unit}."
        ]

    def _on_stochastic_runs(self) -> list[str]:
        settings = next((run._settings for run in self.runs.values() if run.seed is not None), None)
        if settings is None:
            return []
        what = f"the medians of {settings.replicates:,} runs" if self.ensembles else "those of one stochastic run"
        notes = [f"The numbers are {what} of each variant, by {settings.method} with seed {settings.seed}."]
        for key in self._keys:
            having = ((name, x) for name, x in self.ensembles.items() if key in x and x._censored_at(key) is None)
            counts = {name: np.isnan(x[key][x.ok]).sum() for name, x in having}
            if some := [f"{count:,} of {name}" for name, count in counts.items() if 0 < count < settings.replicates]:
                notes.append(f"{key} leaves out the runs in which it is NaN, and so may be biased: {', '.join(some)}.")
        return notes

    def _differing_times(self) -> list[str]:
        spans = {name: run._span() for name, run in self.runs.items()}
        if len(set(spans.values())) == 1:
            return []
        return [f"The runs cover different times: {'; '.join(f'{name} {span}' for name, span in spans.items())}."]

    def _ties(self) -> list[str]:
        """By the rules of thumb of Sivula et al. (2020): a difference under 4, or under two standard errors."""
        numbers = self._fit_numbers()
        gaps = list(numbers.get("delta_elpd", {}).items()) if any(f._is_posterior for f in self.fits.values()) else []
        close = [name for name, gap in gaps[1:] if -gap < max(4, 2 * numbers["delta_elpd_se"][name])]
        if not close:
            return []
        return [f"Leave-one-out cannot tell {', '.join(close)} from {gaps[0][0]}: the difference in elpd is too small."]

    def _own_notes(self) -> list[str]:
        holders: dict[str, list[str]] = {}
        for name, each in self._outcomes.items():
            own = each.ensemble.notes if each.ensemble else each.run.notes if each.run else ()
            fitted = each.fit.notes if each.fit else []  # they repeat those on R0, after saying where they hold
            for note in dict.fromkeys([*fitted, *(x for x in own if not any(y.endswith(x) for y in fitted))]):
                holders.setdefault(note, []).append(name)
        return [f"{', '.join(names)}: {note}" for note, names in holders.items()]

    def _grid(self) -> list[list[str]]:
        rows = [
            [line.label, *(f"{a} ({b})" if b else a for a, b in zip(line.values, line.changes, strict=True))]
            for line in self._lines()
        ]
        return [["", *self._outcomes], *rows]

    def _remarks(self) -> list[str]:
        return [*self._footnotes(), *(f"{name} failed: {why}" for name, why in self.failures.items())]

    def __repr__(self) -> str:
        return "\n".join([*aligned(self._grid()), *self._remarks()])

    def _repr_html_(self) -> str:
        return html_table("", self._grid(), self._remarks(), row_headers=True)


def _rank(outcome: Outcome) -> float:
    score = math.nan if (fit := outcome.fit) is None else -fit.elpd if fit._is_posterior else fit.aic
    return math.inf if math.isnan(score) else score


def _formula(run: Run) -> str | None:
    from compartc.analysis.r0.derive import derive_r0
    from compartc.symbolic.printing import text

    try:
        formula = derive_r0(run._model, run._values).formula
    except CompartcError:
        return None  # the run's notes say that there is no R0
    return None if formula is None or formula.is_number else text(formula)
