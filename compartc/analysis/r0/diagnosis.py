"""The error for a model that has no R0: which assumption of the next-generation method fails, and what to do."""

import numpy as np

from compartc.analysis.r0.linearisation import Linearisation, imports_at
from compartc.analysis.sparse_batch import positions_of
from compartc.analysis.structure.infection import Structure, describe_flow
from compartc.analysis.structure.populations import demography_of
from compartc.errors import AnalysisError
from compartc.language.checked import CheckedModel, Flow
from compartc.language.expressions import Number, Ref, signed_terms
from compartc.numerics import HUGE
from compartc.wording import listed

_SIMULATES = "The model can still be simulated."


def no_r0(structure: Structure, reason: str) -> AnalysisError:
    """Where the infected were inferred from inflows alone, that inference is the likelier cause, and comes first."""
    if not structure.may_be_births:
        return AnalysisError(reason)
    return AnalysisError(
        f"No flow of {structure.model.name} moves anyone into an infected compartment, so the inflows of "
        f"{listed(structure.infected)} were taken for infections of implicit susceptibles. If they are births, and "
        "infection is passed only to offspring, as with Wolbachia, name the infected compartments in an `infected` "
        f"line. Otherwise: {reason}"
    )


def why_undefined(structure: Structure, linear: Linearisation) -> str:
    """The reason for which the first run's R0 is NaN."""
    model, state = structure.model, linear.dfe.state[:, 0]
    if flow := _importing(structure, linear):  # first, since it also drains the susceptibles and upsets their state
        return _importation(structure, flow)
    if linear.no_equilibrium[0] or (linear.extinct[0] and linear.dfe.free.any()):
        return _no_equilibrium(structure, linear)
    if linear.invalid[0]:
        infected = np.isin(np.arange(len(state)), structure.infected_states)
        k = int(np.argmax(~np.isfinite(state) | (state < 0) | (infected & (state != 0))))
        fault = "is not free of disease" if infected[k] and state[k] > 0 else "is not feasible"
        source = "The stated `disease_free` state" if model.disease_free else "The disease-free state"
        remedy = "Every value must be finite and not negative."
        if infected[k]:
            remedy = f"The infected compartments ({', '.join(structure.infected)}) must be 0 there."
        return f"{source} {fault}: {model.state_names[k]} is {state[k]:g}. {remedy}"
    if linear.extinct[0]:
        return f"{model.name} has no R0, since every compartment is empty in its disease-free state."
    with np.errstate(all="ignore"):
        singular = structure.stated and not (linear.ngm.negative()[0] or np.isnan(linear.ngm.radii()[0]))
    if singular:  # where the file chooses the infected or the new infections, V must be a nonsingular M-matrix
        where = ", ".join(trapped_compartments(structure, linear) or structure.infected)
        return (
            "V cannot be inverted, or its inverse is negative (it must be a nonsingular M-matrix): infection in "
            f"{where} does not die out even with no new infections. Remove from `infected` any compartment that no "
            "one leaves, and add to `new_infections` any flow by which the infected multiply."
        )
    return _bad_derivative(structure, linear)


def _importing(structure: Structure, linear: Linearisation) -> Flow | None:
    """A flow that brings infection when there is none, at the start or in the disease-free state."""
    with np.errstate(all="ignore"):
        active = (linear.imports | imports_at(structure, linear.system, linear.dfe.start))[:, 0]
    if not active.any() or linear.dfe.start[structure.infected_states].any():
        return None
    return structure.model.flows[linear.system.flow[active.argmax()]]


