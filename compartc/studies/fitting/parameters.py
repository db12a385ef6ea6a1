"""The free parameters of a fit: their bounds, and the transform in which they are optimised."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.errors import ArgumentError
from compartc.language.api import parse_target
from compartc.language.checked import CheckedModel
from compartc.language.instants import without_dates
from compartc.lowering.values import Values
from compartc.numerics import Floats

MAX_FREE_PARAMETERS = 200
WIDENING = 100.0
LARGEST_VALUE = 1e100  # of a bound or an observation

_DEFAULT_RANGE = (1e-10, 1e3)  # from a mass-action rate in a large country to a time in days


@dataclass(frozen=True)
class FreeParameter:
    """`low` and `high` bound the search. Unless they were `stated`, they are defaults, and may be widened."""

    name: str
    low: float
    high: float
    stated: bool
    guess: float  # NaN if there is none

    @property
    def limits(self) -> tuple[float, float]:
        """The stated range, or else all values of the right sign."""
        if self.stated:
            return self.low, self.high
        return (0.0 if self.low >= 0 else -math.inf), math.inf

    def widened(self, value: float) -> FreeParameter:
        """With a wider range, if the value is at a default bound."""
        if self.stated:
            return self
        if value >= 0.9 * self.high:
            return replace(self, high=self.high * WIDENING)
        if self.low > 0 and value <= 1.1 * self.low:
            return replace(self, low=self.low / WIDENING)
        if self.low < 0 and value <= 0.9 * self.low:
            return replace(self, low=self.low * WIDENING)
        return self


@dataclass(frozen=True, eq=False)
class AsinhTransform:
    """Coordinates z = asinh(x / scale): logarithmic above the scale, and linear through 0.

    Logarithms straighten the valleys of growth models, but alone they could never reach a bound at 0.
    """

    scale: Floats

    @classmethod
    def around(cls, parameters: Sequence[FreeParameter], sizes: Floats) -> AsinhTransform:
        pairs = zip(parameters, sizes, strict=True)
        return cls(np.array([each.low / 1e3 if each.low > 0 else size for each, size in pairs]))

    def z(self, x: Floats) -> Floats:
        return np.arcsinh(x / self.scale)

    def x(self, z: Floats) -> Floats:
        return self.scale * np.sinh(np.clip(z, -300, 300))

    def dx_dz(self, x: Floats) -> Floats:
        return np.hypot(x, self.scale)


def read_free_parameters(values: Values, estimate: Any) -> tuple[FreeParameter, ...]:
    """One for each element that `estimate` names. An element's own entry overrides that of its whole name."""
    model = values.model
    entries = [(text, *_target(model, text), given) for text, given in requested_ranges(estimate)]
    singled = {(name, positions) for _, name, positions, _ in entries if positions is not None}
    found: dict[str, FreeParameter] = {}
    for text, name, positions, given in entries:
        loops = model.quantity(name).loops
        if (1 if positions else model.size(loops)) + len(found) > MAX_FREE_PARAMETERS:
            raise ArgumentError(
                f"with {text}, there are more than {MAX_FREE_PARAMETERS} values to estimate. Name single elements, or "
                "estimate one factor that scales them all."
            )
        bounds = _stated_range(model, text, name, given)
        elements = (
            [positions] if positions else [at for at in np.ndindex(model.shape(loops)) if (name, at) not in singled]
        )
        for at in elements:
            label = _label(model, name, at)
            if label in found:
                raise ArgumentError(f"{label} is named twice in estimate")
            guess = float(values.array(name)[at][0])
            found[label] = FreeParameter(
                label, *(bounds or _default_range(values, name, guess)), bounds is not None, guess
            )
    return tuple(found.values())


def requested_ranges(estimate: Any) -> list[tuple[str, Any]]:
    if isinstance(estimate, Mapping):
        return list(estimate.items())
    if not isinstance(estimate, Iterable):
        raise ArgumentError("estimate must list parameters or initial values, as in ['beta', 'gamma']")
    return [(text, None) for text in ([estimate] if isinstance(estimate, str) else estimate)]


def _target(model: CheckedModel, text: str) -> tuple[str, tuple[int, ...] | None]:
    if text == "R0" and text not in (*model.parameters, *model.compartments):
        raise ArgumentError(
            f"R0 is no parameter of {model.name}, but follows from them. Estimate those, such as the rate of "
            "transmission, and the fit gives R0 with its interval."
        )
    return parse_target(model, text)


def _label(model: CheckedModel, name: str, positions: tuple[int, ...]) -> str:
    loops = model.quantity(name).loops
    levels = [model.indices[loop.index].levels[at] for loop, at in zip(loops, positions, strict=True)]
    return f"{name}[{','.join(levels)}]" if levels else name


def _stated_range(model: CheckedModel, text: str, name: str, given: Any) -> tuple[float, float] | None:
    if given is None and (given := model.parameters[name].range if name in model.parameters else None) is None:
        return None
    given = without_dates(model, text, given)
    ends = list(given) if isinstance(given, tuple | list | np.ndarray) and np.iterable(given) else []
    if len(ends) != 2 or not all(isinstance(end, numbers.Real) and abs(float(end)) < LARGEST_VALUE for end in ends):
        raise ArgumentError(f"the range of {text} must be two finite numbers, (low, high), and is {given!r}")
    low, high = map(float, ends)
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        raise ArgumentError(f"the range of {text} must run from low to high, and is {low:g} to {high:g}")
    if name in model.people and low < 0:
        raise ArgumentError(f"the range of {text} begins at {low:g}, and a compartment cannot start below 0")
    return low, high


def _default_range(values: Values, name: str, guess: float) -> tuple[float, float]:
    if guess > 0:
        return guess / WIDENING, guess * WIDENING
    if guess < 0:
        return 10 * guess, -10 * guess
    if name in values.model.variables:
        return -_DEFAULT_RANGE[1], _DEFAULT_RANGE[1]
    if name in values.model.compartments:
        return 0.0, float(np.nansum(values.initial)) or _DEFAULT_RANGE[1]
    return (0.0, _DEFAULT_RANGE[1]) if guess == 0 else _DEFAULT_RANGE
