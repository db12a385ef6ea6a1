"""Labelled results, against the plain arrays and against closed forms."""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import compartc

DECAY = """
index age = young, old
index value = 1..3
param k[age] = [0.1, 0.2], start = 2024-01-03, scale = 1, C[age, age] = [[1, 2], [3, 4]]
compartment X[age, value] = scale * 100 * value, Y
X[age, value] -> Y : k[age] * X[age, value] * (t >= start)
output mixed[i, j] = C[i, j] * X[j, 1] for i in age for j in age
time 0 to 5 from 2024-01-01
"""


@pytest.fixture(scope="module")
def model():
    return compartc.parse(DECAY, name="decay")


def exact(t, k, value, start=2, scale=1):
    return scale * 100 * value * np.exp(-k * np.maximum(t - start, 0))


def test_a_run_has_a_dimension_for_each_index(model):
    assert model.levels == {"age": ["young", "old"], "value": ["1", "2", "3"]}
    run = model.simulate()
    data = run.to_xarray()
    assert {name: each.dims for name, each in data.items()} == {
        "X": ("t", "age", "value"),
        "Y": ("t",),
        "mixed": ("t", "age", "age_2"),
    }
    np.testing.assert_allclose(data["X"].sel(age="old", value="3"), exact(run.t, 0.2, 3), rtol=1e-6)
    assert data["mixed"].sel(t=0, age="old", age_2="young") == 300
    assert data["date"].sel(t=2) == np.datetime64("2024-01-03")
    assert list(run.to_xarray(["sum(X)", "X[age, 2]"]).sizes) == ["t", "age"]
    with pytest.raises(compartc.CompartcError, match="no series 'Z'"):
        run.to_xarray("Z")
    with pytest.raises(compartc.ArgumentError, match="as text"):
        run.to_xarray(5)


def test_a_long_table_holds_each_number_of_the_wide_one(model):
    run = model.simulate()
    long, wide = run.to_pandas(long=True), run.to_pandas().set_index("t")
    assert list(long) == ["t", "date", "series", "age", "value", "age_2", "value_2"]
    assert len(long) == wide.drop(columns="date").size
    for t, _, series, *levels, number in long.itertuples(index=False):
        subscripts = ",".join(each for each in levels if isinstance(each, str))
        assert number == wide.loc[t, f"{series}[{subscripts}]" if subscripts else series]


def test_a_long_table_of_a_comparison_stacks_those_of_its_runs():
    model = compartc.parse(DECAY + "scenario double: scale = 2", name="decay")
    other = compartc.parse("index variant = a, b\ncompartment Z[variant] = 1\nZ[variant] -> : Z[variant]", name="z")
    table = compartc.compare(model).to_pandas(long=True, series="X")
    assert list(table) == ["variant", "t", "date", "series", "age", "value", "value_2"]
    rows = table.query("variant == 'double' and age == 'old' and value == '3'")
    np.testing.assert_allclose(rows["value_2"], exact(np.arange(6), 0.2, 3, scale=2), rtol=1e-6)
    both = compartc.compare([other, model], measures=[])
    table = both.to_pandas(long=True)
    assert list(table) == ["variant", "t", "date", "series", "variant_2", "age", "value", "age_2", "value_2"]
    assert list(table["variant"].cat.categories) == list(both.runs)
    assert list(table["age"].cat.categories) == ["young", "old"]
    rows = table.query("variant_2 == 'b'")
    np.testing.assert_allclose(rows["value_2"], np.exp(-both.runs["z"].t), atol=1e-6)
    assert set(both.to_pandas(long=True, series=["Z"])["variant"]) == {"z"}
    with pytest.raises(compartc.ArgumentError, match="at least one series"):
        both.to_pandas(long=True, series=[])


@settings(max_examples=8, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.permutations(["start", "scale", "k[old]"]), st.tuples(*[st.integers(1, 3)] * 3))
def test_a_grid_has_a_dimension_for_each_axis(model, order, lengths):
    axes = {name: np.arange(count, 0, -1) for name, count in zip(order, lengths, strict=True)}
    data = model.sweep(compartc.grid(axes), measures=["final(X[old, 1])"], series=["X"]).to_xarray()
    assert data["X"].dims == (*order, "t", "age", "value") and (data["status"] == "ok").all()
    expected = exact(data["t"], data["k[old]"], 1, data["start"], data["scale"])
    assert abs(data["X"].sel(age="old", value="1") - expected).max() < 1e-4
    assert abs(data["final(X[old, 1])"] - expected.sel(t=5)).max() < 1e-4
    assert data["start_date"].sel(start=1) == np.datetime64("2024-01-02")


