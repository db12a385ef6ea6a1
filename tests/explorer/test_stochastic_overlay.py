import numpy as np

import compartc
from compartc.explorer.state import Exploration
from compartc.explorer.views import Choices
from compartc.explorer.web.chart import CurveChart
from compartc.explorer.workspace import open_workspace


def test_stochastic_runs_follow_the_sliders(sir):
    page, chart = Exploration(open_workspace([str(sir)])), CurveChart(["outbreak"])
    chart.show(view := page.view(Choices({"beta": 0.3}, stochastic=True)), log=False)
    runs = compartc.load(sir).ensemble(16, seed=1, params={"beta": 0.3}, measures=[], series=["I"])
    assert np.array_equal(view.traces[1].paths, runs["I"])
    assert len(chart._paths.data["ys"]) == 3 * 16
    chart.show(page.view(Choices({"beta": 0.3})), log=False)
    assert chart._paths.data["ys"] == []


def test_a_model_in_shares_keeps_its_curves_and_says_why(sir):
    view = Exploration(open_workspace([str(sir)])).view(Choices({"S": 0.99, "I": 0.01}, stochastic=True))
    assert not view.stale
    assert [each.paths for each in view.traces] == [None] * 3
    assert any("shares of a population" in each.text for each in view.notices)
