"""Measures of an expression that uses Rt: bracketed on a grid, and then refined on the continuous solution.

Refinement is by repeated subdivision, which copes with jumps, and serves all the brackets of a batch in one solve.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compartc.language.checked import Measure, Series
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints
from compartc.studies.rt.series import RtSeries, Solve
from compartc.studies.settings import Settings

_FEWEST_CELLS, _MOST_CELLS = 256, 100_000  # of the grid, which otherwise has the model's output step
_POINTS_AT_ONCE = 1_000_000
_SHARES = np.linspace(0, 1, 9)  # of a bracket, in each round
_CROSSING_ROUNDS, _PEAK_ROUNDS, _QUADRATURE_ROUNDS = 9, 11, 8
_MOST_PEAKS = 16  # the highest on the grid are refined
_MOST_ROUGH = 4096  # cells of one run in a round of quadrature
_ROUNDING = 1e-13


def rt_measure(
    measure: Measure, values: Values, runs: Ints, settings: Settings, solve: Solve, stops: list[float]
) -> Floats:
    """For these runs, none of which failed. `stops` are the times of a single run's interventions."""
    assert measure.expr is not None
    series, start, end = RtSeries(Series(measure.key, measure.expr), values, solve), settings.start, settings.end
    found = np.full(len(runs), np.nan)
    if measure.kind in ("final", "value_at"):
        times = np.broadcast_to(end if measure.time is None else values.constant(measure.time), values.runs)[runs]
        inside = (times >= start) & (times <= end)
        found[inside] = series.at(runs[inside], times[inside, None])[0, :, 0]
        return found
    grid = _grid(start, end, values.model.time.step, stops)
    for first in range(0, len(runs), size := _POINTS_AT_ONCE // len(grid)):
        block = runs[first : first + size]
        sampled = _Sampled(series, block, grid, series.at(block, grid[None])[0], settings.rtol)
        defined = ~np.isnan(sampled.table).all(axis=1)
        found[first : first + size] = np.where(defined, _BY_KIND[measure.kind](sampled), np.nan)
    return found


def _grid(start: float, end: float, step: float, stops: list[float]) -> Floats:
    """Edges, with a midpoint between each two: Simpson's rule needs it, and it lies within a brief intervention."""
    cells = min(max(math.ceil((end - start) / step), _FEWEST_CELLS), _MOST_CELLS)
    edges = np.linspace(start, end, math.ceil(cells / 2) + 1)
    edges = np.union1d(edges, np.clip(stops, start, end)) if end > start else edges[:2]
    return np.insert(edges, range(1, len(edges)), (edges[:-1] + edges[1:]) / 2)


@dataclass(frozen=True)
class _Sampled:
    series: RtSeries
    runs: Ints
    grid: Floats
    table: Floats  # (runs, grid)
    rtol: float

    def subdivided(self, rows: Ints, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Evenly spaced times in each bracket, ends included, and the values there."""
        times = np.minimum(low[:, None] + (high - low)[:, None] * _SHARES, high[:, None])
        times[:, -1] = high
        return times, self.series.at(self.runs[rows], times)[0]

    def peak(self) -> tuple[Floats, Floats]:
        """The maximum and its time. Of values that differ by rounding alone, the first is taken."""
        table = _without_nan(self.table)
        padded = np.pad(table, ((0, 0), (1, 1)), constant_values=-np.inf)
        heights = np.where((table > padded[:, :-2]) & (table >= padded[:, 2:]), table, -np.inf)
        chosen = np.zeros(table.shape, bool)
        np.put_along_axis(chosen, np.argsort(-heights, axis=1, kind="stable")[:, :_MOST_PEAKS], True, axis=1)
        chosen &= heights > -np.inf
        chosen[np.arange(len(table)), _first_highest(table)] = True
        rows, at = np.nonzero(chosen)
        each, times = np.arange(len(rows)), np.broadcast_to(self.grid, (len(rows), len(self.grid)))
        best, when, last = table[rows, at], self.grid[at], len(self.grid) - 1
        for _ in range(_PEAK_ROUNDS):
            low, high = times[each, np.maximum(at - 1, 0)], times[each, np.minimum(at + 1, last)]
            times, values = self.subdivided(rows, low, high)
            at, last = _first_highest(values := _without_nan(values)), len(_SHARES) - 1
            better = _nearly(values[each, at], best) | (values[each, at] > best)
            best, when = np.where(better, values[each, at], best), np.where(better, times[each, at], when)
        peaks, moments = np.full((2, *table.shape), -np.inf)
        peaks[chosen], moments[chosen] = best, when
        top = np.arange(len(table)), _first_highest(peaks)
        return peaks[top], moments[top]

    def crossing(self, rows: Ints, cells: Ints) -> Floats:
        """When the condition changes within each of these cells of the grid."""
        before, low, high = _holds(self.table[rows, cells]), self.grid[cells], self.grid[cells + 1]
        each = np.arange(len(rows))
        for _ in range(_CROSSING_ROUNDS):
            times, values = self.subdivided(rows, low, high)
            at = np.argmax(_holds(values[:, 1:]) != before[:, None], axis=1)
            low, high = times[each, at], times[each, at + 1]
        return high

    def outermost(self, last: bool) -> Floats:
        """The first or the last time at which the condition holds."""
        holds = _holds(self.table)
        at = len(self.grid) - 1 - np.argmax(holds[:, ::-1], axis=1) if last else np.argmax(holds, axis=1)
        found, cells = np.where(holds.any(axis=1), self.grid[at], np.nan), at if last else at - 1
        rows = np.flatnonzero((cells >= 0) & (cells < len(self.grid) - 1))
        found[rows] = self.crossing(rows, cells[rows])
        return found

    def duration(self) -> Floats:
        holds = _holds(self.table)
        rows, cells = np.nonzero(holds[:, 1:] != holds[:, :-1])
        signed = np.where(holds[rows, cells], 1, -1) * (self.crossing(rows, cells) - self.grid[0])
        return np.bincount(rows, signed, len(holds)) + holds[:, -1] * (self.grid[-1] - self.grid[0])

    def integral(self) -> Floats:
        """Adaptive Simpson quadrature: a cell is subdivided until it agrees with the sum of its parts."""
        count, cells = len(self.table), len(self.grid) // 2
        rows = np.repeat(np.arange(count), cells)
        low, high = np.tile(self.grid[:-2:2], count), np.tile(self.grid[2::2], count)
        coarse = _simpson(self.grid[None], self.table)
        tolerance, total = self.rtol * np.abs(coarse).mean(axis=1), coarse.sum(axis=1)
        for _ in range(_QUADRATURE_ROUNDS):
            times, values = self.subdivided(rows, low, high)
            fine = _simpson(times, values)
            with np.errstate(invalid="ignore"):
                change = np.nan_to_num(fine.sum(axis=1) - coarse.ravel(), posinf=0, neginf=0)
            total += np.bincount(rows, change, count)
            rough = np.abs(change) > tolerance[rows]
            rough &= np.bincount(rows[rough], minlength=count)[rows] <= _MOST_ROUGH
            rows, coarse = np.repeat(rows[rough], fine.shape[1]), fine[rough]
            low, high = times[rough, :-2:2].ravel(), times[rough, 2::2].ravel()
        return np.asarray(total)


_BY_KIND: dict[str, Callable[[_Sampled], Floats]] = {
    "peak": lambda sampled: sampled.peak()[0],
    "peak_time": lambda sampled: sampled.peak()[1],
    "first_time": lambda sampled: sampled.outermost(last=False),
    "last_time": lambda sampled: sampled.outermost(last=True),
    "duration": _Sampled.duration,
    "integral": _Sampled.integral,
}


def _holds(values: Floats) -> np.ndarray:
    return np.asarray(np.abs(values) > 0)


def _without_nan(values: Floats) -> Floats:
    return np.where(np.isnan(values), -np.inf, values)


def _nearly(one: Floats, other: Floats) -> np.ndarray:
    return np.isclose(one, other, rtol=_ROUNDING, atol=0)


def _first_highest(values: Floats) -> Ints:
    return np.asarray(np.argmax(_nearly(values, values.max(axis=1, keepdims=True)), axis=1))


def _simpson(times: Floats, values: Floats) -> Floats:
    """Over each pair of intervals."""
    return (values[:, :-2:2] + 4 * values[:, 1::2] + values[:, 2::2]) * (times[:, 2::2] - times[:, :-2:2]) / 6
