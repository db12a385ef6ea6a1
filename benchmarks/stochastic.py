"""Stochastic runs, on one thread: exact ones against a scalar loop and rebop, and the binomial chain against numpy."""

from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from numba.np.random import _constants as ziggurat

import compartc
from benchmarks.report import Target, figure, print_table
from benchmarks.solvers import installed
from benchmarks.timing import best_seconds

_SIR = "compartment S = 990, I = 10, R\nS -> I : 0.3*S*I/N\nI -> R : 0.1*I\ntime 0 to 200"
_SEIR = "compartment S = 999990, E = 10, I, R\nS -> E : 0.5*S*I/N\nE -> I : 0.2*E\nI -> R : 0.1*I\ntime 0 to 200"
_DT, _STEPS = 0.25, 800

Simulate = Callable[[int], np.ndarray]  # so many runs -> R at the end of each


def run() -> Iterator[Target]:
    peers = {"tuned scalar numba": (_scalar_sir, 10_000)} | ({"rebop": (_rebop(), 2000)} if installed("rebop") else {})
    exact = _compare("gillespie", _ours(_SIR, method="gillespie"), 20_000, peers)
    chain = _compare("binomial", _ours(_SEIR, method="binomial", dt=_DT), 4000, {"numpy": (_numpy_seir, 2000)})
    yield Target("gillespie against a tuned scalar loop", exact["tuned scalar numba"], 2.5)
    yield Target("gillespie against rebop's core", exact.get("rebop"), 4)
    yield Target("binomial against numpy on arrays", chain["numpy"], 2)


def _compare(method: str, ours: Simulate, runs: int, peers: dict[str, tuple[Simulate, int]]) -> dict[str, float]:
    """How many times as long each takes. The means show that all simulate the same process."""
    simulators = {method: (ours, runs), **peers}
    seconds = best_seconds([lambda each=each: each[0](each[1]) for each in simulators.values()])
    costs = {name: 1e6 * spent / count for (name, (_, count)), spent in zip(simulators.items(), seconds, strict=True)}
    finals = {name: simulate(count) for name, (simulate, count) in simulators.items()}
    rows = (
        [name, figure(costs[name]), f"{r.mean():,.1f} ± {r.std() / len(r) ** 0.5:.1f}"] for name, r in finals.items()
    )
    print_table(["simulator", "µs a run", "mean final size"], rows)
    return {name: cost / costs[method] for name, cost in costs.items()}


def _ours(text: str, **options: Any) -> Simulate:
    model = compartc.parse(text)
    return lambda runs: model.ensemble(runs, seed=1, measures=["final(R)"], threads=1, **options)["final(R)"]


@numba.njit(inline="always")
def _sfc64(state: Any) -> Any:
    a, b, c, counter = state
    word = a + b + counter
    rotated = (c << np.uint64(24)) | (c >> np.uint64(40))
    return word, (b ^ (b >> np.uint64(11)), c + (c << np.uint64(3)), rotated + word, counter + np.uint64(1))


@numba.njit(inline="always")
def _unit(word: Any) -> float:
    return np.int64(word >> np.uint64(11)) * 2.0**-53


@numba.njit(error_model="numpy")
def _scalar_sir(runs: int) -> np.ndarray:
    """The generator is in registers, waits come from numpy's ziggurat, and the event is chosen with no branch."""
    state, finals = (
        (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(7), np.uint64(1)),
        np.empty(runs),
    )
    for run in range(runs):
        s, i, t = 990.0, 10.0, 0.0
        while i > 0:
            wait = 0.0
            while True:
                word, state = _sfc64(state)
                layer, bits = np.int64(word & np.uint64(255)), word >> np.uint64(11)
                x = np.int64(bits) * ziggurat.we_double[layer]
                if bits < ziggurat.ke_double[layer]:
                    break
                word, state = _sfc64(state)
                if layer == 0:
                    wait += ziggurat.ziggurat_exp_r
                    continue
                low, high = ziggurat.fe_double[layer], ziggurat.fe_double[layer - 1]
                if low + (high - low) * _unit(word) < np.exp(-x):
                    break
            infections = 0.3 / 1000 * s * i
            total = infections + 0.1 * i
            t += (wait + x) / total
            if t > 200.0:
                break
            word, state = _sfc64(state)
            infects = 1.0 * (_unit(word) * total < infections)
            s, i = s - infects, i + (2.0 * infects - 1.0)
        finals[run] = 1000.0 - s - i
    return finals


def _rebop() -> Simulate:
    """Its compiled core, without the xarray that its `run` builds."""
    import rebop

    sir = rebop.Gillespie()
    sir.add_reaction(0.3 / 1000, ["S", "I"], ["I", "I"])
    sir.add_reaction(0.1, ["I"], ["R"])
    core = sir.gillespie
    core.set_init({"S": 990, "I": 10})
    return lambda runs: np.array([core.run(200.0, 1, params={}, seed=seed)[1]["R"][-1] for seed in range(runs)])


def _numpy_seir(runs: int) -> np.ndarray:
    binomial, (s, e, i, r) = np.random.default_rng(1).binomial, (np.full(runs, n) for n in (999_990, 10, 0, 0))
    onset, recovery = -np.expm1(-0.2 * _DT), -np.expm1(-0.1 * _DT)
    for _ in range(_STEPS):
        infected, ill, well = binomial(s, -np.expm1(-0.5 * _DT / 1e6 * i)), binomial(e, onset), binomial(i, recovery)
        s, e, i, r = s - infected, e + infected - ill, i + ill - well, r + well
    return r
