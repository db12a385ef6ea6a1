"""The lint for a term that leaves one equation and nearly matches one that enters another (W110).

Many such pairs are meant: cells die at `delta*I` and make virus at `p*I`, and adults die at `d*A` and breed at `b*A`.
What tells these from mistakes is the part that the two compartments play in the flows that were recovered.
"""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from compartc.graphs import distances
from compartc.language.checked import Flow
from compartc.language.diagnostics import Code, Report
from compartc.language.notation import Notation
from compartc.language.odes.pairing import OdeTerm, Pairing

_MAX_PAIRS = 100_000


@dataclass(frozen=True)
class _Factored:
    term: OdeTerm
    coefficient: Fraction
    atoms: Counter[int]
    state_factors: int  # how many of its factors hold a compartment: two or more make it a contact


def warn_of_mismatches(pairing: Pairing, unpaired: Sequence[OdeTerm], report: Report) -> None:
    search, notation = _MismatchSearch(pairing, unpaired), Notation(pairing.model)
    verbs, warned = {1: "enters", -1: "leaves"}, set[OdeTerm]()
    for one, other in itertools.islice(search.near_pairs(), _MAX_PAIRS):
        first, second = one.term, other.term
        if first.end.name == second.end.name or not warned.isdisjoint((first, second)):
            continue
        if first.sign <= second.sign and search.is_mistake(one, other):
            line = f" on line {first.ode.span.line}" if first.ode.span else ""
            message = (
                f"`{notation(second.rate)[:80]}` {verbs[second.sign]} `{second.end.name}`, "
                f"{'and' if first.sign == second.sign else 'but'} "
                f"`{notation(first.rate)[:80]}` {verbs[first.sign]} `{first.end.name}`{line}"
            )
            hint = (
                "if they are one flow, give them the same term with opposite signs; if not, write one as a transition"
            )
            report.add(Code.NEAR_MATCH, message, second.ode.span, hint)
            warned |= {first, second}
    for term in (each.term for each in search.terms if each.state_factors > 1 and each.term not in warned):
        if term.sign < 0 and (flow := search.same_but_for_a_number(term)):
            message = (
                f"`{notation(flow.rate)[:80]}` enters `{flow.products[0].name}`, but a further "
                f"`{notation(term.rate)[:80]}` leaves `{term.end.name}` and enters nothing"
            )
            report.add(
                Code.NEAR_MATCH, message, term.ode.span, "check the numbers; if it is meant, write it as a transition"
            )


class _MismatchSearch:
    def __init__(self, pairing: Pairing, unpaired: Sequence[OdeTerm]) -> None:
        self._pairing, self._model, self._reads = pairing, pairing.model, pairing.zero_test.reads
        factored = (x for term in unpaired if term.end.name not in self._model.variables for x in self._factored(term))
        self.terms = [each for each in factored if each.state_factors]
        flows = [*self._model.flows, *pairing.transfers]
        self._arrows = [(x.source.name, x.target.name) for x in flows if x.source and x.target and not x.reactants[1:]]
        self._sources = {source for source, _ in self._arrows}
        self._drained = {term.end.name for term in unpaired if term.sign < 0}
        self._drained |= {end.name for flow in flows for end in flow.reactants}
        linked = self._sources | {x.target.name for x in flows if x.source and x.target}
        rates = [*(flow.rate for flow in flows), *(term.rate for term in unpaired)]
        self._uses = Counter(leaf for rate in rates for leaf in pairing.zero_test.leaves(rate))
        self._deaths = Counter(key for each in self.terms if (key := self._per_capita_loss(each)))
        mortal = {each.term.end.name for each in self.terms if self._deaths[self._per_capita_loss(each)] > 1}
        self._reservoirs = self._drained - linked - mortal

    def near_pairs(self) -> Iterator[tuple[_Factored, ...]]:
        """The terms that are the same once each has lost at most one factor."""
        alike: dict[tuple[int, ...], list[_Factored]] = {}
        for each in self.terms:
            for dropped in (0, *each.atoms):
                alike.setdefault(tuple(sorted((each.atoms - Counter([dropped])).elements())), []).append(each)
        return (pair for group in sorted(alike.values(), key=len) for pair in itertools.permutations(group, 2))

    def is_mistake(self, one: _Factored, other: _Factored) -> bool:
        """Whether a loss and a gain, or two terms with the same sign, were probably meant as one flow."""
        if one.term.loops != other.term.loops:
            return False
        if one.term.sign == other.term.sign:
            if one.state_factors < 2 or one.term.left != other.term.left:
                return False
            own = [self._pairing.drains(each.term) for each in (one, other)]
            return all(own) or (own[0] and other.term.end.name in self._drained)  # and so is no counter
        lost, gained = (list(each.elements()) for each in (one.atoms - other.atoms, other.atoms - one.atoms))
        source, target, is_contact = one.term.end.name, other.term.end.name, one.state_factors > 1
        if len(lost) + len(gained) + (one.coefficient != other.coefficient) > 1 + (len(lost) == len(gained) == 1):
            return False
        if self._deaths[self._per_capita_loss(one)] > 1 or (target in self._reservoirs and not is_contact):
            return False
        if not any(self._reads(self._pairing.polynomials.atom(k)) for k in one.atoms & other.atoms):
            return bool(lost and gained and one.atoms & other.atoms)  # one coefficient, on two compartments
        odd = [self._pairing.polynomials.atom(k) for k in gained]
        if any(self._reads(each) for each in odd) or (lost and not gained):
            return True
        if gained and not lost:
            return False  # a share, a yield or a probability of surviving
        if any(self._uses[leaf] > 1 for each in odd for leaf in self._pairing.zero_test.leaves(each)):
            return True
        return target not in self._reservoirs and (is_contact or source not in distances(self._arrows, [target]))

    def same_but_for_a_number(self, loss: OdeTerm) -> Flow | None:
        """The transfer that took a share of this loss."""
        shares = (x for x in self._pairing.transfers if x.source == loss.end and x.loops == loss.loops)
        found = (x for x in shares if self._pairing.polynomials.of(x.rate).keys() == loss.left.keys())
        return next((x for x in found if x.products[0].name in self._sources), None)

    def _factored(self, term: OdeTerm) -> Iterator[_Factored]:
        """A sum of per-capita rates, as in `(gamma + mu)*I`, is taken one by one."""
        polynomials = self._pairing.polynomials
        if len(term.left) > 1 and min(term.left.values()) > 0 and len(self._reads(term.rate)) == 1:
            parts = [
                replace(term, rate=polynomials.expression({key: x}), left={key: x}) for key, x in term.left.items()
            ]
        else:
            parts = [term]
        for part in parts:
            for monomial, coefficient in polynomials.of(part.rate, factored=True).items():
                state_factors = sum(bool(self._reads(polynomials.atom(k))) for k in monomial if k > 0)
                yield _Factored(part, coefficient, Counter(monomial), state_factors)

    def _per_capita_loss(self, each: _Factored) -> tuple[object, ...]:
        """The coefficient of a loss such as `mu*S`. One that several compartments have is their mortality."""
        own = each.term.end
        others = sorted(k for k in each.atoms.elements() if self._pairing.polynomials.atom(k) != own)
        is_linear = each.term.sign < 0 and each.state_factors == 1 and len(others) < each.atoms.total()
        return (each.coefficient, *others) if is_linear else ()
