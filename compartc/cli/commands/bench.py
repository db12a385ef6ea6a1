"""`compartc bench`."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated

import typer

from compartc.cli import options as o
from compartc.cli import parsing
from compartc.cli.files import check_outputs, draw, save_table
from compartc.cli.output import print_json, print_line, print_notes, print_table

if TYPE_CHECKING:
    from compartc.studies.bench.api import Bench, BenchRow

_MAX_SECONDS = 60.0


def bench(
    files: o.Files,
    *,
    method: Annotated[o.Texts, o.list_option("--method", "NAME", "Time only this method.")] = None,
    seconds: Annotated[float, o.option("--seconds", "X", "How long to time each method (default: 0.25).")] = 0.25,
    values: o.ValueOptions,
    until: o.Until = None,
    steps: o.StepOptions,
    outputs: o.OutputOptions,
) -> None:
    """Compare the speed and accuracy of the ODE solvers and SciPy.

    A run gives every compartment at every output time, on one thread.
    """
    from compartc.model import load
    from compartc.studies.bench import bench_models

    methods = [o.one_of(o.METHODS, "--method")(each) for each in method or o.METHODS]
    if not 0 <= seconds <= _MAX_SECONDS:
        raise parsing.usage_error("--seconds", f"it must be from 0 to {_MAX_SECONDS:g}")
    if steps.dt is not None and "rk4" not in methods:
        raise parsing.usage_error("--dt", "it is the step of rk4, which is not among the methods")
    options = values.keywords() | steps.keywords()
    models = [load(file) for file in files]
    check_outputs(outputs, models)
    result = bench_models([each._checked for each in models], methods=methods, seconds=seconds, until=until, **options)
    if outputs.out:
        save_table(outputs.out, result._columns(), result)
    if outputs.json:
        print_json(result)
    else:
        _print_bench(result)
    draw(outputs, result)  # last, since it raises if every method failed
    if result.references.keys() - {row.model for row in result.rows if row.status == "ok"}:
        raise typer.Exit(1)


def _print_bench(result: Bench) -> None:
    for model, reference in result.references.items():
        print_line(f"{model} (reference: {reference})", "bold")
        rows = [_cells(row) for row in result.rows if row.model == model]
        print_table(rows, ["method", "compile, s", "", "runs/s", "x SciPy", "error"], left=(0, 2))
        print_line()
    print_line("The error is the largest in any compartment, as a share of the population.", "dim")
    failures = (f"{row.model}, {row.method}: {row.status}." for row in result.rows if row.status != "ok")
    print_notes([*failures, *result.notes])


def _cells(row: BenchRow) -> list[str]:
    if row.status != "ok":
        return [row.method, "", "", "failed", "", ""]
    compiling = "" if math.isnan(row.compile_seconds) else f"{row.compile_seconds:.2f}"
    error = "" if math.isnan(row.error) else f"{row.error:.1e}"
    return [
        row.method,
        compiling,
        "cached" * row.cached,
        _rounded(row.runs_per_second),
        _rounded(row.speedup),
        error,
    ]


def _rounded(number: float) -> str:
    """A timing is not good for more than three digits."""
    return "" if math.isnan(number) else f"{float(f'{number:.3g}'):.10g}"
