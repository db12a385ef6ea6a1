"""R0's formula for any values, guarded by a condition for each assumption of its derivation."""

import math

import numpy as np
import sympy

from compartc.analysis.equilibria.closed_form import Group
from compartc.analysis.equilibria.disease_free import TRIAL_SCALE, TRIAL_SHIFT, return_routes
from compartc.analysis.local_rates import LocalRates
from compartc.analysis.r0.formulas.closed_form import BlockSolver, strains_of
from compartc.analysis.r0.formulas.matrices import SymbolicState, disease_free_formulas, next_generation
from compartc.analysis.r0.linearisation import Linearisation, import_flows
from compartc.analysis.sparse_batch import positions_of
from compartc.analysis.structure.erlang_rates import ErlangFactor
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of
from compartc.language import expressions as ex
from compartc.symbolic.differentiate import Differentiator
from compartc.symbolic.evaluate import OPERATOR_NAMES
from compartc.symbolic.polynomials import TooLarge
from compartc.symbolic.translate import Scope

_MAX_NODES = 20_000
_ZERO = ex.Number(0.0)
_NAN = ex.Op("sqrt", (ex.Number(-1.0),))

_Condition = tuple[str, sympy.Expr]  # a comparison with 0


class _GeneralRates(LocalRates):
    """Valid at any values: a nonsmooth operation becomes an opaque symbol, and none of its branches is chosen."""

    def __init__(self, structure: Structure, linear: Linearisation) -> None:
        super().__init__(structure.model, linear.system.values, linear.dfe.state[:, 0])
        self._zero_test = structure.zero_test
        self.meanings: dict[sympy.Symbol, ex.Expr] = {}
        self._opaque: dict[ex.Expr, sympy.Symbol] = {}

    def opaque(self, expr: ex.Expr) -> sympy.Symbol:
        if expr not in self._opaque:
            symbol = self._opaque[expr] = sympy.Dummy(f"x{len(self._opaque)}")
            self.meanings[symbol], self.point[symbol] = expr, float(self.values.constant(expr)[0])
        return self._opaque[expr]

    def element(self, name: str, positions: tuple[int, ...]) -> sympy.Expr:
        symbol = super().element(name, positions)
        self.meanings[symbol] = ex.Ref(name, tuple(map(ex.Level, positions)))
        return symbol

    def erlang_factor(self, factor: ErlangFactor, ref: ex.Ref, scope: Scope) -> sympy.Expr:
        """As the series, which unlike its sum holds where the other exits are 0."""
        if factor.loops or self._zero_test.reads(ref) or self.dilution != 0:
            raise TooLarge
        return self.opaque(self._at_start(ref))

    def zero_entry(self, symbol: sympy.Symbol) -> sympy.Expr:
        self.point[symbol] = 0.0
        return symbol

    def without_powers_of_zero(self, expr: sympy.Expr) -> sympy.Expr:
        return expr

    def curve(self, number: int, positions: tuple[int, ...]) -> sympy.Expr:
        raise TooLarge  # its numbers would become part of the compiled code

    def nonsmooth(self, expr: ex.Op, scope: Scope) -> sympy.Expr:
        if expr.op == "if" and isinstance(expr.args[0], ex.LevelTest):
            return super().nonsmooth(expr, scope)
        if scope or self._zero_test.reads(expr):
            raise TooLarge
        return self.opaque(ex.rewrite(expr, self._at_start))

    def _at_start(self, node: ex.Expr) -> ex.Expr:
        self.spend(1)
        if isinstance(node, ex.Interpolated | ex.Sum):
            raise TooLarge
        if isinstance(node, ex.Ref) and node.name in self.model.lets:
            if node.subscripts:
                raise TooLarge
            return ex.rewrite(self.model.lets[node.name].value, self._at_start)
        return ex.Number(self.model.time.start) if isinstance(node, ex.Time) else node


