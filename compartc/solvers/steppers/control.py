"""The step size control that the embedded pairs, Tsit5 and Rodas5P, share."""

from compartc.solvers.common import fail, shortest_step
from compartc.solvers.layout import NON_FINITE_ERROR, Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, inline
from compartc.solvers.simd.packs import Mask, Pack, approx_inverse_root, lane_bits, larger, smaller, where

SAFETY, _MAX_GROWTH, _MAX_SHRINKING = 0.9, 8.0, 0.2


@inline
def choose_step(w: Pointer, ix: IntPointer, y: Pointer, order: float) -> None:
    """Set H, which is 0 in lanes that have ended."""
    if lane_bits(w[W.H_NEXT] == 0.0):
        rate = 1.0 / (w[W.END] - w[W.START])
        for i in range(ix[X.N_COMPARTMENTS]):
            rate = larger(abs(y[ix[X.N] + i]) / (abs(y[i]) + 1e-3 * w[W.POPULATION]), rate)
        w[W.H_NEXT] = where(w[W.H_NEXT] == 0.0, 2.0 / (rate * approx_inverse_root(w[W.RTOL], order)), w[W.H_NEXT])
    wanted, left = smaller(w[W.H_NEXT], w[W.MAX_STEP]), w[W.STOP] - w[W.T]
    w[W.H] = where(w[W.STATUS] == Status.RUNNING, where(1.01 * wanted >= left, left, wanted), 0.0)


@inline
def conclude_step(w: Pointer, ix: IntPointer, accepted: Mask, factor: Pack, evaluations: float) -> None:
    """Set T, ACCEPTED and the counts, and H_NEXT to about `factor` times H. Lanes that have stalled fail."""
    t, h = w[W.T], w[W.H]
    growth = 1.0 + (_MAX_GROWTH - 1.0) * larger(w[W.ACCEPTED], w[W.COLD_START])  # none straight after a rejection
    proposal = h * larger(smaller(factor, growth), _MAX_SHRINKING)
    arrived = accepted & (h == w[W.STOP] - t)
    w[W.H_NEXT] = where(arrived | (h == 0.0), larger(proposal, w[W.H_NEXT]), proposal)
    w[W.T] = where(arrived, w[W.STOP], where(accepted, t + h, t))
    w[W.ACCEPTED] = where(accepted, 1.0, 0.0)
    if lane_bits(w[W.H_NEXT] < shortest_step(w)):
        stalled = w[W.H_NEXT] < shortest_step(w)
        fail(w, stalled & (w[W.ERROR] < NON_FINITE_ERROR), Status.STEP_TOO_SMALL)
        fail(w, stalled, Status.NOT_FINITE)
    count_attempt(w, ix, evaluations)


@inline
def count_attempt(w: Pointer, ix: IntPointer, evaluations: float) -> None:
    if ix[X.COUNTING]:
        tried = where(w[W.H] > 0.0, 1.0, 0.0)
        w[W.STEPS] += w[W.ACCEPTED]
        w[W.REJECTIONS] += tried - w[W.ACCEPTED]
        w[W.EVALUATIONS] += tried * evaluations
