"""Syntax of a measure to its checked form."""

from typing import cast

from compartc.language import spelling
from compartc.language.check import dependencies
from compartc.language.check.dependencies import Dependencies
from compartc.language.check.resolver import MEASURE_ARITHMETIC, MEASURES, Resolver
from compartc.language.check.scope import Scope
from compartc.language.checked import Measure, MeasureKind
from compartc.language.diagnostics import CheckError, Code
from compartc.language.parse import syntax

DERIVED = ("R0", "HIT")  # a file cannot give these names to other measures
_NAMED = (*DERIVED, "R0_periodic")


def measure_of(
    key: str, node: syntax.SyntaxNode, resolver: Resolver, graph: Dependencies, named: tuple[str, ...] = ()
) -> Measure:
    """`named` are the file's own measures, for a suggestion."""
    if isinstance(node, syntax.Name) and node.text in _NAMED and not node.subscripts:
        return Measure(key, cast(MeasureKind, node.text), span=node.span)
    if not isinstance(node, syntax.Call) or node.function.text not in MEASURES:
        raise CheckError(Code.MEASURE, "this is not a measure", node.span, _hint(node, resolver, named))
    kind = cast(MeasureKind, node.function.text)
    if node.clauses.loops or len(node.arguments) != (2 if kind == "value_at" else 1):
        usage = (
            "an expression and a time: `value_at(I, 30)`" if kind == "value_at" else f"one expression: `{kind}(...)`"
        )
        raise CheckError(Code.MEASURE, f"`{kind}` takes {usage}", node.span)
    expr = resolver.expression(node.arguments[0], Scope(resolver.names, has_rt=True))
    time = resolver.expression(node.arguments[1], Scope(resolver.names)) if kind == "value_at" else None
    graph.check(expr, dependencies.INTEGRAND if kind == "integral" else dependencies.ANYWHERE)
    graph.check(time, dependencies.MEASURE_TIME)
    return Measure(key, kind, expr, time, node.span)


def _hint(node: syntax.SyntaxNode, resolver: Resolver, named: tuple[str, ...]) -> str:
    general = f"a measure is R0, HIT or one of {', '.join(MEASURES)}"
    if isinstance(node, syntax.Call):
        near = (
            "did you mean `peak`?"
            if node.function.text == "max"
            else spelling.did_you_mean(node.function.text, MEASURES)
        )
        return near or general
    if isinstance(node, syntax.Name):
        if node.text in resolver.names.symbols or node.text == "Rt":
            return f"say which number of the run is meant, such as `peak({node.text})` or `final({node.text})`"
        return spelling.did_you_mean(node.text, _NAMED + named) or general
    return f"{general}; {MEASURE_ARITHMETIC}"
