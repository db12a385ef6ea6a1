"""`compartc show`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

from compartc.cli import options as o
from compartc.cli.files import check_output, input_files
from compartc.cli.messages import print_stderr
from compartc.cli.output import print_json, print_line
from compartc.cli.parsing import usage_error

if TYPE_CHECKING:
    from compartc.language.checked import CheckedModel


def show(
    file: o.File,
    jacobian: Annotated[bool, o.flag("--jacobian", "The analytic Jacobian.")] = False,
    code: Annotated[bool, o.flag("--code", "The generated numba source.")] = False,
    latex: Annotated[bool, o.flag("--latex", "The equations, or the Jacobian, in LaTeX.")] = False,
    diagram: Annotated[
        str | None, o.option("--diagram", "FILE", "Draw the flow diagram: .svg, .png, .pdf, .mmd (Mermaid) or .dot.")
    ] = None,
    measure: Annotated[o.Texts, o.list_option("--measure", "TEXT", "With --code: include this measure.")] = None,
    json: o.Json = False,
) -> None:
    """Print the ODEs, the Jacobian or the code, or draw a diagram."""
    from compartc.model import load
    from compartc.reports import equations

    if measure and not code:
        raise usage_error("--measure", "it needs --code")
    model = load(file)
    checked, parts = model._checked, {}
    if not (jacobian or code or diagram) or (latex and not jacobian):
        parts["equations"] = (equations.equations_latex if latex else equations.equations_text)(checked)
    if jacobian:
        parts["jacobian"] = (equations.jacobian_latex if latex else equations.jacobian_text)(checked)
    if code:
        parts["code"] = _code(checked, measure)
    if diagram:
        from compartc.plots.diagram import DIAGRAM_SUFFIXES, save_diagram

        check_output("--diagram", diagram, DIAGRAM_SUFFIXES, input_files(model))
        save_diagram(checked, diagram)
        print_stderr(f"Wrote {diagram}")
    if json:
        print_json(
            {"model": model.name, "compartments": model.compartments, "parameters": [*checked.parameters], **parts}
        )
    elif parts:
        print_line("\n\n".join(parts.values()))


def _code(model: CheckedModel, measures: list[str] | None) -> str:
    """For the measures, and the series that `simulate` records."""
    from compartc.codegen.functions import generate
    from compartc.reports.code_listing import code_listing
    from compartc.studies.requests import measures_of, recorded_series
    from compartc.studies.settings import make_settings
    from compartc.studies.solving.solver import Solver

    solver = Solver(model, measures_of(model, measures), recorded_series(model), make_settings(model), many=False)
    return code_listing(solver.kernel.model, solver.kernel.program, generate(solver.kernel.program, solver.stepper))
