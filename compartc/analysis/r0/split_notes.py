"""Notes on which compartments count as infected, and on the split of their flows into F and V.

The split is a convention: each choice gives another value of R0, with the same threshold (van den Driessche and
Watmough, 2002). Where papers differ, the note gives the other value and the line that chooses it.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from compartc.analysis.r0.linearisation import Linearisation, linearise_at
from compartc.analysis.r0.run_notes import number_text
from compartc.analysis.sparse_batch import positions_of
from compartc.analysis.structure.infection import Structure, describe_flow
from compartc.analysis.structure.pair_flows import expanded_terms
from compartc.analysis.structure.populations import demography_of
from compartc.language.checked import Flow
from compartc.language.expressions import Expr, Op
from compartc.language.notation import Notation
from compartc.lowering.flows import FlowSystem
from compartc.wording import listed

_CONVENTION = "The split into F and V is a convention, which changes the value of R0 but not whether it exceeds 1."


def split_notes(structure: Structure, linear: Linearisation, numeric: bool) -> Iterator[str]:
    """Numbers are given only if the values are `numeric`, and not placeholders."""
    flows = structure.model.flows
    yield from _omitted(structure, linear)
    if moved := _named(flows[k] for k in structure.entering if k not in structure.new):
        yield f"Left out of `new_infections`, and so counted as transitions in V: {moved}."
    if structure.model.new_infections is None:
        if implicit := _named(flows[k] for k in structure.new if not flows[k].source):
            yield (
                f"Inflows with no source count as new infections, in F: {implicit}. That suits a model whose "
                "susceptibles are implicit, or whose infection is passed only to offspring."
            )
        yield from _infected_births_in_f(structure, linear, numeric)
    yield from _inflows_in_v(structure, linear, numeric)


def _omitted(structure: Structure, linear: Linearisation) -> Iterator[str]:
    model, dfe = structure.model, linear.dfe
    residents = [name for name in structure.omitted if (dfe.free & (dfe.state > 0))[positions_of(model, [name])].any()]
    if residents:
        yield (
            f"`infected` leaves out {listed(residents)}, so R0 is the invasion number of {listed(structure.infected)} "
            "at the equilibrium of that resident population."
        )
    if others := [name for name in structure.omitted if name not in residents]:
        yield f"{listed(others)} would count as infected, but `infected` leaves out that route of transmission."


def _inflows_in_v(structure: Structure, linear: Linearisation, numeric: bool) -> Iterator[str]:
    flows, infected = structure.model.flows, structure.infected
    inflows = [
        k
        for k, flow in enumerate(flows)
        if not flow.source and flow.target and flow.target.name in infected
        if k not in structure.new and k not in structure.entering and structure.zero_test.stops(flow.rate, infected)
    ]
    if inflows:
        new = (*structure.new, *inflows)
        other = _r0_of_split(structure, linear, flows, new) if numeric else math.nan
        yield (
            "Inflows with no source, such as shedding or infected births, count as transitions, in V: "
            f"{_named(flows[k] for k in inflows)}. {_CONVENTION} {_other_split('F', other, [flows[k] for k in new])}"
        )


def _infected_births_in_f(structure: Structure, linear: Linearisation, numeric: bool) -> Iterator[str]:
    """Births that are taken from the susceptibles' equation and added to the infected look like a transfer."""
    flows, new, quoted = list(structure.model.flows), list[int](), []
    for k in structure.new:
        flow, terms = flows[k], expanded_terms(flows[k].rate)
        births = [term for term in terms if _is_infected_birth(structure, flow, term)]
        quoted += [f"`{Notation(structure.model)(term)}` in {describe_flow(flow)}" for term in births]
        if len(births) < len(terms):
            new.append(k)
        if 0 < len(births) < len(terms):
            flows[k] = replace(flow, rate=Op("add", tuple(term for term in terms if term not in births)), label=None)
            flows.append(replace(flow, rate=Op("add", tuple(births))))
    if quoted and new:
        other = _r0_of_split(structure, linear, flows, new) if numeric else math.nan
        yield (
            "Terms that need no susceptibles, such as infected births (vertical transmission), count as new "
            f"infections, in F: {listed(quoted, 4)}. {_CONVENTION} {_other_split('V', other, [flows[k] for k in new])}"
        )


def _is_infected_birth(structure: Structure, flow: Flow, term: Expr) -> bool:
    """It goes on when the flow's source is empty, and needs the infected of the same population."""
    if not flow.source or structure.zero_test.stops(term, [flow.source.name]):
        return False
    members = next(each.members for each in demography_of(structure).populations if flow.source.name in each.members)
    return structure.zero_test.stops(term, set(members).intersection(structure.infected))


def _r0_of_split(structure: Structure, linear: Linearisation, flows: Sequence[Flow], new: Sequence[int]) -> float:
    other = replace(structure, model=replace(structure.model, flows=tuple(flows)), new=tuple(new))
    system = FlowSystem(replace(linear.system.model, flows=tuple(flows)), linear.system.values)
    return linearise_at(other, system, linear.dfe).value


def _other_split(matrix: str, r0: float, new: list[Flow]) -> str:
    """`new` are the flows that F would then hold."""
    lead = (
        f"With them in {matrix}, R0 is {number_text(r0)}. For that"
        if 0 < r0 < math.inf
        else f"To have them in {matrix}"
    )
    if all(flow.label for flow in new):
        return f"{lead}, add the line `new_infections {', '.join(dict.fromkeys(str(flow.label) for flow in new))}`."
    example = next(flow for flow in new if not flow.label)
    ends = " -> ".join(end.name if end else "" for end in (example.source, example.target)).strip()
    return (
        f"{lead}, write each term of F as a labelled flow, such as `infection: {ends} : ...`, and list the labels in "
        "a line such as `new_infections infection`."
    )


def _named(flows: Iterable[Flow]) -> str:
    return listed(list(dict.fromkeys(map(describe_flow, flows))), 4)
