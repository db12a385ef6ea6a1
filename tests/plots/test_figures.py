"""Titles, log scales, the phase plane, and what a figure for a report must show."""

import datetime
import warnings

import numpy as np
import pytest
from matplotlib import dates
from matplotlib.colors import LogNorm

import compartc
from compartc.plots.adjustments import retitle, use_log_scale
from compartc.plots.flowchart.chart import build_flowchart
from compartc.plots.flowchart.labels import Typesetter
from compartc.plots.style.text import difference_text, with_interval, wrapped_label

STRAINS = """
index age = young, old
index town = 1..{towns}
index strain = wild, variant
param beta[strain] = [0.3, 0.45]
compartment S[age, town] = 1000, V[age, town], I[age, town, strain], I[young, 1, wild] = 5, I[old, 1, variant] = 1e-6
S[age, town] -> I[age, town, strain] : beta[strain]*S[age, town]*sum(I[j, k, strain] for j in age for k in town)/1e4
I[age, town, strain] -> V[age, town] : 0.1 * I[age, town, strain]
S[age, town] -> S[age + 1, town] : 1e-4 * S[age, town]
V[old, town] -> V[old, k] : 0.01 * V[old, town] for k in town if k != town
"""
LOCKDOWN = """
compartment S = 100000, I = 20, R
param beta = 0.45, lockdown = 2020-03-10 in [2020-03-05, 2020-03-30]
S -> I : (1 if t < lockdown else 0.3) * beta * S * I / N
I -> R : 0.2 * I
time 0 to 60 from 2020-03-01
scenario later: lockdown = lockdown + 2
scenario never: lockdown = 100
"""


def titles(axes):
    return [ax.get_title("left") for ax in axes]


def test_the_phase_plane_follows_the_first_integral(sir, legend_of, assert_legible):
    run = sir.simulate()
    ax = run.plot_phase("S", "I")
    s, i = ax.lines[0].get_data()
    threshold = (s[0] + i[0]) * sir.parameters["gamma"] / sir.parameters["beta"]
    np.testing.assert_allclose(i, i[0] + s[0] - s + threshold * np.log(s / s[0]), atol=1e-3)
    assert all(arrow.xy[0] < arrow.xyann[0] for arrow in ax.texts) and len(ax.texts) == 4
    assert (ax.get_xlabel(), ax.get_ylabel(), legend_of(ax)[0]) == ("S", "I", "start, at 0 days")
    assert_legible(ax.figure)
    assert not sir.simulate(times=[0]).plot_phase("S", "I").texts
    with pytest.raises(compartc.CompartcError, match="no series 'Z'"):
        run.plot_phase("S", "Z")


def test_a_log_scale_reaches_the_first_cases(sir, assert_legible):
    run = sir.simulate({"I": 0.01, "beta": 0.6})
    use_log_scale([ax := run.plot(["I"])])
    assert ax.get_yscale() == "log" and ax.get_ylabel() == "Individuals (log scale)"
    assert 0 < ax.get_ylim()[0] < 0.01 and run["I"].max() < ax.get_ylim()[1]
    assert_legible(ax.figure)
    with pytest.warns(compartc.CompartcWarning, match="below 0"):
        use_log_scale([run.plot(["I - S"])])
    with pytest.warns(compartc.CompartcWarning, match="no log scale"):
        use_log_scale([rows := sir.r0().plot()])
    use_log_scale([ax, rows])  # as in a projection, whose measures have a row for each scenario
    assert rows.get_yscale() == "linear"


def test_the_log_scale_of_a_map_is_that_of_its_colours(sir):
    use_log_scale([ax := sir.sweep(compartc.grid(beta=[0.1, 0.3, 0.5], gamma=[0.1, 0.2, 0.3])).plot()])
    assert isinstance(ax.collections[0].norm, LogNorm) and ax.get_yscale() == "linear"


