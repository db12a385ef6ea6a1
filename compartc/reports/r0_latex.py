"""R0's derivation in LaTeX."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from compartc.analysis.r0.result import R0
from compartc.analysis.r0.run_notes import threshold_text
from compartc.language.latex_names import latex_name, latex_number, latex_text
from compartc.reports.equations import aligned, pmatrix
from compartc.reports.latex_line_breaks import PAGE_WIDTH, broken, width
from compartc.reports.r0_formulas import ExplainedSymbol, ShownFormulas
from compartc.reports.r0_text import (
    MAX_STATES_SHOWN,
    cells,
    frozen_threshold,
    further_notes,
    occupied_states,
    periodic_verdict,
)
from compartc.symbolic.printing import latex
from compartc.wording import enumerated

_R0 = r"\mathcal{R}_0"
_MAX_COLUMNS = 10  # of a matrix in amsmath
_MAX_LINES, _MAX_TABLE_ROWS = 12, 30  # that a page break may not divide
_PERIODIC = r"\mathcal{R}_0^{\mathrm{per}}"

_Row = tuple[str, str]  # the left side, and the rest from its sign on


def headline(r0: R0) -> str:
    """For math mode, with the named parts that it needs."""
    shown = ShownFormulas(r0)
    parts = shown.explain([shown.formula]) if shown.formula != r0._working.algebra.brief else []
    rows = [_formula(r0, shown), *map(_explained, parts)]
    rows += [] if r0.periodic is None else [(_PERIODIC, f"= {latex_number(r0.periodic)}")]
    return " ".join(rows[0]).strip() if len(rows) == 1 else aligned([f"{left} &{right}" for left, right in rows])


def derivation(r0: R0) -> str:
    shown = ShownFormulas(r0)
    paragraphs = [_setting(r0, shown), _matrices(r0, shown), _result(r0, shown), _routes(r0, shown), _elasticities(r0)]
    paragraphs += [[_prose(note)] for note in further_notes(r0)]
    body = "\n\n".join("\n".join(lines) for lines in paragraphs if lines)
    return f"\\begin{{sloppypar}}\n{body}\n\\end{{sloppypar}}\n"  # names and formulas cannot be hyphenated


def _prose(note: str) -> str:
    """A note, with what it quotes from the file in typewriter type and R0 as a symbol."""
    pieces = [latex_text(piece) for piece in note.split("`")]
    for k, piece in enumerate(pieces):
        plain = re.sub(r"\bR0\b(\*\*2)?", lambda found: f"${_R0}{'^2' if found[1] else ''}$", piece)
        pieces[k] = rf"\texttt{{{piece}}}" if k % 2 else plain
    return "".join(pieces)


def _displayed(formula: str) -> str:
    return f"\\[\n{formula}\n\\]"


def _sides(formula: sympy.Expr | None, value: float) -> str:
    sides = [*([] if formula is None else [latex(formula)]), *([] if math.isnan(value) else [latex_number(value)])]
    return " ".join(f"= {side}" for side in sides)


def _explained(each: ExplainedSymbol) -> _Row:
    words = " ".join(rf"\text{{ {latex_text(word)}}}" for word in f"({each.meaning})".split()) if each.meaning else ""
    return latex_name(each.symbol.name), f"{_sides(each.formula, each.value)} {words}".strip()


def _formula(r0: R0, shown: ShownFormulas) -> _Row:
    if shown.formula is None:
        return _R0, rf"= \rho\left(F V^{{-1}}\right) {_sides(None, r0.value)}".strip()
    return _R0, _sides(None if shown.formula.is_number else shown.formula, r0.value)


def _equations(rows: list[_Row], stop: str = ".") -> list[str]:
    """Broken to the page's width, and into several displays, between which a page may end."""
    room = PAGE_WIDTH - max(width(left) for left, _ in rows) - 3
    displays: list[list[str]] = [[]]
    for left, right in rows:
        first, *rest = broken(right, room)
        displays += [[]] if len(displays[-1]) >= _MAX_LINES else []
        displays[-1] += [f"{left} &{first}", *(rf"&\quad {{}} {line}" for line in rest)]
    if len(displays[0]) == 1:
        return [_displayed(" ".join(rows[0]) + stop)]
    displays[-1][-1] += stop
    return [_displayed(aligned(lines)) for lines in displays]


def _where(shown: ShownFormulas, formulas: Iterable[Any]) -> list[str]:
    symbols = shown.explain(formulas)
    return ["Here", *_equations([*map(_explained, symbols)])] if symbols else []


def _setting(r0: R0, shown: ShownFormulas) -> list[str]:
    names, states = [f"${latex_name(name)}$" for name in r0.infected], occupied_states(r0, shown)
    flows = [row.partition(" &") for _, row in r0._working.new_flows]
    infected = enumerated(names, len(names))
    lines = [
        "We derive the basic reproduction number by the next-generation method (van den Driessche and Watmough, 2002).",
        f"The infected compartment{'s are' if names[1:] else ' is'} {infected}, and the new infections are",
        *_equations([(left, right) for left, _, right in flows]),
    ]
    if r0.disease_free and not states:
        return [*lines, "At the disease-free state every compartment is empty."]
    if not 0 < len(states) <= MAX_STATES_SHOWN:
        return lines
    rows = [(latex_name(name), _sides(formula, value)) for name, formula, value in states]
    lines += ["At the disease-free state", *_equations(rows, ","), "and every other compartment is empty."]
    return lines + _where(shown, [formula for _, formula, _ in states])


