"""The recent past of the running totals, so that a flow over any window is known at any time.

Each lane keeps the polynomials of its last steps in a ring buffer.
"""

from compartc.solvers.common import ensure_polynomial
from compartc.solvers.layout import HISTORY_HEADER, LAG_SIZE, LagField, Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, jit, shift
from compartc.solvers.simd.packs import floats, lanes_of


def store_history(w: Pointer, ix: IntPointer, _y: Pointer, _out: Pointer) -> None:
    ensure_polynomial(w, ix)
    lanes, numbers, c = lanes_of(w), floats(w), floats(shift(w, ix[X.POLYNOMIAL]))
    n, compartments, capacity = ix[X.N], ix[X.N_COMPARTMENTS], ix[X.CAPACITY]
    for lane in range(lanes):
        if not numbers[W.ACCEPTED * lanes + lane]:
            continue
        stored = int(numbers[W.STORED_STEPS * lanes + lane])
        end, h = numbers[W.T_STEP * lanes + lane], numbers[W.H * lanes + lane]
        for lag in range(ix[X.N_LAGS] if stored >= capacity else 0):
            window = numbers[ix[ix[X.LAGS] + LAG_SIZE * lag + LagField.WINDOW] * lanes + lane]
            if _entry(w, ix, lane, stored - capacity + 1)[0] > end - h - window:
                numbers[W.STATUS * lanes + lane] = Status.HISTORY_FULL
        entry = _entry(w, ix, lane, stored)
        entry[0], entry[1], entry[2], entry[3] = end - h, end - h * ix[X.FROM_START], h, ix[X.DEGREE]
        for power in range(ix[X.DEGREE] + 1):
            for i in range(n - compartments):
                coefficient = c[(power * n + compartments + i) * lanes + lane]
                entry[HISTORY_HEADER + power * (n - compartments) + i] = coefficient
        numbers[W.STORED_STEPS * lanes + lane] = stored + 1


def read_history(w: Pointer, ix: IntPointer, _y: Pointer, _out: Pointer) -> None:
    """In the queried lanes, set the totals and their slopes one window before NOW. Before the start they are 0."""
    lanes, numbers, totals = lanes_of(w), floats(w), ix[X.N] - ix[X.N_COMPARTMENTS]
    for lane in range(lanes):
        for position in range(ix[X.N_LAGS] if numbers[W.QUERIED * lanes + lane] else 0):
            lag = shift(ix, ix[X.LAGS] + LAG_SIZE * position)
            time = numbers[W.NOW * lanes + lane] - numbers[lag[LagField.WINDOW] * lanes + lane]
            high = int(numbers[W.STORED_STEPS * lanes + lane])
            low = max(high - ix[X.CAPACITY], 0)
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if _entry(w, ix, lane, middle)[0] <= time else (low, middle)
            entry = _entry(w, ix, lane, low)
            known = high > 0 and time > numbers[W.START * lanes + lane]
            x, first = (time - entry[1]) / entry[2], HISTORY_HEADER + lag[LagField.STATE] - ix[X.N_COMPARTMENTS]
            for i in range(lag[LagField.COUNT]):
                value = slope = 0.0
                for power in range(int(entry[3]) if known else -1, -1, -1):
                    slope = slope * x + value
                    value = value * x + entry[first + power * totals + i]
                numbers[(lag[LagField.VALUES] + i) * lanes + lane] = value
                numbers[(lag[LagField.SLOPES] + i) * lanes + lane] = slope / entry[2] if known else 0.0


@jit
def _entry(w: Pointer, ix: IntPointer, lane: int, step: int) -> Pointer:
    size = HISTORY_HEADER + (ix[X.MAX_DEGREE] + 1) * (ix[X.N] - ix[X.N_COMPARTMENTS])
    capacity = ix[X.CAPACITY]  # a power of two
    return shift(floats(shift(w, ix[X.HISTORY])), (lane * capacity + (step & (capacity - 1))) * size)
