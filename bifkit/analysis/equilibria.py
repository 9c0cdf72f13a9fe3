"""Finding equilibria, and continuing them in one parameter."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bifkit.analysis.preparation import model_at, prepared, prepared_for_search, restarted
from bifkit.continuation.curve import DOUBT, EVENT, HEADER, ORIENTATION, SIZE, TINY
from bifkit.continuation.records import Records
from bifkit.curves.finishing.finish import finished
from bifkit.curves.following.entering import inside_ranges
from bifkit.curves.following.tracing import Trace
from bifkit.curves.kinds.registry import find_kind, make_problem
from bifkit.curves.points.site import Site
from bifkit.curves.starts import equilibria as starts
from bifkit.curves.systems.equilibria.problem import EquilibriumProblem
from bifkit.curves.systems.model_curve import SMALLEST_SHARE
from bifkit.curves.systems.problem import CurveOptions, Ranges
from bifkit.dynamics.arguments import check_model
from bifkit.errors import ArgumentError, ConvergenceError
from bifkit.kernels.struct import Vector
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.results import arguments
from bifkit.results.branch import Branch, delivered
from bifkit.results.point import Point
from bifkit.search.condition import EquilibriumCondition
from bifkit.search.nearest import is_smooth, one_root

if TYPE_CHECKING:
    from bifkit.search.roots import Search

_MOST_PATHS = 1000  # of a homotopy: a diagram searches many times


def check_autonomous(model: Model, free: Any = ()) -> None:
    """Refuse a model in which time acts."""
    if numerics(model).depends_on_time(free):
        advice = (
            "Its periodic solutions are followed by continue_cycles."
            if model.period is not None
            else "If the forcing is periodic, give Model(..., period=...) and use "
            "continue_cycles; otherwise set its strength to 0, or simulate."
        )
        raise ArgumentError(f"The model depends on time, so it has no equilibria. {advice}")


def find_equilibria(model: Model) -> list[Point]:
    """Return every equilibrium, or fixed point of a map, that can be found in the domain.

    No guess is needed. For polynomial and rational models of moderate size the list is
    complete; for others it comes from many starts with deflation (see docs/equilibria.md).
    """
    from bifkit.search.roots import all_roots

    check_model(model, "find_equilibria")
    model = prepared_for_search(model)
    check_autonomous(model)
    return [Point(lone_site(model, numerics(model).p, root)) for root in all_roots(model)]


def seed_states(model: Model, shared: Model, by_algebra: bool = True) -> "Search":
    """Return the search for equilibria, with only those that can start a branch.

    They are in the reduced states of `shared`, a model with the same equations, and the one
    nearest the model's init comes first. Unless `by_algebra`, no homotopy is tried.
    """
    from bifkit.search.roots import search

    view, condition = numerics(model), EquilibriumCondition(model)
    found = search(condition, _MOST_PATHS * by_algebra)
    roots, caveats = [u for u in found.roots if is_smooth(condition, u)], list(found.caveats)
    if len(roots) < len(found.roots):
        caveats.append(
            "Equilibria at which the equations have no finite slope, as sqrt(x) has none at 0, "
            "are left out."
        )
    if view.guessed:
        sizes = np.abs(view.guess) + TINY
        roots.sort(key=lambda u: np.abs((u - view.guess) / (np.abs(u) + sizes)).sum())
    roots = [numerics(shared).reduce(view.expand(u)) for u in roots]
    return replace(found, roots=roots, caveats=caveats)


def lone_site(model: Model, p: Vector, u: Vector) -> Site:
    """Return the site of an equilibrium that lies on no branch yet."""
    kind = find_kind("equilibria", model.is_map)
    problem = make_problem(model, p, kind, {}, starts.own_sizes(model, p, {}, u), CurveOptions())
    assert isinstance(problem, EquilibriumProblem)
    diagnostics = np.zeros((1, problem.diagnostic_count))
    diagnostics[0, [ORIENTATION, DOUBT, SIZE, EVENT]] = 1, 1e-12, len(u), -1
    diagnostics[0, HEADER : HEADER + 2 * problem.spectrum_size] = problem.spectrum_at(u).view(float)
    problem.tests(diagnostics)[:], problem.signature(diagnostics)[:] = np.inf, u
    return Site(problem, Records.packed(diagnostics, np.append(u, 0 * u)), 0, "")


def trace_from_root(model: Model, u: Vector, ranges: Ranges, options: CurveOptions) -> Trace:
    """Follow the branch through u, an equilibrium at the model's own parameter values."""
    p, kind = numerics(model).p, find_kind("equilibria", model.is_map)
    problem = make_problem(model, p, kind, ranges, starts.own_sizes(model, p, ranges, u), options)
    return finished(
        inside_ranges(problem, p.take(problem.free), lambda at: starts.from_state(at, u))
    )


