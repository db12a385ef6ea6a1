"""The symbol table: a model's indices, quantities and transition labels."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from compartc.language import spelling
from compartc.language.checked import CheckedModel, Index, Let, TimeGrid, loops_by_label
from compartc.language.diagnostics import AlreadyReported, CheckError, Code
from compartc.language.expressions import Loop, Span
from compartc.language.parse.syntax import Name, Word
from compartc.tables.cells import DASHES, plain_dashes

Kind = Literal["compartment", "parameter", "let", "output"]


@dataclass(frozen=True)
class Symbol:
    kind: Kind
    indices: tuple[str, ...]
    span: Span | None


class LevelLookup:
    """Finds an index's levels by label."""

    def __init__(self, index: Index) -> None:
        self.index = index
        self._exact = {label: position for position, label in enumerate(index.levels)}

    def __len__(self) -> int:
        return len(self._exact)

    def __contains__(self, label: str) -> bool:
        return label in self._exact

    def find(self, label: str) -> int | None:
        position = self._exact.get(label)
        return self._normalized.get(_normalized_label(label)) if position is None else position

    def position(self, label: str, span: Span, hint: str | None = None) -> int:
        """Raises for an unknown label, with `hint` or else a spelling suggestion."""
        position = self.find(label)
        if position is None:
            usual = spelling.suggestion_or_list(label, self.index.levels, "levels")
            if label.isdigit() and self.index.numbers is None:
                usual = f"a subscript is a level's label, not its position; {usual}"
            raise CheckError(
                Code.UNKNOWN_LEVEL, f"`{label}` is not a level of `{self.index.name}`", span, hint or usual
            )
        return position

    @cached_property
    def is_ascending(self) -> bool:
        """Whether the levels are numbers whose order is that of their positions."""
        numbers = self.index.numbers
        return numbers is not None and list(numbers) == sorted(set(numbers))

    @cached_property
    def _normalized(self) -> dict[str | float, int | None]:
        """Positions by normalized label. None where two levels normalize alike."""
        found: dict[str | float, int | None] = {}
        for label, position in self._exact.items():
            key = _normalized_label(label)
            found[key] = None if key in found else position
        return found


def label_number(label: str) -> float | None:
    return float(label) if re.fullmatch(r"-?[0-9]{1,30}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?", label) else None


def _normalized_label(label: str) -> str | float:
    """`0 – 4` is `0-4`, and `01` is `1`."""
    plain = plain_dashes("".join(unicodedata.normalize("NFC", label).split()))
    number = label_number(plain)
    return plain if number is None else number


@dataclass
class SymbolTable:
    """Indices and quantities share one namespace. Labels have their own."""

    indices: dict[str, LevelLookup] = field(default_factory=dict)
    symbols: dict[str, Symbol] = field(default_factory=dict)
    labels: dict[str, tuple[Loop, ...]] = field(default_factory=dict)  # with the loops that subscript each
    poisoned: set[str] = field(default_factory=set)  # names with a faulty declaration; their uses report nothing
    time: TimeGrid = field(default_factory=TimeGrid)

    @classmethod
    def of(cls, model: CheckedModel) -> SymbolTable:
        names = cls({name: LevelLookup(index) for name, index in model.indices.items()}, time=model.time)
        for each in (*model.compartments.values(), *model.parameters.values(), *model.lets.values()):
            kind: Kind = "compartment" if each.name in model.compartments else "parameter"
            if isinstance(each, Let):
                kind = "output" if each.kind == "output" else "let"
            names.symbols[each.name] = Symbol(kind, indices_of(each.loops), each.span)
        names.labels = loops_by_label(model.flows)
        return names

    def index(self, name: str, span: Span) -> LevelLookup:
        if name not in self.indices:
            raise self.unknown(Name(span, name), "index", self.indices, "indices")
        return self.indices[name]

    def split_offset(self, word: Word) -> tuple[str, int]:
        """`stage + 1` as a variable and an offset. Quoted text is never a variable, nor is a level such as `zone-1`."""
        if word.quoted:
            return "", 0
        found = re.fullmatch(rf"([^\s+{DASHES}-]+)\s*([-+{DASHES}])\s*([0-9]{{1,9}})", word.text)
        if not found or any(word.text in levels for levels in self.indices.values()):
            return word.text, 0
        return found[1], int(found[3]) * (1 if found[2] == "+" else -1)

    def index_with(self, word: Word) -> str:
        """The index that a subscript of an undeclared name belongs to: the one it names, or has it as a level."""
        variable, _ = self.split_offset(word)
        owners = [name for name, levels in self.indices.items() if levels.find(word.text) is not None]
        if variable not in self.indices and len(owners) == 1:
            return owners[0]
        return self.index(variable or word.text, word.span).index.name

    def symbol(self, name: Name, *kinds: Kind) -> Symbol:
        """The quantity of that name, which must be of one of the kinds."""
        symbol = self.symbols.get(name.text)
        wanted = " or ".join(kinds)
        if symbol is None:
            known = {text: each for text, each in self.symbols.items() if each.kind in kinds}
            raise self.unknown(name, wanted, known, " and ".join(kind + "s" for kind in kinds))
        if symbol.kind not in kinds:
            what = "an output" if symbol.kind == "output" else f"a {symbol.kind}"
            hint = None
            if symbol.span is None:
                what, hint = "the sum of all compartments", "set the compartments, or declare `N` yourself"
            elif symbol.kind in ("let", "output") and "parameter" in kinds:
                hint = "it is computed from other values: set those, or declare it with `param`"
            raise CheckError(Code.WRONG_KIND, f"`{name.text}` is {what}, not a {wanted}", name.span, hint)
        return symbol

    def label(self, name: Name) -> tuple[Loop, ...]:
        if name.text in self.labels:
            return self.labels[name.text]
        if name.text not in self.poisoned and (not self.labels or name.text in self.symbols):
            hint = "give a transition a label, as in `infection: S -> I : ...`, and use that"
            raise CheckError(Code.UNKNOWN_NAME, f"no transition has the label `{name.text}`", name.span, hint)
        raise self.unknown(name, "label", self.labels, "labels")

    def unknown(self, name: Name, what: str, known: Mapping[str, object], plural: str) -> Exception:
        if name.text in self.poisoned:
            return AlreadyReported()
        hint = spelling.suggestion_or_list(name.text, known, plural)
        return CheckError(Code.UNKNOWN_NAME, f"unknown {what} `{name.text}`", name.span, hint)

    def shape(self, indices: Iterable[str]) -> tuple[int, ...]:
        return tuple(len(self.indices[index]) for index in indices)


def indices_of(loops: Iterable[Loop]) -> tuple[str, ...]:
    return tuple(loop.index for loop in loops)
