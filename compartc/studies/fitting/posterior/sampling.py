"""The driver of sampling: from a problem and its optima to draws of the posterior, with their diagnostics."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from compartc.errors import DataError, SolveError
from compartc.language.priors import Prior
from compartc.numerics import Floats
from compartc.studies.fitting.data.observations import Observed
from compartc.studies.fitting.losses import LEAST_MEAN, Loss
from compartc.studies.fitting.parameters import FreeParameter
from compartc.studies.fitting.posterior.density import LogPosterior
from compartc.studies.fitting.posterior.laplace import Mode, find_modes
from compartc.studies.fitting.posterior.metropolis import CHAINS, sample
from compartc.studies.fitting.posterior.priors import all_priors
from compartc.studies.fitting.posterior.proposal import Component, Mixture
from compartc.studies.fitting.posterior.reparameterisation import PartialNonCentring, RidgeTransform
from compartc.studies.fitting.problem import Problem, make_problem
from compartc.studies.fitting.study import Draws, Study
from compartc.wording import counted, listed

Map = Callable[[Floats], tuple[Floats, Floats]]  # from points to points, with the log determinant

DEFAULT_DRAWS, MAX_DRAWS = 4000, 200_000

_MAX_POINTWISE = 20_000_000  # draws × observations, for leave-one-out
_PRIOR_TRIALS, _LAPLACE_TRIALS = 256, 128
_CURVED = 4.0  # the error of a Laplace approximation, from which it is worth the runs to straighten the posterior


@dataclass(frozen=True, eq=False)
class PendingDraws:
    """What a likelihood fit keeps, so as to sample when it is first asked to. It uses the default priors alone."""

    study: Study
    parameters: tuple[FreeParameter, ...]
    observed: tuple[Observed, ...]
    kind: type[Loss]
    optima: tuple[Floats, ...]
    count: int

    def sample(self) -> Draws:
        study = self.study
        problem = make_problem(
            study.values(study.model.time.end), self.parameters, self.observed, self.kind, study.solving
        )
        with np.errstate(all="ignore"):
            return sample_posterior(study, problem, self.optima, {}, self.count)


def sample_posterior(
    study: Study, problem: Problem, optima: Sequence[Floats], stated: Mapping[str, Prior], count: int
) -> Draws:
    """The problem's parameters are the estimates, and then the steps of the walks."""
    from compartc.studies.fitting.posterior import diagnostics  # arviz-stats takes half a second to import

    priors = all_priors(study, problem.parameters[: len(study.estimated)], problem.loss, stated)
    density, random = LogPosterior(study, problem, priors), np.random.default_rng([study.seed, 1])
    if not density.size:
        return Draws({}, np.zeros(0), np.zeros(0), {}, density.log_likelihoods(np.zeros((1, 0)))[0], (), ())
    if not (modes := find_modes(density, optima)):
        raise SolveError(
            f"cannot sample the posterior of {study.model.name}: its density is 0, or the run fails, at the best fits "
            "and at the priors' medians. Check the priors and the initial values."
        )
    _refuse_impossible_counts(density, modes, random)
    z = _chains(density, modes, math.ceil(max(count, DEFAULT_DRAWS) / CHAINS), random)
    columns = density.columns(x := density.values(z)[0])
    r_hat, ess = diagnostics.r_hat(_by_chain(columns)), diagnostics.bulk_ess(_by_chain(columns))
    warnings = [
        *diagnostics.convergence_warnings(list(columns), r_hat, ess),
        *diagnostics.multimodality_warnings({name: (z[:, k], x[:, k]) for k, name in enumerate(study.estimated)}),
        *diagnostics.prior_warnings({name: columns[name] for name in study.estimated}, priors),
    ]
    order, places = random.permutation(len(z)), [place for each in problem.observed for place in each.places]
    some = order[: int(np.clip(_MAX_POINTWISE // len(places), 200, DEFAULT_DRAWS))]
    elpd, notes = diagnostics.leave_one_out(density.log_likelihoods(x[some]), places)
    for name in study.estimated:
        notes += diagnostics.truncation_notes(name, columns[name], priors[name])
    if defaults := [f"{name} ~ {prior}" for name, prior in priors.items() if name not in stated]:
        notes.append(f"These default priors were used: {listed(defaults, 12)}.")
    chosen = {name: column[order[:count]] for name, column in columns.items()}
    return Draws(
        chosen, r_hat, diagnostics.subsample_ess(ess, len(z), count), priors, elpd, tuple(warnings), tuple(notes)
    )


def _chains(density: LogPosterior, modes: Sequence[Mode], length: int, random: np.random.Generator) -> Floats:
    """The points of one chain after another."""
    from compartc.studies.fitting.posterior.diagnostics import convergence_progress

    best, inputs, problem = modes[0], slice(density.inputs), density.problem
    maps: list[Map] = [
        PartialNonCentring(density, place, best.z, best.precision[inputs, inputs]) for place in density.walks
    ]
    cost = len(problem.loss.y) + len(problem.values.model.state_names) * (10 + 2 * density.inputs)
    if len(modes) == 1 and density.inputs > 1:
        trials = random.normal(size=(_LAPLACE_TRIALS, density.size))
        if (error := _laplace_error(density, best, maps, trials)) > _CURVED:
            ridge = RidgeTransform(density, best.z)
            if _laplace_error(density, best, [*maps, ridge], trials) < error / 3:
                maps, cost = [*maps, ridge], cost * (1 + len(ridge.ends))

    def done(z: Floats) -> float:
        return convergence_progress(_by_chain(density.columns(density.values(z.reshape(-1, density.size))[0])))

    mixture = Mixture([Component(math.exp(m.log_mass - best.log_mass), m.z, np.linalg.inv(m.precision)) for m in modes])
    return sample(partial(_transformed_density, density, maps), mixture, length, done, cost, random).reshape(
        -1, density.size
    )


def _transformed_density(density: LogPosterior, maps: Sequence[Map], points: Floats) -> tuple[Floats, Floats]:
    """The log density of the sampler's points, and the density's own points for them."""
    total = np.zeros(len(points))
    for each in maps:
        points, log_determinant = each(points)
        total += log_determinant
    return np.nan_to_num(density(points) + total, nan=-np.inf, neginf=-np.inf), points


def _laplace_error(density: LogPosterior, mode: Mode, maps: Sequence[Map], normals: Floats) -> float:
    """The spread of the log importance weights of draws from the Laplace approximation, which is 0 if that is exact."""
    points = mode.z + np.linalg.solve(np.linalg.cholesky(mode.precision).T, normals.T).T
    weights = np.maximum(_transformed_density(density, maps, points)[0] + 0.5 * np.sum(normals**2, axis=1), -1e100)
    return float(np.ptp(np.quantile(weights, [0.25, 0.9])))


def _by_chain(columns: Mapping[str, Floats]) -> Floats:
    return np.reshape(list(columns.values()), (len(columns), CHAINS, -1))


def _refuse_impossible_counts(density: LogPosterior, modes: Sequence[Mode], random: np.random.Generator) -> None:
    """A count above 0 whose mean is 0 at every mode and all over the prior leaves no posterior."""
    problem = density.problem
    if not problem.loss.counts:
        return
    points = np.vstack([*(mode.z for mode in modes), random.normal(size=(_PRIOR_TRIALS, density.size))])
    highest = np.fmax.reduce(density.means(density.values(points)[0]))
    for each, means in zip(problem.observed, problem.split(highest), strict=True):
        if len(found := np.flatnonzero((means <= LEAST_MEAN) & (each.values > 0))):
            raise DataError(
                f"{each.places[found[0]]}: no draw can produce the count {each.values[found[0]]:g}, since "
                f"{each.expression} is 0 or less there throughout the priors ({counted(len(found), 'such count')}). "
                "Check the initial values and the priors, or leave these times out with --since or --through."
            )
