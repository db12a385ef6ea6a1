"""The compiler's driver: a checked model and a request in, runs out."""

from functools import cached_property

from compartc.codegen.functions import generate
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.stages import on_chains, stages_of, with_chains
from compartc.lowering.balances import amounts_of
from compartc.lowering.calculus.taylor import taylor_recurrences
from compartc.lowering.graph import nodes_under
from compartc.lowering.program import build_program
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.runtime.launch import Cancellation, KernelOutput, LaunchOptions, launch
from compartc.runtime.linker import Linked
from compartc.solvers.steppers import Stepper

_MAX_TAYLOR_NODES, _MAX_TAYLOR_ROW = 600, 40_000


class Kernel:
    """`relative` names the compartments whose absolute tolerance shrinks with their value."""

    def __init__(
        self, model: CheckedModel, measures: tuple[Measure, ...], series: tuple[Series, ...], relative: tuple[str, ...]
    ) -> None:
        self.model = with_chains(model)
        measures, series = tuple(on_chains(model, x) for x in measures), tuple(on_chains(model, x) for x in series)
        self.program = build_program(self.model, measures, series)
        self._relative = stages_of(model, *relative)
        self._linked: dict[Stepper, Linked] = {}

    @cached_property
    def suits_taylor(self) -> bool:
        """Whether the recurrences compile in seconds, and their table is small enough for lanes."""
        if sum(1 for _ in nodes_under(amounts_of(self.program.balances), through_arrays=True)) > _MAX_TAYLOR_NODES:
            return False
        series = (load.array for load in taylor_recurrences(self.program.balances).leading)
        return sum(self.model.size(each.loops) for each in (*self.program.states, *series)) <= _MAX_TAYLOR_ROW

    def linked(self, stepper: Stepper, values: Values) -> Linked:
        linked = self._linked.get(stepper)
        if linked is None or not values.same_links(linked.values):
            source = linked.source if linked else generate(self.program, stepper)
            linked = self._linked[stepper] = Linked(self.program, source, values.on(self.model), self._relative)
        return linked

    def run(
        self, values: Values, options: LaunchOptions, curves: Floats | None = None, cancel: Cancellation | None = None
    ) -> KernelOutput:
        return launch(self.linked(options.stepper, values), values.on(self.model), options, curves, cancel)
