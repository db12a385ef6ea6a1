"""Nodes as lines of Python. Every name in them is our own: nothing that a user wrote gets here but numbers."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from functools import reduce

from compartc.codegen.addresses import Addresses, Over, RowLoop, is_indexed
from compartc.language.operators import COMPARISONS, OPERATORS
from compartc.lowering.balances import Balance, amounts_of
from compartc.lowering.graph import Array, Node, Phase, Term, Transfer, computed_arrays, nodes_under

_LONGEST_EXPRESSION = 80
ATOM, _UNARY, _PRODUCT, _SUM, _LOGIC, _COMPARISON = range(6)  # how loosely a piece of text binds

IMPORTS = {  # what generated code may call, by its module in `compartc.solvers`
    "layout": "W X",
    "library.actions": "note_action postpone release settled",
    "library.convolutions": "convolution moments paired_convolution",
    "library.curves": "follow_curve",
    "library.products": "multiply share_matrix",
    "peaks": "update_peak",
    "simd.intrinsics": "align_stack call fence inline no_unroll shift",
    "simd.packs": "cos divide exact_power exp floor lane_bits larger libm log maximum minimum plus power sin smaller "
    "splat sqrt tanh where",
    "steppers.rosenbrock.tableau": "ROWS",
    "stochastic.jumps": "whole_amount",
    "stochastic.streams": "exponential next_uniform",
}

Text = tuple[str, int]


class Printer:
    """The body of one function. A value that is used twice gets a name, and is computed once."""

    def __init__(self, addresses: Addresses, given: Mapping[Node, str] | None = None) -> None:
        self.addresses = addresses
        self.lines: list[str] = []
        self.subjects: dict[int, Node] = {}  # what each line computes
        self._named: dict[Node, Text] = {node: (name, ATOM) for node, name in (given or {}).items()}
        self._computed: set[Array] = set()
        self._numbers = itertools.count()
        self._row_loop: RowLoop | None = None
        self._depth = 1

    def line(self, text: str, subject: Node | None = None) -> None:
        if subject:
            self.subjects[len(self.lines)] = subject
        self.lines.append("    " * self._depth + text)

    def function(self, name: str, purpose: str) -> str:
        """The lines so far, as a function that the solver can call."""
        return "\n".join([f"def {name}(w, ix, y, out):", f'    """{purpose}"""', *self.lines, ""])

    def forget(self) -> None:
        """Something that earlier values were computed from has changed."""
        self._named.clear()
        self._computed.clear()

    def values(self, roots: Sequence[Node], *, named: bool = False) -> list[str]:
        """The text of each root, after any lines that it needs. Named values survive later stores."""
        if self._row_loop is None:
            self.compute_arrays(roots)
        nodes = list(self._unnamed(roots))
        uses = Counter(itertools.chain(roots, *(node.args for node in nodes)))
        texts = dict(self._named)
        for node in nodes:
            text = self.operation(node, [texts[arg] for arg in node.args]) if node.args else self.leaf(node)
            shared = uses[node] > 1 and node.args and node.op != "neg"
            if shared or (named and node in roots and node.op != "const"):
                text = self._named[node] = self._local(text, node)
            texts[node] = self._short(text)
        return [f"splat(w, {texts[root][0]})" if root.op == "const" else texts[root][0] for root in roots]

    def compute_arrays(self, roots: Iterable[Node], *, fixed: bool = False) -> None:
        """Fill the arrays that the roots read: those that change during a run, or else those that do not."""
        for array in computed_arrays(roots):
            if (array.phase <= Phase.PARAMETERS) == fixed and array not in self._computed:
                self._computed.add(array)
                for position, term in enumerate(array.terms):
                    self._fill(array, term, "+=" if position else "=")

    def apply(self, balances: Sequence[Balance], into: str) -> None:
        """Set or add each change, in the state vector of this name."""
        self.compute_arrays(amounts_of(balances))
        for balance in balances:
            with self.for_each(balance.over, amounts_of([balance])) as texts:
                for change, text in zip(balance.changes, texts, strict=True):
                    self.line(f"{into}[{self.place(change.state)}] {'+=' if change.adds else '='} {text}", change.state)

    @contextmanager
    def block(self, header: str) -> Iterator[None]:
        self.line(header)
        self._depth += 1
        yield
        self._depth -= 1

    def element(self, item: Node | Array) -> str:
        array = item if isinstance(item, Array) else item.array
        return f"{_base(array)}[{self.place(item)}]"

    def place(self, item: Node | Array) -> str:
        return self.addresses.place(item, self._row_loop)

    @contextmanager
    def for_each(self, over: Over, roots: Sequence[Node]) -> Iterator[list[str]]:
        """The text of each root: inside a loop, unless there is no index to run over."""
        with self.loop(over, roots) if is_indexed(over) else nullcontext():
            yield self.values(roots)

    @contextmanager
    def loop(self, over: Over, roots: Sequence[Node], total: str | None = None) -> Iterator[RowLoop]:
        """Lines inside run once for each row. With `total`, each group's `total` is then stored by that operator."""
        self.compute_arrays(roots)
        outside = [arg for node in nodes_under(roots) if node.loops for arg in node.args if not arg.loops]
        self.values([node for node in (*outside, *roots) if not node.loops and node.op != "const"], named=True)
        known, depth = dict(self._named), self._depth
        row_loop = self._row_loop = self.addresses.row_loop(over, grouped=total is not None)
        self.line(f"at = shift(ix, ix[{row_loop.header + 1}])  # {_purpose(over, bool(total))}")
        self.line(f"for row in range(ix[{row_loop.header}]):")
        self._depth += 1
        if total:
            self.line("target, links, total = at[0], at[1], splat(w, 0.0)")
            self.line("at = shift(at, 2)")
            self.line("for link in range(links):")
            self._depth += 1
        yield row_loop
        self.line(f"at = shift(at, {len(row_loop.columns)})")
        if total:
            self._depth -= 1
            self.line(f"w[target] {total} total")
        self._named, self._depth, self._row_loop = known, depth, None

    def _fill(self, array: Array, term: Term, operator: str) -> None:
        if term.loops and _is_product(term.body):
            header, base = self.addresses.product(array, term).header, _base(term.body.args[1].array)
            self.line(f"multiply(w, ix, {header}, {base}, {operator == '+='})  # a matrix times a vector")
        elif term.loops:
            self.addresses.fixed_place(array)
            with self.loop((array, term), [term.body], total=operator):
                self.line(f"total += {self.values([term.body])[0]}", term.body)
        else:
            with self.loop((array, term), [term.body]) if array.loops else nullcontext():
                self.line(f"{self.element(array)} {operator} {self.values([term.body])[0]}", term.body)

    def _unnamed(self, roots: Sequence[Node]) -> Iterator[Node]:
        nodes, needed = list(nodes_under(roots)), set(roots)
        for node in reversed(nodes):
            if node in needed and node not in self._named:
                needed.update(node.args)
        return (node for node in nodes if node in needed and node not in self._named)

    def _local(self, text: Text, subject: Node | None = None) -> Text:
        name = f"x{next(self._numbers)}"
        self.line(f"{name} = {text[0]}", subject)
        return name, ATOM

    def _short(self, text: Text) -> Text:
        return self._local(text) if len(text[0]) > _LONGEST_EXPRESSION else text

    def leaf(self, node: Node) -> Text:
        if node.op == "const":
            text = repr(node.data) if math.isfinite(node.data) else repr(node.data).replace("inf", "math.inf")
            return ("math.nan" if math.isnan(node.data) else text), _UNARY if node.data < 0 else ATOM
        if node.op == "time":
            return "w[W.NOW]", ATOM
        if node.op == "load":
            return self.element(node), ATOM
        assert self._row_loop is not None, "a test of fixed levels is decided by the checker"
        return f"splat(w, at[{self._row_loop.column(node)}]) != 0.0", _COMPARISON

    def operation(self, node: Node, args: list[Text]) -> Text:
        op = node.op
        if op in ("add", "mul", "and", "or", "min", "max"):
            result = args[0]
            for arg in args[1:]:
                result = _pair(op, self._short(result), arg)
            return result
        if op in ("neg", "not"):
            return ("-" if op == "neg" else "~") + _within(args[0], ATOM), _UNARY
        if op in COMPARISONS:
            return f"{args[0][0]} {OPERATORS[op].sign} {args[1][0]}", _COMPARISON
        if op == "div" and node.args[1].op == "const" and not node.args[1].equals(0):
            return f"{_within(args[0], _PRODUCT)} / {args[1][0]}", _PRODUCT
        if OPERATORS[op].kind == "smooth" and op not in IMPORTS["simd.packs"].split():
            return f'libm("{op}", {args[0][0]})', ATOM
        names = {"if": "where", "div": "divide", "pow": "power" if node.phase >= Phase.TIME else "exact_power"}
        return f"{names.get(op, op)}({', '.join(text for text, _ in args)})", ATOM


