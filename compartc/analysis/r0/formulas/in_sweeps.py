"""R0 as an expression that a sweep's kernel can evaluate for each run."""

from weakref import WeakKeyDictionary

import numpy as np

from compartc.analysis.r0.linearisation import linearise
from compartc.analysis.r0.verified_structure import structure_if_r0
from compartc.language.checked import CheckedModel
from compartc.language.expressions import Expr
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values
from compartc.symbolic.polynomials import TooLarge

_MAX_STATES = 40
_TRIED_RUNS = 5

_EXPRESSIONS: WeakKeyDictionary[CheckedModel, dict[bytes, Expr | None]] = WeakKeyDictionary()


def r0_expression(model: CheckedModel, values: Values) -> Expr | None:
    """Over parameters and compartments, which mean their initial values. None if there is no closed form.

    For any values it is either R0 or NaN, which says that one of its assumptions fails and that `r0_values` must
    decide. `values` only chooses among regimes, such as whether anyone is born.
    """
    if (structure := structure_if_r0(model)) is None or len(model.state_names) > _MAX_STATES or structure.has_limits:
        return None
    for run in dict.fromkeys(np.linspace(values.runs - 1, 0, _TRIED_RUNS).astype(int)):
        linear = linearise(structure, FlowSystem(structure.model, values.select([run])))
        if 0 < linear.value < np.inf and not linear.dfe.growth[0]:
            break
    else:
        return None
    known, regime = _EXPRESSIONS.setdefault(model, {}), linear.dfe.free.tobytes()
    if regime not in known:
        from compartc.analysis.r0.formulas.kernel_formula import kernel_formula  # imports sympy

        try:
            known[regime] = kernel_formula(structure, linear)
        except (TooLarge, RecursionError):
            known[regime] = None
    return known[regime]
