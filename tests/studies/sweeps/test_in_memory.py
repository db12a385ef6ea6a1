import pickle
import subprocess
import sys
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import compartc
from compartc import ArgumentError, CompartcError, CompartcWarning, grid
from compartc.studies import progress
from compartc.studies.settings import make_settings
from compartc.studies.sweeps import api
from compartc.studies.sweeps.job import make_job
from compartc.studies.sweeps.scheduling import ChunkLimits, ChunkScheduler

METHODS = ["auto", "rk4", "lsoda"]
VARY = {"beta": None, "gamma": None, "I": (1, 50)}
BY_TOWN = {"measures": ["final(sum(R))"], "series": ["I"]}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("runs", [1, 7, 1001])
def test_every_lane_equals_its_single_run(sir, asked, method, runs):
    design = dict(sir.sample(runs, method="random", vary=VARY))
    sweep = sir.sweep(design, method=method, **asked)
    options = {"method": method, "measures": asked["measures"], "times": asked["times"]}
    singles = [sir.simulate({name: design[name][k] for name in design}, **options) for k in range(runs)]
    assert len(sweep) == runs and sweep.ok.all() and set(sweep.status) == {"ok"}
    np.testing.assert_allclose(sweep["I"], [run["I"] for run in singles], rtol=1e-9)
    for key in asked["measures"]:
        np.testing.assert_allclose(sweep[key], [run.measures[key] for run in singles], rtol=1e-9)


