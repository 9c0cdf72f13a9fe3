"""Checking special points of cycles on finer meshes.

The zeros of the cubic coefficient (GPD, CH) are sought again on finer meshes. On long or spiky
orbits the coefficient's terms cancel to many digits, so a mesh that suits the orbit and its
multipliers can still get its sign wrong.
A fold that fell among unreliable points is sought there too.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from bifkit.continuation.curve import CORNER, DOUBT, EVENT, UNTRUSTED, Stop
from bifkit.continuation.records import Records
from bifkit.curves.following.tracing import Trace
from bifkit.curves.points.segment import Segment
from bifkit.curves.points.special import is_coefficient
from bifkit.curves.systems.kind import FOLD_TEST
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError

_FINENESS = (1.8, 3.2)
_AGREEMENT = 0.3  # two meshes that differ by less of a coefficient agree on its sign
_FEW_BLURRED = 3  # more unreliable points in a row are a canard's, which no mesh clears
_POSITION_TOLERANCE = 1e-8  # the coefficient's own error allows no better


def _without_noise_at_stalls(trace: Trace) -> Trace:
    """Return the trace with no claim made where the loop crawled before it stalled."""
    records, diagnostics = trace.records, trace.records.diagnostics.copy()
    values = records.unknowns(0, 2) / trace.problem.widths
    for end, stop in zip((0, -1), trace.stops, strict=True):
        if stop == Stop.STALLED:
            near = np.abs(values - values[end]).max(axis=1) < trace.problem.stall_noise
            diagnostics[near, EVENT], diagnostics[near, DOUBT] = -1, 1
    return replace(trace, records=replace(records, diagnostics=diagnostics))


def confirmed(trace: Trace) -> Trace:
    """Return the trace with each GPD or CH moved to where a fine mesh puts it, or dropped."""
    if Stop.STALLED in trace.stops:
        trace = _without_noise_at_stalls(trace)
    problem, records = trace.problem, trace.records
    suspects = [i for i in records.events() if is_coefficient(problem, records.diagnostics[i])]
    meshes = [mesh for factor in _FINENESS if suspects and (mesh := problem.finer(factor))]
    if not meshes:
        return trace
    kept = [i for i in range(len(records)) if i not in suspects]
    test = int(records.diagnostics[suspects[0], EVENT])
    signs: dict[int, float] = {}

    def sign(index: int) -> float:
        """Return the coefficient's sign at a point, or 0 if the meshes disagree on its value."""
        if index not in signs:
            other = index - 1 if index else 1
            try:
                points = [Segment(mesh, records, index, other).point(0.0) for mesh in meshes]
                coarse, fine = (problem.tests(point.diagnostics[0])[test] for point in points)
                signs[index] = np.sign(fine) if abs(coarse - fine) < _AGREEMENT * abs(fine) else 0.0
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


def with_blurred_folds(trace: Trace) -> Trace:
    """Return the branch with each fold that a few points of unreliable multipliers hid.

    At a fold the multiplier 1 is double, so a mesh that lags behind the orbit shows there first.
    """
    problem, records = trace.problem, trace.records
    diagnostics = records.diagnostics
    (trusted,) = (diagnostics[:, DOUBT] <= UNTRUSTED).nonzero()
    if len(trusted) == len(records) or (mesh := problem.finer(_FINENESS[-1])) is None:
        return trace
    gaps, parts, start = problem.tests(diagnostics)[:, FOLD_TEST], [], 0
    for first, last in pairwise(trusted.tolist()):
        rows = diagnostics[first : last + 1]
        if not 0 < last - first - 1 <= _FEW_BLURRED or not gaps[first] * gaps[last] < 0:
            continue
        turns = records.tangent(first)[0] * records.tangent(last)[0] < 0
        if not turns or (rows[:, EVENT] >= 0).any() or rows[:, CORNER].any():
            continue
        base, other = sorted((first, last), key=lambda row: diagnostics[row, DOUBT])
        fold = _zero(mesh, records, base, other, FOLD_TEST)
        if fold is not None and abs(problem.tests(fold.diagnostics[0])[FOLD_TEST]) < UNTRUSTED:
            parts += [records.only(*range(start, first + 1)), fold]
            start = last
    if not parts:
        return trace
    rest = records.only(*range(start, len(records)))
    return replace(trace, records=Records.joined(*parts, rest))


def _zero(
    problem: CurveProblem, records: Records, first: int, second: int, test: int
) -> Records | None:
    try:
        segment = Segment(problem, records, first, second)
        point = segment.where(
            lambda one: problem.tests(one.diagnostics[0])[test], -1, 0.0, _POSITION_TOLERANCE
        )
    except (ConvergenceError, ValueError):  # the latter if the coefficient is NaN, at a pole
        return None
    point.diagnostics[0, EVENT] = test
    return point
