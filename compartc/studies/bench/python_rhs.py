"""A model's right-hand side as a person would write it for SciPy: Python floats, and numpy arrays where it has levels.

It shares only the table of operators with the compiler, so it can serve as a reference. Walking the tree at each call
would be several times slower than a function written by hand, and unfair to SciPy; so source is generated. That source
holds only names and numbers made here, and none of the model's text.
"""

import builtins
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.errors import AnalysisError
from compartc.language import expressions as ex
from compartc.language.checked import Curve, Flow
from compartc.language.operators import OPERATORS
from compartc.lowering.values import Values
from compartc.numerics import Floats

RightHandSide = Callable[[float, Floats], Any]
Scope = tuple[ex.Loop, ...]  # the first loop runs along the last axis, so that an inner loop adds an axis in front

_MAX_ELEMENTS = 4_000_000


@dataclass(frozen=True)
class _Code:
    text: str
    loops: frozenset[ex.Loop] = frozenset()  # those that it varies with; with none it is a float


def plain_function(values: Values, flows: Sequence[Flow]) -> RightHandSide:
    """`f(t, y)`: what these flows add to each state. Raises `AnalysisError` if dense arrays cannot hold the model."""
    try:
        return _Writer(values).function(flows)
    except (RecursionError, SyntaxError):
        raise AnalysisError("its expressions are nested too deeply for plain Python") from None


