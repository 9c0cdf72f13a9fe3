"""Starting the fold curve that meets a transcritical curve at an SNT point.

On the centre manifold the equilibria obey ``z (s + a z + c z^2) = 0``, where a passes through zero
along the transcritical curve s = 0. Both curves have a zero eigenvalue, so the fold's equations
are singular at the point. Beside it the fold lies at z = -a/(2c), and with z held there they are
linear in s and a.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from bifkit.continuation.corrector import correct
from bifkit.continuation.curve import CURRENT, Curve
from bifkit.continuation.driver import norm, place
from bifkit.curves.following.tracing import Trace, from_regular, solved_start
from bifkit.curves.kinds.registry import find_kind, make_problem
from bifkit.curves.points.site import Site
from bifkit.curves.starts.bifurcations import branch_point_memory
from bifkit.curves.systems.equilibria.normal_form import Linearisation, resonant_coefficients
from bifkit.curves.systems.equilibria.problem import EquilibriumProblem
from bifkit.curves.systems.model_curve import ROUNDING
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError
from bifkit.kernels.struct import Vector

_STEPS = [sign * size for size in (2e-2, 2e-3, 2e-4, 2e-5) for sign in (1, -1)]  # in arclength
_SAME_FOLD = 0.5  # of z: a solution that is further from the prediction is another one


def fold_from(problem: CurveProblem, site: Site) -> Trace:
    """Follow the fold curve from an SNT point, on the side that lies in the domain."""
    kind = find_kind("BP", problem.model.is_map)
    carrier = make_problem(
        problem.model, site.p, kind, problem.ranges, problem.typical, problem.options
    )
    x = carrier.unknowns(site.p, site.solution)
    if (curve := solved_start(carrier, x, branch_point_memory(carrier, site, x))) is not None:
        tangent = curve.samples.tangents[CURRENT, : curve.size]
        for step in _STEPS:
            if start := _fold_beside(problem, carrier, x, step * tangent / norm(curve, tangent)):
                return from_regular(*start, may_pin=False)
    raise ConvergenceError(
        "No fold curve could be started from this SNT point. Look for an LP on a branch beside it."
    )


def _fold_beside(
    problem: CurveProblem, carrier: CurveProblem, x: Vector, move: Vector
) -> tuple[CurveProblem, Vector] | None:
    """Return the problem and the fold that belong to the branch point ``x + move``, if any."""

    def unknowns(point: Vector) -> Vector:
        solution = problem.solution_from(carrier.orbit(point))
        return problem.unknowns(carrier.parameters(point), solution)

    at = Linearisation(cast(EquilibriumProblem, carrier), x + move)
    with np.errstate(all="ignore"):
        found = resonant_coefficients(at, 0.0, (3, 0))
        offset = -found[2, 0] / (2 * found[3, 0]) * at.eigenvector(0.0)
    if not (np.isfinite(offset).all() and _is_inside(problem, at.u + offset, at.p)):
        return None
    problem = replace(problem, typical=np.maximum(problem.typical, np.abs(offset)))
    crossing = unknowns(x + move)
    guess = unknowns(x + move + np.append(np.zeros(carrier.lead), offset))
    across, along = guess - crossing, crossing - unknowns(x)
    curve = problem.new_curve(guess)
    place(curve, guess, across)
    size, weight = curve.size, curve.weight[: curve.size]
    along /= norm(curve, along)
    # The transcritical curve must not meet the plane in which the fold is sought.
    normal = across - along * (along @ (weight * across))
    curve.samples.tangents[CURRENT, :size] = normal / norm(curve, normal)
    curve.newton.transversals[0, :size] = along
    if not correct(curve.seen_as(Curve), -1, True):
        return None
    fold = curve.x[:size].copy()
    is_near = norm(curve, fold - guess) < _SAME_FOLD * norm(curve, guess - unknowns(x))
    p = problem.parameters(fold)
    return (problem, fold) if is_near and _is_inside(problem, at.u + offset, p) else None


def _is_inside(problem: CurveProblem, u: Vector, p: Vector) -> bool:
    view, (low, high) = problem.numerics, np.transpose(list(problem.ranges.values()))
    state, values = view.expand(u, p), p.take(problem.free)
    slack = ROUNDING * np.abs(state).max()
    return bool(
        np.all((view.lower - slack <= state) & (state <= view.upper + slack))
        and np.all((low <= values) & (values <= high))
    )
