"""`when` lines, assignments, and states that are held on a threshold."""

import numpy as np
import pytest
from reference import METHODS, piecewise, sir
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import compartc
from compartc.codegen.functions import generate
from compartc.language.api import parse_model
from compartc.lowering.program import build_program

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*warning W")
every_method = pytest.mark.parametrize("method", METHODS)

ON_OFF = """
compartment S = 995, I = 5, R
param beta = 0.4, contact = 1, high = 100, low = 20, wait = 3, gamma = beta / 4
infection: S -> I : contact * beta * S * I / N
I -> R : gamma * I
when I > high: contact = 0.2
when I < low after wait: contact = 1
time 0 to 200
"""


def on_off(high, low, wait):
    """The final state, and the times at which the lockdown begins and ends."""
    t, y, times = 0, [995, 5, 0, 0], []

    def until(contact, end, level=None, direction=0):
        def crossing(t, y):
            return 1 if level is None else y[1] - level

        crossing.terminal, crossing.direction = True, direction
        options = {"events": crossing, "rtol": 1e-12, "atol": 1e-12}
        solution = solve_ivp(lambda t, y: sir(0.4 * contact, 0.1, y), (t, end), y, "DOP853", **options)
        return solution.t[-1], solution.y[:, -1]

    while t < 200:
        t, y = until(1, 200, high, 1)
        times.append(t)
        t, y = until(0.2, 200, low, -1)
        t, y = until(0.2, min(t + wait, 200))
        times.append(t)
    return y, [each for each in times if each < 200]


@every_method
def test_an_on_off_lockdown_swept_over_its_thresholds(method):
    random, runs = np.random.default_rng(3), 4 if method == "radau" else 20
    design = {
        "high": random.uniform(60, 450, runs),
        "low": random.uniform(10, 50, runs),
        "wait": random.uniform(0, 3, runs),
    }
    sweep = compartc.parse(ON_OFF).sweep(design, measures=["final(R)", "duration(contact < 1)"], method=method)
    for k in range(runs):
        final, times = on_off(*(each[k] for each in design.values()))
        locked = np.diff([*times, 200])[::2].sum()
        assert [sweep["final(R)"][k], sweep["duration(contact < 1)"][k]] == pytest.approx([final[2], locked], rel=1e-5)


