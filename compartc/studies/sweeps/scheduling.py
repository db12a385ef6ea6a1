"""Adaptive chunk sizes. A run may take a microsecond or a minute, so they follow the measured throughput."""

import math
import threading
import time
from collections import deque
from dataclasses import dataclass

from compartc.solvers.steppers import STEPPERS
from compartc.studies.solving.batch import LANES
from compartc.studies.sweeps.job import Job

RunRange = tuple[int, int]  # the runs from the first number to before the second

_ROUND_SHARE = 0.85  # of the remaining runs, in one round
_GROWTH = 32  # from one chunk to the next, at most: the later runs of a sorted design may be far slower
_FIRST_ON_LANES, _FIRST_ALONE = 4096, 128  # runs × states of the first chunk; in Python it is one run


@dataclass(frozen=True)
class ChunkLimits:
    shortest: float  # seconds; below it the cost of handing out a chunk shows
    longest: float
    most_runs: int


class ChunkScheduler:
    """Chunks grow to the limits, and shrink towards the end so that the workers finish together."""

    def __init__(self, job: Job, spans: list[RunRange], workers: int, limits: ChunkLimits) -> None:
        self._spans, self._limits, self.workers = deque(spans), limits, workers
        self._left = sum(stop - start for start, stop in spans)
        stepper = STEPPERS.get(job.settings.method, STEPPERS["taylor"])
        self._unit = LANES if stepper.on_lanes and limits.most_runs >= LANES else 1
        first = 1 if stepper.in_python else _FIRST_ON_LANES if stepper.on_lanes else _FIRST_ALONE
        first = 0 if job.settings.is_stochastic else first  # one pack, since an exact run may take a minute
        self._size = float(first // len(job.model.state_names))
        self._least, self._began = 0.0, time.monotonic()
        self._turns = self._round_share = 0
        self._lock = threading.Lock()
        self.done = 0

    def take(self) -> RunRange | None:
        with self._lock:
            if not self._spans:
                return None
            size = int(min(self._size, self._share() + self._unit - 1, self._limits.most_runs))
            start, end = self._spans.popleft()
            stop = min(start + max(size - size % self._unit, self._unit), end)
            if stop < end:
                self._spans.appendleft((stop, end))
            self._left -= stop - start
            return start, stop

    def _share(self) -> int:
        """Factoring (Hummel, Schonberg and Flynn 1992): each round splits a fixed share of what is left equally."""
        if self._turns == 0:
            even = math.ceil(self._left / self.workers)
            is_last = self.workers == 1 or even * (1 - _ROUND_SHARE) < self._least
            self._turns, self._round_share = self.workers, even if is_last else math.ceil(even * _ROUND_SHARE)
        self._turns -= 1
        return self._round_share

    def finished(self, runs: int, seconds: float) -> None:
        with self._lock:
            rate = runs / max(seconds, 1e-6)
            at_least = min((time.monotonic() - self._began) / 200, 60)  # days of work must not make a million files
            self._size = min(rate * max(self._limits.longest, at_least), _GROWTH * runs)
            self._least = rate * self._limits.shortest
            self.done += runs
