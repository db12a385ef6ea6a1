"""Split a net rate, such as `(beta*S/N - gamma)*I`, into the gains and losses that add up to it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeGuard

from compartc.language.expressions import Expr, Number, Op, Ref, Sum, joined, rewrite
from compartc.language.substitution import let_value
from compartc.language.zero_test import ZeroTest

_MAX_STEPS = 400  # of one rate's expansion. Beyond them, only its outermost sum is split


@dataclass(frozen=True)
class SignedProduct:
    sign: int
    factors: tuple[Expr, ...] = ()
    divisors: tuple[Expr, ...] = ()

    def times(self, expr: Expr, at: int) -> "SignedProduct":
        """With an expression in place of one factor, and its own signs, factors and divisors drawn out."""
        sign, factors, divisors, pending = self.sign, list[Expr](), list(self.divisors), [expr]
        while pending:
            match node := pending.pop():
                case Op(op="neg"):
                    sign, pending = -sign, [*pending, node.args[0]]
                case Op(op="mul"):
                    pending += reversed(node.args)
                case Op(op="div"):
                    pending.append(node.args[0])
                    divisors.append(node.args[1])
                case Op(op="add") if all(product_of(arg).sign < 0 for arg in node.args):
                    sign = -sign
                    factors.append(Op("add", tuple(product_of(arg).size() for arg in node.args)))
                case Number() if node.value < 0:
                    sign = -sign
                    factors.append(Number(-node.value))
                case _:
                    factors.append(node)
        return SignedProduct(sign, (*self.factors[:at], *factors, *self.factors[at + 1 :]), tuple(divisors))

    def size(self) -> Expr:
        """The product without its sign."""
        factors = tuple(each for each in self.factors if each != Number(1.0))
        result = joined("mul", factors or [Number(1.0)])
        for divisor in self.divisors:
            result = Op("div", (result, divisor))
        return result

    def shape(self, zero_test: ZeroTest) -> Expr:
        """The factors that depend on the state."""
        return SignedProduct(1, *(tuple(filter(zero_test.reads, x)) for x in (self.factors, self.divisors))).size()

    def coefficient(self, zero_test: ZeroTest) -> Expr:
        """The constant factors."""
        parts = (tuple(each for each in x if not zero_test.reads(each)) for x in (self.factors, self.divisors))
        return SignedProduct(1, *parts).size()


def product_of(expr: Expr, sign: int = 1) -> SignedProduct:
    return SignedProduct(sign).times(expr, 0)


def _total(terms: Sequence[SignedProduct], sign: int) -> SignedProduct:
    """The sum of the terms, as one product with this sign."""
    if len(terms) == 1:
        return terms[0]
    args = tuple(term.size() if term.sign == sign else Op("neg", (term.size(),)) for term in terms)
    return SignedProduct(sign, (Op("add", args),))


def subtracts(expr: Expr, zero_test: ZeroTest) -> bool:
    nodes = zero_test.model.nodes(expr)
    return any((isinstance(x, Op) and x.op == "neg") or (isinstance(x, Number) and x.value < 0) for x in nodes)


class TermExpansion:
    """The terms of one compartment's rate of change, with the sign of their effect on it."""

    def __init__(self, own: str, zero_test: ZeroTest, *, outermost: bool = False) -> None:
        self._own, self._zero_test, self._steps = own, zero_test, 0 if outermost else _MAX_STEPS

    @property
    def is_exhausted(self) -> bool:
        return self._steps < 0

    def terms(self, rate: Expr, sign: int) -> list[SignedProduct]:
        terms = list(self._expanded(product_of(rate, sign)))
        if self.is_exhausted:
            terms = [product_of(arg, sign) for arg in (rate.args if is_sum(rate) else [rate])]
        return self._with_reductions(self._collected(terms))

    def _expanded(self, term: SignedProduct) -> Iterator[SignedProduct]:
        self._steps -= 1
        for k, factor in enumerate(term.factors if self._steps >= 0 else ()):
            if is_sum(factor) and self._should_expand(term, k):
                for arg in factor.args:
                    yield from self._expanded(term.times(arg, k))
                return
            if (parts := self._inside(term, k)) and any(part.sign != term.sign for part in parts):
                yield from parts
                return
        yield term

    def _inside(self, term: SignedProduct, k: int) -> list[SignedProduct]:
        """The terms, with a let written out, or with a choice or the sum over an index taken term by term."""
        factor, zero_test = term.factors[k], self._zero_test
        if isinstance(factor, Op) and factor.op == "if":
            return self._branches(term, k, factor) if any(subtracts(x, zero_test) for x in factor.args[1:]) else []
        if not isinstance(factor, Ref | Sum) or not zero_test.reads(factor) or not subtracts(factor, zero_test):
            return []
        if isinstance(factor, Sum):
            parts = self._expanded(product_of(factor.body, term.sign))
            return [replace(term.times(replace(factor, body=part.size()), k), sign=part.sign) for part in parts]
        value = let_value(zero_test.model, factor)
        return list(self._expanded(term.times(value, k))) if value else []

    def _branches(self, term: SignedProduct, k: int, choice: Op) -> list[SignedProduct]:
        if not self._zero_test.reads(Op("add", choice.args[1:])) and len(term.factors) > 1:
            return []  # a coefficient, such as `1 - cut if t > 30 else 1`
        test, zero, found = choice.args[0], Number(0.0), []
        for side in (side for side in (1, 2) if choice.args[side] != zero):
            for part in self._expanded(product_of(choice.args[side], term.sign)):
                args = (test, part.size(), zero) if side == 1 else (test, zero, part.size())
                found.append(replace(term.times(replace(choice, args=args), k), sign=part.sign))
        return found

    def _should_expand(self, term: SignedProduct, k: int) -> bool:
        """Whether a sum holds separate processes. `1 - p`, `N - I` and `1 - exp(-beta*I)` are single factors."""
        total, zero_test = term.factors[k], self._zero_test
        assert isinstance(total, Op)
        if len(term.factors) == 1:
            return True
        parts = [product_of(arg) for arg in total.args]
        added, taken = ([part.size() for part in parts if part.sign == sign] for sign in (1, -1))
        others = [each for j, each in enumerate(term.factors) if j != k and zero_test.reads(each)]
        per_capita = len(others) == 1 and self._is_own(others[0])
        if not zero_test.reads(total):
            return per_capita and bool(taken) and Number(1.0) not in added
        if not taken:  # births of mu*(S + I + R) replace no one in particular
            return not (all(isinstance(each, Ref | Sum) for each in added) and self._own in zero_test.reads(total))
        if zero_test.stops_with_only(total) and not all(map(zero_test.stops_with_only, added)):
            return False
        if not others and all(zero_test.stops(each, [self._own]) for each in (taken if term.sign > 0 else added)):
            return True
        if per_capita and term.sign < 0:
            return True
        if Number(1.0) in added and self._saturates(total):
            return False
        whole = all(isinstance(each, Ref) or not zero_test.reads(each) for each in added)
        single = len(parts) == 2 and not zero_test.reads(added[0]) if added else False
        return not (single or (whole and all(map(self._is_count, taken))) or (Number(1.0) in added and not per_capita))

    def _is_own(self, expr: Expr) -> bool:
        return isinstance(expr, Ref) and expr.name == self._own

    def _saturates(self, total: Expr) -> bool:
        """Whether it has the factor `1 - I`, for the compartment's own I, as `1 - A - I*(1 - A)` has."""
        return self._zero_test.stops(rewrite(total, lambda node: Number(1.0) if self._is_own(node) else node), [])

    def _is_count(self, expr: Expr) -> bool:
        """A compartment or a total of some, or its share."""
        factors = product_of(expr).factors
        return len(factors) == 1 and bool(self._zero_test.reads(factors[0]))

    def _collected(self, terms: list[SignedProduct]) -> list[SignedProduct]:
        """`b*S*I - q*b*S*I` is one process, with the sign of its simplest term. Births and deaths stay apart."""
        alike: dict[int, list[SignedProduct]] = {}
        for k, term in enumerate(terms):
            shape = term.shape(self._zero_test)
            apart = self._is_own(shape) or not self._zero_test.reads(shape)
            alike.setdefault(-1 - k if apart else self._zero_test.fingerprint(shape), []).append(term)
        result = []
        for group in alike.values():
            simplest = min(group, key=lambda term: (len(term.factors), -term.sign))
            result += [_total(group, simplest.sign)] if len({term.sign for term in group}) > 1 else group
        return result

    def _with_reductions(self, terms: list[SignedProduct]) -> list[SignedProduct]:
        """A loss that goes on when the compartment is empty belongs to a gain, if one needs the same compartments."""

        def needs(term: SignedProduct) -> set[str]:
            return {name for name in self._zero_test.reads(term.size()) if self._zero_test.stops(term.size(), [name])}

        groups = [[term] for term in terms if term.sign > 0]
        losses: list[SignedProduct] = []
        for term in (term for term in terms if term.sign < 0):
            drains = self._zero_test.stops(term.size(), [self._own])
            gain = None if drains else next((group for group in groups if needs(group[0]) == needs(term)), None)
            (losses if gain is None else gain).append(term)
        return [*(_total(group, 1) for group in groups), *losses]


def is_sum(expr: Expr) -> TypeGuard[Op]:
    return isinstance(expr, Op) and expr.op == "add"
