"""What the parameter planes of the LMHQ study share: the names of curves, cascades, and drawing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

import bifkit as bk
from bifkit.models import lmhq
from bifkit.plotting.style import BLACK, GREY, REGIME_COLOURS
from bifkit.studies import Report

Array = NDArray[Any]
Ranges = Mapping[str, tuple[float, float]]

FEIGENBAUM = 4.669201609
_NEAR_MARK = 0.02  # of the range
TIME_LIMIT = 1800  # s; ample, so that a slow machine draws the same figures
HIDDEN = lmhq.replace(h=0.007)  # nine heavy users in ten are out of sight

# Darker than the usual colours, since the curves lie on shaded regions.
HOPF, TORUS, FLIP, FOLD = BLACK, "#6A1B9A", "#00694B", "#0050A0"
COLOURS = {"H": HOPF, "NS": TORUS, "PD": FLIP, "LPC": FOLD}
_AXIS_LABELS = {
    "h": "escalation to heavy use $h$",
    "b": "escalation to moderate use $b$",
    "s": "contagion $s$",
    "mu": r"rate of forgetting quitters $\mu$",
    "delta": r"exit from heavy use $\delta$",
}
_BORDER: dict[str, Any] = dict(color=BLACK, linestyle=":", linewidth=1.3)
_HALO = [withStroke(linewidth=2.2, foreground="white", alpha=0.85)]


def named(plane: bk.Diagram, **marks: tuple[str, float, float]) -> dict[str, bk.Branch]:
    """Give the paper's names to curves, each known by its kind and a place that it passes."""
    widths = np.ptp(list(plane.ranges.values()), axis=1)

    def distance(curve: bk.Branch, place: Sequence[float]) -> float:
        across, up = plane.ranges
        cuts = curve.at({across: place[0]})
        return float(min((abs(p[up] - place[1]) / widths[1] for p in cuts), default=np.inf))

    found = {}
    for name, (kind, *place) in marks.items():
        gaps = {curve: distance(curve, place) for curve in plane.branches if curve.kind == kind}
        if min(gaps.values(), default=np.inf) > _NEAR_MARK:
            raise bk.BifkitError(f"The plane has no {kind} curve near {place}, where {name} is.")
        found[name] = min(gaps, key=gaps.__getitem__)
    return found


def cascade(cycles: bk.Branch, count: int) -> list[bk.Branch]:
    """Return a branch of cycles and those of twice, four times, ... the period: `count` in all."""
    branches = [cycles]
    while len(branches) < count:
        branches.append(bk.continue_cycles(branches[-1].point("PD1"), cycles.ranges))
    return branches


