"""A warning goes wherever its number goes, and a sound model gets none."""

import math
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import compartc
from compartc import CompartcWarning
from compartc.language.api import parse_series
from compartc.lowering.flows import FlowSystem
from compartc.lowering.values import bind
from compartc.studies.notes.bounds import Bounds
from compartc.studies.sweeps import api

pytestmark = pytest.mark.filterwarnings("error::compartc.CompartcWarning")

HEAD = "compartment S = 990, I = 10, R\nparam beta = 0.3, gamma = 0.1\n"
SIR = HEAD + "S -> I : beta * S * I / N\nI -> R : gamma * I\n"
CUTS = HEAD + (
    "param cut = 0.6, begins = 20\n"
    "let masks = 0.6 if 10 <= t < 40 else 0\n"
    "let closure = cut if begins <= t < 50 else 0\n"
    "infection: S -> I : (1 - masks - closure) * beta * S * I / N\n"
    "I -> R : gamma * I\n"
)
LOST = "compartment S = 999, I = 1, R\nparam g = 8\nS -> I : (0 if t < 100 else 2*g)*S*I/N\nI -> R : g*I\ntime 0 to 190"
LOCKDOWN = HEAD + (
    "param lockdown = 20\nS -> I : beta * (0.2 if t >= lockdown else 1) * S * I / N\nI -> R : gamma * I\n"
    "scenario week_earlier: lockdown = lockdown - 7\n"
)
FINAL = {"measures": ["final(R)"]}


def with_infection(rate, head=HEAD):
    return compartc.parse(f"{head}S -> I : {rate}\nI -> R : gamma * I\n")


def warned(call, match):
    """The result, which must hold the one warning among its notes."""
    with pytest.warns(CompartcWarning, match=match) as caught:
        result = call()
    (warning,) = caught
    assert any(note.endswith(str(warning.message).partition(": ")[2]) for note in result.notes)
    assert warning.filename == __file__
    return result


@pytest.mark.parametrize(
    ("rate", "time"),
    [
        ("-beta * S * I / N", 0),
        ("(1 - 0.7 * (t > 5) - 0.7 * (t > 12)) * beta * S * I / N", 12),
        ("beta * (1 + 2 * cos(2 * pi * t / 90)) * S * I / N", 30),
        ("beta * S * I / N - 0.2 * S * I / N - 0.2 * (t > 8) * I * S / N", 8),
        ("(beta - t / 100) * S * I / N", 30),
        ("beta * S * I / N * (1 - I / 5)", 0),
        ("beta * S * I / N if t < 7 else (0.1 - beta) * S * I / N", 7),
    ],
)
def test_a_flow_that_runs_backwards_is_told_with_its_line_and_time(rate, time):
    warned(lambda: with_infection(rate).simulate(**FINAL), rf"`S -> I` \(line 3\) is negative at t = {time},")


def test_a_negative_coefficient_is_found_at_one_level_inside_a_let():
    model = compartc.parse(
        "index age = a, b\nparam cut[age] = [0.2, 0.7]\ncompartment S[age] = 500, I[age] = 5\n"
        "let force[age] = sum((1 - cut[j] - (0.5 if t > 9 else 0)) * I[j] for j in age) / 1000\n"
        "S[age] -> I[age] : 0.1 * force[age] * S[age]\n"
    )
    warned(lambda: model.simulate(measures=["final(sum(I))"]), r"line 5\) is negative at t = 9,")
    assert model.simulate({"cut": [0.2, 0.5]}, measures=["final(sum(I))"]).notes == []


def test_a_run_that_fails_of_a_negated_rate_names_it():
    with pytest.raises(compartc.SolveError, match=r"R went negative.*`I -> R` \(line 4\) is negative at t = 0"):
        compartc.parse(SIR).simulate({"gamma": -0.1}, **FINAL)


@pytest.mark.parametrize("action", ["at 30: S -> R : (1 - a - 0.6) * S / 10", "when I > 100: S -> R : 2.5 - 5 * a"])
def test_a_negative_amount_is_told(action):
    model = compartc.parse(f"{SIR}param a = 0.6\n{action}")
    with pytest.warns(CompartcWarning, match=r"amount of `S -> R` \(line 6\) is negative"):
        model.simulate(**FINAL)
    assert model.simulate({"a": 0.2}, **FINAL).notes == []


