"""The source of a model's functions. `solvers.layout.X` says what the solver expects of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from compartc.codegen.addresses import Addresses, Over, is_indexed
from compartc.codegen.fused.rosenbrock import rosenbrock_attempt
from compartc.codegen.fused.runge_kutta import rk4_steps, tsit5_attempt
from compartc.codegen.printer import Printer
from compartc.codegen.statements import write_assignment, write_statements
from compartc.codegen.taylor import taylor_step
from compartc.lowering.calculus.time_partials import time_partials
from compartc.lowering.graph import Node
from compartc.lowering.program import Program
from compartc.solvers.steppers import Stepper

_OFFSET_MASK = 2**47 - 1
# Each writes the function `step` of its stepper, or None if the model must do without.
_STEPS: dict[str, Callable[[Program, Addresses], str | None]] = {
    "taylor": taylor_step,
    "tsit5": tsit5_attempt,
    "rk4": rk4_steps,
    "rosenbrock": rosenbrock_attempt,
}


@dataclass(frozen=True)
class KernelSource:
    functions: dict[str, str]  # by name; a text may define helpers first
    addresses: Addresses
    subjects: dict[str, dict[int, Node]]  # by function and line: what is computed there, for display


class Listing:
    """Writes values to `out`, one after another."""

    def __init__(self, printer: Printer) -> None:
        self._printer, self._next, self._has_rows = printer, 0, False

    def each(self, over: Over, roots: Sequence[Node], interleaved: bool = True) -> None:
        """For each combination of levels, all the roots; or unless `interleaved`, all combinations of each root."""
        if roots and is_indexed(over):
            self._rows(over, roots, interleaved)
        else:
            self.scalars(roots)

    def scalars(self, roots: Sequence[Node]) -> None:
        for text in self._printer.values(roots):
            self._printer.line(f"out[{self._next}] = {text}")
            self._next += 1

    def _rows(self, over: Over, roots: Sequence[Node], interleaved: bool) -> None:
        printer = self._printer
        if not self._has_rows:
            printer.line("start, written = out, 0")
            self._has_rows = True
        if self._next:
            printer.line(f"out = shift(out, {self._next})")
        with printer.loop(over, roots) as row_loop:
            for k, text in enumerate(printer.values(roots)):
                place = f"{len(roots)} * row + {k}" if interleaved else f"{k} * ix[{row_loop.header}] + row"
                printer.line(f"out[{place if len(roots) > 1 else 'row'}] = {text}")
        # The mask changes no count. It hides the growing sum from LLVM, which would take minutes over forty of them.
        before = f"written + {self._next}" if self._next else "written"
        printer.line(f"written = ({before} + {len(roots)} * ix[{row_loop.header}]) & 0x{_OFFSET_MASK:X}")
        printer.line("out = shift(start, written)")
        self._next = 0


def generate(program: Program, stepper: Stepper | None = None) -> KernelSource:
    source = KernelSource({}, Addresses(program.states), {})

    def add(name: str, write: Callable[[Program, Printer], str]) -> None:
        source.functions[name] = write(program, printer := Printer(source.addresses))
        source.subjects[name] = {2 + line: node for line, node in printer.subjects.items()}

    add("rhs", _write_rhs)  # first, so that its text, and so its compiled code, is the same whatever is measured
    add("partials", _write_partials)
    add("restart", write_restart)
    add("watch", _write_watch)
    add("enclose", _write_enclose)
    add("record", write_record)
    if stepper and stepper.name in _STEPS and (step := _STEPS[stepper.name](program, source.addresses)):
        source.functions["step"] = step
    add("prepare", write_prepare)  # after all that multiply by a matrix
    if stepper and stepper.jacobian == "factored" and (by_time := time_partials(program.balances)):
        printer = Printer(source.addresses)
        printer.apply(by_time, "out")
        source.functions["time_partials"] = printer.function("time_partials", "The derivative of rhs by time alone.")
    return source


def _write_rhs(program: Program, printer: Printer) -> str:
    printer.apply(program.balances, "out")
    return printer.function("rhs", "The rate of change of each state.")


def _write_partials(program: Program, printer: Printer) -> str:
    listing = Listing(printer)
    for each in program.partials:
        listing.each(each.owner, [by for _, by in each.by], interleaved=False)
    return printer.function("partials", "The derivative of each flow and each sum by what it reads.")


def _write_watch(program: Program, printer: Printer) -> str:
    listing = Listing(printer)
    for each in program.watched:
        listing.each(each.loops, each.fields)
    return printer.function("watch", "What has a peak or ends a step: its value, slope, size of terms and gain.")


def _write_enclose(program: Program, printer: Printer) -> str:
    listing = Listing(printer)
    for store in program.smoothness:
        write_assignment(store, printer)
    for each in program.bounds:
        listing.each(each.loops, [each.value])
    return printer.function("enclose", "Bounds on the watched values over a piece of a step.")


def write_record(program: Program, printer: Printer) -> str:
    listing = Listing(printer)
    for each in () if program.series_are_states else program.series:
        listing.each(each.loops, [each.value])
    return printer.function("record", "The series at one output time.")


def write_restart(program: Program, printer: Printer) -> str:
    addresses = printer.addresses
    for curve, piece in program.curves.items():
        for array in piece:
            addresses.fixed_place(array)
        printer.line(f"follow_curve(w, shift(ix, ix[{addresses.table(curve)}]))")
    write_statements(program.restart, printer)
    return printer.function("restart", "At a stop: move amounts, set switches, take measures, find the next stop.")


def write_prepare(program: Program, printer: Printer, share_matrices: bool = True) -> str:
    for lag, slopes in program.lags:
        for array in (lag.lagged, slopes):
            printer.addresses.fixed_place(array)
    printer.compute_arrays(program.roots(), fixed=True)
    for row_loop in printer.addresses.row_loops:
        if row_loop.is_product and share_matrices:
            printer.line(f"share_matrix(w, ix, {row_loop.header})")
    write_statements(program.start, printer)
    return printer.function("prepare", "Once for each run: what depends only on parameters.")
