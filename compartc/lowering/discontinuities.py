"""Translation for a solver, which must never step across a jump.

Every comparison, corner or `floor` of something that varies becomes a switch: its outcome is held for a whole step, so
the rates are smooth (discontinuity locking). Its margin, or event function, falls through 0 as the outcome changes.
"""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import partial, reduce

from compartc.errors import ModelError
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Flow
from compartc.language.operators import COMPARISONS, LOGIC, OPERATORS
from compartc.lowering.algebra import Algebra
from compartc.lowering.calculus.derivatives import GraphDifferentiator
from compartc.lowering.graph import Array, Node, Phase, Transfer, ordered
from compartc.lowering.hoisting import hoisted
from compartc.lowering.patterns import is_linear_in_time, levels_of_instance, reads_time
from compartc.lowering.translate import Translator

INEQUALITIES = ("lt", "le", "gt", "ge")
_RESTRICTED = ("sqrt", "pow", "log", "log10", "asin", "acos")  # functions that are NaN for some arguments


@dataclass(frozen=True)
class Switch:
    held: Array
    change: Node  # the comparison or the `floor` whose changes end a step
    outcome: Node
    margins: tuple[Node, ...]
    timed: bool  # the margins are straight lines in time, so the next change is known beforehand
    span: ex.Span | None


@dataclass(frozen=True)
class Equality:
    """`a == b`, of values that move. Event location overshoots the root of the `gap`, a - b.

    `landing` holds that overshoot, and the gap counts as 0 for as long as it is no larger.
    """

    gap: Node
    landing: Array
    not_below: Node
    not_above: Node


@dataclass(frozen=True)
class Lag:
    """An incidence is a counter less its value one window earlier, which is `lagged`."""

    counter: Array
    window: Node  # a load
    lagged: Array


@dataclass
class Requirements:
    """What the expressions translated so far ask of the solver."""

    switches: dict[Node, Switch] = field(default_factory=dict)
    equalities: dict[Node, Equality] = field(default_factory=dict)
    thresholds: dict[tuple[Node, ...], None] = field(default_factory=dict)  # the two sides of each condition in a rate
    curves: dict[int, tuple[Array, ...]] = field(default_factory=dict)  # the current piece's time, value and slope
    counters: dict[tuple[str, bool], Array] = field(default_factory=dict)  # by label, and whether level by level
    lags: dict[tuple[Array, Node], Lag] = field(default_factory=dict)
    windows: list[ex.Expr] = field(default_factory=list)
    discrete: bool = False  # the states are whole numbers that change by jumps, and the solver holds each incidence


class KernelTranslator(Translator):
    """Expressions at one instant, such as outputs: conditions have their plain meaning."""

    def __init__(self, model: CheckedModel, algebra: Algebra, required: Requirements) -> None:
        super().__init__(model, algebra)
        self.required = required
        self._closed: dict[frozenset[str], bool] = {}

    def assigned(self, name: str) -> Array:
        """A parameter that the model's actions assign, as it stands during the run."""
        return self.algebra.stored("held", f"value of {name}", self.model.parameters[name].loops, Phase.STOPS)

    def element(self, array: Array, subscripts: tuple[ex.Subscript, ...]) -> Node:
        changes = array.kind == "parameter" and array.name in self.model.assigned_parameters
        return super().element(self.assigned(array.name) if changes else array, subscripts)

    def hoist(self, body: Node, loops: tuple[ex.Loop, ...]) -> Node:
        return body if body.phase <= Phase.PARAMETERS and loops else hoisted(self.algebra, body, loops)

    def operation(self, op: str, args: list[Node]) -> Node:
        algebra = self.algebra
        if op == "add" and self._conserved(total := algebra.apply("add", *args)):
            return algebra.add(*map(self._initial, total.args))
        if op == "sqrt" or (op == "pow" and not (args[1].op == "const" and args[1].data.is_integer())):
            args[0] = algebra.substitute(args[0], self._not_negative)
        return super().operation(op, args)

    def curve(self, expr: ex.Interpolated) -> Node:
        algebra, curve, piece = self.algebra, self.model.curves[expr.curve], self.piece(expr.curve)
        time, value, slope = (algebra.load(each, expr.subscripts if each.loops else ()) for each in piece)
        if curve.kind == "step":
            return value
        return algebra.add(value, algebra.mul(slope, algebra.sub(algebra.time(), time)))

    def piece(self, curve: int) -> tuple[Array, ...]:
        loops = tuple(ex.Loop(f"level {k}", index) for k, index in enumerate(self.model.curves[curve].indices))
        parts = {"time": (), "value": loops, "slope": loops}
        piece = tuple(self.algebra.stored("held", f"curve {curve} {x}", over, Phase.STOPS) for x, over in parts.items())
        return self.required.curves.setdefault(curve, piece)

    def counter(self, expr: ex.Cumulative | ex.Incidence) -> Node:
        algebra, by_level = self.algebra, bool(expr.subscripts)
        loops = self.model.label_loops(expr.label) if by_level else ()
        counter = algebra.stored("state", f"total of {expr.label} {by_level}", loops, Phase.STATE)
        self.required.counters[expr.label, by_level] = counter
        now = self.element(counter, expr.subscripts)
        if isinstance(expr, ex.Cumulative):
            return now
        length = expr.window or ex.Number(self.model.time.step)
        window = algebra.stored_once(Translator(self.model, algebra).number(length))  # from the values at the start
        if (counter, window) not in self.required.lags:
            phase = Phase.STOPS if self.required.discrete else Phase.STATE
            self.required.lags[counter, window] = Lag(counter, window, Array("lagged", counter.name, loops, phase))
            self.required.windows.append(length)
        lagged = self.element(self.required.lags[counter, window].lagged, expr.subscripts)
        return lagged if self.required.discrete else algebra.sub(now, lagged)

    def _conserved(self, total: Node) -> bool:
        """Whether this is a sum of compartments that no flow enters or leaves, at the level that they share."""
        if total.op != "add" or not all(arg.loads("state") for arg in total.args):
            return False
        names = frozenset(arg.array.name for arg in total.args)
        if len(names) < len(total.args) or not names <= self.model.compartments.keys():
            return False
        if len({arg.subscripts for arg in total.args}) > 1:
            return False
        if names not in self._closed:
            self._closed[names] = self._is_closed(names)
        return self._closed[names]

    def _is_closed(self, names: frozenset[str]) -> bool:
        for flow in self.model.transfers:
            net: defaultdict[tuple[ex.Subscript, ...], float] = defaultdict(float)
            for end, coefficient in flow.stoichiometry:
                net[end.subscripts] += coefficient * (end.name in names)
            if any(net.values()):
                return False
        return names.isdisjoint(self.model.assigned)

    def _initial(self, load: Node) -> Node:
        array = self.algebra.stored("initial", load.array.name, load.array.loops, Phase.PARAMETERS)
        return self.algebra.load(array, load.subscripts)

    def _not_negative(self, leaf: Node) -> Node:
        """A trial step may take an empty compartment just below 0, where its root would be NaN."""
        is_state = leaf.loads("state") and leaf.array.name not in self.model.variables
        return self.algebra.apply("max", leaf, self.algebra.const(0)) if is_state else leaf


