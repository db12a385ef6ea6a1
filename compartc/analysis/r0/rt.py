"""The effective reproduction number Rt: the spectral radius of F V^-1 in any state, from the rates per case.

The plain derivative of `beta*S*I/N` by I also counts the I inside N, and would not put Rt = 1 at the peak of an
SIR epidemic. So the rates are rewritten to hold constant every factor but the one that carries the infection.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from compartc.analysis.r0.linearisation import next_generation_of, partials_at
from compartc.analysis.r0.numeric import run_batches
from compartc.analysis.r0.verified_structure import structure_if_r0
from compartc.analysis.sparse_batch import FlowJacobian, flow_jacobian, group_sums, with_intermediates
from compartc.analysis.structure.infection import Structure
from compartc.language.checked import CheckedModel, Let
from compartc.language.expressions import Expr, Number, Op, Ref, Sum
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.numerics import Bools, Floats

_SCALE = Number(2.0**200)

_MODELS: WeakKeyDictionary[Structure, CheckedModel] = WeakKeyDictionary()


def rt_values(model: CheckedModel, values: Values, t: Floats, y: Floats) -> Floats:
    """The reproduction number from the rates per case in the states `y`, (n, times): of one run, or of one each."""
    t = np.atleast_1d(np.asarray(t, float))
    result = np.full(len(t), np.nan)
    if (structure := structure_if_r0(model)) is None:
        return result
    whole = FlowSystem(_per_case_model(structure), values.select(slice(0, 1)) if values.runs > 1 else values)
    infected = structure.infected_states
    stops = [structure.zero_test.stops(flow.rate, structure.infected) for flow in structure.model.flows]
    for times in run_batches(structure, whole, len(t)):
        system = whole.rebind(values.select(times)) if values.runs > 1 else whole
        state = np.reshape(y, (-1, len(t)))[:, times].copy()
        state[: model.people_states] = np.maximum(state[: model.people_states], 0)
        with np.errstate(all="ignore"):
            jac = flow_jacobian(system, partials_at(structure, system, t[times], state), infected)
            jac = _as_secants(jac, state[infected], system.rates(t[times], state), np.array(stops)[system.flow])
            found = next_generation_of(structure, system, jac, np.zeros(state.shape[1])).radii()
        result[times] = np.where(np.isfinite(state).all(axis=0), found, np.nan)
    return result


def _as_secants(jac: FlowJacobian, cases: Floats, rates: Floats, stopping: Bools) -> FlowJacobian:
    """Turn the tangents of nonlinear rates, such as `1 - exp(-beta*I)`, into secants, which give the actual flow."""
    whole, flows = with_intermediates(jac.links, cases, jac.size), jac.flows
    linear = group_sums(flows.rows, flows.values * whole[flows.columns], len(rates))
    # With very few cases the rate is linear, and such a difference suffers cancellation.
    scale = np.where(stopping[:, None] & (linear > 1e-12 * whole.max(axis=0)) & (rates > 0), rates / linear, 1)
    return replace(jac, flows=replace(flows, values=flows.values * scale[flows.rows]))


def _per_case_model(structure: Structure) -> CheckedModel:
    if structure not in _MODELS:
        rewriter = _PerCaseRewriter(structure)
        flows = tuple(
            replace(flow, rate=rewriter.rewrite(flow.rate, flow.source.name if flow.source else None))
            for flow in structure.model.flows
        )
        _MODELS[structure] = replace(structure.model, flows=flows, lets=rewriter.lets)
    return _MODELS[structure]


class _PerCaseRewriter:
    def __init__(self, structure: Structure) -> None:
        self._zero_test, self._infected = structure.zero_test, frozenset(structure.infected)
        self.lets: dict[str, Let] = dict(structure.model.lets)

    def rewrite(self, expr: Expr, source: str | None = None) -> Expr:
        if self._infected.isdisjoint(self._zero_test.reads(expr)):
            return expr
        if isinstance(expr, Sum):
            return replace(expr, body=self.rewrite(expr.body, source))
        if isinstance(expr, Ref) and expr.name in self.lets:
            name, let = f"{expr.name} per case", self.lets[expr.name]
            if name not in self.lets:
                self.lets[name] = replace(let, name=name, value=self.rewrite(let.value))
            return replace(expr, name=name)
        if not isinstance(expr, Op):
            return expr
        carrier = 0 if expr.op == "div" else self._carrier(expr.args, source) if expr.op == "mul" else None
        live = range(len(expr.args)) if carrier is None else [carrier]
        args = (self.rewrite(arg, source) if k in live else self._stop_gradient(arg) for k, arg in enumerate(expr.args))
        return replace(expr, args=tuple(args))

    def _carrier(self, factors: tuple[Expr, ...], source: str | None) -> int | None:
        own = [[source]] if source in self._infected else []
        for empty in (*own, self._infected):
            for k, factor in enumerate(factors):
                if self._zero_test.stops(factor, empty):
                    return k
        return None

    def _stop_gradient(self, expr: Expr) -> Expr:
        """The same value with a derivative of 0: at this scale every float is whole, and `floor` changes none."""
        if self._infected.isdisjoint(self._zero_test.reads(expr)):
            return expr
        return Op("div", (Op("floor", (Op("mul", (expr, _SCALE)),)), _SCALE))
