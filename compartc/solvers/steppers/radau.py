"""SciPy's Radau as a stepper of the driver, which calls back into Python for it. It has one lane."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import Radau
from scipy.linalg import get_lapack_funcs

from compartc.numerics import Floats, Ints
from compartc.solvers.layout import PART, Status, W, X

_MIN_RTOL = 100 * np.finfo(float).eps  # below it SciPy warns, and uses this
_NODES = np.array([-1.0, -2 / 3, -1 / 3])
_TO_POWERS = np.linalg.inv(_NODES[:, None] ** np.arange(1, 4))


def attach(w: Floats, ix: Ints, derivatives: int, assemble: Callable[[Floats], Any]) -> RadauStepper:
    """`assemble` turns the model's partial derivatives into a dense or a sparse matrix."""
    stepper = RadauStepper(w, ix, derivatives, assemble)
    ix[X.ADVANCE], ix[X.INTERPOLANT] = _address_of(stepper.advance), _address_of(stepper.interpolant)
    return stepper


def _address_of(callback: Any) -> int:
    return ctypes.cast(callback, ctypes.c_void_p).value or 0


def _quiet_lu(matrix: Any) -> tuple[Any, Any]:
    """A singular trial matrix only shortens the step. `lu_factor` would warn, and no filter is local to a thread."""
    (getrf,) = get_lapack_funcs(("getrf",), (matrix,))
    return getrf(np.asarray_chkfinite(matrix), overwrite_a=True)[:2]


class RadauStepper:
    def __init__(self, w: Floats, ix: Ints, derivatives: int, assemble: Callable[[Floats], Any]) -> None:
        self._w, self._ix, self._derivatives, self._assemble = w, ix, derivatives, assemble
        self._n = int(ix[X.N])
        self._rhs, self._partials = PART(int(ix[X.RHS])), PART(int(ix[X.PARTIALS]))
        self._addresses = w.ctypes.data, ix.ctypes.data
        self._solver: Any = None
        self.raised: BaseException | None = None  # it cannot pass through compiled code, so the caller raises it
        self.advance, self.interpolant = self._callback(self._advance), self._callback(self._interpolant)

    def _callback(self, method: Callable[[], None]) -> Any:
        def guarded(*_pointers: int) -> None:
            try:
                method()
            except BaseException as error:
                self.raised, self._ix[X.CANCELLED], self._w[W.ACCEPTED] = error, 1, 0

        return PART(guarded)

    def _region(self, slot: X, size: int) -> Floats:
        return self._w[self._ix[slot] : self._ix[slot] + size]

    def _call(self, function: Any, t: float, y: Floats, size: int) -> Floats:
        self._w[W.NOW], y, out = t, np.ascontiguousarray(y), np.empty(size)
        function(*self._addresses, y.ctypes.data, out.ctypes.data)
        return out

    def _slope(self, t: float, y: Floats) -> Floats:
        self._w[W.EVALUATIONS] += 1
        return self._call(self._rhs, t, y, self._n)

    def _jacobian(self, t: float, y: Floats) -> Any:
        self._w[W.JACOBIANS] += 1
        return self._assemble(self._call(self._partials, t, y, self._derivatives))

    def _advance(self) -> None:
        w, n, state = self._w, self._n, self._region(X.STATE, 2 * self._n)
        w[W.ACCEPTED] = 0
        with np.errstate(all="ignore"):
            try:
                if w[W.COLD_START]:
                    limits = {
                        "rtol": max(w[W.RTOL], _MIN_RTOL),
                        "atol": self._region(X.ATOLS, n),
                        "max_step": w[W.MAX_STEP],
                    }
                    self._solver = Radau(self._slope, w[W.T], state[:n].copy(), w[W.STOP], jac=self._jacobian, **limits)
                    if isinstance(self._solver.J, np.ndarray):
                        self._solver.lu = _quiet_lu
                self._solver.atol = self._region(X.ATOLS, n)
                self._solver.step()
            except (ValueError, RuntimeError):  # how SciPy's LU refuses a matrix that is not finite
                w[W.STATUS] = Status.NOT_FINITE
                return
        if self._solver.status == "failed":
            w[W.STATUS] = Status.STEP_TOO_SMALL
            return
        w[W.T], w[W.H], w[W.ACCEPTED] = self._solver.t, self._solver.step_size, 1
        w[W.STEPS] += 1
        state[:n], state[n:] = self._solver.y, self._slope(self._solver.t, self._solver.y)

    def _interpolant(self) -> None:
        solver, out = self._solver, self._region(X.POLYNOMIAL, 4 * self._n).reshape(4, self._n)
        out[0] = solver.y
        out[1:] = _TO_POWERS @ (solver.dense_output()(solver.t + _NODES * solver.step_size).T - solver.y)
        self._ix[X.DEGREE] = 3
