from pathlib import Path

import pytest


@pytest.mark.parametrize(
    "command",
    [
        "simulate sir",
        "simulate sir --phase S,I",
        "simulate sir --method gillespie --runs 20 --seed 1",
        "sweep sir --vary beta=0.2,0.4",
        "compare sir seir",
        "threshold sir --measure R0 --equals 2 --vary beta",
        "fit sir outbreak_synthetic.csv --observe I=cases",
    ],
)
def test_title_and_log_reach_the_picture(cli, command):
    done = cli(f"{command} --plot p.svg --log --title", "Ours & <theirs>")
    assert done.status == 0, done.err
    drawn = Path("p.svg").read_text(encoding="utf-8")
    assert "Ours &amp; &lt;theirs&gt;" in drawn and "(log scale)" in drawn
    assert ("start, at 0 days" in drawn) == ("--phase" in command)


@pytest.mark.parametrize(
    ("command", "said"),
    [
        ("r0 sir --title x", "it needs --plot"),
        ("sweep sir --vary beta=1,2 --log", "it needs --plot"),
        ("simulate sir --phase S,I", "it needs --plot"),
        ("simulate sir --phase S --plot p.png", "two series"),
        ("simulate sir --phase S,I --plot p.png --method gillespie --runs 5", "one run"),
    ],
)
def test_an_option_that_would_be_ignored_is_refused(cli, command, said):
    done = cli(command)
    assert done.status == 2 and said in done.err


@pytest.mark.parametrize(("command", "axis"), [("simulate sir", "Runs"), ("compare sir seir", "Cumulative share")])
def test_stochastic_runs_draw_the_measure_that_was_asked_for(cli, command, axis):
    done = cli(f"{command} --method gillespie --runs 20 --seed 1 --plot p.svg --measure", "R0,peak_time( I )")
    drawn = Path("p.svg").read_text(encoding="utf-8")
    assert done.status == 0 and "peak_time( I ) (days)" in drawn and axis in drawn
