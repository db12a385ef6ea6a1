"""The checked model: what the language hands to every later stage. It holds its tables, so it needs no files."""

from __future__ import annotations

import datetime
import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from compartc.calendars import Calendar
from compartc.language.expressions import Expr, Loop, Ref, Span, walk
from compartc.language.priors import Prior
from compartc.numerics import Floats, Ints

if TYPE_CHECKING:
    from compartc.language.diagnostics import Diagnostic


@dataclass(frozen=True)
class Index:
    name: str
    levels: tuple[str, ...]
    numbers: tuple[float, ...] | None  # the levels as numbers, if they all are
    span: Span | None = None


@dataclass(frozen=True, eq=False)
class Table:
    """The numbers of an indexed quantity. Elements that are not listed are 0."""

    keys: Ints  # row-major positions, ascending
    values: Floats


@dataclass(frozen=True)
class Listed:
    """A list that holds more than plain numbers: an expression for each element, in row-major order."""

    items: tuple[Expr, ...]


Definition = Expr | Table | Listed


@dataclass(frozen=True)
class Quantity:
    """A named value with an element for each combination of its loops. Loop names within it are distinct."""

    name: str
    loops: tuple[Loop, ...]
    span: Span | None = field(default=None, kw_only=True)
    prior: Prior | None = field(default=None, kw_only=True)  # of each element of a parameter or an initial value


@dataclass(frozen=True)
class Parameter(Quantity):
    """The default uses parameters and constant lets. It is None where a run must be given the value."""

    default: Definition | None
    range: tuple[float, float] | None = None


@dataclass(frozen=True)
class Compartment(Quantity):
    """In the initial value, a compartment (directly or through a let) means its initial value, and `t` the start."""

    initial: Definition
    is_variable: bool = False  # a `variable`: not people, so left out of N and free to be negative


@dataclass(frozen=True)
class Let(Quantity):
    """A `let`, an `output`, or the implicit `N`."""

    value: Expr
    kind: Literal["let", "output", "implicit"] = "let"


Stoichiometry = tuple[tuple[Ref, float], ...]  # what is consumed has a negative coefficient, and comes first


def arrow(source: Ref | None, target: Ref | None) -> Stoichiometry:
    """Of `source -> target`, where None is outside the model."""
    return tuple((end, coefficient) for end, coefficient in ((source, -1.0), (target, 1.0)) if end)


@dataclass(frozen=True)
class Flow:
    """A transition, once for each combination of its loops. Each end changes by its coefficient times the rate.

    `for X in (S, I)` has become one flow for each name, and a filter `if test` an `if` in the rate. Combinations that
    put an end beyond its index are left out. The rate holds no `Incidence` or `Cumulative`, not even through a let.
    """

    stoichiometry: Stoichiometry
    rate: Expr
    loops: tuple[Loop, ...] = ()
    label: str | None = None
    span: Span | None = None
    stages: int = 1  # above 1, the sojourn time in its one reactant is Erlang: see `language.stages`

    @property
    def reactants(self) -> tuple[Ref, ...]:
        return tuple(end for end, coefficient in self.stoichiometry if coefficient < 0)

    @property
    def products(self) -> tuple[Ref, ...]:
        return tuple(end for end, coefficient in self.stoichiometry if coefficient > 0)

    @cached_property
    def source(self) -> Ref | None:
        return next(iter(self.reactants), None)

    @cached_property
    def target(self) -> Ref | None:
        return next(iter(self.products), None)

    @property
    def tag(self) -> str:
        """A label that no file can write. Flows share it if they change the same totals alike, whatever the stage."""
        net = defaultdict[str, float](float)
        for end, coefficient in self.stoichiometry:
            net[end.name.partition("#")[0]] += coefficient
        return f"#{sorted(each for each in net.items() if each[1])}"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "stoichiometry" not in state:  # pickled by 0.1.0
            state["stoichiometry"] = arrow(state.pop("source"), state.pop("target"))
        vars(self).update(state)


def loops_by_label(flows: Iterable[Flow]) -> dict[str, tuple[Loop, ...]]:
    """What each label can be subscripted by: its flows' loops, if they all run over the same indices."""
    shapes = defaultdict[str, dict[tuple[str, ...], tuple[Loop, ...]]](dict)
    for flow in flows:
        if flow.label:
            shapes[flow.label].setdefault(tuple(loop.index for loop in flow.loops), flow.loops)
    return {label: next(iter(each.values())) if len(each) == 1 else () for label, each in shapes.items()}


@dataclass(frozen=True, eq=False)
class Ode:
    """A line `dS/dt = value` as written. The model's flows hold it already: those that have its span, and others.

    `no_flows` says why it cannot be split into flows, if so. Those found then give the right ODE, but no Markov chain.
    """

    target: Ref
    value: Expr
    loops: tuple[Loop, ...] = ()
    span: Span | None = None
    no_flows: str | None = None


