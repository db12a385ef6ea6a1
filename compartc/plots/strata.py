"""Which curves of a run go in which panel."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.language.checked import CheckedModel
from compartc.language.expressions import Current
from compartc.plots.series import Trace
from compartc.plots.style.text import joined

MAX_PANELS = 20
_SHOWN_OF_MANY = 11  # and the total, which makes three rows of four


@dataclass(frozen=True)
class Panel:
    title: str
    traces: list[Trace]  # with no index left
    whole: bool  # of the population, so that the run's measures apply to these curves
    levels: tuple[tuple[str, int], ...] = ()  # each index that it is one level of
    row: Any = None  # panels with the same value stand together


def totals(traces: list[Trace]) -> Panel:
    return Panel("Total", [each.marginal(()) for each in traces], whole=True)


def panels_of(model: CheckedModel, traces: list[Trace]) -> tuple[list[Panel], str]:
    """The panels, and a note of any strata that they leave out.

    Where a panel for each combination of levels would be too many, or only some of the stratified curves have an
    index, such as the strain, each index has its own panels.
    """
    stages = _stage_indices(model)
    kinds = [kind for each in traces if (kind := [index for index in each.indices if index not in stages])]
    sizes = {index: len(model.indices[index].levels) for kind in kinds for index in kind}
    if not sizes:
        return [totals(traces)], ""
    if all(set(kind) == set(sizes) for kind in kinds) and math.prod(sizes.values()) <= MAX_PANELS:
        panels = _strata(model, traces, tuple(sizes), MAX_PANELS)
        return [totals(traces)] * (len(panels[0].traces) < len(traces)) + _as_grid(panels, sizes), ""
    room, shown = MAX_PANELS - 1 if sum(sizes.values()) < MAX_PANELS else _SHOWN_OF_MANY, {}
    for k, index in enumerate(sorted(sizes, key=sizes.__getitem__)):
        shown[index] = min(sizes[index], room // (len(sizes) - k))
        room -= shown[index]
    panels = [panel for index in sizes for panel in _strata(model, traces, (index,), shown[index], len(sizes) > 1)]
    if len(sizes) > 1:
        panels = [replace(panel, row=panel.levels[0][0]) for panel in panels]
    cut = [f"the {shown[index]} largest of {size:,} strata" for index, size in sizes.items() if shown[index] < size]
    by_index = [f"each of {', '.join(sizes)} in turn, summed over the others"] * (len(sizes) > 1)
    return [totals(traces), *panels], "the total, and " + joined(*by_index, *cut)


def _as_grid(panels: list[Panel], sizes: dict[str, int]) -> list[Panel]:
    """The index with the most levels runs along the rows, and each combination of the others has a row."""
    if len(sizes) == 1:
        return panels
    across = max(sizes, key=sizes.__getitem__)
    placed = [replace(panel, row=[level for index, level in panel.levels if index != across]) for panel in panels]
    return sorted(placed, key=lambda panel: panel.row)


def _strata(
    model: CheckedModel, traces: list[Trace], indices: tuple[str, ...], most: int, named: bool = False
) -> list[Panel]:
    """A panel for each combination of these indices' levels, or for the largest, summed over all other indices.

    If they are `named`, the titles give the index beside each level.
    """
    split = [each.marginal(indices) for each in traces if set(indices) <= set(each.indices)]
    sizes = sum(np.nan_to_num(np.abs(each.values)).max(axis=0) for each in split)
    chosen, panels = np.sort(np.argsort(-np.ravel(sizes), kind="stable")[:most]), []
    for place in zip(*np.unravel_index(chosen, np.shape(sizes)), strict=True):
        title = ", ".join(_level_name(model, index, int(k), named) for index, k in zip(indices, place, strict=True))
        curves = [Trace(each.name, each.values[(slice(None), *place)], (), each.summed) for each in split]
        panels.append(Panel(title, curves, whole=False, levels=tuple(zip(indices, map(int, place), strict=True))))
    return panels


def _level_name(model: CheckedModel, index: str, position: int, named: bool) -> str:
    level = model.indices[index].levels[position]
    if not level[:1].isalpha() or len(level) == 1:
        return f"{index} {level}"
    return f"{index}: {level}" if named else level


def _stage_indices(model: CheckedModel) -> set[str]:
    """The indices of Erlang stages: those that flows step along and that not all compartments have."""
    ends = (end for flow in model.flows for end in (*flow.reactants, *flow.products))
    stepped = {each.loop.index for end in ends for each in end.subscripts if isinstance(each, Current) and each.offset}
    held = [{loop.index for loop in each.loops} for each in model.compartments.values()]
    return {index for index in stepped if not all(index in each for each in held)}
