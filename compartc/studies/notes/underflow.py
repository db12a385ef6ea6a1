"""Infection that falls below the range of floating point, and could grow again."""

from collections.abc import Iterator

import numpy as np

from compartc.analysis.r0.rt import rt_values
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Measure
from compartc.lowering.assigned_values import AssignedValues
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.solvers.layout import UNDERFLOW, W
from compartc.studies.notes.bounds import Bounds
from compartc.studies.notes.check import Check, Solved
from compartc.studies.notes.note import Note, note_on
from compartc.studies.requests import total_of, whole_series
from compartc.studies.settings import Settings
from compartc.studies.solving.resurgence import relative_error_compartments

_FADED = 1e-30  # prevalence that passes below this has decayed, and was not set to 0
_E_FOLDINGS = 580  # a little fewer than lie between it and UNDERFLOW


class Underflow(Check):
    """It warns if removal is fast enough to underflow, the trough is that deep, and Rt then rises above 1."""

    def __init__(self, model: CheckedModel, settings: Settings) -> None:
        self._model, self._settings, self._infected = model, settings, relative_error_compartments(model)
        self._probe = Measure("#trough", "peak", ex.Op("neg", (total_of(model, self._infected),)))

    def probes(self, values: Values) -> tuple[Measure, ...]:
        """The adaptive methods follow troughs anyway, and report one that is too deep."""
        return (self._probe,) if self._settings.method == "rk4" and self._may_sink(values) else ()

    def _may_sink(self, values: Values) -> bool:
        fastest = max((self._removal(values, name) for name in self._infected), default=0.0)
        return fastest * (self._settings.end - self._settings.start) > _E_FOLDINGS

    def _removal(self, values: Values, name: str) -> float:
        """A bound on the per capita rate at which cases leave a compartment for one that is not infected."""
        bounds = Bounds(values, self._settings.start, self._settings.end, {name: (1.0, 1.0)})
        total = 0.0
        for flow in self._model.flows:
            ends = [(end, count) for end, count in flow.stoichiometry if end.name in self._infected]
            net = sum(count for _, count in ends)
            if net and any(end.name == name for end, _ in ends):
                fan_out = self._model.size(flow.loops) / self._model.size(self._model.compartments[name].loops)
                total += max(0.0, *(-net * rate for rate in bounds.of(flow.rate))) * max(fan_out, 1) * flow.stages
        return total

    def notes(self, solved: Solved) -> Iterator[Note]:
        depths = solved.batch.measures.get(self._probe.key)
        sunk = solved.batch.slots[W.UNDERFLOWED] > 0 if depths is None else depths > -UNDERFLOW
        if not len(suspects := np.flatnonzero(sunk & solved.batch.ok)) or not self._may_sink(solved.values):
            return
        model, lost = self._model, np.full(solved.values.runs, np.nan)
        series = whole_series(map(model.quantity, (*model.compartments, *model.assigned_parameters)))
        for runs, curves in solved.sampled(suspects, series):
            lost[runs] = self._lost(solved.values.select(runs), solved.sample_times, curves)

        def text(run: int) -> str:
            when = self._model.time.calendar.labelled(lost[run])
            return (
                f"Prevalence falls below {UNDERFLOW:g} by t = {when}, which is beyond floating point, and Rt later "
                "exceeds 1. Whether and when the epidemic resurges is not reliable. Add a flow that imports cases, or "
                "use a stochastic method, in which it goes extinct."
            )

        yield from note_on(~np.isnan(lost), "underflow", text, warns=True)

    def _lost(self, values: Values, times: Floats, curves: dict[str, Floats]) -> Floats:
        """When prevalence underflowed in each run, if Rt is above 1 at some time while it has. Otherwise NaN."""
        model = self._model
        infected = sum(np.abs(curves[name]).sum(axis=0) for name in self._infected)
        faded = np.logical_or.accumulate((infected >= UNDERFLOW) & (infected < _FADED), axis=1)
        lost = faded & (infected < UNDERFLOW)
        resurges = np.zeros(len(lost), bool)
        run, time = np.nonzero(lost)
        if len(run):
            then = {name: each[:, run, time] for name, each in curves.items()}
            current = AssignedValues(values.select(run), {name: then[name] for name in model.assigned_parameters})
            rt = rt_values(model, current, times[time], np.vstack([then[name] for name in model.compartments]))
            resurges[run[rt > 1]] = True
        return np.where(resurges, times[lost.argmax(axis=1)], np.nan)
