"""F and V as numbers, at the disease-free state."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compartc.analysis import sparse_batch
from compartc.analysis.equilibria.disease_free import DiseaseFree, disease_free
from compartc.analysis.sparse_batch import LARGEST_DENSE, FlowJacobian, SparseBatch, flow_jacobian, positions_of
from compartc.analysis.spectral_radius_batched import is_m_matrix, radii
from compartc.analysis.structure.erlang_rates import diluted, has_erlang_rates
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of
from compartc.lowering.flows import FlowSystem
from compartc.numerics import HUGE, Bools, Floats, Ints

_MAX_ROUNDS = 50  # for a growth rate that depends on the Erlang rates, which depend on it in turn
_PREVALENCES = 4.0 ** -np.arange(6, 21)  # from which a limit is extrapolated


@dataclass(frozen=True)
class NextGeneration:
    """F and V over the infected states. Rows and columns from `states` on are intermediates, such as totals."""

    F: SparseBatch
    V: SparseBatch
    states: int
    size: int

    def links(self) -> SparseBatch:
        """The derivatives of the intermediates."""
        return self.V.where((self.V.rows >= self.states) & (self.V.rows != self.V.columns)).negated()

    def negative(self) -> Bools:
        """The runs with a negative rate of infection, whose spectral radius would pass for an ordinary R0."""
        if self.F.values.min(initial=0) >= 0:
            return np.zeros(self.F.values.shape[1], bool)
        partial = np.isin(self.F.rows, self.F.rows[self.F.columns >= self.states])  # an intermediate may make up for it
        direct = self.F.where(~partial).coalesced().values
        return np.asarray(direct.min(axis=0, initial=0) < -1e-12 * direct.max(axis=0, initial=0))

    def trapped(self, run: int = 0) -> Bools:
        """The states that would not empty if new infections stopped."""
        from scipy.sparse.csgraph import connected_components

        V = self.V.for_runs(slice(run, run + 1)).sparse(self.size)
        _, label = connected_components(V, connection="strong")
        sizes = np.bincount(label)
        trapped = (sizes[label] == 1) & (V.diagonal() <= 0)
        for block in np.flatnonzero((sizes > 1) & (sizes <= 300))[:300]:
            members = np.flatnonzero((label == block) & (np.arange(len(label)) < self.states))
            part = V[members][:, members].toarray()
            if len(members) and np.isfinite(part).all():
                trapped[members] = np.linalg.eigvals(part).real.min() <= 1e-14 * np.abs(part).max()
        return np.asarray(trapped[: self.states])

    def singular(self) -> Bools:
        """The runs with trapped states. Gaussian elimination rules out the others in one batch."""
        runs = self.V.values.shape[1]
        suspect = ~is_m_matrix(self.V, self.size) if self.states <= LARGEST_DENSE else np.ones(runs, bool)
        suspect[suspect] = [self.trapped(int(run)).any() for run in np.flatnonzero(suspect)]
        return suspect

    def radii(self) -> Floats:
        if self.states <= LARGEST_DENSE:
            return radii(self.F, self.V, self.size)
        from compartc.analysis.spectral_radius_sparse import dominant

        runs = (slice(run, run + 1) for run in range(self.F.values.shape[1]))
        pairs = ((self.F.for_runs(run).sparse(self.size), self.V.for_runs(run).sparse(self.size)) for run in runs)
        return np.array([dominant(F, V, self.states).value for F, V in pairs])


@dataclass(frozen=True)
class Linearisation:
    """A model at its disease-free state, with the reasons for which a run may have no R0."""

    system: FlowSystem
    dfe: DiseaseFree
    jac: FlowJacobian
    ngm: NextGeneration
    imports: Bools  # (flow elements, runs): those that bring infection when there is none
    invalid: Bools  # the state holds infection, or a number that is negative or not finite
    no_equilibrium: Bools  # the population has no equilibrium, and its shares alone do not settle R0
    extinct: Bools  # no one is left to infect
    stated: bool  # the file chooses V, so that infection which never leaves it is a fault and not an infinite R0

    @property
    def undefined(self) -> Bools:
        return self.imports.any(axis=0) | self.invalid | self.no_equilibrium | self.extinct

    @cached_property
    def value(self) -> float:
        """R0 of the first run."""
        return float(self.values()[0])

    def values(self) -> Floats:
        with np.errstate(all="ignore"):
            found = np.where(self.undefined | self.ngm.negative(), np.nan, self.ngm.radii())
            return np.where((found == np.inf) | self.ngm.singular(), np.nan, found) if self.stated else found


def linearise(structure: Structure, system: FlowSystem) -> Linearisation:
    with np.errstate(all="ignore"):
        return linearise_at(structure, *with_dilution(structure, system, disease_free(structure, system)))


def with_dilution(structure: Structure, system: FlowSystem, dfe: DiseaseFree) -> tuple[FlowSystem, DiseaseFree]:
    """In the shares of a growing population, growth competes with the passage through Erlang stages."""
    for _ in range(_MAX_ROUNDS if has_erlang_rates(structure.model) and dfe.growth.any() else 0):
        system, before = diluted(system, dfe.growth), dfe.growth
        if np.allclose((dfe := disease_free(structure, system)).growth, before, rtol=1e-12, atol=0):
            break
    return system, dfe


def linearise_at(structure: Structure, system: FlowSystem, dfe: DiseaseFree) -> Linearisation:
    model, state, t = structure.model, dfe.state, structure.model.time.start
    infected = structure.infected_states
    partials = partials_at(structure, system, t, state)
    jac = flow_jacobian(system, partials, infected).eliminated_if_small()
    ngm = next_generation_of(structure, system, jac, dfe.growth)
    no_equilibrium = ~dfe.converged
    if dfe.growth.any():
        larger = partials_at(structure, system, t, np.where(dfe.free, 3 * state, state))
        other = next_generation_of(structure, system, flow_jacobian(system, larger, infected), dfe.growth)
        no_equilibrium |= (dfe.growth != 0) & ~np.isclose(ngm.radii(), other.radii(), rtol=1e-9, atol=0)
    susceptible = positions_of(model, demography_of(structure).susceptible)
    extinct = ~state[susceptible].any(axis=0) & ~state[dfe.free.any(axis=1)].any(axis=0) & (len(susceptible) > 0)
    extinct &= dfe.free.any(axis=0) | ~state.any(axis=0)
    negative = (state[: model.people_states] < 0).any(axis=0)
    invalid = ~np.isfinite(state).all(axis=0) | negative | state[infected].any(axis=0)
    imports = imports_at(structure, system, state)
    return Linearisation(
        system, dfe, jac, ngm, imports, np.asarray(invalid), no_equilibrium, np.asarray(extinct), structure.stated
    )


def r0_at(structure: Structure, linear: Linearisation, state: Floats) -> float:
    """The reproduction number of one run at another disease-free state."""
    if np.array_equal(state, linear.dfe.state):
        return linear.value
    with np.errstate(all="ignore"):
        return linearise_at(structure, linear.system, replace(linear.dfe, state=state)).value


def reduced_matrix(F: Floats, V: Floats) -> tuple[Floats, Ints]:
    """F V^-1 in the rows and columns where infection enters, and which those are. May raise `LinAlgError`."""
    entering = np.flatnonzero(F.any(axis=1))
    return np.asarray(np.linalg.solve(V.T, F[entering].T).T[:, entering], float), entering


def imports_at(structure: Structure, system: FlowSystem, state: Floats) -> Bools:
    suspects = np.isin(system.flow, import_flows(structure))
    if not suspects.any():
        return np.zeros((len(suspects), 1), bool)
    return np.asarray(suspects[:, None] & (system.rates(structure.model.time.start, state) != 0))


def import_flows(structure: Structure) -> list[int]:
    """The flows that may bring infection when there is none, depending on the values."""
    return [
        k
        for k, flow in enumerate(structure.model.flows)
        if flow.target and flow.target.name in structure.infected
        if not (flow.source and flow.source.name in structure.infected)
        if not structure.zero_test.stops(flow.rate, structure.infected)
    ]


def partials_at(structure: Structure, system: FlowSystem, t: float | Floats, state: Floats) -> Floats:
    """At a kink, such as `rate*I if I > 0 else 0`, take the one-sided derivative towards infection."""
    partials = system.partials(t, state)
    if structure.has_limits:
        partials = _with_limits(structure, system, t, state, partials)
    if not structure.has_kinks:
        return partials
    nudged = state.copy()
    positions = structure.infected_states
    nudged[positions] = np.maximum(nudged[positions], sparse_batch.TRACE_AMOUNT)
    beside = system.partials(t, nudged)
    usable = np.isfinite(partials) & (partials == system.partials(t, state) if structure.has_limits else True)
    return np.where(usable, np.where(np.abs(beside) < 1e-30, 0, beside), partials)


def _with_limits(structure: Structure, system: FlowSystem, t: float | Floats, state: Floats, plain: Floats) -> Floats:
    """The limit of each derivative as infection vanishes, by Richardson extrapolation, where it is not the value."""
    infected = structure.infected_states
    direction = np.zeros(state.shape)
    direction[infected] = np.where(state.any(axis=0), state.max(axis=0), 1) * ~state[infected].any(axis=0)
    near = np.array([system.partials(t, state + share * direction) for share in _PREVALENCES])
    limits = (64 * near[2:] - 20 * near[1:-1] + near[:-2]) / 45
    limits[np.abs(limits) < 1e-5 * np.abs(near[2:])] = 0
    errors = np.abs(np.diff(limits, axis=0)) / (np.abs(limits[1:]) + 1e-300)
    errors = np.where(np.abs(limits[1:]) < HUGE, np.maximum(np.nan_to_num(errors, nan=1), 1e-10), 1)
    limit = np.take_along_axis(limits[1:], errors.argmin(axis=0)[None], 0)[0]
    return np.where((errors.min(axis=0) < 1e-5) & ~np.isclose(plain, limit, rtol=1e-5, atol=0), limit, plain)


def next_generation_of(structure: Structure, system: FlowSystem, jac: FlowJacobian, growth: Floats) -> NextGeneration:
    jac = jac.eliminated_if_small()
    place = sparse_batch.inverse_index(structure.infected_states, len(structure.model.state_names))
    source, target, new = place[system.source], place[system.target], np.isin(system.flow, structure.new)
    V = [jac.into(source), jac.into(np.where(new, -1, target)).negated(), jac.constraints()]
    if growth.any():
        V.append(sparse_batch.diagonal(np.arange(jac.states), growth))
    return NextGeneration(jac.into(np.where(new, target, -1)), sparse_batch.matrix_sum(*V), jac.states, jac.size)
