"""Small dense linear systems, real or complex, without LAPACK's call overhead."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.kernels.jit import inner

Numbers = NDArray[Any]

# Any values will do that leave the entries without a pattern, and their sum off zero.
_GOLDEN, _OFF_CENTRE, _CHIRP = 0.618034, 0.3, 1.5


@inner
def magnitude(value: Any) -> float:
    """Return |re| + |im|, a cheap stand-in for the modulus."""
    return abs(value.real) + abs(value.imag)


@inner
def eliminate(a: Numbers, n: int, width: int) -> int:
    """Solve ``a[:n, :n] X = a[:n, n:width]`` in place; X replaces the right-hand sides.

    Gaussian elimination with row equilibration and partial pivoting. Returns the sign of the
    determinant (meaningless if complex), or 0 if the matrix is singular or not finite.
    """
    for i in range(n):
        largest = 0.0
        for j in range(n):
            size = magnitude(a[i, j])
            if not size <= largest:
                largest = size
        if not 0.0 < largest < 1e300:
            return 0
        factor = 1.0 / largest
        for j in range(width):
            a[i, j] *= factor
    sign = 1
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            if magnitude(a[i, k]) > magnitude(a[pivot, k]):
                pivot = i
        if not magnitude(a[pivot, k]) > 0.0:
            return 0
        if pivot != k:
            sign = -sign
            for j in range(k, width):
                a[k, j], a[pivot, j] = a[pivot, j], a[k, j]
        if a[k, k].real < 0.0:
            sign = -sign
        inverse = 1.0 / a[k, k]
        for j in range(k + 1, width):
            a[k, j] *= inverse
        for i in range(k + 1, n):
            multiple = a[i, k]
            if multiple != 0.0:
                for j in range(k + 1, width):
                    a[i, j] -= multiple * a[k, j]
    for k in range(n - 1, 0, -1):
        for i in range(k):
            for j in range(n, width):
                a[i, j] -= a[i, k] * a[k, j]
    return sign


@inner
def generic_entry(index: int) -> float:
    """Return an entry of a vector that is orthogonal to nothing in particular."""
    return (_GOLDEN * index) % 1.0 - _OFF_CENTRE


@inner
def generic_wave(index: int, seed: float) -> float:
    """Return an entry of `generic_vector`."""
    return math.cos(seed * (index + 1) * math.sqrt(index + 1))


def generic_vector(size: int, seed: float = 1.0) -> NDArray[np.float64]:
    """Return a vector that is orthogonal to nothing in particular; each seed gives another."""
    return np.cos(seed * np.arange(1, size + 1) ** _CHIRP)
