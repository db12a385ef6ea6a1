"""Derive R0: the numbers first, then a closed form if there is one, then the notes."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from compartc.analysis.blas_threads import one_blas_thread
from compartc.analysis.periodic.threshold import PeriodicR0, periodic_r0
from compartc.analysis.placeholder_values import needs_placeholders, placeholders, unknown_parameters
from compartc.analysis.r0.diagnosis import no_r0, why_undefined
from compartc.analysis.r0.elasticities import R0Sensitivity
from compartc.analysis.r0.final_size import final_size
from compartc.analysis.r0.formulas.derivation import Derivation, derive_symbolically
from compartc.analysis.r0.linearisation import Linearisation, linearise, reduced_matrix
from compartc.analysis.r0.report_notes import Notes
from compartc.analysis.r0.result import R0, Route, Working
from compartc.analysis.r0.strains import herd_immunity_threshold
from compartc.analysis.r0.verified_structure import verified
from compartc.analysis.sparse_batch import LARGEST_DENSE, SparseBatch
from compartc.analysis.structure.infection import Structure, checked_structure
from compartc.errors import ArgumentError
from compartc.language.checked import CheckedModel
from compartc.language.notation import LatexNotation, Notation, indexed
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import Values

_MAX_ENTRIES = 2_000_000


@one_blas_thread()
def derive_r0(model: CheckedModel, values: Values) -> R0:
    """For one run. Raises `AnalysisError` where R0 does not exist."""
    structure = checked_structure(model)
    for fault in values.faults():
        raise ArgumentError(f"R0 cannot be derived: {fault.message}.")
    given = not needs_placeholders(structure, values)
    trial, other = _linearise_twice(structure, [values] if given else placeholders(structure, values))
    if (found := verified(structure, trial))[0] is not structure:
        structure = found[0]
        trial, other = _linearise_twice(structure, [values] if given else placeholders(structure, values))
    periodic = periodic_r0(structure, values) if given else None
    seasonal = periodic if periodic and not periodic.obstacle else None
    if math.isnan(trial.value):
        if seasonal is None:
            raise no_r0(structure, why_undefined(structure, trial))
        return _periodic_alone(structure, seasonal, why_undefined(structure, trial))
    algebra, sensitivity = derive_symbolically(structure, trial), R0Sensitivity(structure, trial)
    known = given or (other is not trial and math.isclose(trial.value, other.value, rel_tol=1e-9))
    value = trial.value if known else math.nan
    state = trial.dfe.state[:, 0]
    state = np.where(np.isclose(state, other.dfe.state[:, 0], rtol=1e-9, atol=0), state, np.nan)
    point = algebra.point if given else _given_symbols(algebra, values, known_sizes=bool(np.isfinite(state).all()))
    annotator = Notes(structure, trial, sensitivity, algebra, given, periodic)
    notes = annotator.all()
    F, V = (algebra.F, algebra.V) if algebra.F is not None or not given else _numeric_matrices(trial)
    rows = tuple(structure.row_names)
    K, entering = (algebra.K, algebra.entering) if algebra.K is not None or not given else _reduced(trial)
    symbols = sorted(algebra.formula.free_symbols, key=str) if algebra.formula is not None else []
    return R0(
        value=value,
        formula=algebra.formula,
        values={symbol: point[symbol] for symbol in symbols if symbol in point},
        F=F,
        V=V,
        reduced_matrix=K,
        infected=structure.infected,
        new_infections=_new_infections(structure),
        disease_free=dict(zip(model.state_names, map(float, state), strict=True)),
        herd_immunity_threshold=herd_immunity_threshold(value),
        elasticities=_elasticities(sensitivity, algebra) if known else {},
        routes=_routes(structure, sensitivity, algebra, known),
        notes=notes if known else (_missing_values_note(values), *notes),
        periodic=seasonal.value if seasonal else None,
        _working=Working(
            model.name, algebra, point, rows, tuple(rows[k] for k in entering),
            _flow_lines(structure), final_size(model, values) if given else None,
            seasonal.period if seasonal else None, annotator.caveats(), values if given else None,
            annotator.threshold_scope(),
        ),
    )  # fmt: skip


def _periodic_alone(structure: Structure, periodic: PeriodicR0, reason: str) -> R0:
    """Rates frozen at the start may allow no R0, as when births are seasonal, and yet a periodic one."""
    model, caveat = structure.model, "R0 itself has no number, with the rates frozen at the start."
    rows = tuple(structure.row_names)
    lines = _flow_lines(structure)
    return R0(
        math.nan, None, {}, None, None, None, structure.infected, _new_infections(structure), {}, math.nan, {}, {},
        (f"With the rates frozen at the start, {reason}",), periodic.value,
        _working=Working(model.name, Derivation(), {}, rows, (), lines, None, periodic.period, (caveat,)),
    )  # fmt: skip


def _linearise_twice(structure: Structure, choices: Iterable[Values]) -> tuple[Linearisation, Linearisation]:
    """Under two of the choices, or twice under the only one. Those with a positive, finite R0 are preferred."""
    trials: list[Linearisation] = []
    for chosen in choices:
        trials.append(linearise(structure, FlowSystem(structure.model, chosen)))
        if sum(0 < each.value < math.inf for each in trials) == 2 or len(trials) * len(chosen.initial) > 2000:
            break
    trials.sort(key=lambda each: (not 0 < each.value < math.inf, math.isnan(each.value)))
    return trials[0], trials[min(1, len(trials) - 1)]


def _given_symbols(algebra: Derivation, values: Values, *, known_sizes: bool) -> dict[Any, float]:
    """The symbols whose values did not come from placeholders."""

    def is_given(name: str) -> bool:
        if name in values.model.parameters:
            return bool(np.isfinite(values.stored(name).data).all())
        return known_sizes

    return {symbol: value for symbol, value in algebra.point.items() if is_given(symbol.name.partition("[")[0])}


def _new_infections(structure: Structure) -> tuple[str, ...]:
    flows = (structure.model.flows[k] for k in structure.new)
    return tuple(dict.fromkeys(flow.label or Notation(structure.model).arrow(flow) for flow in flows))


def _flow_lines(structure: Structure) -> tuple[tuple[str, str], ...]:
    """The new infections and then the lets that they use, each as a line of text and as a row of an `aligned`."""
    flows = [structure.model.flows[k] for k in structure.new]
    text, latex = Notation(structure.model), LatexNotation(structure.model)
    rows = [(f"{text.arrow(flow)} : {text(flow.rate)}", f"{latex.arrow(flow)} &: {latex(flow.rate)}") for flow in flows]
    for let in structure.zero_test.lets_used(*(flow.rate for flow in flows)):
        head, value = indexed(let), let.value
        rows.append((f"with {text(head)} = {text(value)}", rf"\text{{with }} {latex(head)} &= {latex(value)}"))
    return tuple(rows)


def _missing_values_note(values: Values) -> str:
    missing = unknown_parameters(values)
    if not missing:
        return "R0 has no number, since every compartment starts empty."
    return f"R0 has no number, since {', '.join(missing)} ha{'ve' if missing[1:] else 's'} no value."


def _elasticities(sensitivity: R0Sensitivity, algebra: Derivation) -> dict[str, float]:
    """Those that are 0 are kept only for the formula's own parameters."""
    symbols = algebra.formula.free_symbols if algebra.formula is not None else ()
    shown = {symbol.name.partition("[")[0] for symbol in symbols}
    return {name: each for name, each in sensitivity.elasticities().items() if abs(each) > 1e-7 or name in shown}


