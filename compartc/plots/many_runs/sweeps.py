"""Choose and draw the picture that suits a sweep."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from compartc.errors import ArgumentError, SolveError
from compartc.plots.many_runs.bands import draw_bands, draw_each_run, title_of
from compartc.plots.many_runs.distributions import measure_label, missing_runs
from compartc.plots.many_runs.ensembles import plot_ensemble
from compartc.plots.many_runs.replicates import by_row
from compartc.plots.many_runs.responses import (
    Response,
    SweptInput,
    draw_heat_map,
    draw_lines,
    draw_plane,
    draw_scatter,
    grid_of,
)
from compartc.plots.series import simulated_measures
from compartc.plots.style import canvas
from compartc.plots.style.text import as_label, joined
from compartc.wording import counted

if TYPE_CHECKING:
    from compartc.studies.sweeps.result import Sweep

_MAX_INPUTS = 12
_MAX_CURVES = 200  # runs
_FEW_LEVELS = 4  # an axis of a grid this short, beside a long one, reads better as lines than as stripes


def plot_sweep(sweep: Sweep, key: str | None = None, ax: Axes | None = None) -> Any:
    """Returns the axes, or an array of them for a scatter against three inputs or more."""
    if not sweep.ok.any():
        first = f" The first: {sweep.status[0]}." if len(sweep) else ""
        raise SolveError(f"there is nothing to plot, since no run of the sweep succeeded.{first}")
    if sweep._layout.is_ensemble:
        return plot_ensemble(sweep, key, ax)
    inputs, more = _varied(sweep)
    keys = _default_keys(sweep, inputs) if key is None else [key]
    found = sweep._locate(keys[0]) if isinstance(keys[0], str) else None
    notes = [counted(len(sweep), "run") + (f", of which {failed:,} failed" if (failed := (~sweep.ok).sum()) else "")]
    if found and found[0].role == "series":
        axes = [canvas.ensure_axes(ax)]
        if len(inputs) == len(keys) == 1 and len(inputs[0].values) == len(sweep) <= _MAX_CURVES:
            draw_each_run(axes[0], sweep, keys[0], inputs[0])
        else:
            canvas.add_legend(axes[0], draw_bands(axes[0], sweep, keys))
    else:
        response = _response(sweep, keys[0])
        notes.append(missing_runs(sweep, keys[0]))
        if (rows := len(inputs[0].values)) < len(sweep):
            response, (centres, bands) = by_row(response, rows)
            notes.append(f"{centres}, and {bands}" if len(inputs) == 1 else centres)
        axes, remark = _draw_response(response, inputs, ax)
        notes += [remark, f"the first {len(inputs)} inputs" if more else ""]
    title, note = title_of(sweep), joined(*notes)
    if len(axes) > 1:
        canvas.set_heading(axes[0], title, note)
        return canvas.finish_all(axes)
    if ax is None or note != counted(len(sweep), "run"):
        canvas.set_title(axes[0], title, note)
    return canvas.finish(axes[0])


def _draw_response(response: Response, inputs: list[SweptInput], ax: Axes | None) -> tuple[list[Axes], str]:
    """Returns the axes, and a remark on what they leave out."""
    if len(inputs) > 2:
        axes = canvas.panel_grid(len(inputs), share="y") if ax is None else [canvas.ensure_axes(ax)]
        return axes, draw_scatter(axes, response, inputs)
    if len(inputs) == 1:
        draw_lines(one := canvas.ensure_axes(ax), response, inputs[0], None)
        return [one], ""
    grid = grid_of(*inputs)
    if grid is not None and min(grid.runs.shape) <= _FEW_LEVELS and max(grid.runs.shape) >= 4 * min(grid.runs.shape):
        along, across = inputs if len(grid.xs) > len(grid.ys) else inputs[::-1]
        draw_lines(one := canvas.ensure_axes(ax), response, along, across)
        return [one], ""
    one = canvas.ensure_axes(ax, (6.4, 4.8))
    if grid is None:
        return [one], draw_plane(one, response, *inputs)
    draw_heat_map(one, response, grid)
    return [one], ""


def _varied(sweep: Sweep) -> tuple[list[SweptInput], bool]:
    """The inputs that differ between runs, or else the first; and whether there are more of them than are shown."""
    found: list[SweptInput] = []
    random, columns = sweep._layout.random, sweep._layout.inputs
    each_row = slice(None, None, random.replicates if random else 1)
    for column in columns[:-1] if random else columns:
        values = sweep[column.name][each_row]
        if np.any(values != values[0]):
            if len(found) == _MAX_INPUTS:
                return found, True
            label = f"Initial {column.key}" if column.role == "initial" else column.key
            calendar = sweep._layout.calendar if column.key in sweep._layout.instants else None
            found.append(SweptInput.of(as_label(label, 30), values, calendar))
    return found or [SweptInput(as_label(columns[0].key, 30), sweep[columns[0].name][each_row])], False


def _default_keys(sweep: Sweep, inputs: list[SweptInput]) -> list[str]:
    """The series, which are recorded only on request, unless there is a heat map to draw. Or else one measure."""
    series, measures = ([each.name for each in part] for part in (sweep._layout.series, sweep._layout.measures))
    if series and not (measures and len(inputs) == 2 and grid_of(*inputs)):
        return series
    if not measures:
        raise ArgumentError("there is nothing to plot, since the sweep has no measure and no series")
    simulated = simulated_measures(measures) or measures
    if simulated[0].startswith("peak("):  # the default measures start with the exposed, but the infectious matter more
        simulated = [name for name in simulated if re.match(r"peak\((sum\()?I", name)] or simulated
    return simulated[:1]


def _response(sweep: Sweep, key: str) -> Response:
    values = sweep[key]
    if values.ndim > 1:
        raise ArgumentError(f"{key} has a value for each level. Plot one of them, or a measure.")
    r0 = next((sweep[each.name] for each in sweep._layout.measures if each.key == "R0"), None)
    return Response(measure_label(sweep, key), values, sweep.ok, r0, sweep._censored_at(key))
