"""The manifest of a stored sweep. docs/formats.md describes it; files of every past version must keep opening."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

import compartc
from compartc.errors import DataError
from compartc.language.checked import CheckedModel, Table
from compartc.language.expressions import Number
from compartc.studies.notes.note import Note
from compartc.studies.sweeps.designs import Design, digest
from compartc.studies.sweeps.job import Job
from compartc.studies.sweeps.layout import Column, Layout, Randomness
from compartc.studies.sweeps.source_version import build_name, source_digest

FORMAT = 1
KEY = "compartc.sweep"  # in a file's metadata
NOTES_KEY = "compartc.notes"  # likewise: those on the file's own runs
MANIFEST = "_sweep.json"  # in a folder; readers of Parquet pass over names that begin with an underscore

_MUST_MATCH = {
    "text": "the model's text",
    "tables": "the data that the model reads",
    "scenario": "the scenario",
    "params": "the values that are set",
    "settings": "the solver's settings",
    "times": "the output times",
    "runs": "the number of runs",
    "design": "the design",
    "columns": "the columns",
}


@dataclass(frozen=True)
class Record:
    format: int
    version: str  # of compartc
    model: str
    text: str
    tables: str  # a digest
    scenario: str | None
    params: dict[str, Any]
    settings: dict[str, Any]
    unit: str
    date: str | None
    times: list[float]
    runs: int
    design: dict[str, Any]
    seed: int | None
    columns: list[dict[str, Any]]
    blocks: list[dict[str, Any]]
    source: str | None = None  # the digest of compartc's code; 0.1.0 wrote none
    checksum: str | None = None  # the kind that every file has; 0.1.0 wrote none
    instants: Sequence[str] = ()  # the keys of the columns that have a date

    def to_json(self) -> str:
        return json.dumps(vars(self), allow_nan=False)

    def layout(self) -> Layout:
        axes = tuple((each["name"], each["count"]) for each in (self.design.get("of") or self.design).get("axes", ()))
        columns, blocks = tuple(map(_column, self.columns)), tuple(map(_column, self.blocks))
        times = np.array(self.times, float)
        random = Randomness.of(self.settings, self.design["replicates"]) if "replicates" in self.design else None
        dated = tuple(self.instants)
        return Layout(self.model, self.unit, self.date, self.runs, times, columns, blocks, axes, dated, random)

    def differences(self, other: Record) -> list[str]:
        ours, theirs = (vars(each) | {"columns": list(map(_column, each.columns))} for each in (self, other))
        return [what for name, what in _MUST_MATCH.items() if ours[name] != theirs[name]]


def make_record(job: Job, layout: Layout, design: Design, params: Any) -> Record:
    """`params` is as the caller gave it."""
    described = design._describe()
    record = Record(
        format=FORMAT,
        version=compartc.__version__,
        model=layout.model,
        text=job.model.text,
        tables=_tables_digest(job.model),
        scenario=job.scenario,
        params={key: _setting(value, params[key]) for key, value in job.params.items()},
        settings=job.settings.describe(),
        unit=layout.unit,
        date=layout.date,
        times=layout.times.tolist(),
        runs=layout.runs,
        design=described,
        seed=described.get("seed", job.settings.seed),
        columns=[asdict(each) for each in layout.columns],
        blocks=[asdict(each) for each in layout.blocks],
        source=source_digest(),
        checksum="crc32",
        instants=layout.instants,
    )
    return parse_record(record.to_json(), "the sweep")  # as it will read back, so that the two compare equal


def parse_record(text: str | bytes, source: object) -> Record:
    try:
        found = json.loads(text)
        if found["format"] > FORMAT:
            raise DataError(
                f"{source} has format {found['format']}, and this compartc reads up to {FORMAT}. Upgrade compartc."
            )
        record = Record(**{name: found[name] for name in Record.__dataclass_fields__ if name in found})
        record.layout().calendar.day(0)
        build_name(record.version, record.source)
    except (ValueError, KeyError, TypeError, AttributeError):
        raise DataError(f"the description of the sweep in {source} is damaged") from None
    return record


def notes_to_json(notes: Iterable[Note]) -> str:
    return json.dumps([vars(note) for note in notes])


def parse_notes(text: str | bytes) -> list[Note]:
    return [Note(**{name: each[name] for name in Note.__dataclass_fields__}) for each in json.loads(text)]


def _column(entry: dict[str, Any]) -> Column:
    levels, indices = tuple(map(tuple, entry["levels"])), tuple(entry.get("indices", ()))
    end = None if entry.get("censored_at") is None else float(entry["censored_at"])
    return Column(entry["key"], entry["role"], entry["name"], levels, indices, end)


def _setting(value: Any, given: Any) -> Any:
    if isinstance(value, Table):
        return {"sha256": digest([value.keys, value.values])}
    return value if isinstance(value, float) and np.isfinite(value) else str(given)


def _tables_digest(model: CheckedModel) -> str:
    definitions = [
        *(each.default for each in model.parameters.values()),
        *(each.initial for each in model.compartments.values()),
        *(each.value for patch in (*model.scenarios.values(), model.disease_free or ()) for each in patch),
    ]
    arrays = [array for each in definitions if isinstance(each, Table) for array in (each.keys, each.values)]
    arrays += [array for curve in model.curves for array in (curve.times, curve.values)]
    numbers = [each.value for each in definitions if isinstance(each, Number)]  # a file may hold a single one
    levels = [index.levels for index in model.indices.values()]
    return hashlib.sha256(json.dumps([levels, list(map(float, numbers)), digest(arrays)]).encode()).hexdigest()
