"""A date gives a warning unless the model may use its name as a point in time."""

import datetime

import pandas
import pytest

import compartc
from compartc.language.api import parse_model, parse_prior
from compartc.studies.params import read_params
from compartc.wording import collect_warnings

HEAD = """
index town = A, B
compartment S = 990, I = 10
param beta = 0.3, x = 5, y = 2, w[town] = 1, lockdown = 2020-03-20
S -> I : beta * sum(w) * S * I / 1000 * (t < lockdown)
time from 2020-03-01
"""


@pytest.mark.parametrize(
    "use",
    [
        "let a = t < x",
        "let a = t < x + y",
        "let a = (t > 3) - (t > x + y)",
        "let end = x + 30\nlet a = t < end",
        "param end = x + 30\nlet a = t < end",
        "let a = max(t, x) - y",
        "let a = t > min(x, lockdown)",
        "let a = t > (x + y) / 2",
        "let a = t - lockdown < x - lockdown",
        "let a = t < (x if I > 5 else y)",
        "let a = floor(t) < x",
        "let a = t < ceil(x + 0.5)",
        "at floor(x): I -> S : I",
        "let a = cos(2*pi*(t/365 - x/365))",
        "let a = exp(-0.5*t + x/2)",
        "let a = t < 0.5*lockdown + 0.5*x",
        "at x + y: I -> S : I",
        "when I > 100: x = t\nlet a = x",
        "when I > 100: y = x\nlet a = t > y",
        "measure first = value_at(I, x + y)",
        "measure late = duration(t > x)",
        "# only a measure that is asked for later can use x",
    ],
)
def test_what_may_be_a_time_takes_a_date(use):
    with collect_warnings() as found:
        assert read_params(parse_model(HEAD + use), {"x": "2020-03-11"}) == {"x": 10}
    assert not found


@pytest.mark.parametrize(
    "use",
    [
        "I -> S : x * I",
        "I -> S : I / x",
        "let a = t < lockdown + x",
        "let a = t - lockdown < x",
        "let a = t < 2020-03-10 + x",
        "let a = t > y - x",
        "let a = mod(t, 7) < x",
        "let a = x - y * t",
        "let a = t - floor(t) < x",
        "let a = t/7 - lockdown/7 < x",
        "at 5 every x: I -> S : I",
        "when I > x: beta = 0",
        "when I > 100 after x: beta = 0",
    ],
)
def test_a_rate_a_level_or_a_duration_takes_one_with_a_warning(use):
    with pytest.warns(compartc.CompartcWarning, match=r"`x` is given a date, but .* point in time"):
        assert read_params(parse_model(HEAD + use), {"x": "2020-03-11"}) == {"x": 10}


@pytest.mark.parametrize(
    "params",
    [
        {"beta": datetime.date(2020, 3, 11)},
        {"beta": "2020-03-11 + 3"},
        {"I": "2020-03-11"},
        {"w[A]": "2020-03-11"},
        {"w": [1, "2020-03-11"]},
        {"w": {"A": 1, "B": "2020-03-11"}},
        {"w": {"A": datetime.date(2020, 3, 11), "B": "2020-03-11"}},
        {"w": pandas.Series(pandas.to_datetime(["2020-03-11"] * 2), ["A", "B"])},
    ],
)
def test_every_form_of_a_value_is_checked(params):
    model = parse_model(HEAD)
    with collect_warnings() as found:
        read_params(model, params)
        read_params(model, params)  # when its text is in the cache
    assert ["point in time" in each for each in found] == [True, True]


def test_dates_and_numbers_in_one_table():
    with pytest.warns(compartc.CompartcWarning, match="point in time"):
        table = read_params(parse_model(HEAD), {"w": {"B": "2020-03-11", "A": 1.5}})["w"]
    assert table.values.tolist() == [1.5, 10]


def test_the_difference_of_two_dates_is_a_duration(interpret):
    model = parse_model(HEAD + "let a = t < lockdown + x")
    for text in ("2020-03-30 - 2020-03-20", "2020-03-30 - lockdown"):
        assert interpret(model).value(read_params(model, {"x": text})["x"], {}) == 10


def test_a_prior_is_checked():
    model = parse_model(HEAD)
    assert parse_prior(model, "lockdown", "normal(2020-03-11, 2)").arguments == (10, 2)
    with pytest.warns(compartc.CompartcWarning, match="point in time"):
        assert parse_prior(model, "beta", "normal(2020-03-11, 2)").arguments == (10, 2)


@pytest.mark.parametrize("line", ["scenario early: {} = 2020-03-11", "when I > 100: {} = 2020-03-11"])
@pytest.mark.parametrize(("name", "warned"), [("beta", True), ("lockdown", False)])
def test_the_file_s_own_assignments_are_checked(diagnose, line, name, warned):
    assert ("W111" in [each.code for each in diagnose(HEAD + line.format(name))]) == warned


def test_designs_and_ranges_are_checked():
    model, dates = compartc.parse(HEAD + "let a = x + y"), ("2020-03-05", "2020-03-11")
    cases = pandas.DataFrame({"day": range(5), "ill": range(10, 15)})
    for call in (
        lambda: model.sweep({"beta": dates}),
        lambda: model.sweep(compartc.grid(beta=dates)),
        lambda: model.sample(4, vary={"beta": dates}),
        lambda: model.sweep({"x": [1, 2]}, params={"beta": dates[0]}),
        lambda: model.threshold("final(x)", 0.5, "x", (0, 1), params={"beta": dates[0]}),
        lambda: model.fit(cases, observe={"I": "ill"}, estimate={"beta": dates}),
    ):
        with collect_warnings() as found:
            call()
        assert sum("point in time" in each for each in found) == 1
