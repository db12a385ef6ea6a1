"""Numbers and tables formatted for display."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence


def format_number(number: float) -> str:
    """Six significant digits, or every digit of a large count. No thousands separators: countries differ on them."""
    if math.isnan(number):
        return "NaN"
    if 1e5 <= abs(number) < 1e12:
        return f"{number:.1f}".removesuffix(".0") if abs(number) < 1e6 else f"{number:.0f}"
    return f"{number + 0.0:.6g}"


def format_change(old: float, new: float, *, relative: bool) -> str:
    """A percentage, a factor where that would be huge, or a difference."""
    if not (math.isfinite(old) and math.isfinite(new)):
        return ""
    if format_number(old) == format_number(new):
        return "="
    if not relative or old <= 0 or new < 0:
        difference = new - old
        return f"{difference:+.0f}" if 1e3 <= abs(difference) < 1e9 else f"{difference:+.3g}"
    ratio = new / old
    if ratio >= 10:
        return f"x{ratio:.0f}" if 100 <= ratio < 1e6 else f"x{ratio:.3g}"
    percent = 100 * (ratio - 1)
    return f"{percent:+.1f}%" if abs(percent) >= 0.1 else f"{percent:+.1g}%"


def with_dates(rows: Sequence[Sequence[str]], dates: Mapping[str, str | None]) -> list[list[str]]:
    """Append a column of dates, looked up by each row's first cell, unless no row has one."""
    cells = [dates.get(row[0]) or "" for row in rows]
    return [[*row, cell] if any(cells) else [*row] for row, cell in zip(rows, cells, strict=True)]


def aligned(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    """Lines with their columns padded to one width in a terminal's cells."""
    from rich.cells import cell_len, set_cell_size

    widths = [max(map(cell_len, column)) for column in zip(*rows, strict=True)]
    return [indent + "  ".join(map(set_cell_size, row, widths)).rstrip() for row in rows]


def html_table(caption: str, rows: Iterable[Sequence[str]], notes: Iterable[str], row_headers: bool = False) -> str:
    """For a notebook. A first row that begins with an empty cell is the header. All text is escaped."""
    body = ""
    for position, (label, *cells) in enumerate(rows):
        tag = "td" if position or label else "th"
        first = "th" if row_headers else tag
        rest = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)
        body += f"<tr><{first}>{html.escape(label)}</{first}>{rest}</tr>"
    below = "".join(f"<p>{html.escape(note)}</p>" for note in notes)
    return f"<table><caption>{html.escape(caption)}</caption>{body}</table>{below}"
