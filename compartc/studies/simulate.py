"""One run of a model."""

from collections.abc import Iterable, Iterator

from compartc.errors import SolveError
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.lowering.values import Values
from compartc.solvers.layout import W
from compartc.studies.machine import require_memory
from compartc.studies.notes.note import Note
from compartc.studies.notes.noting_solver import NotingSolver
from compartc.studies.requests import whole_series
from compartc.studies.settings import Settings
from compartc.studies.solving.solver import Batch, Solver
from compartc.studies.solving.threads import wait_for, worker_threads


def solve_once(
    values: Values, measures: tuple[Measure, ...], series: tuple[Series, ...], settings: Settings
) -> tuple[Solver, Batch, tuple[Note, ...]]:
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


def recorded_series(model: CheckedModel) -> tuple[Series, ...]:
    """The series that the solver must record: compartments, assigned parameters, and lets that count flows."""
    counting = [each for each in model.lets.values() if counts_flows(model, each.value)]
    return whole_series([*model.compartments.values(), *map(model.quantity, model.assigned_parameters), *counting])


def counts_flows(model: CheckedModel, expr: ex.Expr) -> bool:
    return any(isinstance(node, ex.Incidence | ex.Cumulative) for node in walk_through_lets(model, expr))


def walk_through_lets(model: CheckedModel, expr: ex.Expr, skip: Iterable[str] = ()) -> Iterator[ex.Expr]:
    """Every node of an expression and of the lets that it uses, but for the lets in `skip`."""
    pending, seen = [expr], set(skip)
    while pending:
        for node in ex.walk(pending.pop()):
            yield node
            if isinstance(node, ex.Ref) and node.name in model.lets and node.name not in seen:
                seen.add(node.name)
                pending.append(model.lets[node.name].value)


def statistics(solver: Solver, batch: Batch) -> dict[str, int | str]:
    settings = solver.settings
    if settings.seed is not None:
        jumps, stops = batch.slots[W.STEPS] - batch.slots[W.REJECTIONS], batch.slots[W.DISCONTINUITIES]
        name = "events" if settings.method == "gillespie" else "steps"
        return {"method": settings.method, "seed": settings.seed, name: int(jumps[0]), "stops": int(stops[0])}
    slots = {"steps": W.STEPS, "rejected_steps": W.REJECTIONS, "rhs_evaluations": W.EVALUATIONS}
    slots |= {"jacobian_evaluations": W.JACOBIANS, "method_switches": W.METHOD_SWITCHES, "stops": W.DISCONTINUITIES}
    method = batch.hand_overs[-1] if batch.hand_overs else settings.method
    counts = {name: int(batch.slots[slot][0]) for name, slot in slots.items()}
    return {"method": method, **counts}
