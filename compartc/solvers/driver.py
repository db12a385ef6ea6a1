"""The loop that takes runs from start to end, a pack of them at a time, whatever the stepper.

Each lane has its own time, step, status and stops. Lanes that finish wait for the slowest of their pack.
"""

import math

import numpy as np

from compartc.numerics import HUGE
from compartc.solvers.common import copy_where, fail, restart_model
from compartc.solvers.layout import SETTINGS, WATCHED_SIZE, Status, W, X
from compartc.solvers.peaks import take_totals, update_peak
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, align_stack, call, jit, no_unroll, shift
from compartc.solvers.simd.packs import Mask, floats, lane_bits, lanes_of, larger, smaller, splat, where

_RUN_SLOTS = np.array([slot for slot in W if slot not in SETTINGS], np.int64)


def drive(w: Pointer, ix: IntPointer, _y: Pointer, _out: Pointer) -> None:
    align_stack()
    lanes, runs, numbers, y = lanes_of(w), ix[X.RUNS], floats(w), shift(w, ix[X.STATE])
    inputs, results = floats(ix[X.INPUTS]), floats(ix[X.RESULTS])
    for first in range(0, runs, lanes):
        live = min(lanes, runs - first)
        ix[X.PACK], ix[X.LIVE] = ix[X.ORDER] + first, live
        pack = shift(ix, ix[X.PACK])
        for k in range(ix[X.N_INPUTS]):
            slot = ix[ix[X.INPUT_SLOTS] + k] * lanes
            for lane in range(lanes):
                numbers[slot + lane] = inputs[k * runs + pack[min(lane, live - 1)]]
        _begin(w, ix, y)
        while not ix[X.CANCELLED]:
            if lane_bits(w[W.RESTARTING] != 0.0):
                _restart(w, ix, y)
            if lane_bits(_newly_failed(w)):
                _locate_failure(w, ix, y)
            if not lane_bits(w[W.STATUS] == Status.RUNNING):
                break
            _step(w, ix, y)
        for k in range(ix[X.N_RESULTS]):
            slot = ix[ix[X.RESULT_SLOTS] + k] * lanes
            for lane in range(live):
                results[k * runs + pack[lane]] = numbers[slot + lane]


@jit
def _begin(w: Pointer, ix: IntPointer, y: Pointer) -> None:
    zero = splat(w, 0.0)
    for slot in _RUN_SLOTS:
        w[slot] = zero
    total, smallest = zero, zero + math.inf
    for i in range(ix[X.N]):
        y[i] = w[ix[X.INITIAL] + i]
    for i in range(ix[X.N_NOT_NEGATIVE] or ix[X.N]):
        value = abs(y[i])
        total += value
        smallest = where(value > 0.0, smaller(value, smallest), smallest)
    total = where(total > 0.0, total, 1.0)
    # An epidemic's timing depends on its seed, so the absolute tolerance must be small beside the seed.
    scale = larger(smaller(1e-2 * smallest, 1e-5 * total), 1e-30 * total)
    atol = where(w[W.GIVEN_ATOL] >= 0.0, larger(w[W.GIVEN_ATOL], 1e-300), w[W.RTOL] * scale)
    for i in range(ix[X.N]):
        w[ix[X.ATOLS] + i] = atol
    for i in range(ix[X.N_NOT_NEGATIVE], ix[X.N_COMPARTMENTS]):  # a variable has units of its own
        own = w[W.RTOL] * larger(where(y[i] != 0.0, 1e-2 * abs(y[i]), 1e-5), zero + 1e-100)
        w[ix[X.ATOLS] + i] = where(w[W.GIVEN_ATOL] >= 0.0, atol, smaller(own, atol))
    for j in range(2 * (ix[X.N_PEAKS] + ix[X.N_TOTAL_PEAKS])):
        w[ix[X.PEAKS] + j] = zero - math.inf
    w[W.ATOL], w[W.POPULATION], w[W.NEGATIVE_LIMIT] = atol, total, -1e3 * atol - w[W.NEGATIVE_SHARE] * total
    w[W.T], w[W.RESTARTING], w[W.FAILED_INDEX] = w[W.START], zero + 1.0, zero - 1.0
    w[W.STATUS], w[W.CROSSED] = zero + Status.RUNNING, zero - 1.0
    w[W.NEXT_TIME] = splat(w, floats(ix)[ix[X.TIMES]])
    ix[X.ATTEMPTS] = 0
    call(ix[X.PREPARE], w, ix, y, y)


