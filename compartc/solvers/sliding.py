"""Sliding motion (Filippov, 1988): where both branches of a condition drive the state to its threshold, it follows it.

The flow is then the one mixture of the two branches that is tangent to the threshold, and it ends when either branch
stops pushing. A branch's push is its velocity towards the switching surface, and its share is its weight in the
mixture. These parts stand in for the model's own functions, in a run that has chattered without them.

A row of `X.SURFACES` has the place of the surface's flag, the number of its switches, and for each of those its
margin, the place of its held value, that value on the surface's first side, and that value on the surface itself.
"""

import math

from compartc.solvers.common import fail_at
from compartc.solvers.layout import SLIDING_VECTORS, SURFACE_FIELDS, WATCHED_SIZE, Status, W, Watch, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, call, inline, jit, shift
from compartc.solvers.simd.packs import Mask, Pack, lane_bits, larger, smaller, splat, where

_DIFFERENCE = 1e-8  # of the run's length: the step for the slope of a push
_UNMOVED, _TANGENT = 1e-8, 1e-7  # relative to a margin's terms, and to the pushes
_CLEARANCE = 1e-12  # of a margin's terms: how far from a surface the state starts when it leaves
_SOME_CHATTER = 50.0  # of another switch, while one slides
_FLAG, _SWITCHES = 0, 1  # in a row
_MARGIN, _HELD, _ON_FIRST_SIDE, _ON_SURFACE = 0, 1, 2, 3  # then for each of its switches
_FIRST, _SECOND, _ON = 0, 1, 2  # sides
_SETTLED, _MAX_SWEEPS = 1e-13, 200  # of the iteration on the shares
_NEGLIGIBLE = 1e-4  # of the population over the run: a rate at which rounding may still show
_PUSHES, _GAIN, _SHARE, _KEPT = 0, 2, 3, 4  # a surface's fields: both pushes, their sum, the share, a spare value
_TRIAL, _BASE, _CORNER, _AHEAD, _SPARE = 0, 2, 3, 4, 5  # vectors; the first is followed by its slope


def rhs(w: Pointer, ix: IntPointer, y: Pointer, out: Pointer) -> None:
    _mix(w, ix, y, out, False)


def record(w: Pointer, ix: IntPointer, y: Pointer, out: Pointer) -> None:
    """A series is mixed as the flows are. One that depends on two surfaces at once has no value."""
    if not _any_slides(w, ix):
        call(ix[X.MODEL_RECORD], w, ix, y, out)
        return
    _mix(w, ix, y, _vector(w, ix, _SPARE), False)
    count, base = ix[X.N_SERIES], _surface(w, ix, ix[X.N_SURFACES])
    corner, trial = shift(base, count), shift(base, 2 * count)
    _hold_all(w, ix, _SECOND)
    call(ix[X.MODEL_RECORD], w, ix, y, base)
    for i in range(count):
        out[i] = corner[i] = base[i]
    for k in range(ix[X.N_SURFACES]):
        row = _row(ix, k)
        if lane_bits(w[row[_FLAG]] != 0.0):
            _hold(w, row, _FIRST)
            call(ix[X.MODEL_RECORD], w, ix, y, trial)
            _hold(w, row, _SECOND)
            for i in range(count):
                jumps = trial[i] != base[i]
                out[i] = where(jumps, out[i] + _surface(w, ix, k)[_SHARE] * (trial[i] - base[i]), out[i])
                corner[i] = where(jumps, corner[i] + (trial[i] - base[i]), corner[i])
    _hold_all(w, ix, _FIRST)
    call(ix[X.MODEL_RECORD], w, ix, y, trial)
    _hold_all(w, ix, _ON)
    for i in range(count):
        out[i] = where(_differ(trial[i], corner[i], abs(base[i])), math.nan, out[i])


def watch(w: Pointer, ix: IntPointer, y: Pointer, out: Pointer) -> None:
    """The margin of a sliding switch is the product of the two pushes."""
    if _any_slides(w, ix):
        n, now, step = ix[X.N], w[W.NOW], _DIFFERENCE * (w[W.END] - w[W.START])
        ahead, spare = _vector(w, ix, _AHEAD), _vector(w, ix, _SPARE)
        for i in range(n):
            ahead[i] = y[i] + step * y[n + i]
        w[W.NOW] = now + step
        _mix(w, ix, ahead, spare, False)
        for k in range(ix[X.N_SURFACES]):
            _surface(w, ix, k)[_KEPT] = _surface(w, ix, k)[_PUSHES] * _surface(w, ix, k)[_PUSHES + 1]
        w[W.NOW] = now
        _mix(w, ix, y, spare, False)
        _require_unique(w, ix, spare)
    call(ix[X.MODEL_WATCH], w, ix, y, out)
    for k in range(ix[X.N_SURFACES]):
        row, surface = _row(ix, k), _surface(w, ix, k)
        slides, product = w[row[_FLAG]] != 0.0, surface[_PUSHES] * surface[_PUSHES + 1]
        slope = (surface[_KEPT] - product) / (_DIFFERENCE * (w[W.END] - w[W.START]))
        for member in range(row[_SWITCHES]):
            fields = shift(out, WATCHED_SIZE * _switch(row, member)[_MARGIN])
            for field, value in enumerate((product, slope, 0.0 * product, 0.0 * product)):
                fields[field] = where(slides, value, fields[field])


