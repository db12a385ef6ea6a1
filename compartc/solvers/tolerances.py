"""An absolute tolerance that shrinks with the state, since when an epidemic returns depends on its trough.

An absolute tolerance of 0 throughout would stall wherever a state grows from exactly 0. So a state's tolerance
follows it down only once it has begun to fall, and is given back if the stepper stalls all the same.
"""

from compartc.solvers.layout import UNDERFLOW, Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, fence, shift
from compartc.solvers.simd.packs import lane_bits, larger, smaller, splat, where


def shrink_tolerances(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    atols, relative, count = shift(w, ix[X.ATOLS]), shift(ix, ix[X.RELATIVE_STATES]), ix[X.N_RELATIVE]
    total = splat(w, 0.0)
    for k in range(count):
        fence()
        i, usual = relative[k], w[W.ATOL]
        follow = (y[i] > 0.0) & ((atols[i] < usual) | (y[ix[X.N] + i] < 0.0))
        tolerance = where(follow, smaller(larger(0.1 * w[W.RTOL] * y[i], 1e-300), usual), usual)
        atols[i] = where(w[W.ACCEPTED] > 0.0, tolerance, atols[i])
        total = total + y[i]
    sunk = (w[W.ACCEPTED] > 0.0) & (total < UNDERFLOW)
    w[W.UNDERFLOWED] = where(sunk, 1.0, w[W.UNDERFLOWED])
    if lane_bits(w[W.STATUS] == Status.STEP_TOO_SMALL):
        for k in range(count):
            i = relative[k]
            retry = (w[W.STATUS] == Status.STEP_TOO_SMALL) & (atols[i] < w[W.ATOL])
            atols[i], w[W.COLD_START] = where(retry, w[W.ATOL], atols[i]), where(retry, 1.0, w[W.COLD_START])
        w[W.STATUS] = where(w[W.COLD_START] > 0.0, Status.RUNNING, w[W.STATUS])
        w[W.H_NEXT] = where(w[W.COLD_START] > 0.0, 0.0, w[W.H_NEXT])