@dataclass(frozen=True)
class Reset:
    """`target = value` in an `at` or `when` line, for each combination of the loops. It sets a parameter or a state."""

    target: Ref
    value: Expr
    loops: tuple[Loop, ...] = ()


@dataclass(frozen=True)
class Pulse:
    """An `at` line: `flow.rate` is an amount, moved at once. The times are constant, and use no loop variable.

    All amounts and values of one line come from before that line; `flows` has several after `for X in (...)`.
    """

    time: Expr
    every: Expr | None
    flows: tuple[Flow, ...]
    span: Span | None = None
    resets: tuple[Reset, ...] = ()

    @property
    def timing(self) -> tuple[Expr, ...]:
        return (self.time, self.every) if self.every else (self.time,)


@dataclass(frozen=True)
class Event:
    """A `when` line. For each combination of its loops, it fires when `test` turns true, or holds at the start.

    The delay is computed then. The action is that of a `Pulse`, and its loops include the event's.
    """

    test: Expr
    loops: tuple[Loop, ...] = ()
    delay: Expr | None = None
    once: bool = False
    flows: tuple[Flow, ...] = ()
    resets: tuple[Reset, ...] = ()
    span: Span | None = None

    @property
    def timing(self) -> tuple[Expr, ...]:
        return (self.test, self.delay) if self.delay else (self.test,)


@dataclass(frozen=True, eq=False)
class Curve:
    """The table of an `interpolate`, in model time. Its first and last values hold beyond its ends."""

    name: str  # for display
    times: Floats  # strictly ascending
    values: Floats  # (times,), or with indices (combinations of their levels, times)
    kind: Literal["linear", "step"]
    indices: tuple[str, ...] = ()
    origin: datetime.date | None = None  # the date of its t = 0, if the file has dates
    covered: tuple[int, int] = (0, -1)  # the first and the last of the times that lie within every level's own

    @property
    def rows(self) -> Floats:
        """(combinations of levels, times), with one row if there is no index."""
        return np.atleast_2d(self.values)

    @cached_property
    def slopes(self) -> Floats:
        """Of each row, after each time."""
        rises = np.diff(self.rows) / np.diff(self.times) * (self.kind == "linear")
        return np.pad(rises, ((0, 0), (0, 1)))

    def at(self, times: Any) -> Floats:
        """Each row at these times."""
        times = np.clip(times, self.times[0], self.times[-1])
        knots = np.searchsorted(self.times, times, "right") - 1
        return self.rows[:, knots] + self.slopes[:, knots] * (times - self.times[knots])

    def counted_from(self, grid: TimeGrid) -> Curve:
        """With its dates on the grid's calendar. Times that the file gives as numbers stay as they are."""
        if self.origin in (None, grid.date):
            return self
        moved = grid.calendar.times(Calendar(grid.unit, self.origin).dates(self.times))
        return replace(self, times=moved, origin=grid.date)


@dataclass(frozen=True)
class TimeGrid:
    start: float = 0.0
    end: float = 100.0
    step: float = 1.0
    unit: Literal["days", "weeks", "months", "years"] = "days"
    date: datetime.date | None = None  # of t = 0
    date_source: str | None = None  # where the date is from, for a note, if the user did not state it

    @property
    def stated_date(self) -> datetime.date | None:
        return None if self.date_source else self.date

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.unit, self.date)


MeasureKind = Literal[
    "peak", "peak_time", "final", "value_at", "integral", "first_time", "last_time", "duration", "R0", "HIT",
    "R0_periodic",
    "initial",  # has no spelling: the expression on the initial values, which is how R0's formula is compiled
]  # fmt: skip


@dataclass(frozen=True)
class Measure:
    """One number from a run. Its expressions have no free loop variable; that of an `integral` has no `Incidence`."""

    key: str  # the name given in the file, or else the text as typed
    kind: MeasureKind
    expr: Expr | None = None  # None for R0, R0_periodic and HIT
    time: Expr | None = None  # of value_at: constant
    span: Span | None = None


@dataclass(frozen=True)
class Series:
    """A quantity to follow through time: one element, or one for each combination of its free loops."""

    key: str
    expr: Expr
    loops: tuple[Loop, ...] = ()


@dataclass(frozen=True)
class Assignment:
    """A new value for a parameter or an initial value: for one element, or with `positions` None for all.

    The value may use the loops of the quantity that it sets. In it, that quantity means the file's own value.
    """

    name: str
    positions: tuple[int, ...] | None
    value: Definition
    span: Span | None = None


FileContents = tuple[tuple[Hashable, Any], ...]  # each data file as it was read, after its place in the text


