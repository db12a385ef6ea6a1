"""What sees only one branch of a test while the state is held on its threshold."""

from collections.abc import Iterator

from compartc.analysis.structure.infection import infected_compartments
from compartc.language.expressions import uses_rt
from compartc.language.stages import stages_of
from compartc.solvers.layout import W
from compartc.studies.notes.note import Note, note_on
from compartc.studies.solving.batch import Batch, BatchSolver

_HELD = "is not reliable while the state is held on a threshold: it takes one branch of the test, not their mixture."


def sliding_notes(solver: BatchSolver, batch: Batch) -> Iterator[Note]:
    if not (slid := batch.ok & (batch.slots[W.SLID] > 0)).any():
        return
    for key in solver.program.one_sided:
        if not key.startswith("#"):  # a probe
            text = f"{key} {_HELD} A series, an integral and an incidence follow the mixture."
            yield from note_on(slid, f"sliding {key}", text, warns=True, measure=key)
    if any(map(uses_rt, (*(each.expr for each in solver.measures), *(each.expr for each in solver.series)))):
        yield from sliding_rt_notes(solver, batch)


def sliding_rt_notes(solver: BatchSolver, batch: Batch) -> Iterator[Note]:
    if not (slid := batch.ok & (batch.slots[W.SLID] > 0)).any():
        return
    program, infected = solver.program, stages_of(solver.model, *infected_compartments(solver.model))
    rates = (each.amount for each in program.transfers if any(end.array.name in infected for end in each.ends))
    if any(surface.decides(rate) for rate in rates for surface in program.surfaces):
        yield from note_on(slid, "sliding Rt", f"Rt {_HELD}", warns=True)
