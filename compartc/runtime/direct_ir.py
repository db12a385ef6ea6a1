"""Generated functions straight to LLVM's IR, where they keep to a small part of Python.

numba takes a second to start, and then some 10 ms a line, most of it to infer types. Here a name has the type of what
is first assigned to it. Each operation on packs emits what it does under numba, which compiles whatever is refused.
"""

import ast
import math
from functools import cache
from pathlib import Path
from typing import Any

from llvmlite import ir

from compartc.solvers.layout import W, X
from compartc.solvers.simd import elementary
from compartc.solvers.simd.elementary import MARKERS, OPERATIONS, Value

_INT, _DOUBLE = ir.IntType(64), ir.DoubleType()
_BLOCK_LINES = 40
_GLOBALS = {"W": W, "X": X, "math": math}
_OPERATORS: dict[type, str] = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.USub: "neg", ast.BitAnd: "and_"},
    **{ast.BitOr: "or_", ast.Invert: "invert", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"},
    **{ast.Eq: "eq", ast.NotEq: "ne"},
}


class _UnsupportedError(Exception):
    pass


def direct_ir(source: str, symbol: str, lanes: int) -> tuple[str, bool] | None:
    """A module that defines `symbol`, and whether it has loops. None if the source needs numba."""
    module, definitions = ir.Module(), ast.parse(source).body
    if len(definitions) > 1 or not isinstance(definition := definitions[0], ast.FunctionDef):
        return None
    packs = ir.VectorType(_DOUBLE, lanes).as_pointer()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [packs, _INT.as_pointer(), packs, packs]), symbol)
    builder = ir.IRBuilder(function.append_basic_block())
    loops = any(isinstance(node, ast.For | ast.If) for node in definition.body)
    try:
        _Frame(builder, lanes, loops).run(definition, list(function.args))
    except _UnsupportedError:
        return None
    builder.ret_void()
    return str(module), loops


@cache
def _helpers() -> dict[str, ast.FunctionDef]:
    tree = ast.parse((Path(elementary.__file__).parents[1] / "library" / "convolutions.py").read_bytes())
    return {each.name: each for each in tree.body if isinstance(each, ast.FunctionDef)}


