"""What a stochastic run refuses, and what it rounds."""

import threading

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import compartc
from compartc.lowering.values import bind
from compartc.runtime.launch import Cancellation
from compartc.runtime.stochastic import linker
from compartc.studies.settings import make_settings
from compartc.studies.stochastic.solver import StochasticSolver

SIR = compartc.parse("""
compartment S = 990, I = 10, R
param beta = 0.3, gamma = 0.1
S -> I : beta*S*I/N
I -> R : gamma*I
""")
pytestmark = pytest.mark.filterwarnings("ignore:.*W101")
METHODS = pytest.mark.parametrize("method", ["gillespie", "binomial"])


@METHODS
def test_shares_of_a_population(method):
    shares = {"S": 0.99, "I": 0.01}
    with pytest.raises(compartc.SolveError, match=r"S = 0.99.*shares of a population"):
        SIR.simulate(shares, method=method)
    with pytest.raises(compartc.SolveError, match="shares of a population"):
        SIR.ensemble(10, params=shares, method=method)
    with pytest.warns(compartc.CompartcWarning, match="1 of 2 runs failed"):
        assert SIR.sweep({"S": [0.99, 99], "I": [0.01, 1]}, method=method).ok.tolist() == [False, True]


@pytest.mark.parametrize("method", ["direct", "sum_tree", "binomial"])
@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("0.3*(A - 2*B) - 0.01", r"rate of A -> B \(line 2\) is negative"),
        ("0.01*cos(t)", "is negative"),
        ("sqrt(50 - 3*B)", "is not a finite number"),
    ],
)
def test_bad_rates(monkeypatch, method, rate, message):
    monkeypatch.setattr(linker, "_MAX_FLOWS_ON_LANES", 0 if method == "sum_tree" else 128)
    model = compartc.parse(f"compartment A = 60, B\nA -> B : {rate}\ntime 0 to 1000")
    with pytest.raises(compartc.SolveError, match=message):
        model.simulate(method="binomial" if method == "binomial" else "gillespie", seed=1, measures=[])


def test_a_flow_out_of_an_empty_compartment():
    with pytest.raises(compartc.SolveError, match=r"A went negative \(-1\)"):
        compartc.parse("compartment A = 3\nA -> : 1").simulate(method="gillespie", seed=1)


def test_a_fraction_of_an_individual_in_a_transition():
    with pytest.raises(compartc.ModelError, match=r"line 2, a transition changes B by 0\.5"):
        compartc.parse("compartment A = 3, B\nA -> 0.5 B : A").simulate(method="gillespie")


@settings(max_examples=30, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.lists(st.floats(1, 1e4), min_size=3, max_size=3).filter(lambda sizes: max(sizes) > 1))
def test_rounding_keeps_the_total(sizes):
    run = SIR.simulate(dict(zip("SIR", sizes, strict=True)), method="gillespie", seed=1)
    start = np.array([run[name][0] for name in "SIR"])
    assert (start % 1 == 0).all()
    assert np.abs(start - sizes).max() < 1
    assert abs(start.sum() - sum(sizes)) <= 0.5 + 1e-6


def test_rounding_is_noted():
    run = SIR.simulate({"S": 989.5, "I": 10.5}, method="gillespie", seed=1)
    assert "S from 989.5 to 990" in run.notes[0]
    assert "I from 10.5 to 10" in run.notes[0]
    with pytest.warns(compartc.CompartcWarning, match="rounded to none: I from 0.1 to 0"):
        SIR.simulate({"S": 99.9, "I": 0.1}, method="gillespie", seed=1)


