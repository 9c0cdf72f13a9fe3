"""Tell whether a path that rounding cut short was bound for a simple root.

Where an unknown tends to zero as a difference of others, its logarithm is lost in rounding however
regular the root is. So the end is judged again, in the unknowns themselves.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from bifkit.kernels.struct import ComplexMatrix, ComplexVector, Matrix
from bifkit.search.polynomials import OPERATION_ERROR

_NEWTON_STEPS = 4  # bring any error that Smale's test admits down to rounding
_SAFE_ALPHA = 0.01  # the test asks for 0.157; the rest is room for the estimate of the curvature
_NOISE_MARGIN = 10.0  # a term is rounded several times


def is_simple_end(
    powers: list[Matrix],
    logarithms: list[ComplexVector],
    z: ComplexVector,
    is_zero: NDArray[np.bool_],
) -> bool:
    """Tell whether Newton's method leads from exp(z) to a simple root with these zeros.

    The terms of each equation are ``exp(logarithm) * prod(x**power)``, in balanced units. The root
    must pass Smale's alpha test, which also rules out another one within its rounding error.
    """
    units = np.where(is_zero, 0.0, z)
    exponents = [row + power @ units for row, power in zip(logarithms, powers, strict=True)]
    rows = np.repeat(np.eye(len(z)), [len(power) for power in powers], axis=1)
    weights = rows * np.concatenate([np.exp(row - row.real.max()) for row in exponents])
    weights /= np.abs(weights).sum(axis=1, keepdims=True)
    all_powers, x = np.concatenate(powers).astype(np.int64), np.exp(z - units)
    with np.errstate(all="ignore"):
        try:
            for _ in range(_NEWTON_STEPS):
                jacobian = weights @ _gradients(all_powers, x)
                step = np.linalg.solve(jacobian, weights @ (x**all_powers).prod(axis=1))
                x = x - step
            least = np.linalg.svd(jacobian, compute_uv=False)[-1]
        except np.linalg.LinAlgError:
            return False
        noise = _NOISE_MARGIN * OPERATION_ERROR / least
        alpha = noise * all_powers.sum(axis=1).max() ** 2 / least
        return bool(alpha < _SAFE_ALPHA and np.abs([*step, *x[is_zero]]).max() <= noise)


def _gradients(powers: NDArray[np.int64], x: ComplexVector) -> ComplexMatrix:
    """Return the gradient of each monomial."""
    lowered = np.maximum(powers[:, None, :] - np.eye(len(x), dtype=np.int64), 0)
    return np.asarray(powers * (x**lowered).prod(axis=2))
