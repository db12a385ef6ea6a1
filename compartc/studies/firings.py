"""What the `at` and `when` lines did in a run."""

from dataclasses import replace
from typing import Any

import numpy as np

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Event
from compartc.language.notation import Notation
from compartc.lowering.values import Values
from compartc.numerics import Bools, Floats
from compartc.studies.requests import recorded_series
from compartc.studies.settings import Settings
from compartc.studies.simulate import solve_once


def listed_firings(model: CheckedModel, firings: list[list[float]]) -> list[dict[str, Any]]:
    """The solver's log, as `Run.events` gives it."""
    notation = Notation(model)
    texts = {int(k): ", ".join(notation.action(model.actions[int(k)])) for k in {each[1] for each in firings}}
    listed = []
    for time, position, element in firings:
        action = model.actions[int(position)]
        loops = action.loops if isinstance(action, Event) else ()
        places = np.unravel_index(int(element), model.shape(loops)) if loops else ()
        levels = {loop.name: model.indices[loop.index].levels[at] for loop, at in zip(loops, places, strict=True)}
        line = action.span.line if action.span else None
        listed.append({"time": time, "line": line, "action": texts[int(position)], "levels": levels})
    return listed


def switched_on(values: Values, settings: Settings, times: list[float]) -> tuple[Floats, dict[str, Bools]]:
    """The edges of the periods between these firings, and for each parameter of the rates that is assigned, which of
    its elements then differ from their values at the start: (elements, periods)."""
    model = values.model
    used = {x.name for x in model.nodes(*(flow.rate for flow in model.flows)) if isinstance(x, ex.Ref)}
    names, edges = [name for name in model.assigned_parameters if name in used], np.unique([*times, settings.end])
    if not names or len(edges) < 2:
        return edges, {}
    solver, batch, _ = solve_once(
        values, (), recorded_series(model), replace(settings, times=(edges[:-1] + edges[1:]) / 2)
    )
    assert batch.curves is not None
    return edges, {name: batch.curves[solver.rows[name], 0] != values.array(name).reshape(-1, 1) for name in names}
