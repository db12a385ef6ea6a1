"""`compartc fit`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from compartc.cli import options as o
from compartc.cli import parsing
from compartc.cli.files import check_output, check_outputs, input_files, save_picture, write_outputs
from compartc.cli.messages import not_yet_printed, print_stderr
from compartc.cli.output import print_line, print_notes, print_table
from compartc.number_format import format_number, with_dates

if TYPE_CHECKING:
    from compartc.studies.fitting.projection.result import Projection
    from compartc.studies.fitting.result import Fit
    from compartc.studies.run import Run

_BANDS = ("", " low", " high", " new low", " new high")  # suffixes of the columns of a fitted curve


def fit(
    file: o.File,
    data: Annotated[str, o.argument("DATA", "Case data: a .csv, .tsv or .xlsx file.")],
    observe: o.Observe,
    *,
    fitting: o.FitOptions,
    values: o.ValueOptions,
    until: Annotated[Any, o.until_option("Project the fitted run to this time or date.")] = None,
    measure: Annotated[
        o.Texts, o.list_option("--measure", "TEXT", "A number to report with its interval, such as 'peak(I)'.")
    ] = None,
    solver: o.SolverOptions,
    outputs: o.OutputOptions,
    save: Annotated[o.Text, o.option("--save", "FILE", "Save the whole fit, for `compartc project`.")] = None,
    plot_priors: Annotated[o.Text, o.option("--plot-priors", "FILE", "Draw each posterior against its prior.")] = None,
    plot_pairs: Annotated[o.Text, o.option("--plot-pairs", "FILE", "Draw a pairs plot of the posterior.")] = None,
    reading: o.ReadingOptions,
) -> None:
    """Fit to case data: maximum likelihood, or Bayesian.

    Without --estimate, it reports the goodness of fit of the values as they are. --out writes the fitted curves with
    their confidence and prediction intervals, and a .json file also holds the estimates.
    """
    from compartc.language.origin import with_any_origin
    from compartc.model import load
    from compartc.studies.requests import measures_of
    from compartc.studies.run import Run

    options = reading.keywords() | values.keywords() | fitting.keywords() | solver.keywords()
    observed = parsing.parse_observe(observe)
    model, pictures = load(file), {"priors": plot_priors, "pairs": plot_pairs}
    check_outputs(outputs, [model], data)
    _check_fit_outputs(outputs, save, pictures, [Path(data), *input_files(model)])
    measures_of(with_any_origin(model._checked), measure or ())  # refuses a bad one before the fit
    result = model.fit(data, observe=observed, until=until, **options)
    if save:
        result.save(save)
        print_stderr(f"Wrote {save}")
    measures = measures_of(result.run._model, measure or ())
    run = Run(result.run._values, measures, result.run._settings) if measures else result.run
    projection = (
        result.project((), until=run.t[-1], measures=measure, series=()) if measures and result.params else None
    )
    notes = list(dict.fromkeys([*result.notes, *(projection.notes if projection else run.notes if measures else ())]))
    ends = {key: each["fitted"][[0, 2]].tolist() for key, each in projection._measures.items()} if projection else {}
    document = result._to_dict() | {"measures": run.measures, "measure_intervals": ends, "notes": notes}
    write_outputs(outputs, result, result._trajectory, document | run._date_fields())
    for kind, path in pictures.items():
        if path:
            save_picture(path, result, kind=kind)
    if not outputs.json:
        doubts, _ = result._doubts_and_notes()
        print_line(result._title() + ", profile intervals" * (result._interval_method == "profile"), "bold")
        print_notes(doubts)
        _print_estimates(result)
        _print_goodness_of_fit(result, run if measures else None, ends, projection)
        if until is not None:
            _print_projection(result)
        print_notes(not_yet_printed([note for note in notes if note not in doubts]))


def _check_fit_outputs(
    outputs: o.OutputOptions, save: str | None, pictures: dict[str, str | None], read: list[Path]
) -> None:
    from compartc.plots.saving import PLOT_SUFFIXES

    check_output("--save", save, (".fit",), read)
    for kind, path in pictures.items():
        check_output(f"--plot-{kind}", path, PLOT_SUFFIXES, read)
    paths = [Path(path).absolute() for path in (outputs.plot, *pictures.values()) if path]
    if len(set(paths)) < len(paths):
        raise parsing.usage_error("--plot", "each picture needs a file of its own")


def _print_estimates(result: Fit) -> None:
    if not result.params:
        return
    head = ["", "estimate", "std. error", "95% low", "95% high"]
    rows = [
        [name, format_number(value), "" if error is None else f"{error:.3g}", *map(format_number, interval)]
        for name, value, error, interval in result._estimates()
    ]
    if result._is_posterior:
        draws, head = result._draws, ["", "median", "sd", *head[3:], "R-hat", "ESS"]
        checks = [[f"{r_hat:.3f}", f"{ess:.0f}"] for r_hat, ess in zip(draws.r_hat, draws.ess, strict=True)]
        rows = [row + check for row, check in zip(rows, [*checks, ["", ""]], strict=False)]
    print_line()
    print_table(rows, head)
    for line in result._date_lines():
        print_line(line)


def _print_goodness_of_fit(
    result: Fit, measured: Run | None, intervals: dict[str, list[float]], projection: Projection | None
) -> None:
    def text(key: str, number: float) -> str:
        end = projection._layout.censored_at(key) if projection and math.isnan(number) else None
        return format_number(number) if end is None else f"> {end:g}"

    scores: dict[str, float | None] = {"SSE": result.sse, "RMSE": result.rmse, "log-likelihood": result.log_likelihood}
    if result._is_posterior:
        scores |= {"elpd": result.elpd, "its std. error": result._draws.elpd_error}
    else:
        scores |= {"AIC": result.aic, "dispersion": result.dispersion}
    print_line()
    print_table([[name, format_number(value)] for name, value in scores.items() if value is not None])
    if measured:
        rows = [[key, *(text(key, y) for y in (x, *intervals.get(key, ())))] for key, x in measured.measures.items()]
        rows = with_dates(rows, measured._measure_dates())
        print_line()
        print_table(rows, ["", "fitted run", *["95% low", "95% high"] * bool(intervals), "date"][: len(rows[0])])


def _print_projection(result: Fit) -> None:
    table = result._trajectory()  # it ends with the run, while the series go on to the last observation
    rows = [
        [each.expression, *(format_number(table[each.expression + part][-1]) for part in _BANDS)]
        for each in result._series
    ]
    print_line()
    end = result.run._model.time.calendar.labelled(result.run.t[-1])
    print_table(rows, [f"At t = {end}", "model", "95% low", "95% high", "prediction low", "prediction high"])
