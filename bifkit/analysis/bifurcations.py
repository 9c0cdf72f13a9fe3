"""Continuing bifurcation points in two parameters."""

from collections.abc import Mapping
from typing import Any

from bifkit.analysis.equilibria import check_autonomous
from bifkit.curves.curve_starts import curve_problem, from_point
from bifkit.curves.problem import Options, Ranges
from bifkit.curves.site import Site
from bifkit.curves.tracing import Trace, inside_ranges
from bifkit.errors import ArgumentError
from bifkit.results import arguments
from bifkit.results.branch import Branch
from bifkit.results.point import Point

_OWN_CURVES = ("LP", "BP", "H", "LPC", "PD", "NS")


def trace_curve(site: Site, name: str, ranges: Ranges, options: Options) -> Trace:
    """Follow the curve of that name through a site."""
    problem = curve_problem(site, name, ranges, options)
    return inside_ranges(problem, site.p.take(problem.free), lambda at: from_point(at, site))


def continue_bifurcation(
    point: Point,
    ranges: Mapping[str, Any],
    *,
    kind: str | None = None,
    tolerance: float | None = None,
    max_step: float | None = None,
    max_points: int | None = None,
    progress: bool | None = None,
) -> Branch:
    """Follow a bifurcation point through a rectangle of two parameters.

    Parameters
    ----------
    point : Point
        An LP, BP, H, LPC, PD or NS point, any point of such a curve, or a codimension-2 point.
    ranges : mapping
        The two free parameters and their ranges.
    kind : str, optional
        The curve to take from a codimension-2 point, such as "H" from a BT or "LPC" from a GH.
    tolerance, max_step, max_points, progress
        As for `continue_equilibria`.

    Returns
    -------
    Branch
        The curve, with its codimension-2 points.
    """
    options = arguments.options(tolerance, max_step, max_points, progress)
    if not isinstance(point, Point):
        raise ArgumentError(
            f"continue_bifurcation starts from a Point, not {type(point).__name__}. Take one with "
            'branch.point("H1").'
        )
    checked = arguments.ranges(point.model, ranges, (2,))
    if point.model.period is None or point.period is None:
        check_autonomous(point.model, checked)
    site = point._site
    name = kind or (site.problem.kind.name if site.problem.kind.condition_count else site.kind)
    if name not in _OWN_CURVES:
        raise ArgumentError("no curve")
    return Branch(trace_curve(site, name, checked, options))
