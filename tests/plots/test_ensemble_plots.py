import numpy as np
import pytest
from scipy import stats

import compartc

MODEL = compartc.parse("compartment S = 999, I = 1, R\nparam beta = 0.3\nS -> I : beta*S*I/N\nI -> R : 0.1*I")


def lines(ax, gid):
    return [line.get_ydata() for line in ax.lines if line.get_gid() == gid]


def test_an_ensemble_is_drawn_with_its_own_runs(assert_legible):
    curves, sizes = MODEL.ensemble(300, seed=1, measures=["final(R)"]).plot()
    same = MODEL.ensemble(300, seed=1, measures=["final(S)"], series=["I"])
    assert np.array_equal(lines(curves, "path"), same["I"][:8])
    assert lines(curves, "deterministic")[0] == pytest.approx(MODEL.simulate()["I"], rel=1e-4)
    counts, edges, _ = sizes.patches[-1].get_data()
    assert np.array_equal(counts, np.histogram(999 - same["final(S)"], edges)[0])
    assert counts.sum() == 300
    assert_legible(curves.figure)


def test_a_stored_ensemble_shows_what_it_holds(tmp_path):
    MODEL.ensemble(50, seed=1, measures=["final(R)"], series=["I"], out=tmp_path / "runs.parquet")
    stored = compartc.open_sweep(tmp_path / "runs.parquet")
    assert np.array_equal(lines(stored.plot(), "path"), stored["I"][:8])
    assert stored.plot("final(R)").patches[0].get_data()[0].sum() == 50


def test_replicates_are_drawn_as_their_medians():
    sweep = MODEL.sweep({"beta": [0.4, 0.2, 0.3]}, method="gillespie", replicates=21, seed=1, measures=["final(R)"])
    medians = np.median(sweep["final(R)"].reshape(3, 21), axis=1)
    assert np.array_equal(sweep.plot().lines[0].get_ydata(), medians[[1, 2, 0]])


WARD = compartc.parse(
    """compartment U = 27, C = 1
    param mu = 0.1
    C -> U : mu * C
    measure cleared = first_time(C == 0)
    scenario screening: mu = 0.3
    time 0 to 10""",
    name="ward",
)


@pytest.mark.filterwarnings("ignore:.*right-censored")
def test_a_histogram_of_times_has_its_unit_its_scenario_and_the_censored_runs(assert_legible):
    runs = WARD.ensemble(400, seed=1, scenario="screening", measures=["cleared"])
    ax, censored = runs.plot("cleared"), np.isnan(runs["cleared"]).sum()
    assert (ax.get_xlabel(), ax.get_title("left")) == ("cleared (days)", "ward, scenario screening")
    assert f"; {censored} (" in ax.texts[0].get_text() and ax.texts[0].get_text().endswith("censored at 10 days")
    assert ax.patches[0].get_data()[0].sum() == 400 - censored < 400
    assert_legible(ax.figure)


@pytest.mark.filterwarnings("ignore:.*right-censored")
def test_variants_distributions_count_their_censored_runs(legend_of, assert_legible):
    comparison = compartc.compare(WARD, method="gillespie", runs=2000, seed=1, measures=["cleared", "final(U)"])
    ax = comparison.plot(["cleared"])
    for line, rate in zip(ax.lines, (0.1, 0.3), strict=True):
        times, shares = line.get_data()
        assert times[-1] == 10 and shares == pytest.approx(-np.expm1(-rate * times), abs=0.04)
    assert all("censored at 10 days" in " ".join(each.split()) for each in legend_of(ax))
    assert_legible(ax.figure)
    assert_legible(comparison.plot(["cleared", "final(U)"])[0].figure)


def band_at(ax, x):
    edge = ax.collections[0].get_paths()[0].vertices
    return edge[np.isclose(edge[:, 0], x), 1].min(), edge[np.isclose(edge[:, 0], x), 1].max()


@pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
def test_censored_replicates_rank_last(legend_of, assert_legible):
    rates = np.array([0.02, 0.1, 0.5])  # the median stay is log(2) / rate, and the runs end at 10
    ax = WARD.sweep({"mu": rates}, method="gillespie", replicates=4000, seed=1).plot("cleared")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [np.nan, *np.log(2) / rates[1:]], rtol=0.07)
    assert [each.tolist() for each in lines(ax, "censored")] == [[10]] and legend_of(ax) == ["later (censored)"]
    assert band_at(ax, 0.1)[1] == 10 and band_at(ax, 0.5)[1] == pytest.approx(-np.log(0.025) / 0.5, rel=0.1)
    assert_legible(ax.figure)


@pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
def test_failed_replicates_are_not_taken_for_censored():
    ax = WARD.sweep({"mu": [-1, 0.5]}, method="gillespie", replicates=50, seed=1).plot("cleared")
    assert not lines(ax, "censored") and len(lines(ax, "failed")) == 1


def test_an_outcome_of_0_or_1_is_drawn_as_a_proportion_with_wilsons_interval():
    rates = np.geomspace(0.03, 0.3, 3)
    ax = WARD.sweep({"mu": rates}, method="gillespie", replicates=4000, seed=1, measures=["final(C == 0)"]).plot()
    shares = ax.lines[0].get_ydata()
    np.testing.assert_allclose(shares, 1 - np.exp(-10 * rates), atol=0.025)
    wilson = stats.binomtest(round(4000 * shares[0]), 4000).proportion_ci(method="wilson")
    assert band_at(ax, rates[0]) == pytest.approx(tuple(wilson), rel=1e-6) and ax.get_xscale() == "log"
