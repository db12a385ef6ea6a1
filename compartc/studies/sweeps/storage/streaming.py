"""Streaming a sweep to disk. Parts are written beside the target, which is replaced only when all are there."""

import errno
import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

import filelock

from compartc.errors import ArgumentError, DataError
from compartc.studies.notes.note import Note
from compartc.studies.sweeps.designs import Design
from compartc.studies.sweeps.job import Job
from compartc.studies.sweeps.layout import Layout
from compartc.studies.sweeps.result import Sweep
from compartc.studies.sweeps.scheduling import RunRange
from compartc.studies.sweeps.source_version import build_name
from compartc.studies.sweeps.storage import joining, parts
from compartc.studies.sweeps.storage.reading import UNFINISHED, ParquetStore, open_stored, read_record
from compartc.studies.sweeps.storage.record import MANIFEST, Record
from compartc.studies.sweeps.stores import Loaded
from compartc.studies.sweeps.summary import summarise
from compartc.tables.files import atomic_path, check_writable
from compartc.tables.writing import TABLE_SUFFIXES

_MAX_LOADED_BYTES = 2**28


@dataclass(frozen=True)
class OutputPath:
    path: Path
    suffix: str  # empty for a folder

    @property
    def work(self) -> Path:
        return self.path.with_name(self.path.name + UNFINISHED)

    @property
    def is_text(self) -> bool:
        return self.suffix not in ("", ".parquet")


@dataclass(frozen=True)
class Unloaded:
    """Stands for a text file that is too large to hold."""

    path: Path
    noted: tuple[Note, ...] = ()

    def notes(self) -> tuple[Note, ...]:
        return self.noted

    def read(self, columns: object = None) -> NoReturn:
        raise DataError(
            f"the results are in {self.path}. Only a .parquet file of this size can be read back by column."
        )

    iter_chunks = failures = read


def stream(
    out: Any, resume: bool, record: Record, job: Job, design: Design, solve_spans: Callable[[Any, list[RunRange]], None]
) -> Sweep:
    """`solve_spans` solves these spans of runs, and gives each chunk to the sink."""
    target, layout = _target(out), record.layout()
    if target.is_text:
        joining.text_columns(layout)
    with _writing(out), _locked(target.path):
        begun = target.work.is_dir() and bool(parts.parts_in(target.work))
        if resume and not begun and _has_result(target):
            finished = ParquetStore(target.path) if target.path.is_dir() else open_stored(target.path)
            _require_same(finished.record, record, target.path)
            if not target.path.is_dir() or not finished.fault():
                return Sweep(layout, finished)
            _reopen(target, finished.record, record)
            begun = True
        missing = _missing_spans(target, record, resume) if begun else [(0, layout.runs)]
        _require_disk(target, layout, missing)
        try:
            if not begun:
                _begin(target.work, record)
            if missing:
                compression = "none" if target.suffix else "snappy"
                solve_spans(parts.PartWriter(target.work, record, job, layout, design, compression), missing)
            return _finish(target)
        except BaseException as error:
            _handle_interruption(target, error)
            raise


def stored_seed(out: Any, otherwise: int | None) -> int | None:
    """That of the stochastic runs which `resume` would complete or return."""
    target = _target(out)
    for path in (target.work, target.path):
        with suppress(DataError):
            return read_record(path).settings.get("seed", otherwise)
    return otherwise


def _target(out: Any) -> OutputPath:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out) or "\0" in os.fspath(out):
        raise ArgumentError(f"out must be the name of a file or a folder, and is {out!r}")
    path, suffix = Path(os.path.realpath(os.path.expanduser(out))), Path(out).suffix.lower()
    if suffix and not os.fspath(out).endswith(("/", os.sep)):
        check_writable(out, TABLE_SUFFIXES)
        return OutputPath(path, suffix)
    with _writing(out):
        if not path.parent.is_dir():
            raise DataError(f"cannot write {out}: the folder {Path(out).parent} does not exist")
        _require_replaceable(path)
    return OutputPath(path, "")


