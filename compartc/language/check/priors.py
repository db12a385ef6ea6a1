"""Checks a prior as it is written, such as `lognormal(log(2), 0.5)`."""

from collections.abc import Callable

from compartc.language import spelling
from compartc.language.diagnostics import CheckError, Code
from compartc.language.parse import syntax
from compartc.language.priors import FAMILIES, Prior
from compartc.wording import counted


def prior_of(node: syntax.SyntaxNode, number: Callable[[syntax.SyntaxNode], float], low: float, high: float) -> Prior:
    """`number` folds an argument. The prior is truncated to `low` to `high`."""
    if not isinstance(node, syntax.Call) or node.clauses.loops:
        hint = "write it as in `lognormal(log(2), 0.5)`"
        raise CheckError(Code.CALL, "a prior is a distribution with its arguments", node.span, hint)
    name = node.function.text
    if name not in FAMILIES:
        hint = spelling.suggestion_or_list(name, FAMILIES, "distributions")
        raise CheckError(Code.UNKNOWN_NAME, f"unknown distribution `{name}`", node.function.span, hint)
    usage = f"write `{name}({', '.join(FAMILIES[name].arguments)})`"
    if len(node.arguments) != (count := len(FAMILIES[name].arguments)):
        raise CheckError(Code.CALL, f"`{name}` takes {counted(count, 'argument')}", node.span, usage)
    prior = Prior(name, tuple(map(number, node.arguments)), low, high)
    if fault := prior.fault():
        raise CheckError(Code.RANGE, fault, node.span, usage)
    return prior
