"""An SBML model as plain records. Its formulas are the language's expressions, with SBML's meaning of each id."""

import graphlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Literal

from compartc.language.check.constant_folding import fold
from compartc.language.check.dependencies import cycles, describe_cycle
from compartc.language.checked import TimeGrid
from compartc.language.diagnostics import CheckError, Code, Diagnostic
from compartc.language.expressions import Expr, Ref, Span, children
from compartc.sbml.formulas import names_used

ANNOTATION = "urn:compartc:1"  # the namespace of what SBML has no place for
SID = re.compile(r"[A-Za-z_][A-Za-z0-9_]*")


@dataclass(frozen=True)
class RateOf(Expr):
    name: str


@dataclass
class SbmlQuantity:
    id: str
    kind: Literal["compartment", "species", "parameter", "stoichiometry"]
    name: str = ""  # for people
    span: Span | None = None
    initial: Expr | None = None  # the value, or the initial assignment
    rule: Expr | None = None  # the assignment rule
    rate: Expr | None = None  # the rate rule
    # Of a species:
    volume: str | None = None  # its compartment, if formulas mean its concentration
    initial_volume: str | None = None  # its compartment, if `initial` is a concentration
    fixed: bool = False  # a boundary or constant species, which reactions leave alone
    factor: Expr | None = None  # its conversion factor

    @property
    def is_state(self) -> bool:
        return bool(self.rate) or (self.kind == "species" and not self.fixed and not self.rule)


@dataclass
class SbmlReaction:
    id: str
    rate: Expr
    reactants: list[tuple[str, Expr]]  # with the stoichiometry
    products: list[tuple[str, Expr]]
    name: str = ""
    reversible: bool = False


@dataclass
class SbmlEvent:
    """The defaults are those of a `when` line."""

    id: str
    trigger: Expr
    assignments: dict[str, Expr]
    delay: Expr | None = None
    priority: Expr | None = None
    initial_value: bool = False  # of the trigger, just before the start
    persistent: bool = True
    values_from_trigger: bool = False
    name: str = ""
    span: Span | None = None


@dataclass
class SbmlModel:
    name: str
    quantities: dict[str, SbmlQuantity] = field(default_factory=dict)
    reactions: list[SbmlReaction] = field(default_factory=list)
    events: list[SbmlEvent] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # paragraphs
    warnings: list[Diagnostic] = field(default_factory=list)
    time: TimeGrid = field(default_factory=TimeGrid)
    # From the annotation: the ids after `variable`, `infected` and `new_infections`, and the disease-free values.
    lists: dict[str, list[str]] = field(default_factory=dict)
    disease_free: Mapping[str, str] = field(default_factory=dict)  # the parameter that holds each

    def ids(self) -> list[str]:
        return [*self.quantities, *(each.id for each in self.reactions), *(each.id for each in self.events)]

    def formulas(self) -> list[Expr]:
        found: list[Expr] = []
        self.change_formulas(lambda expr: found.append(expr) or expr)  # type: ignore[func-returns-value]
        return found

    def in_order(self) -> list[SbmlQuantity]:
        """Each after those that its rule, or else its initial value, uses."""
        uses = {name: list(names_used([each.rule or each.initial])) for name, each in self.quantities.items()}
        for members in cycles(uses):
            message = f"this is not valid SBML: {describe_cycle(members)}"
            raise CheckError(Code.CYCLE, message, self.quantities[members[0]].span)
        return [self.quantities[name] for name in graphlib.TopologicalSorter(uses).static_order()]

    def walk_through_rules(
        self, exprs: Iterable[Expr], enters: Callable[[Expr], bool] = lambda _: True
    ) -> Iterator[Expr]:
        """Every node of these, and of the assignment rules that they use, but none below one that `enters` rejects."""
        pending, seen = list(exprs), set[str]()
        while pending:
            yield (node := pending.pop())
            if isinstance(node, Ref) and node.name not in seen:
                seen.add(node.name)
                pending += filter(None, [self.quantities[node.name].rule])
            elif enters(node):
                pending += children(node)

    def start_values(self) -> dict[str, float]:
        """Those that the file's numbers decide, without the time."""
        values: dict[str, float] = {}
        for each in self.in_order():
            if (definition := each.rule or each.initial) and (value := fold(definition, values)) is not None:
                values[each.id] = value
        return values

    def change_formulas(self, change: Callable[[Expr], Expr]) -> None:
        for each in self.quantities.values():
            each.initial, each.rule, each.rate = (x and change(x) for x in (each.initial, each.rule, each.rate))
        for reaction in self.reactions:
            reaction.rate = change(reaction.rate)
            for side in (reaction.reactants, reaction.products):
                side[:] = [(name, change(stoichiometry)) for name, stoichiometry in side]
        for event in self.events:
            event.trigger, event.delay = change(event.trigger), event.delay and change(event.delay)
            event.assignments = {name: change(value) for name, value in event.assignments.items()}


class IdPool:
    """Hands out ids that nothing else has."""

    def __init__(self, taken: Iterable[str]) -> None:
        self._taken = dict.fromkeys(taken, 1)

    def fresh(self, wanted: str) -> str:
        found = wanted
        while found in self._taken:
            self._taken[wanted] += 1
            found = f"{wanted}_{self._taken[wanted]}"
        self._taken[found] = 1
        return found
