"""Running a sweep, and opening a stored one."""

from __future__ import annotations

import os
import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from compartc.errors import ArgumentError
from compartc.language.checked import CheckedModel, Measure
from compartc.runtime.launch import Cancellation
from compartc.studies import progress
from compartc.studies.machine import affordable, cpu_count, require_memory
from compartc.studies.notes.note import warn_of
from compartc.studies.settings import Settings, whole_number
from compartc.studies.solving.batch import LANES
from compartc.studies.solving.threads import wait_for, worker_threads
from compartc.studies.sweeps.cluster import check_client, run_on_cluster
from compartc.studies.sweeps.designs import Design, Replicated, as_design, without_noise
from compartc.studies.sweeps.job import ChunkSolver, Job, make_job
from compartc.studies.sweeps.layout import Layout
from compartc.studies.sweeps.result import Sweep
from compartc.studies.sweeps.scheduling import ChunkLimits, ChunkScheduler, RunRange
from compartc.studies.sweeps.stores import MemoryStore
from compartc.studies.sweeps.summary import causes_of
from compartc.wording import warn

if TYPE_CHECKING:
    from compartc.studies.sweeps.storage.parts import PartWriter

    Sink = MemoryStore | PartWriter

MAX_THREADS = 1024
ENSEMBLE = object()  # in the place of a design: the replicates of one row, in which nothing is varied

_INLINE_SIZE = 1024  # runs × states; so short a sweep is solved on the calling thread
_INLINE_STEPS = 10_000  # of RK4, as a proxy for the length of a run under any method
_CHUNK_BYTES, _ALL_CHUNKS_BYTES = 2**24, 2**27
_MAX_RUNS_IN_PLACE = 2**15  # the solver's own arrays then stay in the processor's cache


def run_sweep(
    model: CheckedModel,
    design: Any,
    settings: Settings,
    *,
    params: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    measures: Iterable[str] | None = None,
    series: Iterable[str] | None = None,
    threads: int | None = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    client: Any = None,
    quiet: bool = False,
    added: tuple[Measure, ...] = (),
) -> Sweep:
    """`quiet` is for a caller that gives the warnings itself. `added` are measures that the language cannot express."""
    if resume and out is None:
        raise ArgumentError("resume completes a sweep that was being written, so it needs the same `out` (--out)")
    if client is not None:
        check_client(client)
    if design is not ENSEMBLE:
        design = without_noise(model, as_design(design))._on(model)
    if settings.is_stochastic:
        design = Replicated(None if design is ENSEMBLE else design, settings.replicates)
    if resume and out is not None and settings.seed_is_drawn:
        from compartc.studies.sweeps.storage.streaming import stored_seed

        settings = replace(settings, seed=stored_seed(out, settings.seed))
    workers = cpu_count() if threads is None else min(whole_number("threads", threads, 1), MAX_THREADS)
    job, layout = make_job(model, design, settings, params, scenario, measures, series, added)
    solve_spans = partial(_solve_spans, job, layout, design, workers, client)
    if out is None:
        store = MemoryStore(layout, design)
        solve_spans(store, [(0, design.runs)])
        sweep = Sweep(layout, store)
    else:
        from compartc.studies.sweeps.storage.record import make_record
        from compartc.studies.sweeps.storage.streaming import stream

        sweep = stream(out, resume, make_record(job, layout, design, params), job, design, solve_spans)
    sweep._job = job if layout.is_ensemble else None
    sweep._example_series = next(iter(model.compartments), None)
    if not quiet:
        warn_of(sweep._notes, model.name, len(sweep), stacklevel=3)
        _warn_of_failures(sweep)
    return sweep


def open_sweep(path: str | os.PathLike[str]) -> Sweep:
    """Open the Parquet file or the folder that a sweep wrote. A column is read when it is asked for."""
    from compartc.studies.sweeps.storage.reading import open_stored

    stored = open_stored(path)
    return Sweep(stored.layout, stored)


def _solve_spans(
    job: Job, layout: Layout, design: Design, workers: int, client: Any, sink: Sink, spans: list[RunRange]
) -> None:
    """Solve these spans of runs. The sink takes their chunks in any order, from any thread."""
    left = sum(stop - start for start, stop in spans)
    in_place = isinstance(sink, MemoryStore) and client is None
    most_runs, workers = _within_memory(job, layout, min(workers, left), in_place)

    def report() -> None:
        progress.report("Sweeping", design.runs - left + scheduler.done, design.runs)

    if client is not None:
        scheduler = ChunkScheduler(job, spans, 1, ChunkLimits(0.05, 0.5, most_runs))
        return run_on_cluster(client, job, design, scheduler, sink.write, report)
    solver = ChunkSolver(job, design._rows(0, 1))

    def work(start: int, stop: int, cancel: Cancellation) -> None:
        buffer = sink.curve_buffer(start, stop) if isinstance(sink, MemoryStore) else None
        chunk = solver.solve(start, design._rows(start, stop), buffer, cancel)
        if not cancel.cancelled:
            sink.write(chunk)

    if in_place and _runs_inline(job, left):
        return work(0, left, Cancellation())
    limits = ChunkLimits(0.004, 0.2, most_runs) if in_place else ChunkLimits(0.05, 1.0, most_runs)
    scheduler = ChunkScheduler(job, spans, workers, limits)

    def serve(cancel: Cancellation) -> None:
        while not cancel.cancelled and (span := scheduler.take()):
            began = time.perf_counter()
            work(*span, cancel)
            scheduler.finished(span[1] - span[0], time.perf_counter() - began)

    report()
    with worker_threads(workers) as (pool, cancel):
        wait_for([pool.submit(serve, cancel) for _ in range(workers)], on_poll=report)


def _within_memory(job: Job, layout: Layout, workers: int, in_place: bool) -> tuple[int, int]:
    """The most runs of a chunk, and how many threads may each hold one."""
    run_bytes = 8 * (job.numbers_per_run + layout.width(layout.series))
    require_memory(3 * run_bytes, "the series of one run", "Ask for fewer series or output times.")
    most_runs = min(_CHUNK_BYTES, _ALL_CHUNKS_BYTES // workers) // run_bytes
    if in_place:
        run_bytes = 8 * job.numbers_per_run
    full_lanes = min(LANES, 16 * _CHUNK_BYTES // run_bytes)  # fewer runs than lanes take as long
    most_runs = max(most_runs, full_lanes, 1)
    chunk_bytes = most_runs * run_bytes
    workers = max(affordable(min(workers * chunk_bytes, 4 * _ALL_CHUNKS_BYTES)) // chunk_bytes, 1)
    return min(most_runs, _MAX_RUNS_IN_PLACE) if in_place else most_runs, workers


def _runs_inline(job: Job, runs: int) -> bool:
    settings = job.settings
    slow = settings.method in ("radau", "gillespie") or settings.end - settings.start > _INLINE_STEPS * settings.dt
    return runs * len(job.model.state_names) <= _INLINE_SIZE and not slow


def _warn_of_failures(sweep: Sweep) -> None:
    summary = sweep._summarised
    if causes := summary.causes if summary else causes_of(sweep._store.failures()):
        first = min(causes, key=lambda cause: cause.first_run)
        warn(
            f"{sweep._layout.model}: {sum(each.count for each in causes):,} of {len(sweep):,} runs failed. Their "
            f"results are NaN, and the status says why. The first is run {first.first_run}, {first.status}.",
            stacklevel=4,
        )
