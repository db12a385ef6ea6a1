"""Local optimisation, by SciPy's trust-region reflective least squares (Branch, Coleman and Li 1999)."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import optimize

from compartc.numerics import Floats, Ints
from compartc.studies.fitting.parameters import AsinhTransform
from compartc.studies.fitting.problem import Candidate, Problem


@dataclass(frozen=True)
class R0Penalty:
    """One more residual, which pulls log R0 towards a target."""

    target: float
    weight: float


@dataclass(frozen=True)
class StoppingRule:
    tolerance: float
    evaluations: int
    rounds: int


COARSE, MEDIUM, FINE = StoppingRule(1e-4, 25, 3), StoppingRule(1e-5, 30, 3), StoppingRule(1e-11, 100, 8)


def refine(
    problem: Problem, x: Floats, stopping: StoppingRule, *, held: int | None = None, penalty: R0Penalty | None = None
) -> Candidate:
    """The local maximum of the likelihood from `x`, with the parameter at position `held` fixed.

    It alternates between the curve and the nuisance parameter. They are nearly orthogonal, so few rounds are needed.
    """
    best = problem.evaluate(np.clip(x, problem.low, problem.high))
    free = np.flatnonzero(np.arange(len(x)) != held)
    if not len(free) or not np.isfinite(best.neg2_log_likelihood):
        return best
    for _ in range(stopping.rounds):
        before, best = best, _at_fixed_nuisance(problem, best, free, penalty, stopping)
        if not problem.loss.counts or abs(np.log(best.nuisance / before.nuisance)) < 3 * stopping.tolerance**0.3:
            break
    return best


def least_squares(
    linearised: Callable[[Floats], tuple[Floats, Floats]], start: Floats, **options: Any
) -> optimize.OptimizeResult | None:
    """SciPy's, for residuals and a Jacobian that come from one batch of runs. None if the run at the start fails."""

    @lru_cache(maxsize=1)
    def at(point: bytes) -> tuple[Floats, Floats]:
        return linearised(np.frombuffer(point))

    if not np.isfinite(np.sum(at(start.tobytes())[0] ** 2)):
        return None
    return optimize.least_squares(lambda z: at(z.tobytes())[0], start, lambda z: at(z.tobytes())[1], **options)


def _at_fixed_nuisance(
    problem: Problem, start: Candidate, free: Ints, penalty: R0Penalty | None, stopping: StoppingRule
) -> Candidate:
    sizes = problem.differentiate(problem.predict, start.x).sizes
    transform = AsinhTransform.around(problem.parameters, sizes)
    sizes = np.where(sizes > 2 * np.abs(start.x), sizes, 1e-2 * sizes)  # the others' steps follow their value
    origin = transform.z(start.x) - 1  # SciPy's first trust region is as large as the starting point

    def values(z: Floats) -> Floats:
        whole = origin + 1
        whole[free] = origin[free] + z
        return np.clip(transform.x(whole), problem.low, problem.high)

    def linearised(z: Floats) -> tuple[Floats, Floats]:
        derivative = problem.differentiate(problem.predict, x := values(z), sizes)
        residuals = problem.loss.residuals(derivative.value, start.nuisance)
        jacobian = problem.loss.residual_derivatives(derivative.value, start.nuisance)[:, None] * derivative.jacobian
        if penalty:
            log = problem.differentiate(lambda trials: np.log(problem.r0(trials)), x, sizes)
            residuals = np.append(residuals, penalty.weight * (log.value - penalty.target))
            jacobian = np.vstack([jacobian, penalty.weight * log.jacobian])
        return residuals, (jacobian * transform.dx_dz(x))[:, free]

    low, high = ((transform.z(end) - origin)[free] for end in (problem.low, problem.high))
    found = least_squares(
        linearised,
        np.clip(1.0, low + 1e-9, high - 1e-9),
        bounds=(low, high),
        ftol=stopping.tolerance,
        xtol=1e-2 * stopping.tolerance**0.6,
        gtol=1e-12,
        max_nfev=stopping.evaluations,
    )
    return start if found is None else problem.evaluate(values(found.x), converged=found.status > 0)
