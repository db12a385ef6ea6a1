"""The grammar's semantic actions. The LALR parser calls them as it reduces, so nesting cannot overflow the stack."""

from dataclasses import replace
from typing import Any

import lark

from compartc.language.diagnostics import CheckError, Code
from compartc.language.expressions import Span
from compartc.language.parse import syntax
from compartc.language.parse.syntax import between
from compartc.language.parse.syntax_errors import MISSING_ELSE

Parts = list[Any]  # of a rule: nodes, None for what was left out, and lark tokens that carry ours as their value


class Builder(lark.Transformer):
    def declaration_keyword(self, parts: Parts) -> str:
        return parts[0].value.text

    names_keyword = declaration_keyword

    def declaration_line(self, parts: Parts) -> syntax.Declarations:
        return syntax.Declarations(*parts)

    def scenario(self, parts: Parts) -> syntax.Scenario:
        return syntax.Scenario(parts[0], parts[1] or ())

    def index(self, parts: Parts) -> syntax.IndexLine:
        return syntax.IndexLine(*parts)

    def index_file(self, parts: Parts) -> syntax.IndexLine:
        return syntax.IndexLine(parts[0], self.data_file([parts[1], None]))

    def names_line(self, parts: Parts) -> syntax.Names:
        return syntax.Names(*parts)

    def measures(self, parts: Parts) -> syntax.Measures:
        return syntax.Measures(parts[0])

    def time(self, parts: Parts) -> syntax.TimeLine:
        start, *rest = parts
        return syntax.TimeLine((("start", start), *rest) if start else tuple(rest))

    def time_part(self, parts: Parts) -> tuple[str, syntax.SyntaxNode]:
        return parts[0].value.text, parts[1]

    def pulse(self, parts: Parts) -> syntax.AtLine:
        return syntax.AtLine(between(parts[0].span, _end_of(parts[2])), *parts)

    def event(self, parts: Parts) -> syntax.WhenLine:
        test, delay, once, action = parts
        return syntax.WhenLine(between(test.span, _end_of(action)), test, delay, once is not None, action)

    def labelled(self, parts: Parts) -> syntax.Transition:
        return replace(parts[1], label=parts[0])

    def transition(self, parts: Parts) -> syntax.Transition:
        reactants, arrow, products, _, rate, *rest = parts
        clauses, stages = rest[::-1] if isinstance(rest[0], syntax.Numeral) else rest
        first = (reactants[0].coefficient or reactants[0].name) if reactants else arrow.value
        sides = reactants or (), products or ()
        found = syntax.Transition(
            between(first.span, rate.span), *sides, rate, clauses or syntax.Clauses(), None, stages
        )
        _require_combinations(clauses, *found.ends)
        return found

    def species(self, parts: Parts) -> syntax.Species:
        number, name = parts
        if number and "e" in number.text.lower() and number.span.end_column == name.span.column:  # as in `2E+2I`
            hint = "put a space after each coefficient: `2 E + 2 I`"
            raise CheckError(Code.SYNTAX, f"`{number.text[:40]}` would be read as one number", number.span, hint)
        return syntax.Species(number, name)

    def stages(self, parts: Parts) -> syntax.Numeral:
        return self.number(parts[1:])

    def ode(self, parts: Parts) -> syntax.OdeLine:
        derivative, target, value, clauses = parts
        _require_combinations(clauses, target)
        return syntax.OdeLine(between(derivative.value.span, value.span), target, value, clauses or syntax.Clauses())

    def declaration(self, parts: Parts) -> syntax.Declaration:
        target, value, clauses, bounds, prior = parts
        _require_combinations(clauses, target)
        return syntax.Declaration(target, value, clauses or syntax.Clauses(), bounds, prior)

    def data_file(self, parts: Parts) -> syntax.DataFile:
        path, column = parts
        return syntax.DataFile(between(path.span, (column or path).span), path.text, column and column.text)

    def level_range(self, parts: Parts) -> syntax.LevelRange:
        first, last = parts
        return syntax.LevelRange(between(first.span, last.span), first.text, last.text)

    def clauses(self, parts: Parts) -> syntax.Clauses:
        loops = tuple(part for part in parts if isinstance(part, syntax.For))
        return syntax.Clauses(loops, tuple(part for part in parts if not isinstance(part, syntax.For)))

    def loop(self, parts: Parts) -> syntax.For:
        return syntax.For(*parts)

    def conditional(self, parts: Parts) -> syntax.Conditional:
        then, test, otherwise = parts
        return syntax.Conditional(between(then.span, otherwise.span), test, then, otherwise)

    def _chain(self, parts: Parts) -> syntax.Chain:
        operators = tuple(part.value.kind for part in parts[1::2])
        return syntax.Chain(between(parts[0].span, parts[-1].span), tuple(parts[::2]), operators)

    disjunction = conjunction = comparison = sum = product = power = _chain

    def unary(self, parts: Parts) -> syntax.Unary:
        return syntax.Unary(between(parts[0].value.span, parts[1].span), parts[0].value.kind, parts[1])

    def group(self, parts: Parts) -> syntax.SyntaxNode:
        return replace(parts[1], span=between(parts[0].value.span, parts[2].value.span))

    def call(self, parts: Parts) -> syntax.Call:
        function, _, arguments, close = parts
        return syntax.Call(between(function.span, close.value.span), function, arguments or ())

    def generator(self, parts: Parts) -> syntax.Call:
        function, _, body, clauses, close = parts
        return syntax.Call(between(function.span, close.value.span), function, (body,), clauses)

    def list(self, parts: Parts) -> syntax.SyntaxNode:
        first = parts[0].value
        if first.kind == "NUMBERS":
            return syntax.NumberList(first.span, first.value)
        return syntax.List(between(first.span, parts[2].value.span), parts[1])

    def reference(self, parts: Parts) -> syntax.Name:
        name, subscripts = parts
        if subscripts is None:
            return name
        return syntax.Name(between(name.span, subscripts.value.span), name.text, subscripts.value.value)

    def name(self, parts: Parts) -> syntax.Name:
        return syntax.Name(parts[0].value.span, parts[0].value.text)

    def number(self, parts: Parts) -> syntax.Numeral:
        return syntax.Numeral(parts[0].value.span, parts[0].value.text)

    def string(self, parts: Parts) -> syntax.String:
        return syntax.String(parts[0].value.span, parts[0].value.text[1:-1])

    def date(self, parts: Parts) -> syntax.Date:
        return syntax.Date(parts[0].value.span, parts[0].value.text)

    def several(self, parts: Parts) -> tuple[Any, ...]:
        return tuple(parts)

    items = measure = side = several


def _end_of(action: syntax.Action) -> Span:
    return (action if isinstance(action, syntax.Transition) else action[-1].value or action[-1].target).span


def _require_combinations(clauses: syntax.Clauses | None, *names: syntax.Name | None) -> None:
    """A trailing `if` keeps some combinations of levels. Where there are none, its `else` has been forgotten."""
    if clauses and not clauses.loops and not any(name and name.subscripts for name in names):
        raise CheckError(
            Code.UNFINISHED, "something is missing after this condition", clauses.filters[-1].span, MISSING_ELSE
        )
