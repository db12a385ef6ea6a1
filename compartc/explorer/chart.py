"""The curves, with their legend and the values on hover."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh import models as bk
from bokeh.layouts import column
from bokeh.models.annotations.legends import Legend, LegendItem
from bokeh.plotting import figure

from compartc.explorer.markup import plain
from compartc.explorer.thinning import MOST_POINTS, kept_points
from compartc.explorer.views import Trace, View, aligned
from compartc.plots.colours import colours_for

_DASHES: tuple[list[int], ...] = ([], [8, 4], [2, 3], [9, 3, 2, 3], [16, 5], [9, 3, 2, 3, 2, 3])
_INK, _STALE_ALPHA = "#323f4b", 0.3
_DECADES = 9  # on a log scale, below the highest value
_LEGEND_ROWS = 12
_NUMBER = """
const write = (x) => {
    const size = Math.abs(x)
    if (x != 0 && (size < 1e-4 || size >= 1e13)) return Number(x.toPrecision(DIGITS)).toExponential().replace("+", "")
    return x.toLocaleString("en-US", size >= 1e5 ? {maximumFractionDigits: 0} : {maximumSignificantDigits: DIGITS})
}
"""
_TICK = _NUMBER.replace("DIGITS", "10") + "return write(tick)"
_HOVERED = _NUMBER.replace("DIGITS", "5") + 'return Number.isFinite(value) ? write(value) : "–"'


class Chart:
    """A colour for each series and a pattern of dashes for each variant. The legend hides either."""

    def __init__(self, variants: Sequence[str]) -> None:
        self.layout = column(bk.Spacer(), sizing_mode="stretch_both", name="chart")
        self._dashes = dict(zip(variants, _DASHES, strict=False))
        self._view, self._log = View(), False
        self._shape: object = None
        self._names: dict[str, bool] = {}  # whether each is shown
        self._variants: dict[str | None, bool] = {}
        self._renderers: list[Any] = []

    def shown(self) -> list[Trace]:
        return [each for each in self._view.traces if self._names[each.name] and self._variants[each.variant]]

    def show(self, view: View, log: bool) -> None:
        self._view, self._log = view, log
        observed = {each.name for each in view.traces if each.variant is None}
        for trace in view.traces:  # beside the whole population, data would be a flat line
            self._names.setdefault(trace.name, not observed or trace.name in observed)
            self._variants.setdefault(trace.variant, True)
        if not view.traces:
            self.layout.children, self._shape = [bk.Spacer()], None
            return
        shape = [(each.name, each.variant) for each in view.traces], view.clock, log
        if shape != self._shape:
            self._build()
        self._fill()
        if shape != self._shape:
            self.layout.children, self._shape = [self._figure], shape

    def _build(self) -> None:
        view = self._view
        self._figure = plot = _empty_figure(view, self._log)
        names = list(dict.fromkeys(each.name for each in view.traces))
        colours = dict(colours_for(names))
        self._strips = plot.vstrip(x0="x0", x1="x1", source=bk.ColumnDataSource({"x0": [], "x1": []}))
        self._strips.glyph.update(fill_alpha=0, line_alpha=0)
        self._strips.hover_glyph = bk.VStrip(x0="x0", x1="x1", fill_color=_INK, fill_alpha=0.15, line_alpha=0)
        self._hover = bk.HoverTool(renderers=[self._strips], point_policy="follow_mouse", visible=False)
        self._number = bk.CustomJSHover(code=_HOVERED)
        plot.add_tools(self._hover)
        self._renderers = [self._draw(each.variant, colours[each.name]) for each in view.traces]
        plot.x_range.renderers = plot.y_range.renderers = self._renderers
        items = [self._entry(self._names, name, name, self._line(colours[name], [], 4)) for name in names]
        variants = list(dict.fromkeys(each.variant for each in view.traces))
        if len(variants) > 1:
            items += [self._entry(self._variants, each, each or "data", self._draw(each, _INK)) for each in variants]
        legend = Legend(items=items, click_policy="hide", location="top", border_line_color=None, margin=0)
        legend.update(ncols=-(-len(items) // _LEGEND_ROWS), glyph_width=28, spacing=1, label_text_color=_INK)
        legend.update(inactive_fill_color="white", inactive_fill_alpha=0.7, padding=6)
        plot.add_layout(legend, "right")

    def _draw(self, variant: str | None, colour: str) -> Any:
        if variant is not None:
            return self._line(colour, self._dashes[variant], 2.2)
        return self._figure.scatter("x", "y", source=_no_points(), size=6, color=colour, line_color=_INK)

    def _line(self, colour: str, dashes: list[int], width: float) -> Any:
        return self._figure.line("x", "y", source=_no_points(), color=colour, line_width=width, line_dash=dashes)

    def _entry(self, shown: dict[Any, bool], key: str | None, label: str, sample: Any) -> LegendItem:
        """It hides only its own empty sample, since a curve answers to two entries: its name's and its variant's."""

        def toggled(attr: str, old: bool, new: bool) -> None:
            shown[key] = new
            self._fill()

        sample.visible = shown[key]
        sample.on_change("visible", toggled)
        return LegendItem(label={"value": plain(label)}, renderers=[sample])

    def _fill(self) -> None:
        view, shown = self._view, self.shown()
        highest = max((each.values[np.isfinite(each.values)].max(initial=0) for each in shown), default=0)
        for trace, renderer in zip(view.traces, self._renderers, strict=True):
            values = np.where(np.isfinite(trace.values), trace.values, np.nan)
            if self._log:
                values = np.where(values > highest / 10**_DECADES, values, np.nan)
            kept = kept_points(values)
            renderer.data_source.data = {"x": self._x(trace.times[kept]), "y": values[kept]}
            renderer.visible = trace in shown
            renderer.glyph.line_alpha = _STALE_ALPHA if trace.stale else 1
        stale = "Stale: the faded curves are the last that could be computed" if view.stale else ""
        self._figure.title.update(text=plain(". ".join(filter(None, [stale, view.caption]))))
        self._figure.title.text_color = "#c62828" if stale else _INK
        self._fill_hover(shown)

    def _fill_hover(self, shown: Sequence[Trace]) -> None:
        clock = self._view.clock
        times, columns = aligned(shown)
        rows = slice(None, None, 1 + len(times) // MOST_POINTS)
        times = times[rows]
        edges = self._x(np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]]))
        data = {"x0": edges[:-1], "x1": edges[1:], "t": times, "x": self._x(times)}
        self._strips.data_source.data = data | {f"c{k}": each[rows] for k, each in enumerate(columns)}
        when = [("date", "@x{%F}")] if clock.date else []
        values = [(plain(trace.label), f"@c{k}{{custom}}") for k, trace in enumerate(shown)]
        self._hover.tooltips = [*when, (f"t ({clock.unit})", "@t{custom}"), *values]
        fields = ["@t", *(f"@c{k}" for k in range(len(shown)))]
        self._hover.formatters = {"@x": "datetime", **dict.fromkeys(fields, self._number)}

    def _x(self, times: Any) -> Any:
        clock = self._view.clock
        return clock.dates(times).astype(float) * 1000 if clock.date else times


def _no_points() -> bk.ColumnDataSource:
    return bk.ColumnDataSource({"x": np.full(1, np.nan), "y": np.full(1, np.nan)})


def _empty_figure(view: View, log: bool) -> Any:
    plot: Any = figure(
        sizing_mode="stretch_both",
        x_axis_type="datetime" if view.clock.date else "linear",
        y_axis_type="log" if log else "linear",
        x_range=bk.DataRange1d(range_padding=0.01),
        y_range=bk.DataRange1d(range_padding=0.06, only_visible=True),
        x_axis_label="date" if view.clock.date else f"time ({view.clock.unit})",
        tools="box_zoom,pan,reset,save",
        toolbar_location="above",
        title="",
        outline_line_color=None,
        min_border_left=64,
    )
    plot.toolbar.logo = None
    plot.title.update(text_font_style="normal", text_font_size="13px")
    for axis in plot.axis:
        axis.update(axis_label_text_font_style="normal", major_label_text_font_size="12px", minor_tick_line_color=None)
    plot.grid.grid_line_color = "#eceff2"
    plot.yaxis.formatter = bk.CustomJSTickFormatter(code=_TICK)
    if view.clock.date:
        plot.xaxis.formatter = bk.DatetimeTickFormatter(days="%d %b %Y", months="%b %Y", hours="%d %b %H:%M")
    return plot
