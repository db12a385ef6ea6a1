"""Exact binomial and Poisson variates on lanes. A lane draws only what its own variate needs."""

from compartc.solvers.simd.intrinsics import Pointer, inline, jit
from compartc.solvers.simd.packs import Mask, Pack, exp, floor, lane_bits, log, splat, sqrt, where
from compartc.solvers.stochastic.streams import uniform

POISSON_PROBABILITY = 2.0**-60  # a binomial variate with this probability of success is Poisson, to the last bit
_INVERSION_MEAN = 30.0
_INVERSION_STEPS = 120  # less than 1e-33 of the distribution lies beyond


@jit
def binomial(w: Pointer, lanes: Mask, n: Pack, p: Pack, q: Pack) -> Pack:
    """0 in the other lanes. `q` is 1 - p, given apart since either may be tiny."""
    flipped = p > q
    p, q = where(flipped, q, p), where(flipped, p, q)
    mean, k = n * p, splat(w, 0.0)
    few, many = lanes & (mean > 0.0) & (mean < _INVERSION_MEAN), lanes & (mean >= _INVERSION_MEAN)
    if lane_bits(few):
        k = _by_inversion(w, few, n, p, q)
    if lane_bits(many):
        k = where(many, _by_rejection(w, many, n, p, q), k)
    return where(lanes & flipped, n - k, k)


@inline
def exit_probabilities(hazard: Pack) -> tuple[Pack, Pack]:
    """Of leaving and of staying: 1 - exp(-hazard), with no cancellation, and exp(-hazard)."""
    stays, series = exp(-hazard), hazard * 0.0 + 1.0
    for k in (9.0, 8.0, 7.0, 6.0, 5.0, 4.0, 3.0, 2.0):
        series = 1.0 - series * (hazard * (1.0 / k))
    return where(hazard < 0.05, series * hazard, 1.0 - stays), stays


@inline
def _by_inversion(w: Pointer, lanes: Mask, n: Pack, p: Pack, q: Pack) -> Pack:
    odds, k = p / q, splat(w, 0.0)
    mass, left = exp(n * _log1p(-p)), uniform(w, lanes)
    for step in range(1, _INVERSION_STEPS):
        left -= mass
        lanes = lanes & (left > 0.0) & (n >= step)
        if not lane_bits(lanes):
            break
        k = where(lanes, step, k)
        mass *= odds * (1.0 / step) * (n - (step - 1))
    return k


@inline
def _by_rejection(w: Pointer, lanes: Mask, n: Pack, p: Pack, q: Pack) -> Pack:
    """Transformed rejection with a squeeze: BTRS of Hörmann (1993), The generation of binomial random variates.

    The ratio of the masses is arranged so that its rounding error grows with the distance from the mode, not with n.
    """
    spread, mode, result = sqrt(n * p * q), floor((n + 1.0) * p), splat(w, 0.0)
    b = 1.15 + 2.53 * spread
    a, per_b = 0.0248 * b + 0.01 * p - 0.0873, 1.0 / b
    squeeze, height = 0.92 - 4.2 * per_b, (2.83 + 5.1 * per_b) * spread
    per_low, per_high = 1.0 / (mode + 1.0), 1.0 / (n - mode + 1.0)
    at_mode = _stirling_error(per_low) + _stirling_error(per_high)
    while lane_bits(lanes):
        u, v = uniform(w, lanes) - 0.5, uniform(w, lanes)
        edge = 0.5 - abs(u)
        per_edge = 1.0 / edge
        k = floor((2.0 * a * per_edge + b) * u + (n * p + 0.5))
        accepted = (edge >= 0.07) & (v <= squeeze)
        unsqueezed = lanes & ~accepted & (k >= 0.0) & (k <= n)
        if lane_bits(unsqueezed):
            d, per_k = k - mode, 1.0 / (k + 1.0)
            ratio = d * log(p * (n - k + 1.0) * per_k / q) + at_mode
            ratio -= (mode + 0.5) * _log1p(d * per_low) + (n - mode + 0.5) * _log1p(-d * per_high)
            ratio -= _stirling_error(per_k) + _stirling_error(1.0 / (n - k + 1.0))
            accepted = accepted | unsqueezed & (log(v * height / (a * per_edge * per_edge + b)) <= ratio)
        result, lanes = where(lanes & accepted, k, result), lanes & ~accepted
    return result


@inline
def _stirling_error(x: Pack) -> Pack:
    """log k! less Stirling's formula, from x = 1 / (k + 1). It errs by 1e-9 only at k < 4, in a tail of 1e-9."""
    square = x * x
    return (1 / 12 - (1 / 360 - (1 / 1260 - square * (1 / 1680)) * square) * square) * x


@inline
def _log1p(x: Pack) -> Pack:
    rounded = 1.0 + x
    return log(rounded) + (x - (rounded - 1.0)) / rounded
