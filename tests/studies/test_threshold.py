"""Thresholds, against closed forms."""

import datetime
import math
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import compartc
from compartc.studies.threshold.crossings import scan
from compartc.symbolic.inversion import solutions

SIR = compartc.parse("""
param beta = 0.6 in [0.05, 2]
param gamma = 0.2
param coverage = 0 in [0, 1]
param lockdown = 2021-01-01
compartment S = 9990, I = 10, R = 0
S -> I : beta*(1 - 0.9*coverage)*(1 if t < lockdown else 0.1)*S*I/N
I -> R : gamma*I
time 0 to 200 in days from 2020-03-01
""")


def test_the_coverage_that_keeps_the_peak_down():
    def peak(coverage):
        rho = 10_000 / (3 * (1 - 0.9 * coverage))
        return 10_000 - rho * (1 + math.log(9990 / rho))

    found = SIR.threshold("peak(I)", 500, "coverage")
    assert found == pytest.approx(brentq(lambda each: peak(each) - 500, 0, 0.7), rel=1e-6)
    assert (found.crossings, found.formula, found.notes) == ([found], None, [])
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()
    assert found.plot().get_xlabel() == "coverage"


@pytest.mark.parametrize(("measure", "value", "r0"), [("R0", 1, 1), ("HIT", 0.5, 2)])
def test_r0_gives_a_closed_form(measure, value, r0):
    found = SIR.threshold(measure, value, "coverage")
    assert found == pytest.approx((1 - r0 / 3) / 0.9, rel=1e-10)
    elsewhere = {each: {"beta": 2, "gamma": 0.3}[each.name] for each in found.formula.free_symbols}
    assert float(found.formula.subs(elsewhere)) == pytest.approx((1 - r0 * 0.15) / 0.9)


def test_a_formula_never_holds_a_parameter_that_follows_the_one_sought():
    model = compartc.parse("param b = 1, g = b**2 + 0.1\ncompartment S = 9, I = 1\nS -> I : b*S*I/N\nI -> S : g*I")
    found = model.threshold("R0", 1, "b", (0.01, 0.5))
    assert found == pytest.approx((1 - math.sqrt(0.6)) / 2)
    assert found.formula is None or not found.formula.free_symbols


def test_dates_are_taken_and_given():
    found = SIR.threshold("first_time(Rt < 1)", "2020-03-11", "lockdown", ("2020-03-02", datetime.date(2020, 4, 1)))
    assert found == pytest.approx(10, abs=1e-5)
    assert found.to_dict()["date"] == "2020-03-11"


@pytest.mark.parametrize("measure", ["peak(I)", "duration(I > 5)", "R0"])
def test_a_date_for_a_measure_that_is_no_time_gives_a_warning(measure):
    warns = pytest.warns(compartc.CompartcWarning, match="to equal a date, but does not seem to be a point in time")
    with warns, pytest.raises(compartc.AnalysisError, match="is never -10"):
        SIR.threshold(measure, "2020-02-20", "beta", (0.1, 1))


def test_a_time_that_an_event_records_can_equal_a_date():
    model = compartc.parse(
        "compartment I = 10\nparam r = 0.3, on = 0\n-> I : r*I\nwhen I > 500 once: on = t\ntime 0 to 40 from 2022-01-01"
    )
    assert model.threshold("final(on)", "2022-01-25", "r", (0.1, 0.3)) == pytest.approx(math.log(50) / 24, rel=1e-4)


def test_a_warning_names_the_other_crossings():
    with pytest.warns(compartc.CompartcWarning, match="also 0.5 at beta = 0.523599, 1.22173, 1.5708;"):
        found = SIR.threshold("final(cos(6*beta - 2*pi/3))", 0.5, "beta", (0.1, 1.6)).crossings
    assert len(found) == 4


def test_none_is_said_clearly():
    with pytest.raises(compartc.AnalysisError, match=r"never 5 .* between 0.3 and 3, .* nearest at coverage = 0"):
        SIR.threshold("R0", 5, "coverage")


def test_failed_runs_are_named():
    with pytest.warns(compartc.CompartcWarning, match="no value for I = -10 to .*initial value of I"):
        found = SIR.threshold("value_at(I, 0)", 3, "I", (-10, 10))
    assert found == pytest.approx(3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("R0", 1, "gamma"), "no range"),
        (("R0", math.nan, "beta"), "finite"),
        (("R0", 1, "beta", (2, 1)), "lower first"),
    ],
)
def test_bad_questions_are_refused(arguments, message):
    with pytest.raises(compartc.ArgumentError, match=message):
        SIR.threshold(*arguments)


@given(st.lists(st.integers(1, 99), min_size=1, max_size=5, unique=True), st.floats(0, 0.009))
def test_every_root_of_a_polynomial_is_found(hundredths, shift):
    roots = np.sort(hundredths) / 100 + shift
    found = scan(lambda x: np.prod(x[:, None] - roots, axis=1), 0, 0, 1, 1e-9)
    assert [first for first, _ in found.crossings] == pytest.approx(roots, abs=1e-6)
    assert not found.jumps


def test_two_roots_between_neighbours_of_the_grid_are_found():
    found = scan(lambda x: 1 + 1e4 * ((x - 0.5017) ** 2 - 1e-8), 1, 0, 1, 1e-6)
    assert [first for first, _ in found.crossings] == pytest.approx([0.5016, 0.5018])


def test_jumps_poles_plateaus_and_gaps_are_told_apart():
    def function(x):
        return np.select(
            [x < 1, x < 2, x < 3, x < 4], [5, np.maximum(1.5 - x, 0) - (x < 1.2), np.nan, 1], 1 / (x - 4.51)
        )

    with np.errstate(divide="ignore"):
        found = scan(function, 0, 0, 5, 1e-6)
    np.testing.assert_allclose(found.crossings, [(1.5, 2)])
    np.testing.assert_allclose(found.undefined, [(2, 3)])
    assert [each[0] for each in found.jumps] == pytest.approx([1, 1.2, 4, 4.51])


def test_noise_ends_the_search_and_is_owned_up_to():
    noise = np.random.default_rng(0)
    found = scan(lambda x: noise.normal(size=len(x)), 0, 0, 1, 1e-6)
    assert found.unresolved
    assert len(found.x) < 15_000


a, b, x = sympy.symbols("a b x")


@pytest.mark.parametrize(
    "formula",
    [a * x / (x + b), a * sympy.sqrt(b * x), (a + sympy.sqrt(a**2 + 4 * x)) / (2 * b), sympy.Max(a * x**2, b)],
)
def test_formulas_are_inverted(formula):
    point = {a: 7, b: 2}
    value = formula.subs(point | {x: 3})
    assert any(math.isclose(each.subs(point), 3) for each in solutions(formula, x, value))
