"""Give each box, arrow and label of a chart its place."""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from compartc.errors import ArgumentError
from compartc.plots.flowchart.chart import Arrow, Box, Flowchart
from compartc.plots.flowchart.drivers import Infection, add_drivers
from compartc.plots.flowchart.labels import Label, Typesetter
from compartc.plots.flowchart.layers import Layers, heights, layered
from compartc.plots.flowchart.shapes import Placement, Point, Rect, Stroke, bezier, rounded

MAX_BOXES, MAX_ARROWS = 100, 400
_MAX_SLOTS = 6000
_HALF_HEIGHT = 19.0  # of a box
_STUB, _LOOP = 22.0, 16.0  # the length of an arrow from or to the outside, and the height of a loop
_LABEL_GAP = 3.0  # between an arrow and its label
_GAP = 7.0  # kept clear round each item of a column
_HEAD = 7.0  # the straight end of an arrow
_DRIVER_ROOM = 20.0  # beside the label of an infection, for the dashed arrows
_PORT = 10.0  # between arrows on one side of a box


@dataclass(frozen=True)
class _MergedArrow:
    """Flows that share one arrow, since they have the same ends."""

    arrows: list[Arrow]
    label: Label

    def stroke(self, points: list[Point]) -> Stroke:
        return Stroke(np.array(points), "pulse" if all(each.is_pulse for each in self.arrows) else "flow")


@dataclass(frozen=True)
class _Node:
    """A box, with its inflow and its loop above it and its outflow below."""

    box: Box
    name: Label
    inflow: _MergedArrow | None
    loop: _MergedArrow | None
    outflow: _MergedArrow | None

    @property
    def box_width(self) -> float:
        return max(64.0 if self.inflow and self.loop else 46.0, self.name.width + 20)

    @property
    def width(self) -> float:
        above = [each.label.width for each in (self.inflow, self.loop) if each]
        below = self.outflow.label.width if self.outflow else 0
        return max(self.box_width, below, 2 * max(above) + 32 if len(above) == 2 else sum(above))

    @property
    def half(self) -> float:
        return max(_HALF_HEIGHT, self.name.height / 2 + 4)

    @property
    def room(self) -> tuple[float, float]:
        def reach(bundle: _MergedArrow | None, length: float) -> float:
            return self.half + _GAP + (length + _LABEL_GAP + bundle.label.height if bundle else 0)

        return max(reach(self.inflow, _STUB), reach(self.loop, _LOOP)), reach(self.outflow, _STUB)


