"""A model's expressions element by element, each element under an SBML id of its own."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from compartc.errors import ModelError
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Curve, Definition, Listed, Table
from compartc.language.expressions import Expr, Number, Op, Ref
from compartc.language.operators import OPERATORS
from compartc.language.stages import stages_of, with_chains, without_stages
from compartc.sbml import limits
from compartc.sbml.formulas import ZERO, minus, op
from compartc.sbml.records import SID, IdPool, SbmlQuantity

Scope = Mapping[ex.Loop, int]
Positions = tuple[int, ...]


class UsesIncidence(Exception):
    """An `incidence` looks back in time, which SBML can do only by `delay()`."""


def as_id(text: str) -> str:
    """`β[0-19,Köln]` gives `beta_0_19_Koln`."""

    def spelt(letter: str) -> str:
        words = unicodedata.name(letter, "").split()
        if words[:1] == ["GREEK"]:
            word = words[-1].replace("LAMDA", "LAMBDA")
            return word.lower() if letter.islower() else word.title()
        return f"u{ord(letter):04x}" if letter.isalnum() else "" if unicodedata.combining(letter) else "_"

    plain = "".join(c if c.isascii() else spelt(c) for c in unicodedata.normalize("NFKD", text))
    plain = plain if SID.fullmatch(plain) else re.sub(r"\W+", "_", plain.replace("+", "plus")).rstrip("_")
    return plain if SID.fullmatch(plain) else f"_{plain}"


class ElementWriter:
    """`helpers` gathers the quantities that expressions turn out to need: curves, and the totals of labelled flows."""

    def __init__(self, model: CheckedModel) -> None:
        self._staged = {name: stages_of(model, name) for name in model.stages}
        self.model = model = with_chains(model)
        self.helpers: dict[str, SbmlQuantity] = {}
        self.totals: dict[tuple[str, Positions], str] = {}  # by label and levels
        self.left_out: list[str] = []  # lets that use `incidence`
        self.time = op("add", ex.Time(), model.time.start)  # SBML's clock starts at 0
        self._terms_left = limits.SBML_OPERATIONS
        self._curves: dict[tuple[int, Positions], str] = {}
        quantities = {**model.compartments, **model.parameters, **model.lets}
        plain = {name: self.display_name(name, ()) for name, each in quantities.items() if not each.loops}
        kept = {name: text for name, text in plain.items() if SID.fullmatch(text)}
        self.pool = IdPool(kept.values())
        self.ids: dict[str, dict[Positions, str]] = {name: {} for name in quantities}
        for name in quantities:
            for at in self._elements(name):
                self.ids[name][at] = kept.get(name) or self.pool.fresh(as_id(self.display_name(name, at)))

    def display_name(self, name: str, at: Positions, loops: Sequence[ex.Loop] | None = None) -> str:
        """Of a quantity, or with `loops` of anything else. A stage is a last subscript, and `E` the total."""
        if is_quantity := loops is None:
            loops = self.model.quantity(name).loops
        levels = [self.model.indices[loop.index].levels[k] for loop, k in zip(loops or (), at, strict=True)]
        if is_quantity and (whole := without_stages(name)) in self._staged:
            stage = [str(k + 1) for k, each in enumerate(self._staged[whole]) if each == name]
            name, levels = whole, levels + stage
        return f"{name}[{','.join(levels)}]" if levels else name

    def _elements(self, name: str) -> Iterator[Positions]:
        """The zeros of a matrix are left out, with the terms that they multiply."""
        loops, parameter = self.model.quantity(name).loops, self.model.parameters.get(name)
        if parameter and len(loops) > 1 and isinstance(parameter.default, Table) and name not in self.model.assigned:
            keys = parameter.default.keys[parameter.default.values != 0]
            self._count_terms(len(keys))
            return zip(*(each.tolist() for each in np.unravel_index(keys, self.model.shape(loops))), strict=True)
        return (tuple(scope.values()) for scope in self.scopes(loops))

    def _count_terms(self, terms: int) -> None:
        self._terms_left -= terms
        if self._terms_left < 0:
            limit = f"{limits.SBML_OPERATIONS:,} terms"
            raise ModelError(f"{self.model.name} is too large for SBML: with its strata written out, it passes {limit}")

    def scopes(self, loops: tuple[ex.Loop, ...], outer: Scope | None = None) -> Iterator[Scope]:
        inner = tuple(loop for loop in loops if loop not in (outer or {}))
        self._count_terms(self.model.size(inner))
        for positions in itertools.product(*map(range, self.model.shape(inner))):
            yield {**(outer or {}), **dict(zip(inner, positions, strict=True))}

    def definition(self, value: Definition | None, loops: tuple[ex.Loop, ...], at: Positions) -> Expr | None:
        key = int(np.ravel_multi_index(at, self.model.shape(loops))) if at else 0
        if isinstance(value, Table):
            row = np.searchsorted(value.keys, key)
            return Number(float(value.values[row])) if key in value.keys[row : row + 1] else ZERO
        value = value.items[key] if isinstance(value, Listed) else value
        return value and self.expression(value, dict(zip(loops, at, strict=True)))

    def element(self, ref: Ref, scope: Scope) -> str | None:
        """None beyond the end of an index."""
        return self.ids[ref.name].get(_positions(ref.subscripts, scope))

    def expression(self, expr: Expr, scope: Scope) -> Expr:
        self._count_terms(1)
        match expr:
            case ex.Time():
                return self.time
            case Ref() if expr.name in self.left_out:
                raise UsesIncidence
            case Ref():
                return Ref(found) if (found := self.element(expr, scope)) else ZERO
            case ex.LevelNumber():
                return Number((self.model.indices[expr.loop.index].numbers or ())[scope[expr.loop]])
            case ex.LevelTest():
                return Number(float(OPERATORS[expr.op].evaluate(*_positions((expr.left, expr.right), scope))))
            case ex.Sum():
                outer = {loop: at for loop, at in scope.items() if loop not in expr.loops}
                return op("add", *(self.expression(expr.body, inner) for inner in self.scopes(expr.loops, outer)))
            case ex.Interpolated():
                return self._curve(expr.curve, _positions(expr.subscripts, scope))
            case ex.Cumulative():
                return self._total(expr.label, _positions(expr.subscripts, scope))
            case ex.Incidence():
                raise UsesIncidence
            case Op():
                return _folded(expr.op, [self.expression(arg, scope) for arg in expr.args])
        return expr

    def _total(self, label: str, at: Positions) -> Expr:
        loops = self.model.label_loops(label) if at else ()
        if not self._exists(at, loops):
            return ZERO
        if (label, at) not in self.totals:
            self.totals[label, at] = self._helper(f"cumulative({self.display_name(label, at, loops)})", initial=ZERO)
        return Ref(self.totals[label, at])

    def _curve(self, number: int, at: Positions) -> Expr:
        curve = self.model.curves[number]
        loops = tuple(ex.Loop(index, index) for index in curve.indices)
        if not self._exists(at, loops):
            return ZERO
        if (number, at) not in self._curves:
            self._count_terms(10 * len(curve.times))
            row = int(np.ravel_multi_index(at, self.model.shape(loops))) if at else 0
            rule = _curve_formula(curve, row, self.model.time.start)
            self._curves[number, at] = self._helper(self.display_name(curve.name, at, loops), rule=rule)
        return Ref(self._curves[number, at])

    def _exists(self, at: Positions, loops: tuple[ex.Loop, ...]) -> bool:
        return all(0 <= k < size for k, size in zip(at, self.model.shape(loops), strict=True))

    def _helper(self, display_name: str, *, initial: Expr | None = None, rule: Expr | None = None) -> str:
        name = self.pool.fresh(as_id(display_name))
        self.helpers[name] = SbmlQuantity(name, "parameter", display_name, initial=initial, rule=rule)
        return name


def _positions(subscripts: Sequence[ex.Subscript], scope: Scope) -> Positions:
    return tuple(each.position if isinstance(each, ex.Level) else scope[each.loop] + each.offset for each in subscripts)


def _folded(name: str, args: list[Expr]) -> Expr:
    """Without what the levels have already decided."""
    first = args[0]
    if name == "if" and isinstance(first, Number):
        return args[1] if first.value else args[2]
    if name == "not" and isinstance(first, Number):
        return Number(float(not first.value))
    if (name in ("mul", "and") and ZERO in args) or (name == "div" and first == ZERO):
        return ZERO
    return op(name, *args)


def _curve_formula(curve: Curve, row: int, start: float) -> Expr:
    """A binary search for the time, so that a long curve is no deep formula."""
    times, values, slopes = (curve.times - start).tolist(), curve.rows[row].tolist(), curve.slopes[row].tolist()

    def between(first: int, last: int) -> Expr:
        if first < last:
            middle = math.ceil((first + last) / 2)
            return op("if", op("lt", ex.Time(), times[middle]), between(first, middle - 1), between(middle, last))
        if first < 0 or not slopes[first]:
            return Number(values[max(first, 0)])
        return op("add", values[first], op("mul", slopes[first], minus(ex.Time(), times[first])))

    return between(-1, len(times) - 1)
