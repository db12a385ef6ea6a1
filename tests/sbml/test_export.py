"""What is written is valid, runs to the same numbers in libroadrunner, and reads back as the same model."""

import libsbml
import pytest
from hypothesis import Phase, given, settings
from random_models import random_models

import compartc
from compartc.language.api import bundled_models
from compartc.sbml.writing.elements import as_id
from compartc.wording import collect_warnings

pytestmark = pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")

MODELS = {
    "strata": """
        index age = "0-19", "65+", empty
        param C[age, age] = [[3, 1, 0], [1, 2, 0.5], [0, 1, 1]], β = 0.1, size[age] = [500, 1000 / 3, 0]
        compartment S[age] = size[age] - I[age], I[age], I["0-19"] = 5, R[age]
        let N[age] = S[age] + I[age] + R[age]
        infection: S[age] -> I[age] : β * S[age] * sum(C[age, j] * I[j] / N[j] for j in age)
        I[age] -> R[age] : 0.2 * I[age]
        X[age] -> X[age + 1] : 0.01 * X[age] for X in (S, R) if age != "65+"
        output cases = cumulative(infection), old = cumulative(infection["65+"])
        at 7.3: S[age] -> R[age] : 0.1 * S[age]
        when I[age] > 60 after 2: I[age] -> R[age] : 0.5 * I[age]
    """,
    "conditions": """
        compartment S = 990, I = 10, R, V
        variable W = -1
        param contact = 1, start = 10.5
        let season = 1 + 0.2 * cos(2 * pi * t / 20) + 0.1 * (mod(t - 9, 15) < 7) + 1e-7 * max(log10(S), sqrt(R), 1)
        S + I -> 2 I : contact * season * interpolate("curve.csv", "x") * 0.4 * S * I / N
        I -> R : (0.2 if start <= t < 30 and not contact > 2 else 0.1) * I
        R -> S : 0.05 * interpolate("curve.csv", "x", "step") * R
        dW/dt = I / N - 0.1 * W
        at -3.3 every 12: S -> V : 0.05 * S
        at -1: S -> V : S
        at 20.7: contact = contact / 2, I = I + 1
        at 20.7: contact = contact + 0.1
        when I > 40 after 1.5: contact = 0.3
        when I < 35: contact = 1.2
        when t == 33.3: S -> V : 0.2 * S
        when -2 == t: S -> V : 0.2 * S
        output share = max(0, 200 - V) / max(0, 2 * (200 - V))
        when I > 30 after 1 once: S -> V : 0.1 * S
    """,
    "stages": """
        compartment S = 990, E = 10, I, R
        S -> I : 1e-5 * S * E
        S -> E : 0.5 * S * I / N
        E -> I : 0.2 * E in 3 stages
        E -> : 0.01 * E
        I -> R : 0.25 * I in 2 stages
        at 10.5: E -> R : 0.5 * E
    """,
}


def faults(text):
    document = libsbml.readSBMLFromString(text)
    document.checkConsistency()
    found = map(document.getError, range(document.getNumErrors()))
    return [each.getMessage() for each in found if each.getSeverity() >= libsbml.LIBSBML_SEV_ERROR]


@pytest.mark.parametrize("name", MODELS)
def test_libroadrunner_and_a_round_trip_give_the_same_numbers(name, roadrunner, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "curve.csv").write_text("t,x\n2.5,1\n10.5,0.7\n25.5,1.4\n40.5,1\n")
    model = compartc.parse(MODELS[name] + "time 0 to 60 in weeks")
    text, table = model.to_sbml(), model.simulate(rtol=1e-10).to_pandas().set_index("t")
    assert faults(text) == []
    theirs, again = roadrunner(text, table.index, list(map(as_id, table))), compartc.parse(text).simulate(rtol=1e-10)
    for column in table:
        assert theirs[as_id(column)] == pytest.approx(table[column], rel=1e-5, abs=1e-6), column
        assert again[as_id(column)] == pytest.approx(table[column], rel=1e-6, abs=1e-7), column


@pytest.mark.parametrize("name", sorted(bundled_models()))
def test_bundled_models_are_valid_and_keep_their_r0(name):
    model = compartc.load(name)
    text = model.to_sbml()
    assert faults(text) == []
    assert compartc.parse(text).r0().value == pytest.approx(model.r0().value, rel=1e-9)


