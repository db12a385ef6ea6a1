"""How runs are solved: the caller's choices, checked and completed."""

import math
import numbers
import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from compartc.calendars import DAYS_PER_UNIT, Calendar
from compartc.errors import ArgumentError
from compartc.language.checked import CheckedModel
from compartc.language.limits import OUTPUT_TIMES
from compartc.numerics import Floats
from compartc.solvers.steppers import STEPPERS
from compartc.wording import closest

METHODS = ("auto", *STEPPERS)
STOCHASTIC_METHODS = ("gillespie", "binomial")
DEFAULT_RTOL = 1e-8
MAX_FIXED_STEPS = 100_000_000
_FIXED_STEP = ("rk4", "binomial")
_TIME_EPS = 2e-13
_TIGHTEST_RTOL, _LOOSEST_RTOL = 1e-14, 0.1


@dataclass(frozen=True, eq=False)
class Settings:
    method: str
    rtol: float
    atol: float | None  # None follows each run's initial state
    dt: float
    start: float
    end: float
    times: Floats  # of the series
    seed: int | None = None  # of a stochastic method, and of no other
    replicates: int = 1  # runs of each row
    seed_is_drawn: bool = False

    @property
    def is_stochastic(self) -> bool:
        return self.method in STOCHASTIC_METHODS

    @property
    def time_eps(self) -> float:
        """Times closer than this are one time."""
        return _TIME_EPS * max(abs(self.start), abs(self.end))

    def deterministic(self) -> "Settings":
        """For the run of the ODEs that is shown beside stochastic ones."""
        return replace(self, method="auto", rtol=1e-6, seed=None, replicates=1)

    def describe(self) -> dict[str, Any]:
        """What decides the numbers, except the output times."""
        control: dict[str, Any] = {"dt": self.dt} if self.method in _FIXED_STEP else {}
        control |= (
            {"seed": self.seed} if self.is_stochastic else {} if control else {"rtol": self.rtol, "atol": self.atol}
        )
        return {"method": self.method, **control, "start": self.start, "end": self.end}


def make_settings(
    model: CheckedModel,
    *,
    method: str = "auto",
    rtol: float | None = None,
    atol: float | None = None,
    dt: float | None = None,
    until: Any = None,
    times: Any = None,
    allow_stochastic: bool = False,
    seed: int | None = None,
    replicates: int | None = None,
) -> Settings:
    method, grid, calendar = _method(method, allow_stochastic), model.time, model.time.calendar
    stochastic = _stochastic_fields(method, seed, replicates, {"rtol": rtol, "atol": atol})
    if dt is not None and method == "gillespie":
        raise ArgumentError("gillespie goes from event to event, and has no dt. That is the step of binomial.")
    if dt is not None and method not in _FIXED_STEP:
        raise ArgumentError(f"dt is the step of the method rk4, and {method} chooses its own. Use rk4, or set rtol.")
    rtol = DEFAULT_RTOL if rtol is None else _number("rtol", rtol)
    if not _TIGHTEST_RTOL <= rtol <= _LOOSEST_RTOL:
        raise ArgumentError(f"rtol must be between {_TIGHTEST_RTOL:g} and {_LOOSEST_RTOL:g}, not {rtol:g}")
    if atol is not None and (atol := _number("atol", atol)) < 0:
        raise ArgumentError(f"atol cannot be negative, and is {atol:g}")
    end = grid.end if until is None else _number("until", calendar.time(until, "until"))
    if end <= grid.start:
        first, last = calendar.labelled(grid.start), calendar.labelled(end)
        raise ArgumentError(f"until must be after the start, t = {first}, and is {last}")
    if times is None:
        times = time_grid(grid.start, end, grid.step)
    else:
        times = _given_times(calendar, times, grid.start, math.inf if until is None else end)
        end = float(times[-1]) if until is None else end
    default_dt = min(grid.step / 4, (grid.end - grid.start) / 400, 0.25 / DAYS_PER_UNIT[grid.unit])
    if method == "binomial":  # it has no values between its steps, so they meet the output times
        default_dt = grid.step / math.ceil(grid.step / default_dt - 1e-9)
    dt = default_dt if dt is None else _number("dt", dt)
    if dt <= 0:
        raise ArgumentError(f"dt must be above 0, and is {dt:g}")
    if method in _FIXED_STEP and (end - grid.start) / dt > MAX_FIXED_STEPS:
        raise ArgumentError(f"dt = {dt:g} needs more than {MAX_FIXED_STEPS:,} steps. Take a longer one.")
    return Settings(method, rtol, atol, dt, grid.start, end, times, **stochastic)