def kernel_formula(structure: Structure, linear: Linearisation) -> ex.Expr:
    local = _GeneralRates(structure, linear)
    start, guards = _start(local, structure, linear)

    def total_of(group: Group) -> sympy.Expr:
        return local.opaque(ex.Op("add", (*(start[member] for member in group), _ZERO)))

    state = disease_free_formulas(local, structure, linear.dfe, lambda each: local.opaque(start[each]), total_of)
    F, V = next_generation(local, structure, state)
    size = linear.ngm.states
    strains = strains_of(local, F, V, size)
    if state.solution is None or not state.solution.unique or any(strain.radii is None for strain in strains):
        raise TooLarge
    checks: list[_Condition] = [("gt", minor) for strain in strains for minor in strain.minors]
    if structure.stated:  # then those outside every strain must leave V too
        checks += [("gt", minor) for minor in BlockSolver(local, V, tuple(range(size))).leading_minors()]
    checks += [("ge", cell) for cell in F.values()] + [("le", cell) for (i, j), cell in V.items() if i != j]
    checks += _equilibrium_checks(local, state) + _flow_checks(local, structure, linear, state, start)
    susceptible = [local.states[k] for k in positions_of(structure.model, demography_of(structure).susceptible)]
    checks += [("gt", sympy.Add(*(state.values[each] for each in susceptible)))] if susceptible else []
    writer = _FromSympy(local, state.solution.definitions)
    radii = [writer(radius) for strain in strains for radius in strain.radii or ()]
    guards += [ex.Op(op, (writer(expr), _ZERO)) for op, expr in dict.fromkeys(checks)]
    formula = ex.joined("max", radii)
    guards.append(ex.Op("lt", (formula, ex.Number(1e100))))
    result = ex.Op("if", (ex.Op("and", tuple(guards)), formula, _NAN))
    with np.errstate(all="ignore"):
        if not math.isclose(float(local.values.constant(result)[0]), linear.value, rel_tol=1e-8):
            raise TooLarge
    return result


def _start(
    local: _GeneralRates, structure: Structure, linear: Linearisation
) -> tuple[dict[sympy.Symbol, ex.Expr], list[ex.Expr]]:
    """The initial state with the infected reset, as `disease_free` computes it, and the conditions that it needs."""
    model = structure.model
    guards: list[ex.Expr] = []
    amounts: list[ex.Expr] = [
        ex.Ref(name, tuple(map(ex.Level, positions)))
        for name, each in model.compartments.items()
        for positions in np.ndindex(model.shape(each.loops))
    ]
    weights, layers = list(amounts), return_routes(structure, linear.system)
    if len(linear.system.flow) < len(local.elements):  # a link that other values would add may shorten a return route
        raise TooLarge
    for source, target in layers:
        for k in np.unique(target):
            weights[k] = ex.joined("add", [weights[each] for each in source[target == k]])
    for source, target in reversed(layers):
        for back, k in zip(source, target, strict=True):
            amount = amounts[k]
            if (target == k).sum() > 1:
                amount = ex.Op("mul", (amount, ex.Op("div", (weights[back], weights[k]))))
                guards.append(ex.Op("gt", (weights[k], _ZERO)))
            amounts[back] = ex.joined("add", [amounts[back], amount])
            local.spend(sum(1 for _ in ex.walk(amounts[back])))
    for k in positions_of(model, demography_of(structure).emptied):
        amounts[k] = _ZERO
    for assignment in model.disease_free or ():
        held = not linear.dfe.free.any() and assignment.name not in demography_of(structure).emptied
        if not held or model.compartments[assignment.name].loops or not isinstance(assignment.value, ex.Expr):
            raise TooLarge
        amounts[model.state_slices[assignment.name].start] = assignment.value
        guards.append(ex.Op("ge", (assignment.value, _ZERO)))
    return dict(zip(local.states, amounts, strict=True)), guards


