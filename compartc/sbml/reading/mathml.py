"""libsbml's MathML trees to expressions. Function definitions are inlined, and MathML's rarer operators spelt out."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import pairwise
from typing import Any

import libsbml

from compartc.language import expressions as ex
from compartc.language.diagnostics import CheckError, Code
from compartc.language.expressions import Expr, Number, Op, Ref, Span
from compartc.language.limits import NESTING
from compartc.sbml import limits
from compartc.sbml.formulas import (
    FUNCTIONS,
    ONE,
    SAME_COMPARISONS,
    SAME_FUNCTIONS,
    ZERO,
    as_condition,
    minus,
    op,
    plain_number,
)
from compartc.sbml.reading.document import SbmlDocument, items
from compartc.sbml.reading.errors import invalid, line_span, unsupported
from compartc.sbml.records import RateOf
from compartc.wording import counted, quoted

_UNDEFINED, _INFINITY = op("sqrt", -1), op("neg", op("log", 0))  # the language has no word for NaN or infinity
_LONGEST_CHAIN = 16  # of pieces; a longer piecewise is halved, to stay within the limit on nesting
_LARGEST_FACTORIAL = 170


def number(value: float) -> Expr:
    if math.isfinite(value):
        return Number(float(value))
    return _UNDEFINED if math.isnan(value) else _INFINITY if value > 0 else op("log", 0)


def _truncated(x: Expr) -> Expr:
    return op("if", op("lt", x, 0), op("ceil", x), op("floor", x))


def _arcsinh(x: Expr) -> Expr:
    """From |x|, since the sum would cancel for a negative one."""
    size = op("log", op("add", op("abs", x), op("sqrt", op("add", op("pow", x, 2), 1))))
    return op("if", op("lt", x, 0), op("neg", size), size)


def _arccosh(x: Expr) -> Expr:
    return op("log", op("add", x, op("sqrt", minus(op("pow", x, 2), 1))))


def _arctanh(x: Expr) -> Expr:
    return op("div", op("log", op("div", op("add", 1, x), minus(1, x))), 2)


def _xor(a: Expr, b: Expr) -> Expr:
    return op("or", op("and", a, op("not", b)), op("and", op("not", a), b))


def _call(name: str) -> Callable[..., Expr]:
    return lambda *args: op(name, *args)


def _reciprocal(name: str) -> Callable[..., Expr]:
    return lambda x: op("div", 1, op(name, x))


def _of_reciprocal(function: Callable[..., Expr]) -> Callable[..., Expr]:
    return lambda x: function(op("div", 1, x))


def _comparison(name: str) -> Callable[..., Expr]:
    return lambda *args: op("and", *(op(name, *pair) for pair in pairwise(args)))


def _extreme(name: str) -> Callable[..., Expr]:
    return lambda first, *others: op(name, first, *others) if others else first


_RECIPROCALS = {"sec": "cos", "csc": "sin", "cot": "tan", "sech": "cosh", "csch": "sinh", "coth": "tanh"}
_INVERSES = {"cos": _call("acos"), "sin": _call("asin"), "tan": _call("atan")}
_INVERSES |= {"cosh": _arccosh, "sinh": _arcsinh, "tanh": _arctanh}
_UNARY = {
    **{f"FUNCTION_ARC{name}": inverse for name, inverse in _INVERSES.items()},
    **{f"FUNCTION_{theirs}": _call(ours) for theirs, ours in SAME_FUNCTIONS.items()},
    **{f"FUNCTION_{theirs}": _reciprocal(ours) for theirs, ours in _RECIPROCALS.items()},
    **{f"FUNCTION_ARC{theirs}": _of_reciprocal(_INVERSES[ours]) for theirs, ours in _RECIPROCALS.items()},
    "LOGICAL_NOT": _call("not"),
}
_BINARY: dict[str, Callable[..., Expr]] = {
    "DIVIDE": _call("div"),
    "POWER": _call("pow"),
    "FUNCTION_POWER": _call("pow"),
    "FUNCTION_ROOT": lambda n, x: op("sqrt", x) if n == Number(2) else op("pow", x, op("div", 1, n)),
    "FUNCTION_LOG": lambda b, x: op("log10", x) if b == Number(10) else op("div", op("log", x), op("log", b)),
    "FUNCTION_QUOTIENT": lambda a, b: _truncated(op("div", a, b)),
    "FUNCTION_REM": lambda a, b: minus(a, op("mul", b, _truncated(op("div", a, b)))),
    "LOGICAL_IMPLIES": lambda a, b: op("or", op("not", a), b),
}
_ANY_NUMBER: dict[str, Callable[..., Expr]] = {
    **{f"RELATIONAL_{theirs}": _comparison(ours) for theirs, ours in SAME_COMPARISONS.items()},
    "LOGICAL_AND": _call("and"),
    "LOGICAL_OR": _call("or"),
    "LOGICAL_XOR": lambda *args: as_condition(reduce(_xor, args or [ZERO])),
}
_OPERATORS = {  # by libsbml's type: the fewest arguments, the most, and the translation
    getattr(libsbml, f"AST_{name.upper()}"): (fewest, most, translate)
    for fewest, most, table in (
        (1, 1, _UNARY),
        (2, 2, _BINARY),
        (0, math.inf, _ANY_NUMBER),
        (1, math.inf, {"FUNCTION_MIN": _extreme("min"), "FUNCTION_MAX": _extreme("max")}),
    )
    for name, translate in table.items()
}
_CONSTANTS = {
    libsbml.AST_NAME_TIME: ex.Time(),
    libsbml.AST_NAME_AVOGADRO: Number(6.02214179e23),  # the value that SBML fixes
    libsbml.AST_CONSTANT_E: op("exp", 1),
    libsbml.AST_CONSTANT_PI: ex.Pi(),
    libsbml.AST_CONSTANT_TRUE: ONE,
    libsbml.AST_CONSTANT_FALSE: ZERO,
}


class MathReader:
    """Reads the formulas of one model, which share a limit on their size once functions are inlined."""

    def __init__(self, document: SbmlDocument) -> None:
        self._document = document
        self._definitions = {each.getId(): each for each in items(document.model.getListOfFunctionDefinitions())}
        self._bodies: dict[str, tuple[list[str], Expr] | None] = {}  # None while one is being read
        self._left = limits.SBML_OPERATIONS
        self._depth = 0
        self._span: Span | None = None

    def formula(self, holder: Any, names: Mapping[str, str]) -> Expr | None:
        """The math of an SBML element, if it has any. `names` gives our name for each id that it may use."""
        if holder is None or holder.getMath() is None:
            return None
        self._span = line_span(holder.getLine())
        return self._within_limits(self._node(holder.getMath(), names))

    def _invalid(self, message: str) -> CheckError:
        return invalid(message, self._span)

    def _too_deep(self) -> CheckError:
        message = f"a formula is nested more than {NESTING} deep, with the functions that it calls"
        return CheckError(Code.LIMIT, message, self._span)

    def _within_limits(self, expr: Expr) -> Expr:
        """Inlining shares its arguments, so a small file can stand for a huge tree. This is the first walk over it."""
        pending = [(expr, 1)]
        while pending:
            node, depth = pending.pop()
            self._left -= 1
            if self._left < 0:
                message = f"the formulas have more than {limits.SBML_OPERATIONS:,} terms once functions are expanded"
                raise CheckError(Code.LIMIT, message, self._span)
            if depth > NESTING:
                raise self._too_deep()
            pending += [(child, depth + 1) for child in ex.children(node)]
        return expr

    def _node(self, node: Any, names: Mapping[str, str]) -> Expr:
        kind = node.getType()
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind == libsbml.AST_NAME:
            if node.getName() not in names:
                raise self._invalid(f"a formula uses {quoted(node.getName())}, which is not declared")
            return Ref(names[node.getName()])
        if kind == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):  # libsbml's own product is rounded twice
            digits, _, exponent = repr(node.getMantissa()).partition("e")
            return number(float(f"{digits}e{int(exponent or 0) + node.getExponent()}"))
        if kind == libsbml.AST_RATIONAL:
            return op("div", node.getNumerator(), node.getDenominator())
        if node.isNumber():
            return number(node.getValue())
        if self._depth >= NESTING:
            raise self._too_deep()
        self._depth += 1
        try:
            if kind in (libsbml.AST_PLUS, libsbml.AST_MINUS, libsbml.AST_TIMES):
                return self._chain(node, names)
            return self._operation(node, [self._node(child, names) for child in _children(node)])
        finally:
            self._depth -= 1

    def _chain(self, node: Any, names: Mapping[str, str]) -> Expr:
        """A sum or a product as one node. libsbml, and many tools, nest a long one to the left."""
        is_product = node.getType() == libsbml.AST_TIMES
        kinds = (libsbml.AST_TIMES,) if is_product else (libsbml.AST_PLUS, libsbml.AST_MINUS)
        parts, pending = [], [(node, False)]
        while pending:
            node, negated = pending.pop()
            if negated or node.getType() not in kinds:
                part = self._node(node, names)
                parts.append(op("neg", part) if negated else part)
                continue
            children, subtracts = _children(node), node.getType() == libsbml.AST_MINUS
            if subtracts and len(children) not in (1, 2):
                raise self._invalid(f"`minus` has {counted(len(children), 'argument')}")
            pending += [(child, subtracts and k == 0) for k, child in enumerate(reversed(children))]
        return op("mul" if is_product else "add", *parts)

    def _operation(self, node: Any, args: list[Expr]) -> Expr:
        kind, name = node.getType(), quoted(node.getName() or node.getOperatorName())
        if kind == libsbml.AST_FUNCTION:
            return self._inlined(node.getName(), args)
        if kind == libsbml.AST_FUNCTION_PIECEWISE:
            otherwise = args.pop() if len(args) % 2 else _UNDEFINED
            return _piecewise(list(zip(args[::2], args[1::2], strict=True)), otherwise)
        if kind == libsbml.AST_FUNCTION_DELAY:
            hint = "there are no fixed delays in rates; a stay of that mean can pass through Erlang stages"
            raise unsupported("the function `delay()`", self._span, hint)
        if kind == libsbml.AST_FUNCTION_RATE_OF and len(args) == 1:
            return self._rate_of(args[0])
        if kind == libsbml.AST_FUNCTION_FACTORIAL and len(args) == 1:
            value = plain_number(self._within_limits(args[0]))
            if value is None or value not in range(_LARGEST_FACTORIAL + 1):
                raise unsupported("`factorial` of anything but a whole number", self._span)
            return Number(float(math.factorial(int(value))))
        if kind == libsbml.AST_UNKNOWN:
            raise self._invalid("a formula is incomplete")
        if kind not in _OPERATORS:
            raise unsupported(f"the MathML operator {name}", self._span)
        fewest, most, translate = _OPERATORS[kind]
        if not fewest <= len(args) <= most:
            raise self._invalid(f"{name} has {counted(len(args), 'argument')}")
        return translate(*args)

    def _rate_of(self, arg: Expr) -> Expr:
        if not isinstance(arg, Ref):
            raise self._invalid("the argument of `rateOf` must be an id")
        return RateOf(arg.name)

    def _inlined(self, name: str, args: list[Expr]) -> Expr:
        if name in self._document.distributions:
            hint = "put a parameter in its place; it can have a prior, and be sampled"
            raise unsupported(f"the random number {quoted(name)}", self._span, hint)
        parameters, body = (["x"], RateOf("x")) if name in self._document.derivatives else self._body(name)
        if len(args) != len(parameters):
            raise self._invalid(f"{quoted(name)} takes {counted(len(parameters), 'argument')}, not {len(args)}")
        given = dict(zip(parameters, args, strict=True))

        def substituted(node: Expr) -> Expr:
            if isinstance(node, RateOf):
                return self._rate_of(given[node.name])
            return given[node.name] if isinstance(node, Ref) else node

        return ex.rewrite(self._within_limits(body), substituted)

    def _body(self, name: str) -> tuple[list[str], Expr]:
        if name not in self._bodies:
            definition = self._definitions.get(name)
            if definition is None or definition.getBody() is None:
                raise self._invalid(f"the function {quoted(name)} is not defined")
            parameters = [definition.getArgument(k).getName() for k in range(definition.getNumArguments())]
            self._bodies[name] = None
            try:
                body = self._within_limits(self._node(definition.getBody(), {each: each for each in parameters}))
            finally:
                del self._bodies[name]
            ours = (op(each.operator, Ref("a"), Ref("b")) for each in FUNCTIONS.values() if each.body == body)
            self._bodies[name] = parameters, next(ours, body)
        if (found := self._bodies[name]) is None:
            raise self._invalid(f"the function {quoted(name)} calls itself")
        return found


def _children(node: Any) -> list[Any]:
    return [node.getChild(k) for k in range(node.getNumChildren())]


def _piecewise(pieces: Sequence[tuple[Expr, Expr]], otherwise: Expr) -> Expr:
    if len(pieces) > _LONGEST_CHAIN:
        first, second = pieces[: len(pieces) // 2], pieces[len(pieces) // 2 :]
        any_first = op("or", *(condition for _, condition in first))
        return op("if", any_first, _piecewise(first[:-1], first[-1][0]), _piecewise(second, otherwise))
    for value, condition in reversed(pieces):
        otherwise = value if condition == ONE else Op("if", (condition, value, otherwise))
    return otherwise
