"""Telling whether two computed points are the same solution, whatever their mesh and phase."""

import numpy as np

from bifkit.curves.points.site import Site
from bifkit.curves.systems.model_curve import SMALLEST_SHARE

_FIXED_UNIT = 1e-6  # of its value: the unit of a parameter that has no range


def is_same_solution(one: Site, other: Site, tolerance: float) -> bool:
    """Compare two sites of one model, to a tolerance relative to ranges and state sizes."""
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
    return abs(period - other_period) <= 10 * tolerance * period and bool(
        (gaps <= 10 * tolerance * sizes).all()
    )
