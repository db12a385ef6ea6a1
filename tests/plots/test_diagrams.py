import itertools
import re
import xml.etree.ElementTree as ET
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from compartc.errors import ArgumentError, CompartcWarning, DataError
from compartc.language.api import bundled_models, load_model, parse_model
from compartc.plots.diagram import save_diagram
from compartc.plots.flowchart.chart import build_flowchart
from compartc.plots.flowchart.drawing import draw_chart
from compartc.plots.flowchart.layers import _ranks
from compartc.plots.flowchart.layout import lay_out
from compartc.plots.style.fonts import fallback_fonts

AWKWARD = r"""
index місто = "$5_{a$", "<b>\&|", x
compartment Здорові[місто] = 1000, _I[місто] = 3, end, node
param β = 0.4, γ = 0.1
зараження: Здорові[місто] -> _I[місто] : β * Здорові[місто] * _I[місто] * (0.4 if 20 <= t < 40 else 1)
_I[місто] -> end : γ * _I[місто]
Здорові[місто] -> Здорові[j] : γ * Здорові[місто] for j in місто if j != місто
-> Здорові[місто] : sqrt(abs(floor(t))) + mod(t, 2) ** 2 + log10(min(1e-9, t))
at 30 every 20: Здорові["$5_{a$"] -> node : 0.4 * Здорові["<b>\&|"]
at 10: _I["<b>\&|"] -> : 1
"""


def touches(points, rect, margin):
    """Whether a path comes within the margin of a rectangle, by dense samples along it."""
    share = np.linspace(0, 1, 200)[:, None, None]
    x, y = (points[:-1] * (1 - share) + points[1:] * share).reshape(-1, 2).T
    across = (rect.left - margin < x) & (x < rect.right + margin)
    return bool(np.any(across & (rect.bottom - margin < y) & (y < rect.top + margin)))


def test_a_flow_has_an_arrow_from_each_reactant_to_each_product():
    model = load_model("sir")
    infection, recovery = model.flows
    branching = replace(recovery, stoichiometry=(*recovery.stoichiometry, (infection.reactants[0], 1.0)))
    arrows = build_flowchart(replace(model, flows=(infection, branching))).arrows
    assert [(each.source, each.target) for each in arrows] == [("S", "I"), ("I", "R"), ("I", "S")]


def assert_tidy(model):
    layout = lay_out(build_flowchart(model))
    for a, b in itertools.combinations(layout.obstacles, 2):
        assert a.right < b.left or b.right < a.left or a.top < b.bottom or b.top < a.bottom
    for stroke in layout.strokes:
        assert not any(touches(stroke.points, rect, -0.01) for _, rect in layout.boxes.values())
        assert not any(touches(stroke.points, rect, 1) for _, rect in layout.labels)

    def box_at(point):
        ends = (name for name, (_, rect) in layout.boxes.items() if touches(np.array([point, point]), rect, 0.01))
        return next(ends, None)

    drawn = {(box_at(each.points[0]), box_at(each.points[-1])) for each in layout.strokes if each.kind != "driver"}
    flows = (*model.flows, *(flow for pulse in model.pulses for flow in pulse.flows))
    assert drawn == {(flow.source and flow.source.name, flow.target and flow.target.name) for flow in flows}
    return layout


@pytest.mark.parametrize("name", list(bundled_models()))
def test_every_flow_of_a_bundled_model_is_drawn_and_nothing_overlaps(name):
    assert_tidy(load_model(name))


def test_models_from_the_literature_are_tidy(shared):
    paths = sorted(shared.glob("r0/*.compart"))
    assert paths
    for path in paths:
        assert_tidy(load_model(path))


END = st.sampled_from(["", *"ABCDEF"])


@settings(max_examples=25)
@given(st.lists(st.tuples(END, END).filter(lambda ends: ends[0] != ends[1]), min_size=1, max_size=14))
def test_any_graph_is_tidy(arrows):
    assert_tidy(parse_model("\n".join(f"{a} -> {b} : k{k} * {a or 1}" for k, (a, b) in enumerate(arrows))))


def test_the_course_of_the_disease_runs_straight_from_left_to_right():
    layout = lay_out(build_flowchart(load_model("seirs")))
    xs, ys = zip(*(layout.boxes[name][1].centre for name in "SEIR"), strict=True)
    assert list(xs) == sorted(set(xs)) and ys == pytest.approx([ys[0]] * 4)
    assert [name for name, (box, _) in layout.boxes.items() if box.infected] == ["E", "I"]
    (driver,) = [each for each in layout.strokes if each.kind == "driver"]
    assert touches(driver.points[:2], layout.boxes["I"][1], 0.01) and xs[0] < driver.points[-1, 0] < xs[1]