class SwitchTranslator(KernelTranslator):
    """Expressions through a step.

    Without `state_corners`, `min`, `max` and `abs` of the state are left as they are. With `instants`, an equality of
    times holds long enough for a restart to see it.
    """

    def __init__(
        self,
        model: CheckedModel,
        algebra: Algebra,
        required: Requirements,
        state_corners: bool = True,
        instants: bool = False,
    ) -> None:
        super().__init__(model, algebra, required)
        self._state_corners, self._instants = state_corners, instants
        self._span: ex.Span | None = None
        self._in_rate = False

    def transfer(self, flow: Flow) -> Transfer:
        self._in_rate = True
        transfer = super().transfer(flow)
        self._in_rate = False
        return transfer

    def node(self, expr: ex.Expr) -> Node:
        outer, self._span = self._span, expr.span
        result = super().node(expr)
        self._span = outer
        return result

    def operation(self, op: str, args: list[Node]) -> Node:
        algebra = self.algebra
        if op in LOGIC:
            args = [self.test(arg) for arg in args]
        elif op == "if":
            args[0] = self.test(args[0])
        phase = max(arg.phase for arg in args)
        if OPERATORS[op].kind == "corner" and (phase == Phase.TIME or (phase == Phase.STATE and self._state_corners)):
            if op == "abs":
                op, args = "max", [args[0], algebra.apply("neg", args[0])]
            return reduce(partial(self._corner, op), map(algebra.as_number, args))
        if op in _RESTRICTED:  # a held branch would carry `sqrt(max(x, 0))` below 0 before the event is found
            args[0] = algebra.substitute(args[0], self._plain_corner, lambda array: array.phase >= Phase.TIME)
        if (
            op in ("eq", "ne")
            and self._is_continuous(args)
            and (self._instants or not all(map(is_linear_in_time, args)))
        ):
            equal = self._equal(algebra.sub(*map(algebra.as_number, args)))
            return equal if op == "eq" else algebra.apply("not", equal)
        if phase >= Phase.TIME and op == "floor":
            return self._held(algebra.apply(op, *args))
        if phase == Phase.STATE and op in INEQUALITIES:
            if known := self.on_threshold(op, sides := tuple(map(algebra.as_number, args))):
                return known
            if self._in_rate and not self.required.discrete:
                self.required.thresholds[sides] = None
        if phase >= Phase.TIME and op in COMPARISONS:
            return algebra.as_test(self._held(algebra.apply(op, *args)))
        return super().operation(op, args)

    def on_threshold(self, op: str, sides: tuple[Node, ...]) -> Node | None:
        """The switch of a rate that compares the same sides, if any. `H[a] < beds` is one level of `H[town] < beds`."""
        a = self.algebra
        for known in self.required.thresholds:
            for general in (known, known[::-1]):
                if (levels := levels_of_instance(general, sides)) is not None:
                    held = self._held(a.apply(op, *general)).array
                    return a.as_test(a.load(held, [levels[loop] for loop in held.loops]))
        return None

    def test(self, node: Node) -> Node:
        test = self.algebra.as_test(node)
        return self.operation(test.op, list(test.args)) if test.phase >= Phase.TIME else test

    def measured_test(self, expr: ex.Expr, key: str) -> Node:
        for each in ex.walk(expr):
            equality = isinstance(each, ex.Op) and each.op == "eq"
            if equality and self._is_continuous([self.node(arg) for arg in ex.children(each)]):
                raise ModelError(
                    f"{key}: in an ODE run, an equality (==) of values that change holds only for an instant, and so "
                    "has no duration. Use >= or <=; for extinction, `I < 0.5`. Stochastic methods, whose counts are "
                    "whole, take an equality of compartments, though not of t."
                )
        return self.test(self.node(expr))

    def _is_continuous(self, nodes: list[Node]) -> bool:
        """Whether any of them moves between two restarts or jumps."""
        return reads_time(*nodes) if self.required.discrete else max(node.phase for node in nodes) >= Phase.TIME

    def _corner(self, op: str, first: Node, second: Node) -> Node:
        """A branch that is NaN is chosen, as by `min` and `max` themselves."""
        a = self.algebra
        if max(first.phase, second.phase) < Phase.TIME:
            return a.apply(op, first, second)
        better = a.apply("gt" if op == "max" else "lt", first, second)
        outcome = a.apply("or", better, a.apply("ne", first, first))
        return a.apply("if", self._held(better, outcome, op), first, second)

    def _plain_corner(self, node: Node) -> Node:
        if node.op == "if" and node.args[0].op == "ne":
            held = node.args[0].args[0]
            if held.loads("held") and held.array.name in ("min", "max"):
                return self.algebra.apply(held.array.name, *node.args[1:])
        return node

    def _equal(self, gap: Node) -> Node:
        a, known = self.algebra, self.required.equalities
        if is_linear_in_time(gap):
            since = a.div(gap, GraphDifferentiator(a).slope(gap))
            brief = a.mul(a.const(4), a.load(a.stored("solver", "TIME_EPS", (), Phase.STOPS)))
            return a.apply("and", self.operation("ge", [since, a.const(0)]), self.operation("le", [since, brief]))
        if gap not in known:
            landing = a.load(Array("held", "landing", ordered(gap.loops), Phase.STOPS))
            sides = self.operation("ge", [gap, a.neg(landing)]), self.operation("le", [gap, landing])
            known[gap] = Equality(self.hoist(gap, landing.array.loops), landing.array, *sides)
        return a.apply("and", known[gap].not_below, known[gap].not_above)

    def _held(self, change: Node, outcome: Node | None = None, name: str = "switch") -> Node:
        algebra, loops, outcome = self.algebra, ordered(change.loops), outcome or change
        if outcome not in self.required.switches:
            array = Array("held", name, loops, Phase.STOPS)
            margins = tuple(self.hoist(each, loops) for each in self._margins(change, algebra.load(array)))
            timed = all(is_linear_in_time(arg) for arg in change.args)
            self.required.switches[outcome] = Switch(
                array, change, self.hoist(algebra.as_number(outcome), loops), margins, timed, self._span
            )
        return algebra.load(self.required.switches[outcome].held)

    def _margins(self, change: Node, held: Node) -> list[Node]:
        a = self.algebra
        if change.op == "floor":
            return [a.sub(change.args[0], held), a.sub(a.add(held, a.const(1)), change.args[0])]
        if change.op in ("eq", "ne"):  # of times, which are equal for no time at all
            return []
        gap = a.sub(*change.args)
        sides = [gap, a.neg(gap)]
        return [a.apply("if", held, *(sides if change.op in ("gt", "ge") else sides[::-1]))]


class OutputTranslator(KernelTranslator):
    """Expressions at one instant, once the switches are set.

    A condition on a threshold of the rates reads its switch, since rounding would decide it in sliding motion.
    """

    def __init__(self, rates: SwitchTranslator) -> None:
        required = rates.required
        super().__init__(rates.model, rates.algebra, required)
        scratch = replace(required, switches=dict(required.switches), equalities=dict(required.equalities))
        self._rates, self._trial = rates, SwitchTranslator(rates.model, rates.algebra, scratch)

    def node(self, expr: ex.Expr) -> Node:
        if isinstance(expr, ex.Op) and expr.op in INEQUALITIES and self.required.thresholds:
            return self._rates.on_threshold(expr.op, tuple(map(self._trial.number, expr.args))) or super().node(expr)
        return super().node(expr)