def test_the_settings_of_r0_and_of_time_come_back():
    model = compartc.parse("""
        compartment S = 990, E, I = 10, R
        infection: S -> E : 0.3 * S * I / N
        onset: E -> I : 0.2 * E
        I -> R : 0.1 * I
        infected E, I
        new_infections infection, onset
        disease_free S = 400, R = 600
        time 0 to 12 step 0.25 in months from 2021-03-01
    """)
    again = compartc.parse(model.to_sbml())
    assert again.r0().value == pytest.approx(model.r0().value) == pytest.approx(1.2**0.5)
    assert again._checked.time == model._checked.time


def test_what_sbml_lacks_is_told(roadrunner):
    text = "compartment X = 1\nloss: X -> : X / t\nlet a = incidence(loss)\noutput b = 2 * a\ntime 5 to 9\n"
    with pytest.warns(compartc.CompartcWarning) as caught:
        written = compartc.parse(text).to_sbml()
    assert ["t - 5" in str(caught[0].message), "leaves out a, b" in str(caught[1].message)] == [True, True]
    assert {each.filename for each in caught} == {__file__}
    assert roadrunner(written, [0, 4], ["X"])["X"][-1] == pytest.approx(5 / 9)
    with pytest.raises(compartc.ModelError, match=r":6:\d+: error E107: .*`incidence`"):
        compartc.parse(text + "when b > 1: X = 1").to_sbml()


@pytest.mark.parametrize(
    ("condition", "warns"),
    [
        ("X == 0.5", True),
        ("t == k", True),
        ("half", True),
        ("t == 2", False),
        ("k == 1", False),
        ("floor(t) == 2", False),
    ],
)
def test_an_equality_that_other_simulators_step_over(condition, warns):
    model = compartc.parse(
        f"compartment X = 1\nparam k = 1\nlet half = 2 * X == 1\nX -> : k * X\nwhen {condition}: k = 2"
    )
    with collect_warnings() as messages:
        model.to_sbml()
    assert ["line 5 has an equality" in each for each in messages] == [True] * warns


def test_levels_that_act_together_and_read_each_other():
    text = "index k = a, b\ncompartment X[k] = 1\nlet total = sum(X)\nX[k] -> : X[k]\nwhen X[k] < 0.5: X[k] = "
    with collect_warnings() as messages:
        compartc.parse(text + "2 * X[k]").to_sbml()
        assert messages == []
        compartc.parse(text + "total").to_sbml()
    assert messages == ["In SBML, levels of line 5 that fire at one time act in turn, not together."]


def test_ids_never_collide():
    model = compartc.parse("""
        index k = "a b", "a-b", "<&\x7f>"
        compartment X[k] = 1, X_a_b = 2, population = 3, Хворі = 4
        param β = 1, beta = 2
        beta: X[k] -> X_a_b : β * X[k]
        beta: population -> Хворі : beta * population
    """)
    text = model.to_sbml()
    again = compartc.parse(text)
    assert faults(text) == [] and len(again.compartments) == 6
    assert again.parameters == {"beta_2": 1, "beta": 2}


def test_mod_is_written_once_however_it_nests_and_comes_back():
    rate = "mod(" * 30 + "t" + ", 7)" * 30
    text = compartc.parse(f"compartment X\n-> X : {rate}").to_sbml()
    assert text.count("<floor") == 1 and compartc.parse(text)._checked.text.count("mod(") == 30


def test_a_model_too_large_to_write_out():
    model = compartc.parse("index k = 1..1000\ncompartment X[k] = 1\nX[k] -> X[j] : X[k] for j in k")
    with pytest.raises(compartc.ModelError, match="too large for SBML"):
        model.to_sbml()


@settings(max_examples=6, phases=[Phase.generate])
@given(random_models())
def test_a_random_model_is_the_same_after_a_round_trip(drawn):
    arrows, odes = compartc.parse(drawn.as_arrows()), compartc.parse(drawn.as_odes(factored=True))
    expected = arrows.simulate().to_pandas()
    for model in (compartc.parse(arrows.to_sbml()), compartc.parse(odes.to_sbml())):
        table = model.simulate().to_pandas()[expected.columns]
        assert table.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-6, abs=1e-6)
        assert model.r0().value == pytest.approx(arrows.r0().value, rel=1e-9)


def test_r0_with_stages_and_a_variable_comes_back():
    model = compartc.parse(MODELS["stages"] + "variable W = 0\ndW/dt = I - 2 * W\nS -> E : 1e-4 * S * W")
    again = compartc.parse(model.to_sbml())
    assert again.compartments == ["S", "E_1", "E_2", "E_3", "I_1", "I_2", "R", "W"]
    assert (again._checked.variables, again.r0().value) == (("W",), pytest.approx(model.r0().value))
