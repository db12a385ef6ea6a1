"""The prior of everything that a fit samples: the call's, or else the file's, or else a stated default."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from compartc.errors import ArgumentError
from compartc.language.api import parse_prior, parse_target
from compartc.language.priors import Prior
from compartc.studies.fitting.losses import Loss
from compartc.studies.fitting.parameters import FreeParameter
from compartc.studies.fitting.study import Study
from compartc.studies.sweeps.designs import NOISE_COLUMNS
from compartc.wording import listed, suggestion

_WALK_SIZE = Prior("exponential", (4.0,))  # of a step in the logarithm; it leans towards no change
_LOG_SCALE_FROM = 100  # the ratio of a range's ends
_SEARCHED = (1e-4, 1 - 1e-4)  # quantiles of a prior with no end


def noise_name(study: Study, kind: type[Loss]) -> str:
    name = NOISE_COLUMNS.get(kind.name, "")
    return f"{name} ({kind.name})" if name in (*study.model.parameters, *study.model.compartments) else name


def stated_priors(study: Study, parameters: Sequence[FreeParameter], kind: type[Loss], given: Any) -> dict[str, Prior]:
    """Each truncated to its range, and to positive values for initial values, walks and scales."""
    if given is not None and not isinstance(given, Mapping):
        raise ArgumentError("priors must map names to distributions, as in {'beta': 'lognormal(log(2), 0.5)'}")
    model, scales = study.model, [*(walk.size for walk in study.walks), *[noise_name(study, kind)] * kind.has_nuisance]
    targets = {each.name: parse_target(model, each.name) for each in parameters}
    chosen = {label: prior for label, (name, _) in targets.items() if (prior := model.quantity(name).prior)}
    for key, text in sorted((given or {}).items(), key=lambda pair: "[" in str(pair[0])):  # an element's own wins
        labels = [key] if key in scales else _labels(study, key, targets, scales)
        chosen |= dict.fromkeys(labels, parse_prior(model, key, text))
    positive = {name for name, each in model.compartments.items() if not each.is_variable}
    positive |= {walk.name for walk in study.walks}
    ranges = dict.fromkeys(scales, (0.0, math.inf))
    for each in parameters:
        low, high = (each.low, each.high) if each.stated else (-math.inf, math.inf)
        ranges[each.name] = (max(low, 0.0) if targets[each.name][0] in positive else low, high)
    chosen = {name: prior.truncated(*ranges[name]).with_mass(name) for name, prior in chosen.items()}
    guesses = {each.name: each.guess for each in parameters}
    for name, prior in chosen.items():
        if fault := prior.start_fault(name, guesses.get(name, math.nan)):
            raise ArgumentError(f"{fault}. Change the prior, or start elsewhere with --set (in Python, params=).")
    return chosen


def _labels(study: Study, key: Any, targets: Mapping[str, tuple[str, Any]], scales: Sequence[str]) -> list[str]:
    model, known = study.model, [*targets, *scales]
    if str(key).partition("[")[0].strip() in (*model.parameters, *model.compartments):
        name, positions = parse_target(model, key)
        if labels := [label for label, (own, at) in targets.items() if own == name and positions in (None, at)]:
            return labels
    raise ArgumentError(
        f"there is a prior for {key}, which is not estimated{suggestion(str(key), known)}. "
        f"This fit takes priors for {listed(known) or 'nothing'}."
    )


def with_prior_range(parameter: FreeParameter, prior: Prior | None) -> FreeParameter:
    """With the range that the search for a start should cover."""
    if prior is None:
        return parameter
    low, high = prior.support if math.isfinite(np.ptp(prior.support)) else prior.quantile(_SEARCHED).tolist()
    return replace(parameter, low=low, high=high, stated=True)


def all_priors(
    study: Study, parameters: Sequence[FreeParameter], loss: Loss, stated: Mapping[str, Prior]
) -> dict[str, Prior]:
    """In the order of the columns."""
    defaults, varying = {}, {walk.name for walk in study.walks}
    for name, each in zip(study.estimated, parameters, strict=True):
        low = max(each.low, 0.0) if name in varying else each.low
        defaults[name] = Prior("loguniform" if each.high >= _LOG_SCALE_FROM * low > 0 else "uniform", (low, each.high))
    defaults |= {walk.size: _WALK_SIZE for walk in study.walks}
    if loss.has_nuisance:
        defaults[noise_name(study, type(loss))] = loss.noise_prior()
    return {name: stated.get(name, default) for name, default in defaults.items()}
