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
    """A row for each fit: whether it covers each value, and on what share of days the curve and a new observation."""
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
        for name, values, bands in (
            ("band", mean, fit.bands),
            ("new", NOISE[loss](random, mean), fit.prediction_bands),
        ):
            limits = np.array(bands["cases"])[:, 1:]
            row[name] = within(values[:DAYS], limits[:, :DAYS])
            row[f"{name} ahead"] = within(values[DAYS:], limits[:, DAYS:])
        rows.append(row)
    return pd.DataFrame(rows)


def within(value, interval):
    return np.mean((interval[0] <= value) & (value <= interval[1]))


if __name__ == "__main__":
    model, intervals, repeats = compartc.parse(TEXT), sys.argv[1], int(sys.argv[2])
    for loss in NOISE:
        table = (100 * coverage(model, loss, intervals, repeats)).agg(["mean", "sem"])
        print(loss, table.round(1).to_string(), sep="\n", flush=True)
