"""Designs of experiments: listed sets, full factorial grids and samples. Rows are generated on demand."""

import hashlib
import math
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartc.calendars import holds_dates
from compartc.errors import ArgumentError, UnknownNameError
from compartc.language.api import parse_prior, parse_target
from compartc.language.checked import CheckedModel
from compartc.language.instants import without_dates
from compartc.language.priors import Prior
from compartc.numerics import HUGE, Floats
from compartc.studies.machine import require_memory
from compartc.studies.settings import chosen_seed, whole_number
from compartc.studies.sweeps.samplers import SAMPLERS

MAX_RUNS = 10**12
NOISE_COLUMNS = {"sse": "noise_sd", "negbin": "dispersion"}  # of a fit's draws, by its loss
REPLICATE = "replicate"
_AT_ONCE = 2**22  # numbers
_LONGEST_LISTED_AXIS = 10_000

Rows = dict[str, Floats]  # each (runs,), or (runs, levels, ...) for an indexed name
Marginal = tuple[float, float] | Prior  # a range stands for the uniform distribution


class Design(Mapping[str, Floats]):
    """The values of `runs` runs. It reads as a mapping of names to arrays."""

    def __init__(self, names: Iterable[str], runs: int) -> None:
        self._names, self.runs = tuple(names), runs
        if runs > MAX_RUNS:
            raise ArgumentError(f"the design has {runs:,} runs, and the limit is {MAX_RUNS:,}. Use a sample.")

    @abstractmethod
    def _rows(self, start: int, stop: int) -> Rows: ...

    @abstractmethod
    def _describe(self) -> dict[str, Any]:
        """Plain data that differs if the rows do."""

    def _on(self, model: CheckedModel) -> "Design":
        """With any dates as model time. Until then a design belongs to no model, and keeps them as they were given."""
        return self

    def __getitem__(self, name: str) -> Floats:
        if name not in self._names:
            raise UnknownNameError(f"the design has no {name!r}. It has {', '.join(self._names)}.")
        first = self._rows(0, 1)
        require_memory(self.runs * first[name].nbytes, f"all values of {name}", "Give the design to sweep as it is.")
        column = np.empty((self.runs, *first[name].shape[1:]), first[name].dtype)
        step = max(_AT_ONCE // sum(each.size for each in first.values()), 1)
        for start in range(0, self.runs, step):
            column[start : start + step] = self._rows(start, min(start + step, self.runs))[name]
        return column

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Design) and self._names == other._names and self._describe() == other._describe()

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.runs:,} runs: {', '.join(self._names)}>"


class Sets(Design):
    """Rows that the caller has listed."""

    def __init__(self, given: Iterable[tuple[Any, Any]]) -> None:
        pairs = list(given)
        _check_names([name for name, _ in pairs])
        columns = {name: _numbers(name, values) for name, values in pairs}
        lengths = {name: len(column) for name, column in columns.items() if column.ndim}
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{name} has {length:,}" for name, length in lengths.items())
            raise ArgumentError(
                f"each name needs one value for every run, but {found}. For all combinations, use compartc.grid."
            )
        super().__init__(columns, max(lengths.values(), default=1))
        self._columns = {
            name: each if each.ndim else np.broadcast_to(each, self.runs) for name, each in columns.items()
        }

    def _rows(self, start: int, stop: int) -> Rows:
        return {name: column[start:stop] for name, column in self._columns.items()}

    def _on(self, model: CheckedModel) -> Design:
        if all(column.dtype == float for column in self._columns.values()):
            return self
        return Sets((name, without_dates(model, name, column)) for name, column in self._columns.items())

    def _describe(self) -> dict[str, Any]:
        return {"kind": "sets", "sha256": digest(self._columns.values())}


@dataclass(frozen=True)
class Linear:
    """An axis with the values of `numpy.linspace(first, last, count)`."""

    first: float
    last: float
    count: int

    def __post_init__(self) -> None:
        if not 0 < self.count <= MAX_RUNS or not math.isfinite(self.last - self.first):
            raise ArgumentError(f"an axis needs finite ends, and from 1 to {MAX_RUNS:,} values")

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, positions: Any) -> Floats:
        steps = max(self.count - 1, 1)
        return np.where(positions == steps, self.last, positions * ((self.last - self.first) / steps) + self.first)


class Grid(Design):
    """Every combination. The last axis changes fastest."""

    def __init__(self, axes: Mapping[str, Floats | Linear]) -> None:
        self._axes = axes
        super().__init__(axes, math.prod(map(len, axes.values())))

    def _rows(self, start: int, stop: int) -> Rows:
        positions = np.unravel_index(np.arange(start, stop), [len(axis) for axis in self._axes.values()])
        return {name: axis[at] for (name, axis), at in zip(self._axes.items(), positions, strict=True)}

    def _on(self, model: CheckedModel) -> Design:
        listed = ((name, axis) for name, axis in self._axes.items() if not isinstance(axis, Linear))
        return Grid({**self._axes, **{name: _axis(name, without_dates(model, name, axis)) for name, axis in listed}})

    def _describe(self) -> dict[str, Any]:
        return {"kind": "grid", "axes": [{"name": name, **_axis_record(axis)} for name, axis in self._axes.items()]}


