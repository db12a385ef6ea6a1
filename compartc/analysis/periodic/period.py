"""The period of a model's seasons and repeated pulses, and a mesh over it that has a node at every jump."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from compartc.analysis.structure.infection import Structure
from compartc.errors import AnalysisError
from compartc.language import expressions as ex
from compartc.language.checked import Pulse
from compartc.language.operators import COMPARISONS
from compartc.lowering.flows import FlowSystem
from compartc.numerics import Floats, Ints

_MAX_CYCLES = 4000  # of the shortest, in one period: days, weeks and years need 2555
_TURNS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi, "floor": 1.0, "ceil": 1.0}
_SAMPLES = 97
_STEPS_A_CYCLE = 48
_MAX_JUMPS = 10_000


@dataclass(frozen=True)
class Mesh:
    """The stages of one period in order. Each is a step, or a pulse of length 0."""

    times: Floats  # of the midpoints
    lengths: Floats
    pulses: Ints  # positions in `CommonPeriod.pulses`, or -1 for a step


@dataclass(frozen=True)
class CommonPeriod:
    start: float  # from when the rates repeat
    length: float
    shortest: float  # of its waves, which the steps must resolve
    pulses: tuple[Pulse, ...]
    jumps: tuple[tuple[float, int], ...]  # ascending times, each with its pulse, or -1 for a jump in a rate

    def mesh(self, refinement: int) -> Mesh:
        times, lengths, pulses, before = [], [], [], self.start
        for time, pulse in (*self.jumps, (self.start + self.length, -1)):
            if (span := time - before) > 1e-12 * self.length:
                steps = refinement * max(math.ceil(_STEPS_A_CYCLE * span / self.shortest - 1e-6), 1)
                times += (before + (np.arange(steps) + 0.5) * (span / steps)).tolist()
                lengths += [span / steps] * steps
                pulses += [-1] * steps
            if pulse >= 0:
                times.append(time)
                lengths.append(0.0)
                pulses.append(pulse)
            before = time
        return Mesh(np.array(times), np.array(lengths), np.array(pulses))


def repeats(structure: Structure) -> bool:
    """Whether the model has repeated pulses, or a rate with a periodic function of time."""
    return any(pulse.every for pulse in structure.model.pulses) or bool(_cyclic(structure))


def period_of(structure: Structure, system: FlowSystem) -> CommonPeriod:
    """The functions of time suggest it, and the rates themselves confirm it. Raises `AnalysisError` with a reason."""
    model, constant = structure.model, system.values.constant
    pulses = tuple(pulse for pulse in model.pulses if pulse.every)
    if model.events or model.assigned:
        raise AnalysisError("the model has events or assignments")
    intervals = [float(constant(pulse.every)[0]) for pulse in pulses if pulse.every]
    seasons = _seasons(structure, system)
    length = _common_multiple([*seasons, *intervals] or [1.0])
    repeating = (time for time in (model.time.start, model.time.end) if _confirmed(structure, system, time, length))
    if (start := next(repeating, None)) is None:
        raise AnalysisError("the rates have no period")
    jumps = [(time, -1) for time in _jumps(structure, system, start, length, min([length, *seasons]))]
    for k, (pulse, interval) in enumerate(zip(pulses, intervals, strict=True)):
        first = round((float(constant(pulse.time)[0]) - start) / interval, 11) % 1
        jumps += [(start + (first + j) * interval, k) for j in range(round(length / interval))]
    jumps.sort(key=lambda jump: (round((jump[0] - start) / length, 10), jump[1]))
    waves = [each for each, op in seasons.items() if op in ("sin", "cos", "tan")]
    return CommonPeriod(start, length, min([length, *waves]), pulses, tuple(jumps))


def _of_time(structure: Structure, *roots: ex.Expr) -> list[ex.Op]:
    """The operations on time alone, inner ones first."""
    zero_test = structure.zero_test
    lets = zero_test.lets_used(*roots)
    timed: set[str] = set()

    def moves(expr: ex.Expr) -> bool:
        names = (node.name for node in ex.walk(expr) if isinstance(node, ex.Ref))
        return any(isinstance(node, ex.Time | ex.Interpolated) for node in ex.walk(expr)) or not timed.isdisjoint(names)

    while more := {let.name for let in lets if let.name not in timed and moves(let.value)}:
        timed |= more
    nodes = (node for node in reversed(structure.model.nodes(*roots)) if isinstance(node, ex.Op))
    special = dict.fromkeys(node for node in nodes if node.op not in ("add", "mul", "div", "neg"))
    return [node for node in special if moves(node) and not zero_test.reads(node)]


def _rates(structure: Structure) -> list[ex.Expr]:
    repeated = (flow for pulse in structure.model.pulses if pulse.every for flow in pulse.flows)
    return [flow.rate for flow in (*structure.time_dependent_flows(), *repeated)]


def _cyclic(structure: Structure) -> list[ex.Op]:
    return [node for node in _of_time(structure, *_rates(structure)) if node.op in (*_TURNS, "mod")]


def _evaluated(system: FlowSystem, expr: ex.Expr, times: Floats) -> Floats:
    """(combinations of its free loops, times)."""
    loops = tuple(sorted(ex.free_loops(expr), key=lambda loop: loop.name))
    if system.model.size(loops) * len(times) > 2e7:
        raise AnalysisError("the model is too large")
    return system.evaluate(expr, loops, times, system.values.initial)


def _seasons(structure: Structure, system: FlowSystem) -> dict[float, str]:
    """How long each function's argument takes to make a turn, measured over the period of those inside it."""
    found: dict[float, str] = {}
    for node in _cyclic(structure):
        span = _common_multiple([*found] or [1.0])
        times = structure.model.time.start + span * np.array([0.3719, 1.3719])
        turn = _TURNS.get(node.op) or 1.0
        argument = _evaluated(system, ex.Op("div", node.args) if node.op == "mod" else node.args[0], times)
        turns = np.abs(argument[:, 1] - argument[:, 0]) / turn
        for each in np.unique(span / turns[turns > 1e-9])[:50]:
            found[float(f"{each:.12g}")] = node.op
    return found


