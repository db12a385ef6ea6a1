"""How long a small fit takes once it is compiled."""

from collections.abc import Iterator
from functools import partial

import compartc
from benchmarks.report import Target
from benchmarks.timing import best_seconds

_OUTBREAK = """
    compartment S = 100000 - E, E = 20, I, R
    param beta = 0.4 in [0.1, 2], lockdown = 25 in [10, 60], contact = 0.5 in [0, 1]
    S -> E : beta * (contact if t >= lockdown else 1) * S * I / N
    onset: E -> I : E / 4
    I -> R : I / 5
    output cases = 0.4 * incidence(onset)
    time 0 to 80 step 1 in days from 2024-03-01
    """


def run() -> Iterator[Target]:
    options = {"observe": {"cases": "cases"}, "estimate": ["beta", "lockdown", "contact"], "loss": "negbin"}
    (seconds,) = best_seconds([partial(compartc.parse(_OUTBREAK).fit, "outbreak_synthetic.csv", **options)], rounds=3)
    yield Target("a fit of three parameters to 80 counts", seconds, 1, at_most=True, unit=" s")
