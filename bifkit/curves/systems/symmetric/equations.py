"""Solving for a cycle that is singular, because another branch crosses it.

Linear relations R (x(t), x(t + shift), 1) = 0 hold on the cycle, and not on the crossing branch.
A kick to the orbit excites the null vector of the crossing (inverse iteration), and each solution
gets the multiple of that which restores the relations.
"""

from bifkit.continuation.curve import combine, copy
from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.kernels.calls import call_method
from bifkit.kernels.collocation import interval_start, is_logarithm, model_value
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.struct import Matrix, Vector

_SAME_PHASE = 1e-12
_LEAST_GRIP = 1e-6  # of its square: relations that see less of the null vector cannot hold it
# The vectors that are sampled: the point, its correction, the two tangents, and the null vector.
_POINT, _CORRECTION, _NULL, SAMPLED = 0, 1, 4, 5


class SymmetricCurve(CycleCurve):
    solve_cycle: int
    relations: Matrix  # on states in units of their typical sizes
    shift: float  # as a share of the period
    sampled: Matrix  # each vector at t and at t + shift
    products: Vector  # of the null vector's residual with that of each vector
    response: float  # the square of the kick's effect, which is huge only if a branch crosses


@inner
def _sample(curve: SymmetricCurve, first: int, interval: int, place: float) -> None:
    """Fill the columns of `sampled` from `first` on, at a place within an interval."""
    c, n, sampled = curve.collocation, curve.n, curve.sampled
    start = curve.free_count + interval_start(c, interval) + 1
    for row in range(SAMPLED):
        vector = curve.carried[0] if row == _NULL else curve.newton.solutions[max(row - 1, 0)]
        vector = curve.x if row == _POINT else vector
        for a in range(n):
            sampled[row, first + a] = 0.0
        for k in range(c.stages + 1):
            weight = c.barycentric[c.scheme, k]
            for m in range(c.stages + 1):
                weight *= place - c.points[c.scheme, m] if m != k else 1.0
            for a in range(n):
                sampled[row, first + a] += weight * vector[start + k * n + a]
    for a in range(n):
        value = sampled[_POINT, first + a] = model_value(c, a, sampled[_POINT, first + a])
        for row in range(SAMPLED):
            factor = value if row and is_logarithm(c, a) else 1.0
            sampled[row, first + a] *= factor / curve.typical[a]


@inner
def _residual(curve: SymmetricCurve, relation: Vector, row: int) -> float:
    total = relation[2 * curve.n] if row == _POINT else 0.0
    for a in range(2 * curve.n):
        total += relation[a] * curve.sampled[row, a]
    return total


@inner
def _measure(curve: SymmetricCurve) -> float:
    """Fill `products` over the nodes; return the null vector's own square."""
    c, orbit = curve.collocation, curve.x[curve.free_count :]
    time, other, left, square = curve.shift, 0, 0.0, 0.0
    for row in range(SAMPLED):
        curve.products[row] = 0.0
    for j in range(c.count):
        if time > 1.0 - _SAME_PHASE:
            break
        while other < c.count - 1 and left + orbit[interval_start(c, other)] < time + _SAME_PHASE:
            left += orbit[interval_start(c, other)]
            other += 1
        _sample(curve, 0, j, 0.0)
        _sample(curve, curve.n, other, (time - left) / orbit[interval_start(c, other)])
        for i in range(len(curve.relations)):
            broken = _residual(curve, curve.relations[i], _NULL)
            for row in range(SAMPLED):
                curve.products[row] += broken * _residual(curve, curve.relations[i], row)
        for a in range(2 * curve.n):
            square += curve.sampled[_NULL, a] ** 2
        time += orbit[interval_start(c, j)]
    return square


@kernel
def solve(curve: SymmetricCurve) -> int:
    null, solutions, products = curve.carried[0], curve.newton.solutions, curve.products
    for is_kicked in (True, False):
        curve.is_kicked = is_kicked
        if not call_method(curve.solve_cycle, curve):
            return 0
        if is_kicked:
            copy(solutions[0], null, curve.size)
    combine(curve, 1.0, null, -1.0, solutions[0])
    square = curve.response = _measure(curve)
    if not products[_NULL] > _LEAST_GRIP * square:
        return curve.absent != 0  # states that are zero all along are held there as it is
    products[_CORRECTION] += products[_POINT]
    for row in range(_CORRECTION, _NULL):
        combine(curve, 1.0, solutions[row - 1], -products[row] / products[_NULL], null)
    return 1