def test_hosts_and_vectors_drive_each_other():
    drivers = {each.target: each.drivers for each in build_flowchart(load_model("vector_borne")).arrows if each.drivers}
    assert drivers == {"Ih": ("Iv",), "Ev": ("Ih",)}


def test_at_and_when_lines_show_what_they_do_to_compartments(assert_legible, tmp_path):
    model = parse_model("""compartment S = 990, I = 10, V
        param contact = 1
        S -> I : contact * S * I / N
        at 30 every 60: S -> V : 0.3 * S
        when I > 50: S = 0.9 * S, V = V + 0.1 * S, contact = 0.5
    """)
    chart = build_flowchart(model)
    heavy = [(each.source, each.target, each.caption) for each in chart.arrows if each.is_pulse]
    assert heavy == [("S", "V", "at 30 every 60"), ("S", "S", "when I > 50"), ("V", "V", "when I > 50")]
    assert_legible(figure := draw_chart(chart))
    assert sum(r"\leftarrow" in each.get_text() for each in figure.axes[0].texts) == 2
    save_diagram(model, tmp_path / "a.dot")
    assert r'c2 -> c2 [label="when I > 50\nV ← V + 0.1*S", style=bold]' in (tmp_path / "a.dot").read_text("utf-8")


def test_awkward_names_are_drawn_as_text(assert_legible, tmp_path):
    model = parse_model(AWKWARD)
    assert sum(each.kind == "pulse" for each in assert_tidy(model).strokes) == 2
    figure = draw_chart(build_flowchart(model))
    assert_legible(figure)
    assert any(r"\$5_{a\$" in each.get_text() for each in figure.axes[0].texts)
    save_diagram(model, tmp_path / "a.svg")
    assert ET.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")


def test_a_character_that_no_font_has_is_reported_once(tmp_path):
    if fallback_fonts("\U00014400"):
        pytest.skip("a font for Anatolian hieroglyphs is installed")
    with pytest.warns(CompartcWarning, match="no installed font") as caught:
        save_diagram(parse_model("\U00014400 -> B : k"), tmp_path / "a.png")
    assert len(caught) == 1


def test_text_forms(tmp_path):
    for suffix in (".mmd", ".dot"):
        save_diagram(load_model("sir_vital"), tmp_path / f"a{suffix}")
    mermaid, dot = ((tmp_path / name).read_text() for name in ("a.mmd", "a.dot"))
    assert 'c0 -->|"infection<br>beta#42;S#42;I/N"| c1' in mermaid and 'c1["I"]' in mermaid
    assert r'c0 -> c1 [label="infection\nbeta*S*I/N"];' in dot and 'w2 -> c0 [label="mu*N"];' in dot
    assert mermaid.count("-->") == dot.count(" -> ") == 6


def test_text_forms_keep_users_text_inside_its_quotes(tmp_path):
    model = parse_model(AWKWARD, name='a"b\\')
    for suffix in (".mermaid", ".gv"):
        save_diagram(model, tmp_path / f"a{suffix}")
    mermaid, dot = ((tmp_path / name).read_text(encoding="utf-8") for name in ("a.mermaid", "a.gv"))
    for quoted in re.findall(r'"([^"]*)"', mermaid):
        assert not set(quoted.replace("<br>", "")) & set("<>&|$\\`*")
    assert "#60;b#62;#92;#38;#124;" in mermaid and r"\"<b>\\&amp;|\"" in dot
    for text, pattern in ((mermaid, r'"[^"]*"'), (dot, r'"(?:[^"\\]|\\.)*"')):
        bare = re.sub(pattern, "", text)
        assert bare.isascii() and '"' not in bare and not re.search(r"\bend\b", bare)


def test_a_huge_model_is_refused_as_a_picture_but_not_as_text(tmp_path):
    model = parse_model("\n".join(f"C{k} -> C{k + 1} : C{k}" for k in range(101)))
    with pytest.raises(ArgumentError, match=r"102 compartments.*\.dot"):
        save_diagram(model, tmp_path / "a.png")
    with pytest.raises(DataError, match="must end in"):
        save_diagram(model, tmp_path / "a.txt")
    save_diagram(model, tmp_path / "a.dot")
    assert [each.name for each in tmp_path.iterdir()] == ["a.dot"]


def test_a_cycle_is_laid_out_in_the_order_of_the_compartments():
    assert _ranks(4, [(0, 2), (0, 1), (1, 2), (2, 3), (3, 1)]) == [0, 1, 2, 3]  # fast progression is written first
