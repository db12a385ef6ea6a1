"""Places that report on different days share no time, and must not pass for one series."""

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


def test_the_advice_picks_one(save):
    path = save(table("town", "ABAB"))
    assert '"x[A]"' in warnings_of(path)[0]
    assert "--where 'town=A'" in read_cases(path, ["x"]).warnings[0]
    assert warnings_of(path, "x[A]") == warnings_of(path, "x", [("town", ["A", "B"])]) == []
    assert read_cases(path, ["x"], where={"town": "A"}).warnings == read_cases(path, ["x"], sum=True).warnings == ()


def test_a_second_stratum_within_a_level(save):
    path = save("day,town,age,x\n0,A,old,1\n0,B,old,2\n1,A,young,3\n1,B,old,4\n")
    assert "differ in 'age'" in warnings_of(path, "x", [("town", ["A", "B"])])[0]
