"""Decide which approximate roots are true, distinct and isolated, and polish them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import sympy
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from bifkit.kernels.struct import IntVector, Matrix, Vector
from bifkit.model.circles import with_radii
from bifkit.search.condition import EquilibriumCondition
from bifkit.search.newton import CONVERGED, FAILED, FINAL_STEP

# Lengths are relative to each state's size, and residuals to the size of each equation's terms.
_ROUNDING = 4e-16  # of a residual
_TERMS_A_NOISE = 1e16  # the size of an equation's terms, over their rounding error
_NOISE_MARGIN = 4  # the bound on rounding is of first order, and the point is rounded too
_MOST_MULTIPLICITY = 10  # Newton's step towards a root of multiplicity m is 1/m of the way
_CONVERGED_SLACK = 1e-9  # a hundred final steps: a converged point may be that far from its root
_LARGEST_RESIDUAL = 1e-6  # beside a pole the slope would excuse any residual
_SAME_END = 1e-10  # two iterations that end within ten final steps need one examination
_WIDEST_RADIUS = 1e-5  # of a regular root; the linear estimate fails beyond it
_FAINT = 1e-3  # of its typical size: a larger state is not taken for zero, however uncertain

# Singular points.
_NEARLY_SINGULAR = 1e-5  # well above sqrt(eps), to which a double root is found
_SWAMPED = 1e11  # noise over the typical noise: fewer than five digits of the equation are left
_MOST_SINGULAR_POINTS = 40  # each costs milliseconds, and a continuum has no end of them
_CONTINUUM_COST = 4  # in those points: once one is known, more tell nothing new
_REACH = 0.02  # of a probe: far outside the noise, yet a polynomial fits
_PROBE = _REACH * np.cos(np.pi * (np.arange(14) + 0.5) / 14)  # Chebyshev points on a null vector
_ALONG_FACE = 1e-6  # a smaller entry of a null vector is its error
_ROUGH = 1e-9  # the misfit that shows a kink within the probe's reach
_RANK_GAP = 1e-11  # singular values below it would turn rounding into a long step
_LONGEST_STEP = 0.2  # across a valley, so that the point stays in it
_LAST_STEP = 1e-14  # the residual is then at rounding
_OUTWARDS, _INWARDS = (1.7, 3.1), (0.37, 0.013)  # factors on a state, unlikely to meet other roots
_EXPONENTIAL = (sympy.exp, sympy.cosh, sympy.sinh)
_NOT_ANALYTIC = (sympy.Abs, sympy.Min, sympy.Max, sympy.Piecewise, sympy.Heaviside, sympy.sign)


class Sieve:
    """Collects the isolated roots in the domain.

    Attributes
    ----------
    roots : list of array
    continuum : array or None
        A point of a curve or surface of roots, if one was met.
    """

    def __init__(self, condition: EquilibriumCondition) -> None:
        self.roots: list[Vector] = []
        self.continuum: Vector | None = None
        self._condition = condition
        self._radii: list[Vector] = []  # within which a point is the same root
        self._patience = _MOST_SINGULAR_POINTS

    def add(self, points: Matrix, outcomes: IntVector, limit: int = 10**6) -> None:
        """Examine the ends of Newton iterations, until there are more than `limit` roots."""
        condition = self._condition
        with np.errstate(all="ignore"):
            waiting = outcomes != FAILED
            for root, radius in zip(self.roots, self._radii, strict=True):
                waiting &= (condition.apart(points, root) > radius).any(axis=1)
            if not waiting.any():  # as in most rounds of scattered starts
                return
            waiting[waiting] = condition.inside(points[waiting])
            order = np.argsort(outcomes < CONVERGED, kind="stable")
            for index in order[waiting[order]]:
                if not waiting[index] or len(self.roots) > limit:
                    continue
                u = points[index]
                waiting &= (np.abs(points - u) > _SAME_END * np.abs(u)).any(axis=1)
                if found := self._examine(u, outcomes[index] >= CONVERGED):
                    root, radius = condition.onto_boundary(found[0]), found[1]
                    waiting &= (condition.apart(points, root) > radius).any(axis=1)
                    if condition.inside(found[0]) and not self._has(root, radius):
                        self.roots.append(root)
                        self._radii.append(radius)

    @cached_property
    def _has_exponential(self) -> bool:
        expressions = self._condition.numerics.expressions
        return expressions is None or any(f.has(*_EXPONENTIAL) for f in expressions)

    def _has(self, u: Vector, radius: Vector) -> bool:
        if not self.roots:
            return False
        near = self._condition.apart(np.array(self.roots), u) <= np.maximum(self._radii, radius)
        return bool(near.all(axis=1).any())

    def _examine(self, u: Vector, converged: bool) -> tuple[Vector, Vector] | None:
        """Return the isolated root at u, if there is one, and the radius of its uncertainty."""
        condition = self._condition
        if not converged and self._patience <= 0:
            return None
        point = _with_exact_zeros(_Point(condition, u))
        u = point.u
        size = with_radii(np.abs(u), condition.numerics.angle_periods)
        scale = np.where(u == 0, condition.typical, size)
        # The size of each equation's terms; a little way off, since at a root they may all vanish.
        beside = u + _REACH * scale * np.sqrt(1 + np.arange(len(u)) / len(u))
        terms = np.nan_to_num(_TERMS_A_NOISE * condition.noise(beside))
        terms += _TERMS_A_NOISE * point.noise
        if not point.is_root(converged) or (abs(point.residual) > _LARGEST_RESIDUAL * terms).any():
            return None
        terms[terms == 0] = 1.0
        matrix = point.jacobian * scale / terms[:, None]
        radius = np.minimum(point.uncertainty, _WIDEST_RADIUS * size) + FINAL_STEP * size
        if not np.isfinite(matrix).all():  # such as sqrt(x) at 0
            return u, radius
        left, singular, right = np.linalg.svd(matrix)
        if singular[-1] > _NEARLY_SINGULAR:
            return u, radius
        if self._patience <= 0 or _is_saturated(point):
            self._patience -= 1
            return None
        # Where exp has grown until rounding rivals the equation, only Newton's word counts.
        swamped = (point.noise > _SWAMPED * condition.noise(condition.typical)).any()
        if swamped and self._has_exponential:
            return (u, radius) if converged else None
        null = right[singular <= _NEARLY_SINGULAR]
        for direction in _null_directions(matrix, null, u != 0):
            points, residuals = _valley(condition, u, scale, terms, direction, _PROBE)
            solved = np.abs(residuals).max(axis=1) <= 3 * _ROUNDING
            points[(u == 0) & (np.abs(points) < _ALONG_FACE * _REACH * scale)] = 0.0
            for side in (slice(0, 3), slice(-3, None)):
                # `terms` overrates the rounding where states are zero, so one point is checked.
                inside = points[side][condition.inside(points[side])] if solved[side].all() else ()
                if any(_Point(condition, point).is_root(False) for point in inside):
                    self.continuum = u if self.continuum is None else self.continuum
                    self._patience -= _CONTINUUM_COST
                    return None
        heights = residuals @ left[:, -1]
        leaves_face = (np.abs(direction[u == 0]) > _ALONG_FACE).any()
        if len(null) > 1 or leaves_face or np.isnan(heights).any():
            return u, radius
        cluster = _cluster(heights)
        if cluster is None:
            self._patience -= 1
            return (u, radius) if point.is_root(False) else None
        centre, spread = cluster
        if spread > 0:
            moved = _valley(condition, u, scale, terms, direction, np.array([centre]))[0][0]
            return np.where(u == 0, 0.0, moved), 3 * spread * size
        return u, radius


class _Point:
    """The equations at one point, with their rounding error and the point's own uncertainty."""

    def __init__(self, condition: EquilibriumCondition, u: Vector) -> None:
        self.condition, self.u = condition, u
        self.residual, self.jacobian = condition.residual(u), condition.jacobian(u)
        self.noise = condition.noise(u)
        try:
            inverse = np.abs(np.linalg.inv(self.jacobian))
        except np.linalg.LinAlgError:
            inverse = np.full_like(self.jacobian, np.inf)
        bound = inverse @ (_NOISE_MARGIN * self.noise + _MOST_MULTIPLICITY * np.abs(self.residual))
        self.uncertainty = np.where(np.isnan(bound), np.inf, bound)

    def is_root(self, converged: bool) -> bool:
        slack = np.nan_to_num(np.abs(self.jacobian * self.u)).sum(axis=1) if converged else 0
        allowed = _NOISE_MARGIN * self.noise + _CONVERGED_SLACK * slack
        return bool((np.abs(self.residual) <= allowed).all())


