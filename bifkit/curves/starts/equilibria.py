"""Starting branches of equilibria: from a state, or on the other branch at a branch point."""

from dataclasses import replace

import numpy as np

from bifkit.curves.following.tracing import (
    Trace,
    both_ways,
    from_regular,
    from_singular,
    share_of_tangent,
    solved_start,
)
from bifkit.curves.points.crossing import Crossing
from bifkit.curves.points.site import Site
from bifkit.curves.points.special import is_multiple
from bifkit.curves.systems.equilibria.problem import EquilibriumProblem
from bifkit.curves.systems.model_curve import ModelCurve
from bifkit.curves.systems.problem import CurveProblem, Ranges
from bifkit.errors import ConvergenceError
from bifkit.kernels.struct import Vector
from bifkit.model.model import Model
from bifkit.search.condition import EquilibriumCondition

NEGLIGIBLE = 1e-100  # no unit is this small, and its square would underflow in the metric
_NUDGE = 1.3e-3  # of the range

_LEAST_RATE = 1e-3  # of the range: the least size of a parameter of one sign,
_LEAST_OFFSET = 0.1  # and of one that passes through zero
_ZERO_SHARE = 0.3  # of its balanced size: the unit of a state that is zero,
_PASSING_SHARE = 0.01  # and of one that may be passing through zero
_SINGULAR = 1e-6  # of the spectral radius: with a smaller eigenvalue the start may be a BP
_FIRST_STEP = 0.2  # of the usual step, since nothing is known yet of what lies ahead
_STEEP = 1e-3  # of the tangent: a parameter with a smaller share points to a wrong unit
_STATE_NUDGE = 0.01  # the states move by this share of the nudge
_MORE_REGULAR = 1e3  # the nudged start's least eigenvalue must be this many times larger
_DISTINCT = 1e-3  # tangents that differ by less belong to one branch
_TRIVIAL_SPEED = 1e-3  # of the range: the trivial branch moves faster, and a pitchfork's arm not
_TRIVIAL_DRIFT = 1e-4  # the trivial branch moves less in the critical direction


def balanced_sizes(model: Model, p: Vector, ranges: Ranges) -> Vector:
    """Return the sizes of the reduced states that the equations suggest near those parameters."""
    condition = EquilibriumCondition(model)
    condition.p = np.array(p)
    for name, (low, high) in ranges.items():  # a free parameter may be passing through zero
        place = condition.numerics.parameters.index(name)
        condition.p[place] = max(
            abs(p[place]), (_LEAST_RATE if low >= 0 else _LEAST_OFFSET) * (high - low)
        )
    return condition.typical


def own_sizes(model: Model, p: Vector, ranges: Ranges, u: Vector) -> Vector:
    """Return the size of each state at u; the equations give one to a state that is zero."""
    sizes = np.abs(u)
    if min(sizes.tolist()) > NEGLIGIBLE:
        return sizes
    return np.where(sizes > NEGLIGIBLE, sizes, _ZERO_SHARE * balanced_sizes(model, p, ranges))


def _nearest_gap(curve: ModelCurve) -> float:
    return float(np.abs(curve.spectrum - curve.on_circle).min())


def _is_nearly_singular(curve: ModelCurve) -> bool:
    spectrum = curve.spectrum.tolist()
    gaps = [value - 1 for value in spectrum] if curve.on_circle else spectrum
    return bool(min(map(abs, gaps)) < _SINGULAR * max(1.0, *map(abs, spectrum)))


def from_state(problem: CurveProblem, u: Vector) -> Trace:
    """Follow the branch through the equilibrium u."""
    x = problem.unknowns(problem.p, u)
    curve = solved_start(problem, x)
    if curve is None or share_of_tangent(curve, 0) < _STEEP:
        # A state may be passing through zero, so that its value says nothing of its size.
        sizes = np.maximum(
            problem.typical,
            _PASSING_SHARE * balanced_sizes(problem.model, problem.p, problem.ranges),
        )
        problem = replace(problem, typical=sizes)
        curve = solved_start(problem, x)
    if curve is None or _is_nearly_singular(curve):
        curve = _beside_branch_point(problem, x, curve)
    if curve is None:
        ((name, _),) = problem.ranges.items()
        raise ConvergenceError(
            f"The equilibrium at {name} = {x[0]:.8g} is not isolated, or the equations are not "
            "finite around it, so it lies on no branch. If the equations keep some relation "
            "between the states, declare it in constraints; otherwise start from other values."
        )
    return both_ways(problem, curve, _FIRST_STEP * curve.settings.largest_step)


def _beside_branch_point(
    problem: CurveProblem, x: Vector, curve: ModelCurve | None
) -> ModelCurve | None:
    """Return a start a little way off if x is a branch point, which has no tangent of its own."""
    ((low, high),) = problem.ranges.values()
    # The Jacobian may be singular at this state whatever the parameter, so the state moves too.
    state = x[1:] * (1 + _STATE_NUDGE * _NUDGE * np.cos(np.arange(len(x) - 1)))
    for shift in (_NUDGE * (high - low), -_NUDGE * (high - low)):
        if low <= x[0] + shift <= high:
            nudged = solved_start(problem, np.append(x[0] + shift, state))
            if nudged is not None and (
                curve is None or _nearest_gap(nudged) > _MORE_REGULAR * _nearest_gap(curve)
            ):
                return nudged
    return curve


def from_branch_point(problem: CurveProblem, site: Site) -> Trace:
    """Follow the branch that crosses the site's own, in any parameter."""
    if site.is_corner and problem.free == site.problem.free:
        from bifkit.curves.starts.corners import from_corner_crossing

        if (trace := from_corner_crossing(problem, site)) is not None:
            return trace
    if is_multiple(site.problem, site.records, site.index):
        raise ConvergenceError(
            "Several eigenvalues cross together at this branch point, as a symmetry can make "
            "them, so more than one other branch may leave it. Use diagram, or start from a "
            "solution at a nearby parameter value."
        )
    x, old = problem.unknowns(site.p, site.solution), site.records.tangent(site.index)
    if problem.free == site.problem.free:
        crossing = Crossing(problem, x, old)
        return from_singular(problem, crossing.x, crossing.other_tangent(), is_crossing=True)
    # In another parameter, the site's branch is told from the other by an invariant set or a
    # symmetry: along the *trivial* branch the state does not move in the critical direction.
    crossing = Crossing(problem, x, np.eye(1, len(x))[0])
    vectors = crossing.null_vectors()
    spread = max((vector - vectors[0] for vector in vectors), key=crossing.length, default=0 * x)
    if not crossing.length(spread) > _DISTINCT * min(map(crossing.length, vectors), default=1.0):
        return from_regular(problem, x)  # in this parameter the point is a fold
    if not isinstance(problem, EquilibriumProblem):  # it has no left null vector at hand
        left = crossing.weight * spread
        was_trivial = abs(old[0]) > _TRIVIAL_SPEED * np.ptp(
            next(iter(site.problem.ranges.values()))
        )
    else:
        left = np.append(0.0, site.linearisation().eigenvector(0.0, left=True))
        moved = left[1:] @ old[site.problem.lead :] / (left @ spread) * crossing.length(spread)
        was_trivial = abs(moved) < _TRIVIAL_DRIFT
    trivial = vectors[0] - spread * (left @ vectors[0]) / (left @ spread)
    crossing = Crossing(problem, crossing.x, trivial)
    tangent = crossing.other_tangent() if was_trivial else crossing.tangent
    return from_singular(problem, crossing.x, tangent, is_crossing=True)
