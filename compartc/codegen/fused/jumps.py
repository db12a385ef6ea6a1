"""Source for Gillespie's direct method, with the random generator in registers too.

It takes only uneventful jumps. Before any other it returns, and the solver's own loop draws that one again. Which of
the two takes a jump depends on the other lanes, so both must round alike.
"""

from compartc.codegen.addresses import Addresses
from compartc.codegen.fused.registers import fits_in_registers, inline_function, loop_body, smallest, tuple_items
from compartc.codegen.printer import NoFmaPrinter
from compartc.lowering.patterns import reads_time
from compartc.lowering.stochastic.program import ChainProgram
from compartc.numerics import HUGE
from compartc.solvers.layout import Status
from compartc.solvers.stochastic.slots import C, J, JumpWatch

_MAX_STATES, _MAX_FLOWS = 24, 32
_MAX_JUMPS = 65536  # between looks at the flag that cancels

_JUMPS = '''\
{helpers}
def step(w, ix, y, out):
    """Jumps in all running lanes, until one would meet a stop, flip a switch, or fail."""
    align_stack()
    running, horizon = w[W.STATUS] == {running}, w[W.STOP] - 2.0 * w[W.TIME_EPS]
    t, steps, peaks, seen = w[W.T], w[W.STEPS], shift(w, ix[X.PEAKS]), shift(w, ix[{observed}])
    a, b, c, d = {stream}
    {z}= {y}
    for _ in range({most}):
        {r}= rates(w, {z})
{totals}
        u, e, f, g, h = next_uniform(a, b, c, d)
        v, e, f, g, h = next_uniform(e, f, g, h)
        time, target = t + exponential(u) / {total}, v * {total}
{jump}
        {o}= observed(w, {n})
        if lane_bits(running & ~((time < horizon) & (steps < w[{limit}]) & ({total} < {huge}) & {sound})):
            break
{outputs}
{measures}
        a, b, c, d, t, steps = e, f, g, h, time, steps + 1.0
        {z}= {n}
    {stream}, w[W.T], w[W.STEPS] = a, b, c, d, t, steps
    {y}= {z}
'''
_OUTPUTS = """\
if lane_bits(w[{reading}] < time - w[W.TIME_EPS]):
    w[W.OUTPUT_UNTIL] = where(running, time - w[W.TIME_EPS], -math.inf)
    {y}= {z}
    call(ix[X.OUTPUT], w, ix, y, y)"""


def fused_jumps(chain: ChainProgram, addresses: Addresses) -> str | None:
    rates, n = [each.amount for each in chain.transfers], len(chain.states)
    roots = [*rates, *chain.observed]
    if not (0 < len(rates) <= _MAX_FLOWS and fits_in_registers(chain, _MAX_STATES, roots)) or reads_time(*roots):
        return None

    def each(pattern: str, count: int = n) -> str:
        return tuple_items(pattern, count)

    changes = [
        [sum(by for end, by in flow.stoichiometry if end.array is state) for flow in chain.transfers]
        for state in chain.states
    ]
    jump = [f"n{i} = z{i} + {_chosen(row)}" if any(row) else f"n{i} = z{i}" for i, row in enumerate(changes)]
    signed = [f"r{k}" for k in range(len(rates))] + [f"n{i}" for i, row in enumerate(changes) if min(row) < 0]
    flips = [f"(o{k} == 0.0)" for k in range(JumpWatch.VALUES) if chain.observed[k].op != "const"]
    measures = []
    for k in range(chain.integrals):
        state, value = n - chain.integrals + k, JumpWatch.VALUES + len(chain.peaks) + k
        measures += [f"n{state}, seen[{value}] = plus(z{state}, seen[{value}] * (time - t)), o{value}"]
    measures += [
        f"update_peak(shift(peaks, {2 * k}), running, o{JumpWatch.VALUES + k}, time)" for k in range(len(chain.peaks))
    ]
    outputs = _OUTPUTS.format(reading=int(J.NEXT_READING), y=each("y[{i}]"), z=each("z{i}"))
    text = _JUMPS.format(
        helpers="\n".join(
            inline_function(name, f"w, {each('y{i}')}", nodes, addresses, NoFmaPrinter)
            for name, nodes in (("rates", rates), ("observed", chain.observed))
        ),
        running=int(Status.RUNNING),
        observed=int(C.OBSERVED),
        limit=int(J.MAX_EVENTS),
        most=_MAX_JUMPS,
        huge=HUGE,
        stream=", ".join(f"w[{J.STREAM + k}]" for k in range(4)),
        totals=loop_body(["below0 = r0", *(f"below{k} = plus(below{k - 1}, r{k})" for k in range(1, len(rates)))]),
        total=f"below{len(rates) - 1}",
        jump=loop_body(jump),
        sound=" & ".join([f"({smallest(signed)} >= 0.0)", *flips]),
        outputs=loop_body(outputs.splitlines() if chain.series or chain.lags else []),
        measures=loop_body(measures),
        y=each("y[{i}]"),
        z=each("z{i}"),
        n=each("n{i}"),
        r=each("r{i}", len(rates)),
        o=each("o{i}", len(chain.observed)),
    )
    return text.replace(", )", ")")


def _chosen(changes: list[float]) -> str:
    """The change of one state, by the first flow whose running total is above the target."""
    text = repr(float(changes[-1]))
    for k in reversed(range(len(changes) - 1)):
        if changes[k] != changes[k + 1]:
            text = f"where(target < below{k}, {float(changes[k])!r}, {text})"
    return text
