"""Small pieces that several parts of the solver use."""

from compartc.solvers.layout import Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, call, inline, jit, shift
from compartc.solvers.simd.packs import Mask, Pack, floats, lanes_of, larger, splat, where


@jit
def fail(w: Pointer, lanes: Mask, status: int) -> None:
    """End these lanes, unless they have ended already."""
    w[W.STATUS] = where(lanes & (w[W.STATUS] == Status.RUNNING), status, w[W.STATUS])


@inline
def fail_at(w: Pointer, lanes: Mask, status: int, culprit: Pack) -> None:
    """Likewise, where a margin or a line is to blame, and not a state."""
    lanes = lanes & (w[W.STATUS] == Status.RUNNING)
    w[W.STATUS], w[W.FAILED_INDEX] = where(lanes, status, w[W.STATUS]), where(lanes, culprit, w[W.FAILED_INDEX])


@inline
def restart_model(w: Pointer, ix: IntPointer, y: Pointer) -> None:
    """Call the model's restart, and count and log it where it has changed the equations or the state."""
    w[W.UNCHANGED], w[W.ROUNDS] = splat(w, 1.0), splat(w, 0.0)
    call(ix[X.RESTART], w, ix, y, y)
    logged = int(floats(w)[W.DISCONTINUITIES * lanes_of(w)])
    if logged < ix[X.LOG_SIZE]:
        w[ix[X.LOG] + logged] = w[W.T]
    w[W.DISCONTINUITIES] += 1.0 - w[W.UNCHANGED]


@jit
def shortest_step(w: Pointer) -> Pack:
    return larger(2e-15 * abs(w[W.T]), 1e-9 * w[W.TIME_EPS])


@jit
def copy_where(lanes: Mask, source: Pointer, target: Pointer, count: int) -> None:
    for i in range(count):
        target[i] = where(lanes, source[i], target[i])


@jit
def ensure_polynomial(w: Pointer, ix: IntPointer) -> None:
    if ix[X.DEGREE] < 0:
        call(ix[X.INTERPOLANT], w, ix, shift(w, ix[X.STATE]), shift(w, ix[X.POLYNOMIAL]))


@jit
def probe(w: Pointer, ix: IntPointer, lanes: Mask, x: Pack) -> None:
    """Evaluate the state and the watched values at a position in the last step."""
    y = shift(w, ix[X.PROBE])
    w[W.POSITION] = x
    w[W.NOW] = w[W.T_STEP] + x * w[W.H]
    w[W.QUERIED] = where(lanes, 1.0, 0.0)
    call(ix[X.INTERPOLATE], w, ix, y, y)
    call(ix[X.WATCH], w, ix, y, shift(w, ix[X.WATCHED_PROBE]))


def interpolate(w: Pointer, ix: IntPointer, _y: Pointer, out: Pointer) -> None:
    """The state and its slope at POSITION, and the running totals one window before NOW."""
    ensure_polynomial(w, ix)
    n, degree, c = ix[X.N], ix[X.DEGREE], shift(w, ix[X.POLYNOMIAL])
    x, per_time = w[W.POSITION] + ix[X.FROM_START], 1.0 / w[W.H]
    for i in range(n):
        value = c[degree * n + i]
        slope = value * 0.0
        for k in range(degree - 1, -1, -1):
            slope = slope * x + value
            value = value * x + c[k * n + i]
        out[i] = value
        out[n + i] = slope * per_time
    if ix[X.READ_HISTORY]:
        call(ix[X.READ_HISTORY], w, ix, out, out)