def _null_directions(matrix: Matrix, null: Matrix, is_off_face: NDArray[np.bool_]) -> list[Vector]:
    """Return unit vectors along which a continuum may leave a singular root.

    Where several meet, as on the faces of a reaction network, a mixture of them follows none.
    """
    spaces = [null]
    if len(null) > 1:
        spaces.append(null[-1:])
        if is_off_face.any() and not is_off_face.all():
            _, singular, right = np.linalg.svd(matrix[:, is_off_face])
            spaces.append(right[singular <= _NEARLY_SINGULAR] @ np.eye(len(matrix))[is_off_face])
    mixtures = [np.sqrt(np.arange(len(space)) + 1.0) @ space for space in spaces if len(space)]
    return [mixture / np.linalg.norm(mixture) for mixture in mixtures]


def _with_exact_zeros(point: _Point) -> _Point:
    """Set to zero the states that are smaller than their uncertainty, if that leaves a root."""
    u, condition = point.u, point.condition
    faint = (u != 0) & (np.abs(u) <= np.minimum(point.uncertainty, _FAINT * condition.typical))
    if faint.any() and (trial := _Point(condition, np.where(faint, 0.0, u))).is_root(False):
        return trial
    for j in np.flatnonzero(faint) if faint.sum() > 1 else ():
        trial = _Point(condition, np.where(np.arange(len(u)) == j, 0.0, point.u))
        point = trial if trial.is_root(False) else point
    return point


