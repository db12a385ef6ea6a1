"""Taylor's recurrences against SciPy, and the places where the series misleads."""

import math
import os
import platform
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from reference import METHODS
from scipy.integrate import solve_ivp

import compartc
from compartc.language.operators import of_kind

pytestmark = pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")


def exact(slope, start, times):
    return solve_ivp(slope, (0, times[-1]), start, "DOP853", times, rtol=1e-13, atol=1e-13).y


def test_every_function_has_its_recurrence():
    """A wrong coefficient would show as rejected steps, even where the defect then kept the result right."""
    forms = {f"{name}({{0}})": getattr(math, name) for name in of_kind("smooth")}
    forms |= {"{0}**p": lambda x: x**1.7, "p**{0}": lambda x: 1.7**x, "{0}**{0}": lambda x: x**x}
    forms |= {"{0} / (2 + {0}**2)": lambda x: x / (2 + x * x), "{0} * t": None}
    rates = " + ".join(f"{k + 1} * ({form.format(arg)})" for k, form in enumerate(forms) for arg in ("X", "u"))
    head = "compartment X = 0.2, Y\nparam p = 1.7\nlet u = 0.3 + 0.1 * t\ntime 0 to 5 step 5\n"
    model = compartc.parse(f"{head}-> X : X * (0.8 - X)\n-> Y : {rates}")

    def slope(t, y):
        values = [sum(f(x) if f else x * t for x in (y[0], 0.3 + 0.1 * t)) for f in forms.values()]
        return [y[0] * (0.8 - y[0]), np.arange(1, len(forms) + 1) @ values]

    times = np.linspace(0, 5, 12)
    run = model.simulate(method="taylor", times=times, measures=[], rtol=1e-11)
    np.testing.assert_allclose([run["X"], run["Y"]], exact(slope, [0.2, 0], times), rtol=1e-10)
    assert (run.stats["method"], run.stats["rejected_steps"]) == ("taylor", 0)
    assert run.stats["steps"] < 15


def test_links_and_sums_have_their_recurrences():
    matrix = np.array([[0.7, 0.2, 0], [0, 1.1, 0.3], [0.4, 0, 0.9]])
    model = compartc.parse(
        f"""index g = 1..3
        param M[g, g] = {matrix.tolist()}
        compartment S[g] = 10 * g, I[g] = 1
        let n[g] = S[g] + I[g]
        S[g] -> I[g] : 0.5 * S[g] * sum(M[g, j] * I[j] / n[j] for j in g) / (1 + sum(I) / 50)
        I[g] -> S[j] : 0.1 * I[g] * tanh(M[g, j] * S[j] * I[g] / 100) for j in g
        I[g] -> I[g+1] : 0.01 * I[g] * sqrt(1 + I[g-1])
        time 0 to 30 step 3"""
    )

    def slope(_t, y):
        s, i = y[:3], y[3:]
        new = 0.5 * s * (matrix @ (i / (s + i))) / (1 + i.sum() / 50)
        back, on = 0.1 * i[:, None] * np.tanh(matrix * s * i[:, None] / 100), 0.01 * i[:2] * np.sqrt([1, 1 + i[0]])
        return [*(back.sum(axis=0) - new), *(new - back.sum(axis=1) + [0, *on] - np.append(on, 0))]

    run = model.simulate(method="taylor", measures=[])
    np.testing.assert_allclose(np.hstack([run["S"], run["I"]]).T, exact(slope, [10, 20, 30, 1, 1, 1], run.t), rtol=1e-7)
    assert (run.stats["method"], run.stats["rejected_steps"]) == ("taylor", 0)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("compartment X = 4, Y\nX -> Y : sqrt(X)", 4),  # (2 - t/2)² would rise again
        ("compartment X, Y\n-> X : 1\n-> Y : X**1.5", 10**2.5 / 2.5),
        ("compartment X, Y\n-> X : 1\n-> Y : (X**8)**4 / 1e32", 10 / 33),  # no coefficient shows it at the start
        ("compartment Y\n-> Y : (t**8)**4 / 1e32", 10 / 33),
        ("compartment A, B, Y\n-> A : 1\n-> B : 3\n-> Y : A / (A + B)", 2.5),  # 0/0 at the start
        ("compartment A, B, Y = 1\nA -> : A\nB -> : B\n-> Y : Y * (0.1 + A / (A + B))", math.e),  # and for ever
    ],
)
def test_a_singular_series_still_gives_the_right_run(text, expected):
    model = compartc.parse(f"{text}\ntime 0 to 10 step 10")
    assert model.simulate(method="taylor", measures=[])["Y"][-1] == pytest.approx(expected, rel=1e-6)


