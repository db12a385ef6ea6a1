"""One measure of a sweep against what was varied: as lines, a heat map or a scatter."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from numpy.typing import NDArray

from compartc.calendars import Calendar
from compartc.numerics import Bools, Floats
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import BLUE, RED, nth_style
from compartc.plots.style.marks import draw_band
from compartc.plots.style.text import as_label
from compartc.plots.time_axis import TimeAxis

_MAX_DOTS = 5000  # more would only overplot
_MAX_MARKERS = 30  # on a line
_MAX_CROSSINGS = 6
_MAX_CELLS = 40_000
_THRESHOLD = "R₀ = 1"
_CENSORED = "later (censored)"
_NO_VALUE = "#dddddd"


@dataclass(frozen=True, eq=False)
class SweptInput:
    label: str
    values: Floats  # as positions on an axis
    timeline: TimeAxis | None = None  # of a point in time that has a date

    @classmethod
    def of(cls, label: str, values: Floats, calendar: Calendar | None) -> "SweptInput":
        """With a calendar, the values are points in time."""
        timeline = TimeAxis.of(calendar, values) if calendar else None
        return cls(label, timeline.x(values), timeline) if timeline and timeline.date else cls(label, values)

    def text(self, value: float) -> str:
        return f"{dates.num2date(value):%Y-%m-%d}" if self.timeline else f"{value:.6g}"


@dataclass(frozen=True, eq=False)
class Response:
    """A measure of each run."""

    label: str  # not yet escaped
    values: Floats
    ok: Bools
    r0: Floats | None
    censored_at: float | None  # the end of the runs, if NaN means "later"
    band: Floats | None = None  # (2, runs), where each value sums up replicates


@dataclass(frozen=True, eq=False)
class ResponseGrid:
    inputs: tuple[SweptInput, SweptInput]
    xs: Floats
    ys: Floats
    runs: NDArray[np.intp]  # (ys, xs): the run at each point


def grid_of(x: SweptInput, y: SweptInput) -> ResponseGrid | None:
    """Found from the values, since a user's own arrays may form a grid too, in any order."""
    xs, ys = np.unique(x.values), np.unique(y.values)
    if len(xs) * len(ys) > len(x.values) or not (np.isfinite(xs).all() and np.isfinite(ys).all()):
        return None
    runs = np.full((len(ys), len(xs)), -1)
    runs[np.searchsorted(ys, y.values), np.searchsorted(xs, x.values)] = np.arange(len(x.values))
    return ResponseGrid((x, y), xs, ys, runs) if runs.min() >= 0 else None


def draw_lines(ax: Axes, response: Response, along: SweptInput, across: SweptInput | None) -> None:
    """One line, or one for each value of `across`."""
    handles, censored = list[Artist](), list[Artist]()
    order, crossed = np.argsort(along.values, kind="stable"), False
    for k, level in enumerate(np.unique(across.values) if across else [0.0]):
        runs = order[across.values[order] == level] if across else order
        x, y, colour = along.values[runs], response.values[runs], nth_style(k)[0]
        label = f"{across.label} = {across.text(level)}" if across else as_label(response.label)
        known = np.pad(np.isfinite(y), 1)
        lone = np.flatnonzero(known[1:-1] & ~known[:-2] & ~known[2:]).tolist()  # no line reaches them
        marks: dict[str, Any] = {"marker": "o", "markersize": 4, "markevery": None if len(x) <= _MAX_MARKERS else lone}
        lines = ax.plot(x, y, color=colour, linewidth=1.8, label=label, **(marks if marks["markevery"] != [] else {}))
        handles += lines if across else []
        if response.band is not None and not across:
            draw_band(ax, x, response.band[0, runs], response.band[1, runs], colour)
        censored += _mark_censored(ax, response, along, runs, colour)
        for at in _crossings(x, response.r0[runs]) if response.r0 is not None else ():
            ax.axvline(at, color=colour if across else canvas.GREY, linewidth=1, linestyle="--", gid="threshold")
            crossed = True
    if crossed:
        handles.append(Line2D([], [], color=canvas.GREY, linewidth=1, linestyle="--", label=_THRESHOLD))
    handles += censored + _mark_failures(ax, along.values[~response.ok])
    label_input_axis(ax.xaxis, along)
    scales.name_vertical_axis(ax, response.label)
    scales.use_plain_ticks(ax.yaxis)
    canvas.add_legend(ax, handles)


