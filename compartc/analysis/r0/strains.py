"""The reproduction numbers of parts of a model: of each strain, and of each host type."""

import math
from dataclasses import dataclass

import numpy as np

from compartc.analysis.r0.linearisation import Linearisation, NextGeneration
from compartc.analysis.sparse_batch import LARGEST_DENSE, matrix_sum
from compartc.analysis.spectral_radius_batched import strain_blocks
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of
from compartc.numerics import Ints
from compartc.wording import listed

_MAX_HOSTS = 5


def herd_immunity_threshold(number: float) -> float:
    return number if math.isnan(number) else 1 - 1 / number if number > 1 else 0.0


def is_above_1(number: float) -> bool:
    """By more than rounding, or the error of a search for the parameter at which it is 1."""
    return number > 1 + 1e-6


def strains_of(ngm: NextGeneration) -> list[Ints]:
    """The rows of each irreducible block that holds a new infection, in the first run."""
    if ngm.states > LARGEST_DENSE:
        from compartc.analysis.spectral_radius_sparse import strain_labels

        labels = strain_labels(ngm.F.sparse(ngm.size), ngm.V.sparse(ngm.size))[: ngm.states]
        order = np.argsort(labels, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        blocks = [group for group in groups if labels[group[0]] >= 0]
    else:
        blocks = strain_blocks(ngm.F.dense(ngm.size)[0] != 0, ngm.V.dense(ngm.size)[0] != 0)
    return sorted(blocks, key=lambda block: block[0])


def strain_number(ngm: NextGeneration, rows: Ints) -> float:
    """The reproduction number of some infected states by themselves."""
    kept = np.concatenate([rows, np.arange(ngm.states, ngm.size)])
    F, V = (each.within(kept, ngm.size) for each in (ngm.F, ngm.V))
    if ngm.states > LARGEST_DENSE:
        from compartc.analysis.spectral_radius_sparse import dominant

        return dominant(F.sparse(len(kept)), V.sparse(len(kept)), len(rows)).value
    return float(NextGeneration(F, V, len(rows), len(kept)).radii()[0])


def strain_name(structure: Structure, rows: Ints) -> str:
    return listed([structure.row_names[row] for row in rows], 4)


def are_different_diseases(structure: Structure, strains: list[Ints]) -> bool:
    """Whether they lie in different compartments, and are not merely one disease in groups that never mix."""
    return len({frozenset(structure.row_compartments[rows]) for rows in strains}) > 1


@dataclass(frozen=True)
class HostTypes:
    numbers: dict[str, float]  # the type reproduction numbers, by the names of the infected states
    are_populations: bool  # and not the two levels of one
    alternating: str | None  # a type that infects itself only by way of the others, so that R0 is a square root


def host_types(structure: Structure, linear: Linearisation) -> HostTypes:
    """Of a single strain, in a few populations or in the two levels of one. Otherwise there are no numbers."""
    ngm, compartments = linear.ngm, structure.row_compartments
    if len(strains := strains_of(ngm)) != 1:
        return HostTypes({}, False, None)
    receiving = np.intersect1d(ngm.F.rows[ngm.F.values[:, 0] != 0], strains[0])
    hosts = {}
    for population in demography_of(structure).populations:
        rows = np.flatnonzero(np.isin(compartments, population.members))
        if np.isin(rows, receiving).any():
            hosts[", ".join(dict.fromkeys(compartments[rows]))] = rows
    are_populations = len(hosts) > 1 or len(receiving) != 2
    if not are_populations:
        hosts = {structure.row_names[row]: np.array([row]) for row in receiving}
    if not 2 <= len(hosts) <= _MAX_HOSTS or not 0 < linear.value < math.inf:
        return HostTypes({}, False, None)
    numbers = {name: _type_number(ngm, rows) for name, rows in hosts.items()}
    roots = (name for name, number in numbers.items() if math.isclose(number, linear.value**2, rel_tol=1e-8))
    return HostTypes(numbers, are_populations, next(roots, None))


def _type_number(ngm: NextGeneration, hosts: Ints) -> float:
    """Cases among some hosts per case among them (Roberts and Heesterbeek, 2003)."""
    counted = np.isin(ngm.F.rows, hosts)
    V = matrix_sum(ngm.V, ngm.F.where(~counted).negated())
    return float(NextGeneration(ngm.F.where(counted), V, ngm.states, ngm.size).radii()[0])
