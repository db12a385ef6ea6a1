"""The examples of each page work as typed, in order, in an empty folder."""

import re
import shlex
from pathlib import Path

import pytest

import compartc
from compartc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:^|&& )(?:\.venv/bin/)?(compartc .*)$", re.MULTILINE)


def run_command(line, capsys):
    words = shlex.split(line, comments=True)
    words, target = (words[:-2], words[-1]) if ">" in words else (words, None)
    capsys.readouterr()
    try:
        main(words[1:])
    except SystemExit as ending:
        assert not ending.code, f"{line}\n{capsys.readouterr().err}"
    printed = capsys.readouterr().out
    if target:
        Path(target).write_text(printed, encoding="utf-8")
    return printed


@pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_work(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names, printed = {}, ""
    for kind, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if kind == "compart":
            if named := re.match(r"# (\S+\.compart)\n", text):
                Path(named[1]).write_text(text, encoding="utf-8")
            compartc.parse(text)
        elif kind == "python":
            exec(compile(text, page.name, "exec"), names)
        elif kind == "sh":
            printed = "".join(run_command(line, capsys) for line in COMMAND.findall(text.replace("\\\n", " ")))
        elif kind == "output":  # lines that the commands above it print
            assert {" ".join(line.split()) for line in text.splitlines()} <= {
                " ".join(line.split()) for line in [*printed.splitlines(), ""]
            }


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"`[^`\n]*`", "", BLOCK.sub("", page.read_text(encoding="utf-8")))
    links = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose)
    assert [link for link in links if not (page.parent / link).exists()] == []
