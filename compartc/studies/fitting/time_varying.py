"""Parameters that vary over time: piecewise log-linear between evenly spaced knots, whose logs follow a random walk.

The model is rewritten, so that the kernel knows nothing of it. The parameter becomes a `let`: a new parameter for its
value at the start, times the exponential of the steps so far. A step curve counts the knots, and so gives the stops.
"""

import itertools
import math
import numbers
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from compartc.errors import ArgumentError
from compartc.language import expressions as ex
from compartc.language.api import parse_target
from compartc.language.check.dependencies import expressions_of
from compartc.language.checked import CheckedModel, Curve, Definition, Let, Parameter
from compartc.lowering.defaults import defaults_of
from compartc.numerics import Floats

MAX_KNOTS = 500  # of a projection


@dataclass(frozen=True)
class Walk:
    """The random walk of one parameter's logarithm, with a knot at each multiple of `every`."""

    name: str
    every: float
    origin: float  # the time of the first knot
    steps: int  # as many as the data reach
    indexed: bool  # all levels then share one factor
    stem: str  # of the new parameters' names

    @property
    def start(self) -> str:
        return f"{self.stem}start"

    @property
    def size(self) -> str:
        """The name of the standard deviation of a step."""
        return f"{self.stem}walk"

    def step_names(self, count: int) -> list[str]:
        return [f"{self.stem}step{k + 1}" for k in range(count)]

    def knot_names(self) -> list[str]:
        """Of the columns of draws."""
        times = (self.origin + self.every * (k + 1) for k in range(self.steps))
        return [f"{self.name}({time:.10g})" + f"/{self.name}" * self.indexed for time in times]

    def steps_until(self, end: float) -> int:
        if (count := (end - self.origin) / self.every - 1e-9) > MAX_KNOTS:
            raise ArgumentError(
                f"with a knot every {self.every:g}, {self.name} needs more than {MAX_KNOTS} to reach t = {end:g}. "
                "Space them further apart, or end sooner."
            )
        return max(math.ceil(count), self.steps, 1)

    def knots_of(self, columns: Mapping[str, Floats], steps: Floats) -> dict[str, Floats]:
        """From the steps of each draw, (steps, draws)."""
        return dict(zip(self.knot_names(), self._first(columns) * np.exp(np.cumsum(steps, axis=0)), strict=True))

    def steps_of(self, columns: Mapping[str, Floats]) -> Floats:
        knots = np.array([columns[name] for name in self.knot_names()]) / self._first(columns)
        return np.diff(np.log(knots), axis=0, prepend=0)

    def _first(self, columns: Mapping[str, Floats]) -> Any:
        return 1.0 if self.indexed else columns[self.name]


def read_walks(model: CheckedModel, varying: Any, last: float) -> tuple[Walk, ...]:
    """`last` is the time of the last observation."""
    if varying is not None and not isinstance(varying, Mapping):
        raise ArgumentError("varying must map parameters to the time between their knots, as in {'beta': 14}")
    return tuple(_walk(model, text, every, last) for text, every in (varying or {}).items())


def _walk(model: CheckedModel, text: str, every: Any, last: float) -> Walk:
    name, positions = parse_target(model, text)
    if name not in model.parameters:
        raise ArgumentError(f"only a parameter can vary over time, and {name} is a compartment")
    if positions is not None:
        raise ArgumentError(f"{text} cannot vary alone. Name {name}, and all its levels change by one factor.")
    if isinstance(every, bool) or not isinstance(every, numbers.Real) or not 0 < float(every) < math.inf:
        raise ArgumentError(f"the time between the knots of {name} must be a number above 0, and is {every!r}")
    taken = (*model.parameters, *model.compartments, *model.lets, *model.indices)
    stems = (name + "_" * count for count in itertools.count(1))
    stem = next(s for s in stems if not any(each.startswith((f"{s}start", f"{s}step", f"{s}walk")) for each in taken))
    walk = Walk(name, float(every), model.time.start, 0, bool(model.parameters[name].loops), stem)
    return replace(walk, steps=walk.steps_until(last))


def rewritten_name(walks: Collection[Walk], key: str) -> str:
    """The name under which the rewritten model takes this value, or one element of it."""
    name, bracket, rest = key.partition("[")
    return next((walk.start + bracket + rest for walk in walks if walk.name == name.strip()), key)


