import pickle
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compartc.errors import ModelError
from compartc.language import limits
from compartc.language.api import bundled_models, load_model, parse_model
from compartc.language.diagnostics import Code, model_error

DOCS = Path(__file__).parents[2] / "docs"
SIR = """compartment S = 995, I = 5, R
param beta = 0.5, gamma = 0.1
infection: S -> I : beta * S * I / N
I -> R : gamma * I
"""
STRATA = SIR + "index age = young, old\nindex stage = 1..3\nlet N = S + I + R, w[age] = 1, C[age, age] = 1\n"


def documented():
    text = (DOCS / "errors.md").read_text(encoding="utf-8")
    return re.findall(r"^\| ([EW]\d+) \|[^|]+\| (?:`([^|]+)` )?\|", text, re.MULTILINE)


def test_the_manual_lists_every_code():
    assert [code for code, _ in documented()] == list(Code)


@pytest.mark.parametrize(("code", "example"), [row for row in documented() if row[0] != Code.SBML_FEATURE])
def test_the_manual_s_examples_give_their_codes(diagnose, code, example):
    around = SIR + "compartment C\n" if code == Code.COUNTER_IN_N else STRATA  # with an index there is no implicit N
    assert code in [each.code for each in diagnose(around + example if example else "# nothing")]


def test_the_manual_states_the_limits():
    table = (DOCS / "language.md").read_text(encoding="utf-8").partition("## Limits")[2]
    stated = {int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", table)}
    names = {name for name in vars(limits) if name.isupper()} - {"ERRORS", "SHOWN_DIAGNOSTICS"}
    assert stated == {getattr(limits, name) for name in names}


def test_how_an_error_is_shown_and_pickled():
    with pytest.raises(ModelError) as caught:
        parse_model(SIR.replace("gamma * I", "gama * I"), path="sir.compart")
    assert f"```text\n{caught.value}\n```" in (DOCS / "errors.md").read_text(encoding="utf-8")
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.diagnostics) == (str(caught.value), caught.value.diagnostics)


def test_a_later_stage_can_point_into_the_text():
    model = parse_model(SIR, name="sir")
    error = model_error(model, [(model.compartments["I"].initial.span, "it is negative", None)])
    assert str(error).startswith("<sir>:1:26: error E401: it is negative\n")


def test_a_long_line_is_cut_and_control_characters_are_hidden():
    with pytest.raises(ModelError) as caught:
        parse_model(SIR + "let x = " + "I + " * 500 + "oops # \x1b[2J")
    _, line, carets, _ = str(caught.value).split("\n")
    assert len(line) < 160
    assert "\x1b" not in line
    assert line[carets.index("^") :].startswith("oops")


def test_a_file_s_errors_come_together_and_once_each(diagnose):
    lines = [
        "param a = 0,5",
        "S -> R : (a * S",
        "R -> S : R *",
        "let b = a + x + y",
        "let c = c",
        "let d = b + c",
        "S -> Q : z",
    ]
    found = [(each.span.line - 4, each.code) for each in diagnose(SIR + "\n".join(lines))]
    assert found == [
        (1, "E101"),
        (2, "E103"),
        (3, "E103"),
        (4, "E201"),
        (4, "E201"),
        (5, "E204"),
        (7, "E201"),
        (7, "E201"),
    ]


@pytest.mark.parametrize(
    ("line", "code", "said"),
    [
        ("S -> I : 2I", "E101", "write `*`"),
        ("S -> I : 0,5 * S", "E101", "decimal point"),
        ("S => I : S", "E101", "an arrow is `->`"),
        ("S -> I beta * S", "E101", "colon"),
        ("at 30 S -> I : S", "E101", "colon"),
        ("x = 5", "E101", "`param x"),
        ("dS/dt -S", "E101", "an equation"),
        ("compartments A", "E101", "`compartment`"),
        ("S -> I -> R : S", "E101", "one transition"),
        ("+ I", "E101", "line above"),
        ("param in = 3", "E101", "reserved"),
        ("index group = 0-4, 5-9", "E101", "quotes"),
        ("S -> I : I²", "E102", "power"),
        ("S -> I", "E103", "no rate"),
        ("S -> I : S if t > 3", "E103", "`else`"),
        ("S -> I : S * І", "E201", "CYRILLIC"),
        ("S -> I : SI", "E201", "`S * I`"),
        ("S -> I : β * S", "E201", "`beta`"),
        ("output x = infection", "E201", "`incidence(infection)`"),
        ("output x = incidence(I)", "E201", "label"),
        ("new_infections infections", "E201", "`infection`"),
        ("param t = 1", "E202", "time"),
        ("param age = 1", "E202", "line 5"),
        ("X -> : X for X in (S, S)", "E202", "twice"),
        ("scenario a: beta = 1, beta = 2", "E202", "twice"),
        ("measure R0 = peak(I)", "E202", "built-in"),
        ("scenario a: N = 3", "E203", "computed"),
        ("let a = b, b = c, c = a", "E204", "a uses b uses c uses a"),
        ("param x = beta\nscenario a: beta = x", "E204", "scenario `a`"),
        ("S -> I : beta(1 - gamma) * S", "E205", "to multiply"),
        ("let x = incidence(infection)\nS -> R : x", "E206", "as `x` does"),
        ("at 3: S -> R : cumulative(infection)", "E206", "an amount"),
        ("compartment D = cumulative(infection)", "E206", "an initial value"),
        ("at I: S -> R : S", "E206", "compartment"),
        ("output x = incidence(infection, t)", "E206", "window"),
        ("measure x = integral(incidence(infection))", "E206", "cumulative"),
        ("time 0 to beta", "E206", "no parameter"),
        ("disease_free S = N", "E206", "compartment"),
        ("let x = w[stage]", "E301", "not of `stage`"),
        ("let x = C[young]", "E301", "2 subscripts"),
        ("let x[age] = sum(C[age, j])", "E302", "for j in age"),
        ("let x[stage] = stage == 0", "E302", "1, 2, 3"),
        ("-> S : w[age]", "E303", "sum("),
        ("let x[age, age] = w[age]", "E303", "either"),
        ("let x = sum(beta for beta in stage)", "E303", "another name"),
        ("let x[age] = sum(w[age])", "E304", "nothing to add"),
        ("let x = sum(C * w)", "E304", "unclear"),
        ("param x[age, age] = [1, 2]", "E305", "one list"),
        ("at 1 every 0: S -> R : S", "E401", "above 0"),
        ("at 2022-03-01: S -> R : S", "E403", "which date"),
        ("time from 2022-02-30", "E403", "no date"),
        ("time 5 to 5", "E403", "after the start"),
        ("time step 0", "E403", "above 0"),
    ],
)
def test_mistakes(diagnose, line, code, said):
    (found,) = diagnose(STRATA + line)
    assert found.code == code
    assert said in f"{found.message} {found.hint}"