def _require_replaceable(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise DataError(f"cannot write {folder}: it is a file, and a name without a suffix stands for a folder")
    if folder.exists() and (others := parts.foreign_files(folder)):
        raise DataError(f"cannot write {folder}: the folder holds {others[0]}, which is no part of a sweep")
    if folder == Path.cwd():
        raise DataError(f"cannot write {folder}: a sweep replaces its folder, and this is the working one")


def _has_result(target: OutputPath) -> bool:
    """A text file does not count: it cannot be read back, so it is written again."""
    if target.path.is_dir():
        return any(target.path.iterdir())
    return target.path.exists() and not target.is_text


def _missing_spans(target: OutputPath, record: Record, resume: bool) -> list[RunRange]:
    if not resume:
        raise DataError(
            f"{target.work} holds an unfinished sweep. Complete it with resume=True (--resume), "
            "or delete that folder to start again."
        )
    earlier = read_record(target.work)
    _require_same(earlier, record, target.work)
    _require_same_code(earlier, record, target.work)
    return parts.gaps(parts.prune_parts(target.work, earlier), record.runs)


def _reopen(target: OutputPath, earlier: Record, record: Record) -> None:
    """A finished folder that has lost a part, or has a damaged one, is an unfinished sweep again."""
    _require_same_code(earlier, record, target.path)
    if target.work.is_dir():
        parts.remove(target.work)
    target.path.rename(target.work)


def _require_same_code(earlier: Record, record: Record, path: Path) -> None:
    if earlier.version != record.version or earlier.source not in (None, record.source):
        then, now = (build_name(each.version, each.source) for each in (earlier, record))
        raise DataError(
            f"cannot resume {path}: compartc {then} began it, and {now} may give other "
            "numbers. Complete it with that version, or delete that folder to start again."
        )


def _require_same(earlier: Record, record: Record, path: Path) -> None:
    if changed := earlier.differences(record):
        seed = f" It was drawn with the seed {earlier.seed}." if earlier.seed not in (None, record.seed) else ""
        raise DataError(
            f"cannot resume {path}: it differs from this sweep in {', '.join(changed)}.{seed} "
            "Repeat the first call as it was, write to another name, or delete it to start again."
        )


def _require_disk(target: OutputPath, layout: Layout, missing: list[RunRange]) -> None:
    """A lower bound: a single file also needs room for a second copy, but may compress."""
    columns = layout.columns if target.suffix else (*layout.measures, *layout.series)
    needed = 8 * layout.width(columns) * sum(stop - start for start, stop in missing)
    if needed > (free := shutil.disk_usage(target.path.parent).free):
        raise DataError(
            f"cannot write {target.path}: the sweep needs about {needed / 1e9:,.1f} GB, and the disk has "
            f"{free / 1e9:,.1f} GB free. Ask for fewer runs, measures or series, or write to another disk."
        )


def _begin(work: Path, record: Record) -> None:
    if work.is_dir():
        parts.remove(work)
    if work.exists():
        raise DataError(f"{work} is in the way: the sweep keeps its parts under that name. Move it, or choose another.")
    work.mkdir()
    with atomic_path(work / MANIFEST) as path:
        path.write_text(record.to_json(), "utf-8")


def _finish(target: OutputPath) -> Sweep:
    gathered = ParquetStore(target.work)
    if not target.suffix:
        _replace_folder(target)
        return Sweep(gathered.layout, ParquetStore(target.path))
    joined = target.work / f"_joined{target.suffix}"
    (joining.join_as_text if target.is_text else joining.join_as_parquet)(gathered, joined)
    held = _load_results(gathered, target.path) if target.is_text else None
    if target.path.exists():
        shutil.copymode(target.path, joined)
    os.replace(joined, target.path)
    parts.remove(target.work)
    return Sweep(gathered.layout, ParquetStore(target.path)) if held is None else held


def _load_results(gathered: ParquetStore, path: Path) -> Sweep:
    layout = gathered.layout
    if 8 * layout.runs * layout.width(layout.columns) > _MAX_LOADED_BYTES:
        return Sweep(layout, Unloaded(path, gathered.notes()), summarise(layout, gathered))
    columns = dict(zip(layout.columns, gathered.read(list(layout.columns)), strict=True))
    return Sweep(layout, Loaded(columns, list(gathered.failures()), gathered.notes()))


def _replace_folder(target: OutputPath) -> None:
    """Two renames, since a folder cannot replace a full one. Between them both results are whole."""
    _require_replaceable(target.path)
    old = target.path.with_name(f".{target.path.name}.replaced")
    if target.path.exists():
        if old.exists():
            parts.remove(old)
        target.path.rename(old)
    try:
        target.work.rename(target.path)
    finally:
        if old.exists() and target.path.exists():
            parts.remove(old)
        elif old.exists():
            old.rename(target.path)


def _handle_interruption(target: OutputPath, error: BaseException) -> None:
    """Tell where the finished runs are, or else leave no trace."""
    with suppress(OSError):
        if done := sum(part.stop - part.start for part in parts.parts_in(target.work)):
            note = f"{done:,} finished runs are kept in {target.work}; resume=True (--resume) completes the sweep."
            if isinstance(error, DataError):
                error.args = (f"{str(error).rstrip('.')}. {note}",)
            else:
                error.add_note(note)
        else:
            parts.remove(target.work)


@contextmanager
def _locked(target: Path) -> Iterator[None]:
    """One writer to a path. The operating system holds the lock, so a killed process does not keep it."""
    lock = filelock.FileLock(target.with_name(f".{target.name}.lock"), timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise DataError(f"another sweep is writing {target}. Wait for it, or choose another name.") from None
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.ENOTSUP, errno.ENOSYS):  # some network file systems have no locks
            raise
    try:
        yield
    finally:
        with suppress(OSError):  # Windows keeps an open file, which filelock then removes
            os.unlink(lock.lock_file)
        lock.release()


@contextmanager
def _writing(out: Any) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise  # of a progress bar
    except OSError as error:
        raise DataError(f"cannot write {out}: {error.strerror or error}") from None
