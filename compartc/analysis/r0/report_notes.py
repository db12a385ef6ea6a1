"""What a reader must know about an R0: the conventions that decided it, and the numbers that others would give."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartc.analysis.equilibria.disease_free import is_steady, reset_to_susceptible
from compartc.analysis.equilibria.steady_state import VectorField, relax_to_equilibrium
from compartc.analysis.periodic.threshold import PeriodicR0
from compartc.analysis.r0.diagnosis import trapped_compartments
from compartc.analysis.r0.elasticities import R0Sensitivity
from compartc.analysis.r0.formulas.derivation import Derivation
from compartc.analysis.r0.linearisation import Linearisation, r0_at
from compartc.analysis.r0.rt import rt_values
from compartc.analysis.r0.run_notes import differs, infected_set_notes, number_text, threshold_text
from compartc.analysis.r0.split_notes import split_notes
from compartc.analysis.r0.strains import (
    HostTypes,
    are_different_diseases,
    host_types,
    is_above_1,
    strain_name,
    strain_number,
    strains_of,
)
from compartc.analysis.r0.verification import unstable_without_disease
from compartc.analysis.sparse_batch import LARGEST_DENSE, positions_of
from compartc.analysis.structure.infection import Structure, describe_flow, transfer_edges
from compartc.analysis.structure.populations import demography_of
from compartc.language.expressions import Expr
from compartc.wording import listed

_MAX_LISTED = 8


@dataclass(frozen=True)
class Notes:
    structure: Structure
    linear: Linearisation
    sensitivity: R0Sensitivity
    algebra: Derivation
    numeric: bool  # False if placeholders gave the numbers, which are then not shown
    periodic: PeriodicR0 | None

    @property
    def value(self) -> float:
        return self.linear.value

    def all(self) -> tuple[str, ...]:
        topics = (self._extremes, self._strains, self._hosts, self._state, self._time, self._split, self._formula)
        with np.errstate(all="ignore"):
            return (*self._warnings, *(note for topic in topics for note in topic()))

    @cached_property
    def _warnings(self) -> list[str]:
        """The caveats that are notes too, word for word."""
        found = infected_set_notes(self.structure, self.linear.system.values)
        if self.numeric and (names := unstable_without_disease(self.structure, self.linear)):
            how = "although R0 is below 1" if self.value < 1 else "whatever R0 is, so R0 may not be the threshold"
            found.append(
                f"The disease-free state is unstable {how}: even with no disease, {listed(names, 4)} would move "
                "away from it."
            )
        return found

    def caveats(self) -> tuple[str, ...]:
        """What goes in the first lines, since R0 alone would mislead."""
        found = list(self._warnings)
        if self._is_transient:
            which = "stated state" if self.structure.model.disease_free else "state at the start"
            later = f" At the disease-free equilibrium it is {number_text(self._long_run)}."
            found.append(f"R0 is for the {which}, which is not an equilibrium." + later * math.isfinite(self._long_run))
        elif self.structure.model.disease_free and differs(self._long_run, self.value):
            number = number_text(self._long_run)
            found.append(f"R0 is for the stated state. At the equilibrium of the initial values, it is {number}.")
        if self.numeric and self._host_types.alternating:
            found.append(f"From host to host, over both steps: R0**2 = {number_text(self.value**2)}.")
        return tuple(found)

    def threshold_scope(self) -> str:
        """Words to follow the herd immunity threshold, which is for the same immune share of every host type."""
        hosts = self._host_types
        number = self.periodic.value if self.periodic and not self.periodic.obstacle else self.value
        if not self.numeric or not is_above_1(number):
            return ""
        if hosts.alternating:
            alone = threshold_text(number**2)
            return f"in hosts and vectors alike; {alone} in the hosts (or one sex) alone"
        return "in every population alike" if hosts.numbers and hosts.are_populations else ""

    @cached_property
    def _host_types(self) -> HostTypes:
        with np.errstate(all="ignore"):
            return host_types(self.structure, self.linear)

    @cached_property
    def _is_transient(self) -> bool:
        """Whether a state on which R0 depends is held at a value that it would leave."""
        held = positions_of(self.structure.model, demography_of(self.structure).relevant)
        held = held[~self.linear.dfe.free[held, 0]]
        with np.errstate(all="ignore"):
            return bool(len(held)) and not is_steady(self.linear.system, self.linear.dfe.state, held)[0]

    @cached_property
    def _long_run(self) -> float:
        """The number at the equilibrium to which the initial values settle without disease, if there is one."""
        structure, system = self.structure, self.linear.system
        healthy = positions_of(structure.model, set(structure.model.compartments) - demography_of(structure).emptied)
        if not self.numeric or not 0 < len(healthy) <= LARGEST_DENSE:
            return math.nan
        with np.errstate(all="ignore"):
            start = reset_to_susceptible(structure, system)
            limit, converged = relax_to_equilibrium(VectorField.all_free(system, healthy), start)
            return self._at(limit) if converged[0] else math.nan

    def _extremes(self) -> Iterator[str]:
        trapped = trapped_compartments(self.structure, self.linear)
        if self.value == math.inf:
            yield (
                f"R0 is infinite: infection in {', '.join(trapped or self.structure.infected)} does not die out even "
                "with no new infections. If that is because it multiplies there, list those flows under "
                "`new_infections`."
            )
        elif trapped:
            yield (
                f"Infection in {', '.join(trapped)} does not die out by itself, and takes no part in the cycle that R0 "
                "measures. If it is a reservoir, it causes cases whatever R0 is."
            )
        if self.value == 0:
            yield (
                "R0 is 0: to first order, cases in the disease-free state cause no further cases. With nonlinear "
                "incidence, a large enough introduction may still spread."
            )
        V = self.linear.ngm.V.coalesced()
        if ((V.rows != V.columns) & (V.rows < self.linear.ngm.states) & (V.values[:, 0] > 0)).any():
            yield (
                "Cases in one compartment remove cases from another, so V is not an M-matrix, and the theorem that "
                "makes R0 = 1 the threshold does not strictly apply."
            )

    def _strains(self) -> Iterator[str]:
        strains = strains_of(self.linear.ngm)
        if len(strains) < 2:
            return
        parts = [
            strain_name(self.structure, rows)
            + (f": {number_text(strain_number(self.linear.ngm, rows))}" if self.numeric else "")
            for rows in strains[:_MAX_LISTED]
        ]
        more = f"; and {len(strains) - _MAX_LISTED:,} more" if len(strains) > _MAX_LISTED else ""
        note = f"There are {len(strains):,} independent strains or groups, and R0 is the largest of their numbers"
        note += f" ({'; '.join(parts)}{more})."
        if are_different_diseases(self.structure, strains):
            note += " If one is not a disease, such as uptake of a vaccine by imitation, an `infected` line chooses."
        yield note

    def _hosts(self) -> Iterator[str]:
        hosts = self._host_types
        if hosts.alternating:
            square = f" = {number_text(self.value**2)}" if self.numeric else ""
            threshold = f" = {threshold_text(self.value**2)}" if self.numeric else ""
            others = ", ".join(name for name in hosts.numbers if name != hosts.alternating)
            yield (
                f"Infection alternates between ({hosts.alternating}) and ({others}), as between hosts and vectors. "
                "Each step counts as a generation, so R0 is a square root. The host-to-host (type reproduction) number "
                f"is R0**2{square}, and the herd immunity threshold of the hosts alone is 1 - 1/R0**2{threshold}."
            )
        elif self.numeric and hosts.are_populations:
            for name, number in hosts.numbers.items():
                if number < math.inf:
                    yield (
                        f"The type reproduction number of {name}, directly and by way of the other populations, is "
                        f"{number_text(number)}; the herd immunity threshold of this population alone is "
                        f"{threshold_text(number)}."
                    )

    def _state(self) -> Iterator[str]:
        model, dfe = self.structure.model, self.linear.dfe
        if dfe.growth[0]:
            trend = f" (its growth rate is {dfe.growth[0]:.4g})" if self.numeric else ""
            yield (
                f"The population has no equilibrium, since births and deaths differ{trend}. R0 is that of the model in "
                "proportions: above 1, the prevalence grows. For the threshold at which the number of cases grows, "
                "state the population in a `disease_free` line."
            )
        for population in demography_of(self.structure).populations:
            members = positions_of(model, population.moving)
            if dfe.free[members[members < model.people_states]].any() and not dfe.state[members].any():
                yield f"Without disease, the population {', '.join(population.moving)} dies out."
        yield from self._other_states()
        yield from self._initial_values()
        if self.numeric and 0 < self.value < math.inf and not (dfe.growth[0] or model.disease_free):
            values = self.linear.system.values
            rt = float(rt_values(model, values, np.array([model.time.start]), values.initial)[0])
            if values.initial.any() and differs(rt, self._at(dfe.start), 0.05):
                yield (
                    "R0 is for a population that has never been exposed. From the initial values, Rt at the start "
                    f"is {number_text(rt)}."
                )

    def _initial_values(self) -> Iterator[str]:
        """Where they suggest that the infected set, or the disease-free state, is not the one meant."""
        structure, system, demography = self.structure, self.linear.system, demography_of(self.structure)
        model, initial = structure.model, system.values.initial
        if not self.numeric:
            return
        now, free = (system.rates(model.time.start, state)[:, 0] for state in (initial, self.linear.dfe.state))
        refilled = system.target[(system.source < 0) & (now > 0) & (free == 0)]
        for name in (name for name in model.compartments if name in demography.relevant and not model.disease_free):
            own = positions_of(model, [name])
            if np.isin(own[~self.linear.dfe.free[own, 0]], refilled).any():
                yield f"{name} keeps its initial value, though the initial cases will add to it; see `disease_free`."
        edges, susceptible = transfer_edges(model.flows), initial[positions_of(model, demography.susceptible)].sum()
        for name in dict.fromkeys(a for a, b in edges if a in structure.infected and b in demography.susceptible):
            rates = (model.flows[k].rate for k in structure.new)
            silent = all(structure.zero_test.stops(rate, set(structure.infected) - {name}) for rate in rates)
            if silent and model.infected is None and initial[model.state_slices[name]].sum() > susceptible:
                yield (
                    f"{name} counts as infected, though it starts larger than the susceptibles. If its cases are "
                    "spillover and not relapse, leave it out with an `infected` line."
                )

    def _other_states(self) -> Iterator[str]:
        model, dfe = self.structure.model, self.linear.dfe
        solved = self.numeric and dfe.free.any() and not dfe.growth[0]
        if solved and differs(start := self._at(dfe.start), self.value):
            yield (
                f"R0 is {number_text(self.value)} at the disease-free equilibrium, which the population reaches only "
                f"in time. With the population as it is at the start, it is {number_text(start)}; `disease_free` "
                "chooses a state."
                + " The second number counts the initial cases as susceptible, which Rt at the start does not."
                * bool(self.linear.system.values.initial[self.structure.infected_states].any())
            )
        if not self._is_transient:
            return
        if model.disease_free:
            yield "The stated disease-free state is not an equilibrium, so R0 describes only the moment of that state."
            return
        note = "With no births, R0 is for the state at the start, though flows such as vaccination change it."
        if differs(self._long_run, self.value):
            note += f" In the long run they would bring the reproduction number to {number_text(self._long_run)}."
        yield note

    def _at(self, state: np.ndarray) -> float:
        return r0_at(self.structure, self.linear, state)

    def _time(self) -> Iterator[str]:
        model = self.structure.model
        if timed := self.structure.time_dependent_flows():
            names = list(dict.fromkeys(map(describe_flow, timed)))
            yield (
                f"The rate of {listed(names, 4)} depends on time, and is frozen "
                f"at the start (t = {model.time.start:g}). Rt follows it through a run."
            )
        if model.actions:
            lines = " and ".join(word for word, found in (("`at`", model.pulses), ("`when`", model.events)) if found)
            yield f"The {lines} lines take no part in R0. Rt follows them through a run."
        if self.periodic and self.periodic.obstacle:
            yield f"There is no periodic R0, since {self.periodic.obstacle}."
        elif self.periodic:
            yield (
                "The periodic R0 allows for the seasons and the repeated `at` lines, on the periodic disease-free "
                "solution (Bacaer and Guernaoui, 2006; Wang and Zhao, 2008)."
                + f" It is for the rates as they are from t = {self.periodic.since:g} on."
                * (self.periodic.since > model.time.start)
            )

    def _split(self) -> Iterator[str]:
        return split_notes(self.structure, self.linear, self.numeric)

    def _formula(self) -> Iterator[str]:
        algebra = self.algebra
        if algebra.formula is None and self.value < math.inf:
            yield "No closed form was found: R0 is the spectral radius of the reduced next-generation matrix."
        for symbol, total in algebra.matched.items():
            yield (
                f"The formula takes {total} to be {symbol}, as it is at these values. Changing {symbol} alone leaves "
                "the initial values as they are, and the elasticity reflects that."
            )
        counted, parameters = self.sensitivity.parameters(), self.structure.model.parameters
        following = [
            name
            for name in counted
            if isinstance(default := parameters[name].default, Expr)
            if not self.structure.zero_test.leaves(default).isdisjoint(counted)
        ]
        if following and self.numeric:
            yield f"In the elasticities, {listed(following, 4)} follows the parameters in its default, unless set."
        if algebra.pinned and algebra.formula is not None:
            yield f"The formula holds only for {listed([f'{name} = {value:g}' for name, value in algebra.pinned], 6)}."
        if algebra.balanced:
            yield "The formula takes births to balance deaths, as they do at these values."
        if algebra.branched and algebra.formula is not None:
            kinds = "a condition, `min` or `max`" + ", or takes a limit" * self.structure.has_limits
            yield f"A rate has {kinds}. The formula is that of the branch which holds at the disease-free state."
        if not self.sensitivity.affordable():
            yield "The model is too large for the elasticities to be computed."
