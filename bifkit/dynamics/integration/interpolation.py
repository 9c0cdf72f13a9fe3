"""Piecewise polynomials given by their values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bifkit.kernels.jit import kernel
from bifkit.kernels.struct import IntVector, Matrix, Vector

Array = NDArray[Any]


@kernel
def _lagrange(
    times: Vector,
    values: Matrix,
    at: Vector,
    after: IntVector,
    degree: int,
    shared: bool,
    out: Matrix,
) -> None:
    """Fill a row of `out` for each of `at`, which precedes the sample `after`."""
    for point in range(len(at)):
        x, interval = at[point], max(after[point] - 1, 0)
        first = interval - (interval % max(degree, 1) if shared else (degree - 1) // 2)
        first = min(max(first, 0), len(times) - 1 - degree)
        for column in range(out.shape[1]):
            out[point, column] = 0.0
        for row in range(first, first + (degree + 1) * (times[interval] != x)):
            weight = 1.0
            for other in range(first, first + degree + 1):
                gap = times[row] - times[other]
                weight *= (x - times[other]) / gap if gap else 1.0
            # Working with differences keeps a constant exact, even on a piece of zero length.
            for column in range(out.shape[1]):
                out[point, column] += weight * (values[row, column] - values[interval, column])
        for column in range(out.shape[1]):
            out[point, column] += values[interval, column]


def _read_only(array: Array) -> Array:
    """Return a view of the one type for which the kernel is compiled."""
    view = np.ascontiguousarray(array, float).view()
    view.flags.writeable = False
    return view


def interpolate(times: Array, values: Array, degree: int, shared: bool, at: Array) -> Array:
    """Return Lagrange interpolation of ``values[time, column]`` at the times `at`.

    With `shared`, each `degree` intervals form one polynomial piece. Otherwise each point uses
    its nearest ``degree + 1`` samples. The times may run backwards. At a jump, the later value
    counts.
    """
    if times[-1] < times[0]:
        times, at = -times, -at
    result, after = np.empty((len(at), values.shape[1])), np.searchsorted(times, at, side="right")
    times, values, at = map(_read_only, (times, values, at))
    _lagrange(times, values, at, after, int(min(degree, len(times) - 1)), bool(shared), result)
    return result
