"""Values of expressions on plain numbers, for what must be known while a model is checked."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence

from compartc.language.expressions import COMPARISONS, Expr, Number, Op, Pi, Ref

_OPERATIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(operator, name) for name in (*COMPARISONS, "neg", "mod", "abs")},
    **{name: getattr(math, name) for name in ("exp", "log", "log10", "sqrt", "sin", "cos", "tanh", "floor", "pow")},
    "add": lambda *values: sum(values),
    "mul": lambda *values: math.prod(values),
    "div": lambda top, bottom: 0.0 if top == bottom == 0 else top / bottom,
    "min": min,
    "max": max,
    "and": lambda *values: all(values),
    "or": lambda *values: any(values),
    "not": operator.not_,
    "if": lambda test, then, otherwise: then if test else otherwise,
}


def apply(op: str, values: Sequence[float]) -> float:
    """NaN where there is no finite result."""
    try:
        return float(_OPERATIONS[op](*values))
    except (ArithmeticError, ValueError):
        return math.nan


def evaluate(expr: Expr, leaf: Callable[[Expr], float | None]) -> float | None:
    """The value, given that of each leaf other than a number. None if a leaf has none."""
    pending, order = [expr], []
    while pending:  # not by recursion, as the limit on depth has not been checked yet
        order.append(node := pending.pop())
        pending.extend(node.args if isinstance(node, Op) else ())
    values: list[float] = []
    for node in reversed(order):
        if isinstance(node, Op):
            values[-len(node.args) :] = [apply(node.op, values[-len(node.args) :])]
            continue
        value = node.value if isinstance(node, Number) else math.pi if isinstance(node, Pi) else leaf(node)
        if value is None:
            return None
        values.append(value)
    return values[0]


def fold(expr: Expr, known: Mapping[str, float] | None = None) -> float | None:
    """The value of an expression of numbers and `known` names alone."""
    return evaluate(expr, lambda leaf: known.get(leaf.name) if known and isinstance(leaf, Ref) else None)
