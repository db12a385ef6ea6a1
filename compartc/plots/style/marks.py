"""Marks that several kinds of plot share."""

from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes

from compartc.plots.style.canvas import GREY


def draw_band(ax: Axes, x: Any, low: Any, high: Any, colour: str, opacity: float = 0.18, label: str = "") -> Artist:
    return ax.fill_between(x, low, high, color=colour, alpha=opacity, linewidth=0, label=label)


def mark_level(ax: Axes, level: float) -> None:
    """A threshold, such as 1 for Rt."""
    ax.axhline(level, color=GREY, linewidth=0.8, linestyle="--", zorder=1)
