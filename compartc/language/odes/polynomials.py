"""Rates as polynomials in their irreducible parts, so that two spellings of one term compare equal.

Unlike `ZeroTest`, this never calls unequal rates equal: flows that were paired by it must give the ODEs exactly.
Nothing cancels across a fraction bar, since `x/x` is 0 in an empty stratum.
"""

import sys
from collections import Counter
from collections.abc import Hashable, Iterable
from fractions import Fraction

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel
from compartc.language.substitution import let_value, substituted

Monomial = tuple[int, ...]  # atoms by number, sorted and with repeats; a divisor's number is negated
Polynomial = dict[Monomial, Fraction]

_MAX_MONOMIALS = 64  # a longer sum or product stays one atom
_MAX_DEGREE = 32
_LARGEST = Fraction(sys.float_info.max)
_ZERO = ex.Number(0.0)


def combined(left: Polynomial, right: Polynomial, sign: int = 1) -> Polynomial:
    total = dict(left)
    for monomial, coefficient in right.items():
        total[monomial] = total.get(monomial, 0) + sign * coefficient
    return {monomial: coefficient for monomial, coefficient in total.items() if coefficient}


def divides(factor: Monomial, multiple: Monomial) -> bool:
    return len(factor) < len(multiple) and Counter(factor) <= Counter(multiple)


def leading(polynomial: Polynomial) -> list[Monomial]:
    """The positive monomials that are no multiple of another: `gamma*I` in `(1 - p)*(1 - q)*gamma*I`."""
    positive = (monomial for monomial, coefficient in polynomial.items() if coefficient > 0)
    return [monomial for monomial in positive if not any(divides(other, monomial) for other in polynomial)]


def only_reduces(polynomial: Polynomial) -> bool:
    """Whether all that is subtracted is a multiple of something added, as in `(1 - p)*x`."""
    added = [monomial for monomial, coefficient in polynomial.items() if coefficient > 0]
    return all(any(divides(each, monomial) for each in added) for monomial in polynomial.keys() - added)


