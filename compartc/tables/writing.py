"""Write results as CSV, TSV, Parquet or JSON, at once or in chunks.

JSON is {"metadata": {...}, "rows": [{column: value}, ...]}. Parquet keeps the metadata in its schema, and CSV has no
place for it. A missing number is an empty cell in CSV and null in JSON.
"""

import contextlib
import csv
import dataclasses
import datetime
import io
import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from compartc.errors import DataError
from compartc.tables.files import FilePath, atomic_path, check_writable

TABLE_SUFFIXES = (".csv", ".tsv", ".parquet", ".json")
_SEPARATORS = {".csv": ",", ".tsv": "\t"}
_SMALL = 100_000  # cells that plain Python writes sooner than pyarrow is imported
_BATCH = 1_000_000  # cells turned into text at a time

Columns = Any  # a mapping of names to arrays of one length, or a pandas DataFrame
_Arrays = dict[str, NDArray[Any]]


def write_table(columns: Columns, path: FilePath, metadata: Mapping[str, str] | None = None) -> None:
    """Write a table in the format that the suffix names. An existing file is replaced only on success."""
    with table_writer(path, metadata) as writer:
        writer.write(columns)


@contextlib.contextmanager
def table_writer(path: FilePath, metadata: Mapping[str, str] | None = None) -> Iterator["TableWriter"]:
    """Write a table chunk by chunk. The file appears when the block ends, and not at all if it fails."""
    suffix = check_writable(path, TABLE_SUFFIXES).suffix.lower()
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        writer = TableWriter(file, suffix, metadata or {})
        try:
            yield writer
        except BaseException:
            with contextlib.suppress(OSError):
                writer.close()
            raise
        writer.close()


