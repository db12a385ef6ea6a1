"""XML text to a libsbml document. Expat screens it first, so libsbml sees no entity, no package and nothing huge.

The screen also refuses the malformed MathML that libsbml would read as something else, without an error.
"""

import re
from dataclasses import dataclass
from typing import Any
from xml.parsers import expat

from compartc.language.diagnostics import CheckError, Code, is_xml
from compartc.language.expressions import Span
from compartc.sbml import limits
from compartc.sbml.reading.errors import invalid, line_span, unsupported
from compartc.sbml.records import ANNOTATION
from compartc.wording import quoted

_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(2(/version[2-5])?|3/version[12]/core)")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_NUMBER = re.compile(r"[-+]?((\d++\.?\d*+|\.\d++)(e[-+]?\d++)?|inf|nan)", re.ASCII | re.IGNORECASE)
_INTEGER = re.compile(r"[-+]?\d++(\.0*+)?(e[-+]?0++)?", re.ASCII | re.IGNORECASE)  # libsbml stops at the point or the e
_NUMBER_PARTS = {"integer": (_INTEGER,), "rational": (_INTEGER, _INTEGER), "e-notation": (_NUMBER, _INTEGER)}
_OPERANDS = {"apply", "ci", "cn", "csymbol", "piecewise", "semantics"}
_OPERANDS |= {"true", "false", "pi", "exponentiale", "infinity", "notanumber"}
_QUALIFIERS = ("degree", "logbase")
_DISTRIBUTION, _SYMBOLS = "http://sbml.org/annotations/distribution", "http://sbml.org/annotations/symbols"
_COSMETIC = ("layout", "render", "groups")  # packages that change no number
_FREE_FORM = ("notes", "annotation", "message")
_PACKAGE_HINTS = {"comp": "flatten the model first, as libsbml and COPASI can", "fbc": "flux balance has no dynamics"}
_ROOT_HINTS = {"COPASI": "export the model from COPASI as SBML", "sedML": "give the SBML file that it names"}


@dataclass
class SbmlDocument:
    """`owner` is libsbml's document, which frees `model` when it goes.

    COPASI and others write what core SBML lacks as a function with a placeholder body, and annotate what it means.
    """

    owner: Any
    model: Any
    notes: str
    annotation: dict[str, str]  # the attributes of compartc's own
    distributions: set[str]  # functions that stand for a random number
    derivatives: set[str]  # functions that stand for `rateOf`


def items(listed: Any) -> list[Any]:
    """Of a libsbml list, whose own iterator is several times slower."""
    return [listed.get(k) for k in range(listed.size())]


def read_document(text: str) -> SbmlDocument:
    if not is_xml(text):
        raise CheckError(Code.FILE, f"the file is {'not XML' if text.strip() else 'empty'}, so it holds no SBML", None)
    screen = _Screen(text.encode("utf-8", "replace"))
    core = screen.core()
    try:
        import libsbml
    except ImportError:
        hint = "install it with: pip install 'compartc[sbml]'"
        raise CheckError(Code.FILE, "reading SBML needs python-libsbml", None, hint) from None
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + core)
    for fault in map(document.getError, range(document.getNumErrors())):
        if fault.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and fault.getPackage() not in _COSMETIC:
            detail = fault.getMessage().strip().rpartition("\n")[2].strip()
            cause = None if detail.startswith("Reference") else detail[:300]
            raise invalid(fault.getShortMessage() or detail, line_span(fault.getLine()), cause)
    if (model := document.getModel()) is None:
        raise CheckError(Code.EMPTY, "the SBML file holds no model", None)
    notes = "".join(screen.notes)
    return SbmlDocument(document, model, notes, screen.annotation, screen.distributions, screen.derivatives)


