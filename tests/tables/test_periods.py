import datetime
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from compartc.calendars import Calendar
from compartc.errors import DataError
from compartc.tables.cases import read_cases
from compartc.tables.curves import read_curve


def mmwr(day):
    """A week runs from Sunday, and belongs to the year that has at least four of its days, and so its Wednesday."""
    wednesday = day + timedelta(3 - day.isoweekday() % 7)
    return wednesday.year, (wednesday.timetuple().tm_yday - 1) // 7 + 1


def table(header, labels):
    return f"{header},n\n" + "".join(f"{label},{k}\n" for k, label in enumerate(labels, 1))


@given(
    st.one_of(st.dates(date(1900, 1, 1), date(2100, 1, 1)), st.integers(1990, 2040).map(lambda y: date(y, 12, 10))),
    st.sampled_from(["iso", "mmwr"]),
    st.sampled_from(
        [
            ("week", "{}-W{:02}"),
            ("epiweek", "{}{:02}"),
            ("year_week", "{}-{:02}"),
            ("YEAR,WEEK", "{},{}"),
            ("KW,Meldejahr", "{1},{0}"),
            ("when", "KW {1}/{0}"),
        ]
    ),
)
def test_weeks_against_independent_calendars(tmp_path_factory, day, system, form):
    first = day - timedelta(day.weekday() if system == "iso" else day.isoweekday() % 7)
    firsts = [first + timedelta(weeks=k) for k in range(8)]
    weeks = [(each + timedelta(5)).isocalendar()[:2] if system == "iso" else mmwr(each) for each in firsts]
    path = tmp_path_factory.getbasetemp() / "weeks.csv"
    path.write_text(table(form[0], [form[1].format(*week) for week in weeks]))
    cases = read_cases(path, ["n"], weeks=system)
    assert (list(cases.dates), cases.warnings) == (firsts, ())
    assert cases.times_of(closing=True).tolist() == list(range(7, 57, 7))


@pytest.mark.parametrize(
    ("header", "labels", "first", "days", "said"),
    [
        ("year_week", ["2024-01", "2024-02"], "2024-01-01", [7, 7], "--weeks mmwr"),
        ("MMWR Year,MMWR Week", ["2024,1", "2024,2"], "2023-12-31", [7, 7], "--weeks iso"),
        ("epiweek", ["202401", "202402"], "2023-12-31", [7, 7], "MMWR weeks"),
        ("YEAR,WEEK", ["2014,53", "2015,1"], "2014-12-28", [7, 7], "MMWR weeks"),
        ("year,iso_year,iso_week", ["2020,2020,52", "2021,2020,53"], "2020-12-21", [7, 7], "ISO weeks"),
        ("year,month,week", ["2024,1,1", "2024,1,2"], "2024-01-01", [7, 7], "ISO weeks"),
        ("as_of,year,week", ["2024-06-01,2024,1", "2024-06-01,2024,2"], "2024-01-01", [7, 7], "ISO weeks"),
        ("year,week", ["2024.0,1.0", "2 024,W02", "Total,3"], "2024-01-01", [7, 7], "of totals"),
        ("year_week", ["202 401", "2.02402E+05"], "2024-01-01", [7, 7], "ISO weeks"),
        ("week_beginning", ["45292", "45299"], "2024-01-01", [7, 7], "spreadsheet dates"),
        ("month", ["2024-01", "2024-02"], "2024-01-01", [31, 29], "as months"),
        ("date", ["2023-12", "2024-01"], "2023-12-01", [31, 31], "as months"),
        ("date", ["Jan 2024", "Feb 2024"], "2024-01-01", [31, 29], "as months"),
        ("year,month", ["2023,Dec", "2024,Jan"], "2023-12-01", [31, 31], "as months"),
        ("period", ["2024-Q1", "2024-Q2"], "2024-01-01", [91, 91], "as quarters"),
        ("month", ["2024-01-01", "2024-02-01"], "2024-01-01", [31, 29], "--dated end"),
        ("week_beginning", ["2024-01-01", "2024-01-15"], "2024-01-01", [7, 7], "--dated end"),
        ("ISO_WEEKSTARTDATE", ["2024-01-01", "2024-01-08"], "2024-01-01", [7, 7], "--dated end"),
        ("start_date", ["2024-01-01", "2024-01-15"], "2024-01-01", [14, 14], "--dated end"),
        ("date", ["2024-01-01", "2024-01-08"], "2024-01-01", [0, 0], "--dated start"),
        ("week_ending", ["2024-01-01", "2024-01-08"], "2024-01-01", [0, 0], "--dated last"),
        ("Erkrankungsbeginn", ["2024-01-01", "2024-01-02"], "2024-01-01", [0, 0], ""),
        ("year,month,day", ["2023,12,31", "2024,1,1"], "2023-12-31", [0, 0], ""),
    ],
)
def test_the_header_is_evidence(save, header, labels, first, days, said):
    cases = read_cases(save(table(header, labels)), ["n"])
    assert (str(cases.dates[0]), cases.warnings) == (first, ())
    assert (cases.times_of(closing=True) - cases.times).tolist() == days
    assert any(said in note for note in cases.notes)


