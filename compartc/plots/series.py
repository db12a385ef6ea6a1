"""Which series a plot shows, and their values in a run."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from compartc.errors import ArgumentError
from compartc.language.api import parse_series
from compartc.language.checked import CheckedModel
from compartc.numerics import Floats
from compartc.plots.flowchart.chart import build_flowchart
from compartc.studies.fitting.data.windows import incidence_windows

if TYPE_CHECKING:
    from compartc.studies.run import Run


@dataclass(frozen=True)
class Trace:
    name: str  # as it was asked for
    values: Floats  # (times, *levels)
    indices: tuple[str, ...] = ()
    summed: bool = False

    @property
    def text(self) -> str:
        """The expression that it shows."""
        return f"sum({self.name})" if self.summed else self.name

    def marginal(self, indices: tuple[str, ...]) -> Trace:
        """Summed over the other indices."""
        kept = [1 + self.indices.index(each) for each in indices]
        values = np.moveaxis(self.values, kept, range(1, 1 + len(kept)))
        others = tuple(range(1 + len(kept), values.ndim))
        return Trace(self.name, values.sum(axis=others), indices, self.summed or bool(others))


def checked_names(series: Iterable[str] | str) -> list[str]:
    names = [series] if isinstance(series, str) else list(series) if isinstance(series, Iterable) else []
    if not names or not all(isinstance(each, str) for each in names):
        raise ArgumentError('series must name what to draw, such as "I" or ["S", "I + H"]')
    return list(dict.fromkeys(names))


def trace_of(run: Run, name: str) -> Trace:
    values = run[name]
    loops = parse_series(run._model, name).loops if values.ndim > 1 else ()
    return Trace(name, in_whole_windows(run, name, run.t, values), tuple(loop.index for loop in loops))


def in_whole_windows(run: Run, name: str, times: Floats, values: Floats) -> Floats:
    """NaN while the window of an incidence reaches back before the start: the count would seem to rise from 0."""
    windows = incidence_windows(run._values, parse_series(run._model, name))
    partial = times < run._settings.start + max(windows, default=0) * (1 - 1e-9)
    return np.where(partial, np.nan, values.T).T if partial.any() and not partial[-2:].any() else values


def quantity_of(run: Run, traces: list[Trace]) -> str:
    """What an axis of these traces measures. The language has no units, so the size of the population must tell."""
    if not all(each.name.partition("[")[0] in run._model.people for each in traces):
        return ", ".join(each.text for each in traces)
    total = run._states[: run._model.people_states, 0].sum()
    return "Share of the population" if abs(total - 1) < 1e-3 else "Individuals" if total >= 10 else "Amount"


def default_series(model: CheckedModel) -> list[str]:
    """The infectious compartments, or failing those the infected ones, or all."""
    chart = build_flowchart(model)
    infectious = {name for arrow in chart.arrows for name in arrow.drivers}
    return (
        [box.name for box in chart.boxes if box.name in infectious]
        or [box.name for box in chart.boxes if box.infected]
        or list(model.people or model.variables)
    )


def ensemble_series(model: CheckedModel) -> list[str]:
    """What is recorded for the plot of an ensemble, if nothing was asked for."""
    return [f"sum({name})" if model.compartments[name].loops else name for name in default_series(model)[:2]]


def simulated_measures(keys: Iterable[str]) -> list[str]:
    """Without R0 and its like, which need no run, and so are the same in all stochastic ones."""
    return [key for key in keys if key not in ("R0", "HIT", "R0_periodic")]
