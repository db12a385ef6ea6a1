"""R0's derivation and the equilibria, as plain text, and as plain data."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy

from compartc.analysis.branching_formula import extinction_formulas
from compartc.analysis.r0.result import R0
from compartc.analysis.r0.run_notes import number_text, threshold_text
from compartc.number_format import aligned
from compartc.reports.r0_formulas import ExplainedSymbol, ShownFormulas
from compartc.symbolic.printing import text

if TYPE_CHECKING:  # the search for equilibria imports SciPy
    from compartc.analysis.equilibria.api import Equilibrium

_WIDTH = 110
_LARGEST_SHOWN = 16  # rows of a matrix
MAX_STATES_SHOWN = 24


def summary(r0: R0) -> str:
    brief = r0._working.algebra.brief
    line = equation("R0", None if brief is None or brief.is_number else brief, r0.value)
    return line if r0.periodic is None else f"{line}; periodic R0 = {number_text(r0.periodic, 6)}"


def occupied_states(r0: R0, shown: ShownFormulas) -> list[tuple[str, sympy.Expr | None, float]]:
    """What is not empty in the disease-free state, with its formula if that says more than its value."""
    rows = [(name, shown.state.get(name), value) for name, value in r0.disease_free.items() if value != 0]
    return [(name, None if formula is None or formula.is_number else formula, value) for name, formula, value in rows]


def further_notes(r0: R0) -> list[str]:
    """Without those that a report has put beside the number."""
    return [note for note in r0.notes if note not in r0._working.caveats]


def periodic_verdict(r0: R0) -> str:
    assert r0.periodic is not None
    fate = "the disease can invade" if r0.periodic > 1 else "the disease cannot invade"
    return f"over a period of {r0._working.period:.6g}. This number is the threshold: {fate}."


def frozen_threshold(r0: R0) -> list[str]:
    """Beside the periodic one, since the measure HIT is this."""
    if math.isnan(r0.value):
        return []
    return [f"With the rates frozen at the start, as in the measure HIT, it would be {threshold_text(r0.value)}."]


def as_text(r0: R0) -> str:
    working, shown = r0._working, ShownFormulas(r0)
    formula = None if shown.formula is None or shown.formula.is_number else shown.formula
    top = [*_broken(equation("R0", formula, r0.value)), *(f"  {line}" for line in _where(shown.explain([formula])))]
    if r0.periodic is not None:
        top = [] if math.isnan(r0.value) else top
        top.append(f"Periodic R0 = {number_text(r0.periodic, 6)}, {periodic_verdict(r0)}")
    top += [line for caveat in working.caveats for line in _broken(caveat)]
    if r0.periodic is not None:
        top += _broken(
            f"Herd immunity threshold, by the periodic R0: {threshold_text(r0.periodic)} {working.threshold_scope}"
        )
        top += frozen_threshold(r0)
    elif not math.isnan(r0.value):
        top += _broken(f"Herd immunity threshold: {threshold_text(r0.value)} {working.threshold_scope}")
    sections = [
        top,
        [f"Infected compartments: {', '.join(r0.infected)}"],
        _titled("New infections", [line for line, _ in working.new_flows]),
        _titled("Disease-free state", _state(r0, shown)),
        _matrix("F (new infections)", shown.F, working.rows, "F", shown),
        _matrix("V (transitions)", shown.V, working.rows, "V", shown),
    ]
    if r0.formula is None or len(working.entering) > 1:
        sections.append(_matrix("Reduced next-generation matrix", shown.K, working.entering, "K", shown))
    ranked = sorted(r0.elasticities.items(), key=lambda item: -abs(item[1]))
    elasticities = aligned([[name, f"{each:+.4f}"] for name, each in ranked])
    routes = [line for row in aligned(_routes(r0, shown)) for line in _broken(row)]
    routes += _where(shown.explain(shown.routes.values()))
    sections += [
        _titled("Routes (by the compartment that infects)", routes),
        _titled("Elasticities (% change in R0 for 1% in the parameter)", elasticities),
        _titled("Final size", [str(working.final_size)] if working.final_size else []),
        _titled("Probability of a major outbreak (branching process approximation)", _outbreak(r0)),
        _titled("Notes", [line for note in further_notes(r0) for line in wrapped(note)]),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _outbreak(r0: R0) -> list[str]:
    found, formulas = r0._extinction, extinction_formulas(r0)
    lines = [] if math.isnan(found.outbreak) else [f"From the initial cases: {found.outbreak:.4g}"]
    lines += [
        equation(f"P(extinction from one case in {name})", formulas.get(name), chance)
        for name, chance in list(found.chances.items())[:_LARGEST_SHOWN]
    ]
    lines += [f"and {len(found.chances) - _LARGEST_SHOWN:,} more"] * (len(found.chances) > _LARGEST_SHOWN)
    lines += [f"It is not computed: {found.obstacle}."] * bool(found.obstacle)
    return [part for line in (*lines, *found.notes) for part in _broken(line)]


def _broken(line: str) -> list[str]:
    return textwrap.wrap(line, _WIDTH, subsequent_indent=" " * 8, break_on_hyphens=False, break_long_words=False)


def wrapped(note: str) -> list[str]:
    return textwrap.wrap(note, _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False)


def _titled(title: str, lines: list[str]) -> list[str]:
    return [title, *(f"  {line}" for line in lines)] if lines else []


def equation(name: str, formula: sympy.Expr | None, value: float) -> str:
    sides = [name, _optional_text(formula), None if math.isnan(value) else number_text(value, 6)]
    return " = ".join(filter(None, sides))


def _where(symbols: list[ExplainedSymbol]) -> list[str]:
    lines: list[str] = []
    for each in symbols:
        line = equation(each.symbol.name, each.formula, each.value) + (f" is {each.meaning}" if each.meaning else "")
        lines += _broken(f"{'  and' if lines else 'where'} {line}")
    return lines


def _state(r0: R0, shown: ShownFormulas) -> list[str]:
    states = occupied_states(r0, shown)
    lines = [equation(*each) for each in states[:MAX_STATES_SHOWN]]
    if len(states) > MAX_STATES_SHOWN:
        lines.append(f"and {len(states) - MAX_STATES_SHOWN:,} more")
    if len(states) < len(r0.disease_free):
        lines.append("the rest are 0" if lines else "all are 0")
    plain = {formula for _, formula, value in states if not math.isnan(value)}  # their own lines say what they are
    symbols = shown.explain(formula for _, formula, _ in states[:MAX_STATES_SHOWN])
    return lines + _where([each for each in symbols if not (each.meaning and each.symbol in plain)])


def _routes(r0: R0, shown: ShownFormulas) -> list[list[str]]:
    rows = [
        [name, "" if math.isnan(route.share) else f"{route.share:6.1%}", _optional_text(shown.routes.get(name)) or ""]
        for name, route in r0.routes.items()
    ]
    return [row for row in rows if any(row[1:])]


def _optional_text(formula: sympy.Expr | None) -> str | None:
    return None if formula is None else text(formula)


def cells(matrix: Any, write: Any, write_number: Any) -> list[list[str]]:
    if isinstance(matrix, sympy.MatrixBase):
        return [[write(cell) for cell in row] for row in matrix.tolist()]
    return [[write_number(cell + 0.0) for cell in row] for row in matrix.tolist()]


def _matrix(title: str, matrix: Any, names: Sequence[str], letter: str, shown: ShownFormulas) -> list[str]:
    """A grid if it fits the page, and otherwise the entries that are not 0."""
    if matrix is None or not names:
        return []
    if len(names) > _LARGEST_SHOWN:
        return [f"{title}: {len(names):,} by {len(names):,}, too large to show"]
    rows = cells(matrix, text, lambda value: f"{value:.3g}")
    grid = aligned([["", *names], *([name, *row] for name, row in zip(names, rows, strict=True))])
    if max(map(len, grid)) > _WIDTH and isinstance(matrix, sympy.MatrixBase):
        pairs = ((i, j) for i in range(len(names)) for j in range(len(names)) if rows[i][j] != "0")
        grid = [*(f"{letter}[{names[i]}, {names[j]}] = {rows[i][j]}" for i, j in pairs), "the rest are 0"]
    return _titled(title, grid + _where(shown.explain([matrix])))


def _definitions(r0: R0) -> dict[str, str]:
    """Of the symbols in the whole formulas that are not parameters."""
    algebra = r0._working.algebra
    formulas = [algebra.brief, algebra.F, algebra.V, *algebra.state.values()]
    used = set().union(*(each.free_symbols for each in formulas if each is not None))
    for symbol, value in reversed(algebra.definitions.items()):
        used |= value.free_symbols if symbol in used else set()
    defined = sorted((symbol.name, text(value)) for symbol, value in algebra.definitions.items() if symbol in used)
    return dict(defined) | {symbol.name: why for symbol, why in algebra.meanings.items() if symbol in used}


def as_dict(r0: R0) -> dict[str, Any]:
    working = r0._working
    return {
        "model": working.name,
        "value": plain(r0.value),
        "periodic": r0.periodic,
        "period": working.period,
        "formula": _optional_text(r0.formula),
        "values": {symbol.name: plain(value) for symbol, value in r0.values.items()},
        "herd_immunity_threshold": plain(r0.herd_immunity_threshold),
        "infected": list(r0.infected),
        "new_infections": list(r0.new_infections),
        "disease_free": {name: plain(value) for name, value in r0.disease_free.items()},
        "definitions": _definitions(r0),
        "rows": list(working.rows),
        "F": _plain_matrix(r0.F),
        "V": _plain_matrix(r0.V),
        "reduced_rows": list(working.entering),
        "reduced_matrix": _plain_matrix(r0.reduced_matrix),
        "routes": {
            name: {"share": plain(route.share), "formula": _optional_text(route.formula)}
            for name, route in r0.routes.items()
        },
        "elasticities": dict(r0.elasticities),
        "final_size": working.final_size.to_dict() if working.final_size else None,
        "outbreak_probability": plain(r0.outbreak_probability),
        "extinction_probability": r0.extinction_probability,
        "extinction_formulas": {name: text(each) for name, each in extinction_formulas(r0).items()},
        "outbreak_notes": r0._extinction.notes,
        "notes": list(r0.notes),
    }


def equilibrium_text(equilibrium: Equilibrium) -> str:
    state, stable, eigenvalues, lines = equilibrium.state, equilibrium.stable, equilibrium.eigenvalues, []
    for name, value in list(state.items())[: 2 * MAX_STATES_SHOWN]:
        formula = (equilibrium.formulas or {}).get(name)
        if formula is None and math.isnan(value) and stable is not None:
            lines.append(f"{name} keeps growing")
        else:
            redundant = formula is not None and formula.is_number and not math.isnan(value)
            lines.append(equation(name, None if redundant else formula, value))
    lines += [f"and {len(state) - len(lines)} more"] if len(state) > len(lines) else []
    if len(eigenvalues):
        shown = [f"{each.real:.4g}" + (f"{each.imag:+.4g}i" if each.imag else "") for each in eigenvalues[:8]]
        lines.append(f"eigenvalues: {', '.join(shown)}{', ...' if len(eigenvalues) > 8 else ''}")
    lines = [line for note in equilibrium.notes for line in wrapped(note)] + lines
    verdict = {True: ", stable", False: ", unstable", None: ""}[stable]
    return "\n  ".join([f"{'Endemic' if equilibrium.endemic else 'Disease-free'} equilibrium{verdict}", *lines])


def equilibrium_dict(equilibrium: Equilibrium) -> dict[str, Any]:
    return {
        "endemic": equilibrium.endemic,
        "stable": equilibrium.stable,
        "state": {name: plain(value) for name, value in equilibrium.state.items()},
        "formulas": equilibrium.formulas and {name: text(formula) for name, formula in equilibrium.formulas.items()},
        "eigenvalues": [[float(each.real), float(each.imag)] for each in equilibrium.eigenvalues],
        "notes": list(equilibrium.notes),
    }


def plain(value: float) -> float | None:
    return None if math.isnan(value) else float(value)


def _plain_matrix(matrix: Any) -> list[list[Any]] | None:
    return cells(matrix, text, plain) if isinstance(matrix, sympy.MatrixBase | np.ndarray) else None
