"""`compartc threshold`."""

from typing import Annotated

from compartc.cli import options as o
from compartc.cli import parsing
from compartc.cli.files import check_outputs, write_outputs
from compartc.cli.messages import not_yet_printed
from compartc.cli.output import print_line, print_notes


def threshold(
    file: o.File,
    measure: Annotated[str, o.option("--measure", "TEXT", "The measure, such as 'peak(H)' or R0.")],
    equals: Annotated[str, o.option("--equals", "X", "The target: a number, or a date.")],
    vary: o.VaryOne,
    *,
    values: o.ValueOptions,
    until: o.Until = None,
    solver: o.SolverOptions,
    outputs: o.OutputOptions,
) -> None:
    """Find the parameter value at which a measure meets a target.

    \b
    For example, the vaccination rate at which the peak is 20,000:
      compartc threshold sir_vaccination --measure 'peak(I)' --equals 20000 --vary v
    """
    from compartc.model import load

    (name, within), target = parsing.parse_one_range(vary, "--vary"), parsing.parse_time(equals, "--equals")
    options, model = values.keywords() | solver.keywords(), load(file)
    check_outputs(outputs, [model])
    result = model.threshold(measure, target, name, within, until=until, **options)
    write_outputs(outputs, result, result._columns, result.to_dict())
    if not outputs.json:
        for position, line in enumerate(result._lines()):
            print_line(line, None if position else "bold")
        print_notes(not_yet_printed(result.notes))
