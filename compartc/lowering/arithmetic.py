"""What each operation means, on numbers or numpy arrays."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np

from compartc.lowering.graph import HUGE, TINY


def _chained(operation: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *args: reduce(operation, args)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": _chained(np.add),
    "mul": _chained(np.multiply),
    "min": _chained(np.minimum),
    "max": _chained(np.maximum),
    "and": _chained(np.logical_and),
    "or": _chained(np.logical_or),
    "not": np.logical_not,
    "neg": np.negative,
    "div": lambda top, bottom: top / np.where(bottom == 0, TINY, bottom),
    "pow": np.power,
    "if": np.where,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    **{name: getattr(np, name) for name in ("exp", "log", "log10", "sqrt", "abs", "sin", "cos", "tanh", "floor")},
}


def reported(values: Any) -> Any:
    """Values as users see them: what came from a division by zero is infinite."""
    return np.where(np.abs(values) > HUGE, np.copysign(np.inf, values), values)