def enclose(w: Pointer, ix: IntPointer, y: Pointer, out: Pointer) -> None:
    call(ix[X.MODEL_ENCLOSE], w, ix, y, out)
    for k in range(ix[X.N_SURFACES]):
        row = _row(ix, k)
        for member in range(row[_SWITCHES]):
            out[_switch(row, member)[_MARGIN]] = where(
                w[row[_FLAG]] != 0.0, -math.inf, out[_switch(row, member)[_MARGIN]]
            )


def restart(w: Pointer, ix: IntPointer, y: Pointer, _out: Pointer) -> None:
    """Take up the surface that has just been reached, if it attracts. Leave any that no longer holds the state."""
    for k in range(ix[X.N_SURFACES]):
        row, crossed = _row(ix, k), w[W.CROSSED] + ix[X.N_PEAKS]
        at_event = (w[W.RESTARTING] != 0.0) & (w[W.CROSSED] >= 0.0)
        chatters = at_event & (w[W.CHATTER] > _SOME_CHATTER + 2 * ix[X.N_WATCHED])
        fail_at(w, chatters & (w[row[_FLAG]] != 0.0), Status.COUPLED_SLIDING, w[W.CROSSED])
        for member in range(row[_SWITCHES]):
            w[row[_FLAG]] = where(at_event & (crossed == _switch(row, member)[_MARGIN]), 1.0, w[row[_FLAG]])
    _leave_surfaces(w, ix, y, False)
    call(ix[X.MODEL_RESTART], w, ix, y, y)
    restarting = w[W.RESTARTING]
    w[W.RESTARTING] = where(w[W.T] + w[W.TIME_EPS] < w[W.END], _leave_surfaces(w, ix, y, True), 0.0)
    if lane_bits(w[W.RESTARTING] != 0.0):
        call(ix[X.MODEL_RESTART], w, ix, y, y)  # no line is due again: this only sets the switches anew
    w[W.RESTARTING] = restarting
    for k in range(ix[X.N_SURFACES]):
        w[W.SLID] = larger(w[_row(ix, k)[_FLAG]], w[W.SLID])


@jit
def _leave_surfaces(w: Pointer, ix: IntPointer, y: Pointer, after_actions: bool) -> Pack:
    """Clear the flags of surfaces that do not attract, or from which the state has been moved; 1 where any was."""
    cleared, watched = splat(w, 0.0), _watched(w, ix)
    if not _any_slides(w, ix):
        return cleared
    _mix(w, ix, y, _vector(w, ix, _SPARE), True)
    call(ix[X.MODEL_WATCH], w, ix, _vector(w, ix, _TRIAL), watched)
    for k in range(ix[X.N_SURFACES]):
        row, surface = _row(ix, k), _surface(w, ix, k)
        margin = shift(watched, WATCHED_SIZE * _switch(row, 0)[_MARGIN])
        attracts = (surface[_PUSHES] > 0.0) & (surface[_PUSHES + 1] > 0.0)
        on_surface = (w[W.RESTARTING] != 0.0) & (w[row[_FLAG]] != 0.0)
        unmoved = on_surface
        if after_actions:
            size = margin[Watch.TERMS] + margin[Watch.GAIN] * w[W.ATOL] / w[W.RTOL]
            unmoved = unmoved & (abs(margin[Watch.VALUE] - surface[_KEPT]) <= _UNMOVED * size)
        if lane_bits(unmoved & ~attracts):
            _step_off(w, ix, y, k, unmoved & ~attracts)
        leaves = on_surface & ~(unmoved & attracts)
        surface[_KEPT], cleared = margin[Watch.VALUE], where(leaves, 1.0, cleared)
        w[row[_FLAG]] = where(leaves, 0.0, w[row[_FLAG]])
    return cleared