@pytest.mark.parametrize(
    "flow",
    [
        "at 3: A -> B : (t - 2) * k * A",
        "A -> B : k * (A - B)",
        "A -> B : -k * (B - A)",
        "A -> B : k * A - 2 * k * B",
        "-> B : k * B * (1 - B / 5)",
        "-> A : -k * A",
        "A -> : (k - 0.2) * A",
        "A -> B : k * A * B * (A - 20) / 1000",
        "A -> B : (1 - 0.9 - k) * A",
        "A -> B : k * A - 0.07 * A - 0.03 * A",
        "let loss = -k * A\nA -> B : -loss",
        "A -> B : -log(1 - k) * A",
    ],
)
def test_a_net_rate_is_no_slip(flow):
    model = compartc.parse(f"compartment A = 10, B = 30\nparam k = 0.1\n{flow}\nA -> B : 0 * A\ntime 0 to 5")
    assert model.simulate(measures=["final(A)"]).notes == []


def test_a_sweep_counts_the_runs_wherever_it_is_kept(tmp_path, monkeypatch):
    model, design = compartc.parse(CUTS), compartc.grid(cut=np.linspace(0.05, 0.95, 10), begins=np.arange(20.5, 50))
    backwards = np.flatnonzero((design["cut"] > 0.4) & (design["begins"] < 40))
    told = rf"In {len(backwards)} of 300 runs \(the first is run {backwards[0]}\).*line 6\) is negative at t = 20.5,"
    whole = warned(lambda: model.sweep(design, **FINAL), told)
    assert whole.notes[0] in repr(whole) and "runs backwards" in whole._repr_html_()
    assert pickle.loads(pickle.dumps(whole)).notes == whole.notes
    monkeypatch.setattr(api, "_CHUNK_BYTES", 2_000)
    for name in ("sweep", "sweep.parquet", "sweep.json"):
        for resume in (False, True):
            stored = warned(lambda: model.sweep(design, out=tmp_path / name, resume=resume, **FINAL), told)  # noqa: B023
            assert stored.notes == whole.notes
            assert stored["final(R)"].tobytes() == whole["final(R)"].tobytes()
    assert compartc.open_sweep(tmp_path / "sweep").notes == compartc.open_sweep(tmp_path / "sweep.parquet").notes
    assert compartc.open_sweep(tmp_path / "sweep").notes == whole.notes
    assert "runs backwards" in (tmp_path / "sweep.json").read_text()
    warned(lambda: model.sensitivity("final(R)", samples=64, vary={"cut": (0, 1)}), "of 192 runs.*runs backwards")


def test_a_cluster_sends_its_notes_back():
    distributed = pytest.importorskip("distributed")
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
    with distributed.Client(processes=False, n_workers=1, **local) as client:
        warned(lambda: compartc.parse(CUTS).sweep({"cut": [0.1, 0.6]}, client=client, **FINAL), "In 1 of 2 runs")


@pytest.mark.parametrize("method", ["lsoda", "rk4"])
def test_underflow_is_told_by_other_methods(method):
    warned(
        lambda: compartc.parse(LOST).simulate(method=method, **({"dt": 0.01} if method == "rk4" else {}), **FINAL),
        "floating point",
    )


def test_underflow_follows_assigned_parameters():
    model = compartc.parse("""
        compartment S = 999, I = 1, R
        param beta = 0, later = 16
        S -> I : beta * S * I / N
        I -> R : 8 * I
        at 1: beta = 0
        when t >= 100: beta = later
        time 0 to 190
    """)
    warned(lambda: model.simulate(**FINAL), "floating point")
    design = {"beta": [9, 0], "later": [0, 16]}
    warned(lambda: model.sweep(design, **FINAL), r"In 1 of 2 runs \(run 1\).*floating point")


