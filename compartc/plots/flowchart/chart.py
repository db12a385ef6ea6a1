"""The boxes and arrows of a diagram, before layout."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from compartc.analysis.structure.infection import infected_compartments
from compartc.analysis.structure.pair_flows import net_stoichiometry
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Event, Flow, Pulse
from compartc.language.notation import Notation
from compartc.language.stages import withdrawals
from compartc.language.zero_test import ZeroTest
from compartc.plots.style.colours import colours_for


@dataclass(frozen=True)
class Box:
    name: str
    head: ex.Ref  # the general element: `S[age]`
    colour: str
    infected: bool
    is_variable: bool = False


@dataclass(frozen=True)
class Arrow:
    source: str | None
    target: str | None
    caption: str  # the label, the timing of an `at` or `when` line, and the levels if the boxes do not tell them
    rate: ex.Expr
    is_pulse: bool
    drivers: tuple[str, ...]  # the other infected compartments that an infection depends on
    assigned: ex.Ref | None = None  # of the loop that stands for an assignment, whose value is then the `rate`


@dataclass(frozen=True)
class Flowchart:
    model: CheckedModel
    boxes: tuple[Box, ...]
    arrows: tuple[Arrow, ...]


def build_flowchart(model: CheckedModel) -> Flowchart:
    infected, colours, zero_test = infected_compartments(model), colours_for(model.compartments), ZeroTest(model)
    boxes = {
        name: Box(
            name, ex.Ref(name, tuple(map(ex.Current, each.loops))), colours[name], name in infected, each.is_variable
        )
        for name, each in model.compartments.items()
    }

    flows: list[tuple[Flow, Pulse | Event | None]] = [(flow, None) for flow in model.flows]
    flows += [(flow, pulse) for pulse in model.actions for flow in pulse.flows]
    arrows = []
    for flow, pulse in flows:  # an arrow from each reactant to each product
        caption = _caption(Notation(model), flow, pulse)
        drivers = _drivers(flow, infected, zero_test) if flow.products and not pulse else ()
        taken = tuple(withdrawals(flow))
        given = tuple(end for end, count in net_stoichiometry(flow).items() if count > 0)
        given = flow.products if flow.stages > 1 or not net_stoichiometry(flow) else given
        for source, target in product(taken or (None,), given or (None,)) if taken or given else ():
            ends = source.name if source else None, target.name if target else None
            arrows.append(Arrow(*ends, caption, flow.rate, bool(pulse), drivers))
    for action in model.actions:
        for reset in (each for each in action.resets if each.target.name in boxes):
            name, timing = reset.target.name, Notation(model).timing(action)
            arrows.append(Arrow(name, name, timing, reset.value, True, (), reset.target))
    return Flowchart(model, tuple(boxes.values()), tuple(arrows))


def _drivers(flow: Flow, infected: tuple[str, ...], zero_test: ZeroTest) -> tuple[str, ...]:
    """The infected compartments that can each sustain the flow. One that is only counted in N cannot."""
    consumed = {end.name for end in withdrawals(flow)}
    others = [name for name in infected if name not in consumed and name in zero_test.reads(flow.rate)]
    if not others or not zero_test.stops(flow.rate, others):
        return ()
    return tuple(name for name in others if not zero_test.stops(flow.rate, [each for each in others if each != name]))


def _caption(notation: Notation, flow: Flow, pulse: Pulse | Event | None) -> str:
    parts = [flow.label] if flow.label else []
    if pulse:
        parts.append(notation.timing(pulse))
    if flow.stages > 1:
        parts.append(f"{flow.stages} stages")
    return ", ".join([*parts, *_levels(notation, flow)])


def _levels(notation: Notation, flow: Flow) -> Iterator[str]:
    """For each index whose levels the boxes do not tell: `age → age + 1`, or `town: Bonn`."""
    found: dict[str, tuple[dict[str, None], dict[str, None]]] = {}  # at the reactants, and at the products
    for end, coefficient in flow.stoichiometry:
        for subscript, loop in zip(end.subscripts, notation.model.compartments[end.name].loops, strict=True):
            text = notation.subscript(subscript, loop.index).strip('"')
            found.setdefault(loop.name, ({}, {}))[coefficient > 0][text] = None
    for name, sides in found.items():
        texts = list(dict.fromkeys(" and ".join(side) for side in sides if side))
        if texts != [name]:
            yield f"{name}: " * (texts[0] != name) + " → ".join(texts)
