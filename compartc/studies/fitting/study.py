"""What a fit was asked to do, and its draws: plain records, from which a projection or a saved file is made."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.language.api import parse_constant, parse_target
from compartc.language.checked import CheckedModel, Definition, Table
from compartc.language.priors import Prior
from compartc.lowering.values import Setting, Values, bind
from compartc.numerics import Floats
from compartc.studies.fitting.time_varying import Walk, rewritten_name, unvarying_warnings, with_walks

QUANTILES = (0.025, 0.5, 0.975)

Given = float | str | Table  # a value as the caller set it; text is an expression


@dataclass(frozen=True, eq=False)
class Study:
    """The model and the settings of a fit."""

    model: CheckedModel  # as written, on the data's calendar
    params: Mapping[str, Given]
    scenario: str | None
    estimated: tuple[str, ...]
    walks: tuple[Walk, ...]
    solving: Mapping[str, Any]  # options of `make_settings`
    seed: int

    def model_until(self, end: float) -> CheckedModel:
        """With the walks written in, far enough for a run to this time."""
        given = frozenset(parse_target(self.model, key)[0] for key in (*self.params, *self.estimated))
        return with_walks(self.model, self.walks, tuple(walk.steps_until(end) for walk in self.walks), given)

    def settings(self) -> dict[str, float | Definition]:
        """`params`, with each text parsed."""
        return {key: parse_constant(self.model, x) if isinstance(x, str) else x for key, x in self.params.items()}

    def unvarying_warnings(self) -> Iterator[str]:
        given = [(parse_target(self.model, key)[0], value) for key, value in self.settings().items()]
        own = self.model.scenarios[self.scenario] if self.scenario else ()
        return unvarying_warnings(self.model, self.walks, [*given, *((each.name, each.value) for each in own)])

    def values(self, end: float, estimates: Mapping[str, Setting] | None = None) -> Values:
        params = {rewritten_name(self.walks, key): value for key, value in self.settings().items()}
        return bind(self.model_until(end), params, self.scenario, allow_missing=True).with_params(estimates or {})

    def design_names(self) -> list[str]:
        """Of the estimates, and of the steps that the data reach."""
        steps = (name for walk in self.walks for name in walk.step_names(walk.steps))
        return [*(rewritten_name(self.walks, name) for name in self.estimated), *steps]

    def design(self, columns: Mapping[str, Floats], end: float | None = None) -> dict[str, Floats]:
        """The values of a run for each draw. With `end`, each walk goes on from its last knot to that time."""
        design = {rewritten_name(self.walks, name): columns[name] for name in self.estimated}
        for number, walk in enumerate(self.walks):
            steps, further = walk.steps_of(columns), 0 if end is None else walk.steps_until(end) - walk.steps
            shocks = np.random.default_rng([self.seed, 2, number]).normal(size=(further, steps.shape[1]))
            steps = np.vstack([steps, shocks * columns[walk.size]])
            design.update(zip(walk.step_names(len(steps)), steps, strict=True))
        return design


@dataclass(frozen=True, eq=False)
class Draws:
    """A sample of the posterior, in random order, with its diagnostics."""

    columns: dict[str, Floats]
    r_hat: Floats  # of each column, as is the next
    ess: Floats
    priors: dict[str, Prior]
    pointwise_elpd: Floats  # of each observation, by leave-one-out
    doubts: tuple[str, ...]  # the warnings; saved fits hold them under this name
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), [0]))

    @property
    def elpd_error(self) -> float:
        return standard_error_of_sum(self.pointwise_elpd)


def standard_error_of_sum(terms: Floats) -> float:
    return float(np.sqrt(len(terms) * np.var(terms)))


def quantiles_of(draws: Floats) -> Floats:
    """The `QUANTILES` along the first axis, of the draws that are not NaN."""
    table = draws.reshape(len(draws), int(np.prod(draws.shape[1:])))
    found, known = np.full((len(QUANTILES), table.shape[1]), np.nan), ~np.isnan(table).all(axis=0)
    if known.any():
        quantile = np.nanquantile if np.isnan(table[:, known]).any() else np.quantile  # the first is much slower
        method: Any = "nearest" if np.isinf(table).any() else "linear"  # interpolating to infinity gives NaN
        found[:, known] = quantile(table[:, known], QUANTILES, axis=0, method=method)
    return found.reshape(len(QUANTILES), *draws.shape[1:])
