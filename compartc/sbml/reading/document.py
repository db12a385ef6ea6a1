"""XML text to a libsbml document. Expat screens it first, so libsbml sees no entity, no package and nothing huge."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from compartc.language.diagnostics import CheckError, Code, is_xml
from compartc.language.expressions import Span
from compartc.sbml import limits
from compartc.sbml.records import ANNOTATION
from compartc.wording import quoted

_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(2(/version[2-5])?|3/version[12]/core)")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d+/(\w+)/version\d+")
_NUMBER = re.compile(r"[-+]?((\d++\.?\d*+|\.\d++)(e[-+]?\d++)?|inf|nan)", re.ASCII | re.IGNORECASE)
_COSMETIC = ("layout", "render", "groups")  # packages that change no number
_FREE_FORM = ("notes", "annotation", "message")
_PACKAGE_HINTS = {"comp": "flatten the model first, as libsbml and COPASI can", "fbc": "flux balance has no dynamics"}


@dataclass
class SbmlDocument:
    """`owner` is libsbml's document, which frees `model` when it goes."""

    owner: Any
    model: Any
    notes: str
    annotation: dict[str, str] = field(default_factory=dict)


def line_span(line: int) -> Span | None:
    return Span(line, 1, line + 1, 1) if line > 0 else None


def unsupported(feature: str, span: Span | None, hint: str | None = None) -> CheckError:
    return CheckError(Code.SBML_FEATURE, f"{feature} cannot be represented", span, hint)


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
            message = f"this is not valid SBML: {fault.getShortMessage() or detail}"
            cause = None if detail.startswith("Reference") else detail[:300]
            raise CheckError(Code.FILE, message, line_span(fault.getLine()), cause)
    if document.getModel() is None:
        raise CheckError(Code.EMPTY, "the SBML file holds no model", None)
    return SbmlDocument(document, document.getModel(), "".join(screen.notes), screen.annotation)


class _Screen:
    """Checks the XML, and cuts out notes, annotations and layouts, which are large and often ill-formed."""

    def __init__(self, data: bytes) -> None:
        self.notes: list[str] = []
        self.annotation: dict[str, str] = {}
        self._data = re.sub(rb"\A(\s*)<\?xml\s[^>]*>", lambda found: _line_ends(found[0]), data)
        self._open: list[str] = []
        self._children = [0]  # of each open element so far
        self._operands = [0]  # the most along a path down from one of those children
        self._elements = 0
        self._digits: list[str] = []
        self._cut_depth = 0  # of the element that is being cut out
        self._cuts: list[int] = []  # starts and ends in turn
        self._parser = parser = expat.ParserCreate("utf-8", " ")
        parser.StartDoctypeDeclHandler = self._doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text
        parser.CommentHandler = lambda _: None

    def core(self) -> str:
        try:
            self._parser.Parse(self._data, True)
        except expat.ExpatError as error:
            span = Span(error.lineno, error.offset + 1, error.lineno, error.offset + 2)
            hint = "the file seems to be cut short" if self._parser.ErrorByteIndex >= self._data.rfind(b"<") else None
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
        self._end_number()
        self._open.append(name)
        self._require(len(self._open), limits.XML_NESTING, "the XML is nested more than {:,} deep")
        self._children[-1] += 1
        self._children.append(0)
        self._operands.append(0)
        if self._cut_depth:
            self.annotation |= attributes if space == ANNOTATION and self._open[1:-1] == ["model", "annotation"] else {}
            return
        if _package(space) in _COSMETIC or (name in _FREE_FORM and _CORE.fullmatch(space)):
            self._cut_depth = len(self._open)
            self._cuts.append(self._parser.CurrentByteIndex)
            return
        self._elements += 1
        self._require(self._elements, limits.XML_ELEMENTS, "the model has more than {:,} XML elements")
        if name == "cn" and attributes.get("base", "10") != "10":
            raise unsupported("a number in a base other than 10", self._span)
        for used in (tag, *attributes):
            if (package := _package(used)) and package not in _COSMETIC and not used.endswith(" required"):
                raise unsupported(f"the SBML package `{package[:40]}`", self._span, _PACKAGE_HINTS.get(package))

    def _end(self, tag: str) -> None:
        self._end_number()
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

    def _end_number(self) -> None:
        """libsbml would read `1,5` as 1."""
        written, self._digits = "".join(self._digits).strip(), []
        if written and not _NUMBER.fullmatch(written):
            raise CheckError(Code.FILE, f"this is not valid SBML: {quoted(written)} is not a number", self._span)

    def _text(self, text: str) -> None:
        if self._open[-1:] == ["cn"] and not self._cut_depth:
            self._digits.append(text)
        if self._open[1:3] == ["model", "notes"] and self._open[-1] not in ("style", "script", "title"):
            self.notes.append(text)

    def _check_root(self, space: str, name: str) -> None:
        if name != "sbml":
            raise CheckError(Code.FILE, f"this XML is not SBML: its root element is {quoted(name)}", self._span)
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
