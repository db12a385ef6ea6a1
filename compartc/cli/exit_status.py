"""Turn the exceptions of a command into a message and an exit status."""

import contextlib
import errno
import functools
import os
import sys
from collections.abc import Callable
from typing import Any

import typer

from compartc.cli.messages import print_stderr, reporting
from compartc.errors import CompartcError

FAILED, INTERRUPTED, PIPE_CLOSED = 1, 130, 141
_EXPRESSIONS = ("observe", "measure", "series", "phase")  # the options that may use a model's parameters


def with_exit_status(command: Callable[..., None]) -> Callable[..., None]:
    """An exception that is not handled here is a bug of ours, and keeps its traceback."""

    @functools.wraps(command)
    def run(**options: Any) -> None:
        try:
            with reporting(_expressions_in(options)):
                try:
                    command(**options)
                finally:
                    sys.stdout.flush()
        except KeyboardInterrupt as interruption:
            print_stderr(" ".join(["Interrupted.", *getattr(interruption, "__notes__", ())]))
            raise typer.Exit(INTERRUPTED) from None
        except (CompartcError, OSError, MemoryError) as error:
            if isinstance(error, OSError):
                _discard_unwritable_output()
                if _is_closed_pipe(error):
                    raise typer.Exit(PIPE_CLOSED) from None
            print_stderr(" ".join([error_message(error), *getattr(error, "__notes__", ())]))
            raise typer.Exit(FAILED) from None

    return run


def _expressions_in(options: dict[str, Any]) -> list[str]:
    values = (options.get(name) or [] for name in _EXPRESSIONS)
    return [text for value in values for text in ([value] if isinstance(value, str) else value)]


def _is_closed_pipe(error: OSError) -> bool:
    """Windows reports one as EINVAL. With a file's name, that means a name that is not allowed."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and error.filename is None
    return on_windows or isinstance(error, BrokenPipeError)


def error_message(error: BaseException) -> str:
    if isinstance(error, MemoryError):
        return "error: there is not enough memory. Ask for fewer runs, series or output times."
    if isinstance(error, OSError):
        return f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}"
    return str(error) if hasattr(error, "diagnostics") else f"error: {error}"


def _discard_unwritable_output() -> None:
    """Python would try what is left in the buffer again at exit, and complain."""
    try:
        sys.stdout.flush()
    except OSError:
        with contextlib.suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
