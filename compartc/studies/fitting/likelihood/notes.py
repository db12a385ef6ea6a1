"""Notes on a maximum of the likelihood: convergence, bounds and identifiability."""

import math
from collections.abc import Iterator

import numpy as np

from compartc.studies.fitting.likelihood.intervals import Uncertainty
from compartc.studies.fitting.problem import Problem
from compartc.studies.fitting.residual_notes import residual_notes
from compartc.wording import listed


def likelihood_notes(problem: Problem, uncertainty: Uncertainty) -> Iterator[str]:
    for kind in (_convergence, _bounds, _identifiability):
        yield from kind(problem, uncertainty)
    yield from residual_notes(problem, uncertainty.best)
    if math.isnan(uncertainty.r0):
        yield "R0 is not defined for this model at these values; `compartc r0` says why."
    if chosen := [f"{each.name} from {each.low:g} to {each.high:g}" for each in problem.parameters if not each.stated]:
        yield f"With no range given, the search covered {listed(chosen, 5)}."


def _names(problem: Problem, chosen: np.ndarray) -> str:
    names = [problem.parameters[k].name for k in np.flatnonzero(chosen)]
    return f"{', '.join(names[:-1])} and {names[-1]}" if 1 < len(names) <= 8 else listed(names)


def _convergence(problem: Problem, uncertainty: Uncertainty) -> Iterator[str]:
    if not problem.parameters:
        yield "Nothing was estimated: these figures score the model's values as they are."
    if not uncertainty.best.converged:
        yield "The optimiser did not converge, so a better fit may exist. Narrow the ranges, or estimate fewer values."
    if uncertainty.other_modes:
        pairs = zip(problem.parameters, uncertainty.other_modes[0].x, strict=True)
        other = listed([f"{each.name} = {x:.4g}" for each, x in pairs])
        yield f"Another local optimum fits about as well: {other}. The intervals were widened to include it."


def _bounds(problem: Problem, uncertainty: Uncertainty) -> Iterator[str]:
    for k, (each, x) in enumerate(zip(problem.parameters, uncertainty.best.x, strict=True)):
        if uncertainty.fisher.no_effect[k]:
            continue
        if x in (each.low, each.high):
            side = "lower" if x == each.low else "upper"
            whose = "its range" if each.stated else "the range that was searched"
            wider = f"give a wider range (--estimate {each.name}=LOW:HIGH), or check the model"
            advice = "" if x == 0 else f" The best value may lie beyond: {wider}."
            yield f"{each.name} is on the {side} bound of {whose}, {x:g}, where intervals are approximate.{advice}"
        elif (
            each.stated
            and not uncertainty.fisher.unidentifiable[k]
            and (ends := [f"{end:g}" for end in uncertainty.intervals[k] if end in each.limits and end != 0])
        ):
            yield f"The interval of {each.name} is truncated by its range, at {' and '.join(ends)}, not by the data."


def _identifiability(problem: Problem, uncertainty: Uncertainty) -> Iterator[str]:
    fisher = uncertainty.fisher
    if fisher.no_effect.any():
        yield (
            f"Changing {_names(problem, fisher.no_effect)} a little has no effect on what is observed, so the value "
            "shown is not identifiable. Check that the observed expressions depend on it, at the times of the data."
        )
    advice = "Fix one of them from other knowledge, or observe something more."
    if (confounded := fisher.unidentifiable & ~fisher.no_effect).any():
        yield (
            f"{_names(problem, confounded)} are not identifiable: the data determine only a combination of them, and "
            f"the values shown are one choice of many. {advice}"
        )
    if fisher.collinear.any():
        correlations = fisher.correlations
        np.fill_diagonal(correlations, 0)
        group = fisher.collinear.copy()
        group[correlations[fisher.collinear].argmax(axis=1)] = True
        whole = set(np.flatnonzero(fisher.collinear).tolist()) <= set(uncertainty.profiled)
        how = "come from the profile likelihood" if whole else "are approximate unless you ask for profile intervals"
        yield (
            f"{_names(problem, group)} are only weakly identifiable: their estimates are correlated by up to "
            f"{min(correlations[fisher.collinear].max(), 0.999):.3f}. The wide intervals {how}. {advice}"
        )
