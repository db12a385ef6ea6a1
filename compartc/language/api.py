"""The front end's entry points: source text in, checked records out."""

import math
import os
import weakref
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from compartc import resources
from compartc.errors import ArgumentError, DataError
from compartc.language import limits, spelling
from compartc.language.check import dependencies
from compartc.language.check.checker import Checker
from compartc.language.check.constant_folding import fold
from compartc.language.check.dependencies import Dependencies
from compartc.language.check.measures import measure_of
from compartc.language.check.priors import prior_of
from compartc.language.check.resolver import Resolver, finite
from compartc.language.check.scope import Scope
from compartc.language.check.symbol_table import SymbolTable
from compartc.language.check.time_grid import net_dates
from compartc.language.checked import CheckedModel, FileContents, Measure, Series, TimeGrid
from compartc.language.diagnostics import CheckError, Code, InvalidModelError, Report, diagnostic, is_xml
from compartc.language.expressions import Expr, Level, rewrite
from compartc.language.instants import time_analysis, warn_unless_instant
from compartc.language.lint.api import lint
from compartc.language.odes.recovery import with_recovered_flows
from compartc.language.parse import syntax
from compartc.language.parse.parser import parse_expression, parse_file
from compartc.language.parse.tokens import Scanner, normalize_source
from compartc.language.priors import Prior

T = TypeVar("T")
_SUFFIX = ".compart"
_MAX_CACHED = 20_000


def bundled_models() -> dict[str, Path]:
    return {
        path.stem: path for path in sorted(resources.folder("models").glob(f"*{_SUFFIX}"), key=lambda path: path.stem)
    }


def load_model(source: str | os.PathLike[str], parse: Callable[..., CheckedModel] | None = None) -> CheckedModel:
    """Read a file, or else the bundled model of that name. `parse` takes the place of `parse_model`."""
    from compartc.tables.sources.text import read_text

    if not isinstance(source, str | os.PathLike):
        raise ArgumentError(f"a model is given by a path or a bundled model's name, not by {type(source).__name__}")
    given = os.fspath(source)
    path = locate_model(given)
    try:
        text = read_text(path, limit=limits.FILE_BYTES)
    except DataError as error:
        raise InvalidModelError([diagnostic(Code.FILE, str(error), None)], "", given) from None
    return (parse or parse_model)(text, name=path.stem, path=given, folder=path.parent)


def parse_model(
    text: str, *, name: str = "model", path: str | None = None, folder: str | os.PathLike[str] | None = None
) -> CheckedModel:
    """`path` is for messages. Data files are found from `folder`, or else from beside `path`, or else from here."""
    text = _source_text(text, "model")
    base = Path(folder) if folder is not None else Path(path or "").parent
    return check_text(text, name, path, base)


def check_text(
    text: str, name: str, path: str | None, folder: Path, grid: TimeGrid | None = None, tables: FileContents = ()
) -> CheckedModel:
    """The front end's driver. A text that was checked before may bring a new calendar, and its tables as read then."""
    report = Report(text, path or f"<{name}>")
    model, graph = Checker(parse_file(report), report, folder, grid, tables).model(name, path)
    report.raise_errors()
    model = with_recovered_flows(model, report)
    lint(model, graph, report)
    return replace(model, warnings=report.of_severity("warning"))


def parse_measure(model: CheckedModel, text: str) -> Measure:
    """One of the file's measures by its name, or a measure written out. The key is the text as typed."""
    named = {measure.key: measure for measure in model.measures}
    if isinstance(text, str) and text in named:
        return named[text]

    def read(node: syntax.SyntaxNode, resolver: Resolver, graph: Dependencies) -> Measure:
        if isinstance(node, syntax.Name) and node.text in named and not node.subscripts:
            return replace(named[node.text], key=text)
        found = measure_of(text, node, resolver, graph, tuple(named))
        expr, time = (each and _without_spans(each) for each in (found.expr, found.time))
        return Measure(text, found.kind, expr, time)

    return _read(model, "measure", text, read)


def parse_series(model: CheckedModel, text: str) -> Series:
    """Any expression. An index that it leaves open, as a bare `I` does, becomes a free loop."""

    def read(node: syntax.SyntaxNode, resolver: Resolver, graph: Dependencies) -> Series:
        scope = Scope(resolver.names, is_open=True, has_rt=True)
        expr = resolver.expression(node, scope)
        graph.check(expr, dependencies.ANYWHERE)
        return Series(text, _without_spans(expr), tuple(scope.loops))

    return _read(model, "series", text, read)


def parse_constant(model: CheckedModel, text: str, key: str | None = None) -> Expr:
    """An expression of numbers, parameters and constant lets. If it is the value of `key`, a date should suit that."""

    def read(node: syntax.SyntaxNode, resolver: Resolver, graph: Dependencies) -> tuple[Expr, bool]:
        expr = resolver.expression(node, Scope(resolver.names))
        graph.check(expr, dependencies.CONSTANT)
        return _without_spans(expr), net_dates(node) > 0 and net_dates(node, time_analysis(model).possible) > 0

    expr, is_date = _read(model, "value", text, read)
    if key and is_date:
        warn_unless_instant(model, key)
    return expr


