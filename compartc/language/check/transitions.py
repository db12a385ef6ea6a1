"""Transitions to flows, and ODE lines to their checked form: resolves their ends, loops and rates."""

import math
from collections.abc import Sequence

from compartc.language import limits
from compartc.language.check.resolver import Resolver, finite
from compartc.language.check.scope import Scope, expansions, index_variables, not_a_subscript
from compartc.language.check.symbol_table import indices_of
from compartc.language.checked import CheckedModel, Flow, Ode
from compartc.language.diagnostics import CheckError, Code, Report
from compartc.language.expressions import Current, Level, Loop, Ref, Span, Subscript, free_loops
from compartc.language.parse import syntax
from compartc.language.parse.tokens import number_value


def flows_of(transition: syntax.Transition, resolver: Resolver, outer: Sequence[Loop] = ()) -> list[Flow]:
    """One flow, or one for each name of `for X in (...)`. `outer` has the loops of the event that it belongs to."""
    if not transition.ends:
        hint = "write `S -> I`, `-> S` for an inflow, or `S ->` for an outflow"
        raise CheckError(
            Code.DECLARATION, "a transition needs a compartment on at least one side", transition.span, hint
        )
    label, stages = transition.label.text if transition.label else None, _stages(transition)
    coefficients = [*(-_coefficient(each) for each in transition.reactants), *map(_coefficient, transition.products)]
    flows = []
    for members in expansions(transition.clauses):
        scope = scope_of(transition.ends, transition.clauses, members, resolver, transition.span, outer)
        ends = [_end(end, scope, resolver) for end in transition.ends]
        rate = resolver.filtered(transition.rate, transition.clauses, scope)
        if rate and all(ends):
            totals: dict[tuple[Ref, bool], float] = {}  # `A + A` is `2 A`
            for end, coefficient in zip(filter(None, ends), coefficients, strict=True):
                totals[end, coefficient > 0] = totals.get((end, coefficient > 0), 0.0) + coefficient
            stoichiometry = tuple((end, total) for (end, _), total in totals.items())
            flows.append(Flow(stoichiometry, rate, tuple(scope.loops), label, transition.span, stages))
    return flows


def odes_of(line: syntax.OdeLine, resolver: Resolver) -> list[Ode]:
    """One, or one for each name of `for X in (...)`."""
    odes = []
    for members in expansions(line.clauses):
        scope = scope_of(line.ends, line.clauses, members, resolver, line.span, ())
        symbol = resolver.names.symbols.get(name := scope.expand(line.target).text)
        if symbol and symbol.kind == "parameter":
            hint = f"a state that is not people is declared as in `variable {name} = 1`"
            raise CheckError(Code.WRONG_KIND, f"`{name}` is a parameter, and has no ODE", line.target.span, hint)
        target = _end(line.target, scope, resolver)
        value = resolver.filtered(line.value, line.clauses, scope)
        if target and value:
            for loop in scope.loops:
                if loop not in free_loops(target):
                    raise not_a_subscript(loop.name, name, target.span)
            odes.append(Ode(target, value, tuple(scope.loops), line.span))
    return odes


def require_one_each(odes: Sequence[Ode], report: Report) -> None:
    """Of ODEs with no filter, no two may be for the same element."""
    earlier: dict[str, list[Ode]] = {}
    for ode in odes:
        for other in earlier.setdefault(ode.target.name, [])[-limits.ERRORS :]:
            if all(map(_overlap, ode.target.subscripts, other.target.subscripts)) and other.span:
                hint = f"the other is on line {other.span.line}; join them"
                hint += ", or end each with an `if` that keeps its own levels" if ode.target.subscripts else ""
                report.add(Code.DUPLICATE, f"`{ode.target.name}` has two equations", ode.target.span, hint)
                break
        earlier[ode.target.name].append(ode)


def _overlap(one: Subscript, other: Subscript) -> bool:
    if isinstance(one, Level) and isinstance(other, Level):
        return one == other
    return not any(isinstance(each, Current) and each.offset for each in (one, other))


