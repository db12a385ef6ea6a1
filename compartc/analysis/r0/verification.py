"""Checks of an R0 against the file's own equations, by finite differences. They do not rely on the inferred structure.

The conditions are those of van den Driessche and Watmough (2002): the state is an equilibrium, nothing outside the
infected set feeds it, F - V is the Jacobian within it, and that has a growing mode exactly when R0 is above 1.
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

import numpy as np

from compartc.analysis.equilibria.steady_state import VectorField
from compartc.analysis.r0.linearisation import Linearisation, NextGeneration
from compartc.analysis.sparse_batch import LARGEST_DENSE, SparseBatch, group_sums, with_intermediates
from compartc.analysis.structure.erlang_rates import with_equivalent_rates
from compartc.analysis.structure.infection import Structure, describe_flow
from compartc.analysis.structure.populations import demography_of
from compartc.graphs import strong_components
from compartc.language.checked import Flow
from compartc.lowering.flows import FlowSystem
from compartc.numerics import HUGE, Bools, Floats, Ints

_STEPS = 10.0 ** -np.arange(4, 20, 3)  # shares of the population; a rate's own scale is not known
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class FailedCheck:
    reason: str  # with the line of the file that would mend it
    suspects: tuple[str, ...] = ()  # compartments that may have to count as infected


def failed_check(structure: Structure, linear: Linearisation) -> FailedCheck | None:
    """Of one run."""
    with np.errstate(all="ignore"):
        return next(_Checks(structure, linear).failures(), None)


class _Checks:
    def __init__(self, structure: Structure, linear: Linearisation) -> None:
        self._structure, self._linear, self._model = (
            structure,
            linear,
            with_equivalent_rates(linear.system.values.model),
        )
        self._system = FlowSystem(self._model, linear.system.values)
        self._state, self._time = linear.dfe.state, self._model.time.start
        self._infected = structure.infected_states
        self._rates = self._system.rates(self._time, self._state)
        self._steps = _STEPS * (self._state.max() or 1)
        self._weights = np.random.default_rng(0).uniform(0.5, 1.5, len(self._state))

    def failures(self) -> Iterator[FailedCheck]:
        ngm, infected = self._linear.ngm, self._infected
        cases = np.where(_beside_empty_strata(self._linear), 0, self._weights[infected])
        gains, losses = (_times(each, ngm, cases) for each in (ngm.F, ngm.V))
        expected = gains.sum(axis=1) - losses.sum(axis=1) + self._linear.dfe.growth[0] * cases
        scale = np.abs(gains).sum(axis=1) + np.abs(losses).sum(axis=1)
        by_cases = self._differences(infected, cases)
        yield from self._equilibrium(by_cases)
        yield from self._closure(scale)
        wrong = (scale < HUGE) & ~_tends_to(self._changes(by_cases)[infected] / self._steps, expected, scale)
        if wrong.any():
            yield self._not_differentiable(cases, infected[wrong.argmax()])
        yield from self._threshold()

    def _differences(self, states: Ints, direction: Floats) -> Floats:
        """The change in each flow element for each step."""
        moved = np.repeat(self._state, len(_STEPS), axis=1)
        moved[states] += direction[:, None] * self._steps
        return self._system.rates(self._time, moved) - self._rates

    def _changes(self, rates: Floats) -> Floats:
        states, elements, coefficients = self._system.ends
        return group_sums(states, coefficients[:, None] * rates[elements], len(self._state))

    def _equilibrium(self, by_cases: Floats) -> Iterator[FailedCheck]:
        """Of the states that were solved for, and of the infected."""
        dfe, system, n = self._linear.dfe, self._linear.system, len(self._state)
        rates = np.abs(system.rates(self._time, self._state))
        gross = (group_sums(system.source, rates, n) + group_sums(system.target, rates, n))[:, 0]
        drift = self._changes(self._rates) - dfe.growth * self._state
        change = np.abs(drift[:, 0])
        if self._structure.has_limits:  # the state may be that of a limit, where the file's own rate is 0/0
            change = np.fmin(change, np.abs(drift + self._changes(by_cases)).min(axis=1))
        called_steady = dfe.free[:, 0] | np.isin(np.arange(n), self._infected)
        nearby = self._system.rates(self._time, self._state * (1 + 1e-6 * self._weights[:, None]))
        noise = np.abs(self._changes(nearby - self._rates))[:, 0] + 1e-6 * gross + 1e-12 * gross.max()
        if (moving := called_steady & (change > noise)).any():
            name = self._model.state_names[moving.argmax()]
            yield FailedCheck(
                f"{name} goes on changing, so the disease-free state is not an equilibrium. "
                "State one in a `disease_free` line."
            )
        if self._structure.has_limits and not self._structure.has_kinks:
            jumps = np.abs(self._changes(by_cases))
            if (broken := dfe.free[:, 0] & (jumps.min(axis=1) > 1e-5 * gross + _TOLERANCE * jumps[:, 0])).any():
                flow = self._culprit(by_cases, int(broken.argmax()))
                yield FailedCheck(
                    f"the rate of {describe_flow(flow)} is 0/0 without disease, and its limit would change the "
                    "disease-free state. Write the limit into the rate with `if`, or give a `disease_free` line."
                )

    def _closure(self, scale: Floats) -> Iterator[FailedCheck]:
        """A new infection whose rate moves with an uninfected state has a derivative that F does not hold."""
        others = np.setdiff1d(np.arange(len(self._state)), self._infected)
        differences = self._differences(others, self._weights[others])
        slopes = self._changes(differences)[self._infected] / self._steps
        if (fed := ~_tends_to(slopes, np.zeros(len(scale)), 1e-6 * np.where(scale < HUGE, scale, 0))).any():
            flow = self._culprit(differences, self._infected[fed.argmax()])
            read = self._structure.zero_test.reads(flow.rate).difference(self._structure.infected)
            names = [flow.source.name] if flow.source and flow.source.name in read else self._empty(read)
            yield FailedCheck(
                f"{describe_flow(flow)} feeds the infected compartments while they are empty. If that is relapse, "
                f"write {self._line(names)}; if it is importation, set its rate to 0.",
                tuple(names),
            )

    def _not_differentiable(self, cases: Floats, state: int) -> FailedCheck:
        """The flow at fault is the least additive."""
        parts = [self._differences(self._infected, each) for each in (cases, cases**3, cases + cases**3)]
        culprit = self._culprit((parts[0] + parts[1] - parts[2]) * (_STEPS < 1e-9), state)
        names = [name for name in self._structure.infected if name in self._structure.zero_test.reads(culprit.rate)]
        return FailedCheck(
            f"the rate of {describe_flow(culprit)} jumps, or has no derivative, at {' = '.join([*names[:4], '0'])}. "
            "R0 needs rates that are differentiable at the disease-free state."
        )

    def _culprit(self, differences: Floats, state: int) -> Flow:
        """The flow that adds most to a state's change."""
        states, elements, _ = self._system.ends
        own = elements[states == state]
        sizes = np.nan_to_num(np.abs(differences[own] / self._steps), nan=HUGE).max(axis=1)
        return self._model.flows[self._system.flow[own[sizes.argmax()]]]

    def _threshold(self) -> Iterator[FailedCheck]:
        structure, ngm, value = self._structure, self._linear.ngm, self._linear.value
        if ngm.states <= LARGEST_DENSE:
            kept = np.flatnonzero(~_beside_empty_strata(self._linear))
            signs = _growth_signs((ngm.F.dense(ngm.size) - ngm.V.dense(ngm.size))[0][np.ix_(kept, kept)])
            sign = signs.max(initial=-1)
            if (value > 1 + 1e-6 and sign < 0) or (value < 1 - 1e-6 and sign > 0):
                yield FailedCheck(
                    f"the next-generation matrix of {', '.join(structure.infected)} gives {value:.4g}, yet a few cases "
                    f"{'multiply' if sign > 0 else 'die out'}. Add an `infected` line, and a `new_infections` line "
                    "that lists every flow by which the infected multiply."
                )
        if value < 1 and self._model.infected is None:
            unstable = unstable_without_disease(structure, self._linear)
            if names := [name for name in self._empty(unstable) if name in demography_of(structure).emptied]:
                yield FailedCheck(
                    f"infection in {', '.join(structure.infected)} dies out, yet {', '.join(names)}, which only "
                    f"infection fills, would multiply. If that is infection too, write {self._line(names)} and list "
                    f"its flows under `new_infections`; if not, write {self._line([])}.",
                    tuple(names),
                )

    def _empty(self, names: Collection[str]) -> list[str]:
        slices = self._model.state_slices
        return [name for name in slices if name in names and not self._state[slices[name]].any()]

    def _line(self, more: list[str]) -> str:
        return f"`infected {', '.join([*self._structure.infected, *more])}`"


