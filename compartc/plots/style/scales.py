"""The scale of an axis: linear or logarithmic, its limits, its ticks and its name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, YAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D
from matplotlib.ticker import LogFormatterSciNotation, MaxNLocator, ScalarFormatter

from compartc.numerics import Floats
from compartc.plots.style.canvas import GREY
from compartc.plots.style.text import wrapped_label

LOG_SCALE = "(log scale)"
_LETTERS_PER_INCH = 12  # of an axis's name
_LEAST_WIDTH = 16
_YEARS = 1600, 2300  # along the bottom, ticks within these are likely to be years


class PlainTickFormatter(ScalarFormatter):
    """Ticks that can be read alone: 20,000 and 1.5M, with no factor or offset in a corner."""

    def __init__(self) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (x, x)
        top = max(abs(low), abs(high))
        if abs(x) < 1e-12 * top:
            return "0"
        if 2e6 <= top < 1e11:
            return self.fix_minus(f"{x / 1e6:,.9g}M")
        years = not isinstance(self.axis, YAxis) and _YEARS[0] <= low and high <= _YEARS[1]
        return self.fix_minus(f"{x:,.9g}" if top < 2e6 and not years else f"{x:.9g}")


class _PlainLogFormatter(LogFormatterSciNotation):
    """Ticks such as 0.2 and 1,000, or powers of ten where the axis reaches beyond such numbers."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        low, high = sorted(self.axis.get_view_interval()) if self.axis else (x, x)
        if low <= 1e-4 or high >= 1e7:
            return super().__call__(x, pos)
        digit = f"{x:.0e}"[0]
        labelled = high < 4 * low or digit == "1" or (digit in "25" and high < 100 * low)
        return f"{x:,.9g}" if labelled else ""


def use_plain_ticks(axis: Axis) -> None:
    if axis.get_scale() == "linear":
        axis.set_major_formatter(PlainTickFormatter())
    elif axis.get_scale() == "log":
        axis.set_major_formatter(_PlainLogFormatter())
        axis.set_minor_formatter(_PlainLogFormatter())


def round_ticks(most: int) -> MaxNLocator:
    return MaxNLocator(most, steps=[1, 2, 2.5, 5, 10])


def is_flat(top: float, highest: float) -> bool:
    """Whether a curve with this top could not be read on a linear axis that reaches `highest`."""
    return bool(0 < top < 0.04 * highest)


def finite_max(values: Any) -> float:
    return float(np.max(values, where=np.isfinite(values), initial=0))


def needs_log(curves: Sequence[Any], featured: Sequence[Any]) -> bool:
    """Whether a linear axis of all the curves would flatten half or more of those that matter."""
    if any(np.any(each < -1e-6 * finite_max(each)) for each in curves):
        return False
    highest, tops = max(map(finite_max, curves)), [top for each in featured if (top := finite_max(each))]
    return bool(tops) and 2 * sum(is_flat(top, highest) for top in tops) >= len(tops)


def suits_log_scale(values: Floats) -> bool:
    """Whether they are a geometric grid, or span so much that a linear axis would crowd most of them near 0."""
    values = values[np.isfinite(values)]
    if len(values) < 3 or values.min() <= 0 or values.max() < 8 * values.min():
        return False
    steps = np.diff(np.log(np.unique(values)))
    if len(steps) > 1 and np.allclose(steps, steps[0]):
        return True
    return bool(values.max() >= 30 * values.min() and np.median(values) < 0.2 * values.max())


def name_vertical_axis(ax: Axes, name: str) -> None:
    """On as many lines as the height of the axes calls for."""
    inches = ax.bbox.height / ax.figure.dpi
    ax.set_ylabel(wrapped_label(name, max(_LEAST_WIDTH, int(_LETTERS_PER_INCH * inches))))
    if ax.get_yscale() == "log":
        _say_log(ax)


def use_log_axis(ax: Axes, bottom: float, top: float) -> None:
    if ax.get_yscale() != "log" and ax.get_ylabel():
        _say_log(ax)
    ax.set_yscale("log", nonpositive="clip")
    ax.set_ylim(bottom, top)
    use_plain_ticks(ax.yaxis)
    for line in data_lines(ax):  # a band reaches down to 0, but a line leaves a gap
        values = np.asarray(line.get_ydata(), float)
        line.set_ydata(np.where(values > 0, values, np.nan))


def data_lines(ax: Axes) -> list[Line2D]:
    """Without the rules across the axes."""
    return [each for each in ax.lines if each.get_transform() == ax.transData]


def _say_log(ax: Axes) -> None:
    name, inches = ax.get_ylabel(), ax.bbox.height / ax.figure.dpi
    fits = len(name.rpartition("\n")[2] + LOG_SCALE) < _LETTERS_PER_INCH * inches
    ax.set_ylabel(name + (" " if fits else "\n") + LOG_SCALE, rotation=90, ha="center", va="bottom")


def fit_vertical_axis(ax: Axes, curves: list[Any], *, log: bool = False) -> None:
    """From 0, or on a log scale from well below the lowest curve's top: a fading tail would squeeze all the rest."""
    finite = [each[np.isfinite(each)] for each in curves]
    if log and (positive := [each[each > 0] for each in finite if np.any(each > 0)]):
        bottom = max(min(each.min() for each in positive) / 1.5, min(each.max() for each in positive) / 1e3)
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylim(bottom, 2 * max(each.max() for each in positive))
    elif all(np.all(each >= -1e-6 * np.abs(each).max(initial=0)) for each in finite):
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale(axis="y")
        ax.set_ylim(bottom=0)
    use_plain_ticks(ax.yaxis)


def clip_bands(ax: Axes, curves: list[Any]) -> None:
    """As `fit_vertical_axis`, but a very wide band runs off the top, so that the curves stay readable."""
    fit_vertical_axis(ax, curves)
    if 0 < (reach := 2.5 * max(map(finite_max, curves))) < ax.get_ylim()[1]:
        ax.set_ylim(top=reach)


def add_colour_bar(ax: Axes, colours: ScalarMappable, label: str) -> None:
    bar = ax.figure.colorbar(colours, ax=ax, label=label, pad=0.03)
    bar.ax.spines["outline"].set_visible(False)
    bar.ax.tick_params(color=GREY, labelsize=9)
    if not isinstance(colours.norm, LogNorm):
        bar.formatter = PlainTickFormatter()