def _coefficient(species: syntax.Species) -> float:
    number = species.coefficient
    if number is None:
        return 1.0
    if (value := finite(number_value(number.text), number.span)) == 0:
        raise CheckError(Code.BAD_VALUE, "a coefficient must be above 0", number.span, "leave this compartment out")
    return value


def _stages(transition: syntax.Transition) -> int:
    if transition.stages is None:
        return 1
    count, span = number_value(transition.stages.text), transition.stages.span
    if count > limits.STAGES:
        raise CheckError(Code.LIMIT, f"a compartment has at most {limits.STAGES} Erlang stages", span)
    if count < 1 or not count.is_integer():
        raise CheckError(Code.STAGES, "the number of stages must be a whole number, at least 1", span)
    if [_coefficient(each) for each in transition.reactants] != [1]:
        hint = "Erlang stages divide the sojourn time in the source, as in `E -> I : sigma * E in 3 stages`"
        raise CheckError(Code.STAGES, "a flow in stages takes from just one compartment, one at a time", span, hint)
    return int(count)


def require_shared_chains(model: CheckedModel, report: Report) -> None:
    """All staged exits of a compartment end the same chain."""
    first: dict[str, Flow] = {}
    for flow in (flow for flow in model.transfers if flow.stages > 1):
        name = flow.reactants[0].name
        other = first.setdefault(name, flow)
        if name in model.variables:
            report.add(Code.STAGES, f"`{name}` is a variable, and has no sojourn time to divide into stages", flow.span)
        elif other.stages != flow.stages and other.span:
            message = f"`{name}` has {flow.stages} stages here, and {other.stages} on line {other.span.line}"
            report.add(Code.STAGES, message, flow.span, "its staged exits share one chain: give them one number")
    for flow in (flow for action in model.actions for flow in action.flows if flow.stages > 1):
        report.add(Code.STAGES, "an amount is moved at once, and not in stages", flow.span)


def scope_of(
    ends: Sequence[syntax.Name],
    clauses: syntax.Clauses,
    members: dict[str, syntax.Name],
    resolver: Resolver,
    span: Span,
    outer: Sequence[Loop],
) -> Scope:
    """The loops come in the order in which the ends use them; those that only the rate uses come last."""
    names, scope = resolver.names, Scope(resolver.names)
    scope.variables.update(members)
    variables = index_variables(names, clauses) | {loop.name: loop.index for loop in outer}
    scope.used.update(loop.name for loop in outer)
    for end in map(scope.expand, ends):
        expected = names.symbols[end.text].indices if end.text in names.symbols else None
        for word in end.subscripts:
            variable, _ = names.split_offset(word)
            is_own = variable in names.indices and (expected is None or variable in expected)
            if (variable in variables or is_own) and not scope.has(variable):
                scope.bind(variable, variables.get(variable, variable), word.span)
    for variable, index in variables.items():
        if not scope.has(variable):
            scope.bind(variable, index, span)
    size = math.prod(names.shape(indices_of(scope.loops)))
    if size > limits.ELEMENTS:
        raise CheckError(Code.LIMIT, f"this stands for {size:,} transitions; the limit is {limits.ELEMENTS:,}", span)
    return scope


def _end(end: syntax.Name, scope: Scope, resolver: Resolver) -> Ref | None:
    """None for a faulty end, so that the rate is still checked."""
    with resolver.report.recovering():
        name = scope.expand(end)
        indices = resolver.names.symbol(name, "compartment").indices
        if indices and not name.subscripts:
            hint = f"write `{end.text}[{', '.join(indices)}]` for each level in turn, or name one level"
            raise CheckError(Code.SUBSCRIPTS, f"`{name.text}` needs its subscripts", name.span, hint)
        return Ref(name.text, scope.subscripts(name, indices), span=name.span)
    scope.has_errors = True
    return None
