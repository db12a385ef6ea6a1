"""A stream of random numbers in each lane: Doty-Humphrey's SFC64, which needs no multiplication."""

import math
import struct
from typing import Any

from numba import types
from numba.extending import intrinsic

from compartc.solvers.simd.elementary import Value, polynomial
from compartc.solvers.simd.intrinsics import Pointer, inline
from compartc.solvers.simd.packs import Mask, Pack, where
from compartc.solvers.stochastic.slots import J

_ONE, _ROOT_HALF = 1023 << 52, struct.unpack("q", struct.pack("d", math.sqrt(0.5)))[0]


@intrinsic
def next_uniform(_typing: Any, a: Any, b: Any, c: Any, counter: Any) -> Any:
    """A number of 52 bits strictly between 0 and 1, and the next state. Packs hold the bits of its four words."""
    result = types.UniTuple(a, 5)

    def emit(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        a, b, c, counter = (Value(builder, each).bits() for each in args)
        word, rotated = a.emit("add", b).emit("add", counter), c.emit("shl", 24) | c.emit("lshr", 40)
        state = b.emit("xor", b.emit("lshr", 11)), c.emit("add", c.emit("shl", 3)), rotated.emit("add", word)
        number = (word.emit("lshr", 12) | _ONE).number() - (1 - 2.0**-53)
        packs = number, *(each.number() for each in (*state, counter.emit("add", 1)))
        return context.make_tuple(builder, result, [each.raw for each in packs])

    return result(a, b, c, counter), emit


@inline
def uniform(w: Pointer, lanes: Mask) -> Pack:
    """Only the streams of these lanes advance."""
    number, a, b, c, counter = next_uniform(w[J.STREAM], w[J.STREAM_B], w[J.STREAM_C], w[J.STREAM_COUNTER])
    w[J.STREAM], w[J.STREAM_B] = where(lanes, a, w[J.STREAM]), where(lanes, b, w[J.STREAM_B])
    w[J.STREAM_C], w[J.STREAM_COUNTER] = where(lanes, c, w[J.STREAM_C]), where(lanes, counter, w[J.STREAM_COUNTER])
    return number


@intrinsic
def exponential(_typing: Any, u: Any) -> Any:
    """-log(u) for a uniform number, which spares the logarithm its special cases."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        bits = Value(builder, args[0]).bits().emit("add", _ONE - _ROOT_HALF)
        mantissa = (bits & (2**52 - 1)).emit("add", _ROOT_HALF).number()
        exponent = (bits.emit("lshr", 52) | (1075 << 52)).number() - (2.0**52 + 1023)
        s = (mantissa - 1.0) / (mantissa + 1.0)
        series = polynomial(s * s, [-2 / k for k in range(1, 19, 2)])
        return s.call("fma", series, exponent * -math.log(2)).raw

    return u(u), emit
