"""Symbols for the sizes of populations in a formula, which come from initial values and not from parameters."""

import math

import numpy as np
import sympy

from compartc.analysis.equilibria.closed_form import Group
from compartc.analysis.local_rates import LocalRates
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of
from compartc.graphs import linked_groups
from compartc.language import expressions as ex
from compartc.language.checked import Definition, Listed
from compartc.numerics import Floats
from compartc.symbolic.evaluate import evaluate


class PopulationSizes:
    """`start` is the initial state with the infected reset. `meanings` says what each symbol stands for."""

    def __init__(self, local: LocalRates, structure: Structure, start: Floats) -> None:
        self._local, self._structure = local, structure
        self._start = dict(zip(local.states, map(float, start), strict=True))
        self.populations: list[Group] = linked_groups(local.states, local.transfer_edges())
        self.meanings: dict[sympy.Symbol, str] = {}
        self.matched: dict[sympy.Symbol, str] = {}  # parameters that stand for a total only by being equal to it
        self._places = {
            local.symbol(name, positions): (name, positions)
            for name, each in local.model.compartments.items()
            for positions in np.ndindex(local.model.shape(each.loops))
        }
        self._emptied = {state for state, (name, _) in self._places.items() if name in demography_of(structure).emptied}
        self._totals: dict[Group, sympy.Expr] = {}

    def held(self, state: sympy.Symbol) -> sympy.Expr:
        """A state that keeps its value from the start."""
        name, positions = self._places[state]
        stated = [each for each in self._local.model.disease_free or () if each.name == name]
        for assignment in sorted(stated, key=lambda each: each.positions is None):
            if assignment.positions in (None, positions):
                return self._definition(assignment.value, state)
        population = next(group for group in self.populations if state in group)
        returned = [each for each in population if each in self._emptied and self._places[each][1] == positions]
        takes = name in demography_of(self._structure).susceptible and self._start[state]
        for members in ((state, *returned), (state,)) if takes else ((state,),):
            if (written := self._from_parameters(members, self._start[state])) is not None:
                return written
        return self.total((state,)) if self._start[state] else sympy.S.Zero

    def total(self, members: Group) -> sympy.Expr:
        if members not in self._totals:
            self._totals[members] = self._total(members)
        return self._totals[members]

    def _total(self, members: Group) -> sympy.Expr:
        size = sum(self._start[member] for member in members)
        population = next(group for group in self.populations if members[0] in group)
        whole = math.isclose(size, sum(self._start[member] for member in population), rel_tol=1e-12)
        if (written := self._from_parameters(population if whole else members, size)) is not None:
            return written
        if not whole:
            return self._symbol(members, size)
        divisor = next((each for each in self._divisors() if _same(evaluate(each, self._local.point), size)), None)
        if divisor is not None:
            if divisor.is_Symbol and divisor not in self._local.decimals:
                self.matched[divisor] = " + ".join(map(str, population))
            return divisor
        if _same(size, 1):
            return sympy.S.One
        return self._let(population, size) or self._symbol(members, size)

    def _from_parameters(self, members: Group, size: float) -> sympy.Expr | None:
        """The sum of the initial values, as in `S = N0 - I0, I = I0`, if it is short and still holds."""
        local = self._local
        total = sympy.Add(*(self._initial(member) for member in members))
        total = local.simplify(total) if local.simplify.length(total) < 100 else total
        literal = sum(evaluate(term, local.point) for term in sympy.Add.make_args(total) if not self._has_names(term))
        usable = self._has_names(total) and local.simplify.length(total) <= 6 and abs(literal) <= 0.1 * size
        return total if usable and _same(evaluate(total, local.point), size) else None

    def _has_names(self, expr: sympy.Expr) -> bool:
        return bool(expr.free_symbols - set(self._local.decimals))

    def _initial(self, state: sympy.Symbol) -> sympy.Expr:
        value = self._definition(self._local.model.compartments[self._places[state][0]].initial, state, initial=True)
        self._local.spend(self._local.simplify.length(value))
        return value.xreplace({other: self._initial(other) for other in value.free_symbols if other in self._places})

    def _definition(self, definition: Definition, state: sympy.Symbol, *, initial: bool = False) -> sympy.Expr:
        local, (name, positions) = self._local, self._places[state]
        loops = local.model.compartments[name].loops
        if isinstance(definition, Listed):
            definition = definition.items[int(np.ravel_multi_index(positions, local.model.shape(loops)))]
        if isinstance(definition, ex.Expr):
            return local.expression(definition, dict(zip(loops, positions, strict=True)))
        return local.literal(float(local.values.array(name)[positions][0]) if initial else self._start[state])

    def _divisors(self) -> list[sympy.Expr]:
        """The constants that divide a force of infection, such as the N of a file that makes it a parameter."""
        local, found = self._local, set()
        for element in local.elements:
            if element.flow in self._structure.entering:
                rate = local.rate(element)
                found |= {power.base for power in rate.atoms(sympy.Pow) if power.exp == -1 and power.base.is_Symbol}
                found |= {sympy.Integer(number.q) for number in rate.atoms(sympy.Rational) if number.q > 1}
        return sorted(found - set(local.states), key=str)

    def _let(self, population: Group, size: float) -> sympy.Symbol | None:
        """A let that adds up this population, and no other occupied state."""
        local, filled = self._local, {state for state in population if self._start[state]}
        for name, let in local.model.lets.items():
            is_total = isinstance(let.value, ex.Sum) or (isinstance(let.value, ex.Op) and let.value.op == "add")
            if len(let.loops) > 1 or not is_total or let.kind == "output":
                continue
            for positions in np.ndindex(local.model.shape(let.loops)):
                terms = set(sympy.Add.make_args(local.expression(ex.Ref(name, tuple(map(ex.Level, positions))), {})))
                if terms <= set(self._start) and {term for term in terms if self._start[term]} == filled:
                    symbol = local.symbol(name, positions)
                    which = "" if symbol.name == "N" else f" that holds {population[0]}"
                    local.point[symbol], self.meanings[symbol] = size, f"the size of the population{which}"
                    return symbol
        return None

    def _symbol(self, members: Group, size: float) -> sympy.Symbol:
        _, bracket, levels = members[0].name.partition("[")
        state = members[0] if len(members) == 1 else sympy.Symbol(f"N{bracket}{levels}")
        symbol = self._local.at_equilibrium(state, size)
        self.meanings[symbol] = f"{' + '.join(map(str, members))} without disease"
        return symbol


def _same(a: float, b: float) -> bool:
    return math.isclose(a, b, rel_tol=1e-11)
