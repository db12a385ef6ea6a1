"""compartc and its peers, each in the configurations that might suit it best.

Peers get the equations with the population as a constant, and keep their compiled code between calls.
"""

from __future__ import annotations

import importlib.util
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numba
import numpy as np
from scipy.integrate import odeint

from benchmarks.timing import Configuration, Solve
from benchmarks.workloads import DAYS, Workload

ATOL_FACTORS = (1, 100)  # atol as a multiple of rtol: in people, and on the scale of a compartment
OPTIONAL_PEERS = ("heyoka", "diffrax", "numbalsoda", "rebop")


def installed(peer: str) -> bool:
    return importlib.util.find_spec(peer) is not None


def sweeper(workload: Workload, **options: Any) -> Solve:
    names = workload.model.compartments
    asked = {"measures": [workload.measure]} if workload.measure else {"measures": [], "series": names}
    options = {"threads": 1} | asked | options
    return lambda rows: workload.model.sweep(dict(zip(workload.varied, rows.T, strict=True)), **options)


def _swept_answer(workload: Workload, sweep: Any) -> np.ndarray:
    if workload.measure:
        return sweep[workload.measure]
    return np.stack([sweep[name] for name in workload.model.compartments], axis=-1)


def ours(workload: Workload, method: str) -> Iterator[Configuration]:
    answer = partial(_swept_answer, workload)
    if method == "rk4":
        yield Configuration("rk4", "", lambda dt: sweeper(workload, method="rk4", dt=dt), answer, tolerances=[0.25])
        return
    for factor in ATOL_FACTORS:

        def at(rtol: float, factor: int = factor) -> Solve:
            return sweeper(workload, method=method, rtol=rtol, atol=factor * rtol)

        yield Configuration(
            method,
            f"atol {factor}×",
            at,
            answer,
            {"lsoda": 2048, "tsit5": workload.runs // 4}.get(method, workload.runs),
        )


def defaults(workload: Workload) -> Configuration:
    """As users call it, with no setting of the solver."""
    return Configuration(
        "auto", "the defaults", lambda _: sweeper(workload), partial(_swept_answer, workload), tolerances=[1e-8]
    )


def scipy_odeint(workload: Workload) -> Iterator[Configuration]:
    equations = workload.on_arrays or workload.equations

    def solve(rtol: float, atol: float, rows: np.ndarray) -> np.ndarray:
        options = {"Dfun": workload.jacobian, "rtol": rtol, "atol": atol, "tfirst": True, "mxstep": 10**5}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # at the loosest tolerances it fails, and is then not accurate enough
            return np.array(
                [odeint(equations, workload.initial, workload.times, (row, np), **options) for row in rows.tolist()]
            )

    for factor in ATOL_FACTORS:
        yield Configuration(
            "odeint", f"atol {factor}×", lambda tol, f=factor: partial(solve, tol, f * tol), workload.answer, 128
        )


@numba.njit(fastmath=True)
def _scalar_rk4(rows: np.ndarray, dt: float) -> np.ndarray:
    final = np.empty(len(rows))
    for run in range(len(rows)):
        b, sigma, gamma = rows[run, 0] / 1000, rows[run, 1], rows[run, 2]
        s, e, i, r, half, sixth = 995.0, 5.0, 0.0, 0.0, dt / 2, dt / 6
        for _ in range(round(DAYS / dt)):
            n1, o1, r1 = b * s * i, sigma * e, gamma * i
            s2, e2, i2 = s - half * n1, e + half * (n1 - o1), i + half * (o1 - r1)
            n2, o2, r2 = b * s2 * i2, sigma * e2, gamma * i2
            s3, e3, i3 = s - half * n2, e + half * (n2 - o2), i + half * (o2 - r2)
            n3, o3, r3 = b * s3 * i3, sigma * e3, gamma * i3
            s4, e4, i4 = s - dt * n3, e + dt * (n3 - o3), i + dt * (o3 - r3)
            new = sixth * (n1 + 2 * (n2 + n3) + b * s4 * i4)
            onset = sixth * (o1 + 2 * (o2 + o3) + sigma * e4)
            recovery = sixth * (r1 + 2 * (r2 + r3) + gamma * i4)
            s, e, i, r = s - new, e + new - onset, i + onset - recovery, r + recovery
        final[run] = r
    return final


def scalar_rk4() -> Iterator[Configuration]:
    """SEIR written by hand: scalars, no allocation, no division, one run after another."""
    yield Configuration("scalar RK4", "", lambda dt: lambda rows: _scalar_rk4(rows, dt), np.asarray, 8192, [0.25])


def heyoka(workload: Workload) -> Iterator[Configuration]:
    import heyoka as hy

    n = len(workload.initial)
    states = hy.make_vars(*(f"y{k}" for k in range(n)))
    derivatives = workload.equations(hy.time, states, [hy.par[k] for k in range(len(workload.varied))], hy)

    def at(batch: int, tolerance: float) -> Solve:
        start, grid = (np.repeat(np.array(each)[:, None], batch, axis=1) for each in (workload.initial, workload.times))
        integrator = hy.taylor_adaptive_batch(
            list(zip(states, derivatives, strict=True)), start, tol=tolerance, fast_math=True
        )
        state, parameters = integrator.state, integrator.pars

        def solve(rows: np.ndarray) -> np.ndarray:
            blocks = rows.reshape(-1, batch, rows.shape[1]).transpose(0, 2, 1)
            out = [] if workload.measure is None else np.empty((len(blocks), 1, n, batch))
            for k, block in enumerate(blocks):
                state[:], parameters[:] = start, block
                integrator.set_time(0.0)
                if workload.measure:
                    integrator.propagate_until(DAYS)
                    out[k] = state
                else:
                    out.append(integrator.propagate_grid(grid)[-1])
            return out

        return solve

    def answer(blocks: Any) -> np.ndarray:
        return workload.answer(np.concatenate([block.transpose(2, 0, 1) for block in blocks]))

    # Its order, and so its speed, changes only with the logarithm of the tolerance; each setting is a long compile.
    tolerances = np.exp(-2.0 * np.arange(4, 14)) * 1.001
    for batch in (4, 8, 16) if n > 16 else (4, 8, 16, 32):
        yield Configuration("heyoka", f"batch {batch}", partial(at, batch), answer, tolerances=tolerances.tolist())


def diffrax(workload: Workload) -> Iterator[Configuration]:
    import diffrax as dx
    import jax
    import jax.numpy as jnp

    jax.config.update("jax_enable_x64", True)
    equations = workload.on_arrays or workload.equations
    term = dx.ODETerm(lambda t, y, p: jnp.asarray(equations(t, y, p, jnp)))
    saved = dx.SaveAt(t1=True) if workload.measure else dx.SaveAt(ts=workload.times)
    method = dx.Kvaerno5() if workload.stiff else dx.Tsit5()

    def one(row: Any, rtol: Any, atol: Any) -> Any:
        control, start = dx.PIDController(rtol=rtol, atol=atol), jnp.array(workload.initial)
        options = {"saveat": saved, "stepsize_controller": control, "throw": False, "adjoint": dx.ForwardMode()}
        return dx.diffeqsolve(term, method, 0.0, DAYS, None, start, row, **options).ys

    many = jax.jit(jax.vmap(one, in_axes=(0, None, None)))

    def solve(batch: int, rtol: float, atol: float, rows: np.ndarray) -> list[np.ndarray]:
        return [np.asarray(many(rows[k : k + batch], rtol, atol)) for k in range(0, len(rows), batch)]

    def answer(blocks: list[np.ndarray]) -> np.ndarray:
        return workload.answer(np.concatenate(blocks))

    runs = 128 if workload.stiff else 1024
    for batch in {128, runs}:
        for factor in ATOL_FACTORS:
            setting = f"{type(method).__name__}, batch {batch}, atol {factor}×"
            yield Configuration(
                "diffrax", setting, lambda tol, b=batch, f=factor: partial(solve, b, tol, f * tol), answer, runs
            )


def numbalsoda(workload: Workload) -> Iterator[Configuration]:
    from numbalsoda import lsoda, lsoda_sig

    n, start, times = len(workload.initial), np.array(workload.initial), workload.times
    equations = numba.njit(workload.equations, fastmath=True, inline="always")

    @numba.cfunc(lsoda_sig, fastmath=True)
    def rhs(t: float, y: Any, out: Any, p: Any) -> None:
        derivatives = equations(t, y, p, np)
        for k in range(n):
            out[k] = derivatives[k]

    @numba.njit
    def solve(address: int, rtol: float, atol: float, rows: np.ndarray) -> np.ndarray:
        out = np.empty((len(rows), len(times), n))
        for run in range(len(rows)):
            out[run] = lsoda(address, start.copy(), times.copy(), rows[run], rtol, atol, 100_000)[0]
        return out

    for factor in ATOL_FACTORS:
        at = lambda tol, f=factor: lambda rows: solve(rhs.address, tol, f * tol, rows)  # noqa: E731
        yield Configuration("numbalsoda", f"atol {factor}×", at, workload.answer, 2048)
