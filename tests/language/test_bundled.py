import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from compartc.language.api import bundled_models, load_model, parse_model


@pytest.mark.parametrize("name", bundled_models())
def test_a_bundled_model_is_clean_and_described(interpret, name):
    model = load_model(name)
    assert model.warnings == ()
    assert model.text.startswith("# ")
    assert "infection" in [flow.label for flow in model.flows]
    assert sum(each.range is not None for each in model.parameters.values()) >= 1
    start = interpret(model)
    assert start.vector().min() >= 0
    assert np.abs(start.slopes()).max() > 0
    assert start.slopes().sum() == pytest.approx(0, abs=1e-8)


@pytest.mark.parametrize(
    ("name", "s", "r"), [("seir", 7.085, 988.958), ("seiqr", 108.669, 880.040), ("seihr", 211.366, 726.136)]
)
def test_variants_of_seir(interpret, name, s, r):
    model = load_model(name)
    run = solve_ivp(
        lambda t, y: interpret(model, y, t).slopes(), (0, 100), interpret(model).vector(), "DOP853", rtol=1e-9
    )
    final = dict(zip(model.state_names, run.y[:, -1], strict=True))
    assert (final["S"], final["R"]) == pytest.approx((s, r), abs=6e-4)


def check_commuting(interpret, model, size, workers):
    """Against the model written with matrices: `where[i, j]` is the share of i's residents who spend the day in j."""
    infected = size * np.random.default_rng(1).uniform(0, 0.1, len(size))
    where = (workers + np.diag(size - workers.sum(1))) / size[:, None]
    assert where.min() >= 0
    force = 0.4 * (2 / 3 * infected / size + 1 / 3 * where @ (infected @ where / (size @ where)))
    state = np.concatenate([size - infected, infected, 0 * size])
    assert_allclose(interpret(model, state).slopes()[: len(size)], -force * (size - infected))
    assert interpret(model)["I"].sum() == pytest.approx(10)


def numbers(path):
    return np.genfromtxt(path, delimiter=",", skip_header=1)[:, 1:].squeeze()


def test_commuting(interpret):
    tables = sorted(bundled_models()["commuting"].parent.glob("commuting_synthetic_*.csv"))
    check_commuting(interpret, load_model("commuting"), *map(numbers, tables))


def test_commuting_takes_other_tables(interpret, shared):
    tables = [shared / "data" / f"ny_commuting_2011_{part}.csv" for part in ("population", "matrix")]
    text = load_model("commuting").text.replace("commuting_synthetic_population.csv", tables[0].name)
    model = parse_model(text.replace("commuting_synthetic_workers.csv", tables[1].name), folder=shared / "data")
    assert len(model.state_names) == 3 * 62
    check_commuting(interpret, model, *map(numbers, tables))
