"""Which compartments are infected and which flows are new infections, from the flows and their rates alone."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from compartc.analysis.sparse_batch import positions_of
from compartc.analysis.structure import pair_flows
from compartc.analysis.structure.erlang_rates import with_equivalent_rates
from compartc.analysis.structure.limits import with_limits
from compartc.analysis.structure.net_rates import split_net_rates, with_saturation
from compartc.analysis.structure.pair_flows import split_reactions
from compartc.errors import AnalysisError
from compartc.graphs import distances, linked_groups
from compartc.language.checked import CheckedModel, Flow
from compartc.language.expressions import Expr, Interpolated, Op, Time
from compartc.language.operators import of_kind
from compartc.language.zero_test import ZeroTest
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import bind
from compartc.numerics import Ints


@dataclass(frozen=True, eq=False)
class Structure:
    """A model with its infected compartments, and the split of their flows into F and V."""

    model: CheckedModel  # the same ODEs by one-to-one flows, with equivalent rates in place of Erlang stages
    zero_test: ZeroTest
    infected: tuple[str, ...]
    new: tuple[int, ...]  # positions in `model.flows` of the new infections
    entering: tuple[int, ...]  # what the new infections would be if the file did not list them
    omitted: tuple[str, ...]  # inferred to be infected, but left out of the file's `infected`

    @property
    def stated(self) -> bool:
        """Whether the file chooses what V holds, which must then be invertible."""
        return self.model.infected is not None or self.model.new_infections is not None

    @cached_property
    def infected_states(self) -> Ints:
        """Their positions in the state vector, which give the order of the rows of F and V."""
        return positions_of(self.model, self.infected)

    @cached_property
    def row_names(self) -> list[str]:
        return [self.model.state_names[k] for k in self.infected_states]

    @cached_property
    def row_compartments(self) -> np.ndarray:
        """The compartment to which each row of F and V belongs."""
        return np.repeat(self.infected, [len(positions_of(self.model, [name])) for name in self.infected])

    def time_dependent_flows(self) -> list[Flow]:
        nodes = self.model.nodes
        return [flow for flow in self.model.flows if any(isinstance(x, Time | Interpolated) for x in nodes(flow.rate))]

    @cached_property
    def has_kinks(self) -> bool:
        """Whether a condition, `min` or the like depends on the infected."""
        return any(not self.zero_test.reads(node).isdisjoint(self.infected) for node in self.nonsmooth_operations())

    @cached_property
    def has_limits(self) -> bool:
        """Whether a rate is 0/0 without disease, as `h/(exp(h/r) - 1)` is."""
        nodes = self.model.nodes(*(flow.rate for flow in self.model.flows))
        divisors = {node.args[1] for node in nodes if isinstance(node, Op) and node.op == "div"}
        return any(self.zero_test.stops(each, self.infected) for each in divisors)

    @cached_property
    def nested(self) -> tuple[str, ...]:
        """Compartments of an infection that spreads only among the infected.

        It is a hyperparasite, or else the true disease of hosts that themselves spread by contact, as plants do.
        """
        flows = self.model.flows
        inner = _InfectedSearch(self.model, flows, self.zero_test).among(self.infected)
        entered = any(_target(flows[k]) in inner for k in self.entering)
        return tuple(name for name in self.model.compartments if name in inner and not entered)

    @property
    def may_be_births(self) -> bool:
        """Whether infection was inferred from inflows alone: logistic births have the form of `beta*I*(1 - I/N)`."""
        return not self.stated and not any(self.model.flows[k].source for k in self.entering)

    @cached_property
    def competing(self) -> tuple[str, ...]:
        """Separate populations whose inflows each slow as another fills: strains, or births under one capacity."""
        flows, zero_test = self.model.flows, self.zero_test
        groups = linked_groups(zero_test.compartments, transfer_edges(flows))
        limits = {
            (flows[k].products[0].name, name)
            for k in (self.entering if self.may_be_births else ())
            for node in zero_test.model.nodes(flows[k].rate)
            if isinstance(node, Op) and node.op == "add"
            for name in _subtracted(node, zero_test)
        }
        rivals = {a for a, b in limits if (b, a) in limits and not any(a in group and b in group for group in groups)}
        return tuple(name for name in self.infected if name in rivals)

    def nonsmooth_operations(self) -> list[Op]:
        nodes, smooth = self.model.nodes(*(flow.rate for flow in self.model.flows)), of_kind("arithmetic", "smooth")
        return [node for node in nodes if isinstance(node, Op) and node.op not in smooth]


@dataclass(frozen=True)
class _Contact:
    """A flow that may be transmission: it vanishes when only its source is populated."""

    flow: int
    source: str | None  # None where the susceptibles have been eliminated
    target: str
    spillover: tuple[str | float, ...] = ()  # the parameter or number of an added term that needs no contact


_STRUCTURES: WeakKeyDictionary[CheckedModel, Structure] = WeakKeyDictionary()


def infected_compartments(model: CheckedModel) -> tuple[str, ...]:
    """In the file's order; empty if the model has no infection."""
    try:
        return structure_of(model).infected
    except AnalysisError:
        return model.infected or ()


