"""Errors and warnings about a model's text: their catalogue, how they are gathered, and how they are shown."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Any, Literal

from compartc.errors import ModelError
from compartc.language import limits
from compartc.language.expressions import Span

if TYPE_CHECKING:
    from compartc.language.checked import CheckedModel

SBML_SUFFIXES = (".xml", ".sbml")
_LINE_WIDTH = 140


class Code(StrEnum):
    """The diagnostic codes. docs/errors.md explains each entry."""

    SYNTAX = "E101"
    CHARACTER = "E102"
    UNFINISHED = "E103"
    EMPTY = "E104"
    LIMIT = "E105"
    FILE = "E106"
    SBML_FEATURE = "E107"
    UNKNOWN_NAME = "E201"
    DUPLICATE = "E202"
    WRONG_KIND = "E203"
    CYCLE = "E204"
    CALL = "E205"
    DEPENDENCE = "E206"
    DECLARATION = "E207"
    STAGES = "E208"
    SUBSCRIPTS = "E301"
    UNKNOWN_LEVEL = "E302"
    LOOP = "E303"
    SUM = "E304"
    SHAPE = "E305"
    LEVELS = "E306"
    BAD_VALUE = "E401"
    RANGE = "E402"
    TIME = "E403"
    MEASURE = "E404"
    RATE_WITHOUT_SOURCE = "W101"
    MISSING_N = "W102"
    UNUSED_PARAMETER = "W103"
    OUTSIDE_RANGE = "W104"
    NO_EFFECT = "W105"
    SHARED_LABEL = "W106"
    LOOK_ALIKE = "W107"
    INSTANT = "W108"
    COUNTER_IN_N = "W109"
    NEAR_MATCH = "W110"
    MISREAD_DATE = "W111"


@dataclass(frozen=True)
class Diagnostic:
    code: str
    severity: Literal["error", "warning"]
    message: str
    span: Span | None = None
    hint: str | None = None

    def render(self, text: str, path: str | None = None) -> str:
        """The location, code and message; the source line with carets under the span; the hint."""
        place = path or "<model>"
        if self.span:
            converted = place.lower().endswith(SBML_SUFFIXES) and not is_xml(text)
            place += f"{' as .compart' if converted else ''}:{self.span.line}:{self.span.column}"
        lines = [f"{place}: {self.severity} {self.code}: {self.message}"]
        if self.span:
            lines += _excerpt(text, self.span)
        if self.hint:
            lines.append(f"  hint: {self.hint}")
        return "\n".join(map(_printable, lines))


def is_xml(text: str) -> bool:
    return re.match(r"\s*<", text) is not None


def diagnostic(code: str, message: str, span: Span | None, hint: str | None = None) -> Diagnostic:
    return Diagnostic(str(code), "warning" if code.startswith("W") else "error", message, span, hint)


class InvalidModelError(ModelError):
    """All the errors of one text."""

    def __init__(self, diagnostics: Iterable[Diagnostic], text: str, path: str | None) -> None:
        self.diagnostics = tuple(diagnostics)
        self.text = text
        self.path = path
        shown = [each.render(text, path) for each in self.diagnostics[: limits.SHOWN_DIAGNOSTICS]]
        if len(self.diagnostics) > len(shown):
            shown.append(f"... and at least {len(self.diagnostics) - len(shown)} more")
        super().__init__("\n\n".join(shown))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.diagnostics, self.text, self.path)


def model_error(
    model: CheckedModel, errors: Iterable[tuple[Span | None, str, str | None]], *, code: str = Code.BAD_VALUE
) -> InvalidModelError:
    """The error that a later stage raises for errors in the model's source, each a span, a message and a hint."""
    found = [diagnostic(code, message, span, hint) for span, message, hint in errors]
    return InvalidModelError(found, model.text, model.path or f"<{model.name}>")


class CheckError(Exception):
    """Aborts one statement or declaration. `Report.recovering` records it, so it never leaves the front end."""

    def __init__(self, code: Code, message: str, span: Span | None, hint: str | None = None) -> None:
        super().__init__(message)
        self.diagnostic = diagnostic(code, message, span, hint)


class AlreadyReported(Exception):
    """Aborts an item that uses a poisoned name, to suppress cascading errors."""


class Report:
    """Collects the diagnostics of one source text, without duplicates."""

    def __init__(self, text: str, path: str | None) -> None:
        self.text = text
        self.path = path
        self.error_count = 0
        self._found: dict[Diagnostic, None] = {}  # a statement with `for X in (...)` may repeat a diagnostic

    def add(self, code: Code, message: str, span: Span | None, hint: str | None = None) -> None:
        self._record(diagnostic(code, message, span, hint))

    def _record(self, found: Diagnostic) -> None:
        self.error_count += found.severity == "error" and found not in self._found
        self._found[found] = None
        if self.error_count >= limits.ERRORS:
            self.raise_errors()

    @contextmanager
    def recovering(self) -> Iterator[None]:
        """Error recovery: an error in the block is recorded, and checking goes on after it."""
        try:
            yield
        except CheckError as error:
            self._record(error.diagnostic)
        except AlreadyReported:
            pass

    def of_severity(self, severity: str) -> tuple[Diagnostic, ...]:
        found = [each for each in self._found if each.severity == severity]
        return tuple(sorted(found, key=lambda each: (each.span.line, each.span.column) if each.span else (0, 0)))

    def raise_errors(self) -> None:
        if errors := self.of_severity("error"):
            raise InvalidModelError(errors, self.text, self.path)


def source_of(text: str, span: Span) -> str:
    """The text of a span, on one line."""
    lines = text.split("\n", span.end_line)[span.line - 1 : span.end_line]
    lines[-1] = lines[-1][: span.end_column - 1]
    lines[0] = lines[0][span.column - 1 :]
    return " ".join(line.strip() for line in lines)


def _excerpt(text: str, span: Span) -> list[str]:
    from rich.cells import cell_len

    lines = text.split("\n", span.line)
    if span.line > len(lines):
        return []
    line = lines[span.line - 1].replace("\t", " ")
    start = span.column - 1
    end = span.end_column - 1 if span.end_line == span.line else len(line)
    if len(line) > _LINE_WIDTH:
        cut = max(0, start - _LINE_WIDTH // 2)
        before, after = "..." if cut else "", "..." if len(line) > cut + _LINE_WIDTH else ""
        line = before + line[cut : cut + _LINE_WIDTH] + after
        start, end = start - cut + len(before), end - cut + len(before)
    carets = " " * cell_len(line[:start]) + "^" * max(1, cell_len(line[start:end]))
    return [f"  {span.line} | {line}", f"  {' ' * len(str(span.line))} | {carets}"]


def _printable(line: str) -> str:
    """Control characters from a file must not reach the terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in line)
