"""Prior distributions. Checking one needs no SciPy, which is imported only for its probabilities."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.errors import ArgumentError
from compartc.numerics import Floats

_POSITIVE = (0.0, math.inf)


@dataclass(frozen=True)
class PriorFamily:
    arguments: tuple[str, ...]
    positive: tuple[str, ...]  # the arguments that must be above 0
    support: tuple[float, float] | None  # None where the arguments are its ends
    log_kernel: Callable[..., Any]  # takes (x, *arguments): the log density, up to a constant
    scipy: Callable[..., tuple[Any, ...]]  # takes the arguments: SciPy's name, and then its own


FAMILIES = {
    "normal": PriorFamily(
        ("mean", "sd"),
        ("sd",),
        (-math.inf, math.inf),
        lambda x, mean, sd: -0.5 * ((x - mean) / sd) ** 2,
        lambda mean, sd: ("norm", mean, sd),
    ),
    "lognormal": PriorFamily(
        ("meanlog", "sdlog"),
        ("sdlog",),
        _POSITIVE,
        lambda x, mean, sd: -0.5 * ((np.log(x) - mean) / sd) ** 2 - np.log(x),
        lambda mean, sd: ("lognorm", sd, 0, np.exp(mean)),
    ),
    "gamma": PriorFamily(
        ("shape", "rate"),
        ("shape", "rate"),
        _POSITIVE,
        lambda x, shape, rate: (shape - 1) * np.log(x) - rate * x,
        lambda shape, rate: ("gamma", shape, 0, 1 / rate),
    ),
    "beta": PriorFamily(
        ("a", "b"),
        ("a", "b"),
        (0.0, 1.0),
        lambda x, a, b: (a - 1) * np.log(x) + (b - 1) * np.log1p(-x),
        lambda a, b: ("beta", a, b),
    ),
    "exponential": PriorFamily(
        ("rate",), ("rate",), _POSITIVE, lambda x, rate: -rate * x, lambda rate: ("expon", 0, 1 / rate)
    ),
    "uniform": PriorFamily(
        ("low", "high"), (), None, lambda x, *_: 0 * x, lambda low, high: ("uniform", low, high - low)
    ),
    "loguniform": PriorFamily(
        ("low", "high"), ("low",), None, lambda x, *_: -np.log(x), lambda *ends: ("loguniform", *ends)
    ),
}


@dataclass(frozen=True)
class Prior:
    """A distribution, truncated to `low` to `high`."""

    family: str
    arguments: tuple[float, ...]
    low: float = -math.inf
    high: float = math.inf

    @property
    def whole_support(self) -> tuple[float, float]:
        return FAMILIES[self.family].support or (self.arguments[0], self.arguments[1])

    @property
    def support(self) -> tuple[float, float]:
        return max(self.whole_support[0], self.low), min(self.whole_support[1], self.high)

    def truncated(self, low: float, high: float) -> "Prior":
        """To this range, in place of any earlier one."""
        return replace(self, low=low, high=high)

    def fault(self) -> str | None:
        """What is wrong with the arguments or the range, if anything."""
        family = FAMILIES[self.family]
        for name, value in zip(family.arguments, self.arguments, strict=True):
            if name in family.positive and value <= 0:
                return f"the `{name}` of `{self.family}` must be above 0, and is {value:g}"
        if family.support is None and self.arguments[0] >= self.arguments[1]:
            return f"the `low` of `{self.family}` must be below its `high`"
        if self.family == "lognormal" and abs(self.arguments[0]) > 230:
            return f"the `meanlog` of `lognormal` is a logarithm, and {self.arguments[0]:g} is too large for one"
        if self.support[0] >= self.support[1]:
            return f"{self.truncated(-math.inf, math.inf)} has no probability from {self.low:g} to {self.high:g}"
        return None

    def with_mass(self, name: str) -> "Prior":
        """Itself, unless it is truncated so far out in a tail that no probability is left."""
        if self.fault() or np.isnan(self.quantile(0.5)):
            whole = self.truncated(-math.inf, math.inf)
            raise ArgumentError(f"the prior of {name}, {whole}, has no probability from {self.low:g} to {self.high:g}")
        return self

    def start_fault(self, name: str, value: float) -> str | None:
        low, high = self.whole_support
        if value < low or value > high:
            return f"`{name}` starts at {value:g}, outside the support of its prior, {low:g} to {high:g}"
        return None

    def log_kernel(self, x: Floats) -> Floats:
        return FAMILIES[self.family].log_kernel(x, *self.arguments)

    def density(self, x: Floats) -> Floats:
        first, last, _ = self._ends()
        return np.where((x >= self.low) & (x <= self.high), self._scipy("pdf", x) / abs(last - first), 0)

    def quantile(self, shares: Any) -> Floats:
        """NaN where the range lies so far out in a tail that it has no probability."""
        first, last, inverse = self._ends()
        levels = first + (last - first) * np.clip(shares, 1e-16, 1 - 1e-16)
        return np.clip(self._scipy(inverse, levels if first != last else levels * np.nan), *self.support)

    def _ends(self) -> tuple[float, float, str]:
        """The probabilities at the ends, and the inverse. The survival function keeps the upper tail's digits."""
        first, last = self._scipy("cdf", self.support)
        if first <= 0.5:
            return first, last, "ppf"
        first, last = self._scipy("sf", self.support)
        return first, last, "isf"

    def _scipy(self, function: str, x: Any) -> Any:
        from scipy import stats

        name, *arguments = FAMILIES[self.family].scipy(*self.arguments)
        return getattr(getattr(stats, name), function)(x, *arguments)

    def __str__(self) -> str:
        text = f"{self.family}({', '.join(f'{each:.4g}' for each in self.arguments)})"
        return (
            text if self.support == self.whole_support else "{} truncated to [{:g}, {:g}]".format(text, *self.support)
        )