def test_a_sweep_tells_of_underflow_and_its_probe_changes_no_number():
    model = compartc.parse(LOST)
    sweep = warned(lambda: model.sweep({"g": [0.5, 5, 8]}, **FINAL), r"In 1 of 3 runs \(run 2\).*floating point")
    assert sweep["final(R)"][1] == pytest.approx(1, rel=1e-3)
    assert model.sweep({"g": [0.5]}, **FINAL)["final(R)"][0] == sweep["final(R)"][0]
    warned(lambda: model.simulate(times=[0, 190], **FINAL), "floating point")


@pytest.mark.parametrize(
    ("params", "told"),
    [({"S": 0, "I": 0}, "Every compartment starts empty"), ({"I": 0}, "no cases"), ({"S": 0}, "No one is susc")],
)
def test_an_empty_start_is_told(params, told):
    warned(lambda: compartc.parse(SIR).simulate(params, **FINAL), told)


def test_cases_may_come_later():
    model = compartc.parse(SIR + "param seed = 1\nat 30: S -> I : seed")
    assert model.simulate({"I": 0}, **FINAL).notes == []
    design = compartc.grid(I=[0, 1], seed=[1, 0])
    warned(lambda: model.sweep(design, **FINAL), r"In 1 of 4 runs \(run 1\): There are no cases")


def test_an_at_line_outside_the_run_is_told():
    model = compartc.parse(SIR + "param day = 2020-12-20\nat day: S -> R : 0.4 * S\ntime 0 to 100 from 2021-01-01")
    warned(lambda: model.simulate(**FINAL), "line 6 never acts: its time, t = -12.* is before the start")
    warned(lambda: model.sweep({"day": [0, 100, 101, 150]}, **FINAL), "In 2 of 4 runs.*t = 101.* after the end")
    assert "never acts" in model.simulate({"day": 60}, until=50, **FINAL).notes[0]
    assert compartc.parse(SIR + "at -12 every 30: S -> R : 0.4 * S").simulate(**FINAL).notes == []


def test_a_scenario_that_is_undone_is_told():
    model, undone = compartc.parse(LOCKDOWN), {"params": {"lockdown": 15}, "scenario": "week_earlier"}
    run = warned(lambda: model.simulate(**undone, **FINAL), "lockdown, which overrides the scenario's value")
    assert run.measures == model.simulate({"lockdown": 15}, **FINAL).measures
    assert model.simulate({"beta": 0.4}, scenario="week_earlier", **FINAL).notes == []
    warned(lambda: model.sweep({"lockdown": [1, 2]}, scenario="week_earlier", **FINAL), "scenario's value")
    with pytest.warns(CompartcWarning, match="scenario's value"):
        model.r0(**undone)


def test_a_comparison_warns_once_and_names_the_variants():
    model = compartc.parse(CUTS + "scenario mild: cut = 0.1\nscenario hard: cut = 0.9")
    found = warned(lambda: compartc.compare(model, **FINAL), "hard: The rate of")
    assert "mild" not in found.notes[0]


def test_a_threshold_within_the_tolerance_is_told():
    model = compartc.parse(
        "compartment S = 990, E, I = 10, R\nS -> E : 0.3*S*I/N\nE -> I : 1000*E\nI -> R : 0.1*I\ntime 0 to 730"
    )
    sound = ["first_time(I < 1)", "last_time(I / N > 1e-6)", "first_time(E > 0)", "duration(I > 1e-3)"]
    assert model.simulate(measures=sound).notes == []
    warned(lambda: model.simulate(measures=["first_time(I < 1e-14)"]), "within the solver's tolerance")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        never = model.simulate(measures=["first_time(I <= 0)"]).measures["first_time(I <= 0)"]
    assert math.isnan(never) or "tolerance" in str(caught[0].message)


def test_a_compartment_that_is_drained_does_reach_0():
    run = compartc.load("sir_doses").simulate(measures=["first_time(S <= 0)"])
    assert run.notes == [] and 0 < run.measures["first_time(S <= 0)"] < 100


def test_the_threshold_of_hosts_goes_with_hit():
    model, square = compartc.load("vector_borne"), 0.5**2 * 0.4 * 0.4 * 2 * 7 * 0.5 * 10
    for result in (model.simulate(), model.sweep({"a": [0.5, 0.6]}, measures=["HIT"])):
        assert f"hosts alone must reach {1 - 1 / square:.3g}" in result.notes[-1]


