"""SBML's events as `when` lines.

A `when` line also fires if its condition holds at the start, is never cancelled, and computes its values as it acts.
Where SBML's event could behave otherwise, helper parameters make up the difference. Their lines come before all
actions, so they see every change of a trigger first.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from itertools import islice, pairwise

from compartc.language.expressions import Expr, Op, Ref, Time
from compartc.sbml.formulas import ONE, ZERO, cancelled, minus, op, plain_number, source
from compartc.sbml.reading.errors import unsupported
from compartc.sbml.records import IdPool, SbmlEvent

Line = tuple[str, str]  # a statement, and its comment
Sources = Callable[[Iterable[Expr | None]], frozenset[str]]  # what can change these in a run: assigned names, and `t`

_MIRRORED = {"lt": "gt", "le": "ge", "eq": "eq"}
_MOST_SLOTS = 8  # for the values of an event that others set off several times at one instant


def when_lines(
    events: list[SbmlEvent], scales: Mapping[str, Expr], volumes: Collection[str], sources: Sources, pool: IdPool
) -> tuple[list[Line], list[Line]]:
    """The declarations of the helper parameters, and the `when` lines."""
    writer = _EventWriter(events, scales, volumes, sources, pool)
    actions = [writer.action(each) for each in sorted(events, key=lambda each: -(plain_number(each.priority) or 0))]
    return writer.helpers, writer.helper_lines + actions


def _delay(event: SbmlEvent) -> Expr | None:
    return None if plain_number(event.delay) == 0 else event.delay


def _when(condition: Expr, values: Mapping[str, Expr], delay: Expr | None = None) -> str:
    assignments = ", ".join(f"{name} = {source(value)}" for name, value in values.items())
    return f"when {source(condition)}{f' after {source(delay)}' if delay else ''}: {assignments}"


class _EventWriter:
    def __init__(
        self,
        events: list[SbmlEvent],
        scales: Mapping[str, Expr],
        volumes: Collection[str],
        sources: Sources,
        pool: IdPool,
    ) -> None:
        self.helpers: list[Line] = []
        self.helper_lines: list[Line] = []
        self._scales, self._volumes, self._sources, self._pool = scales, volumes, sources, pool
        self._times = {event.id: self._fixed_time(event) for event in events}
        self._writers: defaultdict[str, list[SbmlEvent]] = defaultdict(list)
        for event in events:
            for name in event.assignments:
                self._writers[name].append(event)

    def action(self, event: SbmlEvent) -> Line:
        """The line that acts, after writing the helpers that it needs."""
        self._check_order(event)
        condition, values, delay = self._condition(event), dict(event.assignments), _delay(event)
        trigger_changes = len(list(islice(self._simultaneous(event, self._sources([event.trigger])), 2 * _MOST_SLOTS)))
        if self._time_trigger(event):
            repeats = cancels = False
        else:  # whether it can fire again, and whether its trigger can turn false, before it acts
            repeats = bool(delay) or trigger_changes > 1
            cancels = bool(delay or trigger_changes) and not event.persistent
        reads = {name: self._sources([value]) for name, value in values.items() if event.values_from_trigger}
        saved = [  # the values that may change between its firing and its action
            name for name, used in reads.items() if used and (delay or repeats or any(self._simultaneous(event, used)))
        ]
        waiting = None
        if cancels or (saved and repeats):
            waiting = self._helper(event, "waiting", f"the firings of {event.id} that have yet to act")
        slots = (trigger_changes + 1) // 2 if repeats and not (cancels or delay) else 1
        on_firing: dict[str, Expr] = {}
        on_acting: dict[str, Expr] = {}
        for name in saved:  # a queue, with the oldest value first
            about = f"the value for {name}, from when {event.id} fires"
            queue = [self._helper(event, name, about) for _ in range(slots)]
            for k, slot in enumerate(queue):
                is_next = op("eq", waiting, k) if waiting and slots > 1 else None
                on_firing[slot.name] = op("if", is_next, values[name], slot) if is_next else values[name]
            on_acting |= {slot.name: following for slot, following in pairwise(queue)}
            values[name] = queue[0]
        values = {name: self._amount(name, value) for name, value in values.items()}
        if waiting:
            on_firing[waiting.name], on_acting[waiting.name] = op("add", waiting, 1), minus(waiting, 1)
            if cancels:
                values = self._unless_cancelled(event, waiting, values, on_firing)
            else:
                self._fail_on_overflow(event, waiting, slots)
        if on_firing:
            self.helper_lines.append((_when(condition, on_firing), ""))
        return _when(condition, values | on_acting, delay), event.name or event.id

    def _amount(self, name: str, value: Expr) -> Expr:
        return cancelled(op("mul", value, self._scales.get(name, ONE)), self._volumes)

    def _fail_on_overflow(self, event: SbmlEvent, waiting: Ref, slots: int) -> None:
        """A negative delay fails the run, and the line's comment is then given as the cause."""
        cause = (
            f"the SBML event {event.id} fires again before it acts, and there is no room for more values from its "
            'trigger time. Shorten its delay, or set useValuesFromTriggerTime="false"'
        )
        self.helper_lines.append((_when(op("gt", waiting, slots), {waiting.name: ZERO}, op("neg", 1)), cause))

    def _unless_cancelled(
        self, event: SbmlEvent, waiting: Ref, values: dict[str, Expr], on_firing: dict[str, Expr]
    ) -> dict[str, Expr]:
        """Firings act in order, so one stands only if it is the latest and the trigger still holds."""
        if self._sources([event.delay]):
            raise unsupported("an event that is not persistent, with a delay that varies", event.span)
        holds = self._helper(event, "holds", f"{event.id} is cancelled if its trigger turns false")
        on_firing[holds.name] = ONE
        self.helper_lines.append((_when(op("not", event.trigger), {holds.name: ZERO}), ""))
        stands = op("and", holds, op("eq", waiting, 1))
        return {name: op("if", stands, value, Ref(name)) for name, value in values.items()}

    def _condition(self, event: SbmlEvent) -> Expr:
        """With an initial value of true, a trigger that holds at the start does not fire until it has been false."""
        if not event.initial_value:
            return event.trigger
        if timed := self._time_trigger(event):
            comparison, time = timed
            is_ahead = op("ge" if comparison == "gt" else "gt", time, 0)
            return event.trigger if plain_number(is_ahead) else op("and", event.trigger, is_ahead)
        armed = self._helper(event, "armed", f"{event.id} can fire once its trigger has been false")
        self.helper_lines.append((f"when {source(op('not', event.trigger))} once: {armed.name} = 1", ""))
        return op("and", armed, event.trigger)

    def _helper(self, event: SbmlEvent, word: str, comment: str) -> Ref:
        name = self._pool.fresh(f"{event.id}_{word}")
        self.helpers.append((f"param {name} = 0", comment))
        return Ref(name)

    def _time_trigger(self, event: SbmlEvent) -> tuple[str, Expr] | None:
        """The comparison and the time, of a trigger such as `t >= 30` that turns true once and stays so."""
        match event.trigger:
            case Op(op=name, args=(Time(), time)) if name in _MIRRORED.values():
                pass
            case Op(op=name, args=(time, Time())) if name in _MIRRORED:
                name = _MIRRORED[name]
            case _:
                return None
        lapses = name == "eq" and _delay(event) and not event.persistent
        return None if lapses or self._sources([time]) else (name, time)

    def _fixed_time(self, event: SbmlEvent) -> float | None:
        timed = self._time_trigger(event)
        return plain_number(op("add", timed[1], event.delay or ZERO)) if timed else None

    def _simultaneous(self, event: SbmlEvent, names: Iterable[str]) -> Iterator[SbmlEvent]:
        """The other events that assign one of these, and may act at the same time as this one."""
        own, seen = self._times[event.id], {event.id}
        for other in (each for name in sorted(names) for each in self._writers.get(name, ()) if each.id not in seen):
            seen.add(other.id)
            if own is None or (time := self._times[other.id]) is None or math.isclose(own, time):
                yield other

    def _check_order(self, event: SbmlEvent) -> None:
        """Lines act in the file's order. SBML leaves the order open where an event has no priority."""
        if event.priority is None:
            return
        late = [] if event.values_from_trigger else event.assignments.values()
        scales = map(self._scales.get, event.assignments)
        touched = {*event.assignments, *self._sources([event.trigger, *late, *scales])}
        own = plain_number(event.priority)
        for other in (each for each in self._simultaneous(event, touched) if each.priority):
            if own is None or (theirs := plain_number(other.priority)) is None:
                raise unsupported("an event priority that is not a plain number", event.span)
            if own == theirs:
                hint = f"`{event.id}` and `{other.id}` affect each other: give them different priorities"
                raise unsupported("the random order of events of equal priority", event.span, hint)
