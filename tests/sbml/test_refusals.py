"""What cannot be read gets an error that names it, and a file's text stays text."""

import re
import sys
from pathlib import Path

import pytest

import compartc
from compartc.sbml import limits

LAW = re.compile(r"(?<=MathML\">).*(?=</math>)", re.DOTALL)


def refusal(built, text=None):
    with pytest.raises(compartc.ModelError) as caught:
        built.load(text)
    return str(caught.value)


def test_every_missing_feature_is_named_with_its_line(decay):
    decay.add("AlgebraicRule", math="k - 1")
    decay.reaction("late", {"X": 1}, {}, "delay(X, 1)")
    decay.reaction("quick", {"X": 1}, {}, "X").setFast(True)
    decay.reaction("lawless", {"X": 1}, {}, "X").unsetKineticLaw()
    decay.reaction("counted", {"X": 1}, {}, "factorial(X)")
    decay.reaction("vague", {"X": 1}, {}, "X").getReactant(0).unsetStoichiometry()
    message = refusal(decay)
    for feature in ("algebraic rule", "delay()", "fast reaction", "kinetic law", "factorial", "stoichiometry"):
        assert re.search(rf"m\.xml:\d+:1: error E107: .*{re.escape(feature)}", message)
    assert "<algebraicRule>" in message


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ({"priority": "1"}, {"priority": "1"}, "random order"),
        ({"priority": "X"}, {"priority": "1"}, "priority that is not a plain number"),
        ({"delay": "X", "persistent": False}, {}, "not persistent"),
    ],
)
def test_events_that_lines_cannot_express(decay, first, second, named):
    decay.event("X < 1", {"k": "1"}, **first)
    decay.event("X < 1", {"k": "2"}, **second)
    assert named in refusal(decay)


def test_packages_are_refused_if_they_are_used_and_change_numbers(decay):
    def with_package(name, content):
        required = str(name == "comp").lower()
        space = f'xmlns:p="http://www.sbml.org/sbml/level3/version1/{name}/version1" p:required="{required}"'
        return decay.text.replace("<sbml ", f"<sbml {space} ").replace("</model>", f"{content}</model>")

    assert "package `comp`" in refusal(decay, with_package("comp", "<p:listOfSubmodels/>"))
    assert "package `fbc`" in refusal(decay, with_package("fbc", "<p:listOfObjectives/>"))
    assert decay.load(with_package("layout", "<p:listOfLayouts/>")).compartments == ["X"]
    assert decay.load(with_package("comp", "")).compartments == ["X"]


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("</sbml>", "", "truncated"),
        ("</listOfSpecies>", "</listOf>", "mismatched tag"),
        ("level3/version1/core", "level1", "level 1"),
        ("level3/version1/core", "other", "namespace"),
        ("<ci> k </ci>", "<ci> q </ci>", "'q', which is not declared"),
        ("<ci> k </ci>", "<apply><ci> f </ci><cn>1</cn></apply>", "'f' is not defined"),
        ("<ci> k </ci>", "<cn> 1,5 </cn>", "'1,5' is not a number"),
        ("<ci> k </ci>", '<cn type="integer" base="2"> 101 </cn>', "base"),
        ("<ci> k </ci>", '<cn type="integer"> 1e3 </cn>', "'1e3' is not an integer"),
        ("<ci> k </ci>", '<cn type="rational"> 1.5 <sep/> 2 </cn>', "'1.5' is not an integer"),
        ("<ci> k </ci>", '<cn type="e-notation"> 1 <sep/> 2.5 </cn>', "'2.5' is not an integer"),
        ("<ci> k </ci>", "<cn> 1 <sep/> 3 </cn>", "<sep/> too many"),
        ("<ci> k </ci>", "3", "'3' stands in a formula outside"),
        ("<ci> k </ci>", "<ci> k </ci><plus/>", "'plus' stands in the place of an argument"),
        ("<ci> k </ci>", "<apply><root/><cn>8</cn><degree><cn>3</cn></degree></apply>", "'degree' stands in"),
        ('initialAmount="8"', 'initialAmount="8" initialConcentration="3"', "both an initial amount"),
        ("<ci> k </ci>", "<apply/>", "incomplete"),
        ("<times/>", "<sin/>", "2 arguments"),
        ('id="k"', 'id="X"', "declared twice"),
        ('id="k"', 'id="k = 1&#10;let z"', "not valid SBML"),
        ('value="0.5"', 'value="0,5"', "not valid SBML"),
        ('species="X"', 'species="k"', "no species 'k'"),
        ("Süß", "&secret;", "undefined entity"),
    ],
)
def test_a_damaged_file(decay, old, new, named):
    assert named in refusal(decay, decay.text.replace(old, new))