class TableWriter:
    """Takes chunks that all have the same columns."""

    def __init__(self, file: IO[bytes], suffix: str, metadata: Mapping[str, str]) -> None:
        self._file, self._suffix, self._metadata = file, suffix, metadata
        self._names: list[str] | None = None
        self._parquet: Any = None
        self.rows = 0
        if suffix == ".json":
            file.write(f'{{"metadata": {to_json(metadata)}, "rows": ['.encode())

    def write(self, columns: Columns) -> None:
        arrays = _arrays(columns)
        if self._names is None:
            self._names = list(arrays)
            if self._suffix in _SEPARATORS:
                self._file.write(_csv_lines([self._names], _SEPARATORS[self._suffix]).encode())
        if set(arrays) != set(self._names):
            raise DataError(f"a chunk has the columns {list(arrays)}, but the table has {self._names}")
        size, step = len(next(iter(arrays.values()), ())), max(1000, _BATCH // max(1, len(arrays)))
        if self._suffix == ".parquet":
            self._write_parquet({name: arrays[name] for name in self._names})
            self.rows += size
            return
        for start in range(0, size, step):
            batch = {name: arrays[name][start : start + step] for name in self._names}
            small = (self.rows + size - start) * len(arrays) <= _SMALL
            if self._suffix == ".json":
                self._file.write(b",\n" if self.rows else b"\n")
                self._file.write(_json_rows(batch) if small else _json_rows_in_bulk(batch))
            elif small:
                self._file.write(_csv_lines(_rows(batch), _SEPARATORS[self._suffix]).encode())
            else:
                _write_csv_in_bulk(batch, self._file, _SEPARATORS[self._suffix])
            self.rows += min(step, size - start)

    def close(self) -> None:
        if self._suffix == ".json":
            self._file.write(b"\n]}\n")
        elif self._suffix == ".parquet":
            if self._parquet is None:
                self._write_parquet({})
            self._parquet.close()

    def _write_parquet(self, arrays: _Arrays) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        table = pa.table({name: _to_arrow(array) for name, array in arrays.items()})
        if self._parquet is None:
            schema = table.schema.with_metadata({str(key): str(value) for key, value in self._metadata.items()})
            texts = [field.name for field in schema if pa.types.is_string(field.type)]
            self._parquet = pq.ParquetWriter(self._file, schema, use_dictionary=texts)
        self._parquet.write_table(table.cast(self._parquet.schema))


def csv_text(columns: Columns) -> str:
    arrays = _arrays(columns)
    return _csv_lines([list(arrays), *_rows(arrays)], ",")


def escape_cell(text: str) -> str:
    """Text that a spreadsheet will show, and not run as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r", "\n"))
    return "'" + text if risky and not re.fullmatch(r"[-+]\d+(\.\d+)?", text) else text


def to_json(value: object, indent: int | None = None) -> str:
    """Strict JSON for nested Python and NumPy data. NaN and the infinities become null."""
    return json.dumps(_plain(value), indent=indent, ensure_ascii=False, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return _plain(value.astype(str).tolist() if value.dtype.kind == "M" else value.tolist())
    if isinstance(value, complex):
        return {"real": _plain(value.real), "imag": _plain(value.imag)}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [_plain(item) for item in (sorted(value, key=str) if isinstance(value, set | frozenset) else value)]
    if isinstance(value, datetime.date):
        return value.isoformat()
    return os.fspath(value) if isinstance(value, os.PathLike) else str(value)


def _arrays(columns: Columns) -> _Arrays:
    if not isinstance(columns, Mapping) and any(columns.index.names):
        columns = columns.reset_index(allow_duplicates=True)
    arrays = {str(name): _array(values) for name, values in columns.items()}
    if len(arrays) != len(columns.keys()):
        raise DataError("two columns of the table have the same name")
    if len({array.shape for array in arrays.values()}) > 1 or any(array.ndim != 1 for array in arrays.values()):
        shapes = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise DataError(f"the columns of a table must be flat and of one length: {shapes}")
    return arrays


def _array(values: Any) -> NDArray[Any]:
    """A column as numbers, truth values, dates, or objects that are each text or None."""
    array = np.asarray(values)
    if array.dtype.kind in "fiub":
        return array
    if array.dtype.kind == "M":
        days = array.astype("datetime64[D]")
        return days if np.array_equal(days, array, equal_nan=True) else array.astype("datetime64[s]")
    items = np.asarray(values, dtype=object)
    kinds = set(map(type, items.flat))
    if kinds <= {str}:
        return items
    if kinds == {datetime.date}:
        return items.astype("datetime64[D]")
    if all(kind is type(None) or (issubclass(kind, int | float | np.number) and kind is not bool) for kind in kinds):
        return items.astype(np.float64)
    plain = (_plain(item) for item in items.flat)
    return np.array([None if item is None else str(item) for item in plain], dtype=object).reshape(items.shape)


def _rows(arrays: _Arrays) -> Iterator[tuple[Any, ...]]:
    return zip(*(array.tolist() for array in arrays.values()), strict=True)


def _csv_cell(value: Any) -> str:
    if isinstance(value, str):
        return escape_cell(value)
    if value is None or value != value:
        return ""
    return str(value).lower() if isinstance(value, bool) else str(value).removesuffix(".0")


def _csv_lines(rows: Iterable[Iterable[Any]], separator: str) -> str:
    text = io.StringIO()
    for row in rows:
        cells = [_csv_cell(value) for value in row]
        # A spreadsheet that splits at another separator must not find a formula after it.
        guarded = any(re.search(r"[;\t\r]", cell) for cell in cells)
        csv.writer(
            text, delimiter=separator, lineterminator="\n", quoting=csv.QUOTE_ALL if guarded else csv.QUOTE_MINIMAL
        ).writerow(cells)
    return text.getvalue()


def _json_rows(arrays: _Arrays) -> bytes:
    return ",\n".join(to_json(dict(zip(arrays, row, strict=True))) for row in _rows(arrays)).encode()


def _to_arrow(array: NDArray[Any], *, nan_is_null: bool = False) -> Any:
    import pyarrow as pa

    return pa.array(array, pa.string() if array.dtype == object else None, from_pandas=nan_is_null)


def _mapped_texts(column: Any, change: Any) -> Any:
    """Change each distinct text once: a column of statuses has few."""
    import pyarrow as pa

    coded = column.dictionary_encode()
    return pa.array([change(text) for text in coded.dictionary.to_pylist()], pa.string()).take(coded.indices)


def _write_csv_in_bulk(arrays: _Arrays, file: IO[bytes], separator: str) -> None:
    import pyarrow as pa
    import pyarrow.csv

    columns = {name: _to_arrow(array, nan_is_null=True) for name, array in arrays.items()}
    texts = {name: _mapped_texts(columns[name], escape_cell) for name in arrays if arrays[name].dtype == object}
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator, batch_size=16384)
    pyarrow.csv.write_csv(pa.table(columns | texts), file, options)


def _json_rows_in_bulk(arrays: _Arrays) -> bytes:
    import pyarrow as pa
    import pyarrow.compute as pc

    pieces: list[Any] = []
    for name, array in arrays.items():
        kind = array.dtype.kind
        finite = np.where(np.isfinite(array), array, np.nan) if kind == "f" else array
        text = _to_arrow(finite, nan_is_null=True).cast(pa.string())
        if kind in "OM":
            text = _mapped_texts(pc.replace_substring(text, " ", "T") if kind == "M" else text, to_json)
        pieces += [f"{', ' if pieces else '{'}{to_json(name)}: ", text.fill_null("null")]
    return ",\n".join(pc.binary_join_element_wise(*pieces, "}", "").to_pylist()).encode()
