"""Orbits on an invariant boundary, where some positive states are absent.

An invader may grow by hundreds of decades within a period, and so would any rounding error in it.
So absent states are cut off from the others, and stay exactly zero.
"""

from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.kernels.collocation import (
    has_bit,
    interval_start,
)
from bifkit.kernels.floquet import multipliers
from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES


@inner
def is_absent(curve: CycleCurve, state: int) -> bool:
    return has_bit(curve.absent, state)


@inner
def find_absent(curve: CycleCurve) -> None:
    """Find the states whose invariant boundary holds the orbit, after a condensation."""
    c, orbit = curve.collocation, curve.x[curve.free_count :]
    curve.absent = 0
    for a in range(c.n):
        is_zero = has_bit(curve.may_be_logarithm & ~c.logarithms, a)
        for j in range(c.count if is_zero else 0):
            for k in range(c.stages):
                slopes = c.derivatives[(j // LANES * c.stages + k) * c.n + a, :, j % LANES]
                value = orbit[interval_start(c, j) + 1 + (k + 1) * c.n + a]
                is_zero = is_zero and value == 0.0 and slopes[0] == 0.0
                for column in range(1 + c.n, len(slopes)):
                    is_zero = is_zero and slopes[column] == 0.0
            if not is_zero:
                break
        if is_zero:
            curve.absent |= 1 << a


@inner
def cut_off_absent(curve: CycleCurve, for_newton: bool) -> None:
    """Remove the couplings of the absent states; for Newton's method, their own growth too."""
    c = curve.collocation
    for j in range(c.count):
        for a in range(c.n):
            for b in range(c.n):
                is_own = is_absent(curve, a) and is_absent(curve, b)
                curve.absent_maps[j, a, b] = c.maps[j, a, b] if is_own else a == b
                if (is_absent(curve, a) or is_absent(curve, b)) and (for_newton or not is_own):
                    c.maps[j, a, b] = 0.0
            for i in range(curve.free_count + 1 if is_absent(curve, a) else 0):
                curve.rows[j, i, a] = 0.0


@inner
def sign_of_absent(curve: CycleCurve) -> float:
    """Return the factor of the orientation that Newton's method left out: det(I - M)."""
    c, sign = curve.collocation, 1.0
    multipliers(curve.absent_maps, curve.flow, c.count, 0, curve.floquet_work, curve.roots)
    for value in curve.roots:
        sign = -sign if value.imag == 0.0 and value.real > 1.0 else sign
    return sign
