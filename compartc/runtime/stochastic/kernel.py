"""The compiler's driver and the launcher of stochastic runs."""

from dataclasses import dataclass

import numpy as np

from compartc.codegen.stochastic import generate_chain
from compartc.language.checked import CheckedModel, Measure, Series
from compartc.language.stages import on_chains, with_chains
from compartc.lowering.patterns import reads_time
from compartc.lowering.stochastic.program import build_chain
from compartc.lowering.values import Values
from compartc.numerics import Floats
from compartc.runtime.launch import (
    COUNTED,
    REPORTED,
    Cancellation,
    KernelCall,
    KernelOutput,
    lay_out,
    log_regions,
    padded_times,
)
from compartc.runtime.loader import model_function, solver_part
from compartc.runtime.stochastic.linker import LinkedChain
from compartc.solvers.layout import Slots, Status, W, X
from compartc.solvers.stochastic.slots import C, J

_REPORTED = (*REPORTED, W.ROUNDED, J.LEAVERS, J.HURRIED, J.FASTEST, J.FASTEST_STATE)
_MAX_STOPS = 10_000_000  # besides those that jumps bring


@dataclass(frozen=True)
class ChainOptions:
    lanes: int
    settings: dict[W, float]
    times: Floats  # of the series
    ticks: Floats  # at which measures and events read an incidence
    longest_window: float  # of an incidence
    counts: bool = False
    fused: bool = False  # whether the work repays compiling `codegen.fused_jumps`, which changes no number


class ChainKernel:
    def __init__(self, model: CheckedModel, measures: tuple[Measure, ...], series: tuple[Series, ...]) -> None:
        self.model = with_chains(model)
        measures, series = tuple(on_chains(model, x) for x in measures), tuple(on_chains(model, x) for x in series)
        self.program = build_chain(self.model, measures, series)
        self.source = generate_chain(self.program)
        self.is_busy = False  # it has been given many runs, or long ones
        self._linked: dict[bool, LinkedChain] = {}

    def linked(self, exact: bool, values: Values) -> LinkedChain:
        linked = self._linked.get(exact)
        if linked is None or not values.same_links(linked.values):
            linked = self._linked[exact] = LinkedChain(self.program, self.source, values.on(self.model), exact)
        return linked


def launch_chain(
    linked: LinkedChain,
    values: Values,
    own: Floats,
    options: ChainOptions,
    curves: Floats | None,
    cancel: Cancellation | None,
) -> KernelOutput:
    """`own` has a column for each run: the slots of `J` up to MAX_EVENTS."""
    (size, header), values = chain_regions(linked, options), values.on(linked.values.model)
    call = KernelCall(
        linked, values, size, options.lanes, options.settings, (np.arange(J.STREAM, J.MAX_EVENTS + 1), own)
    )
    call.w[header[C.SPARE] :][: header[C.RUN_SIZE]] = call.w[: header[C.RUN_SIZE]]
    header |= _parts(linked, options) | {X.MAX_ATTEMPTS: _MAX_STOPS}
    reported = (*_REPORTED, *(COUNTED if options.counts else ()))
    call.link(header, {C.TICKS: padded_times(options.ticks)}, options.times, reported, curves)
    output = call.run("stochastic.driver.drive", cancel)
    if cancel and cancel.cancelled:  # the driver has left the results of some runs unwritten
        output.slots[W.STATUS][:] = Status.RUNNING
    return output


def chain_regions(linked: LinkedChain, options: ChainOptions) -> tuple[int, dict[Slots, int]]:
    """The number of packs that the call needs, and its own offsets and capacities."""
    header, sizes = log_regions(linked, options.counts)
    ends, reach = (options.times, options.ticks), options.longest_window * (1 + 1e-9)
    waiting = (np.searchsorted(each, each + reach, "right") - np.arange(len(each)) for each in ends)
    header[X.CAPACITY] = 2 + max(int(each.max(initial=0)) for each in waiting) if linked.chain.lags else 0
    sizes[X.HISTORY] = len(linked.chain.lags) * header[X.CAPACITY] * int(linked.ix[C.WIDEST_LAG])
    sizes[C.SPARE] = header[C.RUN_SIZE] = linked.run_size * (options.lanes > 1)
    size, offsets = lay_out(linked, sizes)
    if options.lanes == 1:  # it starts its runs in place
        offsets[C.SPARE] = 0
    return size, header | offsets


def _parts(linked: LinkedChain, options: ChainOptions) -> dict[Slots, int]:
    chain, observing, lanes = linked.chain, linked.ix[C.OBSERVING], options.lanes
    computes = not chain.series_are_states
    functions: dict[Slots, object] = {
        X.PREPARE: True,
        X.RESTART: True,
        X.RECORD: computes and chain.series,
        X.STEP: options.fused and linked.method == "direct" and "step" in linked.source.functions,
        C.MEASURE: True,
        C.RATES: True,
        C.BOUNDS: chain.rate_bounds and linked.method != "euler_multinomial",
        C.OBSERVE_ALL: observing,
        C.MARGINS: chain.possible_flips,
    }
    parts: dict[Slots, object] = {
        X.ADVANCE: f"{linked.method}.advance",
        X.EVENTS: observing and "measures.observe_restart",
        X.OUTPUT: (chain.series or chain.lags) and f"outputs.write_{'expressions' if computes else 'states'}",
        C.CROSSINGS: chain.possible_flips and "measures.crossings",
        C.QUADRATURE: reads_time(*chain.observed[2:]) and "measures.quadrature",
        C.READ_INCIDENCE: chain.ticked and "outputs.read_incidence",
    }
    names = {slot: slot.name.lower() for slot, needed in functions.items() if needed}
    found = {slot: model_function(name, linked.source.functions[name], lanes) for slot, name in names.items()}
    found |= {slot: solver_part(f"stochastic.{path}", lanes) for slot, path in parts.items() if isinstance(path, str)}
    return found | {C.OBSERVE: 0 if linked.observes_by_items else found.get(C.OBSERVE_ALL, 0)}