def test_an_assigned_parameter_is_a_series_and_the_run_lists_its_events():
    model = compartc.parse(ON_OFF)
    run, (_, times) = model.simulate(), on_off(100, 20, 3)
    first, *rest = run.events
    assert first == {"time": 3, "line": 7, "action": "contact = 1", "levels": {}}  # its test holds at the start
    np.testing.assert_allclose([each["time"] for each in rest[: len(times)]], times, rtol=1e-6)
    contact = np.where(np.searchsorted(times, run.t) % 2, 0.2, 1)
    np.testing.assert_array_equal(run.to_pandas()["contact"], contact)
    np.testing.assert_allclose(run["contact * I"], contact * run["I"])
    np.testing.assert_allclose(run["Rt"], 4 * contact * run["S"] / 1000)
    assert run.measures["R0"] == pytest.approx(4)
    assert model.simulate({"contact": 0.5})["contact"][2] == 0.5
    (shaded,) = (each for each in run.plot().collections if each.get_gid() == "periods")
    edges = np.ravel([(path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in shaded.get_paths()])
    np.testing.assert_allclose(edges[: len(times)], times, rtol=1e-6)


@every_method
def test_order_cascades_delays_and_once(method):
    model = compartc.parse("""
        compartment X, A = 1, B = 2, C, D, E
        param k = 1, half = k / 2, late = 0
        -> X : 1
        -> E : half
        when A > 10: C = A                  # set off by the line after next, and before the one after that
        at 2: A = B, B = A, k = 8
        when t == 2: A = 10 * A
        at 2: A = A + 1
        when X >= 1: X = 0
        when X > 0.5 after 3.25: -> D : 1   # four are pending at once
        when X > 0.25 once: late = late + t
        time 0 to 9.9 step 0.1
    """)
    keys = ["final(A)", "final(B)", "final(C)", "final(D)", "final(E)", "final(X)", "final(late)", "first_time(D > 0)"]
    found = model.simulate(measures=keys, method=method).measures
    assert list(found.values()) == pytest.approx([21, 1, 20, 7, 4.95, 0.9, 0.25, 3.75])


def test_events_at_each_level_and_a_total_that_they_change():
    model = compartc.parse("""
        index town = a, b, c
        param speed[town] = [1, 2, 0.1], alarms = 0
        compartment X[town], S[town] = 100, V[town], Z
        -> X[town] : speed[town]
        S[town] -> V[town] : 0
        -> Z : S[a] + V[a]
        when X[town] > 4 after 1 / speed[town]: speed[town] = 0, alarms = alarms + 1
        when X[j] > 2 once: S[j] -> V[j] : 10 * speed[j] for j in town
        when sum(X) > 9: V[town] = 0 if town != b
        time 0 to 10
    """)
    run = model.simulate(measures=[])
    np.testing.assert_allclose([run["X"][-1], run["S"][-1], run["V"][-1]], [[5, 5, 1], [90, 80, 100], [0, 20, 0]])
    assert run["Z"][-1] == pytest.approx(1000 - 10 * (10 - 4 / 1.1))
    assert run["alarms"][-1] == 2
    assert [each["levels"] for each in run.events] == [{"j": "b"}, {"j": "a"}, {"town": "b"}, {}, {"town": "a"}]


def test_an_event_on_incidence():
    run = compartc.parse(ON_OFF.replace("I > high", "incidence(infection, 7) > high")).simulate()
    free = piecewise(lambda t, y, m: sir(0.4, 0.1, y), [995, 5, 0, 0], [0, 50])
    expected = brentq(lambda t: free(t)[3, 0] - free(t - 7)[3, 0] - 100, 7, 15)
    assert run.events[1]["time"] == pytest.approx(expected, rel=1e-7)


def test_runs_whose_events_cannot_go_on_fail_alone():
    model = compartc.parse("""compartment X
        param flag = 0, limit = 200, wait = 1
        -> X : 1
        when X > limit and flag == 0: flag = 1
        when flag == 1: flag = 0
        when X > 5 after wait: X = 6
    """)
    sweep = model.sweep({"limit": [200, 50, 200], "wait": [1, 1, -1]}, measures=["final(X)"])
    np.testing.assert_allclose(sweep["final(X)"], [100, np.nan, np.nan])
    with pytest.raises(compartc.SolveError, match=r"t = 50: .*without end: the event on line [45]"):
        model.simulate({"limit": 50})
    with pytest.raises(compartc.SolveError, match="t = 5: the delay of the event on line 6 is negative"):
        model.simulate({"wait": -1})


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("let x = 1\nwhen I > 1: x = 2", "`x` is computed"),
        ("when I > 1: beta", "an assignment takes an expression"),
        ("when I > 1: beta = 1, beta = 2", "assigned twice"),
        ("when I > 1 beta = 1", "a colon is missing"),
        ("when I > 1: bta = 1", "beta"),
        ("at 10 * contact: I = 0", "cannot use `contact`"),
    ],
)
def test_faulty_actions_are_refused(line, message):
    with pytest.raises(compartc.ModelError, match=message):
        compartc.parse(ON_OFF + line)


def test_the_new_words_are_still_names():
    text = "compartment when = 1, once\nparam after = 1\nwhen -> once : after * when\n"
    (event,) = parse_model(text + "when when < after after after once: once = when").events
    assert (event.delay.name, event.once, event.resets[0].target.name) == ("after", True, "once")


def campaigns(count):
    lines = [
        f"at {k + 1.5}: S[{'ab'[k % 2]}] -> V : {k + 2}\nat day + {k + 2}: V -> : dose * {k + 2.5}"
        for k in range(count)
    ]
    head = "index g = a, b\ncompartment S[g] = 1e6, V\nparam day = 0.75, dose = 0.5\ntime 0 to 1000\n"
    return head + "\n".join(lines)


def test_at_lines_are_data_and_not_code():
    few, many = (generate(build_program(parse_model(campaigns(count)), (), ())).functions for count in (5, 500))
    assert [text.count("\n") for text in few.values()] == [text.count("\n") for text in many.values()]
    with pytest.warns(compartc.CompartcWarning, match="never acts.* 400 other lines"):
        sweep = compartc.parse(campaigns(500)).sweep({"day": [0.75, 900], "dose": [0.5, 0.1]}, measures=["final(V)"])
    k = np.arange(500)
    assert list(sweep["final(V)"]) == pytest.approx(
        [sum(k + 2) - 0.5 * sum(k + 2.5), sum(k + 2) - 0.1 * sum(k[:99] + 2.5)]
    )


