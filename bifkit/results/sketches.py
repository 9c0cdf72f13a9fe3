"""Orbits in a tenth of their bytes: close enough for Newton's method to finish them.

On each interval a state is a polynomial. Its Chebyshev coefficients fall quickly, so as whole
multiples of one small step most of them take few digits.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from bifkit.archive import Record, array_entry
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.schemes import FIRST_INTERVAL, STAGES, collocation_schemes
from bifkit.kernels.struct import Matrix, Stack, Vector

# A coarser sketch would hide the highest derivative, by which the next mesh is chosen.
_BITS = 23
_LEAST_SWING = 1e-3  # of its size: a state that swings less is kept as if it swung so much
_EXPONENTS = (-1000, 1000)  # of the steps, within those of floating point
_BYTES_A_STATE, _BYTES_A_WIDTH = 12, 4  # on one interval, once deflated


def rounded(values: Matrix, bits: int) -> Matrix:
    """Return numbers cut to so many bits after the first. Signs, infinities and NaN stay."""
    kept = np.uint64(2**64 - 2 ** (np.finfo(float).nmant - bits))
    return (np.ascontiguousarray(values).view(np.uint64) & kept).view(float)


def sketch_bytes(intervals: int, states: int) -> int:
    """Estimate what the sketch of an orbit adds to a file."""
    return intervals * (_BYTES_A_WIDTH + _BYTES_A_STATE * states)


@cache
def _bases() -> Stack:
    """Return, for each scheme, the Chebyshev polynomials at an interval's points."""
    return np.asarray(chebvander(2 * collocation_schemes().points - 1, STAGES))


def _exponents(orbit: Orbit) -> Matrix:
    """Return the power of two that is the step of each state on each interval."""
    values = orbit.values
    low, high = values.min(axis=(0, 1)), values.max(axis=(0, 1))
    swing = high - low + _LEAST_SWING * np.maximum(-low, high)
    # A state of one sign matters in proportion, which its logarithm does by itself.
    local = np.where(np.sign(low) * np.sign(high) > 0, np.abs(values).max(axis=1), np.inf)
    scales = np.minimum(swing, np.where(orbit.is_logarithm, 1.0, local))
    return np.clip(np.frexp(scales)[1] - _BITS, *_EXPONENTS)


def encode(problem: CurveProblem, points: Sequence[Vector]) -> Record:
    """Return the sketches of some points, at least one."""
    orbits = [problem.orbit(x) for x in points]
    exponents = np.concatenate([_exponents(orbit) for orbit in orbits])
    series = np.concatenate([np.linalg.inv(_bases()[o.scheme]) @ o.values for o in orbits])
    return {
        "headers": np.array([x[: problem.lead + FIRST_INTERVAL] for x in points]),
        "intervals": np.array([len(orbit.widths) for orbit in orbits]),
        "widths": rounded(np.concatenate([orbit.widths for orbit in orbits]), _BITS),
        "exponents": exponents,
        "coefficients": np.rint(np.ldexp(series, -exponents[:, None])).astype(np.int64),
    }


def decode(problem: CurveProblem, record: Record, count: int) -> list[Vector]:
    """Return the x of each of `count` sketches, or raise ValueError."""
    n, start = len(problem.typical), problem.lead + FIRST_INTERVAL
    headers = array_entry(record, "headers", float, count, start)
    intervals = array_entry(record, "intervals", int, count)
    total = sum(intervals.tolist())
    widths = array_entry(record, "widths", float, total)
    exponents = array_entry(record, "exponents", int, total, n)
    coefficients = array_entry(record, "coefficients", int, total, STAGES + 1, n)
    if intervals.min() <= 0 or not np.isfinite(headers).all():
        raise ValueError("its sketches of orbits are incomplete")
    points = []
    with np.errstate(all="ignore"):
        series = np.ldexp(coefficients, exponents.clip(*_EXPONENTS)[:, None].astype(np.int32))
        for header, end, length in zip(headers, intervals.cumsum(), intervals, strict=True):
            own = slice(end - length, end)
            blank = problem.orbit(np.append(header, np.zeros(1 + (STAGES + 1) * n)))
            values = _bases()[blank.scheme] @ series[own]
            orbit = replace(blank, widths=widths[own] / widths[own].sum(), values=values)
            points.append(np.append(header[: problem.lead], orbit.pack()))
    if not all(np.isfinite(x).all() and problem.fits(x) for x in points):
        raise ValueError("its sketches of orbits do not belong to its model")
    return points
