"""Holding the process to one core, so that no solver gains from threads of its own. It works on Linux."""

import os
from collections.abc import Iterator
from contextlib import contextmanager


class Cores:
    def __init__(self) -> None:
        self._all = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
        self._use_one()

    @contextmanager
    def all(self) -> Iterator[None]:
        if self._all:
            os.sched_setaffinity(0, self._all)
        try:
            yield
        finally:
            self._use_one()

    def _use_one(self) -> None:
        if self._all:
            os.sched_setaffinity(0, {max(self._all)})