def structure_of(model: CheckedModel) -> Structure:
    if model not in _STRUCTURES:
        try:
            _STRUCTURES[model] = _analyse(model)
        except RecursionError:
            raise AnalysisError("The model's expressions are nested too deeply for R0 to be derived.") from None
    return _STRUCTURES[model]


def checked_structure(model: CheckedModel, also_infected: Collection[str] = ()) -> Structure:
    """Raises `AnalysisError` if the structure allows no R0."""
    structure = _analyse(model, also_infected) if also_infected else structure_of(model)
    flows, zero_test, infected = structure.model.flows, structure.zero_test, structure.infected
    if not infected:
        raise AnalysisError(
            f"{model.name} has no R0, since no flow looks like an infection: a transfer, such as `S -> I : "
            "beta*S*I/N`, that needs cases and leads to more of them. If there is one, or infection is passed only to "
            "offspring, name the infected compartments in an `infected` line."
        )
    for flow in flows:
        hidden = [name for name in structure.omitted if name in zero_test.reads(flow.rate)]
        if hidden and _target(flow) in infected and not zero_test.stops(flow.rate, infected):
            cause = [name for name in hidden if zero_test.stops(flow.rate, [*infected, name])] or hidden
            if zero_test.stops(flow.rate, [*infected, *hidden]):
                raise AnalysisError(
                    f"`infected` leaves out {', '.join(cause)}, from which infection enters by {describe_flow(flow)}. "
                    f"Add {', '.join(cause)} to `infected`."
                )
    for label in model.new_infections or ():
        listed = [flow for flow in flows if flow.label == label]
        if not any(_target(flow) in infected for flow in listed):
            raise AnalysisError(
                f"`new_infections` lists {describe_flow(listed[0]) if listed else label}, which is not a flow "
                f"into an infected compartment ({', '.join(infected)})."
            )
    if not any(_is_driven(flows[k], zero_test, infected) for k in structure.new):
        raise AnalysisError(
            f"{model.name} has no R0, since no new infection depends on the infected compartments "
            f"({', '.join(infected)}). Check `infected` and `new_infections`."
        )
    return structure


def describe_flow(flow: Flow) -> str:
    """A flow as a message names it."""
    arrow = f"{flow.source.name if flow.source else ''} -> {flow.target.name if flow.target else ''}".strip()
    return f"`{flow.label + ': ' if flow.label else ''}{arrow}`" + (f" (line {flow.span.line})" if flow.span else "")


def transfer_edges(flows: Sequence[Flow]) -> list[tuple[str, str]]:
    return [(flow.source.name, flow.target.name) for flow in flows if flow.source and flow.target]


def _analyse(model: CheckedModel, also_infected: Collection[str] = ()) -> Structure:
    """`also_infected` is added to the compartments that are inferred."""
    model = with_equivalent_rates(model)
    zero_test = ZeroTest(model)
    first = _structure(model, zero_test, also_infected)
    stocks = pair_flows.misread_stocks(first.model.flows, zero_test)
    return _structure(model, zero_test, also_infected, stocks) if stocks else first