class _Screen:
    """Checks the XML, and cuts out notes, annotations and layouts, which are large and often ill-formed."""

    def __init__(self, data: bytes) -> None:
        self.notes: list[str] = []
        self.annotation: dict[str, str] = {}
        self.distributions: set[str] = set()
        self.derivatives: set[str] = set()
        self._data = re.sub(rb"\A(\s*)<\?xml\s[^>]*>", lambda found: _line_ends(found[0]), data)
        self._open: list[str] = []
        self._children = [0]  # of each open element so far
        self._operands = [0]  # the most along a path down from one of those children
        self._elements = 0
        self._function = ""  # the id of the latest function definition
        self._number_type = ""  # of the latest `cn`
        self._number_parts: list[list[str]] = []  # its text, on each side of a `sep`
        self._cut_depth = 0  # of the element that is being cut out
        self._cuts: list[int] = []  # starts and ends in turn
        self._parser = parser = expat.ParserCreate("utf-8", " ")
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text

    def core(self) -> str:
        try:
            self._parser.Parse(self._data, True)
        except expat.ExpatError as error:
            span = Span(error.lineno, error.offset + 1, error.lineno, error.offset + 2)
            hint = "the file seems to be truncated" if self._parser.ErrorByteIndex >= self._data.rfind(b"<") else None
            raise CheckError(Code.FILE, f"the XML is damaged: {expat.ErrorString(error.code)}", span, hint) from None
        ends = [0, *self._cuts, len(self._data)]
        parts = (self._data[ends[k] : ends[k + 1]] for k in range(len(ends) - 1))
        return b"".join(_line_ends(part) if k % 2 else part for k, part in enumerate(parts)).decode()

    @property
    def _span(self) -> Span | None:
        return line_span(self._parser.CurrentLineNumber)

    def _doctype(self, *_: object) -> None:
        message = "the file has a DOCTYPE, which SBML does not use; entities and external references are not followed"
        raise CheckError(Code.FILE, message, self._span, "remove the declaration")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        space, _, name = tag.rpartition(" ")
        if not self._open:
            self._check_root(space, name)
        self._open.append(name)
        self._require(len(self._open), limits.XML_NESTING, "the XML is nested more than {:,} deep")
        self._children[-1] += 1
        self._children.append(0)
        self._operands.append(0)
        if self._cut_depth:
            self._note_annotation(space, attributes)
            return
        if _package(space) in _COSMETIC or (name in _FREE_FORM and _CORE.fullmatch(space)):
            self._cut_depth = len(self._open)
            self._cuts.append(self._parser.CurrentByteIndex)
            return
        self._elements += 1
        self._require(self._elements, limits.XML_ELEMENTS, "the model has more than {:,} XML elements")
        for used in (tag, *attributes):
            if (package := _package(used)) and package not in _COSMETIC and not used.endswith(" required"):
                raise unsupported(f"the SBML package `{package[:40]}`", self._span, _PACKAGE_HINTS.get(package))
        if name == "functionDefinition":
            self._function = attributes.get("id", "")
        self._start_math(name, attributes)

    def _note_annotation(self, space: str, attributes: dict[str, str]) -> None:
        if len(self._open) != self._cut_depth + 1 or self._open[-2] != "annotation":
            return
        owner = self._open[-3]
        if (owner, space) == ("model", ANNOTATION):
            self.annotation |= attributes
        elif (owner, space) == ("functionDefinition", _DISTRIBUTION):
            self.distributions.add(self._function)
        elif (owner, space) == ("functionDefinition", _SYMBOLS) and "Derivative" in attributes.get("definition", ""):
            self.derivatives.add(self._function)

    def _start_math(self, name: str, attributes: dict[str, str]) -> None:
        position = self._children[-2]
        is_argument = self._open[-2:-1] == ["apply"] and position > 1
        if is_argument and name not in _OPERANDS and not (name in _QUALIFIERS and position == 2):
            hint = "an <apply> holds one operator, then any <degree> or <logbase>, and then the arguments"
            raise invalid(f"{quoted(name)} stands in the place of an argument", self._span, hint)
        if name == "cn":
            if attributes.get("base", "10") != "10":
                raise unsupported("a number in a base other than 10", self._span)
            self._number_type, self._number_parts = attributes.get("type", "real"), [[]]
        elif name == "sep":
            self._number_parts.append([])

    def _end(self, tag: str) -> None:
        if self._open[-1] == "cn" and not self._cut_depth:
            self._check_number()
        if self._cut_depth == len(self._open):
            at, self._cut_depth = self._parser.CurrentByteIndex, 0
            is_empty_tag = self._children[-1] == 0 and self._data[at - 2 : at] == b"/>"  # expat is then past its end
            self._cuts.append(at if is_empty_tag else self._data.index(b">", at) + 1)
        name, children = self._open.pop(), self._children.pop()
        operands = self._operands.pop() + (children - 1 if name in ("apply", "piecewise") else 0)
        self._require(operands, limits.XML_OPERANDS, "a formula's nested operators have more than {:,} operands")
        self._operands[-1] = max(self._operands[-1], operands)
        if name in ("p", "div", "li", "br"):
            self._text(" ")

    def _check_number(self) -> None:
        """libsbml would read `1,5` as 1, and so too the integer `1e3`."""
        parts, forms = self._number_parts, _NUMBER_PARTS.get(self._number_type, (_NUMBER,))
        if len(parts) > len(forms):
            raise invalid(f"a number of type {quoted(self._number_type)} has a <sep/> too many", self._span)
        for part, form in zip(parts, forms, strict=False):
            if not form.fullmatch(written := "".join(part).strip()):
                raise invalid(f"{quoted(written)} is not {'a number' if form is _NUMBER else 'an integer'}", self._span)

    def _text(self, text: str) -> None:
        if self._open[-1:] == ["cn"] and not self._cut_depth:
            self._number_parts[-1].append(text)
        if self._open[-1:] == ["apply"] and not self._cut_depth and text.strip():
            raise invalid(f"{quoted(text.strip())} stands in a formula outside any <cn> or <ci>", self._span)
        if self._open[1:3] == ["model", "notes"] and self._open[-1] not in ("style", "script", "title"):
            self.notes.append(text)

    def _check_root(self, space: str, name: str) -> None:
        if name != "sbml":
            message = f"this XML is not SBML: its root element is {quoted(name)}"
            raise CheckError(Code.FILE, message, self._span, _ROOT_HINTS.get(name))
        if space.endswith("/level1"):
            raise unsupported("SBML level 1", self._span, "convert it to level 2 or 3, as libsbml and COPASI can")
        if not _CORE.fullmatch(space):
            message = f"the namespace {quoted(space)} is not that of SBML level 2 or 3"
            raise CheckError(Code.FILE, message, self._span)

    def _require(self, count: int, limit: int, message: str) -> None:
        if count > limit:
            raise CheckError(Code.LIMIT, message.format(limit), self._span)


def _package(name: str) -> str | None:
    return found[1] if (found := _PACKAGE.match(name)) else None


def _line_ends(data: bytes) -> bytes:
    """In the place of what is cut, so that lines keep their numbers."""
    return b"\n" * data.count(b"\n")
