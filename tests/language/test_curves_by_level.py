"""`interpolate` for one place of a table, and for each level."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import compartc
from compartc.codegen.functions import generate
from compartc.lowering.program import build_program
from compartc.studies.bench.python_rhs import plain_function
from compartc.studies.settings import METHODS

MOBILITY = "state,date,work\n,2020-03-01,0\n,2020-03-02,-20\nNorth,2020-03-01,1\nNorth,2020-03-02,-30\n"
DOSES = "day,A,B\n0,0.01,0.02\n30,0.002,0.001\n"
VACCINATION = """
index town = {}
compartment S[town] = 1000, V[town]
S[town] -> V[town] : interpolate("f.csv", {}) * S[town]
time 0 to 30
"""


@pytest.fixture
def load(tmp_path):
    def load(text, table):
        (tmp_path / "f.csv").write_text(table)
        (tmp_path / "m.compart").write_text(text)
        return compartc.load(tmp_path / "m.compart")

    return load


@pytest.mark.parametrize(
    ("series", "values"),
    [("work[North]", [1, -30]), ("work[NORTH]", [1, -30]), ("North", [1, -30]), ("work[]", [0, -20])],
)
def test_one_place_of_a_long_table(load, series, values):
    model = load(f'compartment X\n-> X : 1\noutput x = interpolate("f.csv", "{series}")', MOBILITY)
    assert model.simulate(until=1)["x"].tolist() == values


@pytest.mark.parametrize(
    ("arguments", "table"),
    [
        ("town", DOSES),
        ("town", "day;b;total;a\n30;0,001;9;0,002\n0;0,02;9;0,01\n"),
        ("town", "day,place,rate\n0,B,0.02\n0,A,0.01\n0,C,5\n30,a,0.002\n15,B,0.0105\n30,B,0.001\n"),
        ('"rate", town', "town,day,n,rate\nA,0,1,0.01\nA,30,1,0.002\nB,0,2,0.02\nB,30,3,0.001\n"),
        ('"rate", town', "day,rate_A,n_A,rate_B\n0,0.01,1,0.02\n30,0.002,1,0.001\n"),
        (
            '"rate[old]", town',
            "day,age,town,rate\n0,old,A,.01\n30,old,A,.002\n0,old,B,.02\n30,old,B,.001\n0,young,A,1\n",
        ),
        ("town", "town,2021-01-01,2021-01-31\nB,0.02,0.001\nA,0.01,0.002\n"),
    ],
)
def test_every_layout_gives_each_level_its_curve(load, arguments, table):
    run = load(VACCINATION.format("A, B", arguments), table).simulate()
    assert run["S"][-1] == pytest.approx(1000 * np.exp([-0.18, -0.315]), rel=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_steps_in_every_method(load, method):
    model = load(VACCINATION.format("A, B", 'town, "step"'), "day,town,x\n0,A,0.01\n10,A,0.03\n0,B,0.02\n25,B,0\n")
    assert model.simulate(method=method)["S"][-1] == pytest.approx(1000 * np.exp([-0.7, -0.5]), rel=1e-6)


def test_two_indices_sums_and_r0(load):
    text = """
    index age = young, old
    index town = A, B
    compartment S[age, town] = 1, I[age, town] = 0.001
    param gamma = 0.5
    S[age, town] -> I[age, town] : interpolate("f.csv", "b", town, age) * S[age, town] * I[age, town]
    I[age, town] -> : gamma * I[age, town]
    output total = sum(interpolate("f.csv", "b", town, age))
    """
    rows = "0,young,A,1\n0,old,A,2\n0,young,B,4\n0,old,B,3\n10,old,B,5\n"
    model = load(text, "t,age,town,b\n" + rows)
    run = model.simulate(until=10)
    assert run["total"] == pytest.approx(10 + run.t / 5)
    assert model.r0().value == pytest.approx(4 * 1.001 / 0.5)
    slopes = plain_function(run._values, model._checked.flows)(5.0, np.ones(8))
    assert slopes[:4].tolist() == [-1, -4, -2, -4]


@settings(max_examples=8, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 2**32), st.sampled_from([2, 7, 400]))
def test_each_level_keeps_its_own_knots(tmp_path_factory, seed, count):
    random, folder = np.random.default_rng(seed), tmp_path_factory.mktemp("curves")
    curves = [(np.sort(random.choice(31, 4, replace=False)), random.uniform(0, 0.1, 4)) for _ in range(count)]
    rows = [f"{t},p{k},{x:.17f}\n" for k, curve in enumerate(curves) for t, x in zip(*curve, strict=True)]
    (folder / "f.csv").write_text("day,town,x\n" + "".join(random.permutation(rows)))
    (folder / "m.compart").write_text(VACCINATION.format(", ".join(f"p{k}" for k in range(count)), "town"))
    rates = np.array([np.interp(np.arange(31), *curve) for curve in curves])
    areas = (rates[:, 1:] + rates[:, :-1]).sum(axis=1) / 2
    assert compartc.load(folder / "m.compart").simulate()["S"][-1] == pytest.approx(1000 * np.exp(-areas), rel=1e-6)


def test_code_does_not_grow_with_the_levels(load):
    def source(count):
        towns = ",".join(f"p{k}" for k in range(count))
        model = load(VACCINATION.format(towns, "town"), f"day,{towns}\n0{',1' * count}\n1{',2' * count}\n")
        return generate(build_program(model._checked, (), ())).functions

    assert source(2) == source(400)


@pytest.mark.parametrize(
    ("arguments", "table", "cause"),
    [
        ('"work"', MOBILITY, r'differ in \'state\'. Pick one series with "work\[North\]"'),
        ('"work[Nort]"', MOBILITY, "no row is labelled 'Nort' .did you mean 'North'"),
        ('"wrk", town', MOBILITY, "no column 'wrk'"),
        ("town", "day,A,C\n0,1,2\n", "no curve for 'B' of town"),
        ("town", "day,p,x\n0,A,1\n0,C,2\n", "no curve for 'B' of town"),
        ("town", "day,A,B\n0,1,\n1,2,\n", "'B' holds no number"),
        ("town", "day,p,x\n0,A,1\n0,B,2\n0,B,3\n", "repeated"),
        ("town", "day,from,to,x\n0,A,B,1\n0,B,A,2\n", "name the right one 'town'"),
        ("A", DOSES, "then any indices"),
        ('town, "A"', DOSES, "then any indices"),
    ],
)
def test_refusals(load, arguments, table, cause):
    with pytest.raises(compartc.ModelError, match=cause):
        load(VACCINATION.format("A, B", arguments), table)


def test_a_misspelt_level_and_a_short_one_are_noted(load):
    table = "day,town,x\n0,North,1\n10,Nroth,2\n30,North,3\n0,B,1\n10,B,1\n20,B,1\n"
    with pytest.warns(compartc.CompartcWarning, match="line 3.*'Nroth' is not a level.*'North'"):
        model = load(VACCINATION.format("North, B", "town"), table)
    assert any("covers every level only for t = 0 to 20" in note for note in model.simulate().notes)
