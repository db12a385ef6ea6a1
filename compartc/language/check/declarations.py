"""The first pass: enters every name and its indices in the symbol table, so statements may come in any order."""

import math
from collections.abc import Iterator, Sequence

from compartc.language import limits
from compartc.language.check.data_files import DataFiles
from compartc.language.check.scope import expansions, index_variables
from compartc.language.check.symbol_table import Kind, LevelLookup, Symbol, SymbolTable, label_number
from compartc.language.checked import Index
from compartc.language.diagnostics import CheckError, Code, Report
from compartc.language.expressions import Span
from compartc.language.parse import syntax

_KINDS: dict[str, Kind] = {
    "compartment": "compartment",
    "variable": "compartment",
    "param": "parameter",
    "let": "let",
    "output": "output",
}


class DeclarationPass:
    def __init__(self, names: SymbolTable, report: Report) -> None:
        self.names = names
        self.report = report
        self.declared: dict[str, syntax.Declaration] = {}
        self.elements: dict[str, list[syntax.Declaration]] = {}  # such as E[1] = 5, after E[stage]

    def index(self, statement: syntax.IndexLine, files: DataFiles) -> None:
        name = statement.name
        self._check_new(name)
        self.names.poisoned.add(name.text)
        if isinstance(statement.levels, syntax.DataFile):
            found = iter([(label, statement.levels.span) for label in files.levels(statement.levels, name.text)])
        else:
            found = _written_levels(statement.levels)
        labels: dict[str, None] = {}
        for label, span in found:
            if label in labels or not label:
                raise CheckError(
                    Code.LEVELS, f"the level `{label}` is given twice" if label else "a level is empty", span
                )
            if len(labels) == limits.LEVELS:
                raise CheckError(Code.LIMIT, f"`{name.text}` has more than {limits.LEVELS:,} levels", span)
            labels[label] = None
        numbers = tuple(number for number in map(label_number, labels) if number is not None)
        index = Index(name.text, tuple(labels), numbers if len(numbers) == len(labels) else None, name.span)
        self.names.indices[name.text] = LevelLookup(index)
        self.names.poisoned.discard(name.text)

    def quantities(self, statements: Sequence[syntax.Declarations]) -> None:
        items = [(_KINDS[line.keyword], item) for line in statements if line.keyword in _KINDS for item in line.items]
        wholes = {item.target.text for _, item in items if not self._targets_element(item)}
        elements = []
        for kind, item in items:
            if item.target.text in wholes and self._targets_element(item):
                elements.append((kind, item))
                continue
            with self.report.recovering():
                self._quantity(kind, item)
        for kind, item in elements:
            with self.report.recovering():
                self.names.symbol(item.target, kind)
                self.elements.setdefault(item.target.text, []).append(item)

    def compartments_from(self, transition: syntax.Transition | syntax.OdeLine) -> None:
        """In a file with no `compartment` line, the arrows and the ODEs name the compartments."""
        variables = index_variables(self.names, transition.clauses)
        for members in expansions(transition.clauses):
            for end in transition.ends:
                name = members.get(end.text, end)
                if name.text not in self.names.symbols:
                    self._check_new(name)
                    words = name.subscripts or end.subscripts
                    indices = [
                        variables.get(self.names.split_offset(word)[0]) or self.names.index_with(word) for word in words
                    ]
                    self._add("compartment", name, indices)

    def _targets_element(self, item: syntax.Declaration) -> bool:
        variables = {clause.variable.text for clause in item.clauses.loops} | self.names.indices.keys()
        return any(word.quoted or word.text not in variables for word in item.target.subscripts)

    def _quantity(self, kind: Kind, item: syntax.Declaration) -> None:
        name = item.target
        self._check_new(name)
        self.names.poisoned.add(name.text)
        variables = index_variables(self.names, item.clauses)
        for word in name.subscripts:
            owners = [index for index, levels in self.names.indices.items() if levels.find(word.text) is not None]
            if owners and word.text not in variables and word.text not in self.names.indices:
                hint = (
                    f"declare it with its index first, as in `{name.text}[{owners[0]}], {name.text}[{word.text}] = ...`"
                )
                raise CheckError(Code.DECLARATION, f"`{word.text}` is a level, not an index", word.span, hint)
        indices = [
            variables.get(word.text) or self.names.index(word.text, word.span).index.name for word in name.subscripts
        ]
        self._add(kind, name, indices)
        self.declared[name.text] = item
        self.names.poisoned.discard(name.text)

    def _add(self, kind: Kind, name: syntax.Name, indices: Sequence[str]) -> None:
        size = math.prod(self.names.shape(indices))
        if size > limits.ELEMENTS:
            raise CheckError(
                Code.LIMIT, f"`{name.text}` has {size:,} elements; the limit is {limits.ELEMENTS:,}", name.span
            )
        self.names.symbols[name.text] = Symbol(kind, tuple(indices), name.span)

    def _check_new(self, name: syntax.Name) -> None:
        if name.text == "t":
            raise CheckError(Code.DUPLICATE, "`t` is time, and cannot be declared", name.span, "choose another name")
        levels = self.names.indices.get(name.text)
        earlier = self.names.symbols.get(name.text) if levels is None else levels.index
        if earlier and earlier.span:
            hint = f"it is also on line {earlier.span.line}; rename or remove one"
            raise CheckError(Code.DUPLICATE, f"`{name.text}` is declared twice", name.span, hint)


def _written_levels(
    items: Sequence[syntax.Name | syntax.String | syntax.Numeral | syntax.LevelRange],
) -> Iterator[tuple[str, Span]]:
    for item in items:
        if not isinstance(item, syntax.LevelRange):
            yield item.text.strip(), item.span
            continue
        are_whole = all(end.isdigit() and len(end) < 16 for end in (item.first, item.last))
        if not (are_whole and (numbers := range(int(item.first), int(item.last) + 1))):
            message = "a range of levels is two whole numbers, the lower first"
            raise CheckError(Code.LEVELS, message, item.span, "write it as in `1..3`")
        yield from ((str(number), item.span) for number in numbers)
