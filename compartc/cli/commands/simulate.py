"""`compartc simulate`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from compartc import __version__
from compartc.cli import options as o
from compartc.cli import parsing
from compartc.cli.files import check_outputs, draw, save_table
from compartc.cli.messages import not_yet_printed
from compartc.cli.output import print_json, print_line, print_notes, print_table
from compartc.number_format import aligned, format_number

if TYPE_CHECKING:
    from compartc.studies.run import Run


def simulate(
    file: o.File,
    *,
    values: o.ValueOptions,
    until: o.Until = None,
    measure: o.Measure = None,
    series: o.Series = None,
    phase: Annotated[o.Text, o.option("--phase", "X,Y", "Make --plot the phase plane of two series: S,I.")] = None,
    solver: o.SimulationOptions,
    runs: o.Runs = None,
    seed: Annotated[
        int | None, o.option("--seed", "N", "The seed of stochastic runs (default: a new one).", min=0)
    ] = None,
    outputs: o.OutputOptions,
) -> None:
    """Simulate a model, deterministically or stochastically.

    It prints the measures and a small chart, and --out writes the curves. --series chooses those that are drawn and
    written, and adds them to --json. With --runs, --out has a row for each run, as from a sweep, and --plot
    draws the histogram of the first --measure, unless there are --series.
    """
    from compartc.model import load
    from compartc.tables.writing import to_json

    given = values.keywords()
    solver.require_stochastic(runs=runs, seed=seed)
    plane = None if phase is None else _plane(phase, outputs, runs)
    model = load(file)
    check_outputs(outputs, [model])
    if runs:
        from compartc.cli.commands.ensemble import show_ensemble
        from compartc.studies.settings import make_settings

        checked, solving = model._checked, solver.keywords()
        settings = make_settings(checked, **solving, until=until, allow_stochastic=True, seed=seed, replicates=runs)
        return show_ensemble(checked, settings, outputs, **given, measures=measure, series=series)
    run = model.simulate(until=until, measures=measure, seed=seed, **given, **solver.keywords())
    curves = _curves(run, series or [])
    document: dict[str, Any] = {"model": model.name, "scenario": values.scenario, "params": given["params"]}
    document |= {"settings": run._settings.describe(), "measures": run.measures, "stats": run.stats, "notes": run.notes}
    document |= run._date_fields() | ({"events": run.events} if run._model.actions else {})
    if outputs.out:
        metadata = {"compartc": __version__, "model": model._checked.text, "run": to_json(document)}
        save_table(outputs.out, _table(run, curves), metadata=metadata)
    if plane:
        draw(outputs, run.plot_phase, x=plane[0], y=plane[1])
    else:
        draw(outputs, run, series=series)
    if outputs.json:
        print_json(document | ({"t": run.t, "series": curves} if curves else {}))
    else:
        _print_run(run, values.scenario, curves or _totals(run))


def _plane(phase: str, outputs: o.OutputOptions, runs: int | None) -> list[str]:
    names = parsing.split_list([phase], "--phase") or []
    if len(names) != 2:
        raise parsing.usage_error("--phase", "it takes two series, as in S,I")
    if runs or not outputs.plot:
        raise parsing.usage_error("--phase", "it draws one run, so leave out --runs" if runs else "it needs --plot")
    return names


def _curves(run: Run, texts: list[str]) -> dict[str, Any]:
    """A curve for each element."""
    from compartc.language.api import parse_series

    model, found = run._model, dict[str, Any]()
    for text in texts:
        values = run[text].reshape(len(run.t), -1).T
        loops = parse_series(model, text).loops
        found.update(zip(model.element_names(text, loops), values, strict=True))
    return found


def _totals(run: Run) -> dict[str, Any]:
    names = (f"sum({name})" if run._model.quantity(name).loops else name for name in run)
    return {name: run[name] for name in names}


def _table(run: Run, curves: dict[str, Any]) -> dict[str, Any]:
    if not curves:
        return run._columns()
    return {"t": run.t, **({} if (dates := run._dates()) is None else {"date": dates}), **curves}


def _print_run(run: Run, scenario: str | None, curves: dict[str, Any]) -> None:
    from compartc.cli.chart import print_chart

    print_line(run._title(dated=True) + (f", scenario {scenario}" if scenario else ""), "bold")
    print_line()
    print_chart(run.t, curves, run._model.time.unit)
    print_line()
    print_table(run._table(format_number))
    if events := run._event_table():
        print_line()
        print_line("Events", "bold")
        for line in aligned(events, "  "):
            print_line(line)
    print_notes(not_yet_printed(run.notes))
