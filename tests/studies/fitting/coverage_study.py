"""How often 95% intervals hold the truth. Run it for the table of docs/validation.md; a test runs a small part."""

import sys

import numpy as np
import pandas as pd

import compartc

TEXT = """
compartment S = 10000, I = 10, R
param beta = 0.3 in [0.05, 2], gamma = 0.2, rho = 0.5 in [0, 1]
infection: S -> I : beta * S * I / N
I -> R : gamma * I
output cases = rho * incidence(infection)
time 0 to 50
"""
TRUTH = {"beta": 0.5, "rho": 0.3, "I": 15.0}
NOISE = {
    "sse": lambda random, mean: random.normal(mean, 8),
    "poisson": lambda random, mean: random.poisson(mean),
    "negbin": lambda random, mean: random.negative_binomial(10, 10 / (10 + mean)),
}
DAYS = 40


def coverage(model, loss, intervals, repeats):
    """The share of fits that cover each parameter, R0, the curve (also 10 days ahead) and new observations."""
    true = model.simulate(TRUTH)
    mean, random, rows = true["cases"][1:], np.random.default_rng(2024), []
    for _ in range(repeats):
        counts = NOISE[loss](random, mean)
        data = pd.DataFrame({"t": true.t[1:], "cases": counts})[:DAYS]
        fit = model.fit(
            data, observe={"cases": "cases"}, estimate=TRUTH.keys(), loss=loss, intervals=intervals, until=50
        )
        row = {name: within(value, fit.intervals[name]) for name, value in TRUTH.items()}
        row["R0"] = within(true.measures["R0"], fit.r0_interval)
        row["band"] = within(mean, np.array(fit.bands["cases"])[:, 1:])
        row["new"] = within(NOISE[loss](random, mean), np.array(fit.prediction_bands["cases"])[:, 1:])
        rows.append(row)
    return pd.DataFrame(rows).mean()


def within(value, interval):
    return np.mean((interval[0] <= value) & (value <= interval[1]))


if __name__ == "__main__":
    model, intervals, repeats = compartc.parse(TEXT), sys.argv[1], int(sys.argv[2])
    for loss in NOISE:
        print(loss, (100 * coverage(model, loss, intervals, repeats)).round(1).to_dict(), flush=True)
