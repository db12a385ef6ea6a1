"""The ODEs and their Jacobian in sympy, level by level."""

import sympy

from compartc.errors import AnalysisError
from compartc.language.checked import CheckedModel
from compartc.language.stages import stage_names, with_chains
from compartc.symbolic.decimals import with_decimals
from compartc.symbolic.differentiate import Differentiator
from compartc.symbolic.evaluate import length
from compartc.symbolic.polynomials import TooLarge
from compartc.symbolic.translate import SympyTranslator

_MAX_NODES = 200_000
_LARGEST_JACOBIAN = 300
_MAX_JACOBIAN_NODES = 150_000


def odes(model: CheckedModel) -> dict[str, sympy.Expr]:
    """The right-hand side of each element of the state, with lets inlined, and with Erlang stages written out."""
    chains = with_chains(model)
    try:
        equations = SympyTranslator(chains, _MAX_NODES).right_hand_sides(map(sympy.Symbol, chains.state_names))
    except (TooLarge, RecursionError):
        raise AnalysisError(
            f"The equations of {model.name} would pass {_MAX_NODES:,} terms if written out level by level. "
            "`compartc show` prints them with their indices."
        ) from None
    names = dict(zip(equations, map(sympy.Symbol, stage_names(model)), strict=True))
    return {names[state].name: with_decimals(each, names) for state, each in equations.items()}


def jacobian(model: CheckedModel) -> sympy.Matrix:
    """Row i holds the derivatives of the i-th equation. At a step, the derivative is that on either side: 0."""
    size = len(names := stage_names(model))
    if size > _LARGEST_JACOBIAN:
        raise AnalysisError(
            f"{model.name} has {size:,} states, and a Jacobian is written out for at most {_LARGEST_JACOBIAN}. "
            "The solvers use the analytic Jacobian at any size."
        )
    columns = {sympy.Symbol(name): k for k, name in enumerate(names)}
    differentiator, matrix = Differentiator(columns), sympy.zeros(size, size)
    left, lengths = _MAX_JACOBIAN_NODES, dict[sympy.Expr, int]()
    for row, equation in enumerate(odes(model).values()):
        for symbol, derivative in differentiator.gradient(equation).items():
            matrix[row, columns[symbol]] = with_decimals(derivative)
            left -= length(derivative, lengths)
        if left < 0:
            raise AnalysisError(
                f"The Jacobian of {model.name} would pass {_MAX_JACOBIAN_NODES:,} terms if written out. "
                "The solvers use the analytic Jacobian at any size."
            )
    return matrix