class Sample(Design):
    """Draws from a prior, or uniform ones from a range, for each name."""

    def __init__(self, ranges: Mapping[str, Marginal], runs: int, method: str, seed: int) -> None:
        super().__init__(ranges, runs)
        self._ranges, self._method, self.seed = ranges, method, seed
        self._cube = SAMPLERS[method](len(ranges), runs, seed)

    def _rows(self, start: int, stop: int) -> Rows:
        pairs = zip(self._ranges.items(), self._cube.points(start, stop), strict=True)
        return {name: drawn_from(marginal, unit) for (name, marginal), unit in pairs}

    def _describe(self) -> dict[str, Any]:
        ranges = described(self._ranges)
        last = digest([self._cube.points(max(self.runs - 16, 0), self.runs)])  # a library may change its generator
        return {"kind": "sample", "method": self._method, "seed": self.seed, "ranges": ranges, "sha256": last}


class Replicated(Design):
    """Each row of a design so many times in turn, with a last column that counts them. An ensemble has no design."""

    def __init__(self, design: Design | None, replicates: int) -> None:
        self._design, self._replicates = design, replicates
        self.counter = REPLICATE if design is None or REPLICATE not in design else f"{REPLICATE} number"
        super().__init__([*(design or ()), self.counter], replicates * (design.runs if design else 1))

    def _rows(self, start: int, stop: int) -> Rows:
        rows, replicates = np.divmod(np.arange(start, stop), self._replicates)
        own = self._design._rows(int(rows[0]), int(rows[-1]) + 1) if self._design else {}
        return {name: values[rows - rows[0]] for name, values in own.items()} | {self.counter: replicates.astype(float)}

    def _describe(self) -> dict[str, Any]:
        return {"kind": "replicated", "replicates": self._replicates, "of": self._design and self._design._describe()}


def grid(mapping: Mapping[str, Any] | None = None, /, **axes: Any) -> Design:
    """Every combination of the values given for each name. The last name changes fastest.

    A name such as `beta[Koblenz]` goes in the mapping.
    """
    if mapping is not None and not hasattr(mapping, "items"):
        raise ArgumentError("grid takes values by name, as in grid(beta=[0.2, 0.4], gamma=[0.1, 0.2])")
    given = [*(() if mapping is None else mapping.items()), *axes.items()]
    _check_names([name for name, _ in given])
    return Grid({name: _axis(name, values) for name, values in given})


def sample(
    model: CheckedModel,
    runs: int,
    *,
    method: str = "sobol",
    seed: int | None = 0,
    vary: Any = None,
    held: Collection[str] = (),
) -> Design:
    """Without `vary`, everything with a prior or a range is drawn, but for those in `held`."""
    if not isinstance(method, str) or method.lower() not in SAMPLERS:
        known = ", ".join(SAMPLERS)
        raise ArgumentError(f"there is no sampling method {method!r}. The methods are {known}.")
    return Sample(ranges_of(model, vary, held), whole_number("runs", runs, 1), method.lower(), chosen_seed(seed))


def without_noise(model: CheckedModel, design: Design) -> Design:
    """The draws of a fit have a column for the noise of the data, which is no part of the model."""
    names = (*model.parameters, *model.compartments)
    noise = [name for name in design if name not in names and name.partition(" (")[0] in NOISE_COLUMNS.values()]
    return (
        Sets((name, design[name]) for name in design if name not in noise)
        if noise and isinstance(design, Sets)
        else design
    )


def as_design(given: Any) -> Design:
    if isinstance(given, Design):
        return given
    if isinstance(given, np.ndarray) and given.dtype.names:
        return Sets((name, given[name]) for name in given.dtype.names)
    if not hasattr(given, "items"):
        raise ArgumentError(
            "a sweep takes arrays by name, as in {'beta': [0.2, 0.4]}, a DataFrame, a grid or a sample, "
            f"and was given a {type(given).__name__}"
        )
    return Sets(given.items())


def ranges_of(model: CheckedModel, vary: Any, held: Collection[str] = ()) -> dict[str, Marginal]:
    if vary is None:
        vary = [name for name in uncertain(model) if name not in held]
        if not vary:
            raise ArgumentError(
                f"no free parameter of {model.name} has a range to draw from, or a prior. Give one in the file, as in "
                "`param beta = 0.5 in [0.1, 1]`, or with vary={'beta': (0.1, 1)}."
            )
    if not isinstance(vary, Iterable):
        raise ArgumentError(f"vary must be a list of names, or map names to ranges, and is a {type(vary).__name__}")
    names = [vary] if isinstance(vary, str) else list(vary)
    _check_names(names)
    return {name: _marginal(model, name, vary[name] if isinstance(vary, Mapping) else None) for name in names}