@METHODS
def test_amounts_are_rounded_without_bias_and_keep_their_total(method, has_mean):
    model = compartc.parse("""
        index town = 1..10
        compartment A[town] = 3, B[town], C, D
        at 1: A[i] -> B[i] : 0.1*A[i] for i in town
        at 0.5 every 1: -> C : 0.3
        at 2: D = 2.6
        D -> : 0*D
        time 0 to 10
        """)
    run = model.simulate(method=method, seed=1, measures=[])
    assert [run[name][-1].sum() for name in "AB"] == [27, 3]
    assert set(run["B"][-1]) == {0, 1}
    assert any("are rounded to whole individuals" in note for note in run.notes)
    means = {"final(B[1])": 0.3, "final(B[2])": 0.3, "value_at(C, 1)": 0.3, "final(C)": 3, "final(D)": 2.6}
    runs = model.ensemble(2000, method=method, seed=1, measures=means)
    for key, mean in means.items():
        has_mean(runs[key], mean)


@METHODS
def test_each_rounding_is_unbiased_given_the_earlier_ones(method, has_mean):
    model = compartc.parse("""
        compartment I = 1, A, B, J = 1, K = 100, L, M, Q, U = 1, V = 1
        at 1: I -> A : 0.5*I
        at 2: I -> B : 0.5*I
        at 1 every 10: J -> Q : 0.4*J
        at 1 every 1: K = 0.9*K
        at 1: -> L : 0.3
        when L > 0 once: L -> M : 0.3*L
        at 1: U -> Q : 0.5*U
        at 1: V -> Q : 0.5*V
        Q -> : 0*Q
        time 0 to 30
        """)
    means = {"final(B)": 0.25, "final(J)": 0.6**3, "final(K)": 100 * 0.9**30, "final(M)": 0.09, "final(U*V)": 0.25}
    runs = model.ensemble(20_000, method=method, seed=1, measures=means)
    for key, mean in means.items():
        has_mean(runs[key], mean)


def test_billions_of_events_are_refused_early():
    with pytest.raises(compartc.SolveError, match=r"t = 0\.0.*about 1.9e\+10 events.*binomial"):
        SIR.simulate({"S": 9.9e9, "I": 1e8}, method="gillespie", seed=1)


def test_a_long_run_can_be_cancelled():
    model, cancel = SIR._checked, Cancellation()
    solver = StochasticSolver(
        model, (), (), make_settings(model, method="gillespie", allow_stochastic=True), many=False
    )
    solver.run(bind(model))
    threading.Timer(0.2, cancel.cancel).start()
    assert not solver.run(bind(model, {"S": 4e8, "I": 4e6}), cancel=cancel).ok[0]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: SIR.fit(
                "outbreak_synthetic.csv", observe={"I": "cases"}, estimate={"beta": (0, 1)}, method="binomial"
            ),
            "fit .* deterministic methods only",
        ),
        (lambda: SIR.sensitivity("peak(I)", method="gillespie"), "deterministic methods only"),
        (lambda: SIR.simulate(seed=1), "a seed is for the stochastic methods"),
        (lambda: SIR.ensemble(10, method="auto"), "repeated runs are for the stochastic methods"),
        (lambda: SIR.ensemble(0), "runs must be a whole number"),
        (lambda: SIR.ensemble(10, seed=-1), "seed must be a whole number"),
        (lambda: SIR.ensemble(10, dt=0.1), "has no dt"),
        (lambda: SIR.simulate(method="binomial", rtol=1e-3), "rtol is a tolerance"),
        (lambda: SIR.simulate(method="gilespie"), "Did you mean 'gillespie'"),
    ],
)
def test_options_that_do_not_apply(call, message):
    with pytest.raises(compartc.ArgumentError, match=message):
        call()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("compartment A = 9\nvariable W = 1\ndW/dt = A - W\nA -> : A", "line 3, .*W"),
        ("compartment A = 9, B = 1\ndA/dt = -sin(B)\ndB/dt = -B", "line 2, dA/dt is no set of flows"),
    ],
)
def test_equations_that_are_no_flows(text, message):
    with pytest.raises(compartc.ModelError, match=message):
        compartc.parse(text).ensemble(10)
