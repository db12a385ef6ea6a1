"""The loop that takes stochastic runs from start to end.

They differ widely in length, so a lane takes the next run as soon as its own has ended. Runs are prepared a pack at a
time, in a second copy of the memory.
"""

import math

import numpy as np

from compartc.solvers.common import fail, restart_model
from compartc.solvers.layout import SETTINGS, Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, align_stack, call, jit, no_unroll, shift
from compartc.solvers.simd.packs import floats, lane_bits, lanes_of, smaller, splat, where
from compartc.solvers.stochastic.jumps import fail_where_negative
from compartc.solvers.stochastic.slots import C, J
from compartc.solvers.stochastic.streams import uniform

_RUN_SLOTS = np.array([*(slot for slot in W if slot not in SETTINGS), *(s for s in J if s > J.MAX_EVENTS)], np.int64)
_WARM_UP = 12  # draws, as SFC64 prescribes


def drive(w: Pointer, ix: IntPointer, _y: Pointer, _out: Pointer) -> None:
    align_stack()
    lanes, runs, numbers, y = lanes_of(w), ix[X.RUNS], floats(w), shift(w, ix[X.STATE])
    spare, results, taken = shift(w, ix[C.SPARE]), floats(ix[X.RESULTS]), 0
    w[W.STATUS], w[J.RUN] = splat(w, Status.DONE), splat(w, -1.0)
    while not ix[X.CANCELLED]:
        ended = lane_bits(w[W.STATUS] != Status.RUNNING)
        for lane in range(lanes if ended else 0):
            no_unroll()
            if not ended >> lane & 1:
                continue
            run = int(numbers[J.RUN * lanes + lane])
            for k in range(ix[X.N_RESULTS] if run >= 0 else 0):
                no_unroll()
                results[k * runs + run] = numbers[ix[ix[X.RESULT_SLOTS] + k] * lanes + lane]
            numbers[J.RUN * lanes + lane], numbers[J.NEXT_READING * lanes + lane] = -1.0, math.inf
            numbers[W.NEXT_TIME * lanes + lane] = math.inf
            numbers[W.RESTARTING * lanes + lane] = numbers[J.NEEDS_DRAW * lanes + lane] = 0.0
            if taken < runs:
                if taken % lanes == 0:
                    _begin(spare, ix, taken)
                waiting = shift(floats(spare), taken % lanes)
                for slot in range(ix[C.RUN_SIZE]):
                    no_unroll()
                    numbers[slot * lanes + lane] = waiting[slot * lanes]
                taken += 1
        if lane_bits(w[W.RESTARTING] != 0.0):
            _restart(w, ix, y)
        elif lane_bits(w[W.STATUS] == Status.RUNNING):
            call(ix[X.ADVANCE], w, ix, y, y)
        else:
            break


@jit
def _begin(w: Pointer, ix: IntPointer, first: int) -> None:
    lanes, runs, numbers, inputs = lanes_of(w), ix[X.RUNS], floats(w), floats(ix[X.INPUTS])
    zero, y = splat(w, 0.0), shift(w, ix[X.STATE])
    for slot in _RUN_SLOTS:
        no_unroll()
        w[slot] = zero
    for lane in range(lanes):
        no_unroll()
        run = min(first + lane, runs - 1)
        numbers[J.RUN * lanes + lane] = run
        for k in range(ix[X.N_INPUTS]):
            no_unroll()
            numbers[ix[ix[X.INPUT_SLOTS] + k] * lanes + lane] = inputs[k * runs + run]
    for _ in range(_WARM_UP):
        no_unroll()
        uniform(w, zero == 0.0)
    for i in range(ix[X.N]):
        no_unroll()
        y[i] = w[ix[X.INITIAL] + i]
    for k in range(2 * ix[X.N_PEAKS]):
        no_unroll()
        w[ix[X.PEAKS] + k] = zero - math.inf
    for k in range(2 * ix[X.N_LAGS]):
        no_unroll()
        w[ix[C.CURSORS] + k] = zero
    w[W.T], w[W.STATUS], w[W.FAILED_INDEX] = w[W.START], zero + Status.RUNNING, zero - 1.0
    w[W.RESTARTING] = w[J.MODEL_DUE] = zero + 1.0
    w[W.NEXT_TIME], w[J.WINDOW] = splat(w, floats(ix)[ix[X.TIMES]]), w[W.MAX_STEP]
    w[J.NEXT_READING] = zero - (math.inf if ix[X.OUTPUT] else -math.inf)
    call(ix[X.PREPARE], w, ix, y, y)


@jit
def _restart(w: Pointer, ix: IntPointer, y: Pointer) -> None:
    """The model restarts only for its own reasons, so that what is measured cannot change the path."""
    t, lanes = w[W.T], w[W.RESTARTING] != 0.0
    ended = lanes & (t + w[W.TIME_EPS] >= w[W.END])
    model = ended | lanes & ((w[J.MODEL_DUE] != 0.0) | (t + w[W.TIME_EPS] >= w[J.MODEL_STOP]))
    w[W.NOW] = t
    if ix[C.N_TICKED]:
        call(ix[C.READ_INCIDENCE], w, ix, y, y)
    if lane_bits(model):
        w[W.RESTARTING], w[W.STOP] = where(model, 1.0, 0.0), splat(w, math.inf)
        restart_model(w, ix, y)
        w[J.MODEL_STOP] = where(model, w[W.STOP], w[J.MODEL_STOP])
        w[J.NEEDS_DRAW] = where(model, 1.0, w[J.NEEDS_DRAW])
        w[J.WINDOW_END], w[J.NEXT_REFRESH] = where(model, t, w[J.WINDOW_END]), where(model, 0.0, w[J.NEXT_REFRESH])
        fail_where_negative(w, ix, y, model)
    w[W.RESTARTING], w[W.STOP] = where(lanes, 1.0, 0.0), w[W.END]
    call(ix[C.MEASURE], w, ix, y, y)
    w[J.MEASURE_STOP] = where(lanes, w[W.STOP], w[J.MEASURE_STOP])
    w[W.STOP] = smaller(w[J.MODEL_STOP], w[J.MEASURE_STOP])
    if ix[C.OBSERVING]:
        call(ix[X.EVENTS], w, ix, y, y)
    if ix[X.OUTPUT] and lane_bits(ended):
        w[W.OUTPUT_UNTIL] = where(ended, t + w[W.TIME_EPS], -math.inf)
        call(ix[X.OUTPUT], w, ix, y, y)
    fail(w, ended, Status.DONE)
    w[J.RESTARTED] = w[W.RESTARTING]
    w[W.RESTARTS] += w[W.RESTARTING]
    fail(w, w[W.RESTARTS] > w[W.STEPS] + ix[X.MAX_ATTEMPTS], Status.TOO_MANY_STEPS)
    w[W.RESTARTING], w[J.MODEL_DUE] = splat(w, 0.0), splat(w, 0.0)
