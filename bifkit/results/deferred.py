"""The cycles of a curve whose file holds what each shows, but the orbits of only a few."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from bifkit.archive import Record, array_entry, entry
from bifkit.continuation.curve import SIZE
from bifkit.continuation.records import Records
from bifkit.curves.following.phase import Landmark, landmark_of
from bifkit.curves.following.retracing import Retracer
from bifkit.curves.systems.problem import CurveProblem
from bifkit.kernels.schemes import FIRST_INTERVAL, SCHEME, STAGES
from bifkit.kernels.struct import IntVector, Matrix
from bifkit.results import sketches
from bifkit.results.values import Values

_LANDMARK_BITS = 28  # its error is then below that of an orbit between its nodes


@dataclass(frozen=True, eq=False)
class _Cycle:
    """A `Deferred` point."""

    retracer: Retracer
    index: int
    extremes: Matrix
    intervals: int

    def solved(self) -> Records:
        return self.retracer.point(self.index)


def has_orbits(problem: CurveProblem) -> bool:
    """Tell whether the points are orbits of a flow. Those of a map are short, and all shown."""
    return problem.kind.system == "cycles" and not problem.model.is_map


def intervals_of(problem: CurveProblem, records: Records) -> IntVector:
    """Return the number of intervals of each point's mesh."""
    block = 1 + (STAGES + 1) * len(problem.typical)
    counts = (records.diagnostics[:, SIZE].astype(int) - problem.lead - FIRST_INTERVAL) // block
    for index, cycle in enumerate(() if records.deferred is None else records.deferred):
        counts[index] = counts[index] if cycle is None else cycle.intervals
    return counts


def _landmark(problem: CurveProblem, records: Records, index: int) -> Landmark:
    if records.deferred is not None and (cycle := records.deferred[index]) is not None:
        known: Landmark = cycle.retracer.landmarks[cycle.index]
        return known
    if problem.model.period is not None:  # the forcing fixes the phase
        return Landmark(0.0, 0.0, 1)
    return landmark_of(problem.orbit(records.x(index)))


def outlines(problem: CurveProblem, records: Records) -> Record:
    """Return all that is kept of every point, besides its diagnostics."""
    values, start = Values(problem, records), problem.lead + FIRST_INTERVAL
    extremes = [[values.extreme(name, sign) for name in problem.model.states] for sign in (1, -1)]
    landmarks = np.array([_landmark(problem, records, index) for index in range(len(records))])
    orbits = (problem.orbit(records.head(index)) for index in range(len(records)))
    return {
        "headers": records.unknowns(0, start),
        "first_states": records.unknowns(start + 1, len(problem.typical)),
        "advances": np.array([orbit.advance + np.zeros(len(problem.typical)) for orbit in orbits]),
        "extremes": np.array(extremes).transpose(2, 0, 1),
        "intervals": intervals_of(problem, records),
        "landmarks": sketches.rounded(landmarks[:, :2], _LANDMARK_BITS),
        "ways": landmarks[:, 2].astype(int),
    }


def sketched(problem: CurveProblem, records: Records, indices: Collection[int]) -> Record:
    """Return the sketches of some points."""
    chosen = sorted(indices)
    drawn = sketches.encode(problem, [records.x(i) for i in chosen]) if chosen else None
    return {"sketched": np.array(chosen, int), "sketches": drawn}


def stand_ins(problem: CurveProblem, record: Record, diagnostics: Matrix) -> Records:
    """Return each point as an orbit of one interval with the right ends; or raise ValueError."""
    count, n, start = len(diagnostics), len(problem.typical), problem.lead + FIRST_INTERVAL
    if not has_orbits(problem):
        raise ValueError("its curve has no orbits to outline")
    headers = array_entry(record, "headers", float, count, start)
    first, laps = (
        array_entry(record, key, float, count, n) for key in ("first_states", "advances")
    )
    points = np.column_stack([headers, np.ones(count), np.tile(first, STAGES), first + laps])
    samples = points[np.unique(points[:, problem.lead + SCHEME], return_index=True)[1]]
    if not (np.isfinite(points).all() and all(map(problem.fits, samples))):
        raise ValueError("its points do not belong to its model")
    diagnostics[:, SIZE] = points.shape[1]
    return Records.packed(diagnostics, np.column_stack([points, 0 * points]).ravel())


def with_orbits(
    problem: CurveProblem, record: Record, records: Records, whole: dict[int, Records]
) -> Records:
    """Return stand-ins that solve for their orbits when asked; or raise ValueError."""
    count, n = len(records), len(problem.typical)
    extremes = array_entry(record, "extremes", float, count, 2, len(problem.model.states))
    intervals, ways = (array_entry(record, key, int, count) for key in ("intervals", "ways"))
    places = array_entry(record, "landmarks", float, count, 2)
    indices = array_entry(record, "sketched", int, None).tolist()
    is_known = set(ways.tolist()) <= set(range(-n, n + 1)) - {0} and np.isfinite(places).all()
    if not (is_known and intervals.min() > 0 and set(indices) <= set(range(count))):
        raise ValueError("its outlines of orbits do not belong to its points")
    rough = (
        sketches.decode(problem, entry(record, "sketches", dict), len(indices)) if indices else []
    )
    retracer = Retracer(
        problem,
        records,
        extremes[..., problem.numerics.kept],
        list(map(Landmark, *places.T.tolist(), ways.tolist())),
        dict(zip(indices, rough, strict=True)),
        whole,
    )
    cycles = [_Cycle(retracer, i, extremes[i], k) for i, k in enumerate(intervals.tolist())]
    return replace(records, deferred=np.array(cycles, object))