def _is_saturated(point: _Point) -> bool:
    """Tell whether an equation is zero only because exp or tanh has run out of digits.

    An analytic function that is zero all the way out along a line is zero all the way in as well.
    """
    condition, u = point.condition, point.u
    expressions = condition.numerics.expressions or []
    if any(expression.has(*_NOT_ANALYTIC) for expression in expressions):
        return False
    for j in np.flatnonzero(u):
        line = np.tile(u, (4, 1))
        near, far = _INWARDS
        line[:, j] *= [*_OUTWARDS, near, min(far, near * condition.typical[j] / abs(u[j]))]
        residuals = np.abs(condition.residual(line))
        outside = (residuals[:2] <= _NOISE_MARGIN * point.noise).all(axis=0)
        noise = np.array([condition.noise(v) for v in line[2:]])
        inside = (residuals[2:] <= _NOISE_MARGIN * noise).all(axis=0)
        if (outside & ~inside).any():
            return True
    return False


def _valley(
    condition: EquilibriumCondition,
    u: Vector,
    scale: Vector,
    terms: Vector,
    direction: Vector,
    distances: Vector,
) -> tuple[Matrix, Matrix]:
    """Minimise the residual (Gauss-Newton) on planes across a direction, at distances along it.

    This is the Lyapunov-Schmidt reduction: what is left of the residual is a function of one
    variable, with the same roots and multiplicities as the system.
    """
    across = np.linalg.svd(direction[None])[2][1:].T * scale[:, None]
    points = u + distances[:, None] * direction * scale
    residuals = condition.residual(points) / terms
    for _ in range(12 if len(u) > 1 else 0):
        matrices = _finite(condition.jacobian(points) @ across / terms[:, None])
        steps = np.linalg.pinv(matrices, _RANK_GAP) @ _finite(residuals)[..., None]
        points = points - np.clip(steps[..., 0], -_LONGEST_STEP, _LONGEST_STEP) @ across.T
        residuals = condition.residual(points) / terms
        if np.abs(steps).max() < _LAST_STEP:
            break
    return points, residuals


def _finite(values: Matrix) -> Matrix:
    return np.where(np.isfinite(values), values, 0.0)


def _cluster(heights: Vector) -> tuple[float, float] | None:
    """Return the centre and radius of the roots near 0 that rounding cannot tell apart.

    Rounding scatters a root of multiplicity m by eps**(1/m), but hardly moves the mean of the
    scattered roots of a polynomial fitted well outside the noise.
    """
    fit = Polynomial.fit(_PROBE, heights, 8)
    noise = max(8 * np.abs(fit(_PROBE) - heights).max(), _ROUNDING)
    if noise > _ROUGH:
        return None
    roots = np.array(fit.roots(), dtype=complex)
    roots = roots[np.argsort(np.abs(roots))]
    for count in range(len(roots), 0, -1):
        centre = np.mean(roots[:count]).real
        spread = np.abs(roots[:count] - centre).max()
        between = fit(centre + spread * np.array([-0.5, 0.0, 0.5]))
        if abs(centre) + spread < _PROBE[0] / 2 and np.abs(between).max() <= noise:
            if count > 1:  # a simple root of the derivative of order count - 1
                lower = fit.deriv(count - 1)
                centre -= lower(centre) / lower.deriv()(centre)
                spread = max(spread, abs(noise / lower.deriv()(centre)) ** (1 / count))
            return float(centre), float(spread)
    return None
