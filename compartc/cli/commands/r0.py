"""`compartc r0`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from compartc.cli import options as o
from compartc.cli.exit_status import error_message
from compartc.cli.files import TABLES, check_outputs, draw, save_table, save_text
from compartc.cli.messages import print_stderr
from compartc.cli.output import print_json, print_line
from compartc.errors import AnalysisError

if TYPE_CHECKING:
    from compartc.analysis.equilibria.api import Equilibrium
    from compartc.analysis.r0.derive import R0


@dataclass
class _R0Outputs(o.OutputOptions):
    out: Annotated[
        str | None, o.option("--out", "FILE", "Write the derivation (.json, .tex) or its numbers (.csv, .parquet).")
    ] = None
    plot: Annotated[str | None, o.option("--plot", "FILE", "Draw the elasticities: .png, .svg or .pdf.")] = None


def r0(
    file: o.File,
    *,
    values: o.ValueOptions,
    latex: Annotated[bool, o.flag("--latex", "The derivation in LaTeX, for a paper.")] = False,
    equilibria: Annotated[bool, o.flag("--equilibria", "Add the equilibria, with their stability.")] = False,
    outputs: _R0Outputs,
) -> None:
    """Derive R0 by the next-generation matrix.

    It prints the formula, the value, the derivation and the elasticities.
    """
    from compartc.model import load
    from compartc.studies.params import checked_values

    out, json = outputs.out, outputs.json
    given, model = values.keywords(), load(file)
    check_outputs(outputs, [model], formats=(*TABLES, ".tex"))
    states: list[Equilibrium] = []
    if equilibria:
        from compartc.analysis.equilibria.api import equilibria as find

        states = find(model._checked, checked_values(model._checked, **given, allow_missing=True))
    try:
        result = model.r0(**given)
    except AnalysisError as error:
        if not states or out or outputs.plot:
            raise
        print_stderr(error_message(error).replace("error", "warning", 1))  # a model may have equilibria and no R0
        return _print_r0(None, states, latex, json)
    if out and out.lower().endswith(".tex"):
        save_text(out, result.to_latex())
    elif out:
        save_table(out, _columns(result, states), _document(result, states, latex))
    draw(outputs, result)
    _print_r0(result, states, latex, json)


def _print_r0(result: R0 | None, states: list[Equilibrium], latex: bool, json: bool) -> None:
    if json:
        return print_json(_document(result, states, latex))
    parts = [] if result is None else [result.to_latex() if latex else str(result)]
    parts += [f"\\begin{{verbatim}}\n{each}\n\\end{{verbatim}}" if latex else str(each) for each in states]
    print_line("\n\n".join(parts))


def _document(result: R0 | None, states: list[Equilibrium], latex: bool) -> dict[str, Any]:
    document = {"value": None} if result is None else result.to_dict() | ({"latex": result.to_latex()} if latex else {})
    return document | ({"equilibria": [each.to_dict() for each in states]} if states else {})


def _columns(result: R0, states: list[Equilibrium]) -> dict[str, Any]:
    groups = {
        "R0": {"R0": result.value} | ({} if result.periodic is None else {"R0_periodic": result.periodic}),
        "HIT": {"HIT": result.herd_immunity_threshold},
        "outbreak probability": {"initial cases": result.outbreak_probability},
        "extinction probability": result.extinction_probability,
        "elasticity": result.elasticities,
        "route share": {name: route.share for name, route in result.routes.items()},
        "disease-free state": result.disease_free,
        **{f"equilibrium {k}": each.state for k, each in enumerate(states, 1)},
    }
    rows = [(kind, name, value) for kind, group in groups.items() for name, value in group.items()]
    return dict(zip(("quantity", "name", "value"), map(list, zip(*rows, strict=True)), strict=True))
