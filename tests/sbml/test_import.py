"""What is read from SBML means what libroadrunner, or a closed form, says."""

import math

import libsbml
import numpy as np
import pytest

import compartc
from compartc.language.parse.syntax_errors import STATEMENTS

pytestmark = pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
TIMES = np.linspace(0, 4, 9)


def agrees(built, roadrunner, names, times=TIMES):
    run, expected = built.load().simulate(times=times, rtol=1e-10), roadrunner(built.text, times, names)
    for name in names:
        assert run[name] == pytest.approx(expected[name], rel=1e-6, abs=1e-8), name


@pytest.mark.parametrize(("level", "version"), [(2, 1), (2, 4), (3, 1), (3, 2)])
def test_an_epidemic_reads_as_a_person_would_write_it(sbml_of_level, level, version):
    sbml = sbml_of_level(level, version)
    sbml.species("S", 990, name="Susceptible")
    sbml.species("I", initialConcentration=10)
    sbml.species("R", 0)
    sbml.parameters(beta=0.3, N=1000)
    sbml.add("FunctionDefinition", id="contact", math="lambda(b, x, y, n, b * x * y / n)")
    sbml.reaction("infection", {"S": 1, "I": 1}, {"I": 2}, "c * contact(beta, S, I, N)")
    sbml.reaction("recovery", {"I": 1}, {"R": 1}, "c * gamma * I", gamma=0.1)
    model = sbml.load()
    lines = [" ".join(line.split()) for line in model._checked.text.splitlines()]
    assert {"compartment S = 990 # Susceptible", "infection: S + I -> 2 I : beta * S * I / N"} <= set(lines)
    assert model.parameters == {"beta": 0.3, "N": 1000, "gamma": 0.1}
    assert model.r0().value == pytest.approx(3, rel=0.011)
    assert model.r0({"gamma": 0.05}).value == pytest.approx(2 * model.r0().value)


def test_people_may_be_parameters_with_rate_rules(sbml):
    sbml.parameters(S=990, I=10, R=0, phase=0, beta=0.3, gamma=0.1)
    sbml.rules("Rate", S="-beta * S * I / 990", I="beta * S * I / 990 - gamma * I", R="gamma * I", phase="cos(time)")
    model = sbml.load()
    assert (model._checked.variables, model.r0().value) == (("phase",), pytest.approx(3, rel=0.011))


def test_a_state_that_starts_below_0_or_swings_is_a_variable(sbml):
    sbml.parameters(x=1, v=0)
    sbml.rules("Rate", x="v", v="-x")
    assert sbml.load().simulate(times=TIMES)["sqrt(x**2)"] == pytest.approx(abs(np.cos(TIMES)))
    sbml.species("debt")
    sbml.add("InitialAssignment", symbol="debt", math="-2 * x")
    assert sbml.load()._checked.variables == ("x", "v", "debt")


def test_volumes_boundaries_and_local_parameters(sbml, roadrunner):
    sbml.compartment("cell", 2.5)
    sbml.compartment("bag", 0.5, constant=False)
    sbml.compartment("shell", 1, constant=False)
    sbml.species("A", compartment="cell", initialConcentration=3)
    sbml.species("B", 1, compartment="bag")
    sbml.species("C", compartment="cell", initialConcentration=2, hasOnlySubstanceUnits=True)
    sbml.species("food", compartment="cell", initialConcentration=4, boundaryCondition=True)
    sbml.species("driven", 2, compartment="bag")
    sbml.species("inside", 2, compartment="shell")
    sbml.species("sum", compartment="cell")
    sbml.parameters(k=0.3, total=None, slope=None)
    sbml.add("InitialAssignment", symbol="total", math="sum + B + time")
    sbml.rules(sum="A + C", shell="2 + sin(time)", slope="rateOf(B) + first")
    sbml.rules("Rate", bag="0.1 * total / 9", driven="-k * driven", inside="k")
    sbml.reaction("first", {"A": 2, "food": 1}, {"B": 0.5}, "cell * k * A * food", k=0.05)
    sbml.reaction("second", {"B": 1}, {"C": 1}, "k * B - 0.01 * C", k=0.7)
    agrees(sbml, roadrunner, ["A", "B", "C", "food", "sum", "total", "bag"])
    run = sbml.load().simulate(times=TIMES)
    assert run["driven / bag"] == pytest.approx(4 * np.exp(-0.3 * TIMES))
    assert run["slope"][0] == pytest.approx((0.5 * 1.5 - 1.35 - 2 / 9) / 0.5 + 1.5)
    assert run["inside / shell"] == pytest.approx(1 + 0.3 * TIMES)
    assert {"k", "k_first", "k_second", "A_0"} <= sbml.load().parameters.keys()


