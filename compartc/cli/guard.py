"""What surrounds every command: its messages, and the exit status of each way that it can end."""

import contextlib
import functools
import os
import sys
from collections.abc import Callable
from typing import Any

import typer

from compartc.cli.messages import reporting, tell
from compartc.errors import CompartcError

FAULT, INTERRUPTED, PIPE_CLOSED = 1, 130, 141


def guarded(command: Callable[..., None]) -> Callable[..., None]:
    """An exception that is not handled here is a bug of ours, and keeps its traceback."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            with reporting():
                try:
                    command(**options)
                finally:
                    sys.stdout.flush()
        except BrokenPipeError:
            _abandon_output()
            raise typer.Exit(PIPE_CLOSED) from None
        except KeyboardInterrupt as interruption:
            tell(" ".join(["Interrupted.", *getattr(interruption, "__notes__", ())]))
            raise typer.Exit(INTERRUPTED) from None
        except (CompartcError, OSError, MemoryError) as error:
            tell(" ".join([described(error), *getattr(error, "__notes__", ())]))
            if isinstance(error, OSError):
                _abandon_output()
            raise typer.Exit(FAULT) from None

    return run


def described(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "error: there is not enough memory. Ask for fewer runs, series or output times."
    if isinstance(error, OSError):
        return f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}"
    return str(error) if hasattr(error, "diagnostics") else f"error: {error}"


def _abandon_output() -> None:
    """Python would try what is left in the buffer again at exit, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
