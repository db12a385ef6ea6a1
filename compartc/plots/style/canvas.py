"""Figures, axes and legends in one style. It is set on each object, so the user's matplotlib settings stay theirs."""

import contextlib
import math
from collections.abc import Iterable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any
from weakref import WeakSet

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.lines import Line2D
from matplotlib.text import Annotation

from compartc.errors import ArgumentError
from compartc.plots.style.colours import BLACK
from compartc.plots.style.fonts import add_fallback_fonts

INK, GREY, FAINT = BLACK, "#666666", "#e8e8e8"
SIZE = (7.5, 4.0)  # inches: the width of a page's text
_MAX_IN_LEGEND, _LEGEND_ROWS = 28, 14
_MAX_COLUMNS = 5
_NOTE_HEIGHT = 0.16  # inches

_OWN_AXES: WeakSet[Axes] = WeakSet()
_without_pyplot: ContextVar[bool] = ContextVar("without_pyplot", default=False)


@contextlib.contextmanager
def without_pyplot() -> Iterator[None]:
    """Figures made in this block are unknown to pyplot: they need no backend, and go when they are dropped."""
    token = _without_pyplot.set(True)
    try:
        yield
    finally:
        _without_pyplot.reset(token)


def new_figure(size: tuple[float, float] = SIZE) -> Figure:
    layout = ConstrainedLayoutEngine(h_pad=0.08, w_pad=0.08)
    if _without_pyplot.get():
        return Figure(figsize=size, layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout=layout)


def ensure_axes(ax: Axes | None, size: tuple[float, float] = SIZE) -> Axes:
    if ax is None:
        return styled(new_figure(size).add_subplot())
    if not isinstance(ax, Axes):
        raise ArgumentError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    _OWN_AXES.discard(ax)  # those of an earlier plot are the user's by now
    return ax


def is_own(ax: Axes) -> bool:
    """Whether the axes were made for this plot. If the user gave them, their title and the room around are theirs."""
    return ax in _OWN_AXES


def panel_grid(count: int, share: str | None = "x") -> list[Axes]:
    """Axes in rows, which share one axis or none."""
    return panel_rows([count], share)


