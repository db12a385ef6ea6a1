"""A matrix of parameters times a vector, which is most of the work in a stratified model.

`ix[header]` is the number of rows, `ix[header + 1]` where they begin, and `ix[header + 2]` whether all lanes have the
same matrix. A row is the slot of its total and the number of its links. A link is the slot of the matrix element, the
place in the vector, and a copy of the element. Reading that copy moves an eighth of the memory, for the same result.
"""

from compartc.solvers.native import Floats, Ints, jit, plain_loop, shift
from compartc.solvers.packs import floats, lane_bits, splat


@jit
def share_matrix(w: Floats, ix: Ints, header: int) -> None:
    at, differs = shift(ix, ix[header + 1]), 0
    for _ in range(ix[header]):
        links, at = at[1], shift(at, 2)
        for _ in range(links):
            first = floats(at)[2] = floats(shift(w, at[0]))[0]
            differs |= lane_bits(w[at[0]] != first)
            at = shift(at, 3)
    ix[header + 2] = differs == 0


@jit
def multiply(w: Floats, ix: Ints, header: int, vector: Floats, adds: bool) -> None:
    at, shared = shift(ix, ix[header + 1]), ix[header + 2]
    for _ in range(ix[header]):
        target, links, at = at[0], at[1], shift(at, 2)
        # Four totals, so that no addition waits for the one before.
        a = b = c = d = splat(w, 0.0)
        if shared:
            for _ in range(links >> 2):
                plain_loop()
                a, b = a + floats(at)[2] * vector[at[1]], b + floats(at)[5] * vector[at[4]]
                c, d = c + floats(at)[8] * vector[at[7]], d + floats(at)[11] * vector[at[10]]
                at = shift(at, 12)
        else:
            for _ in range(links >> 2):
                plain_loop()
                a, b = a + w[at[0]] * vector[at[1]], b + w[at[3]] * vector[at[4]]
                c, d = c + w[at[6]] * vector[at[7]], d + w[at[9]] * vector[at[10]]
                at = shift(at, 12)
        for _ in range(links & 3):
            plain_loop()
            a, at = a + w[at[0]] * vector[at[1]], shift(at, 3)
        total = (a + b) + (c + d)
        w[target] = w[target] + total if adds else total
