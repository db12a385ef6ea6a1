import math
import re

import numpy as np
import pytest

import compartc
from compartc.codegen.functions import generate
from compartc.language.api import load_model, parse_measure, parse_model
from compartc.lowering.program import build_program


def source(model, *measures):
    return generate(build_program(model, tuple(parse_measure(model, each) for each in measures), ())).functions


def body(text):
    return [line.strip() for line in text.splitlines()[2:]]


def test_flows_are_shared_and_a_conserved_total_is_hoisted():
    functions = source(load_model("seir"))
    slots = re.compile(r"w\[\d+\]")
    assert body(slots.sub("p", functions["rhs"])) == [
        "x0 = p * y[0] * y[2]",
        "x1 = p * y[1]",
        "x2 = p * y[2]",
        "out[0] = -x0",
        "out[1] = x0 - x1",
        "out[2] = x1 - x2",
        "out[3] = x2",
    ]
    assert "divide" not in functions["rhs"]
    assert "divide" in functions["prepare"]


def test_a_total_that_changes_is_not_hoisted():
    assert "divide" in source(parse_model("S -> I : b*S*I/N\nI -> : g*I"))["rhs"]


def test_the_right_hand_side_does_not_depend_on_the_measures():
    model = load_model("seir_ages")
    assert source(model)["rhs"] == source(model, "peak(sum(I))", "first_time(sum(R) > 5)")["rhs"]


def test_a_sum_over_links_divides_once_for_each_place():
    text = "index g = a, b\nparam M[g, g] = 1\ncompartment S[g], I[g]\nI[g] -> : I[g]\n"
    rhs = source(parse_model(text + "S[g] -> I[g] : S[g] * sum(M[g, j] * I[j] / (S[j] + I[j]) for j in g)"))["rhs"]
    assert rhs.count("divide") == 1
    assert rhs.index("divide") < rhs.index("multiply")


def test_names_do_not_reach_the_source():
    template = "compartment {0} = 99, {1} = 1\nparam {2} = 0.5, {3} = 0.1\nlet {4} = {2} * {1} / 100\n"
    template += "{0} -> {1} : {4} * {0}\n{1} -> {0} : {3} * {1}"
    names = [["S", "I", "beta", "gamma", "force"], ["y", "x0", "w", "ix", "out"], ["Хворі", "math", "β", "exec", "W"]]
    texts = [template.format(*each) for each in names]
    assert source(parse_model(texts[0])) == source(parse_model(texts[1])) == source(parse_model(texts[2]))
    tables = [compartc.parse(text).simulate().to_pandas().to_numpy() for text in texts]
    np.testing.assert_array_equal(tables[0], tables[1])
    np.testing.assert_array_equal(tables[0], tables[2])


def test_the_jacobian_of_many_indexed_lines_hides_its_running_offset_from_llvm():
    """LLVM would spend minutes on the sum of forty lengths."""
    lets = "\n".join(f"let a{k + 1}[i] = a{k}[i] + g" for k in range(40))
    head = "index i = 1..2\nparam g = 0.1\ncompartment I[i] = 1\nlet a0[i] = I[i]\ntime 0 to 1\n"
    model = compartc.parse(f"{head}{lets}\nI[i] -> : I[i] * a40[i]")
    assert len(re.findall(r"written = \(.*\) & 0x", source(model._checked)["partials"])) > 40
    run = model.simulate(measures=[], method="lsoda")
    assert run["I"][-1] == pytest.approx([4 / (5 * math.exp(4) - 1)] * 2, rel=1e-6)
