import os
import subprocess
import sys
import threading
import time
from concurrent.futures import Future

import psutil
import pytest

import compartc
from compartc import ArgumentError
from compartc.studies import machine
from compartc.studies.solving.threads import POLL_SECONDS, wait_for
from compartc.studies.sweeps import api

MB = 2**20
V1_UNLIMITED = 9223372036854771712


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    """Builds a cgroup tree on a machine of 64 CPUs."""

    def build(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    for name in ("memory_limit", "_cpu_quotas"):
        monkeypatch.setattr(machine, name, getattr(machine, name).__wrapped__)
    return build


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 300 * MB, "cpu.max": "250000 100000"}),
        (
            "0::/job/step",
            {"job/memory.max": 300 * MB, "job/cpu.max": "300000 100000", "memory.max": 400 * MB}
            | {"other/memory.max": MB, "other/cpu.max": "1 100000", "cpu.max": "max 100000"},
        ),
        ("0::/a/b", {"a/b/memory.max": 300 * MB, "a/memory.max": "max", "a/b/cpu.max": "3 1", "a/cpu.max": "9 1"}),
        (
            "5:memory:/job/step\n3:cpu,cpuacct:/job\n2:cpuset:/other\n0::/",
            {"memory/job/memory.limit_in_bytes": 300 * MB, "memory/job/step/memory.limit_in_bytes": V1_UNLIMITED}
            | {"cpu,cpuacct/job/cpu.cfs_quota_us": 150_000, "cpu,cpuacct/job/cpu.cfs_period_us": 50_000}
            | {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 100_000},
        ),
        (
            "5:memory:/docker/abc\n3:cpu:/docker/abc",
            {"memory/memory.limit_in_bytes": 300 * MB, "cpu/cpu.cfs_quota_us": 3, "cpu/cpu.cfs_period_us": 1},
        ),
    ],
    ids=["v2 container", "v2 ancestor", "v2 own", "v1 batch job", "v1 container"],
)
def test_the_tightest_limit_of_the_cgroups_counts(cgroups, membership, files):
    cgroups(membership, files)
    assert (machine.memory_limit(), machine.cpu_count()) == (300 * MB, 3)
    with pytest.raises(ArgumentError, match=r"may use 0\.3 GB"):
        machine.require_memory(290 * MB, "it", "")


@pytest.mark.parametrize("membership", [None, "nonsense", "0::/"])
def test_without_a_readable_limit_the_machine_counts(cgroups, membership):
    if membership:
        cgroups(membership, {"memory.max": "", "cpu.max": "100 0"})
    assert (machine.memory_limit(), machine.cpu_count()) == (psutil.virtual_memory().total, 64)


@pytest.mark.skipif(sys.platform != "linux", reason="sets RLIMIT_AS")
def test_the_limit_of_the_address_space_counts():
    code = f"""import psutil, resource
from compartc.studies import machine
resource.setrlimit(resource.RLIMIT_AS, ({500 * MB}, resource.getrlimit(resource.RLIMIT_AS)[1]))
print(machine.memory_limit())"""
    assert int(subprocess.check_output([sys.executable, "-c", code])) == 500 * MB


def test_a_sweep_takes_the_threads_of_its_quota(cgroups, monkeypatch):
    cgroups("0::/", {"cpu.max": "300000 100000"})
    counts, real = [], api.worker_threads
    monkeypatch.setattr(api, "worker_threads", lambda count: counts.append(count) or real(count))
    model = compartc.load("sir")
    model.sweep(model.sample(1000, method="random"), measures=["peak(I)"])
    assert counts == [3]


def test_no_wait_for_a_solver_is_long(monkeypatch):
    """On Windows, Ctrl-C is heard only between waits."""
    from compartc.language.api import load_model
    from compartc.studies.bench import bench_models
    from compartc.studies.solving.solver import Solver

    timeouts, wait, run = [], threading.Condition.wait, Solver.run

    def watched(condition, timeout=None):
        if sys._getframe(2).f_code.co_name != "start":  # of a thread, which returns at once
            timeouts.append(timeout)
        return wait(condition, timeout)

    monkeypatch.setattr(threading.Condition, "wait", watched)
    monkeypatch.setattr(Solver, "run", lambda *given: time.sleep(0.02) or run(*given))
    model = compartc.load("sir")
    for work in (
        model.simulate,
        lambda: model.sweep(model.sample(1000, method="random"), measures=["peak(I)"]),
        lambda: bench_models([load_model("si")], methods=["auto"], seconds=0),
    ):
        timeouts.clear()
        work()
        assert timeouts and all(each is not None and each <= POLL_SECONDS for each in timeouts)


def test_waiting_ends_at_a_failure_or_at_the_deadline():
    stuck, failed = Future(), Future()
    failed.set_exception(ZeroDivisionError())
    assert not wait_for([stuck], 0.01)
    with pytest.raises(ZeroDivisionError):
        wait_for([stuck, failed])
