"""Fits of public data, against figures computed independently with SciPy."""

import pytest
from pytest import approx

import compartc

TOWNS = {"I[Altenkirchen]": "Altenkirchen", "I[Koblenz]": "Koblenz"}


@pytest.fixture(scope="module")
def towns():
    return compartc.load("two_towns")


@pytest.mark.parametrize(
    ("scenario", "beta", "sse", "rmse"),
    [("isolated", 0.146395, 3_173_145, 185.72), (None, 0.146475, 2_479_748, 164.18)],
)
def test_two_towns(shared, towns, scenario, beta, sse, rmse):
    fit = towns.fit(shared / "data/altenkirchen_koblenz_2022.csv", observe=TOWNS, estimate=["beta"], scenario=scenario)
    assert (round(fit.params["beta"], 6), round(fit.sse), round(fit.rmse, 2)) == (beta, sse, rmse)
    assert fit.r0 == approx(beta / 0.1, rel=1e-5)
    assert any("autocorrelated" in note for note in fit.notes)


def test_two_towns_with_the_official_beta(shared, towns):
    fit = towns.fit(shared / "data/altenkirchen_koblenz_2022.csv", observe=TOWNS, estimate=[], scenario="isolated")
    assert (round(fit.sse), round(fit.rmse, 2)) == (30_587_049, 576.60)


def school(shared, sir, **options):
    return sir.fit(
        shared / "data/boarding_school_1978.csv",
        observe={"I": "in_bed"},
        estimate=["beta", "gamma"],
        params={"S": 762, "I": 1},
        start_date="1978-01-21",
        **options,
    )


def test_boarding_school_by_least_squares(shared, sir):
    fit = school(shared, sir)
    assert [round(x, 5) for x in fit.params.values()] == [1.66923, 0.44345]
    assert [round(x, 4) for x in fit.standard_errors.values()] == [0.0257, 0.0156]
    assert round(fit.sse, 2) == 4121.94
    assert str(fit.run.to_pandas().date.iloc[-1].date()) == "1978-02-04"


def test_boarding_school_by_poisson(shared, sir):
    fit = school(shared, sir, loss="poisson")
    assert [round(x, 5) for x in fit.params.values()] == [1.68943, 0.47612]
    assert round(fit.log_likelihood, 4) == -76.2891
    assert any("overdispersed" in note for note in fit.notes)


def test_the_bundled_towns_give_their_stated_beta(towns):
    fit = towns.fit("two_towns_synthetic.csv", observe=TOWNS, estimate=["beta", "I0"])
    truth = {"beta": 0.15, "I0[Altenkirchen]": 172.8, "I0[Koblenz]": 174.6}
    assert list(fit.params) == list(truth)
    assert all(abs(fit.params[name] - x) < 3 * fit.standard_errors[name] < 0.1 * x for name, x in truth.items())


def test_an_element_has_its_own_range(towns):
    fit = towns.fit(
        "two_towns_synthetic.csv", observe=TOWNS, estimate={"I0[Koblenz]": (10, 20), "I0": None, "beta": None}
    )
    assert fit.params["I0[Koblenz]"] == 20 < fit.params["I0[Altenkirchen]"]


def test_an_indexed_expression_needs_a_level(towns):
    with pytest.raises(compartc.ArgumentError, match=r"each level of city.*\[Altenkirchen\]"):
        towns.fit("two_towns_synthetic.csv", observe={"I": "Koblenz"}, estimate=["beta"])


def test_a_file_in_the_working_folder_comes_before_the_bundled_one(towns, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = towns.simulate({"beta": 0.2}).to_pandas().rename(columns=TOWNS)
    run[["date", *TOWNS.values()]].to_csv("two_towns_synthetic.csv", index=False)
    assert towns.fit("two_towns_synthetic.csv", observe=TOWNS, estimate=["beta"]).params["beta"] == approx(0.2)