def range_of(model: CheckedModel, key: str, within: Any) -> tuple[float, float]:
    """Of the one name that is varied in a search: as given, or else the file's."""
    name, _ = parse_target(model, key)
    if within is None and not (name in model.parameters and model.parameters[name].range):
        raise ArgumentError(f"{key} has no range in the file. Give one: within=(0, 1), or --vary {key}=0:1.")
    low, high = _range(model, key, within)
    if max(-low, high) > HUGE:
        raise ArgumentError(f"the range of {key} must lie between {-HUGE:g} and {HUGE:g}")
    return low, high


def uncertain(model: CheckedModel) -> list[str]:
    """The parameters and initial values that have a prior or a range."""
    parameters = [name for name, each in model.parameters.items() if each.range or each.prior]
    return parameters + [name for name, each in model.compartments.items() if each.prior]


def drawn_from(marginal: Marginal, unit: Floats) -> Floats:
    return marginal.quantile(unit) if isinstance(marginal, Prior) else marginal[0] + (marginal[1] - marginal[0]) * unit


def described(marginals: Mapping[str, Marginal]) -> dict[str, Any]:
    """As plain data."""
    return {
        name: [each.family, *each.arguments, *map(str, each.support)] if isinstance(each, Prior) else list(each)
        for name, each in marginals.items()
    }


def digest(arrays: Iterable[Any]) -> str:
    total = hashlib.sha256()
    for array in arrays:
        total.update(repr(array.shape).encode())
        total.update(np.ascontiguousarray(array.astype(str) if array.dtype.kind in "MO" else array).data)
    return total.hexdigest()


def _marginal(model: CheckedModel, key: str, given: Any) -> Marginal:
    name, _ = parse_target(model, key)
    own = model.parameters[name].range if name in model.parameters else None
    prior = model.quantity(name).prior if given is None else None
    if isinstance(given, str):
        people = name in model.compartments and not model.compartments[name].is_variable
        prior = parse_prior(model, key, given).truncated(*(own or (0 if people else -math.inf, math.inf)))
    return prior.with_mass(key) if prior else _range(model, key, given)


def _range(model: CheckedModel, key: str, given: Any) -> tuple[float, float]:
    name, _ = parse_target(model, key)
    if given is None:
        given = model.parameters[name].range if name in model.parameters else None
    if given is None:
        raise ArgumentError(f"{key} has no range to draw from. Give one, as in vary={{{key!r}: (0, 1)}}.")
    ends = _numbers(key, without_dates(model, key, given))
    if ends.shape != (2,) or not np.isfinite(ends).all() or not ends[0] < ends[1]:
        raise ArgumentError(f"the range of {key} must be two finite numbers, the lower first, and is {given!r}")
    return float(ends[0]), float(ends[1])


def _axis(name: str, values: Any) -> Floats | Linear:
    if isinstance(values, range) and values:
        return Linear(float(values[0]), float(values[-1]), (values[-1] - values[0]) // values.step + 1)
    return values if isinstance(values, Linear) else np.atleast_1d(_numbers(name, values))


def _axis_record(axis: Floats | Linear) -> dict[str, Any]:
    if isinstance(axis, Linear):
        return {"count": axis.count, "first": axis.first, "last": axis.last}
    if axis.dtype == float and axis.size <= _LONGEST_LISTED_AXIS and np.isfinite(axis).all():
        return {"count": len(axis), "values": axis.tolist()}
    return {"count": len(axis), "sha256": digest([axis])}


def _check_names(names: list[Any]) -> None:
    if not names:
        raise ArgumentError("the design varies nothing. Name at least one parameter or initial value.")
    seen = set()
    for name in names:
        if not isinstance(name, str):
            raise ArgumentError(f"a design's columns are named after parameters, but one is called {name!r}")
        if name in seen:
            raise ArgumentError(f"the design has {name} twice")
        seen.add(name)


def _numbers(name: str, values: Any) -> Floats:
    """A copy, since a result refers to its design and the caller may reuse the array."""
    values = list(values) if isinstance(values, Iterator) else values
    if holds_dates(values, name):
        return np.array(values, None if np.asarray(values).dtype.kind == "M" else object)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiubO" or values is None or isinstance(values, Mapping):
            raise TypeError
        array = np.array(array, float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ArgumentError(f"the values given for {name} must be a list or an array of numbers") from None
    if not array.size:
        raise ArgumentError(f"no values are given for {name}, so there is nothing to run")
    if np.ma.isMaskedArray(values):
        array[np.ma.getmaskarray(values)] = np.nan
    return array
