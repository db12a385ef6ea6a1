"""The disease-free state, F and V in symbols."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy

from compartc.analysis.equilibria.closed_form import Formulas, Group, SymbolicEquilibrium, solve_equilibrium
from compartc.analysis.equilibria.disease_free import DiseaseFree
from compartc.analysis.local_rates import LocalRates
from compartc.analysis.sparse_batch import positions_of
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of
from compartc.graphs import linked_groups
from compartc.symbolic.differentiate import Differentiator
from compartc.symbolic.polynomials import TooLarge

SparseSymbolic = dict[tuple[int, int], sympy.Expr]  # the entries that are not 0, by row and column

_MAX_INFECTED = 64


@dataclass(frozen=True)
class SymbolicState:
    values: Formulas
    solution: SymbolicEquilibrium | None  # None without a closed form: its states are then symbols
    growth: sympy.Expr


def disease_free_formulas(
    local: LocalRates,
    structure: Structure,
    dfe: DiseaseFree,
    held: Callable[[sympy.Symbol], sympy.Expr],
    total_of: Callable[[Group], sympy.Expr],
) -> SymbolicState:
    """`held` gives a state that keeps its value from the start, and `total_of` a conserved total."""
    model = structure.model
    if len(structure.infected_states) > _MAX_INFECTED:
        raise TooLarge
    emptied = [local.states[k] for k in positions_of(model, demography_of(structure).emptied) if not dfe.state[k, 0]]
    moving = [local.states[k] for k in np.flatnonzero(dfe.free[:, 0])]
    values = {state: sympy.S.Zero if state in emptied else held(state) for state in local.states if state not in moving}
    equations, growth = local.right_hand_sides(moving, Differentiator(at=values).value), sympy.S.Zero
    equations = {state: local.without_powers_of_zero(equation) for state, equation in equations.items()}
    if dfe.growth[0]:
        growth = local.simplify(sympy.Add(*equations.values()) / sympy.Add(*moving))
        if growth.has(*moving):
            raise TooLarge
        local.dilution = growth
        equations = {state: equation - growth * state for state, equation in equations.items()}
    links = [(source, target) for source, target in local.transfer_edges() if source in moving and target in moving]
    groups = linked_groups(moving, links)
    for choice in (groups, [tuple(moving)]) if len(groups) > 1 else (groups,):  # two sexes may conserve only their sum
        try:
            solution = solve_equilibrium(local, equations, choice, total_of)
        except TooLarge:
            continue
        return SymbolicState(values | {state: solution.values[state] for state in moving}, solution, growth)
    named = {state: local.at_equilibrium(state, local.point[state]) for state in moving}
    return SymbolicState(values | named, None, growth)


def next_generation(local: LocalRates, structure: Structure, state: SymbolicState) -> tuple[SparseSymbolic, ...]:
    """F and V."""
    row = {local.states[position]: k for k, position in enumerate(structure.infected_states)}
    differentiator = Differentiator(row, at=state.values)
    F: dict[tuple[int, int], list[sympy.Expr]] = {}
    V = {(k, k): [state.growth] for k in row.values()}
    for element in local.elements:
        ends = [(end, int(sign)) for end, sign in element.stoichiometry if end in row]
        rate = local.rate(element) if ends else sympy.S.Zero
        rate = _cancelled(local, rate, differentiator) if structure.has_limits else rate
        for symbol, derivative in differentiator.gradient(rate).items():
            for end, sign in ends:
                matrix, factor = (F, 1) if sign > 0 and element.flow in structure.new else (V, -sign)
                matrix.setdefault((row[end], row[symbol]), []).append(factor * derivative)
    return _summed(local, F), _summed(local, V)


def _cancelled(local: LocalRates, expr: sympy.Expr, differentiator: Differentiator) -> sympy.Expr:
    """L'Hopital's rule: in a quotient 0/0 each vanishing factor gives way to its linear part, and those cancel."""
    if not expr.args:
        return expr
    expr = expr.func(*(_cancelled(local, arg, differentiator) for arg in expr.args))
    factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(expr)]
    if not any(power.is_negative and differentiator.value(base) == 0 for base, power in factors):
        return expr

    def leading(base: sympy.Expr) -> sympy.Expr:
        gradient = differentiator.gradient(base) if differentiator.value(base) == 0 else {}
        linear = sympy.Add(*(symbol * slope for symbol, slope in gradient.items()))
        return base if linear == 0 else local.simplify.to_sympy(local.simplify.factored(linear))

    return sympy.Mul(*(leading(base) ** power for base, power in factors))


def _summed(local: LocalRates, terms: dict[tuple[int, int], list[sympy.Expr]]) -> SparseSymbolic:
    cells = {place: local.simplify(local.without_powers_of_zero(sympy.Add(*each))) for place, each in terms.items()}
    if any(cell.has(sympy.nan, sympy.zoo) for cell in cells.values()):
        raise TooLarge
    return {place: cell for place, cell in cells.items() if cell != 0}