class Polynomials:
    """For one model. Lets are written out, and a choice is a sum over its branches, each with its test as an atom."""

    def __init__(self, model: CheckedModel) -> None:
        self._model = model
        self._numbers: dict[Hashable, int] = {}
        self._atoms: dict[int, ex.Expr] = {}
        self._guards: dict[int, bool] = {}  # the tests, and whether each must hold or fail
        self._lets: dict[tuple[ex.Ref, int, bool], Polynomial] = {}

    def of(self, expr: ex.Expr, *, factored: bool = False) -> Polynomial:
        """If `factored`, a sum is an atom, so that a product is one monomial."""
        return self._of(expr, 0, factored)

    def atom(self, number: int) -> ex.Expr:
        return self._atoms[abs(number)]

    def expression(self, polynomial: Polynomial) -> ex.Expr:
        """With the common factors drawn out."""
        if len(polynomial) == 1:
            return self._product(*next(iter(polynomial.items())))
        common = Counter(next(iter(polynomial)))
        for monomial in polynomial:
            common &= Counter(monomial)
        terms = []
        for monomial, coefficient in sorted(polynomial.items(), key=lambda item: item[1] < 0):
            term = self._product((Counter(monomial) - common).elements(), abs(coefficient))
            terms.append(term if coefficient > 0 else ex.Op("neg", (term,)))
        return self._product(common.elements(), Fraction(1), ex.Op("add", tuple(terms)))

    def _product(self, atoms: Iterable[int], coefficient: Fraction, *first: ex.Expr) -> ex.Expr:
        ordered = sorted(atoms, key=lambda k: getattr(self.atom(k), "name", None) in self._model.compartments)
        factors = [*first, *(self._atoms[k] for k in ordered if k > 0 and k not in self._guards)]
        if coefficient != 1 or not factors:
            factors.insert(0, ex.Number(float(min(coefficient, _LARGEST))))
        result = ex.joined("mul", factors)
        for k in (k for k in ordered if k < 0):
            result = ex.Op("div", (result, self.atom(k)))
        for k in (k for k in ordered if k in self._guards):
            result = ex.Op("if", (self._atoms[k], *((result, _ZERO) if self._guards[k] else (_ZERO, result))))
        return result

    def _of(self, expr: ex.Expr, depth: int, factored: bool) -> Polynomial:
        match expr:
            case ex.Number():
                return {(): Fraction(repr(float(expr.value)))} if expr.value else {}
            case ex.Ref() if expr.name in self._model.lets:
                if (expr, depth, factored) not in self._lets:
                    value = let_value(self._model, expr)
                    found = self._of(value, depth, factored) if value else self._single(expr, expr)
                    self._lets[expr, depth, factored] = found
                    if len(found) == 1 and isinstance(value, ex.Op) and value.op == "add":
                        self._name(found, expr)
                return self._lets[expr, depth, factored]
            case ex.Op():
                return self._operation(expr, depth, factored)
            case ex.Sum():
                loops = tuple(ex.Loop(f"#{depth + k}", loop.index) for k, loop in enumerate(expr.loops))
                body = substituted(self._model, expr.body, dict(zip(expr.loops, map(ex.Current, loops), strict=True)))
                return self._single((loops, _frozen(self._of(body, depth + len(loops), False))), expr)
            case ex.LevelTest(op="eq" | "ne"):
                return self._single((expr.op, frozenset((expr.left, expr.right))), expr)
        return self._single(expr, expr)

    def _name(self, total: Polynomial, let: ex.Ref) -> None:
        """A sum that is an atom is shown by the name that the file has for it."""
        ((monomial, coefficient),) = total.items()
        if coefficient == 1 and len(monomial) == 1 and monomial[0] > 0 and isinstance(self.atom(monomial[0]), ex.Op):
            self._atoms[monomial[0]] = let

    def _operation(self, expr: ex.Op, depth: int, factored: bool) -> Polynomial:
        if expr.op == "div":
            top, bottom = self._of(expr.args[0], depth, factored), self._of(expr.args[1], depth, True)
            if len(bottom) != 1 or any(k < 0 or k in self._guards for monomial in bottom for k in monomial):
                bottom = self._single(_frozen(bottom), expr.args[1])
            ((monomial, coefficient),) = bottom.items()
            return _times(top, {tuple(-k for k in monomial): 1 / coefficient})
        args = [self._of(arg, depth, factored and expr.op in ("mul", "neg")) for arg in expr.args]
        if expr.op == "neg":
            return combined({}, args[0], -1)
        if expr.op == "mul":
            product: Polynomial = {(): Fraction(1)}
            for arg, factor in zip(expr.args, args, strict=True):
                too_many = len(product) * len(factor) > _MAX_MONOMIALS
                too_high = any(len(monomial) > _MAX_DEGREE for monomial in factor)
                too_fine = any(max(abs(x.numerator), x.denominator).bit_length() > 400 for x in factor.values())
                is_atom = too_many or too_high or too_fine
                product = _times(product, self._single(_frozen(factor), arg) if is_atom else factor)
            return product
        if expr.op == "if":
            args = [_times(args[side], self._guard(args[0], expr.args[0], holds=side == 1)) for side in (1, 2)]
        elif expr.op != "add":
            return self._single((expr.op, *map(_frozen, args)), expr)
        total: Polynomial = {}
        for addend in args:
            for monomial, coefficient in addend.items():
                total[monomial] = total.get(monomial, 0) + coefficient
        total = combined(total, {})
        return self._single(_frozen(total), expr) if len(total) > (1 if factored else _MAX_MONOMIALS) else total

    def _guard(self, test: Polynomial, expr: ex.Expr, *, holds: bool) -> Polynomial:
        guard = self._single((holds, _frozen(test)), expr)
        self._guards[next(iter(guard))[0]] = holds
        return guard

    def _single(self, key: Hashable, expr: ex.Expr) -> Polynomial:
        number = self._numbers.setdefault(key, len(self._numbers) + 1)
        self._atoms.setdefault(number, expr)
        return {(number,): Fraction(1)}


def _frozen(polynomial: Polynomial) -> Hashable:
    return frozenset(polynomial.items())


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    product: Polynomial = {}
    for one, a in left.items():
        for other, b in right.items():
            monomial = tuple(sorted(one + other))
            product[monomial] = product.get(monomial, 0) + a * b
    return combined(product, {})
