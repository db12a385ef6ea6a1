"""R0 as users receive it."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import sympy

    from compartc.analysis.branching import Extinction
    from compartc.analysis.r0.final_size import FinalSize
    from compartc.analysis.r0.formulas.derivation import Derivation
    from compartc.lowering.values import Values


@dataclass(frozen=True)
class Route:
    share: float  # of R0; the shares add up to 1
    formula: sympy.Expr | None  # this route's term, where R0 is a sum over routes


@dataclass(frozen=True)
class Working:
    """What the reports show beyond the public fields."""

    name: str
    algebra: Derivation
    point: dict[sympy.Symbol, float]  # the symbols that have values
    rows: tuple[str, ...]  # of F and V
    entering: tuple[str, ...]  # the rows of the reduced matrix
    new_flows: tuple[tuple[str, str], ...]  # as text, and as rows of an `aligned`
    final_size: FinalSize | None
    period: float | None = None
    caveats: tuple[str, ...] = ()  # the notes without which the first line would mislead
    given: Values | None = None
    threshold_scope: str = ""  # in whom the herd immunity threshold must be reached, where there are several hosts


@dataclass(frozen=True, eq=False, repr=False)
class R0:
    """The basic reproduction number, and how it was derived. `print` it for the whole derivation.

    `value` is NaN if a parameter that it needs has no value, and `formula` is None if no closed form is in reach.
    `F` and `V` have a row for each element of the `infected` compartments. They and `reduced_matrix`, which is
    F V^-1 where infection enters, are sympy matrices, or numbers for a large model.
    `routes` is keyed by the compartment that does the infecting.
    `periodic` is the threshold number under seasons and repeated pulses, or None if there is none.
    """

    value: float
    formula: sympy.Expr | None
    values: dict[sympy.Symbol, float]
    F: Any
    V: Any
    reduced_matrix: Any
    infected: tuple[str, ...]
    new_infections: tuple[str, ...]
    disease_free: dict[str, float]
    herd_immunity_threshold: float
    elasticities: dict[str, float]
    routes: dict[str, Route]
    notes: tuple[str, ...]
    periodic: float | None = None
    _working: Working = field(kw_only=True)

    @property
    def extinction_probability(self) -> dict[str, float]:
        """For each infected element, the probability that one case there starts no major outbreak. Empty if unknown."""
        return dict(self._extinction.chances)

    @property
    def outbreak_probability(self) -> float:
        """The probability of a major outbreak from the initial cases, by the branching process. NaN if unknown."""
        return self._extinction.outbreak

    @cached_property
    def _extinction(self) -> Extinction:
        from compartc.analysis.branching import Extinction, extinction

        return extinction(self._working.given) if self._working.given else Extinction()

    def __float__(self) -> float:
        return self.value

    def __repr__(self) -> str:
        from compartc.reports.r0_text import summary

        return f"<{summary(self)}>"

    def __str__(self) -> str:
        from compartc.reports.r0_text import as_text

        return as_text(self)

    def to_latex(self) -> str:
        """The derivation, as paragraphs for a paper. It needs the amsmath package."""
        from compartc.reports.r0_latex import derivation

        return derivation(self)

    def to_dict(self) -> dict[str, Any]:
        """Plain data for JSON. Formulas are text, and a number that is not known is None."""
        from compartc.reports.r0_text import as_dict

        return as_dict(self)

    def plot(self, ax: Any = None) -> Any:
        """The elasticities as bars. Returns the axes."""
        from compartc.plots.bars import plot_elasticities

        return plot_elasticities(self, ax)

    def _repr_latex_(self) -> str:
        from compartc.reports.r0_latex import headline

        return rf"$\displaystyle {headline(self)}$"

    def _repr_html_(self) -> str:
        from compartc.reports.r0_latex import headline

        formula = rf"<p>\(\displaystyle {html.escape(headline(self))}\)</p>"
        return f'<div>{formula}<pre class="tex2jax_ignore mathjax_ignore">{html.escape(str(self))}</pre></div>'
