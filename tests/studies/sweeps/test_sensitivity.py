import pickle

import numpy as np
import pytest

import compartc
from compartc import AnalysisError, ArgumentError, CompartcWarning

# final(X) is 20 plus the function of Ishigami and Homma, whose indices are known.
ISHIGAMI = """
param a = 0 in [-3.14159265, 3.14159265], b = 0 in [-3.14159265, 3.14159265], c = 0 in [-3.14159265, 3.14159265]
compartment X
-> X : 20 + sin(a) + 7 * sin(b)^2 + 0.1 * c^4 * sin(a)
time 0 to 1
scenario flat: c = 0
"""
OF_A, OF_B, OF_A_WITH_C = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
FIRST = np.array([OF_A, OF_B, 0]) / (OF_A + OF_B + OF_A_WITH_C)
TOTAL = np.array([OF_A + OF_A_WITH_C, OF_B, OF_A_WITH_C]) / (OF_A + OF_B + OF_A_WITH_C)


@pytest.fixture(scope="module")
def model():
    return compartc.parse(ISHIGAMI)


def test_the_indices_match_the_closed_form(model):
    result = model.sensitivity("final(X)", samples=8192, seed=1)
    frame = result.to_pandas()
    assert list(frame.index) == ["a", "b", "c"] and result.notes == [] and result.runs == 5 * 8192
    for kind, exact in (("first", FIRST), ("total", TOTAL)):
        np.testing.assert_allclose(list(getattr(result, kind).values()), exact, atol=0.02)
        low, high = frame[f"{kind}_low"], frame[f"{kind}_high"]
        assert (low < exact).all() and (exact < high).all() and (high - low < 0.08).all()


def test_a_seed_repeats_the_result(model):
    result = model.sensitivity("final(X)", samples=100, seed=None)
    assert result.samples == 128 and "rounded up to 128" in repr(result) and "wide" in result._repr_html_()
    assert model.sensitivity("final(X)", samples=100, seed=result.seed, threads=1) == pickle.loads(pickle.dumps(result))


@pytest.mark.parametrize("holding", [{"params": {"c": 0}}, {"scenario": "flat"}])
def test_a_value_that_is_set_is_held(model, holding):
    result = model.sensitivity("final(X)", samples=1024, **holding)
    assert result.first == pytest.approx({"a": 0.5 / (0.5 + OF_B), "b": OF_B / (0.5 + OF_B)}, abs=0.01)
    assert "not varied: c" in result.notes[0]


def test_one_parameter_explains_everything(model):
    result = model.sensitivity("final(X)", samples=1024, vary=["b"])
    assert (result.first["b"], result.total["b"]) == pytest.approx((1, 1), abs=0.01)


def test_a_few_failed_runs_are_told_and_many_are_refused(model):
    with pytest.warns(CompartcWarning, match="no finite value in .* runs.*initial value of X"):
        result = model.sensitivity("final(X)", samples=1024, vary={"a": None, "X": (-0.01, 6**0.5)})
    assert result.first == pytest.approx({"a": 0.5, "X": 0.5}, abs=0.03) and "biased" in result.notes[0]
    with pytest.raises(AnalysisError, match="narrow the ranges"):
        model.sensitivity("final(X)", samples=64, vary={"X": (-1, 1)})


def test_a_measure_that_is_often_nan_is_refused(model):
    with pytest.raises(AnalysisError, match="it is nan"):
        model.sensitivity("first_time(X > 22)", samples=64)


def test_a_constant_measure_is_never_given_indices_silently(model):
    with pytest.raises(AnalysisError, match="is 20 whatever"):
        model.sensitivity("final(X)", samples=64, vary=["c"])
    with pytest.warns(CompartcWarning, match="solver's error"):
        model.sensitivity("final(X)", samples=64, vary={"X": (0, 1e-8)})


@pytest.mark.parametrize("options", [{"measure": ["final(X)"]}, {"samples": 2}, {"samples": 2**40}, {"scenario": "x"}])
def test_a_bad_call_is_refused(model, options):
    with pytest.raises(ArgumentError):
        model.sensitivity(**{"measure": "final(X)"} | options)
