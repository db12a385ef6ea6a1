"""The problems. Each is a model for compartc, and plain equations for the peers and the reference."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import compartc

DAYS = 200.0
CHECKED_RUNS = 32
ALLOWED_ERROR = 1e-6  # of the population
PEERS_ERROR = 1e-9  # at the defaults, a peer need be no more accurate than this
RANGES = {"beta": (0.2, 1.0), "sigma": (0.1, 0.5), "gamma": (0.05, 0.25)}

Equations = Callable[[Any, Any, Any, Any], Any]  # (t, y, parameters, a module with sin, cos and exp) -> derivatives


@dataclass(frozen=True)
class Workload:
    name: str
    text: str
    equations: Equations
    initial: tuple[float, ...]
    runs: int
    measure: str | None = "final(R)"  # None asks for every compartment, daily
    measured: slice | None = None  # the states that the measure adds up, if not the last alone
    varied: tuple[str, ...] = tuple(RANGES)
    stiff: bool = False
    on_arrays: Equations | None = None  # the same with matrix products, for peers that prefer it
    jacobian: Callable[..., Any] | None = None

    @cached_property
    def model(self) -> compartc.Model:
        return compartc.parse(self.text, name=self.name)

    @cached_property
    def parameters(self) -> np.ndarray:
        """(runs, parameters), in random order."""
        low, high = np.array([RANGES[name] for name in self.varied]).T
        return np.random.default_rng(1).uniform(low, high, (self.runs, len(self.varied)))

    @property
    def times(self) -> np.ndarray:
        return np.array([0, DAYS]) if self.measure else np.arange(DAYS + 1)

    def answer(self, states: np.ndarray) -> np.ndarray:
        """What is asked for, from states of the shape (runs, times, n)."""
        return states[:, -1, self.measured or slice(-1, None)].sum(axis=1) if self.measure else states

    @cached_property
    def reference(self) -> np.ndarray:
        equations = self.on_arrays or self.equations
        options = {"method": "Radau" if self.stiff else "DOP853", "rtol": 1e-12, "atol": 1e-12, "t_eval": self.times}
        if self.jacobian:
            options["jac"] = self.jacobian
        rows = self.parameters[:CHECKED_RUNS]
        solved = [solve_ivp(equations, (0, DAYS), self.initial, args=(row, np), **options).y.T for row in rows]
        return self.answer(np.array(solved))

    def error(self, answer: np.ndarray) -> float:
        return float(np.abs(answer[:CHECKED_RUNS] - self.reference).max() / sum(self.initial))


def _seir_text(infection: str) -> str:
    return f"""
        compartment S = 995, E = 5, I, R
        param beta = 0.5, sigma = 0.2, gamma = 0.1
        S -> E : {infection}
        E -> I : sigma * E
        I -> R : gamma * I
        time 0 to 200 step 1
        """


def _seir(t: Any, y: Any, p: Any, _math: Any) -> Any:
    new, onset, recovery = p[0] * 1e-3 * y[0] * y[2], p[1] * y[1], p[2] * y[2]
    return -new, new - onset, onset - recovery, recovery


def _seasonal(t: Any, y: Any, p: Any, math: Any) -> Any:
    new = p[0] * 1e-3 * (1 + 0.3 * math.cos(2 * np.pi / 365 * t)) * y[0] * y[2]
    onset, recovery = p[1] * y[1], p[2] * y[2]
    return -new, new - onset, onset - recovery, recovery


def _powers(t: Any, y: Any, p: Any, math: Any) -> Any:
    new = p[0] * math.exp(-0.002 * y[2]) * (y[0] * 1e-3) ** 1.3 * y[2]
    onset, recovery = p[1] * y[1], p[2] * y[2]
    return -new, new - onset, onset - recovery, recovery


def _stiff(t: Any, y: Any, p: Any, _math: Any) -> Any:
    new, swap = p[0] * 1e-3 * y[0] * y[2], 1e3 * y[2] - 4e3 * y[3]
    return -new, new - 1e4 * y[1], 1e4 * y[1] - swap - p[1] * y[2], swap - p[1] * y[3], p[1] * (y[2] + y[3])


def _stiff_jacobian(t: float, y: Any, p: Any, _math: Any) -> np.ndarray:
    by_s, by_i, gamma = p[0] * 1e-3 * y[2], p[0] * 1e-3 * y[0], p[1]
    rows = [[-by_s, 0, -by_i, 0, 0], [by_s, -1e4, by_i, 0, 0], [0, 1e4, -1e3 - gamma, 4e3, 0]]
    return np.array([*rows, [0, 0, 1e3, -4e3 - gamma, 0], [0, 0, gamma, gamma, 0]])


_STIFF_TEXT = """
    compartment S = 995, E = 5, I, Q, R
    param beta = 0.5, gamma = 0.1
    S -> E : beta*S*I/N
    E -> I : 1e4*E
    I -> Q : 1e3*I
    Q -> I : 4e3*Q
    X -> R : gamma*X for X in (I, Q)
    time 0 to 200 step 1
    """

_DEATHS_TEXT = """
    compartment S = 995, E = 5, P, A, I, H, U, V, D, R
    param beta = 0.5, sigma = 0.2, gamma = 0.1
    let N = S + E + P + A + I + H + U + V + R
    let force = beta * (P + 0.5 * A + I) / N
    S -> E : force * S
    V -> E : 0.3 * force * V
    S -> V : 0.004 * S
    E -> P : sigma * E
    P -> A : 0.2 * P
    P -> I : 0.3 * P
    I -> H : 0.02 * I
    H -> U : 0.05 * H
    U -> D : 0.06 * U
    X -> R : gamma * X for X in (A, I, H, U)
    time 0 to 200 step 1
    """


def _deaths(t: Any, y: Any, p: Any, _math: Any) -> Any:
    s, e, pre, a, i, h, u, v, _, r = y[0], y[1], y[2], y[3], y[4], y[5], y[6], y[7], y[8], y[9]
    force = p[0] * (pre + 0.5 * a + i) / (s + e + pre + a + i + h + u + v + r)
    new, through, doses, onset, gamma = force * s, 0.3 * (force * v), 0.004 * s, p[1] * e, p[2]
    return (
        -new - doses,
        new + through - onset,
        onset - 0.5 * pre,
        0.2 * pre - gamma * a,
        0.3 * pre - (0.02 + gamma) * i,
        0.02 * i - (0.05 + gamma) * h,
        0.05 * h - (0.06 + gamma) * u,
        doses - through,
        0.06 * u,
        gamma * (a + i + h + u),
    )


_GROUPS = np.arange(16)
_SIZES = 1000.0 * (_GROUPS + 1)
_CONTACTS = np.exp(-np.abs(_GROUPS[:, None] - _GROUPS) / 3) + 0.2
_CONTACTS /= _CONTACTS.sum(axis=1, keepdims=True)
_PER_HEAD = _CONTACTS / _SIZES
_AGE_TEXT = f"""
    index age = 1..16
    param C[age, age] = {_CONTACTS.tolist()}
    param size[age] = 1000 * age, beta = 0.5, sigma = 0.2, gamma = 0.1
    compartment S[age] = size[age] - 5, E[age] = 5, I[age], R[age]
    S[age] -> E[age] : beta * S[age] * sum(C[age, j] * I[j] / size[j] for j in age)
    E[age] -> I[age] : sigma * E[age]
    I[age] -> R[age] : gamma * I[age]
    time 0 to 200 step 1
    """


def _age(t: Any, y: Any, p: Any, math: Any) -> Any:
    s, e, i = y[:16], y[16:32], y[32:48]
    new = [p[0] * s[g] * math.sum([float(c) * x for c, x in zip(_PER_HEAD[g], i, strict=True)]) for g in range(16)]
    onset, recovery = [p[1] * x for x in e], [p[2] * x for x in i]
    passing = [a - b for a, b in zip(new + onset, onset + recovery, strict=True)]
    return [-x for x in new] + passing + recovery


def _age_on_arrays(t: Any, y: Any, p: Any, math: Any) -> Any:
    new, onset, recovery = p[0] * y[:16] * (_PER_HEAD @ y[32:48]), p[1] * y[16:32], p[2] * y[32:48]
    return math.concatenate((-new, new - onset, onset - recovery, recovery))


def all_workloads() -> dict[str, Workload]:
    seir, start = _seir_text("beta * S * I / N"), (995.0, 5.0, 0.0, 0.0)
    seasonal = _seir_text("beta * (1 + 0.3 * cos(2 * pi * t / 365)) * S * I / N")
    by_age = (*(_SIZES - 5).tolist(), *[5.0] * 16, *[0.0] * 32)
    stiff: dict[str, Any] = {"varied": ("beta", "gamma"), "stiff": True, "jacobian": _stiff_jacobian}
    workloads = [
        Workload("final", seir, _seir, start, 65_536),
        Workload("curves", seir, _seir, start, 8_192, measure=None),
        Workload("age", _AGE_TEXT, _age, by_age, 4_096, "final(sum(R))", slice(48, 64), on_arrays=_age_on_arrays),
        Workload("stiff", _STIFF_TEXT, _stiff, (*start, 0.0), 1_024, **stiff),
        Workload("seasonal", seasonal, _seasonal, start, 65_536),
        Workload("powers", _seir_text("beta * exp(-0.002 * I) * (S / N)**1.3 * I"), _powers, start, 65_536),
        Workload("deaths", _DEATHS_TEXT, _deaths, (*start, *[0.0] * 6), 32_768),
    ]
    return {each.name: each for each in workloads}
