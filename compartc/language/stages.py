"""Erlang stages, written out as a chain of compartments (the linear chain trick).

A checked model keeps the compartments of its file, with `Flow.stages`, so no result or message can name a stage. What
follows the stages through time works on `with_chains(model)`. There the first stage keeps the compartment's name, so
that initial values and settings reach it, and expressions read the total through a let.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Event, Flow, Let, Measure, Pulse, Reset, Series, arrow
from compartc.language.notation import indexed
from compartc.language.substitution import let_value, within_indices
from compartc.numerics import Ints

Request = TypeVar("Request", Measure, Series)

_ZERO, _ONE = ex.Number(0.0), ex.Number(1.0)
_MAX_LETS = 3  # inside one another, in the search for a factor

_CHAINS: WeakKeyDictionary[CheckedModel, CheckedModel] = WeakKeyDictionary()


def with_chains(model: CheckedModel) -> CheckedModel:
    """The model itself if it has no stages."""
    if not model.stages:
        return model
    if model not in _CHAINS:
        _CHAINS[model] = _Chains(model).written_out()
    return _CHAINS[model]


def stages_of(model: CheckedModel, *names: str) -> tuple[str, ...]:
    """What stands for these compartments in `with_chains(model)`."""
    return tuple(f"{name}#{k + 1}" if k else name for name in names for k in range(model.stages.get(name, 1)))


def without_stages(message: str) -> str:
    """A message about `with_chains(model)`, in the names of the model."""
    return re.sub(r"#\d*", "", message)


def stage_owners(model: CheckedModel) -> Ints:
    """For each state of `with_chains(model)`, the position of its total among the model's own."""
    parts = model.state_slices.items()
    return np.concatenate(
        [np.tile(np.arange(part.start, part.stop), model.stages.get(name, 1)) for name, part in parts]
    )


def stage_names(model: CheckedModel) -> list[str]:
    """For each state of `with_chains(model)`, with the stage as a last subscript: `E[2]`, or `E[child,2]`."""
    names: list[str] = []
    for name, part in model.state_slices.items():
        elements = model.state_names[part]
        stems = [f"{each[:-1]}," if each != name else f"{name}[" for each in elements]
        names += [f"{stem}{k + 1}]" for k in range(model.stages.get(name, 0)) for stem in stems] or elements
    return names


def on_chains(model: CheckedModel, request: Request) -> Request:
    """A measure or a series, for `with_chains(model)`."""
    return replace(request, expr=_on_totals(model, request.expr)) if model.stages and request.expr else request


def withdrawals(flow: Flow) -> dict[ex.Ref, float]:
    """What a flow takes, less what it gives back: the infector in `S + I -> 2 I` stays in its stage.

    A staged exit, or a transition from a compartment to itself, does withdraw: its people enter anew.
    """
    taken = {end: -count for end, count in flow.stoichiometry if count < 0}
    if flow.stages == 1 and flow.stoichiometry != arrow(flow.source, flow.source):
        for end, count in flow.stoichiometry:
            if count > 0 and end in taken:
                taken[end] -= count
    return {end: count for end, count in taken.items() if count > 0}


def per_head(
    model: CheckedModel, rate: ex.Expr, end: ex.Ref, loops: tuple[ex.Loop, ...], lets: int = 0
) -> ex.Expr | None:
    """The per-capita rate: the rate without its factor `end`. None if it has no such factor."""

    def of(expr: ex.Expr) -> ex.Expr | None:
        return expr if expr == _ZERO else per_head(model, expr, end, loops, lets)

    match rate:
        case ex.Ref() if rate == end:
            return _ONE
        case ex.Ref() if lets < _MAX_LETS and (value := let_value(model, rate, loops)):
            return per_head(model, value, end, loops, lets + 1)
        case ex.Op(op="mul" | "div"):
            for k, arg in enumerate(rate.args if rate.op == "mul" else rate.args[:1]):
                if found := of(arg):
                    return replace(rate, args=(*rate.args[:k], found, *rate.args[k + 1 :]))
        case ex.Op(op="add" | "neg" | "if"):
            first = int(rate.op == "if")
            if all(parts := [of(arg) for arg in rate.args[first:]]):
                return replace(rate, args=(*rate.args[:first], *filter(None, parts)))
    return None


def _on_totals(model: CheckedModel, expr: ex.Expr) -> ex.Expr:
    return ex.rewrite(
        expr, lambda node: _total(node) if isinstance(node, ex.Ref) and node.name in model.stages else node
    )


def _total(end: ex.Ref) -> ex.Ref:
    return replace(end, name=f"{end.name}#")


def _times(*factors: ex.Expr) -> ex.Expr:
    return ex.Op("mul", factors, span=factors[0].span)


