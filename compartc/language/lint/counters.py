"""The lint for an implicit `N` that takes in a compartment which is not people: a counter, or a reservoir (W109)."""

from compartc.graphs import distances
from compartc.language.checked import CheckedModel, Flow
from compartc.language.diagnostics import Code, Report
from compartc.language.expressions import Expr, Number, Ref, walk
from compartc.wording import listed


def counters_in_total(model: CheckedModel, report: Report) -> None:
    """Such a compartment is joined to the population by no transfer, and is filled in proportion to others."""
    if "N" not in model.lets or model.lets["N"].kind != "implicit":
        return
    flows = model.transfers
    uses = [(flow, _leaves(model, flow)) for flow in flows]
    transfers = [(flow.source.name, flow.target.name, used) for flow, used in uses if flow.source and flow.target]
    joined, spare = _split_transfers(model)
    transfers += [(source, target, _leaves(model, flow)) for source, target, flow in joined]
    links = [(source, target) for source, target, _ in transfers]
    people = _linked(links, {source for source, _, used in transfers if "N" in used})
    exits = [used for flow, used in uses if flow.source and not flow.target and flow.source.name in people]
    halves = {id(flow) for _, _, flow in joined}
    unjoined = [(flow, used) for flow, used in uses if id(flow) not in halves]
    inflows = [(end.name, used) for flow, used in unjoined for end in flow.products[len(flow.reactants) :]]
    births = [people & used for target, used in inflows if target in people]
    filled = {
        target
        for target, used in inflows
        if target not in people and people & used and people & used not in births
        if not any(len(each) > 1 and (each <= used or used <= each) for each in exits)  # two halves of one transfer
    }
    others = _linked(links, (filled | (spare - people if people else set())) - set(model.variables))
    if names := [name for name in model.people if name in others]:
        rest = [name for name in model.people if name not in others]
        message = (
            f"`N` adds up every compartment, also {listed([f'`{name}`' for name in names], 4)}, which "
            f"{'looks' if len(names) == 1 else 'look'} like a counter or a reservoir and not like people"
        )
        total = " + ".join(rest if len(rest) <= 12 else [*rest[:3], "..."])
        hint = f"declare it with `variable`, or write `let N = {total}`; a counter can also be `cumulative(label)`"
        report.add(Code.COUNTER_IN_N, message, model.compartments[names[0]].span, hint)


def _split_transfers(model: CheckedModel) -> tuple[list[tuple[str, str, Flow]], set[str]]:
    """The transfers written as an outflow and an inflow at one rate, and the targets of any further such inflows.

    Where one outflow matches several inflows, a compartment that has an exit is paired first.
    """
    losses: dict[Expr, list[str]] = {}
    for flow in model.flows:
        if flow.source and not flow.products:
            losses.setdefault(flow.rate, []).append(flow.source.name)
    leaving = {end.name for flow in model.flows for end in flow.reactants}
    gains = [(flow.target.name, flow) for flow in model.flows if flow.target and not flow.reactants]
    joined, spare = [], set()
    for target, flow in sorted(gains, key=lambda gain: gain[0] not in leaving):
        if flow.rate not in losses or target in model.variables:
            continue
        if sources := losses[flow.rate]:
            joined.append((sources.pop(), target, flow))
        else:
            spare.add(target)
    return joined, spare


def _leaves(model: CheckedModel, flow: Flow) -> set[str | float]:
    """The names and numbers in a rate, with the names in its lets but for `N`."""
    names = (node.name for node in model.nodes(flow.rate, skip=["N"]) if isinstance(node, Ref))
    return {*names} | {node.value for node in walk(flow.rate) if isinstance(node, Number)}


def _linked(links: list[tuple[str, str]], names: set[str]) -> set[str]:
    """The names, and all that are joined to them in either direction."""
    return set(distances([*links, *((target, source) for source, target in links)], names))
