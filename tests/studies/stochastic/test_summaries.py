"""Summaries of many runs, where the end of the run censors a time."""

import math

import numpy as np
import pytest

import compartc
from compartc import CompartcWarning

DEATH = "compartment I = 1\nparam g = 0.1\nI -> : g * I\nmeasure gone = first_time(I == 0)\ntime 0 to 10\n"
MEDIAN = 10 * math.log(2)


def test_censored_runs_rank_last(tmp_path):
    with pytest.warns(CompartcWarning, match=r"of 20,000 runs .* gone is NaN \(right-censored\).*--until"):
        compartc.parse(DEATH).ensemble(20_000, seed=1, measures=["gone"], out=tmp_path / "runs.parquet")
    runs = compartc.open_sweep(tmp_path / "runs.parquet")
    assert runs.quantiles("gone", 0.5) == pytest.approx(MEDIAN, rel=0.04)
    with pytest.warns(CompartcWarning, match="lies after the end"):
        assert np.isnan(runs.quantiles("gone", [0.6, 0.66])).tolist() == [False, True]  # 1 - 1/e = 0.632
    assert repr(runs).splitlines()[2].split()[2:] == ["unknown", ">", "10"]


def test_a_comparison_shows_what_is_unknown():
    model = compartc.parse(DEATH + "scenario slow: g = 0.01")
    late = "last_time(I == 0)"
    with pytest.warns(CompartcWarning, match="right-censored"):
        both = compartc.compare(model, method="gillespie", runs=20_000, seed=1, measures=["gone", late])
    table, rows = both.to_pandas(), repr(both).splitlines()
    np.testing.assert_allclose(table["gone"], [MEDIAN, np.nan], rtol=0.04)
    np.testing.assert_allclose(table["gone low"], -np.log(0.975) / np.array([0.1, 0.01]), rtol=0.15)
    assert rows[1].endswith("> 10") and rows[2].count("to > 10") == rows[3].count("unknown") == 2
    assert any(note.startswith(f"{late} leaves out the runs in which it is NaN") for note in both.notes)
    curves = both.to_pandas(series="I").set_index(["variant", "t"])
    assert curves.loc["model", "I"].tolist()[5:10:4] == [1, 0]
    assert curves.loc["slow", 10].to_dict() == {"I": 1, "I low": 0, "I high": 1}


def test_a_condition_that_still_holds_gives_a_lower_bound():
    model = compartc.parse("compartment I = 1\nparam g = 0.1\nI -> : g * I\ntime 0 to 10")
    keys = ["duration(I > 0.5)", "last_time(I > 0.5)"]
    notes = model.sweep({"g": [0.1, 0.01]}, measures=keys).notes
    assert [note.partition(" is a lower bound")[0] for note in notes] == [f"In 1 of 2 runs (run 1): {x}" for x in keys]
