"""`at` and `when` lines to pulses and events: resolves their conditions, transfers and assignments."""

from collections.abc import Sequence

from compartc.language.check.dependencies import Dependencies, names_in
from compartc.language.check.resolver import Resolver
from compartc.language.check.scope import Scope, expansions, index_variables, not_a_subscript
from compartc.language.check.transitions import flows_of, scope_of
from compartc.language.checked import CheckedModel, Event, Flow, Pulse, Reset
from compartc.language.diagnostics import CheckError, Code
from compartc.language.expressions import Expr, Loop, Op, Ref, free_loops
from compartc.language.parse import syntax


def pulse_of(line: syntax.AtLine, resolver: Resolver) -> Pulse:
    time = resolver.expression(line.time, Scope(resolver.names))
    every = resolver.expression(line.every, Scope(resolver.names)) if line.every else None
    flows, resets = _action(line.action, resolver, ())
    return Pulse(time, every, flows, line.span, resets)


def event_of(line: syntax.WhenLine, resolver: Resolver) -> Event:
    """A condition that leaves an index free stands for an event at each of its levels."""
    scope, clauses = Scope(resolver.names), _clauses(line.action)
    variables = {name: name for name in resolver.names.indices}
    for each in clauses:
        variables |= index_variables(resolver.names, each)
    for variable in _free_variables(line.test, resolver):
        if variable.text in variables and not scope.has(variable.text):
            scope.bind(variable.text, variables[variable.text], variable.span)
    test = resolver.expression(line.test, scope)
    delay = resolver.expression(line.delay, scope) if line.delay else None
    loops = tuple(scope.loops)
    return Event(test, loops, delay, line.once, *_action(line.action, resolver, loops), line.span)


def require_fixed(model: CheckedModel, graph: Dependencies, resolver: Resolver) -> None:
    """The times of `at` lines and the windows of incidences are set once, before the run."""
    changing = set(model.assigned_parameters)
    for name in graph.order if changing else ():
        if name in model.lets and not changing.isdisjoint(graph.uses[name]):
            changing.add(name)
    for expr in (*(each for pulse in model.pulses for each in pulse.timing), *resolver.windows) if changing else ():
        if names := [name for name in names_in(expr) if name in changing]:
            message = f"this is fixed before the run, so it cannot use `{names[0]}`, which an assignment changes"
            resolver.report.add(
                Code.DEPENDENCE, message, expr.span, "to act at a time that moves, write `when t >= ...`"
            )


def _clauses(action: syntax.Action) -> list[syntax.Clauses]:
    return [action.clauses] if isinstance(action, syntax.Transition) else [item.clauses for item in action]


def _free_variables(node: syntax.SyntaxNode, resolver: Resolver) -> list[syntax.Name]:
    """The words outside sums that could be loop variables."""
    found, pending = [], [node]
    while pending:
        match node := pending.pop():
            case syntax.Name():
                words = (resolver.names.split_offset(word)[0] for word in node.subscripts if not word.quoted)
                found += [syntax.Name(node.span, text) for text in (node.text, *words)]
            case syntax.Call() if node.function.text != "sum":
                pending += reversed(node.arguments)
            case syntax.Chain():
                pending += reversed(node.operands)
            case syntax.Unary():
                pending.append(node.operand)
            case syntax.Conditional():
                pending += [node.otherwise, node.test, node.then]
    return found


def _action(
    action: syntax.Action, resolver: Resolver, outer: Sequence[Loop]
) -> tuple[tuple[Flow, ...], tuple[Reset, ...]]:
    if isinstance(action, syntax.Transition):
        return tuple(flows_of(action, resolver, outer)), ()
    resets: dict[Ref, Reset] = {}
    for item in action:
        for members in expansions(item.clauses):
            reset = _reset(item, members, resolver, outer)
            if resets.setdefault(reset.target, reset) is not reset:
                raise CheckError(Code.DUPLICATE, f"`{reset.target.name}` is assigned twice", item.target.span)
    return (), tuple(resets.values())


def _reset(
    item: syntax.Declaration, members: dict[str, syntax.Name], resolver: Resolver, outer: Sequence[Loop]
) -> Reset:
    if item.value is None or isinstance(item.value, syntax.DataFile) or item.range:
        hint = f"write `{item.target.text} = ...`, or a transfer such as `S -> V : 0.4 * S`"
        raise CheckError(
            Code.DECLARATION, "an assignment takes an expression, and no file or range", item.target.span, hint
        )
    scope = scope_of([item.target], item.clauses, members, resolver, item.target.span, outer)
    name = scope.expand(item.target)
    symbol = resolver.names.symbols.get(name.text)
    if symbol is None and resolver.infers_parameters:
        resolver.expression(name, scope)
    elif symbol and symbol.kind in ("let", "output"):
        hint = f"declare it with `param {name.text} = ...`, and it starts at that value"
        raise CheckError(Code.WRONG_KIND, f"`{name.text}` is computed, and cannot be assigned", name.span, hint)
    indices = resolver.names.symbol(name, "parameter", "compartment").indices
    target = Ref(name.text, scope.subscripts(name, indices), span=name.span)
    for loop in scope.loops:
        if loop not in free_loops(target) and loop not in outer:
            raise not_a_subscript(loop.name, name.text, name.span)
    value: Expr = resolver.expression(item.value, scope)
    for test in item.clauses.filters:
        value = Op("if", (resolver.expression(test, scope), value, target), span=item.value.span)
    return Reset(target, value, tuple(scope.loops))
