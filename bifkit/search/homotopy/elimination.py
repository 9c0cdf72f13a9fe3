"""Gaussian elimination of small complex systems, one in each lane.

The axes of a system are the row, the column and the lane. A complex column takes two places: its
real part, then its imaginary part.
"""

from typing import Any

from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import LANES, larger, load, spread, store
from bifkit.kernels.struct import Stack
from bifkit.search.homotopy.lane_operations import if_greater, magnitudes


@inner
def _size(a: Stack, i: int, j: int) -> Any:
    return magnitudes(load(a, i, 2 * j), load(a, i, 2 * j + 1))


@inner
def _is_zero(a: Stack, i: int, j: int) -> bool:
    for lane in range(LANES):
        if a[i, 2 * j, lane] != 0.0 or a[i, 2 * j + 1, lane] != 0.0:
            return False
    return True


@inner
def _subtract_row(a: Stack, i: int, k: int, first: int) -> None:
    """Take a[i, k] times row k from row i, from the column `first` on."""
    real, imaginary = load(a, i, 2 * k), load(a, i, 2 * k + 1)
    for j in range(first, a.shape[1] // 2):
        x, y = load(a, k, 2 * j), load(a, k, 2 * j + 1)
        store(a, i, 2 * j, load(a, i, 2 * j) - real * x + imaginary * y)
        store(a, i, 2 * j + 1, load(a, i, 2 * j + 1) - real * y - imaginary * x)


@inner
def eliminate_in_lanes(a: Stack) -> None:
    """Solve ``a[:, :n] X = a[:, n:]`` in place, for n rows; X replaces the right-hand sides.

    Rows are equilibrated, and each lane has its own pivots. If singular, its X is not finite.
    """
    n, places = len(a), a.shape[1]
    for i in range(n):
        largest = spread(0.0)
        for j in range(n):
            largest = larger(largest, _size(a, i, j))
        factor = spread(1.0) / largest
        for place in range(places):
            store(a, i, place, factor * load(a, i, place))
    for k in range(n):
        best = _size(a, k, k)
        for i in range(k + 1, n):
            if not _is_zero(a, i, k):
                size = _size(a, i, k)
                for place in range(2 * k, places):
                    upper, lower = load(a, k, place), load(a, i, place)
                    store(a, k, place, if_greater(size, best, lower, upper))
                    store(a, i, place, if_greater(size, best, upper, lower))
                best = larger(best, size)
        real, imaginary = load(a, k, 2 * k), load(a, k, 2 * k + 1)
        factor = spread(1.0) / (real * real + imaginary * imaginary)
        real, imaginary = factor * real, factor * imaginary
        for j in range(k + 1, places // 2):
            x, y = load(a, k, 2 * j), load(a, k, 2 * j + 1)
            store(a, k, 2 * j, real * x + imaginary * y)
            store(a, k, 2 * j + 1, real * y - imaginary * x)
        for i in range(k + 1, n):
            if not _is_zero(a, i, k):
                _subtract_row(a, i, k, k + 1)
    for k in range(n - 1, 0, -1):
        for i in range(k):
            _subtract_row(a, i, k, n)
