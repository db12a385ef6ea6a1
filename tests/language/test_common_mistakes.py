"""What a newcomer writes, and what they are told."""

import pytest

import compartc
from compartc.errors import ModelError
from compartc.language.api import parse_measure, parse_model

FLOWS = "S -> I : beta * S * I / N\nI -> R : gamma * I\n"
SIR = "compartment S = 990, I = 10, R\nparam beta = 0.3, gamma = 0.1\n" + FLOWS


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("S(0) = 990\n" + FLOWS, "`compartment S = 990`"),
        ("compartment S(0) = 990\n" + FLOWS, "`compartment S = 990`"),
        ("initial(I) <- 5\n" + FLOWS, "`compartment I = "),
        ("S = 990\n" + FLOWS, "`compartment S = 990`"),
        ("beta = 0.3\n" + FLOWS, "`param beta = "),
        ("force = beta * I\n" + FLOWS, "`let force = "),
        ("beta(t) = 0.3\n" + FLOWS, "`let beta = "),
        ("deriv(S) <- -beta*S*I/N\n" + FLOWS, "write an equation"),
        (SIR + "R -> S : gamma * I(t-5)", "in 10 stages"),
        (SIR + "R -> S : gamma * delay(I, 5)", "in 10 stages"),
        (SIR + "R -> S : gamma * R(t)", "write just `R`"),
        (SIR + "R -> S : betaSR", "`beta * S * R`"),
        ("S -> I : βSI/N", "`β * S * I`"),
        (SIR + "R -> S : gamma * R if t > 5", "needs its `else`"),
        (SIR + "let a = 1 if t > 5", "needs its `else`"),
    ],
)
def test_a_hint_leads_to_the_right_spelling(diagnose, text, hint):
    assert hint in diagnose(text)[0].hint


def test_a_trailing_if_keeps_some_levels():
    model = compartc.parse(
        "index age = child, adult\ncompartment S[age] = 100, V[age]\nparam v[age] = 0.01 if age == adult in [0, 1]\n"
        "S[age] -> V[age] : 0.01 * S[age] if age == adult\nV[age] -> S[age] : v[age] * V[age] if t < 0"
    )
    assert model.parameters["v"].tolist() == [0, 0.01]
    assert model.simulate(measures=[])["S"][-1] == pytest.approx([100, 36.787944])


@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ("-> C : beta * S * I / N", True),
        ("-> C : 5 * I\nC -> : 0.3 * C\nS -> I : 0.001 * S * C", True),
        ("-> C : 5 * I\n-> S : 0.01 * N\nX -> : 0.01 * X for X in (S, I, R)", True),
        ("-> C : beta * S * I / N\nlet N = S + I + R", False),
        ("I -> C : 0.01 * I", False),
        ("I -> : 0.01 * I\n-> C : 0.01 * I", False),
        ("-> C : 0.005 * N\n-> S : 0.005 * N\nX -> : 0.01 * X for X in (S, I, R, C)", False),
    ],
)
def test_a_counter_or_a_reservoir_in_n_is_named(diagnose, extra, named):
    found = [each.message for each in diagnose(f"{SIR}compartment C\n{extra}") if each.code == "W109"]
    assert ["`C`" in message for message in found] == [True] * named


@pytest.mark.parametrize(
    ("extra", "named"), [("-> C : new", True), ("-> C : 5 * I", True), ("S -> : S / 9\n-> C : S / 9", False)]
)
def test_a_counter_among_flows_with_one_end(diagnose, extra, named):
    head = "compartment S = 990, I = 10, R, C\nlet new = 0.3 * S * I / N\n"
    found = diagnose(f"{head}{extra}\nS -> : new\n-> I : new\nI -> : 0.1 * I\n-> R : 0.1 * I")
    assert ["also `C`," in each.message for each in found if each.code == "W109"] == [True] * named


@pytest.mark.parametrize(
    ("time", "warned"), [("20/03/2020", 1), ("2020/3/20", 1), ("1/7/24", 0), ("1 / 2 / 2000", 0), ("9 # 20/03/2020", 0)]
)
def test_a_date_with_slashes_is_named(diagnose, time, warned):
    found = diagnose(f"{SIR}R -> S : R * (t < day)\nparam day = {time}")
    assert [each.code for each in found] == ["W111"] * warned


def test_n_stays_the_sum_of_all_and_the_run_says_so():
    with pytest.warns(compartc.CompartcWarning, match="let N = S \\+ I \\+ R`"):
        model = compartc.parse(SIR + "compartment C\n-> C : beta * S * I / N\ntime 0 to 300")
    run = model.simulate(measures=["final(R)"])
    assert run.measures["final(R)"] == pytest.approx(801, abs=1)
    assert "also `C`" in run.notes[0]


@pytest.mark.parametrize(
    ("measure", "hint", "mended"),
    [
        ("final(I)", "`I[0-4]`", "final(I[0-4])"),
        ("final(I)", "`sum(I)`", "final(sum(I))"),
        ("final(I[age])", "`--series`", "final(sum(I[age] for age in age))"),
        ("duration(sum(I) < 1) / 730", "`integral((I < 1) / 730)`", "integral((sum(I) < 1) / 730)"),
    ],
)
def test_the_hint_for_a_measure_works(measure, hint, mended):
    model = parse_model('index age = "0-4", "5+"\ncompartment I[age] = 1\nI[age] -> : I[age]')
    with pytest.raises(ModelError) as caught:
        parse_measure(model, measure)
    assert hint in str(caught.value)
    assert parse_measure(model, mended).key == mended