@jit
def _restart(w: Pointer, ix: IntPointer, y: Pointer) -> None:
    """At the start, a stop, an event or the end: let the model change, then take in the new state."""
    n, t, slope = ix[X.N], w[W.T], shift(w, ix[X.PROBE])
    restarting = w[W.RESTARTING] != 0.0
    w[W.NOW], w[W.QUERIED] = t, w[W.RESTARTING]
    if ix[X.READ_HISTORY]:
        call(ix[X.READ_HISTORY], w, ix, y, y)
    w[W.STOP] = where(restarting, w[W.END], w[W.STOP])
    restart_model(w, ix, y)
    w[W.CROSSED] = splat(w, -1.0)
    w[W.STOP] = where(w[W.STOP] + w[W.TIME_EPS] < w[W.END], w[W.STOP], w[W.END])
    # An event that empties a state lands just past 0. Left there, noise would carry it back across.
    for i in range(ix[X.N_NOT_NEGATIVE]):
        y[i] = where(restarting & (y[i] < 0.0) & (y[i] > -1e-11 * w[W.POPULATION]), 0.0, y[i])
    call(ix[X.RHS], w, ix, y, slope)
    for i in range(n):
        y[n + i] = where(restarting, slope[i], y[n + i])
        fail(w, restarting & ~(abs(slope[i]) < HUGE), Status.NOT_FINITE)
    _check_signs(w, ix, y, W.RESTARTING)
    take_totals(w, ix, y, restarting)
    if ix[X.N_WATCHED]:
        _watch(w, ix, y, W.RESTARTING)
        for k in range(ix[X.N_PEAKS]):
            update_peak(shift(w, ix[X.PEAKS] + 2 * k), restarting, w[ix[X.WATCHED_AFTER] + WATCHED_SIZE * k], t)
    w[W.OUTPUT_UNTIL] = where(restarting, t + w[W.TIME_EPS], -math.inf)
    if lane_bits(w[W.NEXT_TIME] <= w[W.OUTPUT_UNTIL]):
        copy_where(restarting, y, shift(w, ix[X.POLYNOMIAL]), n)
        ix[X.DEGREE] = 0
        call(ix[X.OUTPUT], w, ix, y, y)
    fail(w, restarting & (t + w[W.TIME_EPS] >= w[W.END]), Status.DONE)
    w[W.ATTEMPTS] = where(restarting, ix[X.ATTEMPTS], w[W.ATTEMPTS])
    w[W.RESTARTS] += w[W.RESTARTING]
    w[W.EVALUATIONS] += w[W.RESTARTING]
    w[W.COLD_START] = larger(w[W.RESTARTING], w[W.COLD_START])


