"""Models from files of either kind. SBML becomes `.compart` text first, so there is one path from there on."""

import os
from dataclasses import replace
from pathlib import Path

from compartc.language.api import load_model, parse_model
from compartc.language.checked import CheckedModel
from compartc.language.diagnostics import SBML_SUFFIXES, CheckError, Code, InvalidModelError, Report, is_xml
from compartc.language.limits import FILE_BYTES
from compartc.wording import warn

_USUAL_IN_SBML = (Code.UNUSED_PARAMETER, Code.NO_EFFECT)


def load_any(source: str | os.PathLike[str]) -> CheckedModel:
    """A `.compart` file, an SBML file or a bundled model."""
    return load_model(source, parse_any)


def parse_any(text: str, *, name: str, path: str | None = None, folder: Path | None = None) -> CheckedModel:
    """As `parse_model`, but the text may be SBML, by its look or by the suffix of `path`."""
    is_readable = isinstance(text, str) and len(text) <= FILE_BYTES
    if not (is_readable and (is_xml(text) or (path or "").lower().endswith(SBML_SUFFIXES))):
        return parse_model(text, name=name, path=path, folder=folder)
    report = Report(text, path or f"<{name}>")
    try:
        return _from_sbml(report, name, path)
    except CheckError as error:
        raise InvalidModelError([error.diagnostic], text, report.path) from None


def _from_sbml(report: Report, name: str, path: str | None) -> CheckedModel:
    from compartc.sbml.reading.document import read_document

    document = read_document(report.text)  # before the imports below, as it says so if libsbml is missing
    from compartc.sbml.reading.compart_text import compart_text
    from compartc.sbml.reading.components import read_model

    records = read_model(document, report)
    text, no_markov_chain = compart_text(records)
    model = parse_model(text, name=name, path=path)
    warnings = (*records.warnings, *(each for each in model.warnings if each.code not in _USUAL_IN_SBML))
    return replace(model, warnings=warnings, no_markov_chain=no_markov_chain)


def as_sbml(model: CheckedModel) -> str:
    from compartc.sbml.writing.flatten import flattened
    from compartc.sbml.writing.xml_text import sbml_text

    records, warnings = flattened(model)
    warn(*warnings, stacklevel=3)
    return sbml_text(records)
