"""Adaptive Metropolis-Hastings on a batched density (after Giordani and Kohn 2010).

A round is one local step of each chain and then several independence steps. The latter's proposals do not depend on the
state, so a whole round is one batch for the kernel. The proposal is fitted again between stages, which grow
geometrically, so that the adaptation dies away. The first third of the chains is left out as warm-up.
"""

import math
from collections.abc import Callable

import numpy as np

from compartc.numerics import Floats
from compartc.studies import progress
from compartc.studies.fitting.posterior.proposal import Mixture

Target = Callable[[Floats], tuple[Floats, Floats]]  # of points: their log density, and each in the original coordinates

CHAINS = 32

_FIRST_STAGE, _GROWTH = 48, 1.5  # in steps of a chain
_LEAST_STEPS = 5  # for each draw that is kept
_MAX_ROUNDS = 12_000
_MAX_INDEPENDENT = 48  # steps in a round
_MAX_COMPONENTS = 16
_MAX_FITTED = 6000  # points
_LOCAL_ACCEPTANCE = 0.3
_POOR_ACCEPTANCE = 0.4  # of independence steps; below it, the mixture gets more components


def sample(
    target: Target,
    mixture: Mixture,
    length: int,
    completion: Callable[[Floats], float],
    cost: float,
    random: np.random.Generator,
) -> Floats:
    """Draws in the original coordinates, (CHAINS, length, dimensions), once `completion` is 1 or the budget is spent.

    `cost` is the work of one evaluation, in units of about 50 ns. The clock decides nothing, so that a seed repeats.
    """
    chains = _MarkovChains(target, mixture, 6 * length, random)
    most_steps = max(int(np.clip(6e8 / cost, 1e5, 3e6)) // CHAINS, _LEAST_STEPS * length)
    fewest_independent = int(np.clip(500 / cost, 1, 8))  # so many cost no more than the call itself
    goal, expected, independent = float(_FIRST_STAGE), float(_LEAST_STEPS * length), 7
    while True:
        acceptances = []
        while chains.steps < goal and (chains.rounds < _MAX_ROUNDS or chains.steps < _LEAST_STEPS * length):
            progress.report("sampling", chains.steps * CHAINS, math.ceil(max(expected, 1.1 * goal)) * CHAINS)
            acceptances.append(chains.advance(independent))
        kept, originals = np.split(np.stack(chains.kept[len(chains.kept) // 3 :], axis=1), 2, axis=2)
        if chains.steps >= _LEAST_STEPS * length:
            thinned = originals[:, np.linspace(0, kept.shape[1] - 1, length).round().astype(int)]
            done = completion(thinned)
            if done >= 1 or chains.steps >= most_steps or chains.rounds >= _MAX_ROUNDS:
                progress.report("sampling", chains.steps * CHAINS, chains.steps * CHAINS)
                return thinned
            expected = min(chains.steps / max(done, 1e-3), most_steps)
        acceptance = float(np.mean(acceptances))
        chains.adapt(kept.reshape(-1, kept.shape[2]), acceptance < _POOR_ACCEPTANCE)
        independent = int(np.clip(64 * acceptance, fewest_independent, _MAX_INDEPENDENT))
        goal = min(max(chains.steps * _GROWTH, min(chains.steps * 3, _LEAST_STEPS * length)), most_steps)


class _MarkovChains:
    """Both moves leave the mixture invariant, so each is accepted by the ratio of importance weights."""

    def __init__(self, target: Target, mixture: Mixture, capacity: int, random: np.random.Generator) -> None:
        self._target, self._mixture, self._capacity, self._random = target, mixture, capacity, random
        self._states = np.tile(mixture.draw(CHAINS, random), 2)  # each point, then its original coordinates
        self._log_weights = np.full(CHAINS, -np.inf)  # so the first possible proposal is accepted
        self._length, self._stride = 0.3, 1  # of a local step; between the states that are kept
        self._travelled = 0.0  # in independent draws
        self.kept: list[Floats] = []
        self.steps = self.rounds = 0

    @property
    def _points(self) -> Floats:
        return np.split(self._states, 2, axis=1)[0]

    def advance(self, independent: int) -> float:
        """One round. Returns the share of its independence steps that were accepted."""
        mixture, random, chains = self._mixture, self._random, np.arange(CHAINS)
        lengths = np.minimum(self._length * np.exp(0.7 * random.normal(size=CHAINS)), 1)
        proposals = np.vstack([mixture.move(self._points, lengths, random), mixture.draw(independent * CHAINS, random)])
        log_densities, originals = self._target(proposals)
        weights = np.append(self._log_weights, log_densities - mixture.log_density(proposals))
        states, at = np.vstack([self._states, np.hstack([proposals, originals])]), chains
        thresholds = (weights + random.exponential(size=len(weights))).reshape(-1, CHAINS)
        accepted = np.empty((independent + 1, CHAINS), bool)
        for step in range(independent + 1):
            accepted[step] = thresholds[step + 1] > weights[at]
            at = np.where(accepted[step], chains + (step + 1) * CHAINS, at)
            self.steps += 1
            if self.steps % self._stride == 0:
                self.kept.append(states[at])
        if len(self.kept) > self._capacity:
            self.kept, self._stride = self.kept[1::2], 2 * self._stride
        self._states, self._log_weights, self.rounds = states[at], weights[at], self.rounds + 1
        self._travelled += accepted[1:].sum() + lengths**2 @ accepted[0] / 2
        self._length = min(self._length * math.exp((accepted[0].mean() - _LOCAL_ACCEPTANCE) / self.rounds**0.6), 1)
        return float(accepted[1:].mean())

    def adapt(self, points: Floats, poor: bool) -> None:
        old, size = self._mixture, points.shape[1]
        points = points[self._random.permutation(len(points))[:_MAX_FITTED]]
        effective = min(CHAINS + self._travelled / 3, len(points))
        affordable = min(effective / (30 + 2 * size**2), _MAX_COMPONENTS)
        self._mixture = old.refitted(points, effective, split=poor and 2 * len(old.components) <= affordable)
        self._log_weights += old.log_density(self._points) - self._mixture.log_density(self._points)
