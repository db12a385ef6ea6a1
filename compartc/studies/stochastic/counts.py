"""What a model needs to be a Markov chain of individuals: the refusals, and the rounding of its initial values."""

from collections.abc import Iterator

import numpy as np

from compartc.errors import ModelError, SolveError
from compartc.language.checked import CheckedModel
from compartc.language.expressions import Span
from compartc.lowering.values import InvalidValue, Values
from compartc.numerics import Bools, Floats
from compartc.studies.notes.note import Note, note_on
from compartc.wording import listed

MAX_COUNT = 2.0**53  # beyond it, adding one changes nothing


def require_flows_of_individuals(model: CheckedModel) -> None:
    for span, reason in _obstacles(model):
        raise ModelError(f"{model.name} has no stochastic runs: {f'on line {span.line}, ' if span else ''}{reason}.")


def _obstacles(model: CheckedModel) -> Iterator[tuple[Span | None, str]]:
    if model.no_markov_chain:
        yield None, model.no_markov_chain
    for ode in model.odes:
        if ode.no_flows:
            yield ode.span, f"d{ode.target.name}/dt is no set of flows: {ode.no_flows.removesuffix('.')}"
    for flow in model.flows:
        for end, _ in flow.stoichiometry:
            if end.name in model.variables:
                yield flow.span, f"the variable {end.name} changes continuously, and not by whole individuals"
    for flow in model.transfers:
        for end, coefficient in flow.stoichiometry:
            if not float(coefficient).is_integer():
                yield flow.span, f"a transition changes {end.name} by {abs(coefficient):g}, and individuals are whole"


def count_faults(values: Values) -> Iterator[InvalidValue]:
    counts, names = _counts(values), values.model.state_names

    def shares(run: int) -> str:
        column = counts[:, run % counts.shape[1]]
        shown = listed([f"{names[k]} = {column[k]:g}" for k in np.flatnonzero(column)], 4)
        return (
            f"its initial values ({shown}) are shares of a population, and a stochastic run counts individuals. "
            "Give numbers of them, and divide each contact rate by the population, as in `beta*S*I/N`"
        )

    largest = counts.max(axis=0, initial=0)
    if (runs := (largest <= 1) & _fractional(counts).any(axis=0)).any():
        yield InvalidValue("", np.broadcast_to(runs, values.runs), shares)
    if (runs := largest > MAX_COUNT).any():
        about = f"an initial value is above {MAX_COUNT:.3g}, the most that can be counted"
        yield InvalidValue("", np.broadcast_to(runs, values.runs), lambda _: about)


def refuse_for_all_runs(values: Values) -> None:
    """Raise what would fail every run of a sweep. `values` has two runs, so that what is varied shows."""
    require_flows_of_individuals(values.model)
    if _counts(values).shape[1] == 1:
        for fault in count_faults(values):
            raise SolveError(f"{values.model.name} cannot start: {fault.message}.")


def whole_values(values: Values) -> Values:
    counts = _counts(values)
    if (np.floor(counts) == counts).all():
        return values
    initial = values.initial[:, : counts.shape[1]].copy()
    initial[: len(counts)] = _rounded(counts)
    return values.with_initial(initial)


def rounding_notes(values: Values, ok: Bools) -> Iterator[Note]:
    counts, model = _counts(values), values.model
    if not (changed := _fractional(counts)).any():
        return
    whole, names = _rounded(counts), model.state_names

    def note(chosen: Bools, text: str, warns: bool) -> Iterator[Note]:
        def worded(run: int) -> str:
            run %= counts.shape[1]
            changes = [
                f"{names[k]} from {counts[k, run]:.10g} to {whole[k, run]:.0f}" for k in np.flatnonzero(chosen[:, run])
            ]
            return f"{text}: {listed(changes, 4)}."

        return note_on(ok & chosen.any(axis=0), text, worded, warns)

    yield from note(changed, "Initial values are rounded to whole individuals, keeping their total", warns=False)
    yield from note(changed & (whole == 0), "Less than one individual is rounded to none", warns=True)


def _rounded(counts: Floats) -> Floats:
    """By the largest remainders: the total goes to the nearest whole number, and each value to one beside it."""
    with np.errstate(invalid="ignore"):
        remainders = (counts - np.floor(counts)).round(9)
    ranks = np.argsort(np.argsort(-remainders, axis=0, kind="stable"), axis=0)
    return np.floor(counts) + (ranks < np.floor(remainders.sum(axis=0).round(6) + 0.5))


def _counts(values: Values) -> Floats:
    """The initial values of people, (states, runs or 1)."""
    varies = any(values.stored(name).data.shape[1] > 1 for name in values.model.compartments)
    stored = [values.stored(name).data for name in values.model.compartments]
    return (values.initial if varies else np.concatenate(stored))[: values.model.people_states]


def _fractional(counts: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return np.abs(counts - counts.round()) > 1e-12 * counts
