"""A title of the user's own and a logarithmic scale, for a picture that is already drawn."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import LogNorm
from matplotlib.image import AxesImage
from matplotlib.ticker import FixedLocator

from compartc.numerics import Floats
from compartc.plots.style import canvas, scales
from compartc.plots.style.fonts import add_fallback_fonts
from compartc.plots.style.text import as_label
from compartc.wording import warn

_LONGEST_TITLE = 200  # characters
_TAIL = 1e-3  # of its top, to which a fading curve is followed


def retitle(axes: Sequence[Axes], title: str) -> None:
    """The note below the title stays."""
    first, text = axes[0], as_label(title, _LONGEST_TITLE)
    if first.figure.get_suptitle():
        canvas.set_heading(first, text)
    else:
        offset = first.title.get_transform().transform((0, 1))[1] - first.bbox.y1  # room for a note
        first.set_title(text, loc="left", fontsize=11, pad=offset * 72 / first.figure.dpi, wrap=True)
    add_fallback_fonts(first.figure)


def use_log_scale(axes: Sequence[Axes]) -> None:
    """For the values that are drawn: the colours of a map, or else the vertical axis."""
    numeric = [ax for ax in axes if not isinstance(ax.yaxis.get_major_locator(), FixedLocator)]  # not rows of names
    if not numeric:
        return warn("A chart with a row for each name has no log scale, so --log changes nothing.")
    lowest = np.inf
    for ax in numeric:
        coloured: list[Collection | AxesImage] = [*ax.collections, *ax.images]
        if mapped := next((each for each in coloured if each.colorbar), None):
            lowest = min(lowest, _log_colours(mapped))
        else:
            lowest = min(lowest, _log_axis(ax))
    if lowest < 0:
        warn("The log scale leaves out values below 0.")


def _log_colours(mapped: Collection | AxesImage) -> float:
    """Returns the lowest value. Zeros get the colour of the lowest that is positive."""
    values: Floats = np.ma.masked_invalid(np.ma.asarray(mapped.get_array())).compressed()
    if (bar := mapped.colorbar) and (positive := values[values > 0]).size:
        mapped.set_norm(LogNorm(positive.min(), positive.max()))
        mapped.set_array(np.ma.where(mapped.get_array() == 0, positive.min(), mapped.get_array()))
        bar.set_label(f"{bar.ax.get_ylabel()} {scales.LOG_SCALE}")
        scales.use_plain_ticks(bar.ax.yaxis)
    return float(values.min(initial=0))


def _log_axis(ax: Axes) -> float:
    """Returns the lowest value, or 0 for a rounding error below it. The axis reaches each curve's start."""
    low, high, least = ax.dataLim.y0, min(ax.dataLim.y1, ax.get_ylim()[1]), ax.dataLim.minposy
    if high > 0:
        curves = [np.asarray(each.get_ydata(), float) for each in scales.data_lines(ax)]
        positive = [each[each > 0] for each in curves if np.any(each > 0)]
        starts = [max(each[0], _TAIL**3 * each.max()) for each in positive]
        bottom = max(least, min([*starts, *(_TAIL * each.max() for each in positive)], default=least))
        scales.use_log_axis(ax, bottom / 1.5, 1.5 * high)
    return float(low) if low < -1e-6 * abs(high) else 0.0
