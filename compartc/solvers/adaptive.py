"""An explicit Runge-Kutta stepper with error control, in which every lane chooses its own step."""

from compartc.solvers.common import fail
from compartc.solvers.layout import Status, W, X
from compartc.solvers.native import Floats, Ints, call, jit, shift
from compartc.solvers.packs import Mask, Pack, lane_bits, larger, rough_inverse_root, smaller, splat, where
from compartc.solvers.tableaus import PAIR

_A, _C, _ERROR, _DENSE = PAIR.a, PAIR.c, PAIR.error, PAIR.dense_from_end
_STAGES, _DEGREE, _ORDER = len(PAIR.a), len(_DENSE), float(PAIR.order)

_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.9, 8.0, 0.2
_STABLE_STEP = 2.6  # h·|λ| beyond which stability, and not accuracy, is what holds the step back
_FIRST_STIFFNESS_TEST, _STIFFNESS_TEST_EVERY, _STIFF_VERDICTS = 48, 4, 6


def advance(w: Floats, ix: Ints, y: Floats, _out: Floats) -> None:
    n, t, k, atols = ix[X.N], w[W.T], shift(w, ix[X.STEPPER]), shift(w, ix[X.ATOLS])
    running = w[W.STATUS] == Status.RUNNING
    if lane_bits(w[W.H_NEXT] == 0.0):
        w[W.H_NEXT] = where(w[W.H_NEXT] == 0.0, _first_step(w, ix, y), w[W.H_NEXT])
    wanted = smaller(w[W.H_NEXT], w[W.LONGEST_STEP])
    last = t + 1.01 * wanted >= w[W.STOP]
    h = where(running, where(last, w[W.STOP] - t, wanted), 0.0)

    for i in range(n):
        k[i] = y[n + i]
    new = k
    for stage in range(1, _STAGES):
        new = shift(k, (_STAGES + (stage & 1)) * n)  # the last two are both kept, for the test of stiffness
        for i in range(n):
            total = _A[stage, 0] * k[i]
            for j in range(1, stage):
                total += _A[stage, j] * k[j * n + i]
            new[i] = y[i] + h * total
        w[W.NOW] = t + _C[stage] * h
        call(ix[X.RHS], w, ix, new, shift(k, stage * n))

    # The largest error, not the mean: in a model of many places, one place's outbreak must not be averaged away.
    error = every = splat(w, 0.0)
    for i in range(n):
        total = _ERROR[0] * k[i]
        for j in range(1, _STAGES):
            total += _ERROR[j] * k[j * n + i]
        scaled = abs(total) / (atols[i] + w[W.RTOL] * larger(abs(y[i]), abs(new[i])))
        error = larger(scaled, error)
        every += scaled + 0.0 * new[i]
    finite = every < 1e300
    error = where(finite, h * error, 1e30)
    accepted = running & (error <= 1.0)
    if ix[X.ROUND] >= _FIRST_STIFFNESS_TEST and ix[X.ROUND] % _STIFFNESS_TEST_EVERY == 0:
        _test_stiffness(w, ix, accepted, h)
    for i in range(n):
        y[i] = where(accepted, new[i], y[i])
        y[n + i] = where(accepted, k[(_STAGES - 1) * n + i], y[n + i])

    growth = where(w[W.MOVED] + w[W.COLD] == 0.0, 1.0, _MOST_GROWTH)  # none straight after a rejection
    proposal = h * larger(smaller(_SAFETY * rough_inverse_root(error + 1e-30, _ORDER), growth), _MOST_SHRINKING)
    proposal = where(accepted & last, larger(proposal, wanted), proposal)
    stalled = running & (proposal < larger(2e-15 * abs(t), 1e-9 * w[W.SLACK]))
    if lane_bits(stalled):
        fail(w, stalled & finite, Status.STEP_TOO_SMALL)
        fail(w, stalled, Status.NOT_FINITE)
    w[W.H], w[W.H_NEXT] = h, where(running, proposal, 1.0)
    w[W.T] = where(accepted, where(last, w[W.STOP], t + h), t)
    w[W.MOVED] = where(accepted, 1.0, 0.0)
    w[W.STEPS] += w[W.MOVED]
    w[W.REJECTIONS] += where(running & ~accepted, 1.0, 0.0)
    w[W.EVALUATIONS] += where(running, _STAGES - 1.0, 0.0)


def interpolant(w: Floats, ix: Ints, y: Floats, out: Floats) -> None:
    n, h, k = ix[X.N], w[W.H], shift(w, ix[X.STEPPER])
    for i in range(n):
        out[i] = y[i]
        out[n + i] = h * y[n + i]
        for power in range(1, _DEGREE):
            total = _DENSE[power, 0] * k[i]
            for j in range(1, _STAGES):
                total += _DENSE[power, j] * k[j * n + i]
            out[(power + 1) * n + i] = h * total
    ix[X.DEGREE] = _DEGREE


@jit
def _first_step(w: Floats, ix: Ints, y: Floats) -> Pack:
    n, span = ix[X.N], w[W.END] - w[W.START]
    rate = 1.0 / span
    for i in range(ix[X.N_STOCKS]):
        rate = larger(abs(y[n + i]) / (abs(y[i]) + 1e-3 * w[W.TOTAL]), rate)
    return 2.0 / (rate * rough_inverse_root(w[W.RTOL], _ORDER))


@jit
def _test_stiffness(w: Floats, ix: Ints, accepted: Mask, h: Pack) -> None:
    """Two stages at one time give the size of the Jacobian's leading eigenvalue (Hairer and Wanner, section IV.2)."""
    n, k = ix[X.N], shift(w, ix[X.STEPPER])
    slopes = states = splat(w, 0.0)
    for i in range(n):
        weight = 1.0 / (w[ix[X.ATOLS] + i] + w[W.RTOL] * abs(k[_STAGES * n + i]))
        slopes = larger(weight * abs(k[(_STAGES - 1) * n + i] - k[(_STAGES - 2) * n + i]), slopes)
        states = larger(weight * abs(k[_STAGES * n + i] - k[(_STAGES + 1) * n + i]), states)
    vote = where(h * slopes > _STABLE_STEP * states, 1.0, -0.5)
    w[W.STIFFNESS] = where(accepted, larger(w[W.STIFFNESS] + vote, 0.0), w[W.STIFFNESS])
    slow = w[W.END] - w[W.T] > w[W.PATIENCE] * h
    fail(w, accepted & slow & (w[W.STIFFNESS] >= _STIFF_VERDICTS), Status.STIFF)
