"""Independent solutions, from SciPy."""

import itertools
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

EXAMPLES = Path(__file__).parent / "examples"
METHODS = ["auto", "taylor", "tsit5", "rk4", "rosenbrock", "lsoda", "radau"]


def piecewise(slope, y0, edges, jump=None):
    """Solve from edge to edge, restarting by hand. `slope(t, y, middle)` is told the middle of its piece."""
    pieces, y = [], np.array(y0, float)
    for start, end in itertools.pairwise(edges):
        y = jump(start, y.copy()) if jump else y
        options = {"args": ((start + end) / 2,), "rtol": 1e-12, "atol": 1e-12, "dense_output": True}
        solution = solve_ivp(slope, (start, end), y, "DOP853", **options)
        pieces.append(solution.sol)
        y = solution.y[:, -1]

    def at(times):
        places = np.clip(np.searchsorted(edges, np.atleast_1d(times), "right") - 1, 0, len(pieces) - 1)
        return np.array([pieces[k](t) for k, t in zip(places, np.atleast_1d(times), strict=True)]).T

    return at


def sir(beta, gamma, y):
    """S, I, R and the running total of infections."""
    new = beta * y[0] * y[1] / y[:3].sum()
    return [-new, new - gamma * y[1], gamma * y[1], new]


def solve_sir(beta, gamma, start, times):
    """S, I and R at these times, from t = 0. `beta` is a function of time."""

    def slope(t, y):
        return sir(beta(t), gamma, y)[:3]

    return solve_ivp(slope, (0, max(times)), start, t_eval=times, rtol=1e-11, atol=1e-9, max_step=0.5).y
