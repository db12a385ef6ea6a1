"""Why a run ended early, in words."""

from __future__ import annotations

import math

from compartc.language.checked import CheckedModel
from compartc.solvers.layout import Status
from compartc.studies.settings import Settings

_BLOWN_UP = 1e6  # times the initial total


def describe_failure(
    model: CheckedModel, settings: Settings, status: float, time: float, culprit: float, value: float, total: float
) -> str:
    names = model.state_names
    name = names[int(culprit)] if 0 <= culprit < len(names) else "a measured total"
    fixed = settings.method == "rk4"
    if status in (Status.NOT_FINITE, Status.STEP_TOO_SMALL) and math.inf > abs(value) > _BLOWN_UP * total:
        cause = f"{name} blows up (to {value:.3g}). Look for a flow that feeds itself" + ", or shorten dt" * fixed
    else:
        cause = {
            Status.NOT_FINITE: f"the rate of change of {name} is not a finite number. Look for a division by zero, "
            "an overflow, or the root or logarithm of a negative number",
            Status.NEGATIVE: f"{name} went negative ({value:.3g}). A flow out of it must stop when it is empty, and "
            "no rate may be negative" + (f"; or the step dt = {settings.dt:g} is too long" if fixed else ""),
            Status.STEP_TOO_SMALL: f"the step became too small to go on, where {name} = {value:.3g} changes fastest. "
            "A rate may be infinite or undefined here, or the tolerance too tight",
            Status.TOO_MANY_STEPS: "it took too many steps. Loosen rtol, shorten the run, or look for a condition "
            "that switches very often",
            Status.UNSTABLE: f"RK4 is unstable with the step dt = {settings.dt:g}: the model is too stiff for it. "
            "Shorten dt, or use the method auto or lsoda",
            Status.CHATTER: "a condition on the state switches on and off without end, because each branch drives "
            "the state back across it. Make the change gradual: `min(doses, S / 0.01)` for `doses if S > 0 else 0`, "
            "or `tanh` for a threshold",
            Status.NEEDS_MATRIX: "the model is stiff, and too large for the dense Jacobian of lsoda. Use the method "
            "auto or radau, which keep it sparse",
            Status.HISTORY_FULL: "the window of an incidence spans more steps than memory can hold. Shorten the "
            "window, or use cumulative",
        }[Status(int(status))]
    return f"failed at t = {time:.6g}: {cause}"