class _Frame:
    """One function's names: on the stack if it has branches, for LLVM to put in registers."""

    def __init__(self, builder: ir.IRBuilder, lanes: int, on_stack: bool) -> None:
        self._builder, self._lanes, self._on_stack = builder, lanes, on_stack
        self._names: dict[str, Any] = {}

    def run(self, definition: ast.FunctionDef, arguments: list[Any]) -> Any:
        for parameter, value in zip(definition.args.args, arguments, strict=True):
            self._assign(ast.Name(parameter.arg), value)
        *body, last = definition.body
        for number, statement in enumerate(body, 1):
            if not self._on_stack and number % _BLOCK_LINES == 0:
                self._end_block()
            self._statement(statement)
        return self._value(last.value) if isinstance(last, ast.Return) and last.value else self._statement(last)

    def _end_block(self) -> None:
        """Instruction selection is quadratic in a block's length. LLVM cannot know that this exit is never taken."""
        ix = self._names["ix"]
        with self._builder.if_then(self._builder.icmp_unsigned("==", ix, ix.type(None)), likely=False):
            self._builder.ret_void()

    def _statement(self, *statements: ast.stmt) -> None:
        for statement in statements:
            match statement:
                case ast.Expr(ast.Call(ast.Name(name), [])) if name in MARKERS:
                    elementary.marker(self._builder, name)
                case ast.Expr(ast.Constant()):
                    pass
                case ast.Assign(targets, value):
                    result = self._value(value)
                    for target in targets:
                        self._assign(target, result)
                case ast.AugAssign(target, op, value):
                    self._assign(target, self._value(ast.BinOp(target, op, value)))
                case ast.If(test, body, otherwise) if self._on_stack:
                    outcome = self._scalar(self._value(test))
                    with self._builder.if_else(self._builder.icmp_signed("!=", outcome, outcome.type(0))) as (yes, no):
                        for branch, inside in ((yes, body), (no, otherwise)):
                            with branch:
                                self._statement(*inside)
                case ast.For(target, ast.Call(ast.Name("range"), [_] | [_, _] as bounds), body, []) if self._on_stack:
                    self._loop(target, [_INT(0), *(self._scalar(self._value(each)) for each in bounds)][-2:], body)
                case _:
                    raise _UnsupportedError

    def _loop(self, target: ast.expr, bounds: list[Any], statements: list[ast.stmt]) -> None:
        builder, before = self._builder, self._builder.block
        head, body, after = (builder.append_basic_block() for _ in range(3))
        builder.branch(head)
        builder.position_at_end(head)
        count = builder.phi(_INT)
        builder.cbranch(builder.icmp_signed("<", count, bounds[1]), body, after)
        builder.position_at_end(body)
        self._assign(target, count)
        self._statement(*statements)
        count.add_incoming(bounds[0], before)
        count.add_incoming(builder.add(count, _INT(1), flags=["nsw"]), builder.block)
        builder.branch(head)
        builder.position_at_end(after)

    def _assign(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Tuple(targets) if isinstance(value, list):
                for each, item in zip(targets, value, strict=True):
                    self._assign(each, item)
            case ast.Name(name) if not self._on_stack:
                self._names[name] = value
            case ast.Name(name):
                raw = value.raw if isinstance(value, Value) else self._scalar(value)
                if name not in self._names:
                    with self._builder.goto_entry_block():
                        self._names[name] = self._builder.alloca(raw.type)
                self._store(raw, self._names[name])
            case ast.Subscript():
                self._store(self._pack(value).raw, self._address(target))
            case _:
                raise _UnsupportedError

    def _store(self, raw: Any, address: Any) -> None:
        if address.type.pointee != raw.type:
            raise _UnsupportedError
        self._builder.store(raw, address)

    def _load(self, address: Any) -> Any:
        loaded = self._builder.load(address)
        return Value(self._builder, loaded) if isinstance(loaded.type, ir.VectorType) else loaded

    def _address(self, node: ast.Subscript) -> Any:
        return self._builder.gep(self._value(node.value), [self._scalar(self._value(node.slice))], inbounds=True)

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Name(name) if name in self._names:
                return self._load(self._names[name]) if self._on_stack else self._names[name]
            case ast.Attribute(ast.Name(owner), name) if owner in _GLOBALS:
                return getattr(_GLOBALS[owner], name)
            case ast.Tuple(items):
                return [self._value(each) for each in items]
            case ast.Subscript():
                return self._load(self._address(node))
            case ast.BinOp(left, op, right) | ast.Compare(left, [op], [right]) if type(op) in _OPERATORS:
                return self._operation(_OPERATORS[type(op)], self._value(left), self._value(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return self._operation(_OPERATORS[type(op)], self._value(operand))
            case ast.Call(ast.Name("shift"), [pointer, count]):
                return self._address(ast.Subscript(pointer, count))
            case ast.Call(ast.Name("splat"), [_, number]):
                return self._pack(self._value(number))
            case ast.Call(ast.Name("libm"), [ast.Constant(str(name)), argument]):
                return elementary.libm(name, self._value(argument))
            case ast.Call(ast.Name(name), arguments) if name in OPERATIONS:
                return OPERATIONS[name](*(self._pack(self._value(each)) for each in arguments))
            case ast.Call(ast.Name(name), arguments) if name in _helpers():
                return _Frame(self._builder, self._lanes, True).run(_helpers()[name], [*map(self._value, arguments)])
        raise _UnsupportedError

    def _operation(self, name: str, *values: Any) -> Any:
        builder = self._builder
        if name == "neg" and isinstance(values[0], int | float):
            return -values[0]
        if name == "truediv" and not any(isinstance(each, Value) for each in values):
            return builder.fdiv(*map(self._double, values))
        if any(isinstance(each, Value) or self._scalar(each).type != _INT for each in values):
            return OPERATIONS[name](*map(self._pack, values))
        if name in elementary.SIGNS:
            return builder.icmp_signed(elementary.SIGNS[name], *map(self._scalar, values))
        return getattr(builder, "not_" if name == "invert" else name)(*map(self._scalar, values))

    def _scalar(self, value: Any) -> Any:
        if isinstance(value, Value | list):
            raise _UnsupportedError
        return _INT(int(value)) if isinstance(value, int) else _DOUBLE(value) if isinstance(value, float) else value

    def _double(self, value: Any) -> Any:
        scalar = self._scalar(value)
        if scalar.type not in (_INT, _DOUBLE):
            raise _UnsupportedError
        return self._builder.sitofp(scalar, _DOUBLE) if scalar.type == _INT else scalar

    def _pack(self, value: Any) -> Value:
        if isinstance(value, int | float):
            return Value(self._builder, ir.VectorType(_DOUBLE, self._lanes)([float(value)] * self._lanes))
        return (
            value if isinstance(value, Value) else elementary.broadcast(self._builder, self._double(value), self._lanes)
        )
