"""The least and greatest value of each state over many discretised orbits."""

import math

from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.schemes import FIRST_INTERVAL, SCHEME, SCHEME_COUNT, STAGES
from bifkit.kernels.struct import IntVector, Matrix, Stack, Vector

_AT_PEAK = 1e-9  # of an interval: the value is off by the square of this


@inner
def _peak(coefficients: Vector, place: float) -> float:
    """Return the polynomial's greatest value near `place` in [0, 1], by Newton's method."""
    best = -math.inf
    for _ in range(5):
        value = slope = bend = 0.0
        for k in range(STAGES, -1, -1):
            bend, slope, value = bend * place + 2.0 * slope, slope * place + value, value * place
            value += coefficients[k]
        best = max(best, value)
        move = -slope / bend if bend < 0.0 else math.copysign(0.1, slope)
        place, before = min(max(place + move, 0.0), 1.0), place
        if abs(place - before) < _AT_PEAK:
            break
    return best


@kernel
def greatest(
    values: Vector,
    starts: IntVector,
    ends: IntVector,
    sign: float,
    points: Matrix,
    monomials: Stack,
    work: Vector,
    out: Matrix,
) -> None:
    """Put in ``out[i]`` the greatest of `sign` times each state of ``values[starts[i]:ends[i]]``.

    ``monomials[scheme]`` turns an interval's values into its polynomial's coefficients.
    """
    n = out.shape[1]
    stride = 1 + (STAGES + 1) * n
    for i in range(len(starts)):
        scheme = int(values[starts[i] + SCHEME]) % SCHEME_COUNT
        for a in range(n):
            first, best = starts[i] + FIRST_INTERVAL + 1 + a, -math.inf
            for node in range(first, ends[i], stride):
                for k in range(STAGES + 1):
                    best = max(best, sign * values[node + k * n])
            for node in range(first, ends[i], stride):
                low, high, top = math.inf, -math.inf, 0
                for k in range(STAGES + 1):
                    value = sign * values[node + k * n]
                    low = min(low, value)
                    if value > high:
                        high, top = value, k
                if high + 0.2 * (high - low) < best:
                    continue
                for power in range(STAGES + 1):
                    work[power] = 0.0
                    for k in range(1, STAGES + 1):
                        rise = values[node + k * n] - values[node]
                        work[power] += sign * monomials[scheme, power, k] * rise
                best = max(best, sign * values[node] + _peak(work, points[scheme, top]))
            out[i, a] = best
