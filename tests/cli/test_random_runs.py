from pathlib import Path

import numpy as np
import pytest

import compartc

SIR = """
compartment S = 999, I = 1, R
param beta = 0.3, gamma = 0.1
S -> I : beta*S*I/N
I -> R : gamma*I
time 0 to 300
scenario masks: beta = 0.2
scenario same: beta = 0.3
"""


@pytest.fixture
def model(cli):
    Path("m.compart").write_text(SIR)
    return compartc.load("m.compart")


def test_one_run_reports_its_seed(cli, model):
    found = cli("simulate m.compart --method gillespie --json").json
    assert found["measures"] == model.simulate(method="gillespie", seed=found["stats"]["seed"]).measures


def test_many_runs(cli, model):
    command = "simulate m.compart --method gillespie --runs 2000 --seed 1 --measure final(R)"
    final = model.ensemble(2000, seed=1, measures=["final(R)"])["final(R)"]
    found = cli(f"{command} --json --out runs.parquet").json
    assert found["measures"]["final(R)"]["median"] == np.median(final)
    assert found["died_out_early"] == (final < 90).mean() == pytest.approx(1 / 3, abs=0.04)
    assert np.array_equal(compartc.open_sweep("runs.parquet")["new infections"], final - 1)
    printed = cli(f"{command} --plot runs.svg")
    assert float(printed.row("final(R)")[0]) == np.median(final)
    assert f"{found['died_out_early']:.1%} of the runs" in printed.out
    assert Path("runs.svg").stat().st_size


def test_replicates(cli, model):
    found = cli("sweep m.compart --vary beta=0.2,0.4 --method binomial --replicates 3 --seed 2 --json").json
    sweep = model.sweep({"beta": [0.2, 0.4]}, method="binomial", replicates=3, seed=2)
    assert [(row["replicate"], row["final(R)"]) for row in found["rows"]] == [
        *zip([0, 1, 2] * 2, sweep["final(R)"], strict=True)
    ]


def test_scenarios_share_their_streams(cli, model):
    command = "compare m.compart --method gillespie --runs 200 --measure final(R)"
    base, masks, same = cli(f"{command} --json").json["variants"]
    assert base["spreads"] == same["spreads"]
    runs = model.ensemble(200, seed=masks["seed"], scenario="masks", measures=["final(R)"])
    assert masks["measures"]["final(R)"] == np.median(runs["final(R)"])
    assert masks["changes"]["final(R)"] == masks["measures"]["final(R)"] - base["measures"]["final(R)"]
    assert "95% of runs" in cli(f"{command} --seed 0 --plot both.png").out


@pytest.mark.parametrize(
    "words",
    [
        "simulate m.compart --runs 5",
        "simulate m.compart --seed 1",
        "compare m.compart --runs 5",
        "sweep m.compart --vary beta=1,2 --replicates 2",
    ],
)
def test_options_that_need_a_random_method(cli, model, words):
    result = cli(words)
    assert result.status == 2
    assert "gillespie" in result.err


def test_the_summary_of_replicates(cli, model):
    key = "first_time(I>50)"
    command = f"sweep m.compart --vary beta=0.2,0.4 --method gillespie --replicates 20 --seed 2 --measure {key}"
    found = cli(f"{command} --measure final(R) --json").json
    times = [row[key] for row in found["rows"] if row[key] is not None]
    assert 0 < len(times) < 40
    assert found["summary"][key] == {"count": len(times), "min": min(times), "mean": None, "max": None}
    mean = np.mean([row["final(R)"] for row in found["rows"][20:]])
    assert cli(f"{command} --measure final(R)").row(" 0.4") == ["unknown", f"{mean:g}"]
