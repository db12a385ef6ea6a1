"""Outlining: blocks that differ only in their numbers and scalars become one form, and a row of arguments for each.

So a thousand `at` lines compile as fast as one.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

from compartc.lowering.algebra import Algebra
from compartc.lowering.graph import Array, Node, Phase, Transfer
from compartc.lowering.restart.statements import Action, Assign, Block, Calls, Delay, Statement

_KEPT = (0.0, 1.0, math.inf)  # 0 decides which levels a loop visits, and the others are in most forms


def outlined(algebra: Algebra, blocks: Iterable[Block]) -> Block:
    forms: dict[Block, int] = {}
    rows = []
    for block in blocks:
        outliner = _Outliner(algebra)
        form = forms.setdefault(tuple(map(outliner.statement, block)), len(forms))
        rows.append((form, tuple(outliner.arguments)))
    return (Calls(tuple(forms), tuple(rows)),) if rows else ()


class _Outliner:
    def __init__(self, algebra: Algebra) -> None:
        self._algebra = algebra
        self.arguments: dict[Node, int] = {}

    def statement(self, each: Statement) -> Statement:
        node, array = self._node, self._array
        match each:
            case Assign():
                return replace(each, array=array(each.array), value=node(each.value))
            case Action():
                moves, resets = (tuple(map(self._transfer, group)) for group in (each.moves, each.resets))
                return replace(each, acts=node(each.acts), position=node(each.position), moves=moves, resets=resets)
            case Delay():
                return Delay(array(each.due), node(each.position), node(each.test), node(each.delay))
        raise AssertionError("forms do not nest")

    def _transfer(self, transfer: Transfer) -> Transfer:
        ends = tuple((self._node(end), coefficient) for end, coefficient in transfer.stoichiometry)
        return Transfer(transfer.loops, self._node(transfer.amount), ends)

    def _array(self, array: Array) -> Array:
        return self._node(self._algebra.load(array)).array

    def _node(self, root: Node) -> Node:
        return self._algebra.substitute(root, self._argument, enter=lambda array: not array.name)

    def _argument(self, node: Node) -> Node:
        if node.op == "load":
            computed_here = node.array.kind == "computed" and node.phase > Phase.PARAMETERS
            varies = not (node.loops or computed_here or node.array.kind == "solver")
        else:
            varies = node.op == "const" and node.data not in _KEPT
        if not varies:
            return node
        number, is_state = self.arguments.setdefault(node, len(self.arguments) + 1), node.phase == Phase.STATE
        array = Array("state" if is_state else "held", "", (), max(node.phase, Phase.STOPS), argument=number)
        return self._algebra.load(self._algebra.array(("argument", number, is_state), lambda: array))
