"""Rewrite reactions, and outflows that match inflows, as one-to-one transfers. The ODEs do not change."""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from fractions import Fraction

from compartc.graphs import distances
from compartc.language.checked import CheckedModel, Flow, arrow
from compartc.language.expressions import Current, Expr, Number, Op, Ref, walk
from compartc.language.substitution import within_indices
from compartc.language.zero_test import ZeroTest

_MAX_TERMS = 32
_MAX_BRANCHES = 8  # inflows among which the shares of one loss are sought


def net_stoichiometry(flow: Flow) -> dict[Ref, Fraction]:
    """Without catalysts: `S + I -> 2 I` takes one S and gives one I. Exact, so that 0.3 and 0.7 add up to 1."""
    net: dict[Ref, Fraction] = {}
    for end, coefficient in flow.stoichiometry:
        net[end] = net.get(end, 0) + Fraction(str(coefficient))
    return {end: coefficient for end, coefficient in net.items() if coefficient}


def scaled(rate: Expr, coefficient: Fraction) -> Expr:
    return rate if coefficient == 1 else Op("mul", (Number(float(coefficient)), rate))


def split_reactions(model: CheckedModel, flows: Sequence[Flow], zero_test: ZeroTest) -> tuple[Flow, ...]:
    """Each product comes from a reactant while those last, and the rest are inflows and outflows.

    Products that no flow drains, such as a cumulative count, come last.
    """
    if all(map(_is_arrow, flows)):
        return tuple(flows)
    drained = {end.name for flow in model.flows for end in flow.reactants}
    filled = {end.name for flow in model.flows for end in flow.products}
    unpaired = [flow for flow in model.flows if _is_arrow(flow)]
    reactions = [flow for flow in model.flows if not _is_arrow(flow)]
    unpaired += [replace(flow, stoichiometry=arrow(None, end)) for flow in reactions for end in flow.products]
    edges, result = feeding_edges(unpaired, zero_test), []
    for flow in flows:
        if _is_arrow(flow):
            result.append(flow)
            continue
        net, rate = net_stoichiometry(flow), within_indices(model, flow)
        for target in sorted((end for end in net if net[end] > 0), key=lambda end: end.name not in drained):
            alike = [end for end in net if (end.name in model.variables) == (target.name in model.variables)]
            alike.sort(key=lambda end: end.name not in filled)  # of a patient and a dose, the patient moves on
            source = _farthest([end for end in alike if net[end] <= -net[target]], target, edges)
            result.append(replace(flow, stoichiometry=arrow(source, target), rate=scaled(rate, net[target])))
            if source:
                net[source] += net[target]
        losses = [(arrow(end, None), scaled(rate, -left)) for end, left in net.items() if left < 0]
        result += [replace(flow, stoichiometry=ends, rate=loss, label=None) for ends, loss in losses]
    return tuple(result)


def misread_stocks(flows: Sequence[Flow], zero_test: ZeroTest) -> frozenset[str]:
    """Stocks such as beds and doses, which are used up only as others move on, yet were made an end of a transfer."""
    losers: dict[int, set[str]] = {}
    for flow in flows:
        if flow.source and zero_test.stops(flow.rate, [flow.source.name]):
            losers.setdefault(zero_test.fingerprint(flow.rate), set()).add(flow.source.name)
    transfers = [
        (flow.source.name, flow.target.name, losers.get(zero_test.fingerprint(flow.rate), set()) - {flow.source.name})
        for flow in flows
        if flow.source and flow.target
    ]
    moving = {source for source, _, partners in transfers if not partners}
    inflows = ((flow.products[0].name, flow.rate) for flow in flows if not flow.source)
    people = moving - {name for name, rate in inflows if zero_test.stops_with_only(rate, name)}  # less what is shed
    used = {name for _, _, partners in transfers for name in partners}
    refilled = used.intersection(target for _, target, _ in transfers)
    return frozenset(refilled | {source for source, _, partners in transfers if partners & people}) - moving


