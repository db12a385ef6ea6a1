"""Partial rank correlation coefficients (Blower and Dowlatabadi, 1994; Marino et al., 2008)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from compartc.numerics import Floats
from compartc.studies import progress
from compartc.studies.display import ParameterTable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_RESAMPLES = 200  # enough for a standard error
_ROUNDING = 1e-12  # of the variance of the ranks
_CURVED = 0.1  # the share of the unexplained variance that a parabola must take to be worth a note


@dataclass(frozen=True, repr=False)
class RankCorrelations(ParameterTable):
    """`prcc` is each parameter's rank correlation with the measure, once the others' effects are taken out.

    The intervals are 95%, and `p_values` test for a coefficient of 0.
    """

    measure: str
    prcc: dict[str, float]
    prcc_intervals: dict[str, tuple[float, float]]
    p_values: dict[str, float]
    samples: int
    runs: int
    seed: int
    notes: list[str]

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the coefficients as bars. Returns the axes."""
        from compartc.plots.bars import plot_prcc

        return plot_prcc(self, ax)

    def _columns(self) -> dict[str, list[Any]]:
        low, high = map(list, zip(*self.prcc_intervals.values(), strict=True))
        numbers = {"prcc": [*self.prcc.values()], "prcc_low": low, "prcc_high": high}
        return {"parameter": [*self.prcc], **numbers, "p_value": [*self.p_values.values()]}

    def _table(self) -> list[list[str]]:
        def row(name: str) -> list[str]:
            interval, p = "{:z.3f} to {:z.3f}".format(*self.prcc_intervals[name]), self.p_values[name]
            return [name, f"{self.prcc[name]:z.3f}", interval, "<0.001" if p < 0.001 else f"{p:.3f}"]

        return [["", "PRCC", "95% interval", "p"], *map(row, sorted(self.prcc, key=lambda name: -abs(self.prcc[name])))]

    def _title(self) -> str:
        return f"Partial rank correlations with {self.measure}, from {self.runs:,} runs"


def rank_correlations(
    measure: str, drawn: dict[str, Floats], results: Floats, runs: int, seed: int, notes: list[str]
) -> RankCorrelations:
    """The intervals are the bootstrap's, on Fisher's scale: his own formula needs residuals that are normal."""
    table, rng = np.array([*drawn.values(), results]), np.random.default_rng([seed, 2])
    found, count = _coefficients(table), len(results)
    rounds = progress.tracked("Finding intervals", range(_RESAMPLES))
    resampled = [_coefficients(table[:, rng.integers(0, count, count)]) for _ in rounds]
    most = 1 - 12 / count**3  # that of ranks with one swap: a perfect resample would swamp the standard error
    margins = stats.norm.ppf(0.975) * np.std(_fisher(np.clip(resampled, -most, most)), axis=0, ddof=1)
    low = np.minimum(np.tanh(_fisher(found) - margins), found)
    high = np.maximum(np.tanh(_fisher(found) + margins), found)
    freedom = count - len(drawn) - 1
    p_values = 2 * stats.t.sf(np.sqrt(freedom) * np.abs(np.sinh(_fisher(found))), freedom)
    notes = notes + [
        f"{measure} is not monotonic in {name}, so its PRCC understates its effect. Sobol indices do not assume that."
        for name in _not_monotonic(list(drawn), table)
    ]
    return RankCorrelations(
        measure,
        dict(zip(drawn, found.tolist(), strict=True)),
        dict(zip(drawn, zip(low.tolist(), high.tolist(), strict=True), strict=True)),
        dict(zip(drawn, p_values.tolist(), strict=True)),
        count,
        runs,
        seed,
        notes,
    )


def _fisher(coefficients: Floats) -> Floats:
    return np.arctanh(np.clip(coefficients, -1 + 1e-15, 1 - 1e-15))


def _coefficients(table: Floats) -> Floats:
    return _partial_correlations(_centred_ranks(table))[0]


def _centred_ranks(table: Floats) -> Floats:
    """Between -1 and 1."""
    return np.asarray((2 * stats.rankdata(table, axis=1) - 1) / table.shape[1] - 1)


def _partial_correlations(rows: Floats) -> tuple[Floats, Floats]:
    """Of each row with the last, and the coefficients of the regression. A row that adds nothing to it has 0."""
    covariance = np.cov(rows)
    inverse, joint = np.linalg.pinv(covariance[:-1, :-1], hermitian=True), covariance[:-1, -1]
    slopes = inverse @ joint
    gains, unexplained = slopes**2 / inverse.diagonal(), max(covariance[-1, -1] - slopes @ joint, 0)
    return np.sign(slopes) * np.sqrt(gains / np.where(gains > _ROUNDING, gains + unexplained, np.inf)), slopes


def _not_monotonic(names: list[str], table: Floats) -> Iterator[str]:
    """Those in whose rank the measure's follows a parabola that turns well inside the range."""
    ranks, count = _centred_ranks(table), len(names)
    correlations, slopes = _partial_correlations(np.vstack([ranks[:-1], ranks[:-1] ** 2, ranks[-1]]))
    least = max(_CURVED, 16 / max(table.shape[1] - 2 * count, 1))  # four standard errors
    for k, name in enumerate(names):
        if correlations[count + k] ** 2 > least and abs(slopes[k]) < abs(slopes[count + k]):
            yield name
