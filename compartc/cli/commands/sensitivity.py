"""`compartc sensitivity`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from compartc.cli import options as o
from compartc.cli import parsing
from compartc.cli.files import check_outputs, write_outputs
from compartc.cli.messages import not_yet_printed
from compartc.cli.output import print_line, print_notes, print_table

if TYPE_CHECKING:
    from compartc.studies.prcc import RankCorrelations
    from compartc.studies.sensitivity import Sensitivity


def sensitivity(
    file: o.File,
    measure: Annotated[list[str], o.option("--measure", "TEXT", "The outcome to analyse, such as 'peak(I)'.")],
    *,
    vary: Annotated[
        o.Texts,
        o.option("--vary", "NAMES", "What to vary: beta,gamma or beta=0.1:1 (default: all with a range or a prior)."),
    ] = None,
    prcc: Annotated[
        bool, o.flag("--prcc", "Partial rank correlation coefficients, in place of Sobol indices.")
    ] = False,
    samples: Annotated[int, o.option("--samples", "N", "Base samples, a power of 2 (default: 4096).", min=2)] = 4096,
    seed: o.Seed = 0,
    values: o.ValueOptions,
    until: o.Until = None,
    solver: o.SolverOptions,
    threads: o.Threads = None,
    outputs: o.OutputOptions,
) -> None:
    """Global sensitivity of a measure: Sobol indices or PRCC."""
    from compartc.model import load
    from compartc.studies.sensitivity import Sensitivity

    first, *others = parsing.split_list(measure, "--measure") or measure
    if others:
        raise parsing.usage_error("--measure", "sensitivity takes one measure at a time")
    options, ranges, model = values.keywords() | solver.keywords(), parsing.parse_ranges(vary, "--vary"), load(file)
    check_outputs(outputs, [model])
    options["index"] = "prcc" if prcc else "sobol"
    result = model.sensitivity(first, samples=samples, seed=seed, vary=ranges, threads=threads, until=until, **options)
    own = ("prcc", "prcc_intervals", "p_values") if prcc else ("first", "first_intervals", "total", "total_intervals")
    fields = ("measure", "samples", "runs", "seed", *own, "notes")
    document: dict[str, Any] = {"model": model.name, **{name: getattr(result, name) for name in fields}}
    write_outputs(outputs, result, result._columns, document)
    if outputs.json:
        return
    if isinstance(result, Sensitivity):
        _print_indices(model.name, result)
    else:
        _print_correlations(model.name, result)
    print_notes(not_yet_printed(result.notes))


def _print_correlations(model: str, result: RankCorrelations) -> None:
    head, *rows = result._table()
    print_line(f"Partial rank correlations with {result.measure} in {model}, from {result.runs:,} runs", "bold")
    print_line()
    print_table(rows, head, left=(0, 3))


def _print_indices(model: str, result: Sensitivity) -> None:
    def cells(value: float, interval: tuple[float, float]) -> list[str]:
        return [f"{value:z.3f}", "{:z.3f} to {:z.3f}".format(*interval)]

    rows = [
        [name, *cells(result.first[name], result.first_intervals[name]), *cells(total, result.total_intervals[name])]
        for name, total in sorted(result.total.items(), key=lambda item: -item[1])
    ]
    print_line(f"Sobol indices of {result.measure} in {model}, from {result.runs:,} runs", "bold")
    print_line()
    print_table(rows, ["", "first", "95% interval", "total", "95% interval"])
    print_line()
    print_line("first: the share of the variance that a parameter causes alone.", "dim")
    print_line("total: its share with all its interactions.", "dim")
