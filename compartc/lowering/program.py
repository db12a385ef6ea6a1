"""All that a kernel must compute for one model and one request, as statements over nodes."""

import math
from dataclasses import dataclass, replace
from itertools import chain

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Flow, Measure, Series
from compartc.lowering.algebra import Algebra
from compartc.lowering.balances import Balance, amounts_of, balances
from compartc.lowering.calculus.derivatives import GraphDifferentiator, Partials
from compartc.lowering.calculus.enclosures import Encloser
from compartc.lowering.discontinuities import (
    Equality,
    KernelTranslator,
    Lag,
    OutputTranslator,
    Requirements,
    Switch,
    SwitchTranslator,
)
from compartc.lowering.graph import Array, Node, Phase, Transfer, nodes_under, ordered
from compartc.lowering.patterns import is_linear_in_time, is_total
from compartc.lowering.restart.actions import Actions
from compartc.lowering.restart.outlining import outlined
from compartc.lowering.restart.statements import Assign, Block, Statements, roots_of
from compartc.lowering.restart.surfaces import Surface, find_surfaces
from compartc.numerics import HUGE

_POINT_MEASURES = ("peak", "peak_time", "final", "value_at")
_SLOW_QUARTER = 16  # output steps, in a quarter of a wave


@dataclass(frozen=True)
class Watched:
    """See `solvers.layout.Watch`."""

    value: Node
    slope: Node
    terms: Node
    gain: Node
    loops: tuple[ex.Loop, ...] = ()
    switch: Switch | None = None  # of a margin

    @property
    def fields(self) -> list[Node]:
        return [self.value, self.slope, self.terms, self.gain]


