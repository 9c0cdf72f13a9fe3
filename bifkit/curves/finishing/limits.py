"""Finding the connecting orbit on which a curve of cycles ends, on its own equations."""

from dataclasses import replace
from typing import cast

import numpy as np

from bifkit.continuation.corrector import correct
from bifkit.continuation.curve import CURRENT, ERROR, Curve, Role, Stop
from bifkit.continuation.driver import keep_trial, place
from bifkit.continuation.records import Records
from bifkit.curves.following.tracing import Trace, from_regular
from bifkit.curves.kinds.registry import find_kind, make_problem
from bifkit.curves.points.passages import NEAR, Passages
from bifkit.curves.points.site import Site
from bifkit.curves.systems.connections.problem import ConnectionProblem
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import BifkitError
from bifkit.kernels.struct import Vector

# How near a saddle the last cycle must pass. One that was left as unstable need not be long.
_WIDEST_GAPS = {Stop.LONG_PERIOD: NEAR, Stop.SLOWING: NEAR, Stop.STALLED: NEAR, Stop.UNSTABLE: 1e-3}
_SHORTER = 0.6  # the parameter's drift is measured since the period was this share of the last
_DRIFTS = 3.0  # what is left of its way: 0.6 drifts to a SNIC, 1.5 to a resonance, less to a saddle
_LEAST_DRIFT, _MOST_DRIFT = 1e-6, 0.1  # of the range
_MOST_ROUNDS = 8
_SETTLED = 1e-8  # of the range: a round of adapting that moves the parameter less was the last
_NUDGE = 1e-4  # of the range: a leg that no parameter breaks does not come back from so far
_AGREED = 1e-6
_NOISE = 1e-11
_MOST_POINTS = 60  # along a homoclinic curve, to its neutral saddle


def _isolated(problem: CurveProblem, x: Vector) -> Records | None:
    """Return the connection near x in one parameter, with the mesh and the tails that suit it."""
    curve, width = problem.new_curve(x), problem.widths_at(x)[0]
    for turn in range(_MOST_ROUNDS):
        size, value = len(x), x[0]
        place(curve, x, np.eye(1, len(x))[0])
        if not correct(curve.seen_as(Curve), -1, True):
            curve.raise_pending()
            return None
        x = curve.x[: curve.size].copy()
        if (turn or size == len(x)) and abs(x[0] - value) < _SETTLED * width:
            keep_trial(curve, CURRENT)
            return Records.current(curve)
    return None


def _limit_point(problem: CurveProblem, x: Vector, reach: float) -> Site | None:
    """Return the connection within `reach` of x, if two discretisations agree on it."""
    if (coarse := _isolated(problem, x)) is None or abs(coarse.x(0)[0] - x[0]) > reach:
        return None
    start, width = coarse.x(0).copy(), problem.widths_at(x)[0]
    start[0] += _NUDGE * width * (problem.kind.name == "HET")
    if (fine := _isolated(problem.finer() or problem, start)) is None:
        return None
    value, ((low, high),) = fine.x(0)[0], problem.ranges.values()
    shift = abs(value - coarse.x(0)[0])
    is_last = [role == Role.TERMINAL for _, role in problem.kind.tests]
    tests = problem.tests(fine.diagnostics[0])[: problem.test_count]
    if not (shift < _AGREED * width and low <= value <= high and (tests[is_last] > 0).all()):
        return None
    fine.diagnostics[0, ERROR] += (shift + _NOISE * width) / problem.widths[0]
    return Site(problem, fine, 0, problem.kind.name)


def _neutral_saddle(problem: CurveProblem, x: Vector) -> Site | None:
    """Return the point of a curve of connections at which the folds of cycles beside x end.

    They are exponentially close to that curve for a long way, so the point may lie far off.
    """
    brief = replace(problem.options, max_points=_MOST_POINTS, max_step=None)
    trace = from_regular(replace(problem, options=brief), x, may_pin=False).uninterrupted()
    records = trace.records
    start = np.abs((records.unknowns(0, 2) - x[:2]) / problem.widths).sum(axis=1).argmin()
    found = [index for index, kind in trace.kinds.items() if kind == "NSS"]
    if (index := min(found, key=lambda k: abs(k - int(start)), default=None)) is None:
        return None
    rows = range(max(index - 1, 0), min(index + 2, len(records)))
    return Site(problem, records.only(*rows), index - rows[0], "NSS")


def _earlier(problem: CurveProblem, records: Records) -> int | None:
    """Return the first point whose period is clearly shorter than that of point 0."""
    periods = cast(Vector, problem.turns(records))
    return next(iter(np.flatnonzero(periods < _SHORTER * periods[0]).tolist()), None)


def _reach(problem: CurveProblem, records: Records) -> float:
    """Return how far the parameter can still move beyond the first point."""
    values = records.unknowns(0, 1)[: (_earlier(problem, records) or len(records)) + 1, 0]
    width = problem.widths_at(values[:1])[0]
    return float(np.clip(_DRIFTS * np.ptp(values), _LEAST_DRIFT * width, _MOST_DRIFT * width))


def _limit(old: CurveProblem, records: Records, stop: Stop) -> Site | None:
    last = Site(old, records, 0, "")
    passages = Passages(old, last.p, last.orbit())
    options = replace(old.options, progress=False, seconds=np.inf)
    # On a curve of folds the saddles move too, so that an earlier cycle tells nothing.
    row = None if old.kind.is_bifurcation else _earlier(old, records)
    earlier = Site(old, records, row, "").orbit() if row else None
    for name, guess in passages.guesses(_WIDEST_GAPS[stop], earlier):
        kind = find_kind(name, False)
        problem = make_problem(old.model, last.p, kind, old.ranges, old.typical, options)
        x = problem.unknowns(last.p, guess.pack())
        try:
            if old.kind.is_bifurcation:
                site = None if name == "SNIC" else _neutral_saddle(problem, x)
            else:
                site = _limit_point(problem, x, _reach(old, records))
        except BifkitError:
            continue
        if site is not None:
            saddles = cast(ConnectionProblem, problem).connection(site.x).equilibria
            if site.kind == "NSS" or all(passages.gaps(u).min() < NEAR for u in saddles):
                return site
    return None


def with_limits(trace: Trace) -> Trace:
    """Return a trace of a flow's cycles with its `limits`. A stall beside one is no fault."""
    limits: list[Site | None] = [None, None]
    stops = list(trace.stops)
    for end, records in enumerate((trace.records, trace.records.reversed())):
        if stops[end] in _WIDEST_GAPS and len(records) > 1:
            limits[end] = _limit(trace.problem, records, stops[end])
            if limits[end] and stops[end] == Stop.STALLED:
                stops[end] = Stop.LONG_PERIOD
    return replace(trace, stops=(stops[0], stops[1]), limits=(limits[0], limits[1]))
