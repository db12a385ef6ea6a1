"""Building, measuring and printing the expressions of `records`."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple, TypeGuard

from compartc.language import expressions as ex
from compartc.language.check.constant_folding import fold
from compartc.language.expressions import Expr, Number, Op, Ref
from compartc.language.notation import Binding, Notation, Piece
from compartc.language.operators import COMPARISONS, LOGIC

ZERO, ONE = Number(0.0), Number(1.0)
_NEUTRAL = {"add": ZERO, "mul": ONE, "and": ONE, "or": ZERO}

# Ours by MathML's names, for the operators that are the same in both.
SAME_FUNCTIONS = {name: name for name in ("abs", "exp", "floor", "sin", "cos", "tan", "sinh", "cosh", "tanh")}
SAME_FUNCTIONS |= {"ln": "log", "ceiling": "ceil", "arcsin": "asin", "arccos": "acos", "arctan": "atan"}
SAME_COMPARISONS = {"eq": "eq", "neq": "ne", "lt": "lt", "leq": "le", "gt": "gt", "geq": "ge"}


def op(name: str, *args: Expr | float) -> Expr:
    """With any number of arguments where that has a meaning, and without terms of 0 or factors of 1."""
    parts = [each if isinstance(each, Expr) else Number(float(each)) for each in args]
    if name in ("mul", "div") and parts and is_negated(parts[0]):  # `-k * S`, not `(-1) * k * S`
        return op("neg", op(name, op("neg", parts[0]), *parts[1:]))
    if name in _NEUTRAL:
        parts = [each for each in parts if each != _NEUTRAL[name]] or [_NEUTRAL[name]]
        if len(parts) == 1:
            return as_condition(parts[0]) if name in LOGIC else parts[0]
    if name == "div" and parts[1] == ONE:
        return parts[0]
    if name == "neg" and isinstance(parts[0], Number):
        return Number(0.0 - parts[0].value)
    return ex.children(parts[0])[0] if name == "neg" and is_op(parts[0], "neg") else Op(name, tuple(parts))


def is_op(expr: Expr, *names: str) -> TypeGuard[Op]:
    return isinstance(expr, Op) and expr.op in names


def is_negated(expr: Expr) -> bool:
    return is_op(expr, "neg") or (isinstance(expr, Number) and expr.value < 0)


def minus(left: Expr | float, right: Expr | float) -> Expr:
    return op("add", left, op("neg", right))


class SbmlFunction(NamedTuple):
    """An operator of ours that MathML lacks, as a function definition with the arguments `a` and `b`."""

    operator: str  # that it is read back as
    name: str
    body: Expr


_A, _B = Ref("a"), Ref("b")
RATIO = "ratio"  # the operator for a division that may be 0/0
FUNCTIONS = {  # by their operator in records
    RATIO: SbmlFunction(
        "div", "a / b, where 0/0 is 0", op("if", op("and", op("eq", _A, 0), op("eq", _B, 0)), 0, op("div", _A, _B))
    ),
    "mod": SbmlFunction(
        "mod", "the remainder of a / b, with the sign of b", minus(_A, op("mul", _B, op("floor", op("div", _A, _B))))
    ),
}


def is_condition(expr: Expr) -> bool:
    return is_op(expr, *COMPARISONS, *LOGIC)


def as_condition(expr: Expr) -> Expr:
    return expr if is_condition(expr) or expr in (ZERO, ONE) else Op("ne", (expr, ZERO))


def plain_number(expr: Expr | None) -> float | None:
    """The value of an expression of numbers alone, if it is finite."""
    value = None if expr is None else fold(expr)
    return value if value is not None and math.isfinite(value) else None


def number_text(value: float) -> str:
    """The shortest that reads back as the same number."""
    return repr(float(value)).removesuffix(".0")


def names_used(exprs: Iterable[Expr | None]) -> Iterator[str]:
    return (node.name for expr in exprs if expr for node in ex.walk(expr) if isinstance(node, Ref))


def factors_of(expr: Expr) -> tuple[list[Expr], list[Expr]]:
    """Those of the numerator, and those of the denominator."""
    numerator, denominator = list[Expr](), list[Expr]()
    pending = [(expr, True)]
    while pending:
        node, above = pending.pop()
        if is_op(node, "mul", "div"):
            flips = [False] * len(node.args) if node.op == "mul" else [False, True]
            pending += reversed([(arg, above != flip) for arg, flip in zip(node.args, flips, strict=True)])
        else:
            (numerator if above else denominator).append(node)
    return numerator, denominator


def cancelled(expr: Expr, volumes: Collection[str]) -> Expr:
    """A product without the volumes that stand both above and below the line, as in `V * k * (S / V)`."""
    if not is_op(expr, "mul", "div"):
        return expr
    sides = factors_of(expr)
    top, bottom = (Counter(x for x in side if isinstance(x, Ref) and x.name in volumes) for side in sides)
    if not top & bottom:
        return op(expr.op, *expr.args)
    return op("div", *(op("mul", *_without(side, top & bottom)) for side in sides))


def _without(factors: list[Expr], common: Counter[Ref]) -> Iterator[Expr]:
    for each in factors:
        if isinstance(each, Ref) and common[each]:
            common[each] -= 1
        else:
            yield each


class SourceNotation(Notation):
    """Text that reads back as the same expression. It needs no model, as no name has an index."""

    def __init__(self) -> None:
        pass

    def _piece(self, expr: Expr) -> Piece:
        if isinstance(expr, ex.Pi):
            return "π", Binding.ATOM  # a file may have a `pi` of its own, but no id is Greek
        return (expr.name, Binding.ATOM) if isinstance(expr, Ref) else super()._piece(expr)

    def number(self, value: float) -> Piece:
        return number_text(value), Binding.ATOM

    def product(self, factors: list[str]) -> str:
        return " * ".join(factors)

    def quotient(self, top: Expr, bottom: Expr) -> Piece:
        return f"{self(top, Binding.PRODUCT)} / {self(bottom, Binding.POWER)}", Binding.PRODUCT


source = SourceNotation()
