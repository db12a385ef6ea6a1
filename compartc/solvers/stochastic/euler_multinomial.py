"""The Euler-multinomial chain (Bretó, He, Ionides and King 2009), on a grid of step DT that is split at stops.

The rates are those of the state at the start of the step, and of the time at its middle. Each individual leaves its
compartment with probability 1 - exp(-total hazard), and the leavers are shared among the exits in proportion to their
rates. A flow with no such source is Poisson. Either is truncated where it would overdraw a further reactant.
"""

from compartc.solvers.layout import Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, call, inline, jit, no_unroll, shift
from compartc.solvers.simd.packs import Mask, Pack, floats, floor, lane_bits, larger, smaller, splat, where
from compartc.solvers.stochastic.jumps import fire, jump_loop, total_rate
from compartc.solvers.stochastic.samplers import POISSON_PROBABILITY, binomial, exit_probabilities
from compartc.solvers.stochastic.slots import COARSE_HAZARD, C, J


@inline
def _propose(w: Pointer, _ix: IntPointer, _y: Pointer, lanes: Mask) -> None:
    behind = floor((w[W.T] + w[W.TIME_EPS] - w[W.START]) / w[W.DT])
    w[J.JUMP_TIME] = where(lanes, (behind + 1.0) * w[W.DT] + w[W.START], w[J.JUMP_TIME])
    w[J.STEP_START] = where(lanes, w[W.T], w[J.STEP_START])


@inline
def _jump(w: Pointer, ix: IntPointer, y: Pointer, lanes: Mask) -> Mask:
    end = smaller(smaller(w[J.JUMP_TIME], w[J.MODEL_STOP]), w[W.END])
    lanes = lanes & (w[W.T] + w[W.TIME_EPS] >= end)
    if not lane_bits(lanes):
        return lanes
    h, rates, before = end - w[J.STEP_START], shift(w, ix[C.FLOWS]), shift(w, ix[X.BEFORE])
    left, later = shift(before, ix[X.N]), shift(rates, ix[C.N_FLOWS])
    w[W.NOW] = end - 0.5 * h
    call(ix[C.RATES], w, ix, y, rates)
    total_rate(w, ix, rates, lanes)
    lanes = lanes & (w[W.STATUS] == Status.RUNNING)
    for i in range(ix[X.N_COMPARTMENTS]):
        no_unroll()
        before[i] = left[i] = y[i]
    exits = shift(ix, ix[C.EXITS])
    for _ in range(ix[C.N_EXITS]):
        source, count, flows = exits[0], exits[1], shift(exits, 2)
        total = splat(w, 0.0)
        for k in range(count - 1, -1, -1):
            no_unroll()
            rates[flows[k]], later[k] = larger(rates[flows[k]], 0.0), total
            total += rates[flows[k]]
        exits = shift(flows, count)
        if not lane_bits(lanes & (total > 0.0)):
            continue
        leavers = _leavers(w, lanes, source, before[source], left[source], total * h) if source >= 0 else total
        for k in range(count):
            rate = rates[flows[k]]
            if source < 0:
                times = binomial(w, lanes, rate * h / POISSON_PROBABILITY, splat(w, POISSON_PROBABILITY), splat(w, 1.0))
            elif k < count - 1:
                shared = rate + later[k]
                times = binomial(w, lanes & (shared > 0.0), leavers, rate / shared, later[k] / shared)
            else:
                times = leavers
            leavers -= times
            fire(ix, y, flows[k], _within_stock(ix, left, flows[k], times))
    w[W.STEPS] += where(lanes, 1.0, 0.0)
    return lanes


@jit
def _leavers(w: Pointer, lanes: Mask, source: int, size: Pack, stock: Pack, expected: Pack) -> Pack:
    lanes, hazard = lanes & (stock > 0.0), expected / size
    faster = lanes & (hazard > w[J.FASTEST])
    w[J.FASTEST], w[J.FASTEST_STATE] = where(faster, hazard, w[J.FASTEST]), where(faster, source, w[J.FASTEST_STATE])
    leaves, stays = exit_probabilities(hazard)
    leavers = binomial(w, lanes, stock, leaves, stays)
    w[J.LEAVERS] += leavers
    w[J.HURRIED] += where(hazard > COARSE_HAZARD, leavers, 0.0)
    return leavers


@inline
def _within_stock(ix: IntPointer, left: Pointer, flow: int, times: Pack) -> Pack:
    """As many of these firings as the reactants allow, taken from what is left of them."""
    ends = shift(ix, ix[C.CHANGES] + flow)
    for at in range(ends[0], ends[1], 2):
        no_unroll()
        change = floats(ix)[at + 1]
        if change < 0.0:
            stock = left[ix[at]]
            times = smaller(stock if change == -1.0 else floor(stock / -change), times)
    for at in range(ends[0], ends[1], 2):
        no_unroll()
        change = floats(ix)[at + 1]
        if change < 0.0:
            left[ix[at]] += times * change
    return times


advance = jump_loop(_propose, _jump)