@pytest.mark.parametrize("method", [*METHODS, "radau"])
def test_a_sweep_agrees_with_scipy(sir, asked, method):
    sweep = sir.sweep(grid(beta=[0.2, 0.9], gamma=[0.1, 0.2]), method=method, **asked)
    for beta, gamma, curve in zip(sweep["beta"], sweep["gamma"], sweep["I"], strict=True):

        def slope(_, y, beta=beta, gamma=gamma):
            return [-beta * y[0] * y[1] / 1000, beta * y[0] * y[1] / 1000 - gamma * y[1]]

        exact = solve_ivp(slope, (0, 100), [995, 5], "DOP853", sweep.t, rtol=1e-11, atol=1e-11).y[1]
        np.testing.assert_allclose(curve, exact, atol=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_bits_depend_on_no_chunk_size_order_or_thread_count(sir, asked, contents, monkeypatch, method):
    design, order = dict(sir.sample(333, vary=VARY)), np.random.default_rng(0).permutation(333)
    whole = sir.sweep(design, method=method, threads=1, **asked)
    shuffled = sir.sweep({name: values[order] for name, values in design.items()}, method=method, **asked)
    assert all(np.array_equal(shuffled[key], whole[key][order]) for key in whole)
    for threads, size in [(1, 1), (2, 1500), (5, 10_000)]:
        monkeypatch.setattr(api, "_CHUNK_BYTES", size)
        assert contents(sir.sweep(design, method=method, threads=threads, **asked)) == contents(whole)


@given(st.lists(st.integers(0, 5000), unique=True, max_size=6), st.integers(1, 5), st.integers(1, 900), st.floats(0, 1))
def test_chunks_cover_what_is_missing_once(sir, ends, workers, most, seconds):
    ends, model = sorted(ends), sir._checked
    spans = list(zip(ends[::2], ends[1::2], strict=False))
    job, _ = make_job(model, grid(beta=1), make_settings(model), None, None, [], None)
    scheduler, taken = ChunkScheduler(job, spans, workers, ChunkLimits(0.002, 0.2, most)), []
    while span := scheduler.take():
        assert 0 < span[1] - span[0] <= most
        taken += range(*span)
        scheduler.finished(span[1] - span[0], seconds)
    assert taken == [run for span in spans for run in range(*span)]


def test_a_failed_run_says_why_and_leaves_its_neighbours_alone(sir, asked):
    design = {"beta": [0.5, np.nan, 0.5, 0.5, 0.5, 0.5], "I": [5, 5, -1, 5, 5, -2], "gamma": [0.1] * 3 + [90, 0.1, 0.1]}
    with pytest.warns(CompartcWarning, match="4 of 6 runs failed.*run 1.*beta is nan") as caught:
        sweep = sir.sweep(design, method="rk4", **asked)
    assert len(caught) == 1 and caught[0].filename == __file__
    assert sweep.ok.tolist() == [True, False, False, False, True, False]
    assert "I is -1" in sweep.status[2] and "failed at t" in sweep.status[3]
    assert np.isnan(sweep["I"][~sweep.ok]).all() and np.isnan(sweep["peak(I)"][~sweep.ok]).all()
    alone = sir.sweep({"beta": 0.5}, method="rk4", **asked)
    assert np.array_equal(sweep["I"][sweep.ok], alone["I"][[0, 0]])
    assert np.array_equal(sweep.quantiles("I", [0, 1]), alone["I"][[0, 0]])
    summary = sweep._summary()
    assert [(cause.count, cause.first_run) for cause in summary.causes] == [(2, 2), (1, 1), (1, 3)]
    assert (summary.failed, summary.measures["peak(I)"].mean) == (4, alone["peak(I)"][0])


def test_default_measures_follow_each_run(sir):
    sweep = sir.sweep(grid(beta=[0.05, 0.4], gamma=[0.1, 0.2]))
    np.testing.assert_allclose(sweep["R0"], [0.5, 0.25, 4, 2])
    np.testing.assert_allclose(sweep["HIT"], [0, 0, 0.75, 0.5])


def test_levels_are_swept_together_one_by_one_or_as_rows(towns):
    rows = np.random.default_rng(1).uniform(0.2, 0.8, (5, 3))
    sweep = towns.sweep({"beta": rows}, **BY_TOWN)
    assert sweep["I"].shape == (5, 5, 3)
    assert np.array_equal(sweep["beta"], rows) and np.array_equal(sweep['beta["Bad Ems"]'], rows[:, 1])
    assert np.array_equal(sweep["I[Cochem]"], sweep["I"][:, :, 2])
    assert sweep.quantiles("I").shape == (3, 5, 3)
    for design, params, same in [
        ({"beta": rows}, None, rows[0]),
        (grid(beta=rows, gamma=0.1), None, rows[0]),
        (grid({"beta[Bad Ems]": [0.9]}), None, [0.5, 0.9, 0.3]),
        ({"beta": [0.7, 0.2]}, {"beta[Ahr]": 0.1}, [0.1, 0.7, 0.7]),
    ]:
        single = towns.simulate({"beta": same}, measures=BY_TOWN["measures"])
        np.testing.assert_allclose(towns.sweep(design, params=params, **BY_TOWN)["I"][0], single["I"], rtol=1e-9)
    with pytest.raises(ArgumentError, match=r"shape \(runs, 3\)"):
        towns.sweep({"beta": rows.T})
    with pytest.raises(ArgumentError, match="twice"):
        towns.sweep({"beta": rows, 'beta["Ahr"]': 1})


def test_names_that_clash_keep_their_own_columns(tmp_path):
    model = compartc.parse("""
        param R0 = 2, status = 1
        compartment S = 99, I = 1, R
        S -> I : status * R0 * 0.1 * S * I / (S + I + R)
        I -> R : 0.1 * I""")
    for out in (None, tmp_path / "clash.parquet"):
        sweep = model.sweep({"R0": [2, 3], "status": 0.5, "I": 1e-9}, measures=["R0"], series=["I"], out=out)
        frame = sweep.to_pandas()
        assert list(frame) == ["R0 (parameter)", "status (parameter)", "I (initial)", "R0", "status"]
        assert frame.iloc[1].tolist() == [3, 0.5, 1e-9, pytest.approx(1.5), "ok"]
        assert sweep["R0"] == pytest.approx([1, 1.5]) and sweep["R0 (parameter)"].tolist() == [2, 3]
        assert sweep["I"].shape == (2, 101) and sweep["status"].tolist() == [0.5, 0.5]


def test_a_result_is_its_own(sir, asked, contents):
    betas = np.array([0.2, 0.4, 0.9])
    sweep = sir.sweep({"beta": betas}, **asked)
    betas[:] = 0
    assert sweep["beta"].tolist() == [0.2, 0.4, 0.9]
    assert contents(pickle.loads(pickle.dumps(sweep))) == contents(sweep)
    assert np.array_equal(sweep.quantiles("I", 0.5), np.sort(sweep["I"], axis=0)[1])
    assert "3 runs over beta" in repr(sweep) and "<td>peak(I)</td>" in sweep._repr_html_()
    with pytest.raises(KeyError, match=r"Did you mean 'peak\(I\)'"):
        sweep["peak(S)"]
    with pytest.raises(ArgumentError, match="from 0 to 1"):
        sweep.quantiles("I", [5, 95])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threads": 0}, "threads"),
        ({"params": {"beta": 0.3}}, "both varied and set"),
        ({"params": {"I": -1}}, "cannot start below 0"),
        ({"scenario": "masks"}, "no scenario"),
        ({"resume": True}, "needs the same `out`"),
        ({"client": "tcp://127.0.0.1"}, "Dask|dask"),
        ({"out": 3}, "name of a file"),
        ({"out": "sweep.xlsx"}, "must end in"),
    ],
)
def test_a_bad_call_is_refused(sir, options, message):
    with pytest.raises(CompartcError, match=message):
        sir.sweep({"beta": [0.2, 0.3]}, **options)


