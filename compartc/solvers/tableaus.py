"""The explicit Runge-Kutta pair, as data."""

from dataclasses import dataclass
from math import comb

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Tableau:
    """A pair whose last stage is the slope at the new state, and whose last two stages are at the same time."""

    order: int
    a: NDArray[np.float64]  # the last row gives the new state
    error: NDArray[np.float64]
    dense: NDArray[np.float64]  # y(t + θh) = y + h · Σ dense[stage, p] · k[stage] · θ^(p + 1)

    @property
    def c(self) -> NDArray[np.float64]:
        return self.a.sum(axis=1)

    @property
    def dense_from_end(self) -> NDArray[np.float64]:
        """[p, stage]: the same polynomial in powers 1, 2, … of x = θ - 1."""
        powers = range(1, self.dense.shape[1] + 1)
        return np.array([[comb(old, new) for old in powers] for new in powers]) @ self.dense.T


def _square(*rows: list[float]) -> NDArray[np.float64]:
    return np.array([row + [0.0] * (len(rows) - len(row)) for row in rows])


# Dormand and Prince (1980), with the dense output of Shampine (1986)
PAIR = Tableau(
    order=5,
    a=_square(
        [],
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ),
    error=np.array([-71 / 57600, 0, 71 / 16695, -71 / 1920, 17253 / 339200, -22 / 525, 1 / 40]),
    dense=np.array(
        [
            [1, -8048581381 / 2820520608, 8663915743 / 2820520608, -12715105075 / 11282082432],
            [0, 0, 0, 0],
            [0, 131558114200 / 32700410799, -68118460800 / 10900136933, 87487479700 / 32700410799],
            [0, -1754552775 / 470086768, 14199869525 / 1410260304, -10690763975 / 1880347072],
            [0, 127303824393 / 49829197408, -318862633887 / 49829197408, 701980252875 / 199316789632],
            [0, -282668133 / 205662961, 2019193451 / 616988883, -1453857185 / 822651844],
            [0, 40617522 / 29380423, -110615467 / 29380423, 69997945 / 29380423],
        ]
    ),
)
