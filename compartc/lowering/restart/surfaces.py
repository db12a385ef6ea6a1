"""Switching surfaces: the thresholds on which sliding motion can hold the state. `solvers.sliding` follows it."""

from collections.abc import Sequence
from dataclasses import dataclass

from compartc.lowering.discontinuities import INEQUALITIES, Switch
from compartc.lowering.graph import Array, Node, nodes_under
from compartc.lowering.restart.statements import Statements


@dataclass(frozen=True)
class Member:
    switch: Switch
    on_first_side: bool  # its outcome there
    on_surface: bool


@dataclass(frozen=True)
class Surface:
    """All comparisons of one pair of values, such as `H < beds` and `H >= beds`."""

    slides: Array  # 1 while the state is held on it
    members: tuple[Member, ...]

    def decides(self, root: Node) -> bool:
        held = {each.switch.held for each in self.members}
        return any(node.op == "load" and node.array in held for node in nodes_under([root], through_arrays=True))


def find_surfaces(switches: Sequence[Switch], in_rates: Sequence[Switch], statements: Statements) -> list[Surface]:
    """Left out is one whose outcome decides another switch of the rates, which could not follow both its branches."""
    loads = (
        node for node in nodes_under((each.outcome for each in in_rates), through_arrays=True) if node.op == "load"
    )
    deciding = {node.array for node in loads}
    groups: dict[frozenset[Node], list[Switch]] = {}
    for each in switches:
        if each.held.name == "switch" and not each.timed and each.change.op in INEQUALITIES:
            groups.setdefault(frozenset(each.change.args), []).append(each)
    return [
        Surface(
            statements.held(statements.algebra.const(0), group[0].held.loops).array,
            tuple(_member(each, group[0].change.args[0]) for each in group),
        )
        for group in groups.values()
        if group[0] in in_rates and not any(each.held in deciding for each in group)
    ]


def _member(switch: Switch, larger: Node) -> Member:
    op, left = switch.change.op, switch.change.args[0]
    return Member(switch, (op in ("gt", "ge")) == (left is larger), op in ("le", "ge"))