def test_other_designs_lie_along_run_and_a_stored_sweep_is_the_same(model, tmp_path):
    design, asked = {"k": [[0.1, 0.3], [0.2, np.nan]], "Y": [5, 6]}, {"measures": [], "series": ["X", "Y"]}
    with pytest.warns(compartc.CompartcWarning, match="1 of 2 runs failed"):
        sweep, _ = model.sweep(design, **asked), model.sweep(design, **asked, out=tmp_path / "s.parquet")
    data = sweep.to_xarray()
    assert data["k"].dims == ("run", "age") and data["k"].sel(age="young").values.tolist() == [0.1, 0.2]
    assert data["Y (initial)"].values.tolist() == [5, 6] and data["Y"].dims == ("run", "t")
    assert (data["status"] == "ok").values.tolist() == [True, False] and data["X"][1].isnull().all()
    assert data.identical(compartc.open_sweep(tmp_path / "s.parquet").to_xarray())
    rows = sweep.to_pandas(long=True).query("run == 0 and age == 'old' and value == '2'")
    np.testing.assert_allclose(rows["value_2"], exact(rows["t"], rows["k[old]"], 2), rtol=1e-6)
    assert len(rows) == 6


def test_an_axis_may_hold_a_value_for_each_level(model):
    design = compartc.grid(k=[[0.1, 0.3], [0.2, 0.4], [0, 0]], scale=[1, 2])
    data = model.sweep(design, measures=["final(X[old, 1])"]).to_xarray()
    assert dict(data.sizes) == {"k_row": 3, "scale": 2, "age": 2}
    assert abs(data["final(X[old, 1])"] - exact(5, data["k"].sel(age="old"), 1, 2, data["scale"])).max() < 1e-4
    with pytest.raises(compartc.ArgumentError, match=r"has none.*series=\['X'\].*plain to_pandas"):
        model.sweep(design, measures=["final(X[old, 1])"]).to_pandas(long=True)


@pytest.mark.parametrize("stored", [False, True])
def test_replicates_are_the_last_dimension_of_the_design(stored, tmp_path):
    sir, asked = compartc.load("sir"), {"method": "gillespie", "seed": 1, "measures": ["final(R)"]}
    out = tmp_path / "s.parquet" if stored else None
    sweep = sir.sweep(compartc.grid(beta=[0.2, 0.4], gamma=[0.1, 0.2, 0.3]), replicates=4, out=out, **asked)
    found = (compartc.open_sweep(out) if stored else sweep).to_xarray()["final(R)"]
    assert found.dims == ("beta", "gamma", "replicate")
    chosen = (sweep["beta"] == 0.4) & (sweep["gamma"] == 0.2)
    assert found.sel(beta=0.4, gamma=0.2).values.tolist() == sweep["final(R)"][chosen].tolist()
    assert dict(sir.sweep({"beta": [0.2, 0.4]}, replicates=3, **asked).to_xarray().sizes) == {"run": 2, "replicate": 3}
    assert dict(sir.ensemble(5, **asked).to_xarray().sizes) == {"replicate": 5}


def test_a_released_grid_gets_its_dimensions():
    path = Path(__file__).parents[1] / "release" / "pickles_0_1_0" / "sweep.pickle.gz"
    data = pickle.loads(gzip.decompress(path.read_bytes())).to_xarray()
    assert data["R0"].dims == ("beta", "gamma")
    np.testing.assert_allclose(data["R0"], data["beta"] / data["gamma"])


def test_indices_that_were_not_recorded_are_numbered(model):
    sweep = model.sweep({"scale": [1]}, measures=[], series=["X"])
    del vars(sweep._layout.series[0])["indices"]
    assert sweep.to_xarray()["X"].dims == ("run", "t", "index_1", "index_2")
