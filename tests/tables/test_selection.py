import datetime
import zipfile
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from compartc.calendars import Calendar
from compartc.errors import ArgumentError, DataError
from compartc.tables.cases import read_cases
from compartc.tables.curves import read_curve
from compartc.tables.labelled import read_levels, read_values

NAN = np.nan
DAILY = "date,n\n" + "".join(f"2020-03-0{day},{day * day}\n" for day in range(1, 7))
BY_AGE = "date,age,n\n" + "".join(
    f"2020-03-0{day},young,{young}\n2020-03-0{day},old,{old}\n" for day, young, old in [(2, 4, 3), (3, 5, 3), (4, 6, 4)]
)
LINE_LIST = (
    "id,onset_date,age\n1,2020-03-02,young\n2,2020-03-02,old\n3,2020-03-03,old\n4,2020-03-03,old\n5,2020-03-04,young\n"
)


def values(path, name="n", **options):
    return read_cases(path, [name], **options).values[name].tolist()


@pytest.mark.parametrize(
    ("span", "times"),
    [
        ({"since": "2020-03-02", "through": "2020-03-04"}, [0, 1, 2]),
        ({"since": datetime.date(2020, 3, 2), "through": pd.Timestamp("2020-03-04")}, [0, 1, 2]),
        ({"since": "2.3.2020", "through": "4 March 2020", "start_date": "2020-02-29"}, [2, 3, 4]),
        ({"since": 1, "through": "3"}, [1, 2, 3]),
    ],
)
def test_a_span_includes_its_ends(save, span, times):
    cases = read_cases(save(DAILY.replace("36", "<5") + "2020-03-06,1\n"), ["n"], **span)
    assert (cases.values["n"].tolist(), cases.times.tolist()) == ([4, 9, 16], times)


def test_a_span_of_running_totals_keeps_its_first_difference(save):
    assert values(save(DAILY), cumulative=True, since="2020-03-03", through="2020-03-05") == [5, 7, 9]


def test_a_span_keeps_whole_periods(save):
    path = save("week,n\n" + "".join(f"2024-W0{week},{week}\n" for week in range(1, 6)))
    for since, through in [
        ("2024-W02", "2024-W03"),
        ("2024-01-08", "2024-01-21"),
        ("2024-01-02", "2024-01-27"),
        (7, 21),
    ]:
        assert values(path, since=since, through=through) == [2, 3]
    assert values(path, through="2024-01-15", prevalences=["n"]) == [1, 2, 3]


def test_spans_that_cannot_be_used(save):
    with pytest.raises(DataError, match="run from 2020-03-01 to 2020-03-06"):
        values(save(DAILY), since="2021-01-01")
    with pytest.raises(DataError, match="no dates"):
        values(save("t,n\n1,2\n"), since="2021-01-01")
    for wrong in ("soon", "03/04/2020", "2020-02-30", NAN, True):
        with pytest.raises(ArgumentError, match="--through"):
            values(save(DAILY), through=wrong)


def test_rows_are_summed(save):
    with pytest.raises(DataError, match="--sum"):
        values(save(BY_AGE))
    assert values(save(BY_AGE), sum=True) == [7, 8, 10]
    assert_array_equal(values(save(BY_AGE.replace("young,5", "young,NA")), sum=True), [7, NAN, 10])
    wide = save("state,country,1/22/20,1/23/20\nN,Austria,1,2\nS,Austria,3,4\n,B,5,6\n")
    assert values(wide, "Austria", sum=True) == values(wide, "cases", sum=True, where={"country": "austria"}) == [4, 6]
    assert values(wide, "world", sum=True) == [9, 12]
    with pytest.raises(DataError, match="did you mean 'Austria'"):
        values(wide, "Austira", sum=True)


@pytest.mark.parametrize(("total", "warned"), [("Total", False), ("All ages", False), ("Land", True)])
def test_a_total_among_the_rows_is_not_added_twice(save, total, warned):
    rows = "".join(f"{t},a,{10 * t}\n{t},b,7\n{t},{total},{10 * t + 7}\n" for t in (1, 2))
    cases = read_cases(save("t,group,n\n" + rows), ["n"], sum=True)
    assert (cases.values["n"].tolist(), bool(cases.warnings)) == ([17, 27], warned)


def test_running_totals_with_an_absent_row_are_doubted(save):
    assert "absent" in read_cases(save(BY_AGE + "2020-03-05,old,9\n"), ["n"], sum=True, cumulative=True).warnings[0]


@pytest.mark.parametrize(
    ("row", "options", "warning"),
    [
        ("2020-03-04,old,4", {"sum": True}, "both were added"),
        ("2020-03-04 17:00,child,4", {"sum": True}, "not added up"),
        ("2020-03-04,total,99", {"sum": True}, "do not add up"),
        ("2020-03-05,old.,4", {"where": {"age": "old"}}, "'old.' were left out"),
    ],
)
def test_a_row_that_may_be_a_slip_is_a_warning(save, row, options, warning):
    assert warning in read_cases(save(f"{BY_AGE}{row}\n"), ["n"], **options).warnings[0]


