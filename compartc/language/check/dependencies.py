"""Dependency analysis: topological order, cycles, depth, and dependence on time or the state."""

import enum
import graphlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from compartc.language import limits
from compartc.language.check.constant_folding import fold
from compartc.language.checked import Assignment, Compartment, Definition, Let, Listed, Parameter, Quantity
from compartc.language.diagnostics import CheckError, Code, Report
from compartc.language.expressions import Cumulative, Expr, Incidence, Interpolated, Ref, Span, Time, children, walk


class DependsOn(enum.Flag):
    NOTHING = 0
    TIME = enum.auto()
    STATE = enum.auto()
    CUMULATIVE = enum.auto()
    INCIDENCE = enum.auto()
    COUNTS = CUMULATIVE | INCIDENCE
    ANY = TIME | STATE | COUNTS


_CAUSES = {
    DependsOn.INCIDENCE: "`incidence`",
    DependsOn.CUMULATIVE: "`cumulative`",
    DependsOn.STATE: "a compartment",
    DependsOn.TIME: "time",
}
_LEAVES = {
    Time: DependsOn.TIME,
    Interpolated: DependsOn.TIME,
    Incidence: DependsOn.INCIDENCE,
    Cumulative: DependsOn.CUMULATIVE,
}


@dataclass(frozen=True)
class UseSite:
    """A kind of position for an expression, and the dependencies that are forbidden there."""

    description: str
    forbidden: DependsOn = DependsOn.NOTHING
    hint: str = "use only numbers and parameters"


_COUNT_HINT = "these are for outputs and measures; to act on a count, collect it in a compartment of its own"
ANYWHERE = UseSite("an expression")
RATE = UseSite("a rate", DependsOn.COUNTS, _COUNT_HINT)
AMOUNT = UseSite("an amount", DependsOn.COUNTS, _COUNT_HINT)
INITIAL = UseSite("an initial value", DependsOn.COUNTS, "these are always 0 at the start")
DEFAULT = UseSite("a parameter", DependsOn.ANY, "a parameter is fixed for a run; use `let` for a value that changes")
PULSE_TIME = UseSite("the time of an `at`", DependsOn.ANY, "to act on a condition, write `when I > 100: ...`")
PERIOD = UseSite("the time after `every`", DependsOn.ANY)
WINDOW = UseSite("the window of `incidence`", DependsOn.ANY)
DISEASE_FREE = UseSite("the disease-free state", DependsOn.ANY)
MEASURE_TIME = UseSite("the time of `value_at`", DependsOn.ANY)
INTEGRAND = UseSite("`integral`", DependsOn.INCIDENCE, "for the total of a flow, write `final(cumulative(...))`")
CONSTANT = UseSite("this value", DependsOn.ANY)


def expressions_of(definition: Definition | None) -> Sequence[Expr]:
    return definition.items if isinstance(definition, Listed) else [definition] if isinstance(definition, Expr) else []


def definition_of(quantity: Quantity) -> Definition | None:
    if isinstance(quantity, Parameter):
        return quantity.default
    assert isinstance(quantity, Compartment | Let)
    return quantity.initial if isinstance(quantity, Compartment) else quantity.value


def names_in(definition: Definition | None) -> list[str]:
    refs = (node for expr in expressions_of(definition) for node in walk(expr) if isinstance(node, Ref))
    return list(dict.fromkeys(ref.name for ref in refs))


def fold_in_order(quantities: Iterable[Quantity]) -> dict[str, float]:
    """Constant propagation over scalar quantities, which must come in topological order."""
    values: dict[str, float] = {}
    for quantity in quantities:
        definition = definition_of(quantity)
        if isinstance(definition, Expr) and not quantity.loops and (value := fold(definition, values)) is not None:
            values[quantity.name] = value
    return values


def cycles(uses: dict[str, list[str]]) -> Iterator[list[str]]:
    """Each cycle, as members that each use the next. They are cut out of `uses`."""
    while True:
        try:
            graphlib.TopologicalSorter(uses).prepare()
            return
        except graphlib.CycleError as error:
            members = error.args[1][:0:-1]
        yield members
        uses.update({member: [] for member in members})


def describe_cycle(members: Sequence[str]) -> str:
    if len(members) == 1:
        return f"`{members[0]}` is defined in terms of itself"
    shown = members if len(members) <= 12 else [*members[:10], "...", members[-1]]
    return f"definitions form a cycle: {' uses '.join([*shown, members[0]])}"


