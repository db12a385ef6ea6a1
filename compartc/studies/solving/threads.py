"""Solving on worker threads, so that the calling thread stays free for progress reports and for Ctrl-C."""

import math
import time
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from compartc.runtime.launch import Cancellation

POLL_SECONDS = 0.1


@contextmanager
def worker_threads(count: int) -> Iterator[tuple[ThreadPoolExecutor, Cancellation]]:
    """A pool, and the flag that stops its solvers when the block is left."""
    cancel = Cancellation()
    with ThreadPoolExecutor(count, "compartc") as pool:
        try:
            yield pool, cancel
        finally:
            cancel.cancel()


def wait_for(
    futures: Collection[Future[Any]], seconds: float = math.inf, on_poll: Callable[[], None] = lambda: None
) -> bool:
    """Whether all finished in time. Raises what any raised. It polls, since Ctrl-C cannot end a wait on Windows."""
    deadline = time.monotonic() + seconds
    while futures and (left := deadline - time.monotonic()) > 0:
        finished, futures = wait(futures, min(left, POLL_SECONDS), FIRST_EXCEPTION)
        for future in finished:
            future.result(0)
        on_poll()
    return not futures
