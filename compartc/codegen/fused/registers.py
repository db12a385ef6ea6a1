"""What the fused steps share: which models they suit, and rates that read the state from local variables."""

from collections.abc import Iterable, Sequence
from functools import reduce

from compartc.codegen.addresses import Addresses
from compartc.codegen.printer import Printer
from compartc.lowering.balances import Balance, amounts_of
from compartc.lowering.graph import Node, Phase, computed_arrays, nodes_under
from compartc.lowering.program import Program


def fits_in_registers(program: Program, max_states: int, also: Iterable[Node] = ()) -> bool:
    """Whether the model is this small and has no indices, and neither its rates nor `also` hold a sum that moves."""
    if len(program.states) > max_states or any(each.loops for each in program.states):
        return False
    if any(each.loops for each in program.transfers):
        return False
    return all(array.phase <= Phase.PARAMETERS for array in computed_arrays([*amounts_of(program.balances), *also]))


def by_state(program: Program, balances: Sequence[Balance]) -> dict[int, Node]:
    return {program.states.index(change.state.array): change.amount for each in balances for change in each.changes}


def local_names(roots: Iterable[Node], addresses: Addresses, prefix: str) -> dict[Node, str]:
    """For a `Printer`: the time is `t`, and what other functions load from y[i] is the prefix followed by i."""
    leaves = (node for node in nodes_under(roots) if not node.args and node.phase >= Phase.TIME)
    return {node: "t" if node.op == "time" else f"{prefix}{addresses.fixed_place(node.array)}" for node in leaves}


def inline_function(
    name: str, arguments: str, roots: Sequence[Node], addresses: Addresses, kind: type[Printer] = Printer
) -> str:
    """It takes the state, or its slope, as arguments y0, y1, ..., and returns the roots."""
    printer = kind(addresses, local_names(roots, addresses, "y"))
    printer.line("return " + "".join(f"{text}, " for text in printer.values(roots)))
    return "\n".join(["@inline", f"def {name}({arguments}):", *printer.lines, "", ""])


def tuple_items(pattern: str, count: int) -> str:
    """The pattern for each state `i`, whose slope is at `j`."""
    return "".join(pattern.format(i=i, j=count + i) + ", " for i in range(count))


def smallest(names: Iterable[str]) -> str:
    return reduce(lambda inner, name: f"smaller({inner}, {name})", names)


def loop_body(lines: Iterable[str]) -> str:
    return "\n".join(" " * 8 + line for line in lines)
