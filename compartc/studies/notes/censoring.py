"""Measures of time that the end of the run cuts short: they are right-censored."""

from collections.abc import Iterator

import numpy as np

from compartc.language.checked import Measure
from compartc.language.expressions import uses_rt
from compartc.lowering.values import Values
from compartc.studies.notes.check import Check, Solved
from compartc.studies.notes.note import Note, note_on

_RUN_LONGER = "A later `until` (--until) may show it."


class Censoring(Check):
    def __init__(self, measures: tuple[Measure, ...]) -> None:
        durations = (each for each in measures if each.kind == "duration" and not uses_rt(each.expr))
        self._last_times = {each.key: Measure(f"#last {each.key}", "last_time", each.expr) for each in durations}

    def probes(self, values: Values) -> tuple[Measure, ...]:
        return tuple(self._last_times.values())

    def notes(self, solved: Solved) -> Iterator[Note]:
        settings, found = solved.settings, solved.batch.measures
        end = f"the end of the run, t = {solved.values.model.time.calendar.labelled(settings.end)}"
        for each in solved.measures:
            key, warns = each.key, False
            if each.kind == "first_time":
                runs, warns = solved.batch.ok & np.isnan(found[key]), settings.replicates > 1
                text = f"{key} is NaN (right-censored), since its condition has not held by {end}. {_RUN_LONGER}"
            elif each.kind == "peak_time":
                runs, text = (
                    found[key] == settings.end,
                    f"{key} is the end of the run, so the true peak may come later.",
                )
            elif each.kind == "last_time" or key in self._last_times:
                runs = found[self._last_times.get(key, each).key] >= settings.end - settings.time_eps
                text = f"{key} is a lower bound (right-censored), since its condition still holds at {end}."
            else:
                continue
            yield from note_on(runs & (settings.end > settings.start), f"censored {key}", text, warns, key)
