"""check, show, r0 and models: the commands that compile nothing."""

import ast
import re
from pathlib import Path

import pytest

import compartc

BARE = "S -> I : beta*S*I/N\nI -> R : gamma*I\n"


def test_check_reports_every_error_of_every_file(cli):
    Path("bad.compart").write_text("compartment S = 9, I = 1\nparam beta = 1\nS -> I : bta*S*I\nI -> X : I\n")
    result = cli("check bad.compart seir missing.compart")
    assert result.status == 1
    assert "bad.compart:3:10: error E201" in result.out and "bad.compart:4:6: error E201" in result.out
    assert "seir: ok" in result.out and "missing.compart: 1 error" in result.out
    as_json = cli("check bad.compart --json")
    assert as_json.status == 1 and '"line": 3' in as_json.out and as_json.err == ""


def test_check_passes_a_warning_and_fails_an_unusable_value(cli):
    Path("a.compart").write_text("compartment I = 9, R\nparam gamma = 1\nI -> R : gamma\n")
    (found,) = cli("check a.compart --json").json["files"][0]["diagnostics"]
    assert (found["severity"], found["code"], found["line"]) == ("warning", "W101", 3)
    Path("b.compart").write_text("compartment I = 1 - k, R\nparam k = 2\nI -> R : k*I\n")
    assert cli("check b.compart").status == 1


def test_a_model_warning_goes_once_to_standard_error(cli):
    Path("a.compart").write_text("compartment I = 9, R\nparam gamma = 1, spare = 2\nI -> R : gamma*I\n")
    result = cli("show a.compart")
    assert result.err.count("W103") == 1 and ".py" not in result.err and "W103" not in result.out


def test_show(cli):
    assert "dI/dt = sigma*E - gamma*I" in cli("show seir").out
    assert cli("show seir --latex").out.startswith(r"\begin{aligned}")
    assert "d(I')/dE = sigma" in cli("show seir --jacobian").out
    assert cli("show seir --jacobian --latex --json").json["jacobian"].startswith("J = ")
    assert cli("show seir --diagram d.mmd").status == 0 and "-->" in Path("d.mmd").read_text()


def test_shown_code_is_python_and_its_legend_is_true(cli):
    result = cli("show seir --code")
    assert "Compiling" not in result.err
    slots = {meaning: int(slot) for slot, meaning in re.findall(r"# w\[(\d+)\] = (.*)", result.out)}
    (infection,) = (meaning for meaning in slots if meaning.startswith("beta*"))
    w = {slots[infection]: 0.5 / 1000, slots["sigma"]: 0.2, slots["gamma"]: 0.1}
    scope, slopes = {}, [0.0] * 4
    exec(result.out, scope)
    scope["rhs"](w, None, [900.0, 50.0, 40.0, 10.0], slopes)
    assert slopes == pytest.approx([-18, 8, 6, 4])


def test_a_file_name_cannot_leave_the_legend(cli):
    Path("a\rprint(1).compart").write_text(BARE)
    tree = ast.parse(cli("show --code", "a\rprint(1).compart").out)
    assert not any(isinstance(node, ast.Expr) for node in tree.body)


def test_r0(cli):
    assert cli("r0 seiqr --set delta=0.15").out.startswith("R0 = beta/(delta + gamma) = 2\n")
    assert r"\frac{\beta}{\gamma}" in cli("r0 seir --latex").out
    Path("bare.compart").write_text(BARE)
    found = cli("r0 bare.compart --json").json
    assert (found["formula"], found["value"]) == ("beta/gamma", None)


def test_r0_with_equilibria_and_files(cli):
    found = cli("r0 sir_vital --equilibria --json --out r0.csv --plot r0.svg").json
    (endemic,) = (each for each in found["equilibria"] if each["endemic"])
    assert endemic["state"]["S"] == pytest.approx(sum(endemic["state"].values()) / found["value"])
    assert f"R0,R0,{found['value']}" in Path("r0.csv").read_text() and "<svg" in Path("r0.svg").read_text()


def test_equilibria_do_not_need_an_r0(cli):
    Path("decay.compart").write_text("compartment A = 1\n-> A : 6\nA -> : 2*A\n")
    assert cli("r0 decay.compart").status == 1
    assert cli("r0 decay.compart --equilibria --json").json["equilibria"][0]["state"]["A"] == pytest.approx(3)


def test_models_lists_and_prints(cli):
    names = [each["name"] for each in cli("models --json").json["models"]]
    assert {"seir", "two_towns"} <= set(names) and all(name in cli("models").out for name in names)
    assert compartc.parse(cli("models seihr").out).compartments == list("SEIHR")
    assert cli("models two_towns_synthetic.csv").out.startswith("date,")
    wrong = cli("models seirr")
    assert wrong.status == 1 and "seir" in wrong.err


def test_models_copies_data_files_and_never_overwrites(cli):
    assert "--out" in cli("models commuting").err
    assert cli("models commuting --out mine").status == cli("check mine/commuting.compart").status == 0
    Path("mine/commuting.compart").write_text("# edited")
    assert cli("models commuting --out mine").status == 1
    assert Path("mine/commuting.compart").read_text() == "# edited"
