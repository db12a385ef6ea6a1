"""A checked model to records: a species for each element of a compartment, and a reaction for each of a flow."""

import graphlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from compartc.language.check.constant_folding import fold
from compartc.language.check.dependencies import definition_of, names_in
from compartc.language.checked import CheckedModel, Event, Flow, Pulse
from compartc.language.diagnostics import Code, model_error
from compartc.language.expressions import Expr, Number, Op, Ref, Time, rewrite
from compartc.sbml.formulas import ONE, RATIO_CALL, ZERO, minus, names_used, op, plain_number
from compartc.sbml.records import SbmlEvent, SbmlModel, SbmlQuantity, SbmlReaction
from compartc.sbml.writing.elements import ElementWriter, NeedsHistory, Scope, as_id
from compartc.wording import listed, warn


def records_of(model: CheckedModel) -> SbmlModel:
    return _Exporter(model).records()


class _Exporter:
    def __init__(self, model: CheckedModel) -> None:
        self._elements = ElementWriter(model)
        self._model = self._elements.model
        grid = model.time
        time = replace(grid, start=0.0, end=grid.end - grid.start, date=None if grid.start else grid.stated_date)
        self._out = SbmlModel(model.name, time=time)
        self._labelled: defaultdict[str, list[tuple[tuple[int, ...], SbmlReaction]]] = defaultdict(list)

    def records(self) -> SbmlModel:
        model, out, elements = self._model, self._out, self._elements
        if model.time.start:
            warn(f"SBML's clock starts at 0, so its time is t - {model.time.start:g}.", stacklevel=5)
        self._quantities()
        for flow in model.flows:
            self._reactions(flow)
        for line in model.actions:
            try:
                out.events += self._timed(line) if isinstance(line, Pulse) else self._triggered(line)
            except NeedsHistory:
                fault = (line.span, "an event that uses `incidence` cannot be written as SBML", "use `cumulative`")
                raise model_error(model, [fault], code=Code.SBML_FEATURE) from None
        for k, event in enumerate(out.events if len(out.events) > 1 else ()):
            event.priority = Number(float(len(out.events) - k))
        self._r0_settings()
        for (label, at), name in elements.totals.items():
            rates = (each.rate for levels, each in self._labelled[label] if at in ((), levels))
            elements.helpers[name].rate = op("add", *rates)
        out.quantities |= elements.helpers
        if "N" in model.lets and model.lets["N"].kind == "implicit" and "N" not in names_used(out.formulas()):
            del out.quantities["N"]
        _guard_divisions(out)
        return out

    def _quantities(self) -> None:
        model, elements = self._model, self._elements
        uses = {name: [each for each in names_in(let.value) if each in model.lets] for name, let in model.lets.items()}
        for name in (*model.compartments, *model.parameters, *graphlib.TopologicalSorter(uses).static_order()):
            quantity = model.quantity(name)
            try:
                values = {
                    at: elements.definition(definition_of(quantity), quantity.loops, at) for at in elements.ids[name]
                }
            except NeedsHistory:
                elements.left_out.append(name)
                continue
            for at, value in values.items():
                each = SbmlQuantity(elements.ids[name][at], "species" if name in model.compartments else "parameter")
                each.name = elements.shown(name, at)
                each.rule, each.initial = (value, None) if name in model.lets else (None, value)
                self._out.quantities[each.id] = each
        if elements.left_out:
            warn(f"SBML has no `incidence`, so the file leaves out {listed(elements.left_out)}.", stacklevel=6)

    def _ends(self, flow: Flow, scope: Scope) -> list[tuple[str, float]] | None:
        """None if an end lies beyond its index."""
        ends = [(self._elements.element(end, scope), coefficient) for end, coefficient in flow.stoichiometry]
        found = [(name, coefficient) for name, coefficient in ends if name]
        return found if len(found) == len(ends) else None

    def _reactions(self, flow: Flow) -> None:
        elements = self._elements
        for scope in elements.scopes(flow.loops):
            if (ends := self._ends(flow, scope)) and (rate := elements.expression(flow.rate, scope)) != ZERO:
                reactants = [(name, Number(-coefficient)) for name, coefficient in ends if coefficient < 0]
                products = [(name, Number(coefficient)) for name, coefficient in ends if coefficient > 0]
                at = tuple(scope.values())
                sides = ("_".join(name for name, _ in side) for side in (reactants, products))
                shown = elements.shown(flow.label, at, flow.loops) if flow.label else "_to_".join(sides).strip("_")
                reaction = SbmlReaction(elements.pool.fresh(as_id(shown)), rate, [*reactants], [*products], shown)
                self._out.reactions.append(reaction)
                self._labelled[flow.label or ""].append((at, reaction))

    def _assignments(self, line: Pulse | Event, outer: Scope) -> dict[str, Expr]:
        elements, changes = self._elements, defaultdict[str, list[Expr]](list)
        for flow in line.flows:
            for scope in elements.scopes(flow.loops, outer):
                if (ends := self._ends(flow, scope)) and (amount := elements.expression(flow.rate, scope)) != ZERO:
                    for name, coefficient in ends:
                        change = op("mul", abs(coefficient), amount)
                        changes[name].append(change if coefficient > 0 else op("neg", change))
        values = {name: op("add", Ref(name), *terms) for name, terms in changes.items()}
        for reset in line.resets:
            for scope in elements.scopes(reset.loops, outer):
                target, value = elements.element(reset.target, scope), elements.expression(reset.value, scope)
                if target and value != Ref(target):
                    values[target] = value
        return values

    def _parameter(self, wanted: str, about: str, initial: Expr | None) -> Ref:
        name = self._elements.pool.fresh(wanted)
        self._out.quantities[name] = SbmlQuantity(name, "parameter", about, initial=initial)
        return Ref(name)

    def _timed(self, pulse: Pulse) -> Iterator[SbmlEvent]:
        """Times before the start are passed over."""
        name, values = self._elements.pool.fresh("pulse"), self._assignments(pulse, {})
        first = _tidied(minus(self._elements.expression(pulse.time, {}), self._model.time.start))
        if pulse.every:
            period = self._elements.expression(pulse.every, {})
            upcoming = _tidied(op("if", op("lt", first, 0), op("mod", first, period), first))
            due = self._parameter(f"{name}_next", f"the next time of {name}", upcoming)
            yield SbmlEvent(name, op("ge", Time(), due), values | {due.name: op("add", due, period)})
        elif values:
            yield SbmlEvent(name, op("and", op("ge", Time(), first), _tidied(op("ge", first, 0))), values)

    def _triggered(self, line: Event) -> list[SbmlEvent]:
        elements, events, latches = self._elements, [], []
        for scope in elements.scopes(line.loops):
            name = elements.pool.fresh(as_id(elements.shown("event", tuple(scope.values()), line.loops)))
            test, values = elements.expression(line.test, scope), self._assignments(line, scope)
            delay = line.delay and elements.expression(line.delay, scope)
            if line.once and values:  # its trigger stays true once it has been
                fired = self._parameter(f"{name}_fired", f"whether {name} has fired", ZERO)
                latches.append(SbmlEvent(elements.pool.fresh(f"{name}_once"), test, {fired.name: ONE}))
                test = op("or", test, fired)
            events += [SbmlEvent(name, test, values, delay)] if values else []
        self._out.events[:0] = latches
        writers = Counter(name for event in events for name in event.assignments)
        if any(writers[name] > (name in event.assignments) for event in events for name in self._reads(event)):
            where = f"line {line.span.line}" if line.span else "an event"
            warn(f"In SBML, levels of {where} that fire at one time act in turn, not together.", stacklevel=6)
        return events

    def _reads(self, event: SbmlEvent) -> set[str]:
        """What its values use, also through rules."""
        found, pending = set[str](), list(names_used(event.assignments.values()))
        while pending:
            if (name := pending.pop()) not in found and name in self._out.quantities:
                found.add(name)
                pending += names_used([self._out.quantities[name].rule])
        return found

    def _r0_settings(self) -> None:
        model, out, ids = self._model, self._out, self._elements.ids
        for keyword, names in (("variable", model.variables), ("infected", model.infected or ())):
            out.lists[keyword] = [element for name in names for element in ids[name].values()]
        labels = model.new_infections or ()
        out.lists["new_infections"] = [each.id for label in labels for _, each in self._labelled[label]]
        values: dict[str, Expr | None] = {}
        for given in sorted(model.disease_free or (), key=lambda each: each.positions is not None):
            for at in ids[given.name] if given.positions is None else [given.positions]:
                values[ids[given.name][at]] = self._elements.definition(
                    given.value, model.quantity(given.name).loops, at
                )
        out.disease_free = {
            state: self._parameter(f"{state}_disease_free", f"{state} in the disease-free state", value).name
            for state, value in values.items()
        }


def _tidied(expr: Expr) -> Expr:
    return expr if (value := plain_number(expr)) is None else Number(value)


def _guard_divisions(model: SbmlModel) -> None:
    """0/0 is 0 here and NaN in SBML. A divisor can be 0 if it starts so, or if an event may empty it."""
    values = model.start_values()
    changing = {name for event in model.events for name in event.assignments}
    for each in model.in_order():
        if not changing.isdisjoint(names_used([each.rule])):
            changing.add(each.id)

    def guarded(node: Expr) -> Expr:
        if not (isinstance(node, Op) and node.op == "div") or plain_number(node.args[0]):
            return node
        start = fold(rewrite(node.args[1], _unguarded), values)
        return node if start and changing.isdisjoint(names_used(node.args[1:])) else Op(RATIO_CALL, node.args)

    model.change_formulas(lambda expr: rewrite(expr, guarded))


def _unguarded(node: Expr) -> Expr:
    return Op("div", node.args) if isinstance(node, Op) and node.op == RATIO_CALL else node
