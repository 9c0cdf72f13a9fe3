"""All isolated real roots of a square polynomial system, by a total-degree homotopy."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bifkit.kernels.struct import ComplexMatrix, Matrix, Vector
from bifkit.search.irregular import irregular
from bifkit.search.paths import CLEAN, END, REGULAR, Paths, track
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
    roots, errors = [], []
    for attempt, care in enumerate(_CARE):
        paths = _start(powers, logarithms, attempt, care)
        for first in range(0, len(paths.points), _PATHS_AT_A_TIME):
            track(paths, first, min(first + _PATHS_AT_A_TIME, len(paths.points)))
        arrived = paths.reached == END
        slopes = paths.slopes.real / np.where(arrived, _FLAT_SLOPE, _FLAT_EARLY_SLOPE)[:, None]
        finite = (slopes > -1).all(axis=1)
        with np.errstate(all="ignore"):
            roots.append(np.where(slopes > 1, 0, np.exp(paths.points + units))[finite])
        errors.append(np.maximum(paths.noise, np.where(arrived, 0.0, SINGULAR_ERROR))[finite])
        lost = ~arrived & (paths.noise < REGULAR)
        jumped = _has_twins(paths.checkpoints) or _has_twins(paths.points[paths.noise < CLEAN])
        if certain := not (lost.any() or jumped):
            break
    return Ends(np.concatenate(roots), np.concatenate(errors), certain)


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
    all_powers, all_logarithms = np.zeros((ends[-1], n + 1)), np.empty(ends[-1], dtype=complex)
    angles = irregular(2 * n, attempt) % (2 * np.pi)
    for i, (first, last) in enumerate(zip(ends[:-1], ends[1:] - 2, strict=True)):
        all_powers[first:last, :n] = powers[i]
        all_powers[last, i], all_powers[last : last + 2, n] = degrees[i], 1
        all_logarithms[first:last] = logarithms[i] - logarithms[i].real.max()
        all_logarithms[last : last + 2] = 1j * angles[i], 1j * (angles[i] + angles[n + i] + np.pi)
    turns = np.indices(degrees).reshape(n, -1).T
    points = np.ascontiguousarray(1j * (angles[n:] + 2 * np.pi * turns) / degrees)
    counts = all_powers[:, :n].astype(np.int64)
    return Paths(
        logarithms=all_logarithms,
        factors=np.tile(np.arange(n), len(counts)).repeat(counts.ravel()),
        first_factors=np.append(0, counts.sum(axis=1).cumsum()),
        is_start=all_powers[:, n].astype(np.int64),
        turns=np.append(np.exp(1j * all_logarithms.imag), np.zeros(n)),
        first_terms=ends.astype(np.int64),
        care=care,
        points=points,
        slopes=np.zeros_like(points),
        checkpoints=np.full_like(points, np.nan),
        reached=np.empty(len(points)),
        noise=np.empty(len(points)),
        exponents=np.empty_like(all_logarithms),
        system=np.empty((n, n + 3), dtype=complex),
        work=np.empty((3, n), dtype=complex),
    )


def _has_twins(points: ComplexMatrix) -> bool:
    """Tell whether two rows are logarithms of the same point."""
    points = points[np.isfinite(points[:, 0])]
    places = np.hstack([points.real, np.cos(points.imag), np.sin(points.imag)])
    places = places[np.argsort(places @ irregular(places.shape[1]))]
    return bool((np.abs(np.diff(places, axis=0)).max(axis=1) < _SAME_POINT).any())
