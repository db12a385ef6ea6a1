"""A seed fixes each run, whatever else is asked for or run beside it."""

import pickle

import numpy as np
import pytest

import compartc
from compartc.runtime.stochastic import linker
from compartc.studies.stochastic import solver
from compartc.studies.stochastic.streams import stream_states
from compartc.studies.sweeps.job import ChunkSolver

TEXT = """
compartment S = 200, I = 2, R
param beta = 0.4, contact = 1
infection: S -> I : contact*beta*S*I/N{season}
I -> R : 0.1*I + 0.001*I*I
R -> S : 0.02*R
at 12.3: S -> R : 0.1*S
when I > 10: I -> R : 0.25*I
when I > 30 once: contact = 0.5
time 0 to 60
scenario late: beta = 0.4
"""
MODEL = compartc.parse(TEXT.format(season=""))
KEYS = ["final(R)", "peak_time(I)", "integral(I)"]


def same(one, other, keys=KEYS, rows=slice(None)):
    for key in keys:
        np.testing.assert_array_equal(one[key][rows], other[key])


def test_the_generator_is_sfc64():
    generator, words = np.random.SFC64(), stream_states(5, np.array([0]), np.array([0]))[:, 0]
    generator.state = generator.state | {"state": {"state": words}}
    uniform = (generator.random_raw(13)[-1] >> np.uint64(12)) * 2.0**-52
    run = compartc.parse("compartment A = 1\nA -> : A").simulate(method="gillespie", seed=5, measures=["integral(A)"])
    assert run.measures["integral(A)"] == pytest.approx(-np.log(uniform), rel=1e-13)


@pytest.mark.parametrize("season", ["", "*(1 + 0.5*sin(t))"])
@pytest.mark.parametrize("method", ["direct", "sum_tree", "binomial"])
def test_outputs_threads_and_the_number_of_runs_change_nothing(monkeypatch, method, season):
    monkeypatch.setattr(linker, "_MAX_FLOWS_ON_LANES", 0 if method == "sum_tree" else 128)
    model, keys = compartc.parse(TEXT.format(season=season)), KEYS[:2]
    options = {"method": "binomial" if method == "binomial" else "gillespie", "seed": 7}
    plain = model.ensemble(100, measures=keys, threads=1, **options)
    more = [*keys, "value_at(I, 7.77)", "duration(I*sin(t) > 3)", "peak(incidence(infection))", "first_time(t > 20.1)"]
    times = [0.37, 11.11, 60]
    same(
        plain,
        model.ensemble(37, measures=more, series=["incidence(infection, 3)"], times=times, threads=3, **options),
        keys,
        slice(37),
    )
    run = model.simulate(measures=keys, **options)
    assert run.measures == {key: plain[key][0] for key in keys}
    assert np.array_equal(run["I"][:41], model.simulate(measures=keys, until=40, **options)["I"])
    assert run["incidence(infection)"].sum() == run["cumulative(infection)"][-1]
    assert len(set(plain["peak_time(I)"])) > 20


def test_the_fused_loop_changes_no_number(monkeypatch):
    results = []
    for many in (10**9, 0):
        monkeypatch.setattr(solver, "_MANY_RUNS", many)
        results.append(compartc.parse(TEXT.format(season="")).ensemble(500, seed=1, measures=KEYS, series=["I"]))
    same(*results, [*KEYS, "I"])


def test_rows_and_replicates():
    design, options = {"beta": [0.4, 0.4, 0.8]}, {"method": "gillespie", "seed": 3, "measures": KEYS}
    five, two = (MODEL.sweep(design, replicates=count, **options) for count in (5, 2))
    assert five["replicate"].tolist() == [0, 1, 2, 3, 4] * 3
    assert five["beta"].tolist() == [0.4] * 10 + [0.8] * 5
    same(five, two, rows=five["replicate"] < 2)
    same(five, MODEL.ensemble(5, scenario="late", **options), rows=slice(5))
    assert len(set(five["integral(I)"])) == 15


def test_a_drawn_seed_is_reported():
    run, runs = MODEL.simulate(method="gillespie", measures=KEYS), MODEL.ensemble(3, measures=KEYS)
    assert f"seed {run.seed}" in repr(run)
    assert f"seed {runs.seed}" in repr(runs)
    assert run.seed == run.stats["seed"] != runs.seed
    assert MODEL.simulate(method="gillespie", measures=KEYS, seed=run.seed).measures == run.measures
    same(pickle.loads(pickle.dumps(runs)), MODEL.ensemble(3, measures=KEYS, seed=runs.seed))


def test_resuming_finds_the_seed_and_gives_the_same_runs(tmp_path, monkeypatch):
    solve, out, options = (
        ChunkSolver.solve,
        tmp_path / "runs.parquet",
        {"measures": KEYS, "series": ["I"], "threads": 1},
    )

    def interrupted(self, start, *rest):
        if start:
            raise KeyboardInterrupt
        return solve(self, start, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(ChunkSolver, "solve", interrupted)
        MODEL.ensemble(100, out=out, **options)
    with pytest.raises(compartc.DataError, match="drawn with the seed"):
        MODEL.ensemble(100, out=out, resume=True, seed=2**40, **options)
    MODEL.ensemble(100, out=out, resume=True, **options)
    stored = compartc.open_sweep(out)
    same(stored, MODEL.ensemble(100, seed=stored.seed, **options), [*KEYS, "I", "replicate"])


def test_a_cluster_gives_the_same_runs():
    distributed = pytest.importorskip("distributed")
    options = {"method": "binomial", "replicates": 30, "seed": 1, "measures": KEYS}
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        same(MODEL.sweep({"beta": [0.3, 0.5]}, client=client, **options), MODEL.sweep({"beta": [0.3, 0.5]}, **options))
