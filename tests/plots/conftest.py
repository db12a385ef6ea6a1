import itertools

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import compartc
from compartc.plots.style.canvas import without_pyplot


@pytest.fixture(autouse=True)
def no_pyplot():
    with without_pyplot():
        yield


@pytest.fixture(scope="session")
def sir():
    return compartc.load("sir")


@pytest.fixture(scope="session")
def legend_of():
    def texts(ax):
        legend = ax.get_legend() or ax.figure.legends[0]
        return [each.get_text() for each in legend.get_texts()]

    return texts


@pytest.fixture(scope="session")
def heading_of():
    """The title above a figure's panels, and the note below it."""
    return lambda ax: (ax.figure.get_suptitle(), "".join(each.get_text() for each in ax.figure.artists))


@pytest.fixture(scope="session")
def assert_legible():
    """No text that is drawn may touch another, or leave the figure."""

    def check(figure):
        FigureCanvasAgg(figure).draw()
        unused = {
            label
            for ax in figure.axes
            for axis in (ax.xaxis, ax.yaxis)
            for tick in (*axis.majorTicks, *axis.minorTicks)
            for label in (tick.label1, tick.label2)
            if not ax.axison
            or not min(axis.get_view_interval()) <= (tick.get_loc() or 0) <= max(axis.get_view_interval())
        }
        unused |= {
            tick.label1
            for ax in figure.axes
            for axis in (ax.xaxis, ax.yaxis)
            for tick in axis.majorTicks[len(axis.get_majorticklocs()) :]
        }
        hidden = {
            text
            for ax in figure.axes
            for axis in (ax.xaxis, ax.yaxis)
            if not axis.get_visible()
            for text in axis.findobj(Text)
        }
        texts = [t for t in set(figure.findobj(Text)) - unused - hidden if t.get_visible() and t.get_text().strip()]
        boxes = [(each.get_text(), each.get_window_extent().padded(-0.5)) for each in texts]
        assert boxes
        for text, box in boxes:
            assert figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max), text
        for (text, box), (other, other_box) in itertools.combinations(boxes, 2):
            assert not box.overlaps(other_box), (text, other)

    return check
