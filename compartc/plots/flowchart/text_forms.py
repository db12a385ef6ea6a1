"""A chart as Mermaid and as Graphviz text. Nodes are numbered, so a user's name is never read as a keyword."""

from collections.abc import Iterator

from compartc.language.notation import Notation
from compartc.plots.flowchart.chart import Arrow, Box, Flowchart
from compartc.plots.style.colours import tint
from compartc.wording import printable


def as_mermaid(chart: Flowchart) -> str:
    notation, lines = Notation(chart.model), []
    for k, box in enumerate(chart.boxes):
        lines.append(f'c{k}["{_mermaid_text(notation(box.head))}"]')
        lines.append(f"style c{k} fill:{_fill(box)},stroke:{box.colour},stroke-width:{_width(box)}px,color:#222222")
        lines[-1] += ",stroke-dasharray:2 2" * box.is_variable
    for arrow, source, target, label in _links(chart):
        for outside in (end for end in (source, target) if end.startswith("w")):
            lines += [f'{outside}[" "]', f"style {outside} fill:none,stroke:none"]
        lines.append(
            f'{source} {"==>" if arrow.is_pulse else "-->"}|"{"<br>".join(map(_mermaid_text, label))}"| {target}'
        )
    return "flowchart LR\n" + "".join(f"    {line}\n" for line in lines)


def as_dot(chart: Flowchart) -> str:
    notation = Notation(chart.model)
    lines = ["rankdir=LR", 'node [shape=box, style="rounded,filled", fontname=Helvetica]', "edge [fontname=Helvetica]"]
    for k, box in enumerate(chart.boxes):
        look = f'color="{box.colour}", fillcolor="{_fill(box)}", penwidth={_width(box)}'
        look += ', style="rounded,filled,dotted"' * box.is_variable
        lines.append(f'c{k} [label="{_dot_text(notation(box.head))}", {look}]')
    for arrow, source, target, label in _links(chart):
        lines += [f'{end} [label="", shape=point, style=invis]' for end in (source, target) if end.startswith("w")]
        text = r"\n".join(map(_dot_text, label))
        lines.append(f'{source} -> {target} [label="{text}"{", style=bold" if arrow.is_pulse else ""}]')
    return f'digraph "{_dot_text(chart.model.name)}" {{\n' + "".join(f"    {line};\n" for line in lines) + "}\n"


def _links(chart: Flowchart) -> Iterator[tuple[Arrow, str, str, list[str]]]:
    """Each arrow with the nodes at its ends, `w` for the world outside, and the lines of its label."""
    notation = Notation(chart.model)
    nodes: dict[str | None, str] = {box.name: f"c{k}" for k, box in enumerate(chart.boxes)}
    for k, arrow in enumerate(chart.arrows):
        formula = (f"{notation(arrow.assigned)} ← " if arrow.assigned else "") + notation(arrow.rate)
        label = [line for line in (arrow.caption, formula) if line]
        yield arrow, nodes.get(arrow.source, f"w{k}"), nodes.get(arrow.target, f"w{k}"), label


def _fill(box: Box) -> str:
    return tint(box.colour) if box.infected else "#ffffff"


def _width(box: Box) -> int:
    return 3 if box.infected else 1


def _mermaid_text(text: str) -> str:
    """All but the harmless signs become entities: Mermaid reads HTML and Markdown in labels, where `*` is emphasis."""
    return "".join(each if each.isalnum() or each in " ,./+-=()[]→←" else f"#{ord(each)};" for each in text)


def _dot_text(text: str) -> str:
    text = printable(text)
    return text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
