"""Gathering transfers into the rate of change of each state, so that each is written once where it can be."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from compartc.language.expressions import Current, Loop
from compartc.lowering.algebra import Algebra
from compartc.lowering.graph import Array, Node, Transfer


@dataclass(frozen=True)
class Change:
    state: Node  # a load
    amount: Node
    adds: bool  # to what an earlier change has set


@dataclass(frozen=True)
class Balance:
    """Changes for each combination of some loops, or for each element of one transfer."""

    over: tuple[Loop, ...] | Transfer
    changes: tuple[Change, ...]


def balances(algebra: Algebra, states: Sequence[Array], transfers: Sequence[Transfer]) -> tuple[Balance, ...]:
    """Transfers that run over the same whole index, or over none, share a loop."""
    groups: dict[tuple[Loop, ...] | Transfer, list[Transfer]] = {}
    for transfer in transfers:
        shifted = any(isinstance(each, Current) and each.offset for end in transfer.ends for each in end.subscripts)
        groups.setdefault(transfer if shifted or len(transfer.loops) > 1 else transfer.loops, []).append(transfer)
    totals = {over: _net_amounts(algebra, group) for over, group in groups.items()}
    for array in states:
        totals.setdefault(array.loops, {}).setdefault(algebra.load(array), algebra.const(0))
    # A state is set in the loop over its own levels. What else reaches it is added once all have been set.
    own = {algebra.load(array): array.loops for array in states}
    result = [
        Balance(
            over, tuple(Change(end, amount, adds) for end, amount in ends.items() if (own.get(end) != over) == adds)
        )
        for adds in (False, True)
        for over, ends in totals.items()
    ]
    return tuple(each for each in result if each.changes)


def amounts_of(balances: Iterable[Balance]) -> list[Node]:
    return [change.amount for each in balances for change in each.changes]


def _net_amounts(algebra: Algebra, transfers: Sequence[Transfer]) -> dict[Node, Node]:
    parts: dict[Node, list[Node]] = {end: [] for transfer in transfers for end in transfer.ends}
    terms = [(end, count, transfer.amount) for transfer in transfers for end, count in transfer.stoichiometry]
    for end, count, amount in sorted(terms, key=lambda term: term[1] < 0):  # gains first
        scaled = amount if abs(count) == 1 else algebra.mul(algebra.const(abs(count)), amount)
        parts[end].append(algebra.neg(scaled) if count < 0 else scaled)
    return {end: algebra.add(*amounts) for end, amounts in parts.items()}
