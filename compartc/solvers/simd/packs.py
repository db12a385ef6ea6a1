"""Packs: a numba type that holds one float64 for each of several runs, in vector registers.

Code written for one run works on packs unchanged, and on any number of lanes. The alternative, a loop over lanes left
to LLVM's vectoriser, silently turns scalar at the first `exp`, inner loop or branch. No operation mixes lanes, so a
run's result cannot depend on its neighbours.
"""

import operator
from functools import reduce
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from compartc.solvers.simd import elementary
from compartc.solvers.simd.elementary import OPERATIONS, Value
from compartc.solvers.simd.intrinsics import FLOATS

Pack: TypeAlias = Any  # in compiled code, a PackType
Mask: TypeAlias = Any  # in compiled code, a MaskType


class PackType(types.Type):
    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"pack{lanes}")


class MaskType(types.Type):
    """The outcome of a test in each lane. Combine masks with `&`, `|` and `~`."""

    def __init__(self, lanes: int) -> None:
        self.lanes = lanes
        super().__init__(f"mask{lanes}")


@register_model(PackType)
class _PackModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: PackType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.DoubleType(), kind.lanes))


@register_model(MaskType)
class _MaskModel(models.PrimitiveModel):
    """A mask of one lane is passed as an integer: with AVX-512, LLVM may abort on a `<1 x i1>` argument."""

    def __init__(self, manager: Any, kind: MaskType) -> None:
        super().__init__(manager, kind, ir.VectorType(ir.IntType(1), kind.lanes))
        self._single = kind.lanes == 1

    def get_argument_type(self) -> Any:
        return ir.IntType(64) if self._single else self.be_type

    def as_argument(self, builder: Any, value: Any) -> Any:
        return builder.zext(builder.bitcast(value, ir.IntType(1)), ir.IntType(64)) if self._single else value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return builder.bitcast(builder.trunc(value, ir.IntType(1)), self.be_type) if self._single else value


def pointer_to(lanes: int) -> Any:
    return types.CPointer(PackType(lanes))


def _lanes(kinds: Any) -> int:
    return next((kind.lanes for kind in kinds if isinstance(kind, PackType | MaskType)), 0)


def _widened(context: Any, builder: Any, value: Any, kind: Any, lanes: int) -> Value:
    """A plain number stands for itself in every lane."""
    if isinstance(kind, PackType | MaskType):
        return Value(builder, value)
    return elementary.broadcast(builder, context.cast(builder, value, kind, types.float64), lanes)


def _define(name: Any, operands: str, result: type = PackType) -> Any:
    """Teach numba an operation. `operands` has `p` for each pack or number, and `m` for each mask."""
    accepted = {"p": (PackType, types.Float, types.Integer), "m": (MaskType,)}

    def typer(*kinds: Any) -> Any:
        fits = all(isinstance(kind, accepted[letter]) for kind, letter in zip(kinds, operands, strict=True))
        return result(_lanes(kinds)) if fits and _lanes(kinds) else None

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes = _lanes(signature.args)
        pairs = zip(args, signature.args, strict=True)
        return OPERATIONS[name.__name__](*(_widened(context, builder, value, kind, lanes) for value, kind in pairs)).raw

    # numba reads the typer's own signature, so it must name each argument.
    typers = (lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c))
    type_callable(name)(lambda _context: typers[len(operands) - 1])
    patterns: dict[str, list[tuple[Any, ...]]] = {
        "p": [(PackType,)],
        "pp": [(PackType, PackType), (PackType, types.Number), (types.Number, PackType)],
        "m": [(MaskType,)],
        "mm": [(MaskType, MaskType)],
        "mpp": [(MaskType, types.Any, types.Any)],
    }
    for pattern in patterns[operands]:
        lower_builtin(name, *pattern)(lower)
    return name


def _function(name: str, operands: str) -> Any:
    def only_compiled(*_args: Any) -> Any:
        raise TypeError(f"{name} works only in compiled code")

    only_compiled.__name__ = only_compiled.__qualname__ = name
    return _define(only_compiled, operands)