def panel_rows(groups: Sequence[int], share: str | None = "x") -> list[Axes]:
    """As `panel_grid`, with a new row for each group of that many panels. A group of one takes the whole width."""
    widest = max(groups)
    columns = _columns(widest) if len(groups) == 1 else math.ceil(widest / math.ceil(widest / _MAX_COLUMNS))
    places: list[tuple[int, int | slice]] = []
    for count in groups:
        top = places[-1][0] + 1 if places else 0
        places += [(top + k // columns, k % columns if count > 1 else slice(None)) for k in range(count)]
    rows = places[-1][0] + 1
    figure = new_figure((max(SIZE[0], 1.0 + 2.6 * columns), 1.2 + 2.1 * rows))
    grid, axes = figure.add_gridspec(rows, columns), list[Axes]()
    for place in places:
        axes.append(styled(figure.add_subplot(grid[place], **({f"share{share}": axes[0]} if axes and share else {}))))
        axes[-1].tick_params(labelsize=8)
    return axes


def finish_panels(axes: Sequence[Axes], handles: Iterable[Any], title: str, note: str) -> Any:
    """Label the panels, and drop labels that repeat those of the panel below, or of the first in the row."""
    specs: list[Any] = [ax.get_subplotspec() for ax in axes]
    places = {(spec.rowspan.start, spec.colspan.start): ax for spec, ax in zip(specs, axes, strict=True)}
    for (row, column), ax in places.items():
        if (row + 1, column) in places and places[row + 1, column].get_xlabel() == ax.get_xlabel():
            ax.set_xlabel("")
        if column and ax.get_ylabel() == places[row, 0].get_ylabel():
            ax.set_ylabel("")
    add_shared_legend(axes[0], handles)
    set_heading(axes[0], title, note)
    return finish_all(axes)


def _columns(count: int) -> int:
    return count if count <= 3 else 2 if count == 4 else 3 if count <= 9 else 4


def styled(ax: Axes) -> Axes:
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(GREY)
    ax.tick_params(which="both", color=GREY, labelsize=9)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    _OWN_AXES.add(ax)
    return ax


def set_title(ax: Axes, title: str, note: str = "") -> None:
    """The note goes under the title, where it can cover no data. Both are taken as already escaped.

    Axes that the user gave get only the note, in a corner, since what is left out must still be seen.
    """
    if is_own(ax):
        ax.set_title(title, loc="left", fontsize=11, pad=7 + 11 * len(note.splitlines()))
    if note and is_own(ax):
        ax.annotate(note, (0, 1), (0, 5), "axes fraction", "offset points", va="bottom", size=8, c=GREY)
    elif note:
        ax.annotate(note, (1, 1), (-3, -3), "axes fraction", "offset points", ha="right", va="top", size=8, c=GREY)


def set_heading(ax: Axes, title: str, note: str = "") -> None:
    """Above all the panels of a figure that we made. The note hangs below it, so the user may replace the title."""
    figure: Any = ax.figure
    heading = figure.suptitle(title, x=0.01, ha="left", fontsize=11, wrap=True)
    if note:
        look: dict[str, Any] = {"va": "top", "size": 8, "c": GREY, "in_layout": False}
        figure.add_artist(Annotation(note, (0, 0), (0, -3), heading, "offset points", **look))
        figure.get_layout_engine().set(rect=(0, 0, 1, 1 - _NOTE_HEIGHT / figure.get_figheight()))


def add_legend(
    ax: Axes, handles: Iterable[Any], *, title: str | None = None, inside: bool = False, twin: bool = False
) -> None:
    """Beside axes that we made, and further out if they have `twin` axes. Inside the user's own."""
    shown = _entries(handles)
    anchor = (1.14 if twin else 1.02, 1)
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": anchor, "borderaxespad": 0, "frameon": False}
    place["labelspacing"] = 0.9 if len(shown) <= 6 else 0.35
    if inside or not is_own(ax):
        place = {"loc": "best", "edgecolor": "none"}
    if shown:
        columns = math.ceil(len(shown) / _LEGEND_ROWS)
        ax.legend(handles=shown, title=title, fontsize=9, title_fontsize=9, alignment="left", ncols=columns, **place)


def add_shared_legend(ax: Axes, handles: Iterable[Any]) -> None:
    """One for all the panels of a figure that we made, below them. The user's axes get it inside."""
    if not (shown := _entries(handles)) or not is_own(ax):
        return add_legend(ax, shown)
    widest = max(len(str(each.get_label())) for each in shown)
    fitting = int(ax.figure.bbox.width / ax.figure.dpi / (0.6 + 0.07 * widest))
    ax.figure.legend(
        handles=shown, loc="outside lower center", ncols=max(1, min(len(shown), fitting)), frameon=False, fontsize=9
    )


def _entries(handles: Iterable[Any]) -> list[Artist]:
    """The first handle of each label, up to a limit."""
    by_label: dict[str, Artist] = {}
    for each in handles:
        by_label.setdefault(each.get_label(), each)
    distinct = list(by_label.values())
    if len(distinct) <= _MAX_IN_LEGEND:
        return distinct
    rest = Line2D([], [], linestyle="none", label=f"and {len(distinct) - _MAX_IN_LEGEND + 1:,} more")
    return [*distinct[: _MAX_IN_LEGEND - 1], rest]


def finish(ax: Axes) -> Axes:
    """The last step of every plot: upright one-letter labels, and fallback fonts."""
    for each in ax.figure.axes if is_own(ax) else [ax]:
        if len(each.get_ylabel()) == 1:  # on its side, an I is a dash
            each.yaxis.label.set(rotation=0, ha="right", va="center")
    add_fallback_fonts(ax.figure if is_own(ax) else ax)
    return ax


def finish_all(axes: Sequence[Axes]) -> Any:
    """As `finish`, for the panels of one figure. Returns them as an array."""
    finish(axes[0])
    return np.array(axes, dtype=object)
