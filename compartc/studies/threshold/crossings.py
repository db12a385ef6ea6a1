"""Every place in a range at which a function has a value, though it may jump or be undefined in places.

A grid is subdivided wherever something happens. Unlike Brent's method, this needs no bracket, tells a jump from a
root, and asks for many values at once, which is what a sweep is quick at.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from compartc.numerics import Bools, Floats, Ints

_CELLS, _PARTS = 256, 16
_ROUNDS, _CELLS_A_ROUND = 14, 64
_NARROWEST, _POINT = 1e-12, 1e-6  # of a place's own size; what is narrower than the second is one place
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Scan:
    x: Floats
    y: Floats
    crossings: list[tuple[float, float]]  # from and to, which differ where the function stays at the value
    jumps: list[tuple[float, float, float]]  # over the value: where, from what and to what
    undefined: list[tuple[float, float]]
    unresolved: list[float]  # further changes of side, when there were too many to refine


def scan(function: Callable[[Floats], Floats], value: float, low: float, high: float, accuracy: float) -> Scan:
    """`accuracy` is relative: the function's values cannot be told apart within it."""
    x = _grid(low, high)
    y = function(x)
    sizes = np.abs(y[np.isfinite(y) & (y != 0)])
    tolerance = accuracy * (abs(value) or (float(np.median(sizes)) if len(sizes) else 0))
    for _ in range(_ROUNDS):
        cells = np.flatnonzero(_needs_refining(_gaps(y, value), tolerance) & ~_is_narrow(x, _NARROWEST))[
            :_CELLS_A_ROUND
        ]
        if not len(cells):
            break
        more = np.linspace(x[cells], x[cells + 1], _PARTS + 1, axis=1)[:, 1:-1].ravel()
        x, order = np.unique(np.concatenate([x, more]), return_index=True)
        y = np.concatenate([y, function(more)])[order]
    return _classified(x, y, _gaps(y, value), tolerance)


def _grid(low: float, high: float) -> Floats:
    """Even, and also geometric if the range spans orders of magnitude."""
    even = np.linspace(low, high, _CELLS + 1)
    if not 0 <= low < high / 100:
        return even
    return np.union1d(even, np.geomspace(low or 1e-6 * high, (high - low) / 20 + low, _CELLS // 2 + 1)[1:-1])


def _gaps(y: Floats, value: float) -> Floats:
    return np.where(np.abs(y - value) <= _ROUNDING * abs(value), 0, y - value)


def _is_narrow(x: Floats, share: float) -> Bools:
    return np.asarray(np.diff(x) <= share * np.maximum(np.abs(x[1:]), 1e-6 * (x[-1] - x[0])))


def _needs_refining(gap: Floats, tolerance: float) -> Bools:
    """The cells that change side, or lie beside a turning point that may reach the value between the points."""
    side, size = np.nan_to_num(np.sign(gap), nan=2), np.abs(gap)
    with np.errstate(invalid="ignore"):
        settled = (gap[:-1] * gap[1:] < 0) & (np.abs(np.diff(gap)) <= tolerance)
        padded = np.pad(size, 1, mode="reflect")
        rise = np.maximum(padded[:-2], padded[2:]) - size
        turns = (size <= padded[:-2]) & (size <= padded[2:]) & (size > 0) & (size < 2 * rise) & (rise > tolerance)
    level = side[:-1] == side[1:]
    turns &= np.append(level, True) & np.append(True, level)
    return np.asarray((~level & ~settled) | turns[:-1] | turns[1:])


def _classified(x: Floats, y: Floats, gap: Floats, tolerance: float) -> Scan:
    with np.errstate(invalid="ignore"):
        changes, close = np.flatnonzero(gap[:-1] * gap[1:] < 0), np.abs(gap) <= tolerance
    crossings = []
    for first, last in _stretches(close):  # within one of these, rounding decides the side
        zeros, own = first + np.flatnonzero(gap[first : last + 1] == 0), changes[(changes >= first) & (changes < last)]
        places = np.concatenate([x[zeros], _interpolated(x, gap, own)])
        if len(places):
            crossings.append(_place(x, places, first, last))
    rest, narrow = changes[~(close[changes] & close[changes + 1])], _is_narrow(x, _NARROWEST)
    jumps = [(float(x[k + 1]), float(y[k]), float(y[k + 1])) for k in rest[narrow[rest]]]
    undefined = [(float(x[first]), float(x[last])) for first, last in _stretches(np.isnan(y))]
    return Scan(x, y, crossings, jumps, undefined, x[rest[~narrow[rest]]].tolist())


def _place(x: Floats, places: Floats, first: int, last: int) -> tuple[float, float]:
    low, high = float(places.min()), float(places.max())
    if high - low > _POINT * (x[-1] - x[0]):
        return low, high
    ends = [float(x[k]) for k in (first, last) if k in (0, len(x) - 1) and x[k] in places]
    middle = ends[0] if ends else (low + high) / 2
    return middle, middle


def _interpolated(x: Floats, gap: Floats, cells: Ints) -> Floats:
    return x[cells] + (x[cells + 1] - x[cells]) * gap[cells] / (gap[cells] - gap[cells + 1])


def _stretches(flags: Bools) -> list[tuple[int, int]]:
    """The first and the last position of each unbroken run."""
    runs = (list(run) for flag, run in groupby(range(len(flags)), flags.__getitem__) if flag)
    return [(run[0], run[-1]) for run in runs]
