"""What is done for speed changes no bit of any result."""

import numpy as np
import pytest

import compartc
from compartc.runtime.lane_order import CostModel
from compartc.studies.solving import batch


def test_runs_are_ordered_by_their_forecast_cost():
    inputs, forecast = np.random.default_rng(0).uniform(size=(2, 2500)) * [[1], [1e-6]], CostModel()
    steps = 30 + 5 * inputs[0] - 2e7 * inputs[1]
    np.testing.assert_array_equal(forecast.order(inputs), np.arange(2500))
    forecast.learn(inputs, steps)
    order = forecast.order(inputs)
    assert sorted(order) == list(range(2500))
    assert np.ptp(steps[order][:2496].reshape(-1, 8), axis=1).mean() < 0.5 < steps.std()


def test_a_matrix_gives_the_same_bits_whether_or_not_the_lanes_share_it():
    model, options = compartc.load("commuting"), {"measures": ["final(sum(R))"], "series": ["I"]}
    first, second = (name[2:-1] for name in model.compartments[:2])
    key, value = f"M[{first},{second}]", model.parameters["M"][0, 1]
    shared, mixed = (model.sweep({key: values}, **options) for values in ([value] * 3, [value, 2 * value, 0]))
    np.testing.assert_array_equal(mixed["I"][0], shared["I"][0])
    np.testing.assert_allclose(mixed["I"][1], model.simulate({key: 2 * value})["I"], rtol=1e-7)


@pytest.mark.parametrize("method", ["auto", "rk4"])
def test_both_widths_of_pack_agree(method, monkeypatch):
    model, design, results = compartc.load("seir"), {"beta": np.linspace(0.1, 1, 37)}, []
    for lanes in (8, 16):
        monkeypatch.setattr(batch, "pack_width", lambda lanes=lanes: lanes)
        sweep = model.sweep(design, method=method, series=["I"])
        results.append(np.column_stack([sweep["I"], sweep["peak(I)"], sweep["peak_time(I)"]]))
    np.testing.assert_allclose(*results, rtol=1e-10)


def test_a_full_matrix_gives_the_same_bits_in_blocks_of_rows_as_row_by_row():
    matrix = np.random.default_rng(0).uniform(0.1, 1, (7, 7))
    model = compartc.parse(
        f"index g = 1..7\nparam C[g, g] = {matrix.tolist()}\ncompartment S[g] = 99, I[g] = g\n"
        "S[g] -> I[g] : 0.001 * S[g] * sum(C[g, j] * I[j] for j in g)\nI[g] -> : 0.1 * I[g]"
    )
    options = {"measures": [], "series": ["I"]}
    shared, mixed = (model.sweep({"C[2,3]": values}, **options)["I"] for values in ([0.5, 0.5], [0.5, 0.1]))
    np.testing.assert_array_equal(mixed[0], shared[0])