def _matrix(letter: str, matrix: Any, names: Sequence[str], stop: str) -> list[str]:
    """Whole if it fits the page, and otherwise the entries that are not 0."""
    rows = cells(matrix, latex, lambda value: latex_number(value, 4))
    if sum(2 + max(map(width, column)) for column in zip(*rows, strict=True)) <= PAGE_WIDTH - 5:
        return [_displayed(f"{letter} = {pmatrix(rows)}{stop}")]
    entries = [
        (f"{letter}_{{{latex_name(names[i])},\\, {latex_name(names[j])}}}", f"= {cell}")
        for i, row in enumerate(rows)
        for j, cell in enumerate(row)
        if cell != "0"
    ]
    return [*_equations(entries, ","), f"with the other entries of ${letter}$ being 0{stop or ','}"]


def _matrices(r0: R0, shown: ShownFormulas) -> list[str]:
    rows, entering = r0._working.rows, r0._working.entering
    if r0.F is None or len(rows) > _MAX_COLUMNS:
        return [
            "Let $F$ and $V$ be the Jacobians there of the new infections and of the other transitions, over the "
            f"{len(rows)} infected states."
        ]
    lines = [
        f"With rows and columns in the order {_names(rows)}, the Jacobians there",
        "of the new infections and of the other transitions are",
        *_matrix("F", shown.F, rows, ""),
        "and",
        *_matrix("V", shown.V, rows, "."),
        *_where(shown, [shown.F, shown.V]),
    ]
    if shown.K is not None and len(entering) > 1:
        lines.append(f"Infection enters at {_names(entering)}, and there $F V^{{-1}}$ reduces to")
        lines += [*_matrix("K", shown.K, entering, "."), *_where(shown, [shown.K])]
    return lines


def _names(names: Sequence[str]) -> str:
    return ", ".join(f"${latex_name(name)}$" for name in names)


def _result(r0: R0, shown: ShownFormulas) -> list[str]:
    lines = [
        "The spectral radius of $F V^{-1}$ is",
        *_equations([_formula(r0, shown)]),
        *_where(shown, [shown.formula]),
    ]
    sentences = list(map(_prose, r0._working.caveats))
    if r0.periodic is not None:
        number = f"${_PERIODIC} = {latex_number(r0.periodic)}$"
        sentences.insert(0, f"The periodic reproduction number is {number}, {periodic_verdict(r0)}")
    if math.isnan(r0.value):
        return [*sentences, *_herd_immunity(r0)] or lines
    values = [f"${latex(symbol)} = {latex_number(value)}$" for symbol, value in r0.values.items()]
    sentences += [f"The value is for {enumerated(values, len(values))}."] if 0 < len(values) <= 40 else []
    return [*lines, *sentences, *_herd_immunity(r0)]


def _herd_immunity(r0: R0) -> list[str]:
    symbol, number = (_R0, r0.value) if r0.periodic is None else (_PERIODIC, r0.periodic)
    if math.isnan(number):
        return []
    threshold = rf"$\max(0, 1 - 1/{symbol}) = {latex_number(float(threshold_text(number)), 4)}$"
    sentence = f"The herd immunity threshold is {threshold} {r0._working.threshold_scope}".strip() + "."
    return [sentence] if r0.periodic is None else [sentence, *frozen_threshold(r0)]


def _routes(r0: R0, shown: ShownFormulas) -> list[str]:
    if len(r0.routes) < 2 or len(shown.routes) < len(r0.routes):
        return []
    rows = [
        (
            rf"\mathcal{{R}}_{{{latex_name(name)}}}",
            f"= {latex(shown.routes[name])}"
            + ("" if math.isnan(route.share) else rf" \quad ({100 * route.share:.1f}\%)"),
        )
        for name, route in r0.routes.items()
    ]
    lead = f"${_R0}$ is the sum of the infections caused from each compartment:"
    return [lead, *_equations(rows), *_where(shown, shown.routes.values())]


def _elasticities(r0: R0) -> list[str]:
    ordered = sorted(r0.elasticities.items(), key=lambda item: -abs(item[1]))
    rows = [rf"${latex_name(name)}$ & ${value:+.3f}$ \\" for name, value in ordered]
    lines = (
        [rf"The elasticity of ${_R0}$ to a parameter $p$ is $(p/{_R0})\,\partial {_R0}/\partial p$:"] if rows else []
    )
    for first in range(0, len(rows), _MAX_TABLE_ROWS):
        lines += [r"\begin{center}", r"\begin{tabular}{lr}", r"Parameter & Elasticity \\ \hline"]
        lines += [*rows[first : first + _MAX_TABLE_ROWS], r"\end{tabular}", r"\end{center}"]
    return lines