def test_stoichiometries_that_vary_and_conversion_factors(sbml):
    sbml.species("A", 10, conversionFactor="f")
    sbml.species("B", 0)
    sbml.parameters(f=3)
    sbml.reaction("r", {"A": 0.5}, {"B": 1}, "1").getProduct(0).setId("n")
    sbml.rules(n="2 * time")
    run = sbml.load().simulate(times=TIMES)
    assert (run["A"], run["B"]) == (pytest.approx(10 - 1.5 * TIMES), pytest.approx(TIMES**2))


@pytest.mark.parametrize("holder", ["stoichiometry", "conversion factor"])
def test_a_reaction_that_is_split_has_no_stochastic_runs(sbml, holder):
    sbml.species("I", 1, **{"conversionFactor": "n"} if holder == "conversion factor" else {})
    sbml.species("S", 99)
    sbml.parameters(n=1)
    infection = sbml.reaction("infection", {"S": 1}, {"I": 1}, "0.003 * S * I")
    sbml.reaction("recovery", {"I": 1}, {}, "0.1 * I")
    if holder == "stoichiometry":
        infection.getProduct(0).setId("cases")
        sbml.add("InitialAssignment", symbol="cases", math="n")
    model = sbml.load()
    with pytest.raises(compartc.ModelError, match="reaction infection changes I by a stoichiometry or conversion"):
        model.simulate(method="gillespie")
    assert math.isnan(model.r0().outbreak_probability)
    assert "# Stochastic runs of this text would be wrong" in model._checked.text


@pytest.mark.parametrize(
    ("law", "reversible", "is_net"),
    [
        ("A - B", True, True),
        ("c * k * (A - B / k) / (1 + A)", True, True),
        ("net", True, True),
        ("k * (A - 50)", True, True),
        ("A - B", False, False),
        ("(1 - k) * A * B", True, False),
        ("A * B - k * A * B", True, False),
        ("A * (1 - B / 100)", True, False),
    ],
)
def test_a_net_rate_is_no_propensity(sbml, law, reversible, is_net):
    """As one transition, `A - B` would stop for good where A = B."""
    sbml.species("A", 100)
    sbml.species("B", 0)
    sbml.parameters(k=0.5, net=None)
    sbml.rules(net="A - B")
    sbml.reaction("r", {"A": 1}, {"B": 1}, law).setReversible(reversible)
    assert ("r is reversible" in (sbml.load()._checked.no_markov_chain or "")) == is_net


def test_rate_of_as_a_function_with_an_annotation(decay):
    """As COPASI writes it, in the versions of SBML that have no `rateOf`."""
    decay.annotated_function("slope", "lambda(a, NaN)", "symbols", "http://en.wikipedia.org/wiki/Derivative")
    decay.parameters(y=None)
    decay.rules(y="slope(X)")
    assert decay.load().simulate(times=TIMES)["y"] == pytest.approx(-4 * np.exp(-0.5 * TIMES), rel=1e-5)


def test_a_unit_of_time_that_results_lack(decay):
    unit = decay.add("Unit", decay.add("UnitDefinition", id="u"), kind=libsbml.UNIT_KIND_SECOND, exponent=1, scale=0)
    decay.model.setTimeUnits("u")
    for seconds, name in {1: "days", 86400: "days", 7 * 86400: "weeks"}.items():
        unit.setMultiplier(seconds)
        assert (decay.load()._checked.time.unit, decay.load()._checked.warnings) == (name, ())
    unit.setMultiplier(3600)
    with pytest.warns(compartc.CompartcWarning, match="3600 s, but .* a day"):
        decay.load()


