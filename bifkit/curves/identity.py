"""Telling whether two computed points are the same solution, whatever their mesh and phase."""

import numpy as np

from bifkit.curves.site import Site
from bifkit.kernels.struct import Vector


def _signature(site: Site) -> tuple[float, Vector, Vector]:
    """Return the period, and the mean and root mean square of every state."""
    problem = site.problem
    marks = problem.marks(site.facts)[problem.lead :]
    if not problem.kind.is_periodic:
        period, mean, size = float(problem.model.is_map), marks, np.abs(marks)
    else:
        period, (mean, size) = float(marks[0]), np.split(marks[1:], 2)
    return period, mean, size


def is_same_solution(one: Site, other: Site, tolerance: float) -> bool:
    """Compare two sites of one model, to a tolerance relative to ranges and state sizes."""
    units = 1e-6 * np.abs(one.p)
    for problem in (one.problem, other.problem):
        units[list(problem.free)] += [(high - low) / 2 for low, high in problem.ranges.values()]
    if not (np.abs(one.p - other.p) <= tolerance * units).all():
        return False
    (period, mean, size), (other_period, other_mean, other_size) = map(_signature, (one, other))
    sizes = size + other_size + 0.05 * np.minimum(one.problem.typical, other.problem.typical)
    gaps = np.maximum(np.abs(mean - other_mean), np.abs(size - other_size))
    return abs(period - other_period) <= 10 * tolerance * period and bool(
        (gaps <= 10 * tolerance * sizes).all()
    )
