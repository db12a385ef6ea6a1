"""`compartc convert`."""

from typing import Annotated

from compartc.cli import options as o
from compartc.cli.files import check_output, input_files, save_text
from compartc.cli.parsing import usage_error


def convert(
    source: Annotated[str, o.argument("IN", "A .compart file, an SBML file, or a bundled model's name.")],
    target: Annotated[str, o.argument("OUT", "The file to write: .compart, or .xml or .sbml for SBML.")],
) -> None:
    """Convert SBML to a .compart file, or a model to SBML."""
    from compartc.language.diagnostics import SBML_SUFFIXES
    from compartc.model import load

    model = load(source)
    check_output("OUT", target, (".compart", *SBML_SUFFIXES), input_files(model))
    if target.lower().endswith(SBML_SUFFIXES):
        text = model.to_sbml()
    elif source.lower().endswith(SBML_SUFFIXES):
        text = model._checked.text
    else:
        raise usage_error("OUT", f"one of the two files must be SBML, and end in {' or '.join(SBML_SUFFIXES)}")
    save_text(target, text.rstrip("\n"))
