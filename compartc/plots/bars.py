"""Elasticities, Sobol indices and rank correlations, as bars with the largest on top."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

from compartc.errors import AnalysisError
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import BLUE, RED, SKY
from compartc.plots.style.text import as_label, joined, short_number

if TYPE_CHECKING:
    from compartc.analysis.r0.result import R0
    from compartc.studies.prcc import RankCorrelations
    from compartc.studies.sensitivity import Sensitivity

_MAX_BARS = 24


def plot_elasticities(r0: R0, ax: Axes | None = None) -> Axes:
    names, note = _largest(r0.elasticities)
    if not names:
        why = "depends on no parameter" if 0 < r0.value < math.inf else f"is {short_number(r0.value)}"
        hint = " Give every parameter a value." if math.isnan(r0.value) else ""
        raise AnalysisError(f"There are no elasticities to plot, since R0 of {r0._working.name} {why}.{hint}")
    axes, values = _bar_axes(ax, names, 0.3), [r0.elasticities[name] for name in names]
    bars = axes.barh(range(len(names)), values, 0.62, color=[RED if each > 0 else BLUE for each in values])
    texts = [("+" if each > 0 else "") + short_number(each) if abs(each) > 1e-9 else "0" for each in values]
    axes.bar_label(bars, texts, padding=4, fontsize=9)
    low, high = min(0, *values), max(0, *values)
    room = 0.17 * (high - low or 1)
    axes.set_xlim(low - (room if low else 0), high + room)
    axes.set_xlabel("Elasticity: % change in R₀ for a 1% rise in the parameter")
    canvas.set_title(axes, f"{as_label(r0._working.name)}: R₀ = {short_number(r0.value)}", note)
    return canvas.finish(axes)


def plot_sensitivity(result: Sensitivity, ax: Axes | None = None) -> Axes:
    names, note = _largest(result.total)
    if not names:
        raise AnalysisError(f"There are no Sobol indices of {result.measure} to plot. {' '.join(result.notes)}")
    axes, handles = _bar_axes(ax, names, 0.46), []
    kinds = [
        ("first order (alone)", result.first, result.first_intervals, SKY, -0.19),
        ("total (with interactions)", result.total, result.total_intervals, BLUE, 0.19),
    ]
    for label, indices, intervals, colour, shift in kinds:
        rows = np.arange(len(names)) + shift
        handles.append(axes.barh(rows, [indices[name] for name in names], 0.36, color=colour, label=label))
        lows, highs = np.array([intervals[name] for name in names]).T
        whiskers = axes.hlines(rows, lows, highs, color=canvas.INK, linewidth=1.2, label="95% interval")
    axes.set_xlabel(f"Sobol index: share of the variance of {as_label(result.measure, 30)}")
    canvas.add_legend(axes, [*handles, whiskers])
    return _finish_sensitivity(axes, result, note)


def plot_prcc(result: RankCorrelations, ax: Axes | None = None) -> Axes:
    names, note = _largest(result.prcc)
    axes, rows, values = _bar_axes(ax, names, 0.3), range(len(names)), [result.prcc[name] for name in names]
    axes.barh(rows, values, 0.62, color=[RED if each > 0 else BLUE for each in values])
    axes.hlines(rows, *np.array([result.prcc_intervals[name] for name in names]).T, color=canvas.INK, linewidth=1.2)
    axes.set_xlim(-1.02, 1.02)
    axes.set_xlabel("Partial rank correlation (PRCC), with its 95% interval")
    return _finish_sensitivity(axes, result, note)


def _finish_sensitivity(axes: Axes, result: Sensitivity | RankCorrelations, note: str) -> Axes:
    runs = f"{result.runs:,} runs" if canvas.is_own(axes) else ""
    canvas.set_title(axes, f"Sensitivity of {as_label(result.measure)}", joined(runs, note))
    return canvas.finish(axes)


def _largest(values: Mapping[str, float]) -> tuple[list[str], str]:
    """The names to show, and a note of the others."""
    known = [name for name, value in values.items() if math.isfinite(value)]
    known.sort(key=lambda name: -round(abs(values[name]), 9))
    notes = [f"the {_MAX_BARS} largest of {len(known):,}"] if len(known) > _MAX_BARS else []
    if undefined := [name for name in values if not math.isfinite(values[name])]:
        notes.append(f"undefined for {as_label(', '.join(undefined))}")
    return known[:_MAX_BARS], "; ".join(notes)


def _bar_axes(ax: Axes | None, names: list[str], pitch: float) -> Axes:
    axes = canvas.ensure_axes(ax, (canvas.SIZE[0], 1.3 + pitch * max(len(names), 2)))
    axes.set_yticks(range(len(names)), [as_label(name, 30) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.xaxis.set_major_locator(scales.round_ticks(7))
    scales.use_plain_ticks(axes.xaxis)
    axes.axvline(0, color=canvas.GREY, linewidth=0.8)
    if ax is None:
        axes.grid(visible=False, axis="y")
        axes.grid(axis="x", color=canvas.FAINT, linewidth=0.6)
        axes.spines["left"].set_visible(False)
        axes.tick_params(axis="y", length=0, labelsize=10)
    return axes
