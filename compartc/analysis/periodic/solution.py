"""The periodic solution to which a model settles without disease.

Each stage of the mesh is linearised about the last iterate and solved exactly, which is Newton's method on the whole
period at once (quasilinearisation). A linear demography needs one iteration, however slow or stiff it is.
"""

from dataclasses import astuple
from functools import cached_property

import numpy as np

from compartc.analysis.equilibria.disease_free import DiseaseFree, is_steady
from compartc.analysis.equilibria.steady_state import VectorField, relax_to_equilibrium, uniform_growth
from compartc.analysis.periodic.period import CommonPeriod, Mesh
from compartc.analysis.periodic.propagators import exponentials, product
from compartc.analysis.sparse_batch import positions_of
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of, relevant_compartments
from compartc.errors import AnalysisError
from compartc.lowering.flows import FlowSystem
from compartc.numerics import HUGE, Floats

_ITERATIONS = 25
_MAX_MARCHED = 1500  # stages, before the search is given up
_UNSETTLED = "without disease, the population does not settle into a cycle"


class PeriodicSolution:
    """`systems` are those of the pulses, and last that of the flows, so that a mesh's `pulses` index them."""

    def __init__(self, structure: Structure, systems: list[FlowSystem], period: CommonPeriod, dfe: DiseaseFree) -> None:
        model, zero_test, emptied = structure.model, structure.zero_test, demography_of(structure).emptied
        self._systems, self._period, self._dfe = systems, period, dfe
        pulsed = [flow for pulse in period.pulses for flow in pulse.flows]
        stated = {each.name for each in model.disease_free or ()}
        names = relevant_compartments(structure, emptied, (*model.flows, *pulsed)) - stated
        self.states = positions_of(model, names)
        self.varies = any(
            end.name in names and not zero_test.stops(flow.rate, emptied)
            for flow in (*structure.time_dependent_flows(), *pulsed)
            for end, _ in flow.stoichiometry
        )
        self.growth = float(dfe.growth[0])  # per capita, where the solution is that of the shares
        settled = dfe.converged[0] and (dfe.state[self.states].all() or not self.varies)
        self._start = (dfe.state if settled else dfe.start)[:, 0]
        self._last = (np.array([period.start]), self._start[:, None])

    def on(self, mesh: Mesh) -> Floats:
        """(n, stages): the state in the middle of each step, and before each pulse."""
        if self.varies:
            times, points = self._last
            found = self._solved(mesh, np.array([np.interp(mesh.times, times, row) for row in points]))
            self._last = mesh.times, found
        else:
            found = np.repeat(self._equilibrium, len(mesh.times), axis=1)
        if found[self.states].max(initial=0) < 1e-9 * self._start[self.states].max(initial=0):
            raise AnalysisError("without disease, the population dies out")
        return found

    @cached_property
    def _equilibrium(self) -> Floats:
        """In a closed population too, it is the long run that decides."""
        dfe, system = self._dfe, self._systems[-1]
        state, converged = dfe.state, dfe.converged
        if not dfe.free[self.states].all() and not self.growth and not is_steady(system, state, self.states)[0]:
            state, converged = relax_to_equilibrium(VectorField.all_free(system, self.states), state)
        if not converged[0]:
            raise AnalysisError(_UNSETTLED)
        return state

    def _solved(self, mesh: Mesh, points: Floats) -> Floats:
        """Where Newton's method fails, as from a small population that grows, a few periods are integrated first."""
        start, stages = self._start, len(mesh.times)
        for marched in range(max(_MAX_MARCHED // stages, 1) + 1):
            if marched & (marched - 1) == 0 and (found := self._newton(mesh, points, start)) is not None:
                return found
            if stages > _MAX_MARCHED:
                break
            points, start = self._marched(mesh, start)
        raise AnalysisError(_UNSETTLED)

    def _newton(self, mesh: Mesh, points: Floats, start: Floats) -> Floats | None:
        states, points = self.states, points.copy()
        for _ in range(_ITERATIONS):
            size = points[states].max() or 1.0
            before, whole = self._maps(mesh, points, size)
            if not (np.abs(whole) < HUGE).all():
                return None
            matrix, log = product(whole)
            if (x := _attractor(matrix * np.exp(log), np.append(start[states] / size, 1))) is None:
                return None
            path = np.empty((len(whole), len(x)))
            for k, each in enumerate(whole):
                path[k], x = x, each @ x
            found = size * (before @ path[:, :, None])[:, :-1, 0].T
            if found.min() < -1e-6 * size:
                return None
            change, points[states] = np.abs(found - points[states]), np.maximum(found, 0)
            if (change <= 1e-7 * found.max(axis=1, keepdims=True) + 1e-12 * size).all():
                return points
        return None

    def _marched(self, mesh: Mesh, start: Floats) -> tuple[Floats, Floats]:
        """One period by the exponential Rosenbrock-Euler method, and the state at its end."""
        points, state = np.empty((len(start), len(mesh.times))), start.copy()
        for k in range(len(mesh.times)):
            stage, size = Mesh(*(each[k : k + 1] for each in astuple(mesh))), state[self.states].max() or 1.0
            points[:, k], x = state, np.append(state[self.states] / size, 1)
            state[self.states] = np.maximum(size * (self._maps(stage, state[:, None], size)[1][0] @ x)[:-1], 0)
            if not state.max() < 1e60:
                raise AnalysisError(_UNSETTLED)
        return points, state

    def _maps(self, mesh: Mesh, points: Floats, size: float) -> tuple[Floats, Floats]:
        """The affine maps of (states/size, 1) from the start of each stage to its point, and to its end."""
        states, m, steps = self.states, len(self.states), mesh.pulses < 0
        slopes = np.zeros((len(mesh.times), m + 1, m + 1))
        for k in np.unique(mesh.pulses):
            own = mesh.pulses == k
            x = points[states][:, own]
            field = VectorField.all_free(self._systems[k], states, own.sum()).at(points[:, own], mesh.times[own])
            jacobians = field.jacobian.dense(m)
            slopes[own, :m, :m] = jacobians
            slopes[own, :m, m] = (field.change.T - (jacobians @ x.T[:, :, None])[:, :, 0]) / size
            if k < 0 and len(mesh.times) > 1:
                rates = uniform_growth(field, x)
                uniform = np.allclose(field.change.sum(axis=0), rates * x.sum(axis=0), 0, 1e-12 * field.gross.max())
                self.growth = float(rates @ mesh.lengths[own]) / self._period.length if uniform else 0.0
                slopes[own, :m, :m] -= self.growth * np.eye(m)
        if not (np.abs(slopes) < HUGE).all():
            raise AnalysisError("a rate has no finite derivative without disease")
        before = np.tile(np.eye(m + 1), (len(slopes), 1, 1))
        half, logs = exponentials(slopes[steps] * (mesh.lengths[steps, None, None] / 2))
        before[steps] = half * np.exp(logs)[:, None, None]
        whole = np.where(steps[:, None, None], before @ before, before + slopes)
        whole[:, m, m] = 1
        return before, whole


def _attractor(period_map: Floats, x: Floats) -> Floats | None:
    """The limit of repeating an affine map, by squaring it. Unlike a linear solve, this keeps every conserved total."""
    best, least = x, np.inf
    period_map[-1, -1] = 1
    x = period_map @ x
    for _ in range(28):
        moved = period_map @ x
        if (change := np.abs(moved - x).max() / np.abs(moved).max()) < least:
            best, least = moved, change
        if change < 1e-12:
            break
        x, period_map = moved, period_map @ period_map
    return best if least < 1e-7 else None
