import math

import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from compartc.language.api import load_model, parse_model
from compartc.language.expressions import Op, Pi, Ref

SIR = """# Модель поширення інфекції: хворі одужують
compartment S = 995, I = 5, R
param beta = 0.5 in [0.1, 1], gamma = 0.1
infection: S -> I : beta * S * I / N if 0 <= t else 0
I -> R : gamma * I - 0
"""


def extended(inner):
    signs = st.sampled_from(["+", "-", "*", "/", "**", "<", "<=", ">", ">=", "==", "!="])
    return st.one_of(
        st.builds("{} {} {}".format, inner, signs, inner),
        st.builds("({})".format, inner),
        st.builds("-{}".format, inner),
        st.builds("({} if {} else {})".format, inner, inner.map("({})".format), inner),
        st.builds("(not {} > 1 or {} > 2 and {} > 1)".format, inner, inner, inner),
        st.builds("{}({})".format, st.sampled_from(["exp", "abs", "sin", "cos", "tanh", "floor"]), inner),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max", "mod"]), inner, inner),
    )


@given(st.recursive(st.sampled_from(["a", "b", "2.", "0.5", "1e-1", ".25", "1_0.0", "pi"]), extended, max_leaves=10))
def test_an_expression_means_what_it_does_in_python(interpret, text):
    try:
        expected = float(eval(text, {**vars(math), "a": 1.5, "b": 3.0, "mod": lambda x, y: x % y}))
    except (ArithmeticError, TypeError, ValueError):
        assume(False)
    for spelling in (text, text.replace("**", "^")):
        assert interpret(f"param a = 1.5, b = 3\nlet x = {spelling}\nS -> I : S")["x"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "changes",
    [
        {"->": "→", "*": "×", " - ": " − ", "<=": "≤"},
        {"->": "–>", "*": "·", " - ": " – "},
        {" ": "\u00a0"},
        {" ": "\t"},
        {"\n": "\r\n"},
        {"\n": "\r"},
        {"\n": " \u200b\n\n"},
        {"# М": "\ufeff# М"},
        {",": ",  # why\n  ", "*": "*\n", " : ": " :\n", "infection: ": "infection:\n", " else": " else\n"},
        {"gamma * I - 0": "(gamma\n* I\n\n- 0)"},
    ],
)
def test_pasted_and_wrapped_text_gives_the_same_model(changes):
    text = SIR
    for old, new in changes.items():
        text = text.replace(old, new)
    model, clean = parse_model(text), parse_model(SIR)
    assert [(f.label, f.source, f.target, f.rate) for f in model.flows] == [
        (f.label, f.source, f.target, f.rate) for f in clean.flows
    ]
    assert model.parameters["beta"].range == (0.1, 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1251"])
def test_encodings(tmp_path, encoding):
    path = tmp_path / "mine.compart"
    path.write_bytes(SIR.replace("\n", "\r\n").encode(encoding))
    model = load_model(path)
    assert (model.name, model.text) == ("mine", SIR)


WORDS = "time step index from to at days output infected lambda exp peak every column param let compartment measure sum"


@pytest.mark.parametrize("word", [*WORDS.split(), "scenario", "β", "Хворі", "R₀", "संक्रमित", "_x1"])
def test_few_words_are_reserved(interpret, word):
    as_compartment = f"compartment {word} = 3, B\n{word}: {word} -> B : exp(0) * {word}\nB -> {word} : B"
    assert list(interpret(as_compartment).slopes()) == [-3, 3]
    as_parameter = parse_model(f"param {word} = 2\nA -> B : {word} * A\nat {word} every {word}: A -> B : A")
    assert as_parameter.pulses[0].time == as_parameter.pulses[0].every == Ref(word)


def test_transitions_alone_are_a_model():
    model = parse_model("S -> I : beta*S*I/N\nI -> R : gamma*I\nX -> : mu*X for X in (S, I, D)")
    assert list(model.compartments) == ["S", "I", "R", "D"]
    assert {name: each.default for name, each in model.parameters.items()} == dict.fromkeys(["beta", "gamma", "mu"])
    assert model.lets["N"].value == Op("add", tuple(map(Ref, "SIRD")))


def test_a_file_may_define_n_and_pi():
    assert parse_model("S -> I : pi").flows[0].rate == Pi()
    model = parse_model("param pi = 3, N = 10\nS -> I : pi / N")
    assert model.flows[0].rate == Op("div", (Ref("pi"), Ref("N")))
    assert not model.lets


def test_a_long_sum_is_one_node():
    names = [f"X{k}" for k in range(1000)]
    model = parse_model(f"compartment {', '.join(names)}\nX0 -> X1 : X0 * ({' + '.join(names)})")
    assert model.flows[0].rate.args[1] == model.lets["N"].value == Op("add", tuple(map(Ref, names)))
