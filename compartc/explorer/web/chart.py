"""The curves, with their legend and the values on hover."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh import models as bk
from bokeh.layouts import column
from bokeh.models.annotations.legends import Legend, LegendItem
from bokeh.plotting import figure

from compartc.explorer.traces import MAX_POINTS, downsample
from compartc.explorer.views import PageTrace, View, align_on_times
from compartc.explorer.web.markup import tooltip, without_tex
from compartc.plots.style.colours import colours_for, styles_for

_DASHES: tuple[list[int], ...] = ([], [8, 4], [2, 3], [9, 3, 2, 3], [16, 5], [9, 3, 2, 3, 2, 3])
_INK, _STALE_ALPHA = "#323f4b", 0.3
_DECADES = 9  # on a log scale, below the highest value
_LEGEND_ROWS = 12
_NARROW = 480  # pixels; in a narrower chart, as on a phone, the legend goes below the curves
_LETTERS_ACROSS = 44  # of such a legend
_NUMBER_JS = r"""
const write = (x) => {
    const size = Math.abs(x)
    if (x != 0 && (size < 1e-4 || size >= 1e13)) return Number(x.toPrecision(DIGITS)).toExponential().replace("+", "")
    const rounded = size >= 10 ** DIGITS ? Math.round(x) : Number(x.toPrecision(DIGITS))
    return String(rounded).replace(/\d+/, (whole) => whole.replace(/\B(?=(\d{3})+$)/g, ","))
}
"""
_TICK_JS = _NUMBER_JS.replace("DIGITS", "10") + "return write(tick)"
_HOVER_JS = _NUMBER_JS.replace("DIGITS", "5") + 'return Number.isFinite(value) ? write(value) : "–"'


class CurveChart:
    """A colour for each series and a pattern of dashes for each variant. The legend hides either."""

    def __init__(self, variants: Sequence[str]) -> None:
        self.layout = column(bk.Spacer(), sizing_mode="stretch_both", name="chart")
        self._dashes = dict(zip(variants, _DASHES, strict=False))
        self._view, self._log, self._narrow = View(), False, False
        self._shape: object = None
        self._names: dict[str, bool] = {}  # whether each is shown
        self._variants: dict[str | None, bool] = {}
        self._renderers: list[Any] = []

    def shown(self) -> list[PageTrace]:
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
        shape = [(each.name, each.variant) for each in view.traces], view.calendar, log, self._narrow
        if shape != self._shape:
            self._build()
        self._update()
        if shape != self._shape:
            self.layout.children, self._shape = [self._figure], shape

    def _build(self) -> None:
        """All curves share one source. Bokeh sends each source apart, and the browser would paint after each."""
        view = self._view
        self._figure = plot = _empty_figure(view, self._log)
        names = list(dict.fromkeys(each.name for each in view.traces))
        self._colours = colours_for(names)
        # Colours run out before series do. Where no variants need the dashes, those tell such series apart.
        self._own_dashes = {name: dashes for name, (_, dashes) in styles_for(names).items() if len(self._dashes) == 1}
        self._source = bk.ColumnDataSource(self._columns())
        strips = plot.vstrip(x0="left", x1="right", source=self._source, fill_alpha=0, line_alpha=0)
        strips.hover_glyph = bk.VStrip(x0="left", x1="right", fill_color=_INK, fill_alpha=0.12, line_alpha=0)
        self._hover = bk.HoverTool(renderers=[strips], point_policy="follow_mouse", limit=1, visible=False)
        fields = ["@t", *(f"@c{k}" for k in range(len(view.traces)))]
        self._hover.formatters = {"@x": "datetime", **dict.fromkeys(fields, bk.CustomJSHover(code=_HOVER_JS))}
        plot.add_tools(self._hover)
        self._paths = bk.ColumnDataSource(self._path_columns())
        paths = plot.multi_line("xs", "ys", color="colour", source=self._paths, line_width=0.8, line_alpha=0.3)
        self._renderers = [
            self._draw(each.variant, each.name, x=f"x{k}", y=f"y{k}", source=self._source)
            for k, each in enumerate(view.traces)
        ]
        plot.x_range.renderers = plot.y_range.renderers = [*self._renderers, paths]
        plot.add_layout(self._legend(names), "below" if self._narrow else "right")
        plot.on_change("outer_width", self._resized)

    def _resized(self, attr: str, old: int, new: int) -> None:
        if new and self._narrow != (new < _NARROW):
            self._narrow = not self._narrow
            self.show(self._view, self._log)

    def _draw(self, variant: str | None, name: str | None, **data: Any) -> Any:
        colour = self._colours[name] if name else _INK
        if variant is None:
            return self._figure.scatter(**data, size=7, color=colour, line_color=_INK)
        dashes = self._own_dashes.get(name or "", self._dashes[variant])
        return self._figure.line(**data, color=colour, line_width=2.2, line_dash=dashes)

    def _legend(self, names: Sequence[str]) -> Legend:
        nothing = {"x": "x", "y": "y", "source": bk.ColumnDataSource({"x": [np.nan], "y": [np.nan]})}
        solid = next(iter(self._dashes))  # the first variant
        items = [self._legend_item(self._names, name, name, self._draw(solid, name, **nothing)) for name in names]
        variants = list(dict.fromkeys(each.variant for each in self._view.traces))
        variants = variants if len(variants) > 1 else []
        for variant in variants:
            sample = self._draw(variant, None, **nothing)
            items.append(self._legend_item(self._variants, variant, variant or "data", sample))
        legend = Legend(items=items, click_policy="hide", location="top", border_line_color=None, margin=8)
        legend.update(ncols=-(-len(items) // _LEGEND_ROWS), glyph_width=28, spacing=1, label_text_color=_INK)
        if self._narrow:
            widest = max(len(each or "") for each in (*names, *variants))
            legend.update(ncols=max(1, _LETTERS_ACROSS // (widest + 8)), location="top_left", margin=0)
        legend.update(inactive_fill_color="white", inactive_fill_alpha=0.7)
        return legend

    def _legend_item(self, shown: dict[Any, bool], key: str | None, label: str, sample: Any) -> LegendItem:
        """It hides only its own empty sample, since a curve answers to two entries: its name's and its variant's."""

        def toggled(attr: str, old: bool, new: bool) -> None:
            shown[key] = new
            self._update()

        sample.visible = shown[key]
        sample.on_change("visible", toggled)
        return LegendItem(label={"value": without_tex(label)}, renderers=[sample])

    def _update(self) -> None:
        view, shown = self._view, self.shown()
        self._source.data = self._columns()
        if self._paths.data["xs"] or any(each.paths is not None for each in shown):
            self._paths.data = self._path_columns()
        for trace, renderer in zip(view.traces, self._renderers, strict=True):
            renderer.visible = trace in shown
            renderer.glyph.line_alpha = _STALE_ALPHA if trace.stale else 1
        stale = "Stale: the last good curves" if view.stale else ""
        self._figure.title.text = without_tex(". ".join(filter(None, [stale, view.caption])))
        self._figure.title.text_color = "#c62828" if stale else _INK
        self._hover.tooltips = tooltip(shown, self._colours, view.calendar)

    def _columns(self) -> dict[str, Any]:
        columns = self._curve_columns() | self._hover_columns()
        length = max(map(len, columns.values()))
        return {name: np.append(each, np.full(length - len(each), np.nan)) for name, each in columns.items()}

    def _curve_columns(self) -> dict[str, Any]:
        highest = max((each.values[np.isfinite(each.values)].max(initial=0) for each in self.shown()), default=0)
        lowest = highest / 10**_DECADES if self._log else -np.inf
        columns: dict[str, Any] = {}
        for k, trace in enumerate(self._view.traces):
            values = np.where((lowest < trace.values) & (trace.values < np.inf), trace.values, np.nan)
            kept = downsample(values)
            columns |= {f"x{k}": self._x(trace.times[kept]), f"y{k}": values[kept]}
        return columns

    def _path_columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {"xs": [], "ys": [], "colour": []}
        for trace in self.shown():
            for path in () if trace.paths is None else trace.paths:
                kept = downsample(path, MAX_POINTS // 4)
                columns["xs"].append(self._x(trace.times[kept]))
                columns["ys"].append(np.where(path > (0 if self._log else -np.inf), path, np.nan)[kept])
                columns["colour"].append(self._colours[trace.name])
        return columns

    def _hover_columns(self) -> dict[str, Any]:
        """An invisible strip round each time, with the value of every trace that is shown."""
        times, values = align_on_times(self.shown())
        rows = slice(None, None, 1 + len(times) // MAX_POINTS)
        times = times[rows]
        edges = self._x(np.concatenate([times[:1], (times[1:] + times[:-1]) / 2, times[-1:]]))
        columns = {"left": edges[:-1], "right": edges[1:], "t": times, "x": self._x(times)}
        gaps_marked = (np.where(np.isnan(each), np.inf, each)[rows] for each in values)  # Bokeh would write "NaN"
        return columns | {f"c{k}": each for k, each in enumerate(gaps_marked)}

    def _x(self, times: Any) -> Any:
        calendar = self._view.calendar
        return calendar.dates(times).astype("datetime64[ms]").astype(float) if calendar.date else times


def _empty_figure(view: View, log: bool) -> Any:
    plot: Any = figure(
        sizing_mode="stretch_both",
        x_axis_type="datetime" if view.calendar.date else "linear",
        y_axis_type="log" if log else "linear",
        x_range=bk.DataRange1d(range_padding=0.01),
        y_range=bk.DataRange1d(range_padding=0.06, only_visible=True),
        x_axis_label="Date" if view.calendar.date else f"Time ({view.calendar.unit})",
        tools="box_zoom,pan,reset,save",
        toolbar_location="right",
        title="",
        outline_line_color=None,
        min_border_left=64,
        styles={"outline": "none"},
    )
    plot.toolbar.update(logo=None, active_drag=None)  # after a stray drag, the axes would no longer follow the curves
    plot.title.update(text_font_style="normal", text_font_size="13px")
    for axis in plot.axis:
        axis.update(axis_label_text_font_style="normal", major_label_text_font_size="12px", minor_tick_line_color=None)
    plot.grid.grid_line_color = "#eceff2"
    plot.yaxis.formatter = bk.CustomJSTickFormatter(code=_TICK_JS)
    if view.calendar.date:
        plot.xaxis.formatter = bk.DatetimeTickFormatter(days="%d %b\n%Y", months="%b\n%Y", hours="%H:%M\n%d %b")
    plot.xaxis.major_label_policy = bk.NoOverlap(min_distance=8)  # on a phone, years would run into one another
    return plot
