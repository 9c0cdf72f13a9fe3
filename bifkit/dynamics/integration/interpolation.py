"""Piecewise polynomials given by their values."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

_BLOCK = 2**14


def interpolate(times: Array, values: Array, degree: int, shared: bool, at: Array) -> Array:
    """Return Lagrange interpolation of ``values[time, column]`` at the times `at`.

    With `shared`, each `degree` intervals form one polynomial piece. Otherwise each point uses
    its nearest ``degree + 1`` samples. The times may run backwards. At a jump, the later value
    counts.
    """
    if times[-1] < times[0]:
        times, at = -times, -at
    degree = min(degree, len(times) - 1)
    result = np.empty((len(at), values.shape[1]))
    for start in range(0, len(at), _BLOCK):
        x = at[start : start + _BLOCK]
        interval = np.clip(np.searchsorted(times, x, side="right") - 1, 0, len(times) - 1)
        first = interval - (interval % max(degree, 1) if shared else (degree - 1) // 2)
        rows = np.clip(first, 0, len(times) - 1 - degree)[:, None] + np.arange(degree + 1)
        nodes = times[rows]
        gaps = nodes[:, :, None] - nodes[:, None, :]
        with np.errstate(all="ignore"):
            ratios = np.where(gaps == 0, 1.0, (x[:, None] - nodes)[:, None, :] / gaps)
        # Working with differences keeps a constant exact, even on a piece of zero length.
        base = values[interval]
        change = np.einsum("pk,pkc->pc", ratios.prod(axis=2), values[rows] - base[:, None])
        on_sample = (times[interval] == x)[:, None]
        result[start : start + _BLOCK] = np.where(on_sample, base, base + change)
    return result