def test_a_title_is_plain_text_and_leaves_the_notes(sir, assert_legible):
    retitle([ax := sir.sweep({"beta": [0.2, 0.4]}).plot()], title := r"Costs of $\frac$ " + "long words " * 12)
    assert titles([ax]) == [title.replace("$", r"\$")] and "2 runs" in [each.get_text() for each in ax.texts]
    assert_legible(ax.figure)


@pytest.mark.parametrize("towns", [2, 40])
def test_every_strain_has_a_panel(towns, heading_of, assert_legible):
    run = compartc.parse(STRAINS.format(towns=towns)).simulate()
    axes = list(run.plot())
    variant = axes[titles(axes).index("strain: variant")]
    np.testing.assert_allclose(variant.lines[0].get_ydata(), run["I"][..., 1].sum(axis=(1, 2)))
    assert {"Total", "age: young", "age: old", "town 1", "strain: wild"} <= {*titles(axes)}
    retitle(axes, "Mine")
    title, note = heading_of(axes[0])
    assert title == "Mine" and ("7 largest of 40" in note) == (towns == 40)
    assert_legible(axes[0].figure)


def test_compartments_that_lack_an_index_are_still_shown_by_stratum():
    text = STRAINS.format(towns=2).replace(
        "V[age, town], ", "V[age, town], E[age, town, strain], A[age, town, strain], "
    )
    with warnings.catch_warnings(action="ignore"):
        run = compartc.parse(text).simulate()
    axes = list(run.plot())
    np.testing.assert_allclose(axes[titles(axes).index("age: old")].lines[0].get_ydata(), run["S"][:, 1].sum(axis=1))


def test_an_indexed_diagram_names_only_the_levels_that_change():
    model = compartc.parse(STRAINS.format(towns=2))._checked
    arrows = build_flowchart(model).arrows
    assert [each.caption for each in arrows] == ["", "", "age → age + 1", "age: old, town → k"]
    rates = [Typesetter(model).flows([each]).lines[-1].text for each in arrows]
    assert all(each.startswith("$") and "else" not in each for each in rates)


def test_shaded_periods_need_no_rules(legend_of):
    text = """compartment S = 100000, I = 20, R
        param contact = 1
        S -> I : contact * 0.4 * S * I / N
        I -> R : 0.2 * I
        when I > 300: contact = 0.2
        when I < 100 after 2: contact = 1
    """
    assert legend_of(compartc.parse(text).simulate().plot(["I"]))[1:] == ["contact changed"]
    ax = compartc.parse(text + "at 18: contact = 0.1\nat 40: S -> R : 10").simulate().plot(["I"])
    (rules,) = (each for each in ax.collections if each.get_gid() == "interventions")
    assert [segment[0, 0] for segment in rules.get_segments()] == [18, 40]


def test_small_outbreaks_beside_a_large_one_do_not_lie_on_the_axis():
    assert compartc.compare(compartc.parse(LOCKDOWN)).plot().get_yscale() == "log"


def test_a_date_that_is_varied_is_shown_as_one(legend_of, assert_legible):
    model, days = compartc.parse(LOCKDOWN), ["2020-03-05", "2020-03-12", "2020-03-19"]
    sweep = model.sweep({"lockdown": days}, measures=["peak(I)"], series=["I"])
    assert legend_of(sweep.plot("I")) == days
    ax = sweep.plot("peak(I)")
    assert [f"{each:%Y-%m-%d}" for each in dates.num2date(ax.lines[0].get_xdata())] == days
    assert_legible(ax.figure)
    assert ax.get_xlabel() == "lockdown (2020)" and all("Mar" in each.get_text() for each in ax.get_xticklabels())
    ax = model.threshold("peak(I)", sweep["peak(I)"][1], "lockdown").plot()
    assert "at lockdown = 11 (2020-03-12)" in legend_of(ax)[0]
    crossing = ax.lines[-1].get_xdata()
    assert crossing == pytest.approx([dates.date2num(datetime.date(2020, 3, 12))])


