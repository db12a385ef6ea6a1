"""`compartc compare`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from compartc.cli import options as o
from compartc.cli import parsing
from compartc.cli.files import check_outputs, write_outputs
from compartc.cli.messages import not_yet_printed
from compartc.cli.output import align_decimals, print_line, print_notes, print_table

if TYPE_CHECKING:
    from compartc.studies.comparison import Comparison


def compare(
    files: o.Files,
    *,
    set: o.Set = None,
    scenario: Annotated[o.Texts, o.list_option("--scenario", "NAME", "Compare only this scenario.")] = None,
    until: o.Until = None,
    measure: o.Measure = None,
    series: Annotated[o.Texts, o.list_option("--series", "EXPR", "A curve for --plot, or else for --out.")] = None,
    solver: o.SimulationOptions,
    runs: o.Runs = None,
    outputs: o.OutputOptions,
    data: o.Data = None,
    observe: o.Observe = None,
    fitting: o.FitOptions,
    reading: o.ReadingOptions,
) -> None:
    """Compare several models, or the scenarios of one.

    With --data, each is fitted, and they are ranked by AIC, or with --posterior by leave-one-out
    cross-validation. If one fails, the rest are shown and the exit status is 1. --out writes the measures, or with
    --series and no --plot the series. With --runs and no --series, --plot draws the distribution of each --measure.
    """
    from compartc.model import compare as compare_models
    from compartc.model import load
    from compartc.plots.series import simulated_measures

    is_stochastic = solver.method in o.STOCHASTIC_METHODS and data is None
    o.require_data(data, observe, replace(fitting, seed=None) if is_stochastic else fitting, reading)
    solver.require_stochastic(runs=runs)
    if series and not (outputs.plot or outputs.out or outputs.json):
        raise parsing.usage_error("--series", "it needs --plot, --out or --json")
    options: dict[str, Any] = {"params": parsing.parse_set(set), "measures": measure}
    options |= {"scenario": scenario, "until": until}
    options |= {"runs": runs, "seed": fitting.seed} if is_stochastic else {}
    if data is not None:
        options |= {"data": data, "observe": parsing.parse_observe(observe), **fitting.keywords(), **reading.keywords()}
    models = [load(file) for file in files]
    check_outputs(outputs, models, data)
    comparison = compare_models(models, **options, **solver.keywords())
    curves = comparison._series_columns(series) if series and not outputs.plot else None
    document = comparison._to_dict() | ({"series": curves} if curves else {})
    if runs and measure and not series:
        series = simulated_measures(measure) or None
    write_outputs(outputs, comparison, lambda: curves or comparison._columns(), document, series=series)
    if not outputs.json:
        _print_comparison(comparison)
    if comparison.failures:
        raise typer.Exit(1)


def _print_comparison(comparison: Comparison) -> None:
    lines, names = comparison._lines(), list(comparison._outcomes)
    columns = []
    for k in range(len(names)):
        values = align_decimals([line.values[k] if line.is_number else "" for line in lines])
        changes = [line.changes[k] for line in lines]
        width = max(map(len, changes))
        cells = (f"{value}  {change:>{width}}" for value, change in zip(values, changes, strict=True))
        columns.append([cell if line.is_number else line.values[k] for line, cell in zip(lines, cells, strict=True)])
    rows = [
        [line.label, *(f"{cell.rstrip()} " for cell in cells)] for line, *cells in zip(lines, *columns, strict=True)
    ]
    print_table(rows, ["", *names], left=range(len(names) + 1))
    first = next(iter(comparison.runs))
    units = " or ".join(dict.fromkeys(run._model.time.unit for run in comparison.runs.values()))
    print_line()
    print_line(f"Times are in {units}." + (f" Changes are against {first}." if len(names) > 1 else ""), "dim")
    print_notes(not_yet_printed(comparison._footnotes()))
