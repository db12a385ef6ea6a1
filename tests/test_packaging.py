import ast
import subprocess
import sys
import zipfile
from collections import Counter
from pathlib import Path

import compartc
from compartc.cli import options
from compartc.studies import settings

ROOT = Path(__file__).parents[1]
BASE = ["errors", "numerics", "wording", "number_format", "resources", "cache", "old_names", "calendars", "graphs"]
STAGES = [*BASE, "tables", "language", "sbml", "lowering", "symbolic", "analysis", "solvers", "codegen", "runtime"]
STAGES += ["studies", "model", "reports", "plots", "explorer", "cli"]
DISPLAY = {"plot", "plot_phase", "to_dict", "to_latex", "__str__", "__repr__", "_repr_html_", "_repr_latex_"}


def test_a_wheel_holds_the_grammar_and_the_models(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    script = "import compartc; print(compartc.__file__, compartc.load('commuting').r0().value)"
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path / "site", capture_output=True, text=True)
    where, value = done.stdout.split()
    assert Path(where).is_relative_to(tmp_path)
    assert float(value) == compartc.load("commuting").r0().value


def modules():
    for path in sorted((ROOT / "compartc").rglob("*.py")):
        yield path.relative_to(ROOT / "compartc"), ast.parse(path.read_bytes())


def imported(tree):
    """All but what a result's methods of display import when they are called."""
    displays = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef) and node.name in DISPLAY]
    deferred = {inner for node in displays for inner in ast.walk(node)}
    for node in set(ast.walk(tree)) - deferred:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_back_along_the_stages():
    wrong = []
    for path, tree in modules():
        if (stage := path.parts[0].removesuffix(".py")) in ("__init__", "__main__"):
            continue
        allowed = ["numerics", "solvers"] if stage == "solvers" else STAGES[: STAGES.index(stage) + 1]
        used = {name.split(".")[1] for name in imported(tree) if name.startswith("compartc.")}
        wrong += [f"{path} imports {each}" for each in used - {*allowed, "__version__"}]
    assert wrong == []


def test_no_two_classes_share_a_name():
    names = Counter(node.name for _, tree in modules() for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_a_simulation_imports_nothing_that_it_does_not_need():
    script = "import sys, compartc; compartc.load('seir').simulate(); print(*sys.modules)"
    modules = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert {"sympy", "pandas", "matplotlib", "pyarrow", "xarray"}.isdisjoint(modules)


def test_the_command_line_offers_every_method():
    assert {*options.METHODS} == {*settings.METHODS}
    assert options.STOCHASTIC_METHODS == settings.STOCHASTIC_METHODS


def test_every_public_name_resolves():
    assert [getattr(compartc, name).__name__ for name in compartc.__all__] == compartc.__all__


def test_a_cached_run_imports_no_compiler():
    script = (
        "import sys, compartc; m = compartc.load('seir'); m.simulate(); m.sweep({'beta': [1]}, measures=['peak(I)'])"
    )
    command = [sys.executable, "-c", script + "; print(*sys.modules)"]
    _, second = (subprocess.run(command, capture_output=True, text=True, check=True).stdout.split() for _ in range(2))
    assert "llvmlite" in second
    assert {"numba", "scipy"}.isdisjoint(second)
