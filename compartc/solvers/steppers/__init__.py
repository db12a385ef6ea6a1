"""The methods of integration. A new one is a module here and an entry in `STEPPERS`.

The module defines `advance` and `interpolant`, as `layout.X` describes them. It is imported only to be compiled.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from compartc.solvers.steppers.lsoda.state import MAX_ADAMS_ORDER, work_size
from compartc.solvers.steppers.tableaus import TSIT5


@dataclass(frozen=True)
class Stepper:
    name: str
    module: str
    degree: int  # the highest of its dense output
    work: Callable[[int, bool], int]  # packs of its own, for n states and whether there is room for a dense Jacobian
    on_lanes: bool = True
    adaptive: bool = True  # or else it takes the fixed step DT
    jacobian: Literal["dense", "sparse", "factored"] | None = None
    order: Callable[[float], int] | None = None  # for a tolerance. The polynomial then has that degree, from the start
    step: str | None = None  # its function for `X.STEP`, where the model generates none
    in_python: bool = False  # then the module has `attach` in place of the two parts
    max_steps: int = 1_000_000  # besides those of a fixed grid


def _taylor_order(rtol: float) -> int:
    """Near the least work. An even order damps a fast decay without changing its sign."""
    return 2 * round(2.6 - 0.29 * math.log(rtol))


_ENTRIES = (
    Stepper("taylor", "taylor", 0, lambda n, _: 2 * n, order=_taylor_order),
    Stepper("tsit5", "tsit5", TSIT5.dense.shape[1], lambda n, _: (len(TSIT5.a) + 2) * n, step="attempt"),
    Stepper("rk4", "rk4", 3, lambda n, _: 3 * n, adaptive=False),
    Stepper("rosenbrock", "rosenbrock.stepper", 4, lambda n, _: 11 * n, jacobian="factored", step="attempt"),
    Stepper("lsoda", "lsoda.adapter", MAX_ADAMS_ORDER, work_size, on_lanes=False, jacobian="dense"),
    Stepper("radau", "radau", 3, lambda n, _: 0, on_lanes=False, jacobian="sparse", in_python=True, max_steps=200_000),
)
STEPPERS = {each.name: each for each in _ENTRIES}