def parse_prior(model: CheckedModel, name: str, text: str) -> Prior:
    """A distribution whose arguments are numbers or dates, for the name or the element `name`."""

    def read(node: syntax.SyntaxNode, resolver: Resolver, graph: Dependencies) -> tuple[Prior, bool]:
        dates = []

        def number(argument: syntax.SyntaxNode) -> float:
            if (value := fold(resolver.expression(argument, Scope(resolver.names)))) is None:
                raise CheckError(Code.DEPENDENCE, "a plain number is needed here", argument.span)
            dates.append(net_dates(argument) > 0)
            return finite(value, argument.span)

        return prior_of(node, number, -math.inf, math.inf), any(dates)

    try:
        prior, has_date = _read(model, "prior", text, read)
    except InvalidModelError as error:
        raise ArgumentError(f"the prior of {name} cannot be {text!r}:\n{error}") from None
    if has_date:
        warn_unless_instant(model, name)
    return prior


def parse_target(model: CheckedModel, text: str) -> tuple[str, tuple[int, ...] | None]:
    """A parameter or a compartment to be set, and the positions of one element, or None for all."""

    def read(node: syntax.SyntaxNode, resolver: Resolver, graph: Dependencies) -> tuple[str, tuple[int, ...] | None]:
        if not isinstance(node, syntax.Name):
            raise CheckError(Code.SYNTAX, "it is not a name", node.span, "write it as in `beta` or `I[Koblenz]`")
        indices = resolver.names.symbol(node, "parameter", "compartment").indices
        if not node.subscripts:
            return node.text, None
        subscripts = Scope(resolver.names, is_open=True).subscripts(node, indices)
        positions = tuple(each.position for each in subscripts if isinstance(each, Level))
        if len(positions) < len(indices):
            raise CheckError(
                Code.SUBSCRIPTS, "each subscript must be a level", node.span, f"`{node.text}` alone sets all"
            )
        return node.text, positions

    try:
        return _read(model, "name", text, read)
    except InvalidModelError as error:
        first = error.diagnostics[0]
        raise ArgumentError(
            f"cannot set {text!r}: {first.message}" + (f"; {first.hint}" if first.hint else "")
        ) from None


class _ModelCache:
    """One model's symbol table and memoized results. It is the value of a weak key, so it must not hold the model."""

    def __init__(self, model: CheckedModel) -> None:
        self.names = SymbolTable.of(model)
        self.graph = Dependencies({**model.parameters, **model.compartments, **model.lets}, Report("", None))
        self.results: dict[tuple[str, str], Any] = {}


_caches: weakref.WeakKeyDictionary[CheckedModel, _ModelCache] = weakref.WeakKeyDictionary()


def _read(
    model: CheckedModel, what: str, text: str, read: Callable[[syntax.SyntaxNode, Resolver, Dependencies], T]
) -> T:
    """Parse one expression and `read` it, once for each text."""
    cache = _caches.get(model) or _caches.setdefault(model, _ModelCache(model))
    if isinstance(text, str) and (result := cache.results.get((what, text))) is not None:
        return result
    report = Report(_source_text(text, what), f"<{what}>")
    resolver = Resolver(cache.names, report)
    with report.recovering():
        result = read(parse_expression(report), resolver, cache.graph)
        for window in resolver.windows:
            cache.graph.check_period(window, dependencies.WINDOW, {})
    report.raise_errors()
    assert result is not None
    if len(cache.results) < _MAX_CACHED:
        cache.results[what, text] = result
    return result


def _source_text(text: str, what: str) -> str:
    if not isinstance(text, str):
        raise ArgumentError(f"a {what} must be given as text, not as {type(text).__name__}")
    if len(text) > limits.FILE_BYTES:
        message = f"the text has more than {limits.FILE_BYTES:,} characters"
        raise InvalidModelError([diagnostic(Code.LIMIT, message, None, "put large tables in files")], "", f"<{what}>")
    return normalize_source(text)


def _without_spans(expr: Expr) -> Expr:
    """Later stages look spans up in the model's source, but these refer to another text, such as an option."""
    return rewrite(expr, lambda node: replace(node, span=None))


def referenced_tables(text: str, folder: Path) -> list[Path]:
    """The files after `from` and `interpolate`. Found from the tokens, as a table may be why checking fails."""
    if is_xml(text):
        return []
    tokens = [token for token in Scanner(normalize_source(text)).tokens() if token.kind not in ("NEWLINE", "(")]
    return [
        folder / token.text[1:-1].replace("\\", "/")
        for before, token in pairwise(tokens)
        if token.kind == "STRING" and before.text in ("from", "interpolate")
    ]


def locate_model(given: str) -> Path:
    """The user's own file comes before a bundled model of the same name."""
    path, bundled = os.path.expanduser(given), bundled_models()
    if os.path.exists(path) and not os.path.isdir(path):
        return Path(path)
    if given in bundled:
        return bundled[given]
    if "->" in given or "\n" in given:
        message, hint = "this is a model's text, not a file's name", "give text to `compartc.parse`"
        given = "<model>"
    elif os.path.isdir(path):
        message, hint = "this is a folder", f"name a {_SUFFIX} file in it"
    else:
        message = "there is no such file, and no bundled model of this name"
        near = [path + _SUFFIX] if os.path.isfile(path + _SUFFIX) else bundled
        hint = spelling.did_you_mean(Path(given).stem, near) or f"the bundled models are {', '.join(bundled)}"
    raise InvalidModelError([diagnostic(Code.FILE, message, None, hint)], "", given)