@every_method
def test_doses_follow_births_until_those_outrun_them(method):
    model = compartc.parse("""
        compartment S = 100, V
        param growth = 0
        -> S : 1 + growth * t
        S -> V : 5 if S > 0 else 0
    """)
    sweep = model.sweep({"growth": [0, 0.05, 1]}, measures=["final(V)", "final(S)"], method=method)
    np.testing.assert_allclose([sweep["final(V)"], sweep["final(S)"]], [[200, 440, 500], [0, 10, 4700]], atol=1e-5)


@every_method
def test_a_lockdown_holds_prevalence_on_its_threshold(method):
    model = compartc.parse("""
        compartment S = 990, I = 10, R
        S -> I : (0.06 if I > 100 else 0.3) * S * I / N
        I -> R : 0.1 * I
    """)
    free = piecewise(lambda t, y, m: sir(0.3, 0.1, y), [990, 10, 0, 0], [0, 100])
    reached = brentq(lambda t: free(t)[1, 0] - 100, 0, 20, xtol=1e-13)
    left = reached + (free(reached)[0, 0] - 1000 / 3) / 10
    after = piecewise(lambda t, y, m: sir(0.3, 0.1, y), [1000 / 3, 100, 1700 / 3, 0], [left, 100])
    keys = ["peak(I)", "duration(I >= 100)", "duration(I > 100)", "final(I)"]
    found = model.simulate(measures=keys, method=method).measures
    assert list(found.values()) == pytest.approx([100, left - reached, 0, after(100)[1, 0]], rel=1e-5, abs=1e-6)


def test_beds_in_each_town_with_overflow_and_a_ward_that_opens():
    model = compartc.parse("""
        index town = a, b, c
        param beds[town] = [20, 20, 1000]
        compartment H[town], D[town]
        -> H[town] : 10 if H[town] < beds[town] else 0
        -> D[town] : 10 if H[town] >= beds[town] else 0
        H[town] -> : 0.1 * H[town]
        at 50: beds[b] = 30
        at 70: H[a] -> : 10
    """)
    run = model.simulate(measures=[])

    def filling(start, end):
        return 10 * np.log((100 - start) / (100 - end))

    full = 50 - filling(0, 20)
    turned_away = [8 * (full + 50 - filling(10, 20)), 8 * full + 7 * (50 - filling(20, 30)), 0]
    np.testing.assert_allclose(
        [run["H"][-1], run["D"][-1]], [[20, 30, 100 * (1 - np.exp(-10))], turned_away], rtol=1e-7
    )


def test_a_drain_holds_a_state_at_equality():
    model = compartc.parse("compartment I = 10, R\n-> I : 0.5\nI -> R : 1 if I != 0 else 0\nat 50: -> I : 30")
    np.testing.assert_allclose([model.simulate()[name][-1] for name in "IR"], [5, 85], rtol=1e-9)


def test_a_threshold_may_feed_another():
    model = compartc.parse(
        "compartment A = 1, B = 2, C\n-> A : 1\nB -> C : 7 if B > 0 else 0\nA -> B : 5 if A > 0 else 0"
    )
    assert [model.simulate()[name][-1] for name in "ABC"] == pytest.approx([0, 0, 103], abs=1e-8)


def test_lockdowns_in_towns_that_infect_each_other():
    model = compartc.parse("""
        index town = a, b
        param C[town, town] = [[0.2, 0.05], [0.04, 0.25]], cap = 100
        compartment I[town] = [10, 1]
        output contact[town] = 0.1 if I[town] > cap else 1
        -> I[town] : sum(C[town, j] * contact[j] * I[j] for j in town)
        I[town] -> : 0.1 * I[town]
    """)
    held = np.linalg.solve([[0.2, 0.05], [0.04, 0.25]], [0.1, 0.1])
    run = model.simulate(measures=[])
    np.testing.assert_allclose([run["I"][-1], run["contact"][-1]], [[100, 100], held], rtol=1e-8)
    caps = np.linspace(20, 200, 11)
    forward, backward = (model.sweep({"cap": each}, measures=[], series=["contact"]) for each in (caps, caps[:2:-1]))
    np.testing.assert_array_equal(forward["contact"][:2:-1], backward["contact"])
    np.testing.assert_allclose(forward["contact"][:, -1], np.tile(held, (11, 1)), rtol=1e-8)


