"""Parameters that vary, what-ifs on top of the draws, and saved fits."""

import json
import pickle
import re
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from pytest import approx
from reference import solve_sir

import compartc
from compartc import ArgumentError, CompartcWarning, DataError
from compartc.cli import main

STORED = Path(__file__).parent / "format_1.fit"
TEXT = """
compartment S = 1e6, I = 20, R
param R0 = 2.5 in [1, 5], gamma = 0.2, beta = R0 * gamma
param day = 2024-03-21 in [10, 30], contact = 0.3
infection: S -> I : beta * (contact if t >= day else 1) * S * I / N
I -> R : gamma * I
output cases = incidence(infection)
scenario earlier: day = day - 7
scenario milder: R0 = 0.8 * R0, contact = contact / 2
time 0 to 60 from 2024-03-01
"""
CASES = {"observe": {"cases": "cases"}, "loss": "negbin"}


def solved(beta, end=60):
    """S, I and R by SciPy, for a rate of transmission that is a function of time."""
    return solve_sir(beta, 0.2, [1e6, 20, 0], np.arange(end + 1))


def reported(beta):
    mean = -np.diff(solved(beta, 40)[0])
    return pd.DataFrame(
        {"t": np.arange(1, 41), "cases": np.random.default_rng(1).negative_binomial(40, 40 / (40 + mean))}
    )


@pytest.fixture(scope="module")
def model():
    return compartc.parse(TEXT, name="outbreak")


@pytest.fixture(scope="module")
def fit(model):
    data = reported(lambda t: 0.5 if t < 20 else 0.125)
    return model.fit(data, **CASES, estimate=["R0", "day"], params={"contact": "0.25", "R0": 2}, draws=400)


def true_r0(t):
    return np.exp(np.interp(t, [0, 10, 20, 30, 40], np.log([2.5, 2.5, 1.2, 0.7, 1.4])))


@pytest.fixture(scope="module")
def walking(model):
    data = reported(lambda t: 0.2 * true_r0(t))
    return model.fit(data, **CASES, estimate=[], params={"contact": 1}, varying={"R0": 10}, until=60, draws=1000)


def test_scenarios_act_on_top_of_each_draw(fit):
    result = fit.project(measures=["final(R)"])
    assert list(result) == ["fitted", "earlier", "milder"]
    for k in (0, 399):
        r0, day = fit.draws.R0[k], fit.draws.day[k]
        cases = {"fitted": (r0, day, 0.25), "earlier": (r0, day - 7, 0.25), "milder": (0.8 * r0, day, 0.125)}
        for name, (a, b, c) in cases.items():
            final = solved(lambda t, a=a, b=b, c=c: 0.2 * a * (c if t >= b else 1))[2, -1]
            assert result[name]["final(R)"][k] == approx(final, rel=1e-4)
    row = result.to_pandas().set_index("scenario").loc["earlier"]
    paired = np.quantile(result["earlier"]["final(R)"] - result["fitted"]["final(R)"], [0.025, 0.5, 0.975])
    assert [row.difference_low, row.difference, row.difference_high] == approx(paired)
    truth = np.diff([solved(lambda t, day=day: 0.5 if t < day else 0.125)[2, -1] for day in (20, 13)])[0]
    assert row.difference_low < truth < row.difference_high < 0
    assert len(result.to_pandas(series=True)) == 3 * 61
    assert any("earlier changes none" in note for note in fit.project(measures=["R0"], series=[]).notes)
    with pytest.raises(ArgumentError, match="Did you mean 'earlier'"):
        fit.project(["earlir"])


def test_a_walk_is_log_linear_between_its_knots(walking):
    knots = ["R0", "R0(10)", "R0(20)", "R0(30)", "R0(40)"]
    assert list(walking.draws) == [*knots, "R0_walk", "dispersion"]
    result, logs = (
        walking.project(["milder"], series=["R", "Rt", "R0"], measures=[]),
        np.log(walking.draws[knots].iloc[3]),
    )
    path = np.exp(np.interp(np.arange(41), range(0, 50, 10), logs))
    S, _, R = solved(lambda t: 0.2 * np.exp(np.interp(t, range(0, 50, 10), logs)), 40)
    assert result["fitted"]["R"][3, :41] == approx(R, rel=1e-5)
    assert result["fitted"]["Rt"][3, :41] == approx(path * S / 1000020, rel=1e-5)
    assert result["milder"]["R0"] == approx(0.8 * result["fitted"]["R0"])
    further = np.diff(np.log(result["fitted"]["R0"][:, 40::10]), axis=1) / walking.draws[["R0_walk"]].to_numpy()
    assert (further.mean(), further.std()) == approx((0, 1), abs=0.07)


def test_a_walk_finds_the_truth_and_widens_after_the_data(walking):
    low, high = walking.bands["R0"]
    assert (walking.diagnostics.r_hat <= 1.01).all()
    assert np.mean((low[:41] < true_r0(np.arange(41))) & (true_r0(np.arange(41)) < high[:41])) > 0.8
    assert high[20] / low[20] < 1.4 and high[40] / low[40] < high[50] / low[50] < high[60] / low[60]
    assert set(walking.run._stops) <= {20}  # the model's own day, and no knot


