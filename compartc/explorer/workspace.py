"""What was named on the command line: the files, the data and the options. All open pages share it."""

import os
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from compartc.errors import ArgumentError
from compartc.explorer.controls import canonical_key
from compartc.explorer.data import CaseOverlay
from compartc.explorer.sources import WatchedFile
from compartc.language.api import parse_target
from compartc.language.checked import CheckedModel
from compartc.language.origin import with_shared_origin
from compartc.lowering.values import bind
from compartc.model import Model
from compartc.studies.params import read_params
from compartc.studies.settings import make_settings
from compartc.tables.files import FilePath

MAX_VARIANTS = 6  # as many as there are patterns of dashes that can be told apart

_as_model = lru_cache(maxsize=MAX_VARIANTS)(Model)  # runs are kept by the identity of their model


@dataclass(frozen=True)
class Workspace:
    sources: Mapping[str, WatchedFile]  # by the name of the variant
    data: CaseOverlay | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    scenario: str | None = None
    until: Any = None  # a time or a date
    method: str = "auto"

    def refresh(self) -> None:
        for source in self.sources.values():
            source.refresh()
        if self.data:
            self.data.refresh(self.models().values())

    def signatures(self) -> list[object]:
        """Differs after any of the files is saved."""
        return [*(source.signatures() for source in self.sources.values()), self.data and self.data.signature()]

    def models(self) -> dict[str, CheckedModel]:
        return {name: source.model._checked for name, source in self.sources.items() if source.model}

    def placed(self) -> dict[str, Model]:
        """The models as they are run: on one calendar with the data and with each other."""
        own = {name: source.model for name, source in self.sources.items() if source.model}
        checked = with_shared_origin([self.data.placed(x._checked) if self.data else x._checked for x in own.values()])
        pairs = zip(own.items(), checked, strict=True)
        return {name: model if each is model._checked else _as_model(each) for (name, model), each in pairs}

    def require_settable(self, text: str) -> None:
        """Raises, with a suggestion, unless some variant has this parameter, initial value or element."""
        models = list(self.models().values())
        if models and not any(canonical_key(model, text) for model in models):
            parse_target(models[0], text)


def open_workspace(
    files: FilePath | Iterable[FilePath],
    *,
    data: Any = None,
    observe: Mapping[str, str] | None = None,
    reading: Mapping[str, Any] | None = None,
    **options: Any,
) -> Workspace:
    """Raises for a mistake in the arguments, which the page could not mend. A model's errors are left to the page."""
    sources = _by_variant([WatchedFile(each) for each in ([files] if isinstance(files, str | os.PathLike) else files)])
    if (data is None) != (not observe):
        raise ArgumentError("--data and --observe go together, as in --data cases.csv --observe I=in_bed")
    cases = CaseOverlay(data, observe, reading or {}) if observe else None
    workspace = Workspace(sources, cases, **options)
    workspace.refresh()
    models = list(workspace.models().values())
    if len(models) == len(sources):
        _check_options(workspace, models)
    return workspace


def _by_variant(sources: list[WatchedFile]) -> dict[str, WatchedFile]:
    sources = list({source.path: source for source in sources}.values())
    if not 0 < len(sources) <= MAX_VARIANTS:
        raise ArgumentError(f"the explorer shows 1 to {MAX_VARIANTS} models, and was given {len(sources)}")
    stems = Counter(source.path.stem for source in sources)
    return {source.path.stem if stems[source.path.stem] == 1 else source.given: source for source in sources}


def _check_options(workspace: Workspace, models: list[CheckedModel]) -> None:
    """Each option must suit some variant."""
    if workspace.data:
        workspace.data.check(models)
    models = [model._checked for model in workspace.placed().values()]
    make_settings(models[0], method=workspace.method, until=workspace.until, allow_stochastic=True)
    if not any(workspace.scenario in model.scenarios for model in models):
        bind(max(models, key=lambda model: len(model.scenarios)), scenario=workspace.scenario, allow_missing=True)
    for key, value in workspace.params.items():
        read_params(next((model for model in models if canonical_key(model, key)), models[0]), {key: value})