def chosen_seed(seed: int | None) -> int:
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


def whole_number(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:
        raise ArgumentError(f"{name} must be a whole number, at least {least}, and is {value!r}")
    return int(value)


def _method(name: Any, allow_stochastic: bool) -> str:
    known = (*METHODS, *STOCHASTIC_METHODS * allow_stochastic)
    if isinstance(name, str) and name.lower() in known:
        return name.lower()
    if str(name).lower() in STOCHASTIC_METHODS:
        raise ArgumentError(
            f"{name} is a stochastic method, which is for simulate, ensemble, sweep and compare. fit and the other "
            f"studies take deterministic methods only: {', '.join(METHODS)}."
        )
    close = closest(str(name).lower(), known)
    hint = f"Did you mean {close!r}?" if close else f"The methods are {', '.join(known)}."
    raise ArgumentError(f"there is no method {name!r}. {hint}")


def _stochastic_fields(method: str, seed: Any, replicates: Any, tolerances: dict[str, Any]) -> dict[str, Any]:
    if method not in STOCHASTIC_METHODS:
        if seed is None and replicates is None:
            return {}
        what = "a seed is" if replicates is None else "repeated runs are"
        raise ArgumentError(f"{what} for the stochastic methods, {' and '.join(STOCHASTIC_METHODS)}, and not {method}")
    if given := [name for name, value in tolerances.items() if value is not None]:
        raise ArgumentError(f"{given[0]} is a tolerance of the deterministic methods, and {method} has none")
    count = 1 if replicates is None else whole_number("the number of runs", replicates, 1)
    return {"seed": chosen_seed(seed), "replicates": count, "seed_is_drawn": seed is None}


def _number(name: str, value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ArgumentError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def time_grid(start: float, end: float, step: float) -> Floats:
    """Whole steps from the start, and the end itself."""
    steps = (end - start) / step
    if steps > OUTPUT_TIMES:
        raise ArgumentError(
            f"until = {end:g} in steps of {step:g} gives more than {OUTPUT_TIMES:,} output times. "
            "Lengthen the step in the model's `time` line, or give `times`."
        )
    rounding = max(1e-9, 1e-15 * max(abs(start), abs(end)) / step)
    times = start + step * np.arange(max(math.ceil(steps - rounding), 1) + 1, dtype=float)
    rounded = times.round(9)  # three steps of 0.3 are 0.9, where `t >= 0.9` holds, and not just before it
    times = np.where(np.abs(rounded - times) <= 1e-15 * max(abs(start), abs(end)), rounded, times)
    times[0], times[-1] = start, end
    return times


def _given_times(calendar: Calendar, given: Any, start: float, end: float) -> Floats:
    given, shown = calendar.times(given, "times"), calendar.labelled
    try:
        if np.asarray(given).dtype.kind not in "iuf":
            raise TypeError
        times = np.array(given, float, ndmin=1)
    except (TypeError, ValueError):
        raise ArgumentError("times must be a list of numbers in the model's unit of time, or of dates") from None
    if times.ndim != 1 or not 0 < len(times) <= OUTPUT_TIMES or not np.isfinite(times).all():
        raise ArgumentError(f"times must be a flat list of 1 to {OUTPUT_TIMES:,} finite numbers")
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        raise ArgumentError(f"times must not decrease, but {shown(times[back[0] + 1])} follows {shown(times[back[0]])}")
    if times[0] < start:
        raise ArgumentError(f"times begins at {shown(times[0])}, before the model's start, t = {shown(start)}")
    if times[-1] > end:
        raise ArgumentError(f"times ends at {shown(times[-1])}, after until = {shown(end)}")
    return times
