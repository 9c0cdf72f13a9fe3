"""The eigenvalues of a long product of matrices, without forming the product."""

import math

from bifkit.kernels.eigen import eigenvalues
from bifkit.kernels.jit import inner, kernel
from bifkit.kernels.struct import ComplexVector, Matrix, Stack

WORK_MATRICES = 5
LARGEST_LOGARITHM = 150.0  # multipliers are clipped to about 1e65 and 1e-65


@inner
def _factor(image: Matrix, basis: Matrix, n: int) -> None:
    """Make `image` triangular by rotations; the rows of `basis` get the orthogonal factor."""
    for i in range(n):
        for k in range(n):
            basis[i, k] = 1.0 if i == k else 0.0
    for k in range(n - 1):
        for i in range(k + 1, n):
            radius = math.sqrt(image[k, k] ** 2 + image[i, k] ** 2)
            if radius > 0.0:
                cosine, sine = image[k, k] / radius, image[i, k] / radius
                for j in range(n):
                    a, b, c, d = image[k, j], image[i, j], basis[k, j], basis[i, j]
                    image[k, j], image[i, j] = cosine * a + sine * b, cosine * b - sine * a
                    basis[k, j], basis[i, j] = cosine * c + sine * d, cosine * d - sine * c


@inner
def _accumulate(product: Matrix, logarithms: Matrix, factor: Matrix, first: int, n: int) -> None:
    """Multiply a triangular product, whose row i stands for exp(logarithms[0, i]) times it."""
    for i in range(first, n):
        top = logarithms[0, i]
        for k in range(i + 1, n):
            if factor[i, k] != 0.0 and logarithms[0, k] > top:
                top = logarithms[0, k]
        for k in range(i, n):
            if logarithms[0, k] < top:
                factor[i, k] *= math.exp(logarithms[0, k] - top)
        size = 0.0
        for j in range(i, n):
            total = 0.0
            for k in range(i, j + 1):
                total += factor[i, k] * product[k, j]
            product[i, j] = total
            size += abs(total)
        if size > 1e40 or 0.0 < size < 1e-40:
            top += math.log(size)
            for j in range(i, n):
                product[i, j] /= size
        logarithms[0, i] = top


@inner
def _sweep(maps: Stack, flow: Matrix, count: int, first: int, work: Stack) -> float:
    """Carry the basis once round the cycle; return the error of the trivial multiplier."""
    n = maps.shape[1]
    basis, image, product, logarithms = work[0], work[1], work[2], work[3]
    for i in range(n):
        logarithms[0, i] = 0.0
        for k in range(n):
            product[i, k] = 1.0 if i == k else 0.0
    trivial, leak = 1.0, 0.0
    for j in range(count):
        for i in range(n):
            for k in range(n):
                total = 0.0
                for m in range(n):
                    total += maps[j, i, m] * basis[k, m]
                image[i, k] = total
        if first:
            ahead, along, square, length = flow[j + 1 if j + 1 < count else 0], 0.0, 0.0, 0.0
            for i in range(n):
                along += image[i, 0] * ahead[i]
                square += image[i, 0] ** 2
                length += ahead[i] ** 2
                image[i, 0] = ahead[i]
            trivial *= along / math.sqrt(length)
            leak += abs(square * length / along**2 - 1.0)
        _factor(image, basis, n)
        _accumulate(product, logarithms, image, first, n)
    doubt = abs(trivial - 1.0) + leak
    return doubt if doubt < 1.0 else 1.0


@kernel
def multipliers(
    maps: Stack, flow: Matrix, count: int, first: int, work: Stack, out: ComplexVector
) -> float:
    """Put the eigenvalues of ``maps[count - 1] ... maps[0]`` in `out`; return their doubt.

    An orthonormal basis is carried round the cycle, which leaves a product of triangular
    factors whose rows keep their relative accuracy, and one rotation (Stewart, 1995).
    With `first` = 1 the direction ``flow[j]`` is taken out at every node, so the trivial
    multiplier is left out, and how far the maps are from carrying that direction along with
    multiplier 1 is returned. The result is NaN on failure.
    """
    n = maps.shape[1]
    basis, image, product, logarithms, start = work[0], work[1], work[2], work[3], work[4]
    for i in range(n):
        for k in range(n):
            image[i, k] = flow[0, i] if first and k == 0 else 0.0
    _factor(image, basis, n)
    doubt = 0.0
    for _ in range(3):
        for i in range(n):
            for k in range(n):
                start[i, k] = basis[i, k]
        doubt = _sweep(maps, flow, count, first, work)
        # Further sweeps sort the rows by size, which keeps the small multipliers accurate.
        is_graded = True
        for i in range(first, n):
            size = 0.0
            for k in range(i, n):
                size += abs(product[i, k])
            is_graded = is_graded and size <= 1e4 * abs(product[i, i])
            if size > 0.0:
                logarithm = math.log(size) + logarithms[0, i]
                scale = math.exp(max(-LARGEST_LOGARITHM, min(logarithm, LARGEST_LOGARITHM)))
                for k in range(i, n):
                    product[i, k] *= scale / size
            if i > first and abs(product[i, i]) > 1e3 * abs(product[i - 1, i - 1]):
                is_graded = False
        if is_graded:
            break
    for i in range(first, n):
        for k in range(first, n):
            total = 0.0
            for m in range(n):
                total += start[i, m] * basis[k, m]
            logarithms[i, k] = total
    for i in range(first, n):
        for k in range(first, n):
            total = 0.0
            for m in range(i, n):
                total += product[i, m] * logarithms[m, k]
            image[i - first, k - first] = total
    return doubt if eigenvalues(image, n - first, out) else math.nan
