"""A checked model to records: a species for each element of a compartment, and a reaction for each of a flow."""

import graphlib
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

from compartc.language.check.constant_folding import fold
from compartc.language.check.dependencies import definition_of, names_in
from compartc.language.checked import CheckedModel, Event, Flow, Pulse
from compartc.language.diagnostics import Code, model_error
from compartc.language.expressions import Expr, Number, Op, Ref, Time, rewrite, walk
from compartc.language.operators import OPERATORS, Kind
from compartc.sbml.formulas import ONE, RATIO, ZERO, is_op, minus, names_used, op, plain_number
from compartc.sbml.records import SbmlEvent, SbmlModel, SbmlQuantity, SbmlReaction
from compartc.sbml.writing.elements import ElementWriter, Scope, UsesIncidence, as_id
from compartc.wording import listed


def flattened(model: CheckedModel) -> tuple[SbmlModel, list[str]]:
    """With warnings on where the SBML differs from the model."""
    flattener = _Flattener(model)
    return flattener.records(), flattener.warnings


class _Flattener:
    def __init__(self, model: CheckedModel) -> None:
        self._elements = ElementWriter(model)
        self._model = self._elements.model
        grid = model.time
        time = replace(grid, start=0.0, end=grid.end - grid.start, date=None if grid.start else grid.stated_date)
        self._out = SbmlModel(model.name, time=time)
        self.warnings: list[str] = []
        self._labelled: defaultdict[str, list[tuple[tuple[int, ...], SbmlReaction]]] = defaultdict(list)

    def records(self) -> SbmlModel:
        model, out, elements = self._model, self._out, self._elements
        if model.time.start:
            shift = f"t {'-' if model.time.start > 0 else '+'} {abs(model.time.start):g}"
            undated = ", and has no dates" if model.time.stated_date else ""
            self.warnings.append(f"SBML's clock starts at 0, so its time is {shift}{undated}.")
        self._quantities()
        for flow in model.flows:
            self._reactions(flow)
        triggered = []
        for line in model.actions:
            try:
                if isinstance(line, Pulse):
                    out.events += self._timed(line)
                else:
                    triggered.append((line, events := self._triggered(line)))
                    out.events += events
            except UsesIncidence:
                fault = (line.span, "an event that uses `incidence` cannot be written as SBML", "use `cumulative`")
                raise model_error(model, [fault], code=Code.SBML_FEATURE) from None
        for k, event in enumerate(out.events if len(out.events) > 1 else ()):
            event.priority = Number(float(len(out.events) - k))
        self._r0_settings()
        for (label, at), name in elements.totals.items():
            rates = (each.rate for levels, each in self._labelled[label] if at in ((), levels))
            elements.helpers[name].rate = op("add", *rates)
        out.quantities |= elements.helpers
        for line, events in triggered:
            self._check_events(line, events)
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
            except UsesIncidence:
                elements.left_out.append(name)
                continue
            for at, value in values.items():
                each = SbmlQuantity(elements.ids[name][at], "species" if name in model.compartments else "parameter")
                each.name = elements.display_name(name, at)
                each.rule, each.initial = (value, None) if name in model.lets else (None, value)
                self._out.quantities[each.id] = each
        if elements.left_out:
            self.warnings.append(f"SBML has no `incidence`, so the file leaves out {listed(elements.left_out)}.")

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
                unlabelled = "_to_".join(sides).strip("_")
                text = elements.display_name(flow.label, at, flow.loops) if flow.label else unlabelled
                reaction = SbmlReaction(elements.pool.fresh(as_id(text)), rate, [*reactants], [*products], text)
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
        first = _folded(minus(self._elements.expression(pulse.time, {}), self._model.time.start))
        if pulse.every:
            period = self._elements.expression(pulse.every, {})
            upcoming = _folded(op("if", op("lt", first, 0), op("mod", first, period), first))
            due = self._parameter(f"{name}_next", f"the next time of {name}", upcoming)
            yield SbmlEvent(name, op("ge", Time(), due), values | {due.name: op("add", due, period)})
        elif values:
            yield SbmlEvent(name, op("and", op("ge", Time(), first), _folded(op("ge", first, 0))), values)

    def _triggered(self, line: Event) -> list[SbmlEvent]:
        elements, events, latches = self._elements, [], []
        for scope in elements.scopes(line.loops):
            name = elements.pool.fresh(as_id(elements.display_name("event", tuple(scope.values()), line.loops)))
            condition, values = self._trigger(elements.expression(line.test, scope)), self._assignments(line, scope)
            delay = line.delay and elements.expression(line.delay, scope)
            if line.once and values:  # its trigger stays true once it has been
                fired = self._parameter(f"{name}_fired", f"whether {name} has fired", ZERO)
                latches.append(SbmlEvent(elements.pool.fresh(f"{name}_once"), condition, {fired.name: ONE}))
                condition = op("or", condition, fired)
            events += [SbmlEvent(name, condition, values, delay)] if values else []
        self._out.events[:0] = latches
        return events

    def _trigger(self, condition: Expr) -> Expr:
        """Other simulators step over `t == 30`, but not over `t >= 30`."""
        if is_op(condition, "eq") and self._elements.time in condition.args:
            left, right = condition.args
            if (time := plain_number(right if left == self._elements.time else left)) is not None:
                return op("ge", Time(), time - self._model.time.start) if time >= self._model.time.start else ZERO
        return condition

    def _check_events(self, line: Event, events: list[SbmlEvent]) -> None:
        """Warns where other simulators would not do what the `when` line does."""
        out, where = self._out, f"line {line.span.line}" if line.span else "an event"
        writers = Counter(name for event in events for name in event.assignments)
        if any(
            isinstance(node, Ref) and writers[node.name] > (node.name in event.assignments)
            for event in events
            for node in out.walk_through_rules(event.assignments.values())
        ):
            self.warnings.append(f"In SBML, levels of {where} that fire at one time act in turn, not together.")
        nodes = out.walk_through_rules(event.trigger for event in events)
        if _changes_continuously(out, [arg for node in nodes if is_op(node, "eq", "ne") for arg in node.args]):
            self.warnings.append(
                f"The condition on {where} has an equality that holds for an instant, which the ODE solvers of other "
                "simulators step over. Write it with >= or <=."
            )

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


