"""The geometry of a planar flow in a window: nullclines, orbits and invariant manifolds."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bifkit.errors import ArgumentError
from bifkit.model.circles import shortest
from bifkit.model.numerics import numerics

if TYPE_CHECKING:
    from bifkit.model.model import Model

_GRID = 301
_MOST_STEPS = 3000
_LONGEST_ORBIT = 25.0  # in widths of the window
_NEAR = 1e-4  # an orbit this close to an equilibrium, in widths of the window, has arrived


class Plane:
    """A flow with two degrees of freedom, in the coordinates of two of its states."""

    def __init__(self, model: Model, names: Sequence[str]) -> None:
        system = numerics(model)
        self._field, self._p = system.field, system.p
        shown = [model.states.index(name) for name in names]
        self.lower, self.upper = system.lower[shown], system.upper[shown]
        self._system = system
        is_own = {*names} == {*system.states}
        self.periods = system.full_periods[shown] * is_own  # of the axes that are angles, else 0
        # The axes are `offset + matrix @ u` of the states u that the constraints leave free.
        self._matrix, self._offset = np.eye(2), np.zeros(2)
        if tuple(names) != tuple(system.states):
            self._matrix = system.expansion.jacobian(system.guess, system.p)[shown]
            self._offset = (
                system.expand(system.guess, system.p)[shown] - self._matrix @ system.guess
            )
            elsewhere = system.expansion.jacobian(0.75 * system.guess + 0.125, system.p)[shown]
            linear = np.allclose(elsewhere, self._matrix, rtol=1e-9, atol=0)
            if not linear or np.linalg.det(self._matrix) == 0:
                raise ArgumentError(
                    f"{' and '.join(names)} do not serve as coordinates of this model's plane. "
                    f"Give ranges for {' and '.join(system.states)} instead."
                )
        self._inverse = np.linalg.inv(self._matrix)

    def _reduced(self, points: np.ndarray) -> np.ndarray:
        return (points - self._offset) @ self._inverse.T

    def velocity(self, points: np.ndarray) -> np.ndarray:
        """Return the flow at ``points[..., 2]``."""
        return self._field.evaluate(self._reduced(points), self._p) @ self._matrix.T

    def jacobian(self, point: np.ndarray) -> np.ndarray:
        """Return the derivative of the flow at one point."""
        return self._matrix @ self._field.jacobian(self._reduced(point), self._p) @ self._inverse

    def in_domain(self, points: np.ndarray, slack: np.ndarray) -> np.ndarray:
        """Say which points lie in the model's domain, or within `slack` of it along each axis."""
        system = self._system
        states = system.expand(self._reduced(points), self._p)
        slopes = system.expansion.jacobian(system.guess, self._p) @ self._inverse
        margin = np.abs(slopes) @ slack
        return ((states >= system.lower - margin) & (states <= system.upper + margin)).all(axis=-1)


def nullclines(plane: Plane, window: np.ndarray) -> list[list[np.ndarray]]:
    """Return, for each axis, the curves on which that state stands still (marching squares).

    `window` is ``[[left, bottom], [right, top]]``. Each curve is an array ``[point, 2]``.
    """
    import contourpy

    # Half a cell beyond the window, to see the sign change across an invariant edge.
    cell = (window[1] - window[0]) / (_GRID - 2)
    across, up = np.linspace(window[0] - cell / 2, window[1] + cell / 2, _GRID + 1).T
    grid = np.stack(np.meshgrid(across, up), axis=-1)
    speeds = np.where(plane.in_domain(grid, cell)[..., None], plane.velocity(grid), np.nan)
    result = []
    for axis in range(2):
        values = np.ma.masked_invalid(speeds[..., axis])
        curves = contourpy.contour_generator(across, up, values, line_type="Separate").lines(0.0)
        result.append([_without_poles(plane, np.array(curve), cell, axis) for curve in curves])
    return result


