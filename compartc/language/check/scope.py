"""Lexical scopes of loop variables, and the resolution of subscripts."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from compartc.language import limits
from compartc.language.check.symbol_table import SymbolTable
from compartc.language.diagnostics import CheckError, Code
from compartc.language.expressions import Current, Level, Loop, Span, Subscript
from compartc.language.parse.syntax import Clauses, Name, Word, between
from compartc.wording import counted


class Scope:
    """The loop variables that one statement, or one `sum`, binds.

    An open scope binds an implicit loop for each index that is used unbound: that is how `sum(I)` gets its loops.
    """

    def __init__(
        self, names: SymbolTable, parent: Scope | None = None, *, is_open: bool = False, has_rt: bool = False
    ) -> None:
        self.names = names
        self.parent = parent
        self.is_open = is_open
        self.has_rt: bool = has_rt or bool(parent and parent.has_rt)  # in a series or a measure
        self.loops: list[Loop] = []
        self.variables: dict[str, Loop | Name | None] = {}  # None for an index that is repeated, as in C[age, age]
        self.used: set[str] = set()
        self.has_errors = False  # an unknown name was skipped, so its subscripts were not marked as used
        self.default_subscripts: dict[str, tuple[Subscript, ...]] = {}  # for names that may stand bare here
        self.bare_shapes: set[tuple[str, ...]] = set()
        self._implicit_loops: dict[tuple[str, int], Loop] = {}
        self._inner_names: set[str] = set()  # an open scope may make a loop after a sum inside it has closed

    def enclosing(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.parent

    def new_loop(self, wanted: str, index: str, span: Span | None) -> Loop:
        """A loop with a fresh name, which no enclosing or enclosed loop has."""
        around = [loop for scope in self.enclosing() for loop in scope.loops]
        taken = {loop.name for loop in around} | self._inner_names
        numbered = (f"{wanted}_{k}" for k in itertools.count(2))
        loop = Loop(next(name for name in itertools.chain([wanted], numbered) if name not in taken), index)
        count = math.prod(self.names.shape(each.index for each in [*around, loop]))
        if len(around) >= limits.LOOPS or count > limits.COMBINATIONS:
            message = f"this is too large: it nests {len(around) + 1} loops, with {count:,} combinations"
            hint = f"the limits are {limits.LOOPS} and {limits.COMBINATIONS:,}; give an inner sum a name with `let`"
            raise CheckError(Code.LIMIT, message, span, hint)
        self.loops.append(loop)
        for scope in self.enclosing():
            scope._inner_names.add(loop.name)
        return loop

    def bind(self, variable: str, index: str, span: Span) -> Loop:
        self.variables[variable] = loop = self.new_loop(variable, index, span)
        return loop

    def has(self, variable: str) -> bool:
        return any(variable in scope.variables for scope in self.enclosing())

    def find(self, variable: str, span: Span) -> Loop | Name | None:
        """What a variable stands for, if it is one. This counts as a use."""
        for scope in self.enclosing():
            if variable in scope.variables:
                scope.used.add(variable)
                if scope.variables[variable] is None:
                    hint = f"name the two, as in `C[i, j] = ... for i in {variable} for j in {variable}`"
                    raise CheckError(Code.LOOP, f"`{variable}` could be either of two subscripts here", span, hint)
                return scope.variables[variable]
        return None

    def expand(self, name: Name) -> Name:
        """The name itself, or what `for X in (...)` puts in its place."""
        member = self.find(name.text, name.span) if name.text not in self.names.indices else None
        if not isinstance(member, Name):
            return name
        if member.subscripts and name.subscripts:
            raise CheckError(
                Code.SUBSCRIPTS, f"`{name.text}` has its subscripts already, in the list after `for`", name.span
            )
        return Name(name.span, member.text, member.subscripts or name.subscripts)

    def check_all_used(self, clauses: Clauses) -> None:
        for clause in clauses.loops:
            if clause.variable.text not in self.used:
                message = f"the loop variable `{clause.variable.text}` is never used"
                hint = "use it, or remove this `for`: as it stands, it only repeats the same term"
                raise CheckError(Code.LOOP, message, clause.variable.span, hint)

    def subscripts(self, name: Name, indices: Sequence[str], hint: str | None = None) -> tuple[Subscript, ...]:
        """One subscript for each of the indices of the thing named. `hint` is for a wrong number of them."""
        if indices and not name.subscripts:
            return self._bare(name, tuple(indices))
        words = self._rejoin_commas(name.subscripts, indices)
        if len(words) != len(indices):
            if not indices:
                raise CheckError(Code.SUBSCRIPTS, f"`{name.text}` has no index", name.span, "leave the subscript out")
            message = f"`{name.text}` takes {counted(len(indices), 'subscript')}, not {len(words)}"
            hint = hint or f"it is declared as `{name.text}[{', '.join(indices)}]`"
            raise CheckError(Code.SUBSCRIPTS, message, name.span, hint)
        return tuple(self._subscript(word, index) for word, index in zip(words, indices, strict=True))

    def _rejoin_commas(self, words: Sequence[Word], indices: Sequence[str]) -> Sequence[Word]:
        """Results print a level that holds a comma without quotes, so it must be readable that way."""
        if len(words) <= len(indices) or len(words) > 4 * len(indices):
            return words
        joined, rest = [], list(words)
        for index in indices:
            for count in range(len(rest), 0, -1):
                label = ",".join(word.text for word in rest[:count])
                if count == 1 or self.names.indices[index].find(label) is not None:
                    joined.append(replace(rest[0], span=between(rest[0].span, rest[count - 1].span), text=label))
                    rest = rest[count:]
                    break
        return joined + rest

    def _subscript(self, word: Word, index: str) -> Subscript:
        levels = self.names.indices[index]
        variable, offset = self.names.split_offset(word)
        loop = self.find(variable, word.span)
        if isinstance(loop, Name):  # `for c in (Bonn, Koblenz)`
            return Level(levels.position(loop.text + (f"{offset:+}" if offset else ""), loop.span))
        if loop is None and variable != index and (position := levels.find(word.text)) is not None:
            return Level(position)
        if loop is None and variable not in self.names.indices:
            hint = None
            if variable in self.names.symbols:
                hint = "a subscript is a level, a loop variable, or a loop variable plus or minus a whole number"
            elif len(variable) == 1 and variable.islower():
                hint = f"if it is a loop variable, add `for {variable} in {index}`"
            return Level(levels.position(word.text, word.span, hint))
        over = loop.index if loop else variable
        if over != index:
            raise CheckError(
                Code.SUBSCRIPTS, f"this subscript must be a level of `{index}`, not of `{over}`", word.span
            )
        return Current(loop or self.implicit_loop(index, word.span), offset)

    def implicit_loop(self, index: str, span: Span) -> Loop:
        """The loop for an index's name that is unbound, from the nearest open scope."""
        for scope in self.enclosing():
            if scope.is_open:
                return scope._implicit(index, 0, span)
        hint = f"put `[{index}]` on the left, name one level, or write `sum(... for {index} in {index})`"
        if self.has_rt:
            hint = self._measure_hint("", [index], f"sum(... for {index} in {index})")
        raise CheckError(Code.LOOP, f"no loop here runs over `{index}`", span, hint)

    def _bare(self, name: Name, indices: tuple[str, ...]) -> tuple[Subscript, ...]:
        if self.is_open:
            self.bare_shapes.add(indices)
            if len(self.bare_shapes) > 1 and any(len(set(shape)) < len(shape) for shape in self.bare_shapes):
                hint = "write the subscripts, as in `sum(C[age, j] * I[j] for j in age)`"
                raise CheckError(Code.SUM, "it is unclear which indices belong together here", name.span, hint)
            return tuple(
                Current(self._implicit(index, indices[:k].count(index), name.span)) for k, index in enumerate(indices)
            )
        if name.text in self.default_subscripts:
            return self.default_subscripts[name.text]
        message = f"`{name.text}` has a value for each level of `{'` and `'.join(dict.fromkeys(indices))}`"
        hint = f"write `{name.text}[{', '.join(indices)}]` for one level, or `sum({name.text})` for the total"
        if self.has_rt and not self.parent:
            hint = self._measure_hint(name.text, indices, f"sum({name.text})")
        raise CheckError(Code.SUBSCRIPTS, message, name.span, hint)

    def _measure_hint(self, name: str, indices: Sequence[str], total: str) -> str:
        levels = ", ".join(self.names.indices[index].index.levels[0] for index in indices)
        return (
            f"a measure is one number: name a level, as in `{name}[{levels}]`, or write `{total}` for the total; "
            "`--series` (in Python, series=) gives every level"
        )

    def _implicit(self, index: str, occurrence: int, span: Span) -> Loop:
        if (index, occurrence) not in self._implicit_loops:
            self._implicit_loops[index, occurrence] = self.new_loop(index, index, span)
        return self._implicit_loops[index, occurrence]


