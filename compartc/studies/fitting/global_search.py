"""Global search by multistart: a Sobol sample, stochastic hill climbing, then local optimisation of the best."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from compartc.errors import SolveError
from compartc.numerics import Floats
from compartc.studies import progress
from compartc.studies.fitting.local_search import COARSE, FINE, refine
from compartc.studies.fitting.parameters import FreeParameter
from compartc.studies.fitting.problem import Candidate, Problem

Score = Callable[[Floats], Floats]  # of each row of predictions; less is better

_CLIMBERS, _NEIGHBOURS, _RADII = 24, 4, (0.16, 0.12, 0.08, 0.05, 0.03, 0.02)
_STARTS = 3  # for each score
_SEPARATION = 0.1  # in the unit cube
_DECADES_ABOVE_ZERO = 9  # that the sample covers, of a range from 0
_MAX_WIDENINGS = 4
_WORTH_WIDENING = 0.5  # in -2 log-likelihood
_TIE = 0.005  # likewise
_SEARCH_DISPERSION = 5.0  # the k of negbin, until a local search estimates it


def search(problem: Problem, seed: int, *, rough: bool = False) -> tuple[Problem, list[Candidate]]:
    """The problem with any default ranges widened, and its local optima, the best first.

    With `rough`, the best is not converged fully: that is enough to start a sampler.
    """
    if not problem.parameters:
        return problem, [_evaluate_as_given(problem)]
    random = np.random.default_rng(seed)
    optima = _optima(problem, random, [], rough)
    for _ in range(_MAX_WIDENINGS):
        wider = tuple(each.widened(value) for each, value in zip(problem.parameters, optima[0].x, strict=True))
        if wider == problem.parameters:
            break
        widened = replace(problem, parameters=wider)
        found = _optima(widened, random, [optima[0].x], rough)
        gain, drift = optima[0].neg2_log_likelihood - found[0].neg2_log_likelihood, np.abs(found[0].x / optima[0].x)
        ran_off = any(
            a != b and not 0.1 < ratio < 10 for a, b, ratio in zip(wider, problem.parameters, drift, strict=True)
        )
        if gain < _WORTH_WIDENING and ran_off:
            break  # along a flat ridge of the likelihood, towards values that are absurd and slow to solve
        problem, optima = widened, found
    return problem, optima


def polish(problem: Problem, x: Floats) -> Candidate:
    """Converge fully, and put on a bound what belongs there: the optimiser stays strictly inside the ranges."""
    best = refine(problem, x, FINE)
    if not best.converged:
        best = refine(problem, best.x, FINE)
    for k, each in enumerate(problem.parameters):
        for end in (each.low, each.high):
            if abs(best.x[k] - end) < 1e-4 * (abs(end) or each.high - each.low):
                moved = problem.evaluate(np.where(np.arange(len(x)) == k, end, best.x), converged=best.converged)
                best = moved if moved.neg2_log_likelihood <= best.neg2_log_likelihood + 1e-6 else best
    return _restore_guesses(problem, best)


def _restore_guesses(problem: Problem, best: Candidate) -> Candidate:
    """A parameter with no effect keeps its starting guess, not whatever the search left in it.

    A stop that changes nothing still moves the solver's steps, so predictions are compared within the solver's error.
    """
    solver_error = min(100 * problem.loss.solver_error, 1e-7)
    for k, each in enumerate(problem.parameters):
        if each.low <= each.guess <= each.high:
            x = np.where(np.arange(len(best.x)) == k, each.guess, best.x)
            mean, floor = problem.predict(x[None])[0], 1e-3 * np.abs(best.mean).max()
            same = np.allclose(mean, best.mean, rtol=solver_error, atol=solver_error * floor)
            best = replace(best, x=x) if same else best
    return best


def _evaluate_as_given(problem: Problem) -> Candidate:
    given = problem.evaluate(np.zeros(0))
    if not np.isfinite(given.neg2_log_likelihood):
        raise SolveError(f"{problem.values.model.name} {_failure(problem, given.x)}.")
    return given


def _optima(problem: Problem, random: np.random.Generator, known: list[Floats], rough: bool) -> list[Candidate]:
    count = len(problem.parameters)
    power = round(math.log2(min(256 * count, 2048) * problem.budget_share))
    cube = qmc.Sobol(count, rng=random).random_base2(power)
    trials = _from_cube(problem, cube)
    predictions = problem.predict(trials)
    guess = np.array([each.guess for each in problem.parameters])
    starts = [*known, np.where(np.isnan(guess), _from_cube(problem, np.full((1, count), 0.5))[0], guess)]
    for score in _scores(problem):
        starts += list(_from_cube(problem, _hill_climb(problem, cube, score(predictions), score, random)))
    optima = [refine(problem, start, COARSE) for start in progress.tracked("fitting", starts)]
    guessed = optima[0]  # wins a tie, so that a value which the data leave open stays near its guess
    optima = [each for each in optima if np.isfinite(each.neg2_log_likelihood)]
    optima.sort(key=lambda each: each.neg2_log_likelihood - _TIE * (each is guessed))
    if not optima:
        raise SolveError(_no_fit_message(problem, trials))
    return optima if rough else [polish(problem, optima[0].x), *optima[1:]]


def _scores(problem: Problem) -> list[Score]:
    """The loss, and the error on a log scale.

    By the loss alone, no epidemic at all beats one that is a little early, and a search can settle on that plateau.
    """
    loss = problem.loss
    nuisance = _SEARCH_DISPERSION if loss.counts else 1.0

    def total(residuals: Floats) -> Floats:
        return np.nan_to_num(np.sum(residuals**2, axis=1), nan=np.inf, posinf=np.inf)

    return [
        lambda means: total(loss.residuals(means, nuisance)),
        lambda means: total(problem.log_residuals(means, 0.01)),
    ]


def _hill_climb(problem: Problem, cube: Floats, scores: Floats, score: Score, random: np.random.Generator) -> Floats:
    """Let the best points each take a few random steps downhill, and return the best of them that lie apart."""
    chosen = np.argsort(scores, kind="stable")[: max(round(_CLIMBERS * problem.budget_share), 4)]
    points, scores, rows = cube[chosen], scores[chosen], np.arange(len(chosen))
    for radius in _RADII:
        moved = np.clip(points[:, None] + radius * random.normal(size=(len(rows), _NEIGHBOURS, cube.shape[1])), 0, 1)
        tried = score(problem.predict(_from_cube(problem, moved.reshape(-1, cube.shape[1])))).reshape(len(rows), -1)
        best = tried.argmin(axis=1)
        better = tried[rows, best] < scores
        points[better], scores[better] = moved[rows, best][better], tried[rows, best][better]
    kept: list[int] = []
    for k in np.argsort(scores, kind="stable"):
        if np.isfinite(scores[k]) and all(np.abs(points[k] - points[other]).max() > _SEPARATION for other in kept):
            kept.append(k)
    return points[kept[:_STARTS]]


def _from_cube(problem: Problem, cube: Floats) -> Floats:
    columns = [_from_unit_interval(each, cube[:, k]) for k, each in enumerate(problem.parameters)]
    return np.clip(np.column_stack(columns), problem.low, problem.high)


def _from_unit_interval(parameter: FreeParameter, share: Floats) -> Floats:
    """A positive range is covered on a log scale. One from 0 gives two thirds to its top decade, evenly."""
    low, high = parameter.low, parameter.high
    if low > 0:
        return low * (high / low) ** share
    if low < 0:
        return low + (high - low) * share
    if not parameter.stated:
        return high * 10 ** (_DECADES_ABOVE_ZERO * (share - 1))
    decades = np.interp(share, [0, 1 / 6, 1 / 3], [-_DECADES_ABOVE_ZERO, -3, -1])
    return high * np.where(share < 1 / 3, 10**decades, np.interp(share, [1 / 3, 1], [0.1, 1]))


def _no_fit_message(problem: Problem, trials: Floats) -> str:
    example = ", ".join(f"{each.name} = {x:.4g}" for each, x in zip(problem.parameters, trials[0], strict=True))
    return (
        f"cannot fit {problem.values.model.name}: none of {len(trials):,} runs across the ranges was usable. "
        f"That with {example} {_failure(problem, trials[0])}."
    )


def _failure(problem: Problem, x: Floats) -> str:
    failures = problem.solver.run(problem.values_at(x[None])).failures
    cause = failures.get(0, "gave an observed expression that is not a finite number at the time of some observation")
    return cause.replace("not started", "could not start", 1)
