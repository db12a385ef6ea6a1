"""Local optimisation, by SciPy's trust-region reflective least squares (Branch, Coleman and Li 1999)."""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from compartc.numerics import Floats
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
    """Alternate between the curve and the nuisance parameter. They are nearly orthogonal, so few rounds are needed."""
    best = problem.evaluate(np.clip(x, problem.low, problem.high))
    free = np.flatnonzero(np.arange(len(x)) != held)
    if not len(free) or not np.isfinite(best.neg2_log_likelihood):
        return best
    for _ in range(stopping.rounds):
        before, best = best, _LeastSquares(problem, best, free, penalty).solve(stopping)
        if not problem.loss.counts or abs(np.log(best.nuisance / before.nuisance)) < 3 * stopping.tolerance**0.3:
            break
    return best


class _LeastSquares:
    """One call of least_squares. The residuals and their Jacobian come from one batch, as lanes cost almost nothing."""

    def __init__(self, problem: Problem, start: Candidate, free: np.ndarray, penalty: R0Penalty | None) -> None:
        self.problem, self.start, self.free, self.penalty = problem, start, free, penalty
        sizes = problem.differentiate(problem.predict, start.x).sizes
        self.transform = AsinhTransform.around(problem.parameters, sizes)
        self.sizes = np.where(sizes > 2 * np.abs(start.x), sizes, 1e-2 * sizes)  # the others follow their value
        self.origin = self.transform.z(start.x) - 1  # SciPy's first trust region is as large as the starting point
        self.last: tuple[bytes, Floats, Floats] | None = None

    def solve(self, stopping: StoppingRule) -> Candidate:
        problem, start = self.problem, np.ones(len(self.free))
        bounds = [(self.transform.z(end) - self.origin)[self.free] for end in (problem.low, problem.high)]
        start = np.clip(start, bounds[0] + 1e-9, bounds[1] - 1e-9)
        if not np.isfinite(self.at(start)[0]).all():
            return self.start
        found = optimize.least_squares(
            lambda z: self.at(z)[0],
            start,
            lambda z: self.at(z)[1],
            bounds=bounds,
            ftol=stopping.tolerance,
            xtol=1e-2 * stopping.tolerance**0.6,
            gtol=1e-12,
            max_nfev=stopping.evaluations,
        )
        return problem.evaluate(self.x(found.x), converged=found.status > 0)

    def x(self, z: Floats) -> Floats:
        whole = self.origin + 1
        whole[self.free] = self.origin[self.free] + z
        return np.clip(self.transform.x(whole), self.problem.low, self.problem.high)

    def at(self, z: Floats) -> tuple[Floats, Floats]:
        if self.last is None or self.last[0] != z.tobytes():
            self.last = (z.tobytes(), *self._linearised(self.x(z)))
        return self.last[1:]

    def _linearised(self, x: Floats) -> tuple[Floats, Floats]:
        problem, nuisance, sizes = self.problem, self.start.nuisance, self.sizes
        derivative = problem.differentiate(problem.predict, x, sizes)
        residuals = problem.loss.residuals(derivative.value, nuisance)
        jacobian = problem.loss.residual_derivatives(derivative.value, nuisance)[:, None] * derivative.jacobian
        if self.penalty:
            log = problem.differentiate(lambda trials: np.log(problem.r0(trials)), x, sizes)
            residuals = np.append(residuals, self.penalty.weight * (log.value - self.penalty.target))
            jacobian = np.vstack([jacobian, self.penalty.weight * log.jacobian])
        return residuals, (jacobian * self.transform.dx_dz(x))[:, self.free]
