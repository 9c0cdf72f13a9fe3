"""Starting branches at a corner: the doubled orbits of a map, and the arms of a branch point."""

import numpy as np

from bifkit.continuation.curve import AT_CORNER, CORNER, EVENT, ORIENTATION, SIZE
from bifkit.continuation.driver import norm, place
from bifkit.continuation.records import Records
from bifkit.curves.following.arms import arm_on, arms_at, seen_from
from bifkit.curves.following.tracing import Trace, from_origin, from_regular, solved_start
from bifkit.curves.points.site import Site
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.problem import CurveProblem
from bifkit.curves.systems.switched.problem import PointwiseProblem
from bifkit.errors import ConvergenceError
from bifkit.kernels.struct import Vector

_BESIDE = 0.02  # in arclength: near enough for the pieces to be linear, and far enough to show


def _standing(problem: CurveProblem, x: Vector) -> tuple[PointwiseProblem, ModelCurve, Records]:
    """Return a work space whose current point is the corner x, and that point."""
    if not isinstance(problem, PointwiseProblem):
        raise ConvergenceError(
            "No branch can be started where a cycle meets a switch. Start from a simulation nearby."
        )
    curve = problem.new_curve(x)
    place(curve, x, np.eye(1, len(x))[0])
    corner = Records.current(curve)
    problem.margins_at(curve, x)
    corner.diagnostics[0] = curve.diagnostics
    corner.diagnostics[0, SIZE] = len(x)
    return problem, curve, corner


def from_corner_flip(problem: CurveProblem, site: Site) -> Trace:
    """Follow the orbits of twice the period, which visit the two sides of the switch in turn."""
    x = problem.unknowns(site.p, site.orbit().doubled().pack())
    problem, curve, corner = _standing(problem, x)
    tied = problem.ties(curve, x)
    flipped = tied & (2 * np.arange(len(tied)) >= len(tied))[:, None]
    arm = arm_on(
        problem, curve, corner, tied, problem.across(x, curve.switches.sides, flipped, tied)
    )
    if arm is None or not arm.is_in_domain or not arm.enter(problem, curve):
        raise ConvergenceError("No doubled orbit leaves this corner.")
    start = seen_from(problem, corner, arm)
    start.diagnostics[0, [CORNER, ORIENTATION, EVENT]] = AT_CORNER, 0, -1
    return from_origin(problem, curve, start)


def from_corner_crossing(problem: CurveProblem, site: Site) -> Trace | None:
    """Follow an arm of a branch point that is not the site's own; None if none is found."""
    x = problem.unknowns(site.p, site.solution)
    problem, curve, corner = _standing(problem, x)
    rows = range(max(site.index - 1, 0), min(site.index + 2, len(site.records)))
    own = [site.records.tangent(row) for row in rows if site.records.diagnostics[row, CORNER]]
    for arm in list(arms_at(problem, curve, corner)):
        is_own = any(arm.runs_along(curve, sign * tangent) for tangent in own for sign in (1, -1))
        if arm.is_in_domain and not is_own:
            way = arm.point.tangent(0) / norm(curve, arm.point.tangent(0))
            return from_regular(problem, x + curve.settings.clearance * way, may_pin=False)
    return None


def equilibria_beside(problem: CurveProblem, site: Site) -> list[Site]:
    """Return an equilibrium a little way along each arm of a corner."""
    x = problem.unknowns(site.p, site.solution)
    problem, curve, corner = _standing(problem, x)
    ways = [arm.point.tangent(0) for arm in arms_at(problem, curve, corner) if arm.is_in_domain]
    beside = (solved_start(problem, x + _BESIDE * way / norm(curve, way)) for way in ways)
    return [Site(problem, Records.current(each), 0, "") for each in beside if each is not None]
