"""What the replicates of each row of a design are reduced to, for a plot against the swept values."""

import warnings
from dataclasses import replace

import numpy as np

from compartc.numerics import Z_95, Bools, Floats
from compartc.plots.many_runs.responses import Response
from compartc.studies.stochastic.outbreaks import QUANTILES
from compartc.studies.sweeps.summary import censored_quantiles


def by_row(response: Response, rows: int) -> tuple[Response, tuple[str, str]]:
    """Each row's median and middle 95%, or for outcomes of 0 and 1 their proportion. Also the names of the two."""
    values, ok = response.values.reshape(rows, -1), response.ok.reshape(rows, -1)
    names = "medians of the replicates", "their middle 95%"
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of rows with no number
        r0 = None if response.r0 is None else np.nanmax(response.r0.reshape(rows, -1), axis=1)
        if response.censored_at is not None:
            found = _censored(values, ok, response.censored_at)
        elif np.isin(values[ok], (0, 1)).all():
            found = _wilson(np.nanmean(values, axis=1), ok.sum(axis=1))
            names = "proportions of the replicates", "95% confidence intervals"
        else:
            found = np.nanquantile(values, QUANTILES, axis=1)
    return replace(response, values=found[0], ok=np.asarray(ok.any(axis=1)), r0=r0, band=found[1:]), names


def _censored(times: Floats, ok: Bools, end: float) -> Floats:
    """The band stops at the end of the runs."""
    found = censored_quantiles(times, QUANTILES, end)
    for row in np.flatnonzero(~ok.all(axis=1)):  # the NaN of a failed run is no late time
        found[:, row] = censored_quantiles(times[row, ok[row]], QUANTILES, end) if ok[row].any() else np.nan
    found[1:] = np.where(np.isnan(found[1:]) & ok.any(axis=1), end, found[1:])
    return found


def _wilson(shares: Floats, counts: Floats) -> Floats:
    """The proportions, and the ends of their Wilson score intervals."""
    weight = Z_95**2 / counts
    centre, reach = shares + weight / 2, np.sqrt(weight * (shares * (1 - shares) + weight / 4))
    return np.array([shares, (centre - reach) / (1 + weight), (centre + reach) / (1 + weight)])
