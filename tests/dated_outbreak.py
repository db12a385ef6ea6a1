"""A model with a lockdown on a date, and its cases as SciPy solves them."""

import numpy as np
import pandas
from reference import solve_sir

SIR = """
compartment S = 100000 - I, I = 20, R
param beta = 0.3 in [0.1, 1], gamma = 0.2
infection: S -> I : ({}) * beta * S * I / N
I -> R : gamma * I
"""
LOCKDOWN = SIR.format("1 if t < lockdown else 0.3") + (
    "param lockdown = 2020-03-20 in [2020-03-05, 2020-03-30]\ntime 0 to 40 from 2020-03-01\n"
    "scenario earlier: lockdown = 2020-03-13\n"
)


def outbreak():
    """From 1 March, with beta 0.45, and contacts cut to 0.3 on 20 March."""
    days = np.arange(0, 40, 2)
    ill = solve_sir(lambda t: 0.45 * (1 if t < 19 else 0.3), 0.2, [99980, 20, 0], days)[1]
    return pandas.DataFrame({"date": np.datetime64("2020-03-01") + days, "ill": ill})
