"""Lints of what is declared: idle names (W103, W105), defaults out of range (W104) and homoglyphs (W107)."""

import math
from collections.abc import Mapping, Sequence

from compartc.language import spelling
from compartc.language.check.constant_folding import fold
from compartc.language.check.dependencies import Dependencies, expressions_of, fold_in_order, names_in
from compartc.language.checked import CheckedModel, Compartment, Definition, Parameter, Table, arrow
from compartc.language.diagnostics import Code, Report
from compartc.language.expressions import Expr
from compartc.language.zero_test import ZeroTest


def unused_parameters(model: CheckedModel, graph: Dependencies, report: Report) -> None:
    roots: list[Definition | None] = [flow.rate for flow in model.transfers]
    roots += [ode.value for ode in model.odes]
    roots += [expr for action in model.actions for expr in action.timing]
    roots += [expr for reset in model.resets for expr in (reset.target, reset.value)]
    roots += [expr for measure in model.measures for expr in (measure.expr, measure.time)]
    roots += [each.value for overrides in (*model.scenarios.values(), model.disease_free or ()) for each in overrides]
    used = {name for names in (*map(names_in, roots), *graph.uses.values()) for name in names}
    for name, parameter in model.parameters.items():
        if name not in used:
            hint = "use it or remove it; if it scales the data in a fit, name that: `output observed = ...`"
            report.add(Code.UNUSED_PARAMETER, f"the parameter `{name}` is never used", parameter.span, hint)


def without_effect(model: CheckedModel, report: Report) -> None:
    flows = model.transfers
    ends = {end.name for flow in flows for end, _ in flow.stoichiometry} | {ode.target.name for ode in model.odes}
    zero_test = ZeroTest(model)
    for name, compartment in model.compartments.items():
        if name not in ends and name not in model.assigned and (hint := _isolation_hint(zero_test, compartment)):
            report.add(Code.NO_EFFECT, f"no transition enters or leaves `{name}`", compartment.span, hint)
    for flow in flows:
        is_loop = flow.stoichiometry == arrow(flow.source, flow.source) and flow.label is None
        if flow.source and is_loop and flow.source.name not in model.stages:  # there it restarts the sojourn
            report.add(Code.NO_EFFECT, f"this transition leads from `{flow.source.name}` to itself", flow.span)


def _isolation_hint(zero_test: ZeroTest, compartment: Compartment) -> str | None:
    """None for people who are set aside at the start and only count in totals, such as those vaccinated before."""
    name, model = compartment.name, zero_test.model
    values = [compartment.initial, *(x.value for each in model.scenarios.values() for x in each if x.name == name)]
    if compartment.prior is None and all(map(_is_zero, values)):
        return "it is always empty: add its transitions, give it an initial value, or remove it"
    if any(name in zero_test.reads(flow.rate) and zero_test.stops(flow.rate, [name]) for flow in model.flows):
        return "it drives a flow, and never changes: add its transitions, or declare it with `param`"
    return None


def _is_zero(value: Definition) -> bool:
    return not value.values.any() if isinstance(value, Table) else isinstance(value, Expr) and fold(value) == 0


def outside_range(model: CheckedModel, order: Sequence[str], report: Report) -> None:
    values = fold_in_order(map(model.quantity, order))
    for name, parameter in model.parameters.items():
        if parameter.range:
            low, high = parameter.range
            for value in _extremes(model, parameter, values):
                if (value < low or value > high) and not any(math.isclose(value, end) for end in (low, high)):
                    message = f"the default of `{name}`, {value:g}, is outside its range, {low:g} to {high:g}"
                    hint = "samples, fits and sliders keep to the range"
                    report.add(Code.OUTSIDE_RANGE, message, parameter.span, hint)


def _extremes(model: CheckedModel, parameter: Parameter, values: Mapping[str, float]) -> list[float]:
    default = parameter.default
    if isinstance(default, Table):
        found = default.values.tolist() + [0.0] * (len(default.values) < model.size(parameter.loops))
    else:
        found = [value for expr in expressions_of(default) if (value := fold(expr, values)) is not None]
    return [min(found), max(found)] if found else []


def confusable_names(model: CheckedModel, report: Report) -> None:
    seen: dict[str, str] = {}
    for quantity in (*model.compartments.values(), *model.lets.values(), *model.parameters.values()):
        name = quantity.name
        if (first := seen.setdefault(spelling.skeleton(name), name)) != name:
            message = f"`{name}` and `{first}` are different names"
            span = quantity.span or model.quantity(first).span
            report.add(Code.LOOK_ALIKE, message, span, spelling.homoglyph_hint(name, first))