for _op in ("add", "sub", "mul", "truediv"):
    _define(getattr(operator, _op), "pp")
    _define(getattr(operator, f"i{_op}"), "pp")
for _op in ("lt", "le", "gt", "ge", "eq", "ne"):
    _define(getattr(operator, _op), "pp", MaskType)
for _op in ("and_", "or_"):
    _define(getattr(operator, _op), "mm", MaskType)
_define(operator.invert, "m", MaskType)
_define(operator.neg, "p")
_define(abs, "p")

where = _function("where", "mpp")
larger, smaller, maximum, minimum = (_function(name, "pp") for name in ("larger", "smaller", "maximum", "minimum"))
plus, divide, power, exact_power = (_function(name, "pp") for name in ("plus", "divide", "power", "exact_power"))
sqrt, floor, exp, log = (_function(name, "p") for name in ("sqrt", "floor", "exp", "log"))
sin, cos, tanh = (_function(name, "p") for name in ("sin", "cos", "tanh"))
approx_inverse_root = _function("approx_inverse_root", "pp")


@intrinsic
def libm(_typing: Any, name: Any, x: Any) -> Any:
    """The C library's function of this literal name, lane by lane."""
    if not isinstance(name, types.StringLiteral):
        return None

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return elementary.libm(name.literal_value, Value(builder, args[1])).raw

    return x(name, x), emit


@intrinsic
def lanes_of(_typing: Any, w: Any) -> Any:
    """How many lanes the packs behind a pointer have. It is a constant of the compiled code."""
    lanes = w.dtype.lanes
    return types.int64(w), lambda context, _builder, _signature, _args: context.get_constant(types.int64, lanes)


@intrinsic
def splat(_typing: Any, w: Any, _number: Any) -> Any:
    """A pack like those behind the pointer, with the number in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return elementary.broadcast(builder, args[1], w.dtype.lanes).raw

    return w.dtype(w, types.float64), emit


@intrinsic
def lane_bits(_typing: Any, mask: Any) -> Any:
    """An integer with a bit for each lane in which the mask holds, so 0 if it holds nowhere."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64))

    return types.int64(mask), emit


@intrinsic
def floats(_typing: Any, pointer: Any) -> Any:
    """The memory behind a pointer, or at an address, as float64. Lane k of pack i is element `i * lanes + k`."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        convert = builder.inttoptr if isinstance(pointer, types.Integer) else builder.bitcast
        return convert(args[0], ir.DoubleType().as_pointer())

    return FLOATS(pointer), emit


@intrinsic
def load_pack(_typing: Any, pointer: Any, lanes: Any) -> Any:
    """A literal number of consecutive float64 as a pack, from any alignment."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    kind = PackType(lanes.literal_value)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(builder.bitcast(args[0], context.get_value_type(kind).as_pointer()), align=8)

    return kind(pointer, lanes), emit


@intrinsic
def store_pack(_typing: Any, pointer: Any, pack: Any) -> Any:
    """Write a pack as consecutive float64, to any alignment."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        builder.store(args[1], builder.bitcast(args[0], args[1].type.as_pointer()), align=8)
        return context.get_dummy_value()

    return types.none(pointer, pack), emit


@intrinsic
def count_lanes(_typing: Any, mask: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.ctpop(builder.zext(builder.bitcast(args[0], ir.IntType(mask.lanes)), ir.IntType(64)))

    return types.int64(mask), emit


@intrinsic
def weighted(_typing: Any, weights: Any, pointer: Any, _stride: Any) -> Any:
    """The sum of `weights[j] * pointer[j * stride]` over a tuple of weights, written out term by term."""

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        terms = (
            elementary.broadcast(builder, builder.extract_value(args[0], j), pointer.dtype.lanes)
            * Value(builder, builder.load(builder.gep(args[1], [builder.mul(args[2], args[2].type(j))])))
            for j in range(len(weights))
        )
        return reduce(operator.add, terms).raw

    return pointer.dtype(weights, pointer, types.int64), emit
