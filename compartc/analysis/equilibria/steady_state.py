"""The equilibrium to which part of a model settles, for many runs at once.

Implicit Euler steps of growing length (pseudo-transient continuation: Kelley and Keyes, 1998) keep every conserved
total, follow the dynamics away from an unstable state such as an empty population, and end as Newton's method. That
alone does neither of the first two, and integration would need as long as the slowest birth rate.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from compartc.analysis.sparse_batch import (
    LARGEST_DENSE,
    SparseBatch,
    diagonal,
    flow_jacobian,
    group_sums,
    inverse_index,
    matrix_sum,
)
from compartc.lowering.flows import FlowSystem
from compartc.numerics import Bools, Floats, Ints

_TOLERANCE = 2e-14  # of the gross flow through each compartment
_LONGEST_STEP = 1e10  # in units of the fastest time scale; beyond it, steady growth would pass for rounding


@dataclass(frozen=True)
class LinearisedField:
    """A vector field and its Jacobian at one state. Rows from `len(change)` on define intermediates."""

    change: Floats
    gross: Floats  # inflow plus outflow, the scale of the rounding error in `change`
    jacobian: SparseBatch
    size: int


@dataclass(frozen=True)
class VectorField:
    """The ODEs of some states, with the others held still. Time is fixed at the start, unless it is given."""

    system: FlowSystem
    states: Ints
    free: Bools  # (states, runs): False holds a state still in that run
    dilution: Floats  # (runs,): a per capita loss, which turns numbers into shares of a growing population

    @classmethod
    def all_free(cls, system: FlowSystem, states: Ints, runs: int = 1) -> VectorField:
        return cls(system, states, np.ones((len(states), runs), bool), np.zeros(runs))

    def for_runs(self, runs: Bools) -> VectorField:
        system = self.system.rebind(self.system.values.select(runs))
        return VectorField(system, self.states, self.free[:, runs], self.dilution[runs])

    def at(self, y: Floats, times: Floats | None = None) -> LinearisedField:
        system, m = self.system, len(self.states)
        t = system.model.time.start if times is None else times
        place = inverse_index(self.states, len(y))
        source, target = place[system.source], place[system.target]
        rates = system.rates(t, y)
        change = group_sums(target, rates, m) - group_sums(source, rates, m) - self.dilution * y[self.states]
        gross = group_sums(target, np.abs(rates), m) + group_sums(source, np.abs(rates), m)
        jac = flow_jacobian(system, system.partials(t, y), self.states)
        touching = (source >= 0) | (target >= 0)
        jac = replace(jac, flows=jac.flows.where(touching[jac.flows.rows])).eliminated_if_small()
        dilution = diagonal(np.arange(m), -self.dilution)
        own = matrix_sum(jac.into(target), jac.into(source).negated(), dilution).coalesced()
        own = replace(own, values=np.where(self.free[own.rows], own.values, 0))
        jacobian = matrix_sum(own, jac.constraints().negated())
        return LinearisedField(np.where(self.free, change, 0), gross, jacobian, jac.size)


def relax_to_equilibrium(field: VectorField, start: Floats) -> tuple[Floats, Bools]:
    """The state reached, and the runs in which it is an equilibrium."""
    runs = start.shape[1]
    result, converged = start.copy(), np.zeros(runs, bool)
    live, y, scale = np.arange(runs), start.copy(), np.abs(start[field.states])
    step, growth, before = np.full(runs, 0.37), np.full(runs, 8.0), np.full(runs, np.inf)
    signed = (field.states >= field.system.model.people_states)[:, None]
    for _ in range(300 if len(field.states) <= LARGEST_DENSE else 60):
        linear, x = field.at(y), y[field.states]
        scale = np.maximum(scale, np.abs(x))
        error, fastest_rate = _residual_and_rate(linear, np.abs(x), scale)
        done = (error <= _TOLERANCE) & ((step < _LONGEST_STEP) | (error < 0.9 * before))
        done |= converged[live]  # a converged run stays so while the others go on
        y[field.states] = np.where(done & (np.abs(x) < 1e-11 * _absolute_tolerance(scale)), 0, x)
        result[:, live], converged[live] = y, done
        going = ~done & np.isfinite(error) & (np.abs(x).max(axis=0) < 1e60)
        if not going.any():
            break
        # A longer step than convergence needs would only let rounding move the conserved totals.
        step = np.minimum(np.where(error < before / 100, step, step * growth), _LONGEST_STEP)
        damping = np.maximum(fastest_rate / step, 2 * _own_growth(linear))
        moved = x + _euler_step(linear, np.where(going, damping, np.nan))
        moved = np.where(field.free, moved, x)
        good = (moved >= np.where(signed, -np.inf, -1e-13 * np.where(scale > 0, scale, scale.max(axis=0)))).all(axis=0)
        y[field.states] = np.where(going & good, np.where(signed, moved, np.maximum(moved, 0)), y[field.states])
        step, growth, before = np.where(good, step, step / 8), np.where(good, np.minimum(growth * 1.2, 8), 1.5), error
        if going.mean() < 0.5:
            field, live, y, scale = field.for_runs(going), live[going], y[:, going], scale[:, going]
            step, growth, before = step[going], growth[going], before[going]
    return result, converged


def _absolute_tolerance(scale: Floats) -> Floats:
    """Below this a state is judged by its absolute error, or one that decays to 0 would never converge."""
    return 1e-9 * scale + 1e-12 * scale.max(axis=0)


def _residual_and_rate(linear: LinearisedField, x: Floats, scale: Floats) -> tuple[Floats, Floats]:
    """How far each run is from an equilibrium, and its fastest rate."""
    m = len(x)
    own = linear.jacobian.where((linear.jacobian.rows < m) & (linear.jacobian.columns < m))
    sizes = np.abs(own.values)
    rate = group_sums(np.where(own.rows == own.columns, own.rows, -1), sizes, m)
    noise = linear.gross + group_sums(own.rows, sizes * (x + _absolute_tolerance(scale))[own.columns], m)
    error = np.abs(linear.change) / np.where(noise == 0, 1, noise)
    fastest_rate = rate.max(axis=0)
    return error.max(axis=0), np.where(fastest_rate > 0, fastest_rate, 1)


def _own_growth(linear: LinearisedField) -> Floats:
    """Of states that depend on no other. A step longer than its inverse would lead them to an unstable equilibrium."""
    jacobian, m = linear.jacobian, len(linear.change)
    own = jacobian.rows == jacobian.columns
    slopes = group_sums(np.where(own & (jacobian.rows < m), jacobian.rows, -1), jacobian.values, m)
    if not (slopes > 0).any():
        return np.zeros(slopes.shape[1])
    coupled = group_sums(np.where(~own & (jacobian.rows < m), jacobian.rows, -1), np.abs(jacobian.values), m)
    return np.asarray(np.where((coupled == 0) & (linear.change != 0), slopes, 0).max(axis=0, initial=0))


def _euler_step(linear: LinearisedField, damping: Floats) -> Floats:
    """One linearly implicit Euler step of length `1/damping`. NaN where there is none."""
    m = len(linear.change)
    matrix = matrix_sum(diagonal(np.arange(m), damping), linear.jacobian.negated())
    result = np.full(linear.change.shape, np.nan)
    usable = np.asarray(np.isfinite(matrix.values).all(axis=0))
    if m > LARGEST_DENSE:
        from compartc.analysis.spectral_radius_sparse import sparse_solver

        for run in np.flatnonzero(usable):
            solve = sparse_solver(matrix.for_runs(slice(run, run + 1)).sparse(linear.size))
            result[:, run] = solve(np.pad(linear.change[:, run], (0, linear.size - m)))[:m]
        return result
    dense, right = matrix.for_runs(usable).dense(m), linear.change.T[usable, :, None]
    try:
        result[:, usable] = np.linalg.solve(dense, right)[:, :, 0].T
    except np.linalg.LinAlgError:
        regular = np.linalg.slogdet(dense)[0] != 0
        result[:, np.flatnonzero(usable)[regular]] = np.linalg.solve(dense[regular], right[regular])[:, :, 0].T
    return result


def uniform_growth(linear: LinearisedField, x: Floats) -> Floats:
    """The rate at which the total grows, where that is the same per capita whatever the state. Otherwise 0."""
    if linear.size > len(x):
        return np.zeros(x.shape[1])
    jacobian = linear.jacobian
    per_capita = group_sums(jacobian.columns, jacobian.values, len(x))
    noise = 1e-13 * group_sums(jacobian.columns, np.abs(jacobian.values), len(x)).max(axis=0)
    noise += 1e-13 * linear.gross.sum(axis=0) / x.sum(axis=0)
    rate = linear.change.sum(axis=0) / x.sum(axis=0)
    return np.where((np.abs(per_capita - rate) <= noise).all(axis=0) & (np.abs(rate) > 10 * noise), rate, 0)
