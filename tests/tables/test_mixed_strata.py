"""Places that report on different days share no time, and must not pass for one series."""

import calendar

import pytest

from compartc.calendars import Calendar
from compartc.tables.cases import read_cases
from compartc.tables.curves import read_curve
from compartc.wording import collect_warnings


def table(header, labels, times=None, values=None):
    times, values = times or range(len(labels)), values or range(len(labels))
    return f"day,{header},x\n" + "".join(f"{t},{text},{x}\n" for t, text, x in zip(times, labels, values, strict=True))


def warnings_of(path, series="x", axes=()):
    with collect_warnings() as found:
        read_curve(path, series, axes, calendar=Calendar())
    return found


@pytest.mark.parametrize(
    ("text", "is_mixed"),
    [
        (table("town", "ABAB"), True),
        (table("areaName", "AABB"), True),
        (table("state", ["", "North"]), True),
        (table("fips", [1001, 1003, 1001, 1003]), True),
        (table("lab", "ABABAB"), True),
        (table("lab", "AAAABB", times=[0, 1, 2, 9, 4, 5]), True),
        (table("town", "ABBABAAB" * 5), True),
        (table("fips", [1001, 1003] * 20), True),
        (table("lab", "AB" * 20, times=[7 * (k // 2) + 3 * (k % 2) for k in range(40)]), True),
        (table("lab", "A" * 20 + "B" * 20, times=[*range(0, 40, 2), *range(1, 40, 2)]), True),
        (table("state", ["open"] * 10 + ["lockdown"] * 10 + ["open"] * 10), False),
        (table("sites", [38, 41, 39, 38, 40] * 2 + [39, 38] * 5), False),
        (table("districts", [k // 10 for k in range(40)]), False),
        (table("quarter", ["Q1", "Q2", "Q3", "Q4"] * 2), False),
        (table("trend", ["up", "down", "up", "up", "down"] * 4), False),
        (table("nom", ["lu", "ma", "me", "je", "ve"] * 4, times=[k for k in range(28) if k % 7 < 5]), False),
        (table("town", ["North", "NORTH"] * 2), False),
        (table("phase", "AABBCC"), False),
        (table("schools", ["open", "closed"] * 3, values=[1, 0.3] * 3), False),
        (table("name", ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"] * 2), False),
        (table("kind", (["work"] * 5 + ["weekend"] * 2) * 3), False),
        (table("note", ["", "holiday"] * 3), False),
        (table("age", [41.5, 42, 40, 39]), False),
        (table("hospital_beds", [10, 12, 10, 12]), False),
    ],
)
def test_strata_are_told_from_annotations(save, text, is_mixed):
    path = save(text)
    for found in (warnings_of(path), read_cases(path, ["x"]).warnings):
        assert ["read as one series" in each for each in found] == [True] * is_mixed


def test_an_observed_column_is_no_label(save):
    path = save(table("hospital", [3, 4, 3, 4]))
    assert read_cases(path, ["x", "hospital"]).warnings == ()


def test_months_are_evenly_spaced(save):
    rows = (f"{2020 + k // 12}-{k % 12 + 1:02}-15,{calendar.month_name[k % 12 + 1]},{k}\n" for k in range(36))
    assert warnings_of(save("date,name,x\n" + "".join(rows))) == []


def test_the_advice_picks_one(save):
    path = save(table("town", "ABAB"))
    assert '"x[A]"' in warnings_of(path)[0]
    assert "--where 'town=A'" in read_cases(path, ["x"]).warnings[0]
    assert warnings_of(path, "x[A]") == warnings_of(path, "x", [("town", ["A", "B"])]) == []
    assert read_cases(path, ["x"], where={"town": "A"}).warnings == read_cases(path, ["x"], sum=True).warnings == ()


def test_a_second_stratum_within_a_level(save):
    path = save("day,town,age,x\n0,A,old,1\n0,B,old,2\n1,A,young,3\n1,B,old,4\n")
    assert "differ in 'age'" in warnings_of(path, "x", [("town", ["A", "B"])])[0]