class Dependencies:
    def __init__(self, quantities: Mapping[str, Quantity], report: Report) -> None:
        self._quantities = quantities
        self.uses = {name: names_in(definition_of(each)) for name, each in quantities.items()}
        for members in cycles(self.uses):
            self._report_cycle(members, report)
        self.order = [name for name in graphlib.TopologicalSorter(self.uses).static_order() if name in quantities]
        self._depends_on: dict[str, DependsOn] = {}
        self._depths: dict[str, int] = {}
        self._depths_at_start: dict[str, int] = {}  # where a compartment stands for its initial value
        for name in self.order:
            with report.recovering():
                self._add(quantities[name])

    def check(self, definition: Definition | None, site: UseSite) -> None:
        for expr in expressions_of(definition):
            _check_depth(_depth(expr, self._depths), expr.span)
            for node in walk(expr) if site.forbidden else ():
                if found := self._of_leaf(node) & site.forbidden:
                    cause = next(text for flag, text in _CAUSES.items() if flag in found)
                    if isinstance(node, Ref) and isinstance(self._quantities[node.name], Let):
                        cause += f", as `{node.name}` does"
                    raise CheckError(
                        Code.DEPENDENCE, f"{site.description} cannot depend on {cause}", node.span, site.hint
                    )

    def check_period(self, expr: Expr, site: UseSite, constants: Mapping[str, float]) -> None:
        """A duration must be positive. One that uses parameters can be checked only at run time."""
        self.check(expr, site)
        value = fold(expr, constants)
        if value is not None and not 0 < value < math.inf:
            raise CheckError(Code.BAD_VALUE, f"{site.description} must be above 0, and is {value:g}", expr.span)

    def check_scenario(self, overrides: Sequence[Assignment], scenario: str) -> None:
        """A scenario must leave no cycle. Its use of the name that it sets means the file's own value."""
        used = [(each, names_in(each.value)) for each in overrides]
        if not any(names for _, names in used):
            return
        replaced = {each.name for each in overrides if each.positions is None}
        uses = {name: [] if name in replaced else names for name, names in self.uses.items()}
        for each, names in used:
            own = self.uses[each.name] if each.name in names else []
            uses[each.name] = [*uses[each.name], *own, *(name for name in names if name != each.name)]
        for members in cycles(uses):
            span = next(each.span for each in overrides if each.name in members)
            message = f"with the scenario `{scenario}`, {describe_cycle(members)}"
            raise CheckError(Code.CYCLE, message, span, "the other names in a scenario follow its new values")

    def _add(self, quantity: Quantity) -> None:
        exprs = expressions_of(definition_of(quantity))
        depends_on = DependsOn.STATE if isinstance(quantity, Compartment) else DependsOn.NOTHING
        if isinstance(quantity, Let):
            for node in walk(quantity.value):
                depends_on |= self._of_leaf(node)
        self._depends_on[quantity.name] = depends_on
        at_start = max((_depth(expr, self._depths_at_start) for expr in exprs), default=0)
        if isinstance(quantity, Compartment):
            _check_depth(at_start, quantity.span)
        else:
            depths = (_check_depth(_depth(expr, self._depths), expr.span) for expr in exprs)
            self._depths[quantity.name] = max(depths, default=0)
        self._depths_at_start[quantity.name] = at_start

    def _of_leaf(self, node: Expr) -> DependsOn:
        if isinstance(node, Ref):
            return self._depends_on.get(node.name, DependsOn.NOTHING)
        return _LEAVES.get(type(node), DependsOn.NOTHING)

    def _report_cycle(self, members: list[str], report: Report) -> None:
        spans = [self._quantities[member].span for member in members]
        first = min((span.line, span.column, k) for k, span in enumerate(spans) if span)[2]
        hint = "give one of them a value that does not use the others" if len(members) > 1 else None
        if None in spans:
            hint = "N is the sum of all compartments here; to start from a total, declare it: `param N = 1000`"
        report.add(Code.CYCLE, describe_cycle(members[first:] + members[:first]), spans[first], hint)


def _depth(expr: Expr, depths: Mapping[str, int]) -> int:
    deepest, pending = 0, [(expr, 1)]
    while pending:
        node, depth = pending.pop()
        pending.extend((child, depth + 1) for child in children(node))
        deepest = max(deepest, depth + (depths.get(node.name, 0) if isinstance(node, Ref) else 0))
    return deepest


def _check_depth(depth: int, span: Span | None) -> int:
    if depth > limits.DEPTH:
        message = f"this is more than {limits.DEPTH} operations deep, with the definitions that it uses"
        raise CheckError(Code.LIMIT, message, span, "write a long chain as one sum or product, or use an `index`")
    return depth
