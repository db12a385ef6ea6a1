"""The observations that are laid over the curves."""

import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from compartc.calendars import Calendar
from compartc.errors import CompartcError, ModelError
from compartc.explorer.sources import FileSignature, file_signature
from compartc.explorer.views import Notice, PageTrace
from compartc.language.api import parse_series
from compartc.language.checked import CheckedModel
from compartc.language.origin import with_any_origin
from compartc.studies.fitting.data.observations import Observations, read_observations
from compartc.wording import counted


class CaseOverlay:
    """Read for each variant, which has its own calendar and may have only some of the observed expressions."""

    def __init__(self, source: Any, observe: Mapping[str, str], reading: Mapping[str, Any]) -> None:
        self._source, self._observe, self._reading = source, observe, reading
        self._read: dict[CheckedModel, Observations | str] = {}  # or why it failed
        self._signature = self.signature()

    def signature(self) -> FileSignature:
        return file_signature(os.path.expanduser(self._source)) if isinstance(self._source, str | os.PathLike) else None

    def refresh(self, models: Collection[CheckedModel]) -> None:
        self._read = {model: found for model, found in self._read.items() if model in models}
        if (now := self.signature()) != self._signature:
            self._signature = now
            self._read.clear()

    def check(self, models: list[CheckedModel]) -> None:
        """Raises if the file cannot be read, or if no variant has some expression."""
        for text in self._unknown(models):
            parse_series(with_any_origin(models[0]), text)
        for model in filter(self.expressions, models):
            self._read[model] = self._read_for(model)

    def expressions(self, model: CheckedModel) -> list[str]:
        return [text for text in self._observe if _has_series(model, text)]

    def placed(self, model: CheckedModel) -> CheckedModel:
        """The model on the data's calendar."""
        found = self._observations(model)
        return found.model if isinstance(found, Observations) else model

    def traces(
        self, models: Mapping[str, CheckedModel], calendars: Mapping[str, Calendar], end: float, notices: list[Notice]
    ) -> list[PageTrace]:
        """On the first variant's calendar, up to `end`. Appends to `notices`."""
        calendar = next(iter(calendars.values()))
        traces: dict[str, PageTrace] = {}
        notices += [Notice("error", f"No model has {text} to observe.") for text in self._unknown(models.values())]
        for variant, model in models.items():
            found = self._observations(model)
            if not isinstance(found, Observations):
                notices += [Notice("error", found)] if found else []
                continue
            notices += [Notice("warning" if note in found.doubts else "note", note) for note in found.notes]
            if found.window is not None:
                span = f"{found.window:g} {model.time.unit}"
                notices.append(Notice("note", f"The data are cumulative, and are drawn as their increase over {span}."))
            for each in (each for each in found.observed if each.expression not in traces):
                times = calendars[variant].convert(each.times, calendar)
                kept, label = times <= end + 1e-9, f"data: {each.column}"
                if any(label == other.label for other in traces.values()):
                    label += f" (for {each.expression})"
                traces[each.expression] = PageTrace(each.expression, label, None, times[kept], each.values[kept])
                if later := int((~kept).sum()):
                    notices.append(
                        Notice("note", f"{each.column} has {counted(later, 'observation')} beyond the horizon.")
                    )
        return list(traces.values())

    def _unknown(self, models: Iterable[CheckedModel]) -> list[str]:
        known = {text for model in models for text in self.expressions(model)}
        return [text for text in self._observe if text not in known]

    def _observations(self, model: CheckedModel) -> Observations | str:
        if model not in self._read:
            try:
                self._read[model] = self._read_for(model) if self.expressions(model) else ""
            except CompartcError as error:
                self._read[model] = str(error)
        return self._read[model]

    def _read_for(self, model: CheckedModel) -> Observations:
        observe = {text: self._observe[text] for text in self.expressions(model)}
        return read_observations(model, self._source, observe, self._reading)


def _has_series(model: CheckedModel, text: str) -> bool:
    try:
        parse_series(with_any_origin(model), text)
    except ModelError:
        return False
    return True
