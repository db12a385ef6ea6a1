"""Running the draws of a fit as a sweep."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from compartc.language.api import parse_target
from compartc.language.checked import Table
from compartc.numerics import Floats
from compartc.studies.fitting.study import Study
from compartc.studies.fitting.time_varying import rewritten_name
from compartc.studies.settings import make_settings
from compartc.studies.sweeps.api import run_sweep
from compartc.studies.sweeps.result import Sweep


def sweep_draws(
    study: Study,
    columns: Mapping[str, Floats],
    end: float,
    measures: Iterable[str] | None,
    series: Iterable[str],
    scenario: str | None = None,
) -> Sweep:
    """With the scenario on top of each draw. What a scenario sets is worked out here, and joins the design."""
    model, design = study.model_until(end), study.design(columns, end)
    values, runs = study.values(end, design), len(next(iter(design.values())))
    values = values.with_on_top(model.scenarios[scenario]) if scenario else values
    names = dict.fromkeys(each.name for own in (study.scenario, scenario) if own for each in model.scenarios[own])
    drawn = {parse_target(model, key) for key in design}
    given = {rewritten_name(study.walks, key): value for key, value in study.settings().items()}
    params: dict[str, Any] = {
        key: values.array(target[0])[..., 0] if isinstance(value, Table) else value
        for key, value in given.items()
        if (target := parse_target(model, key)) not in drawn and target[0] not in names
    }
    design = {key: column for key, column in design.items() if parse_target(model, key)[0] not in names}
    for name in names:
        array = np.moveaxis(values.array(name), -1, 0)
        if len(array) == 1 and array.ndim > 1 and design:
            params[name] = array[0]
        else:
            design[name] = np.broadcast_to(array, (runs, *array.shape[1:]))
    settings = make_settings(model, until=end, **study.solving)
    return run_sweep(model, design, settings, params=params, measures=measures, series=series, quiet=True)
