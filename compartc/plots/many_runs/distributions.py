"""The distribution of a measure over stochastic runs: a histogram, or the empirical distribution function."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from compartc.calendars import Calendar
from compartc.language.instants import TIME_MEASURES
from compartc.numerics import Floats
from compartc.plots.many_runs.bands import timeline_of
from compartc.plots.style import scales
from compartc.plots.style.colours import nth_style
from compartc.plots.style.text import as_label, wrapped_label

if TYPE_CHECKING:
    from compartc.studies.sweeps.result import Sweep

_BINS = 50


def measure_label(sweep: Sweep, key: str) -> str:
    """With the unit, if it is a time. A stored sweep has only the measure's text to tell by."""
    kinds = {each.key: each.kind for each in sweep._job.measures} if sweep._job else {}
    is_time = kinds.get(key, key.partition("(")[0].strip()) in (*TIME_MEASURES, "duration")
    return f"{key} ({sweep._layout.unit})" if is_time or sweep._censored_at(key) is not None else key


def missing_runs(sweep: Sweep, key: str) -> str:
    """A note of the runs that succeeded, but have no value to draw."""
    missing, end = ~np.isfinite(sweep[key][sweep.ok]), sweep._censored_at(key)
    if not missing.any():
        return ""
    why = "with no finite value" if end is None else f"censored {timeline_of(sweep).when(end)}"
    return f"{missing.sum():,} ({100 * missing.mean():.3g}%) {why}"


def draw_histogram(ax: Axes, groups: list[tuple[Floats, str, str]], label: str) -> list[Artist]:
    """Stacked. A bin holds as many whole numbers as the next."""
    samples = [numbers[np.isfinite(numbers)] for numbers, _, _ in groups]
    every = np.concatenate(samples)
    edges = np.histogram_bin_edges(every, _BINS)
    if len(every) and not (every % 1).any():
        width = math.ceil((np.ptp(every) + 1) / _BINS)
        edges = every.min() - 0.5 + width * np.arange(np.ptp(every) // width + 2)
    below, handles = np.zeros(len(edges) - 1), list[Artist]()
    for sample, (_, colour, name) in zip(samples, groups, strict=True):
        above = below + np.histogram(sample, edges)[0]
        handles.append(ax.stairs(above, edges, baseline=below, fill=True, color=colour, linewidth=0, label=name))
        below = above
    ax.set(xlabel=label, ylabel="Runs", ylim=(0, 1.05 * max(below.max(), 1)))
    ax.xaxis.set_major_locator(scales.round_ticks(5))
    scales.use_plain_ticks(ax.xaxis)
    scales.use_plain_ticks(ax.yaxis)
    return handles


def draw_distribution_functions(ax: Axes, ensembles: Mapping[str, Sweep], key: str) -> list[Artist]:
    """Of the variants that have the measure. Censored runs count, so their curve ends below 100%."""
    handles: list[Artist] = []
    having = [(k, name, sweep) for k, (name, sweep) in enumerate(ensembles.items()) if key in sweep]
    first = having[0][2]
    for k, name, sweep in having:
        values, end = sweep[key][sweep.ok], sweep._censored_at(key)
        known = np.sort(values[np.isfinite(values)])
        x = np.concatenate([known[:1], known, [] if end is None else [end]])
        shares = np.minimum(np.arange(len(x)), len(known)) / len(values)
        if measure_label(sweep, key) != key:  # a time, which the variants may count in different units
            x = Calendar(sweep._layout.unit).convert(x, Calendar(first._layout.unit))
        colour, dashes = nth_style(k)
        label = "\n".join(filter(None, [as_label(name, 30), wrapped_label(missing_runs(sweep, key), 24)]))
        handles += ax.step(x, shares, where="post", color=colour, linestyle=dashes, linewidth=1.8, label=label)
    ax.set(xlabel=as_label(measure_label(first, key), 72), ylim=(0, 1.02))
    scales.name_vertical_axis(ax, "Cumulative share of runs")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    scales.use_plain_ticks(ax.xaxis)
    return handles
