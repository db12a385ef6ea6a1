"""Steps of Rodas5P. Every lane chooses its own. The stepper's memory is the vectors below, and then the stages."""

from compartc.numerics import HUGE
from compartc.solvers.common import fail
from compartc.solvers.layout import NON_FINITE_ERROR, Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, align_stack, call, fence, inline, no_unroll, shift
from compartc.solvers.simd.packs import Pack, approx_inverse_root, larger, splat, weighted, where
from compartc.solvers.steppers.control import SAFETY, choose_step, conclude_step
from compartc.solvers.steppers.rosenbrock.linear import factor, solve
from compartc.solvers.steppers.rosenbrock.tableau import DENSE, GAMMA, NODES, ORDER, STAGES, A, B, C, D

_TRIAL, _BY_TIME, _K = range(3)

# A pivot falls to 0 as the step outgrows a mode that is growing, which an L-stable method would then damp. A shorter
# step mends that. If it keeps happening, the fault is in the order of the pivots.
_SMALLEST_PIVOT, _MAX_BAD_PIVOTS = 0.01, 50.0


def advance(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    align_stack()
    n, k = ix[X.N], shift(w, ix[X.STEPPER] + _K * ix[X.N])
    choose_step(w, ix, y, ORDER)
    call(ix[X.STEP], w, ix, y, k)
    _estimate_error(w, ix, y, k)
    error = where(w[W.H] > 0.0, w[W.ERROR], 2.0)
    conclude_step(w, ix, error <= 1.0, SAFETY * approx_inverse_root(error + 1e-30, ORDER), STAGES)
    # The slope is that of the dense output. In f(y), the error of a fast state would be multiplied by its rate.
    new, per_time = shift(w, ix[X.STEPPER] + _TRIAL * n), 1.0 / w[W.H]
    for i in range(n):
        fence()
        slope = per_time * weighted(DENSE[0], shift(k, i), n)
        y[i], y[n + i] = where(w[W.ACCEPTED] > 0.0, new[i], y[i]), where(w[W.ACCEPTED] > 0.0, slope, y[n + i])
    fail(w, w[W.BAD_PIVOTS] > _MAX_BAD_PIVOTS, Status.BAD_PIVOT)
    w[W.JACOBIANS] += where(w[W.H] > 0.0, 1.0, 0.0)


def attempt(w: Pointer, ix: IntPointer, y: Pointer, k: Pointer) -> None:
    """For the step H: the stages into k, and SMALLEST_PIVOT. `codegen.fused` has a twin."""
    align_stack()
    n, by_time, per_time = ix[X.N], shift(w, ix[X.STEPPER] + _BY_TIME * ix[X.N]), 1.0 / w[W.H]
    w[W.NOW] = w[W.T]
    call(ix[X.PARTIALS], w, ix, y, shift(w, ix[X.DERIVATIVES]))
    call(ix[X.RHS], w, ix, y, k)
    if ix[X.TIME_PARTIALS]:
        call(ix[X.TIME_PARTIALS], w, ix, y, by_time)
        for i in range(n):
            no_unroll()
            by_time[i] = where(abs(by_time[i]) < HUGE, w[W.H] * by_time[i], 0.0)
            k[i] += D[0] * by_time[i]
    w[W.SMALLEST_PIVOT] = factor(w, ix, per_time * (1 / GAMMA))
    solve(w, ix, k)
    _stage(w, ix, y, k, per_time, A[1], C[1], NODES[1], D[1])
    _stage(w, ix, y, k, per_time, A[2], C[2], NODES[2], D[2])
    _stage(w, ix, y, k, per_time, A[3], C[3], NODES[3], D[3])
    _stage(w, ix, y, k, per_time, A[4], C[4], NODES[4], D[4])
    _stage(w, ix, y, k, per_time, A[5], C[5], NODES[5], D[5])
    _stage(w, ix, y, k, per_time, A[6], C[6], NODES[6], D[6])
    _stage(w, ix, y, k, per_time, A[7], C[7], NODES[7], D[7])
    _stage(w, ix, y, k, per_time, A[8], C[8], NODES[8], D[8])


def interpolant(w: Pointer, ix: IntPointer, y: Pointer, out: Pointer) -> None:
    n, k = ix[X.N], shift(w, ix[X.STEPPER] + _K * ix[X.N])
    for i in range(n):
        no_unroll()
        out[i] = y[i]
        out[n + i] = w[W.H] * y[n + i]
        out[2 * n + i] = weighted(DENSE[1], shift(k, i), n)
        out[3 * n + i] = weighted(DENSE[2], shift(k, i), n)
        out[4 * n + i] = weighted(DENSE[3], shift(k, i), n)
    ix[X.DEGREE] = len(DENSE)


@inline
def _estimate_error(w: Pointer, ix: IntPointer, y: Pointer, k: Pointer) -> None:
    """The new state and ERROR, which is the largest of any state, at the end of the step or in its middle."""
    n, atols, new = ix[X.N], shift(w, ix[X.ATOLS]), shift(w, ix[X.STEPPER] + _TRIAL * ix[X.N])
    at_end, in_middle = shift(k, (STAGES - 2) * n), shift(k, (STAGES - 1) * n)
    error = nan_check = splat(w, 0.0)
    for i in range(n):
        no_unroll()
        new[i] = y[i] + weighted(B, shift(k, i), n)
        size = larger(abs(y[i]), abs(new[i]))
        scaled = larger(abs(at_end[i]), abs(in_middle[i])) / (atols[i] + w[W.RTOL] * size)
        error, nan_check = larger(scaled, error), nan_check + (scaled + size)
    bad = (w[W.SMALLEST_PIVOT] < _SMALLEST_PIVOT) & (w[W.H] > 0.0)
    w[W.BAD_PIVOTS] += where(bad, 1.0, 0.0)
    w[W.ERROR] = where(bad, HUGE, where(nan_check < 1e300, error, NON_FINITE_ERROR))


@inline
def _stage(
    w: Pointer,
    ix: IntPointer,
    y: Pointer,
    k: Pointer,
    per_time: Pack,
    a: tuple[float, ...],
    c: tuple[float, ...],
    node: float,
    d: float,
) -> None:
    n, own = ix[X.N], shift(w, ix[X.STEPPER])
    trial, by_time, stage = shift(own, _TRIAL * n), shift(own, _BY_TIME * n), shift(k, len(a) * n)
    for i in range(ix[X.N_READ]):
        no_unroll()
        trial[i] = y[i] + weighted(a, shift(k, i), n)
    w[W.NOW] = w[W.T] + node * w[W.H]
    call(ix[X.RHS], w, ix, trial, stage)
    for i in range(n):
        no_unroll()
        value = stage[i] + per_time * weighted(c, shift(k, i), n)
        stage[i] = value + d * by_time[i] if d else value
    solve(w, ix, stage)
