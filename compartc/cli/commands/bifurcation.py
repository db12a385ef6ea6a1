"""`compartc bifurcation`."""

from typing import Annotated

from compartc.cli import options as o
from compartc.cli import parsing
from compartc.cli.files import check_outputs, write_outputs
from compartc.cli.messages import not_yet_printed
from compartc.cli.output import print_line, print_notes, print_table


def bifurcation(
    file: o.File,
    vary: o.VaryOne,
    *,
    series: Annotated[o.Text, o.option("--series", "EXPR", "What --plot draws (default: all the infected).")] = None,
    values: o.ValueOptions,
    outputs: o.OutputOptions,
) -> None:
    """Find equilibria and bifurcations over a parameter's range.

    Each branch of equilibria is followed by numerical continuation, with its stability. --plot draws the bifurcation
    diagram, and --out has a row for each equilibrium.
    """
    from compartc.model import load

    if series and not outputs.plot:
        raise parsing.usage_error("--series", "it needs --plot")
    (name, within), given, model = parsing.parse_one_range(vary, "--vary"), values.keywords(), load(file)
    check_outputs(outputs, [model])
    result = model.bifurcation(name, within, **given)
    write_outputs(outputs, result, result._columns, result.to_dict(), series=series)
    if outputs.json:
        return
    branches, points = result._branch_table(), result._point_table()
    print_line(result._title(), "bold")
    print_line()
    print_table(branches[1:], branches[0], left=(0, 1, 2))
    print_line()
    if points:
        print_table(points[1:], points[0])
    else:
        print_line("There is no bifurcation in this range.")
    print_notes(not_yet_printed(result.notes))
