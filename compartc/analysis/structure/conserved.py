"""The totals that a model's flows leave unchanged, whatever the values."""

from compartc.analysis.structure.infection import structure_of, transfer_edges
from compartc.graphs import linked_groups
from compartc.language.checked import CheckedModel, Flow
from compartc.language.expressions import Expr, Number, Op, Sum


def conserved_totals(model: CheckedModel) -> list[tuple[str, ...]]:
    """Sets of compartments whose sum over all levels is constant: none enter or leave, or births balance deaths."""
    structure = structure_of(model)
    flows, pulses = structure.model.flows, [flow for pulse in structure.model.actions for flow in pulse.flows]
    groups = linked_groups(model.compartments, transfer_edges([*flows, *pulses]))
    return [
        group
        for group in groups
        if model.assigned.isdisjoint(group) and not any(_net_change(flow, group) for flow in pulses)
        if structure.zero_test.stops(_growth(flows, group), ())
    ]


def _net_change(flow: Flow, group: tuple[str, ...]) -> float:
    return sum(coefficient for end, coefficient in flow.stoichiometry if end.name in group)


def _growth(flows: tuple[Flow, ...], group: tuple[str, ...]) -> Expr:
    terms = ((_net_change(flow, group), Sum(flow.loops, flow.rate) if flow.loops else flow.rate) for flow in flows)
    return Op("add", tuple(Op("mul", (Number(change), total)) for change, total in terms if change))
