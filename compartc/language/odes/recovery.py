"""The flows of a model's ODEs. Together they add up to the equations as written, whatever is paired."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

from compartc.language import expressions as ex
from compartc.language import limits
from compartc.language.checked import CheckedModel, Ode
from compartc.language.diagnostics import Report
from compartc.language.notation import Notation
from compartc.language.odes.mismatches import warn_of_mismatches
from compartc.language.odes.pairing import OdeTerm, Pairing
from compartc.language.odes.terms import SignedProduct, TermExpansion, is_sum, product_of, subtracts
from compartc.language.operators import COMPARISONS
from compartc.language.substitution import fresh_loop, moved_end, substituted
from compartc.language.zero_test import ZeroTest

_MAX_LEVELS = 32


def with_recovered_flows(model: CheckedModel, report: Report) -> CheckedModel:
    if not model.odes:
        return model
    recovery = _Recovery(model)
    unpaired = recovery.unpaired_terms()
    warn_of_mismatches(recovery.pairing, unpaired, report)
    reasons = recovery.reasons
    for term in unpaired:
        if term.sign < 0 and not recovery.stops_at_zero(term):
            name, rate = term.end.name, Notation(model)(term.rate)
            reasons.setdefault(term.ode, f"its loss `{rate[:80]}` goes on when `{name}` is 0")
    flows = [*model.flows, *recovery.pairing.transfers, *(term.flow() for term in unpaired)]
    flows = [replace(x, rate=replace(x.rate, span=x.rate.span or x.span)) for x in flows]
    flows.sort(key=lambda flow: flow.span.line if flow.span else 0)
    return replace(model, flows=tuple(flows), odes=tuple(replace(x, no_flows=reasons.get(x)) for x in model.odes))


class _Recovery:
    def __init__(self, model: CheckedModel) -> None:
        self._model, self._zero_test = model, ZeroTest(model)
        self.pairing = Pairing(model, self._zero_test)
        self.reasons: dict[Ode, str] = {}  # why an ODE cannot be split into flows

    def unpaired_terms(self) -> list[OdeTerm]:
        """Terms are paired as they were written if they can be, and are taken further apart only if not."""
        terms = list(self._terms())
        terms = [term for term in (*terms, *self.pairing.pair(terms)) if term.left]
        for pieces in (self._over_levels, self._by_monomials, self._by_levels) if self._model.indices else ():
            groups = {term: pieces(term) for term in terms}
            at_ends = self.pairing.pair([piece for group in groups.values() for piece in group])
            kept = ([term] if all(piece.is_whole for piece in group) else group for term, group in groups.items())
            terms = [term for group in (*kept, at_ends) for term in group if term.left]
        return terms

    def stops_at_zero(self, loss: OdeTerm) -> bool:
        """By a factor, or as far as can be told, by a condition such as `if S > 0`."""
        tests = (x for x in self._model.nodes(loss.rate) if isinstance(x, ex.Op) and x.op in COMPARISONS)
        return self.pairing.drains(loss) or any(loss.end.name in self._zero_test.reads(test) for test in tests)

    def _terms(self) -> Iterator[OdeTerm]:
        """A term such as `beta*S*(I + q*A)/N` stays in one piece if another equation has just the same."""
        addends = {ode: ode.value.args if is_sum(ode.value) else (ode.value,) for ode in self._model.odes}
        wholes = {
            (ode, k): self._term(ode, product_of(addend))
            for ode in addends
            for k, addend in enumerate(addends[ode])
            if len(self.pairing.polynomials.of(addend)) > 1 and not self._is_exchange(ode, addend)
        }
        yield from self.pairing.pair(list(wholes.values()), shares=False)
        for ode in addends:
            rest = [x for k, x in enumerate(addends[ode]) if (ode, k) not in wholes or wholes[ode, k].is_whole]
            expansion = self._expansion(ode)
            parts = expansion.terms(ex.Op("add", tuple(rest)), 1) if rest else []
            if expansion.is_exhausted and any(subtracts(part.size(), self._zero_test) for part in parts):
                self.reasons[ode] = "it is too long to be split into gains and losses"
            yield from (self._term(ode, part) for part in parts)

    def _is_exchange(self, ode: Ode, addend: ex.Expr) -> bool:
        """Whether it is two flows, as `k*(A - B)` is, each of which drains its own source."""
        parts = self._expansion(ode).terms(addend, 1)
        drains = (self._zero_test.stops(part.size(), [ode.target.name]) == (part.sign < 0) for part in parts)
        return len({part.sign for part in parts}) == 2 and all(drains)

    def _expansion(self, ode: Ode) -> TermExpansion:
        return TermExpansion(ode.target.name, self._zero_test)

    def _term(self, ode: Ode, part: SignedProduct) -> OdeTerm:
        return self.pairing.term(ode, ode.target, ode.loops, part.sign, part.size())

    def _over_levels(self, term: OdeTerm, split: Callable[[OdeTerm], list[OdeTerm]] | None = None) -> list[OdeTerm]:
        """The term with the loops of its sums lifted out (for travel), and subscripted from its source (for ageing)."""
        product = product_of(term.rate)
        for k, factor in enumerate(product.factors):
            if not isinstance(factor, ex.Sum):
                continue
            loops = list(term.loops)
            for loop in factor.loops:
                loops.append(fresh_loop(loop, [each.name for each in loops]))
            if len(loops) <= limits.LOOPS and self._model.size(tuple(loops)) <= limits.ELEMENTS:
                places = dict(zip(factor.loops, map(ex.Current, loops[len(term.loops) :]), strict=True))
                lifted = product.times(substituted(self._model, factor.body, places, loops), k)
                inner = self.pairing.term(term.ode, term.end, loops, term.sign * lifted.sign, lifted.size())
                return (split or self._over_levels)(inner)
        return [self._from_source(term, product)]

    def _by_monomials(self, term: OdeTerm) -> list[OdeTerm]:
        """Like `_over_levels`, for each monomial, which reaches the sums inside lets."""
        if term.sign > 0 and self.pairing.is_birth(term):
            return []
        parts = [{key: x} for key, x in term.left.items()] if min(term.left.values(), default=0) > 0 else [term.left]
        pieces = (replace(term, rate=self.pairing.polynomials.expression(x), left=x) for x in parts if x)
        rewritten = (self.pairing.term(x.ode, x.end, x.loops, x.sign, x.rate) for x in pieces)
        return [each for piece in rewritten for each in self._over_levels(piece, self._by_monomials)]

    def _by_levels(self, term: OdeTerm) -> list[OdeTerm]:
        """A short chain, whose equations single out its first or its last level, is written out."""
        if not term.loops or self._model.size(term.loops) > _MAX_LEVELS:
            return [replace(term, is_whole=True)]
        pieces = []
        for levels in itertools.product(*map(range, self._model.shape(term.loops))):
            places = dict(zip(term.loops, map(ex.Level, levels), strict=True))
            if isinstance(end := substituted(self._model, term.end, places), ex.Ref):
                pieces.append(
                    self.pairing.term(term.ode, end, (), term.sign, substituted(self._model, term.rate, places))
                )
        return [piece for piece in pieces if piece.left]

    def _from_source(self, term: OdeTerm, product: SignedProduct) -> OdeTerm:
        """`a[age - 1]*S[age - 1]` into `S[age]` is `a[age]*S[age]` into `S[age + 1]`: it is 0 at the first level."""
        sources = (x for x in product.factors if isinstance(x, ex.Ref) and x.name in self._model.compartments)
        shifts = {x for source in sources for x in source.subscripts if isinstance(x, ex.Current) and x.offset}
        numbered = any(isinstance(node, ex.LevelNumber) for node in ex.walk(term.rate))
        if (
            term.sign < 0
            or len(shifts) != 1
            or numbered
            or ex.Current((shift := shifts.pop()).loop) not in term.end.subscripts
        ):
            return replace(term, is_whole=True)
        places = {shift.loop: ex.Current(shift.loop, -shift.offset)}
        rate = substituted(self._model, term.rate, places, term.loops)
        return self.pairing.term(term.ode, moved_end(term.end, places), term.loops, 1, rate)