def _structure(
    model: CheckedModel, zero_test: ZeroTest, also_infected: Collection[str], stocks: Collection[str] = ()
) -> Structure:
    flows = split_reactions(model, pair_flows.apart_from(model.flows, stocks), zero_test)
    flows = split_net_rates(flows, zero_test, model.new_infections or ())
    pulses = tuple(replace(pulse, flows=split_reactions(model, pulse.flows, zero_test)) for pulse in model.pulses)
    sources = pair_flows.sources_by_equal_rate(flows, zero_test, stocks)
    flows = with_saturation(pair_flows.as_transfers(flows, sources), zero_test, growth=False)
    if not (inferred := _infer(model, flows, zero_test)):
        inferred = _infer(model, flows := with_saturation(flows, zero_test, growth=True), zero_test)
    inferred |= set(also_infected)
    infected = inferred if model.infected is None else set(model.infected)
    for must_lose in (True, False):
        drawn = pair_flows.sources_by_contact(flows, zero_test, must_lose=must_lose)
        drawn = {k: ref for k, ref in drawn.items() if _target(flows[k]) in infected and ref.name not in infected}
        flows = pair_flows.as_transfers(flows, drawn)
        entering = _entering(flows, zero_test, infected)
        if entering:
            break
    if not entering:
        entering = [each.flow for each in _catalysed_contacts(flows, zero_test, infected) if each.target in infected]
    if not entering:  # a stated set that only inflows can fill, as in a model of the early phase
        entering = [k for k, flow in enumerate(flows) if not flow.source and _is_driven(flow, zero_test, infected)]
    new = entering
    if model.new_infections is not None:
        new = [k for k, flow in enumerate(flows) if flow.label in model.new_infections]
    flows = with_limits(flows, zero_test, infected)
    names = tuple(name for name in model.compartments if name in infected)
    omitted = tuple(name for name in model.compartments if name in inferred - infected)
    return Structure(replace(model, flows=flows, pulses=pulses), zero_test, names, tuple(new), tuple(entering), omitted)


def _target(flow: Flow) -> str | None:
    return flow.target.name if flow.target else None


def _is_driven(flow: Flow, zero_test: ZeroTest, infected: Collection[str]) -> bool:
    return _target(flow) in infected and not zero_test.reads(flow.rate).isdisjoint(infected)


def _entering(flows: Sequence[Flow], zero_test: ZeroTest, infected: set[str]) -> list[int]:
    """Transfers into the set, and inflows that stand for them in a population whose susceptibles are eliminated."""
    transfers = [
        k
        for k, flow in enumerate(flows)
        if flow.source and flow.source.name not in infected and _target(flow) in infected
    ]
    populations = linked_groups(zero_test.compartments, transfer_edges(flows))
    entered = {name for group in populations if any(_target(flows[k]) in group for k in transfers) for name in group}
    eliminated = [
        contact.flow
        for contact in _eliminated_contacts(flows, zero_test)
        if contact.target in infected and contact.target not in entered
        if not transfers or zero_test.stops_with_only(flows[contact.flow].rate, contact.target)  # else it is growth
    ]
    return sorted(transfers + eliminated)


def _infer(model: CheckedModel, flows: Sequence[Flow], zero_test: ZeroTest) -> set[str]:
    """Try the usual way to write an infection first, so that births and predation are not taken for one."""
    search, labels = _InfectedSearch(model, flows, zero_test), model.new_infections or ()
    stated = [
        _Contact(k, flow.source.name if flow.source else None, flow.target.name)
        for k, flow in enumerate(flows)
        if flow.target and flow.label is not None and flow.label in labels
    ]
    found = search.infected_set(stated)
    for must_lose in (True, False):
        if not found and (drawn := pair_flows.sources_by_contact(flows, zero_test, must_lose=must_lose)):
            found = _InfectedSearch(model, pair_flows.as_transfers(flows, drawn), zero_test).infected_set([])
    eliminated = _eliminated_contacts(flows, zero_test)
    return found or search.fixed_point(_catalysed_contacts(flows, zero_test)) or search.fixed_point(eliminated)


def _catalysed_contacts(flows: Sequence[Flow], zero_test: ZeroTest, infected: Collection[str] = ()) -> list[_Contact]:
    """Flows that need a host and do not use it up, as when it takes up the larvae of a worm."""
    contacts, feeding = [], pair_flows.feeding_edges(flows, zero_test)
    for k, flow in enumerate(flows):
        if flow.target and len(reads := zero_test.reads(flow.rate)) > 1:
            cycle = {*distances(feeding, [flow.target.name]), *infected}
            hosts = reads - cycle - {end.name for end in flow.reactants}
            if zero_test.stops(flow.rate, reads & cycle) and any(zero_test.stops(flow.rate, [each]) for each in hosts):
                contacts.append(_Contact(k, None, flow.target.name))
    return contacts


