"""Summary statistics and causes of failure of a sweep, in one streaming pass."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.numerics import HUGE, Floats
from compartc.studies.sweeps.layout import Layout
from compartc.studies.sweeps.stores import Store

_NUMBER = re.compile(r"(?<=[ (])-?\d[\d.]*(e[-+]?\d+)?")


@dataclass(frozen=True)
class Cause:
    """Failures whose statuses differ only in their numbers."""

    count: int
    first_run: int
    status: str  # of that run


@dataclass(frozen=True)
class Spread:
    """Over the `count` runs in which the measure is a number."""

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


@dataclass(frozen=True)
class Summary:
    runs: int
    failed: int
    causes: tuple[Cause, ...]  # the most frequent first
    measures: dict[str, Spread]


def summarise(layout: Layout, store: Store) -> Summary:
    spreads = [Spread()] * len(layout.measures)
    for chunk in store.iter_chunks(layout.measures) if spreads else ():
        spreads = [spread.including(numbers) for spread, numbers in zip(spreads, chunk, strict=True)]
    causes = causes_of(store.failures())
    keys = [each.key for each in layout.measures]
    return Summary(layout.runs, sum(each.count for each in causes), causes, dict(zip(keys, spreads, strict=True)))


def censored_quantiles(times: Floats, levels: Any, end: float) -> Floats:
    """Along the last axis. A NaN stands for a time after `end`, both among the times and among the quantiles."""
    found = np.quantile(np.where(np.isnan(times), HUGE, times), levels, axis=-1)
    return np.where(found > end, np.nan, found)[()]


def causes_of(failures: Iterable[tuple[int, str]]) -> tuple[Cause, ...]:
    counts: Counter[str] = Counter()
    firsts: dict[str, tuple[int, str]] = {}
    for run, status in failures:
        kind = _NUMBER.sub("", status)
        counts[kind] += 1
        firsts.setdefault(kind, (run, status))
    return tuple(Cause(count, *firsts[kind]) for kind, count in counts.most_common())