@pytest.mark.parametrize(
    "number", ['"integer">7.0', '"integer">7.e0', '"rational">14.0<sep/>2', '"e-notation">0.7<sep/>1.0']
)
def test_an_integer_may_end_in_a_point_and_zeros(number):
    text = compartc.parse("compartment S = 990, I = 10\nS -> I : 0.3*S*I/N\nI -> S : I/7").to_sbml()
    assert "<cn>7</cn>" in text
    assert compartc.parse(text.replace("<cn>7", f"<cn type={number}")).r0().value == pytest.approx(2.1)


def test_functions_and_local_parameters_that_are_declared_twice(decay):
    decay.reaction("r", {"X": 1}, {}, "a * X", a=1, b=2)
    for name in "fg":
        decay.add("FunctionDefinition", id=name, math="lambda(x, x)")
    assert "'a' is declared twice" in refusal(decay, decay.text.replace('id="b"', 'id="a"'))
    assert "'f' is declared twice" in refusal(decay, decay.text.replace('id="g"', 'id="f"'))


def test_a_random_number_is_not_taken_for_its_placeholder(decay):
    """COPASI gives the function the mean as its body."""
    decay.annotated_function(
        "RNORMAL", "lambda(m, s, m)", "distribution", "http://www.uncertml.org/distributions/normal"
    )
    assert decay.load().parameters == {"k": 0.5}
    decay.event("time > 1", {"k": "RNORMAL(0.5, 0.1)"})
    assert "E107: the random number 'RNORMAL'" in refusal(decay)


@pytest.mark.parametrize(
    ("text", "named"), [("", "empty"), ("S -> I : S", "not XML"), ("<html/>", "'html'"), ("<COPASI/>", "export")]
)
def test_a_file_of_another_kind(decay, text, named):
    assert named in refusal(decay, text)


def test_no_entity_is_followed(decay, tmp_path):
    (secret := tmp_path / "secret.txt").write_text("hidden")
    doctype = f'<!DOCTYPE sbml [<!ENTITY e SYSTEM "{secret.as_uri()}">]>\n<sbml '
    message = refusal(decay, decay.text.replace("<sbml ", doctype).replace("<ci> k </ci>", "<ci>&e;</ci>"))
    assert "DOCTYPE" in message and "hidden" not in message


@pytest.mark.parametrize(
    ("math", "named"),
    [
        ("<apply><sin/>" * 2000 + "<cn>1</cn>" + "</apply>" * 2000, "XML is nested"),
        ("<apply><sin/>" * 200 + "<cn>1</cn>" + "</apply>" * 200, "formula is nested"),
        ("<apply><plus/>" * 3 + ("<pi/>" * 4000 + "</apply>") * 3, "operands"),
        ("<pi/>" * 500_000, "XML elements"),
    ],
    ids=["xml", "formula", "operands", "elements"],
)
def test_limits(decay, math, named):
    assert re.search(f"E105: .*{named}", refusal(decay, LAW.sub(math, decay.text)))


def test_the_manual_states_the_limits():
    table = (Path(__file__).parents[2] / "docs/sbml.md").read_text(encoding="utf-8").partition("## Limits")[2]
    stated = sorted(int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*", table))
    assert stated == sorted(value for name, value in vars(limits).items() if name.isupper())


def test_functions_that_multiply_or_never_end(decay):
    decay.add("FunctionDefinition", id="f0", math="lambda(x, x + x)")
    for k in range(1, 40):
        decay.add("FunctionDefinition", id=f"f{k}", math=f"lambda(x, f{k - 1}(x) * f{k - 1}(x))")
    decay.add("FunctionDefinition", id="g", math="lambda(x, g(x))")
    decay.reaction("r", {"X": 1}, {}, "f39(X)")
    assert "once functions are expanded" in refusal(decay)
    assert "calls itself" in refusal(decay, decay.text.replace("<ci> f39 </ci>", "<ci> g </ci>"))


def test_rules_in_a_circle(decay):
    decay.parameters(a=None)
    decay.rules(a="k", k="a")
    assert "cycle" in refusal(decay)


def test_names_and_notes_stay_comments(decay):
    hostile = "x&#10;param z = 1&#13;param y = 2&#x2028;param w = 3&#x9b;"
    notes = f'<notes><p xmlns="http://www.w3.org/1999/xhtml">About {hostile}<br/></p></notes><annotation/>'
    text = decay.text.replace("Süß", hostile).replace('id="m"', f'name="{hostile}"')
    model = decay.load(text.replace("<listOfCompartments>", notes + "<listOfCompartments>"))
    assert model.parameters == {"k": 0.5}
    assert "# About x param z = 1 param y = 2 param w = 3\n" in model._checked.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "iso-8859-1", "cp850"])
def test_encodings_and_line_ends(decay, encoding):
    plain = decay.load()._checked.text
    text = decay.text.replace("UTF-8", encoding.removesuffix("-sig"))
    decay.path.write_text(text, encoding=encoding, newline="\r\n")
    assert compartc.load(decay.path)._checked.text == plain and "Süß" in plain


def test_without_libsbml(decay, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert "compartc[sbml]" in refusal(decay)
