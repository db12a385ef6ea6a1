"""Source for the stages of a Rosenbrock step, with its sparse LU written out.

The solver's own version follows a table, and waits for memory at each operation of each substitution. The stages
stay a loop: written out nine times, they would only lengthen the compile.
"""

from collections.abc import Iterator, Sequence

from compartc.codegen.addresses import Addresses
from compartc.codegen.fused.registers import by_state, fits_in_registers, local_names
from compartc.codegen.printer import Printer
from compartc.lowering.calculus.time_partials import time_partials
from compartc.lowering.graph import Node, Transfer
from compartc.lowering.program import Program
from compartc.numerics import HUGE
from compartc.solvers.steppers.rosenbrock.elimination import Pivot, markowitz_order
from compartc.solvers.steppers.rosenbrock.tableau import GAMMA, STAGES

_MAX_STATES, _MAX_OPERATIONS = 24, 400  # beyond them it gains little, and takes long to compile

Element = tuple[int, int]

_ATTEMPT = '''\
def step(w, ix, y, out):
    """The Jacobian, the LU factors of I / (gamma h) - J, and the stages of one step of Rodas5P."""
    align_stack()
    w[W.NOW], per_time = w[W.T], 1.0 / w[W.H]
    diagonal = smallest = per_time * (1 / {gamma})
{factorisation}
    w[W.SMALLEST_PIVOT] = smallest * ({gamma} * w[W.H])
{stages}
'''


def rosenbrock_attempt(program: Program, addresses: Addresses) -> str | None:
    if not fits_in_registers(program, _MAX_STATES):
        return None
    n, slopes = len(program.states), by_state(program, program.balances)
    terms = _jacobian_terms(program)
    pivots = markowitz_order(n, terms, _MAX_OPERATIONS)
    if pivots is None:
        return None

    first, stages = Printer(addresses), Printer(addresses, local_names(slopes.values(), addresses, "z"))
    by_time = {i: by for i, by in by_state(program, time_partials(program.balances)).items() if not by.equals(0)}
    names = _derivatives(first, [*(node for each in terms.values() for _, node in each), *by_time.values()])
    for (i, j), each in terms.items():
        parts = (f"{'-+'[count < 0]} {'' if abs(count) == 1 else f'{abs(count)} * '}{names[by]}" for count, by in each)
        first.line(f"a{i}_{j} = " + " ".join(["diagonal"] * (i == j) + [*parts]).removeprefix("+ "))
    for line in _factorisation(pivots, set(terms)):
        first.line(line)

    read = sorted(map(program.states.index, program.read))
    with stages.block(f"for stage in range({STAGES}):"):
        stages.line("fence()")
        stages.line(f"t = w[W.T] + ROWS[stage, 0, {STAGES - 1}] * w[W.H]")
        for i in read:
            stages.line(f"z{i} = y[{i}]")
        _add_earlier_stages(stages, "z", read, "ROWS[stage, 0, j]", n)
        for i, text in zip(slopes, stages.values(list(slopes.values())), strict=True):
            stages.line(f"k{i} = {text}")
        for i, by in by_time.items():
            stages.line(f"k{i} += ROWS[stage, 1, {STAGES - 1}] * w[W.H] * {names[by]}")
        _add_earlier_stages(stages, "k", range(n), "ROWS[stage, 1, j] * per_time", n)
        for line in _substitution(pivots, n):
            stages.line(line)
    return _ATTEMPT.format(gamma=GAMMA, factorisation="\n".join(first.lines), stages="\n".join(stages.lines))


def _jacobian_terms(program: Program) -> dict[Element, list[tuple[float, Node]]]:
    """For each element, the partial derivatives that add up to it, each with its stoichiometric coefficient."""
    terms: dict[Element, list[tuple[float, Node]]] = {(i, i): [] for i in range(len(program.states))}
    place = program.states.index
    for each in program.partials:
        assert isinstance(each.owner, Transfer)
        for end, count in each.owner.stoichiometry:
            for load, derivative in each.by:
                terms.setdefault((place(end.array), place(load.array)), []).append((float(count), derivative))
    return terms


def _derivatives(printer: Printer, roots: list[Node]) -> dict[Node, str]:
    """A name for each. One that is huge, as it is by an empty stratum, counts as 0."""
    names = {node: f"d{k}" for k, node in enumerate(dict.fromkeys(roots))}
    for (node, name), text in zip(names.items(), printer.values(list(names)), strict=True):
        printer.line(f"{name} = {text}")
        if node.op != "const":
            printer.line(f"{name} = where(abs({name}) < {HUGE}, {name}, 0.0)")
    return names


def _factorisation(pivots: list[Pivot], filled: set[Element]) -> Iterator[str]:
    """L·U with a unit diagonal in L. That of U is left as its reciprocal."""
    for k, rows, columns in pivots:
        yield f"smallest, a{k}_{k} = smaller(a{k}_{k}, smallest), 1.0 / a{k}_{k}"
        for i in rows:
            yield f"a{i}_{k} *= a{k}_{k}"
            for j in columns:
                yield f"a{i}_{j} {'-= ' if (i, j) in filled else '= -'}a{i}_{k} * a{k}_{j}"
                filled.add((i, j))


def _substitution(pivots: list[Pivot], n: int) -> Iterator[str]:
    for k, rows, _ in pivots:
        yield from (f"k{i} -= a{i}_{k} * k{k}" for i in rows)
    for k, _, columns in reversed(pivots):
        rest = "".join(f" - a{k}_{j} * k{j}" for j in columns)
        yield f"k{k} = out[{n} * stage + {k}] = (k{k}{rest}) * a{k}_{k}"


def _add_earlier_stages(printer: Printer, name: str, states: Sequence[int], weight: str, n: int) -> None:
    with printer.block("for j in range(stage):"):
        printer.line("fence()")
        printer.line(f"weight, earlier = {weight}, shift(out, {n} * j)")
        for i in states:
            printer.line(f"{name}{i} += weight * earlier[{i}]")
