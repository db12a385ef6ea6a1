import pytest

import compartc
from compartc import SolveError, resources
from compartc.studies.sweeps import cluster, source_version

FILES = {"__init__.py": "a = 1\nb = 2\n", "solvers/step.py": "h = 0.1\n", "_data/grammars/g.lark": "start: x\n"}


def test_the_digest_follows_the_code_and_nothing_else(tmp_path_factory, monkeypatch):
    def digest(files):
        package = tmp_path_factory.mktemp("package")
        for name, text in files.items():
            (package / name).parent.mkdir(parents=True, exist_ok=True)
            (package / name).write_bytes(text.encode())
        monkeypatch.setattr(compartc, "__file__", str(package / "__init__.py"))
        monkeypatch.setattr(resources, "__file__", str(package / "resources.py"))
        return source_version.source_digest.__wrapped__()

    on_windows = {name: text.replace("\n", "\r\n") for name, text in FILES.items()}
    litter = {"__pycache__/a.pyc": "x", ".ipynb_checkpoints/a.py": "x"}
    assert digest(FILES) == digest(on_windows) == digest(FILES | litter)
    assert len({digest(FILES), *(digest(FILES | {name: "other"}) for name in [*FILES, "new.py"])}) == 5


def test_a_worker_with_other_source_refuses(monkeypatch):
    of_client = cluster._own_build()
    monkeypatch.setattr(cluster, "source_digest", lambda: "f" * 64)
    with pytest.raises(SolveError, match=rf"source f{{12}}.*source {source_version.source_digest()[:12]}"):
        cluster._solve(of_client, "token", b"", 0, {})
