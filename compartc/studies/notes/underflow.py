"""Infection that falls below the range of floating point, and could grow again."""

from collections.abc import Iterator

import numpy as np

from compartc.analysis.r0.rt import rt_values
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Measure
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints
from compartc.solvers.layout import UNDERFLOW, W
from compartc.studies.notes.bounds import Bounds
from compartc.studies.notes.check import Solved
from compartc.studies.notes.note import Note, note_on
from compartc.studies.requests import whole_series
from compartc.studies.settings import Settings
from compartc.studies.solving.recurrence import relative_error_compartments

_FADED = 1e-30  # infection that passes through here was not emptied outright
_E_FOLDINGS = 580  # a little fewer than lie between the two
_TIMES = 201
_NUMBERS_AT_ONCE = 4_000_000


class Underflow:
    """Three sieves: the fastest rate of removal, the depth of the trough, and Rt while infection is lost."""

    def __init__(self, model: CheckedModel, settings: Settings) -> None:
        self._model, self._settings, self._infected = model, settings, relative_error_compartments(model)
        totals = (
            ex.Sum(each.loops, each.expr) if each.loops else each.expr
            for each in whole_series(model.compartments[name] for name in self._infected)
        )
        self._probe = Measure("#trough", "peak", ex.Op("neg", (ex.Op("add", tuple(totals)),)))

    def probes(self, values: Values) -> tuple[Measure, ...]:
        """The adaptive methods follow troughs anyway, and report one that is too deep."""
        return (self._probe,) if self._settings.method == "rk4" and self._may_sink(values) else ()

    def _may_sink(self, values: Values) -> bool:
        fastest = max((self._removal(values, name) for name in self._infected), default=0.0)
        return fastest * (self._settings.end - self._settings.start) > _E_FOLDINGS

    def _removal(self, values: Values, name: str) -> float:
        """A bound on the rate a head at which cases leave a compartment for one that is not infected."""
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
        lost, step = (
            np.full(solved.values.runs, np.nan),
            1 + _NUMBERS_AT_ONCE // (_TIMES * len(self._model.state_names)),
        )
        for first in range(0, len(suspects), step):
            runs = suspects[first : first + step]
            lost[runs] = self._lost(solved, runs)

        def text(run: int) -> str:
            when = self._model.time.calendar.labelled(lost[run])
            return (
                f"Infection falls below {UNDERFLOW:g} by t = {when}, which is beyond floating point, and could "
                "grow again later. Whether and when it returns is not reliable, unless a flow brings it in anew."
            )

        yield from note_on(~np.isnan(lost), "underflow", text, warns=True)

    def _lost(self, solved: Solved, runs: Ints) -> Floats:
        """When infection was lost in each run, if Rt is above 1 at some time while it is. Otherwise NaN."""
        model, times = self._model, np.linspace(self._settings.start, self._settings.end, _TIMES)
        states = solved.again(runs, (), whole_series(model.compartments.values()), times).curves
        assert states is not None
        infected = sum(np.abs(states[model.state_slices[name]]).sum(axis=0) for name in self._infected)
        faded = np.logical_or.accumulate((infected >= UNDERFLOW) & (infected < _FADED), axis=1)
        lost = faded & (infected < UNDERFLOW)
        returns = np.zeros(len(runs), bool)
        run, time = np.nonzero(lost)
        if len(run):
            rt = rt_values(model, solved.values.select(runs[run]), times[time], states[:, run, time])
            returns[run[rt > 1]] = True
        return np.where(returns, times[lost.argmax(axis=1)], np.nan)