SINGULAR = "compartment S = 99, E = 1, I\nS -> E : 0.01 * S * sqrt(I)\nE -> I : 0.2 * E"
SLIDING = "compartment S = 995, I = 5, R\nS -> I : (0.08 if I > 100 else 0.4) * S * I / N\nI -> R : 0.1 * I"


@pytest.mark.parametrize(
    ("text", "asked", "finishing"),
    [
        (SINGULAR, "auto", "tsit5"),
        (SINGULAR, "taylor", "tsit5"),
        (SLIDING, "auto", "tsit5"),
        (SLIDING, "rosenbrock", "lsoda"),
    ],
)
def test_the_statistics_name_the_method_that_took_over(text, asked, finishing):
    handed_over, direct = (compartc.parse(text).simulate(method=each, measures=[]) for each in (asked, finishing))
    assert handed_over.stats["method"] == finishing
    assert handed_over.stats == direct.stats


def test_a_dip_below_zero_within_one_step_fails_the_run():
    model = compartc.parse("compartment X = 1\n-> X : -4 * cos(t)\ntime 0 to 3.2 step 3.2")
    with pytest.raises(compartc.SolveError, match="X went negative"):
        model.simulate(method="taylor", rtol=1e-6)


RATES = {
    "{0}": lambda x, y, n, t: x,
    "4 * {0} * {1} / N": lambda x, y, n, t: 4 * x * y / n,
    "{0} * {1} / (30 + {1})": lambda x, y, n, t: x * y / (30 + y),
    "{0} * exp(-{1} / 50)": lambda x, y, n, t: x * np.exp(-y / 50),
    "{0} * (1 + 0.8 * cos(t / 2))": lambda x, y, n, t: x * (1 + 0.8 * np.cos(t / 2)),
    "{0} * ({1} / N)**0.7": lambda x, y, n, t: x * (y / n) ** 0.7,
    "min({0}, 20)": lambda x, y, n, t: min(x, 20),
}
FLOWS = st.lists(st.tuples(st.sampled_from([*RATES]), st.permutations(range(5))), min_size=4, max_size=7)


@settings(max_examples=4, phases=[Phase.generate])
@given(FLOWS)
def test_random_models_agree_with_scipy_and_each_lane_with_itself_alone(flows):
    lines = [f"X{a} -> X{b} : k * {rate.format(f'X{a}', f'X{c}')}" for rate, (a, b, c, *_) in flows]
    head = "compartment X0 = 90, X1 = 5, X2 = 40, X3 = 1, X4 = 12\nparam k = 0.1\n-> X0 : 1\nX1 -> : 0.05 * X1\n"
    model, speeds = compartc.parse(head + "\n".join(lines) + "\ntime 0 to 40 step 5"), np.geomspace(0.01, 0.5, 19)

    def slope(t, y, k):
        change = np.array([1, -0.05 * y[1], 0, 0, 0])
        for rate, (a, b, c, *_) in flows:
            change[[a, b]] += np.array([-k, k]) * RATES[rate](y[a], max(y[c], 0), y.sum(), t)
        return change

    expected = exact(lambda t, y: slope(t, y, speeds[12]), [90, 5, 40, 1, 12], np.arange(0, 41, 5))
    for method in {"taylor", "tsit5", "rosenbrock"}.intersection(METHODS):
        options = {"method": method, "measures": [], "series": model.compartments}
        among, alone = model.sweep({"k": speeds}, **options), model.sweep({"k": speeds[12:13]}, **options)
        found = np.array([among[name][12] for name in model.compartments])
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-7 * 148, err_msg=method)
        np.testing.assert_array_equal(found, [alone[name][0] for name in model.compartments])


def test_sixteen_lanes_compile_for_avx512_on_any_x86(tmp_path):
    if platform.machine() not in ("x86_64", "AMD64"):
        pytest.skip("LLVM here cannot aim at x86")
    script = """
from compartc.codegen.functions import generate
from compartc.language.api import load_model
from compartc.lowering.program import build_program
from compartc.runtime import compiler, loader
from compartc.solvers.steppers import STEPPERS
functions = generate(build_program(load_model("seirs"), (), ()), STEPPERS["taylor"]).functions
lanes = loader.pack_width()
objects = [compiler.compile_generated(name, functions[name], name, lanes) for name in ("rhs", "step")]
objects.append(compiler.compile_part("steppers.taylor.advance", lanes))
print(lanes, *(b"\\x62\\xf1\\xfd\\x48" in each for each in objects))  # the EVEX prefix of an operation on 8 doubles
"""
    target = {"NUMBA_CPU_NAME": "skylake-avx512", "NUMBA_CPU_FEATURES": "+avx512f,+avx512dq,+avx512vl,+fma"}
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | target, capture_output=True, text=True)
    assert done.stdout.split() == ["16", "True", "True", "True"], done.stderr
