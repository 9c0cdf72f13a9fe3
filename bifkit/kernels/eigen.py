"""Eigenvalues of a small real matrix: balancing, Hessenberg form and Francis's QR steps."""

import math

from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.struct import ComplexVector, Matrix

_EPSILON = 2.2e-16
_MOST_SWEEPS = 60
_GRADED = 100.0  # the ratio of sizes from which the order of the rows matters
_LOST_PAIR = 1e8  # a cubic gives under four digits of a pair whose square is this much smaller
_MOST_REFINEMENTS = 8  # of a cubic's outermost root, which takes three
_SETTLED = 1e-6  # after a relative change this small, Halley's method has left only rounding


@inner
def _evening_factor(column: float, row: float) -> float:
    """Return the power of two nearest to sqrt(row / column)."""
    factor = 1.0
    while row >= 2.0 * column:
        factor, column = 2.0 * factor, 4.0 * column
    while 2.0 * row < column:
        factor, row = 0.5 * factor, 4.0 * row
    return factor


@inner
def _balance(a: Matrix, n: int) -> None:
    """Even out row and column norms by powers of two, so that units do not cost accuracy."""
    for _ in range(20):
        settled = True
        for i in range(n):
            column = row = 0.0
            for j in range(n):
                if j != i:
                    column += abs(a[j, i])
                    row += abs(a[i, j])
            if column == 0.0 or row == 0.0:
                # a[i, i] is an eigenvalue, and the rest does not depend on its coupling.
                for j in range(n):
                    if j != i:
                        a[i, j] = a[j, i] = 0.0
                settled = settled and column == row
            elif column > 8.0 * row or row > 8.0 * column:
                factor = _evening_factor(column, row)
                inverse = 1.0 / factor
                for j in range(n):
                    if j != i:
                        a[j, i] *= factor
                        a[i, j] *= inverse
                settled = False
        if settled:
            return


@inner
def _exchange(a: Matrix, n: int, i: int, k: int) -> None:
    for j in range(n):
        a[i, j], a[k, j] = a[k, j], a[i, j]
    for j in range(n):
        a[j, i], a[j, k] = a[j, k], a[j, i]


@inner
def _reduce_to_hessenberg(a: Matrix, n: int) -> None:
    # With its large entries first, a graded matrix keeps its small eigenvalues accurate.
    for k in range(n - 1):
        largest = k
        for i in range(k + 1, n):
            if abs(a[i, i]) > abs(a[largest, largest]):
                largest = i
        if abs(a[largest, largest]) > _GRADED * abs(a[k, k]):
            _exchange(a, n, k, largest)
    for k in range(1, n - 1):
        pivot = k
        for i in range(k + 1, n):
            if abs(a[i, k - 1]) > abs(a[pivot, k - 1]):
                pivot = i
        if pivot != k:
            _exchange(a, n, k, pivot)
        for i in range(k + 1, n):
            if a[i, k - 1] != 0.0:
                multiple = a[i, k - 1] / a[k, k - 1]
                a[i, k - 1] = 0.0
                for j in range(k, n):
                    a[i, j] -= multiple * a[k, j]
                for j in range(n):
                    a[j, k] += multiple * a[j, i]


@inner
def _francis_step(
    a: Matrix, low: int, high: int, first: float, last: float, coupling: float
) -> None:
    """Chase down low..high the bulge of the shifts that solve (s - first)(s - last) = coupling.

    The differences come first, or they would be lost among eigenvalues that a symmetry repeats.
    """
    x = (a[low, low] - first) * (a[low, low] - last) - coupling + a[low, low + 1] * a[low + 1, low]
    y = a[low + 1, low] * ((a[low, low] - first) + (a[low + 1, low + 1] - last))
    z = a[low + 1, low] * a[low + 2, low + 1]
    for k in range(low, high):
        has_third = k + 2 <= high
        if k > low:
            x, y, z = a[k, k - 1], a[k + 1, k - 1], a[k + 2, k - 1] if has_third else 0.0
        norm = math.copysign(math.sqrt(x * x + y * y + z * z), x)
        if norm == 0.0:
            continue
        if k > low:
            a[k, k - 1], a[k + 1, k - 1] = -norm, 0.0
            if has_third:
                a[k + 2, k - 1] = 0.0
        x += norm
        weight, second, third = x / norm, y / x, z / x
        last = k + 2 if has_third else k + 1
        for j in range(k, high + 1):
            total = weight * (a[k, j] + second * a[k + 1, j] + third * a[last, j])
            a[k, j] -= total
            a[k + 1, j] -= total * second
            a[last, j] -= total * third
        for i in range(low, (k + 3 if k + 3 < high else high) + 1):
            total = weight * (a[i, k] + second * a[i, k + 1] + third * a[i, last])
            a[i, k] -= total
            a[i, k + 1] -= total * second
            a[i, last] -= total * third