def test_a_rate_that_two_held_thresholds_decide_is_refused():
    model = compartc.parse("""
        compartment A, B
        -> A : (10 if A < 20 else 0) - 0.1 * A
        -> B : (10 if B < 20 else 0) - 0.1 * B
    """)
    assert np.isnan(model.simulate()["A < 20 and B < 20"][-1])
    with pytest.raises(compartc.SolveError, match="holds the state on its threshold while another"):
        model.simulate(measures=["integral(1 if A < 20 and B < 20 else 0)"])


def test_what_is_shown_of_a_held_test_is_the_mixture_or_warns():
    model = compartc.parse("""
        index town = a, b
        param beds[town] = [20, 1000]
        compartment H[town]
        -> H[i] : 10 if H[i] < beds[i] else 0 for i in town
        H[town] -> : 0.1 * H[town]
        output admitted[town] = 10 if H[town] < beds[town] else 0
    """)
    full = 10 * np.log(100 / 80)
    keys = ["integral(admitted[a])", "duration(beds[a] <= H[a])", "first_time(H[a] > beds[a])", "final(admitted[a])"]
    with pytest.warns(UserWarning, match=r"final\(admitted\[a\]\) is not reliable"):
        run = model.simulate(measures=keys)
    np.testing.assert_allclose([run.measures[key] for key in keys[:3]], [200 + 8 * full, 100 - full, np.nan], rtol=1e-7)
    np.testing.assert_allclose(run["admitted"].T, [np.where(run.t < full, 10, 2), np.full(101, 10)], rtol=1e-7)


def test_a_held_threshold_that_is_written_otherwise_warns():
    model = compartc.parse("""
        index town = a, b
        param beds[town] = [20, 1000]
        compartment H[town]
        -> H[i] : 10 if H[i] < beds[i] else 0 for i in town
        H[town] -> : 0.1 * H[town]
        output full[town] = H[town] / beds[town] >= 1
    """)
    sound, restated = ["final(H[a] > 19.9)", "final(H[b] >= 20)"], ["final(H[a] >= 20)", "final(beds[a] - H[a] > 0)"]
    with pytest.warns(UserWarning, match="is not reliable"):
        run = model.simulate(measures=[*sound, *restated, "final(H[a] >= beds[a])"])
    assert [note.partition(" is not")[0] for note in run.notes if "rounding decides" in note] == restated
    with pytest.warns(UserWarning, match=r"full is not reliable.*same two sides as the rate's `H\[i\] < beds\[i\]`"):
        run["full"]
    with pytest.warns(UserWarning, match=r"In 1 of 3 runs \(run 1\).*rounding decides"):
        model.sweep({"beds[a]": [25, 20, 500]}, measures=restated[:1])


def test_rt_warns_where_a_lockdown_holds_prevalence():
    text = "compartment S = 990, I = 10, R\nS -> I : (0.06 if I > 100 else 0.3) * S * I / N\nI -> R : 0.1 * I"
    run = compartc.parse(text).simulate()
    with pytest.warns(UserWarning, match="Rt is not reliable"):
        run["Rt"]


def test_a_smooth_pulse_of_a_clock_is_not_stepped_over():
    model = compartc.parse("compartment C, X\n-> C : 1\n-> X : exp(-((C - 200) / 3)**2)\ntime 0 to 400")
    for rtol in (1e-8, 1e-12):
        assert model.simulate(rtol=rtol)["X"][-1] == pytest.approx(3 * np.sqrt(np.pi), rel=1e-7)


def test_a_run_does_not_depend_on_its_neighbours():
    model = compartc.parse(ON_OFF + "param doses = 1\n-> S : 1\nS -> R : doses if S > 600 else 0")
    random = np.random.default_rng(5)
    design = {"high": random.uniform(30, 300, 40), "wait": random.uniform(0, 5, 40), "doses": random.uniform(0, 30, 40)}
    keys = ["final(R)", "peak(I)", "peak_time(I)", "peak(I / N)"]
    forward = model.sweep(design, measures=keys)
    backward = model.sweep({name: each[:2:-1] for name, each in design.items()}, measures=keys)
    assert forward.ok.all()
    for key in keys:
        np.testing.assert_array_equal(forward[key][:2:-1], backward[key])
