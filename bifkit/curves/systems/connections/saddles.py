"""The linear algebra at a saddle: its eigenvalues, and the projectors on its subspaces.

A spectral projector is unique, and smooth in the parameters, so no basis has to be carried along
the curve. Subspaces are told apart by the order of the eigenvalues, not by their signs, which
lets a curve run up to a fold of its saddle and just beyond.
"""

import math

from bifkit.continuation.curve import TINY
from bifkit.curves.systems.connections.work_space import ConnectionCurve, saddle_start
from bifkit.kernels.calls import call_model
from bifkit.kernels.collocation import has_bit
from bifkit.kernels.dense import eliminate
from bifkit.kernels.eigen import eigenvalues
from bifkit.kernels.jit import inner
from bifkit.kernels.struct import Matrix, Vector

_MOST_ITERATIONS = 60
_SETTLED = 1e-15  # the squared relative change after which a quadratic iteration is at rounding


@inner
def examine(curve: ConnectionCurve, x: Vector, saddle: int, cut: int) -> bool:
    """Fill `jacobian` and `ordered` at a saddle, and the collocation's `linear`.

    The states whose bits are set in `cut` are parted from the others, and decay fastest of all.
    """
    c, n, matrix, roots = curve.collocation, curve.n, curve.jacobian, curve.ordered
    call_model(c.linearisation, 0.0, x[saddle_start(curve, saddle) :], c.p, c.linear)
    bound = TINY
    for a in range(n):
        for b in range(n):
            matrix[a, b] = c.linear[a, 1 + b] * curve.units[b] / curve.units[a]
            bound += abs(matrix[a, b])
    for a in range(n):
        for b in range(n):
            if has_bit(cut, a) or has_bit(cut, b):
                matrix[a, b] = -2.0 * bound if a == b else 0.0
            curve.square[a, b] = matrix[a, b]
    if not eigenvalues(curve.square, n, roots):
        return False
    for i in range(1, n):
        value, place = roots[i], i
        while place and roots[place - 1].real < value.real:
            roots[place] = roots[place - 1]
            place -= 1
        roots[place] = value
    return True


@inner
def _take_sign(curve: ConnectionCurve, matrix: Matrix) -> bool:
    """Replace a matrix by its sign function: Roberts's iteration, with Higham's scaling."""
    n, square = curve.n, curve.square
    for _ in range(_MOST_ITERATIONS):
        for a in range(n):
            for b in range(n):
                square[a, b], square[a, n + b] = matrix[a, b], a == b
        if not eliminate(square, n, 2 * n):
            return False
        size = inverse_size = change = 0.0
        for a in range(n):
            for b in range(n):
                size += matrix[a, b] ** 2
                inverse_size += square[a, n + b] ** 2
        factor = math.sqrt(math.sqrt(inverse_size / size))
        for a in range(n):
            for b in range(n):
                one, other = factor * matrix[a, b], square[a, n + b] / factor
                matrix[a, b] = 0.5 * (one + other)
                change += (one - other) ** 2
        if change < _SETTLED * factor**2 * size:
            return True
    return False


@inner
def project(curve: ConnectionCurve, count: int, out: Matrix) -> bool:
    """Find the projector on the `count` rightmost eigenvalues of the saddle last examined."""
    n, roots = curve.n, curve.ordered
    is_proper = 0 < count < n
    shift = 0.5 * (roots[count - 1].real + roots[count].real) if is_proper else 0.0
    for a in range(n):
        for b in range(n):
            out[a, b] = curve.jacobian[a, b] - shift * (a == b) if is_proper else 0.0
    if is_proper and not (roots[count].real < shift and _take_sign(curve, out)):
        return False
    for a in range(n):
        for b in range(n):
            out[a, b] = 0.5 * (out[a, b] + (a == b)) if is_proper else (a == b and count > 0)
    return True


@inner
def span_rows(matrix: Matrix, rank: int) -> None:
    """Make the first rows an orthonormal basis of all rows, by Gram and Schmidt with pivoting."""
    n = len(matrix)
    for k in range(rank):
        best, longest = k, 0.0
        for i in range(k, n):
            square = 0.0
            for b in range(n):
                square += matrix[i, b] ** 2
            if square > longest:
                best, longest = i, square
        for b in range(n):
            chosen = matrix[best, b] / math.sqrt(longest)
            matrix[best, b] = matrix[k, b]
            matrix[k, b] = chosen
        for i in range(k + 1, n):
            share = 0.0
            for b in range(n):
                share += matrix[i, b] * matrix[k, b]
            for b in range(n):
                matrix[i, b] -= share * matrix[k, b]


@inner
def is_on_face(curve: ConnectionCurve, x: Vector, saddle: int, state: int) -> bool:
    """Tell whether a saddle lies on the invariant boundary at which a state is zero."""
    can_vanish = has_bit(curve.positive & ~curve.collocation.logarithms, state)
    return can_vanish and x[saddle_start(curve, saddle) + state] == 0.0


@inner
def lacking(curve: ConnectionCurve) -> int:
    """Return the bits of the states that are zero on the whole of a heteroclinic cycle."""
    return 0 if curve.is_resonant else curve.absent


@inner
def saddle_ratio(curve: ConnectionCurve, x: Vector) -> float:
    """Return the product over the saddles of the weakest growth over the weakest decay."""
    ratio, count = 1.0, curve.unstable_count
    for saddle in range(curve.saddle_count):
        if not examine(curve, x, saddle, lacking(curve)):
            return math.nan
        ratio *= -curve.ordered[count - 1].real / curve.ordered[count].real
    return ratio


@inner
def _invasion_balance(curve: ConnectionCurve, x: Vector) -> float:
    """Return what vanishes if some times spent at the saddles let no state grow or fade overall.

    That is the determinant of the absent states' rates (Hofbauer's characteristic matrix). One
    state invades at each saddle, so it is eliminated like an M-matrix, with those rates as pivots.
    """
    count, rates, invaders = curve.saddle_count, curve.rates, curve.vectors[0]
    for saddle in range(count):
        examine(curve, x, saddle, 0)
        best = 0.0
        for a in range(curve.n):
            if is_on_face(curve, x, saddle, a) and curve.jacobian[a, a] > best:
                invaders[saddle], best = a, curve.jacobian[a, a]
        if not best:
            return math.nan
    for saddle in range(count):
        examine(curve, x, saddle, 0)
        own = int(invaders[saddle])
        for k in range(count):
            a = int(invaders[k])
            rate = curve.jacobian[a, a] if is_on_face(curve, x, saddle, a) else 0.0
            rates[saddle, k] = rate / curve.jacobian[own, own]
    for k in range(count - 1):
        for i in range(k + 1, count):
            for j in range(k + 1, count):
                rates[i, j] -= rates[i, k] * rates[k, j] / rates[k, k]
    return rates[count - 1, count - 1]


@inner
def criticality(curve: ConnectionCurve, x: Vector, saddle: int) -> float:
    """Return a saddle-node's eigenvalue, or how far a cycle on the boundary is from neutral."""
    if curve.is_resonant:
        return saddle_ratio(curve, x) - 1.0 if curve.n == 2 else _invasion_balance(curve, x)
    if not examine(curve, x, saddle, curve.absent):
        return math.nan
    return curve.ordered[curve.unstable_count].real
