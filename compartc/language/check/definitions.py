"""The values that declarations and scenarios give: expressions, lists, files and single elements."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from compartc.language import limits
from compartc.language.check.constant_folding import fold
from compartc.language.check.data_files import DataFiles, table_of
from compartc.language.check.resolver import Resolver, finite
from compartc.language.check.scope import Scope, index_variables, not_a_subscript
from compartc.language.check.symbol_table import Symbol, indices_of
from compartc.language.checked import Assignment, Definition, Listed, Table
from compartc.language.diagnostics import CheckError, Code
from compartc.language.expressions import Current, Expr, Level, LevelTest, Loop, Number, Op, Span, joined
from compartc.language.parse import syntax
from compartc.wording import counted

_Element = tuple[tuple[int | None, ...], Expr]  # a position for each index, or None for all its levels


class DefinitionBuilder:
    def __init__(self, resolver: Resolver, files: DataFiles) -> None:
        self._resolver = resolver
        self._names = resolver.names
        self._files = files

    def definition(self, item: syntax.Declaration, symbol: Symbol) -> tuple[tuple[Loop, ...], Definition | None]:
        scope, _ = self._scope(item, symbol)
        return tuple(scope.loops), self._value(item, scope, symbol.indices)

    def with_elements(
        self, base: Definition | None, loops: tuple[Loop, ...], items: Sequence[syntax.Declaration]
    ) -> Definition:
        """`base` with element overrides such as `E[1] = 5` applied. A later override wins."""
        elements: dict[tuple[int | None, ...], Expr] = {}
        for item in items:
            _require_value_only(item)
            scope, positions = self._scope(item, self._names.symbols[item.target.text], loops)
            if positions in elements:
                raise CheckError(Code.DUPLICATE, "this element is given twice", item.target.span)
            value = self._value(item, scope, ())
            assert isinstance(value, Expr)
            elements[positions] = value
        shape = self._names.shape(indices_of(loops))
        single = all(None not in positions for positions in elements)
        plain = all(isinstance(value, Number) for value in [base, *elements.values()])
        if isinstance(base, Expr) and not (single and plain and math.prod(shape) <= limits.STATES):
            return _piecewise_by_level(base, loops, list(elements.items()))
        span = items[0].target.span
        if not single or math.prod(shape) > limits.STATES:
            message = f"these elements of `{items[0].target.text}` cannot be given separately from the rest"
            raise CheckError(Code.DECLARATION, message, span, "use one expression with `if`")
        values = _dense(base, math.prod(shape))
        for positions, value in elements.items():
            values[int(np.ravel_multi_index([each or 0 for each in positions], shape))] = value
        if None in values:
            hint = "give a value for all levels where it is declared, or one for each level"
            raise CheckError(Code.SHAPE, f"some elements of `{items[0].target.text}` have no value", span, hint)
        return _table_or_list([value for value in values if value is not None], len(shape), span)

    def assignment(self, item: syntax.Declaration, symbol: Symbol, loops: tuple[Loop, ...]) -> Assignment:
        """An item of `scenario` or `disease_free`, whose value may use the `loops` of what it sets."""
        target = item.target
        _require_value_only(item)
        if not target.subscripts:
            every_level = tuple(syntax.Word(target.span, index, False) for index in symbol.indices)
            item = replace(item, target=replace(target, subscripts=every_level))
        scope, positions = self._scope(item, symbol, loops)
        fixed = tuple(position for position in positions if position is not None)
        if 0 < len(fixed) < len(positions):
            hint = "for some levels, set all and choose with `if`, as in `S[age, city] = 0 if city == Bonn else S`"
            raise CheckError(Code.SUBSCRIPTS, "set either one element or all of them", target.span, hint)
        if not fixed:
            scope.default_subscripts[target.text] = tuple(map(Current, loops))
        value = self._value(item, scope, () if fixed else symbol.indices)
        assert value is not None
        return Assignment(target.text, fixed or None, value, target.span)

    def _scope(
        self, item: syntax.Declaration, symbol: Symbol, loops: tuple[Loop, ...] | None = None
    ) -> tuple[Scope, tuple[int | None, ...]]:
        """The loop variables that the left side binds, and the position of each subscript that is a level."""
        target, scope = item.target, Scope(self._names)
        variables = index_variables(self._names, item.clauses)
        if len(target.subscripts) != len(symbol.indices):
            scope.subscripts(target, symbol.indices)  # raises the more specific error
            raise CheckError(Code.SUBSCRIPTS, "put a level that holds a comma in quotes", target.span)
        scope.loops += loops or ()
        positions: list[int | None] = []
        for k, (word, index) in enumerate(zip(target.subscripts, symbol.indices, strict=True)):
            if word.quoted or variables.get(word.text, word.text) != index:
                positions.append(self._names.indices[index].position(word.text, word.span))
                continue
            loop = loops[k] if loops else scope.new_loop(word.text, index, word.span)
            scope.variables[word.text] = None if word.text in scope.variables else loop
            positions.append(None)
        for clause in item.clauses.loops:
            variable = clause.variable
            if variable.text not in scope.variables:
                raise not_a_subscript(variable.text, target.text, variable.span)
            scope.used.add(variable.text)
        return scope, tuple(positions)

    def _value(self, item: syntax.Declaration, scope: Scope, indices: Sequence[str]) -> Definition | None:
        node = item.value
        if node is None:
            return None
        is_let = self._names.symbols[item.target.text].kind in ("let", "output")
        if not isinstance(node, syntax.DataFile | syntax.List | syntax.NumberList):
            return self._resolver.filtered(node, item.clauses, scope) or Number(0.0, span=node.span)
        if is_let or item.clauses.filters:
            what = "a `let` or an `output`" if is_let else "a declaration with `if`"
            raise CheckError(
                Code.DECLARATION, f"{what} takes an expression", node.span, "put a list or a file in a `param`"
            )
        if isinstance(node, syntax.DataFile):
            return self._files.table(node, indices)
        if not indices:
            hint = f"give it an index, as in `{item.target.text}[age] = [...]`; a range is written `= 0.5 in [0, 1]`"
            raise CheckError(Code.SHAPE, "this takes one value, not a list", node.span, hint)
        return _table_or_list(list(self._items(node, indices)), len(indices), node.span)

    def _items(self, node: syntax.SyntaxNode, indices: Sequence[str]) -> Iterator[float | Expr]:
        """The elements of nested lists, in row-major order."""
        if not indices:
            yield self._resolver.expression(node, Scope(self._names))
            return
        size = len(self._names.indices[indices[0]])
        wanted = f"one {'list' if indices[1:] else 'value'} for each of the {size} levels of `{indices[0]}`"
        if not isinstance(node, syntax.List | syntax.NumberList) or (
            isinstance(node, syntax.NumberList) and indices[1:]
        ):
            raise CheckError(Code.SHAPE, f"a list is needed here, with {wanted}", node.span)
        count = len(node.values if isinstance(node, syntax.NumberList) else node.items)
        if count != size:
            raise CheckError(Code.SHAPE, f"this list has {counted(count, 'item')}, and needs {wanted}", node.span)
        if isinstance(node, syntax.NumberList):
            yield from node.values
        else:
            for item in node.items:
                yield from self._items(item, indices[1:])


def _require_value_only(item: syntax.Declaration) -> None:
    if item.value is None:
        raise CheckError(Code.DECLARATION, f"`{item.target.text}` needs a value here", item.target.span, "add `= ...`")
    if item.range:
        raise CheckError(
            Code.RANGE, "a range cannot be given here", item.range.span, "give it where the `param` is declared"
        )
    if item.prior:
        raise CheckError(
            Code.RANGE, "a prior cannot be given here", item.prior.span, "give it where the whole name is declared"
        )


def _table_or_list(values: Sequence[float | Expr], dimensions: int, span: Span) -> Table | Listed:
    numbers = [fold(value) if isinstance(value, Expr) else value for value in values]
    if None in numbers:
        return Listed(tuple(value if isinstance(value, Expr) else Number(finite(value, span)) for value in values))
    array = np.array(numbers, dtype=np.float64)
    finite(float(np.abs(array).max()), span)
    return table_of(np.arange(len(array)), array, dimensions)


def _dense(base: Definition | None, size: int) -> list[float | Expr | None]:
    if isinstance(base, Listed):
        return list(base.items)
    if isinstance(base, Table):
        dense = np.zeros(size)
        dense[base.keys] = base.values
        return [*dense.tolist()]
    return [base.value if isinstance(base, Number) else base] * size


def _piecewise_by_level(base: Expr, loops: tuple[Loop, ...], elements: Sequence[_Element]) -> Expr:
    for positions, value in elements:
        pairs = zip(loops, positions, strict=True)
        tests = tuple(
            LevelTest("eq", Current(loop), Level(position)) for loop, position in pairs if position is not None
        )
        base = Op("if", (joined("and", tests), value, base), span=value.span)
    return base