@jit
def _step(w: Pointer, ix: IntPointer, y: Pointer) -> None:
    zero = splat(w, 0.0)
    call(ix[X.ADVANCE], w, ix, y, y)
    ix[X.ATTEMPTS] += 1
    ix[X.DEGREE] = -1
    w[W.T_STEP], w[W.END_POSITION], w[W.COLD_START] = w[W.T], zero, zero
    w[W.RESTARTING] = where(w[W.T] >= w[W.STOP], w[W.ACCEPTED], 0.0)
    if ix[X.STORE_HISTORY]:
        call(ix[X.STORE_HISTORY], w, ix, y, y)
    if ix[X.N_WATCHED]:
        if ix[X.BATCH]:  # many steps may have passed since the values were last taken
            w[W.NOW] = w[W.T] - w[W.H]
            _watch(w, ix, shift(w, ix[X.BEFORE]), W.ACCEPTED)
        w[W.NOW], w[W.QUERIED] = w[W.T], w[W.ACCEPTED]
        if ix[X.READ_HISTORY]:
            call(ix[X.READ_HISTORY], w, ix, y, y)
        _watch(w, ix, y, W.ACCEPTED)
        call(ix[X.EVENTS], w, ix, y, y)  # an event may cut the step short
    if ix[X.TOTAL_PEAKS]:
        call(ix[X.TOTAL_PEAKS], w, ix, y, y)
    _check_signs(w, ix, y, W.ACCEPTED)
    if ix[X.TOLERANCES]:
        call(ix[X.TOLERANCES], w, ix, y, y)
    if ix[X.OUTPUT]:
        # An output at a stop waits for the restart, so that it shows the state after it.
        w[W.OUTPUT_UNTIL] = where(
            w[W.ACCEPTED] > 0.0, w[W.T] + where(w[W.RESTARTING] > 0.0, -w[W.TIME_EPS], w[W.TIME_EPS]), -math.inf
        )
        if lane_bits(w[W.NEXT_TIME] <= w[W.OUTPUT_UNTIL]):
            call(ix[X.OUTPUT], w, ix, y, y)
    if ix[X.ATTEMPTS] > ix[X.MAX_ATTEMPTS]:
        fail(w, w[W.STATUS] == Status.RUNNING, Status.TOO_MANY_STEPS)
    w[W.RESTARTING] = where(w[W.STATUS] == Status.RUNNING, w[W.RESTARTING], 0.0)


@jit
def _watch(w: Pointer, ix: IntPointer, y: Pointer, lanes: int) -> None:
    """`lanes` is the slot that marks them."""
    before, after = shift(w, ix[X.WATCHED_BEFORE]), shift(w, ix[X.WATCHED_AFTER])
    new = shift(w, ix[X.WATCHED_PROBE])
    call(ix[X.WATCH], w, ix, y, new)
    for j in range(WATCHED_SIZE * ix[X.N_WATCHED]):
        no_unroll()
        old = before[j] = after[j]
        after[j] = where(w[lanes] > 0.0, new[j], old)


@jit
def _check_signs(w: Pointer, ix: IntPointer, y: Pointer, lanes: int) -> None:
    lowest = splat(w, 0.0)
    for i in range(ix[X.N_NOT_NEGATIVE]):
        no_unroll()
        lowest = smaller(y[i], lowest)
    if lane_bits((w[lanes] > 0.0) & (lowest < w[W.NEGATIVE_LIMIT])):
        largest = w[W.POPULATION]  # in a population that has grown, so has the rounding
        for i in range(ix[X.N_NOT_NEGATIVE]):
            largest = larger(y[i], largest)
        negative = (w[lanes] > 0.0) & (lowest * w[W.POPULATION] < w[W.NEGATIVE_LIMIT] * largest)
        chatters = (w[W.CHATTER] > 2 * ix[X.N_WATCHED]) & (w[W.T] == w[W.LAST_EVENT])  # it overshoots, and is the cause
        fail(w, negative & ~chatters, Status.NEGATIVE)


@jit
def _newly_failed(w: Pointer) -> Mask:
    return (w[W.STATUS] != Status.RUNNING) & (w[W.STATUS] != Status.DONE) & (w[W.FAILED_INDEX] < 0.0)


@jit
def _locate_failure(w: Pointer, ix: IntPointer, y: Pointer) -> None:
    """Name the most negative state, or the first that is not finite, or the one that changes fastest."""
    n, worst = ix[X.N], splat(w, -1.0)
    failed = _newly_failed(w)
    for i in range(n):
        speed = abs(y[n + i]) / (abs(y[i]) + 1e-3 * w[W.POPULATION])
        speed = where(speed < math.inf, speed, math.inf)
        score = where(w[W.STATUS] == Status.NEGATIVE, where(splat(w, i) < ix[X.N_NOT_NEGATIVE], -y[i], -1.0), speed)
        worse = failed & (score > worst)
        worst = where(worse, score, worst)
        w[W.FAILED_INDEX], w[W.FAILED_VALUE] = where(worse, i, w[W.FAILED_INDEX]), where(worse, y[i], w[W.FAILED_VALUE])