@jit
def _step_off(w: Pointer, ix: IntPointer, y: Pointer, k: int, lanes: Mask) -> None:
    """Put the state just on the side to which it leaves a surface, along the difference of the two branches.

    Rounding and drift may have left it on the other, and a condition such as `H > beds` would hold for an instant.
    """
    n, row, surface, trial = ix[X.N], _row(ix, k), _surface(w, ix, k), _vector(w, ix, _TRIAL)
    margin, base = shift(_watched(w, ix), WATCHED_SIZE * _switch(row, 0)[_MARGIN]), _vector(w, ix, _BASE)
    _hold_all(w, ix, _SECOND)
    _hold(w, row, _FIRST)
    _try_branch(w, ix, trial)  # the margin is now above 0 on the first side
    side = where(surface[_PUSHES + _FIRST] > 0.0, -1.0, 1.0)
    lacking = _CLEARANCE * margin[Watch.TERMS] - side * margin[Watch.VALUE]
    lanes, time = lanes & (lacking > 0.0) & (surface[_GAIN] > 0.0), -side * lacking / surface[_GAIN]
    for i in range(n):
        y[i] = where(lanes, y[i] + time * (trial[n + i] - base[i]), y[i])
    _hold_all(w, ix, _ON)
    call(ix[X.MODEL_WATCH], w, ix, trial, _watched(w, ix))


@jit
def _mix(w: Pointer, ix: IntPointer, y: Pointer, out: Pointer, bounded: bool) -> None:
    """The sliding flow, the shares of the first branches in it, and the pushes. The work space is left with y.

    Unless `bounded`, a share may pass 0 or 1, so that the flow stays smooth in the step in which the sliding ends.
    """
    if not _any_slides(w, ix):
        call(ix[X.MODEL_RHS], w, ix, y, out)
        return
    n, trial, base, corner = ix[X.N], _vector(w, ix, _TRIAL), _vector(w, ix, _BASE), _vector(w, ix, _CORNER)
    _hold_all(w, ix, _SECOND)
    for i in range(n):
        trial[i] = y[i]
    _try_branch(w, ix, trial)
    for i in range(n):
        out[i] = base[i] = corner[i] = trial[n + i]
    for k in range(ix[X.N_SURFACES]):
        _surface(w, ix, k)[_PUSHES + _SECOND] = _push(w, ix, k)
    for k in range(ix[X.N_SURFACES]):
        row, surface = _row(ix, k), _surface(w, ix, k)
        if lane_bits(w[row[_FLAG]] != 0.0):
            _hold(w, row, _FIRST)
            _try_branch(w, ix, trial)
            _hold(w, row, _SECOND)
            surface[_PUSHES + _FIRST] = _push(w, ix, k)
            surface[_GAIN] = surface[_PUSHES + _FIRST] + surface[_PUSHES + _SECOND]
            surface[_SHARE] = _share(surface, bounded)
            for i in range(n):
                out[i] = where(w[row[_FLAG]] != 0.0, out[i] + surface[_SHARE] * (trial[n + i] - base[i]), out[i])
                corner[i] = where(w[row[_FLAG]] != 0.0, corner[i] + (trial[n + i] - base[i]), corner[i])
    if ix[X.N_SURFACES] > 1:
        _reconcile(w, ix, out, bounded)
    _hold_all(w, ix, _ON)


@inline
def _reconcile(w: Pointer, ix: IntPointer, flow: Pointer, bounded: bool) -> None:
    """Gauss-Seidel iteration on the shares, since one surface's mixture may push the state off another."""
    n, trial, base, changed = ix[X.N], _vector(w, ix, _TRIAL), _vector(w, ix, _BASE), True
    _try_flow(w, ix, flow)
    for _ in range(_MAX_SWEEPS):
        if not changed:
            break
        changed = False
        for k in range(ix[X.N_SURFACES]):
            row, surface = _row(ix, k), _surface(w, ix, k)
            surface[_PUSHES + _SECOND] = surface[_SHARE] * surface[_GAIN] + _push(w, ix, k)
            surface[_PUSHES + _FIRST] = surface[_GAIN] - surface[_PUSHES + _SECOND]
            change = _share(surface, bounded) - surface[_SHARE]
            moves = (w[row[_FLAG]] != 0.0) & (abs(change) > _SETTLED)
            if lane_bits(moves):
                _hold(w, row, _FIRST)
                call(ix[X.MODEL_RHS], w, ix, trial, shift(trial, n))
                _hold(w, row, _SECOND)
                surface[_SHARE], changed = where(moves, surface[_SHARE] + change, surface[_SHARE]), True
                for i in range(n):
                    flow[i] = where(moves, flow[i] + change * (trial[n + i] - base[i]), flow[i])
                _try_flow(w, ix, flow)


@inline
def _share(surface: Pointer, bounded: bool) -> Pack:
    share = where(surface[_GAIN] > 0.0, surface[_PUSHES + _SECOND] / surface[_GAIN], 0.0)
    return smaller(larger(share, 0.0), 1.0) if bounded else share