@pytest.mark.parametrize(
    ("header", "labels", "warning", "option", "closes"),
    [
        ("date", ["2024-01", "2024-02"], "read as months.*--weeks", {"weeks": "iso"}, [7, 14]),
        ("date", ["2024-01", "2024-02"], "--date-format", {"date_format": "ymd"}, [31, 60]),
        ("date", ["2024-01", "2024-02"], "--date-format", {"date_format": "%Y-%m"}, [31, 60]),
        ("period", ["202412", "202413"], "read as weeks", {"weeks": "mmwr"}, [7, 14]),
        ("week", ["2024-01-01", "2024-01-08"], "--dated start", {"dated": "start"}, [7, 14]),
        ("date", ["2024-01-01", "2024-02-01"], "--dated start", {"dated": "end"}, [0, 31]),
        ("week_ending", ["2024-01-06", "2024-01-13"], "--dated last", {"dated": "last"}, [7, 14]),
        ("date", ["2024-01-31", "2024-02-29", "2024-03-31"], "--dated last", {"dated": "last"}, [31, 60, 91]),
        ("year,week", ["2015,52", "2016,1"], "week 53.*--weeks mmwr", {"weeks": "mmwr"}, [7, 14]),
    ],
)
def test_a_guess_is_a_warning_until_an_option_settles_it(save, header, labels, warning, option, closes):
    path = save(table(header, labels))
    assert pd.Series(read_cases(path, ["n"]).warnings).str.contains(warning).any()
    cases = read_cases(path, ["n"], **option)
    assert (cases.times_of(closing=True).tolist(), cases.warnings) == (closes, ())


@pytest.mark.parametrize(
    ("header", "labels", "options", "cause"),
    [
        ("week", ["2023-W52", "2023-W53"], {}, "line 3.*2023 has no ISO week 53"),
        ("week", ["2014-W52", "2014-W53"], {"weeks": "iso"}, "--weeks mmwr"),
        ("month", ["2024-12", "2024-13"], {}, "no month 13"),
        ("week", ["2024-W01", "2024-W02", "soon"], {}, "line 4.*'soon' is not a week"),
        ("week", ["2024-W01", "2024M02"], {}, "stands among weeks"),
        ("year,week", ["2024,1", ",2", "2024,3"], {}, "line 3, column 'year'"),
        ("a,b", ["24,1", "24,2"], {"time": "a,b"}, "four digits"),
    ],
)
def test_refusals(save, header, labels, options, cause):
    with pytest.raises(DataError, match=cause):
        read_cases(save(table(header, labels)), ["n"], **options)


def test_columns_that_are_named(save):
    path = save(table("season,no", ["2020,53", "2021,1"]))
    for time in ("season,no", "no, season", ("season", "no")):
        assert read_cases(path, ["n"], time=time).dates == (date(2020, 12, 28), date(2021, 1, 4))
    path = save(table("year,week", ["2020,3", "2020,4"]))
    assert read_cases(path, ["n"], time="week", unit="weeks").times.tolist() == [3, 4]


def test_numbers_and_headers_that_only_resemble_weeks(save):
    assert read_cases(save(table("t", ["200.105", "200.106"])), ["n"]).times.tolist() == [200.105, 200.106]
    assert read_cases(save(table("x,deaths_per_week", ["0,9", "1,5"])), ["n"]).times.tolist() == [0, 1]


def test_weeks_across_a_header_and_in_a_curve(save):
    cases = read_cases(save("place,2020-W53,2021-W01\nA,1,2\n"), ["A"])
    assert (cases.dates[0], cases.times_of(closing=True).tolist()) == (date(2020, 12, 28), [7, 14])
    curve = read_curve(
        save(table("year,week", ["2020,53", "2021,1"])), None, calendar=Calendar("days", date(2021, 1, 1))
    )
    assert curve.times.tolist() == [-4, 3]


@pytest.mark.parametrize("frequency", ["W", "W-SAT", "M", "Q", "Y"])
def test_periods_of_pandas(frequency):
    periods = pd.period_range("2023-12-20", periods=4, freq=frequency)
    cases = read_cases(pd.Series(np.arange(4), periods, name="n"), ["n"])
    closes = [cases.start_date + datetime.timedelta(days) for days in cases.times_of(closing=True)]
    assert closes == [(period + 1).start_time.date() for period in periods]


def test_a_note_says_which_day_a_daily_count_covers(save):
    path = save("date,x\n2022-01-01,1\n2022-01-02,3\n2022-01-03,6\n")

    def notes(**options):
        cases = read_cases(path, ["x"], **options)
        assert not cases.warnings
        return [note.partition(": ")[2] for note in cases.notes if "covers" in note]

    (default,) = notes()
    assert "covers the day before" in default and "--dated start" in default
    assert notes(dated="end") == notes(prevalences=["x"]) == []
    assert notes(dated="last") == ["each date was taken as the day that its count covers"]
    totals = read_cases(path, ["x"], cumulative=True, dated="start")
    assert totals.times_of(closing=True)[-1] == 3 and totals.values["x"][-1] == 3
