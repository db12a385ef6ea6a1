"""The periodic R0 (Bacaër and Guernaoui, 2006; Wang and Zhao, 2008). It imports neither sympy nor SciPy.

It is the number by which new infections must be divided for the dominant Floquet multiplier of x' = (F(t) - V(t)) x to
be 1. The exponential midpoint rule gives the multiplier, and Richardson extrapolation over finer meshes its limit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from compartc.analysis.equilibria.disease_free import disease_free
from compartc.analysis.periodic.period import Mesh, period_of, repeats
from compartc.analysis.periodic.propagators import exponentials, product
from compartc.analysis.periodic.solution import PeriodicSolution
from compartc.analysis.r0.linearisation import import_flows, next_generation_of, partials_at
from compartc.analysis.r0.numeric import r0_values
from compartc.analysis.r0.verified_structure import structure_if_r0
from compartc.analysis.sparse_batch import flow_jacobian
from compartc.analysis.spectral_radius_batched import strain_blocks
from compartc.analysis.structure.infection import Structure, checked_structure, describe_flow
from compartc.errors import AnalysisError
from compartc.language.checked import CheckedModel, Pulse
from compartc.language.stages import stages_of, with_chains, without_stages
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.numerics import HUGE, Bools, Floats

_MAX_STATES = 100  # infected; and uninfected that change through the period
_SMALL = 16
_MAX_STAGES = 120_000
_MAX_ENTRIES = 4_000_000  # stages times states squared
_TOLERANCE, _LOOSEST = 1e-6, 1e-3


@dataclass(frozen=True)
class PeriodicR0:
    value: float  # NaN if there is none
    period: float = math.nan
    since: float = math.nan  # the time from which the rates repeat
    obstacle: str = ""  # why there is none


def is_periodic_and_small(model: CheckedModel) -> bool:
    """Whether it has a periodic R0 that is cheap enough to be given unasked."""
    structure = structure_if_r0(model)
    return structure is not None and repeats(structure) and len(structure.infected_states) <= _SMALL


def periodic_r0(structure: Structure, values: Values) -> PeriodicR0 | None:
    """Of one run. None for a model with neither seasons nor repeated pulses."""
    if not repeats(structure):
        return None
    try:
        with np.errstate(all="ignore"):
            if (model := values.model).stages:  # seasons meet the distribution of a sojourn time, not only its mean
                values = values.on(with_chains(model))
                structure = checked_structure(values.model, stages_of(model, *structure.infected))
            return _extrapolated(structure, FlowSystem(structure.model, values))
    except AnalysisError as error:
        return PeriodicR0(math.nan, obstacle=without_stages(str(error)))


def periodic_values(model: CheckedModel, values: Values) -> Floats:
    """Of each run. Constant rates have any period, and give R0; other rates that do not repeat give NaN."""
    structure = structure_if_r0(model)
    if structure is None or not repeats(structure):
        constant = structure is not None and not (structure.time_dependent_flows() or model.events or model.assigned)
        return r0_values(model, values) if constant else np.full(values.runs, np.nan)
    found = (periodic_r0(structure, values.select([run])) for run in range(values.runs))
    return np.array([each.value if each else math.nan for each in found])


def _extrapolated(structure: Structure, system: FlowSystem) -> PeriodicR0:
    if (size := len(structure.infected_states)) > _MAX_STATES:
        raise AnalysisError(f"it is found for at most {_MAX_STATES} infected states")
    period = period_of(structure, system)
    structures = [*(_of_pulse(structure, pulse) for pulse in period.pulses), structure]
    systems = [*(FlowSystem(each.model, system.values) for each in structures[:-1]), system]
    solution = PeriodicSolution(structure, systems, period, disease_free(structure, system))
    if (size := max(size, solution.varies * len(solution.states))) > _MAX_STATES:
        raise AnalysisError(f"it is found for at most {_MAX_STATES} uninfected states that change with time")

    def number(mesh: Mesh, states: Floats, guess: float | None) -> float:
        return _radius(*_matrices(structures, systems, mesh, states, solution.growth), mesh, guess)

    numbers, limits, error, refinement = list[float](), [math.nan], math.inf, 1
    while error > _TOLERANCE:
        mesh = period.mesh(refinement)
        if len(mesh.times) > min(_MAX_STAGES, _MAX_ENTRIES / size**2) or refinement > 256:
            if error > _LOOSEST:
                raise AnalysisError("the period has too many cycles, or the model too many states, to compute it")
            break
        states = solution.on(mesh)
        value = number(mesh, states, numbers[-1] if numbers else None)
        growing = not numbers and abs(solution.growth) * period.length > 1e-4
        if growing and not math.isclose(value, number(mesh, 3 * states, value), rel_tol=1e-6):
            raise AnalysisError("it depends on the size of a population that has no equilibrium")
        if numbers:
            ordinary = 0 < value < math.inf and 0 < numbers[-1] < math.inf
            limits.append((4 * value - numbers[-1]) / 3 if ordinary else value)
            change = np.fmin(abs(limits[-1] - limits[-2]), abs(value - numbers[-1]))
            error = change / value if ordinary else 0 if value == numbers[-1] else math.inf
        numbers.append(value)
        refinement *= 2
    return PeriodicR0(float(limits[-1]), period.length, period.start)


def _of_pulse(structure: Structure, pulse: Pulse) -> Structure:
    """With the pulse's amounts as its flows."""
    infected = structure.infected
    new = tuple(
        k
        for k, flow in enumerate(pulse.flows)
        if flow.source and flow.target and flow.source.name not in infected and flow.target.name in infected
    )
    return replace(structure, model=replace(structure.model, flows=pulse.flows), new=new, entering=new)


