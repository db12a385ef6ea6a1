"""The syntax tree: what a file says, before any name is looked up."""

from __future__ import annotations

from dataclasses import dataclass

from compartc.language.expressions import Span


@dataclass(frozen=True)
class Node:
    span: Span


@dataclass(frozen=True)
class Word(Node):
    """One subscript, as typed. Whether it is a level or a loop variable depends on the model."""

    text: str
    quoted: bool


@dataclass(frozen=True)
class Name(Node):
    text: str
    subscripts: tuple[Word, ...] = ()


@dataclass(frozen=True)
class Numeral(Node):
    text: str


@dataclass(frozen=True)
class String(Node):
    text: str


@dataclass(frozen=True)
class Date(Node):
    text: str


@dataclass(frozen=True)
class Numbers(Node):
    """A list of plain numbers."""

    values: tuple[float, ...]


@dataclass(frozen=True)
class List(Node):
    items: tuple[Node, ...]


@dataclass(frozen=True)
class Unary(Node):
    operator: str
    operand: Node


@dataclass(frozen=True)
class Chain(Node):
    """Operands with operators of one precedence between them."""

    operands: tuple[Node, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True)
class Conditional(Node):
    test: Node
    then: Node
    otherwise: Node


@dataclass(frozen=True)
class For:
    variable: Name
    over: Name | tuple[Name, ...]  # an index, or names to put in the variable's place


@dataclass(frozen=True)
class Clauses:
    loops: tuple[For, ...] = ()
    filters: tuple[Node, ...] = ()


@dataclass(frozen=True)
class Call(Node):
    function: Name
    arguments: tuple[Node, ...]
    clauses: Clauses = Clauses()


@dataclass(frozen=True)
class DataFile(Node):
    path: str
    column: str | None


@dataclass(frozen=True)
class Declaration:
    target: Name
    value: Node | None
    clauses: Clauses
    range: Node | None


@dataclass(frozen=True)
class Declarations:
    """A line of `compartment`, `param`, `let`, `output` or `disease_free`."""

    keyword: str
    items: tuple[Declaration, ...]


@dataclass(frozen=True)
class Scenario:
    name: Name | String
    items: tuple[Declaration, ...]


@dataclass(frozen=True)
class LevelRange(Node):
    first: str
    last: str


@dataclass(frozen=True)
class Index:
    name: Name
    levels: tuple[Name | String | Numeral | LevelRange, ...] | DataFile


@dataclass(frozen=True)
class Names:
    """A line of `infected` or `new_infections`."""

    keyword: str
    names: tuple[Name, ...]


@dataclass(frozen=True)
class Measures:
    items: tuple[tuple[Name | None, Node], ...]


@dataclass(frozen=True)
class Time:
    """`parts` are keywords with what follows them; the first may be a start, which has no keyword."""

    parts: tuple[tuple[str, Node], ...]


@dataclass(frozen=True)
class Transition(Node):
    source: Name | None
    target: Name | None
    rate: Node
    clauses: Clauses
    label: Name | None = None


@dataclass(frozen=True)
class Pulse(Node):
    time: Node
    every: Node | None
    transition: Transition


Statement = Declarations | Scenario | Index | Names | Measures | Time | Transition | Pulse


@dataclass(frozen=True)
class File:
    statements: tuple[Statement, ...]
    unread_names: frozenset[str]  # those in statements with a syntax error, which may have declared them


def between(first: Span, last: Span) -> Span:
    return Span(first.line, first.column, last.end_line, last.end_column)
