import math

import pytest

import compartc

MALARIA = """
compartment Sh = 9990, Ih = 10, Sv = 40000, Ev, Iv
param a = 0.3, b = 0.3, c = 0.3, r = 0.01, eip = 10, g0 = 0.1, nets = 0
let g = g0*(1 + 0.5*nets)
Sh -> Ih : a*(1 - 0.7*nets)*b*Sh*Iv/(Sh + Ih)
Ih -> Sh : r*Ih
Sv -> Ev : a*(1 - 0.7*nets)*c*Sv*Ih/(Sh + Ih)
Ev -> Iv : Ev/eip in 10 stages
-> Sv : g0*40000
X -> : g*X for X in (Sv, Ev, Iv)
"""
MACDONALD = 4 * 0.3**4 / (0.01 * 0.1) / 1.1**10


def test_the_first_lines_give_the_hosts_own_numbers_and_many_stages_stay_within_the_budget():
    r0 = compartc.parse(MALARIA).r0()
    first = " ".join(str(r0).split("\n\n")[0].split())
    assert f"R0**2 = {MACDONALD:.4g}" in first
    assert f"threshold: {1 - 1 / math.sqrt(MACDONALD):.4g} in hosts and vectors alike" in first
    assert f"{1 - 1 / MACDONALD:.4g} in the hosts (or one sex) alone" in first
    assert "in hosts and vectors alike" in r0.to_latex()


def test_at_an_r0_of_1_no_immunity_is_needed():
    model = compartc.parse(MALARIA)
    found = model.threshold("R0", 1, "r", (0.01, 1))
    assert found == pytest.approx(0.01 * MACDONALD)
    assert "From host to host R0 is 1." in found.notes[-1]
    assert "Herd immunity threshold: 0\n" in str(model.r0({"r": found * (1 - 1e-13)}))
