"""Data labelled with weeks and months, made by SciPy with beta = 0.35, give that beta back."""

import datetime

import numpy as np
import pandas as pd
import pytest
from reference import solve_sir

import compartc
from compartc.errors import CompartcWarning

SIR = """compartment S = 100000 - I, I = 20, R
param beta = 0.3 in [0.1, 1], gamma = 0.2
infection: S -> I : beta * S * I / N
I -> R : gamma * I
"""
START = datetime.date(2024, 1, 1)
WEEKS = np.arange(12)
LABELS = [f"2024-W{week + 1:02}" for week in WEEKS]


def solved(times, gamma=0.2):
    return solve_sir(lambda t: 0.35, gamma, [99980, 20, 0], times)


S, I, R = solved(7 * np.arange(13))


@pytest.fixture(scope="module")
def undated():
    return compartc.parse(SIR)


@pytest.fixture(scope="module")
def dated():
    return compartc.parse(SIR + "time 0 to 84 from 2024-01-01\n")


def beta(model, columns, expression, values, **options):
    frame = pd.DataFrame({**columns, "y": values})
    return model.fit(frame, observe={expression: "y"}, estimate=["beta"], **options).params["beta"]


def mondays(first):
    return {"date": [START + datetime.timedelta(weeks=int(first + week)) for week in WEEKS]}


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"week": LABELS}, {}),
        ({"yearweek": 202401 + WEEKS}, {}),
        ({"Jahr": 2024, "KW": WEEKS + 1}, {}),
        ({"week": LABELS}, {"weeks": "mmwr", "start_date": "2023-12-31"}),
        ({"week_end": mondays(1)["date"]}, {}),
        ({"week_beginning": mondays(0)["date"]}, {}),
        (mondays(0), {"dated": "start"}),
        ({"week_ending": pd.date_range("2024-01-07", periods=12, freq="7D")}, {"dated": "last"}),
    ],
)
def test_a_count_covers_its_week(dated, columns, options):
    assert beta(dated, columns, "incidence(infection, 7)", -np.diff(S), **options) == pytest.approx(0.35, rel=1e-6)


def test_the_first_week_of_an_undated_model_counts(undated):
    assert beta(undated, {"week": LABELS}, "incidence(infection, 7)", -np.diff(S)) == pytest.approx(0.35, rel=1e-6)


@pytest.mark.parametrize(
    ("expression", "values", "options"),
    [
        ("I", I[:-1], {}),
        ("I", I[1:], {"dated": "end"}),
        ("R", R[1:], {}),
        ("cumulative(infection)", S[0] - S[1:], {}),
        ("incidence(infection, 7)", S[0] - S[1:], {"cumulative": True}),
    ],
)
def test_a_prevalence_opens_its_week_and_a_total_closes_it(dated, expression, values, options):
    assert beta(dated, {"week": LABELS}, expression, values, **options) == pytest.approx(0.35, rel=1e-6)


@pytest.mark.parametrize(
    "columns",
    [
        {"year_week": [f"2024-{week:02}" for week in range(1, 13)]},
        {"year_week": [f"2024-{week:02}" for week in range(1, 15)]},
        {"YEAR": [2023] * 3 + [2024] * 3, "WEEK": [50, 51, 52, 1, 2, 3]},
    ],
)
def test_weeks_are_not_months_and_cross_the_new_year(undated, columns):
    ill = solved(7 * np.arange(len(pd.DataFrame(columns))))[1].round()
    assert beta(undated, columns, "I", ill) == pytest.approx(0.35, abs=1e-4)


def test_a_window_that_is_not_the_period_is_a_warning(dated):
    with pytest.warns(CompartcWarning, match="each value of 'y' spans 7"):
        beta(dated, {"week": LABELS}, "incidence(infection, 1)", -np.diff(S))


def test_an_incidence_with_no_window_is_fitted_over_the_period(dated):
    with pytest.warns(CompartcWarning, match="fitted as the count over its own period"):
        assert beta(dated, {"week": LABELS}, "incidence(infection)", -np.diff(S)) == pytest.approx(0.35, rel=1e-6)


def test_a_line_list_names_its_days_and_is_not_taken_for_totals(dated):
    counts = -np.diff(solved(np.arange(31))[0]).round().astype(int)
    rows = pd.DataFrame({"onset": pd.date_range(START, periods=30).repeat(counts)})
    options = {"observe": {"incidence(infection)": "count"}, "estimate": ["beta"], "count": True}
    with pytest.warns(compartc.CompartcWarning, match="--dated start"):
        assert "never fall" not in " ".join(dated.fit(rows, **options).notes)
    assert dated.fit(rows, **options, dated="start").params["beta"] == pytest.approx(0.35, abs=2e-4)


def test_one_wave_is_picked_out(undated):
    days = {"date": pd.date_range("2020-03-01", periods=9)}
    ill = [20, 23, 27, 31, 36, 42, 30, 20, 10]
    assert beta(undated, days, "I", ill, through="2020-03-06") == pytest.approx(0.348, abs=5e-4)
    late = compartc.parse(SIR + "time 10 to 50\n")
    assert beta(late, days, "I", ill, through=15) == pytest.approx(0.348, abs=5e-4)
    result = compartc.compare(
        [undated], data=pd.DataFrame({**days, "y": ill}), observe={"I": "y"}, estimate=["beta"], through=5
    )
    assert result.to_pandas()["beta"].tolist() == pytest.approx([0.348], abs=5e-4)


STRATIFIED = """index age = young, old
compartment S[age] = 49990, I[age] = 10, R[age]
param beta = 0.3 in [0.1, 1], gamma = 0.3
infection: S[age] -> I[age] : beta * S[age] * sum(I) / 100000
I[age] -> R[age] : gamma * I[age]
let new[age] = incidence(infection[age], 30)
let cases = sum(new)
"""


@pytest.mark.parametrize(
    ("text", "expression"), [(SIR.replace("0.2", "0.3"), "incidence(infection, 31)"), (STRATIFIED, "cases")]
)
def test_a_count_covers_the_days_of_its_month(text, expression):
    months = pd.period_range("2023-02", periods=8, freq="M")
    counts = -np.diff(solved(np.cumsum([0, *months.days_in_month]), gamma=0.3)[0])
    frame = pd.DataFrame({"month": months.astype(str), "y": counts})
    fit = compartc.parse(text).fit(frame, observe={expression: "y"}, estimate=["beta"])
    assert fit.params["beta"] == pytest.approx(0.35, rel=1e-6)
    assert fit.rmse < 1e-3 and not any("Left out" in note for note in fit.notes)