@pytest.mark.parametrize(
    "text",
    [
        "S -> I : " + "-" * 3000 + "S",
        "S -> I : S" + " / 2" * 3000,
        "S -> I : " + "(1 < " * 50 + "S" + " < 2)" * 50,
        "S -> I : a0\n" + "".join(f"let a{k} = a{k + 1}\n" for k in range(200)),
        "S0 -> S1 : S0\ncompartment S200\n"
        + "".join(f"compartment S{k} = a{k}\nlet a{k} = S{k + 1}\n" for k in range(200)),
        "S -> I : S\nindex a = 1..99999999999",
        "index a = 1..5000\nS[a, a] -> : 1",
    ],
    ids=["nesting", "divisions", "doubling", "lets", "initial values", "levels", "states"],
)
def test_limits(diagnose, text):
    assert {each.code for each in diagnose(text)} == {"E105"}


@pytest.mark.parametrize(
    ("line", "codes"),
    [
        ("S -> R : beta * I / N", ["W101"]),
        ("S -> R : gamma + S", ["W101"]),
        ("param v = 0\nS -> R : v", ["W101"]),
        ("S -> R : 5 if t > 30 else 0", ["W101"]),
        ("at 30: S -> R : 0.4", ["W101"]),
        ("at 30: S -> I : 1", []),
        ("S -> R : 5 if S > 0 else 0", []),
        ("S -> R : min(5, S)", []),
        ("S -> R : 5 * (1 - exp(-S))", []),
        ("I -> R : gamma * (N - S - R)", []),
        ("let force = beta * I\nS -> I : force * S", ["W102"]),
        ("S -> I : 0.0005 * S * I", []),
        ("param b = 500 / 1000\nS -> I : b * S * I", []),
        ("param x = 1\nmeasure m = duration(I > x)", []),
        ("S -> S : S", ["W105"]),
        ("compartment V", ["W105"]),
        ("compartment V = 300", []),
        ("param coverage = 0\ncompartment V = 1000 * coverage", []),
        ("compartment V\nscenario vaccinated: V = 300", []),
        ("compartment V = 300\nS -> I : beta * S * I / (S + I + R + V)", []),
        ("compartment A = 10\nS -> I : beta * S * A / N", ["W105"]),
        ("S -> R : S if t == 30 else 0", ["W108"]),
        ("let day = mod(t, 7), on = day == 0\nX -> R : on * X for X in (S, I)", ["W108"]),
        ("X -> R : X * (t == 30) for X in (S, I)", ["W108"]),
        ("S -> R : S if mod(floor(t), 7) == 0 or max(0, t - 30) == 0 or I == 0 else 0", []),
        ("at 0 every 1: S -> R : S if t == 30 else 0\noutput mark = t == 30", []),
    ],
)
def test_warnings(diagnose, line, codes):
    assert [each.code for each in diagnose(SIR + line)] == codes


def test_a_missing_total_is_seen_in_strata(diagnose):
    text = bundled_models()["seir_ages"].read_text(encoding="utf-8").replace("I[j] / size[j]", "I[j]")
    text = text.replace("I[age] / size[age]", "I[age]")
    assert [each.code for each in diagnose(text)] == ["W102"]


def test_models_from_the_literature_get_only_deserved_warnings(shared):
    paths = [*shared.glob("examples/*.compart"), *shared.glob("r0/*.compart")]
    found = {each.message for path in paths for each in load_model(path).warnings}
    assert found == {"the parameter `N0` is never used", "the parameter `S0` is never used"}


PIECES = r"\w+|->|\s|."
MANUAL = "".join((DOCS / f"{page}.md").read_text(encoding="utf-8") for page in ("language", "strata", "interventions"))
SAMPLES = [
    re.findall(PIECES, re.sub("#.*", "", text))
    for text in [
        *re.findall(r"```compart\n(.*?)```", MANUAL, re.DOTALL),
        *(bundled_models()[name].read_text(encoding="utf-8") for name in ("seir_ages", "seir_staged", "two_towns")),
    ]
]


@settings(max_examples=300)
@given(st.data())
def test_a_damaged_model_gets_diagnostics_inside_its_text(diagnose, data):
    pieces = list(data.draw(st.sampled_from(SAMPLES)))
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(pieces) - 1))
        pieces[at : at + data.draw(st.integers(0, 2))] = [
            data.draw(st.sampled_from([*pieces, "", "é", "0", "..", "'"]))
        ]
    text = "".join(pieces)
    lines = text.split("\n")
    for found in diagnose(text):
        assert found.span is None or 1 <= found.span.column <= len(lines[found.span.line - 1])