def _routes(structure: Structure, sensitivity: R0Sensitivity, algebra: Derivation, known: bool) -> dict[str, Route]:
    terms: dict[str, Any] = {}
    for row, term in algebra.routes.items():
        name = str(structure.row_compartments[row])
        terms[name] = terms.get(name, 0) + term
    shares = sensitivity.shares()
    names = [name for name in structure.infected if name in shares or name in terms]
    return {name: Route(shares.get(name, 0.0) if known and shares else math.nan, terms.get(name)) for name in names}


def _numeric_matrices(linear: Linearisation) -> tuple[Any, Any]:
    """Dense if small, and otherwise sparse. None where a total over all places would make a huge one dense."""
    ngm = linear.ngm
    m, size = ngm.states, ngm.size
    if m <= LARGEST_DENSE:
        return ngm.F.dense(m)[0], ngm.V.dense(m)[0]
    return tuple(_multiplied_out(each, ngm.links().sparse(size), m, size) for each in (ngm.F, ngm.V))


def _multiplied_out(entries: SparseBatch, links: Any, states: int, size: int) -> Any:
    part = entries.sparse(size)[:states]
    total = part[:, :states]
    while part[:, states:].nnz:
        if np.diff(links.indptr)[part.indices].sum() > _MAX_ENTRIES:
            return None
        part = part @ links
        total = total + part[:, :states]
    return total


def _reduced(linear: Linearisation) -> tuple[Any, tuple[int, ...]]:
    ngm = linear.ngm
    if ngm.states > LARGEST_DENSE:
        return None, ()
    try:
        K, entering = reduced_matrix(*_numeric_matrices(linear))
    except np.linalg.LinAlgError:
        return None, ()
    return K, tuple(map(int, entering))