def _eliminated_contacts(flows: Sequence[Flow], zero_test: ZeroTest) -> list[_Contact]:
    """Inflows such as `-> I : beta*(1000 - I)*I`, which stop without infection and slow down as their target fills."""
    contacts = []
    totals: set[str] = set()
    for k, flow in enumerate(flows):
        if flow.source or not flow.target or not zero_test.stops_with_only(flow.rate):
            continue
        nodes = zero_test.model.nodes(flow.rate)
        for node in nodes:
            if isinstance(node, Op) and node.op == "add" and flow.target.name in _subtracted(node, zero_test):
                contacts.append(_Contact(k, None, flow.target.name))
                totals |= zero_test.reads(node) - _subtracted(node, zero_test)
                break
    return [contact for contact in contacts if contact.target not in totals]  # the N of `N - I` may grow logistically


def _subtracted(total: Op, zero_test: ZeroTest) -> set[str]:
    """The I of `1 - I/N`. A compartment that is only in a divisor, as in a frequency, takes nothing away."""
    losses = (arg for arg in total.args if isinstance(arg, Op) and arg.op == "neg")
    return {
        name
        for arg in losses
        for name in zero_test.reads(arg)
        if zero_test.stops(arg, [name]) or not zero_test.stops_with_only(arg, name)
    }


def _without_exchanges(contacts: list[_Contact]) -> list[_Contact]:
    """Contacts both ways between two classes that catch the same infection are a change of behaviour, such as fear."""
    leads: dict[str | None, set[str]] = {}
    for contact in contacts:
        leads.setdefault(contact.source, set()).add(contact.target)

    def is_exchange(contact: _Contact) -> bool:
        onward = leads.get(contact.target, set())
        return contact.source in onward and not onward.isdisjoint(leads[contact.source])

    return [contact for contact in contacts if not is_exchange(contact)]


