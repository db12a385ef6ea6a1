"""One calendar for the model, its tables, the data, the options and the results."""

import datetime
import pickle

import numpy as np
import pandas
import pytest
from dated_outbreak import LOCKDOWN, SIR, outbreak
from hypothesis import given, settings
from hypothesis import strategies as st

import compartc
from compartc.calendars import DAYS_PER_UNIT, Calendar
from compartc.language.instants import instants
from compartc.language.origin import with_origin

SPELLINGS = [
    "2020-03-11",
    "2020-3-11",
    "2020-03-11T00:00",
    datetime.date(2020, 3, 11),
    datetime.datetime(2020, 3, 11),
    np.datetime64("2020-03-11"),
    np.datetime64("2020-03-11", "ns"),
    pandas.Timestamp("2020-03-11"),
    pandas.Timestamp("2020-03-11", tz="Asia/Tokyo"),
]


@pytest.fixture(scope="module")
def model():
    return compartc.parse(LOCKDOWN)


@pytest.fixture(scope="module")
def cases():
    return outbreak()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "contact.csv").write_text("date,contact\n2020-02-15,1\n2020-03-20,0.3\n2020-06-01,0.3\n")
    (tmp_path / "masks.csv").write_text("date,masks\n2020-03-10,0\n2020-03-20,1\n")
    return tmp_path


@pytest.mark.parametrize(("line", "start"), [("", None), ("", "2020-03-01"), ("time from 2020-01-07", "2020-03-01")])
def test_a_dated_curve_meets_the_data_on_its_own_days(folder, cases, line, start):
    model = compartc.parse(SIR.format('interpolate("contact.csv", "contact", "step")') + line)
    (folder / "contact.csv").unlink()
    fit = model.fit(cases, observe={"I": "ill"}, estimate=["beta"], start_date=start, until="2020-04-20")
    assert fit.params["beta"] == pytest.approx(0.45, rel=1e-5)
    assert fit.run.t[-1] == 50


def test_dated_files_share_the_earliest_date(folder):
    text = 'compartment X\n-> X : 1\noutput m = interpolate("masks.csv"), c = interpolate("contact.csv")'
    run = compartc.parse(text).simulate(times=["2020-02-15", "2020-03-15", "2020-03-20"])
    assert (run.t.tolist(), run["m"].tolist(), run["c"][-1]) == ([0, 29, 34], [0, 0.5, 1], 0.3)


def test_a_new_origin_leaves_every_date_on_its_day(folder):
    (folder / "size.csv").write_text("town,size\nA,1\nB,2\n")
    text = """
    index town = A, B
    compartment X[town] from "size.csv"
    param shut[town] = [2020-03-20, 2020-03-22], delay = 2020-03-10 - 2020-03-03
    param opens = 2020-03-24 in [2020-03-22, 2020-03-29]
    -> X[town] : (t >= shut[town]) * interpolate("masks.csv")
    at 2020-03-25: -> X[A] : 100
    time 0 to 2020-03-29 step 1/7 in weeks from 2020-03-01
    output wait = delay + 0 * opens
    measure then = value_at(X[A], 2020-03-27)
    """
    model = pickle.loads(pickle.dumps(compartc.parse(text)._checked))
    for each in folder.iterdir():
        each.unlink()
    moved = with_origin(model, datetime.date(2020, 2, 16))
    assert (moved.time.start, moved.time.end, moved.parameters["opens"].range) == (0, 6, (5, 6))
    run = compartc.Model(moved).simulate()
    assert run["X"][-1] == pytest.approx([101 + 9 / 7, 3])
    assert (run.measures["then"], run["delay"][0]) == pytest.approx((102, 1))
    assert instants(moved, ["shut[B]", "delay", "opens"]) == ("shut[B]", "opens")


def test_a_start_date_moves_only_the_start(cases):
    text = SIR.format("1 if t < 2020-03-20 else 0.3") + "time 0 to 30 from 2020-03-01\noutput shut = t >= 2020-03-20"
    fit = compartc.parse(text).fit(cases, observe={"I": "ill"}, estimate=[], start_date="2020-02-20")
    table = fit.run.to_pandas()
    assert str(table.date[0].date()) == "2020-02-20"
    assert str(table.date[table.shut > 0].min().date()) == "2020-03-20"


