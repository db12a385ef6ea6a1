"""One model has one R0, whether it is written as reactions, as ODEs or as whole right-hand sides."""

import math

import numpy as np
import pytest
from analysis.derivation import r0_of
from analysis.stock_and_parasite_models import CASES

from compartc.analysis.r0.numeric import r0_values
from compartc.analysis.r0.rt import rt_values
from compartc.analysis.r0.run_notes import brief_notes
from compartc.errors import AnalysisError
from compartc.language.api import parse_model
from compartc.lowering.values import bind
from compartc.symbolic.odes import odes
from compartc.symbolic.printing import text as written


def case(name, old="", new=""):
    return parse_model(CASES[name][1].replace(old, new))


@pytest.mark.parametrize("name", CASES)
def test_every_form(name):
    model = case(name)
    forms, values = [model], bind(model)
    expected = eval(CASES[name][0], vars(math) | {each: values.array(each)[0] for each in model.parameters})
    if not model.indices and not model.stages:
        declared = [line for line in model.text.splitlines() if line.startswith(("compartment", "variable", "param"))]
        changes = [(state, written(change)) for state, change in odes(model).items()]
        forms += [
            parse_model("\n".join([*declared, *(form % each for each in changes)]))
            for form in ("d%s/dt = %s", "-> %s : %s")
        ]
    assert [r0_values(each, bind(each))[0] for each in forms] == pytest.approx([expected] * len(forms), rel=1e-8)


def test_rt_counts_the_susceptibles_that_were_multiplied_out():
    model = case("Ross multiplied out")
    found = rt_values(model, bind(model), np.zeros(1), np.array([[0.5], [0.2]]))
    assert found == pytest.approx(math.sqrt(3 * 0.5 * 2 * 0.8 / 0.5))


def test_a_stock_that_is_partly_in_use_gets_a_note():
    assert not any("keeps its initial value" in note for note in r0_of(case("beds, two exits")).notes)
    assert any("B keeps its initial value" in note for note in r0_of(case("beds, two exits", "H,", "H=9,")).notes)


def test_relapse_or_spillover_from_the_largest_class():
    assert any("H counts as infected" in note for note in r0_of(case("hypnozoites, endemic start")).notes)
    with pytest.raises(AnalysisError, match="brings infection"):  # S is then a class with a leaky vaccine
        r0_of(case("hypnozoites, endemic start", "b*I*S", "0.2*b*I*S"))


def test_a_limit_that_depends_on_the_kind_of_case_is_refused():
    rates = "S -> E : S*I\nE -> I : E\nS -> V : S*I/(I + E)\n-> S : 0.1\nX -> : 0.1*X for X in (S, E, I, V)"
    with pytest.raises(AnalysisError, match="is 0/0 without disease"):
        r0_of(parse_model(f"compartment S = 1, E, I = 0.01, V\n{rates}"))


PREDATORS = """
compartment X = 0.5, S = 0.3, I = 0.01
dX/dt = X*(1 - X/3) - 2*X*(S + I)/(1 + X)
dS/dt = 2*X*(S + I)/(1 + X) - 0.5*S - 3*S*I
dI/dt = 3*S*I - 1.1*I
"""


def test_hosts_that_spread_by_contact_and_cycle():
    model = parse_model(PREDATORS)
    assert "write `infected I`" in " ".join(str(r0_of(model)).split("\n\n")[0].split())
    assert "write `infected I`" in dict(brief_notes(bind(model), 10))["infected"]
    chosen = r0_of(parse_model(PREDATORS + "infected I"))
    assert chosen.value == pytest.approx(3 * (16 / 27) / 1.1) and "unstable whatever R0 is" in str(chosen)
    assert "healthy hosts" not in str(r0_of(case("beds, two exits")))