def enlarged(curves: Mapping[str, bk.Branch], window: Ranges) -> dict[str, bk.Branch]:
    """Follow again the curves that enter a smaller window, which makes their steps finer."""
    found = {}
    for name, curve in curves.items():
        bounds = [(low < curve[key]) & (curve[key] < high) for key, (low, high) in window.items()]
        inside = [curve[index] for index in np.flatnonzero(np.all(bounds, axis=0))]
        if ordinary := [point for point in inside if not point.kind]:
            found[name] = bk.continue_bifurcation(ordinary[len(ordinary) // 2], window)
    return found


def accumulation(before: Any, last: Any) -> Any:
    """Return the limit of a cascade from its last two flips, by Feigenbaum's geometric law."""
    return last + (last - before) / (FEIGENBAUM - 1)


def limit_curve(before: bk.Branch, last: bk.Branch) -> Array:
    """Return points of f_inf, each from a point of the last flip curve and the nearest one before.

    Only flips of stable cycles lead to chaos; the others give rows of NaN.
    """
    widths = np.ptp(list(last.ranges.values()), axis=1)
    earlier, later = (
        np.column_stack([curve[name] for name in curve.free]) / widths for curve in (before, last)
    )
    # The curves are closer to each other than the points of one are, so chords would not do.
    lengths = np.append(0, np.cumsum(np.hypot(*np.diff(earlier, axis=0).T)))
    lengths, distinct = np.unique(lengths.round(6), return_index=True)
    fine = CubicSpline(lengths, earlier[distinct])(np.linspace(0, lengths[-1], 100_000))
    limit = accumulation(fine[KDTree(fine).query(later)[1]], later) * widths
    return np.where(last.stable[:, None], limit, np.nan)


def cascade_table(report: Report, key: str, flips: Sequence[bk.Point]) -> Array:
    """Tabulate successive flips along one parameter, and return the ratios of their gaps."""
    [name] = flips[0].free
    places = report.record(f"{key}.flips", np.array([flip[name] for flip in flips]))
    ratios = report.record(f"{key}.ratios", np.diff(places)[:-1] / np.diff(places)[1:])
    limits = [f"{accumulation(*pair):.7f}" for pair in pairwise(places)]
    report.table(
        ["flip", name, "period (years)", "gap before last / last gap", "f_inf from the last two"],
        zip(
            (f"f{order}" for order in range(1, len(flips) + 1)),
            (f"{place:.9f}" for place in places),
            (flip.period for flip in flips),
            ["", "", *(f"{ratio:.3f}" for ratio in ratios)],
            ["", *limits],
        ),
    )
    return np.asarray(ratios)


def point_table(report: Report, key: str, curves: Mapping[str, bk.Branch]) -> None:
    """Tabulate the codimension-2 points of named curves."""
    rows = []
    for name, curve in curves.items():
        for point in curve.special():
            place = [point[parameter] for parameter in curve.free]
            report.record(f"{key}.{name}.{point.label}", place)
            rows.append([name, point.kind, *place, point.period or "", f"{point.error:.0e}"])
    report.table(["curve", "point", *curve.free, "period (years)", "estimated error"], rows)


def subcritical_parts(curve: bk.Branch) -> list[list[bk.Point]]:
    """Return the stretches of an NS curve, between its ends and CH points, that are subcritical."""
    points = list(curve)
    cuts = [
        0,
        *(index for index, point in enumerate(points) if point.kind == "CH"),
        len(points) - 1,
    ]
    parts = [points[start : stop + 1] for start, stop in pairwise(cuts)]
    signs = ([point.normal_form["d"] for point in part[1:-1] if not point.kind] for part in parts)
    return [part for part, values in zip(parts, signs) if np.median(values) > 0]


def describe(parts: list[list[bk.Point]]) -> str:
    """Say in words where each stretch of a curve begins and ends."""

    def place(point: bk.Point) -> str:
        values = ", ".join(f"{name} = {point[name]:.6g}" for name in point.free)
        return f"{point.kind or 'the edge'} ({values})"

    return " and ".join(f"from {place(part[0])} to {place(part[-1])}" for part in parts)


def draw_plane(ax: Any, plane: bk.Diagram, regions: bool = True) -> None:
    """Draw a diagram in the study's colours."""
    plane.plot(ax=ax, labels=False, legend=False, regions=regions)
    for line in ax.lines:
        kind, _, stability = (line.get_gid() or "").partition(" ")
        if stability and kind in COLOURS:
            line.set_color(COLOURS[kind])
    x, y = plane.ranges
    ax.set(xlim=plane.ranges[x], ylim=plane.ranges[y])
    ax.set(xlabel=_AXIS_LABELS[x], ylabel=_AXIS_LABELS[y])


def draw_border(ax: Any, points: Array, label: str) -> None:
    """Draw a border of chaos. It is dotted because it is estimated and not continued."""
    if not np.isnan(points).all():
        ax.plot(*points.T, zorder=4, label=label, **_BORDER)


def stress_subcritical(ax: Any, curve: bk.Branch) -> None:
    for part in subcritical_parts(curve):
        places = [[point[name] for point in part] for name in curve.free]
        ax.plot(*places, color=TORUS, linewidth=4.5, alpha=0.4, label="subcritical NS")


def draw_box(ax: Any, window: Ranges) -> None:
    """Outline the window of an enlargement."""
    (left, right), (bottom, top) = window.values()
    corners = [left, right, right, left, left], [bottom, bottom, top, top, bottom]
    ax.plot(*corners, color=BLACK, linewidth=0.5, gid="enlarged window")


def write(ax: Any, text: str, place: Any, offset: tuple[float, float], colour: str = BLACK) -> None:
    """Write a name at an offset, in printer's points, from a Point or a pair of values."""
    if isinstance(place, bk.Point):
        place = [place[name] for name in place.free]
    leader = dict(arrowstyle="-", linewidth=0.5, color=colour, shrinkA=0, shrinkB=2)
    ax.annotate(
        text,
        place,
        xytext=offset,
        textcoords="offset points",
        ha="center",
        va="center",
        color=colour,
        path_effects=_HALO,
        arrowprops=leader if np.hypot(*offset) > 19 else None,
        zorder=6,
    )


def name_points(ax: Any, curve: bk.Branch, **offsets: tuple[float, float]) -> None:
    """Write the kind beside each marked point whose kind is given an offset."""
    for point in curve.special():
        if point.kind in offsets:
            write(ax, point.kind, point, offsets[point.kind])


def name_border(ax: Any, plane: bk.Diagram, height: float, offset: tuple[float, float]) -> None:
    """Write "T_d" at a height, on the border of the tori that is no curve of the diagram."""
    tori = [ring for r in plane.regions if r.attractors == ("torus",) for ring in r.outline]
    sampled = [line.get_xydata() for line in ax.lines if line.get_gid() == "sampled"]
    own, estimated = ({tuple(p) for line in lines for p in line} for lines in (tori, sampled))
    if shared := own & estimated:
        write(ax, "$T_d$", min(shared, key=lambda point: abs(point[1] - height)), offset)


def add_key(*axes: Any, maps: Sequence[bk.RegimeMap] = ()) -> None:
    """Explain the shades, and the styles of the curves, under the figure of these Axes."""
    shades = {patch.get_label(): patch.get_facecolor() for ax in axes for patch in ax.patches}
    for name, colour in REGIME_COLOURS.items():
        is_new = to_rgba(colour) not in shades.values()
        if is_new and any(name in regimes.regimes for regimes in maps):
            shades[name] = colour
    handles: list[Any] = [
        Patch(facecolor=colour, edgecolor=GREY, linewidth=0.5, label=name)
        for name, colour in shades.items()
    ]
    if any(ax.patches for ax in axes):
        handles += [
            Line2D([], [], label="estimated border", **_BORDER),
            Line2D([], [], color=GREY, linestyle="--", label="orbit already unstable"),
            Line2D([], [], color=GREY, linewidth=0.7, label="window or cascade"),
            Line2D([], [], color=TORUS, linewidth=4.5, alpha=0.4, label="subcritical NS"),
        ]
    figure = axes[0].figure
    # Many shades bring long names, of which six would be wider than the figure.
    columns = 6 if figure.get_figwidth() > 9 and len(handles) <= 12 else 4
    figure.legend(handles=handles, loc="outside lower center", ncols=columns, columnspacing=1.2)
