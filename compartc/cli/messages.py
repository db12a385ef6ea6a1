"""Standard error: warnings, word of the compiler, and progress."""

import contextlib
import logging
import re
import sys
import time
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

from compartc.cli.output import printable
from compartc.errors import CompartcWarning
from compartc.studies.progress import listening

PATIENCE = 0.8  # seconds of work before a bar appears
LOG_INTERVAL = 10.0  # seconds between lines of progress, where there is no terminal

_told: set[str] = set()


def tell(text: str) -> None:
    with contextlib.suppress(OSError):
        print(printable(text), file=sys.stderr, flush=True)


def untold(notes: Iterable[str]) -> list[str]:
    """The notes that have not been given as warnings already."""
    told = [text.removeprefix("warning: ") for text in _told]
    unsigned = {*told, *(text.partition(": ")[2] for text in told)}  # either may begin with a model's name
    return [note for note in notes if unsigned.isdisjoint((note, note.partition(": ")[2] or note))]


@contextlib.contextmanager
def reporting() -> Iterator[None]:
    logger, handler, progress = logging.getLogger("compartc"), _Handler(), _Progress()
    level, propagate = logger.level, logger.propagate
    _told.clear()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False
    try:
        with warnings.catch_warnings(), listening(progress.update):
            warnings.simplefilter("always", CompartcWarning)
            warnings.showwarning = _show_warning
            yield
    finally:
        progress.close()
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate


def _tell_once(text: str) -> None:
    if text not in _told:
        _told.add(text)
        tell(text)


def _show_warning(message: Any, *_where: Any, **_more: Any) -> None:
    text = str(message)
    _tell_once(text if re.match(r".*: warning W\d+:", text) else f"warning: {text}")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        _tell_once(f"{text}..." if text.startswith("Compiling") else text)


class _Progress:
    """A bar for each task that has lasted long enough, which goes away with it."""

    def __init__(self) -> None:
        self._due: dict[str, float] = {}  # when each task is next worth a word
        self._bars: Any = None
        self._tasks: dict[str, Any] = {}

    def update(self, what: str, done: int, total: int) -> None:
        now, is_terminal = time.monotonic(), sys.stderr.isatty() or self._bars is not None
        due = self._due.setdefault(what, now + (PATIENCE if is_terminal else LOG_INTERVAL / 2))
        if done >= total:
            self._finish(what)
        elif now >= due and is_terminal:
            self._draw(what, done, total)
        elif now >= due:
            tell(f"{what}: {done:,} of {total:,}")
            self._due[what] = now + LOG_INTERVAL

    def close(self) -> None:
        if self._bars is not None:
            self._bars.stop()
        self._bars, self._tasks = None, {}

    def _draw(self, what: str, done: int, total: int) -> None:
        if self._bars is None:
            self._bars = _new_bars()
            self._bars.start()
        if what not in self._tasks:
            self._tasks[what] = self._bars.add_task(printable(what), total=total, completed=done)
        self._bars.update(self._tasks[what], completed=done, total=total)

    def _finish(self, what: str) -> None:
        del self._due[what]
        if what in self._tasks:
            self._bars.remove_task(self._tasks.pop(what))
            if not self._tasks:
                self.close()


def _new_bars() -> Any:
    from rich import progress
    from rich.console import Console

    return progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f} of {task.total:,.0f}"),
        progress.TimeRemainingColumn(),
        console=Console(file=sys.stderr, markup=False, highlight=False, emoji=False),
        transient=True,
        redirect_stdout=False,
    )
