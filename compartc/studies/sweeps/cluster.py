"""Running chunks on a Dask cluster. The client alone makes rows and writes results, so workers need no disk."""

import itertools
import pickle
import secrets
import threading
import time
from collections.abc import Callable
from typing import Any

import compartc
from compartc.errors import ArgumentError, CompartcError, SolveError
from compartc.studies.sweeps.designs import Design, Rows
from compartc.studies.sweeps.job import Chunk, ChunkSolver, Job
from compartc.studies.sweeps.scheduling import ChunkScheduler
from compartc.studies.sweeps.source_version import build_name, source_digest

CONNECT_SECONDS = 5.0
NO_WORKER_SECONDS = 600.0  # without a single worker; a batch system may be slow to start them

_POLL_SECONDS = 0.25
_MAX_SOLVERS = 4

_solvers: dict[str, ChunkSolver] = {}  # on a worker, by the token of their job
_solvers_lock = threading.Lock()


def connect(address: str, timeout: float = CONNECT_SECONDS) -> Any:
    """A client of the scheduler at this address. Close it after use, as with `with`."""
    distributed = _distributed()
    if not isinstance(address, str) or not address.strip():
        raise ArgumentError(f"a scheduler's address reads like tcp://host:8786, not {address!r}")
    try:
        return distributed.Client(address, timeout=timeout, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ArgumentError(
            f"no Dask scheduler answers at {address} ({error}). `dask scheduler` prints its address, "
            "which reads like tcp://host:8786."
        ) from None


def check_client(client: Any) -> None:
    if not isinstance(client, _distributed().Client):
        raise ArgumentError(f"client must be a dask.distributed.Client, and is a {type(client).__name__}")
    if client.asynchronous or client.status != "running":
        raise ArgumentError(f"the Dask client is {'asynchronous' if client.asynchronous else client.status}")


def run_on_cluster(
    client: Any,
    job: Job,
    design: Design,
    scheduler: ChunkScheduler,
    write: Callable[[Chunk], None],
    report: Callable[[], None],
) -> None:
    """Dask runs a lost worker's chunks again. The job is a task too: scattered data would die with its worker."""
    token = secrets.token_hex(16)
    keys = (f"compartc-sweep-{token}-{number}" for number in itertools.count())
    shared = _remote(client.submit, bytes, pickle.dumps(job), key=f"compartc-job-{token}")
    in_flight: dict[Any, int] = {}  # how many runs each has
    worker_seen, completed = time.monotonic(), threading.Event()
    try:
        while True:
            threads = sum(_remote(client.nthreads).values())
            scheduler.workers = max(threads, 1)
            # A second chunk for each thread hides the delay of the network. Results wait on the workers, not here.
            while len(in_flight) < 2 * scheduler.workers and (span := scheduler.take()):
                task = _solve, _own_build(), token, shared, span[0], design._rows(*span)
                future = _remote(client.submit, *task, key=next(keys))
                in_flight[future] = span[1] - span[0]
                future.add_done_callback(lambda _: completed.set())  # Dask's own `wait` needs a default client
            if not in_flight:
                return
            completed.wait(_POLL_SECONDS)
            completed.clear()
            for future in [each for each in in_flight if each.done()]:
                chunk, seconds = _remote(future.result)
                write(chunk)
                scheduler.finished(in_flight.pop(future), seconds)
            report()
            worker_seen = time.monotonic() if threads else worker_seen
            if time.monotonic() - worker_seen > NO_WORKER_SECONDS:
                raise SolveError(f"the cluster has had no worker for {NO_WORKER_SECONDS:g} s")
    finally:
        for future in (*in_flight, shared):
            future.release()


def _remote(call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    try:
        return call(*arguments, **options)
    except CompartcError:
        raise
    except Exception as error:  # Dask's faults have no common base
        raise SolveError(
            f"the cluster could not go on ({type(error).__name__}: {error}). Check that the scheduler is running, and "
            f"that each worker has compartc {compartc.__version__} and enough memory."
        ) from error


def _solve(build: str, token: str, pickled_job: bytes, start: int, rows: Rows) -> tuple[Chunk, float]:
    """On a worker."""
    if build != _own_build():
        raise SolveError(f"a worker has compartc {_own_build()}, and the client {build}. Install the same.")
    with _solvers_lock:
        if token not in _solvers:
            _solvers[token] = ChunkSolver(pickle.loads(pickled_job), rows)
            if len(_solvers) > _MAX_SOLVERS:
                del _solvers[next(iter(_solvers))]
        solver = _solvers[token]
    began = time.perf_counter()
    return solver.solve(start, rows), time.perf_counter() - began


def _own_build() -> str:
    return build_name(compartc.__version__, source_digest())


def _distributed() -> Any:
    try:
        import distributed
    except ImportError:
        raise ArgumentError("a cluster needs Dask. Install it with: pip install 'compartc[cluster]'") from None
    return distributed
