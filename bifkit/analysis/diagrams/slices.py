"""What the known branches hold at one value of the parameter."""

from collections.abc import Iterator, Sequence

import numpy as np

from bifkit.continuation.curve import AT_CORNER, CORNER, Stop
from bifkit.curves.points.identity import is_same_solution
from bifkit.curves.points.segment import Segment
from bifkit.curves.points.site import Site
from bifkit.errors import ConvergenceError
from bifkit.results.branch import Branch

_SAME_BRANCH = 1e-5
_BEND = 1e-2  # of its size: how far a step's arc may stray from the box of its ends


def steps_across(branch: Branch, value: float) -> list[int]:
    """Return the first point of each step of a branch that passes a value of its parameter."""
    gaps = branch._records.unknowns(0, 1)[:, 0] - value
    # A corner is two points, and the step between them has no length.
    is_corner = branch._records.diagnostics[:, CORNER] == AT_CORNER
    passes = (gaps[:-1] * gaps[1:] < 0) | (gaps[:-1] == 0) & ~(is_corner[:-1] & is_corner[1:])
    if len(passes):
        is_closed = branch._trace.stops[0] == Stop.CLOSED
        passes[-1] = (passes[-1] or gaps[-1] == 0) and not (is_closed and gaps[0] * gaps[-1] <= 0)
    return np.flatnonzero(passes).tolist()


def cut(branch: Branch, step: int, value: float) -> Site:
    """Return the point of a step at a value; the nearer end of it, if it cannot be solved."""
    problem, records = branch._problem, branch._records
    nearer = min((step, step + 1), key=lambda index: abs(records.x(index)[0] - value))
    if records.x(nearer)[0] != value:
        try:
            return Site(
                problem, Segment(problem, records, step, step + 1).at_parameter(0, value), 0, ""
            )
        except ConvergenceError:
            pass
    return branch._site(nearer)


def _candidates(branch: Branch, site: Site) -> Iterator[Site]:
    """Yield the points of a branch that could be the site."""
    problem, diagnostics = branch._problem, branch._records.diagnostics
    value, own = float(site.p[problem.free[0]]), site.problem.signature(site.diagnostics)
    own, signatures = own[site.problem.lead :], problem.signature(diagnostics)[:, problem.lead :]
    floors = np.abs(own)
    floors[-len(problem.signature_sizes) :] += problem.signature_sizes
    for step in steps_across(branch, value):
        first, second = signatures[step : step + 2]
        allowed = 2 * np.abs(second - first) + _BEND * floors
        if (np.abs(own - first) <= allowed).all() or problem.numerics.angle_periods.any():
            yield cut(branch, step, value)
    # The site may lie just beyond a fold or an end.
    gaps = np.abs(branch._records.unknowns(0, 1)[:, 0] - value)
    near = np.flatnonzero(gaps <= _SAME_BRANCH * problem.widths_at(np.array([value]))[0])
    nearest = near[np.argsort((np.abs(signatures[near] - own) / floors).max(axis=1))]
    yield from map(branch._site, nearest[:2].tolist())


def lies_on(site: Site, branches: Sequence[Branch]) -> bool:
    """Tell whether a site is a point of one of these one-parameter branches."""
    return any(
        is_same_solution(site, other, _SAME_BRANCH)
        for branch in branches
        if branch._problem.kind.system == site.problem.kind.system
        for other in _candidates(branch, site)
    )


def step_holding(site: Site, branch: Branch) -> int | None:
    """Return the first point of the step on which a site lies, if it is on the branch."""
    value = float(site.p[branch._problem.free[0]])
    for step in steps_across(branch, value):
        if is_same_solution(site, cut(branch, step, value), _SAME_BRANCH):
            return step
    return None