def test_every_operator(sbml):
    x = 0.3
    expected = {f"{name}(x)": getattr(math, name)(x) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp")}
    for name, other in {
        "sec": "cos",
        "csc": "sin",
        "cot": "tan",
        "sech": "cosh",
        "csch": "sinh",
        "coth": "tanh",
    }.items():
        at = x if name == "sech" else 1 / x
        expected[f"{name}(x)"] = 1 / getattr(math, other)(x)
        expected[f"arc{name}({at!r})"] = expected[f"arc{other}({1 / at!r})"] = getattr(math, f"a{other}")(1 / at)
    expected |= {"arcsinh(-1e9)": math.asinh(-1e9), "root(3, 8)": 2, "sqrt(x)": x**0.5, "log(2, 8)": 3, "log10(100)": 2}
    expected |= {"quotient(-7, 2)": -3, "rem(-7, 2)": -1, "factorial(5)": 120, "ceil(x) + floor(-x)": 0, "abs(-x)": x}
    expected |= {
        "-x^2": -0.09,
        "(-x)^2": 0.09,
        "2^(3^2) - (2^3)^2": 448,
        "1 - (x - 2) - -x": 3,
        "1 / (2 / x) / 3": 0.05,
    }
    expected |= {"plus() + times()": 1, "min(x) + max(x, 2, 1)": 2.3, "exponentiale * pi": math.e * math.pi}
    expected |= {"xor(true, x > 0, x < 1)": 1, "implies(x > 1, false)": 1, "lt(0, x, 0.2)": 0, "!(x > 1) + 1": 2}
    expected |= {"piecewise(1, x > 1, 2, x > 0)": 2, "avogadro": 6.02214179e23, "x < INF": 1, "(1/3) * 3": 1}
    expected["piecewise(" + "".join(f"{k}, x * 1000 < {k}, " for k in range(400)) + "-1)"] = 301
    expected["x" + " - x + x" * 200] = x
    sbml.parameters(x=x, **{f"y{k}": None for k in range(len(expected))})
    sbml.rules(**{f"y{k}": formula for k, formula in enumerate(expected)})
    run = sbml.load().simulate(until=1)
    assert {formula: run[f"y{k}"][0] for k, formula in enumerate(expected)} == pytest.approx(expected, abs=1e-12)


def test_numbers_keep_every_digit(decay):
    assert decay.load(decay.text.replace('"0.5"', '"0.30000000000000004"')).parameters["k"] == 0.1 + 0.2


def test_ids_that_mean_something_else_in_the_language(sbml):
    words = sorted(
        {*STATEMENTS, "N", "pi", "in", "t", "t_", "if", "exp", "sum", "once", "after", "from", "d", "dt", "e5"}
    )
    for word in words:
        sbml.species(word, 1)
    named = {word: libsbml.ASTNode(libsbml.AST_NAME) for word in words}
    for k, (word, node) in enumerate(named.items()):
        node.setName(word)
        sbml.reaction(f"r{k}", {word: 2}, {}, "1").getKineticLaw().setMath(node)
        sbml.event("time > 0.5", {word: "pi"})
        sbml.model.getEvent(k).createDelay().setMath(libsbml.parseL3Formula("0.25"))
    model = sbml.load()
    assert set(model.compartments) == {*words, "in_", "if_", "t__2"} - {"in", "if", "t"}
    run = model.simulate(until=1)
    assert [run[name][-1] for name in model.compartments] == pytest.approx([math.pi * math.exp(-0.5)] * len(words))


def test_what_has_no_value_must_be_given(sbml):
    sbml.species("X")
    sbml.parameters(k=None, unused=None)
    sbml.reaction("r", {"X": 1}, {}, "k * X")
    model = sbml.load()
    assert model.parameters == {"k": None, "X_0": None}
    assert model.simulate({"k": 1, "X_0": 2}, until=1)["X"][-1] == pytest.approx(2 / math.e)


@pytest.mark.parametrize("early", [True, False])
@pytest.mark.parametrize("persistent", [True, False])
@pytest.mark.parametrize("initial", [True, False])
def test_events_in_each_meaning(sbml, early, persistent, initial):
    """x = t, and the trigger holds on [0, 0.2), (1, 1.4) and (2, 3.5)."""
    sbml.parameters(x=0, total=0)
    sbml.rules("Rate", x="1")
    trigger = "x < 0.2 || (x > 1 && x < 1.4) || (x > 2 && x < 3.5)"
    sbml.event(trigger, {"total": "total + 1 + x"}, "0.6", initial=initial, persistent=persistent, early=early)
    fired = [
        time for time, lasts in ((0, 0.2), (1, 0.4), (2, 1.5)) if (time or not initial) and (persistent or lasts > 0.6)
    ]
    expected = [sum(1 + time + 0.6 * (not early) for time in fired if time + 0.6 < now) for now in TIMES]
    assert sbml.load().simulate(times=TIMES)["total"] == pytest.approx(expected)


def test_events_at_one_time(sbml, roadrunner):
    sbml.compartment("cell", 2, constant=False)
    sbml.species("A", 4, compartment="cell")
    sbml.parameters(a=1, b=2, order=0, on=1, skipped=0, late=0, start=0.7)
    sbml.reaction("r", {"A": 1}, {}, "0.1 * A")
    sbml.event("time > start", {"a": "b"})
    sbml.event("start < time", {"b": "a"})
    sbml.event("time > 1.2", {"order": "10 * order + 1"}, priority="1", early=False)
    sbml.event("time > 1.2", {"order": "10 * order + 2", "on": "0"}, priority="2 + 1", early=False)
    sbml.event("time > 1.2 && on > 0", {"skipped": "1"}, priority="2", persistent=False)
    sbml.event("on < 1", {"late": "order"}, priority="0")
    sbml.event("time >= 2.2", {"A": "3"})
    sbml.event("time >= 2.7", {"cell": "5"})
    agrees(sbml, roadrunner, ["A", "a", "b", "order", "skipped", "late"])
    model = sbml.load()
    assert (model.simulate()["order"][-1], model.simulate({"start": -1})["a"][-1]) == (21, 1)


def test_an_event_that_is_set_off_twice_at_one_time_keeps_both_values(sbml):
    sbml.parameters(x=0, first=0, last=0)
    for k, value in enumerate("203"):
        sbml.event("time > 1", {"x": value}, priority=f"9 - {k}")
    sbml.event("x > 1", {"last": "x"}, priority="1")
    sbml.event("last > 0", {"first": "last"}, priority="2")
    run = sbml.load().simulate(until=2)
    assert (run["first"][-1], run["last"][-1]) == (2, 3)


def test_nan_and_infinity(sbml):
    sbml.parameters(high=math.inf, low=-math.inf, none=math.nan, partial=None, x=0)
    sbml.rules(partial="piecewise(1, time < 1)")
    sbml.rules("Rate", x="piecewise(1, time < high)")
    run = sbml.load().simulate(until=2)
    found = [run[name][-1] for name in ("high", "low", "none", "partial", "x")]
    assert found == pytest.approx([math.inf, -math.inf, math.nan, math.nan, 2], nan_ok=True)


def test_values_from_two_trigger_times_fail_the_run(sbml):
    sbml.parameters(y=0, wait=1)
    sbml.event("sin(time) > 0.5", {"y": "time"}, "wait")
    model = sbml.load()
    assert model.simulate(until=9)["y"][-1] == pytest.approx(math.pi / 6 + 2 * math.pi)
    with pytest.raises(compartc.SolveError, match=r"t = 6.8\d*: the SBML event event fires again before it acts"):
        model.simulate({"wait": 7})
