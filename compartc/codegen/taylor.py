"""The source of a model's Taylor coefficients. It loops over the order, so one function serves every tolerance."""

from collections.abc import Sequence
from contextlib import nullcontext

from compartc.codegen.addresses import Addresses
from compartc.codegen.printer import ATOM, Printer, Text
from compartc.lowering.balances import Balance, amounts_of
from compartc.lowering.calculus.taylor import taylor_recurrences
from compartc.lowering.graph import Node, Phase, nodes_under
from compartc.lowering.program import Program


def taylor_step(program: Program, addresses: Addresses) -> str:
    recurrences, printer = taylor_recurrences(program.balances), _TaylorPrinter(addresses)
    addresses.series = {}
    printer.line("align_stack()")
    printer.line("table, length = y, ix[X.ROW_LENGTH]")
    printer.line("out = shift(y, length)")
    printer.row(recurrences.leading, program.balances)
    printer.forget()
    printer.hoist(_roots(recurrences.later, recurrences.balances))
    printer.line("is_first = per_next = splat(w, 1.0)")
    with printer.block("for k in range(1, ix[X.MAX_DEGREE]):"):
        printer.line("no_unroll()")
        printer.line("y, out, per_order, per_next = out, shift(out, length), per_next, splat(w, 1.0 / (k + 1))")
        printer.row(recurrences.later, recurrences.balances)
        printer.line("is_first = splat(w, 0.0)")
    return printer.function("step", "The Taylor coefficients of the state in the first row of y, a row for each order.")


def _roots(series: dict[Node, Node], balances: Sequence[Balance]) -> list[Node]:
    return [*series.values(), *amounts_of(balances)]


class _TaylorPrinter(Printer):
    """`table` is row 0, `y` row k and `out` the next."""

    def row(self, series: dict[Node, Node], balances: Sequence[Balance]) -> None:
        scalars = [node for node in _roots(series, balances) if not node.loops and node.op != "const"]
        self.values(scalars, named=True)  # together, so that what they share is computed once
        for target, node in series.items():
            with self.loop(target.array.origin, [node]) if target.array.origin else nullcontext():
                self.line(f"{self.element(target)} = {self.values([node])[0]}")
        self.apply(balances, "out")

    def hoist(self, roots: Sequence[Node]) -> None:
        """Compute before the loop what does not depend on the order."""
        moving = (node for node in nodes_under(roots, through_arrays=True) if node.phase >= Phase.TIME)
        fixed = [arg for node in moving for arg in node.args if Phase.NEVER < arg.phase < Phase.TIME]
        self.compute_arrays(fixed)
        self.values([node for node in dict.fromkeys(fixed) if node.args and not node.loops], named=True)

    def leaf(self, node: Node) -> Text:
        return (node.data, ATOM) if node.op == "order" else super().leaf(node)

    def operation(self, node: Node, args: list[Text]) -> Text:
        match node.op:
            case "leading":
                return f"table[{self.place(node.args[0])}]", ATOM
            case "previous":
                return f"y[{self.place(node.args[0])} - length]", ATOM
            case "convolution" | "moments":
                first, last = map(self.place, node.args[:2])
                name, more = str(node.op), "".join(f", {text}" for text, _ in args[2:])
                if node.op == "convolution" and len(args) > 2:
                    name, more = "paired_convolution", f", shift(table, {self.place(node.args[2])})"
                return f"{name}(shift(table, {first}), shift(y, {last}), k, length{more})", ATOM
        return super().operation(node, args)