def _minus(first: ex.Expr, others: list[ex.Expr]) -> ex.Expr:
    return ex.Op("add", (first, *(ex.Op("neg", (each,)) for each in others)))


class _Chains:
    def __init__(self, model: CheckedModel) -> None:
        self._model = model
        compartments = {
            stage: each if stage == name else replace(each, name=stage, initial=_ZERO, prior=None)
            for name, each in model.compartments.items()
            for stage in stages_of(model, name)
        }
        lets = {name: replace(let, value=self._read(let.value)) for name, let in model.lets.items()}
        for whole in (model.compartments[name] for name in model.stages):
            name = _total(indexed(whole)).name
            lets[name] = Let(name, whole.loops, ex.Op("add", self._stages(indexed(whole))), "implicit")
        self._base = replace(model, compartments=compartments, lets=lets)

    def written_out(self) -> CheckedModel:
        model = self._model
        return replace(
            self._base,
            flows=self._flows(model.flows),
            pulses=tuple(map(self._pulse, model.pulses)),
            events=tuple(map(self._event, model.events)),
            measures=tuple(on_chains(model, each) for each in model.measures),
            infected=model.infected and stages_of(model, *model.infected),
        )

    def _read(self, expr: ex.Expr) -> ex.Expr:
        return _on_totals(self._model, expr)

    def _stages(self, end: ex.Ref) -> tuple[ex.Ref, ...]:
        return tuple(replace(end, name=stage) for stage in stages_of(self._model, end.name))

    def _pulse(self, pulse: Pulse) -> Pulse:
        return replace(pulse, flows=self._flows(pulse.flows), resets=self._resets(pulse.resets))

    def _event(self, event: Event) -> Event:
        event = replace(event, test=self._read(event.test), delay=event.delay and self._read(event.delay))
        return replace(event, flows=self._flows(event.flows), resets=self._resets(event.resets))

    def _flows(self, flows: tuple[Flow, ...]) -> tuple[Flow, ...]:
        read = (replace(flow, rate=self._read(flow.rate)) for flow in flows)
        return tuple(part for flow in read for part in (self._chain(flow) if flow.stages > 1 else self._drawn(flow)))

    def _chain(self, flow: Flow) -> Iterator[Flow]:
        """Each stage is passed n times as fast, so the mean sojourn time is the same."""
        stages, count = self._stages(flow.reactants[0]), ex.Number(float(flow.stages))
        for k, portion in enumerate(self._portions(flow, stages[0])):
            rate = _times(portion, count)
            if k + 1 < len(stages):
                onward = within_indices(self._model, replace(flow, rate=rate))
                yield Flow(arrow(stages[k], stages[k + 1]), onward, flow.loops, span=flow.span)
            else:
                yield replace(flow, stoichiometry=((stages[k], -1.0), *flow.stoichiometry[1:]), rate=rate, stages=1)

    def _drawn(self, flow: Flow) -> list[Flow]:
        """One flow for each stage that it draws on."""
        taken = withdrawals(flow)
        if not any(end.name in self._model.stages for end in taken):
            return [flow]
        net = {end: taken.get(end, 0.0) for end in flow.products}
        for end, count in flow.stoichiometry:
            net[end] = net.get(end, 0.0) + count
        given = tuple((end, net[end]) for end in flow.products if net[end] > 1e-12)
        parts = [replace(flow, stoichiometry=given)]
        for end, count in reversed(taken.items()):
            parts = [
                replace(part, stoichiometry=((stage, -count), *part.stoichiometry), rate=portion)
                for part in parts
                for stage, portion in zip(self._stages(end), self._portions(part, end), strict=True)
            ]
        return parts

    def _portions(self, flow: Flow, end: ex.Ref) -> list[ex.Expr]:
        """The rate, shared among the stages in proportion. An empty chain is overdrawn at its first stage."""
        if end.name not in self._model.stages:
            return [flow.rate]
        if coefficient := per_head(self._base, flow.rate, _total(end), flow.loops):
            return [_times(coefficient, stage) for stage in self._stages(end)]
        later: list[ex.Expr] = [ex.Op("div", (stage, _total(end))) for stage in self._stages(end)[1:]]
        return [_times(flow.rate, share) for share in (_minus(_ONE, later), *later)]

    def _resets(self, resets: tuple[Reset, ...]) -> tuple[Reset, ...]:
        """What an assignment adds enters the first stage, and what it removes is drawn in proportion."""
        found = []
        for reset in resets:
            value, (first, *later) = self._read(reset.value), self._stages(reset.target)
            share = ex.Op("min", (ex.Op("div", (value, _total(first))), _ONE))
            kept = [_times(stage, share) for stage in later]
            found.append(replace(reset, value=_minus(value, kept) if later else value))
            found += [Reset(stage, amount, reset.loops) for stage, amount in zip(later, kept, strict=True)]
        return tuple(found)
