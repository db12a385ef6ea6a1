"""One run of a model."""

from compartc.errors import SolveError
from compartc.language.checked import Measure, Series
from compartc.lowering.values import Values
from compartc.studies.machine import require_memory
from compartc.studies.notes.note import Note
from compartc.studies.notes.noting_solver import NotingSolver
from compartc.studies.settings import Settings
from compartc.studies.solving.batch import Batch, BatchSolver
from compartc.studies.solving.threads import wait_for, worker_threads


def solve_once(
    values: Values, measures: tuple[Measure, ...], series: tuple[Series, ...], settings: Settings
) -> tuple[BatchSolver, Batch, tuple[Note, ...]]:
    model = values.model
    noting = NotingSolver(model, measures, series, settings, many=False)
    solver = noting.solver(values)
    require_memory(8 * solver.row_count * len(settings.times), "the trajectory", "Ask for fewer output times.")
    with worker_threads(1) as (pool, cancel):
        wait_for([future := pool.submit(noting.run, values, None, cancel, True)])
    batch, notes = future.result(0)
    if batch.failures:
        failure = f"{model.name} {batch.failures[0].replace('not started', 'cannot start', 1)}."
        raise SolveError(" ".join([failure, *(note.text for note in notes if note.warns)]))
    return solver, batch, notes
