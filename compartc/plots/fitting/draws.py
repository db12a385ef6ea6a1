"""A fit's posterior: each marginal against its prior, and a pairs plot."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from compartc.numerics import Floats
from compartc.plots.style import canvas, scales
from compartc.plots.style.colours import BLUE
from compartc.plots.style.text import as_label, first_of, with_interval

if TYPE_CHECKING:
    from compartc.studies.fitting.study import Draws

_MAX_PRIORS, _MAX_PAIRS, _MAX_DOTS = 16, 7, 2000
_BINS = 40
_OPACITY = 0.55


def plot_priors(draws: Draws, model: str) -> Any:
    """Each panel spans the posterior and a margin, so a prior that is much wider looks flat."""
    names = list(draws.priors)[:_MAX_PRIORS]
    axes = canvas.panel_grid(len(names), share=None)
    for ax, name in zip(axes, names, strict=True):
        x, prior = draws.columns[name], draws.priors[name]
        edges, logged = _edges(x)
        _histogram(ax, x, edges, logged)
        first, last = np.log(edges[[0, -1]]) if logged else edges[[0, -1]]
        grid = first + (last - first) * np.linspace(-0.6, 1.6, 300)
        grid = np.exp(grid) if logged else grid
        grid = grid[(grid >= prior.support[0]) & (grid <= prior.support[1])]
        top, density = ax.get_ylim()[1], prior.density(grid) * (grid if logged else 1)
        ax.plot(grid, density, color=canvas.INK, linewidth=1.4)
        ax.set(xlim=grid[[0, -1]], ylim=(0, min(max(top, 1.05 * scales.finite_max(density)), 2 * top)), yticks=[])
        ax.spines["left"].set_visible(False)
        _ticks(ax, "x", logged)
        estimate = with_interval(*np.quantile(x, [0.5, 0.025, 0.975]))
        canvas.set_title(ax, as_label(name, 24), f"{estimate}\n{as_label(str(prior), 44)}")
    handles = [
        Patch(color=BLUE, alpha=_OPACITY, lw=0, label="posterior"),
        Line2D([], [], color=canvas.INK, label="prior"),
    ]
    canvas.add_shared_legend(axes[0], handles)
    canvas.set_heading(
        axes[0],
        f"Priors and posteriors of {as_label(model, 30)}",
        first_of(len(names), len(draws.priors), "parameters"),
    )
    return canvas.finish_all(axes)


def plot_pairs(draws: Draws, model: str) -> Any:
    """The knots of a time-varying parameter are left out. Returns the axes of the lower triangle, row by row."""
    names = list(draws.priors)[:_MAX_PAIRS]
    side = max(1.2 + 1.45 * len(names), 4.5)
    figure, axes = canvas.new_figure((side, side)), list[Axes]()
    bins = {name: _edges(draws.columns[name]) for name in names}
    for row, up in enumerate(names):
        for column, across in enumerate(names[: row + 1]):
            ax = canvas.styled(figure.add_subplot(len(names), len(names), row * len(names) + column + 1))
            x, y = draws.columns[across], draws.columns[up]
            if row == column:
                _histogram(ax, x, *bins[across])
                ax.set_yticks([])
                ax.spines["left"].set_visible(False)
            else:
                ax.plot(x[:_MAX_DOTS], y[:_MAX_DOTS], "o", ms=1.8, mew=0, color=BLUE, alpha=0.3, rasterized=True)
                ax.set(yscale="log" if bins[up][1] else "linear", ylim=bins[up][0][[0, -1]])
                ax.set_ylabel("" if column else as_label(up, 18))
                _ticks(ax, "y", bins[up][1])
            ax.set(xscale="log" if bins[across][1] else "linear", xlim=bins[across][0][[0, -1]])
            ax.set_xlabel(as_label(across, 18) if up == names[-1] else "")
            _ticks(ax, "x", bins[across][1])
            ax.tick_params(labelsize=8, labelbottom=up == names[-1], labelleft=not column)
            ax.grid(visible=False)
            axes.append(ax)
    canvas.set_heading(
        axes[0],
        f"The posterior of {as_label(model, 30)}, in pairs",
        first_of(len(names), len(draws.priors), "parameters"),
    )
    figure.align_labels()
    return canvas.finish_all(axes)


def _edges(x: Floats) -> tuple[Floats, bool]:
    """Of the bins, and whether they are on a log scale."""
    low, _, high = quantiles = np.quantile(x, [0.001, 0.5, 0.999])
    logged = scales.suits_log_scale(quantiles)
    return (np.geomspace if logged else np.linspace)(low, max(high, low + 1e-9 * (abs(low) or 1)), _BINS + 1), logged


def _histogram(ax: Axes, x: Floats, edges: Floats, logged: bool) -> None:
    density = np.histogram(x, edges)[0] / len(x) / np.diff(np.log(edges) if logged else edges)
    ax.stairs(density, edges, fill=True, color=BLUE, alpha=_OPACITY, linewidth=0)
    ax.set_xscale("log" if logged else "linear")


def _ticks(ax: Axes, which: str, logged: bool) -> None:
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        LogLocator(subs=(1, 3) if high < 100 * low else (1,), numticks=4) if logged else scales.round_ticks(3)
    )
    axis.set_major_formatter(StrMethodFormatter("{x:g}") if logged else scales.PlainTickFormatter())
    axis.set_minor_formatter(NullFormatter())