def lay_out(chart: Flowchart) -> Placement:
    _require(len(chart.boxes) <= MAX_BOXES and len(chart.arrows) <= MAX_ARROWS, chart)
    nodes, bundles = _parts(chart)
    position = {box.name: k for k, box in enumerate(chart.boxes)}
    edges = [(position[str(each.arrows[0].source)], position[str(each.arrows[0].target)]) for each in bundles]
    _require(len(edges) * len(nodes) <= 4 * _MAX_SLOTS, chart)
    layers = layered(len(nodes), edges)
    _require(sum(map(len, layers.columns)) <= _MAX_SLOTS, chart)
    label_slots = [chain[1 + 2 * ((len(chain) - 2) // 4)] for chain in layers.chains]  # the middle odd column
    labels = {slot: bundle.label for slot, bundle in zip(label_slots, bundles, strict=True)}
    slots = [labels.get(item, Label()) for item in range(len(nodes), sum(map(len, layers.columns)))]
    room = [node.room for node in nodes] + [(each.height + _LABEL_GAP + _GAP, _GAP) for each in slots]
    ys = heights(layers, room, _weights(nodes, edges, layers))
    widths = [node.width for node in nodes] + [max(each.width + 2, 20) if each.lines else 0 for each in slots]
    for slot, bundle in zip(label_slots, bundles, strict=True):
        widths[slot] += _DRIVER_ROOM * any(arrow.drivers for arrow in bundle.arrows)
    spans = _spans(layers, widths, ys)
    layout = Placement()
    for k, node in enumerate(nodes):
        _place(layout, node, sum(spans[k]) / 2, ys[k])
    ports, infections = _ports(layers, ys), []
    for k, (bundle, chain, slot) in enumerate(zip(bundles, layers.chains, label_slots, strict=True)):
        left, right = (layout.boxes[nodes[end].box.name][1] for end in (chain[0], chain[-1]))
        levels = [ports[k, chain[0]], *(ys[item] for item in chain[1:-1]), ports[k, chain[-1]]]
        points = _route(left.right, right.left, [spans[item] for item in chain], levels)
        layout.strokes.append(bundle.stroke(points if chain[0] == edges[k][0] else points[::-1]))
        label, base = bundle.label, ys[slot] + _LABEL_GAP
        layout.labels.append((label, Rect.above(sum(spans[slot]) / 2, base, label.width, label.height)))
        if drivers := tuple(dict.fromkeys(name for arrow in bundle.arrows for name in arrow.drivers)):
            infections.append(Infection(drivers, *spans[slot], ys[slot]))
    add_drivers(layout, infections)
    return layout


def _require(small_enough: bool, chart: Flowchart) -> None:
    if not small_enough:
        raise ArgumentError(
            f"{chart.model.name} is too large or too tangled for a picture, with {len(chart.boxes):,} compartments and "
            f"{len(chart.arrows):,} flows (at most {MAX_BOXES} and {MAX_ARROWS}). Write a .dot or .mmd file instead."
        )


def _parts(chart: Flowchart) -> tuple[list[_Node], list[_MergedArrow]]:
    """The boxes, and the arrows between them."""
    setter = Typesetter(chart.model)
    grouped: dict[tuple[str | None, str | None, bool], list[Arrow]] = defaultdict(list)
    for arrow in chart.arrows:
        joins = None not in (arrow.source, arrow.target) and arrow.source != arrow.target
        grouped[arrow.source, arrow.target, joins and arrow.is_pulse].append(arrow)
    bundles = {key: _MergedArrow(arrows, setter.flows(arrows)) for key, arrows in grouped.items()}
    nodes = []
    for box in chart.boxes:
        own = [(None, box.name), (box.name, box.name), (box.name, None)]
        nodes.append(_Node(box, setter.name(box), *(bundles.pop((*ends, False), None) for ends in own)))
    return nodes, list(bundles.values())


def _weights(nodes: list[_Node], edges: list[tuple[int, int]], layers: Layers) -> list[float]:
    """The course of the disease should be the straight line. Among equals, the file's earlier flow wins."""
    weights = []
    for k, ((source, target), chain) in enumerate(zip(edges, layers.chains, strict=True)):
        onward = chain[0] == source
        weight = (1 + nodes[source].box.infected + 2 * nodes[target].box.infected) * (3 if len(chain) == 3 else 1)
        weights.append((weight if onward else 0.5) * (1 + 0.5 / (k + 1)))
    return weights


def _spans(layers: Layers, widths: list[float], ys: list[float]) -> dict[int, tuple[float, float]]:
    """The left and right of each item's column. The gutter after a column is wide enough for its steepest curve."""
    climb: dict[int, float] = defaultdict(float)
    for left, right in (pair for chain in layers.chains for pair in itertools.pairwise(chain)):
        climb[left] = max(climb[left], abs(ys[left] - ys[right]))
    spans, x = dict[int, tuple[float, float]](), 0.0
    for column in layers.columns:
        width = max((widths[item] for item in column), default=0)
        spans |= dict.fromkeys(column, (x, x + width))
        x += width + _HEAD + 4 + min(70, 0.45 * max((climb[item] for item in column), default=0))
    return spans


def _ports(layers: Layers, ys: list[float]) -> dict[tuple[int, int], float]:
    """The height at which each edge meets each of its boxes. A level edge keeps the middle."""
    sides: dict[tuple[int, int], list[tuple[float, int]]] = defaultdict(list)
    for k, chain in enumerate(layers.chains):
        sides[chain[0], 1].append((ys[chain[1]], k))
        sides[chain[-1], -1].append((ys[chain[-2]], k))
    ports: dict[tuple[int, int], float] = {}
    for (box, _), meeting in sides.items():
        meeting.sort()
        middle = next((n for n, (y, _) in enumerate(meeting) if abs(y - ys[box]) < 0.01), (len(meeting) - 1) / 2)
        step = min(_PORT, (_HALF_HEIGHT - 4) / max(middle, len(meeting) - 1 - middle, 1))
        ports |= {(k, box): ys[box] + (n - middle) * step for n, (_, k) in enumerate(meeting)}
    return ports


def _route(start: float, end: float, spans: list[tuple[float, float]], levels: list[float]) -> list[Point]:
    """Level within each column, and curved in the gutters."""
    points = [(start, levels[0])]
    for k in range(len(spans) - 1):
        left = spans[k][1] + (_HEAD if k == 0 else 0)
        right = spans[k + 1][0] - (_HEAD if k == len(spans) - 2 else 0)
        y, z, middle = levels[k], levels[k + 1], (left + right) / 2
        points += [(left, y), (right, z)] if y == z else bezier((left, y), (middle, y), (middle, z), (right, z))
    return [*points, (end, levels[-1])]


def _place(layout: Placement, node: _Node, x: float, y: float) -> None:
    rect = Rect.above(x, y - node.half, node.box_width, 2 * node.half)
    layout.boxes[node.box.name] = node.box, rect
    layout.names.append((node.name, Rect.above(x, y - node.name.height / 2, node.name.width, node.name.height)))
    aside = 16.0 if node.inflow and node.loop else 0.0

    def attach(bundle: _MergedArrow, points: list[Point], side: int, base: float) -> None:
        width = bundle.label.width
        centre = x + side * max(aside, width / 2 + 6) if aside else x
        layout.strokes.append(bundle.stroke(points))
        layout.labels.append((bundle.label, Rect.above(centre, base, width, bundle.label.height)))

    if node.inflow:
        attach(node.inflow, [(x - aside, rect.top + _STUB), (x - aside, rect.top)], -1, rect.top + _STUB + _LABEL_GAP)
    if node.loop:
        a, b, top = x + aside - 9, x + aside + 9, rect.top + _LOOP
        attach(node.loop, rounded([(a, rect.top), (a, top), (b, top), (b, rect.top)], 8), 1, top + _LABEL_GAP)
    if node.outflow:
        tip = rect.bottom - _STUB
        attach(node.outflow, [(x, rect.bottom), (x, tip)], 0, tip - _LABEL_GAP - node.outflow.label.height)
