"""All the branches in a range, and the bifurcations on them.

Branches start from searches at several places, which find those that touch no other, and from transcritical points.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from compartc.analysis.continuation.arclength import Ending, Face, Solution
from compartc.analysis.continuation.family import BudgetSpent, EquilibriumFamily
from compartc.numerics import Bools, Floats

_SEARCHED = (0.003, 0.09, 0.23, 0.37, 0.51, 0.63, 0.77, 0.89, 0.997)
_SMALL = 30  # states; a larger model is searched at fewer places
_MOST_BRANCHES = 32
_LOCATED = 1e-11  # the distance between the ends of a bracket
_UNRESOLVED = 1e-6  # nearer to its end on another branch, rounding may decide the sign of an eigenvalue
_AMPLITUDE = 1e-4  # of the first point on a branch that leaves a transcritical point


@dataclass(frozen=True)
class Point:
    x: Floats
    place: float
    stable: bool | None  # None where the Jacobian is not finite
    kind: str = ""  # of bifurcation
    frequency: float = np.nan  # angular, at a Hopf point


@dataclass
class Diagram:
    branches: list[list[Point]] = field(default_factory=list)
    loose_ends: list[tuple[Ending, float]] = field(default_factory=list)  # with their places
    has_continuum: bool = False
    is_complete: bool = False


def diagram_of(family: EquilibriumFamily) -> Diagram:
    with np.errstate(all="ignore"):
        tracer = _Tracer(family)
        with suppress(BudgetSpent):
            tracer.trace_all()
    return tracer.diagram


class _Tracer:
    def __init__(self, family: EquilibriumFamily) -> None:
        self._family, self.diagram = family, Diagram()
        places = _SEARCHED if len(family.states) <= _SMALL else _SEARCHED[::4]
        seeds = [(x, place) for place in places for x in family.roots(place)]
        seeds.sort(key=lambda seed: (np.count_nonzero(seed[0]), abs(seed[1] - 0.5)))
        highest = np.abs([x for x, _ in seeds] or [family.sizes]).max(axis=0)
        self._scale = np.where(highest > 0, highest, 0.01 * family.sizes)
        self._seeds = deque(seeds)
        self._paths: dict[bytes, list[list[Solution]]] = {}

    def trace_all(self) -> None:
        while self._seeds:
            x, place = self._seeds.popleft()
            face = self._face(x)
            known = self._paths.setdefault(face.filled.tobytes(), [])
            start = face.solved(face.coordinates(x, place), face.across)
            if start is None or not 0 < place < 1 or any(face.passes_through(path, start) for path in known):
                continue
            if len(face.free_directions(start)) > 1:
                self.diagram.has_continuum = True
                infected = self._family.infected
                if any(np.array_equal(x[infected] > 0, each[1].x[infected] > 0) for each in self.diagram.branches):
                    continue
            if len(self.diagram.branches) == _MOST_BRANCHES:
                return
            known.append(self._trace(face, start))
        self.diagram.is_complete = True

    def _face(self, x: Floats) -> Face:
        return Face(self._family, (x != 0) | self._family.signed, self._scale)

    def _trace(self, face: Face, start: Solution) -> list[Solution]:
        tangent, onward, back = face.tangent(start, face.across), [start], [start]
        last = face.follow(onward, tangent)
        first = last if last == "loop" else face.follow(back, -tangent)
        path = back[:0:-1] + onward
        if path[0].place > path[-1].place:
            path, first, last = path[::-1], last, first
        ends = [(first, path[:2][::-1]), (last, path[-2:])]
        self.diagram.loose_ends += [(how, tail[-1].place) for how, tail in ends if how in ("stalled", "unbounded")]
        before, after = ([face.on_boundary(*tail)] if how == "boundary" else [] for how, tail in ends)
        clear = [each for each in path if all(face.distance(each, end) > _UNRESOLVED for end in before + after)]
        if len(clear) > 1:
            self.diagram.has_continuum |= sum((each.eigenvalues == 0).any() for each in clear) > len(clear) / 2
            points = self._marked(face, clear)
            head, tail = ([Point(x.x, x.place, points[k].stable) for x in end] for k, end in ((0, before), (-1, after)))
            self.diagram.branches.append(_opened(points) if last == "loop" else head + points + tail)
        return path

    def _marked(self, face: Face, path: list[Solution]) -> list[Point]:
        points, moves = [_point(path[0])], np.pad(np.diff([each.place for each in path]), 1, mode="edge")
        for k, (one, other) in enumerate(pairwise(path)):
            points += [*self._bifurcations(face, one, other, turns=moves[k] * moves[k + 2] < 0), _point(other)]
        return points

    def _bifurcations(self, face: Face, one: Solution, other: Solution, turns: bool) -> Iterator[Point]:
        """Where the number of unstable modes changes in this step, by bisection."""
        if not (len(one.eigenvalues) and len(other.eigenvalues)):
            return
        low = one
        for _ in range(len(one.eigenvalues)):
            if low.unstable_modes == other.unstable_modes:
                return
            high = other
            for _ in range(40):
                if face.distance(low, high) < _LOCATED or not (middle := face.between(low, high, 0.5)):
                    break
                low, high = (middle, high) if middle.unstable_modes == low.unstable_modes else (low, middle)
            if min(high.place, 1 - high.place) > _UNRESOLVED:  # at an end, a rate of 0 may make any model singular
                yield self._classified(face, one, low, high, turns)
            low = high

    def _classified(self, face: Face, earlier: Solution, low: Solution, high: Solution, turns: bool) -> Point:
        unstable, stabler = (high, low) if high.unstable_modes > low.unstable_modes else (low, high)
        crossing, kind, frequency = unstable.eigenvalues[unstable.unstable_modes - 1], "stability change", np.nan
        continuous = np.abs(stabler.eigenvalues - crossing).min(initial=np.inf) <= 1e-3 * abs(crossing)
        if continuous and abs(crossing.imag) > 1e3 * crossing.real:
            kind, frequency = "Hopf", abs(crossing.imag)
        elif turns:
            kind = "fold"
        elif invader := self._invader(face, unstable):
            self._seeds.appendleft((invader.x, invader.place))
            on_stable_side = ((invader.place - low.place) * (earlier.place - low.place) > 0) == (stabler is low)
            invades = invader.x[self._family.infected].any() and not low.x[self._family.infected].any()
            kind = "backward" if invades and on_stable_side else "transcritical"
        return Point(unstable.x, (low.place + high.place) / 2, stabler.unstable_modes == 0, kind, frequency)

    def _invader(self, face: Face, point: Solution) -> Solution | None:
        """A point on the branch that leaves this one along the null vector, into states that are empty here."""
        family, empty = self._family, ~face.filled
        sizes = np.where(point.x != 0, np.abs(point.x), family.sizes)
        scaled = point.linear.by_state * sizes
        scaled /= np.abs(scaled).max(axis=1, keepdims=True) + 1e-6 * np.abs(scaled[: len(sizes)]).max()
        direction = np.linalg.svd(scaled)[2][-1]
        direction /= np.abs(direction).max() * (np.sign(direction[empty].sum()) or 1)
        if (lead := direction[empty].max(initial=0)) < 1e-9:
            return None
        entering = empty & (direction > 1e-5 * lead)  # what is left out here returns if it is fed
        x = _with_fed_states(family, point.x + _AMPLITUDE * sizes * direction * (entering | ~empty), point.place)
        wider = self._face(x)
        leader = np.arange(len(x)) == np.argmax(direction * entering)
        found = wider.solved(wider.coordinates(x, point.place), np.append(leader[wider.filled], 0.0))
        if found is None or len(free := wider.free_directions(found)) > 1:
            return None
        return found if abs(free[0, -1]) > 1e-11 else None  # or else it is a continuum, at one value


def _with_fed_states(family: EquilibriumFamily, x: Floats, place: float) -> Floats:
    """With the empty states into which something now flows, such as coinfection, at their own balance."""
    for _ in x:
        linear = family.linearised(x, place)
        inflow, outflow = linear.residual[: len(x)], -linear.by_state.diagonal()
        fed: Bools = (x == 0) & (inflow > 0) & (outflow > 0)
        if not fed.any():
            break
        x = np.where(fed, inflow / outflow, x)
    return x


def _opened(loop: list[Point]) -> list[Point]:
    """A closed branch, from its first bifurcation round to the same place."""
    first = next((k for k, each in enumerate(loop) if each.kind), 0)
    return [*loop[first:-1], *loop[:first], replace(loop[first], kind="", frequency=np.nan)]


def _point(solution: Solution) -> Point:
    return Point(solution.x, solution.place, solution.unstable_modes == 0 if len(solution.eigenvalues) else None)
