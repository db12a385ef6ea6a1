"""The Euler-multinomial chain. One step of it shows the samplers' own distributions."""

import numpy as np
import pytest
from scipy import stats

import compartc

EXITS = compartc.parse("""
compartment X = 10, A, B, C, P
param a = 1, b = 0, c = 0, births = 0
X -> A : a*X
X -> B : b*X
X -> C : c*X
-> P : births
time 0 to 1
""")
FINALS = [f"final({name})" for name in "XABCP"]
SEIR = compartc.parse("""
compartment S = 999990, E = 10, I, R
S -> E : 0.5*S*I/N
E -> I : 0.2*E
I -> R : 0.1*I
time 0 to 200
""")
pytestmark = pytest.mark.filterwarnings("ignore:.*too coarse")


def one_step(runs=400_000, **params):
    return EXITS.ensemble(runs, method="binomial", dt=1, seed=1, params=params, measures=FINALS)


@pytest.mark.parametrize(
    ("n", "p"),
    [(1, 0.3), (2, 0.9), (25, 0.5), (59, 0.5), (61, 0.5), (100, 0.31), (1000, 0.97), (10**6, 2.9e-5), (10**6, 0.2)]
    + [(10**10, p) for p in (1e-10, 3.1e-9, 0.5, 1 - 1e-9)],
)
def test_binomial_variates(follows, has_mean, n, p):
    left = one_step(X=n, a=-np.log1p(-p))["final(A)"]
    follows(left, stats.binom(n, p))
    has_mean(left, n * p)
    has_mean((left - n * p) ** 2, n * p * (1 - p))


@pytest.mark.parametrize("mean", [0.01, 3, 29.9, 30.1, 1e4, 1e10])
def test_poisson_variates(follows, has_mean, mean):
    born = one_step(births=mean)["final(P)"]
    follows(born, stats.poisson(mean))
    has_mean((born - mean) ** 2, mean)


def test_exits_compete_in_one_draw(follows, has_mean):
    runs = one_step(X=200, a=3, b=1, c=2)
    x, a, b, c = (runs[key] for key in FINALS[:4])
    assert x.min() >= 0
    assert (x + a + b + c == 200).all()
    shares = -np.expm1(-6) * np.array([3, 1, 2]) / 6
    for left, share in zip((a, b, c), shares, strict=True):
        follows(left, stats.binom(200, share))
    has_mean((a - 200 * shares[0]) * (c - 200 * shares[2]), -200 * shares[0] * shares[2])


def test_a_million_people(has_mean):
    final = SEIR.ensemble(10_000, method="binomial", dt=0.25, seed=2, measures=["final(R)"])["final(R)"]
    has_mean(final, 993_444.82)
    assert final.std() == pytest.approx(89.9, rel=0.03)


def test_a_large_population_follows_the_odes_as_the_step_shrinks():
    start = {"S": 1e10 - 1e7, "E": 1e7}
    ode = SEIR.simulate(start)["I"]
    errors = [
        np.abs(SEIR.simulate(start, method="binomial", dt=dt, seed=3)["I"] - ode).max() / 1e10 for dt in (0.1, 0.01)
    ]
    assert errors[1] < 1e-3
    assert errors[0] / errors[1] == pytest.approx(10, rel=0.3)


def test_extinction_from_one_case(has_mean):
    model = compartc.parse("compartment S = 1e9, I = 1, R\nS -> I : 0.3*S*I/N\nI -> R : 0.1*I\ntime 0 to 60")
    runs = model.ensemble(100_000, method="binomial", dt=0.25, seed=4, measures=["final(I)"])
    has_mean(runs["final(I)"] == 0, 0.32088868)


def test_steps_split_at_stops(follows):
    model = compartc.parse(
        "compartment X = 50, Y\nX -> : X*(t > 0.3)*(t < 1.45)\nY -> : Y\nat 1.2: -> Y : 30\ntime 0 to 2.5"
    )
    runs = model.ensemble(50_000, method="binomial", dt=1, seed=5, measures=["final(X)", "final(Y)"])
    follows(runs["final(X)"], stats.binom(50, np.exp(-1.15)))
    follows(runs["final(Y)"], stats.binom(30, np.exp(-1.3)))


@pytest.mark.filterwarnings("ignore:.*W101")
def test_nothing_is_overdrawn():
    model = compartc.parse("""
        compartment A = 31, B = 5, C, D = 7
        A + B -> C : A*B
        2 D -> C : D*D
        B -> : 3
        time 0 to 20
        """)
    runs = model.ensemble(2000, method="binomial", dt=1, seed=6, series=list("ABCD"), measures=[])
    assert min(runs[name].min() for name in "ABD") == 0
    assert np.array_equal(runs["C"], 31 - runs["A"] + (7 - runs["D"]) / 2)


def test_a_coarse_step_is_pointed_out():
    with pytest.warns(compartc.CompartcWarning, match="dt = 2 is too coarse .* 33% of E"):
        SEIR.simulate(method="binomial", dt=2, seed=1, until=10, times=[0, 10])
    assert SEIR.simulate(method="binomial", seed=1).notes == []
    assert "between the steps" in SEIR.simulate(method="binomial", dt=0.3, seed=1).notes[0]


def test_a_step_that_slows_growth_is_pointed_out(has_mean):
    model = compartc.parse("compartment I = 5\nparam b = 2\nI -> 2 I : b * I\ntime 0 to 2")
    options = {"method": "binomial", "dt": 0.25, "replicates": 1000, "seed": 1, "measures": ["final(I)"]}
    with pytest.warns(compartc.CompartcWarning, match=r"In 1,000 of 2,000 runs .* growth of I.* adds 0.5 more"):
        runs = model.sweep({"b": [0.2, 2]}, **options)
    has_mean(runs["final(I)"][1000:], 5 * 1.5**8)  # the exact process has 5 * exp(4), twice as many