def draw_heat_map(ax: Axes, response: Response, grid: ResponseGrid) -> None:
    values, failed = np.ma.masked_invalid(response.values[grid.runs]), ~response.ok[grid.runs]
    edges = _edges(grid.xs), _edges(grid.ys)
    as_image = values.size > _MAX_CELLS and not (scales.suits_log_scale(grid.xs) or scales.suits_log_scale(grid.ys))
    paint = ax.pcolorfast if as_image else ax.pcolormesh  # an image is far quicker, but not true on a log axis
    mesh = paint(*edges, values, cmap=colormaps["viridis"].with_extremes(bad=_NO_VALUE), rasterized=True)
    handles: list[Artist] = []
    if failed.any():
        cells = np.ma.masked_array(np.ones(failed.shape), ~failed)
        paint(*edges, cells, cmap=ListedColormap([RED]), rasterized=True, gid="failed")
        handles.append(Patch(color=RED, label="failed"))
    if (np.ma.getmaskarray(values) & ~failed).any():
        handles.append(Patch(color=_NO_VALUE, label="no value" if response.censored_at is None else _CENSORED))
    if response.r0 is not None and np.any(response.r0 < 1) and np.any(response.r0 > 1):
        r0 = np.ma.masked_invalid(np.minimum(response.r0[grid.runs], 1e6))
        handles.insert(0, _threshold(ax.contour(grid.xs, grid.ys, r0, levels=[1])))
    _label_plane(ax, replace(grid.inputs[0], values=grid.xs), replace(grid.inputs[1], values=grid.ys), handles)
    ax.set(xlim=edges[0][[0, -1]], ylim=edges[1][[0, -1]])
    scales.add_colour_bar(ax, mesh, as_label(response.label))


def draw_plane(ax: Axes, response: Response, x: SweptInput, y: SweptInput) -> str:
    """A sample of two inputs, coloured by the measure. Returns a remark on what is left out."""
    runs, remark = _subsample(np.flatnonzero(response.ok))
    colours = colormaps["viridis"].with_extremes(bad=_NO_VALUE)
    dots = ax.scatter(
        x.values[runs],
        y.values[runs],
        3 * _dot_area(runs),
        response.values[runs],
        cmap=colours,
        lw=0,
        plotnonfinite=True,
        rasterized=len(runs) > 1000,
    )
    handles: list[Artist] = []
    if len(failed := _subsample(np.flatnonzero(~response.ok))[0]):
        look: dict[str, Any] = {"marker": "x", "linewidths": 0.8, "label": "failed", "gid": "failed"}
        handles.append(ax.scatter(x.values[failed], y.values[failed], 14, RED, **look))
    _label_plane(ax, x, y, handles)
    scales.add_colour_bar(ax, dots, as_label(response.label))
    return remark


def draw_scatter(axes: list[Axes], response: Response, inputs: list[SweptInput]) -> str:
    """The measure against each input, for as many as there are axes. Returns a remark on what is left out."""
    runs, remark = _subsample(np.flatnonzero(response.ok))
    for ax, each in zip(axes, inputs, strict=False):
        ax.scatter(each.values[runs], response.values[runs], _dot_area(runs), BLUE, alpha=0.5, lw=0, rasterized=True)
        handles = _mark_censored(ax, response, each, runs, BLUE) + _mark_failures(ax, each.values[~response.ok])
        label_input_axis(ax.xaxis, each, most=4 if len(axes) > 1 else 7)
        scales.use_plain_ticks(ax.yaxis)
        if len(axes) == 1 or ax.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            scales.name_vertical_axis(ax, response.label)
    canvas.add_shared_legend(axes[0], handles)
    return remark


