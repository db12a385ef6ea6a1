"""Following chosen states in relative terms however low they sink, because when they return depends on how low.

An absolute tolerance of 0 throughout would stall wherever a state grows from exactly 0. So a state's tolerance
follows it down only once it has begun to fall, and is given back if the stepper stalls all the same.
"""

from compartc.solvers.layout import Status, W, X
from compartc.solvers.native import Floats, Ints, shift
from compartc.solvers.packs import larger, smaller, where


def follow_troughs(w: Floats, ix: Ints, y: Floats, _out: Floats) -> None:
    atols, usual = shift(w, ix[X.ATOLS]), w[W.ATOL]
    stalled, moved = w[W.STATUS] == Status.STEP_TOO_SMALL, w[W.MOVED] != 0.0
    retry = stalled & ~stalled
    for k in range(ix[X.N_DEEP]):
        i = ix[ix[X.DEEP_STATES] + k]
        followed = atols[i] < usual
        follow = (y[i] > 0.0) & (followed | (y[ix[X.N] + i] < 0.0))
        tolerance = where(follow, smaller(larger(0.1 * w[W.RTOL] * y[i], 1e-300), usual), usual)
        atols[i] = where(stalled, usual, where(moved, tolerance, atols[i]))
        retry = retry | (stalled & followed)
    w[W.STATUS] = where(retry, Status.RUNNING, w[W.STATUS])
    w[W.COLD] = where(retry, 1.0, 0.0)
    w[W.H_NEXT] = where(retry, 0.0, w[W.H_NEXT])