@pytest.mark.parametrize("date", SPELLINGS, ids=repr)
def test_a_date_stands_for_its_time(model, date):
    expected = model.simulate({"lockdown": 10}).measures
    assert model.simulate({"lockdown": date}).measures == expected
    assert model.simulate(until=date).t[-1] == 10
    assert model.simulate(times=[2, date]).t.tolist() == [2, 10]
    for design in (
        {"lockdown": [date, date]},
        compartc.grid(lockdown=[date, 12]),
        pandas.DataFrame({"lockdown": [date]}),
    ):
        assert model.sweep(design)["lockdown"][0] == 10
    assert model.sample(8, vary={"lockdown": (3, date)}) == model.sample(8, vary={"lockdown": (3, 10)})
    undated = compartc.load("sir")
    for call in (
        lambda: undated.simulate(until=date),
        lambda: undated.simulate(times=[date]),
        lambda: undated.simulate({"beta": date}),
        lambda: undated.sweep(compartc.grid(beta=[date])),
        lambda: undated.sample(4, vary={"beta": (0, date)}),
    ):
        with pytest.raises(compartc.ArgumentError, match="does not say which date is t = 0"):
            call()


def test_ranges_and_tables_of_dates(model):
    days = pandas.date_range("2020-03-02", periods=3)
    assert model.simulate(times=days).t.tolist() == [1, 2, 3]
    assert model.sweep(compartc.grid(lockdown=days))["lockdown"].tolist() == [1, 2, 3]
    towns = compartc.parse(
        "index k = A, B\ncompartment X[k]\nparam on[k] = 0\n-> X[k] : t > on[k]\ntime from 2020-03-01"
    )
    for given_dates in ({"B": days[0], "A": "2020-03-04"}, pandas.Series(days[::2], ["B", "A"]), days.values[::-2]):
        assert towns.simulate({"on": given_dates})["on"][0].tolist() == [3, 1]


@pytest.mark.parametrize(
    ("until", "cause"),
    [
        ("2020-02-30", "no date"),
        (pandas.NaT, "missing"),
        (np.datetime64("NaT"), "missing"),
        ("2020-01-01", "2020-03-01"),
    ],
)
def test_bad_dates(model, until, cause):
    with pytest.raises(compartc.ArgumentError, match=cause):
        model.simulate(until=until)


@pytest.mark.parametrize(
    ("rate", "expected"),
    [
        ("t < a", ("a",)),
        ("a <= t < b", ("a", "b")),
        ("exp(-b * (t - a))", ("a",)),
        ("t < 2020-03-05 + a", ()),
        ("t - a > 2020-03-05", ()),
        ("t < a + 14", ("a",)),
        ("t - a > 14", ("a",)),
        ("t < 30 + a", ()),
        ("t < a + b", ()),
        ("t / a + (t + b)", ()),
    ],
)
def test_only_points_in_time_have_dates(rate, expected):
    model = compartc.parse(f"compartment X\nparam a = 1, b = 2\n-> X : a * b * ({rate})\ntime from 2020-03-01")
    assert instants(model._checked, ["a", "b"]) == expected


@pytest.mark.parametrize("text", ["10/03/2020", "3/10/20", "2020/03/10"])
def test_a_date_with_slashes_is_not_taken_for_two_divisions(model, text):
    with pytest.raises(compartc.ArgumentError, match="year-month-day"):
        model.simulate({"lockdown": text})


def test_changes_of_times_are_on_one_calendar():
    clock = "compartment X\n-> X : {}\ntime 0 to {} in {} from 2020-03-{}"
    lines = [(1, 28, "days", "01"), (1, 28, "days", "11"), (7, 4, "weeks", "08")]
    keys = ["first_time(X > 7)", "duration(X > 7)", "integral(X)", "final(X)"]
    result = compartc.compare([compartc.parse(clock.format(*each)) for each in lines], measures=keys)
    changes = [list(each["changes"].values()) for each in result._to_dict()["variants"]]
    assert changes == [pytest.approx([days, 0, 0, 0], abs=1e-6) for days in (0, 10, 7)]
    assert "7 (+10)" in repr(result)
    assert "in days" in result.notes[1]


@settings(derandomize=True)
@given(st.dates(), st.dates(), st.sampled_from(list(DAYS_PER_UNIT)))
def test_a_date_comes_back_from_its_time(origin, date, unit):
    calendar = Calendar(unit, origin)
    time = calendar.time(date)
    assert time == (date - origin).days / DAYS_PER_UNIT[unit]
    assert calendar.day(time) == calendar.dates(time).item() == date


def test_a_time_just_short_of_midnight_is_dated_after_it():
    calendar = Calendar("days", datetime.date(2020, 3, 1))
    assert [calendar.iso(time) for time in (18.9, 18.999, np.nan, 1e30)] == ["2020-03-19", "2020-03-20", None, None]


def test_a_late_start_does_not_repeat_the_last_output_time():
    assert len(compartc.parse("compartment X = 1\nX -> : X\ntime 10000 to 10000.04 step 0.0001").simulate().t) == 401
