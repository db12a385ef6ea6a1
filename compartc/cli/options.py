"""The options that several commands share, each declared once: alone, or in a group that is one parameter."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields
from typing import Annotated, Any

import typer

from compartc.cli import parsing
from compartc.errors import ArgumentError

METHODS = ("auto", "taylor", "tsit5", "rk4", "rosenbrock", "lsoda", "radau")  # `--help` does not import the solvers
STOCHASTIC_METHODS = ("gillespie", "binomial")
LOSSES = ("sse", "poisson", "negbin")


def one_of(choices: Sequence[str], option: str | None = None) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in choices:
            raise typer.BadParameter(f"{text!r} is not one of {', '.join(choices)}", param_hint=option)
        return text.lower()

    return parse


def option(name: str, metavar: str, help: str, **more: Any) -> Any:
    return typer.Option(name, metavar=metavar, help=help, show_default=False, **more)


def list_option(name: str, metavar: str, help: str) -> Any:
    """It may be repeated, or list its values with commas."""
    return option(name, metavar, f"{help} Repeatable.", callback=lambda texts: parsing.split_list(texts, name))


def until_option(help: str) -> Any:
    return option("--until", "TIME", help, parser=parsing.parse_until)


def method_option(more_help: str = "") -> Any:
    """It takes a stochastic method in every command, so that one which cannot use it says why."""
    help = f"The ODE solver: {', '.join(METHODS)} (default: auto).{more_help}"
    return option("--method", "NAME", help, parser=one_of((*METHODS, *STOCHASTIC_METHODS)))


def flag(name: str, help: str) -> Any:
    return typer.Option(name, help=help, show_default=False)


def argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, show_default=False)


Text = str | None
Texts = list[str] | None

File = Annotated[str, argument("FILE", "A .compart or SBML file, or a bundled model's name.")]
Files = Annotated[list[str], argument("FILE", ".compart or SBML files, or bundled models' names.")]

Set = Annotated[Texts, option("--set", "NAME=VALUE", "Set a parameter or an initial value. Repeatable.")]
Until = Annotated[Any, until_option("The end of the run: a time in the model's unit, or a date.")]
Method = Annotated[str, method_option(f" For stochastic runs, {' or '.join(STOCHASTIC_METHODS)}.")]
Measure = Annotated[Texts, list_option("--measure", "TEXT", "A number to report, such as 'peak(I)', 'final(R)' or R0.")]
Series = Annotated[Texts, list_option("--series", "EXPR", "A curve, such as I, 'sum(I)' or Rt.")]
VaryOne = Annotated[list[str], option("--vary", "NAME", "The parameter: beta for the file's range, or beta=0.1:2.")]
Seed = Annotated[int, option("--seed", "N", "The random seed (default: 0).", min=0)]
OptionalSeed = Annotated[
    int | None, option("--seed", "N", "The random seed (default: 0, or a new one for stochastic runs).", min=0)
]
Runs = Annotated[
    int | None, option("--runs", "N", "Simulate N stochastic runs, and show medians and 95% intervals.", min=1)
]
Threads = Annotated[int | None, option("--threads", "N", "Threads to use (default: all cores).", min=1)]
Json = Annotated[bool, flag("--json", "Print JSON, and nothing else.")]
Data = Annotated[Text, option("--data", "FILE", "Case data: a .csv, .tsv or .xlsx file.")]
Observe = Annotated[
    Texts,
    option(
        "--observe",
        "EXPR=COLUMN",
        "What a column of the data measures, as in 'incidence(infection)=cases'. Repeatable.",
    ),
]


@dataclass
class OptionGroup:
    """Each field is an option of every command that takes the group. A subclass may give a field its own help."""

    def keywords(self) -> dict[str, Any]:
        """The values, parsed, as the keyword arguments of the Python API."""
        return asdict(self)

    def given(self) -> dict[str, Any]:
        """The fields that are neither empty nor at their default."""
        values = ((each, getattr(self, each.name)) for each in fields(self))
        return {each.name: value for each, value in values if value and value != each.default}


@dataclass
class ValueOptions(OptionGroup):
    set: Set = None
    scenario: Annotated[
        Text, option("--scenario", "NAME", "Use one of the file's scenarios. --set applies after it.")
    ] = None

    def keywords(self) -> dict[str, Any]:
        return {"params": parsing.parse_set(self.set), "scenario": self.scenario}


@dataclass
class StepOptions(OptionGroup):
    rtol: Annotated[float | None, option("--rtol", "X", "Relative tolerance (default: 1e-8; 1e-10 in a fit).")] = None
    atol: Annotated[float | None, option("--atol", "X", "Absolute tolerance (default: from the initial state).")] = None
    dt: Annotated[float | None, option("--dt", "X", "The fixed time step of rk4 or binomial.")] = None


@dataclass
class SolverOptions(StepOptions):
    method: Annotated[str, method_option()] = "auto"


@dataclass
class SimulationOptions(StepOptions):
    """As `SolverOptions`, for the commands that also simulate stochastic runs."""

    method: Method = "auto"

    def require_stochastic(self, **options: Any) -> None:
        """Any of these options that was given is a usage error under a deterministic method."""
        for name, value in options.items():
            if value is not None and self.method not in STOCHASTIC_METHODS:
                raise parsing.usage_error(f"--{name}", f"it needs --method {' or '.join(STOCHASTIC_METHODS)}")


@dataclass
class OutputOptions(OptionGroup):
    out: Annotated[Text, option("--out", "FILE", "Write the table to a .csv, .tsv, .parquet or .json file.")] = None
    plot: Annotated[Text, option("--plot", "FILE", "Save a figure: .png, .svg or .pdf.")] = None
    title: Annotated[Text, option("--title", "TEXT", "The title of --plot.")] = None
    log: Annotated[bool, flag("--log", "A log scale in --plot: the vertical axis, or a heat map's colours.")] = False
    json: Json = False

    def __post_init__(self) -> None:
        if self.plot is None and (self.title is not None or self.log):
            raise parsing.usage_error("--log" if self.log else "--title", "it needs --plot")


@dataclass
class FitOptions(OptionGroup):
    estimate: Annotated[
        Texts, option("--estimate", "NAMES", "Parameters or initial values: beta,gamma, or with bounds beta=0:2.")
    ] = None
    loss: Annotated[
        str,
        option(
            "--loss",
            "NAME",
            "The likelihood: sse (Gaussian, or least squares; the default), poisson or negbin (negative binomial).",
            parser=one_of(LOSSES),
        ),
    ] = "sse"
    profile: Annotated[bool, flag("--profile", "Profile-likelihood intervals, in place of Wald intervals.")] = False
    posterior: Annotated[bool, flag("--posterior", "A Bayesian fit: sample the posterior, for credible intervals.")] = (
        False
    )
    draws: Annotated[int | None, option("--draws", "N", "How many draws to keep (default: 4000).", min=100)] = None
    prior: Annotated[
        Texts,
        option(
            "--prior", "NAME=PRIOR", "A prior, as in 'beta=lognormal(log(2), 0.5)'. Implies --posterior. Repeatable."
        ),
    ] = None
    varying: Annotated[
        Texts,
        option(
            "--varying",
            "NAME=N",
            "A time-varying parameter, with a knot every N time units. Implies --posterior. Repeatable.",
        ),
    ] = None
    seed: OptionalSeed = None

    def keywords(self) -> dict[str, Any]:
        estimate = parsing.parse_ranges(self.estimate, "--estimate") or {}
        if self.profile and (self.posterior or self.prior or self.varying):
            raise parsing.usage_error("--profile", "it cannot go with --posterior, --prior or --varying")
        intervals = "profile" if self.profile else "posterior" if self.posterior else "wald"
        priors = parsing.parse_pairs(self.prior, "--prior", "NAME=PRIOR, as in 'beta=lognormal(log(2), 0.5)'")
        knots = parsing.parse_pairs(self.varying, "--varying", "NAME=N, as in beta=14 for a knot every 14 days")
        varying = {name: parsing.parse_number(text, "--varying") for name, text in knots.items()}
        sampling = {"draws": self.draws, "priors": priors, "varying": varying}
        return {"estimate": estimate, "loss": self.loss, "intervals": intervals, "seed": self.seed or 0, **sampling}


@dataclass
class ReadingOptions(OptionGroup):
    """How to read case data. A field is passed on, if it was given, under its own name."""

    where: Annotated[Texts, option("--where", "COLUMN=VALUE", "Use only these rows of the data. Repeatable.")] = None
    sheet: Annotated[Text, option("--sheet", "NAME", "The sheet of a workbook.")] = None
    time: Annotated[Text, option("--time", "COLUMN", "The column of times or dates, or two as in YEAR,WEEK.")] = None
    since: Annotated[Text, option("--since", "DATE", "Use the data from this date, week or time on.")] = None
    through: Annotated[Text, option("--through", "DATE", "Use the data up to this date, week or time.")] = None
    sum: Annotated[bool, flag("--sum", "Add up the rows that share a time.")] = False
    count: Annotated[bool, flag("--count", "The data are a line list: count its rows, as the column 'count'.")] = False
    weeks: Annotated[Text, option("--weeks", "iso|mmwr", "ISO weeks (from Monday) or MMWR epiweeks (from Sunday).")] = (
        None
    )
    dated: Annotated[
        Text,
        option(
            "--dated",
            "start|end|last",
            "A count's date is the first day of its period (start), the day after it (end, the default), "
            "or its last day (last), as in 'week ending'.",
        ),
    ] = None
    negative: Annotated[
        Text, option("--negative", "missing", "Treat negative counts, such as corrections, as missing.")
    ] = None
    cumulative: Annotated[bool, flag("--cumulative", "The data are cumulative counts: take their differences.")] = False
    start_date: Annotated[Text, option("--start-date", "DATE", "The date of t = 0, such as 2022-01-31.")] = None
    date_format: Annotated[Text, option("--date-format", "ORDER", "dmy, mdy, ymd, excel, or as in %d/%m/%Y.")] = None
    decimal: Annotated[Text, option("--decimal", "MARK", "The data's decimal mark: point or comma.")] = None
    encoding: Annotated[Text, option("--encoding", "NAME", "The data's encoding, such as cp1251.")] = None

    def keywords(self) -> dict[str, Any]:
        from compartc.tables.options import NEGATIVE_RULES, checked_choice, checked_options, checked_start_date
        from compartc.tables.selection import checked_span

        try:
            checked_options(
                sheet=self.sheet,
                encoding=self.encoding,
                decimal=self.decimal,
                date_format=self.date_format,
                weeks=self.weeks,
                dated=self.dated,
            )
            checked_choice("negative", self.negative, NEGATIVE_RULES)
            checked_span(self.since, self.through, self.date_format)
            checked_start_date(self.start_date)
        except ArgumentError as error:
            raise typer.BadParameter(str(error)) from None
        return self.given() | ({"where": parsing.parse_where(self.where)} if self.where else {})


def require_data(data: str | None, observe: Texts, *groups: OptionGroup) -> None:
    """An option that would be ignored without --data is a usage error."""
    given = ["observe"] * bool(observe) + [name for group in groups for name in group.given()]
    if data is None and given:
        raise parsing.usage_error(f"--{given[0].replace('_', '-')}", "it needs --data")
    if data is not None and not observe:
        raise parsing.usage_error("--data", "it needs --observe EXPR=COLUMN")
