"""Why a run ended early, in words."""

import math

from compartc.language.check.constant_folding import fold
from compartc.language.checked import CheckedModel, Event, Pulse
from compartc.language.expressions import Span
from compartc.language.stages import stage_owners
from compartc.lowering.discontinuities import Switch
from compartc.lowering.program import Program
from compartc.solvers.layout import MAX_CASCADE, Status
from compartc.studies.settings import Settings
from compartc.wording import printable

_BLOWN_UP = 1e6  # times the initial total
_LONGEST_COMMENT = 300
_BLOW_UP = "{name} blows up (to {value:.3g}). Look for unbounded positive feedback{or_dt}"
_GRADUAL = (
    "for `doses if S > 0 else 0` write `min(doses, S / 0.01)`, and for `low if H > beds else 1` write "
    "`low + (1 - low) / (1 + (H / beds)**50)`"
)
_RESTATED = (
    ". If it restates the threshold of a rate, give it the same two sides: `H >= beds` for `H > beds`, and not "
    "`H / beds >= 1`"
)
_CAUSES = {
    Status.NOT_FINITE: "the rate of change of {name} is not a finite number. Look for a division by zero, an overflow, "
    "or the root or logarithm of a negative number",
    Status.NEGATIVE: "{name} went negative ({value:.3g}). Make each flow out of it stop when it is empty, and keep "
    "rates from going negative{or_dt}",
    Status.STEP_TOO_SMALL: "the step became too small to go on, where {name} = {value:.3g} changes fastest. A rate may "
    "be infinite or undefined here, or the tolerance too tight",
    Status.TOO_MANY_STEPS: "it took too many steps. Loosen rtol, shorten the run, or look for a condition that "
    "switches very often",
    Status.UNSTABLE: "RK4 is unstable with the step dt = {dt:g}: the model is too stiff for it. Shorten dt, or use the "
    "method auto or lsoda",
    Status.INACCURATE: "RK4 is far off with the step dt = {dt:g}: {name} changes too fast for it. Shorten dt, or use "
    "the method auto",
    Status.CHATTER: "{name} switches on and off without end, because each change drives the state back across it. In "
    "a `when`, move the state clear of the threshold. In a rate, make the change gradual: " + _GRADUAL,
    Status.COUPLED_SLIDING: "{name} holds the state on its threshold while another condition does too, and either "
    "one rate depends on both, or they are too strongly coupled. Make one of the changes gradual: " + _GRADUAL,
    Status.CASCADE: f"events set each other off without end: {{name}} is still acting after {MAX_CASCADE:,} actions at "
    "this one time. Add `once` or `after`, or keep them from undoing each other",
    Status.BAD_DELAY: "the delay of {name} is negative, or not a number",
    Status.QUEUE_FULL: "too many delayed firings are waiting at once for {name} to add another. Shorten its delay",
    Status.NEEDS_MATRIX: "the model is stiff, and too large for the dense Jacobian of lsoda. Use the method auto or "
    "radau, which keep it sparse",
    Status.HISTORY_FULL: "the window of an incidence spans more steps than memory can hold. Shorten the window, or use "
    "cumulative",
}


def describe_failure(
    model: CheckedModel,
    program: Program,
    settings: Settings,
    status: float,
    time: float,
    culprit: float,
    value: float,
    total: float,
) -> str:
    owners, cause = stage_owners(model), _CAUSES[Status(int(status))]
    name = model.state_names[owners[int(culprit)]] if 0 <= culprit < len(owners) else "an integral or an incidence"
    if status in (Status.CHATTER, Status.COUPLED_SLIDING):
        switch = _switch(model, program, int(culprit))
        name = f"the condition on line {switch.span.line}" if switch and switch.span else "a condition in a measure"
        members = [member.switch for surface in program.surfaces for member in surface.members]
        if status == Status.CHATTER and members and switch not in members:
            cause += _RESTATED
    elif status in (Status.CASCADE, Status.BAD_DELAY, Status.QUEUE_FULL):
        line, name = model.actions[int(culprit)], "an event"
        if line.span:
            comment = _comment(model, line.span)
            if status == Status.BAD_DELAY and comment and _is_assertion(line):
                return f"failed at t = {time:.6g}: {comment} (line {line.span.line})"
            name = f"the event on line {line.span.line}" + (f" ({comment!r})" if comment else "")
    elif (
        status in (Status.NOT_FINITE, Status.STEP_TOO_SMALL, Status.INACCURATE)
        and math.inf > abs(value) > _BLOWN_UP * total
    ):
        cause = _BLOW_UP
    or_dt = ", or shorten dt" if settings.method == "rk4" else ""
    return f"failed at t = {time:.6g}: " + cause.format(name=name, value=value, dt=settings.dt, or_dt=or_dt)


def _comment(model: CheckedModel, span: Span) -> str:
    """The one after a statement. A model read from SBML has its events' names there."""
    comment = model.text.split("\n")[span.end_line - 1][span.end_column - 1 :].partition("#")[2].strip()
    return printable(comment, "")[:_LONGEST_COMMENT]


def _is_assertion(line: Pulse | Event) -> bool:
    """A delay that is a negative number can only fail. SBML is converted so where a run must not go on."""
    return isinstance(line, Event) and line.delay is not None and (fold(line.delay) or 0) < 0


def _switch(model: CheckedModel, program: Program, margin: int) -> Switch | None:
    for each in program.margins:
        margin -= model.size(each.loops)
        if margin < 0:
            return each.switch
    raise AssertionError("the solver named a margin that does not exist")
