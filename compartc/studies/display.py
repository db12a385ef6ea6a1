"""How results show themselves, as text and in a notebook."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

from compartc.number_format import aligned, html_table

if TYPE_CHECKING:
    import pandas


class Tabular(ABC):
    """A result that is shown as a title, a table and its `notes`."""

    _row_headers = False

    @abstractmethod
    def _title(self) -> str: ...

    @abstractmethod
    def _table(self) -> list[list[str]]: ...

    def _footnotes(self) -> list[str]:
        return self.notes  # type: ignore[attr-defined]  # a field of some results, and a property of others

    def __repr__(self) -> str:
        return "\n".join([self._title(), *aligned(self._table(), "  "), *self._footnotes()])

    def _repr_html_(self) -> str:
        return html_table(self._title(), self._table(), self._footnotes(), self._row_headers)


class ParameterTable(Tabular):
    @abstractmethod
    def _columns(self) -> dict[str, list[Any]]: ...

    def to_pandas(self) -> pandas.DataFrame:
        """A row for each parameter."""
        import pandas

        return pandas.DataFrame(self._columns()).set_index("parameter")
