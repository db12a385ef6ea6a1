"""What the three methods share: the loop from jump to jump, and its checks."""

import math
from collections.abc import Callable
from typing import Any

from compartc.numerics import HUGE
from compartc.solvers.common import fail
from compartc.solvers.layout import Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, align_stack, call, inline, jit, no_unroll, shift
from compartc.solvers.simd.packs import Mask, Pack, floats, floor, lane_bits, larger, plus, smaller, splat, where
from compartc.solvers.stochastic.measures import take_peaks
from compartc.solvers.stochastic.slots import C, J, JumpWatch
from compartc.solvers.stochastic.streams import exponential, uniform

ROUNDING = 1e-9  # a rate may be this far below 0, in units of 1 plus the total rate
_MAX_UNDECIDED = 4.0  # the expected number of candidates in a window that lie between the bounds


def jump_loop(propose: Any, jump: Any) -> Callable[[Pointer, IntPointer, Pointer, Pointer], None]:
    """The part that advances until a lane must restart or has failed.

    `propose` sets JUMP_TIME in the lanes that it is given. `jump` changes the state in those of its lanes where that
    time has come, and returns them.
    """

    def advance(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
        align_stack()
        running, observed = w[W.STATUS] == Status.RUNNING, shift(w, ix[C.OBSERVED])
        fresh = running & (w[J.NEEDS_DRAW] != 0.0)
        while True:
            propose(w, ix, y, fresh)
            if ix[C.CROSSINGS]:
                call(ix[C.CROSSINGS], w, ix, y, y)
            until = smaller(w[J.JUMP_TIME], w[W.STOP])
            if lane_bits(w[W.STATUS] == Status.RUNNING) != lane_bits(running):
                w[J.NEEDS_DRAW] = splat(w, 0.0)
                return
            if lane_bits(w[J.NEXT_READING] < until - w[W.TIME_EPS]):  # an output at a jump or a stop shows what follows
                w[W.OUTPUT_UNTIL] = where(running, until - w[W.TIME_EPS], -math.inf)
                call(ix[X.OUTPUT], w, ix, y, y)
            if ix[C.QUADRATURE]:
                w[W.H] = where(running, until - w[W.T], 0.0)
                call(ix[C.QUADRATURE], w, ix, y, y)
            else:
                for k in range(ix[C.N_INTEGRALS]):
                    no_unroll()
                    i, value = ix[X.N] - ix[C.N_INTEGRALS] + k, observed[JumpWatch.VALUES + ix[X.N_PEAKS] + k]
                    y[i] = plus(y[i], value * (until - w[W.T]))
            w[W.T] = until
            jumped = jump(w, ix, y, running)
            w[J.NEEDS_DRAW] = where(jumped, 1.0, 0.0)
            due = until + w[W.TIME_EPS] >= w[W.STOP]
            if ix[C.OBSERVING]:
                if ix[C.OBSERVE]:
                    w[W.NOW] = until
                    call(ix[C.OBSERVE], w, ix, y, observed)
                take_peaks(w, ix, observed, jumped, until)
                w[J.MODEL_DUE] = where(jumped, observed[JumpWatch.MODEL_FLIPS], 0.0)
                due = due | jumped & (observed[JumpWatch.MODEL_FLIPS] + observed[JumpWatch.MEASURE_FLIPS] > 0.0)
            excess = w[W.STEPS] > w[J.MAX_EVENTS]
            if lane_bits(running & (due | excess | (w[W.STATUS] != Status.RUNNING))) or ix[X.CANCELLED]:
                fail(w, excess, Status.TOO_MANY_EVENTS)
                w[W.RESTARTING] = where(due & (w[W.STATUS] == Status.RUNNING), 1.0, 0.0)
                return
            fresh = running  # any that has not jumped is due
            if ix[X.STEP]:
                call(ix[X.STEP], w, ix, y, y)

    return advance


@inline
def draw_candidate(w: Pointer, ix: IntPointer, lanes: Mask) -> None:
    """The next point of a Poisson process of rate UPPER; or the end of the window, where no flow fires."""
    upper = larger(w[J.UPPER], 0.0)
    time, target = w[W.T] + exponential(uniform(w, lanes)) / upper, uniform(w, lanes) * upper
    if ix[C.BOUNDS]:
        time, target = smaller(time, w[J.WINDOW_END]), where(time < w[J.WINDOW_END], target, math.inf)
    w[J.JUMP_TIME], w[J.TARGET] = where(lanes, time, w[J.JUMP_TIME]), where(lanes, target, w[J.TARGET])


@inline
def open_window(w: Pointer, lanes: Mask) -> None:
    """Start a new window in these lanes, and set NOW and RADIUS to each lane's own."""
    end = smaller(w[W.T] + w[J.WINDOW], w[J.MODEL_STOP])
    w[J.WINDOW_START], w[J.WINDOW_END] = where(lanes, w[W.T], w[J.WINDOW_START]), where(lanes, end, w[J.WINDOW_END])
    w[W.RADIUS] = 0.5 * (w[J.WINDOW_END] - w[J.WINDOW_START])
    w[W.NOW] = w[J.WINDOW_START] + w[W.RADIUS]


@inline
def too_wide(w: Pointer, lanes: Mask) -> Mask:
    """The lanes whose bounds are too far apart to be of use. It sets the length of each lane's next window."""
    length = w[J.WINDOW_END] - w[J.WINDOW_START]
    undecided = (w[J.UPPER] - w[J.LOWER]) * length
    wide = lanes & ~(undecided <= _MAX_UNDECIDED) & (length > 1e3 * w[W.TIME_EPS])
    longer = where(undecided < 0.25 * _MAX_UNDECIDED, smaller(2.0 * length, w[W.MAX_STEP]), length)
    w[J.WINDOW] = where(wide, 0.5 * length, where(lanes, larger(longer, 1e3 * w[W.TIME_EPS]), w[J.WINDOW]))
    return wide


@inline
def total_rate(w: Pointer, ix: IntPointer, rates: Pointer, lanes: Mask) -> Pack:
    """It fails those of the lanes in which a rate is negative or not finite."""
    total = lowest = splat(w, 0.0)
    for k in range(ix[C.N_FLOWS]):
        no_unroll()
        total, lowest = total + rates[k], smaller(rates[k], lowest)
    bad = lanes & ~((total < HUGE) & (lowest >= -ROUNDING * (1.0 + abs(total))))
    if lane_bits(bad):
        _locate_bad_rate(w, ix, rates, bad)
    return total


@jit
def _locate_bad_rate(w: Pointer, ix: IntPointer, rates: Pointer, lanes: Mask) -> None:
    worst = splat(w, math.inf)
    for k in range(ix[C.N_FLOWS]):
        no_unroll()
        score = where(rates[k] < HUGE, rates[k], -math.inf)
        worse = lanes & (w[W.STATUS] == Status.RUNNING) & (score < worst)
        worst = where(worse, score, worst)
        w[W.FAILED_INDEX] = where(worse, k, w[W.FAILED_INDEX])
        w[W.FAILED_VALUE] = where(worse, rates[k], w[W.FAILED_VALUE])
    fail(w, lanes, Status.BAD_RATE)


@jit
def fail_where_negative(w: Pointer, ix: IntPointer, y: Pointer, lanes: Mask) -> None:
    for i in range(ix[X.N_NOT_NEGATIVE]):
        no_unroll()
        bad = lanes & ~(y[i] >= 0.0) & (w[W.STATUS] == Status.RUNNING)
        if lane_bits(bad):
            w[W.FAILED_INDEX], w[W.FAILED_VALUE] = where(bad, i, w[W.FAILED_INDEX]), where(bad, y[i], w[W.FAILED_VALUE])
            fail(w, bad, Status.NEGATIVE)


@inline
def fire(ix: IntPointer, y: Pointer, flow: int, times: Pack) -> Pack:
    """Change the state by so many firings of a flow. Returns the lowest of the states that it changes, or 0."""
    lowest, ends = times * 0.0, shift(ix, ix[C.CHANGES] + flow)
    for at in range(ends[0], ends[1], 2):
        no_unroll()
        value = y[ix[at]] = y[ix[at]] + times * floats(ix)[at + 1]
        lowest = smaller(value, lowest)
    return lowest


@inline
def whole_amount(w: Pointer, amount: Pack) -> Pack:
    """An action's amount by stochastic rounding. Each firing begins with POSITION below 0.

    Its first fractional amount draws a uniform offset, and each passes its remainder to the next (systematic
    sampling), which keeps their total. The offset must not outlive the firing: later amounts depend on it.
    """
    nearest = floor(amount + 0.5)
    is_whole = abs(amount - nearest) <= 1e-12 * abs(nearest)
    draws = ~is_whole & (w[W.POSITION] < 0.0)
    shifted = plus(amount, where(draws, uniform(w, draws), w[W.POSITION]))
    w[W.POSITION] = where(is_whole, w[W.POSITION], shifted - floor(shifted))
    w[W.ROUNDED] = where(is_whole, w[W.ROUNDED], -1.0)
    return where(is_whole, nearest, floor(shifted))
