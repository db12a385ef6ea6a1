"""The `at` and `when` lines of a model.

Each line counts the firings that are due. Where there are events, one line acts at a time, the first in the file that
is due, and all conditions are then evaluated anew. So one event may set off another.
"""

from dataclasses import replace

from compartc.language import expressions as ex
from compartc.language.checked import Event, Pulse, Reset
from compartc.lowering.discontinuities import KernelTranslator, OutputTranslator, SwitchTranslator
from compartc.lowering.graph import Node, Phase, Transfer
from compartc.lowering.restart.outlining import outlined
from compartc.lowering.restart.statements import Action, Assign, Block, Cascade, Delay, Statement, Statements


class _Unhoisted(KernelTranslator):
    """What is hoisted is computed by code of its own, which would grow with the number of lines."""

    def hoist(self, body: Node, loops: tuple[ex.Loop, ...]) -> Node:
        return body


class Actions:
    def __init__(self, output: OutputTranslator, statements: Statements) -> None:
        model, required, self._output = output.model, output.required, output
        self._model, self._statements, self._algebra = model, statements, statements.algebra
        self._instant = _Unhoisted(model, self._algebra, required)
        self._conditions = SwitchTranslator(model, self._algebra, required, instants=True)
        self._discrete = required.discrete
        self._timers: list[Block] = []
        self._triggers: list[Block] = []
        self._actions: list[Block] = []
        self._rearm: list[Block] = []
        for name in model.assigned_parameters:
            held = self._instant.assigned(name)
            given = self._algebra.stored("parameter", name, held.loops, Phase.PARAMETERS)
            statements.start.append((Assign(held, self._algebra.load(given), held.loops),))
        for position, line in enumerate(model.actions):
            number = self._algebra.const(position)
            self._add_action(
                line, number, self._timed(line) if isinstance(line, Pulse) else self._triggered(line, number)
            )

    def around(self, switches: Block) -> Block:
        """All that the lines do at a restart, with the statements that set the switches in their place."""
        timers, triggers, actions, rearm = (
            outlined(self._algebra, blocks) for blocks in (self._timers, self._triggers, self._actions, self._rearm)
        )
        if not triggers:
            return (*timers, *actions, *switches)
        return (*timers, Cascade((*switches, *triggers), actions), *rearm)

    def _timed(self, pulse: Pulse) -> Node:
        s, a, number = self._statements, self._algebra, self._instant.number
        due = s.held(a.const(0))
        now, wait = s.timer(number(pulse.time), number(pulse.every) if pulse.every else None)
        self._timers.append((Assign(due.array, a.as_number(now)), *wait))
        return due

    def _triggered(self, event: Event, position: Node) -> Node:
        s, a, loops = self._statements, self._algebra, event.loops
        due, held_before = s.held(a.const(0), loops), s.held(a.const(0), loops)
        just_after = self._conditions.hoist(self._conditions.test(self._conditions.node(event.test)), loops)
        holds = s.holds_now(just_after, self._output.node(event.test))
        fires = a.apply("and", s.restarting, holds, a.apply("not", held_before))
        if event.once:
            holds, just_after = a.apply("or", holds, held_before), held_before
        count: Statement = Assign(due.array, a.add(due, a.as_number(fires)), loops)
        if event.delay:
            count = Delay(due.array, position, fires, self._instant.number(event.delay))
        self._triggers.append((count, s.update(held_before, holds)))
        self._rearm.append((s.update(held_before, just_after),))
        return due

    def _add_action(self, line: Pulse | Event, position: Node, due: Node) -> None:
        s, a, loops = self._statements, self._algebra, due.array.loops
        acts = a.load(a.stored("held", f"acts {loops}", loops, Phase.STOPS))
        turn = a.apply("not", s.slot("ACTED")) if self._model.events else a.const(1)

        def where_it_acts(transfer: Transfer) -> Transfer:
            amount = a.stored_once(a.apply("if", acts, transfer.amount, a.const(0)))
            return replace(transfer, loops=tuple(dict.fromkeys((*transfer.loops, *loops))), amount=amount)

        moves = tuple(where_it_acts(self._instant.transfer(flow)) for flow in line.flows)
        resets = tuple(where_it_acts(self._reset(reset)) for reset in line.resets)
        action = Action(acts, position, moves, resets)
        if self._discrete:
            rounded = tuple(reset.target.name in self._model.people for reset in line.resets)
            action = replace(action, discrete=True, rounded=rounded)
        choose = Assign(acts.array, a.as_number(a.apply("and", due, turn)), loops)
        self._actions.append((choose, Assign(due.array, a.sub(due, acts), loops), action))

    def _reset(self, reset: Reset) -> Transfer:
        name, instant = reset.target.name, self._instant
        array = instant.state(name) if name in self._model.compartments else instant.assigned(name)
        return Transfer(
            reset.loops, instant.number(reset.value), ((self._algebra.load(array, reset.target.subscripts), 1.0),)
        )
