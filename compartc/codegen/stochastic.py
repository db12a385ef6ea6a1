"""The source of a model's functions for stochastic runs. `solvers.stochastic.slots.C` says what is expected of each."""

from collections.abc import Iterable, Sequence

from compartc.codegen.addresses import Addresses
from compartc.codegen.functions import KernelSource, Listing, write_prepare, write_record, write_restart
from compartc.codegen.fused.jumps import fused_jumps
from compartc.codegen.printer import ATOM, NoFmaPrinter, Printer, Text
from compartc.codegen.statements import write_statements
from compartc.lowering.graph import TESTS, Array, Node, Phase
from compartc.lowering.stochastic.program import ChainProgram
from compartc.solvers.stochastic.slots import C, Item, J


def generate_chain(chain: ChainProgram) -> KernelSource:
    addresses = Addresses(chain.states)
    addresses.header_size += len(C)
    for slot in J:
        addresses.fixed_place(Array("held", slot.name, (), Phase.STOPS))
    lower, upper = ([ends[side] for ends in chain.rate_bounds] for side in (0, 1))
    measure = Printer(addresses)
    # The rates are first, so that their text, and so their compiled code, is the same whatever is measured.
    functions = {
        "rates": _by_flow("rates", "The rate of each flow.", chain, addresses, [[t.amount for t in chain.transfers]]),
        "bounds": _by_flow("bounds", "Bounds above and below each rate.", chain, addresses, [upper, lower]),
        "restart": write_restart(chain, Printer(addresses)),
        "observe_all": _scalars("observe_all", "What is tested or measured at each jump.", addresses, chain.observed),
        "margins": _scalars(
            "margins", "How many switches may change in a window of time.", addresses, chain.possible_flips
        ),
        "record": write_record(chain, Printer(addresses)),
    }
    write_statements(chain.measuring, measure)
    functions["measure"] = measure.function("measure", "At a stop: take measures, and find their next stop.")
    functions["prepare"] = write_prepare(chain, Printer(addresses), share_matrices=False)  # lanes start one by one
    if step := fused_jumps(chain, addresses):
        functions["step"] = step
    return KernelSource(functions, addresses, {})


def _by_flow(name: str, purpose: str, chain: ChainProgram, addresses: Addresses, lists: list[list[Node]]) -> str:
    listing = Listing(printer := NoFmaPrinter(addresses))
    if any(each.loops for each in chain.transfers):
        for roots in lists:
            for transfer, root in zip(chain.transfers, roots, strict=False):  # there may be no bounds
                listing.each(transfer, [root])
    else:  # together, so that what they share is computed once
        listing.scalars([root for roots in lists for root in roots])
    return printer.function(name, purpose)


def _scalars(name: str, purpose: str, addresses: Addresses, roots: Sequence[Node]) -> str:
    Listing(printer := NoFmaPrinter(addresses)).scalars(roots)
    return printer.function(name, purpose)


def form_of(body: Node, addresses: Addresses) -> tuple[str, list[Node]]:
    """The function of an `Item`, and the leaves that are its arguments. Bodies of one shape share the function."""
    printer = _FormPrinter(addresses)
    printer.line(f"out[0] = {printer.values([body])[0]}")
    return printer.function("form", "One term, from the cells that ix lists."), printer.leaves


class _FormPrinter(Printer):
    def __init__(self, addresses: Addresses) -> None:
        super().__init__(addresses)
        self.leaves: list[Node] = []

    def compute_arrays(self, roots: Iterable[Node], *, fixed: bool = False) -> None:
        """Other items fill them."""

    def leaf(self, node: Node) -> Text:
        if node.op == "time":
            return super().leaf(node)
        cell = f"w[ix[{Item.ARGUMENTS + len(self.leaves)}]]"
        self.leaves.append(node)
        return f"({cell} != 0.0)" if node.op in TESTS else cell, ATOM
