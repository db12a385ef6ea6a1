"""Whether an epidemic could resurge after a deep trough. Only then do its compartments need relative error control."""

from collections.abc import Iterable

from compartc.analysis.structure.infection import infected_compartments
from compartc.language.checked import CheckedModel
from compartc.lowering.graph import Node, Phase, nodes_under
from compartc.lowering.translate import translator_of


def relative_error_compartments(model: CheckedModel) -> tuple[str, ...]:
    """The infected compartments, unless the conditions for their growth can only get worse."""
    infected = infected_compartments(model)
    return infected if model.actions or _can_improve(model, set(infected)) else ()


def _can_improve(model: CheckedModel, infected: set[str]) -> bool:
    translator, susceptible, divisors = translator_of(model), set(), []
    for flow in model.flows:
        if not any(end.name in infected for end, _ in flow.stoichiometry):
            continue
        rate = translator.number(flow.rate)
        for node in nodes_under([rate], through_arrays=True):
            if node.phase >= Phase.TIME and not _is_plain(node):
                return True
            if node.op == "div" and node.args[1].phase == Phase.STATE:
                divisors.append(_compartments([node.args[1]]))
        read = _compartments([rate], numerators_only=True) - infected
        if read and not any(end.name in infected for end in flow.products):
            return True  # something that is not infected, such as an immune response, removes infection
        susceptible |= read
    refilled = any(end.name in susceptible for flow in model.flows for end in flow.products)
    # A divisor with susceptibles in it is a population; any other, such as a saturation, may shrink and raise the rate.
    return refilled or any(not each & susceptible for each in divisors)


def _is_plain(node: Node) -> bool:
    return node.op in ("load", "add", "mul", "div") or (node.op == "if" and node.args[0].phase < Phase.TIME)


def _compartments(roots: Iterable[Node], numerators_only: bool = False) -> set[str]:
    names, seen, pending = set(), set(), list(roots)
    while pending:
        node = pending.pop()
        if node.phase < Phase.STATE or node in seen:
            continue
        seen.add(node)
        if node.op != "load":
            pending += node.args[:1] if numerators_only and node.op == "div" else node.args
        elif node.array.kind == "state":
            names.add(node.array.name)
        else:
            pending += [term.body for term in node.array.terms]
    return names
