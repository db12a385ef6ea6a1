"""Whether posteriors and projections are calibrated. Run it for the figures of docs/validation.md."""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import compartc

TEXT = """
compartment S = 10000, I = 10, R
param beta = 0.5 ~ lognormal(log(0.5), 0.15), gamma = 0.2, rho = 0.4 ~ beta(8, 12)
infection: S -> I : beta * S * I / N
I -> R : gamma * I
output cases = rho * incidence(infection)
time 0 to 50
"""
OPTIONS = {"observe": {"cases": "cases"}, "estimate": ["beta", "rho"], "loss": "negbin"}
PRIORS = {"dispersion": "lognormal(log(10), 0.5)"}


def outbreaks(model, repeats):
    """Values from the priors, their run, and its counts up to three days before they peak."""
    random = np.random.default_rng(2024)
    for _ in range(repeats):
        truth = {"beta": random.lognormal(np.log(0.5), 0.15), "rho": random.beta(8, 12)}
        run, k = model.simulate(truth, measures=["peak(I)", "final(R)"]), random.lognormal(np.log(10), 0.5)
        days = slice(1, run["cases"].argmax() - 2)
        data = pd.DataFrame({"t": run.t[days], "cases": random.negative_binomial(k, k / (k + run["cases"][days]))})
        yield truth | {"dispersion": k}, run, data


def calibration_ranks(repeats):
    """Simulation-based calibration (Talts et al. 2018): the share of the draws below each true value."""
    model, rows = compartc.parse(TEXT), []
    for seed, (truth, _, data) in enumerate(outbreaks(model, repeats)):
        draws = model.fit(data, **OPTIONS, priors=PRIORS, seed=seed).draws
        rows.append({name: (np.sum(draws[name] < x) + 0.5) / (len(draws) + 1) for name, x in truth.items()})
    return pd.DataFrame(rows)


def projection_coverage(repeats):
    """Of likelihood fits, whose draws know nothing of the priors that made the truth."""
    model, rows = compartc.parse(TEXT), []
    for seed, (_, run, data) in enumerate(outbreaks(model, repeats)):
        fit = model.fit(data, **OPTIONS | {"estimate": {"beta": (0.1, 2), "rho": (0, 1)}}, seed=seed)
        sweep = fit.project(measures=list(run.measures))["fitted"]
        truths = {**run.measures, "cases": run["cases"]}
        held = {
            key: np.diff(np.sign(sweep.quantiles(key, [0.025, 0.975]) - x), axis=0) > 0 for key, x in truths.items()
        }
        rows.append(
            {key: each[..., len(data) + 1 :].mean() if each.ndim > 1 else each[0] for key, each in held.items()}
        )
    return pd.DataFrame(rows).astype(float).mean()


if __name__ == "__main__":
    warnings.simplefilter("ignore", compartc.CompartcWarning)
    if sys.argv[1] == "ranks":
        for name, ranks in calibration_ranks(int(sys.argv[2])).items():
            print(
                name, f"p = {stats.kstest(ranks, 'uniform').pvalue:.2f}, {ranks.between(0.025, 0.975).mean():.1%} held"
            )
    else:
        print((100 * projection_coverage(int(sys.argv[2]))).round(1).to_dict())
