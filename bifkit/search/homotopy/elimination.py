"""Gaussian elimination of a small complex system, with two entries of a row in each register."""

from numba import uint64

from bifkit.kernels.dense import magnitude
from bifkit.kernels.jit import inner
from bifkit.kernels.lanes import load, scaled, store
from bifkit.kernels.struct import ComplexMatrix

_HUGE = 1e300  # keeps a reciprocal normal


@inner
def eliminate_in_lanes(a: ComplexMatrix) -> bool:
    """Solve ``a[:, :n] X = a[:, n:]`` in place, for n rows of even length; X replaces the right.

    The method is that of `eliminate`. Returns False if the matrix is singular or not finite.
    """
    n, registers = uint64(len(a)), a.shape[1] // 2
    for i in range(n):
        largest, total = 0.0, 0.0
        for j in range(n):
            largest, total = max(largest, magnitude(a[i, j])), total + magnitude(a[i, j])
        if not 0.0 < total < _HUGE:
            return False
        for r in range(registers):
            store(a, i, r, scaled(1.0 / largest, load(a, i, r)))
    for k in range(n):
        pivot, largest, first = k, 0.0, int(k + uint64(1)) // 2
        for i in range(k, n):
            if magnitude(a[i, k]) > largest:
                pivot, largest = i, magnitude(a[i, k])
        if not largest > 1.0 / _HUGE:
            return False
        unit = complex(a[pivot, k].real / largest, -a[pivot, k].imag / largest)
        size = 1.0 / (largest * (unit.real * unit.real + unit.imag * unit.imag))
        inverse = complex(size * unit.real, size * unit.imag)
        for r in range(int(k) // 2, registers):
            row = scaled(inverse, load(a, pivot, r))
            store(a, pivot, r, load(a, k, r))
            store(a, k, r, row)
        for i in range(k + uint64(1), n):
            multiple = a[i, k]
            if multiple != 0.0:
                for r in range(first, registers):
                    store(a, i, r, load(a, i, r) - scaled(multiple, load(a, k, r)))
    for k in range(len(a) - 1, 0, -1):
        for i in range(uint64(k)):
            multiple = a[i, uint64(k)]
            for r in range(len(a) // 2, registers):
                store(a, i, r, load(a, i, r) - scaled(multiple, load(a, k, r)))
    return True