def _without_poles(plane: Plane, curve: np.ndarray, cell: np.ndarray, axis: int) -> np.ndarray:
    """Blank the points where the sign changes through infinity, not through zero."""
    # The difference across a zero grows with the distance; across a pole it shrinks.
    steps = cell * np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])[:, None]
    near, far = (plane.velocity(curve + k * steps)[..., axis] for k in (1, 2))
    change_near, change_far = (np.abs(v[0::2] - v[1::2]).max(axis=0) for v in (near, far))
    return np.where((change_far < 0.75 * change_near)[:, None], np.nan, curve)


def orbit(
    plane: Plane, start: np.ndarray, window: np.ndarray, equilibria: np.ndarray, sense: int = 1
) -> np.ndarray:
    """Follow du/ds = sense*f/|f| by arclength (LSODA), and return the points ``[point, 2]``.

    Lengths are in widths of the window, so the result does not depend on the units of the states
    or of time. The orbit ends at an equilibrium, outside the domain or far outside the window.
    An angle is never outside, and is not wrapped.
    """
    from scipy.integrate import LSODA

    size = window[1] - window[0]
    rests = (equilibria - window[0]) / size
    bounds = np.clip((np.array([plane.lower, plane.upper]) - window[0]) / size, -1, 2)
    bounds[:, plane.periods > 0] = [[-np.inf], [np.inf]]

    def distances_from(point: np.ndarray) -> np.ndarray:
        return np.asarray(np.hypot(*shortest(rests - point, plane.periods / size).T))

    def direction(_: float, point: np.ndarray) -> np.ndarray:
        velocity = plane.velocity(window[0] + point * size) / size
        speed = np.hypot(*velocity)
        return sense * velocity / speed if 0 < speed < np.inf else np.zeros(2)

    points = [(start - window[0]) / size]
    solver = LSODA(direction, 0, points[0], _LONGEST_ORBIT, rtol=1e-7, atol=1e-10, max_step=0.01)
    distances = distances_from(points[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # an orbit that cannot go on just ends
        while solver.status == "running" and len(points) < _MOST_STEPS:
            solver.step()
            points.append(solver.y)
            before, distances = distances, distances_from(solver.y)
            arrived = ((distances < _NEAR) & (distances < before)).any()
            if (
                arrived
                or (solver.y < bounds[0] - _NEAR).any()
                or (solver.y > bounds[1] + _NEAR).any()
            ):
                break
    return window[0] + np.array(points) * size


def manifold(
    plane: Plane, saddle: np.ndarray, window: np.ndarray, equilibria: np.ndarray, stable: bool
) -> list[np.ndarray]:
    """Return the arms of a saddle's stable or unstable manifold that lie in the domain.

    Each is the orbit, backwards for the stable one, of a point a short way along the eigenvector.
    """
    size = window[1] - window[0]
    rates, vectors = np.linalg.eig(plane.jacobian(saddle) * size / size[:, None])
    step = (
        _NEAR * size * vectors[:, np.argmin(rates.real) if stable else np.argmax(rates.real)].real
    )
    return [
        np.vstack([saddle, orbit(plane, start, window, equilibria, -1 if stable else 1)])
        for start in (saddle + step, saddle - step)
        if plane.in_domain(start, 1e-3 * _NEAR * size)
    ]


def reach(plane: Plane, start: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return the forward orbit of `start`, to size a window; only `start` if it escapes."""
    from scipy.integrate import LSODA

    rates = np.abs(np.linalg.eigvals(np.nan_to_num(plane.jacobian(start) * scale / scale[:, None])))
    rate = max(rates.max(), np.hypot(*plane.velocity(start) / scale))
    if not 0 < rate < np.inf:
        return start[None]
    points = [start]
    solver = LSODA(
        lambda _, point: plane.velocity(point), 0, start, 1e4 / rate, rtol=1e-4, atol=1e-8 * scale
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while solver.status == "running" and len(points) < _MOST_STEPS:
            solver.step()
            points.append(solver.y)
            if not (np.abs(solver.y - start) < 1e9 * scale).all():
                return start[None]
    # An orbit that is still moving outwards at the end is on its way to infinity.
    extents = [np.ptp(part, axis=0) for part in (points[: len(points) * 3 // 4 + 1], points)]
    is_escaping = (extents[1] > 1.5 * extents[0] + 1e-3 * scale) & (plane.periods == 0)
    return start[None] if is_escaping.any() else np.array(points)
