"""Starting a curve of connecting orbits from one of them, or at an NCH."""

from dataclasses import replace
from typing import cast

from bifkit.curves.following.tracing import Trace, from_regular
from bifkit.curves.points.site import Site
from bifkit.curves.starts.terminal import beside_terminal_point
from bifkit.curves.systems.connections.problem import ConnectionProblem
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError


def from_connection(problem: CurveProblem, site: Site) -> Trace:
    """Follow the curve through a connecting orbit, or the other one that ends at its NCH."""
    found = cast(ConnectionProblem, site.problem).connection(site.x)
    if site.kind != "NCH":
        return from_regular(problem, problem.unknowns(site.p, found.pack()))
    # The fold's own eigenvalue joins the saddle's unstable ones, or its stable ones.
    change = (site.problem.kind.name == "SNIC") - (problem.kind.name == "SNIC")
    for count in dict.fromkeys([found.unstable_count + change, found.unstable_count]):
        x = problem.unknowns(site.p, replace(found, unstable_count=count).pack())
        if problem.fits(x) and (start := beside_terminal_point(problem, x)) is not None:
            return from_regular(problem, start.x[: start.size].copy(), may_pin=False)
    raise ConvergenceError(f"No {problem.kind.name} curve could be started from this point.")
