"""The final-size relation of an epidemic in a closed population with one susceptible compartment.

With dS/dt = -S b.x and dx/dt = (new infections) - V x, the integral of x gives
ln(S0/S) = b V^-1 (x0 + p (S0 - S)), where p shares out the new infections (Arino and others, 2007).
"""

import math
from dataclasses import dataclass

import numpy as np

from compartc.analysis.r0.verified_structure import structure_if_r0
from compartc.analysis.sparse_batch import LARGEST_DENSE, group_sums, positions_of
from compartc.analysis.spectral_radius_batched import SINGULAR
from compartc.analysis.structure.populations import demography_of
from compartc.language.checked import CheckedModel
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.numerics import Floats, Ints


@dataclass(frozen=True)
class FinalSize:
    susceptible: str
    remaining: float  # the susceptibles at the end
    infections: float  # after the start
    attack_rate: float  # those, as a share of the susceptibles at the start
    infected: str | None = None  # the one infected compartment of an SIR model
    peak: float | None = None

    def to_dict(self) -> dict[str, object]:
        return dict(vars(self))

    def __str__(self) -> str:
        size = (
            f"{self.infections:.6g} more are infected ({self.attack_rate:.2%} of the susceptible), "
            f"and {self.susceptible} ends at {self.remaining:.6g}."
        )
        return size if self.peak is None else f"{size} {self.infected} peaks at {self.peak:.6g}."


def final_size(model: CheckedModel, values: Values) -> FinalSize | None:
    """None unless the model is of the kind above, at these values."""
    if (structure := structure_if_r0(model)) is None:
        return None
    susceptible = positions_of(model, demography_of(structure).susceptible)
    infected = structure.infected_states
    if len(susceptible) != 1 or len(infected) > LARGEST_DENSE or model.actions:
        return None
    if structure.time_dependent_flows() or structure.nonsmooth_operations():
        return None
    with np.errstate(all="ignore"):
        found = _coefficients(FlowSystem(structure.model, values), int(susceptible[0]), infected)
    if found is None:
        return None
    force, entry, V = found
    start, cases = float(values.initial[susceptible[0], 0]), values.initial[infected, 0]
    pressure = np.linalg.solve(V.T, force)  # the integrated force of infection that one case in each state exerts
    hazard = _cumulative_hazard(float(pressure @ cases), float(pressure @ entry) * start)
    share, names = -math.expm1(-hazard), model.state_names
    result = (names[susceptible[0]], start * math.exp(-hazard), start * share, share)
    if len(infected) > 1 or model.stages:
        return FinalSize(*result)
    threshold, gain = 1 / float(pressure[0] * entry[0]), float(entry[0])
    rise = start - threshold + threshold * math.log(threshold / start) if start > threshold and cases[0] > 0 else 0
    return FinalSize(*result, names[infected[0]], float(cases[0]) + gain * rise)


def _coefficients(system: FlowSystem, susceptible: int, infected: Ints) -> tuple[Floats, Floats, Floats] | None:
    """b, p and V, read off states with one kind of case each, and verified at random states in the simplex."""
    initial, m = system.values.initial[:, 0], len(infected)
    n, people = len(initial), system.model.people_states
    total = initial[:people].sum()
    if not (np.isfinite(total) and initial[susceptible] > 0):
        return None

    def change(y: Floats) -> Floats:
        rates = system.rates(system.model.time.start, y)
        return group_sums(system.target, rates, n) - group_sums(system.source, rates, n)

    half, pure = np.zeros((2, n, m))
    half[susceptible], half[infected, np.arange(m)], pure[infected, np.arange(m)] = total / 2, total / 2, total
    V, mixed = -change(pure)[infected] / total, change(half)
    force = -mixed[susceptible] / (total / 2) ** 2
    entry = (mixed[infected] + V * total / 2).sum(axis=1) / -mixed[susceptible].sum()
    trials = np.random.default_rng(0).dirichlet(np.ones(n), 6).T * total
    trials[:people] *= total / trials[:people].sum(axis=0)
    if (np.abs(change(trials)[:people].sum(axis=0)) > 1e-12 * np.abs(change(trials)).sum(axis=0)).any():
        trials *= np.linspace(0.5, 1.5, 6)  # the total is not conserved, so no rate may depend on it
    incidence, actual = trials[susceptible] * (force @ trials[infected]), change(trials)
    expected = np.vstack([-incidence, np.outer(entry, incidence) - V @ trials[infected]])
    if not np.allclose(actual[[susceptible, *infected]], expected, rtol=0, atol=1e-12 * np.abs(expected).max()):
        return None
    regular = force.min() >= 0 and entry.max() > 0 and np.linalg.eigvals(V).real.min() > SINGULAR * np.abs(V).max()
    return (force, entry, V) if regular else None


def _cumulative_hazard(seed: float, number: float) -> float:
    """The root of z = seed + number*(1 - exp(-z)), to which Newton's method converges from above by convexity."""
    if seed <= 0:
        return 0.0
    z = seed + number
    for _ in range(200):
        step = (z - seed + number * math.expm1(-z)) / (1 - number * math.exp(-z))
        z -= step
        if step <= 1e-15 * z:
            break
    return z
