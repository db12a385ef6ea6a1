"""The array types, constants and the rule for division by zero that all stages share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]

# A divisor of 0 is replaced by ZERO_DIVISOR, so 0/0 is 0 even when the division has become a hoisted reciprocal.
# Anything else over zero then lands beyond HUGE, and is reported as infinite.
ZERO_DIVISOR = 2.0**-450
HUGE = 1e110

Z_95 = 1.959964  # the normal quantile of a two-sided 95% interval


def divide(numerator: Any, denominator: Any) -> Any:
    return numerator / np.where(denominator == 0, ZERO_DIVISOR, denominator)


def reported(values: Any) -> Any:
    """Values as users see them: what came from a division by zero is infinite."""
    return np.where(np.abs(values) > HUGE, np.copysign(np.inf, values), values)
