import datetime
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.figure import Figure

import compartc
from compartc.errors import ArgumentError, DataError, UnknownNameError
from compartc.plots.saving import save_plot
from compartc.plots.style.colours import colours_for

PLACES = """
index place = {levels}
compartment S[place] = 1000, _I[place] = 3, R[place]
param every_ = 20
S[place] -> _I[place] : 0.0004 * S[place] * _I[place]
_I[place] -> R[place] : 0.1 * _I[place]
at 30 every every_: S[place] -> R[place] : 0.01 * S[place]
time 0 to 100 step 1 in days from 2022-01-01
"""


def marked(ax, gid):
    return [each for each in ax.collections if each.get_gid() == gid]


def test_curves_are_the_run_in_its_colours_with_the_true_peak(sir, legend_of, assert_legible):
    run = sir.simulate()
    ax = run.plot()
    for line, (name, colour) in zip(ax.lines, colours_for("SIR").items(), strict=True):
        np.testing.assert_array_equal(line.get_xydata(), np.column_stack([run.t, run[name]]))
        assert line.get_color() == colour
    ((time, height),) = marked(ax, "peak")[0].get_offsets()
    assert height == pytest.approx(1000 - 200 + 200 * math.log(200 / 995), rel=1e-6)
    assert time == run.measures["peak_time(I)"] != round(time)
    assert legend_of(ax) == ["S", "I: peak 479 at 17.1 days", "R"]
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_ylim()[0]) == ("Time (days)", "Individuals", 0)
    assert_legible(ax.figure)


def test_a_curve_that_only_falls_has_no_peak(sir):
    assert not marked(sir.simulate({"beta": 0.05}).plot(), "peak")


def test_a_peak_read_off_the_grid_says_so(sir, legend_of):
    assert legend_of(sir.simulate().plot("2 * I"))[0].startswith("2 * I: peak ≈ 95")


def test_a_small_outbreak_gets_a_log_axis_that_holds_every_top(sir):
    run = sir.simulate({"beta": 0.11})
    ax = run.plot()
    assert ax.get_yscale() == "log" and "log" in ax.get_ylabel()
    assert ax.get_ylim()[0] < run["I"].max() / 10 and ax.get_ylim()[1] > 995


def test_rt_has_its_own_axis(sir, assert_legible):
    run = sir.simulate()
    ax = run.plot(["I", "Rt"])
    np.testing.assert_allclose(ax.figure.axes[1].lines[0].get_ydata(), 5 * run["S"] / 1000)
    assert_legible(ax.figure)


def test_strata_get_panels_with_dates_and_interventions(legend_of, assert_legible):
    run = compartc.parse(PLACES.format(levels='"$5_{a$", "_b", Київ')).simulate()
    axes = run.plot()
    assert [ax.get_title("left") for ax in axes] == [r"place \$5_{a\$", "place _b", "Київ"]
    np.testing.assert_array_equal(axes[2].lines[1].get_ydata(), run["_I"][:, 2])
    assert dates.num2date(axes[0].lines[0].get_xdata()[31]).date() == datetime.date(2022, 2, 1)
    rules = [segment[0, 0] for segment in marked(axes[1], "interventions")[0].get_segments()]
    assert [dates.num2date(x).timetuple().tm_yday - 1 for x in rules] == [30, 50, 70, 90]
    assert [each.lstrip("\u200b") for each in legend_of(axes[0])] == ["S", "_I", "R", "intervention"]
    assert all(ax.get_ylim()[0] == 0 for ax in axes)
    assert_legible(axes[0].figure)

    given = Figure().add_subplot(title="mine")
    assert run.plot(ax=given) is given and given.get_title() == "mine" and given.figure.axes == [given]
    np.testing.assert_allclose(given.lines[0].get_ydata(), run["S"].sum(axis=1))


def test_many_strata_and_interventions_are_capped_and_say_so(legend_of, heading_of):
    run = compartc.parse(PLACES.format(levels="1..62")).simulate({"every_": 0.5, "S[40]": 5000})
    axes = run.plot()
    titles = [ax.get_title("left") for ax in axes]
    assert len(axes) == 12 and titles[0] == "Total" and "place 40" in titles
    assert "11 largest of 62 strata" in heading_of(axes[0])[1]
    assert legend_of(axes[0])[-1] == "an intervention starts or ends"


def test_a_second_run_on_the_same_axes_does_not_crop_the_first(sir):
    ax = sir.simulate().plot("I")
    sir.simulate({"beta": 0.2}, until=50).plot("I", ax)
    assert ax.get_xlim() == (0, 100) and ax.get_ylim()[1] > 479


def test_stages_are_summed():
    run = compartc.load("seir_staged").simulate()
    line = run.plot().lines[1]
    assert line.get_label() == "sum(E)"
    np.testing.assert_allclose(line.get_ydata(), run["E"].sum(axis=1))


def test_wrong_arguments_are_named(sir):
    run = sir.simulate()
    for options in ({"series": []}, {"series": 3}, {"ax": "left"}):
        with pytest.raises(ArgumentError, match=f"{next(iter(options))} must"):
            run.plot(**options)
    with pytest.raises(UnknownNameError, match="no series 'X'"):
        run.plot(["X"])


@pytest.mark.parametrize(("suffix", "start"), [(".png", b"\x89PNG"), (".SVG", b"<?xml"), (".pdf", b"%PDF")])
def test_a_file_is_of_its_kind_and_the_same_each_time(sir, tmp_path, suffix, start):
    first, second = tmp_path / f"a{suffix}", tmp_path / f"b{suffix}"
    for path in (first, second):
        save_plot(sir.simulate(), path, series=["I"])
    assert first.read_bytes().startswith(start) and first.read_bytes() == second.read_bytes()


def test_a_failed_plot_leaves_the_old_file(sir, tmp_path):
    (path := tmp_path / "a.png").write_text("old")
    with pytest.raises(UnknownNameError):
        save_plot(sir.simulate(), path, series=["X"])
    with pytest.raises(DataError, match="must end in"):
        save_plot(sir.simulate(), tmp_path / "a.jpg")
    assert list(tmp_path.iterdir()) == [path] and path.read_text() == "old"


def test_saving_needs_no_backend_and_plotting_joins_pyplot_without_changing_settings(tmp_path):
    code = """
import sys, compartc, matplotlib
from compartc.plots.saving import save_plot
settings = lambda: {key: value for key, value in dict.items(matplotlib.rcParams) if key != "backend"}
before, run = settings(), compartc.load("sir").simulate()
save_plot(run, "a.pdf")
assert "matplotlib.pyplot" not in sys.modules
assert run.plot().figure is sys.modules["matplotlib.pyplot"].gcf()
assert settings() == before
"""
    headless = {key: value for key, value in os.environ.items() if key not in ("DISPLAY", "WAYLAND_DISPLAY")}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=headless, check=True)
    assert (tmp_path / "a.pdf").stat().st_size