def test_many_assigned_parameters_are_counted_and_each_later_change_has_a_rule(legend_of):
    text = """compartment S = 1000, I = 20, R
        param transmission = 0.4, recovery_rate = 0.2, vaccination = 0.001
        S -> I : transmission * S * I / N
        I -> R : recovery_rate * I
        S -> R : vaccination * S
        at 5: transmission = 0.3
        at 12: recovery_rate = 0.25
        at 20: vaccination = 0.01
    """
    ax = compartc.parse(text).simulate().plot(["I"])
    (rules,) = (each for each in ax.collections if each.get_gid() == "interventions")
    assert [segment[0, 0] for segment in rules.get_segments()] == [12, 20]
    assert legend_of(ax)[-1] == "any of 3 parameters changed"


def test_long_axis_names_are_wrapped_whole(assert_legible):
    series = ["incidence(infection)", "cumulative(infection) / (S + I + R)", "I", "Rt"]
    axes = list(compartc.compare(["sir", "seir"]).plot(series))
    use_log_scale(axes)
    for ax, name in zip(axes[:2], series, strict=False):
        assert "".join(ax.get_ylabel().split()) == name.replace(" ", "") + "(logscale)"
    assert_legible(axes[0].figure)
    assert {"0.1", "1"} & {each.get_text() for each in axes[3].get_yticklabels()}
    assert wrapped_label("peak(incidence(infection))", 16) == "peak(incidence(\ninfection))"


def test_an_interval_has_the_digits_that_tell_its_ends_apart():
    assert with_interval(2.5, 2.312, 2.744) == "2.5 (2.31 to 2.74)"
    assert with_interval(2.5, 2.4981, 2.5022) == "2.5 (2.498 to 2.502)"
    assert with_interval(3.0012e6, 3.0004e6, 3.0021e6) == "3.001 million (3 million to 3.002 million)"
    assert with_interval(-3, -1250.4, 8, difference_text) == "−3 (−1,250 to +8)"


def test_a_title_replaces_that_of_an_ensemble(sir):
    axes = list(sir.ensemble(20, seed=1).plot())
    retitle(axes, "Mine")
    assert titles(axes) == ["Mine", ""] and not axes[0].figure.get_suptitle()


def test_a_proportion_beside_counts_has_its_own_axis(sir, legend_of):
    run = sir.simulate()
    ax = run.plot(["I", "R / N"])
    np.testing.assert_allclose(ax.figure.axes[1].lines[0].get_ydata(), run["R"] / 1000)
    assert legend_of(ax)[1] == "R / N (right axis)" and ax.figure.axes[1].get_ylim()[1] < 1.1
    assert len(run.plot(["I / N", "R / N"]).figure.axes) == 1


def test_the_panels_of_two_indices_form_a_grid(assert_legible):
    axes = compartc.parse(STRAINS.format(towns=3)).simulate().plot("S")
    places = {ax.get_title("left"): ax.get_subplotspec() for ax in axes}
    for row, age in enumerate(("young", "old")):
        for column in range(3):
            place = places[f"{age}, town {column + 1}"]
            assert (place.rowspan.start, place.colspan.start) == (row, column)
    assert_legible(axes[0].figure)


def test_a_heading_that_the_user_replaces_leaves_its_note_legible(heading_of, assert_legible):
    first = compartc.parse(STRAINS.format(towns=3)).simulate().plot()[0]
    first.figure.suptitle("Two strains", x=0.01, ha="left")
    assert heading_of(first)[1]
    assert_legible(first.figure)


def test_an_incidence_is_drawn_from_its_first_whole_window():
    model = compartc.parse("compartment I = 1000, R\nrecovery: I -> R : 0.1 * I\ntime 0 to 30")
    run = model.simulate()
    ax = run.plot("incidence(recovery, 7)")
    exact = 1000 * (np.exp(-0.1 * (run.t - 7)) - np.exp(-0.1 * run.t))
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.where(run.t < 7, np.nan, exact), rtol=1e-6)
    assert not [each for each in ax.collections if each.get_gid() == "peak"]  # it only falls
    assert np.isfinite(run.plot("incidence(recovery, 365)").lines[0].get_ydata()).all()  # or nothing would show
