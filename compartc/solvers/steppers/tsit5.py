"""The explicit Runge-Kutta pair of Tsitouras (2011), with a PI controller. Every lane chooses its own step."""

from compartc.solvers.common import fail
from compartc.solvers.layout import NON_FINITE_ERROR, Status, W, X
from compartc.solvers.simd.intrinsics import (
    IntPointer,
    Pointer,
    align_stack,
    call,
    fence,
    inline,
    jit,
    no_unroll,
    shift,
)
from compartc.solvers.simd.packs import Pack, approx_inverse_root, lane_bits, larger, splat, weighted, where
from compartc.solvers.steppers.control import SAFETY, choose_step, conclude_step
from compartc.solvers.steppers.tableaus import TSIT5

_A = tuple(tuple(row[:stage]) for stage, row in enumerate(TSIT5.a.tolist()) if stage)
_C, _ERROR = tuple(TSIT5.c.tolist()), tuple(TSIT5.error.tolist())
_DENSE = tuple(map(tuple, TSIT5.dense_from_end.tolist()))
_STAGES, _DEGREE, _ORDER = len(TSIT5.a), len(_DENSE), float(TSIT5.order)

_ALPHA, _BETA = 0.17, 0.04  # exponents of this error and the last. Using both avoids rejections in an epidemic's tail
_STABLE_STEP = 2.6  # h·|λ| beyond which stability, and not accuracy, is what holds the step back
_FIRST_STIFFNESS_TEST, _STIFFNESS_TEST_EVERY, _STIFF_VOTES = 48, 4, 6


def advance(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    # Masks are made where they are used: carrying one across a call or a loop costs more than making it again.
    align_stack()
    n, k = ix[X.N], shift(w, ix[X.STEPPER])
    choose_step(w, ix, y, _ORDER)
    call(ix[X.STEP], w, ix, y, k)

    error = where(w[W.H] > 0.0, w[W.ERROR], 2.0)
    accepted = error <= 1.0
    memory = where(accepted & (w[W.PI_FACTOR] > 0.0), w[W.PI_FACTOR], SAFETY)
    w[W.PI_FACTOR] = where(accepted, SAFETY * approx_inverse_root(larger(error, 1e-4), -1 / _BETA), w[W.PI_FACTOR])
    conclude_step(w, ix, accepted, approx_inverse_root(error + 1e-30, 1 / _ALPHA) * memory, _STAGES - 1.0)
    new, slope = shift(k, (_STAGES + 1) * n), shift(k, (_STAGES - 1) * n)
    for i in range(n):
        fence()
        y[i], y[n + i] = where(w[W.ACCEPTED] > 0.0, new[i], y[i]), where(w[W.ACCEPTED] > 0.0, slope[i], y[n + i])
    if ix[X.ATTEMPTS] >= _FIRST_STIFFNESS_TEST and ix[X.ATTEMPTS] % _STIFFNESS_TEST_EVERY == 0:
        _test_stiffness(w, ix)


def attempt(w: Pointer, ix: IntPointer, y: Pointer, k: Pointer) -> None:
    """For the step H: the slopes and then the last two states into k, and ERROR. `codegen.fused` has a twin."""
    align_stack()
    n, read, t, h, atols = ix[X.N], ix[X.N_READ], w[W.T], w[W.H], shift(w, ix[X.ATOLS])
    trial, new = shift(k, _STAGES * n), shift(k, (_STAGES + 1) * n)
    for i in range(n):
        no_unroll()
        k[i] = y[n + i]
    _stage(w, ix, y, t, h, _A[0], _C[1], trial, read)
    _stage(w, ix, y, t, h, _A[1], _C[2], trial, read)
    _stage(w, ix, y, t, h, _A[2], _C[3], trial, read)
    _stage(w, ix, y, t, h, _A[3], _C[4], trial, read)
    _stage(w, ix, y, t, h, _A[4], _C[5], trial, read)
    _stage(w, ix, y, t, h, _A[5], _C[6], new, n)
    # The largest error, not the mean: in a model of many places, one place's outbreak must not be averaged away.
    error = nan_check = splat(w, 0.0)
    for i in range(n):
        no_unroll()
        size = larger(abs(y[i]), abs(new[i]))
        scaled = abs(weighted(_ERROR, shift(k, i), n)) / (atols[i] + w[W.RTOL] * size)
        error, nan_check = larger(scaled, error), nan_check + (scaled + size)
    w[W.ERROR] = where(nan_check < 1e300, h * error, NON_FINITE_ERROR)


def interpolant(w: Pointer, ix: IntPointer, y: Pointer, out: Pointer) -> None:
    n, h, k = ix[X.N], w[W.H], shift(w, ix[X.STEPPER])
    for i in range(n):
        out[i] = y[i]
        out[n + i] = h * y[n + i]
        out[2 * n + i] = h * weighted(_DENSE[1], shift(k, i), n)
        out[3 * n + i] = h * weighted(_DENSE[2], shift(k, i), n)
        out[4 * n + i] = h * weighted(_DENSE[3], shift(k, i), n)
    ix[X.DEGREE] = _DEGREE


@inline
def _stage(
    w: Pointer,
    ix: IntPointer,
    y: Pointer,
    t: Pack,
    h: Pack,
    row: tuple[float, ...],
    c: float,
    state: Pointer,
    count: int,
) -> None:
    n, k = ix[X.N], shift(w, ix[X.STEPPER])
    for i in range(count):
        no_unroll()
        state[i] = y[i] + h * weighted(row, shift(k, i), n)
    w[W.NOW] = t + c * h
    call(ix[X.RHS], w, ix, state, shift(k, len(row) * n))


@jit
def _test_stiffness(w: Pointer, ix: IntPointer) -> None:
    """Two stages at one time give the size of the Jacobian's leading eigenvalue (Hairer and Wanner, section IV.2)."""
    n, k = ix[X.N], shift(w, ix[X.STEPPER])
    h = w[W.H]
    slow = (w[W.ACCEPTED] > 0.0) & (w[W.END] - w[W.T] > w[W.EXPLICIT_BUDGET] * h)
    if not lane_bits(slow):
        return
    slopes = states = splat(w, 0.0)
    for i in range(ix[X.N_READ]):
        weight = 1.0 / (w[ix[X.ATOLS] + i] + w[W.RTOL] * abs(k[_STAGES * n + i]))
        slopes = larger(weight * abs(k[(_STAGES - 1) * n + i] - k[(_STAGES - 2) * n + i]), slopes)
        states = larger(weight * abs(k[_STAGES * n + i] - k[(_STAGES + 1) * n + i]), states)
    vote = where(h * slopes > _STABLE_STEP * states, 1.0, -0.5)
    w[W.STIFF_VOTES] = where(slow, larger(w[W.STIFF_VOTES] + vote, 0.0), w[W.STIFF_VOTES])
    fail(w, slow & (w[W.STIFF_VOTES] >= _STIFF_VOTES), Status.STIFF)
