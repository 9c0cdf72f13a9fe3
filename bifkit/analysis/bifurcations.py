"""Continuing bifurcation points in two parameters, and switching at codimension 2."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from bifkit.analysis import cycles
from bifkit.analysis.equilibria import check_autonomous
from bifkit.analysis.preparation import model_at
from bifkit.continuation.curve import ORIENTATION, Stop
from bifkit.curves.finishing.finish import finished
from bifkit.curves.following.entering import inside_ranges
from bifkit.curves.following.tracing import Trace
from bifkit.curves.kinds.registry import find_kind
from bifkit.curves.points.identity import is_same_solution
from bifkit.curves.points.site import Site
from bifkit.curves.starts.bifurcations import curve_problem, from_point
from bifkit.curves.starts.transcritical import fold_from
from bifkit.curves.systems.equilibria.normal_form import symmetric_cubic
from bifkit.curves.systems.problem import MOST_STATES, CurveOptions, Ranges
from bifkit.errors import ArgumentError, BifkitError, ConvergenceError
from bifkit.results import arguments
from bifkit.results.branch import Branch, delivered
from bifkit.results.point import Point

# The curves that pass through each kind of point, with "LPC" for the folds of maps too.
_THROUGH = {
    **{name: (name,) for name in ("LP", "BP", "H", "LPC", "BPC", "PD", "NS")},
    **{name: (name,) for name in ("HOM", "HET", "SNIC")},
    "CP": ("LP",),
    "BT": ("LP", "H", "HOM"),
    "GH": ("H",),
    "ZH": ("LP", "H"),
    "HH": ("H",),
    "SNT": ("BP",),
    "CPC": ("LPC",),
    "GPD": ("PD",),
    "CH": ("NS",),
    "R1": ("LPC", "NS"),
    "R2": ("PD", "NS"),
    "R3": ("NS",),
    "R4": ("NS",),
    "LPPD": ("LPC", "PD"),
    "LPNS": ("LPC", "NS"),
    "PDNS": ("PD", "NS"),
    "NSNS": ("NS",),
}
# The curves that are born there: the curve whose cycles carry them, and their own kind.
_BORN = {
    "NSS": ("HOM", "LPC"),
    "GH": ("H", "LPC"),
    "ZH": ("H", "NS"),
    "HH": ("H", "NS"),
    "GPD": ("PD", "LPC"),
}
_SAME_END = 1e-4


def _saddle_count(site: Site) -> int:
    from bifkit.curves.systems.connections.connection import saddle_count

    return saddle_count(len(site.solution), len(site.problem.typical))


def _curves_from_connection(site: Site) -> list[str]:
    own = site.problem.kind.name
    if site.kind == "NSS":  # round a focus it is chaos that begins there, not one fold
        is_real = site.spectrum[np.abs(site.spectrum.real).argsort()[:2]].imag == 0
        return [own, "LPC"] if own == "HOM" and is_real.all() else [own]
    if site.kind == "DRL" or site.normal_form().get("type") != "fold":
        return [own]
    return ["HOM", "SNIC", "LP"] if _saddle_count(site) == 1 else [own, "LP"]


def curves_from(site: Site) -> list[str]:
    """Return the names of the curves that can be started at a site."""
    if site.is_connection and site.role not in _THROUGH:
        return _curves_from_connection(site)
    names = [*_THROUGH.get(site.role, ()), *_BORN.get(site.role, ())[1:]]
    # Where two curves of a kind cross, what looks like a fold is a branch point of the solutions.
    is_crossing = site.diagnostics[ORIENTATION] == 0 and site.problem.kind.name in ("H", "PD", "NS")
    if site.problem.kind.name in ("BP", "BPC") or (is_crossing and site.kind):
        names = ["BP" if name in ("LP", "LPC") else name for name in names]
    names += ["LP"] * (site.kind == "SNT")
    is_map = site.problem.model.is_map
    names = ["LP" if is_map and name == "LPC" else name for name in names]
    if site.problem.kind.system != find_kind("BP", is_map).system:
        names = ["BPC" if name == "BP" else name for name in names]
    if site.role == "BT" and (site.is_corner or len(site.solution) > MOST_STATES):
        names.remove("HOM")
    elif site.role == "BT" and symmetric_cubic(site.linearisation()) > 0:
        names[-1] = "HET"
    return list(dict.fromkeys(names))


def trace_curve(
    site: Site, name: str, ranges: Ranges, options: CurveOptions, pair_index: int = 0
) -> Trace:
    """Follow the curve of that name from a site; `pair_index` picks one of two critical pairs."""
    carrier, born = _BORN.get(site.role, ("", ""))
    if name == born or (name, born) == ("LP", "LPC"):
        return _trace_born(site, carrier, name, ranges, options, pair_index)
    problem = curve_problem(site, name, ranges, options)
    values = site.p.take(problem.free)
    if (site.kind, name) == ("SNT", "LP"):
        return finished(inside_ranges(problem, values, lambda at: fold_from(at, site)))
    return finished(inside_ranges(problem, values, lambda at: from_point(at, site, pair_index)))


def _first_points(carrier: Trace, origin: Site, name: str) -> Iterator[Site]:
    """Yield the first point of that kind on the cycles born along the carrier, near the origin."""
    problem, records = carrier.problem, carrier.records
    widths = problem.widths
    offsets = (records.unknowns(0, 2) - origin.p.take(problem.free)) / widths
    middle = int(np.abs(offsets).sum(axis=1).argmin())
    options = replace(problem.options, max_points=80, max_step=None)
    tried: set[tuple[int, int]] = set()
    for gap, rank, sign in product((4, 12, 1, 28), (0, 1), (1, -1)):
        index = int(np.clip(middle + sign * gap, 1, len(records) - 2))
        if (index, rank) in tried or index in carrier.kinds or len(records) < 3:
            continue
        tried.add((index, rank))
        across = list(problem.ranges)[np.abs(records.tangent(index)[:2] / widths).argsort()[rank]]
        site = Site(problem, records, index, "")
        try:
            born = cycles.trace_from_site(
                site, {across: problem.ranges[across]}, options
            ).uninterrupted()
        except BifkitError:
            continue
        if found := [k for k, kind in born.kinds.items() if kind == name]:
            yield Site(born.problem, born.records, found[0], name)


def _trace_born(
    origin: Site, carrier: str, name: str, ranges: Ranges, options: CurveOptions, pair_index: int
) -> Trace:
    """Follow a curve that starts with cycles of no amplitude, where Newton's method cannot.

    A point of it is sought on branches of cycles nearby, and its curve must lead back here.
    """
    # Folds of cycles part from a homoclinic curve exponentially slowly, so they are sought far off.
    step = None if origin.is_connection else 0.004
    short = replace(options, max_points=30, max_step=step, progress=False)
    problem = curve_problem(origin, carrier, ranges, short)
    widths = problem.widths
    place = origin.p.take(problem.free)
    for site in _first_points(
        from_point(problem, origin, pair_index).uninterrupted(), origin, name
    ):
        try:
            trace = trace_curve(site, name, ranges, options)
        except BifkitError:
            continue
        if Stop.INTERRUPTED in trace.stops:
            return trace
        reach = np.abs((site.p.take(problem.free) - place) / widths).sum()
        if any(limit and is_same_solution(limit, origin, _SAME_END) for limit in trace.limits):
            return trace
        for end, stop in zip((0, -1), trace.stops, strict=True):
            gap = np.abs((trace.records.x(end)[:2] - place) / widths).sum()
            if stop in (Stop.SHRUNK, Stop.HALVED, Stop.STALLED) and gap < max(reach, 5e-3):
                return trace
    if origin.is_connection:
        raise ConvergenceError(
            "Within the ranges, the folds of cycles that end at this NSS point lie too close to "
            "the homoclinic curve to be told from it."
        )
    raise ConvergenceError(
        f"No {name} curve was found at this {origin.kind} point: no such point lies on the small "
        "cycles nearby. Try ranges of another size." + " It need not exist." * (name == "NS")
    )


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
        An LP, BP, H, LPC, BPC, PD, NS, HOM, HET or SNIC point, any point of such a curve, or a
        codimension-2 point.
    ranges : mapping
        The two free parameters and their ranges.
    kind : str, optional
        The curve to take from a codimension-2 point, such as "HOM" from a BT or "LPC" from a GH;
        docs/bifurcations.md lists them. By default, the curve that the point was found on.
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
    model = model_at(point, checked)
    if model.period is None or point.period is None:
        check_autonomous(model, checked)
    site = point._site
    names, own = curves_from(site), site.problem.kind.name
    if not names:
        raise ArgumentError(
            "This is an ordinary point. Start from a special one, such as an LP, H, PD or HOM."
        )
    if kind is not None and kind not in names:
        raise ArgumentError(
            f"No {kind!r} curve starts at a {site.role} point. The choices are {', '.join(names)}."
        )
    # Asking an HH for "H" means the Hopf curve that it was not found on.
    other_pair = int(kind == own and len(site.critical_pairs()) > 1)
    name = kind or (own if own in names else names[0])
    return delivered(trace_curve(site, name, checked, options, other_pair))