class _InfectedSearch:
    """Grows the infected set from the drivers of the contact flows: the compartments whose emptiness stops them."""

    def __init__(self, model: CheckedModel, flows: Sequence[Flow], zero_test: ZeroTest) -> None:
        self._model, self._flows, self._zero_test = model, flows, zero_test
        self._transfers = transfer_edges(flows)
        self._contacts = _without_exchanges([each for k in range(len(flows)) if (each := self._as_contact(k))])
        self._feeding = pair_flows.feeding_edges(flows, zero_test)
        self._born = {
            flow.target.name
            for flow in flows
            if flow.target and not flow.source and not zero_test.stops_with_only(flow.rate, flow.target.name)
        }

    def _as_contact(self, k: int) -> _Contact | None:
        flow, zero_test = self._flows[k], self._zero_test
        if not flow.source or not flow.target or flow.source.name == flow.target.name:
            return None
        others = zero_test.reads(flow.rate) - {flow.source.name}
        if not others:
            return None
        choices = [(), *((leaf,) for leaf in sorted(zero_test.leaves(flow.rate) - zero_test.compartments, key=str))]
        for spillover in choices:
            if zero_test.stops(flow.rate, {*others, *spillover}) and not zero_test.stops(flow.rate, spillover):
                return _Contact(k, flow.source.name, flow.target.name, spillover)
        return None

    def infected_set(self, stated: list[_Contact]) -> set[str]:
        """Flows with a spillover term count if they join an infection already found, or if there is no other."""
        pure = [contact for contact in self._contacts if not contact.spillover]
        found = self.fixed_point(pure + stated)
        joining = [each for each in self._contacts if each.spillover and (each.target in found or not found)]
        return self.fixed_point(pure + stated + joining) if joining else found

    def among(self, hosts: Collection[str]) -> set[str]:
        return self.fixed_point([each for each in self._contacts if each.source in hosts and not each.spillover])

    def fixed_point(self, contacts: list[_Contact]) -> set[str]:
        """Drop the contact flows that do not lead into the set from outside it, until none is left to drop."""
        while contacts:
            steps = distances(self._feeding, [contact.target for contact in contacts])
            infected: set[str] = set()
            for contact in contacts:
                near = distances(self._feeding, [contact.target]) if contact.source is None else steps
                rate = self._flows[contact.flow].rate
                infected |= self._minimal_drivers(rate, set(contact.spillover), near, keep={contact.source})
            infected = self._closure(infected, steps, skip_susceptible=True)
            kept = [contact for contact in contacts if contact.target in infected and contact.source not in infected]
            if len(kept) == len(contacts):
                return infected
            # A flow that leads nowhere may be all that put another's source in the set, so such flows go first.
            leading = [contact for contact in contacts if contact.target in infected]
            contacts = leading if len(leading) < len(contacts) else kept
        return set()

    def _minimal_drivers(
        self, rate: Expr, empty: Collection[str | float], steps: dict[str, int], keep: Collection[str | None] = ()
    ) -> set[str]:
        """A minimal set of further compartments whose emptiness stops a rate, preferring those nearest infection."""
        names = [name for name in self._zero_test.reads(rate) if name not in empty and name not in keep]
        names.sort(key=lambda name: (-steps.get(name, math.inf), name not in self._born, name))
        needed = set(names)
        if not self._zero_test.stops(rate, {*empty, *needed}):
            return set()
        pending = [names]
        while pending:  # by bisection, since a total such as N can bring in hundreds of names
            group = pending.pop()
            if self._zero_test.stops(rate, {*empty, *needed.difference(group)}):
                needed.difference_update(group)
            elif len(group) > 1:
                pending += [group[len(group) // 2 :], group[: len(group) // 2]]
        return needed

    def _closure(self, infected: set[str], steps: dict[str, int], *, skip_susceptible: bool) -> set[str]:
        """Add every compartment that still feeds the set while that is empty."""
        infected = set(infected)
        while True:
            feeders: set[str] = set()
            for flow in self._flows:
                if _target(flow) not in infected or (flow.source and flow.source.name in infected):
                    continue
                if self._zero_test.stops(flow.rate, infected):
                    continue
                if flow.source is None:
                    found = self._minimal_drivers(flow.rate, infected, steps)
                else:
                    source = flow.source.name
                    found = {source} if self._zero_test.stops(flow.rate, {*infected, source}) else set()
                if not skip_susceptible or not any(self._is_susceptible(name, infected, steps) for name in found):
                    feeders |= found
            if not feeders:
                return infected
            infected |= feeders

    def _is_susceptible(self, name: str, infected: set[str], steps: dict[str, int]) -> bool:
        """Tells spillover out of S from progression out of a latent stage that can also be reinfected."""
        if all(contact.source != name for contact in self._contacts):
            return name in self._born and name not in steps  # a healthy population, and no stage of the disease
        larger = self._closure(infected | {name}, steps, skip_susceptible=False)
        entries = [each for each in self._contacts if each.target in larger and each.source not in larger]
        return not any(self._is_stage(name, contact, infected) for contact in entries)

    def _is_stage(self, name: str, contact: _Contact, infected: set[str]) -> bool:
        """Whether a compartment is a stage of the disease after a contact."""
        source = str(contact.source)
        if name not in distances(self._transfers, [contact.target], avoid=[source]):
            return False
        if (source in self._born) != (name in self._born):
            return source in self._born
        latent = name in distances(self._transfers, [contact.target], avoid=[source, *infected])
        if latent or source not in distances(self._transfers, [name], avoid=infected):
            return True
        return self._relapses(name, source, infected)

    def _relapses(self, name: str, susceptible: str, infected: set[str]) -> bool:
        """Hypnozoites that relapse and clear have the same flows as spillover, so the file's values decide.

        Spillover is often switched off, and those whom it strikes are both more numerous and more susceptible than
        the others, whom a vaccine protects.
        """
        values = bind(self._model, allow_missing=True)
        off = infected | {each for each in self._model.parameters if not values.stored(each).data.any()}
        leaving = (flow for flow in self._flows if flow.source and flow.source.name == name)
        if all(self._zero_test.stops(flow.rate, off) for flow in leaving if _target(flow) in infected):
            return False
        if not values.stored(name).data.sum() > values.stored(susceptible).data.sum():
            return True
        system = FlowSystem(
            replace(self._model, flows=tuple(self._flows)), values.with_params(dict.fromkeys(values.missing, 0.5))
        )
        states, cases = np.ones((len(values.initial), 2)), positions_of(self._model, infected)
        states[cases, 0] = 0
        with np.errstate(all="ignore"):
            by_contact = np.diff(system.rates(self._model.time.start, states))[:, 0] * np.isin(system.target, cases)
        own, other = (by_contact[np.isin(system.source, positions_of(self._model, [x]))] for x in (name, susceptible))
        return bool(own.sum() <= other.sum() * (1 + 1e-9))