def index_variables(names: SymbolTable, clauses: Clauses) -> dict[str, str]:
    """The index of each variable that runs over one."""
    seen: set[str] = set()
    for clause in clauses.loops:
        variable = clause.variable
        if variable.text in seen:
            raise CheckError(Code.DUPLICATE, f"the loop variable `{variable.text}` is used twice", variable.span)
        seen.add(variable.text)
        over = names.index(clause.over.text, clause.over.span).index.name if isinstance(clause.over, Name) else None
        if variable.text in names.indices and variable.text != over:
            hint = "choose another name for the loop variable"
            raise CheckError(Code.DUPLICATE, f"`{variable.text}` is the name of an index", variable.span, hint)
    return {clause.variable.text: clause.over.text for clause in clauses.loops if isinstance(clause.over, Name)}


def expansions(clauses: Clauses) -> Iterator[dict[str, Name]]:
    """Each way to choose one name from every `for X in (...)`."""
    lists = {clause.variable.text: clause.over for clause in clauses.loops if isinstance(clause.over, tuple)}
    for members in lists.values():
        seen = set()
        for member in members:
            key = (member.text, *(word.text for word in member.subscripts))
            if key in seen:
                raise CheckError(Code.DUPLICATE, f"`{member.text}` is in this list twice", member.span)
            seen.add(key)
    if math.prod(map(len, lists.values())) > limits.EXPANSIONS:
        message = f"these lists have more than {limits.EXPANSIONS:,} combinations"
        raise CheckError(Code.LIMIT, message, clauses.loops[0].variable.span, "use an `index`")
    for chosen in itertools.product(*lists.values()):
        yield dict(zip(lists, chosen, strict=True))


def not_a_subscript(variable: str, target: str, span: Span | None) -> CheckError:
    """For a loop variable that the left side of a definition, an assignment or an ODE does not use."""
    hint = "put it among the subscripts, or write `sum(... for ...)` to add over it"
    return CheckError(Code.LOOP, f"`{variable}` is not a subscript of `{target}`", span, hint)
