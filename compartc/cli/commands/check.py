"""`compartc check`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import typer

from compartc.cli import options as o
from compartc.cli.output import print_json, print_line
from compartc.wording import counted

if TYPE_CHECKING:
    from compartc.language.diagnostics import Diagnostic


@dataclass(frozen=True)
class _FileReport:
    file: str
    text: str
    diagnostics: tuple[Diagnostic, ...]
    contents: str = ""

    def count(self, severity: str) -> int:
        return sum(each.severity == severity for each in self.diagnostics)


def check(files: o.Files, json: o.Json = False) -> None:
    """Check model files for errors and likely mistakes.

    The exit status is 1 if any file has an error. Warnings alone leave it 0.
    """
    found = [_check_file(file) for file in files]
    if json:
        print_json({"ok": not any(each.count("error") for each in found), "files": [_as_dict(each) for each in found]})
    else:
        for each in found:
            for diagnostic in each.diagnostics:
                print_line(diagnostic.render(each.text, each.file) + "\n")
            print_line(f"{each.file}: {_summary_line(each)}")
    if any(each.count("error") for each in found):
        raise typer.Exit(1)


def _check_file(file: str) -> _FileReport:
    from compartc.language.diagnostics import InvalidModelError
    from compartc.sbml.api import load_any
    from compartc.studies.params import check_defaults

    warnings: tuple[Diagnostic, ...] = ()
    try:
        model = load_any(file)
        warnings = model.warnings
        check_defaults(model)
    except InvalidModelError as error:
        return _FileReport(file, error.text, error.diagnostics + warnings)
    sizes = {"compartment": len(model.compartments), "transition": len(model.flows), "parameter": len(model.parameters)}
    contents = ", ".join(counted(count, noun) for noun, count in sizes.items())
    if missing := [name for name, each in model.parameters.items() if each.default is None]:
        contents += f"; a run needs values for {', '.join(missing)}"
    return _FileReport(file, model.text, warnings, contents)


def _summary_line(report: _FileReport) -> str:
    counts = [counted(report.count(kind), kind) for kind in ("error", "warning") if report.count(kind)]
    if report.count("error"):
        return ", ".join(counts)
    return f"{', with '.join(['ok', *counts])} ({report.contents})"


def _as_dict(report: _FileReport) -> dict[str, Any]:
    diagnostics = [
        {name: getattr(each, name) for name in ("severity", "code", "message", "hint")}
        | {name: getattr(each.span, name, None) for name in ("line", "column", "end_line", "end_column")}
        for each in report.diagnostics
    ]
    return {"file": report.file, "ok": not report.count("error"), "diagnostics": diagnostics}
