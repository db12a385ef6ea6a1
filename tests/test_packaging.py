import ast
import subprocess
import sys
import zipfile
from pathlib import Path

import compartc

ROOT = Path(__file__).parents[1]
STAGES = [
    "tables",
    "language",
    "lowering",
    "symbolic",
    "solvers",
    "codegen",
    "studies",
    "model",
    "plots",
    "explorer",
    "cli",
]


def test_a_wheel_holds_the_grammar_and_the_models(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = "import compartc; print(compartc.__file__, compartc.load('commuting').r0().value)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path / "site", capture_output=True, text=True)
    where, value = done.stdout.split()
    assert Path(where).is_relative_to(tmp_path)
    assert float(value) == compartc.load("commuting").r0().value


def test_imports_point_back_along_the_stages():
    """A result's `plot` method is the one exception: it imports its picture when it is called."""
    wrong = []
    for path in (ROOT / "compartc").rglob("*.py"):
        stage, tree = path.relative_to(ROOT / "compartc").parts[0].removesuffix(".py"), ast.parse(path.read_bytes())
        plots = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name == "plot"]
        allowed = {inner for node in plots for inner in ast.walk(node)}
        for node in ast.walk(tree):
            if stage in STAGES and isinstance(node, ast.ImportFrom) and node not in allowed:
                used = [*node.module.split("."), ""][1] if node.module.startswith("compartc") else ""
                if used in STAGES[STAGES.index(stage) + 1 :] or (stage == "solvers" and used not in ("", "solvers")):
                    wrong.append(f"{path.name} imports {node.module}")
    assert wrong == []


def test_a_simulation_imports_nothing_that_it_does_not_need():
    script = "import sys, compartc; compartc.load('seir').simulate(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"sympy", "pandas", "matplotlib", "pyarrow"}.isdisjoint(modules)


def test_every_public_name_resolves():
    assert [getattr(compartc, name).__name__ for name in compartc.__all__] == compartc.__all__