class NoFmaPrinter(Printer):
    """It allows no fused multiply-add. LLVM decides on those anew in each function, which would then round apart."""

    def operation(self, node: Node, args: list[Text]) -> Text:
        if node.op != "add":
            return super().operation(node, args)
        return reduce(lambda left, right: (f"plus({self._short(left)[0]}, {right[0]})", ATOM), args)


def with_imports(source: str) -> str:
    """Generated functions as a module."""
    words = set(re.findall(r"\w+", re.sub(r'""".*"""|#.*', "", source)))
    lines = ["import math", ""] if "math" in words else []
    for module, names in IMPORTS.items():
        if used := [name for name in names.split() if name in words]:
            lines.append(f"from compartc.solvers.{module} import {', '.join(used)}")
    return "\n".join([*lines, "", "", source]).lstrip()


def _base(array: Array) -> str:
    return "y" if array.kind in ("state", "slope", "series") else "w"


def _is_product(body: Node) -> bool:
    if body.op != "mul" or len(body.args) != 2 or not all(arg.op == "load" and arg.loops for arg in body.args):
        return False
    return body.args[0].phase == Phase.PARAMETERS < body.args[1].phase


def _purpose(over: Over, sums: bool) -> str:
    if sums:
        return "a sum over the links of each level"
    if isinstance(over, Transfer):
        return "a flow, at each of its levels"
    return "a value for each level"


def _within(text: Text, loosest: int) -> str:
    return text[0] if text[1] <= loosest else f"({text[0]})"


def _pair(op: str, left: Text, right: Text) -> Text:
    if op == "add":
        subtracts = right[1] == _UNARY
        return f"{left[0]} " + (f"- {right[0][1:]}" if subtracts else f"+ {_within(right, _PRODUCT)}"), _SUM
    if op == "mul":
        return f"{_within(left, _PRODUCT)} * {_within(right, _PRODUCT)}", _PRODUCT  # in a chain, it waits least
    if op in ("and", "or"):
        return f"{_within(left, _UNARY)} {'&' if op == 'and' else '|'} {_within(right, _UNARY)}", _LOGIC
    return f"{op}imum({left[0]}, {right[0]})", ATOM
