"""Summaries of many runs, where the end of the run censors a time."""

import math

import numpy as np
import pytest

import compartc
from compartc import CompartcWarning
from compartc.studies.sweeps.summary import censored_difference_quantiles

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


def test_a_quantile_of_differences_is_known_only_if_no_censored_time_can_move_it():
    times, others = np.array([2, 4, 6, 9, np.nan]), np.array([1.0, 2, 3, 4, 6])  # 1, 2, 3, 5, and more than 4
    levels, known = [0, 0.5, 0.75, 1], np.array([1, 3, np.nan, np.nan])
    np.testing.assert_array_equal(censored_difference_quantiles(times, others, levels, 10), known)
    np.testing.assert_array_equal(censored_difference_quantiles(others, times, 1 - np.array(levels), 10), -known)
    assert np.isnan(censored_difference_quantiles(times[-1:], times[-1:], 0.5, 10))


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


@pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
@pytest.mark.parametrize("name", [None, "runs.parquet", "runs.csv"])
def test_a_small_design_is_summarised_row_by_row(name, tmp_path):
    options = {"method": "gillespie", "seed": 1, "measures": ["final(I)", "gone"], "out": name and tmp_path / name}
    sweep = compartc.parse(DEATH).sweep({"g": [0.1, 5, -1]}, replicates=3000, **options)
    head, slow, fast, failed = (line.split() for line in repr(sweep).splitlines()[1:5])
    assert (head, failed[:2]) == (["g", "final(I)", "gone"], ["-1", "nan"])
    assert slow[::2] == ["0.1", "unknown"] and float(slow[1]) == pytest.approx(math.exp(-1), abs=0.03)
    assert list(map(float, fast)) == pytest.approx([5, 0, 1 / 5], rel=0.06)
    assert float(fast[2]) == pytest.approx(sweep["gone"][3000:6000].mean(), rel=1e-5)
    assert "means over its 3,000 replicates" in repr(sweep)


def test_the_tables_of_a_comparison_use_every_run():
    model, options = compartc.parse(DEATH.replace("I = 1", "I = 1e7")), {"method": "binomial", "seed": 1}
    both = compartc.compare(model, runs=2500, measures=["final(I)"], **options)
    final = both.ensembles["model"]["final(I)"]
    last = both.to_pandas(series="I").iloc[-1]
    assert last[["I low", "I", "I high"]].tolist() == np.quantile(final, [0.025, 0.5, 0.975]).tolist()
    long = both.to_pandas(long=True)
    assert list(long) == ["variant", "run", "replicate", "t", "series", "value"]
    assert long.query("t == 10")["value"].tolist() == final.tolist()