def _subsample(runs: NDArray[np.intp]) -> tuple[NDArray[np.intp], str]:
    """At random, since every k-th run of a grid or of a Sobol sequence has a pattern of its own."""
    if len(runs) <= _MAX_DOTS:
        return runs, ""
    return np.sort(np.random.default_rng(0).choice(runs, _MAX_DOTS, replace=False)), f"{_MAX_DOTS:,} drawn at random"


def _dot_area(runs: NDArray[np.intp]) -> float:
    return float(np.clip(6000 / max(len(runs), 1), 3, 16))


def _mark_censored(
    ax: Axes, response: Response, along: SweptInput, runs: NDArray[np.intp], colour: str
) -> list[Artist]:
    """At the end of the runs, pointing beyond it."""
    at = along.values[runs[response.ok[runs] & np.isnan(response.values[runs])]]
    if response.censored_at is None or not len(at):
        return []
    look: dict[str, Any] = {"color": colour, "markerfacecolor": "white", "label": _CENSORED, "gid": "censored"}
    return [*ax.plot(at, np.full(len(at), response.censored_at), "^", ms=5, **look)]


def _mark_failures(ax: Axes, at: Floats) -> list[Artist]:
    """Along the bottom of the axes, since they have no value to be drawn at."""
    if not len(at := at[np.isfinite(at)]):
        return []
    at = at[_subsample(np.arange(len(at)))[0]]
    foot = ax.get_xaxis_transform()
    return [*ax.plot(at, np.full(len(at), 0.02), "x", ms=4, color=RED, transform=foot, label="failed", gid="failed")]


def _crossings(x: Floats, r0: Floats) -> list[float]:
    """Where the line through neighbouring runs has R0 = 1."""
    above, known = r0 > 1, np.isfinite(r0)
    ks = np.flatnonzero((above[:-1] != above[1:]) & known[:-1] & known[1:])[:_MAX_CROSSINGS]
    return list(x[ks] + (1 - r0[ks]) / (r0[ks + 1] - r0[ks]) * (x[ks + 1] - x[ks]))


def _threshold(contour: Any) -> Artist:
    """White edged with black shows on every colour of the map."""
    edged = [patheffects.withStroke(linewidth=3.2, foreground=canvas.INK)]
    contour.set(edgecolor="white", linewidth=1.6, path_effects=edged, gid="threshold")
    return Line2D([], [], color="white", linewidth=1.6, path_effects=edged, label=_THRESHOLD)


def _edges(centres: Floats) -> Floats:
    log = scales.suits_log_scale(centres)
    at = np.log(centres) if log else centres
    middles = (at[1:] + at[:-1]) / 2
    edges = np.concatenate([[2 * at[0] - middles[0]], middles, [2 * at[-1] - middles[-1]]])
    return np.exp(edges) if log else edges


def label_input_axis(axis: Axis, varied: SweptInput, most: int = 7) -> None:
    if varied.timeline:
        axis.set_label_text(f"{varied.label} ({varied.timeline.tick_dates(axis, narrow=most < 7)})")
        return
    if scales.suits_log_scale(varied.values):
        axis.axes.set(**{f"{axis.axis_name}scale": "log"})  # type: ignore[attr-defined]
    else:
        axis.set_major_locator(scales.round_ticks(most))
    axis.set_label_text(varied.label)
    scales.use_plain_ticks(axis)


def _label_plane(ax: Axes, x: SweptInput, y: SweptInput, handles: list[Artist]) -> None:
    label_input_axis(ax.xaxis, x)
    label_input_axis(ax.yaxis, y)
    if canvas.is_own(ax):
        ax.grid(visible=False)
    canvas.add_shared_legend(ax, handles)
