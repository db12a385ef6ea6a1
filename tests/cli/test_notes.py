from pathlib import Path

SIR = "compartment S = 990, I = 10, R\nparam beta = 0.3, gamma = 0.1\nS -> I : beta * S * I / N\nI -> R : gamma * I\n"


def test_a_parameter_that_the_command_uses_is_not_called_unused(cli):
    Path("m.compart").write_text(SIR + "param rho = 0.5, Rho = 1")
    Path("cases.csv").write_text("t,cases\n1,6\n2,7\n3,9\n4,11\n")
    result = cli("fit m.compart cases.csv --observe rho*I=cases")
    assert result.status == 0 and "`rho` is never" not in result.err and "`Rho` is never" in result.err
    result = cli("threshold m.compart --measure peak(rho*I) --equals 100 --vary beta=0.1:1")
    assert result.status == 0 and "`rho` is never" not in result.err and "`Rho` is never" in result.err


def test_a_note_is_printed_once_and_is_in_the_json(cli):
    Path("m.compart").write_text(SIR + "compartment C\n-> C : beta * S * I / N\nscenario none: I = 0")
    for command in ("simulate --set I=0", "sweep --vary I=0,1", "compare"):
        result = cli(f"{command} m.compart --measure final(R)")
        stored = " ".join(cli(f"{command} m.compart --measure final(R) --json").json["notes"])
        for words in ("no cases at the start", "adds up every compartment"):
            assert " ".join((result.out + result.err).split()).count(words) == stored.count(words) == 1
