"""The two errors of reading: the file breaks SBML's rules, or it uses a feature that the language lacks."""

from compartc.language.diagnostics import CheckError, Code
from compartc.language.expressions import Span


def line_span(line: int) -> Span | None:
    return Span(line, 1, line + 1, 1) if line > 0 else None


def invalid(message: str, span: Span | None, hint: str | None = None) -> CheckError:
    return CheckError(Code.FILE, f"this is not valid SBML: {message}", span, hint)


def unsupported(feature: str, span: Span | None, hint: str | None = None) -> CheckError:
    return CheckError(Code.SBML_FEATURE, f"{feature} cannot be represented", span, hint)
