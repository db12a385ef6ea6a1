"""Opens the pickles of earlier releases, which name classes by the modules that they were in then.

A pickled class that stays in its module keeps its name. One whose fields change gets a `__setstate__`.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {  # the module then: the module now, and the classes that have another name there
    "studies.fitting.observations": ("studies.fitting.data.observations", {}),
    "studies.fitting.walks": ("studies.fitting.time_varying", {}),
    "studies.sweeps.cubes": ("studies.sweeps.samplers", {}),
    "studies.sweeps.reading": ("studies.sweeps.storage.reading", {"Stored": "ParquetStore"}),
    "studies.sweeps.record": ("studies.sweeps.storage.record", {}),
    "studies.sweeps.streaming": ("studies.sweeps.storage.streaming", {}),
    "symbolic.equilibria": ("analysis.equilibria.api", {}),
    "symbolic.final_size": ("analysis.r0.final_size", {}),
    "symbolic.formula": ("analysis.r0.formulas.derivation", {"Algebra": "Derivation"}),
    "symbolic.result": ("analysis.r0.result", {}),
}


class _OldModules:
    """An import hook, which is asked only about modules that do not exist."""

    def find_spec(self, name: str, _path: Any = None, _target: Any = None) -> ModuleSpec | None:
        known = name.startswith("compartc.") and name.removeprefix("compartc.") in _MOVED
        return ModuleSpec(name, self) if known else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, old: ModuleType) -> None:
        home, renamed = _MOVED[old.__name__.removeprefix("compartc.")]
        classes = {
            name: each for name, each in vars(import_module(f"compartc.{home}")).items() if isinstance(each, type)
        }
        vars(old).update(classes, **{then: classes[now] for then, now in renamed.items()})


sys.meta_path.append(_OldModules())
