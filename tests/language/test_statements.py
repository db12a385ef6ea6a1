import datetime
import gc
import pickle
import weakref

import pytest

from compartc.errors import ArgumentError, ModelError
from compartc.language.api import (
    load_model,
    parse_constant,
    parse_measure,
    parse_model,
    parse_series,
    parse_target,
)
from compartc.language.checked import TimeGrid
from compartc.language.expressions import Level, Number, Ref

SIR = "compartment S = 995, I = 5, R\nparam beta = 0.5, gamma = 0.1\nnew: S -> I : beta*S*I/N\nI -> R : gamma*I\n"


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("", TimeGrid(0, 100, 1, "days")),
        ("time 0 to 12 step 1/4 in months", TimeGrid(0, 12, 0.25, "months")),
        ("time to 2 * year\nlet year = 365", TimeGrid(0, 730, 1)),
        ("time -10 to 10 in week", TimeGrid(-10, 10, 1, "weeks")),
        ("time step 0.5", TimeGrid(0, 100, 0.5)),
        ("time 0 to 2022-02-01 from 2022-01-01", TimeGrid(0, 31, 1, "days", datetime.date(2022, 1, 1))),
    ],
)
def test_time(line, expected):
    assert parse_model(SIR + line).time == expected


def test_pulses_keep_their_order():
    first, second = parse_model(SIR + "at 100 every 365: X -> R : 0.1*X for X in (S, I)\nat 30: -> I : 2").pulses
    assert (first.time, first.every, [flow.source for flow in first.flows]) == (
        Number(100),
        Number(365),
        [Ref("S"), Ref("I")],
    )
    assert (second.time, second.every, second.flows[0].rate) == (Number(30), None, Number(2))


def test_overrides_of_r0():
    model = parse_model(SIR + "infected I\nnew_infections new\ndisease_free S = 1000, R = 0")
    assert (model.infected, model.new_infections) == (("I",), ("new",))
    assert [(each.name, each.value) for each in model.disease_free] == [("S", Number(1000)), ("R", Number(0))]


def test_measures():
    model = parse_model(SIR + "let R0 = 3\nmeasure top = peak(I), value_at(R, 30), r = R0")
    assert [(each.key, each.kind) for each in model.measures] == [
        ("top", "peak"),
        ("value_at(R, 30)", "value_at"),
        ("r", "R0"),
    ]
    assert parse_measure(model, "top") is model.measures[0]
    typed = parse_measure(model, " value_at( I , gamma )")
    assert (typed.key, typed.expr, typed.time) == (" value_at( I , gamma )", Ref("I"), Ref("gamma"))
    assert parse_measure(model, "R0").expr is None


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "empty"),
        ("I", "`peak(I)`"),
        ("peek(I)", "did you mean `peak`"),
        ("r0", "did you mean `R0`"),
        ("peak(I", "never closed"),
        ("peak(J)", "unknown name `J`"),
        ("value_at(I)", "a time"),
        ("value_at(I, t)", "cannot depend on time"),
        ("peak(incidence(new, 0))", "above 0"),
        ("peak(peak(I))", "cannot be part"),
        ('peak(interpolate("a.csv"))', "cannot be used here"),
    ],
)
def test_wrong_measures(text, said):
    with pytest.raises(ModelError) as caught:
        parse_measure(parse_model(SIR), text)
    assert said in str(caught.value)


def test_series_have_free_loops():
    model = load_model("seir_ages")
    loops = {text: len(parse_series(model, text).loops) for text in ("I", "force[age]", "I / size", "C", "sum(I)")}
    assert loops == {"I": 1, "force[age]": 1, "I / size": 1, "C": 2, "sum(I)": 0}
    assert parse_series(model, "I[65+]").expr == parse_series(model, 'I["65+"]').expr == Ref("I", (Level(3),))


def test_targets():
    model = load_model("seir_ages")
    assert parse_target(model, "I") == ("I", None)
    assert parse_target(model, "C[65+,0-19]") == ("C", (3, 0))
    wrong = {
        "gama": "`gamma`",
        "force": "computed from",
        "I[66+]": "`65",
        "I[age]": "a level",
        "q*2": "not a name",
        3: "text",
    }
    for text, said in wrong.items():
        with pytest.raises(ArgumentError, match=said):
            parse_target(model, text)


def test_constants(interpret):
    model = parse_model(SIR)
    assert interpret(model).value(parse_constant(model, "beta / 4"), {}) == 0.125
    with pytest.raises(ModelError, match="cannot depend on a compartment"):
        parse_constant(model, "N / 2")


def test_what_was_read_is_remembered_while_the_model_lives():
    model = parse_model(SIR)
    assert parse_measure(model, "peak(I)") is parse_measure(model, "peak(I)")
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert alive() is None


def test_a_model_can_be_pickled():
    model = parse_model(SIR + "param unused = 1")
    copy = pickle.loads(pickle.dumps(model))
    assert (copy.flows, copy.warnings) == (model.flows, model.warnings)


def test_finding_a_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "seir").mkdir()
    (tmp_path / "sir").write_text("A -> B : A")
    assert "E" in load_model("seir").compartments
    assert list(load_model("sir").compartments) == ["A", "B"]
    for source, said in {"seihrr": "`seihr`", ".": "folder", "S -> I : S": "compartc.parse", "a\0": "no such"}.items():
        with pytest.raises(ModelError, match=said):
            load_model(source)
