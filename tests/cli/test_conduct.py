"""What all commands have in common: exit status, streams, files and terminals."""

import errno
import json
import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import typer
from hypothesis import given
from hypothesis import strategies as st

import compartc
from compartc.cli import exit_status, messages, output, parsing
from compartc.number_format import format_number
from compartc.studies import progress

COMMAND = [sys.executable, "-m", "compartc"]


@pytest.mark.parametrize(
    "call",
    [
        "simulat seir",
        "simulate",
        "simulate seir --set beta",
        "simulate seir --set beta=0,3",
        "simulate seir --set beta=1 --set beta=2",
        "simulate seir --until soon",
        "simulate seir --method euler",
        "simulate seir --out run.xls",
        "simulate seir --plot run.gif",
        "show seir --diagram d.txt",
        "sweep seir",
        "sweep seir --vary beta=0.1:1",
        "sweep seir --vary beta=0.1:1:0.1",
        "sweep seir --vary beta=0:1:5:log",
        "sweep seir --vary beta=a,b",
        "sweep seir --vary beta=0,03",
        "sweep seir --vary beta=0,3,0,5",
        "sweep seir --vary S=1,000",
        "sweep seir --vary beta=1 --from sets.csv",
        "sweep seir --vary beta=1 --resume",
        "sweep seir --sample 0",
        "sweep seir --sample 8 --vary beta=0.1:1:5",
        "sweep seir --vary beta=1 --seed 3",
        "sensitivity seir",
        "sensitivity seir --measure R0 --measure HIT",
        "compare seir --estimate beta",
        "compare seir --data cases.csv",
        "fit seir cases.csv --observe I",
        "fit seir cases.csv --observe I=a --estimate beta=2:1",
        "fit seir cases.csv --observe I=a --start-date someday",
        "bench seir --method euler",
    ],
)
def test_a_wrong_call_exits_with_2(cli, call):
    result = cli(call)
    assert (result.status, result.out) == (2, "") and "Error" in result.err


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        ("simulate nothing.compart", "no such file"),
        ("simulate seir --set bta=1", "beta"),
        ("simulate seir --set S=-1 --json", "S is -1"),
        ("simulate seir --scenario masks", "no scenario"),
        ("simulate seir --measure peak(X)", "`X`"),
        ("simulate seir --series X", "`X`"),
        ("simulate seir --until nan", "finite"),
        ("simulate seir --out nowhere/run.csv", "does not exist"),
        ("sweep seir --from nothing.csv", "nothing.csv"),
        ("compare seir seihr --set delta=1", "delta"),
        ("fit seir nothing.csv --observe I=a --estimate beta", "nothing.csv"),
    ],
)
def test_a_fault_exits_with_1_and_names_its_cause(cli, call, cause):
    result = cli(call)
    assert (result.status, result.out) == (1, "") and cause in result.err


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (MemoryError(), 1, "not enough memory"),
        (OSError(errno.ENOSPC, "No space left"), 1, "No space left"),
        (KeyboardInterrupt(), 130, "--resume"),
    ],
)
def test_faults_of_the_machine_are_messages(cli, monkeypatch, error, status, words):
    def fail(*_args, **_options):
        raise error

    monkeypatch.setattr(compartc.Model, "sweep", fail)
    result = cli("sweep seir --vary beta=1")
    assert result.status == status and words in result.err


@pytest.mark.parametrize("command", ["simulate", "check", "fit", "sweep"])
def test_a_missing_file_is_a_usage_error(cli, command):
    result = cli(command)
    assert result.status == 2 and "Missing argument" in result.err


def test_no_output_overwrites_an_input(cli):
    cli("models commuting --out .")
    table = Path("commuting_synthetic_workers.csv")
    before = table.read_bytes()
    Path("link.csv").symlink_to(table)
    for call in (
        f"simulate commuting.compart --out {table}",
        "r0 commuting.compart --out link.csv",
        f"sweep seir --from {table} --out ./{table}",
        f"fit seir {table} --observe I=a --estimate beta --out {table}",
        f"compare seir --data {table} --observe I=a --estimate beta --out {table}",
    ):
        result = cli(call)
        assert result.status == 1 and "would overwrite" in result.err
    assert table.read_bytes() == before