@dataclass(frozen=True)
class Recorded:
    value: Node
    loops: tuple[ex.Loop, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Program:
    states: tuple[Array, ...]  # the compartments, then the counters
    not_negative: int  # how many of them are people
    transfers: tuple[Transfer, ...]
    balances: tuple[Balance, ...] = ()
    partials: tuple[Partials, ...] = ()
    start: Block
    curves: dict[int, tuple[Array, ...]]
    restart: Block
    peaks: tuple[Watched, ...]
    totals: tuple[Watched, ...] = ()  # peaks too, of plain sums of states
    margins: tuple[Watched, ...] = ()
    surfaces: tuple[Surface, ...] = ()
    one_sided: tuple[str, ...] = ()  # the keys of measures that see one branch while the state is held on a surface
    smoothness: tuple[Assign, ...] = ()  # with `bounds`, see `calculus.enclosures`
    bounds: tuple[Recorded, ...] = ()
    lags: tuple[tuple[Lag, Array], ...]  # each with the array of its slopes
    series: tuple[Recorded, ...]
    results: tuple[Array | int, ...]  # for each measure: a held array, or a place among the peaks and their times
    positive: tuple[tuple[str, ex.Expr], ...]  # what must be above 0 for the run to make sense
    needs_short_steps: bool = False  # time enters in a way that could hide a brief change from error control

    @property
    def watched(self) -> tuple[Watched, ...]:
        return (*self.peaks, *self.margins)

    @property
    def series_are_states(self) -> bool:
        return all(each.value.loads("state") for each in self.series)

    @property
    def read(self) -> set[Array]:
        """The states that rates depend on."""
        nodes = nodes_under(amounts_of(self.balances), through_arrays=True)
        return {node.array for node in nodes if node.loads("state")}

    def roots(self) -> list[Node]:
        """Every expression that the kernel evaluates."""
        roots = amounts_of(self.balances) + [by for each in self.partials for _, by in each.by]
        roots += roots_of((*self.start, *self.restart, *self.smoothness))
        roots += [node for each in self.watched for node in each.fields]
        return roots + [each.value for each in (*self.series, *self.bounds)] + [lag.window for lag, _ in self.lags]


def build_program(model: CheckedModel, measures: tuple[Measure, ...], series: tuple[Series, ...]) -> Program:
    return ProgramBuilder(model).build(measures, series)


class ProgramBuilder(Statements):
    def __init__(self, model: CheckedModel) -> None:
        super().__init__(Algebra())
        self.model, self.required = model, Requirements()
        self.differentiator = GraphDifferentiator(self.algebra)
        self.instant = KernelTranslator(model, self.algebra, self.required)
        self.smooth = SwitchTranslator(model, self.algebra, self.required)
        # A restart goes through these in order. The model acts, and its switches are set, after the first.
        self.first: list[Assign] = []
        self.conditions: list[Assign] = []
        self.last: list[Assign] = []
        self.integrals: list[Transfer] = []

    def build(self, measures: tuple[Measure, ...], series: tuple[Series, ...]) -> Program:
        model, required = self.model, self.required
        flows = [self.smooth.transfer(flow) for flow in model.flows]
        in_rates = list(required.switches.values())
        self.output = OutputTranslator(self.smooth)
        actions = Actions(self.output, self)
        cornered = SwitchTranslator(model, self.algebra, required, state_corners=False)
        peaked = {m: cornered.number(m.expr) for m in measures if m.expr and m.kind in ("peak", "peak_time")}
        peaks = sorted(dict.fromkeys(peaked.values()), key=is_total)
        results = self.add_measures(measures, peaked, peaks)
        recorded = tuple(Recorded(self.as_output(each.expr, each.loops), each.loops) for each in series)
        pointwise = {m.key: self.as_output(m.expr) for m in measures if m.expr and m.kind in _POINT_MEASURES}
        transfers = (*map(self.with_counters, model.flows, flows), *self.integrals)
        pulses = _pulses_in_time(transfers)
        self.stop_within_waves(pulses)
        switches = list(required.switches.values())
        totals = [self.watched(node) for node in peaks if is_total(node)]
        others = [self.watched(self.smooth.hoist(node, ())) for node in peaks if not is_total(node)]
        margins = [self.watched(m, each) for each in switches if not each.timed for m in each.margins]
        smoothness, bounds = self.enclosures(others, margins)
        surfaces = find_surfaces(switches, in_rates, self)
        restart = [
            *self.first,
            *(self.note_landing(each, surfaces) for each in required.equalities.values()),
            *actions.around(self.set_switches(switches, in_rates, surfaces)),
            *self.conditions,
            *self.last,
        ]
        states = self.states()
        return Program(
            states=states,
            not_negative=len(model.people),
            transfers=transfers,
            balances=balances(self.algebra, states, transfers),
            partials=tuple(self.differentiator.partials(transfers)),
            start=outlined(self.algebra, self.start) if model.actions else tuple(chain(*self.start)),
            curves=required.curves,
            restart=tuple(restart),
            peaks=tuple(others),
            totals=tuple(totals),
            margins=tuple(margins),
            surfaces=tuple(surfaces),
            one_sided=tuple(key for key, node in pointwise.items() if any(each.decides(node) for each in surfaces)),
            smoothness=smoothness,
            bounds=bounds,
            lags=tuple((lag, self.differentiator.slope_array(lag.lagged)) for lag in required.lags.values()),
            series=recorded,
            results=results,
            positive=self.positive(),
            needs_short_steps=bool(pulses),
        )

    def states(self) -> tuple[Array, ...]:
        counters = (*self.required.counters.values(), *(each.ends[0].array for each in self.integrals))
        return (*map(self.instant.state, self.model.compartments), *counters)

    def positive(self) -> tuple[tuple[str, ex.Expr], ...]:
        periods = {("the period of an `at … every`", pulse.every): None for pulse in self.model.pulses if pulse.every}
        return (*periods, *(("the window of an incidence", window) for window in self.required.windows))

    def at_instant(self, expr: ex.Expr) -> Node:
        return self.instant.hoist(self.instant.number(expr), ())

    def as_output(self, expr: ex.Expr, loops: tuple[ex.Loop, ...] = ()) -> Node:
        return self.output.hoist(self.output.number(expr), loops)

    def note_change(self, when: Node, loops: tuple[ex.Loop, ...] = ()) -> Assign:
        return Assign(
            self.slot("UNCHANGED").array, self.algebra.as_number(self.algebra.apply("not", when)), loops, least=True
        )

    def watched(self, value: Node, switch: Switch | None = None) -> Watched:
        a = self.algebra
        gains = {leaf: a.apply("abs", by) for leaf, by in self.differentiator.gradient(value).items()}
        terms = a.add(*(a.mul(by, a.apply("abs", leaf)) for leaf, by in gains.items()))
        gain = a.add(*(by for leaf, by in gains.items() if leaf.phase == Phase.STATE))
        return Watched(
            value, self.differentiator.slope(value), terms, gain, switch.held.loops if switch else (), switch
        )

    def enclosures(
        self, peaks: list[Watched], margins: list[Watched]
    ) -> tuple[tuple[Assign, ...], tuple[Recorded, ...]]:
        encloser = Encloser(self.algebra, self.differentiator, self.slot("RADIUS"))
        tests = encloser.smoothness(each.value for each in (*peaks, *margins))
        falling = [Recorded(self.algebra.neg(each.value), ()) for each in peaks] + margins if tests else []
        return (
            tuple(Assign(self.slot("SMOOTHNESS").array, test, ordered(test.loops), least=True) for test in tests),
            tuple(Recorded(encloser.interval(each.value)[0], each.loops) for each in falling),
        )

    def note_landing(self, equality: Equality, surfaces: list[Surface]) -> Assign:
        """Keep the overshoot of a gap that has just crossed 0, and forget it once the gap has grown beyond it."""
        a, gap, zero = self.algebra, equality.gap, self.algebra.const(0)
        landing, size = a.load(equality.landing), a.apply("abs", gap)
        rose = a.apply("and", a.apply("not", equality.not_below), a.apply("gt", gap, zero))
        fell = a.apply("and", a.apply("not", equality.not_above), a.apply("lt", gap, zero))
        kept = a.apply("if", a.apply("le", size, landing), landing, zero)
        sides = {node.array for node in nodes_under([equality.not_below, equality.not_above]) if node.op == "load"}
        slides = (a.load(each.slides) for each in surfaces if each.members[0].switch.held in sides)
        latest = a.apply("if", a.apply("or", rose, fell, *slides), size, kept)
        return self.update(landing, a.apply("if", self.slot("RESTARTS"), latest, zero))

    def with_counters(self, flow: Flow, transfer: Transfer) -> Transfer:
        """The transfer also feeds the counters of its label."""
        counters = [array for (label, _), array in self.required.counters.items() if label in (flow.label, flow.tag)]
        loads = (self.algebra.load(each, [ex.Current(loop) for loop in flow.loops if each.loops]) for each in counters)
        return replace(transfer, stoichiometry=(*transfer.stoichiometry, *((load, 1.0) for load in loads)))

    def stop_within_waves(self, roots: list[Node]) -> None:
        """Stop at each quarter period of the waves inside these pulses. For slow waves, short steps suffice."""
        a = self.algebra
        for node in nodes_under(roots, through_arrays=True):
            if node.op in ("sin", "cos") and node.phase >= Phase.TIME:
                quarters = a.mul(a.const(2 / math.pi), node.args[0])
                if is_linear_in_time(quarters) and (speed := self.differentiator.slope(quarters)).phase < Phase.TIME:
                    fast = a.apply("gt", a.apply("abs", speed), a.const(1 / (_SLOW_QUARTER * self.model.time.step)))
                    quarters = a.apply("if", fast, quarters, a.const(0))
                self.smooth.operation("floor", [quarters])

    def set_switches(self, switches: list[Switch], in_rates: list[Switch], surfaces: list[Surface]) -> Block:
        """Each takes the outcome that holds just after now, or in sliding motion that of two equal sides."""
        a, now, outcomes = self.algebra, self.slot("NOW").array, {each: each.outcome for each in switches}
        for surface in surfaces:
            for each in surface.members:
                outcomes[each.switch] = a.apply(
                    "if", a.load(surface.slides), a.const(each.on_surface), each.switch.outcome
                )
        statements = [line for each in switches for line in self.set_switch(each, outcomes[each], each in in_rates)]
        return (Assign(now, a.add(self.t, self.time_eps)), *statements, Assign(now, self.t)) if switches else ()

    def set_switch(self, switch: Switch, outcome: Node, in_rates: bool) -> list[Assign]:
        a, zero = self.algebra, self.algebra.const(0)
        held = a.load(switch.held)
        flips = a.apply("and", self.restarting, self.slot("RESTARTS"), a.apply("ne", held, outcome))
        statements = [self.note_change(flips, switch.held.loops)] if in_rates else []
        statements.append(self.update(held, outcome))
        for margin in switch.margins if switch.timed else ():
            slope = self.differentiator.slope(margin)
            root = a.sub(a.time(), a.div(a.apply("max", margin, zero), slope))
            # A period of 0, as in the branch that `... if period > 0 else ...` leaves out, brings no stops.
            falls = a.apply("and", a.apply("lt", slope, zero), a.apply("gt", slope, a.const(-HUGE)))
            statements.append(self.stop_at(root, falls, switch.held.loops))
        return statements

    def add_measures(
        self, measures: tuple[Measure, ...], peaked: dict[Measure, Node], peaks: list[Node]
    ) -> tuple[Array | int, ...]:
        """Gives `Program.results`. The solver finds the peaks, and the other measures are taken at restarts."""
        return tuple(
            2 * peaks.index(peaked[each]) + (each.kind == "peak_time") if each in peaked else self.add_measure(each)
            for each in measures
        )

    def add_measure(self, measure: Measure) -> Array:
        a, expr = self.algebra, measure.expr
        assert expr is not None
        result = self.held(a.const(0 if measure.kind == "duration" else math.nan))
        match measure.kind:
            case "initial":
                at_start = a.apply("eq", self.slot("RESTARTS"), a.const(0))
                self.first.append(self.update(result, self.at_instant(expr), at_start))
            case "final":
                self.last.append(self.update(result, self.as_output(expr)))
            case "value_at":
                assert measure.time is not None
                due, rearm = self.timer(self.at_instant(measure.time))
                self.last += [self.update(result, self.as_output(expr), due), *rearm]
            case "integral":
                total = a.load(Array("state", f"integral {len(self.integrals)}", (), Phase.STATE))
                self.integrals.append(Transfer((), self.smooth.hoist(self.smooth.number(expr), ()), ((total, 1.0),)))
                self.last.append(self.update(result, total))
            case _:
                just_after = self.smooth.measured_test(expr, measure.key)
                self.add_condition_measure(
                    measure.kind, just_after, self.holds_now(just_after, self.as_output(expr)), result
                )
        return result.array

    def add_condition_measure(self, kind: str, just_after: Node, holds: Node, result: Node) -> None:
        """`first_time`, `last_time` or `duration`. The condition is made of switches, which flip only at a restart."""
        a = self.algebra
        if kind == "first_time":
            unset = a.apply("ne", result, result)
            self.conditions.append(self.update(result, self.t, a.apply("and", self.restarting, holds, unset)))
            return
        held_before, since = self.held(a.const(0)), self.held(self.slot("START"))
        if kind == "last_time":
            self.conditions.append(
                self.update(result, self.t, a.apply("and", self.restarting, a.apply("or", holds, held_before)))
            )
        else:
            self.conditions.append(self.update(result, a.add(result, a.mul(held_before, a.sub(self.t, since)))))
        self.conditions += [self.update(held_before, a.as_number(just_after)), self.update(since, self.t)]


def _pulses_in_time(transfers: tuple[Transfer, ...]) -> list[Node]:
    """The functions of time in rates that could make a brief pulse, such as `exp(-(t - 200)**2)`.

    Error control may step over those, though it sees a plain wave. A clock (a state whose rate reads no state) counts
    as time.
    """
    driven = {end.array for each in transfers if each.amount.phase == Phase.STATE for end in each.ends}
    clocks = {end.array for each in transfers for end in each.ends} - driven
    timed: dict[Node, None] = {}
    for node in nodes_under((each.amount for each in transfers), through_arrays=True):
        if node.phase == Phase.STATE:
            moving = [part for part in node.inputs if part.phase >= Phase.TIME]
            if not (all(part in timed for part in moving) if moving else node.array in clocks):
                continue
        if node.phase >= Phase.TIME:
            timed[node] = None
    gentle = ("add", "neg", "mul", "if", "sin", "cos")
    return [node for node in timed if node.args and node.op not in gentle and not _is_scaling(node)]


def _is_scaling(node: Node) -> bool:
    return node.op == "div" and node.args[1].phase < Phase.TIME
