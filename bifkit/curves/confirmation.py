"""Checking the special points of a bifurcation curve of cycles.

The zeros of the cubic coefficient (GPD, CH) are sought again on finer meshes. On long or spiky
orbits the coefficient's terms cancel to many digits, so a mesh that suits the orbit and its
multipliers can still get its sign wrong.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bifkit.continuation.curve import DOUBT, EVENT, Stop
from bifkit.continuation.records import Records
from bifkit.curves.problem import Problem
from bifkit.curves.segment import Segment
from bifkit.curves.special import is_coefficient
from bifkit.curves.tracing import Trace
from bifkit.errors import ConvergenceError

_FINENESS = (1.8, 3.2)


def _without_noise_at_stalls(trace: Trace) -> Trace:
    """Return the trace with no claim made where the loop crawled before it stalled."""
    records, facts = trace.records, trace.records.facts.copy()
    values = records.unknowns(0, 2) / trace.problem.widths
    for end, stop in zip((0, -1), trace.stops, strict=True):
        if stop == Stop.STALLED:
            near = np.abs(values - values[end]).max(axis=1) < 1e-5
            facts[near, EVENT], facts[near, DOUBT] = -1, 1
    return replace(trace, records=replace(records, facts=facts))


def confirmed(trace: Trace) -> Trace:
    """Return the trace with each GPD or CH moved to where a fine mesh puts it, or dropped."""
    if Stop.STALLED in trace.stops:
        trace = _without_noise_at_stalls(trace)
    problem, records = trace.problem, trace.records
    meshes = [mesh for factor in _FINENESS if (mesh := problem.finer(factor))]
    events = np.flatnonzero(records.facts[:, EVENT] >= 0).tolist()
    suspects = [i for i in events if is_coefficient(problem, records.facts[i])]
    if not (meshes and suspects):
        return trace
    kept = [i for i in range(len(records)) if i not in suspects]
    test = int(records.facts[suspects[0], EVENT])
    signs: dict[int, float] = {}

    def sign(index: int) -> float:
        """Return the coefficient's sign at a point, or 0 if the meshes disagree on its value."""
        if index not in signs:
            other = index - 1 if index else 1
            try:
                points = [Segment(mesh, records, index, other).point(0.0) for mesh in meshes]
                coarse, fine = (problem.tests(point.facts[0])[test] for point in points)
                signs[index] = np.sign(fine) if abs(coarse - fine) < 0.3 * abs(fine) else 0.0
            except ConvergenceError:
                signs[index] = 0.0
        return signs[index]

    zeros = {}
    for suspect in suspects:
        middle = int(np.searchsorted(kept, suspect))
        for first, second in pairwise(kept[max(0, middle - 2) : middle + 2]):
            if first not in zeros and sign(first) * sign(second) < 0:
                zeros[first] = _zero(meshes[-1], records, first, second, test)
    parts = [part for i in kept for part in (records.only(i), zeros.get(i)) if part is not None]
    return replace(trace, records=Records.joined(*parts))


def _zero(problem: Problem, records: Records, first: int, second: int, test: int) -> Records | None:
    try:
        segment = Segment(problem, records, first, second)
        point = segment.where(lambda one: problem.tests(one.facts[0])[test], -1, 0.0, 1e-8)
    except (ConvergenceError, ValueError):  # the latter if the coefficient is NaN, at a pole
        return None
    point.facts[0, EVENT] = test
    return point
