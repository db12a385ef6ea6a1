"""Event location, and the peaks of general expressions, on the dense output of the last step.

Error control resolves the state, and not what is computed from it: while the state is a clock, one step may span the
run. So each step is crossed in pieces. A piece is split until every watched value is shown, by its enclosure or by
Hermite interpolation, either to stay clear of what would matter or to pass it only once.
"""

from compartc.solvers.common import copy_where, fail, fail_at, probe
from compartc.solvers.layout import WATCHED_SIZE, Status, W, Watch, X
from compartc.solvers.peaks import update_peak
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, align_stack, call, inline, jit, no_unroll, shift
from compartc.solvers.simd.packs import Mask, Pack, lane_bits, larger, smaller, splat, where

_RESOLUTION = 1e-14  # of a step's length, for a root
_NARROWEST = 1e-12  # of a step's length, for a piece
_INNER = 0.47  # where a piece is probed and split; off its centre, so that no symmetry hides an error
_ROUNDING = 1e-13  # of a value's terms. A margin must fall below 0 by that much, so that noise sets off no event
_MAX_PIECES = 10_000_000
_CHATTER_INTERVAL = 1e-6  # of the whole run: events that follow each other faster are chatter
_SOME_CHATTER, _MAX_CHATTER = 4.0, 100.0  # beyond two events for each margin


