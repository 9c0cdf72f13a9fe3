"""Starting two-parameter curves from a point that satisfies their conditions."""

from typing import Any

import numpy as np

from bifkit.curves.following.tracing import Trace, from_regular, solved_start
from bifkit.curves.kinds.registry import find_kind, make_problem
from bifkit.curves.points.site import Site
from bifkit.curves.starts.terminal import beside_terminal_point
from bifkit.curves.systems.model_curve import SMALLEST_SHARE
from bifkit.curves.systems.problem import CurveOptions, CurveProblem, Ranges
from bifkit.errors import ArgumentError, ConvergenceError
from bifkit.kernels.struct import Vector

_PITCH_AT_END = {"BT": 0.0, "R1": 1.0, "R2": -1.0}
_DIFFERENCE_STEP = 1e-4  # in units of the states and ranges, for second derivatives
_SINGULAR_RESPONSE = 1e10  # the square of what a kick does to a cycle that another crosses
_PERSISTENT = 1e-6  # of its terms: a larger derivative in the parameters unfolds the point


def curve_problem(site: Site, name: str, ranges: Ranges, options: CurveOptions) -> CurveProblem:
    """Return the problem of the curve of that name through or beside a site."""
    old = site.problem
    kind = find_kind(name, old.model.is_map)
    sizes = old.sizes_at(site.x)
    if kind.system == "connections" and not site.is_connection:
        from bifkit.curves.starts.cycles import sizes_from_rest

        sizes = sizes_from_rest(site, ranges)
        # A loop is judged small against these, so a state at zero gets its full size.
        sizes = np.where(sizes > np.abs(site.solution), sizes / SMALLEST_SHARE, sizes)
    return make_problem(old.model, site.p, kind, ranges, sizes, options)


def from_point(problem: CurveProblem, site: Site, pair_index: int = 0) -> Trace:
    """Follow the curve on which the site lies; `pair_index` chooses among its critical pairs."""
    if problem.kind.system == "connections":
        from bifkit.curves.starts.connections import from_connection
        from bifkit.curves.starts.small_loops import from_bogdanov_takens

        return (from_connection if site.is_connection else from_bogdanov_takens)(problem, site)
    if site.is_connection:
        from bifkit.curves.systems.connections.normal_form import critical_saddle

        return from_regular(
            problem, problem.unknowns(site.p, critical_saddle(site.problem, site.x))
        )
    is_at_rest = site.problem.kind.system == problem.kind.system == "equilibria"
    x = problem.unknowns(
        site.p, site.solution if is_at_rest else problem.solution_from(site.orbit())
    )
    if site.is_corner and problem.kind.name == "BP":
        raise ArgumentError("No curve can be followed from a branch point at a corner.")
    if site.is_corner and not site.orbit().is_discrete:
        raise ArgumentError(
            f"This {site.kind or 'point'} lies where the cycle grazes a switch, to within its "
            "error, and no such curve can be followed. Repeat the run at other values instead."
        )
    if problem.kind.name == "BP":
        return from_regular(problem, x, branch_point_memory(problem, site, x))
    if problem.kind.name == "BPC":
        return _from_cycle_branch_point(problem, x)
    if problem.kind.critical_count < 2 or site.is_corner:
        return from_regular(problem, x)
    if site.kind in _PITCH_AT_END:
        return _from_terminal_point(problem, x, np.array([_PITCH_AT_END[site.kind]]))
    pair = site.critical_pairs()[pair_index]
    return from_regular(problem, x, np.array([pair.real if problem.on_circle else pair.imag**2]))


def _from_terminal_point(problem: CurveProblem, x: Vector, memory: Vector) -> Trace:
    """Start a little way along the side on which the pair is complex, not a neutral saddle."""
    if (beside := beside_terminal_point(problem, x, memory)) is not None:
        return from_regular(problem, beside.x[: beside.size].copy(), beside.memory.copy())
    raise ConvergenceError(f"No {problem.kind.name} curve could be started from this point.")


def _from_cycle_branch_point(problem: CurveProblem, x: Vector) -> Trace:
    curve: Any = solved_start(problem, x)
    if curve is None or not (curve.absent or curve.response > _SINGULAR_RESPONSE):
        raise ArgumentError(
            f"This branch point does not persist when {' and '.join(problem.ranges)} vary: no "
            "linear symmetry or invariant subspace holds it, so it is likely to break up into "
            "folds. Look for those on a branch at a nearby parameter value."
        )
    return from_regular(problem, x)


def branch_point_memory(problem: CurveProblem, site: Site, x: Vector) -> Vector:
    """Return the memory with which a curve of branch points starts, if the point persists."""
    at = site.linearisation()
    right, left, sizes = at.eigenvector(0.0), at.eigenvector(0.0, left=True), at.sizes
    widths = problem.widths
    left = left / np.linalg.norm(left * sizes)

    def slopes(u: Vector, p: Vector) -> Vector:
        return problem.field.jacobian(u, p, problem.free) * np.append(sizes, widths)

    # The null space of F' holds `right` and a direction for each parameter. Its curvature, seen
    # by `left`, has rank 2 and vanishes along the curve.
    n, here = len(sizes), slopes(at.u, at.p)
    try:
        moves = [at.solve(0.0, np.append(slope, 0.0), left * sizes**2)[:n] for slope in here.T[n:]]
    except np.linalg.LinAlgError:
        raise ConvergenceError(
            "Several eigenvalues vanish at this branch point, so its curve cannot be followed."
        ) from None
    basis = np.hstack([np.array([right, *moves]) / sizes, np.eye(3, 2, -1)])
    basis /= np.abs(basis).max(axis=1, keepdims=True)
    curvature = np.zeros((3, 3))
    for row, step in zip(
        curvature, _DIFFERENCE_STEP * basis * np.append(sizes, widths), strict=True
    ):
        ahead, behind = (
            slopes(at.u + move[:n], problem.parameters(x[:2] + move[n:])) for move in (step, -step)
        )
        row[:] = left @ (ahead - behind) @ basis.T / (2 * _DIFFERENCE_STEP)
    rate = np.abs(curvature).max()  # the unfolding's unit
    if np.abs(left @ here[:, n:]).max() > _PERSISTENT * (
        rate + (np.abs(left) @ np.abs(here[:, n:])).max()
    ):
        raise ArgumentError(
            f"This branch point does not persist when {' and '.join(problem.ranges)} vary: no "
            "symmetry or invariant set holds it, so it breaks up into folds. Look for those on a "
            "branch at a nearby parameter value."
        )
    along = np.linalg.svd(curvature)[2][-1] @ basis[:, n:]
    across = widths * np.array([along[1], -along[0]]) / np.abs(along).sum()
    row = right / sizes**2 / np.linalg.norm(right / sizes)
    return np.concatenate([rate * left * sizes**2, row, across])
