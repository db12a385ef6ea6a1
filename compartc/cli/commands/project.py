"""`compartc project`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from compartc.cli import options as o
from compartc.cli import parsing
from compartc.cli.files import check_outputs, write_outputs
from compartc.cli.messages import not_yet_printed
from compartc.cli.output import print_line, print_notes, print_table


def project(
    fit: Annotated[str, o.argument("FIT", "A file that `compartc fit --save` wrote.")],
    *,
    scenario: Annotated[o.Texts, o.list_option("--scenario", "NAME", "A scenario (default: all).")] = None,
    model: Annotated[
        o.Text, o.option("--model", "FILE", "Take the scenarios from an edited copy of the model.")
    ] = None,
    until: Annotated[Any, o.until_option("The end of the runs: a time or a date.")] = None,
    measure: o.Measure = None,
    series: o.Series = None,
    outputs: o.OutputOptions,
) -> None:
    """Project a saved fit under scenarios, with uncertainty.

    Each draw is run as fitted and under each scenario, and the differences are taken draw by draw. --out writes the
    measures, or with --series the series. A .json file holds both. Without --measure, a model that has `measure` lines
    prints only those and R0.
    """
    from compartc.model import load
    from compartc.studies.fitting.storage import open_fit

    if Path(fit).suffix == ".compart":
        raise parsing.usage_error("FIT", f"{fit} is a model. Fit it first, with `compartc fit ... --save FILE`")
    edited = None if model is None else load(model)
    check_outputs(outputs, [edited] if edited else [], fit)
    result = open_fit(fit).project(scenario, until=until, measures=measure, series=series, model=edited)
    write_outputs(outputs, result, result._series_columns if series else result._columns, result._to_dict())
    if not outputs.json:
        keys = [*result._featured, "R0"] if measure is None and result._featured else list(result._measures)
        head, *rows = result._table(bool(series), keys)
        print_line(result._title(), "bold")
        print_line()
        print_table(rows, head, left=range(len(head)))
        if len(result) > 1:
            print_line()
            print_line(
                "Differences are scenario minus fitted, paired by draw. A negative one is the number averted.", "dim"
            )
        more = len(result._measures.keys() - keys)
        hint = [f"--json and --out have {more:,} more measures, and --measure chooses which to show."] if more else []
        print_notes([*not_yet_printed(result.notes), *hint])