@pytest.mark.parametrize("name", ["fit", "walking"])
def test_a_saved_fit_is_the_same_fit(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "a.fit")
    for again in (compartc.open_fit(tmp_path / "a.fit"), pickle.loads(pickle.dumps(fit))):
        assert repr(again) == repr(fit) and again.draws.equals(fit.draws) and again.elpd == fit.elpd
        assert json.dumps(again._to_dict()) == json.dumps(fit._to_dict())
        assert again.run.to_pandas().equals(fit.run.to_pandas())
        tables = (each.project(measures=["final(R)"], series=[]).to_pandas() for each in (again, fit))
        assert next(tables).equals(next(tables))


def test_the_stored_example_of_format_1_opens_without_its_tables():
    fit = compartc.open_fit(STORED)
    assert list(fit.draws) == ["beta", "I[north]", "beta(10)", "beta(20)", "beta_walk", "dispersion"]
    assert fit.run["cases"][1:] == approx(fit._series[0].fitted, rel=1e-6)
    assert str(fit.run.to_pandas().date.iloc[0].date()) == "2024-03-01"
    assert (fit.project(measures=["final(sum(R))"]).to_pandas().difference_high[1:] < 0).all()


def rewritten(path, change):
    with zipfile.ZipFile(STORED) as old, zipfile.ZipFile(path, "w") as new:
        index = json.loads(old.read("fit.json"))
        change(index)
        for name in old.namelist():
            new.writestr(name, json.dumps(index) if name == "fit.json" else old.read(name))
    return path


def test_files_that_are_no_whole_fit(tmp_path):
    whole, path = STORED.read_bytes(), tmp_path / "x.fit"
    for content, message in [
        (b"", "not a saved fit"),
        (pickle.dumps([1]), "not a saved fit"),
        (whole[:-40], "damaged"),
        *((whole[:at] + bytes(64) + whole[at + 64 :], "damaged") for at in range(100, len(whole) - 3000, 2000)),
    ]:
        path.write_bytes(content)
        with pytest.raises(DataError, match=message):
            compartc.open_fit(path)
    with pytest.raises(DataError, match=r"format 2.*Upgrade"):
        compartc.open_fit(rewritten(path, lambda index: index.update(version=2)))
    with pytest.raises(DataError, match="lacks 'draws'"):
        compartc.open_fit(rewritten(path, lambda index: index.pop("draws")))
    with pytest.raises(DataError, match="No such file"):
        compartc.open_fit(tmp_path / "none.fit")


def test_a_failed_save_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError(28, "")

    path = Path(shutil.copy(STORED, tmp_path))
    monkeypatch.setattr(np, "save", full)
    with pytest.raises(DataError, match="No space"):
        fit.save(path)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == STORED.read_bytes()


def test_scenarios_from_an_edited_model(fit):
    def final(text, name):
        return fit.project([name], measures=["final(R)"], series=[], model=text and compartc.parse(text))[name][
            "final(R)"
        ]

    added = TEXT + "scenario new: day = day - 7\n"
    assert final(added, "new") == approx(final(None, "earlier"))
    with pytest.warns(CompartcWarning, match="only its scenarios are used"):
        assert final(added.replace("gamma = 0.2", "gamma = 0.3"), "new") == approx(final(None, "earlier"))


def test_the_command_and_the_plots(fit, walking, tmp_path, capsys):
    fit.save(path := tmp_path / "a.fit")
    with pytest.raises(SystemExit) as ending:
        main(
            ["project", str(path), "--scenario", "earlier", "--measure", "final(R)", "--until", "2024-04-30", "--json"]
        )
    printed, result = json.loads(capsys.readouterr().out), fit.project(["earlier"], measures=["final(R)"])
    assert not ending.value.code
    assert printed["scenarios"]["earlier"]["measures"]["final(R)"]["difference"] == result.to_pandas().difference[1]
    assert [ax.get_xlabel() for ax in result.plot()] == ["Date (2024)", "final(R)"]
    assert [ax.get_ylabel() for ax in walking.plot().figure.axes[2:]] == ["Rt", "R0"]
    assert (len(fit.plot(kind="priors")), len(fit.plot(kind="pairs"))) == (3, 6)
    pyplot.close("all")


def test_a_scenario_that_acts_through_a_default_that_was_estimated(model):
    fit = model.fit(reported(lambda t: 0.5 if t < 20 else 0.15), **CASES, estimate=["beta"], draws=100)
    with pytest.warns(CompartcWarning, match="milder: beta was estimated, so it no longer follows R0") as caught:
        result = fit.project(measures=["final(R)"], series=[])
    assert len(caught) == 1 and (result["milder"]["final(R)"] < result["fitted"]["final(R)"]).all()