@dataclass(frozen=True, eq=False)
class CheckedModel:
    """Mappings are in the file's order, and their definitions have no cycles.

    The state vector lists the compartments in order, and the elements of each in row-major order.
    """

    name: str
    text: str
    path: str | None  # as the user gave it, for messages
    indices: Mapping[str, Index]
    parameters: Mapping[str, Parameter]
    compartments: Mapping[str, Compartment]
    lets: Mapping[str, Let]  # with the implicit N, where the file leaves N undefined and has no index
    flows: tuple[Flow, ...]
    pulses: tuple[Pulse, ...] = ()
    curves: tuple[Curve, ...] = ()
    time: TimeGrid = field(default_factory=TimeGrid)
    measures: tuple[Measure, ...] = ()
    scenarios: Mapping[str, tuple[Assignment, ...]] = field(default_factory=dict)
    infected: tuple[str, ...] | None = None  # compartments, each with all its levels
    new_infections: tuple[str, ...] | None = None  # labels
    disease_free: tuple[Assignment, ...] | None = None  # values use parameters and constant lets
    warnings: tuple[Diagnostic, ...] = ()
    written_as_dates: tuple[str, ...] = ()  # names whose value or range is a date
    file_contents: FileContents = ()  # for checking the text again on another calendar
    events: tuple[Event, ...] = ()
    odes: tuple[Ode, ...] = ()
    no_markov_chain: str | None = None  # why flows read from SBML give the right ODEs, but no Markov chain

    @cached_property
    def variables(self) -> tuple[str, ...]:
        """The last of the compartments, which are not people."""
        return tuple(name for name, each in self.compartments.items() if each.is_variable)

    @cached_property
    def people(self) -> tuple[str, ...]:
        return tuple(name for name, each in self.compartments.items() if not each.is_variable)

    @cached_property
    def people_states(self) -> int:
        """How many states are people. They come first."""
        return sum(self.size(self.compartments[name].loops) for name in self.people)

    @cached_property
    def stages(self) -> dict[str, int]:
        """The number of Erlang stages, for each compartment that has them."""
        return {flow.reactants[0].name: flow.stages for flow in self.flows if flow.stages > 1}

    @cached_property
    def actions(self) -> tuple[Pulse | Event, ...]:
        """The `at` and `when` lines, in the file's order."""
        lines: tuple[Pulse | Event, ...] = (*self.pulses, *self.events)
        return tuple(sorted(lines, key=lambda each: each.span.line if each.span else 0))

    @cached_property
    def transfers(self) -> tuple[Flow, ...]:
        """The flows, and then those of the actions."""
        return (*self.flows, *(flow for each in self.actions for flow in each.flows))

    @cached_property
    def resets(self) -> tuple[Reset, ...]:
        return tuple(reset for each in self.actions for reset in each.resets)

    @cached_property
    def assigned(self) -> frozenset[str]:
        """The parameters and compartments that an action assigns."""
        return frozenset(reset.target.name for reset in self.resets)

    @cached_property
    def assigned_parameters(self) -> tuple[str, ...]:
        return tuple(name for name in self.parameters if name in self.assigned)

    def quantity(self, name: str) -> Parameter | Compartment | Let:
        return self.parameters.get(name) or self.compartments.get(name) or self.lets[name]

    def nodes(self, *roots: Expr, skip: Iterable[str] = ()) -> list[Expr]:
        """Every node of some expressions and of the lets that they use, each let once. Those in `skip` stay closed."""
        found, closed = [node for root in roots for node in walk(root)], set(skip)
        for node in found:
            if isinstance(node, Ref) and node.name in self.lets and node.name not in closed:
                closed.add(node.name)
                found.extend(walk(self.lets[node.name].value))
        return found

    def shape(self, loops: tuple[Loop, ...]) -> tuple[int, ...]:
        return tuple(len(self.indices[loop.index].levels) for loop in loops)

    def size(self, loops: tuple[Loop, ...]) -> int:
        return math.prod(self.shape(loops))

    def element_names(self, name: str, loops: tuple[Loop, ...]) -> list[str]:
        """`name` alone, or `name[a,b]` for each element in row-major order."""
        if not loops:
            return [name]
        levels = (self.indices[loop.index].levels for loop in loops)
        return [f"{name}[{','.join(element)}]" for element in itertools.product(*levels)]

    def label_loops(self, label: str) -> tuple[Loop, ...]:
        return loops_by_label(self.flows).get(label, ())

    @cached_property
    def state_slices(self) -> dict[str, slice]:
        """Where each compartment lies in the state vector."""
        ends = list(itertools.accumulate((self.size(each.loops) for each in self.compartments.values()), initial=0))
        return {name: slice(ends[k], ends[k + 1]) for k, name in enumerate(self.compartments)}

    @cached_property
    def state_names(self) -> list[str]:
        return [name for each in self.compartments.values() for name in self.element_names(each.name, each.loops)]
