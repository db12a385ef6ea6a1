"""Sums over the earlier rows of a table of Taylor coefficients. `lowering.calculus.taylor` defines them.

`a` points to a series in row 0, `b` to one in row k, and rows are `length` apart.
"""

from compartc.solvers.simd.intrinsics import Pointer, inline, no_unroll, shift
from compartc.solvers.simd.packs import Pack, splat


@inline
def convolution(a: Pointer, b: Pointer, k: int, length: int) -> Pack:
    total = splat(a, 0.0)
    for _ in range(k - 1):
        no_unroll()
        a, b = shift(a, length), shift(b, -length)
        total += a[0] * b[0]
    return total


@inline
def paired_convolution(a: Pointer, b: Pointer, k: int, length: int, carry: Pointer) -> Pack:
    """Loads are what a convolution waits for. So each even order also sums what it can of the next, into `carry`."""
    total = ahead = later = splat(a, 0.0)
    if k & 1:
        if k > 1:
            back = (k - 1) * length
            total = carry[0] + a[length] * b[-length] + a[back] * b[-back]
    else:
        for _ in range(k - 1):
            no_unroll()
            a, b = shift(a, length), shift(b, -length)
            total, ahead, later = total + a[0] * b[0], ahead + a[0] * later, b[0]
        carry[0] = ahead
    return total


@inline
def moments(a: Pointer, b: Pointer, k: int, length: int, u: Pack, v: Pack) -> Pack:
    """The sum of the running totals counts term j just k - j times, with no multiplication."""
    total = moment = splat(a, 0.0)
    for _ in range(k - 1):
        no_unroll()
        a, b = shift(a, length), shift(b, -length)
        total += a[0] * b[0]
        moment += total
    return u * total + v * moment
