"""Names for the parts of long formulas, as a paper gives them: `k1 = gamma + mu`."""

import itertools
from collections import Counter
from collections.abc import Collection, Iterator, Sequence

import sympy

from compartc.symbolic.decimals import rebuilt
from compartc.symbolic.evaluate import length
from compartc.symbolic.printing import text

_LONG = 90  # characters, from which a formula gets named parts
_LINE = 70  # characters, within which each is then kept if it can be


def is_long(formula: sympy.Expr) -> bool:
    return length(formula) > _LONG or len(text(formula)) > _LONG


class NamedParts:
    """Sums that a long formula repeats get a name, and then its longest sums until it fits a line."""

    def __init__(self, taken: Collection[str]) -> None:
        """`taken` are the names that the report uses. `k_1` and `k1` look alike in print."""
        alike = {name.partition("[")[0].replace("_", "") for name in taken}
        stems = (letter * count for count in itertools.count(1) for letter in "kqzuw")
        self._stem = next(
            stem for stem in stems if not any(name.rstrip("0123456789") == stem != name for name in alike)
        )
        self.definitions: dict[sympy.Symbol, sympy.Expr] = {}  # each uses only earlier ones
        self._by_short_form: dict[sympy.Expr, sympy.Symbol] = {}
        self.names: dict[sympy.Expr, sympy.Symbol] = {}  # by the part written out

    def shortened(self, formulas: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        """Short formulas stay as they are, unless they hold a part that has its name already."""
        uses = Counter(part for formula in formulas if is_long(formula) for part in _sums(formula, set()))
        repeated = {part for part, count in uses.items() if count > 1 and (length(part) > 2 or count > 2)}
        if not uses and not self._by_short_form:
            return list(formulas)
        return [self._rewritten(formula, repeated, {}, fit=is_long(formula), whole=True) for formula in formulas]

    def _rewritten(
        self, expr: sympy.Expr, repeated: set[sympy.Expr], done: dict[sympy.Expr, sympy.Expr], *, fit: bool, whole: bool
    ) -> sympy.Expr:
        if not expr.args or not isinstance(expr, sympy.Expr):
            return expr
        if expr in self.names and not whole:
            return self.names[expr]
        if expr not in done:
            args = [self._rewritten(arg, repeated, done, fit=fit, whole=False) for arg in expr.args]
            short = rebuilt(expr, args)
            while fit and len(text(short)) > _LINE and (inner := [x for arg in short.args for x in _outer_sums(arg)]):
                longest = max(inner, key=lambda part: (length(part), text(part)))
                short = _replaced(short, {longest: self._named(longest)})
            done[expr] = self._named(short) if not whole and expr in repeated else short
        return done[expr]

    def _named(self, part: sympy.Expr) -> sympy.Symbol:
        if part not in self._by_short_form:
            name = self._by_short_form[part] = sympy.Symbol(f"{self._stem}{len(self._by_short_form) + 1}")
            self.definitions[name] = part
            self.names[_replaced(part, {each: whole for whole, each in self.names.items()})] = name
        return self._by_short_form[part]


def _sums(expr: sympy.Basic, entered: set[sympy.Basic]) -> Iterator[sympy.Expr]:
    """Once for each distinct expression that holds them."""
    if expr not in entered:
        entered.add(expr)
        for arg in expr.args:
            yield from [arg] if arg.is_Add and not _is_complement(arg) else []
            yield from _sums(arg, entered)


def _outer_sums(expr: sympy.Basic) -> list[sympy.Expr]:
    if expr.is_Add and not _is_complement(expr):
        return [expr]
    return [part for arg in expr.args for part in _outer_sums(arg)]


def _is_complement(total: sympy.Expr) -> bool:
    """`1 - p` says more than a name would."""
    return length(total) <= 2 and bool(total.as_coeff_Add()[0])


def _replaced(expr: sympy.Expr, changes: dict[sympy.Expr, sympy.Expr]) -> sympy.Expr:
    return changes[expr] if expr in changes else rebuilt(expr, [_replaced(arg, changes) for arg in expr.args])