def test_a_narrow_terminal_loses_no_number_and_reads_no_markup(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    names, numbers = ["I[bold]", "I[/red]", "I[:smile:]", "I[\x1bc]"], ["123456789012", "1.23456e-07", "-3", "4.5"]
    output.print_table([["row[dim]", *numbers]], ["", *names])
    text = capsys.readouterr().out
    assert all(each in text for each in (*names[:3], *numbers)) and "\x1bc" not in text
    assert text.count("row[dim]") > 1 and all(len(line) <= 30 for line in text.splitlines() if "\x1b" not in line)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_figure_reads_back_to_six_digits(number):
    assert float(format_number(number)) == pytest.approx(number, rel=5.1e-6, abs=0)


@given(st.lists(st.sampled_from(["beta", "S[0-4,Koblenz]", 'I["a],b"]', "value_at(I, 3)", "I[Côte d'Or]"]), min_size=1))
def test_lists_split_only_between_their_items(names):
    assert parsing.split_list([", ".join(names)], "--x") == names


def test_an_observed_expression_may_hold_comparisons():
    found = parsing.parse_observe(["I * (t >= 3)=cases, new = all", "S == 0=none left"])
    assert found == {"I * (t >= 3)": "cases, new = all", "S == 0": "none left"}


@pytest.mark.parametrize("terminal", [False, True])
def test_only_long_work_shows_progress(capsys, monkeypatch, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setenv("TERM", "xterm")
    with messages.reporting():
        progress.report("Brief", 1, 2)
        monkeypatch.setattr(messages, "PROGRESS_DELAY", 0)
        monkeypatch.setattr(messages, "LOG_INTERVAL", 0)
        progress.report("Long [bold]", 1, 2000)
        for _ in range(2):
            logging.getLogger("compartc").info("Compiling the model")
    out, err = capsys.readouterr()
    assert not out and "Brief" not in err and err.count("Compiling the model") == 1
    assert "Long [bold]" in err and "1 of 2,000" in err


def imported_by(*args):
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], *args], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in done.stderr.splitlines()}


def test_start_up_imports_only_what_it_needs(cli):
    assert cli("--version").out == f"compartc {compartc.__version__}\n"
    for_help = imported_by("--help")
    assert "typer" in for_help and not for_help & {"numpy", "rich", "lark"}
    assert not imported_by("simulate", "seir") & {"sympy", "pandas", "matplotlib", "pyarrow"}


def test_a_console_without_unicode(tmp_path):
    (tmp_path / "Хворі é.compart").write_text(compartc.load("seir")._checked.text)

    def run(*options):
        call, env = [*COMMAND, "simulate", "Хворі é.compart", *options], os.environ | {"PYTHONIOENCODING": "ascii"}
        return subprocess.run(call, cwd=tmp_path, env=env, capture_output=True, check=True).stdout.decode("ascii")

    text = run()
    assert "305.63" in text and "####" in text
    assert json.loads(run("--json"))["model"] == "Хворі é"


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX pipes")
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*COMMAND, "models"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("platform", "filename", "status"), [("win32", None, 141), ("win32", "a?.csv", 1), ("linux", None, 1)]
)
def test_on_windows_a_closed_pipe_is_einval(capsys, monkeypatch, platform, filename, status):
    def command():
        raise OSError(errno.EINVAL, "Invalid argument", filename)

    with monkeypatch.context() as patch, pytest.raises(typer.Exit) as ended:
        patch.setattr(sys, "platform", platform)
        exit_status.with_exit_status(command)()
    assert ended.value.exit_code == status and bool(capsys.readouterr().err) == (status == 1)


@pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")
def test_ctrl_c_says_how_to_resume(tmp_path):
    call = [*COMMAND, "sweep", "seir", "--vary", "beta=0.1:1:5000000", "--threads", "1", "--out", "s.parquet"]
    with subprocess.Popen(
        call,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job would ignore it
    ) as process:
        while process.poll() is None and not list(tmp_path.glob("*/[!._]*.parquet")):
            time.sleep(0.02)
        process.send_signal(signal.SIGINT)
        err = process.communicate()[1]
    assert process.returncode == 130 and "--resume" in err and "Traceback" not in err
    assert not (tmp_path / "s.parquet").exists()


def test_the_list_of_commands_truncates_no_summary(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    summaries = cli("--help").out.partition("Commands:\n")[2].splitlines()
    assert summaries and not [line for line in summaries if line.endswith("...")]