def _equilibrium_checks(local: _GeneralRates, state: SymbolicState) -> list[_Condition]:
    """The equilibrium is the only one that could attract, is not negative, and is stable."""
    solution = state.solution
    assert solution is not None
    checks = [("gt", each) for each in solution.positive] + [("ge", each) for each in solution.values.values()]
    column = {unknown: k for k, unknown in enumerate(solution.reduced)}
    reduced, full = (Differentiator(by, at=solution.values) for by in (column, solution.values))
    checks += [("eq", full.value(each)) for each in solution.balances]
    checks += [("eq", derivative) for each in solution.balances for derivative in full.gradient(each).values()]
    decay = {
        (row, column[symbol]): local.simplify(-derivative)
        for row, equation in enumerate(solution.reduced.values())
        for symbol, derivative in reduced.gradient(equation).items()
    }
    if column:
        cells = {place: cell for place, cell in decay.items() if cell != 0}
        checks += [("gt", minor) for minor in BlockSolver(local, cells, tuple(column.values())).leading_minors()]
    return checks


def _flow_checks(
    local: _GeneralRates,
    structure: Structure,
    linear: Linearisation,
    state: SymbolicState,
    start: dict[sympy.Symbol, ex.Expr],
) -> list[_Condition]:
    """Nothing is imported, and each population is open or closed as it was in the derivation."""
    importing, at_rest = import_flows(structure), Differentiator(at=state.values)
    checks = [("eq", at_rest.value(local.rate(each))) for each in local.elements if each.flow in importing]
    begun = {symbol: sympy.S.Zero if amount == _ZERO else local.opaque(amount) for symbol, amount in start.items()}
    scale, shift = local.literal(TRIAL_SCALE), local.literal(TRIAL_SHIFT)
    trial = Differentiator(at={symbol: each and scale * each + shift for symbol, each in begun.items()})
    emptied = Differentiator(at={symbol: each for symbol, each in begun.items() if each == 0})
    for population in demography_of(structure).populations:
        members = positions_of(structure.model, population.moving)
        field = local.right_hand_sides([local.states[k] for k in members], emptied.value)
        if all(local.simplify(each) == 0 for each in field.values()):  # it stays as it starts, open or closed
            continue
        births = [trial.value(local.rate(each)) for each in local.elements if each.flow in population.births]
        if not linear.dfe.free[members].any():
            checks += [("eq", each) for each in births]
            continue
        checks.append(("ne", sympy.Add(*births)))
        nobody = Differentiator(at=dict.fromkeys(field, sympy.S.Zero))
        immigration = sympy.Add(*map(nobody.value, field.values())).xreplace(begun)
        checks.append(("gt", sympy.Add(immigration, *(begun[symbol] for symbol in field))))  # or it would stay empty
    return checks


class _FromSympy:
    """From sympy back to the language."""

    def __init__(self, local: _GeneralRates, definitions: dict[sympy.Symbol, sympy.Expr]) -> None:
        self._local, self._definitions = local, definitions
        self._left = _MAX_NODES

    def __call__(self, expr: sympy.Expr) -> ex.Expr:
        self._left -= 1
        if self._left < 0:
            raise TooLarge
        if expr in self._definitions:
            return self(self._definitions[expr])
        if expr in self._local.meanings and expr not in self._local.states:
            return self._local.meanings[expr]
        if not expr.args:
            number = self._local.with_decimals(expr)
            if not number.is_finite or not number.is_number:
                raise TooLarge
            return ex.Number(float(number))
        top, bottom = sympy.fraction(expr, exact=True) if expr.is_Mul or expr.is_Pow else (expr, 1)
        if bottom != 1:
            return ex.Op("div", (self(top), self(bottom)))
        if expr.is_Pow and expr.exp is sympy.S.Half:
            return ex.Op("sqrt", (self(expr.base),))
        if expr.func not in OPERATOR_NAMES:
            raise TooLarge
        return ex.Op(OPERATOR_NAMES[expr.func], tuple(map(self, expr.args)))