def locate_events(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    """Cut the step short just after the first margin falls below 0, and take in every peak until then."""
    align_stack()
    size, after, probed = WATCHED_SIZE * ix[X.N_WATCHED], shift(w, ix[X.WATCHED_AFTER]), shift(w, ix[X.WATCHED_PROBE])
    left, right = shift(w, ix[X.WATCHED_LEFT]), shift(w, ix[X.WATCHED_RIGHT])
    for j in range(size):
        no_unroll()
        left[j], right[j] = w[ix[X.WATCHED_BEFORE] + j], after[j]
    lanes, low, high = w[W.ACCEPTED] > 0.0, splat(w, -1.0), splat(w, 0.0)
    narrowest = least = larger(w[W.TIME_EPS] / w[W.H], _NARROWEST)
    for _ in range(_MAX_PIECES):
        inner = low + _INNER * (high - low)
        unresolved = lanes & _unresolved(w, ix, lanes, inner, high - low)
        split = unresolved & (high - low > narrowest)
        narrowest = where(~unresolved & (high - low > 1e3 * narrowest), least, narrowest)
        if lane_bits(unresolved):
            # A pole or a corner takes a few of the narrowest pieces. Noise would take them without end, so they
            # widen: slowly, or they would outgrow their distance from a pole, and never be resolved again.
            narrowest = where(unresolved & ~split, 1.05 * narrowest, narrowest)
            high = where(split, inner, high)
            copy_where(split, probed, right, size)
        if lane_bits(lanes & ~split):
            passed = lanes & ~split
            ended, high = _end_at_event(w, ix, y, passed, low, high)
            _take_peaks(w, ix, passed, low, high)
            lanes = lanes & ~(ended | passed & (high >= 0.0))
            onward = lanes & passed
            if lane_bits(onward):
                low, high = where(onward, high, low), where(onward, smaller(3.0 * high - 2.0 * low, 0.0), high)
                copy_where(onward, right, left, size)
                probe(w, ix, onward, high)
                copy_where(onward, probed, right, size)
                copy_where(onward & (high >= 0.0), after, right, size)
        if not lane_bits(lanes) or ix[X.CANCELLED]:
            return
    fail(w, lanes, Status.TOO_MANY_STEPS)


@inline
def _unresolved(w: Pointer, ix: IntPointer, lanes: Mask, inner: Pack, width: Pack) -> Mask:
    """Where the piece may hide a crossing or a peak. It leaves the probe at `inner`."""
    probe(w, ix, lanes, inner)
    bounds, length, unresolved = shift(w, ix[X.ENCLOSURES]), width * w[W.H], lanes & ~lanes
    if ix[X.ENCLOSE]:
        _enclose(w, ix, inner, (1.0 - _INNER) * width)
    for k in range(ix[X.N_WATCHED]):
        j, is_peak = WATCHED_SIZE * k, k < ix[X.N_PEAKS]
        left, right = shift(w, ix[X.WATCHED_LEFT] + j), shift(w, ix[X.WATCHED_RIGHT] + j)
        sign = -1.0 if is_peak else 1.0  # so that it is always a fall that matters
        floor = -w[ix[X.PEAKS] + 2 * k] - _noise(left, right) if is_peak else -_slack(w, ix, j)
        lowest, monotone, convex = _shape(left, shift(w, ix[X.WATCHED_PROBE] + j), right, sign, length)
        if is_peak:
            suspect = (lowest < smaller(floor, -right[0] - _noise(left, right))) & ~monotone & ~convex
        else:
            suspect = (lowest < floor) & ~monotone
        if ix[X.ENCLOSE]:
            suspect = (suspect | (w[W.SMOOTHNESS] < 0.0)) & ~(bounds[k] >= floor)
        unresolved = unresolved | suspect
    return unresolved


@inline
def _shape(left: Pointer, inner: Pointer, right: Pointer, sign: float, length: Pack) -> tuple[Pack, Mask, Mask]:
    """A bound below `sign` times a value within a piece, whether it is monotone there, and whether it is convex.

    The value is its Hermite cubic plus u²(1 - u)² r(u). The inner point gives r and its slope, and twice their size is
    taken to bound r. As a quartic in Bernstein's form, only the middle coefficient is then uncertain.
    """
    u, v, start = _INNER, 1.0 - _INNER, sign * left[Watch.VALUE]
    rise, first, last = sign * right[0] - start, sign * length * left[Watch.SLOPE], sign * length * right[Watch.SLOPE]
    miss = (sign * inner[0] - start) - (u * u * (3.0 - 2.0 * u) * rise + u * v * (v * first - u * last))
    slope = 6.0 * u * v * rise + v * (v - 2.0 * u) * first + u * (u - 2.0 * v) * last
    slope_miss = sign * length * inner[Watch.SLOPE] - slope - (2.0 * (v - u) / (u * v)) * miss
    uncertainty = (abs(miss) + v * abs(slope_miss)) * (2.0 / (6.0 * (u * v) ** 2))
    b1, b2, b3 = 0.25 * first, 0.5 * rise + (first - last) * (1 / 6), rise - 0.25 * last
    rises = (first >= 0.0) & (last >= 0.0) & (smaller(b2 - b1, b3 - b2) >= uncertainty)
    falls = (first <= 0.0) & (last <= 0.0) & (smaller(b1 - b2, b2 - b3) >= uncertainty)
    convex = smaller(smaller(b2 - 2.0 * b1, b2 - 2.0 * b3 + rise), 0.5 * (b1 + b3) - b2) >= uncertainty
    return start + smaller(smaller(b1, b3), smaller(b2 - uncertainty, rise)), rises | falls, convex


@inline
def _noise(left: Pointer, right: Pointer) -> Pack:
    """The lesser, since a term may be infinite at one point."""
    return _ROUNDING * smaller(left[Watch.TERMS] + abs(left[0]), right[Watch.TERMS] + abs(right[0]))


@jit
def _slack(w: Pointer, ix: IntPointer, j: int) -> Pack:
    """How far below 0 a margin may be. Where a state grows from 0, its interpolant may first dip by the tolerance."""
    before, after = shift(w, ix[X.WATCHED_BEFORE] + j), shift(w, ix[X.WATCHED_AFTER] + j)
    tolerance = w[W.ATOL] * before[Watch.GAIN]
    leaving = (before[Watch.SLOPE] >= 0.0) & (before[0] < smaller(tolerance, 0.1 * after[0]))
    noise = larger(_noise(shift(w, ix[X.WATCHED_LEFT] + j), shift(w, ix[X.WATCHED_RIGHT] + j)), 0.0)
    return where(leaving, larger(smaller(tolerance, after[0]), noise), noise)


@jit
def _enclose(w: Pointer, ix: IntPointer, centre: Pack, radius: Pack) -> None:
    """Put in the place of each probed slope how far the state can be from the probe, and bound the watched values."""
    n, c, y = ix[X.N], shift(w, ix[X.POLYNOMIAL]), shift(w, ix[X.PROBE])
    reach = abs(centre + ix[X.FROM_START]) + radius
    w[W.RADIUS], w[W.SMOOTHNESS] = radius * w[W.H], splat(w, 1.0)
    for i in range(n):
        bend = splat(w, 0.0)
        for k in range(ix[X.DEGREE], 1, -1):
            no_unroll()
            bend = bend * reach + (0.5 * k * (k - 1)) * abs(c[k * n + i])
        y[n + i] = abs(y[n + i]) * w[W.RADIUS] + bend * radius * radius
    call(ix[X.ENCLOSE], w, ix, y, shift(w, ix[X.ENCLOSURES]))


@inline
def _end_at_event(w: Pointer, ix: IntPointer, y: Pointer, lanes: Mask, low: Pack, high: Pack) -> tuple[Mask, Pack]:
    """The lanes in which a margin falls below 0 within the piece, and where the piece now ends."""
    right, size = shift(w, ix[X.WATCHED_RIGHT]), WATCHED_SIZE * ix[X.N_WATCHED]
    ended = lanes & ~lanes
    for k in range(ix[X.N_PEAKS], ix[X.N_WATCHED]):
        j = WATCHED_SIZE * k
        if not lane_bits(lanes & (right[j] < 0.0)):
            continue
        slack = _slack(w, ix, j)
        crossed = lanes & (right[j] + slack < 0.0)
        if lane_bits(crossed):
            high = where(crossed, _find_root(w, ix, j, slack, crossed, low, high), high)
            w[W.T], w[W.CROSSED] = where(crossed, w[W.NOW], w[W.T]), where(crossed, k - ix[X.N_PEAKS], w[W.CROSSED])
            copy_where(crossed, shift(w, ix[X.PROBE]), y, 2 * ix[X.N])
            copy_where(crossed, shift(w, ix[X.WATCHED_PROBE]), right, size)
            ended = ended | crossed
    if lane_bits(ended):
        copy_where(ended, right, shift(w, ix[X.WATCHED_AFTER]), size)
        brief = w[W.T] - w[W.LAST_EVENT] < _CHATTER_INTERVAL * (w[W.END] - w[W.START])
        w[W.CHATTER] = where(ended, where(brief, w[W.CHATTER] + 1.0, 0.0), w[W.CHATTER])
        w[W.LAST_EVENT], w[W.RESTARTING] = where(ended, w[W.T], w[W.LAST_EVENT]), where(ended, 1.0, w[W.RESTARTING])
        w[W.END_POSITION] = where(ended, high, w[W.END_POSITION])
        may_slide = ix[X.N_SURFACES] and not ix[X.MODEL_RHS]  # then the run starts again, with the parts for that
        endless = ended & (w[W.CHATTER] > (_SOME_CHATTER if may_slide else _MAX_CHATTER) + 2 * ix[X.N_WATCHED])
        fail_at(w, endless, Status.CHATTER, w[W.CROSSED])
    return ended, high


@inline
def _take_peaks(w: Pointer, ix: IntPointer, lanes: Mask, low: Pack, high: Pack) -> None:
    for k in range(ix[X.N_PEAKS]):
        j, best = WATCHED_SIZE * k, shift(w, ix[X.PEAKS] + 2 * k)
        left, right = shift(w, ix[X.WATCHED_LEFT] + j), shift(w, ix[X.WATCHED_RIGHT] + j)
        first, last = left[Watch.SLOPE], right[Watch.SLOPE]
        may_exceed = ~(left[0] + 4.0 * (high - low) * w[W.H] * (first - last) <= best[0])
        turns = lanes & may_exceed & ((first > 0.0) & (last <= 0.0) | (first >= 0.0) & (last < 0.0))
        if lane_bits(turns):
            _find_root(w, ix, j + Watch.SLOPE, splat(w, -1e-300), turns, low, high)  # a flat top begins at slope 0
            update_peak(best, turns, w[ix[X.WATCHED_PROBE] + j], w[W.NOW])
        update_peak(best, lanes, right[0], w[W.T_STEP] + high * w[W.H])


@jit
def _find_root(w: Pointer, ix: IntPointer, j: int, offset: Pack, lanes: Mask, low: Pack, high: Pack) -> Pack:
    """The position in the piece just after a watched entry plus the offset falls below 0. The probe is left there.

    This is the Illinois method. Every fourth try halves the bracket, so that corners and jumps are found too.
    """
    at_low, at_high = larger(w[ix[X.WATCHED_LEFT] + j] + offset, 0.0), w[ix[X.WATCHED_RIGHT] + j] + offset
    last_side, repeats = splat(w, 0.0), larger(w[W.CHATTER] - (_SOME_CHATTER + 2 * ix[X.N_WATCHED]), 0.0)
    resolution = _RESOLUTION * (1.0 + repeats * repeats * repeats)  # chatter may be rounding, which this steps over
    for attempt in range(200):
        wide = lanes & (high - low > resolution)
        share = at_low / (at_low - at_high) if attempt % 4 < 3 else splat(w, 0.5)
        guess = smaller(larger(low + share * (high - low), low + 0.4 * resolution), high - 0.4 * resolution)
        probe(w, ix, lanes, where(wide, guess, high))
        if not lane_bits(wide):
            break
        value = w[ix[X.WATCHED_PROBE] + j] + offset
        past = wide & (value < 0.0)
        short = wide & ~past
        at_low = where(short, larger(value, 0.0), where(past & (last_side > 0.0), 0.5 * at_low, at_low))
        at_high = where(past, value, where(short & (last_side < 0.0), 0.5 * at_high, at_high))
        low, high, last_side = where(short, guess, low), where(past, guess, high), where(past, 1.0, -1.0)
    return high