def apart_from(flows: Sequence[Flow], stocks: Collection[str]) -> list[Flow]:
    """With each stock's part in a flow as an inflow or outflow of its own, since no one becomes a bed."""
    result = []
    for flow in flows:
        if all(end.name not in stocks for end, _ in flow.stoichiometry):
            result.append(flow)
            continue
        if rest := tuple(each for each in flow.stoichiometry if each[0].name not in stocks):
            result.append(replace(flow, stoichiometry=rest))
        for end, count in net_stoichiometry(flow).items():
            if end.name in stocks:
                ends = arrow(None, end) if count > 0 else arrow(end, None)
                result.append(replace(flow, stoichiometry=ends, rate=scaled(flow.rate, abs(count)), label=None))
    return result


def _people(model: CheckedModel) -> Collection[str]:
    """The compartments between which someone can move. In a model of variables alone, they are the people."""
    return model.people or model.compartments


def _is_arrow(flow: Flow) -> bool:
    return flow.stoichiometry == arrow(flow.source, flow.target)


def expanded_terms(expr: Expr) -> list[Expr]:
    """The terms of the expanded expression, as far as they stay few."""
    if not isinstance(expr, Op) or expr.op not in ("add", "mul", "div"):
        return [expr]
    if expr.op == "div":
        return [Op("div", (term, expr.args[1])) for term in expanded_terms(expr.args[0])]
    parts = [expanded_terms(arg) for arg in expr.args]
    if expr.op == "add":
        return [term for part in parts for term in part]
    if math.prod(map(len, parts)) > _MAX_TERMS:
        return [expr]
    products: list[tuple[Expr, ...]] = [()]
    for part in parts:
        products = [(*factors, term) for factors in products for term in part]
    return [Op("mul", factors) for factors in products]


def feeding_edges(flows: Iterable[Flow], zero_test: ZeroTest) -> list[tuple[str, str]]:
    """Which compartment fills which, by a transfer or by shedding. Births, which sustain themselves, do not count."""
    edges = []
    for flow in flows:
        if flow.target and flow.source:
            edges.append((flow.source.name, flow.target.name))
        elif flow.target and zero_test.stops_with_only(flow.rate, flow.target.name):
            shedders = [name for name in zero_test.reads(flow.rate) if not zero_test.stops_with_only(flow.rate, name)]
            edges += [(name, flow.target.name) for name in shedders]
    return edges


def sources_by_equal_rate(flows: Sequence[Flow], zero_test: ZeroTest, stocks: Collection[str] = ()) -> dict[int, Ref]:
    """The compartment that loses each inflow's rate, or its sum with others, as with `p*x` and `(1 - p)*x`."""
    people = set(_people(zero_test.model)).difference(stocks)
    lost: dict[tuple[object, int], list[Ref]] = {}
    for flow in flows:
        if flow.source and not flow.target and flow.source.name in people:
            for term in {flow.rate, *expanded_terms(flow.rate)}:
                lost.setdefault((flow.loops, zero_test.fingerprint(term)), []).append(flow.source)
    options = {
        k: [ref for ref in lost.get((flow.loops, zero_test.fingerprint(flow.rate)), []) if ref != flow.target]
        for k, flow in enumerate(flows)
        if not flow.source and flow.products[0].name in people and zero_test.reads(flow.rate)
    }
    for k in (k for k, refs in options.items() if not refs):  # a loss may be written term by term
        first, *others = (
            lost.get((flows[k].loops, zero_test.fingerprint(x)), []) for x in expanded_terms(flows[k].rate)
        )
        options[k] = [ref for ref in first if ref != flows[k].target and all(ref in refs for refs in others)]
    branches: dict[object, list[int]] = {}
    for k in (k for k, refs in options.items() if not refs):
        branches.setdefault((flows[k].loops, zero_test.reads(flows[k].rate)), []).append(k)
    for group in (group for group in branches.values() if len(group) <= _MAX_BRANCHES):
        for shares in (each for count in (2, 3, 4) for each in itertools.combinations(group, count)):
            total = zero_test.fingerprint(Op("add", tuple(flows[k].rate for k in shares)))
            for k in shares:
                options[k] += [ref for ref in lost.get((flows[k].loops, total), []) if ref != flows[k].target]
    # Births that replace deaths, such as disease deaths, are lost by one compartment and are no transfer to speak of;
    # treating them as one is harmless, since other births then keep the population open.
    return _one_claim_each(_choose_sources(options, flows, zero_test), flows, zero_test)


