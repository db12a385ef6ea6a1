"""Measures of a path that is constant between jumps, and the times at which a condition nonlinear in time changes."""

import math

from compartc.solvers.common import fail
from compartc.solvers.layout import Status, W, X
from compartc.solvers.peaks import update_peak
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, call, inline, jit, no_unroll, shift
from compartc.solvers.simd.packs import Mask, Pack, floor, lane_bits, smaller, splat, where
from compartc.solvers.stochastic.slots import C, J, JumpWatch

_PIECES = 8.0  # of an output step, for the quadrature
_GAUSS = ((0.5 - math.sqrt(0.15), 5 / 18), (0.5, 8 / 18), (0.5 + math.sqrt(0.15), 5 / 18), (1.0, 0.0))  # and the end
_MAX_PROBES = 10_000_000


@inline
def take_peaks(w: Pointer, ix: IntPointer, observed: Pointer, lanes: Mask, time: Pack) -> None:
    for k in range(ix[X.N_PEAKS]):
        no_unroll()
        update_peak(shift(w, ix[X.PEAKS] + 2 * k), lanes, observed[JumpWatch.VALUES + k], time)


def observe_restart(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    observed = shift(w, ix[C.OBSERVED])
    call(ix[C.OBSERVE_ALL], w, ix, y, observed)
    take_peaks(w, ix, observed, w[W.RESTARTING] != 0.0, w[W.T])


def quadrature(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    """Integrals and peaks of values that change with time, over the length H from T, by Gauss's three-point rule."""
    observed, totals = shift(w, ix[C.OBSERVED]), shift(y, ix[X.N] - ix[C.N_INTEGRALS])
    pieces, done = -floor(-_PIECES * w[W.H] / w[W.MAX_STEP]), 0
    while lane_bits(pieces > done) and not ix[X.CANCELLED]:
        lanes, length = pieces > done, w[W.H] / pieces
        for node, weight in _GAUSS:
            no_unroll()
            w[W.NOW] = where(lanes, w[W.T] + (done + node) * length, w[W.T])
            call(ix[C.OBSERVE_ALL], w, ix, y, observed)
            take_peaks(w, ix, observed, lanes, w[W.NOW])
            for k in range(ix[C.N_INTEGRALS] if weight else 0):
                no_unroll()
                totals[k] += where(lanes, weight * length * observed[JumpWatch.VALUES + ix[X.N_PEAKS] + k], 0.0)
        done += 1


def crossings(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    """Stop where a switch changes before the next jump."""
    running, horizon = w[W.STATUS] == Status.RUNNING, smaller(w[J.JUMP_TIME], w[W.END])
    found = _first_change(w, ix, y, 0, running & (w[J.NEEDS_DRAW] != 0.0), smaller(horizon, w[J.MODEL_STOP]))
    w[J.MODEL_STOP] = smaller(found, w[J.MODEL_STOP])
    stop = smaller(w[J.MODEL_STOP], w[J.MEASURE_STOP])
    found = _first_change(w, ix, y, 1, running, smaller(horizon, stop))
    w[J.MEASURE_STOP], w[W.STOP] = smaller(found, w[J.MEASURE_STOP]), smaller(found, stop)


@jit
def _first_change(w: Pointer, ix: IntPointer, y: Pointer, group: int, lanes: Mask, horizon: Pack) -> Pack:
    """Bisection on interval bounds, which misses no change however brief. Infinite where there is none."""
    possible_flips, found = shift(w, ix[X.PROBE]), splat(w, math.inf)
    low = w[W.T] + w[W.TIME_EPS]
    width = horizon - low
    for _ in range(_MAX_PROBES):
        lanes = lanes & (low < horizon)
        if not lane_bits(lanes) or ix[X.CANCELLED]:
            return found
        high = smaller(low + width, horizon)
        w[W.NOW], w[W.RADIUS] = 0.5 * (low + high), 0.5 * (high - low)
        call(ix[C.MARGINS], w, ix, y, possible_flips)
        clear = possible_flips[group] == 0.0
        located = lanes & ~clear & (width <= w[W.TIME_EPS])
        found, lanes = where(located, high, found), lanes & ~located
        low, width = where(clear, high, low), where(clear, 2.0, 0.5) * (high - low)
    fail(w, lanes, Status.TOO_MANY_STEPS)
    return found
