"""Outputs that see only one branch of a condition while the state slides along its threshold (Filippov)."""

from collections.abc import Iterator

import numpy as np

from compartc.analysis.structure.infection import infected_compartments
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Series
from compartc.language.notation import Notation
from compartc.language.operators import COMPARISONS
from compartc.language.stages import stages_of
from compartc.numerics import Bools, Floats
from compartc.solvers.layout import W
from compartc.studies.notes.check import Check, Solved
from compartc.studies.notes.note import Note, note_on
from compartc.studies.solving.batch import Batch, BatchSolver

SLIDING = "sliding"  # how the topics of these notes begin

_UNRELIABLE = "is not reliable while the state is held on a threshold"
_ONE_BRANCH = f"{_UNRELIABLE}: it takes one branch of the condition, not the mixture of both."
_DRIFT, _MOST_DRIFT = 100, 1e-3  # from the threshold: in tolerances, and relative to the sides of a condition


class Sliding(Check):
    def notes(self, solved: Solved) -> Iterator[Note]:
        if not (slid := _slid(solved.batch)).any():
            return
        for each in solved.measures:
            if each.key in solved.solver.program.one_sided:
                text = f"{each.key} {_ONE_BRANCH} A series, an integral and an incidence follow the mixture."
                yield from note_on(slid, f"{SLIDING} {each.key}", text, warns=True, measure=each.key)
        for each in solved.measures:
            yield from _restated(solved, each.key, each.expr, measure=each.key)
        for series in solved.solver.series:
            yield from _restated(solved, series.key, series.expr)


def sliding_rt_notes(solver: BatchSolver, batch: Batch) -> Iterator[Note]:
    if not (slid := _slid(batch)).any():
        return
    program, infected = solver.program, stages_of(solver.model, *infected_compartments(solver.model))
    rates = (each.amount for each in program.transfers if any(end.array.name in infected for end in each.ends))
    if any(surface.decides(rate) for rate in rates for surface in program.surfaces):
        yield from note_on(slid, f"{SLIDING} Rt", f"Rt {_ONE_BRANCH}", warns=True)


def _slid(batch: Batch) -> Bools:
    return batch.ok & (batch.slots[W.SLID] > 0)


def _restated(solved: Solved, key: str, expr: ex.Expr | None, measure: str | None = None) -> Iterator[Note]:
    """The compiler knows a rate's threshold by its two sides. `H / beds >= 1` or `H > 30` may be that of `H > beds`
    too, which only the numbers show: its sides are equal while the rate's condition is a mixture, and it is none."""
    model = solved.values.model
    of_rates = _conditions(model, *(flow.rate for flow in model.flows))
    for own, read in _conditions(model, *filter(None, [expr])).items():
        related = [each for each in of_rates if of_rates[each] & read]
        if any(set(own.args) == set(each.args) for each in related):
            continue
        for known in related:
            written = Notation(model)
            text = (
                f"{key} {_UNRELIABLE}: rounding decides `{written(own)}`. Write it with the same two sides as the "
                f"rate's `{written(known)}`."
            )
            runs = _on_one_threshold(solved, own, known)
            yield from note_on(runs, f"{SLIDING} {key} {written(own)} {written(known)}", text, True, measure)


def _conditions(model: CheckedModel, *roots: ex.Expr) -> dict[ex.Op, set[str]]:
    """The comparisons in these, each with the compartments that it reads."""
    states = set(model.compartments)
    found = (x for x in model.nodes(*roots) if isinstance(x, ex.Op) and x.op in COMPARISONS and not ex.uses_rt(x))
    return {each: states & {x.name for x in model.nodes(each) if isinstance(x, ex.Ref)} for each in found}


def _on_one_threshold(solved: Solved, own: ex.Op, known: ex.Op) -> Bools:
    def series(key: str, expr: ex.Expr, condition: ex.Op) -> Series:
        return Series(key, expr, tuple(sorted(ex.free_loops(condition), key=repr)))

    def is_mixture(condition: Floats) -> Bools:
        return (condition != 0) & (condition != 1)

    asked = series("left", own.args[0], own), series("right", own.args[1], own), series("own", own, own)
    found, drift = np.zeros(solved.values.runs, bool), min(_DRIFT * solved.settings.rtol, _MOST_DRIFT)
    for runs, curves in solved.sampled(np.flatnonzero(_slid(solved.batch)), (*asked, series("known", known, known))):
        size = (np.abs(curves["left"]) + np.abs(curves["right"])).max(axis=2, keepdims=True)
        equal = (np.abs(curves["left"] - curves["right"]) < drift * size) & ~is_mixture(curves["own"])
        found[runs] = (equal.any(axis=0) & is_mixture(curves["known"]).any(axis=0)).any(axis=1)
    return found