def _importation(structure: Structure, flow: Flow) -> str:
    """It names a parameter that switches off the importation, if possible one that switches off nothing else."""
    model, stops, infected = structure.model, structure.zero_test.stops, structure.infected
    names = [name for name in model.parameters if stops(flow.rate, [*infected, name])]
    imports = [
        each for each in model.flows if each.target and each.target.name in infected and not stops(each.rate, infected)
    ]
    others = [each for each in model.flows if each not in imports and not stops(each.rate, [])]
    for preferred in (
        [name for name in names if not stops(flow.rate, [name])],  # it leaves the rest of the rate
        [name for name in names if all(stops(each.rate, [*infected, name]) for each in imports)],
        [name for name in names if not any(stops(each.rate, [name]) for each in others)],
        _shares(model),  # the p of admissions that are infected, rather than the rate of all admissions
    ):
        names = [name for name in names if name in preferred] or names
    switch = " or ".join(names[:3]) if names else "that term"
    relapse = ""
    if flow.source and _susceptibles_beside(structure, flow.source.name) != [flow.source.name]:
        relapse = f"If {flow.source.name} is itself infected, say so with an `infected` line. "
    return (
        f"{model.name} has no disease-free state, and so no R0: {describe_flow(flow)} brings infection when there "
        f"is none, as importation or spillover does. Set {switch} to 0 for the R0 of local spread. "
        f"{relapse}{_SIMULATES}"
    )


def _shares(model: CheckedModel) -> list[str]:
    """The names whose complement, `1 - p`, is in a rate."""
    found = []
    for node in model.nodes(*(flow.rate for flow in model.flows)):
        match list(signed_terms(node)):
            case [(1, Number(value=1)), (-1, Ref(name=name))]:
                found.append(name)
    return found


def _susceptibles_beside(structure: Structure, name: str) -> list[str]:
    """Those of the compartment's own population."""
    demography = demography_of(structure)
    members = {
        each for population in demography.populations if name in population.members for each in population.members
    }
    return [each for each in demography.susceptible if each in members]


def _no_equilibrium(structure: Structure, linear: Linearisation) -> str:
    model, dfe, demography = structure.model, linear.dfe, demography_of(structure)
    populations = [each for each in demography.populations if dfe.free[positions_of(model, each.moving)].any()]

    def change(moving: tuple[str, ...]) -> float:
        members = positions_of(model, moving)
        return float(dfe.state[members].sum() + 1e-300) / float(dfe.start[members].sum() + 1e-300)

    population = max(populations, key=lambda each: change(each.moving))
    fate = "does not settle"
    if dfe.growth[0] > 0 or (not dfe.growth[0] and change(population.moving) > 100):
        fate = "grows without bound"
    elif dfe.growth[0] < 0 or change(population.moving) < 1e-6:
        fate = "dies out"
    births = ", ".join(describe_flow(model.flows[k]) for k in population.births[:3])
    return (
        f"{model.name} has no disease-free equilibrium, and so no R0: without disease, the population "
        f"{', '.join(population.moving)}, fed by {births}, {fate}. For R0 at a given size, state that size, as in "
        f"`disease_free {population.moving[0]} = 1000`; or write the model in proportions. {_SIMULATES}"
    )


def _bad_derivative(structure: Structure, linear: Linearisation) -> str:
    model, system, jac = structure.model, linear.system, linear.jac.flows
    infected = structure.infected_states
    jac = jac.where((np.isin(system.source, infected) | np.isin(system.target, infected))[jac.rows])
    numbers, new = jac.values[:, 0], np.isin(system.flow[jac.rows], structure.new)
    names = structure.row_names
    for wrong, negative in ((~(np.abs(numbers) <= HUGE), False), (new & (numbers < 0), True)):
        if wrong.any():
            k = int(wrong.argmax())
            flow = describe_flow(model.flows[system.flow[jac.rows[k]]])
            by = names[jac.columns[k]] if jac.columns[k] < len(names) else "the number infected"
            if negative:
                return (
                    f"{model.name} has no R0 at these values: the rate of infection {flow} is negative for small {by}."
                )
            return (
                f"{model.name} has no R0: the rate of {flow} has no finite derivative at {by} = 0, as with a power "
                f"below 1 or a division by something that is 0 without disease. {_SIMULATES}"
            )
    return f"{model.name} has no R0: a rate has no finite derivative at the disease-free state. {_SIMULATES}"


def trapped_compartments(structure: Structure, linear: Linearisation) -> list[str]:
    """The infected compartments that would not empty if new infections stopped."""
    return list(dict.fromkeys(structure.row_compartments[linear.ngm.trapped()].tolist()))
