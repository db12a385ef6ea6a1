"""A bifurcation diagram: stable branches solid, unstable ones dashed, and each bifurcation marked."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from compartc.errors import ArgumentError
from compartc.numerics import Floats
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import BLUE, RED
from compartc.plots.style.text import as_label, short_number

if TYPE_CHECKING:
    from compartc.studies.bifurcation.result import Bifurcation

_LINES: dict[bool | None, dict[str, Any]] = {
    True: {"label": "stable", "color": BLUE, "linewidth": 2.0, "zorder": 3.1},
    False: {"label": "unstable", "color": RED, "linewidth": 1.6, "linestyle": (0, (4, 2.5)), "zorder": 3},
    None: {"label": "stability unknown", "color": canvas.GREY, "linewidth": 1.6, "linestyle": "dotted", "zorder": 3},
}
_MARKERS = {"fold": "o", "transcritical": "s", "backward": "s", "Hopf": "D", "stability change": "^"}
_MOST_NAMED = 6  # bifurcations whose values the legend gives


def plot_bifurcation(result: Bifurcation, series: str | None = None, ax: Axes | None = None) -> Axes:
    text = result._burden() if series is None else series
    x, y = result._numbers, result[text]
    if y.ndim > 1:
        raise ArgumentError(f"a diagram shows one value, and {text} has one for each level. Take one, or the sum.")
    axes, handles = canvas.ensure_axes(ax), {}
    stretches = list(result._stretches())
    for rows, stable in stretches:
        (handles[stable],) = axes.plot(x[rows], y[rows], **_LINES[stable])
    legend: list[Any] = [handles[each] for each in _LINES if each in handles]
    for low, high in _bistable([x[rows] for rows, stable in stretches if stable], result._range):
        legend.append(axes.axvspan(low, high, color=BLUE, alpha=0.08, linewidth=0, label="bistable"))
    legend += _mark(axes, result, y)
    axes.set_xscale("log" if result._is_log else "linear")
    axes.set_xlim(*result._range)
    _fit_height(axes, x, y)
    scales.use_plain_ticks(axes.xaxis)
    scales.use_plain_ticks(axes.yaxis)
    axes.set_xlabel(as_label(result.parameter))
    axes.set_ylabel(f"{as_label('Infected' if series is None and len(text) > 24 else text, 36)} at equilibrium")
    canvas.add_legend(axes, legend)
    canvas.set_title(axes, f"Equilibria of {as_label(result._values.model.name)}", "")
    return canvas.finish(axes)


def _mark(axes: Axes, result: Bifurcation, y: Floats) -> list[Any]:
    handles: list[Any] = []
    for row, (kind, r0, _) in result._in_order():
        label = "backward bifurcation" if kind == "backward" else kind
        if len(result._special) <= _MOST_NAMED:
            label += f"\n{as_label(result.parameter, 16)} = {result._numbers[row]:.4g}"
            label += "" if math.isnan(r0) else f", R₀ = {short_number(r0)}"
        face = "white" if kind == "transcritical" else canvas.INK
        style: dict[str, Any] = {"color": canvas.INK, "markerfacecolor": face, "markersize": 6, "zorder": 4}
        handles += axes.plot(result._numbers[row], y[row], _MARKERS[kind], label=label, **style)
    return handles


def _bistable(stable: list[Floats], ends: tuple[float, float]) -> list[tuple[float, float]]:
    """The spans of the parameter that more than one stable stretch covers."""
    edges = sorted(edge for each in stable for edge in ((each.min(), 1), (each.max(), -1)))
    spans, count, opened = [], 0, 0.0
    for place, change in edges:
        count += change
        if (count, change) == (2, 1):
            opened = place
        elif (count, change) == (1, -1) and place - opened > 1e-6 * (ends[1] - ends[0]):
            spans.append((opened, place))
    return spans


def _fit_height(axes: Axes, x: Floats, y: Floats) -> None:
    """With room for a branch at 0 above the axis. One that grows without bound runs off the top."""
    finite = np.isfinite(y)
    if finite.any() and y[finite].any():
        inner = finite & (np.abs(x - (x.min() + x.max()) / 2) <= 0.49 * np.ptp(x))
        top = min(y[finite].max(), 3 * y[inner].max()) if inner.any() and y[inner].max() > 0 else y[finite].max()
        bottom, top = min(y[finite].min(), 0), max(top, 0)
        axes.set_ylim(bottom - 0.04 * (top - bottom), top + 0.05 * (top - bottom))