def unstable_without_disease(structure: Structure, linear: Linearisation) -> list[str]:
    """The uninfected compartments with a growing mode of their own, where they are absent or at an equilibrium."""
    model, dfe = structure.model, linear.dfe
    others = np.setdiff1d(np.flatnonzero(dfe.free | (dfe.state == 0)), structure.infected_states)
    if not 0 < len(others) <= LARGEST_DENSE:
        return []
    with np.errstate(all="ignore"):
        field = replace(VectorField.all_free(linear.system, others), dilution=dfe.growth).at(dfe.state)
        turnover = np.where(dfe.state[others] > 0, field.gross / dfe.state[others], 0)[:, 0]
    jacobian = field.jacobian.dense(len(others))[0]
    rounding = np.abs(jacobian) < np.diag(1e-12 * turnover)  # what is left where births cancel deaths and dilution
    growing = others[_growth_signs(np.where((np.abs(jacobian) < HUGE) & ~rounding, jacobian, 0)) > 0]
    return [
        name for name, part in model.state_slices.items() if ((part.start <= growing) & (growing < part.stop)).any()
    ]


def _growth_signs(jacobian: Floats) -> Floats:
    """For each state, whether its irreducible block grows, is neutral or decays: 1, 0 or -1."""
    signs = np.zeros(len(jacobian))
    for block in strong_components(jacobian != 0):
        part = jacobian[np.ix_(block, block)]
        rate = part[0, 0] if len(block) == 1 else np.linalg.eigvals(part).real.max()
        signs[block] = np.sign(rate) * (abs(rate) > 1e-9 * np.abs(part).max())
    return signs


def _beside_empty_strata(linear: Linearisation) -> Bools:
    """The infected states by which a derivative is infinite, as that of I/N is where no one lives."""
    ngm = linear.ngm
    columns = [each.columns[~(np.abs(each.values[:, 0]) < HUGE)] for each in (ngm.F, ngm.V)]
    return np.isin(np.arange(ngm.states), np.concatenate(columns))


def _times(matrix: SparseBatch, ngm: NextGeneration, cases: Floats) -> Floats:
    """F or V times the cases, as two columns: the sums of its positive and of its negative terms."""
    terms = matrix.values * with_intermediates(ngm.links(), cases[:, None], ngm.size)[matrix.columns]
    return group_sums(matrix.rows, np.hstack([np.maximum(terms, 0), np.minimum(terms, 0)]), ngm.size)[: ngm.states]


def _tends_to(slopes: Floats, expected: Floats, scale: Floats) -> Bools:
    """At some step, or ever more nearly, as the slope of `I**1.1` tends to 0."""
    errors = np.abs(slopes - expected[:, None])
    nearer = (errors[:, 1:] < 0.99 * errors[:, :-1]).all(axis=1)
    return np.asarray((errors <= _TOLERANCE * scale[:, None]).any(axis=1) | nearer)
