"""All isolated real roots of a square polynomial system, by a total-degree homotopy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bifkit.kernels.struct import ComplexMatrix, Matrix, Vector
from bifkit.search.homotopy.paths import CLEAN, END, REGULAR, Paths, paths_from, track
from bifkit.search.homotopy.simple_ends import is_simple_end
from bifkit.search.homotopy.terms import terms_of
from bifkit.search.irregular import irregular
from bifkit.search.polynomials import Polynomial, degree
from bifkit.search.sizes import least_squares

_PATHS_AT_A_TIME = 200  # between which Python can see a Ctrl-C
_CARE = (1.0, 0.3, 0.05)  # of each attempt
SINGULAR_ERROR = 1e-6  # of an end that the path did not reach: a multiple root still moves a little
_SAME_POINT = 1e-8  # a thousand times the noise of a clean point
# A slope is a fraction whose denominator is the number of paths that meet, so a smaller one is
# zero. Short of END it has not settled.
_FLAT_SLOPE, _FLAT_EARLY_SLOPE = 1e-3, 2e-2


@dataclass(frozen=True)
class Ends:
    """The finite ends of the paths: complex roots, with a relative error for each.

    `certain` is False if a path failed or jumped in every attempt, so that a root may be missing.
    """

    roots: ComplexMatrix
    errors: Vector
    certain: bool
    is_simple: Callable[[int], bool]  # tells it of one root, at some cost


def path_count(system: list[Polynomial]) -> int:
    """Return Bezout's bound on the number of isolated roots."""
    return math.prod(map(degree, system))


def complex_roots(system: list[Polynomial], unknowns: list[int]) -> Ends:
    """Solve F(x) = 0 by following ``F_i(x) + t * gamma_i * (x_i**d_i - 1) = 0`` down to t = 0.

    For all but a null set of complex gamma, the paths are smooth and distinct for t > 0, and every
    isolated root of F is the end of one. So none is missed unless a path is lost or jumps to
    another; if either is seen, all are followed again with other gamma and shorter steps.
    """
    powers = [np.array(list(row), dtype=float)[:, unknowns] for row in system]
    logarithms = [np.log(np.array([c[0] for c in row.values()], dtype=complex)) for row in system]
    units = _balance(powers, logarithms)
    logarithms = [row + power @ units for row, power in zip(logarithms, powers, strict=True)]
    points, zeros, errors = [], [], []
    for attempt, care in enumerate(_CARE):
        paths = _start(powers, logarithms, attempt, care)
        for first in range(0, len(paths.points), _PATHS_AT_A_TIME):
            track(paths, first, min(first + _PATHS_AT_A_TIME, len(paths.points)))
        arrived = paths.reached == END
        slopes = paths.slopes.real / np.where(arrived, _FLAT_SLOPE, _FLAT_EARLY_SLOPE)[:, None]
        finite = (slopes > -1).all(axis=1)
        points.append(paths.points[finite])
        zeros.append(slopes[finite] > 1)
        errors.append(np.maximum(paths.noise, np.where(arrived, 0.0, SINGULAR_ERROR))[finite])
        lost = ~arrived & (paths.noise < REGULAR)
        jumped = _has_twins(paths.checkpoints) or _has_twins(paths.points[paths.noise < CLEAN])
        if certain := not (lost.any() or jumped):
            break
    z, is_zero, error = np.concatenate(points), np.concatenate(zeros), np.concatenate(errors)

    def is_simple(end: int) -> bool:
        if error[end] <= REGULAR:
            return True
        return bool(is_zero[end].any()) and is_simple_end(powers, logarithms, z[end], is_zero[end])

    with np.errstate(all="ignore"):
        return Ends(np.where(is_zero, 0, np.exp(z + units)), error, certain, is_simple)


def _balance(powers: list[Matrix], logarithms: list[ComplexMatrix]) -> Vector:
    """Return the log of the units in which each equation's coefficients are most alike."""
    matrix = np.concatenate([power - power.mean(axis=0) for power in powers])
    sizes = np.concatenate([row.real for row in logarithms])
    return -least_squares(matrix, sizes)


def _start(
    powers: list[Matrix], logarithms: list[ComplexMatrix], attempt: int, care: float
) -> Paths:
    """Join the start system to F, and put each path at one of its roots."""
    n = len(powers)
    degrees = [int(power.sum(axis=1).max()) for power in powers]
    ends = np.cumsum([0] + [len(power) + 2 for power in powers])
    counts, all_logarithms = np.zeros((ends[-1], n + 1), np.int64), np.empty(ends[-1], complex)
    angles = irregular(2 * n, attempt) % (2 * np.pi)
    for i, (first, last) in enumerate(zip(ends[:-1], ends[1:] - 2, strict=True)):
        counts[first:last, :n] = powers[i]
        counts[last, i], counts[last : last + 2, n] = degrees[i], 1
        all_logarithms[first:last] = logarithms[i] - logarithms[i].real.max()
        all_logarithms[last : last + 2] = 1j * angles[i], 1j * (angles[i] + angles[n + i] + np.pi)
    turns = np.indices(degrees).reshape(n, -1).T
    points = np.ascontiguousarray(1j * (angles[n:] + 2 * np.pi * turns) / degrees)
    return paths_from(points, terms_of(counts, all_logarithms, ends.astype(np.int64)), care)


def _has_twins(points: ComplexMatrix) -> bool:
    """Tell whether two rows are logarithms of the same point."""
    points = points[np.isfinite(points[:, 0])]
    places = np.hstack([points.real, np.cos(points.imag), np.sin(points.imag)])
    places = places[np.argsort(places @ irregular(places.shape[1]))]
    return bool((np.abs(np.diff(places, axis=0)).max(axis=1) < _SAME_POINT).any())
