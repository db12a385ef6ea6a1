"""Programs and pickles of a released version keep working. The fixtures come from that version, and never change."""

import gzip
import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot
from release import surface

import compartc

PICKLES = Path(__file__).parent / "pickles_0_1_0"
RELEASED = json.loads((Path(__file__).parent / "surface_0_1_0.json").read_text())
SHOWN = json.loads((PICKLES / "shown.json").read_text())
NEED_MORE_THAN_A_PICKLED_FIT = {"draws": (), "diagnostics": (), "elpd": (), "project": (), "save": ("unwritten.fit",)}


@pytest.fixture(autouse=True)
def beside_the_stored_sweep(monkeypatch):
    monkeypatch.chdir(PICKLES)


def opened(name):
    return pickle.loads(gzip.decompress((PICKLES / f"{name}.pickle.gz").read_bytes()))


def accepts(now, then):
    """Every call of the released form still means the same, and what was added has a default."""

    def by_position(arguments):
        return arguments[: arguments.index("*")] if "*" in arguments else arguments

    added = set(now) - set(then) - {"*"}
    in_order = by_position(now)[: len(by_position(then))] == by_position(then)
    return in_order and set(then) - {"*"} <= set(now) and all("=" in each or "*" in each for each in added)


def test_the_comparison_of_arguments_sees_a_break():
    assert accepts(["a", "b=1", "c=2", "*", "d=3", "e=4"], ["a", "b=1", "*", "d=3"])
    for now in (["a", "*", "b=1"], ["a", "b=2"], ["b=1", "a"], ["a", "b=1", "*", "c"], ["a"]):
        assert not accepts(now, ["a", "b=1"])


def test_functions_and_errors():
    functions, errors = surface.functions(), surface.errors()
    assert [name for name, then in RELEASED["functions"].items() if not accepts(functions[name], then)] == []
    assert [name for name, bases in RELEASED["errors"].items() if not set(bases) <= set(errors[name])] == []


@pytest.mark.parametrize("name", RELEASED["members"])
def test_members(name):
    thing = opened(name)
    now = surface.members(thing[0] if isinstance(thing, list) else thing)
    for member, then in RELEASED["members"][name].items():
        assert now[member] is None if then is None else accepts(now[member], then), member


@pytest.mark.parametrize("command", RELEASED["commands"])
def test_flags(command):
    assert RELEASED["commands"][command].items() <= surface.commands()[command].items()


@pytest.mark.filterwarnings("ignore:SBML has no `incidence`")
@pytest.mark.parametrize("name", SHOWN)
def test_a_pickle_opens_whole(name):
    thing = opened(name)
    assert repr(thing) == SHOWN[name] == repr(pickle.loads(pickle.dumps(thing)))
    for each in thing if isinstance(thing, list) else [thing]:
        for member, arguments in surface.members(each).items():
            if name in ("fit", "fit_dated") and member in NEED_MORE_THAN_A_PICKLED_FIT:
                assert member not in RELEASED["members"]["fit"]
                with pytest.raises(compartc.AnalysisError, match=r"pickled by compartc 0\.1\.0"):
                    getattr(each, member)(*NEED_MORE_THAN_A_PICKLED_FIT[member])
                continue
            value = getattr(each, member)
            if arguments is not None and all("=" in argument or argument == "*" for argument in arguments):
                wants_values = name == "model" and member == "equilibria"
                assert wants_values or value() is not None, member
    pyplot.close("all")


def test_a_pickled_model_runs_as_it_did():
    then = opened("run")
    now = opened("model").simulate({"gamma": "0.1 + 0.02"}, scenario="early")
    assert now.measures == pytest.approx(then.measures, rel=1e-6)
    for series in ("I", "cases", "Rt", "cumulative(infection)"):
        np.testing.assert_allclose(now[series], then[series], rtol=1e-6, atol=1e-6)


def test_pickled_results_hold_their_numbers():
    for name in ("sweep", "sweep_streamed", "sweep_opened"):
        np.testing.assert_allclose(opened(name)["R0"], [2, 1, 3, 1.5])
        assert opened(name)["I"][:, 0].tolist() == [10] * 4
    fit = opened("fit")
    assert fit.r0 == pytest.approx(fit.params["beta"] / fit.params["gamma"])
    assert fit.run["Rt"][0] == pytest.approx(0.99 * fit.r0)


def test_a_pickle_opens_where_nothing_was_imported_before():
    script = "import gzip, pickle; print(repr(pickle.load(gzip.open('r0.pickle.gz'))))"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == SHOWN["r0"]