def _one_claim_each(sources: dict[int, Ref], flows: Sequence[Flow], zero_test: ZeroTest) -> dict[int, Ref]:
    """Where a counter records a transfer, the transfer is the inflow whose target takes part in other flows."""
    drained = {flow.source.name for flow in flows if flow.source}
    read = frozenset().union(*(zero_test.reads(flow.rate) for flow in flows))
    claims: dict[object, list[tuple[int, int]]] = {}
    for k, source in sources.items():
        name = flows[k].products[0].name
        loss = (source, flows[k].loops, zero_test.fingerprint(flows[k].rate))
        claims.setdefault(loss, []).append((2 * (name in drained) + (name in read), k))
    return {k: sources[k] for rivals in claims.values() for rank, k in rivals if rank == max(rivals)[0]}


def sources_by_contact(flows: Sequence[Flow], zero_test: ZeroTest, *, must_lose: bool) -> dict[int, Ref]:
    """For each inflow with a contact term, such as `beta*S*I`, the compartment that it seems to draw on.

    That compartment has to have an outflow that depends on others, and with `must_lose` one with a contact term.
    """
    losing = {
        flow.source.name
        for flow in flows
        if flow.source and not flow.target
        if zero_test.reads(flow.rate) - {flow.source.name}
        if not must_lose or any(zero_test.stops_with_only(term, flow.source.name) for term in expanded_terms(flow.rate))
    }
    options = {
        k: [
            ref
            for ref in _own_elements(flow, zero_test)
            if ref.name != flow.target.name and ref.name in losing
            if zero_test.stops(flow.rate, [ref.name]) and zero_test.stops_with_only(flow.rate, ref.name)
        ]
        for k, flow in enumerate(flows)
        if flow.target and not flow.source and flow.target.name in _people(zero_test.model)
    }
    return _choose_sources(options, flows, zero_test)


def _own_elements(flow: Flow, zero_test: ZeroTest) -> list[Ref]:
    """The compartments in a rate that could stand at an end of its flow."""
    return [
        node
        for node in walk(flow.rate)
        if isinstance(node, Ref) and node.name in _people(zero_test.model)
        if all(
            not isinstance(each, Current) or (each.loop in flow.loops and not each.offset) for each in node.subscripts
        )
    ]


def _choose_sources(options: dict[int, list[Ref]], flows: Sequence[Flow], zero_test: ZeroTest) -> dict[int, Ref]:
    edges = feeding_edges(flows, zero_test) if any(len(set(refs)) > 1 for refs in options.values()) else []
    filled = {flow.target.name for flow in flows if flow.target}
    options = {k: sorted(refs, key=lambda ref: ref.name not in filled) for k, refs in options.items()}
    return {k: source for k, refs in options.items() if (source := _farthest(refs, flows[k].target, edges))}


def _farthest(candidates: list[Ref], target: Ref | None, edges: list[tuple[str, str]]) -> Ref | None:
    """Of cells and virions, which both vanish in an infection, the source is the one farthest downstream of it."""
    steps = distances(edges, [target.name]) if target and len(candidates) > 1 else {}
    return max(candidates, key=lambda ref: steps.get(ref.name, math.inf), default=None)


def as_transfers(flows: Sequence[Flow], sources: dict[int, Ref]) -> tuple[Flow, ...]:
    """Give some inflows a source, and add a negative outflow from it, so that its ODE stays the same."""
    corrections = [
        replace(flows[k], stoichiometry=arrow(source, None), rate=Op("neg", (flows[k].rate,)), label=None)
        for k, source in sources.items()
    ]
    paired = {k: replace(flows[k], stoichiometry=arrow(source, flows[k].target)) for k, source in sources.items()}
    return (*(paired.get(k, flow) for k, flow in enumerate(flows)), *corrections)