def _folded(expr: Expr) -> Expr:
    return expr if (value := plain_number(expr)) is None else Number(value)


def _has_kind(node: Expr, *kinds: Kind) -> bool:
    return isinstance(node, Op) and OPERATORS[node.op].kind in kinds


def _changes_continuously(model: SbmlModel, exprs: list[Expr]) -> bool:
    def is_continuous(node: Expr) -> bool:
        return node == Time() or (isinstance(node, Ref) and model.quantities[node.name].is_state)

    def is_stepwise(node: Expr) -> bool:
        return _has_kind(node, "comparison", "logic") or is_op(node, "floor", "ceil")

    return any(map(is_continuous, model.walk_through_rules(exprs, lambda node: not is_stepwise(node))))


def _guard_divisions(model: SbmlModel) -> None:
    """0/0 is 0 here and NaN in SBML. A divisor can be 0 if it starts so, or by an event, a condition or a `max`."""
    values = model.start_values()
    changing = {name for event in model.events for name in event.assignments}

    def may_become_zero(expr: Expr) -> bool:
        is_piecewise = any(_has_kind(node, "corner", "jump", "comparison", "choice") for node in walk(expr))
        return is_piecewise or not changing.isdisjoint(names_used([expr]))

    for each in model.in_order():
        if each.rule and may_become_zero(each.rule):
            changing.add(each.id)

    def guarded(node: Expr) -> Expr:
        if not is_op(node, "div") or plain_number(node.args[0]):
            return node
        divisor = rewrite(node.args[1], _unguarded)
        return node if fold(divisor, values) and not may_become_zero(divisor) else Op(RATIO, node.args)

    model.change_formulas(lambda expr: rewrite(expr, guarded))


def _unguarded(node: Expr) -> Expr:
    return Op("div", node.args) if is_op(node, RATIO) else node
