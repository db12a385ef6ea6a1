import pickle

import numpy as np
import pandas
import pytest

import compartc
from compartc import ArgumentError, CompartcWarning, ModelError
from compartc.number_format import format_change

VARIANTS = ["seir", "seiqr", "seihr"]


def seir_with(lines, name="seir"):
    return compartc.parse(compartc.load("seir")._checked.text + lines, name=name)


def test_the_variants_of_seir():
    table = compartc.compare(VARIANTS).to_pandas()
    assert table.index.tolist() == VARIANTS
    assert table["R0_formula"].tolist() == ["beta/gamma", "beta/(delta + gamma)", "beta/(gamma + h)"]
    assert table[["R0", "HIT", "peak(I)", "final(S)", "final(R)"]].round(3).to_numpy().tolist() == [
        [5, 0.8, 305.630, 7.085, 988.958],
        [2.5, 0.6, 115.843, 108.669, 880.040],
        [2, 0.5, 68.691, 211.366, 726.136],
    ]
    assert table["peak_time(I)"].round(2).tolist() == [41.82, 50.21, 56.74]
    assert table["final(Q)"].notna().tolist() == [False, True, False]


def test_one_model_stands_beside_its_scenarios():
    table = compartc.compare("sir_vaccination").to_pandas()
    assert table.index.tolist() == ["sir_vaccination", "slow", "medium", "fast"]
    assert table["peak(I)"].round(1).tolist() == [114086.4, 71403.0, 21728.1, 3420.0]
    assert list(compartc.compare("sir_vaccination", scenario="fast").runs) == ["sir_vaccination", "fast"]
    assert "overrides" in compartc.compare("sir_vaccination", params={"v": 0.2}).notes[0]


def test_a_scenario_applies_to_the_models_that_have_it():
    found = compartc.compare(["seir", seir_with("scenario masks: beta = 0.3")], scenario="masks").to_pandas()
    assert found["R0"].to_dict() == pytest.approx({"seir": 5, "seir (masks)": 3})


def test_names_are_made_distinct(tmp_path):
    assert list(compartc.compare(["seir", "seir", seir_with("", "seir (2)")]).runs) == ["seir", "seir (3)", "seir (2)"]
    for folder in ("old", "new"):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "m.compart").write_text(seir_with("")._checked.text)
    assert list(compartc.compare([tmp_path / "old/m.compart", tmp_path / "new/m.compart"]).runs) == ["old/m", "new/m"]


def test_settings_and_measures_apply_where_they_can():
    found = compartc.compare(VARIANTS, params={"delta": 0.4, "beta": 1}, measures=["R0", "final(H)"])
    assert found.to_pandas()["R0"].tolist() == pytest.approx([10, 2, 4])
    assert found.to_pandas()["final(H)"].notna().tolist() == [False, False, True]
    assert found.notes == ["delta is set only in seiqr."]


def test_a_compartment_with_levels_is_compared_by_its_total():
    peaks = compartc.compare(["seir", "seir_staged"]).to_pandas()["peak(sum(I))"]
    assert peaks.tolist() == pytest.approx([305.630, compartc.load("seir_staged").simulate().measures["peak(sum(I))"]])


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"params": {"zeta": 1}}, ArgumentError, "zeta"),
        ({"params": [1]}, ArgumentError, "must map"),
        ({"params": {"S": -1}}, ArgumentError, "S is -1"),
        ({"measures": ["peak(Z)"]}, ModelError, "Z"),
        ({"scenario": "masks"}, ArgumentError, "no scenario"),
        ({"untill": 3}, ArgumentError, "'until'"),
        ({"estimate": ["beta"]}, ArgumentError, "needs data"),
        ({"data": "cases.csv"}, ArgumentError, "observe"),
    ],
)
def test_what_suits_no_variant_is_an_error(options, error, words):
    with pytest.raises(error, match=words):
        compartc.compare(VARIANTS, **options)


def test_a_failed_variant_leaves_the_others():
    with pytest.warns(CompartcWarning, match="seihr failed"):
        found = compartc.compare(["seihr", "seir", "seiqr"], params={"H": -1})
    assert list(found.runs) == ["seir", "seiqr"] and "H is -1" in found.failures["seihr"]
    assert np.isnan(found.to_pandas().loc["seihr", "R0"]) and "2.5 (-50.0%)" in repr(found)


def test_unlike_horizons_are_noted():
    assert "0 to 12 months" in compartc.compare(["seir", "sir_vaccination"]).notes[0]


def test_it_pickles_and_escapes_names():
    found = pickle.loads(pickle.dumps(compartc.compare(["seir", seir_with("", "<b>x")])))
    assert "&lt;b&gt;x" in found._repr_html_() and "<b>" not in found._repr_html_()
    assert found.runs["<b>x"].measures["R0"] == pytest.approx(5)


def test_a_scenario_keeps_its_own_values_in_a_fit():
    model = seir_with("scenario slow: gamma = 0.05", "base")
    run = model.simulate()
    data = pandas.DataFrame({"t": run.t, "sick": run["I"] + np.random.default_rng(1).normal(0, 1, len(run.t))})
    found = compartc.compare(model, data=data, observe={"I": "sick"}, estimate=["beta", "gamma"])
    assert {name: list(fit.params) for name, fit in found.fits.items()} == {"base": ["beta", "gamma"], "slow": ["beta"]}
    assert found.notes[0] == "gamma keeps the scenario's own value in slow."


def test_fitted_variants_are_ranked_by_aic():
    run = compartc.load("seiqr").simulate({"beta": 0.6})
    data = pandas.DataFrame({"t": run.t, "sick": run["I"] + np.random.default_rng(1).normal(0, 1, len(run.t))})
    found = compartc.compare(["seir", "seiqr"], data=data, observe={"I": "sick"}, estimate=["beta", "delta"])
    table = found.to_pandas()
    assert table.index.tolist() == list(found.fits) == ["seiqr", "seir"]
    assert table.loc["seiqr", ["beta", "delta", "RMSE"]].tolist() == pytest.approx([0.6, 0.1, 0.9], rel=0.1)
    assert np.isnan(table.loc["seir", "delta"]) and table.loc["seir", "delta_AIC"] > 100
    assert table.loc["seir", "R0"] == pytest.approx(table.loc["seir", "beta"] / 0.1)


@pytest.mark.parametrize(
    ("old", "new", "relative", "text"),
    [
        (4, 3, True, "-25.0%"),
        (2, 50, True, "x25"),
        (500, 0.001, True, "-100.0%"),
        (0, 3, True, "+3"),
        (40, 50, False, "+10"),
        (1, 1, True, "="),
    ],
)
def test_changes(old, new, relative, text):
    assert format_change(old, new, relative=relative) == text


def test_the_series_of_all_variants_in_one_table():
    plain = compartc.parse("compartment X = 8\nX -> : 0.5 * X\ntime 0 to 2 from 2024-01-01")
    strata = compartc.parse("index k = a, b\ncompartment X[k] = [1, 2]\nX[k] -> : X[k]\ntime 0 to 1 from 2024-01-01")
    table = compartc.compare([plain, strata], measures=[]).to_pandas(series=["X", "sum(X)"])
    assert list(table)[:3] == ["variant", "t", "date"] and table["t"].tolist() == [0, 1, 2, 0, 1]
    np.testing.assert_allclose(table["X"], [*(8 * np.exp([0, -0.5, -1])), np.nan, np.nan], rtol=1e-7)
    np.testing.assert_allclose(table["X[b]"], [np.nan] * 3 + [2, 2 / np.e], rtol=1e-7)