def _matrices(
    structures: list[Structure], systems: list[FlowSystem], mesh: Mesh, states: Floats, growth: float
) -> tuple[Floats, Floats]:
    """F and V of each stage: rates for a step, and amounts for a pulse."""
    infected = structures[-1].infected_states
    F, V = np.zeros((2, len(mesh.times), len(infected), len(infected)))
    for k in np.unique(mesh.pulses):
        structure, system, own = structures[k], systems[k], mesh.pulses == k
        times, state = mesh.times[own], states[:, own]
        if (importing := np.isin(system.flow, import_flows(structure)) & system.rates(times, state).any(axis=1)).any():
            flow = structure.model.flows[system.flow[importing.argmax()]]
            raise AnalysisError(f"{describe_flow(flow)} brings infection when there is none")
        jac = flow_jacobian(system, partials_at(structure, system, times, state), infected)
        ngm = next_generation_of(structure, system, jac, np.full(len(times), growth if k < 0 else 0.0))
        if ngm.negative().any():
            raise AnalysisError("a rate of infection is negative at times")
        F[own], V[own] = ngm.F.dense(len(infected)), ngm.V.dense(len(infected))
    return F, V


def _radius(F: Floats, V: Floats, mesh: Mesh, guess: float | None) -> float:
    """The largest of the strains' numbers. Steps with the same rates are joined."""
    steps = mesh.pulses < 0
    same = (F[1:] == F[:-1]).all(axis=(1, 2)) & (V[1:] == V[:-1]).all(axis=(1, 2)) & steps[1:] & steps[:-1]
    first = np.flatnonzero(np.append(True, ~same))
    weights = np.where(steps[first], np.add.reduceat(mesh.lengths, first), 1)[:, None, None]
    F, V, steps = F[first] * weights, V[first] * weights, steps[first]
    numbers = [0.0]
    for block in strain_blocks(np.asarray(F.any(axis=0)), np.asarray(V.any(axis=0))):
        f, v = (each[:, block[:, None], block] for each in (F, V))
        if not ((np.abs(f) < HUGE).all() and (np.abs(v) < HUGE).all()):
            raise AnalysisError("a rate has no finite derivative without disease")
        numbers.append(_strain_number(f, v, steps, guess))
    return max(numbers)


def _strain_number(F: Floats, V: Floats, steps: Bools, guess: float | None) -> float:
    def log_multiplier(scale: float) -> float:
        stages = scale * F - V
        stages[~steps] += np.eye(F.shape[1])
        stages[steps], logs = exponentials(stages[steps])
        matrix, log = product(stages)
        return float(log + logs.sum() + np.log(np.abs(np.linalg.eigvals(matrix)).max()))

    if (without := log_multiplier(0)) > -1e-11:
        return math.inf
    start = 1 / guess if guess and guess < math.inf else min(np.abs(V).sum() / F.sum(), 1e6)
    return 1 / _root(log_multiplier, without, start)


def _root(function: Callable[[float], float], at_zero: float, x: float) -> float:
    """Of an increasing function that is negative at 0: by the secant method, and bisection where that strays."""
    low, high, before, previous = 0.0, math.inf, 0.0, at_zero
    for _ in range(80):
        value = function(x)
        low, high = (x, high) if value < 0 else (low, x)
        step = value * (before - x) / (value - previous) if value != previous else math.nan
        if abs(step) <= 1e-10 * x and math.isfinite(previous):
            return x + step
        if high - low <= 1e-10 * low:
            return x
        before, previous = x, value
        x = x + step if low < x + step < min(high, 30 * x) else (low + high) / 2 if high < math.inf else 30 * x
        if x > 1e15:
            return math.inf
    raise AnalysisError("the search for it did not converge")
