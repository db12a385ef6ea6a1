"""An expression that uses Rt, at any times of any runs."""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from compartc.analysis.r0.rt import rt_values
from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Series
from compartc.language.operators import OPERATORS
from compartc.lowering.assigned_values import AssignedValues
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints, reported
from compartc.studies.requests import whole_series

Solve = Callable[[Values, tuple[Series, ...], Floats], Floats]  # the curves of these series at these times
_Part = tuple[ex.Expr, tuple[ex.Loop, ...]]

_NUMBERS_AT_ONCE = 4_000_000
_MOST_SHARING = 128  # rows with times of their own in one solve, each of which is given the times of all


class RtSeries:
    """The kernel records the states and each largest part that is free of Rt, and numpy joins them."""

    def __init__(self, series: Series, values: Values, solve: Solve) -> None:
        self._series, self._values, self._solve, self._model = series, values, solve, values.model
        self._recorded = _recorded(self._model, series.expr, series.loops)
        ends = np.cumsum([0, *(self._model.size(each.loops) for each in self._recorded)]).tolist()
        self._rows = {(each.expr, each.loops): slice(*ends[k : k + 2]) for k, each in enumerate(self._recorded)}
        self._room = max(_NUMBERS_AT_ONCE // ends[-1], 1)  # runs × times

    def at(self, runs: Ints, times: Floats) -> Floats:
        """(elements, runs, times). `times` is one row for all the runs, or a row for each. Runs may repeat."""
        found = np.empty((self._model.size(self._series.loops), len(runs), times.shape[1]))
        width = max(min(times.shape[1], self._room), 1)
        height = self._room // width if len(times) == 1 else min(math.isqrt(self._room // width), _MOST_SHARING)
        for top in range(0, len(runs), height):
            rows = slice(top, top + height)
            for left in range(0, times.shape[1], width):
                columns = slice(left, left + width)
                found[:, rows, columns] = self._block(
                    runs[rows], (times if len(times) == 1 else times[rows])[:, columns]
                )
        return found

    def _block(self, runs: Ints, times: Floats) -> Floats:
        """Output times do not move the solver's steps, so a run's numbers do not depend on those of the others."""
        times = np.broadcast_to(times, (len(runs), times.shape[1]))
        solved, run = np.unique(np.repeat(runs, times.shape[1]), return_inverse=True)
        outputs, output = np.unique(times.ravel(), return_inverse=True)
        values = self._values.select(solved)
        table = self._solve(values, self._recorded, outputs)[:, run % values.runs, output]
        assigned = whole_series(map(self._model.quantity, self._model.assigned_parameters))
        current = AssignedValues(values.select(run), {x.key: table[self._rows[x.expr, x.loops]] for x in assigned})
        rt = rt_values(self._model, current, times.ravel(), table[: len(self._model.state_names)])
        with np.errstate(all="ignore"):
            joined = reported(self._joined(self._series.expr, self._series.loops, rt, table))
        return np.where(np.isnan(rt), np.nan, joined).reshape(-1, *times.shape)

    def _joined(self, expr: ex.Expr, loops: tuple[ex.Loop, ...], rt: Floats, table: Floats) -> Floats:
        """With an axis for each loop, and a last one for the points."""
        shape = (*self._model.shape(loops), len(rt))
        if (expr, loops) in self._rows:
            return table[self._rows[expr, loops]].reshape(shape)
        if isinstance(expr, ex.Sum):
            body = self._joined(expr.body, loops + expr.loops, rt, table)
            return np.asarray(body.sum(axis=tuple(range(len(loops), body.ndim - 1))))
        if isinstance(expr, ex.Op):
            args = (self._joined(arg, loops, rt, table) for arg in expr.args)
            return np.asarray(OPERATORS[expr.op].evaluate(*args), float)
        return np.broadcast_to(expr.value if isinstance(expr, ex.Number) else rt, shape)


@lru_cache(maxsize=64)
def _recorded(model: CheckedModel, expr: ex.Expr, loops: tuple[ex.Loop, ...]) -> tuple[Series, ...]:
    states = whole_series(map(model.quantity, (*model.compartments, *model.assigned_parameters)))
    known = {(each.expr, each.loops) for each in states}
    parts = (part for part in dict.fromkeys(_parts(expr, loops)) if part not in known)
    return (*states, *(Series(f"#part {k}", *part) for k, part in enumerate(parts)))


def _parts(expr: ex.Expr, loops: tuple[ex.Loop, ...]) -> Iterator[_Part]:
    if ex.uses_rt(expr):
        for child in ex.children(expr):
            yield from _parts(child, loops + expr.loops if isinstance(expr, ex.Sum) else loops)
    elif not isinstance(expr, ex.Number):
        yield expr, loops
