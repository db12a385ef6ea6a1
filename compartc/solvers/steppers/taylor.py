"""The Taylor series method, on coefficients that the model's own `step` computes. Every lane chooses its own step.

The step follows from the last two coefficients (Jorba and Zou, 2005). They say nothing where they happen to vanish, or
where the series runs on past a root that has reached 0. So a step is accepted only if the polynomial also satisfies
the equations at its end, which costs little, as the driver wants the slope there.
"""

import math

from compartc.solvers.common import fail, shortest_step
from compartc.solvers.layout import Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, align_stack, call, fence, inline, no_unroll, shift
from compartc.solvers.simd.packs import Pack, approx_inverse_root, lane_bits, larger, smaller, splat, where
from compartc.solvers.steppers.control import count_attempt

# The last two terms may be these multiples of the tolerance. The first that is left out is about a third of the last.
_LAST_TERM, _TERM_BEFORE = 0.4, 1.5
_SHRINKING, _GROWTH = 0.3, 4.0
_STIFF_VOTES = 4


def advance(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    align_stack()
    n, table, new = ix[X.N], shift(w, ix[X.COEFFICIENTS]), shift(w, ix[X.PROBE])
    for i in range(n):
        no_unroll()
        table[i] = y[i]
    w[W.NOW] = w[W.T]
    call(ix[X.STEP], w, ix, table, table)
    _choose_step(w, ix, table)
    _sum_series(w, ix, table, new)
    call(ix[X.RHS], w, ix, new, shift(new, n))

    sound = _defect(w, ix, table, new) <= 1.0
    w[W.ACCEPTED] = where(sound & (w[W.H] > 0.0), 1.0, 0.0)
    w[W.T] = where(w[W.ACCEPTED] > 0.0, w[W.NOW], w[W.T])
    # H_NEXT bounds the steps after a rejection, and is 0 before the first.
    w[W.H_NEXT] = where(sound, smaller(_GROWTH * w[W.H_NEXT], w[W.END] - w[W.START]), _SHRINKING * w[W.H])
    for i in range(2 * n):
        fence()
        y[i] = where(w[W.ACCEPTED] > 0.0, new[i], y[i])
    count_attempt(w, ix, ix[X.MAX_DEGREE] + 1.0)  # an order counts as one evaluation


def interpolant(w: Pointer, ix: IntPointer, _y: Pointer, out: Pointer) -> None:
    n, row, scale = ix[X.N], shift(w, ix[X.COEFFICIENTS]), splat(w, 1.0)
    for _ in range(ix[X.MAX_DEGREE] + 1):
        for i in range(n):
            no_unroll()
            out[i] = scale * row[i]
        out, row, scale = shift(out, n), shift(row, ix[X.ROW_LENGTH]), scale * w[W.H]
    ix[X.DEGREE] = ix[X.MAX_DEGREE]


@inline
def _choose_step(w: Pointer, ix: IntPointer, table: Pointer) -> None:
    """Set H, and NOW to its end. The stepper's own memory gets the reciprocal of each state's tolerance."""
    order, atols, weights = ix[X.MAX_DEGREE], shift(w, ix[X.ATOLS]), shift(w, ix[X.STEPPER])
    lower, upper = shift(table, (order - 1) * ix[X.ROW_LENGTH]), shift(table, order * ix[X.ROW_LENGTH])
    below = top = nan_check = splat(w, 1e-300)
    for i in range(ix[X.N]):
        no_unroll()
        weight = weights[i] = 1.0 / (atols[i] + w[W.RTOL] * abs(table[i]))
        size = weight * abs(upper[i])
        below, top, nan_check = larger(weight * abs(lower[i]), below), larger(size, top), nan_check + size
    t = w[W.T]
    h = smaller(
        approx_inverse_root(below * (1 / _TERM_BEFORE), order - 1.0), approx_inverse_root(top * (1 / _LAST_TERM), order)
    )
    h = smaller(h, where(w[W.H_NEXT] > 0.0, w[W.H_NEXT], math.inf))
    if lane_bits(~((h > shortest_step(w)) & (nan_check < math.inf))):
        fail(w, ~((h > shortest_step(w)) & (nan_check < math.inf)), Status.SINGULAR)
    if lane_bits((w[W.END] - t > w[W.EXPLICIT_BUDGET] * h) & (w[W.STATUS] == Status.RUNNING)):
        # Successive coefficients are a power iteration for the leading eigenvalue. The method is stable while
        # h·|λ| is below about 0.37 order + 1.4, and a step that accuracy limits stays well short of that.
        slow, unstable = w[W.END] - t > w[W.EXPLICIT_BUDGET] * h, order * h * top > (0.3 * order + 1.0) * below
        w[W.STIFF_VOTES] = where(slow, larger(w[W.STIFF_VOTES] + where(unstable, 1.0, -0.5), 0.0), w[W.STIFF_VOTES])
        fail(w, w[W.STIFF_VOTES] >= _STIFF_VOTES, Status.STIFF)
    h = smaller(h, w[W.MAX_STEP])
    w[W.NOW] = where(w[W.STATUS] == Status.RUNNING, where(t + 1.01 * h >= w[W.STOP], w[W.STOP], t + h), t)
    w[W.H] = w[W.NOW] - t


@inline
def _sum_series(w: Pointer, ix: IntPointer, table: Pointer, new: Pointer) -> None:
    """The polynomial at the end of the step, and after the weights its derivative, by Horner's rule."""
    n, order, length, h = ix[X.N], ix[X.MAX_DEGREE], ix[X.ROW_LENGTH], w[W.H]
    slopes = shift(w, ix[X.STEPPER] + n)
    for i in range(n):
        at = shift(table, (order - 1) * length + i)
        slope = at[length]
        value = slope * h + at[0]
        for _ in range(order - 1):
            no_unroll()
            at = shift(at, -length)
            value, slope = value * h + at[0], slope * h + value
        new[i], slopes[i] = value, slope


@inline
def _defect(w: Pointer, ix: IntPointer, table: Pointer, new: Pointer) -> Pack:
    """As a multiple of the tolerance. A step also fails if a compartment may have dipped below 0 within it."""
    n, h, weights, first = ix[X.N], w[W.H], shift(w, ix[X.STEPPER]), shift(table, ix[X.ROW_LENGTH])
    worst = nan_check = splat(w, 0.0)
    for i in range(n):
        no_unroll()
        size = weights[i] * abs(new[n + i] - weights[n + i])
        worst, nan_check = larger(size, worst), nan_check + size
    dip = splat(w, 0.0)
    for i in range(ix[X.N_NOT_NEGATIVE]):
        no_unroll()
        dip = smaller(larger(table[i] + h * first[i], new[i] - h * new[n + i]), dip)
    return where((nan_check < math.inf) & (dip >= w[W.NEGATIVE_LIMIT]), h * worst * (1.0 / ix[X.MAX_DEGREE]), 2.0)
