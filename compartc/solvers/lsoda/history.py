"""The Nordsieck array: begin it, rescale it, predict from it and update it."""

import math

from compartc.solvers.lsoda import state as at
from compartc.solvers.lsoda.coefficients import GAINS
from compartc.solvers.lsoda.linear import larger
from compartc.solvers.native import Floats, Ints, call, jit, shift


@jit
def begin(s: Floats, n: int, rhs: int, w: Floats, ix: Ints) -> bool:
    """Make a history of order 1 and step length 1 from the state alone, unless that or its slope is not finite."""
    z = shift(s, at.SLOTS + at.HISTORY * n)
    w[0] = s[at.TIME]
    call(rhs, w, ix, z, shift(z, n))
    s[at.EVALUATIONS] += 1.0
    s[at.ORDER] = s[at.STEP_LENGTH] = 1.0
    largest = 0.0
    for i in range(2 * n):
        largest = larger(largest, abs(z[i]))
    return largest < math.inf


@jit
def predict(s: Floats, n: int, h: float) -> None:
    """Rescale the history to a step of length h, and move a copy of its polynomial one step on.

    Working on a copy leaves nothing to undo after a rejection, which a NaN would make impossible.
    """
    z = shift(s, at.SLOTS + at.HISTORY * n)
    predicted = shift(s, at.SLOTS + at.PREDICTION * n)
    order = int(s[at.ORDER])
    if h != s[at.STEP_LENGTH]:
        ratio = h / s[at.STEP_LENGTH]
        s[at.STEP_LENGTH] = h
        scale = 1.0
        for k in range(1, order + 1):
            scale *= ratio
            for i in range(n):
                z[k * n + i] *= scale
    for i in range(n):
        top = total = predicted[order * n + i] = z[order * n + i]
        for k in range(order - 1, -1, -1):
            total += z[k * n + i]
            predicted[k * n + i] = total
        for first in range(1, order):
            total = top
            for k in range(order - 1, first - 1, -1):
                total += predicted[k * n + i]
                predicted[k * n + i] = total


@jit
def update(s: Floats, n: int) -> None:
    """Make the corrected prediction the history."""
    z = shift(s, at.SLOTS + at.HISTORY * n)
    predicted = shift(s, at.SLOTS + at.PREDICTION * n)
    correction = shift(s, at.SLOTS + at.CORRECTION * n)
    method, order = int(s[at.METHOD]), int(s[at.ORDER])
    for k in range(order + 1):
        gain = GAINS[method, order, k]
        for i in range(n):
            z[k * n + i] = predicted[k * n + i] + gain * correction[i]
    s[at.STEPS] += 1.0
    s[at.HOLD] -= 1.0
    if s[at.HOLD] == 1.0:
        last_correction = shift(s, at.SLOTS + at.LAST_CORRECTION * n)
        for i in range(n):
            last_correction[i] = correction[i]
