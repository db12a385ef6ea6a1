"""What a model's restart calls as its `at` and `when` lines act: the log, the delayed firings, and cascades."""

from compartc.solvers.common import fail_at
from compartc.solvers.layout import MAX_CASCADE, Status, W, X
from compartc.solvers.simd.intrinsics import IntPointer, Pointer, inline, jit, shift
from compartc.solvers.simd.packs import Mask, Pack, floats, lane_bits, lanes_of, where


@inline
def note_action(w: Pointer, ix: IntPointer, position: Pack, level: int, acts: Pack) -> int:
    """Returns the lanes in which the line acts at this level."""
    if lane_bits(acts != 0.0):
        count = int(floats(w)[W.FIRINGS * lanes_of(w)])
        if count < ix[X.FIRING_LOG_SIZE] and lane_bits(acts != 0.0) & 1:
            entry = shift(w, ix[X.FIRING_LOG] + 3 * count)
            entry[0], entry[1], entry[2] = w[W.T], position, acts * level
        w[W.FIRINGS] += acts
        w[W.ACTED] = where(acts != 0.0, position + 1.0, w[W.ACTED])
        w[W.UNCHANGED] = where(acts != 0.0, 0.0, w[W.UNCHANGED])
    return lane_bits(acts != 0.0)


@inline
def settled(w: Pointer) -> bool:
    """After a round of a cascade: whether no line has acted."""
    w[W.ROUNDS] += where(w[W.ACTED] > 0.0, 1.0, 0.0)
    fail_at(w, w[W.ROUNDS] > MAX_CASCADE, Status.CASCADE, w[W.ACTED] - 1.0)
    again = lane_bits((w[W.ACTED] > 0.0) & (w[W.STATUS] == Status.RUNNING))
    w[W.ACTED] *= 0.0
    return again == 0


@inline
def postpone(w: Pointer, ix: IntPointer, place: int, position: Pack, fires: Mask, delay: Pack) -> None:
    """Where the event fires, the count at this place in `w` is to rise by 1 after the delay."""
    fail_at(w, fires & ~(delay >= 0.0), Status.BAD_DELAY, position)
    fail_at(w, fires & (w[W.PENDING] >= ix[X.QUEUE_SIZE]), Status.QUEUE_FULL, position)
    w[W.POSITION] = w[W.T] + delay
    in_time = w[W.POSITION] <= w[W.END] + w[W.TIME_EPS]
    lanes, numbers, chosen = lanes_of(w), floats(w), lane_bits(fires & in_time & (w[W.STATUS] == Status.RUNNING))
    for lane in range(lanes if chosen else 0):
        if chosen >> lane & 1:
            entry = shift(_queue(w, ix, lane), 2 * int(numbers[W.PENDING * lanes + lane]))
            entry[0], entry[1] = numbers[W.POSITION * lanes + lane], place
            numbers[W.PENDING * lanes + lane] += 1.0


@jit
def release(w: Pointer, ix: IntPointer) -> None:
    """In restarting lanes, count the delayed firings that are due, and stop at the next of the others."""
    lanes, numbers = lanes_of(w), floats(w)
    for lane in range(lanes):
        if numbers[W.RESTARTING * lanes + lane]:
            queue, kept, stop = _queue(w, ix, lane), 0, W.STOP * lanes + lane
            for k in range(int(numbers[W.PENDING * lanes + lane])):
                time, place = queue[2 * k], queue[2 * k + 1]
                if time <= numbers[W.T * lanes + lane] + numbers[W.TIME_EPS * lanes + lane]:
                    numbers[int(place) * lanes + lane] += 1.0
                else:
                    queue[2 * kept], queue[2 * kept + 1], numbers[stop] = time, place, min(numbers[stop], time)
                    kept += 1
            numbers[W.PENDING * lanes + lane] = kept


@inline
def _queue(w: Pointer, ix: IntPointer, lane: int) -> Pointer:
    return shift(floats(shift(w, ix[X.QUEUE])), 2 * lane * ix[X.QUEUE_SIZE])
