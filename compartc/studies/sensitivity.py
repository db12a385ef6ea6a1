"""Which parameters drive a measure: by Sobol indices, their shares of its variance, or by rank correlations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.errors import AnalysisError, ArgumentError
from compartc.language.api import parse_target
from compartc.language.checked import CheckedModel
from compartc.lowering.values import bind
from compartc.numerics import Z_95, Bools, Floats
from compartc.studies import progress
from compartc.studies.display import ParameterTable
from compartc.studies.machine import require_memory
from compartc.studies.params import read_params
from compartc.studies.settings import Settings, chosen_seed, whole_number
from compartc.studies.sweeps.api import run_sweep
from compartc.studies.sweeps.designs import Design, Marginal, Rows, Sample, described, drawn_from, ranges_of, uncertain
from compartc.studies.sweeps.result import Sweep
from compartc.studies.sweeps.samplers import Sobol
from compartc.wording import warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from compartc.studies.prcc import RankCorrelations

_MIN_SAMPLES, _SAMPLES_A_PARAMETER = 16, 4
_RESAMPLES = 200  # enough for a standard error
_MAX_LOST = 0.01  # of the runs
_WIDE = 0.2


@dataclass(frozen=True, repr=False)
class Sensitivity(ParameterTable):
    """`first` is a parameter's share of the variance alone, and `total` includes its interactions.

    The intervals are 95%. An estimate can fall slightly outside 0 to 1.
    """

    measure: str
    first: dict[str, float]
    total: dict[str, float]
    first_intervals: dict[str, tuple[float, float]]
    total_intervals: dict[str, tuple[float, float]]
    samples: int
    runs: int
    seed: int
    notes: list[str]

    def plot(self, ax: Axes | None = None) -> Any:
        """Draw the indices as bars. Returns the axes."""
        from compartc.plots.bars import plot_sensitivity

        return plot_sensitivity(self, ax)

    def _columns(self) -> dict[str, list[Any]]:
        columns: dict[str, list[Any]] = {"parameter": list(self.first)}
        for kind, indices, intervals in self._kinds():
            columns[kind] = list(indices.values())
            columns[f"{kind}_low"], columns[f"{kind}_high"] = map(list, zip(*intervals.values(), strict=True))
        return columns

    def _kinds(self) -> list[tuple[str, dict[str, float], dict[str, tuple[float, float]]]]:
        return [("first", self.first, self.first_intervals), ("total", self.total, self.total_intervals)]

    def _table(self) -> list[list[str]]:
        rows = [[name, *(_cell(index[name], *ends[name]) for _, index, ends in self._kinds())] for name in self.first]
        return [["", "first", "total"], *rows]

    def _title(self) -> str:
        return f"Sobol indices of {self.measure}, with 95% intervals, from {self.runs:,} runs"


def _cell(index: float, low: float, high: float) -> str:
    return f"{index:z.3f} ({low:z.3f} to {high:z.3f})"


class Saltelli(Design):
    """The design of Saltelli et al. (2010): points A and B, then A with each coordinate in turn taken from B."""

    def __init__(self, ranges: Mapping[str, Marginal], samples: int, seed: int) -> None:
        super().__init__(ranges, samples * (len(ranges) + 2))
        self._ranges, self._seed, self._cube = ranges, seed, Sobol(2 * len(ranges), samples, seed)

    def _rows(self, start: int, stop: int) -> Rows:
        count = len(self._ranges)
        sample, place = np.divmod(np.arange(start, stop), count + 2)
        points, at = self._cube.points(int(sample[0]), int(sample[-1]) + 1), sample - sample[0]
        return {
            name: drawn_from(marginal, points[k + count * ((place == 1) | (place == k + 2)), at])
            for k, (name, marginal) in enumerate(self._ranges.items())
        }

    def _describe(self) -> dict[str, Any]:
        return {"kind": "saltelli", "runs": self.runs, "seed": self._seed, "ranges": described(self._ranges)}


def sensitivity(
    model: CheckedModel,
    measure: str,
    settings: Settings,
    *,
    index: str = "sobol",
    samples: int = 4096,
    seed: int | None = 0,
    vary: Any = None,
    params: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    threads: int | None = None,
) -> Sensitivity | RankCorrelations:
    if not isinstance(measure, str):
        raise ArgumentError(f"sensitivity takes one measure, such as 'peak(I)', and was given {measure!r}")
    if not isinstance(index, str) or index.lower() not in ("sobol", "prcc"):
        raise ArgumentError(f"there is no index {index!r}. The indices are sobol and prcc.")
    by_rank = index.lower() == "prcc"
    asked, seed = whole_number("samples", samples, _MIN_SAMPLES), chosen_seed(seed)
    samples = asked if by_rank else 1 << (asked - 1).bit_length()
    notes = [f"The samples were rounded up to {samples:,}, a power of two."] if samples != asked else []
    held = _held(model, params, scenario) if vary is None else []
    notes += [f"Fixed by the given values or the scenario, and so not varied: {', '.join(held)}."] if held else []
    ranges = ranges_of(model, vary, held)
    require_memory(64 * samples * (len(ranges) + 2), f"{samples:,} samples", "Ask for fewer.")
    if by_rank and samples < (least := _SAMPLES_A_PARAMETER * len(ranges)):
        raise ArgumentError(f"rank correlations of {len(ranges):,} parameters need at least {least:,} samples")
    design = Sample(ranges, samples, "lhs", seed) if by_rank else Saltelli(ranges, samples, seed)
    sweep = run_sweep(
        model, design, settings, params=params, scenario=scenario, measures=[measure], threads=threads, quiet=True
    )

    results, finite, warnings = _finite_results(sweep, measure, design, samples)
    warnings += _check_variance(results[:, finite], measure, settings)
    for note in sweep._notes:
        (warnings if note.warns else notes).append(note.worded(len(sweep)))
    warn(*(f"{model.name}: {each}" for each in warnings), stacklevel=3)
    if by_rank:
        from compartc.studies.prcc import rank_correlations

        drawn = {name: values[finite] for name, values in design._rows(0, samples).items()}
        return rank_correlations(measure, drawn, results[0, finite], samples, seed, warnings + notes)
    return _sobol(measure, list(ranges), results, finite, seed, warnings + notes)


def _sobol(measure: str, names: list[str], results: Floats, finite: Bools, seed: int, notes: list[str]) -> Sensitivity:
    """Failed samples are replaced by others: SciPy needs a power of two."""
    rng = np.random.default_rng([seed, 2])
    if not finite.all():
        results[:, ~finite] = results[:, rng.choice(np.flatnonzero(finite), (~finite).sum(), replace=False)]
    results /= np.abs(results).max()  # the square of a very large or very small measure is out of range
    indices, margins = _indices(results), _bootstrap_margins(results, rng)
    if 2 * margins.max() > _WIDE:
        notes.append(f"An interval is {2 * margins.max():.2f} wide. Four times the samples would about halve it.")
    first, total = (dict(zip(names, row, strict=True)) for row in indices.tolist())
    ends = np.stack([indices - margins, indices + margins], axis=-1).tolist()
    of_first, of_total = ({name: (low, high) for name, (low, high) in zip(names, row, strict=True)} for row in ends)
    return Sensitivity(measure, first, total, of_first, of_total, len(finite), results.size, seed, notes)


def _held(model: CheckedModel, params: Mapping[str, Any] | None, scenario: str | None) -> list[str]:
    """Those with a prior or a range that the call has given a value."""
    given = read_params(model, params)
    bind(model, given, scenario, allow_missing=True)  # refuses an unknown scenario
    names = {name for name, positions in (parse_target(model, key) for key in given) if positions is None}
    names |= {each.name for each in model.scenarios[scenario]} if scenario else set()
    return [name for name in uncertain(model) if name in names]


def _finite_results(sweep: Sweep, measure: str, design: Design, samples: int) -> tuple[Floats, Bools, list[str]]:
    """The results, (runs of a sample, samples), and the samples that have them all."""
    numbers = sweep[measure]
    results, lost = numbers.reshape(samples, -1).T.copy(), np.flatnonzero(~np.isfinite(numbers))
    finite = np.asarray(np.isfinite(results).all(axis=0))
    if not len(lost):
        return results, finite, []
    run = int(lost[0])
    where = ", ".join(f"{name} = {values[0]:.4g}" for name, values in design._rows(run, run + 1).items())
    why = f"it is {numbers[run]:g}" if sweep.ok[run] else f"the status is: {sweep.status[run]}"
    fact = f"{measure} has no finite value in {len(lost):,} of {len(sweep):,} runs. With {where}, {why}."
    if len(lost) > _MAX_LOST * len(sweep) or finite.mean() < 0.9:
        raise AnalysisError(f"{fact} The indices need a value everywhere: narrow the ranges, or change the measure.")
    return results, finite, [f"{fact} The indices leave those samples out, and may be biased."]


def _check_variance(results: Floats, measure: str, settings: Settings) -> list[str]:
    spread, size = np.ptp(results[:2]), np.abs(results[:2]).max()
    if spread <= 1e-12 * size:
        raise AnalysisError(
            f"{measure} is {results[0, 0]:.6g} whatever the values drawn, so it has no variance to decompose"
        )
    if spread <= 100 * settings.rtol * size:
        return [
            f"{measure} varies by only {spread / size:.1g} of its size, so the indices may show the solver's error."
        ]
    return []


def _indices(results: Floats) -> Floats:
    """The first and the total indices, (2, parameters)."""
    from scipy.stats import sobol_indices

    mixed = np.vstack([results[2:], results[:1]])  # with a parameter of no effect, as SciPy fails on a single one
    found = sobol_indices(func={"f_A": results[:1], "f_B": results[1:2], "f_AB": mixed[:, None]}, n=results.shape[1])
    return np.array([found.first_order[:-1], found.total_order[:-1]])


def _bootstrap_margins(results: Floats, rng: np.random.Generator) -> Floats:
    """Half the width of each interval. SciPy's own bootstrap takes no seed, and its time is quadratic."""
    samples, rounds = results.shape[1], progress.tracked("Finding intervals", range(_RESAMPLES))
    resampled = [_indices(results[:, rng.integers(0, samples, (samples,))]) for _ in rounds]
    return Z_95 * np.std(resampled, axis=0, ddof=1)