class _Writer:
    def __init__(self, values: Values) -> None:
        self.values, self.model = values, values.model
        self.is_flat = not any(each.loops for each in self.model.compartments.values())
        self.lines: list[str] = []
        self.names: dict[str, Any] = {"np": np}
        self.lets: dict[str, str] = {}

    def function(self, flows: Sequence[Flow]) -> RightHandSide:
        n = len(self.model.state_names)
        if self.is_flat:
            self.lines.append(f"{''.join(f'y{k}, ' for k in range(n))}= y.tolist()")
            self._flat_flows(flows, n)
        else:
            self.lines += ["y = np.concatenate((y, [0.0]))", f"d = np.zeros({n + 1})"]  # the last place is nowhere
            for flow in flows:
                self._indexed_flow(flow, n)
            self.lines.append("return d[:-1]")
        exec("\n    ".join(["def f(t, y):", *self.lines]), self.names)
        return self.names["f"]

    def _flat_flows(self, flows: Sequence[Flow], n: int) -> None:
        changes = [""] * n
        for flow in flows:
            rate = self._assign(self.code(ex.Sum(flow.loops, flow.rate) if flow.loops else flow.rate, ()).text)
            for end, coefficient in flow.stoichiometry:
                sign, term = _signed(coefficient, rate)
                changes[self.model.state_slices[end.name].start] += f" {sign} {term}"
        self.lines.append(f"return [{', '.join(each.removeprefix(' +') or '0.0' for each in changes)}]")

    def _indexed_flow(self, flow: Flow, n: int) -> None:
        scope = flow.loops
        shape = self._shape(scope, scope)
        ends = [np.broadcast_to(self._state_places(end, scope), shape) for end, _ in flow.stoichiometry]
        exists = np.logical_and.reduce([places >= 0 for places in ends])
        rate = self._assign(self._flattened(self.code(flow.rate, scope), scope))
        for places, (_, coefficient) in zip(ends, flow.stoichiometry, strict=True):
            sign, term = _signed(coefficient, rate)
            flat = np.where(exists, places, n).ravel()
            if not scope:
                self.lines.append(f"d[{flat[0]}] {sign}= {term}")
            elif (np.diff(flat) == 1).all():
                self.lines.append(f"d[{flat[0]}:{flat[-1] + 1}] {sign}= {term}")
            else:
                self.lines.append(f"d {sign}= np.bincount({self._constant(flat)}, {term}, {n + 1})")

    def code(self, expr: ex.Expr, scope: Scope) -> _Code:
        match expr:
            case ex.Number(value):
                return _Code(f"({float(value)!r})" if math.isfinite(value) else self._constant(value))
            case ex.Pi():
                return _Code(repr(math.pi))
            case ex.Time():
                return _Code("t")
            case ex.Interpolated():
                return self._curve(expr, scope)
            case ex.LevelNumber(loop):
                numbers = np.array(self.model.indices[loop.index].numbers)
                return _Code(self._constant(numbers[self._levels(ex.Current(loop), scope)]), frozenset([loop]))
            case ex.LevelTest(op, left, right):
                holds = OPERATORS[op].evaluate(self._levels(left, scope), self._levels(right, scope))
                return _Code(self._constant(1.0 * holds), _loops_of([left, right]))
            case ex.Ref():
                return self._reference(expr, scope)
            case ex.Sum():
                return self._sum(expr, scope)
            case ex.Op(op, args):
                parts = [self.code(arg, scope) for arg in args]
                loops = frozenset[ex.Loop]().union(*(part.loops for part in parts))
                self._shape(scope, loops)
                return _Code(self._operation(op, [part.text for part in parts], bool(loops)), loops)
        raise AssertionError(f"a rate cannot hold {expr}")

    def _curve(self, expr: ex.Interpolated, scope: Scope) -> _Code:
        curve = self.model.curves[expr.curve]
        if not curve.indices:
            return _Code(f"{self._constant(_interpolant(curve))}(t)")
        shape = [len(self.model.indices[index].levels) for index in curve.indices]
        rows = np.ravel_multi_index([self._levels(each, scope) for each in expr.subscripts], shape)
        return _Code(f"{self._constant(curve.at)}(t)[{self._constant(rows)}]", _loops_of(expr.subscripts))

    def _reference(self, ref: ex.Ref, scope: Scope) -> _Code:
        loops = _loops_of(ref.subscripts)
        if ref.name in self.model.compartments:
            places = self._state_places(ref, scope)
            return _Code(f"y{places}" if self.is_flat else f"y[{self._constant(places)}]", loops)
        places = self._places(ref, scope)
        if ref.name in self.model.parameters:
            return _Code(self._constant(np.where(places < 0, 0.0, self.values.array(ref.name).ravel()[places])), loops)
        let = self.model.lets[ref.name]
        if ref.name not in self.lets:
            self.lets[ref.name] = self._assign(self._flattened(self.code(let.value, let.loops[::-1]), let.loops[::-1]))
        name = self.lets[ref.name]
        if not let.loops:
            return _Code(name)
        return _Code(f"{f'np.append({name}, 0.0)' if (places < 0).any() else name}[{self._constant(places)}]", loops)

    def _sum(self, total: ex.Sum, outer: Scope) -> _Code:
        scope = (*outer, *total.loops)
        body = self.code(total.body, scope)
        axes = tuple(-1 - _depth(loop, scope) for loop in total.loops if loop in body.loops)
        text, left = body.text, body.loops - set(total.loops)
        if axes:
            text = f"{text}.sum({axes}).reshape({self._shape(outer, left)})" if left else f"float({text}.sum())"
        repeats = self.model.size(tuple(loop for loop in total.loops if loop not in body.loops))
        return _Code(text if repeats == 1 else f"({repeats}.0 * {text})", left)

    def _flattened(self, code: _Code, scope: Scope) -> str:
        if not scope:
            return code.text
        if code.loops != set(scope):
            return f"np.broadcast_to({code.text}, {self._shape(scope, scope)}).ravel()"
        return code.text if len(scope) == 1 else f"{code.text}.ravel()"

    def _state_places(self, ref: ex.Ref, scope: Scope) -> Any:
        places = self._places(ref, scope)
        return np.where(places < 0, -1, places + self.model.state_slices[ref.name].start)

    def _places(self, ref: ex.Ref, scope: Scope) -> Any:
        """Row-major positions, and -1 beyond the end of an index."""
        self._shape(scope, _loops_of(ref.subscripts))
        places, inside = np.array(0), np.array(True)
        for subscript, size in zip(ref.subscripts, self.model.shape(self.model.quantity(ref.name).loops), strict=True):
            levels = self._levels(subscript, scope)
            places, inside = places * size + levels, inside & (levels >= 0) & (levels < size)
        return np.where(inside, places, -1)

    def _levels(self, subscript: ex.Subscript, scope: Scope) -> Any:
        if isinstance(subscript, ex.Level):
            return np.array(subscript.position)
        levels = np.arange(self.model.size((subscript.loop,))) + subscript.offset
        return levels.reshape(-1, *[1] * _depth(subscript.loop, scope))

    def _shape(self, scope: Scope, loops: Any) -> tuple[int, ...]:
        sizes = {_depth(loop, scope): self.model.size((loop,)) for loop in loops}
        if math.prod(sizes.values()) > _MAX_ELEMENTS:
            raise AnalysisError("it is too large for dense numpy arrays")
        return tuple(sizes.get(depth, 1) for depth in range(max(sizes, default=-1), -1, -1))

    def _constant(self, value: Any) -> str:
        name = f"c{len(self.names)}"
        self.names[name] = value.item() if getattr(value, "ndim", None) == 0 else value
        return name

    def _assign(self, text: str) -> str:
        name = f"v{len(self.lines)}"
        self.lines.append(f"{name} = {text}")
        return name

    def _operation(self, op: str, args: list[str], on_arrays: bool) -> str:
        operator = OPERATORS[op]
        if op in ("add", "mul") or operator.kind == "comparison":
            text = f"({f' {operator.sign} '.join(args)})"
            return f"(1.0 * {text})" if operator.kind == "comparison" else text
        match op:
            case "neg":
                return f"(-{args[0]})"
            case "div":
                return f"({args[0]} / ({args[1]} + 1e-300))"  # 0/0 is 0
            case "mod":
                return f"({args[0]} % {args[1]})"
            case "not":
                return f"(1.0 * ({args[0]} == 0))"
            case "and" | "or":
                return f"(1.0 * ({(' & ' if op == 'and' else ' | ').join(f'({arg} != 0)' for arg in args)}))"
            case "if" if not on_arrays:
                return f"({args[1]} if {args[0]} else {args[2]})"
        on_floats = getattr(builtins if operator.kind == "corner" else math, op, operator.evaluate)  # numpy is slower
        return f"{self._constant(operator.evaluate if on_arrays else on_floats)}({', '.join(args)})"


def _signed(coefficient: float, rate: str) -> tuple[str, str]:
    return "-" if coefficient < 0 else "+", rate if abs(coefficient) == 1 else f"{abs(float(coefficient))!r} * {rate}"


def _loops_of(subscripts: Sequence[ex.Subscript]) -> frozenset[ex.Loop]:
    return frozenset(each.loop for each in subscripts if isinstance(each, ex.Current))


def _depth(loop: ex.Loop, scope: Scope) -> int:
    return len(scope) - 1 - scope[::-1].index(loop)


def _interpolant(curve: Curve) -> Callable[[float], float]:
    if curve.kind == "linear":
        return lambda t: float(np.interp(t, curve.times, curve.values))
    return lambda t: float(curve.values[max(int(np.searchsorted(curve.times, t, "right")) - 1, 0)])
