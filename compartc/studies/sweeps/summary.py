"""Summary statistics and causes of failure of a sweep, in one streaming pass."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.numerics import HUGE, Floats
from compartc.studies.sweeps.layout import Column, Layout
from compartc.studies.sweeps.stores import Store

MAX_ROWS = 25  # of a table that has a row for each run, or for each set of values
_NUMBER = re.compile(r"(?<=[ (])-?\d[\d.]*(e[-+]?\d+)?")


@dataclass(frozen=True)
class Cause:
    """Failures whose statuses differ only in their numbers."""

    count: int
    first_run: int
    status: str  # of that run


@dataclass(frozen=True)
class Spread:
    """Over the `count` runs in which the measure is a number. If others are censored, only `min` is known."""

    count: int = 0
    min: float = math.nan
    mean: float = math.nan
    max: float = math.nan

    def including(self, numbers: Floats) -> Spread:
        if np.isnan(numbers).any():
            numbers = numbers[~np.isnan(numbers)]
        if not len(numbers):
            return self
        with np.errstate(invalid="ignore", over="ignore"):
            low, mean, high = float(numbers.min()), float(numbers.mean()), float(numbers.max())
        if not self.count:
            return Spread(len(numbers), low, mean, high)
        count = self.count + len(numbers)
        mean = (self.mean * self.count + mean * len(numbers)) / count
        return Spread(count, min(self.min, low), mean, max(self.max, high))

    def censored(self, column: Column, finished: int) -> Spread:
        """As one of so many runs that did not fail."""
        is_censored = column.censored_at is not None and self.count < finished
        return replace(self, mean=math.nan, max=math.nan) if is_censored else self


@dataclass(frozen=True)
class Summary:
    runs: int
    failed: int
    causes: tuple[Cause, ...]  # the most frequent first
    measures: dict[str, Spread]
    rows: tuple[tuple[float, ...], ...] = ()  # of a small design with replicates: its values, and the measures' means


def summarise(layout: Layout, store: Store) -> Summary:
    spreads = [Spread()] * len(layout.measures)
    for chunk in store.iter_chunks(layout.measures) if spreads else ():
        spreads = [spread.including(numbers) for spread, numbers in zip(spreads, chunk, strict=True)]
    causes = causes_of(store.failures())
    failed, pairs = sum(each.count for each in causes), zip(layout.measures, spreads, strict=True)
    measures = {column.key: spread.censored(column, layout.runs - failed) for column, spread in pairs}
    return Summary(layout.runs, failed, causes, measures, _replicate_means(layout, store))


def _replicate_means(layout: Layout, store: Store) -> tuple[tuple[float, ...], ...]:
    size = layout.random.replicates if layout.random else 1
    if size == 1 or layout.is_ensemble or not layout.measures or layout.runs > MAX_ROWS * size:
        return ()
    swept, start = layout.inputs[:-1], 0
    rows = [[Spread()] * (len(swept) + len(layout.measures)) for _ in range(layout.runs // size)]
    for chunk in store.iter_chunks([*swept, *layout.measures]):
        for k, row in enumerate(rows):
            own = slice(max(k * size - start, 0), max((k + 1) * size - start, 0))
            row[:] = [spread.including(numbers[own]) for spread, numbers in zip(row, chunk, strict=True)]
        start += len(chunk[0])
    failed = Counter(run // size for run, _ in store.failures())

    def figures(k: int, row: list[Spread]) -> tuple[float, ...]:
        measured = zip(layout.measures, row[len(swept) :], strict=True)
        means = (spread.censored(column, size - failed[k]).mean for column, spread in measured)
        return *(spread.min for spread in row[: len(swept)]), *means

    return tuple(figures(k, row) for k, row in enumerate(rows))


def censored_quantiles(times: Floats, levels: Any, end: float) -> Floats:
    """Along the last axis. A NaN stands for a time after `end`, both among the times and among the quantiles."""
    found = np.quantile(np.where(np.isnan(times), HUGE, times), levels, axis=-1)
    return np.where(found > end, np.nan, found)[()]


def censored_difference_quantiles(times: Floats, others: Floats, levels: Any, end: float) -> Floats:
    """Of paired times less the others. One that depends on how long after `end` the censored ones lie is NaN."""
    least = np.quantile(np.nan_to_num(times, nan=end) - np.nan_to_num(others, nan=HUGE), levels)
    most = np.quantile(np.nan_to_num(times, nan=HUGE) - np.nan_to_num(others, nan=end), levels)
    return np.where(least == most, least, np.nan)


def causes_of(failures: Iterable[tuple[int, str]]) -> tuple[Cause, ...]:
    counts: Counter[str] = Counter()
    firsts: dict[str, tuple[int, str]] = {}
    for run, status in failures:
        kind = _NUMBER.sub("", status)
        counts[kind] += 1
        firsts.setdefault(kind, (run, status))
    return tuple(Cause(count, *firsts[kind]) for kind, count in counts.most_common())
