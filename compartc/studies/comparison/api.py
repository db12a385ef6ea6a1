"""Running, or fitting, each variant. One that fails does not end the others."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from compartc.errors import ArgumentError, CompartcError, DataError
from compartc.language.api import parse_target
from compartc.language.checked import CheckedModel
from compartc.language.origin import with_any_origin, with_shared_origin
from compartc.studies import progress
from compartc.studies.comparison.result import Comparison, Outcome
from compartc.studies.comparison.variants import (
    Variant,
    accepted_texts,
    measures_for,
    notes_on_params,
    variants_of,
    without_scenario_values,
)
from compartc.studies.params import checked_values, params_mapping
from compartc.studies.requests import measures_of
from compartc.studies.run import Run
from compartc.studies.settings import STOCHASTIC_METHODS, chosen_seed, make_settings
from compartc.studies.sweeps.api import ENSEMBLE, run_sweep
from compartc.wording import closest, collect_warnings, warn

if TYPE_CHECKING:
    from compartc.studies.fitting.result import Fit

_COMMON = ("params", "scenario", "measures", "until", "data")
_SOLVING = ("method", "rtol", "atol", "dt")
_READING = (
    *("time", "where", "sheet", "cumulative", "start_date", "date_format", "decimal", "encoding"),
    *("since", "through", "sum", "count", "weeks", "dated", "negative"),
)
_ALIKE = ("observe", "loss", "intervals", "seed", "draws")  # for all variants
_FITTING = (*_ALIKE, "estimate", "priors", "varying")


def compare_models(models: Sequence[CheckedModel], **options: Any) -> Comparison:
    """The options are those of `Model.simulate` and `runs`, or with `data` those of `Model.fit` and `measures`."""
    _check_options(options)
    variants = variants_of(with_shared_origin(models), options.get("scenario"))
    dated = [replace(each, model=with_any_origin(each.model)) for each in variants]
    keys, measures = measures_for(variants if options.get("data") is None else dated, options.get("measures"))
    params = params_mapping(options.get("params"))
    settable = accepted_texts(variants, list(params), parse_target)
    notes = notes_on_params(variants, settable, clashes=False)
    if len(variants) == 1 and options.get("data") is None:
        notes.append(f"{variants[0].name} has no scenarios to compare. Add `scenario` lines, or name further models.")
    solving = {name: options[name] for name in _SOLVING if name in options}

    def own_params(variant: Variant) -> dict[str, Any]:
        return {name: params[name] for name in settable[variant.name]}

    def simulated(variant: Variant) -> Outcome:
        span: dict[str, Any] = {"until": options.get("until"), "times": options.get("times")}
        settings = make_settings(variant.model, **solving, **span, allow_stochastic=True, seed=seed, replicates=runs)
        values = checked_values(variant.model, own_params(variant), variant.scenario)
        if runs is None:
            return Outcome(variant, Run(values, measures[variant.name], settings))
        given: dict[str, Any] = {"params": own_params(variant), "scenario": variant.scenario, "measures": ()}
        ensemble = run_sweep(variant.model, ENSEMBLE, settings, **given, added=measures[variant.name])
        with collect_warnings():  # the ensemble has given them
            first = Run(values.numbered(np.array([ensemble.ok.argmax()])), measures[variant.name], settings)
        return Outcome(variant, first, ensemble=ensemble)

    if options.get("data") is None:
        seed, runs = options.get("seed"), options.get("runs")
        if str(solving.get("method")).lower() in STOCHASTIC_METHODS:
            seed = chosen_seed(seed)  # the variants share it, so that their runs are pairs
        return Comparison(_outcomes(variants, simulated), keys, notes)

    from compartc.studies.fitting.api import fit_model
    from compartc.studies.fitting.parameters import requested_ranges

    ranges = {} if options.get("estimate") is None else dict(requested_ranges(options["estimate"]))
    estimable, held = without_scenario_values(variants, accepted_texts(variants, list(ranges), parse_target))

    varying, priors = (_mapping(options, name) for name in ("varying", "priors"))
    walking = accepted_texts(variants, list(varying), parse_target)
    if (priors or varying) and options.get("intervals", "wald") == "wald":  # also for a variant that takes neither
        options["intervals"] = "posterior"
    earlier: list[Fit] = []

    def sampled(variant: Variant) -> set[str]:
        names = {text.partition("[")[0] for text in (*estimable[variant.name], *walking[variant.name])}
        return names | {f"{name}_walk" for name in walking[variant.name]}

    def own_priors(variant: Variant) -> dict[str, Any]:
        """All but those that are for other variants. The fit refuses one that is for none."""
        others = set().union(*map(sampled, variants)) - sampled(variant)
        return {name: text for name, text in priors.items() if str(name).partition("[")[0] not in others}

    def fitted(variant: Variant) -> Outcome:
        fit = fit_model(
            variant.model,
            options["data"],
            estimate={name: ranges[name] for name in estimable[variant.name]},
            varying={name: varying[name] for name in walking[variant.name]},
            priors=own_priors(variant),
            params=own_params(variant),
            scenario=variant.scenario,
            solving=solving,
            reading={name: options[name] for name in _READING if name in options},
            **{name: options[name] for name in (*_ALIKE, "until") if name in options},
        )
        earlier.append(fit)
        if not fit._comparable(earlier[0]):
            raise DataError(
                f"it sees other observations than {earlier[0].run._model.name} does ({fit._points:,} points against "
                f"{earlier[0]._points:,}), so their AICs or elpds cannot be ranked. Give the models one start date."
            )
        placed = measures_of(fit.run._model, [each.key for each in measures[variant.name]])
        return Outcome(variant, Run(fit.run._values, placed, fit.run._settings), fit)

    return Comparison(_outcomes(variants, fitted), keys, notes + held)


def _mapping(options: Mapping[str, Any], name: str) -> Mapping[str, Any]:
    if not isinstance(given := options.get(name) or {}, Mapping):
        raise ArgumentError(f"{name} must be a mapping by the names of parameters, and is a {type(given).__name__}")
    return given


def _check_options(options: Mapping[str, Any]) -> None:
    fitting = options.get("data") is not None
    known = (*_COMMON, *_SOLVING, *((*_FITTING, *_READING) if fitting else ("times", "seed", "runs")))
    for name in options:
        if name in known:
            continue
        if name in (*_FITTING, *_READING):
            raise ArgumentError(f"{name} is for fitting the variants, and needs data")
        close = closest(name, (*known, *_FITTING))
        hint = f"Did you mean {close!r}?" if close else f"The options are {', '.join(known)}."
        raise ArgumentError(f"compare has no option {name!r}. {hint}")
    if fitting and not options.get("observe"):
        raise ArgumentError("with data, compare needs observe: what of the models to set against which column")


def _outcomes(variants: Sequence[Variant], solve: Callable[[Variant], Outcome]) -> list[Outcome]:
    """A warning is given once, with the variants that it holds for."""
    outcomes, errors, warned = [], [], dict[str, dict[str, None]]()
    for variant in progress.tracked("Comparing", variants):
        with collect_warnings() as messages:
            try:
                outcomes.append(solve(variant))
            except CompartcError as error:
                errors.append(error)
                outcomes.append(Outcome(variant, failure=str(error).removeprefix(f"{variant.model.name} failed ")))
        for message in messages:
            warned.setdefault(message.removeprefix(f"{variant.model.name}: "), {})[variant.name] = None
    warn(*(f"{', '.join(names)}: {message}" for message, names in warned.items()), stacklevel=4)
    if len(errors) == len(variants):
        raise errors[0]
    warn(*(f"{each.variant.name} failed: {each.failure}" for each in outcomes if each.failure), stacklevel=4)
    return outcomes
