"""A matrix of parameters times a vector, which is most of the work in a stratified model.

`ix[header]` is the number of rows, `ix[header + 1]` where they begin, and `ix[header + 2]` holds the flags below. A row
is the slot of its total and the number of its links. A link is the slot of the matrix element, the place in the vector,
and a copy of the element. Reading that copy moves an eighth of the memory.

Every path adds a row's terms in order, so a run's result does not depend on which path its neighbours allow.
"""

from compartc.solvers.simd.intrinsics import IntPointer, Pointer, inline, jit, no_unroll, shift
from compartc.solvers.simd.packs import Pack, floats, lane_bits, splat

_SHARED = 1  # all lanes have the same matrix
_FULL = 2  # all rows read the same places


@jit
def share_matrix(w: Pointer, ix: IntPointer, header: int) -> None:
    at = top = shift(ix, ix[header + 1])
    differs, ragged = 0, False
    for _ in range(ix[header]):
        links, at = at[1], shift(at, 2)
        ragged = ragged or links != top[1]
        for link in range(links):
            no_unroll()
            first = floats(at)[2] = floats(shift(w, at[0]))[0]
            differs |= lane_bits(w[at[0]] != first)
            ragged = ragged or at[1] != top[3 * link + 3]
            at = shift(at, 3)
    ix[header + 2] = _SHARED * (differs == 0) + _FULL * (not ragged)


@jit
def multiply(w: Pointer, ix: IntPointer, header: int, vector: Pointer, adds: bool) -> None:
    at, rows, flags = shift(ix, ix[header + 1]), ix[header], ix[header + 2]
    # Four rows at once read each element of the vector once, and no addition waits for the one before.
    while rows >= 4 and flags == _SHARED + _FULL:
        size = 2 + 3 * at[1]
        a = b = c = d = splat(w, 0.0)
        for k in range(4, size, 3):
            no_unroll()
            x, copy = vector[at[k - 1]], floats(shift(at, k))
            a, b, c, d = a + copy[0] * x, b + copy[size] * x, c + copy[2 * size] * x, d + copy[3 * size] * x
        _keep(w, at[0], a, adds)
        _keep(w, at[size], b, adds)
        _keep(w, at[2 * size], c, adds)
        _keep(w, at[3 * size], d, adds)
        at, rows = shift(at, 4 * size), rows - 4
    for _ in range(rows):
        size, total = 2 + 3 * at[1], splat(w, 0.0)
        for k in range(4, size, 3):
            no_unroll()
            total += (splat(w, floats(at)[k]) if flags & _SHARED else w[at[k - 2]]) * vector[at[k - 1]]
        _keep(w, at[0], total, adds)
        at = shift(at, size)


@inline
def _keep(w: Pointer, slot: int, total: Pack, adds: bool) -> None:
    w[slot] = w[slot] + total if adds else total
