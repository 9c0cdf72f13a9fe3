"""The eigenvalues of a large Jacobian that decide stability: those furthest to the right."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from bifkit.continuation.curve import TINY
from bifkit.kernels.struct import ComplexVector, Vector
from bifkit.model.compiled.pencil import Pencil

LARGEST_COMPLETE = 250  # states; up to here all eigenvalues cost less than a search for a few
_LARGEST_FALLBACK = 650  # and up to here, less than a search that uses all its shifts

_BLOCK = 2  # a symmetric domain has double eigenvalues, of which one vector would see only one
_KRYLOV_SIZE = 44
_MOST_SHIFTS = 16

_FIRST_SHIFT = 0.1  # of the first disc's radius
_COVERED = 0.85  # of a disc's radius: the lattice's cells round points within it lie inside
_BESIDE = 1e-3  # of its modulus: a shift stays this far off a Ritz value
_SETTLED = 1e-9  # the relative residual of a converged Ritz value
_INSIDE = 0.99  # keeps the first unsettled value off the disc's rim
_REAL = 1e-7  # of a complex shift: a smaller imaginary part is its rounding
_LATTICE_GROWTH = 1.1  # discs far from the origin are larger, so the lattice thins out


class Rightmost:
    """Finds every eigenvalue in the right half-plane, and the stable ones next to it.

    Shift-and-invert Arnoldi iteration finds the eigenvalues in a disc about its shift. A shift at
    the origin alone would miss a fast oscillation among many slow modes, so shifts are added until
    the discs cover the rectangle to which Bendixson's theorem confines unstable eigenvalues, or
    until there are `_MOST_SHIFTS` of them.
    """

    def __init__(self, typical: Vector) -> None:
        self._typical = typical
        self._is_small = len(typical) <= LARGEST_COMPLETE
        self._first_shift: float | None = None
        self._start = np.random.default_rng(0).normal(size=(_BLOCK, len(typical)))

    def __call__(self, pencil: Pencil) -> ComplexVector:
        """Return eigenvalues by falling real part; none if the Jacobian is not finite."""
        if not pencil.is_finite:
            return np.empty(0, complex)
        if not self._is_small:
            values = self._covering(pencil)
        if self._is_small:
            values = linalg.eigvals(pencil.dense(), overwrite_a=True, check_finite=False)
        return np.asarray(values[np.lexsort((-values.imag, -values.real))])

    def _covering(self, pencil: Pencil) -> ComplexVector:
        if self._first_shift is None:
            self._first_shift = _FIRST_SHIFT * self._disc(pencil, 0.0)[1]
        # Not at zero, where a critical eigenvalue would swamp the others.
        shift: complex = self._first_shift
        width, height = pencil.bounds(self._typical)
        discs: list[tuple[complex, float]] = []
        found, hints = [], np.empty(0, complex)
        for _ in range(_MOST_SHIFTS):
            values, radius, rough = self._disc(pencil, shift)
            values = values[values.imag >= 0]
            if not discs:
                self._first_shift, waiting = _FIRST_SHIFT * radius, _lattice(width, height, radius)
            rough = rough[(rough.real > 0) & (rough.real <= width) & (np.abs(rough.imag) <= height)]
            hints = np.append(hints, rough.real + 1j * np.abs(rough.imag))
            for centre, reach in discs:
                values = values[np.abs(values - centre) >= reach]
            found.append(values)
            discs.append((shift, radius))
            for centre, reach in discs:
                hints = hints[np.abs(hints - centre) > reach]
            waiting = waiting[np.abs(waiting - shift) > _COVERED * radius]
            if len(hints):  # unsettled Ritz values lead into a crowd that the lattice would miss
                shift = hints[hints.real.argmax()]
                shift += _BESIDE * abs(shift)
            elif len(waiting):  # a little beyond it, so that the discs do not overlap much
                shift = waiting[0] * (1 + 0.5 * radius / (abs(waiting[0]) + TINY))
            else:
                break
            shift = shift if shift.imag else shift.real
        else:
            self._is_small = pencil.size <= _LARGEST_FALLBACK
        values = np.concatenate(found)
        return np.append(values, values[values.imag > 0].conj())

    def _disc(self, pencil: Pencil, shift: complex) -> tuple[ComplexVector, float, ComplexVector]:
        """Return the eigenvalues near a shift, a radius that holds no others, and rough others."""
        if (factors := pencil.factorise(shift)) is None:
            return np.empty(0, complex), np.inf, np.empty(0, complex)
        size, scale = _KRYLOV_SIZE, self._typical
        basis = np.empty((size + _BLOCK, pencil.size), np.result_type(shift, float))
        hessenberg = np.zeros((size + _BLOCK, size + _BLOCK), basis.dtype)
        block = self._start
        for first in range(0, size + _BLOCK, _BLOCK):
            basis[first : first + _BLOCK] = factors.solve((block * scale).T).T / scale
            for k in range(first, first + _BLOCK):
                vector = basis[k]
                for _ in range(2):  # Gram-Schmidt, twice
                    shares = (basis[:k] @ vector.conj()).conj()
                    vector -= shares @ basis[:k]
                    hessenberg[:k, k] += shares
                hessenberg[k, k] = length = np.linalg.norm(vector)
                vector /= length or 1.0
            block = basis[first : first + _BLOCK]
        inverses, vectors = np.linalg.eig(hessenberg[:size, _BLOCK:])
        residuals = np.linalg.norm(hessenberg[size:, _BLOCK:] @ vectors, axis=0)
        distances = 1 / (np.abs(inverses) + TINY)
        unsettled = distances[residuals * distances > _SETTLED]
        radius = _INSIDE * unsettled.min(initial=distances.max())
        values = shift + 1 / (inverses.astype(complex) + TINY)
        if shift.imag:
            values.imag[np.abs(values.imag) < _REAL * abs(shift)] = 0.0
        return values[distances < radius], float(radius), values[distances >= radius]


def _lattice(width: float, height: float, spacing: float) -> ComplexVector:
    """Return points of the rectangle [0, width] x [0, height], nearest to the origin first."""
    if width < 0:
        return np.empty(0, complex)

    def ladder(end: float) -> Vector:
        steps = np.append(np.linspace(0, 5, 21), 5 * _LATTICE_GROWTH ** np.arange(1, 200)) * spacing
        return np.append(steps[steps < end], end)

    points = (ladder(width)[:, None] + 1j * ladder(height)).ravel()
    return np.asarray(points[np.argsort(np.abs(points))])
