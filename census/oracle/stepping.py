"""Orbits of a tape, in coordinates y: x = size*y, or x = size*exp(y) for a logarithmic state."""

import numpy as np
from numba import njit

from census.case import Array
from census.oracle.tape import play

LOWEST_LOG = -600.0  # keeps 1/x finite; rates per head no longer depend on so small a state

# The pair of Dormand and Prince (1980). Its last stage is the next step's first.
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


@njit(cache=True, error_model="numpy")
def integrate(
    code: Array,
    registers: Array,
    outputs: Array,
    sizes: Array,
    is_log: Array,
    start: Array,
    duration: float,
    tolerance: float,
    rows: Array,
) -> int:
    """Fill rows of t, y and y' from time 0 until `duration` or the last row; count them."""
    n = len(start)
    slopes, y, trial = np.zeros((7, n)), start.copy(), start.copy()
    t, step, count = 0.0, 0.0, 0  # a first step of length 0 gives the slope at the start
    for _ in range(2 * len(rows)):
        for stage in range(1, 7):
            for i in range(n):
                total = 0.0
                for j in range(stage):
                    total += _WEIGHTS[stage, j] * slopes[j, i]
                trial[i] = y[i] + step * total
                unit = np.exp(max(trial[i], LOWEST_LOG)) if is_log[i] else trial[i]
                registers[i] = sizes[i] * unit
            registers[n + 1] = t + step * _NODES[stage]
            play(code, registers)
            for i in range(n):
                slopes[stage, i] = registers[outputs[i]] / (1.0 if is_log[i] else sizes[i])
        error = 1e-10
        for i in range(n):
            total = 0.0
            for j in range(7):
                total += _ERROR[j] * slopes[j, i]
            error += abs(step * total) / tolerance
        if error <= 1:
            t = duration if step == duration - t else t + step
            rows[count, 0] = t
            for i in range(n):
                y[i] = rows[count, 1 + i] = trial[i]
                slopes[0, i] = rows[count, 1 + n + i] = slopes[6, i]
            count += 1
            if t >= duration or count == len(rows):
                break
        factor = min(4.0, max(0.2, 0.85 * error**-0.2)) if np.isfinite(error) else 0.2
        step = min(step * factor if step else 1e-5 * duration, duration - t)
    return count


@njit(cache=True)
def iterate(code: Array, registers: Array, outputs: Array, sizes: Array, rows: Array) -> None:
    """Fill each row with the image of the one before."""
    for row in range(1, len(rows)):
        for i in range(len(sizes)):
            registers[i] = sizes[i] * rows[row - 1, i]
        play(code, registers)
        for i in range(len(sizes)):
            rows[row, i] = registers[outputs[i]] / sizes[i]