def _common_multiple(periods: list[float]) -> float:
    shortest = min(periods)
    if not 0 < shortest <= max(periods) < math.inf:
        raise AnalysisError("an interval is not above 0")
    ratios = [Fraction(each / shortest).limit_denominator(_MAX_CYCLES) for each in periods]
    cycles = math.lcm(*(ratio.numerator for ratio in ratios))
    exact = all(math.isclose(ratio, each / shortest, rel_tol=1e-9) for ratio, each in zip(ratios, periods, strict=True))
    if not exact or cycles > _MAX_CYCLES:
        lengths = " and ".join(f"{each:.6g}" for each in sorted(set(periods))[:4])
        raise AnalysisError(f"cycles of {lengths} have no common period, or only a very long one")
    return float(f"{cycles * shortest:.12g}")


def _confirmed(structure: Structure, system: FlowSystem, start: float, length: float) -> bool:
    """Whether the rates repeat from a time on, until after the end of the run."""
    random = np.random.default_rng(0)
    state, later = random.uniform(0.5, 1.5, len(system.values.initial)), max(structure.model.time.end - start, length)
    state *= system.values.initial.mean() or 1
    times = start + np.concatenate([length * random.random(_SAMPLES), later * np.linspace(1e-4, 0.9999, 4 * _SAMPLES)])
    first = start + (times - start) % length
    moved = np.where(times < start + length, times + length * math.ceil(later / length), times)
    systems = [system] + [
        FlowSystem(replace(system.model, flows=pulse.flows), system.values)
        for pulse in system.model.pulses
        if pulse.every
    ]
    pairs = ((each.rates(first, state), each.rates(moved, state)) for each in systems)
    return all((np.abs(a - b) <= 1e-6 * np.abs(a).max(axis=1, keepdims=True)).all() for a, b in pairs)


def _branch(node: ex.Op) -> list[ex.Expr]:
    """Expressions that change exactly where an operation jumps or has a corner."""
    if node.op in (*COMPARISONS, "floor", "ceil"):
        return [node]
    if node.op == "mod":
        return [ex.Op("floor", (ex.Op("div", node.args),))]
    if node.op == "abs":
        return [ex.Op("lt", (node.args[0], ex.Number(0.0)))]
    return [ex.Op("eq", (arg, node)) for arg in node.args[1:]] if node.op in ("min", "max") else []


def _jumps(structure: Structure, system: FlowSystem, start: float, length: float, shortest: float) -> list[float]:
    """Inner operations come first, so that the grid holds both sides of each jump that they make."""
    margin, found = 1e-11 * length, np.zeros(0)
    grid = np.linspace(start + margin, start + length - margin, min(round(1024 * length / shortest), 50_000))
    for test in (each for node in _of_time(structure, *_rates(structure)) for each in _branch(node)):
        times = np.unique(np.concatenate([grid, found - margin, found + margin]).clip(grid[0], grid[-1]))
        cells = np.flatnonzero(np.diff(_evaluated(system, test, times)).any(axis=0))
        low, high = times[cells], times[cells + 1]
        if len(low) + len(found) > _MAX_JUMPS:
            raise AnalysisError("the rates jump too often")
        for _ in range(8 if len(low) else 0):
            trials = np.linspace(low, high, 17, axis=1)
            branches = _evaluated(system, test, trials.ravel()).reshape(-1, *trials.shape)
            first, rows = np.diff(branches).any(axis=0).argmax(axis=1), np.arange(len(low))
            low, high = trials[rows, first], trials[rows, first + 1]
        found = np.unique(np.concatenate([found, high]))
        found = found[np.diff(found, prepend=-np.inf) > 2 * margin]
    return list(found)
