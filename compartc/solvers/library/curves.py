"""Piecewise linear interpolation of a table in time, with a stop at each knot."""

import math

from compartc.solvers.layout import W
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, jit, shift
from compartc.solvers.simd.packs import floats, lanes_of


@jit
def follow_curve(w: Pointer, table: IntPointer) -> None:
    """In restarting lanes, store the current piece's time, and each level's value and slope; and stop at its end.

    The table has the numbers of knots and of levels, and the first slots of the time, the values and the slopes. Then
    come, as float64, the knots' times, the values of all levels at each knot, and likewise the slopes after each.
    """
    lanes, numbers, count, levels, times = lanes_of(w), floats(w), table[0], table[1], floats(shift(table, 5))
    for lane in range(lanes):
        if numbers[W.RESTARTING * lanes + lane]:
            time = numbers[W.T * lanes + lane] + numbers[W.TIME_EPS * lanes + lane]
            low, high = -1, count
            while high - low > 1:
                middle = (low + high) >> 1
                low, high = (middle, high) if times[middle] <= time else (low, middle)
            numbers[table[2] * lanes + lane] = times[max(low, 0)]
            for level in range(levels):
                value = count + max(low, 0) * levels + level
                numbers[(table[3] + level) * lanes + lane] = times[value]
                numbers[(table[4] + level) * lanes + lane] = times[value + count * levels] if low >= 0 else 0.0
            stop = W.STOP * lanes + lane
            numbers[stop] = min(numbers[stop], times[high] if high < count else math.inf)
