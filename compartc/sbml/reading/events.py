"""SBML's events as `when` lines.

A `when` line also fires if its test holds at the start, is never cancelled, and computes its values as it acts. Where
SBML's event could behave otherwise, helper parameters make up the difference. Their lines come before all actions, so
they see every change of a trigger first.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice, pairwise

from compartc.language.expressions import Expr, Op, Ref, Time
from compartc.sbml.formulas import ONE, ZERO, cancelled, minus, op, plain_number, source
from compartc.sbml.reading.document import unsupported
from compartc.sbml.records import IdPool, SbmlEvent

Line = tuple[str, str]  # a statement, and its comment
Sources = Callable[[Iterable[Expr | None]], frozenset[str]]  # what can change these in a run: assigned names, and `t`

_MIRRORED = {"lt": "gt", "le": "ge", "eq": "eq"}
_MOST_SLOTS = 8  # for the values of an event that others set off several times at one instant


@dataclass
class WhenLines:
    helpers: list[Line] = field(default_factory=list)
    lines: list[Line] = field(default_factory=list)


def when_lines(
    events: list[SbmlEvent], scales: Mapping[str, Expr], volumes: Collection[str], sources: Sources, pool: IdPool
) -> WhenLines:
    writer = _EventWriter(events, sources, pool)
    actions = []
    for event in sorted(events, key=lambda each: -(plain_number(each.priority) or 0)):
        trigger, values = writer.prepare(event, scales, volumes)
        actions.append((_when(trigger, values, writer.delay(event)), event.name or event.id))
    return WhenLines(writer.written.helpers, writer.written.lines + actions)


def _when(test: Expr, values: Mapping[str, Expr], delay: Expr | None = None) -> str:
    assignments = ", ".join(f"{name} = {source(value)}" for name, value in values.items())
    return f"when {source(test)}{f' after {source(delay)}' if delay else ''}: {assignments}"


class _EventWriter:
    def __init__(self, events: list[SbmlEvent], sources: Sources, pool: IdPool) -> None:
        self.written = WhenLines()
        self._sources, self._pool = sources, pool
        self._times = {event.id: self._fixed_time(event) for event in events}
        self._writers: defaultdict[str, list[SbmlEvent]] = defaultdict(list)
        for event in events:
            for name in event.assignments:
                self._writers[name].append(event)

    def delay(self, event: SbmlEvent) -> Expr | None:
        return None if plain_number(event.delay) == 0 else event.delay

    def prepare(
        self, event: SbmlEvent, scales: Mapping[str, Expr], volumes: Collection[str]
    ) -> tuple[Expr, dict[str, Expr]]:
        """The test and the assignments of the line that acts, after writing those that it needs."""
        self._check_order(event, [scales[name] for name in event.assignments if name in scales])
        test, values, delay = self._test(event), dict(event.assignments), self.delay(event)
        togglers = len(list(islice(self._rivals(event, self._sources([event.trigger])), 2 * _MOST_SLOTS)))
        if self._instant(event):
            repeats = cancels = False
        else:  # whether it can fire again, and whether its trigger can turn false, before it acts
            repeats, cancels = bool(delay) or togglers > 1, bool(delay or togglers) and not event.persistent
        reads = {name: self._sources([value]) for name, value in values.items() if event.values_from_trigger}
        early = [
            name for name, used in reads.items() if (used and (delay or repeats)) or any(self._rivals(event, used))
        ]
        waiting = None
        if cancels or (early and repeats):
            waiting = self._helper(event, "waiting", f"the firings of {event.id} that have yet to act")
        slots = max(1, 0 if cancels or delay or not repeats else (togglers + 1) // 2)
        on_firing: dict[str, Expr] = {}
        on_acting: dict[str, Expr] = {}
        for name in early:  # a queue, with the oldest value first
            queue = [
                self._helper(event, name, f"the value for {name}, from when {event.id} fires") for _ in range(slots)
            ]
            for k, slot in enumerate(queue):
                is_next = op("eq", waiting, k) if waiting and slots > 1 else None
                on_firing[slot.name] = op("if", is_next, values[name], slot) if is_next else values[name]
            on_acting |= {slot.name: following for slot, following in pairwise(queue)}
            values[name] = queue[0]
        values = {name: cancelled(op("mul", value, scales.get(name, ONE)), volumes) for name, value in values.items()}
        if waiting:
            on_firing[waiting.name], on_acting[waiting.name] = op("add", waiting, 1), minus(waiting, 1)
            if cancels:
                values = self._unless_cancelled(event, waiting, values, on_firing)
            else:  # a negative delay fails the run
                stop = _when(op("gt", waiting, slots), {waiting.name: ZERO}, op("neg", 1))
                why = f"stops the run if {event.id}, with useValuesFromTriggerTime, fires again before it acts"
                self.written.lines.append((stop, why))
        if on_firing:
            self.written.lines.append((_when(test, on_firing), ""))
        return test, values | on_acting

    def _unless_cancelled(
        self, event: SbmlEvent, waiting: Ref, values: dict[str, Expr], on_firing: dict[str, Expr]
    ) -> dict[str, Expr]:
        """Firings act in order, so one stands only if it is the latest and the trigger still holds."""
        if self._sources([event.delay]):
            raise unsupported("an event that is not persistent, with a delay that varies", event.span)
        holds = self._helper(event, "holds", f"{event.id} is cancelled if its trigger turns false")
        on_firing[holds.name] = ONE
        self.written.lines.append((_when(op("not", event.trigger), {holds.name: ZERO}), ""))
        stands = op("and", holds, op("eq", waiting, 1))
        return {name: op("if", stands, value, Ref(name)) for name, value in values.items()}

    def _test(self, event: SbmlEvent) -> Expr:
        """With an initial value of true, a trigger that holds at the start does not fire until it has been false."""
        if not event.initial_value:
            return event.trigger
        if instant := self._instant(event):
            comparison, time = instant
            is_ahead = op("ge" if comparison == "gt" else "gt", time, 0)
            return event.trigger if plain_number(is_ahead) else op("and", event.trigger, is_ahead)
        armed = self._helper(event, "armed", f"{event.id} can fire once its trigger has been false")
        self.written.lines.append((f"when {source(op('not', event.trigger))} once: {armed.name} = 1", ""))
        return op("and", armed, event.trigger)

    def _helper(self, event: SbmlEvent, word: str, comment: str) -> Ref:
        name = self._pool.fresh(f"{event.id}_{word}")
        self.written.helpers.append((f"param {name} = 0", comment))
        return Ref(name)

    def _instant(self, event: SbmlEvent) -> tuple[str, Expr] | None:
        """The comparison and the time, of a trigger such as `t >= 30` that turns true once and stays so."""
        match event.trigger:
            case Op(op=name, args=(Time(), time)) if name in _MIRRORED.values():
                pass
            case Op(op=name, args=(time, Time())) if name in _MIRRORED:
                name = _MIRRORED[name]
            case _:
                return None
        lapses = name == "eq" and self.delay(event) and not event.persistent
        return None if lapses or self._sources([time]) else (name, time)

    def _fixed_time(self, event: SbmlEvent) -> float | None:
        instant = self._instant(event)
        return plain_number(op("add", instant[1], event.delay or ZERO)) if instant else None

    def _rivals(self, event: SbmlEvent, names: Iterable[str]) -> Iterator[SbmlEvent]:
        """The other events that assign one of these, and may act at the same time as this one."""
        own, seen = self._times[event.id], {event.id}
        for other in (each for name in sorted(names) for each in self._writers.get(name, ()) if each.id not in seen):
            seen.add(other.id)
            if own is None or (time := self._times[other.id]) is None or math.isclose(own, time):
                yield other

    def _check_order(self, event: SbmlEvent, scales: list[Expr]) -> None:
        """Lines act in the file's order. SBML leaves the order open where an event has no priority."""
        if event.priority is None:
            return
        late = [] if event.values_from_trigger else event.assignments.values()
        touched = {*event.assignments, *self._sources([event.trigger, *late, *scales])}
        own = plain_number(event.priority)
        for other in (each for each in self._rivals(event, touched) if each.priority):
            if own is None or (theirs := plain_number(other.priority)) is None:
                raise unsupported("an event priority that is not a plain number", event.span)
            if own == theirs:
                hint = f"`{event.id}` and `{other.id}` affect each other: give them different priorities"
                raise unsupported("the random order of events of equal priority", event.span, hint)
