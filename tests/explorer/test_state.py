import csv
import datetime
import io
import math
import threading
import warnings

import numpy as np
import pytest
from dated_outbreak import SIR as SIR_WITH
from dated_outbreak import outbreak
from scipy.integrate import solve_ivp

from compartc.calendars import Calendar
from compartc.errors import ArgumentError, CompartcWarning, DataError, ModelError
from compartc.explorer.scales import parse_input
from compartc.explorer.state import Exploration
from compartc.explorer.views import HORIZON, Choices, Formula, MeasureTable, Notice, PageTrace, traces_to_csv
from compartc.explorer.web import markup
from compartc.explorer.workspace import open_workspace
from compartc.model import Model
from compartc.wording import warn

TOWNS = """\
index town from "towns.csv"
param size[town] from "towns.csv"
param beta[town] = 0.5
compartment S[town] = size[town] - 10, I[town] = 10, R[town]
S[town] -> I[town] : beta[town] * S[town] * I[town] / size[town]
I[town] -> R[town] : 0.1 * I[town]
"""


def explore(*files, **options):
    return Exploration(open_workspace(files, **options))


def values(view):
    return {each.key: each.value for each in view.controls}


def curves(view):
    return {each.label: each for each in view.traces}


def said(view, kind):
    return "\n".join(each.text for each in view.notices if each.kind == kind)


def peak(view, variant=0):
    return view.summaries[variant].measures["peak(I)"]


@pytest.fixture
def towns(tmp_path):
    (tmp_path / "towns.csv").write_text('town,size\nNorth,1000\n"South, Old [1]",3000\n')
    path = tmp_path / "towns.compart"
    path.write_text(TOWNS)
    return path