@jit
def _require_unique(w: Pointer, ix: IntPointer, flow: Pointer) -> None:
    """The run cannot be followed if the shares have not settled, or if one flow depends on two surfaces at once.

    Such a flow is not fixed by the shares: it matters how the chatter on one surface falls against that on the other.
    """
    n, trial, base, corner = ix[X.N], _vector(w, ix, _TRIAL), _vector(w, ix, _BASE), _vector(w, ix, _CORNER)
    _hold_all(w, ix, _FIRST)
    call(ix[X.MODEL_RHS], w, ix, trial, shift(trial, n))
    _hold_all(w, ix, _ON)
    joint, least = splat(w, 0.0), _NEGLIGIBLE * w[W.POPULATION] / (w[W.END] - w[W.START])
    for i in range(n):
        joint = where(_differ(trial[n + i], corner[i], abs(base[i]) + least), 1.0, joint)
    _try_flow(w, ix, flow)
    for k in range(ix[X.N_SURFACES]):
        row, pushes = _row(ix, k), shift(_surface(w, ix, k), _PUSHES)
        attracts = (w[row[_FLAG]] != 0.0) & (pushes[_FIRST] > 0.0) & (pushes[_SECOND] > 0.0)
        upset = (joint != 0.0) | (abs(_push(w, ix, k)) > _TANGENT * (pushes[_FIRST] + pushes[_SECOND]))
        fail_at(
            w,
            attracts & upset & (w[W.QUERIED] != 0.0),
            Status.COUPLED_SLIDING,
            splat(w, _switch(row, 0)[_MARGIN] - ix[X.N_PEAKS]),
        )


@inline
def _differ(first: Pack, second: Pack, size: Pack) -> Mask:
    return abs(first - second) > _TANGENT * (abs(first) + size)


@jit
def _try_flow(w: Pointer, ix: IntPointer, flow: Pointer) -> None:
    trial = _vector(w, ix, _TRIAL)
    for i in range(ix[X.N]):
        trial[ix[X.N] + i] = flow[i]
    call(ix[X.MODEL_WATCH], w, ix, trial, _watched(w, ix))


@inline
def _try_branch(w: Pointer, ix: IntPointer, trial: Pointer) -> None:
    call(ix[X.MODEL_RHS], w, ix, trial, shift(trial, ix[X.N]))
    call(ix[X.MODEL_WATCH], w, ix, trial, _watched(w, ix))


@inline
def _push(w: Pointer, ix: IntPointer, k: int) -> Pack:
    """How fast the flow that was last tried drives the state towards the surface."""
    return -_watched(w, ix)[WATCHED_SIZE * _switch(_row(ix, k), 0)[_MARGIN] + Watch.SLOPE]


@inline
def _hold(w: Pointer, row: IntPointer, side: int) -> None:
    """Set the switches of a surface, in the lanes that slide on it."""
    for member in range(row[_SWITCHES]):
        switch = _switch(row, member)
        outcome = switch[_ON_SURFACE] if side == _ON else switch[_ON_FIRST_SIDE] ^ side
        w[switch[_HELD]] = where(w[row[_FLAG]] != 0.0, outcome, w[switch[_HELD]])


@jit
def _hold_all(w: Pointer, ix: IntPointer, side: int) -> None:
    for k in range(ix[X.N_SURFACES]):
        _hold(w, _row(ix, k), side)


@jit
def _any_slides(w: Pointer, ix: IntPointer) -> bool:
    flags = splat(w, 0.0)
    for k in range(ix[X.N_SURFACES]):
        flags += w[_row(ix, k)[_FLAG]]
    return lane_bits(flags != 0.0) != 0


@inline
def _row(ix: IntPointer, k: int) -> IntPointer:
    return shift(ix, ix[X.SURFACES] + k * ix[X.SURFACE_WIDTH])


@inline
def _switch(row: IntPointer, member: int) -> IntPointer:
    return shift(row, 2 + 4 * member)


@inline
def _vector(w: Pointer, ix: IntPointer, which: int) -> Pointer:
    """The work space holds vectors of states, the watched values, each surface's fields, and three sets of series."""
    return shift(w, ix[X.SLIDING] + which * ix[X.N])


@inline
def _watched(w: Pointer, ix: IntPointer) -> Pointer:
    return _vector(w, ix, SLIDING_VECTORS)


@inline
def _surface(w: Pointer, ix: IntPointer, k: int) -> Pointer:
    return shift(_watched(w, ix), WATCHED_SIZE * ix[X.N_WATCHED] + SURFACE_FIELDS * k)
