"""Conditions in measures that the solver's error decides, as in `first_time(I <= 0)` for an I that only tends to 0."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Measure
from compartc.language.operators import COMPARISONS, LOGIC, of_kind
from compartc.language.zero_test import ZeroTest
from compartc.lowering.values import Values
from compartc.numerics import Bools, Floats
from compartc.solvers.layout import UNDERFLOW, W
from compartc.studies.notes.check import Check, Solved
from compartc.studies.notes.note import Note, note_on
from compartc.studies.settings import Settings
from compartc.studies.solving.resurgence import relative_error_compartments

_MARGIN = 10  # tolerances
_NEARLY_EMPTY = 1e-3  # a flow that is in proportion to its source never brings that to rest here


@dataclass(frozen=True)
class _Threshold:
    measure: Measure
    sides: tuple[Measure, ...]  # the two sides of a comparison, at the end of the run
    relative: bool  # its compartments have no absolute tolerance
    shares: bool  # it divides by compartments, so that an absolute error shrinks by the population
    moved: bool  # an `at` line may put it exactly on the threshold


class Thresholds(Check):
    """A value that ends the run within the tolerance of its threshold has tended to it, and not crossed it."""

    def __init__(self, model: CheckedModel, measures: tuple[Measure, ...], settings: Settings) -> None:
        self._settings, self._thresholds = settings, _thresholds(model, measures)

    def probes(self, values: Values) -> tuple[Measure, ...]:
        return tuple(side for each in self._thresholds for side in each.sides)

    def notes(self, solved: Solved) -> Iterator[Note]:
        unreliable: dict[str, Bools] = {}
        for each in self._thresholds:
            unreliable[each.measure.key] = self._unreliable(each, solved) | unreliable.get(each.measure.key, False)
        for key, runs in unreliable.items():
            text = (
                f"{key} is not reliable: its threshold is within the solver's tolerance of the value that is "
                "approached, so rounding decides it. Use a threshold that is clearly crossed, such as one case."
            )
            yield from note_on(runs, f"threshold {key}", text, warns=True, measure=key)

    def _unreliable(self, threshold: _Threshold, solved: Solved) -> Bools:
        settings, batch = self._settings, solved.batch
        left, right = (batch.measures[side.key] for side in threshold.sides)
        gap, size, population = np.abs(left - right), np.minimum(np.abs(left), np.abs(right)), batch.slots[W.POPULATION]
        largest_atol = 1e-5 * settings.rtol * population if settings.atol is None else settings.atol
        if not (near := gap <= _MARGIN * (settings.rtol * size + largest_atol)).any():
            return near
        atol = self._atol(solved.values, population) / (population if threshold.shares else 1)
        near &= gap <= _MARGIN * (settings.rtol * size + (UNDERFLOW if threshold.relative else atol))
        if threshold.moved:
            near &= gap > 0
        number, length = batch.measures[threshold.measure.key], settings.end - settings.start
        elapsed = number if threshold.measure.kind == "duration" else number - settings.start
        changed = (elapsed > 0) & (elapsed < length * (1 - 1e-6))
        if threshold.measure.kind == "last_time":
            changed |= (elapsed > 0) & (left * right <= 0) & (np.minimum(left, right) < 0)
        unresolved = (size > 0) & (np.maximum(np.abs(left), np.abs(right)) <= _MARGIN * atol) & (elapsed != 0)
        return np.asarray(near & (changed | unresolved))

    def _atol(self, values: Values, population: Floats) -> Floats | float:
        """As the driver sets it."""
        if self._settings.atol is not None:
            return self._settings.atol
        seed = np.where(values.initial > 0, values.initial, np.inf).min(axis=0)
        return np.asarray(self._settings.rtol * np.minimum(1e-2 * seed, 1e-5 * population))


@lru_cache(maxsize=64)
def _thresholds(model: CheckedModel, measures: tuple[Measure, ...]) -> tuple[_Threshold, ...]:
    conditions = [
        (each, each.expr) for each in measures if each.expr and each.kind in ("first_time", "last_time", "duration")
    ]
    if not conditions:
        return ()
    found: list[_Threshold] = []
    zero_test, relative = ZeroTest(model), relative_error_compartments(model)
    pulsed = model.assigned | {
        end.name for each in model.actions for flow in each.flows for end, _ in flow.stoichiometry
    }
    for measure, expr in conditions:
        for condition in _comparisons(model, expr):
            read = zero_test.reads(condition)
            if (
                not read
                or _can_arrive(model, zero_test, condition)
                or (measure.kind == "first_time" and _leaves_zero(condition))
            ):
                continue
            sides = tuple(Measure(f"#side {len(found)} {k}", "final", side) for k, side in enumerate(condition.args))
            divisors = (x.args[1] for x in model.nodes(condition) if isinstance(x, ex.Op) and x.op == "div")
            shares = any(map(zero_test.reads, divisors))
            found.append(_Threshold(measure, sides, read <= set(relative), shares, not read.isdisjoint(pulsed)))
    return tuple(found)


def _comparisons(model: CheckedModel, condition: ex.Expr) -> Iterator[ex.Op]:
    if isinstance(condition, ex.Ref) and condition.name in model.lets and not condition.subscripts:
        yield from _comparisons(model, model.lets[condition.name].value)
    elif isinstance(condition, ex.Op) and condition.op in COMPARISONS:
        yield condition
    elif isinstance(condition, ex.Op) and condition.op in LOGIC:
        for arg in condition.args:
            yield from _comparisons(model, arg)


def _leaves_zero(condition: ex.Op) -> bool:
    """`I > 0` first holds when I is filled, whatever becomes of it later."""
    return condition.op in ("gt", "lt") and condition.args[condition.op == "gt"] == ex.Number(0.0)


def _can_arrive(model: CheckedModel, zero_test: ZeroTest, condition: ex.Op) -> bool:
    """Whether a corner, a condition or a root can bring it to rest on the threshold in a finite time."""
    read, smooth = zero_test.reads(condition), {*of_kind("arithmetic", "smooth"), "if"}
    flows = [flow for flow in model.flows if any(end.name in read for end, _ in flow.stoichiometry)]
    nodes = model.nodes(*(flow.rate for flow in flows))
    if any(isinstance(x, ex.Op) and x.op == "sqrt" and not read.isdisjoint(zero_test.reads(x)) for x in nodes):
        return True
    if any(isinstance(side, ex.Number) and abs(side.value) < _NEARLY_EMPTY for side in condition.args):
        flows = [flow for flow in flows if not zero_test.stops(flow.rate, [flow.source.name] if flow.source else read)]
    nodes = model.nodes(*condition.args, *(flow.rate for flow in flows))
    return any(isinstance(x, ex.Op) and x.op not in smooth and zero_test.reads(x) for x in nodes)
