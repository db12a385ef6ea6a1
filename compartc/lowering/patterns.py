"""Pattern matching on the expression graph: linearity, plain totals, and one expression as an instance of another."""

from collections.abc import Sequence

from compartc.language.expressions import Current, Loop, Subscript
from compartc.lowering.graph import Node, Phase, nodes_under


def reads_time(*roots: Node) -> bool:
    return any(node.op == "time" for node in nodes_under(roots, through_arrays=True))


def is_total(node: Node) -> bool:
    """Whether it is a plain sum of states."""
    if node.op == "load" and node.array.terms and not node.subscripts:
        inner = nodes_under([term.body for term in node.array.terms if term.loops])
        nested = any(each.op == "load" and each.array.terms for each in inner)
        return not nested and all(is_total(term.body) for term in node.array.terms)
    return all(map(is_total, node.args)) if node.op == "add" else node.loads("state")


def _is_linear(root: Node, phase: Phase) -> bool:
    """Whether the root is linear in the leaves of this phase, and reads nothing else that moves."""
    for node in nodes_under([root], through_arrays=True):
        moving = [arg.phase >= Phase.TIME for arg in node.args]
        if node.phase < Phase.TIME or node.op in ("add", "neg") or (node.op == "load" and node.array.terms):
            continue
        if not node.args:
            linear = node.phase == phase and (node.op == "time" or node.array.kind == "state")
        else:
            allowed = {"mul": sum(moving) == 1, "div": not moving[-1], "if": not moving[0]}
            linear = allowed.get(node.op, False)
        if not linear:
            return False
    return True


def is_linear_in_time(node: Node) -> bool:
    """Whether it is a straight line in time from one stop to the next."""
    return _is_linear(node, Phase.TIME)


def is_linear_in_state(node: Node) -> bool:
    return _is_linear(node, Phase.STATE)


def levels_of_instance(general: Sequence[Node], particular: Sequence[Node]) -> dict[Loop, Subscript] | None:
    """The subscript for each loop that turns the general nodes into the particular ones: `H[town]` into `H[a]`."""
    levels: dict[Loop, Subscript] = {}
    pending, seen = list(zip(general, particular, strict=True)), set()
    while pending:
        pattern, node = pair = pending.pop()
        if pair in seen:
            continue
        seen.add(pair)
        if pattern is node:
            bound: list[tuple[Subscript, Subscript]] = [(Current(loop), Current(loop)) for loop in node.loops]
        elif not pattern.loops or pattern.op != node.op or len(pattern.args) != len(node.args):
            return None
        elif pattern.args:
            pending += zip(pattern.args, node.args, strict=True)
            continue
        elif pattern.op == "load" and pattern.array is node.array:
            bound = list(zip(pattern.subscripts, node.subscripts, strict=True))
        else:
            return None
        for variable, value in bound:
            if any(isinstance(each, Current) and each.offset for each in (variable, value)):
                return None
            if value != (levels.setdefault(variable.loop, value) if isinstance(variable, Current) else variable):
                return None
    return levels
