"""The end of sliding motion. `tests/studies/test_events.py` has the motion itself."""

import numpy as np
import pytest

import compartc

WARD = """
compartment S = 9990, I = 10, H, R
param beds = 30, growth = 0, beta = 0.3, day = 1000, alarms = 0
let limit = beds + growth * t
S -> I : beta * S * I / N
I -> H : (0 if H > limit else 0.02) * I
I -> R : 0.1 * I
H -> R : 0.1 * H
at day: I -> R : 0.99 * I
when H > limit: alarms = alarms + 1
time 0 to 120
"""


@pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
@pytest.mark.parametrize("method", ["auto", "lsoda"])
def test_a_state_that_leaves_its_threshold_downwards_is_never_above_it(method):
    """It leaves as admissions dwindle, or at once when an action empties I."""
    design = compartc.grid(beds=np.linspace(20, 60, 9), growth=[0, 0.1], day=[55, 1000])
    keys = ["first_time(H > limit)", "final(alarms)", "duration(H >= limit)", "final(S + I + H + R)"]
    sweep = compartc.parse(WARD).sweep(design, measures=keys, method=method)
    above, alarms, full, total = (np.ravel(sweep[key]) for key in keys)
    assert (full > 5).all()
    assert np.isnan(above).all()
    assert not alarms.any()
    np.testing.assert_allclose(total, 10_000, rtol=1e-11)