def _trace_from_model(model: Model, ranges: Ranges, options: CurveOptions) -> Trace:
    ((name, (low, high)),) = ranges.items()
    try:
        return trace_from_root(model, one_root(model), ranges, options)
    except ConvergenceError as failure:
        if low <= model.params[name] <= high:
            raise
        moved = model.replace({name: min(max(model.params[name], low), high)})
        try:  # the range may hold a branch that is not joined to the one at the model's value
            return trace_from_root(moved, one_root(moved), ranges, options)
        except ConvergenceError:
            raise failure from None


def trace_from_site(site: Site, ranges: Ranges, options: CurveOptions) -> Trace:
    """Follow the branch through an equilibrium; at a branch point, the crossing one."""
    old = site.problem
    u = site.orbit().first_state
    if old.ranges:
        typical = np.maximum(np.abs(u), SMALLEST_SHARE * old.typical)
    else:
        typical = starts.own_sizes(old.model, site.p, ranges, u)
    problem = make_problem(
        old.model, site.p, find_kind("equilibria", old.model.is_map), ranges, typical, options
    )
    values = site.p.take(problem.free)
    if site.role == "BP" and old.kind.system == problem.kind.system:
        return finished(
            inside_ranges(problem, values, lambda at: starts.from_branch_point(at, site))
        )
    return finished(inside_ranges(problem, values, lambda at: starts.from_state(at, u)))


def continue_equilibria(
    start: Model | Point,
    ranges: Mapping[str, Any],
    *,
    tolerance: float | None = None,
    max_step: float | None = None,
    max_points: int | None = None,
    progress: bool | None = None,
) -> Branch:
    """Follow a branch of equilibria, or of a map's fixed points, both ways through a range.

    Parameters
    ----------
    start : Model or Point
        A model starts from the equilibrium nearest its `init`; a rough guess or none will do.
        A branch point (BP) starts the crossing branch. A start outside the range is moved into
        it along the branch.
    ranges : mapping
        The free parameter and its range, as in ``{"h": (0.001, 0.07)}``.
    tolerance : float, optional
        The relative accuracy of each point; 1e-9 by default.
    max_step : float, optional
        The largest step, as a share of the range.
    max_points : int, optional
        About the most points in each direction.
    progress : bool, optional
        Whether to show a progress bar. By default it appears after two seconds.

    Returns
    -------
    Branch
        With stability and the LP, BP and H points (for a map LP, BP, PD and NS). If the run
        fails part of the way, or is interrupted, `stop_reasons` says so.
    """
    options = arguments.options(tolerance, max_step, max_points, progress)
    if not isinstance(start, Model | Point):
        raise ArgumentError(
            f"continue_equilibria starts from a Model or a Point, not {type(start).__name__}. "
            'Take a point with branch.point("BP1") or branch[0].'
        )
    checked = arguments.ranges(
        start._whole() if isinstance(start, Model) else start.model, ranges, (1,)
    )
    if isinstance(start, Point) and start.period is None:
        start = restarted(start, checked)
    model = prepared(start, checked)[0] if isinstance(start, Model) else model_at(start, checked)
    check_autonomous(model, checked)
    if isinstance(start, Model):
        return delivered(_trace_from_model(model, checked, options))
    if start.period is not None and not (model.is_map and start.period == 1):
        raise ArgumentError(
            "This point is a cycle. Use continue_cycles, or start from point.model."
        )
    return delivered(trace_from_site(start._site, checked, options))
