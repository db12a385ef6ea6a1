"""How solver code is compiled: on raw pointers, with no allocation, no exceptions and no way back into Python.

Arrays would cost reference counts on every call, and several times the compile time. A solver reaches the model
through addresses of compiled functions, so it is compiled once for all models.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, typeof_impl

from compartc.solvers.layout import Slots, SlotsType
from compartc.solvers.simd.elementary import marker

# What these are in compiled code has no Python type.
Pointer: TypeAlias = Any  # a pointer to float64, or to packs of them with one for each lane
IntPointer: TypeAlias = Any  # a pointer to int64

FLOATS = types.CPointer(types.float64)
INTS = types.CPointer(types.int64)

# The other fastmath flags would let LLVM drop the checks for NaN.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}

# numba would type a slot's name as a member of an enumeration, which cannot index a pointer.
typeof_impl.register(SlotsType)(lambda slots, _context: types.Module(slots))
typeof_impl.register(Slots)(lambda _slot, _context: types.int64)


def jit(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only other compiled functions call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `jit`, for a function that must become part of its caller however long it is."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **OPTIONS)(function)


@intrinsic
def shift(_typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` elements further on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.gep(args[0], [args[1]], inbounds=True)

    return pointer(pointer, types.int64), emit


@intrinsic
def call(_typing: Any, address: Any, w: Any, ix: Any, y: Any, out: Any) -> Any:
    """Call the compiled `function(w, ix, y, out)` at an address. Every function of a model has this form."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args[1:]])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return types.none(types.int64, w, ix, y, out), emit


def _marker(name: str) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        marker(builder, name)
        return context.get_dummy_value()

    return intrinsic(lambda _typing: (types.none(), emit))


no_unroll = _marker("no_unroll")  # keeps the enclosing loop as it is written
fence = _marker("fence")  # makes LLVM read memory again, where it would hold on to more values than fit
# LLVM aligns the stack for vectors only if it knows of the need before it runs out of registers. Otherwise spilled
# vectors may straddle cache lines, which halves the speed in some processes and not in others.
align_stack = _marker("align_stack")
