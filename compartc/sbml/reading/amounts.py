"""Restates an SBML model in amounts: a species' name is its amount, and its concentration is `S / volume`."""

from collections import defaultdict
from dataclasses import replace

from compartc.language.expressions import Expr, Number, Ref, rewrite
from compartc.sbml.formulas import ONE, ZERO, cancelled, minus, op, plain_number
from compartc.sbml.reading.errors import invalid
from compartc.sbml.records import IdPool, RateOf, SbmlEvent, SbmlModel, SbmlQuantity, SbmlReaction


class Amounts:
    """In `model`, no formula has `rateOf`, and reactions list only the species that they change.

    An event's value for a species is still a concentration, as its volume may change during the delay: see `scales`.
    """

    def __init__(self, given: SbmlModel, pool: IdPool) -> None:
        self._given, self._pool = given, pool
        self.assigned = {name for event in given.events for name in event.assignments}
        self.volumes = {each.id for each in given.quantities.values() if each.kind == "compartment"}
        self.literals = {each.id: value for each in given.quantities.values() if (value := self._literal(each))}
        self.concentrations: dict[str, str] = {}  # species whose state is a concentration, with that state
        self._changes: defaultdict[str, list[Expr]] = defaultdict(list)
        self._rates: dict[str, str] = {}
        self._pending: list[str] = []
        self.scales: dict[str, Expr] = {}  # the volume that makes an amount of the value which an event assigns
        for each in given.quantities.values():
            if each.rate and each.volume and given.quantities[each.volume].rule:
                self.concentrations[each.id] = pool.fresh(f"{each.id}_concentration")
        self.model = replace(given, quantities={}, reactions=[self._reaction(each) for each in given.reactions])
        self.model.events = [self._event(each) for each in given.events]
        for each in given.quantities.values():
            self._add(each)
        while self._pending:
            name = self._pending.pop()
            rate = self._formula(self._rate_of(given.quantities[name]))
            self._put(SbmlQuantity(self._rates[name], "parameter", f"rateOf({name})", rule=rate))

    def _literal(self, each: SbmlQuantity) -> Expr | None:
        """The number that formulas use in the place of a fixed stoichiometry, or of a volume that is always 1."""
        value = None if each.rate or each.id in self.assigned else plain_number(each.rule or each.initial)
        is_literal = each.kind == "stoichiometry" or (each.kind == "compartment" and value == 1)
        return Number(value) if is_literal and value is not None else None

    def _put(self, quantity: SbmlQuantity) -> None:
        self.model.quantities[quantity.id] = quantity

    def _size(self, volume: str | None) -> Expr:
        return ONE if volume is None else self.literals.get(volume, Ref(volume))

    def _formula(self, expr: Expr, volume: str | None = None) -> Expr:
        """With `volume`, the formula gives a concentration, and the result is the amount."""
        return cancelled(op("mul", rewrite(expr, self._restated), self._size(volume)), self.volumes)

    def _optional(self, expr: Expr | None, volume: str | None = None) -> Expr | None:
        return expr and self._formula(expr, volume)

    def _restated(self, node: Expr) -> Expr:
        if isinstance(node, RateOf):
            if node.name not in self._given.quantities:
                raise invalid(f"the reaction `{node.name}` has no `rateOf`", None)
            if node.name not in self._rates:
                self._rates[node.name] = self._pool.fresh(f"{node.name}_rate")
                self._pending.append(node.name)
            return Ref(self._rates[node.name])
        if not isinstance(node, Ref) or node.name not in self._given.quantities:
            return cancelled(node, self.volumes)
        if node.name in self.concentrations:
            return Ref(self.concentrations[node.name])
        return self.literals.get(node.name) or op("div", node, self._size(self._given.quantities[node.name].volume))

    def _dilution(self, species: SbmlQuantity) -> Expr:
        """The concentration times the growth of its volume."""
        volume = self._given.quantities[species.volume] if species.volume else None
        return op("mul", Ref(species.id), volume.rate) if volume and volume.rate else ZERO

    def _rate_of(self, each: SbmlQuantity) -> Expr:
        if each.rate:
            return each.rate
        if each.rule or (each.volume and self._given.quantities[each.volume].rule):
            raise invalid(f"`{each.id}` follows an assignment rule, and has no `rateOf`", each.span)
        return op("div", minus(op("add", *self._changes[each.id]), self._dilution(each)), self._size(each.volume))

    def _add(self, each: SbmlQuantity) -> None:
        initial, rule = self._optional(each.initial, each.initial_volume), self._optional(each.rule, each.volume)
        rate = each.rate and op("add", self._formula(each.rate, each.volume), self._formula(self._dilution(each)))
        if state := self.concentrations.get(each.id):  # the growth of its volume is not known
            size = self._size(each.volume)
            start = initial and cancelled(op("div", initial, size), self.volumes)
            self._put(SbmlQuantity(state, "parameter", span=each.span, initial=start, rate=self._optional(each.rate)))
            rule, rate = op("mul", Ref(state), size), None
        self._put(replace(each, initial=initial, rule=rule, rate=rate))

    def _reaction(self, reaction: SbmlReaction) -> SbmlReaction:
        sides: list[list[tuple[str, Expr]]] = [[], []]
        for side, ends in zip(sides, (reaction.reactants, reaction.products), strict=True):
            for name, stoichiometry in ends:
                if not (species := self._given.quantities[name]).fixed:
                    coefficient = op("mul", stoichiometry, species.factor or ONE)
                    change = op("mul", coefficient, Ref(reaction.id))
                    self._changes[name].append(op("neg", change) if side is sides[0] else change)
                    side.append((name, self._formula(coefficient)))
        return replace(reaction, rate=self._formula(reaction.rate), reactants=sides[0], products=sides[1])

    def _event(self, event: SbmlEvent) -> SbmlEvent:
        assignments = {}
        for name, value in event.assignments.items():
            assignments[self.concentrations.get(name, name)] = self._formula(value)
            self.scales[name] = self._size(self._given.quantities[name].volume)
        timing: dict = {part: self._optional(getattr(event, part)) for part in ("trigger", "delay", "priority")}
        return replace(event, assignments=assignments, **timing)