def test_curves_are_those_of_the_moved_sliders(sir):
    view = explore(sir).view(Choices({"beta": 0.8, HORIZON: 40.0}))

    def rates(t, y):
        return [-0.8 * y[0] * y[1] / 1000, 0.8 * y[0] * y[1] / 1000 - y[1] / 7]

    exact = solve_ivp(rates, (0, 40), [990, 10], t_eval=np.arange(41), rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(curves(view)["I"].values, exact.y[1], rtol=1e-6)
    assert view.controls[0].description == "contacts # a day"
    assert not view.notices


def test_a_derived_default_follows_until_it_is_set(sir, exact_peak):
    page = explore(sir)
    assert values(page.view(Choices()))["gamma"] == 1 / 7
    assert values(page.view(Choices({"period": 4.0})))["gamma"] == 0.25
    assert peak(page.view(Choices({"period": 4.0, "gamma": 0.1}))) == pytest.approx(exact_peak(0.5, 0.1))


def test_a_sliders_range_stays_while_others_move(sir):
    page = explore(sir)
    before, after = page.view(Choices()), page.view(Choices({"period": 2.0, "beta": 5.0, HORIZON: 900.0}))
    assert [each.stops for each in before.controls] == [each.stops for each in after.controls]


def test_sliders_come_before_options_and_options_before_the_scenario(sir, exact_peak):
    assert peak(explore(sir).view(Choices(scenario="masks"))) == pytest.approx(exact_peak(0.25, 1 / 7))
    page = explore(sir, params={"beta": "2 * 0.2", "I": 20}, until=80)
    view = page.view(Choices(scenario="masks"))
    assert values(view) == {"beta": 0.4, "period": 7, "gamma": 1 / 7, "I": 20, HORIZON: 80}
    assert "overrides the scenario" in said(view, "note")
    assert peak(page.view(Choices({"beta": 0.6}))) == pytest.approx(exact_peak(0.6, 1 / 7, I=20))


def test_the_formula_of_r0(sir):
    page = explore(sir)
    assert page.view(Choices()).summaries[0].measures["R0"] == pytest.approx(3.5)
    assert page.formulas()[0].text == "beta/gamma"


def test_transitions_alone_get_sliders_and_a_warning(tmp_path, exact_peak):
    path = tmp_path / "bare.compart"
    path.write_text("S -> I : beta * S * I / N\nI -> R : gamma * I\n")
    page = explore(path)
    view = page.view(Choices({"gamma": 0.1}))
    assert list(values(view)) == ["beta", "gamma", "S", "I", "R", HORIZON]
    assert "arbitrary: beta = 0.3." in said(view, "warning")
    assert "starts empty" in said(view, "warning")
    view = page.view(Choices({"beta": 0.5, "gamma": 0.1, "S": 990.0, "I": 10.0}))
    assert peak(view) == pytest.approx(exact_peak(0.5, 0.1))
    assert not view.notices


def test_variants_share_a_slider_and_keep_their_defaults_until_it_moves(sir, sir_text, exact_peak):
    other = sir.with_name("other.compart")
    other.write_text(sir_text.replace("beta = 0.5", "beta = 0.7").replace("masks", "distance"))
    page = explore(sir, other)
    view = page.view(Choices())
    assert math.isnan(values(view)["beta"])
    assert "0.5 in outbreak, 0.7 in other" in view.controls[0].description
    assert [peak(view, 0), peak(view, 1)] == pytest.approx([exact_peak(0.5, 1 / 7), exact_peak(0.7, 1 / 7)])
    view = page.view(Choices({"beta": 0.9}, scenario="masks"))
    assert [peak(view, 0), peak(view, 1)] == pytest.approx([exact_peak(0.9, 1 / 7)] * 2)
    assert "other has no scenario masks" in said(view, "warning")


def test_variants_in_other_units_and_from_other_dates_share_one_clock(sir, sir_text):
    sir.write_text(sir_text + "time 0 to 70 step 1 in days from 2022-01-01\n")
    weekly = sir.with_name("weekly.compart")
    weekly.write_text(sir_text + "time 0 to 10 step 1 in weeks from 2022-01-04\n")
    view = explore(sir, weekly).view(Choices({HORIZON: 24.0}))
    assert list(curves(view)["weekly: I"].times) == [3, 10, 17, 24]
    assert "weekly in weeks" in said(view, "warning")


def test_totals_strata_and_elements(towns, exact_peak):
    page = explore(towns)
    total = page.view(Choices())
    assert total.indices == {"town": ("North", "South, Old [1]")}
    assert sum(curves(total)[f"sum({name})"].values for name in "SIR") == pytest.approx(4000)
    key = total.controls[3].key
    assert key == 'beta["South, Old [1]"]'
    south = page.view(Choices({key: 0.2}, levels={"town": "South, Old [1]"}))
    assert curves(south)["I[South, Old [1]]"].values.max() == pytest.approx(exact_peak(0.2, 0.1, S=2990), rel=1e-3)
    assert values(south)["beta[North]"] == 0.5


def test_a_saved_table_is_read_again_and_a_large_one_gets_few_sliders(towns, save):
    page = explore(towns)
    page.view(Choices(), solve=False)
    save(towns.with_name("towns.csv"), "town,size\n" + "".join(f"T{k},{100 + k}\n" for k in range(20)))
    view = page.view(Choices(added=("I[ T7 ]",), levels={"town": "North"}))
    assert list(values(view)) == ["size[T0]", "size[T1]", "size[T2]", "beta", "I[T7]", HORIZON]
    assert view.caption == "town: total"
    assert curves(view)["sum(S)"].values[0] == sum(range(90, 110))


def test_a_missing_table_is_watched_for(towns):
    table = towns.with_name("towns.csv")
    away = table.rename(table.with_name("away"))
    workspace = open_workspace([towns])
    page, signatures = Exploration(workspace), workspace.signatures()
    assert "towns.csv" in said(page.view(Choices()), "error")
    away.rename(table)
    assert workspace.signatures() != signatures
    assert not page.view(Choices()).notices


def test_errors_keep_the_last_good_curves(sir, sir_text, save, exact_peak):
    page, choices = explore(sir), Choices({"beta": 0.8})
    good = page.view(choices)
    save(sir, sir_text.replace("gamma * I", "gama * I"))
    broken = page.view(choices)
    assert "outbreak.compart:6:10" in said(broken, "error")
    assert all(each.stale for each in broken.traces)
    assert peak(broken) == peak(good)
    sir.unlink()
    assert page.view(choices).stale
    save(sir, sir_text.replace("period = 7", "period = 5, spare = 1"))
    mended = page.view(choices)
    assert not mended.stale
    assert "`spare` is never used" in said(mended, "warning")
    assert peak(mended) == pytest.approx(exact_peak(0.8, 0.2))


@pytest.mark.parametrize(
    ("moved", "cause"),
    [({"period": 0.0}, "gamma is inf"), ({HORIZON: -1.0}, "after the start"), ({"gamma": -1e6}, "outbreak")],
)
def test_a_run_that_fails_keeps_the_last_good_one(sir, moved, cause):
    page = explore(sir)
    good, failed = page.view(Choices()), page.view(Choices(moved))
    assert cause in said(failed, "error")
    assert failed.stale
    assert peak(failed) == peak(good)
    assert list(values(failed)) == list(values(good))
    assert not page.view(Choices()).stale


def test_values_that_use_each_other_are_an_error_in_place(sir):
    assert "itself" in said(explore(sir, params={"period": "1 / gamma"}).view(Choices()), "error")


def test_data_are_on_the_models_clock_and_follow_their_file(sir, save):
    data = sir.with_name("cases.csv")
    data.write_text("date,ill\n2022-03-03,12\n2022-03-05,\n2022-03-06,40\n2022-12-01,1\n")
    page = explore(sir, data=data, observe={"I + R": "ill"}, reading={"start_date": "2022-03-01"})
    view = page.view(Choices())
    assert view.calendar.date == datetime.date(2022, 3, 1)
    assert list(curves(view)["data: ill"].times) == [2, 5]
    assert curves(view)["I + R"].values == pytest.approx(1000 - curves(view)["S"].values)
    assert "1 observation beyond the horizon" in said(view, "note")
    save(data, "date,sick\n2022-03-03,13\n")
    assert "ill" in said(page.view(Choices()), "error")
    save(data, "date,ill\n2022-03-03,13\n")
    assert list(curves(page.view(Choices()))["data: ill"].values) == [13]


@pytest.mark.parametrize(
    ("options", "kind", "cause"),
    [
        ({"params": {"betta": 1}}, ArgumentError, "beta"),
        ({"scenario": "mask"}, ArgumentError, "masks"),
        ({"method": "rk5"}, ArgumentError, "rk4"),
        ({"until": -1}, ArgumentError, "after the start"),
        ({"observe": {"I": "ill"}}, ArgumentError, "go together"),
        ({"data": "nowhere.csv", "observe": {"I": "ill"}}, DataError, "nowhere.csv"),
        ({"data": "nowhere.csv", "observe": {"J": "ill"}}, ModelError, "`J`"),
    ],
)
def test_wrong_arguments_are_refused_at_the_start(sir, options, kind, cause):
    with pytest.raises(kind, match=cause):
        open_workspace([sir], **options)


def test_a_file_that_is_not_there_is_refused_at_the_start():
    with pytest.raises(ModelError, match="no such file"):
        open_workspace(["sier"])


def test_the_csv_has_every_point_once_and_no_formula():
    curve = PageTrace("I", "=a: I", "=a", 0.1 * np.arange(0, 40, 10), np.array([1.0, 2, 3, 4]))
    points = PageTrace("I", "data: ill", None, np.array([1.0, 1, 5]), np.array([7.0, 8, 9]))
    rows = list(csv.reader(io.StringIO(traces_to_csv([curve, points], Calendar("weeks", datetime.date(2022, 1, 1))))))
    assert rows[0] == ["t", "date", "'=a: I", "data: ill"]
    assert rows[2:4] == [["1", "2022-01-08", "2", "7"], ["1", "2022-01-08", "", "8"]]
    assert rows[5:] == [["3", "2022-01-22", "4", ""], ["5", "2022-02-05", "", "9"]]


def test_users_text_stays_text_in_all_markup():
    text = r"<i>$$x$$ \(y\) @secret"
    formula, nothing = Formula(text, text, (text,), None), np.zeros(0)
    traces = [PageTrace(text, text, variant, nothing, nothing) for variant in (text, None)]
    for page in (
        markup.label(text, text),
        markup.status(text),
        markup.notices([Notice("error", text)]),
        markup.measures([MeasureTable(text, {text: 1.0, "R0": 2.0}, False, None)], [formula]),
        markup.r0_notes([formula, formula]),
        markup.tooltip(traces, {text: "#000"}, Calendar()),
    ):
        assert "secret" in page
        assert not any(mark in page for mark in ("<i>", "$", "\\", "@secret"))
    assert not any(mark in markup.without_tex(text + r"$$$\[") for mark in ("$$", r"\(", r"\["))


def test_a_page_gets_its_own_warnings_and_no_other_threads(sir, monkeypatch):
    simulate = Model.simulate

    def with_warnings(*arguments, **options):
        other = threading.Thread(target=warn, args=["of another thread"])
        other.start()
        other.join()
        warn("of this run")
        return simulate(*arguments, **options)

    monkeypatch.setattr(Model, "simulate", with_warnings)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", CompartcWarning)
        view = explore(sir).view(Choices())
    assert said(view, "warning") == "of this run"
    assert [str(each.message) for each in caught if each.category is CompartcWarning] == ["of another thread"]


def test_dates_on_the_page(tmp_path):
    (tmp_path / "contact.csv").write_text("date,x\n2020-02-15,1\n2020-03-20,0.3\n")
    rate = 'interpolate("contact.csv", "x", "step") * (t < ends)'
    (tmp_path / "m.compart").write_text(SIR_WITH.format(rate) + "param ends = 50")
    options = {"data": outbreak(), "observe": {"I": "ill"}, "until": "2020-04-10", "params": {"beta": 0.45}}
    view = Exploration(open_workspace(tmp_path / "m.compart", **options)).view(Choices())
    curve, data = (each for each in view.traces if each.name == "I")
    assert curve.values[:-1:2] == pytest.approx(data.values, rel=1e-5)
    assert '19 <span class="date">(2020-03-20)</span>' in markup.measures(view.summaries, ())
    dated = {each.key: each for each in view.controls if each.calendar}
    assert (list(dated), dated[HORIZON].value) == (["ends", HORIZON], 40)
    assert parse_input("2020-03-11", dated["ends"].calendar) == 10