def unvarying_warnings(
    model: CheckedModel, walks: Collection[Walk], settings: Iterable[tuple[str, float | Definition]]
) -> Iterator[str]:
    """A default follows a parameter that varies, but a value that a scenario or the caller sets is computed once."""
    sources = defaults_of(model).sources
    for name, value in settings:
        nodes = (node for expr in expressions_of(None if isinstance(value, float) else value) for node in ex.walk(expr))
        used = {source for node in nodes if isinstance(node, ex.Ref) for source in sources(model, node.name)}
        if name in model.parameters and (varying := used & {walk.name for walk in walks} - {name}):
            yield (
                f"{name} is set from {min(varying)} once, at the start, and does not follow it over time. To make it "
                "follow, compute it in the model, with `let`."
            )


@lru_cache(maxsize=16)  # kernels are cached by the identity of the model
def with_walks(
    model: CheckedModel, walks: tuple[Walk, ...], counts: tuple[int, ...], given: frozenset[str]
) -> CheckedModel:
    """With so many steps of each walk. A parameter that is computed from one follows it, unless it is `given`."""
    if not walks:
        return model
    parameters, lets, curves = dict(model.parameters), dict(model.lets), list(model.curves)
    for name in _dependants(model, walks, given):
        each = parameters.pop(name)
        assert isinstance(each.default, ex.Expr)
        lets[name] = Let(name, each.loops, each.default, span=each.span)
    for walk, count in zip(walks, counts, strict=True):
        own, steps, knots = parameters.pop(walk.name), walk.step_names(count), np.arange(count)
        parameters[walk.start] = replace(own, name=walk.start)
        parameters |= {name: Parameter(name, (), ex.Number(0.0), span=own.span) for name in steps}
        start = ex.Ref(walk.start, tuple(map(ex.Current, own.loops)))
        factor = _factor(walk, steps, ex.Interpolated(len(curves)))
        lets[walk.name] = Let(walk.name, own.loops, ex.Op("mul", (start, factor)), span=own.span)
        curves.append(Curve(f"{walk.stem}knot", walk.origin + walk.every * knots, knots.astype(float), "step"))
    scenarios = {
        name: tuple(replace(each, name=rewritten_name(walks, each.name)) for each in assignments)
        for name, assignments in model.scenarios.items()
    }
    return replace(model, parameters=parameters, lets=lets, curves=tuple(curves), scenarios=scenarios)


def _factor(walk: Walk, steps: list[str], knot: ex.Expr) -> ex.Expr:
    """Both sums change only at a knot, so a run computes them there and not at every step."""

    def total(comparison: str) -> ex.Expr:
        conditions = (ex.Op(comparison, (knot, ex.Number(float(k)))) for k in range(len(steps)))
        terms = (
            ex.Op("if", (condition, ex.Ref(name), ex.Number(0.0)))
            for condition, name in zip(conditions, steps, strict=True)
        )
        return ex.Op("add", (ex.Number(0.0), *terms))

    position = ex.Op("mul", (ex.Op("add", (ex.Time(), ex.Number(-walk.origin))), ex.Number(1 / walk.every)))
    part = ex.Op("mul", (total("eq"), ex.Op("add", (position, ex.Op("neg", (knot,))))))
    return ex.Op("exp", (ex.Op("add", (total("gt"), part)),))


def _dependants(model: CheckedModel, walks: tuple[Walk, ...], given: frozenset[str]) -> list[str]:
    """The parameters whose defaults use a walk. This refuses any that must stay constant."""
    names, sources = {walk.name for walk in walks}, defaults_of(model).sources
    dependants = [name for name in model.parameters if name not in given | names and names & sources(model, name)]
    set_later = {each.name for assignments in model.scenarios.values() for each in assignments}
    for name in dependants:
        if name in set_later or not isinstance(model.parameters[name].default, ex.Expr):
            source = min(names & sources(model, name))
            raise ArgumentError(
                f"{name} is computed from {source} once, at the start, so it would not follow it over time. Let "
                f"{name} vary instead, or declare it with `let`."
            )
    for name, use in _constant_uses(model):
        if name in names or name in dependants:
            raise ArgumentError(f"{name} cannot vary over time, since {use}")
    return dependants


def _constant_uses(model: CheckedModel) -> Iterator[tuple[str, str]]:
    yield from ((name, "an `at` or a `when` line assigns it") for name in model.assigned_parameters)
    counted = (node for each in model.lets.values() for node in ex.walk(each.value) if isinstance(node, ex.Incidence))
    fixed = [*(time for each in model.pulses for time in each.timing), *(each.window for each in counted)]
    for node in model.nodes(*filter(None, fixed)):
        if isinstance(node, ex.Ref):
            yield node.name, "it gives the time of an `at` line, or the window of an incidence"