def test_a_value_set_from_a_parameter_that_varies_is_computed_once():
    model = compartc.parse(TEXT + "scenario tied: contact = beta\n")
    data, options = reported(lambda t: 0.5), {"estimate": [], "varying": {"R0": 40}, "draws": 100}
    with pytest.warns(CompartcWarning, match="contact is set from R0 once"):
        fit = model.fit(data, **CASES, **options, params={"contact": "R0 / 2.5"})
    with pytest.warns(CompartcWarning, match="tied: contact is set from R0 once"):
        result = fit.project(["tied"], measures=["final(contact)"], series=[])
    assert result["fitted"]["final(contact)"] == approx(fit.draws.R0.to_numpy() / 2.5)
    assert result["tied"]["final(contact)"] == approx(0.2 * fit.draws.R0.to_numpy())


def test_a_projection_repeats_that_the_intervals_of_its_fit_are_too_narrow(model):
    data = reported(lambda t: 0.5 if t < 20 else 0.15)
    fit = model.fit(data, **CASES | {"loss": "poisson"}, estimate=["R0"], draws=100)
    assert sum("overdispersed" in note for note in fit.project([], measures=[]).notes) == 1


@pytest.mark.filterwarnings("ignore::compartc.CompartcWarning")
def test_the_other_causes_of_narrow_intervals_are_repeated_too(model):
    data = reported(lambda t: 0.5 if t < 20 else 0.15)
    fit = model.fit(
        data, observe={"incidence(infection, 2)": "cases"}, estimate={"R0": (1, 1.5)}, intervals="posterior", draws=100
    )
    notes = " ".join(fit.project([], measures=[]).notes)
    assert "rolling sums" in notes and "autocorrelated" in notes and "truncated at the upper bound" in notes


def test_censored_draws_rank_last(fit):
    key, levels = "first_time(R > 300)", [0.025, 0.5, 0.975]
    whole = fit.project(["milder"], measures=[key], series=[])
    early, late = (whole[name][key] for name in whole)
    assert np.isfinite(late).all()
    end = round(float(np.quantile(late, 0.8)), 2)
    result = fit.project(["milder"], until=end, measures=[key], series=[])
    fitted, milder = result.to_pandas().itertuples()
    assert [fitted.low, fitted.median, fitted.high] == approx(np.quantile(early, levels), rel=1e-5)
    assert [milder.low, milder.median, milder.high] == approx(
        [*np.quantile(late, levels[:2]), np.nan], 1e-5, nan_ok=True
    )
    assert np.isnan(milder.difference_high)
    assert whole.to_pandas().difference[1] == approx(np.median(late - early))
    assert f" to > {end:g})" in repr(result) and "unknown" in repr(result) and " to > 2024-03-" in repr(result)
    assert f"rank last in its intervals: {np.sum(late > end)} of milder." in repr(result)
    (ax,) = result.plot()
    assert re.fullmatch(r"\d+ Mar 2024 \(\d+ Mar 2024 to after \d+ Mar 2024\)", ax.texts[1].get_text())
    assert re.search(r"2024\)?, difference \+.* days$", whole.plot()[0].texts[1].get_text())
    (mark,) = (line.get_xdata()[0] for line in ax.lines if line.get_gid() == "censored")
    assert mark == approx(dates.datestr2num("2024-03-01") + end, abs=1e-6)
    pyplot.close("all")


def printed_by(capsys, *words):
    with pytest.raises(SystemExit) as ending:
        main(list(map(str, words)))
    assert not ending.value.code
    return capsys.readouterr().out


def test_the_commands_show_censored_times_and_the_models_own_measures(tmp_path, capsys):
    (path := tmp_path / "m.compart").write_text(TEXT + "measure size = final(R)\n")
    reported(lambda t: 0.5 if t < 20 else 0.15).to_csv(data := tmp_path / "d.csv", index=False)
    words = "--observe cases=cases --loss negbin --estimate R0 --draws 100 --until 50 --measure first_time(S<1)"
    out = printed_by(capsys, "fit", path, data, *words.split(), "--save", saved := tmp_path / "a.fit")
    assert next(line for line in out.splitlines() if line.startswith("first_time")).count("> 50") == 3
    labels = {line.split(" ")[0] for line in printed_by(capsys, "project", saved).splitlines()}
    measures = json.loads(printed_by(capsys, "project", saved, "--json"))["scenarios"]["fitted"]["measures"]
    assert labels & set(measures) == {"size", "R0"} and len(measures) == 8


def test_a_note_on_r0_says_at_which_values_its_figures_hold(model, fit):
    data = reported(lambda t: 0.5 if t < 20 else 0.15)
    posterior = model.fit(data, **CASES, estimate=["R0"], intervals="posterior", draws=100)
    for notes, where, r0 in [
        (fit.notes, "At the estimates", fit.params["R0"]),
        (posterior.notes, "At the medians of the parameters", posterior.params["R0"]),
        (fit.project([], series=[]).notes, "In the first draw, for example", fit.draws.R0[0]),
    ]:
        (note,) = (each for each in notes if "R0 is frozen" in each)
        assert note.startswith(f"{where}: R0 is frozen") and note.endswith(f" to {r0:.4g}.")
    ranked = compartc.compare(compartc.parse(TEXT.replace("scenario", "#")), data=data, **CASES, estimate=["R0"])
    assert sum("R0 is frozen" in note for note in ranked.notes) == 1
