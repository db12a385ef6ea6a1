import json
from dataclasses import dataclass

import pytest

from compartc.cli import main


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out, parse_constant=pytest.fail)

    def row(self, label):
        """The words after the label, on the first line that starts with it."""
        return next(line[len(label) :].split() for line in self.out.splitlines() if line.startswith(f"{label}  "))


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder. The first argument is split at spaces."""
    monkeypatch.chdir(tmp_path)

    def run(words, *more):
        with pytest.raises(SystemExit) as ended:
            main([*words.split(), *map(str, more)])
        return Result(ended.value.code, *capsys.readouterr())

    return run
