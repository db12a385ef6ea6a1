"""`compartc simulate --runs`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from compartc.cli import options as o
from compartc.cli.files import draw
from compartc.cli.messages import not_yet_printed, print_stderr
from compartc.cli.output import print_json, print_line, print_notes, print_table

if TYPE_CHECKING:
    from compartc.language.checked import CheckedModel
    from compartc.studies.settings import Settings


def show_ensemble(model: CheckedModel, settings: Settings, outputs: o.OutputOptions, **asked: Any) -> None:
    """`asked` has the values, the measures and the series."""
    from compartc.errors import SolveError
    from compartc.plots.series import ensemble_series, simulated_measures
    from compartc.studies.stochastic.outbreaks import (
        FIGURES,
        INFECTIONS,
        QUANTILES,
        Outbreaks,
        figure_text,
        outbreak_measures,
        spreads,
    )
    from compartc.studies.sweeps.api import ENSEMBLE, run_sweep

    drawn_measures = [] if asked["series"] else simulated_measures(asked["measures"] or ())
    if outputs.plot and not (outputs.out or outputs.json or asked["series"] or drawn_measures):
        asked["series"] = ensemble_series(model)
    runs = run_sweep(model, ENSEMBLE, settings, **asked, added=outbreak_measures(model), out=outputs.out)
    if not runs.ok.any():
        raise SolveError(f"every run of {model.name} failed. The first {runs.status[0]}.")
    if outputs.out:
        print_stderr(f"Wrote {outputs.out}")
    draw(outputs, runs, key=next(iter(drawn_measures), None))
    table, outbreaks = spreads(runs), Outbreaks.of(runs) if INFECTIONS in runs else None
    if outputs.json:
        document = {"model": model.name, "scenario": asked["scenario"], "params": asked["params"]}
        document |= {"settings": settings.describe(), "seed": runs.seed, "runs": len(runs), "measures": table}
        document |= {"failed": runs._summary().failed, "notes": runs.notes}
        if outbreaks:
            document |= {"died_out_early": outbreaks.died_early.mean(), "minor_outbreak_limit": outbreaks.minor_limit}
        if bands := {each.key: runs.quantiles(each.name, sorted(QUANTILES)) for each in runs._layout.series}:
            document |= {"t": runs.t, "quantiles": sorted(QUANTILES), "bands": bands}
        return print_json(document)
    print_line(runs._title() + (f", scenario {asked['scenario']}" if asked["scenario"] else ""), "bold")
    print_line()
    rows = [[key, *(figure_text(runs, key, each, figure) for figure in FIGURES)] for key, each in table.items()]
    print_table(rows, ["", "median", "2.5%", "97.5%", "mean"])
    if outbreaks:
        print_line()
        print_line(outbreaks.verdict())
    remarks = (f"{each}." for each in runs._remarks() if not each.startswith("Series"))
    print_notes([*remarks, *not_yet_printed(runs.notes)])
