"""The data files that a model names."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from compartc.errors import DataError
from compartc.language.check.symbol_table import SymbolTable
from compartc.language.checked import Curve, FileContents, Table, TimeGrid
from compartc.language.diagnostics import CheckError, Code
from compartc.language.expressions import Span
from compartc.language.parse import syntax

T = TypeVar("T")
CURVE_ARGUMENTS = '`interpolate` takes a file and a column in quotes, then any indices, then "linear" or "step"'
CURVE_EXAMPLES = 'write it as in `interpolate("mobility.csv", "work", "step")` or `interpolate("doses.csv", town)`'


class DataFiles:
    """The readers are imported only when a model names a file, as most do not. `known` is what was read before."""

    def __init__(self, folder: Path, names: SymbolTable, known: FileContents) -> None:
        self.contents: dict[Hashable, Any] = dict(known)
        self._folder = folder
        self._names = names
        self._curves: dict[tuple[Any, ...], tuple[int, str, Curve]] = {}  # each with its number and its file

    def levels(self, file: syntax.DataFile, index: str) -> list[str]:
        from compartc.tables.labelled import read_levels

        return self._once(file.span, file.span, lambda: list(read_levels(self._path(file.path), index)))

    def table(self, file: syntax.DataFile, indices: Sequence[str]) -> Table:
        from compartc.tables.labelled import read_values

        if not indices:
            raise CheckError(Code.SHAPE, "only a name with an index can be read from a file", file.span)

        def read() -> Table:
            return table_of(*read_values(self._path(file.path), self._axes(indices), column=file.column), len(indices))

        return self._once(file.span, file.span, read)

    def curve(self, call: syntax.Call, indices: tuple[str, ...]) -> int:
        """Read the table of an `interpolate`, and give its number. `indices` are those of its unquoted arguments."""
        file, series, kind = _curve_arguments(call, len(indices))
        key = (file, series, kind, indices)
        if key not in self._curves:
            curve = self._once(key, call.span, lambda: self._read_curve(file, series, kind, indices))
            self._curves[key] = len(self._curves), file, curve
        return self._curves[key][0]

    def on_one_calendar(self) -> tuple[TimeGrid, tuple[Curve, ...]]:
        """The time grid and the curves. With no stated date, t = 0 is the earliest date in any of them."""
        grid = self._names.time
        firsts = [(curve.origin, file) for _, file, curve in self._curves.values() if curve.origin]
        if grid.date is None and firsts:
            date, file = min(firsts)
            grid = replace(grid, date=date, date_source=f"the first date in {file}")
        return grid, tuple(curve.counted_from(grid) for _, _, curve in self._curves.values())

    def _read_curve(
        self, file: str, series: str | None, kind: Literal["linear", "step"], indices: tuple[str, ...]
    ) -> Curve:
        from compartc.tables.curves import read_curve

        path, grid = self._path(file), self._names.time
        found = read_curve(path, series, self._axes(indices), calendar=grid.calendar)
        times, known = found.times, ~np.isnan(found.values)
        # The levels share their knots. One that a level lacks is put on its curve, which it leaves as it was.
        own = (Curve("", times[has], row[has], kind) for row, has in zip(found.values, known, strict=True))
        values = np.array([each.at(times)[0] for each in own])
        covered = int(known.argmax(axis=1).max()), -1 - int(known[:, ::-1].argmax(axis=1).max())
        return Curve(series or path.stem, times, values if indices else values[0], kind, indices, found.origin, covered)

    def _axes(self, indices: Sequence[str]) -> list[tuple[str, tuple[str, ...]]]:
        return [(index, self._names.indices[index].index.levels) for index in indices]

    def _once(self, key: Hashable, span: Span, read: Callable[[], T]) -> T:
        if key not in self.contents:
            try:
                self.contents[key] = read()
            except DataError as error:
                raise CheckError(Code.FILE, " ".join(str(error).splitlines()), span) from None
        return self.contents[key]

    def _path(self, written: str) -> Path:
        """A model written on Windows may have backslashes."""
        return self._folder / written.replace("\\", "/")


def _curve_arguments(call: syntax.Call, indices: int) -> tuple[str, str | None, Literal["linear", "step"]]:
    """The file, the series and the kind. The indices stand between the last two."""
    texts = [each.text if isinstance(each, syntax.String) else None for each in call.arguments]
    file, *rest = texts
    series = rest.pop(0) if rest and rest[0] is not None else None
    if file is None or rest[:indices] != [None] * indices or rest[indices:] not in ([], ["linear"], ["step"]):
        raise CheckError(Code.CALL, CURVE_ARGUMENTS, call.span, CURVE_EXAMPLES)
    return file, series, "step" if rest[indices:] == ["step"] else "linear"


def table_of(keys: ArrayLike, values: ArrayLike, dimensions: int) -> Table:
    """A matrix keeps only the elements that are not 0."""
    positions, numbers = np.asarray(keys, dtype=np.int64), np.asarray(values, dtype=np.float64)
    kept = numbers != 0 if dimensions > 1 else slice(None)
    return Table(positions[kept], numbers[kept])
