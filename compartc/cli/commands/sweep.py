"""`compartc sweep`."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from compartc.cli import options as o
from compartc.cli import parsing
from compartc.cli.files import FOLDER, TABLES, check_outputs, draw
from compartc.cli.messages import not_yet_printed, print_stderr
from compartc.cli.output import print_json, print_line, print_notes, print_table
from compartc.number_format import format_number

if TYPE_CHECKING:
    from compartc.studies.sweeps.result import Sweep

_MAX_IN_JSON = 200_000
_QUANTILES = (0.05, 0.5, 0.95)


@dataclass
class _SweepOutputs(o.OutputOptions):
    out: Annotated[
        str | None,
        o.option("--out", "FILE", "Stream the runs to a .parquet, .csv, .tsv or .json file, or to a folder."),
    ] = None


def sweep(
    file: o.File,
    *,
    vary: Annotated[
        o.Texts,
        o.option(
            "--vary",
            "NAME=VALUES",
            "An axis of the grid: beta=0.1:1:100 (first:last:count, and :log for a log scale) or v=0.1,0.3. "
            "With --sample, what to draw: beta,gamma or beta=0.1:1. Repeatable.",
        ),
    ] = None,
    sample: Annotated[
        int | None, o.option("--sample", "N", "Draw N runs from the parameters' ranges and priors.", min=1)
    ] = None,
    sampling: Annotated[
        str, o.option("--sampling", "NAME", "How to draw them: sobol (the default), lhs (Latin hypercube) or random.")
    ] = "sobol",
    seed: o.OptionalSeed = None,
    replicates: Annotated[
        int | None, o.option("--replicates", "N", "Stochastic runs for each set of values.", min=1)
    ] = None,
    sets: Annotated[
        str | None,
        o.option("--from", "FILE", "A table of values, with a column for each parameter and a row for each run."),
    ] = None,
    values: o.ValueOptions,
    until: o.Until = None,
    measure: o.Measure = None,
    series: o.Series = None,
    solver: o.SimulationOptions,
    threads: o.Threads = None,
    scheduler: Annotated[str | None, o.option("--scheduler", "ADDRESS", "Run on this Dask cluster.")] = None,
    outputs: _SweepOutputs,
    resume: Annotated[bool, o.flag("--resume", "Complete the interrupted sweep of the same --out.")] = False,
) -> None:
    """Run a model over a grid, a sample or a table of values.

    A run that fails has NaN for its results, and a status that says why. The exit status is 1 only if all fail.
    """
    from compartc.model import load
    from compartc.studies.sweeps import designs, samplers

    out = outputs.out
    if not (vary or sample or sets):
        raise typer.BadParameter("say what to run: --vary beta=0.1:1:100, --sample 1000 or --from sets.csv")
    if sets and (vary or sample):
        raise parsing.usage_error("--from", "the table lists all the runs, so it cannot go with --vary or --sample")
    if resume and not out:
        raise parsing.usage_error("--resume", "it needs the --out of the sweep to complete")
    is_stochastic = solver.method in o.STOCHASTIC_METHODS
    if not sample and sampling != "sobol":
        raise parsing.usage_error("--sampling", "it needs --sample")
    if seed and not (sample or is_stochastic):
        raise parsing.usage_error("--seed", "it needs --sample, or a stochastic --method")
    solver.require_stochastic(replicates=replicates)
    options = values.keywords() | solver.keywords()
    options |= {"seed": seed, "replicates": replicates} if is_stochastic else {}
    options.update(until=until, series=series, threads=threads, out=out, resume=resume)
    varied: Any = parsing.parse_ranges(vary, "--vary") if sample else parsing.parse_grid(vary or ())
    if outputs.plot and measure and "R0" not in measure and len(varied or ()) == 2 and not sample:
        measure = [*measure, "R0"]  # a heat map draws the line R0 = 1
    model = load(file)
    check_outputs(outputs, [model], sets, (*TABLES, FOLDER))
    if sets:
        from compartc.tables.parameter_sets import read_sets

        design: Any = read_sets(sets, [*model._checked.parameters, *model._checked.compartments])
    elif sample:
        method = o.one_of(list(samplers.SAMPLERS), "--sampling")(sampling)
        design = designs.sample(
            model._checked, sample, method=method, seed=seed or 0, vary=varied, held=options["params"]
        )
    else:
        design = designs.grid(varied)
    try:
        with _cluster(scheduler) as client:
            result = model.sweep(design, measures=measure, client=client, **options)
    except KeyboardInterrupt as interruption:
        if not hasattr(interruption, "__notes__"):  # or else the sweep has said where its runs are
            with_out = "To complete the sweep, give the same command with --resume."
            interruption.add_note(with_out if out else "With --out, a sweep keeps its finished runs for --resume.")
        raise
    if out:
        print_stderr(f"Wrote {out}")
    if outputs.json:
        print_json(_document(result, out))
    else:
        _print_sweep(result, out)
    draw(outputs, result)
    if result._summary().failed == len(result):
        raise typer.Exit(1)


def _cluster(address: str | None) -> contextlib.AbstractContextManager[Any]:
    if address is None:
        return contextlib.nullcontext()
    from compartc.studies.sweeps.cluster import connect

    return connect(address)


def _document(result: Sweep, out: str | None) -> dict[str, Any]:
    """The runs themselves are here unless they have gone to a file."""
    summary, layout = result._summary(), result._layout
    document = {"model": layout.model, "runs": summary.runs, "failed": summary.failed, "out": out}
    document |= {
        "varied": [each.name for each in layout.inputs],
        "summary": summary.measures,
        "failures": summary.causes,
        "notes": result.notes,
        **result._date_fields(),
        **({"seed": result.seed} if layout.random else {}),
    }
    if out:
        return document
    if len(result) > _MAX_IN_JSON:
        print_stderr(
            f"warning: the JSON has only the summary, since there are more than {_MAX_IN_JSON:,} runs. Use --out."
        )
    else:
        columns = result._columns()
        document["rows"] = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    if layout.series and summary.failed < summary.runs:
        bands = {each.key: result.quantiles(each.name, _QUANTILES) for each in layout.series}
        document |= {"t": result.t, "quantiles": _QUANTILES, "bands": bands}
    return document


def _print_sweep(result: Sweep, out: str | None) -> None:
    from compartc.studies.sweeps.summary import MAX_ROWS

    print_line(result._title(), "bold")
    is_listed = len(result) <= MAX_ROWS and not out
    if is_listed:
        columns = result._columns()
        statuses = columns.pop("status")
        cells = ([result._layout.shown(key, x, format_number(x)) for x in numbers] for key, numbers in columns.items())
        rows = [list(row) for row in zip(*cells, strict=True)]
        print_line()
        print_table(rows, list(columns), left=())
        notes = [f"run {run} {status}." for run, status in enumerate(statuses) if status != "ok"]
    else:
        if table := result._table(format_number):
            print_line()
            print_table(table[1:], table[0], left=() if result._summary().rows else (0,))
        notes = [f"{remark}." for remark in result._remarks()]
    notes += not_yet_printed(result.notes)
    print_notes([*notes, *([] if out or is_listed else ["--out sweep.csv (or .parquet) keeps every run."])])
