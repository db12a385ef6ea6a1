"""The words of a diagram, typeset and measured. Lengths are in points."""

import re
import textwrap
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel
from compartc.language.latex_names import greek_letter
from compartc.language.notation import Binding, LatexNotation, Notation, Piece
from compartc.plots.flowchart.chart import Arrow, Box
from compartc.plots.style.fonts import fallback_fonts, missing_glyphs
from compartc.plots.style.text import as_label, shortened

_NAME, _RATE, _CAPTION = 15.0, 10.5, 8.0  # sizes of type
_LONGEST_FORMULA, _LINE, _MAX_LINES = 200, 36, 4  # in characters
_WIDEST_FORMULA = 300.0  # a rate that is wider when typeset is wrapped as plain text
_WORDS = (r"\mathrm", r"\text")
_MAX_STACKED = 6
_MEASURING_DPI = 288


@dataclass(frozen=True)
class TextLine:
    text: str  # as matplotlib takes it
    size: float
    faint: bool
    width: float
    height: float


@dataclass(frozen=True)
class Label:
    lines: tuple[TextLine, ...] = ()

    @property
    def width(self) -> float:
        return max((line.width for line in self.lines), default=0.0)

    @property
    def height(self) -> float:
        return sum(line.height for line in self.lines)


class _MathtextNotation(LatexNotation):
    """On one line, and within the part of TeX that matplotlib knows."""

    signs = LatexNotation.signs | {"le": r" \leq ", "ge": r" \geq ", "ne": r" \neq "}

    def bracketed(self, written: str) -> str:
        return f"({written})"

    def product(self, factors: list[str]) -> str:
        """Dots go where a space would mislead: between words, and after a quotient."""
        unclear = any("/" in each for each in factors[:-1]) or any(each.startswith(_WORDS) for each in factors)
        return r" \cdot ".join(factors) if unclear else super().product(factors)

    def quotient(self, top: ex.Expr, bottom: ex.Expr) -> Piece:
        return Notation.quotient(self, top, bottom)

    def choice(self, test: ex.Expr, chosen: ex.Expr, otherwise: ex.Expr) -> Piece:
        first = rf"{self(chosen, Binding.OR)} \text{{ if }} {self(test, Binding.OR)}"
        rest = "" if otherwise == ex.Number(0) else rf" \text{{ else }} {self(otherwise)}"
        return first + rest, Binding.CHOICE

    def total(self, expr: ex.Sum) -> Piece:
        written, binding = super().total(expr)
        return r"\Sigma" + written.removeprefix(r"\sum"), binding


class Typesetter:
    def __init__(self, model: CheckedModel) -> None:
        self._plain, self._maths = Notation(model), _MathtextNotation(model)
        self._figure = Figure(dpi=_MEASURING_DPI)
        FigureCanvasAgg(self._figure)

    def name(self, box: Box) -> Label:
        return Label(tuple(self._formula(box.head, _NAME)))

    def flows(self, arrows: Iterable[Arrow]) -> Label:
        """One label for flows that share an arrow."""
        listed, lines = list(arrows), []
        for k, arrow in enumerate(listed[:_MAX_STACKED]):
            sign = "+ " if k and not (arrow.is_pulse or listed[k - 1].is_pulse) else ""
            lines += self._wrapped(arrow.caption, _CAPTION, faint=True) + self._formula(
                arrow.rate, _RATE, sign, arrow.assigned
            )
        if len(listed) > _MAX_STACKED:
            lines += self._wrapped(f"and {len(listed) - _MAX_STACKED:,} more", _CAPTION, faint=True)
        return Label(tuple(lines))

    def _formula(self, expr: ex.Expr, size: float, sign: str = "", assigned: ex.Ref | None = None) -> list[TextLine]:
        least = Binding.SUM if sign else Binding.CHOICE
        text = (f"{self._plain(assigned)} ← " if assigned else sign) + self._plain(expr, least)
        if len(text) <= _LONGEST_FORMULA and not missing_glyphs(text) and "$" not in text:
            try:
                left = rf"{self._maths(assigned)} \leftarrow " if assigned else ""
                line = self._line(f"{sign}${left}{self._maths(expr, least)}$", size, faint=False)
                if line.width <= _WIDEST_FORMULA:
                    return [line]
            except (ValueError, RecursionError):
                pass  # a name that matplotlib's TeX cannot set
        text = re.sub(r"\w+", lambda name: greek_letter(name[0]), text)
        return self._wrapped(text.replace("**", "^").replace("*", " · "), size - 1, faint=False)

    def _wrapped(self, text: str, size: float, *, faint: bool) -> list[TextLine]:
        lines = textwrap.wrap(shortened(text, 1000), _LINE, max_lines=_MAX_LINES, placeholder=" …")
        return [self._line(as_label(line), size, faint=faint) for line in lines]

    def _line(self, text: str, size: float, *, faint: bool) -> TextLine:
        artist = self._figure.text(0, 0, text, fontsize=size)
        artist.set_fontfamily([*artist.get_fontfamily(), *fallback_fonts(text)])
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Glyph .* missing from")  # said once, when the picture is saved
                extent = artist.get_window_extent()
        finally:
            artist.remove()
        width, height = (72 / _MEASURING_DPI * side for side in (extent.width, extent.height))
        return TextLine(text, size, faint, width, max(height + 1.5, 1.3 * size))