@inner
def _split_cubic(a: Matrix, low: int) -> tuple[float, float, float]:
    """Return a real eigenvalue of the 3 x 3 block at (low, low), and the others' mean and square.

    They are ``mean +- sqrt(square)``, and the first is the furthest real one from the mean of all.
    The characteristic polynomial gives them quickly, but only relative to the largest entries.
    """
    one, two, three = a[low, low:], a[low + 1, low:], a[low + 2, low:]
    mean = (one[0] + two[1] + three[2]) * (1 / 3)
    x, y, z = one[0] - mean, two[1] - mean, three[2] - mean
    minor = y * z - two[2] * three[1]
    # The polynomial is s**3 - p s - q.
    p = x * x + one[1] * two[0] + one[2] * three[0] - minor
    q = x * minor - one[1] * (two[0] * z - two[2] * three[0])
    q += one[2] * (two[0] * three[1] - y * three[0])
    size = abs(q)
    # From either side, Halley's method approaches the outermost root in a few steps.
    if size * size > abs(p * p * p):
        root = size ** (1 / 3)
    else:
        root = math.sqrt(p) if p >= 0.0 else -size / p
    for _ in range(_MOST_REFINEMENTS if root > 0.0 else 0):
        value, slope = (root * root - p) * root - size, 3.0 * root * root - p
        change = value * slope / (slope * slope - 3.0 * root * value)
        root -= change
        if not abs(change) > _SETTLED * root:
            break
    root = math.copysign(root, q)
    return mean + root, mean - 0.5 * root, p - 0.75 * root * root


@inner
def rough_eigenvalues(a: Matrix, n: int, out: ComplexVector) -> bool:
    """Do as `eigenvalues` does, where four digits are enough."""
    if n == 3:
        real, mean, square = _split_cubic(a, 0)
        if real * real < _LOST_PAIR * (mean * mean + abs(square)) < math.inf:
            gap = math.sqrt(abs(square)) * (1j if square < 0.0 else 1.0)
            out[0], out[1], out[2] = real, mean + gap, mean - gap
            return True
    return eigenvalues(a, n, out)


@kernel
def eigenvalues(a: Matrix, n: int, out: ComplexVector) -> bool:
    """Put the eigenvalues of ``a[:n, :n]``, which is destroyed, in `out`; False on failure.

    Real eigenvalues have an imaginary part of exactly zero, and conjugates are neighbours.
    """
    for i in range(n):
        for j in range(n):
            if not abs(a[i, j]) < 1e150:
                return False
    _balance(a, n)
    _reduce_to_hessenberg(a, n)
    high, sweeps = n - 1, 0
    while high >= 0:
        low = high
        while low > 0:
            below, before, here = abs(a[low, low - 1]), a[low - 1, low - 1], a[low, low]
            around = abs(before) + abs(here) + (abs(a[low - 1, low]) if sweeps > 20 else 0.0)
            # The second test, by Ahues and Tisseur, protects small eigenvalues.
            if below <= _EPSILON * around and (
                below * abs(a[low - 1, low]) <= _EPSILON * abs(here * (before - here))
                or sweeps > 10
            ):
                break
            low -= 1
        if low == high:
            out[high] = a[high, high]
            high, sweeps = high - 1, 0
            continue
        first, last = a[high - 1, high - 1], a[high, high]
        coupling = a[high, high - 1] * a[high - 1, high]
        if low == high - 1:
            half = 0.5 * (first - last)
            discriminant = half * half + coupling
            root = math.sqrt(abs(discriminant))
            if discriminant < 0.0:
                out[low], out[high] = complex(last + half, root), complex(last + half, -root)
            else:
                gap = half + math.copysign(root, half)
                shift = coupling / gap if gap != 0.0 else 0.0
                out[low], out[high] = first + shift, last - shift
            high, sweeps = high - 2, 0
            continue
        sweeps += 1
        if sweeps > _MOST_SWEEPS:
            return False
        if sweeps == 1 and low == high - 2:  # with exact shifts, one sweep splits the block
            real, mean, square = _split_cubic(a, low)
            # They put `real` first, where a graded matrix must not get a small one.
            if mean * mean + abs(square) < _GRADED**2 * real * real < math.inf:
                first, last, coupling = mean, mean, square
        if sweeps % 10 == 0:  # an arbitrary shift breaks cycles of the usual one
            size = abs(a[high, high - 1]) + abs(a[high - 1, high - 2])
            first = last = last + 0.75 * size
            coupling = -0.4375 * size * size
        _francis_step(a, low, high, first, last, coupling)
    return True
