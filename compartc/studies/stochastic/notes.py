"""The notes on stochastic runs: what was rounded, and where the binomial chain is too coarse."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel
from compartc.language.stages import stage_owners
from compartc.language.zero_test import ZeroTest
from compartc.numerics import Bools, Floats
from compartc.solvers.layout import W
from compartc.solvers.stochastic.slots import COARSE_HAZARD, J
from compartc.studies.notes.check import Check, Solved
from compartc.studies.notes.note import Note, note_on
from compartc.studies.requests import summed, total_of
from compartc.studies.stochastic.counts import rounding_notes

_HURRIED_SHARE = 0.02  # of all moves. A fixed flow always hurries the last few of its compartment


class Discreteness(Check):
    def notes(self, solved: Solved) -> Iterator[Note]:
        slots, ok = solved.batch.slots, solved.batch.ok
        yield from rounding_notes(solved.values, ok)
        text = "Amounts of `at` and `when` lines are rounded to whole individuals, at random and without bias."
        yield from note_on(ok & (slots[W.ROUNDED] != 0), "rounded amounts", text)
        yield from _held_incidence(solved)
        if solved.settings.method == "binomial":
            yield from _on_step(solved)


def _held_incidence(solved: Solved) -> Iterator[Note]:
    model, settings = solved.values.model, solved.settings
    for each in solved.measures:
        if each.expr and each.time and any(isinstance(node, ex.Incidence) for node in model.nodes(each.expr)):
            time = solved.values.constant(each.time)
            text = (
                f"{each.key} is the value at an earlier time: a stochastic run updates incidence only at each step of "
                f"the `time` line ({model.time.step:g}). Shorten that step, or ask for it as a series."
            )
            inside = (settings.start < time) & (time < settings.end)
            between = inside & _is_between(time - settings.start, model.time.step)
            yield from note_on(solved.batch.ok & between, f"held {each.key}", text, warns=True, measure=each.key)


def _on_step(solved: Solved) -> Iterator[Note]:
    settings, slots, model = solved.settings, solved.batch.slots, solved.values.model
    hazards, dt = slots[J.FASTEST], settings.dt

    def coarse(run: int) -> str:
        name, hazard = model.state_names[stage_owners(model)[int(slots[J.FASTEST_STATE][run])]], hazards[run]
        return (
            f"dt = {dt:g} is too coarse for the fastest rate: up to {-np.expm1(-hazard):.0%} of {name} leave in one "
            f"step, in which nobody makes a second transition. {_advice(dt, hazard)}"
        )

    hurried = slots[J.HURRIED] > _HURRIED_SHARE * slots[J.LEAVERS]
    yield from note_on(solved.batch.ok & hurried, "coarse dt", coarse, warns=True)
    for name, rate in _reproduction_rates(model).items():
        offspring = np.broadcast_to(solved.values.constant(rate) * dt, hurried.shape)
        fast = solved.batch.ok & ~hurried & (offspring > COARSE_HAZARD)
        yield from note_on(fast, f"coarse dt {name}", partial(_slowed_growth, name, dt, offspring), warns=True)
    times = settings.times[settings.times < settings.end]
    if solved.batch.curves is not None and _is_between(times - settings.start, dt).any():
        text = f"Some output times lie between the steps of dt = {dt:g}, and show the state after the last whole step."
        yield Note("between steps", text)


def _slowed_growth(name: str, dt: float, offspring: Floats, run: int) -> str:
    return (
        f"dt = {dt:g} is too coarse for the growth of {name}: at the start each individual adds {offspring[run]:.2g} "
        f"more in one step, and these add none until the next. {_advice(dt, offspring[run])}"
    )


def _advice(dt: float, hazard: float) -> str:
    return f"Take dt = {0.1 * dt / hazard:.1g} or less, or use gillespie."


def _is_between(elapsed: Floats, step: float) -> Bools:
    return np.abs(elapsed / step - (elapsed / step).round()) > 1e-6


@lru_cache(maxsize=64)
def _reproduction_rates(model: CheckedModel) -> dict[str, ex.Expr]:
    """The per capita rate at which a compartment adds to itself, by infection or birth. No exit hazard shows it."""
    zero_test, found = ZeroTest(model), dict[str, ex.Expr]()
    for name in model.people:
        gains = [
            ex.Op("mul", (ex.Number(gain), summed(flow.loops, flow.rate)))
            for flow in model.flows
            if (gain := sum(by for end, by in flow.stoichiometry if end.name == name)) > 0
            and zero_test.stops(flow.rate, [name])
        ]
        if gains:
            found[name] = ex.Op("div", (ex.joined("add", gains), total_of(model, [name])))
    return found