def test_what_cannot_fit_is_refused_with_the_way_round(sir):
    with pytest.raises(ArgumentError, match=r"GB of memory.*--out"):
        sir.sweep(sir.sample(10**11, method="random"), series=["I"])


def test_progress_rises_to_the_total(sir, asked):
    heard = []
    with progress.listening(lambda _, done, total: heard.append((done, total))):
        sir.sweep(sir.sample(5000), **asked)
    assert heard == sorted(heard) and (heard[0], heard[-1]) == ((0, 5000), (5000, 5000))


def test_an_interrupt_ends_long_runs_at_once(sir, asked):
    heard = []

    def interrupt(*_):
        heard.append(time.monotonic())
        if len(heard) == 2:
            raise KeyboardInterrupt

    with progress.listening(interrupt), pytest.raises(KeyboardInterrupt):
        sir.sweep(sir.sample(5000), method="rk4", dt=2e-6, **asked)  # minutes for the first chunk
    assert time.monotonic() - heard[-1] < 5


def test_a_sweep_in_memory_imports_no_table_library(asked):
    code = f"""import sys, compartc
compartc.load("sir").sweep(compartc.grid(beta=range(1, 3), I=range(999)), **{asked})
print([name for name in ("pandas", "pyarrow", "scipy.stats", "distributed", "matplotlib") if name in sys.modules])"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_scenario_that_a_sample_overrides_is_told(asked):
    model = compartc.parse(compartc.load("sir")._checked.text + "scenario masks: beta = 0.2")
    with pytest.warns(CompartcWarning, match="draws beta, which overrides the scenario's value"):
        model.sweep(model.sample(4), scenario="masks", **asked)
    masked = model.sweep({"gamma": [0.1]}, scenario="masks", **asked)
    assert np.array_equal(masked["I"], model.sweep({"beta": [0.2]}, **asked)["I"])


def test_a_time_beyond_the_runs_is_told(sir):
    with pytest.warns(CompartcWarning, match="the runs go from 0 to 100"):
        assert np.isnan(sir.sweep({"beta": [0.2, 0.3]}, measures=["value_at(I, 300)"])["value_at(I, 300)"]).all()


def test_a_sum_over_levels_has_the_same_bits_in_a_chunk_of_one_run():
    model = compartc.parse("""
        index g = 1..40
        param k = 1, w[g] = k / g, total = sum(w), m[g] = sum(w[j] * exp(-j / g) for j in g)
        compartment S[g] = 100 * total, I[g] = m[g] / sum(m)
        S[g] -> I[g] : 0.001 * S[g] * sum(I) / total
        I[g] -> : w[g] * I[g]
        time 0 to 5""")
    values, measures = np.linspace(0.3, 2, 9), ["final(sum(S))", "R0"]
    whole = model.sweep({"k": values}, measures=measures)
    singles = [model.sweep({"k": [k]}, measures=measures) for k in values]
    for key in measures:
        assert [each[key][0] for each in singles] == whole[key].tolist()
