"""A fit as one file: a zip archive of `fit.json` and the arrays that it names. docs/formats.md gives the format."""

import dataclasses
import datetime
import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from compartc import __version__
from compartc.errors import CompartcError, DataError
from compartc.language.api import check_text
from compartc.language.checked import Curve, Table, TimeGrid
from compartc.language.expressions import Span
from compartc.language.priors import Prior
from compartc.studies.fitting.result import Fit, FittedSeries, TimeCourse
from compartc.studies.fitting.study import Draws, Study
from compartc.studies.fitting.summary import fitted_run
from compartc.studies.fitting.time_varying import Walk
from compartc.tables.files import FilePath, atomic_path, check_writable
from compartc.wording import collect_warnings

FORMAT, VERSION = "compartc fit", 1

_INDEX = "fit.json"
_MAX_BYTES = 2**31  # unpacked
_NUMBERS = ("sse", "rmse", "log_likelihood", "aic", "dispersion", "r0", "r0_interval")
_RESULTS = ("params", "intervals", "standard_errors", "loss", *_NUMBERS)
# All that a file can make. The fields of each are part of the format.
_RECORDS: dict[str, Any] = {
    "span": Span,
    "table": Table,
    "curve": Curve,
    "time": TimeGrid,
    "walk": Walk,
    "prior": Prior,
    "draws": Draws,
    "series": FittedSeries,
    "course": TimeCourse,
}


def save_fit(fit: Fit, path: FilePath) -> None:
    study = fit._whole_study
    check_writable(path)
    model, arrays = study.model, dict[str, np.ndarray]()
    content = {
        "model": {"name": model.name, "text": model.text, "time": model.time, "tables": model.file_contents},
        "settings": {
            each.name: getattr(study, each.name) for each in dataclasses.fields(study) if each.name != "model"
        },
        "results": {name: getattr(fit, name) for name in _RESULTS},
        "method": fit._interval_method,
        "data": fit._source,
        "series": fit._series,
        "courses": fit._courses,
        "run": {"values": fit._point, "end": float(fit.run.t[-1])},
        "draws": fit._draws,
        "notes": fit.notes,
    }
    index = {"format": FORMAT, "version": VERSION, "compartc": __version__, **_encoded(content, arrays)}
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        # A ZipInfo has a fixed date, so the same fit gives the same bytes.
        archive.writestr(zipfile.ZipInfo(_INDEX), json.dumps(index, indent=1, allow_nan=False), zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            np.save(buffer := io.BytesIO(), array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(name), buffer.getvalue(), zipfile.ZIP_DEFLATED)


def open_fit(path: FilePath) -> Fit:
    """Open the file that `Fit.save` or `compartc fit --save` wrote. It needs no other file."""
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"a saved fit is given by its path, not by a {type(path).__name__}")
    try:
        with open(os.path.expanduser(path), "rb") as file:
            if file.read(2) != b"PK":
                raise DataError(f"{path} is not a saved fit. `compartc fit --save` and `Fit.save` write one.")
            content = _content(path, file)
    except (OSError, ValueError) as error:
        raise DataError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    try:
        return _fit(content, Path(path))
    except (CompartcError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(path, error) from None


def _content(path: FilePath, file: io.BufferedReader) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(each.file_size for each in archive.infolist()) > _MAX_BYTES:
                raise DataError(f"{path} unpacks to more than {_MAX_BYTES // 2**30} GB, the limit for a saved fit")
            index = json.loads(archive.read(_INDEX)) if _INDEX in archive.namelist() else {}
            if index.get("format") != FORMAT:
                raise DataError(f"{path} is a zip archive, but holds no saved fit, or has lost its {_INDEX}")
            if index["version"] > VERSION:
                raise DataError(
                    f"{path} is a fit of format {index['version']}, saved by compartc {index.get('compartc')}, and "
                    f"this one reads formats up to {VERSION}. Upgrade compartc."
                )
            return _decoded(index, archive)
    except (zipfile.BadZipFile, zlib.error, EOFError, MemoryError, OSError, RuntimeError) as error:
        raise _damaged(path, error) from None
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _damaged(path, error) from None


def _damaged(path: FilePath, error: Exception) -> DataError:
    cause = f"it lacks {error}" if type(error) is KeyError else str(error) or type(error).__name__
    return DataError(f"{path} is damaged or incomplete ({cause}). Copy it again, or fit again.")


def _fit(content: Mapping[str, Any], path: Path) -> Fit:
    saved, run, draws = content["model"], content["run"], content["draws"]
    tables: tuple[tuple[Hashable, Any], ...] = saved["tables"]
    model = check_text(saved["text"], saved["name"], None, path, saved["time"], tables)
    study = Study(model, **content["settings"])
    if len({column.shape for column in study.design(draws.columns).values()} | {(len(draws),)}) > 1:
        raise ValueError("its draws differ in length")
    with collect_warnings():  # they were given when it was fitted, and are among its notes
        fitted = fitted_run(study.values(run["end"], run["values"]), run["end"], study.solving)
    return Fit(
        **{name: content["results"][name] for name in _RESULTS},
        notes=list(content["notes"]),
        run=fitted,
        _series=content["series"],
        _interval_method=content["method"],
        _source=content["data"],
        _study=study,
        _sampling=draws,
        _courses=content["courses"],
        _point=run["values"],
    )


def _encoded(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """What JSON has no form for becomes an object with one key, which starts with `$`. No name of a model can."""
    if isinstance(value, np.ndarray):
        arrays[name := f"arrays/{len(arrays)}.npy"] = value
        return {"$array": name}
    if dataclasses.is_dataclass(value):
        tag = next(tag for tag, kind in _RECORDS.items() if isinstance(value, kind))
        return {
            f"${tag}": {each.name: _encoded(getattr(value, each.name), arrays) for each in dataclasses.fields(value)}
        }
    if isinstance(value, Mapping):
        return {key: _encoded(each, arrays) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(each, arrays) for each in value]
    if isinstance(value, datetime.date):
        return {"$date": value.isoformat()}
    value = value.item() if isinstance(value, np.generic) else value
    return {"$number": repr(value)} if isinstance(value, float) and not math.isfinite(value) else value


def _decoded(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return tuple(_decoded(each, archive) for each in value)
    if not isinstance(value, dict):
        return value
    fields = {key: _decoded(each, archive) for key, each in value.items()}
    match list(fields.items()):
        case [("$array", name)]:
            return np.lib.format.read_array(io.BytesIO(archive.read(name)), allow_pickle=False)
        case [("$date", text)]:
            return datetime.date.fromisoformat(text)
        case [("$number", text)]:
            return float(text)
        case [(tag, inner)] if tag.startswith("$"):
            return _RECORDS[tag[1:]](**inner)
    return fields
