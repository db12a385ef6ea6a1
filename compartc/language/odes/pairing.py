"""Pairing the losses of some equations with the gains of others. Each step leaves every ODE as it was."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Flow, Ode, arrow
from compartc.language.odes.polynomials import Polynomial, Polynomials, combined, leading, only_reduces
from compartc.language.odes.terms import is_sum, product_of
from compartc.language.substitution import let_value, moved_end, substituted
from compartc.language.zero_test import ZeroTest

_MAX_TRIALS = 200_000  # of a gain against a loss; terms that are left stay inflows and outflows


@dataclass(eq=False)
class OdeTerm:
    """A gain or a loss of `end`, for each combination of the loops. It shrinks as parts of it are paired."""

    ode: Ode
    end: ex.Ref
    loops: tuple[ex.Loop, ...]
    sign: int
    rate: ex.Expr
    left: Polynomial  # the part that is not yet paired
    is_whole: bool = True  # nothing of it is paired yet

    def flow(self) -> Flow:
        ends = arrow(None, self.end) if self.sign > 0 else arrow(self.end, None)
        return Flow(ends, self.rate, self.loops, span=self.ode.span)


class Pairing:
    """`transfers` gathers the flows that were found."""

    def __init__(self, model: CheckedModel, zero_test: ZeroTest) -> None:
        self.model, self.zero_test, self.polynomials = model, zero_test, Polynomials(model)
        self.transfers: list[Flow] = []
        self._by_rate: dict[Hashable, int] = {}  # positions in `transfers`
        self._trials = _MAX_TRIALS
        rates = [(ode.target.name, ode.value) for ode in model.odes] + [("", flow.rate) for flow in model.flows]
        self._read = frozenset().union(*(zero_test.reads(rate) for _, rate in rates))
        self._drained = {end.name for flow in model.flows for end in flow.reactants}
        self._drained |= {name for name, rate in rates if any(getattr(x, "name", None) == name for x in ex.walk(rate))}

    def term(self, ode: Ode, end: ex.Ref, loops: Sequence[ex.Loop], sign: int, rate: ex.Expr) -> OdeTerm:
        """Its loops are named by their order in the rate, so that equal terms of two equations have equal loops."""
        refs = [node for node in ex.walk(rate) if isinstance(node, ex.Ref)] if loops[1:] else []
        refs.sort(key=lambda ref: (ref.name not in self.model.compartments, ref.name))
        used = [each.loop for ref in refs for each in ref.subscripts if isinstance(each, ex.Current)]
        names: dict[ex.Loop, ex.Loop] = {}
        for loop in (loop for loop in dict.fromkeys((*used, *loops)) if loop in loops):
            count = sum(each.index == loop.index for each in names)
            names[loop] = ex.Loop(f"{loop.index}_{count + 1}" if count else loop.index, loop.index)
        places, order = {loop: ex.Current(new) for loop, new in names.items()}, list(self.model.indices)
        own = tuple(sorted(names.values(), key=lambda loop: (order.index(loop.index), loop.name)))
        rate = substituted(self.model, rate, places)
        return OdeTerm(ode, moved_end(end, places), own, sign, rate, self.polynomials.of(rate))

    def pair(self, terms: Sequence[OdeTerm], *, shares: bool = True) -> list[OdeTerm]:
        """Pair what can be. Returns the losses left over at an index's last level, by a transfer to the next level.

        A compartment that takes part in other flows has the first claim on a loss, so that a counter never takes it.
        A share that is a bare number comes last: the `0.05*I` that is shed need be no part of the `0.1*I` that recover.
        """
        people = [term for term in terms if term.end.name not in self.model.variables and len(_offsets(term)) <= 1]
        gains = [term for term in people if term.sign > 0 and set(_offsets(term).values()) <= {1, -1}]
        losses = sorted(
            (term for term in people if term.sign < 0 and not _offsets(term)), key=self.drains, reverse=True
        )
        by_monomial: dict[Hashable, dict[OdeTerm, None]] = {}
        for loss in losses:
            _index_loss(by_monomial, loss)
        passes = [(rank, partly, False) for rank in (3, 2, 1, 0) for partly in (False, shares)] + [(0, shares, True)]
        at_ends: list[OdeTerm] = []
        for rank, partly, by_number in passes:
            waiting, count = [gain for gain in gains if self._rank(gain) >= rank], -1
            while count < (count := len(self.transfers)):
                for gain in waiting:
                    for loss in self._candidates(by_monomial, gain):
                        if part := self._common(gain, loss, partly, by_number):
                            at_ends += self._transfer(gain, loss, part)
                            _index_loss(by_monomial, loss)
        for term in (term for term in people if term.left and not _offsets(term)):
            self._join(term)
        return at_ends

    def drains(self, loss: OdeTerm) -> bool:
        """Whether a loss stops when its compartment is empty."""
        return self.zero_test.stops(loss.rate, [loss.end.name])

    def _rank(self, gain: OdeTerm) -> int:
        return 2 * (gain.end.name in self._drained) + (gain.end.name in self._read)

    def _candidates(self, by_monomial: dict[Hashable, dict[OdeTerm, None]], gain: OdeTerm) -> Iterator[OdeTerm]:
        found = (by_monomial.get((gain.loops, monomial), ()) for monomial in gain.left)
        for loss in dict.fromkeys(itertools.chain.from_iterable(found)) if self._trials > 0 else ():
            self._trials -= len(gain.left) * len(loss.left)
            if gain.left and loss.left and loss.end != gain.end:
                yield loss

    def _common(self, gain: OdeTerm, loss: OdeTerm, partly: bool, by_number: bool) -> OdeTerm | None:
        """The smaller of the two terms, if it equals the other or is a share of it."""
        if gain.left == loss.left:
            return loss if loss.is_whole else gain
        if not partly or self.is_birth(gain):
            return None
        for part, whole in ((gain, loss), (loss, gain)):
            firsts = leading(part.left)
            fits = all(
                part.left[each] == whole.left.get(each, 0)
                or (part is gain and part.left[each] < whole.left.get(each, 0) and (by_number or self._is_named(each)))
                for each in firsts
            )
            if firsts and fits and only_reduces(combined(whole.left, part.left, -1)):
                return part
        return None

    def _is_named(self, monomial: tuple[int, ...]) -> bool:
        return any(getattr(self.polynomials.atom(k), "name", None) in self.model.parameters for k in monomial)

    def is_birth(self, gain: OdeTerm) -> bool:
        """`mu*N` replaces the deaths of every compartment, and is a transfer from none of them."""
        amounts = [factor for factor in product_of(gain.rate).factors if self.zero_test.reads(factor)]
        if len(amounts) != 1 or len(read := self.zero_test.reads(amounts[0])) < 2 or gain.end.name not in read:
            return False
        total = (isinstance(amounts[0], ex.Ref) and let_value(self.model, amounts[0])) or amounts[0]
        return all(isinstance(each, ex.Ref | ex.Sum) for each in (total.args if is_sum(total) else [total]))

    def _transfer(self, gain: OdeTerm, loss: OdeTerm, part: OdeTerm) -> list[OdeTerm]:
        rate, amount = part.rate, part.left
        self._by_rate.setdefault(_rate_key(part), len(self.transfers))
        self.transfers.append(Flow(arrow(loss.end, gain.end), rate, loss.loops, span=loss.ode.span))
        for term in (gain, loss):
            term.left, term.is_whole = combined(term.left, amount, -1), False
            if term.left:
                term.rate = substituted(self.model, self.polynomials.expression(term.left), {}, term.loops)
        at_ends = []
        for loop, offset in _offsets(gain).items():
            last = {loop: ex.Level(self.model.size((loop,)) - 1 if offset > 0 else 0)}
            others = [each for each in loss.loops if each != loop]
            there = substituted(self.model, rate, last, others)
            at_ends.append(self.term(loss.ode, moved_end(loss.end, last), others, -1, there))
        return at_ends

    def _join(self, term: OdeTerm) -> None:
        """A third equation with the rate of a transfer makes it a reaction: `S -> I + C`, or `T + V -> I`."""
        position = self._by_rate.get(_rate_key(term))
        if position is None or (term.sign < 0 and not self.drains(term)):
            return
        flow = self.transfers[position]
        ends = [end for end, _ in flow.stoichiometry]
        if term.end not in ends and not any(getattr(each, "offset", 0) for end in ends for each in end.subscripts):
            joined = sorted((*flow.stoichiometry, (term.end, float(term.sign))), key=lambda end: end[1] > 0)
            self.transfers[position] = replace(flow, stoichiometry=tuple(joined))
            term.left, term.is_whole = {}, False


def _index_loss(by_monomial: dict[Hashable, dict[OdeTerm, None]], loss: OdeTerm) -> None:
    for monomial in loss.left:
        by_monomial.setdefault((loss.loops, monomial), {})[loss] = None


def _rate_key(term: OdeTerm) -> Hashable:
    return term.loops, frozenset(term.left.items())


def _offsets(term: OdeTerm) -> dict[ex.Loop, int]:
    return {each.loop: each.offset for each in term.end.subscripts if isinstance(each, ex.Current) and each.offset}
