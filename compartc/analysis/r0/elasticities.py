"""The elasticities of R0 (its normalised sensitivity indices), and the share of each route of transmission."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from compartc.analysis.equilibria.disease_free import disease_free, disease_free_inputs
from compartc.analysis.r0.linearisation import Linearisation, linearise_at, with_dilution
from compartc.analysis.sparse_batch import SparseBatch, with_intermediates
from compartc.analysis.spectral_radius_sparse import DominantEigenpair, dominant, strain_labels
from compartc.analysis.structure.infection import Structure
from compartc.analysis.structure.populations import demography_of
from compartc.errors import CompartcError
from compartc.language.checked import Table
from compartc.language.expressions import Expr
from compartc.lowering.values import Setting, Values
from compartc.numerics import Floats

_STEP = 2e-5
_MAX_WORK = 3e7  # parameters times derivatives of flows
_MAX_PARAMETERS = 150


class R0Sensitivity:
    """First-order perturbation of the dominant eigenvalue, from its left and right eigenvectors (Caswell, 2001)."""

    def __init__(self, structure: Structure, linear: Linearisation) -> None:
        self._structure, self._linear = structure, linear
        ngm = linear.ngm
        self._F, self._V = ngm.F.sparse(ngm.size), ngm.V.sparse(ngm.size)
        self._labels = strain_labels(self._F, self._V)

    @cached_property
    def _dominant(self) -> DominantEigenpair:
        return dominant(self._F, self._V, self._linear.ngm.states, vectors=True)

    @cached_property
    def _demographic(self) -> frozenset[str]:
        return disease_free_inputs(self._structure)

    def _contributions(self, entries: SparseBatch) -> Floats:
        """Each entry's part in the dominant eigenvalue, to first order."""
        left, right = self._dominant.left, self._dominant.right
        assert left is not None and right is not None
        same_strain = self._labels[entries.rows] == self._labels[entries.columns]
        weights = np.where(same_strain, left[entries.rows] * right[entries.columns], 0)
        return np.asarray(np.where(weights != 0, weights * entries.values[:, 0], 0) / (left @ (self._F @ right)))

    def shares(self) -> dict[str, float]:
        """By the compartment that does the infecting. Each is R0's elasticity to that compartment's infectiousness."""
        if self._dominant.right is None:
            return {}
        ngm, shares = self._linear.ngm, {}
        left, right = self._dominant.left, self._dominant.right[: ngm.states]
        for name in self._structure.infected:
            own = np.where(self._structure.row_compartments == name, right, 0)
            shares[name] = float(left @ (self._F @ with_intermediates(ngm.links(), own[:, None], ngm.size)[:, 0]))
        whole = sum(shares.values())
        return {name: share / whole for name, share in shares.items() if abs(share) > 1e-14 * abs(whole)}

    def elasticities(self) -> dict[str, float]:
        """By central differences of F and V, the disease-free state following. Indexed ones scale as a whole."""
        names = self.parameters()
        if self._dominant.right is None or not self.affordable():
            return {}
        changes = {name: self._perturbed(name, 1 + _STEP) - self._perturbed(name, 1 - _STEP) for name in names}
        return {name: round(each / (2 * _STEP), 8) + 0.0 for name, each in changes.items() if math.isfinite(each)}

    def affordable(self) -> bool:
        count = len(self.parameters())
        return count <= _MAX_PARAMETERS and count * len(self._linear.system.pattern.rows) <= _MAX_WORK

    def parameters(self) -> list[str]:
        """Those that can affect R0."""
        model, zero_test = self._structure.model, self._structure.zero_test
        counted = demography_of(self._structure).moving.union(self._structure.infected)
        pending = [flow.rate for flow in model.flows if any(end.name in counted for end, _ in flow.stoichiometry)]
        pending += [part for each in model.compartments.values() for part in _parts(each.initial)]
        pending += [part for each in model.disease_free or () for part in _parts(each.value)]
        used: set[str] = set()
        while pending:
            for name in (zero_test.leaves(pending.pop()) - used).intersection(model.parameters):
                used.add(str(name))
                pending += _parts(model.parameters[str(name)].default)
        return [name for name in model.parameters if name in used]

    def _perturbed(self, name: str, factor: float) -> float:
        structure, base, values = self._structure, self._linear, self._linear.system.values
        try:
            system = base.system.rebind(values.with_params({name: _scaled(values, name, factor)}))
            with np.errstate(all="ignore"):
                dfe = disease_free(structure, system) if name in self._demographic else base.dfe
                if not base.dfe.growth.any() and dfe.growth.any():  # births that balance deaths: keep the numbers
                    dfe = replace(dfe, growth=base.dfe.growth)
                linear = linearise_at(structure, *with_dilution(structure, system, dfe))
        except CompartcError:
            return math.nan
        if linear.undefined[0] or linear.ngm.size != base.ngm.size:
            return math.nan
        F, V = (self._contributions(each).sum() for each in (linear.ngm.F, linear.ngm.V))
        return float(F - self._dominant.value * V)


def _parts(definition: object) -> list[Expr]:
    return [definition] if isinstance(definition, Expr) else list(getattr(definition, "items", ()))


def _scaled(values: Values, name: str, factor: float) -> Setting:
    stored = values.stored(name)
    if not values.model.parameters[name].loops:
        return float(stored.data[0, 0]) * factor
    return Table(np.arange(len(stored.data)) if stored.keys is None else stored.keys, stored.data[:, 0] * factor)