def test_rt_names_each_strain():
    run = compartc.parse(
        "compartment S = 9990, I1 = 10, I2, R\nS -> I1 : 0.08*S*I1/N\nS -> I2 : 0.3*S*I2/N\n"
        "X -> R : 0.1*X for X in (I1, I2)\nat 90: S -> I2 : 1"
    ).simulate(**FINAL)
    assert run.notes == []
    assert run["Rt"][0] == pytest.approx(2.997)
    assert "(I2: 3, I1: 0.8), though it has no cases" in run.notes[0]


def test_a_fit_says_that_its_r0_is_frozen():
    model = with_infection("(1 + 0.5 * cos(2 * pi * t / 365)) * beta * S * I / N")
    run = model.simulate(until=40, **FINAL)
    fit = model.fit(pd.DataFrame({"t": run.t, "ill": run["I"]}), observe={"I": "ill"}, estimate={"beta": (0.1, 1)})
    low = 3 * (1 + 0.5 * math.cos(2 * math.pi * 40 / 365))
    assert sum("R0 is frozen at the start" in note and f"{low:.4g} to 4.5" in note for note in fit.notes) == 1
    early = pd.DataFrame({"t": run.t[:5], "ill": run["I"][:5]})
    assert "R0 is frozen" in model.fit(early, observe={"I": "ill"}, estimate={"beta": (0.1, 1)}).notes[-1]


def test_notes_import_neither_sympy_nor_scipy():
    script = "import sys, compartc; print(compartc.load('vector_borne').simulate().notes, *sys.modules)"
    for _ in range(2):  # the compiler imports SciPy, so the second run counts
        out = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "hosts alone" in out and {"sympy", "scipy"}.isdisjoint(out.split())


@pytest.mark.parametrize("name", ["seirs", "seir_ages", "two_towns", "sir_vital", "commuting", "seirv"])
def test_bundled_models_are_quiet(name):
    model = compartc.load(name)
    for scenario in (None, *model.scenarios):
        assert (
            model.simulate(scenario=scenario, measures=["R0", "HIT", *["R0_periodic"] * (name == "seirs")]).notes == []
        )


def test_a_radau_sweep_on_threads_leaves_the_warning_filters_alone():
    model = compartc.parse(SIR)
    model.sweep({"beta": [0.3]}, method="radau", **FINAL)  # importing SciPy adds filters of its own
    before = list(warnings.filters), warnings.showwarning
    model.sweep({"beta": np.linspace(0.2, 1, 12)}, method="radau", threads=2, **FINAL)
    assert (warnings.filters, warnings.showwarning) == before
    warned(lambda: model.simulate({"I": 0}, **FINAL), "no cases")


FORMS = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "min({}, {})", "max({}, {})", "{} if I > 3 else {}"]
FORMS += [
    "exp({}) - {}",
    "abs({}) * cos({})",
    "{}**2 + tanh({})",
    "{} * I / N - mod({}, 3)",
    "floor({}) + sqrt(abs({}))",
]
EXPRESSIONS = st.recursive(
    st.sampled_from(["beta", "gamma", "t", "I", "1", "0.5"]),
    lambda inner: st.builds(lambda form, a, b: form.format(f"({a})", f"({b})"), st.sampled_from(FORMS), inner, inner),
    max_leaves=6,
)


@given(EXPRESSIONS)
def test_bounds_hold_every_value(text):
    model, rng = compartc.parse(SIR)._checked, np.random.default_rng(0)
    values = bind(model, {"beta": rng.uniform(-1, 2, 200), "gamma": rng.uniform(0, 1, 200)})
    expr = parse_series(model, text).expr
    with np.errstate(all="ignore"):
        found = FlowSystem(model, values).evaluate(expr, (), rng.uniform(0, 9, 200), rng.uniform(0, 9, (3, 200)))
    low, high = Bounds(values, 0, 9).of(expr)
    found = found[np.abs(found) < 1e100]
    slack = 1e-9 * (1 + np.abs(found))
    assert ((low <= found + slack) & (found - slack <= high)).all()
