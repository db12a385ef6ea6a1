"""Source for many RK4 steps in one loop, with the state in registers. It serves small models without indices.

The solver's own RK4 goes through memory at every stage, which is several times slower for them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from compartc.codegen.addresses import Addresses
from compartc.codegen.printer import Printer
from compartc.lowering.graph import Node, Phase, computed_arrays, nodes_under
from compartc.lowering.program import Program

_MOST_STATES = 12  # more do not fit in registers, and only lengthen the compile

_TEMPLATE = '''\
{helpers}
def cruise(w, ix, y, out):
    """Steps of RK4, until the batch is done, a state goes negative or a peak is passed. The last began at out."""
    h = w[W.H]
    half, sixth, limit = 0.5 * h, h * (1 / 6), where(h > 0.0, w[W.FLOOR], -math.inf)
    {y}= {load_y}
    {f}= {load_f}
    steps = 0
    while True:
        t = (w[W.GRID] + steps) * w[W.DT] + w[W.START]
        {a}= slopes(w, t - half, {to_a})
        {b}= slopes(w, t - half, {to_b})
        {c}= slopes(w, t, {to_c})
{advance}
        {g}= slopes(w, t, {z})
        steps += 1
        trouble = {lowest} < limit
{alarms}
        if steps == ix[X.BATCH] or lane_bits(trouble):
            break
        {y}{f}= {z}{g}
    {store_out}= {y}{f}
    {store_y}= {z}{g}
    ix[X.BATCH] = steps
'''


def cruise_source(program: Program, addresses: Addresses) -> str | None:
    n, rises = len(program.states), [each.slope for each in program.smooth_peaks]
    if program.slopes is None or n > _MOST_STATES or program.margins or program.rough_peaks or program.lags:
        return None
    if any(array.phase > Phase.PARAMETERS for array in computed_arrays([*program.slopes, *rises])):
        return None

    def each(pattern: str, count: int = n) -> str:
        return "".join(pattern.format(i=i, j=n + i) + ", " for i in range(count))

    lowest = "z0"
    for i in range(1, n):
        lowest = f"smaller({lowest}, z{i})"
    helpers = [_helper("slopes", f"w, t, {each('y{i}')}", program.slopes, addresses)]
    alarms = []
    if rises:
        helpers.append(_helper("rises", f"w, {each('y{j}')}", rises, addresses))
        alarms = [f"was, now = rises(w, {each('f{i}')}), rises(w, {each('g{i}')})"]
        alarms += [
            f"trouble = trouble | (was[{k}] * now[{k}] <= 0.0) & (was[{k}] > now[{k}])" for k in range(len(rises))
        ]
    text = _TEMPLATE.format(
        helpers="\n".join(helpers),
        load_y=each("y[{i}]"),
        load_f=each("y[{j}]"),
        to_a=each("y{i} + half * f{i}"),
        to_b=each("y{i} + half * a{i}"),
        to_c=each("y{i} + h * b{i}"),
        advance=_indented(f"z{i} = y{i} + sixth * (f{i} + 2.0 * a{i} + 2.0 * b{i} + c{i})" for i in range(n)),
        lowest=lowest,
        alarms=_indented(alarms),
        store_out=each("out[{i}]", 2 * n),
        store_y=each("y[{i}]", 2 * n),
        **{letter: each(letter + "{i}") for letter in "yfabcgz"},
    )
    return text.replace(", )", ")").replace(", \n", ",\n").replace("limit\n\n", "limit\n")


def _helper(name: str, arguments: str, roots: Sequence[Node], addresses: Addresses) -> str:
    """A function that takes the state or its slope as arguments, where the others load it from y."""
    leaves = [node for node in nodes_under(roots) if not node.args and node.phase >= Phase.TIME]
    given = {node: "t" if node.op == "time" else f"y{addresses.fixed_place(node.array)}" for node in leaves}
    printer = Printer(addresses, given)
    printer.line("return " + "".join(f"{text}, " for text in printer.values(roots)))
    return "\n".join(["@inline", f"def {name}({arguments}):", *printer.lines, "", ""])


def _indented(lines: Iterable[str]) -> str:
    return "\n".join(" " * 8 + line for line in lines)
