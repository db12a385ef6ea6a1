"""Source for an attempt of Tsit5, and for a batch of steps of RK4."""

from collections.abc import Iterable

from compartc.codegen.addresses import Addresses
from compartc.codegen.fused.registers import (
    by_state,
    fits_in_registers,
    inline_function,
    loop_body,
    smallest,
    tuple_items,
)
from compartc.lowering.patterns import is_linear_in_state
from compartc.lowering.program import Program
from compartc.solvers.layout import NON_FINITE_ERROR
from compartc.solvers.steppers.tableaus import TSIT5

_MAX_STATES = 12  # more do not fit in registers, and only lengthen the compile

_RK4_STEPS = '''\
{helpers}
def step(w, ix, y, out):
    """Steps of RK4, until the batch is done, a state goes negative or a peak is passed. The last began at out."""
    align_stack()
    h = w[W.H]
    half, sixth, limit = 0.5 * h, h * (1 / 6), where(h > 0.0, w[W.NEGATIVE_LIMIT], -math.inf)
    {z}= {load_y}
    {g}= {load_f}
    steps = 0
    while True:
        t = (w[W.GRID] + steps) * w[W.DT] + w[W.START]
        {store_out}= {z}{g}
        {a}= slopes(w, t - half, {to_a})
        fence()
        {b}= slopes(w, t - half, {to_b})
        {a}= {middle}
        fence()
        {b}= slopes(w, t, {to_c})
{advance}
        fence()
        {g}= slopes(w, t, {z})
        steps += 1
        stop = {lowest} < limit
{peak_tests}
        if steps == ix[X.BATCH] or lane_bits(stop):
            break
    {store_y}= {z}{g}
    ix[X.BATCH] = steps
'''


def _slopes_function(program: Program, addresses: Addresses) -> str | None:
    """The right-hand side with the state as arguments, if the model suits."""
    if not fits_in_registers(program, _MAX_STATES, (each.slope for each in (*program.totals, *program.peaks))):
        return None
    n, slopes = len(program.states), by_state(program, program.balances)
    return inline_function("slopes", f"w, t, {tuple_items('y{i}', n)}", [slopes[i] for i in range(n)], addresses)


def _tidied(text: str) -> str:
    return text.replace(", )", ")").replace(", \n", ",\n").replace("+ -", "- ").replace("limit\n\n", "limit\n")


def tsit5_attempt(program: Program, addresses: Addresses) -> str | None:
    """Each stage reads the earlier slopes from memory. Kept in registers, they would be spilled and copied."""
    n, helper = len(program.states), _slopes_function(program, addresses)
    if helper is None:
        return None
    stages = len(TSIT5.a)

    def combined(weights: Iterable[float], i: int) -> str:
        return " + ".join(f"{weight} * out[{j * n + i}]" for j, weight in enumerate(weights) if weight)

    lines = [
        '"""The stages of one step of the Runge-Kutta pair, and its error."""',
        "align_stack()",
        "t, h = w[W.T], w[W.H]",
    ]
    lines += [f"{tuple_items('out[{i}]', n)}= {tuple_items('y[{j}]', n)}"]
    for stage in range(1, stages):
        lines += ["fence()", *(f"z{i} = y[{i}] + w[W.H] * ({combined(TSIT5.a[stage], i)})" for i in range(n))]
        if stage >= stages - 2:
            lines += ["".join(f"out[{(stage + 2) * n + i}], " for i in range(n)) + f"= {tuple_items('z{i}', n)}"]
        slopes = "".join(f"out[{stage * n + i}], " for i in range(n))
        lines += [f"{slopes}= slopes(w, t + {TSIT5.c[stage]} * h, {tuple_items('z{i}', n)})"]
    lines += ["atols, error, every = shift(w, ix[X.ATOLS]), splat(w, 0.0), splat(w, 0.0)"]
    for i in range(n):
        lines += ["fence()", f"size = larger(abs(y[{i}]), abs(out[{(stages + 1) * n + i}]))"]
        lines += [f"scaled = abs({combined(TSIT5.error, i)}) / (atols[{i}] + w[W.RTOL] * size)"]
        lines += ["error, every = larger(scaled, error), every + (scaled + size)"]
    lines += [f"w[W.ERROR] = where(every < 1e300, w[W.H] * error, {NON_FINITE_ERROR})"]
    return _tidied("\n".join([helper, "def step(w, ix, y, out):", *("    " + line for line in lines), ""]))


def rk4_steps(program: Program, addresses: Addresses) -> str | None:
    n, helper = len(program.states), _slopes_function(program, addresses)
    if helper is None or program.margins or program.lags:
        return None
    if not all(is_linear_in_state(each.value) for each in program.peaks):
        return None
    peak_slopes = [each.slope for each in (*program.totals, *program.peaks)]

    def each(pattern: str, count: int = n) -> str:
        return tuple_items(pattern, count)

    helpers = [helper]
    peak_tests = []
    if peak_slopes:
        helpers.append(inline_function("peak_slopes", f"w, {each('y{j}')}", peak_slopes, addresses))
        peak_tests = [f"was, now = peak_slopes(w, {each('out[{j}]')}), peak_slopes(w, {each('g{i}')})"]
        peak_tests += [
            f"stop = stop | (was[{k}] * now[{k}] <= 0.0) & (was[{k}] > now[{k}])" for k in range(len(peak_slopes))
        ]
    text = _RK4_STEPS.format(
        helpers="\n".join(helpers),
        load_y=each("y[{i}]"),
        load_f=each("y[{j}]"),
        to_a=each("z{i} + half * g{i}"),
        to_b=each("out[{i}] + half * a{i}"),
        middle=each("a{i} + b{i}"),
        to_c=each("out[{i}] + h * b{i}"),
        advance=loop_body(f"z{i} = out[{i}] + sixth * (out[{n + i}] + 2.0 * a{i} + b{i})" for i in range(n)),
        lowest=smallest(f"z{i}" for i in range(program.not_negative)) if program.not_negative else "half * half",
        peak_tests=loop_body(peak_tests),
        store_out=each("out[{i}]", 2 * n),
        store_y=each("y[{i}]", 2 * n),
        **{letter: each(letter + "{i}") for letter in "abgz"},
    )
    return _tidied(text)
