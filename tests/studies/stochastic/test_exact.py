"""Gillespie's method against closed forms and the master equation."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats

import compartc
from compartc.runtime.stochastic import linker

SIR = """
compartment S = 990, I = 10, R
param beta = 0.3, gamma = 0.1
infection: S -> I : beta*S*I/N
I -> R : gamma*I
time 0 to 200
"""


def final_sizes(susceptible, infected, beta, gamma):
    """By the embedded chain."""
    n, chance = susceptible + infected, np.zeros((susceptible + 1, susceptible + infected + 2))
    chance[susceptible, infected] = 1
    for s in range(susceptible, -1, -1):
        infects = beta * s / n / (beta * s / n + gamma)
        for i in range(n - s, 0, -1):
            chance[s, i - 1] += chance[s, i] * (1 - infects)
            chance[s - 1, i + 1] += chance[s, i] * infects
    return stats.rv_discrete(values=(n - np.arange(susceptible + 1), chance[:, 0]))


@pytest.fixture(params=["direct", "sum_tree"])
def parse(request, monkeypatch):
    """Small models by either method."""
    monkeypatch.setattr(linker, "_MAX_FLOWS_ON_LANES", 0 if request.param == "sum_tree" else 128)
    return compartc.parse


def test_final_sizes_of_a_small_outbreak(parse, follows, has_mean):
    exact = final_sizes(19, 1, 0.3, 0.1)
    assert exact.pmf([1, 2, 20]) == pytest.approx([0.2597402597, 0.0540730270, 0.2210190004])
    runs = parse(SIR).ensemble(400_000, seed=1, params={"S": 19, "I": 1}, until=2000, measures=["final(R)"])
    follows(runs["final(R)"], exact)
    has_mean(runs["final(R)"], 12.00858091)


def test_a_large_outbreak_at_a_fixed_time(has_mean):
    final = compartc.parse(SIR).ensemble(50_000, seed=2, measures=["final(R)"])["final(R)"]
    has_mean(final, 940.459256)
    has_mean((final - 940.459256) ** 2, 12.028816**2)


def test_the_day_of_extinction_and_the_time_spent_ill(parse, follows):
    measures = ["first_time(I == 0)", "integral(I)", "duration(I == 3)", "last_time(I > 0)"]
    runs = parse(SIR).ensemble(50_000, seed=3, params={"beta": 0, "I": 3}, until=500, measures=measures)
    follows(-np.expm1(-0.1 * runs["first_time(I == 0)"]), stats.beta(3, 1))
    follows(runs["integral(I)"], stats.gamma(3, scale=10))
    follows(runs["duration(I == 3)"], stats.expon(scale=1 / 0.3))
    assert np.array_equal(runs["first_time(I == 0)"], runs["last_time(I > 0)"])


HAZARDS = {
    "0.4*(1 + sin(3*t))": lambda t: 0.4 * (1 + np.sin(3 * t)),
    "30*exp(-((t - 2.3)/0.02)**2)": lambda t: 30 * np.exp(-(((t - 2.3) / 0.02) ** 2)),
    "max(0, sin(t**2)) + (2 if mod(t, 1) < 0.1 else 0)": lambda t: np.maximum(0, np.sin(t**2)) + 2 * (t % 1 < 0.1),
}


@pytest.mark.parametrize("hazard", HAZARDS)
def test_rates_that_change_between_events(parse, follows, hazard):
    model = parse(f"compartment A = 1, B, C\nlet h = {hazard}\nA -> B : h*A\n-> C : 5*h\ntime 0 to 4")
    runs = model.ensemble(30_000, seed=4, measures=["first_time(A == 0)", "final(C)"])
    t = np.linspace(0, 4, 400_001)
    total = integrate.cumulative_trapezoid(HAZARDS[hazard](t), t, initial=0)
    follows(runs["final(C)"], stats.poisson(5 * total[-1]))
    left = runs["first_time(A == 0)"]
    follows(np.interp(left[~np.isnan(left)], t, total), stats.truncexpon(total[-1]))


def test_pulses_and_events_act_at_their_exact_times(parse, follows):
    model = parse("""
        compartment A = 1, B, C, D
        param k = 0
        A -> B : 2*A
        -> C : k
        D -> : D
        when B == 1 after 1: k = 3
        at 0.5: -> D : 40
        time 0 to 3
        """)
    runs = model.ensemble(30_000, seed=5, measures=["first_time(B > 0)", "first_time(k > 0)", "final(C)", "final(D)"])
    follows(runs["final(D)"], stats.binom(40, np.exp(-2.5)))
    began = runs["first_time(k > 0)"]
    assert began == pytest.approx(
        np.where(runs["first_time(B > 0)"] < 2, runs["first_time(B > 0)"] + 1, np.nan), nan_ok=True
    )
    expected = 3 * np.nan_to_num(3 - began).sum()
    assert abs(runs["final(C)"].sum() - expected) < 4 * np.sqrt(expected)


def test_measures_of_values_that_change_with_time(parse):
    model = parse("compartment A = 1, B\nA -> B : A\ntime 0 to 30")
    measures = ["first_time(A == 0)", "integral(exp(-t)*A)", "peak(t*A)", "first_time(A*t**2 > 1)"]
    runs = model.ensemble(200, seed=6, measures=measures)
    left = runs["first_time(A == 0)"]
    assert runs["integral(exp(-t)*A)"] == pytest.approx(-np.expm1(-left), rel=1e-9)
    assert runs["peak(t*A)"] == pytest.approx(left)
    assert runs["first_time(A*t**2 > 1)"] == pytest.approx(np.where(left > 1, 1, np.nan), nan_ok=True)


def test_incidence_counts_the_events_in_its_window(parse):
    series = ["S", "incidence(infection)", "incidence(infection, 7)", "cumulative(infection)"]
    measures = ["peak(incidence(infection, 7))", "first_time(incidence(infection) > 20)", "peak(I)"]
    runs = parse(SIR).ensemble(40, seed=7, series=[*series, "I"], measures=measures)
    total = 990 - runs["S"]
    assert np.array_equal(runs["cumulative(infection)"], total)
    for window, key in ((1, series[1]), (7, series[2])):
        assert np.array_equal(runs[key], total - np.pad(total, ((0, 0), (window, 0)))[:, :-window])
    assert np.array_equal(runs[measures[0]], runs[series[2]].max(axis=1))
    assert np.array_equal(runs[measures[1]], (runs[series[1]] > 20).argmax(axis=1))
    assert (runs["peak(I)"] >= runs["I"].max(axis=1)).all()


def test_strata_with_a_changing_population_follow_the_master_equation(parse, follows):
    model = parse("""
        index town = a, b
        compartment S[town] = [2, 1], I[town] = [1, 0]
        param M[town, town] = [[1, 0.5], [2, 1]]
        let N = sum(S) + sum(I)
        S[i] -> I[i] : S[i]*sum(M[i, j]*I[j] for j in town)/N for i in town
        I[i] -> : 0.4*I[i] for i in town
        time 0 to 3
        """)
    states = [(s, t, i, j) for s in range(3) for t in range(2) for i in range(4 - s) for j in range(2 - t)]
    generator = np.zeros((len(states), len(states)))
    for row, (s, t, i, j) in enumerate(states):
        n = max(s + t + i + j, 1)
        moves = {(s - 1, t, i + 1, j): s * (i + 0.5 * j) / n, (s, t - 1, i, j + 1): t * (2 * i + j) / n}
        for state, rate in (moves | {(s, t, i - 1, j): 0.4 * i, (s, t, i, j - 1): 0.4 * j}).items():
            generator[row, [states.index(state if rate else (s, t, i, j)), row]] += [rate, -rate]
    chances = linalg.expm(3 * generator)[states.index((2, 1, 1, 0))]
    code = "final(16*S[a] + 8*S[b] + 2*I[a] + I[b])"
    exact = stats.rv_discrete(values=(np.array(states) @ [16, 8, 2, 1], np.abs(chances)))
    follows(model.ensemble(100_000, seed=8, measures=[code])[code], exact)


def test_many_flows_keep_their_totals_and_their_mean(has_mean):
    model = compartc.parse("""
        index town = 1..300
        compartment I[town] = 1, R[town]
        -> I[i] : 0.2*I[i - 1] + 0.1*sum(I)/300 for i in town
        I[i] -> R[i] : 0.8*I[i] for i in town
        time 0 to 40
        """)
    measures = ["value_at(sum(I), 2)", "integral(sum(I))", "first_time(sum(I) == 0)", "last_time(sum(I) > 0)"]
    runs, ode = model.ensemble(1000, seed=9, measures=measures), model.simulate(measures=measures[:2])
    for key in measures[:2]:
        has_mean(runs[key], ode.measures[key])
    assert np.array_equal(runs[measures[2]], runs[measures[3]])


def test_a_large_population_follows_the_odes():
    model, start = compartc.parse(SIR), {"S": 1_980_000, "I": 20_000}
    run = model.simulate(start, method="gillespie", seed=10)
    assert run.stats["events"] == 1_980_000 - run["S"][-1] + run["R"][-1]
    assert run["I"] == pytest.approx(model.simulate(start)["I"], abs=5000)


def test_erlang_stages_and_odes(follows):
    staged = compartc.parse("compartment E = 1, I\nE -> I : 0.5*E in 3 stages\ntime 0 to 100")
    follows(staged.ensemble(20_000, seed=11, measures=["integral(E)"])["integral(E)"], stats.gamma(3, scale=2 / 3))
    odes = compartc.parse("""
        compartment S = 19, I = 1, R
        dS/dt = -0.3*S*I/20
        dI/dt = 0.3*S*I/20 - 0.1*I
        dR/dt = 0.1*I
        time 0 to 2000
        """)
    follows(odes.ensemble(20_000, seed=12, measures=["final(R)"])["final(R)"], final_sizes(19, 1, 0.3, 0.1))


def test_rt_follows_each_run():
    runs = compartc.parse(SIR).ensemble(5, seed=13, measures=["final(Rt)"], series=["Rt", "S"])
    assert runs["Rt"] == pytest.approx(0.003 * runs["S"])
    assert runs["final(Rt)"] == pytest.approx(0.003 * runs["S"][:, -1])


def test_incidence_between_two_steps_warns():
    model = compartc.parse("compartment X\nparam day = 4\nborn: -> X : 1 / day\ntime 0 to 9 step 2")
    with pytest.warns(compartc.CompartcWarning, match=r"In 1 of 3 runs \(run 1\).* value at an earlier time"):
        model.sweep({"day": [4, 5, 9]}, method="gillespie", seed=1, measures=["value_at(incidence(born), day)"])


def test_incidence_before_the_start_warns_once():
    model = compartc.parse("compartment X\nborn: -> X : 1\ntime 0 to 9")
    with pytest.warns(compartc.CompartcWarning, match="is NaN: the run goes from 0 to 9") as caught:
        model.simulate(method="gillespie", seed=1, measures=["value_at(incidence(born), -0.5)"])
    assert len(caught) == 1
