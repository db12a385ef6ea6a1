"""Erlang sojourn times as the exponential ones with the same steady states, so that analysis meets no hidden stage.

With the per capita rate `s` of the staged exits and `m` of the others, a stage is completed with the probability
`p = n*s/(n*s + m)`. Arrivals enter the first, so in a steady state stage k holds a share `p**(k - 1) / sum(p**j)`, and
the staged exits are those of one compartment times `n` times the last share. R0, Rt, equilibria and the final size
depend on no more than that. Whatever depends on timing, such as stability, the periodic R0 or the probability of an
outbreak, needs `language.stages.with_chains`.
"""

from dataclasses import dataclass, replace

import numpy as np

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Compartment, Flow, Let, Parameter
from compartc.language.notation import indexed
from compartc.language.stages import per_head, withdrawals
from compartc.language.substitution import fresh_loop, moved, substituted, within_indices
from compartc.lowering.flows import FlowSystem
from compartc.numerics import Floats

DILUTION = "#dilution"  # the growth rate of a population in shares, which acts as one more exit

_ZERO = ex.Number(0.0)


@dataclass(frozen=True)
class ErlangFactor(Let):
    """What the staged exits of a compartment are multiplied by. The parts are over its loops."""

    stages: int = 1
    staged: ex.Expr = _ZERO  # s
    others: ex.Expr = _ZERO  # m, without the dilution


def with_equivalent_rates(model: CheckedModel) -> CheckedModel:
    if not model.stages:
        return model
    lets = dict(model.lets) | {DILUTION: Let(DILUTION, (), _ZERO, "implicit")}
    for name, count in model.stages.items():
        whole = model.compartments[name]
        staged, others = (_exits(model, whole, staged=which) for which in (True, False))
        onward = ex.Op("mul", (ex.Number(float(count)), staged))
        probability = ex.Op("div", (onward, ex.Op("add", (onward, others, ex.Ref(DILUTION)))))
        completed = lets[_completed(name)] = Let(_completed(name), whole.loops, probability, "implicit")
        powers = [ex.Op("pow", (indexed(completed), ex.Number(float(k)))) for k in range(1, count)]
        value = ex.Op(
            "div", (ex.Op("mul", (ex.Number(float(count)), powers[-1])), ex.Op("add", (ex.Number(1.0), *powers)))
        )
        lets[_factor(name)] = ErlangFactor(_factor(name), whole.loops, value, "implicit", count, staged, others)
    return replace(model, lets=lets, flows=tuple(map(_equivalent, model.flows)))


def has_erlang_rates(model: CheckedModel) -> bool:
    """Whether this is a model from `with_equivalent_rates` that had stages."""
    return DILUTION in model.lets or DILUTION in model.parameters


def diluted(system: FlowSystem, growth: Floats) -> FlowSystem:
    """The system for the shares of a population that grows at this rate."""
    model = system.model
    lets = {name: let for name, let in model.lets.items() if name != DILUTION}
    model = replace(model, lets=lets, parameters={**model.parameters, DILUTION: Parameter(DILUTION, (), _ZERO)})
    return FlowSystem(model, system.values.on(model, {DILUTION: growth}))


def steady_stages(system: FlowSystem, state: Floats) -> Floats:
    """A steady state of a model with equivalent rates, as the state of its chains."""
    model, parts = system.model, []
    for name, part in model.state_slices.items():
        shares = np.ones((1, 1))
        if isinstance(factor := model.lets.get(_factor(name)), ErlangFactor):
            probability = system.evaluate(indexed(model.lets[_completed(name)]), factor.loops, model.time.start, state)
            shares = probability.T ** np.arange(factor.stages)[:, None]
        parts.append((state[part] * shares / shares.sum(axis=0)).ravel())
    return np.concatenate(parts)


def _completed(name: str) -> str:
    return f"{name}#completed"


def _factor(name: str) -> str:
    return f"{name}#factor"


def _equivalent(flow: Flow) -> Flow:
    if flow.stages == 1:
        return flow
    source = flow.reactants[0]
    return replace(flow, rate=ex.Op("mul", (flow.rate, replace(source, name=_factor(source.name)))), stages=1)


def _exits(model: CheckedModel, whole: Compartment, *, staged: bool) -> ex.Expr:
    """The per capita rate at which the general element of a compartment is left: by its staged exits, or the rest."""
    terms = []
    for flow in (flow for flow in model.flows if (flow.stages > 1) == staged):
        for end, count in withdrawals(flow).items():
            if end.name == whole.name:
                rate = per_head(model, flow.rate, end, flow.loops) or ex.Op("div", (flow.rate, end))
                rate = rate if count == 1 else ex.Op("mul", (ex.Number(count), rate))
                terms.append(_at_element(model, replace(flow, rate=rate), end, whole))
    return ex.Op("add", (*terms, _ZERO)) if terms else _ZERO


def _at_element(model: CheckedModel, flow: Flow, end: ex.Ref, whole: Compartment) -> ex.Expr:
    places: dict[ex.Loop, ex.Subscript] = {}
    tests, summed = [], list[ex.Loop]()
    for loop, subscript in zip(whole.loops, end.subscripts, strict=True):
        if isinstance(subscript, ex.Current) and not subscript.offset and subscript.loop not in places:
            places[subscript.loop] = ex.Current(loop)
        else:
            tests.append((ex.Current(loop), subscript))
    for loop in (loop for loop in flow.loops if loop not in places):
        summed.append(fresh_loop(loop, [each.name for each in (*whole.loops, *summed)]))
        places[loop] = ex.Current(summed[-1])
    rate = substituted(model, within_indices(model, flow), places, whole.loops)
    for own, other in tests:
        rate = ex.Op("if", (ex.LevelTest("eq", own, moved(other, places)), rate, _ZERO))
    return ex.Sum(tuple(summed), rate) if summed else rate
