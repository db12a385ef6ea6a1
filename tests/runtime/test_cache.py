import os
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest

from compartc import cache
from compartc.runtime import compiler, loader
from compartc.runtime.direct_ir import direct_ir
from compartc.solvers.layout import PART

SOURCE = "def double(w, ix, y, out):\n    out[0] = 2.0 * y[0]\n"
SCRIPT = f"""
import numpy as np
from compartc.runtime.loader import model_function
from compartc.solvers.layout import PART
y = np.array([21.0])
PART(model_function("double", {SOURCE!r}, 1))(None, None, y.ctypes.data, y.ctypes.data)
print(y[0])
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("COMPARTC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def load_afresh():
    """Whether the function came from the cache. It must work either way."""
    loader._loaded.pop((SOURCE, 1), None)
    y = np.array([21.0])
    with mock.patch.object(compiler, "compile_generated", wraps=compiler.compile_generated) as compiles:
        PART(loader.model_function("double", SOURCE, 1))(None, None, y.ctypes.data, y.ctypes.data)
    assert y[0] == 42
    return not compiles.called


def test_the_second_load_comes_from_the_cache(folder):
    assert [load_afresh(), load_afresh()] == [False, True]


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:999] + b"\0\0\0\1" + b[1003:]])
def test_a_damaged_entry_is_replaced(folder, damage):
    load_afresh()
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [load_afresh(), load_afresh()] == [False, True]


def test_a_cache_that_cannot_be_written_costs_only_time(folder):
    folder.write_text("a file, where the folder should be")
    assert [load_afresh(), load_afresh()] == [False, False]


def test_an_entry_under_another_key_is_refused(folder):
    cache.write("one", b"1")
    (folder / "two").write_bytes((folder / "one").read_bytes())
    assert [cache.read("one"), cache.read("two")] == [b"1", None]


def test_processes_share_the_cache_at_once(folder):
    processes = [subprocess.Popen([sys.executable, "-c", SCRIPT], stdout=subprocess.PIPE, text=True) for _ in range(3)]
    assert [each.communicate()[0] for each in processes] == ["42.0\n"] * 3
    assert len(list(folder.iterdir())) == 1
    assert load_afresh()


def test_the_least_recently_used_entries_are_evicted(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 3500)
    keys = [digit * 32 for digit in "0123"]
    for age, key in enumerate(keys[:3]):
        cache.write(key, bytes(1000))
        os.utime(folder / key, (age, age))
    (folder / "notes.txt").write_bytes(bytes(5000))
    cache.read(keys[0])
    cache.write(keys[3], bytes(1000))
    assert {each.name for each in folder.iterdir()} == {keys[0], keys[2], keys[3], "notes.txt"}


@pytest.mark.parametrize(
    "setting", [{"NUMBA_DISABLE_JIT": "1"}, {"NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator"}]
)
def test_the_settings_of_numba_do_not_matter(folder, setting):
    helper = "from compartc.runtime.loader import solver_part; solver_part('outputs.write_expressions', 1)"
    done = subprocess.run([sys.executable, "-c", SCRIPT + helper], env=os.environ | setting, capture_output=True)
    assert (done.stdout.strip(), done.stderr) == (b"42.0", b"")


def test_direct_code_gives_what_numba_gives():
    lines = [
        "x0 = where((y[0] > -1.5) & ~(y[1] == w[ix[1]]), exp(-y[0]) / 3.0, math.inf)",
        'out[0] = x0 + libm("atan", y[1]) - divide(1.0, maximum(y[0], 0.0))',
        "out[1] = splat(w, -2.0)",
        *["out[1] += 0.5 * power(abs(y[1]), x0)"] * 50,
    ]
    source = "".join(["def mixed(w, ix, y, out):\n", *(f"    {line}\n" for line in lines)])
    looped = source + "    for k in range(1, ix[1] + 3):\n        if k & 1:\n            out[1] += 1.0 / (k + 1) - k\n"
    refused = looped + "    pass\n"
    assert [direct_ir(each, "f", 1) is None for each in (source, looped, refused)] == [False, False, True]
    w, ix, y, results = np.array([0.0, 0.7]), np.array([0, 1]), np.array([0.4, 1.3]), np.zeros((3, 2))
    for text, out in zip((source, looped, refused), results, strict=True):
        PART(loader.model_function("mixed", text, 1))(*(each.ctypes.data for each in (w, ix, y, out)))
    x0 = np.exp(-0.4) / 3
    expected = [[x0 + np.arctan(1.3) - 2.5, 25 * 1.3**x0 - 2 + added] for added in (0, -3.25, -3.25)]
    np.testing.assert_allclose(results, expected, rtol=1e-14)


@pytest.mark.filterwarnings("error")
def test_eviction_passes_over_a_draft_that_another_process_has_just_renamed(tmp_path, monkeypatch):
    monkeypatch.setenv("COMPARTC_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MAX_ENTRIES", 2)
    (tmp_path / f"{'f' * 32}.gone.draft").symlink_to(tmp_path / "nothing")  # listed, and then not found
    for k in range(4):
        cache.write(f"{k:032x}", b"code")
    assert sum(each.exists() for each in tmp_path.iterdir()) == 2
