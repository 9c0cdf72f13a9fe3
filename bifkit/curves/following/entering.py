"""Reaching the ranges along a curve whose start lies outside them."""

from dataclasses import replace

import numpy as np

from bifkit.continuation.curve import (
    EVENT,
)
from bifkit.continuation.records import Records
from bifkit.curves.following.tracing import Starter, Trace, from_regular
from bifkit.curves.systems.problem import CurveProblem, Ranges
from bifkit.errors import ConvergenceError
from bifkit.kernels.struct import Vector


def inside_ranges(problem: CurveProblem, values: Vector, start: Starter) -> Trace:
    """Return ``start(problem)``, first moving into the ranges if `values` lie outside."""
    bounds = zip(values.tolist(), problem.ranges.values(), strict=False)
    if all(low <= value <= high for value, (low, high) in bounds):
        return start(problem)
    wide = {}
    for (name, (low, high)), value in zip(problem.ranges.items(), values.tolist(), strict=False):
        # The margin lets the curve fold back, but does not change a parameter's sign.
        margin = max(value, high) - min(value, low)
        below = max(value - margin, value / 8) if value > 0 else value - margin
        above = min(value + margin, value / 8) if value < 0 else value + margin
        wide[name] = (below if value < low else low, above if value > high else high)
    approach = start(problem.within(wide)).uninterrupted()
    if (entry := _entry(approach, problem.ranges, values)) is None:
        wanted = " and ".join(
            f"{name} in ({a:g}, {b:g})" for name, (a, b) in problem.ranges.items()
        )
        given = ", ".join(
            f"{name} = {v:g}" for name, v in zip(problem.ranges, values, strict=False)
        )
        raise ConvergenceError(
            f"The branch through {given} does not reach {wanted}. Widen the range to see where it "
            "goes, or start inside it."
        )
    inner = replace(approach.problem, ranges=problem.ranges)
    return from_regular(inner, entry.x(0), inner.memory(entry.diagnostics[0]))


def _entry(trace: Trace, ranges: Ranges, start: Vector) -> Records | None:
    """Return the point well inside the ranges that is nearest to the start along the trace."""
    low, high = np.array(list(ranges.values())).T
    records = trace.records
    values = records.unknowns(0, len(ranges))
    inside = ((low <= values) & (values <= high)).all(axis=1) & (records.diagnostics[:, EVENT] < 0)
    if not inside.any():
        return None
    origin = (np.abs(values - start[: len(ranges)]) / (high - low)).sum(axis=1).argmin()
    (indices,) = inside.nonzero()
    return records.only(int(indices[np.abs(indices - origin).argmin()]))
