import numpy as np
import pytest
from matplotlib.figure import Figure

import compartc
from compartc.errors import SolveError, UnknownNameError

pytestmark = pytest.mark.filterwarnings("ignore:.* runs failed")
MEASURES = ["R0", "peak(I)", "peak_time(I)"]


def with_gid(ax, gid):
    return [each for each in ax.get_children() if each.get_gid() == gid]


def test_one_input_gives_a_sorted_line_with_the_threshold(sir, assert_legible):
    sweep = sir.sweep({"beta": [0.9, 0.02, 0.3, 0.07]}, measures=MEASURES)
    ax = sweep.plot()
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), [0.02, 0.07, 0.3, 0.9])
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), sweep["peak(I)"][[1, 3, 2, 0]])
    assert with_gid(ax, "threshold")[0].get_xdata()[0] == pytest.approx(0.1)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("beta", "peak(I)")
    assert sweep.plot("peak_time(I)").get_ylabel() == "peak_time(I) (days)"
    assert_legible(ax.figure)
    with pytest.raises(UnknownNameError):
        sweep.plot("peak(X)")


def test_failed_runs_are_marked_and_counted(sir):
    ax = sir.sweep({"I": [-2, -1, 1, 2]}, measures=MEASURES).plot(ax=Figure().add_subplot())
    assert list(with_gid(ax, "failed")[0].get_xdata()) == [-2, -1]
    assert "of which 2 failed" in ax.texts[0].get_text()
    with pytest.raises(SolveError, match="no run"):
        sir.sweep({"I": [-2, -1]}, measures=MEASURES).plot()


@pytest.mark.parametrize("size", [12, 210])
def test_a_shuffled_grid_gives_a_heat_map_whose_contour_is_beta_equals_gamma(sir, size, assert_legible):
    betas, gammas = np.linspace(0.05, 0.6, size + 1), np.linspace(0.1, 0.5, size)
    beta, gamma = (each.ravel() for each in np.meshgrid(betas, gammas))
    order = np.random.default_rng(1).permutation(len(beta))
    sweep = sir.sweep({"beta": beta[order], "gamma": gamma[order]}, measures=MEASURES)
    ax = sweep.plot("R0")
    np.testing.assert_allclose([*ax.images, *ax.collections][0].get_array(), betas / gammas[:, None])
    x, y = with_gid(ax, "threshold")[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(x, y, rtol=0.02)
    assert (y.min(), y.max()) == pytest.approx((0.1, 0.5))
    assert_legible(ax.figure)


def test_a_heat_map_shows_its_failed_cells_on_a_log_axis(sir, legend_of):
    ax = sir.sweep(compartc.grid(beta=np.geomspace(0.01, 10, 5), I=[-1, 1, 2]), measures=MEASURES).plot()
    assert ax.get_xscale() == "log" and "failed" in legend_of(ax)
    assert (~with_gid(ax, "failed")[0].get_array().mask).tolist() == [[True] * 5, [False] * 5, [False] * 5]


def test_a_short_axis_gives_a_line_for_each_value(sir, legend_of):
    sweep = sir.sweep(compartc.grid(gamma=[0.1, 0.2], beta=np.linspace(0.3, 1, 20)), measures=MEASURES)
    ax = sweep.plot()
    assert legend_of(ax) == ["gamma = 0.1", "gamma = 0.2"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), sweep["peak(I)"][20:])


def test_a_sample_gives_scatters_of_its_own_runs(sir, heading_of, assert_legible):
    design = dict(zip(["beta", "gamma", "I"], np.random.default_rng(0).uniform(0.1, 1, (3, 6000)), strict=True))
    sweep = sir.sweep(design, measures=MEASURES)
    axes = sweep.plot()
    assert [ax.get_xlabel() for ax in axes] == ["beta", "gamma", "Initial I"]
    dots = set(map(tuple, axes[1].collections[0].get_offsets().tolist()))
    assert len(dots) == 5000 and dots <= set(zip(sweep["gamma"], sweep["peak(I)"], strict=True))
    assert "5,000 drawn at random" in heading_of(axes[0])[1]
    assert_legible(axes[0].figure)

    plane = sir.sweep(sir.sample(64), measures=MEASURES)
    np.testing.assert_array_equal(plane.plot().collections[0].get_array(), plane["peak(I)"])


def test_series_give_bands_over_a_sample_and_a_fan_over_one_input(sir, legend_of, assert_legible):
    sweep = sir.sweep(sir.sample(64), measures=[], series=["I"])
    ax = sweep.plot()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.median(sweep["I"], axis=0))
    outer = ax.collections[0].get_paths()[0].vertices
    at_day_20 = outer[outer[:, 0] == 20, 1]
    np.testing.assert_allclose(sorted(at_day_20), np.percentile(sweep["I"][:, 20], [5, 95]))
    assert_legible(ax.figure)

    fan = sir.sweep({"I": [5, -1, 1]}, measures=[], series=["I"])
    ax = fan.plot()
    assert legend_of(ax) == ["-1: failed", "1", "5"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), fan["I"][0])
