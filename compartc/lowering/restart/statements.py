"""Statements over nodes, and the builders of the usual ones."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from compartc.language.expressions import Loop
from compartc.lowering.algebra import Algebra
from compartc.lowering.graph import Array, Node, Phase, Transfer


@dataclass(frozen=True)
class Assign:
    """Set a held array, for each combination of the loops; with `least`, only ever to a lower value."""

    array: Array
    value: Node
    loops: tuple[Loop, ...] = ()
    least: bool = False


@dataclass(frozen=True)
class Action:
    """An `at` or `when` line. It acts at the levels where `acts` is 1, and its amounts come from the values before."""

    acts: Node  # a load
    position: Node  # among the model's actions
    moves: tuple[Transfer, ...]
    resets: tuple[Transfer, ...]  # the one end of each becomes its amount
    discrete: bool = False  # in a stochastic run, the moves are rounded
    rounded: tuple[bool, ...] = ()  # which resets are then rounded too


@dataclass(frozen=True)
class Delay:
    """Where the test holds, `due` is to rise by 1 after the delay."""

    due: Array
    position: Node
    test: Node
    delay: Node


@dataclass(frozen=True)
class Calls:
    """Blocks of statements that are run by a table, so that blocks of one form share their code."""

    forms: tuple[Block, ...]
    rows: tuple[tuple[int, tuple[Node, ...]], ...]  # the form, and its arguments: constants and loads

    @property
    def width(self) -> int:
        return 1 + max(len(arguments) for _, arguments in self.rows)


@dataclass(frozen=True)
class Cascade:
    """Repeated until no line acts. Delayed firings fall due between the two blocks."""

    detect: Block
    act: Block


Statement = Assign | Action | Delay | Calls | Cascade
Block = tuple[Statement, ...]


def roots_of(statements: Iterable[Statement]) -> Iterator[Node]:
    for each in statements:
        match each:
            case Assign():
                yield each.value
            case Action():
                yield from (transfer.amount for transfer in (*each.moves, *each.resets))
            case Delay():
                yield from (each.test, each.delay)
            case Calls():
                yield from roots_of(statement for form in each.forms for statement in form)
                yield from (argument for _, arguments in each.rows for argument in arguments)
            case Cascade():
                yield from roots_of((*each.detect, *each.act))


class Statements:
    """`start` collects the blocks that give held arrays their first values."""

    def __init__(self, algebra: Algebra) -> None:
        self.algebra = algebra
        self.t, self.time_eps, self.restarting = self.slot("T"), self.slot("TIME_EPS"), self.slot("RESTARTING")
        self.start: list[Block] = []

    def slot(self, name: str) -> Node:
        return self.algebra.load(self.algebra.stored("solver", name, (), Phase.STOPS))

    def held(self, initial: Node, loops: tuple[Loop, ...] = ()) -> Node:
        array = Array("held", "", loops, Phase.STOPS)
        self.start.append((Assign(array, initial, loops),))
        return self.algebra.load(array)

    def update(self, target: Node, value: Node, when: Node | None = None) -> Assign:
        """Lanes that are not at a stop keep their value."""
        return Assign(
            target.array, self.algebra.apply("if", when or self.restarting, value, target), target.array.loops
        )

    def stop_at(self, time: Node, when: Node | None = None, loops: tuple[Loop, ...] = ()) -> Assign:
        a = self.algebra
        applies = a.apply("and", self.restarting, when) if when else self.restarting
        return Assign(self.slot("STOP").array, a.apply("if", applies, time, a.const(math.inf)), loops, least=True)

    def timer(self, first: Node, period: Node | None = None) -> tuple[Node, list[Assign]]:
        """A test that holds once at each of the times, and the statements that then wait for the next one."""
        a, first, never = self.algebra, self.held(first), self.algebra.const(math.inf)
        earliest = a.sub(self.slot("START"), self.time_eps)
        late = a.apply("lt", first, earliest)
        if period is None:
            upcoming = self.held(a.apply("if", late, never, first))
            following = never
        else:
            period = self.held(period)
            missed = a.neg(a.apply("floor", a.div(a.sub(first, earliest), period)))
            upcoming = self.held(a.apply("if", late, a.add(first, a.mul(missed, period)), first))
            count = a.apply("floor", a.add(a.div(a.sub(upcoming, first), period), a.const(1.5)))
            following = a.add(first, a.mul(count, period))
        due = a.apply("and", self.restarting, a.apply("le", upcoming, a.add(self.t, self.time_eps)))
        return due, [self.update(upcoming, following, due), self.stop_at(upcoming)]

    def holds_now(self, just_after: Node, plain: Node) -> Node:
        """A condition, from its switches and its plain meaning. Switches look just ahead, but not past the end."""
        a = self.algebra
        ended = a.apply("ge", a.add(self.t, self.time_eps), self.slot("END"))
        at_an_end = a.apply("or", ended, a.apply("not", self.slot("RESTARTS")))
        return a.apply("or", a.apply("and", at_an_end, plain), a.apply("and", a.apply("not", ended), just_after))
