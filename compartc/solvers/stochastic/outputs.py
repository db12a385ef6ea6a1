"""Series and incidence. The running totals are kept where each window begins, so memory does not grow with events."""

from numba.cpython.unsafe.numbers import trailing_zeros

from compartc.solvers.layout import LAG_SIZE, LagField, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, call, inline, jit, no_unroll, shift
from compartc.solvers.simd.packs import floats, lane_bits, lanes_of
from compartc.solvers.stochastic.slots import C, J


def write_states(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    """The output times before OUTPUT_UNTIL, where all series are states and there is no incidence."""
    lanes, numbers, times = lanes_of(w), floats(w), floats(shift(ix, ix[X.TIMES]))
    states, due = shift(ix, ix[X.SERIES_STATES]), lane_bits(w[W.NEXT_TIME] < w[W.OUTPUT_UNTIL])
    while due:
        lane = trailing_zeros(due)
        due &= due - 1
        k = int(numbers[W.NEXT_OUTPUT * lanes + lane])
        out = shift(floats(ix[X.CURVES]), int(numbers[J.RUN * lanes + lane]) * ix[X.N_TIMES])
        while times[k] < numbers[W.OUTPUT_UNTIL * lanes + lane]:
            for row in range(ix[X.N_SERIES]):
                no_unroll()
                out[row * ix[X.CURVE_STRIDE] + k] = floats(y)[states[row] * lanes + lane]
            k += 1
        numbers[W.NEXT_OUTPUT * lanes + lane] = k
        numbers[W.NEXT_TIME * lanes + lane] = numbers[J.NEXT_READING * lanes + lane] = times[k]


def write_expressions(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    """The output times and the starts of windows before OUTPUT_UNTIL."""
    lanes, numbers, times = lanes_of(w), floats(w), floats(shift(ix, ix[X.TIMES]))
    series, asked = shift(w, ix[X.SERIES]), lane_bits(w[J.NEXT_READING] < w[W.OUTPUT_UNTIL])
    while lane_bits(w[W.NEXT_TIME] < w[W.OUTPUT_UNTIL]):
        due = lane_bits(w[W.NEXT_TIME] < w[W.OUTPUT_UNTIL])
        for lane in range(lanes):
            for lag in range(ix[C.N_TICKED], ix[X.N_LAGS] if due >> lane & 1 else 0):
                _end_window(w, ix, y, lane, lag)
        w[W.NOW] = w[W.NEXT_TIME]
        call(ix[X.RECORD], w, ix, y, series)
        for lane in range(lanes):
            no_unroll()
            if due >> lane & 1:
                k = int(numbers[W.NEXT_OUTPUT * lanes + lane])
                out = shift(floats(ix[X.CURVES]), int(numbers[J.RUN * lanes + lane]) * ix[X.N_TIMES] + k)
                for row in range(ix[X.N_SERIES]):
                    no_unroll()
                    out[row * ix[X.CURVE_STRIDE]] = floats(series)[row * lanes + lane]
                numbers[W.NEXT_OUTPUT * lanes + lane], numbers[W.NEXT_TIME * lanes + lane] = k + 1, times[k + 1]
    for lane in range(lanes):
        no_unroll()
        if asked >> lane & 1:
            _set_next_reading(w, ix, y, lane)


def read_incidence(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    """At a restart that falls on a tick: the incidence that measures and conditions see until the next."""
    lanes, numbers, ticks = lanes_of(w), floats(w), floats(shift(ix, ix[C.TICKS]))
    for lane in range(lanes):
        now = numbers[W.T * lanes + lane] + numbers[W.TIME_EPS * lanes + lane]
        for lag in range(ix[C.N_TICKED] if numbers[W.RESTARTING * lanes + lane] else 0):
            while ticks[int(numbers[(ix[C.CURSORS] + 2 * lag + 1) * lanes + lane])] <= now:
                _end_window(w, ix, y, lane, lag)


@jit
def _set_next_reading(w: Pointer, ix: IntPointer, y: Pointer, lane: int) -> None:
    lanes, numbers = lanes_of(w), floats(w)
    reading, until = numbers[W.NEXT_TIME * lanes + lane], numbers[W.OUTPUT_UNTIL * lanes + lane]
    for lag in range(ix[X.N_LAGS]):
        reading = min(reading, _begin_windows(w, ix, y, lane, lag, until))
    numbers[J.NEXT_READING * lanes + lane] = reading


@jit
def _begin_windows(w: Pointer, ix: IntPointer, y: Pointer, lane: int, lag: int, until: float) -> float:
    """Keep the totals for each window that begins before `until`. Returns when the next one begins."""
    lanes, numbers, entry = lanes_of(w), floats(w), shift(ix, ix[X.LAGS] + LAG_SIZE * lag)
    ends, cursor = _ends(ix, lag), (ix[C.CURSORS] + 2 * lag) * lanes + lane
    k, window = int(numbers[cursor]), numbers[entry[LagField.WINDOW] * lanes + lane]
    while ends[k] - window < until:
        kept = _kept(w, ix, lane, lag, k)
        for i in range(entry[LagField.COUNT]):
            no_unroll()
            kept[i] = floats(y)[(entry[LagField.STATE] + i) * lanes + lane]
        k += 1
    numbers[cursor] = k
    return ends[k] - window


@jit
def _end_window(w: Pointer, ix: IntPointer, y: Pointer, lane: int, lag: int) -> None:
    lanes, numbers, entry = lanes_of(w), floats(w), shift(ix, ix[X.LAGS] + LAG_SIZE * lag)
    cursor = (ix[C.CURSORS] + 2 * lag + 1) * lanes + lane
    k = int(numbers[cursor])
    _begin_windows(w, ix, y, lane, lag, _ends(ix, lag)[k] - 0.5 * numbers[entry[LagField.WINDOW] * lanes + lane])
    kept = _kept(w, ix, lane, lag, k)
    for i in range(entry[LagField.COUNT]):
        no_unroll()
        total = floats(y)[(entry[LagField.STATE] + i) * lanes + lane]
        numbers[(entry[LagField.VALUES] + i) * lanes + lane] = total - kept[i]
    numbers[cursor] = k + 1


@inline
def _ends(ix: IntPointer, lag: int) -> Pointer:
    return floats(shift(ix, ix[C.TICKS] if lag < ix[C.N_TICKED] else ix[X.TIMES]))


@inline
def _kept(w: Pointer, ix: IntPointer, lane: int, lag: int, window: int) -> Pointer:
    """A lane has a ring of X.CAPACITY windows for each lag."""
    ring = (lane * ix[X.N_LAGS] + lag) * ix[X.CAPACITY]
    return shift(floats(shift(w, ix[X.HISTORY])), (ring + window % ix[X.CAPACITY]) * ix[C.WIDEST_LAG])
