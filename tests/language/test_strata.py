import numpy as np
import pytest
from numpy.testing import assert_allclose

from compartc.language.api import parse_model
from compartc.language.expressions import Cumulative, Current, Incidence, Level, Loop, Number

BASE = """
index age = "0-4", "5-74", "75+"
index city = Bonn, "Bad Ems, Stadt"
index stage = 1..3
index dose = 10, 5, 0
param w[age] = [1, 2, 4]
param C[age, age] = [[1, 0, 3], [0, 5, 6], [7, 8, 0]]
compartment S[age, city] = [[1, 2], [3, 4], [5, 6]], E[stage] = [10, 20, 30], H = 100
infection: S[age, city] -> E[1] : 0 * S[age, city]
"""
w, C, S = np.array([1, 2, 4]), np.array([[1, 0, 3], [0, 5, 6], [7, 8, 0]]), np.arange(1, 7).reshape(3, 2)


@pytest.mark.parametrize(
    ("definition", "expected"),
    [
        ("x = sum(S)", 21),
        ("x = sum(C)", C.sum()),
        ("x = sum(H)", 100),
        ("x = sum(w * S)", (w @ S).sum()),
        ("x = sum(w * sum(w))", 49),
        ("x = sum(sum(w) * w)", 49),
        ("x = sum(w[age] * S)", (w @ S).sum()),
        ("x[age] = w[age] / sum(w)", w / 7),
        ("x[age] = sum(S[age, city])", S.sum(1)),
        ("x[age] = sum(S[age, c] for c in city)", S.sum(1)),
        ("x[age] = w[age] * sum(w[age] for age in age)", w * 7),
        ("x[age] = sum(C[age, j] * w[j] for j in age)", C @ w),
        ("x[age] = sum(C[j, age] for j in age if j != age)", C.sum(0) - C.diagonal()),
        ("x[age] = sum(C[age, j] * sum(w[j] for j in age) for j in age)", C.sum(1) * 7),
        ("x[age] = C[age, age]", C.diagonal()),
        ("x[age, age] = sum(w)", np.full((3, 3), 7)),
        ("x[i, j] = C[j, i] for j in age for i in age", C.T),
        ("x[i, j] = C[i, j] for i in age for j in age if i < j", np.triu(C, 1)),
        ("x = sum(C[i, j] * S[j, c] for i in age for j in age for c in city if c == Bonn)", (C @ S[:, 0]).sum()),
        ("x = sum(X for X in (H, w[75+]))", 104),
        ("x = sum(S[0-4, c] for c in (Bonn))", 1),
        ("x = S[0-4,Bonn] + S[75+, Bad Ems, Stadt] + w[“5-74”] + w[0–4] + w['75+']", 14),
        ("x = E[3] + E[01]", 40),
        ("x[stage] = E[stage + 1] - E[stage − 1]", [20, 20, -20]),
        ("x[stage] = stage * (stage < 3) + (stage == 3) / 2", [1, 2, 0.5]),
        ("x[dose] = dose > 4", [1, 1, 0]),
        ("x[dose] = sum(j for j in dose if j < dose)", [5, 0, 0]),
        ('x[age] = "0-4" < age <= "75+"', [0, 1, 1]),
        ("x[age] = sum(w[j] for j in age if j == age + 1)", [2, 4, 0]),
    ],
)
def test_lets(interpret, definition, expected):
    assert_allclose(interpret(f"{BASE}let {definition}")["x"], expected)


@pytest.mark.parametrize(
    ("declaration", "expected"),
    [
        ("compartment x[stage], x[1] = 5", [5, 0, 0]),
        ("compartment x[2] = sum(E), x[stage] = stage", [1, 60, 3]),
        ("compartment x[age] = [1, H, 3], x[75+] = 9", [1, 100, 9]),
        ("compartment x[age, city], x[age, Bonn] = w[age]", [[1, 0], [2, 0], [4, 0]]),
        ("param x[age] = [1/2, -1, w[75+]]", [0.5, -1, 4]),
        ("param x[stage], x[1] = 3, x[3] = 1, x[2] = 2", [3, 2, 1]),
    ],
)
def test_elements_and_lists(interpret, declaration, expected):
    assert_allclose(interpret(BASE + declaration)["x"], expected)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("E[stage] -> E[stage + 1] : E[stage]", [0] * 6 + [-10, -10, 20, 0]),
        ("E[stage] -> H : E[stage]", [0] * 6 + [-10, -20, -30, 60]),
        ("S[age, city] -> S[age, j] : S[age, city] for j in city if j != city", [1, -1] * 3 + [0] * 4),
        ("X -> : X for X in (E[stage], H)", [0] * 6 + [-10, -20, -30, -100]),
        ("X -> Y : X for X in (E[1], H) for Y in (E[1], H) if X != Y", [0] * 6 + [90, 0, 0, -90]),
        ("-> H : w[j] for j in age", [0] * 9 + [7]),
    ],
)
def test_flows(interpret, line, expected):
    assert_allclose(interpret(BASE + line).slopes(), expected)


