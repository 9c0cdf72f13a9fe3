"""Telling whether two computed points are the same solution, whatever their mesh and phase."""

import math

import numpy as np

from bifkit.continuation.curve import TINY
from bifkit.curves.points.site import Site
from bifkit.curves.systems.model_curve import SMALLEST_SHARE

_OFF_PATH = 0.03  # of the span: chords through the points of a mesh stray less from the orbit
_LEAST_SPAN = 0.03  # of its size: a state that swings less is compared as if it swung so much
_FIXED_UNIT = 1e-6  # of its value: the unit of a parameter that has no range


def is_same_solution(one: Site, other: Site, tolerance: float) -> bool:
    """Compare two sites of one model, to a tolerance relative to ranges and state sizes."""
    for place, width in zip(one.problem.free, one.problem.widths.tolist(), strict=True):
        # Most pairs differ in a free parameter, which is quick to see.
        if (
            abs(one.p[place] - other.p[place]) > 2 * tolerance * width
            and other.problem.ranges == one.problem.ranges
        ):
            return False
    units = _FIXED_UNIT * np.abs(one.p)
    for problem in (one.problem, other.problem):
        units[list(problem.free)] += problem.widths_at(one.p.take(problem.free)) / 2
    if not (np.abs(one.p - other.p) <= tolerance * units).all():
        return False
    period, mean, size = one.problem.moments(one.diagnostics)
    other_period, other_mean, other_size = other.problem.moments(other.diagnostics)
    sizes = (
        size + other_size + SMALLEST_SHARE * np.minimum(one.problem.typical, other.problem.typical)
    )
    gaps = np.maximum(np.abs(mean - other_mean), np.abs(size - other_size))
    is_alike = math.isclose(period, other_period, rel_tol=10 * tolerance)
    return is_alike and bool((gaps <= 10 * tolerance * sizes).all()) and _share_path(one, other)


def _share_path(one: Site, other: Site) -> bool:
    """Tell whether one orbit starts on the other. Waves that run both ways have equal moments."""
    if one.is_connection:
        return True
    orbit, start = other.orbit(), one.orbit().first_state
    path = orbit.states.reshape(-1, len(start))
    units = np.ptp(path, axis=0) + _LEAST_SPAN * (np.abs(path).max(axis=0) + other.problem.typical)
    periods, offsets = other.problem.numerics.angle_periods, start - path
    if periods.any():
        offsets -= periods * np.round(offsets / np.where(periods > 0, periods, np.inf))
    moves = np.diff(path, axis=0, append=path[-1:]) * (not orbit.is_discrete) / units
    offsets /= units
    shares = np.clip((offsets * moves).sum(axis=1) / ((moves**2).sum(axis=1) + TINY), 0, 1)
    return bool(np.abs(offsets - shares[:, None] * moves).max(axis=1).min() < _OFF_PATH)
