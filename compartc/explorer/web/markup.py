"""The page's HTML. Whatever comes from a user's file passes through `escaped` or `without_tex`."""

import html
import re
from collections.abc import Iterable, Mapping, Sequence

from compartc.calendars import Calendar
from compartc.explorer.scales import format_cell
from compartc.explorer.views import Formula, MeasureTable, Notice, PageTrace

STYLE = """
:host { font-size: 13px; color: #1f2933; }
.bk-clearfix { display: block !important; width: 100%; overflow-wrap: anywhere; }
.name { font-weight: 600; }
.about { color: #616e7c; font-size: 11.5px; line-height: 1.25; }
.busy { padding: 2px 10px; border-radius: 10px; background: #e0f0fa; color: #00517f; }
.notice { margin: 0 0 6px; padding: 7px 10px; border-left: 4px solid; border-radius: 3px; white-space: pre-wrap; }
pre.notice { font: 12.5px/1.4 ui-monospace, Menlo, Consolas, monospace; max-height: 30vh; overflow: auto; }
.error { border-color: #c62828; background: #fdf0ef; }
.warning { border-color: #d99100; background: #fff8e6; }
.note { border-color: #9aa5b1; background: #f5f7fa; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100%; }
th, td { padding: 3px 10px; border-bottom: 1px solid #e4e7eb; text-align: right; vertical-align: top; }
th, td { overflow-wrap: normal; }
th:first-child { text-align: left; padding-left: 0; }
thead th { border-bottom: 1px solid #7b8794; }
tbody th { font-weight: 400; }
.date { white-space: nowrap; }
.formula { max-width: 44ch; color: #52606d; }
.stale { color: #7b8794; font-style: italic; }
summary { cursor: pointer; color: #52606d; }
ul { margin: 4px 0; padding-left: 20px; }
"""


_LONG_NAMES = {
    "R0": "basic reproduction number",
    "R0_periodic": "periodic reproduction number",
    "HIT": "herd immunity threshold",
}


def escaped(text: str) -> str:
    """Also against TeX's delimiters, and the marks of the fields in a tooltip."""
    return html.escape(text).replace("@", "&#64;").replace("$", "&#36;").replace("\\", "&#92;")


def without_tex(text: str) -> str:
    """For labels that Bokeh sets as text, but typesets if they hold TeX's delimiters. A word joiner splits those."""
    return re.sub(r"(?<=\$)(?=\$)|(?<=\\)(?=[][()])", "\u2060", text)


def label(name: str, description: str) -> str:
    return f'<span class="name">{escaped(name)}</span> <span class="about">{escaped(description)}</span>'


def status(text: str) -> str:
    return f'<span class="busy">{escaped(text)}</span>' if text else ""


def notices(some: Iterable[Notice]) -> str:
    def one(notice: Notice) -> str:
        tag = "pre" if "\n" in notice.text else "p"  # a caret must stay under its column
        role = ' role="alert"' if notice.kind == "error" else ""
        return f'<{tag} class="notice {notice.kind}"{role}>{escaped(notice.text)}</{tag}>'

    return "".join(map(one, some))


def measures(summaries: Sequence[MeasureTable], formulas: Iterable[Formula]) -> str:
    """A column for each variant, and a row for each measure that any has."""
    if not summaries:
        return ""
    texts = {each.variant: each.text for each in formulas}

    def row(title: str, cells: Iterable[str], kind: str = "") -> str:
        meaning = f' <span class="about">{_LONG_NAMES[title]}</span>' if title in _LONG_NAMES else ""
        styles = (f"{kind} stale" if each.stale else kind for each in summaries)
        inner = "".join(f'<td class="{style}">{cell}</td>' for style, cell in zip(styles, cells, strict=True))
        return f'<tr><th scope="row">{escaped(title)}{meaning}</th>{inner}</tr>'

    rows = []
    for key in _merged([list(each.measures) for each in summaries]):
        rows.append(row(key, (_cell(each, key) for each in summaries)))
        if key == "R0" and any(texts.values()):
            rows.append(row("R0's formula", (escaped(texts.get(each.variant) or "") for each in summaries), "formula"))
    heads = "".join(f"<th>{escaped(each.variant)}{' (stale)' if each.stale else ''}</th>" for each in summaries)
    table = f"<table><thead><tr><th>Measure</th>{heads}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
    return f'<div class="scroll">{table}</div>'


def _cell(table: MeasureTable, key: str) -> str:
    number = format_cell(table.measures[key]) if key in table.measures else ""
    return f'{number} <span class="date">({escaped(day)})</span>' if (day := table.dates.get(key)) else number


def _merged(lists: Iterable[list[str]]) -> list[str]:
    """All keys, each new one placed after its predecessor, so that peaks stay with peaks."""
    merged: list[str] = []
    for keys in lists:
        place = 0
        for key in keys:
            if key not in merged:
                merged.insert(place, key)
            place = merged.index(key) + 1
    return merged


def tooltip(shown: Sequence[PageTrace], colours: Mapping[str, str], calendar: Calendar) -> str:
    """A row for each series and a column for each variant. The field `ck` holds the values of the k-th trace."""
    fields = {(each.name, each.variant): f"@c{k}{{custom}}" for k, each in enumerate(shown)}
    variants = list(dict.fromkeys(each.variant for each in shown))

    def row(title: str, cells: Iterable[str]) -> str:
        inner = "".join(f'<td style="text-align: right; padding-left: 12px">{cell}</td>' for cell in cells)
        return f"<tr><td>{title}</td>{inner}</tr>"

    rows = [row("", (escaped(each or "data") for each in variants))] if variants[1:] else []
    for name in dict.fromkeys(each.name for each in shown):
        title = f'<span style="color: {colours[name]}">■</span> {escaped(name)}'
        rows.append(row(title, (fields.get((name, each), "") for each in variants)))
    when = f"t = @t{{custom}} {calendar.unit}" + (", @x{%F}" if calendar.date else "")
    return f'<b>{when}</b><table style="font-size: 12px">{"".join(rows)}</table>'


def r0_notes(formulas: Sequence[Formula]) -> str:
    notes = [f"{each.variant}: {note}" if formulas[1:] else note for each in formulas for note in each.notes]
    items = "".join(f"<li>{escaped(note)}</li>" for note in notes)
    return f"<details><summary>Notes on R0 ({len(notes)})</summary><ul>{items}</ul></details>" if notes else ""
