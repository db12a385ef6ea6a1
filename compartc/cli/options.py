"""The options that several commands share."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any

import typer

METHODS = ("auto", "rk4", "lsoda", "radau")
LOSSES = ("sse", "poisson", "negbin")


def one_of(choices: Sequence[str], option: str | None = None) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise typer.BadParameter(f"{text!r} is not one of {', '.join(choices)}", param_hint=option)
        return text.lower()

    return parse


def option(name: str, metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False, **more)


def flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help, show_default=False)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


Texts = list[str] | None

File = Annotated[str, argument("FILE", "A .compart file, or a bundled model's name.")]
Files = Annotated[list[str], argument("FILE", ".compart files, or bundled models' names.")]

Set = Annotated[Texts, option("--set", "NAME=VALUE", "Set a parameter or an initial value. Repeatable.")]
Scenario = Annotated[str | None, option("--scenario", "NAME", "Start from one of the file's scenarios.")]
Until = Annotated[float | None, option("--until", "TIME", "The end of the run, in the model's unit.")]
Method = Annotated[str, option("--method", "NAME", "auto (default), rk4, lsoda or radau.", parser=one_of(METHODS))]
Rtol = Annotated[float | None, option("--rtol", "X", "Relative tolerance (default 1e-8).")]
Atol = Annotated[float | None, option("--atol", "X", "Absolute tolerance (default: from the initial state).")]
Dt = Annotated[float | None, option("--dt", "X", "The step of rk4.")]
Measure = Annotated[Texts, option("--measure", "TEXT", "A measure, such as 'peak(I)'. Repeatable.")]
Series = Annotated[Texts, option("--series", "EXPR", "A curve, such as I, 'sum(I)' or Rt. Repeatable.")]
Seed = Annotated[int, option("--seed", "N", "The seed of random choices (default 0).", min=0)]
Threads = Annotated[int | None, option("--threads", "N", "Threads to use (default: all cores).", min=1)]
Out = Annotated[str | None, option("--out", "F", "Write the table to a .csv, .tsv, .parquet or .json file.")]
Plot = Annotated[str | None, option("--plot", "F", "Draw a .png, .svg or .pdf file.")]
Json = Annotated[bool, flag("--json", "Print JSON, and nothing else.")]

Data = Annotated[str | None, option("--data", "F", "Case data: a .csv, .tsv or .xlsx file.")]
Observe = Annotated[Texts, option("--observe", "EXPR=COLUMN", "Set an expression against a column. Repeatable.")]
Estimate = Annotated[Texts, option("--estimate", "NAMES", "What to estimate: beta,gamma, or with a range beta=0:2.")]
Loss = Annotated[str, option("--loss", "NAME", "sse (default), poisson or negbin.", parser=one_of(LOSSES))]
Profile = Annotated[bool, flag("--profile", "Take intervals from the profile likelihood.")]
Where = Annotated[Texts, option("--where", "COLUMN=VALUE", "Use only these rows of the data. Repeatable.")]
Sheet = Annotated[str | None, option("--sheet", "NAME", "The sheet of a workbook.")]
Time = Annotated[str | None, option("--time", "COLUMN", "The column of times or dates.")]
Cumulative = Annotated[bool, flag("--cumulative", "The data are running totals: take their differences.")]
StartDate = Annotated[str | None, option("--start-date", "DATE", "The date of t = 0, such as 2022-01-31.")]
DateFormat = Annotated[str | None, option("--date-format", "ORDER", "dmy, mdy, ymd, excel, or as in %d/%m/%Y.")]
Decimal = Annotated[str | None, option("--decimal", "MARK", "The data's decimal mark: point or comma.")]
Encoding = Annotated[str | None, option("--encoding", "NAME", "The data's encoding, such as cp1251.")]