def test_a_level_that_looks_like_an_offset_is_a_level(interpret):
    text = 'index zone = "zone-1", "zone-2"\ncompartment S[zone] = [1, 2]\nS[zone-1] -> : S[zone-2]\n'
    run = interpret(text + "let x[zone] = S[zone - 1]")
    assert_allclose(run.slopes(), [-2, 0])
    assert_allclose(run["x"], [0, 1])


def test_a_matrix_is_sparse():
    table = parse_model(BASE).parameters["C"].default
    assert (list(table.keys), list(table.values)) == ([0, 2, 4, 5, 6, 7], [1, 3, 5, 6, 7, 8])


def test_counts_of_an_indexed_flow():
    outputs = (
        "output a = incidence(infection, 7), b = sum(cumulative(infection)), c[age] = incidence(infection[age, Bonn])"
    )
    lets = parse_model(BASE + outputs).lets
    assert lets["a"].value == Incidence("infection", (), Number(7))
    assert lets["b"].value == Cumulative("infection")
    assert lets["c"].value == Incidence("infection", (Current(Loop("age", "age")), Level(0)))


def test_arrows_alone_give_indices():
    model = parse_model("index age = a, b\nS[age] -> I[age] : q[age] * S[age]\nI[a] -> H : h * I[a]")
    assert model.state_names == ["S[a]", "S[b]", "I[a]", "I[b]", "H"]
    assert [len(each.loops) for each in model.parameters.values()] == [1, 0]


def test_scenarios(interpret):
    run = interpret(BASE + "scenario a: w = w / 2, E[2] = 7, H = sum(w), C[i, j] = w[j] for i in age for j in age")
    halved, element, total, matrix = run.model.scenarios["a"]
    assert_allclose(run.array(halved.value, run.model.parameters["w"].loops), w / 2)
    assert (element.name, element.positions, element.value) == ("E", (1,), Number(7))
    assert run.value(total.value, {}) == 7
    assert_allclose(run.array(matrix.value, run.model.parameters["C"].loops), [w] * 3)


def test_files_are_found_beside_the_model_and_matched_by_label(tmp_path, interpret):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "towns.csv").write_text("town,size,area\nB,20,2\nA,10,1\n")
    (tmp_path / "trips.csv").write_text("from,A,B\nA,0,3\nB,4,0\n")
    (tmp_path / "travel.csv").write_text("date,work\n2022-01-08,1\n2022-01-22,0.5\n")
    text = """index town from "data/towns.csv"
        param size[town] from "data\\towns.csv" column "size", M[town, town] from "trips.csv"
        S[town] -> I[town] : S[town] * interpolate("travel.csv", "work", "step")
        time in weeks from 2022-01-01"""
    run = interpret(parse_model(text, folder=tmp_path))
    assert_allclose(run["size"], [20, 10])
    assert_allclose(run["M"], [[0, 4], [3, 0]])
    (curve,) = run.model.curves
    assert (list(curve.times), list(curve.values), curve.kind) == ([1, 3], [1, 0.5], "step")


def test_a_label_s_subscripts_are_named_in_their_order(diagnose):
    text = (
        "index age = young, old\nindex strain = a, b\ncompartment R[age, strain] = 1, J[age, strain]\n"
        "second: R[age, k] -> J[age, strain] : R[age, k] for k in strain\n"
    )
    for output in ("x[age, strain] = incidence(second[age, strain])", "x = sum(R * incidence(second))"):
        (found,) = diagnose(f"{text}output {output}")
        assert "`second[age, k, strain]`" in found.hint
