"""All that a kernel must compute for the stochastic runs of one model and one request.

The state is constant between jumps, so a condition on it alone needs no switch in a rate. In an event or a measure it
is a switch as before, and is tested after each jump. The measures restart apart from the model.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from compartc.language import expressions as ex
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.operators import OPERATORS
from compartc.lowering.calculus.enclosures import Encloser, Interval
from compartc.lowering.discontinuities import KernelTranslator, OutputTranslator, Switch, SwitchTranslator
from compartc.lowering.graph import Node, Term
from compartc.lowering.patterns import reads_time
from compartc.lowering.program import Program, ProgramBuilder, Recorded, Watched
from compartc.lowering.restart.actions import Actions
from compartc.lowering.restart.outlining import outlined
from compartc.lowering.restart.statements import Assign, Block, roots_of


@dataclass(frozen=True, eq=False, kw_only=True)
class ChainProgram(Program):
    """`solvers.stochastic.slots` says what the solver does with each part."""

    measuring: Block  # the restart of the measures
    rate_bounds: tuple[Interval, ...]  # for each transfer; none unless a rate depends on time
    observed: tuple[Node, ...]  # the counts of flipped switches, the values that have a peak, and the integrands
    possible_flips: tuple[Node, ...]  # counts of switches, within a window; none unless one is nonlinear in time
    integrals: int  # the last states
    windows: tuple[ex.Expr, ...]  # of the lags
    ticked: int  # how many lags, the first, are read by measures and events, at each output step of the file

    @property
    def series_are_states(self) -> bool:
        return not self.lags and super().series_are_states

    def roots(self) -> list[Node]:
        rates = [each.amount for each in self.transfers] + [end for each in self.rate_bounds for end in each]
        return [*super().roots(), *rates, *roots_of(self.measuring), *self.observed, *self.possible_flips]


def build_chain(model: CheckedModel, measures: tuple[Measure, ...], series: tuple[Series, ...]) -> ChainProgram:
    return _ChainBuilder(model).build(measures, series)


class _RateTranslator(SwitchTranslator):
    """Only what jumps in time becomes a switch."""

    def operation(self, op: str, args: list[Node]) -> Node:
        smooth = OPERATORS[op].kind in ("arithmetic", "smooth")
        plain = not smooth and not reads_time(*(args[:1] if op == "if" else args))
        return (KernelTranslator if plain else SwitchTranslator).operation(self, op, args)


class _TimeEncloser(Encloser):
    """The state is known exactly."""

    def _enclosure(self, node: Node) -> Interval:
        moves = node.op == "time" or any(low is not high for low, high in map(self.interval, node.inputs))
        return super()._enclosure(node) if moves else (node, node)


class _ChainBuilder(ProgramBuilder):
    def build(self, measures: tuple[Measure, ...], series: tuple[Series, ...]) -> ChainProgram:
        model, required, a = self.model, self.required, self.algebra
        required.discrete = True
        rates = _RateTranslator(model, a, required)
        flows = [rates.transfer(flow) for flow in model.flows]
        in_rates = list(required.switches.values())
        for number in range(len(model.curves)):  # their stops must not depend on what is measured
            rates.piece(number)
        self.output = OutputTranslator(rates)
        actions = Actions(self.output, self)
        of_model, equalities = list(required.switches.values()), len(required.equalities)
        model_ticks = self._ticks()

        peaked = {m: rates.number(m.expr) for m in measures if m.expr and m.kind in ("peak", "peak_time")}
        peaks = list(dict.fromkeys(peaked.values()))
        results = self.add_measures(measures, peaked, peaks)
        peaks, zero = [rates.hoist(node, ()) for node in peaks], a.const(0)
        of_measures, measure_ticks = list(required.switches.values())[len(of_model) :], self._ticks()
        landings = [self.note_landing(each, []) for each in required.equalities.values()]

        ticked, required.lags = list(required.lags.values()), {}
        self.output = OutputTranslator(rates)  # a series has its incidence at the output times
        recorded = tuple(Recorded(self.as_output(each.expr, each.loops), each.loops) for each in series)

        encloser = _TimeEncloser(a, self.differentiator, self.slot("RADIUS"))
        timed = reads_time(*(each.amount for each in flows))
        possible_flips = tuple(self._possible_flips(encloser, switches) for switches in (of_model, of_measures))
        return ChainProgram(
            states=self.states(),
            not_negative=len(model.people),
            transfers=tuple(map(self.with_counters, model.flows, flows)),
            start=outlined(a, self.start),
            curves=required.curves,
            restart=(
                *self.first,
                *landings[:equalities],
                *actions.around(self.set_switches(of_model, in_rates, [])),
                *model_ticks,
            ),
            measuring=(
                *landings[equalities:],
                *self.set_switches(of_measures, [], []),
                *self.conditions,
                *self.last,
                *measure_ticks,
            ),
            peaks=tuple(Watched(node, zero, zero, zero) for node in peaks),
            lags=tuple((lag, lag.lagged) for lag in (*ticked, *required.lags.values())),
            series=recorded,
            results=results,
            positive=self.positive(),
            rate_bounds=tuple(encloser.interval(each.amount) for each in flows) if timed else (),
            observed=(*map(self._flips, (of_model, of_measures)), *peaks, *(each.amount for each in self.integrals)),
            possible_flips=() if possible_flips == (zero, zero) else possible_flips,
            integrals=len(self.integrals),
            windows=tuple(required.windows),
            ticked=len(ticked),
        )

    def _ticks(self) -> list[Assign]:
        """Stops at each step of the file's time line, where the incidence is read."""
        step = self.algebra.const(self.model.time.step)
        return self.timer(self.slot("START"), step)[1] if self.required.lags else []

    def _flips(self, switches: list[Switch]) -> Node:
        a = self.algebra
        watched = (each for each in switches if not each.timed)
        return self._count((each.held.loops, a.apply("ne", a.load(each.held), each.outcome)) for each in watched)

    def _possible_flips(self, encloser: Encloser, switches: list[Switch]) -> Node:
        a = self.algebra
        margins = ((each, m) for each in switches if not each.timed for m in each.margins if reads_time(m))
        return self._count((each.held.loops, a.apply("lt", encloser.interval(m)[0], a.const(0))) for each, m in margins)

    def _count(self, tests: Iterable[tuple[tuple[ex.Loop, ...], Node]]) -> Node:
        """Of the tests that hold, each over its loops."""
        a = self.algebra
        terms = (Term(loops, a.as_number(test)) for loops, test in tests)
        return a.add(*(a.load(a.computed((), [term])) if term.loops else term.body for term in terms))