def test_a_line_list_is_counted(save):
    assert values(save(LINE_LIST), "count", count=True) == [2, 2, 1]
    cases = read_cases(save(LINE_LIST + "6,,old\n7,2020-03-06 23:10,old\n"), ["count[old]", "young"], count=True)
    assert_array_equal(list(cases.values.values()), [[1, 2, 0, 0, 1], [1, 0, 1, 0, 0]])
    assert "skipped 1 row with no time" in cases.warnings[0]
    assert values(save("id,week\n1,2020-W52\n2,2021-W01\n3,2021-W01\n"), "count", count=True) == [1, 0, 2]
    assert "mistyped" in read_cases(save(LINE_LIST + "6,2002-03-04,old\n"), ["count"], count=True).warnings[-1]
    with pytest.raises(DataError, match="100,000 times"):
        values(save(LINE_LIST + "6,3020-03-04,old\n"), "count", count=True)


@pytest.mark.parametrize(("dated", "first_close"), [(None, 0), ("end", 0), ("start", 1)])
def test_a_line_list_warns_that_its_dates_close_their_days(save, dated, first_close):
    cases = read_cases(save(LINE_LIST), ["count"], count=True, dated=dated)
    assert cases.times_of(closing=True)[0] == first_close
    assert ["on the day before" in each and "--dated start" in each for each in cases.warnings] == [True] * (not dated)


@given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 23), st.integers(0, 99)), min_size=1, max_size=40))
def test_counts_and_sums_against_a_tally(rows):
    frame = pd.DataFrame(rows, columns=["d", "h", "n"])
    frame["date"] = pd.Timestamp("2021-12-20") + pd.to_timedelta(frame["d"], unit="D")
    assert values(frame[["date", "n"]], sum=True) == frame.groupby("d")["n"].sum().tolist()
    frame["date"] += pd.to_timedelta(frame["h"], unit="h")
    tally = Counter(frame["d"])
    assert values(frame, "count", count=True) == [tally[day] for day in range(min(tally), max(tally) + 1)]


def test_negative_corrections(save):
    path = save("t,n\n0,5\n1,-2\n2,9\n")
    assert_array_equal(values(path, negative="missing"), [5, NAN, 9])
    cases = read_cases(save("t,n\n0,5\n1,4\n2,9\n"), ["n"], negative="missing", cumulative=True)
    assert_array_equal(cases.values["n"], [NAN, NAN, 5])
    assert any("1 negative value" in note for note in cases.notes)


def test_every_spelling_of_a_label_is_picked(save):
    path = save(
        "date,region,n\n2022-01-10,NORTH,20\n2022-01-11,North,23\n2022-01-12,north ,27\n"
        "2022-01-13,North,31\n2022-01-10,South,4\n"
    )
    for name, where in [("n", {"region": "North"}), ("n[North]", None), ("North", None)]:
        assert values(path, name, where=where) == [20, 23, 27, 31]
    cases = read_cases(save("t,type,n\n1,a,1\n1,A,2\n2,a,3\n2,A,4\n"), ["n"], where={"type": "A"})
    assert (cases.values["n"].tolist(), len(cases.warnings)) == ([2, 4], 1)


@pytest.mark.parametrize(
    ("rows", "read"),
    [
        ([["t", "n"], [0, 1], [1, "=B2+1"], [2, 3]], values),
        ([["t", "n"], [0, 1], [1, 2], ["=A3+1", "=B3+1"]], values),
        ([["date", "n"], ["2022-01-01", 1], ["=A2+1", 2], ["=A3+1", 2]], values),
        ([["place", "2022-01-01", "=B1+1", "=C1+1"], ["n", 1, 2, 3]], values),
        ([["t", "n"], [0, "=1"], [1, "=2"]], lambda path: read_curve(path, None, calendar=Calendar())),
        ([["age", "n"], ["a", "=1"], ["b", 2]], lambda path: read_values(path, [("age", ["a", "b"])])),
        ([["age", "n"], ["a", 1], ['="b"', 2]], read_levels),
    ],
)
def test_formulas_with_no_saved_value(save, rows, read):
    with pytest.raises(DataError, match="must be opened and saved"):
        read(save({"s": rows}))


def test_formulas_that_are_saved_or_not_needed(save, tmp_path):
    path = save({"s": [["t", "n", "m"], [0, 1, "=B2*2"], [1, 2, "=B3*2"], ["Total", "=SUM(B2:B3)"]]})
    assert values(path) == [1, 2]

    def with_saved(value):
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(tmp_path / "saved.xlsx", "w") as new:
            for name in old.namelist():
                new.writestr(
                    name, old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v></v>", b"<v>%d</v>" % value)
                )
        return tmp_path / "saved.xlsx"

    assert values(with_saved(7), "m") == [7, 7]
    with pytest.raises(DataError, match="opened and saved"):
        values(with_saved(0), "m")


def test_published_files_as_they_are(shared):
    path = shared / "data/as_published/jhu_time_series_covid19_confirmed_global.csv"
    totals = pd.read_csv(path).groupby("Country/Region").sum(numeric_only=True).iloc[:, 2:]
    for country in totals.index:
        read = values(path, country, sum=True, cumulative=True, since="2020-03-01", through="2020-12-31")
        assert read == totals.loc[country].diff()["3/1/20":"12/31/20"].tolist()
    path = shared / "data/as_published/ages_CovidFaelle_Timeline.csv"
    assert values(path, "AnzahlFaelle", sum=True) == values(path, "AnzahlFaelle[Österreich]")
