"""Expressions of a checked model. Every name is resolved, and every index is explicit.

Equality ignores source positions, so equal expressions share work and compiled code.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class Span:
    """A place in the text. Lines and columns count from 1, and `end_column` is one past the last character."""

    line: int
    column: int
    end_line: int
    end_column: int


@dataclass(frozen=True)
class Loop:
    """A loop variable, which runs over all levels of an index."""

    name: str
    index: str


@dataclass(frozen=True)
class Current:
    """The level that a loop is at, or the one `offset` places after it."""

    loop: Loop
    offset: int = 0


@dataclass(frozen=True)
class Level:
    """One fixed level, by its position in the index, from 0."""

    position: int


Subscript = Current | Level


@dataclass(frozen=True)
class Expr:
    span: Span | None = field(default=None, compare=False, repr=False, kw_only=True)


@dataclass(frozen=True)
class Number(Expr):
    value: float


@dataclass(frozen=True)
class Pi(Expr):
    pass


@dataclass(frozen=True)
class Time(Expr):
    pass


@dataclass(frozen=True)
class Ref(Expr):
    """A compartment, parameter, let or output, with one subscript for each of its indices.

    An element that an offset puts beyond the end of its index reads as 0.
    """

    name: str
    subscripts: tuple[Subscript, ...] = ()


@dataclass(frozen=True)
class LevelNumber(Expr):
    """A loop variable used as a number: `Index.numbers` at the level that the loop is at."""

    loop: Loop


@dataclass(frozen=True)
class LevelTest(Expr):
    """A comparison of two positions in one index, such as `j != city`. `op` is one of `COMPARISONS`."""

    op: str
    left: Subscript
    right: Subscript


@dataclass(frozen=True)
class Op(Expr):
    """An operator or a function, by its name in `operators.OPERATORS`."""

    op: str
    args: tuple[Expr, ...]


@dataclass(frozen=True)
class Sum(Expr):
    """A total over loops. `sum(I)` has loops of its own, and a filter `if test` is an `if` in the body."""

    loops: tuple[Loop, ...]
    body: Expr


@dataclass(frozen=True)
class Interpolated(Expr):
    """`CheckedModel.curves[curve]` at the current time, with one subscript for each of the curve's indices."""

    curve: int
    subscripts: tuple[Subscript, ...] = ()


@dataclass(frozen=True)
class Cumulative(Expr):
    """The integral of a labelled flow since the start: of one element, or with no subscripts of them all."""

    label: str
    subscripts: tuple[Subscript, ...] = ()


@dataclass(frozen=True)
class Incidence(Expr):
    """The integral of a labelled flow over the last `window`, or over the model's output step if that is None.

    The window uses only numbers, parameters and constant lets, and no loop variable.
    """

    label: str
    subscripts: tuple[Subscript, ...] = ()
    window: Expr | None = None


@dataclass(frozen=True)
class Rt(Expr):
    """The effective reproduction number. Only a series or a measure holds it, and no kernel sees it."""


def children(expr: Expr) -> tuple[Expr, ...]:
    if isinstance(expr, Op):
        return expr.args
    if isinstance(expr, Sum):
        return (expr.body,)
    if isinstance(expr, Incidence) and expr.window is not None:
        return (expr.window,)
    return ()


def walk(expr: Expr) -> Iterator[Expr]:
    """The expression and everything inside it. Named expressions are not entered."""
    pending = [expr]
    while pending:
        node = pending.pop()
        yield node
        pending.extend(reversed(children(node)))


def uses_rt(expr: Expr | None) -> bool:
    return expr is not None and any(isinstance(node, Rt) for node in walk(expr))


def rewrite(expr: Expr, change: Callable[[Expr], Expr]) -> Expr:
    """Apply `change` to every node, from the leaves up."""
    if isinstance(expr, Op):
        expr = replace(expr, args=tuple(rewrite(arg, change) for arg in expr.args))
    elif isinstance(expr, Sum):
        expr = replace(expr, body=rewrite(expr.body, change))
    elif isinstance(expr, Incidence) and expr.window is not None:
        expr = replace(expr, window=rewrite(expr.window, change))
    return change(expr)


def joined(op: str, args: Sequence[Expr], span: Span | None = None) -> Expr:
    """An n-ary operation, or its only argument."""
    return args[0] if len(args) == 1 else Op(op, tuple(args), span=span)


def signed_terms(expr: Expr, sign: int = 1) -> Iterator[tuple[int, Expr]]:
    """The terms of nested sums and differences, each after its sign."""
    if isinstance(expr, Op) and expr.op in ("add", "neg"):
        for arg in expr.args:
            yield from signed_terms(arg, sign if expr.op == "add" else -sign)
    else:
        yield sign, expr


def free_loops(expr: Expr) -> set[Loop]:
    """The loops that an expression uses and does not itself run over."""
    used: set[Loop] = set()
    own: set[Loop] = set()
    for node in walk(expr):
        if isinstance(node, Ref | Incidence | Cumulative | Interpolated):
            used.update(each.loop for each in node.subscripts if isinstance(each, Current))
        elif isinstance(node, LevelTest):
            used.update(each.loop for each in (node.left, node.right) if isinstance(each, Current))
        elif isinstance(node, LevelNumber):
            used.add(node.loop)
        elif isinstance(node, Sum):
            own.update(node.loops)
    return used - own
