"""Random expressions, through the interpreter and through compiled code, against Python's own arithmetic."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import compartc
from compartc.language.api import parse_model
from compartc.lowering.calculus.jacobian import factors_of
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import bind
from compartc.runtime import launch
from compartc.solvers.layout import PART, W, X

# Each form keeps positive arguments positive: (text, value).
FORMS = [
    ("({} + {})", lambda a, b: a + b),
    ("({} * {})", lambda a, b: a * b),
    ("({} / {})", lambda a, b: a / b),
    ("({} ** tanh({}))", lambda a, b: a ** math.tanh(b)),
    ("(1 + abs({} - {}))", lambda a, b: 1 + abs(a - b)),
    ("({}**2 * exp(-{}))", lambda a, b: a**2 * math.exp(-b)),
    ("(sqrt({}) + log(1 + {}))", lambda a, b: math.sqrt(a) + math.log(1 + b)),
    ("(3 - sin({}) - cos({}))", lambda a, b: 3 - math.sin(a) - math.cos(b)),
    ("(log10(2 + {}) / -(-{})**-2 * -1)", lambda a, b: math.log10(2 + a) * b**2),
    ("min({}, 1.1 * {})", lambda a, b: min(a, 1.1 * b)),
    ("max({}, 1.1 * {}, 0.61)", lambda a, b: max(a, 1.1 * b, 0.61)),
    ("({} if p > 1 or not q > 0 else {})", lambda a, b: b),
]
STATE = np.array([0.713, 1.291, 0.457])
NAMES = {"p": 0.83, "q": 1.57, "2.5": 2.5}


def leaf(name):
    return name, lambda y: {**NAMES, "A": y[0], "B": y[1], "C": y[2], "N": y.sum()}[name]


def combined(parts):
    (text, value), (left, f), (right, g) = parts
    return text.format(left, right), lambda y: value(f(y), g(y))


LEAVES = st.sampled_from(["A", "B", "C", "N", *NAMES]).map(leaf)
RATES = st.recursive(LEAVES, lambda inner: st.tuples(st.sampled_from(FORMS), inner, inner).map(combined), max_leaves=6)


def model_text(rates):
    flows = "".join(f"{arrow} : {text}\n" for arrow, (text, _) in zip(["A -> B", "B -> C", "C ->"], rates, strict=True))
    return f"compartment A = {STATE[0]}, B = {STATE[1]}, C = {STATE[2]}\nparam p = 0.83, q = 1.57\n{flows}"


def slope(rates, y):
    flows = [value(y) for _, value in rates]
    return np.array([-flows[0], flows[0] - flows[1], flows[1] - flows[2]])


def differences(function, y):
    return np.column_stack([(function(y + step) - function(y - step)) / 2e-6 for step in 1e-6 * np.eye(len(y))])


@settings(max_examples=150)
@given(st.tuples(RATES, RATES, RATES))
def test_interpreted_rates_and_jacobian(rates):
    model = parse_model(model_text(rates))
    system = FlowSystem(model, bind(model))
    np.testing.assert_allclose(system.stoichiometry @ system.rates(0, STATE)[:, 0], slope(rates, STATE), atol=1e-10)
    expected = differences(lambda y: slope(rates, y), STATE)
    found = factors_of(system.pattern, system.partials(0, STATE)[:, 0]).joined().toarray()
    np.testing.assert_allclose(system.stoichiometry @ found, expected, rtol=1e-5, atol=1e-6)


def compiled_functions(model, monkeypatch, **options):
    """The right-hand side and the Jacobian that LSODA is handed, with the memory that a run leaves."""
    memory, run = [], launch.KernelCall.run
    monkeypatch.setattr(
        launch.KernelCall, "run", lambda call, *rest: memory.extend([call.w, call.ix]) or run(call, *rest)
    )
    model.simulate(method="lsoda", measures=[], **{"times": [0]} | options)
    w, ix = memory[:2]

    def call(slot, y, *shape):
        out, y, w[W.NOW] = np.empty(shape), np.ascontiguousarray(y), 0.3
        PART(int(ix[slot]))(w.ctypes.data, ix.ctypes.data, y.ctypes.data, out.ctypes.data)
        return out

    n = int(ix[X.N])
    return (lambda y: call(X.RHS, y, n)), (lambda y: call(X.JACOBIAN, y, n, n)), n


@pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
@settings(max_examples=12)
@given(st.tuples(RATES, RATES, RATES))
def test_compiled_rates_and_jacobian(rates):
    with pytest.MonkeyPatch.context() as monkeypatch:
        rhs, jacobian, _ = compiled_functions(compartc.parse(model_text(rates)), monkeypatch)
    np.testing.assert_allclose(rhs(STATE), slope(rates, STATE), atol=1e-10)
    np.testing.assert_allclose(jacobian(STATE), differences(lambda y: slope(rates, y), STATE), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("name", ["commuting", "two_towns", "seir_ages", "seir_staged", "seirs"])
def test_compiled_jacobian_of_indexed_models(name, monkeypatch):
    rhs, jacobian, n = compiled_functions(compartc.load(name), monkeypatch)
    y = np.random.default_rng(0).uniform(50, 500, n)
    np.testing.assert_allclose(jacobian(y), differences(rhs, y), rtol=1e-4, atol=1e-7)
