"""Run the benchmarks, and say which targets hold. Nothing else should be running on the machine."""

from __future__ import annotations

import argparse
import os
import platform
import warnings
from importlib.metadata import version

from benchmarks.cores import Cores

PARTS = (
    "final",
    "curves",
    "age",
    "stiff",
    "seasonal",
    "powers",
    "deaths",
    "patches",
    "start-up",
    "compiling",
    "fit",
    "posterior",
    "random",
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--plot", metavar="FILE", help="draw the work-precision plot, and nothing else")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")

    cores = Cores()  # before any import starts threads
    import llvmlite.binding

    import compartc
    from benchmarks import fitting, posterior, precision, processes, solvers, stochastic, sweeps
    from benchmarks.report import print_table
    from benchmarks.workloads import all_workloads

    warnings.simplefilter("ignore", compartc.CompartcWarning)  # runs fail at the loosest tolerances
    peers = [
        f"{each} {version(each) if solvers.installed(each) else 'is not installed'}" for each in solvers.OPTIONAL_PEERS
    ]
    machine = f"{llvmlite.binding.get_host_cpu_name()}, {os.cpu_count()} cores; Python {platform.python_version()}"
    print("; ".join([machine, f"numba {version('numba')}", f"SciPy {version('scipy')}", *peers]))
    workloads, targets = all_workloads(), []
    if arguments.plot:
        precision.draw([workloads[name] for name in ("final", "curves", "age")], arguments.plot)
        return 0
    others = {"patches": processes.patches, "start-up": processes.start_up, "compiling": processes.compiling}
    others |= {"fit": fitting.run, "posterior": posterior.run}
    for part in arguments.parts or PARTS:
        if part in workloads:
            targets += sweeps.run(workloads[part], cores)
        elif part == "random":
            targets += stochastic.run()
        else:
            with cores.all():
                targets += others[part]()
    print_table(["target", "wanted", "measured", ""], (each.row() for each in targets))
    return int(any(each.verdict == "MISSED" for each in targets))


if __name__ == "__main__":
    raise SystemExit(main())
