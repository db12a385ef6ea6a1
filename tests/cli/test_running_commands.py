"""simulate, sweep, sensitivity, compare, fit, bench and explore."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest

import compartc

TOWNS = "--observe I[Altenkirchen]=Altenkirchen --observe I[Koblenz]=Koblenz"


def test_simulate_prints_measures_and_a_chart(cli):
    result = cli("simulate seir")
    assert float(result.row("peak(I)")[0]) == pytest.approx(305.630, abs=5e-4)
    top = next(line for line in result.out.splitlines() if line.startswith("I ")).partition("┤")[2]
    width = result.out.count("─")
    assert (top.index("█") + top.rindex("█")) / 2 / width == pytest.approx(0.418, abs=0.03)


def test_simulate_passes_its_options_on(cli):
    found = cli("simulate seir --set beta=3*gamma,I=10 --until 50 --series I,Rt --json --out run.csv").json
    run = compartc.load("seir").simulate({"beta": 0.3, "I": 10}, until=50)
    assert found["measures"] == pytest.approx(run.measures) and found["series"]["I"] == pytest.approx(run["I"])
    table = pandas.read_csv("run.csv")
    assert list(table) == ["t", "I", "Rt"] and table["Rt"].to_numpy() == pytest.approx(run["Rt"])


def test_a_doubt_is_said_once(cli):
    result = cli("simulate seir --until 30 --measure value_at(I,50) --measure peak_time(I)")
    assert result.err.count("the run goes from 0 to 30") == 1 and "the run goes" not in result.out
    assert "the true peak may come later" in result.out


def test_simulate_names_elements_and_dates(cli):
    assert cli("simulate two_towns --set I[Koblenz]=7 --series I --out run.csv --plot run.svg").status == 0
    first = pandas.read_csv("run.csv").iloc[0].to_dict()
    assert first == {"t": 0, "date": "2022-01-01", "I[Altenkirchen]": 172.8, "I[Koblenz]": 7}
    assert Path("run.svg").stat().st_size > 1000


def test_sweep_over_a_grid(cli):
    rows = cli("sweep seir --vary beta=0.1:0.5:3 --vary gamma=0.1,1/4 --json").json["rows"]
    expected = [(beta, gamma, beta / gamma) for beta in (0.1, 0.3, 0.5) for gamma in (0.1, 0.25)]
    assert np.array([(row["beta"], row["gamma"], row["R0"]) for row in rows]) == pytest.approx(np.array(expected))
    assert rows[4]["peak(I)"] == pytest.approx(305.630, abs=5e-4)
    assert "305.63" in cli("sweep seir --vary beta=0.005:0.5:3:log").out


def test_sweep_over_an_element_whose_name_has_a_comma(cli):
    rows = cli("sweep two_towns --vary M[Altenkirchen,Koblenz]=303,425 --measure final(sum(R)) --json").json["rows"]
    usual = compartc.load("two_towns").simulate().measures["final(sum(R))"]
    assert rows[1]["final(sum(R))"] == pytest.approx(usual, rel=1e-6) != rows[0]["final(sum(R))"]


def test_sweep_over_a_sample_is_seeded_and_leaves_what_is_set(cli):
    def drawn(options):
        return pandas.DataFrame(cli(f"sweep seir --sample 32 --json {options}").json["rows"])

    first = drawn("--seed 1 --set gamma=0.2")
    assert "gamma" not in first and first["R0"].to_numpy() == pytest.approx(first["beta"] / 0.2)
    assert first.equals(drawn("--seed 1 --set gamma=0.2")) and not first.equals(drawn("--seed 2 --set gamma=0.2"))
    assert drawn("--vary beta=2:3")["beta"].between(2, 3).all()


def test_sweep_from_a_table_to_a_file(cli):
    Path("sets.csv").write_text("Beta;gamma\n0,5;0,1\n0,3;0,2\n")
    assert cli("sweep seir --from sets.csv --threads 1 --out s.parquet").status == 0
    assert compartc.open_sweep("s.parquet")["R0"] == pytest.approx([5, 1.5])
    assert cli("sweep seir --from sets.csv --out s.parquet --resume").status == 0
    assert cli("sweep seir --from sets.csv --out s.parquet --resume --until 50").status == 1


def test_a_sweep_fails_only_if_all_its_runs_do(cli):
    some = cli("sweep seir --vary S=-1,995 --json")
    assert [row["peak(I)"] is None for row in some.json["rows"]] == [True, False] and "1 of 2" in some.err
    assert cli("sweep seir --vary S=-1,-2").status == 1


def test_sensitivity_of_a_product_matches_its_closed_form(cli):
    found = cli("sensitivity seir --measure R0 --vary beta=0:1,gamma=1:2,sigma --samples 2048 --json").json
    mean, square = np.log(2), 0.5  # of 1/gamma
    assert found["first"]["beta"] == pytest.approx(mean**2 / 12 / (square / 3 - mean**2 / 4), abs=0.01)
    assert cli("sensitivity seir --measure R0 --samples 64").row("sigma")[0] == "0.000"


def test_prcc_has_the_sign_of_each_effect(cli):
    found = cli("sensitivity seir --measure R0 --prcc --samples 200 --json").json
    assert found["prcc_intervals"]["gamma"][1] < -0.8 < 0.8 < found["prcc_intervals"]["beta"][0]
    assert cli("sensitivity seir --measure R0 --prcc --samples 200").row("beta")[-1] == "<0.001"


def test_threshold_gives_a_number_and_a_formula_or_says_that_there_is_none(cli):
    asked = "threshold seir --measure R0 --equals 2 --set gamma=0.2 --vary"
    found = cli(asked, "beta", "--json").json
    assert (found["threshold"], found["formula"]) == (pytest.approx(0.4), "2*gamma")
    none = cli(asked, "beta=1:2")
    assert none.status == 1 and "never 2" in none.err
    assert cli(asked, "beta,sigma").status == 2


def test_bifurcation_prints_and_writes_its_points(cli):
    asked = "bifurcation sir --vary beta=0:1 --set gamma=0.25"
    assert cli(asked, "--out", "b.csv").row("stability change")[1:3] == ["0.25", "1"]
    found = cli(asked, "--json").json
    assert found["points"][0]["value"] == pytest.approx(0.25)
    assert list(np.genfromtxt("b.csv", delimiter=",", names=True)["beta"]) == pytest.approx(found["equilibria"]["beta"])


def test_compare_prints_the_published_table_in_80_columns(cli):
    result = cli("compare seir seiqr seihr --out table.csv")
    assert result.status == 0 and max(map(len, result.out.splitlines())) <= 80
    assert " ".join(result.row("R0 formula")) == "beta/gamma beta/(delta + gamma) beta/(gamma + h)"
    assert result.row("peak(I)") == ["305.63", "115.843", "-62.1%", "68.6908", "-77.5%"]
    assert pandas.read_csv("table.csv")["final(S)"].round(3).tolist() == [7.085, 108.669, 211.366]


def test_compare_writes_the_series_unless_they_are_for_a_plot(cli):
    assert cli("compare seir seiqr --series I,Q --out curves.csv").status == 0
    curves = pandas.read_csv("curves.csv").groupby("variant").max()
    assert curves.loc[["seir", "seiqr"], "I"].tolist() == pytest.approx([305.63, 115.843], rel=2e-3)
    assert curves["Q"].isna().to_dict() == {"seir": True, "seiqr": False}
    assert cli("compare seir seiqr --series I --plot curves.png --out measures.csv").status == 0
    assert pandas.read_csv("measures.csv")["peak(I)"].round(2).tolist() == [305.63, 115.84]


def test_compare_shows_the_rest_when_one_fails(cli):
    result = cli("compare seir seihr --set H=-1 --json")
    assert result.status == 1 and "seihr failed" in result.err
    assert [each["status"] == "ok" for each in json.loads(result.out)["variants"]] == [True, False]


def test_fit_recovers_the_rate_behind_the_bundled_data(cli):
    found = cli(f"fit two_towns two_towns_synthetic.csv {TOWNS} --estimate beta --until 60 --out fit.csv --json").json
    assert found["params"]["beta"] == pytest.approx(0.15, abs=0.003)
    last = pandas.read_csv("fit.csv").iloc[-1]
    assert last["t"] == 60 and last["I[Koblenz] low"] < last["I[Koblenz]"] < last["I[Koblenz] high"]


def test_the_two_town_table(cli, shared):
    data = shared / "data" / "altenkirchen_koblenz_2022.csv"
    ranked = cli(f"compare two_towns {TOWNS} --estimate beta --json --data", data).json["variants"]
    found = [(each["name"], round(each["params"]["beta"], 6), round(each["sse"])) for each in ranked]
    assert found == [("two_towns", 0.146475, 2479748), ("isolated", 0.146395, 3173145)]
    official = cli(f"fit two_towns {TOWNS} --scenario isolated", data)
    assert official.row("SSE") == ["30587049"] and round(float(official.row("RMSE")[0]), 2) == 576.60


def test_the_boarding_school_fits(cli, shared):
    call = "fit sir --observe I=in_bed --estimate beta=0:5,gamma=0:2 --set S=762,I=1 --start-date 1978-01-21"
    squares = cli(call, shared / "data" / "boarding_school_1978.csv")
    assert squares.row("beta")[:2] == ["1.66923", "0.0257"] and squares.row("gamma")[:2] == ["0.44345", "0.0156"]
    assert squares.row("SSE") == ["4121.94"]
    counts = cli(f"{call} --loss poisson --json", shared / "data" / "boarding_school_1978.csv").json
    assert counts["params"] == pytest.approx({"beta": 1.68943, "gamma": 0.47612}, abs=6e-6)
    assert counts["log_likelihood"] == pytest.approx(-76.2891, abs=1e-4)


def test_fit_passes_on_how_to_read_the_data(cli):
    run = compartc.load("two_towns").simulate({"beta": 0.2})
    days = pandas.date_range("2022-01-01", periods=12)
    lines = [f"Ж;{day:%d/%m/%Y};{value:.3f}" for day, value in zip(days, run["I[Koblenz]"], strict=False)]
    text = "\n".join(["place;day;sick", *lines, "other;01/01/2022;5"]).replace(".", ",")
    Path("cases.csv").write_text(text, encoding="cp1251")
    reading = "--where place=Ж --time day --date-format dmy --decimal comma --encoding cp1251"
    found = cli(f"fit two_towns cases.csv --observe I[Koblenz]=sick --estimate beta {reading} --json").json
    assert found["points"] == 12 and found["params"]["beta"] == pytest.approx(0.2, abs=1e-5)


def test_bench(cli):
    result = cli("bench seir --method auto --seconds 0.01 --out bench.csv")
    table = pandas.read_csv("bench.csv")
    assert table["method"].tolist() == ["auto", "scipy odeint"] and (table["error"] < 1e-6).all()
    assert result.row("auto")[-1] == f"{table['error'][0]:.1e}"


def test_explore_hands_its_options_to_the_server(cli, monkeypatch):
    calls = []
    monkeypatch.setattr("compartc.explorer.server.serve", lambda files, **options: calls.append((files, options)))
    assert cli("explore seir sir --set beta=1 --data c.csv --observe I=sick --cumulative --no-browser").status == 0
    ((files, options),) = calls
    assert files == ["seir", "sir"] and options["params"] == {"beta": 1} and options["observe"] == {"I": "sick"}
    assert options["reading"] == {"cumulative": True} and not options["open_browser"]


def test_a_fit_that_ends_before_its_data_reports_that_end(cli):
    out = cli(
        "fit two_towns two_towns_synthetic.csv --observe I[Koblenz]=Koblenz --until 10 --measure peak_time(sum(R))"
    ).out
    expected = cli("simulate two_towns --until 10 --series I[Koblenz] --json").json["series"]["I[Koblenz]"][-1]
    row = next(line for line in out.splitlines() if line.startswith("I[Koblenz]"))
    assert float(row.split()[1]) == pytest.approx(expected, rel=1e-5)
    assert "the end of the run" in out
