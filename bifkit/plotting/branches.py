"""Draw branches and diagrams: stable solid, unstable dashed, unreliable dotted."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import TYPE_CHECKING, Any

import numpy as np

from bifkit.errors import ArgumentError
from bifkit.plotting import style as look
from bifkit.plotting.circles import Circles, circle_of, wrapped_dots, wrapped_line
from bifkit.plotting.coordinates import (
    Coordinate,
    applies_to,
    choose,
    label_of,
    name_of,
    peaks_of,
    swept_lap,
    values_along,
    wrapping_lap,
)
from bifkit.plotting.names import plain
from bifkit.plotting.regions import shade
from bifkit.plotting.smoothing import SmoothPath

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.results.branch import Branch
    from bifkit.results.diagram import Diagram
    from bifkit.results.point import Point

_LINE_STYLES = {"stable": look.STABLE, "unstable": look.UNSTABLE, "unreliable": look.UNTRUSTED}
_MARKERS = {"LP": "o", "LPC": "o", "BP": "s", "BPC": "s", "H": "D", "PD": "v", "NS": "^"}
_PEAK_COLOURS = {"torus": look.PURPLE, "chaos": look.VERMILION}
_PEAK_DOTS: dict[str, Any] = dict(
    linestyle="none", marker="o", markersize=1.3, markeredgewidth=0, zorder=1.9
)
_MOST_ORBITS = 12
_MOST_LABELS = 60
_BESIDE = dict(loc="upper left", bbox_to_anchor=(1.01, 1), borderaxespad=0, frameon=False)
_WIDTH_FOR_LEGEND = 1.3  # inches
_MINOR_WIDTH = 0.7
_BAND_OPACITY = 0.1
_VISIBLE_GAP = 1e-3  # of the range

#: The x and y values of a whole branch. Cycles give several, their maximum first.
_Trace = tuple[np.ndarray, np.ndarray]


def plot_branch(
    branch: Branch,
    x: Coordinate | None = None,
    y: Coordinate | None = None,
    ax: Axes | None = None,
    *,
    labels: bool = True,
    legend: bool | None = None,
    **style: Any,
) -> Axes:
    """Draw a branch and return the Axes.

    Parameters
    ----------
    branch : Branch
    x, y : str or result of ``epi.r0``, optional
        Names or expressions. For cycles also ``"period"``, ``"max(L)"`` or ``"min(L)"``; a plain
        state gives its maximum and its minimum, and states on both axes give a family of orbits.
        By default the free parameters, then the first state. The name of an angle is wrapped into
        one lap, which is shaded where a stable rotation covers it.
    ax : matplotlib Axes, optional
        By default those of a new figure.
    labels : bool
        Whether to write the names of the special points beside their markers.
    legend : bool, optional
        By default only a two-parameter curve gets one.
    **style
        Properties of a matplotlib line, such as ``color`` or ``label``.
    """
    x, y = choose(x, y, branch.free, branch._problem.model.states[0])
    is_curve = len(branch.free) > 1
    ax = _draw([branch], x, y, ax, labels, style, named=is_curve or bool(legend))
    if is_curve if legend is None else legend:
        _add_legend(ax)
    return ax


def plot_diagram(
    diagram: Diagram,
    x: Coordinate | None = None,
    y: Coordinate | None = None,
    ax: Axes | None = None,
    *,
    labels: bool = True,
    legend: bool | None = None,
    regions: bool = True,
    **style: Any,
) -> Axes:
    """Draw every branch of a diagram and return the Axes. The arguments are `plot_branch`'s.

    By default there is a legend if the diagram has two parameters or more than one kind of branch.
    With both parameters on the axes, the regions are shaded unless `regions` is false.
    """
    free = tuple(diagram.ranges)
    x, y = choose(x, y, free, diagram._core.states[0])
    # The explorer's result may also hold branches in other parameters.
    branches = [b for b in diagram.branches if set(b.free) <= set(free)]
    branches = [b for b in branches if applies_to(b, x) and applies_to(b, y)]
    if diagram.branches and not branches:
        raise ArgumentError(
            "This diagram has no cycles, so it has no period. Plot a state instead."
        )
    if legend is None:
        kinds = len({branch.kind for branch in branches}) + bool(len(diagram._sightings.runs))
        legend = len(free) > 1 or kinds > 1
    is_own_figure, is_plane = ax is None, len(free) > 1 and (x, y) in (free, free[::-1])
    numbers = diagram._layout.minor if diagram._layout else ()
    minor = [branch for number, branch in enumerate(diagram.branches) if number in numbers]
    ax = _draw(branches, x, y, ax, labels, style, named=legend, minor=minor)
    if (x,) == free and isinstance(y, str) and y not in free:
        _draw_peaks(ax, diagram, y, style.get("color"))
    _show_whole_ranges(ax, diagram, x, y)
    if is_shaded := bool(is_plane and regions and diagram._layout):
        shade(ax, diagram, is_swapped=(x, y) != free)
    if legend:
        _add_legend(ax, is_beside=is_shaded and is_own_figure)
    return ax


def _draw_peaks(ax: Axes, diagram: Diagram, y: str, colour: Any) -> None:
    """Draw tori and chaos as an orbit diagram does."""
    expression, sign = peaks_of(y)
    columns = diagram._peaks(expression) if len(diagram._sightings.runs) else []
    for kind, own in _PEAK_COLOURS.items():
        spells = [spell for spell in diagram._sightings.spells if spell.attractor == kind]
        chosen = [c for c in columns if any(s.low <= c[0] <= s.high for s in spells)]
        if chosen:
            xs = np.concatenate([np.full(len(peaks), value) for value, peaks in chosen])
            ys = sign * np.concatenate([peaks for _, peaks in chosen])
            dots = wrapped_dots(xs, ys, (None, circle_of(diagram.model, y)))
            ax.plot(*dots, **_PEAK_DOTS, color=colour or own, gid=kind, label=kind)


def _draw(
    branches: list[Branch],
    x: Coordinate,
    y: Coordinate,
    ax: Axes | None,
    labels: bool,
    style: dict[str, Any],
    named: bool,
    minor: Sequence[Branch] = (),
) -> Axes:
    """The `minor` branches are drawn thin, and without their special points."""
    # Whatever can fail comes first, so that a mistake leaves no empty figure behind.
    style = checked_style(style)
    values = [(values_along(branch, x), values_along(branch, y)) for branch in branches]
    ax = look.axes_or_new(ax)
    limits = ax.dataLim.frozen()
    # Among very many points, labels would bury the curves. The first of each kind is then a key.
    marked = {p.label for branch in branches if branch not in minor for p in branch.special()}
    is_crowded = len(marked) > _MOST_LABELS
    labelled = re.compile(r"(R\d_|[A-Z]+)1" if is_crowded else ".*") if labels else None
    for branch, (across, up) in zip(branches, values):
        colour = look.BRANCH_COLOURS.get(branch.kind, look.BLACK)
        width = _MINOR_WIDTH if branch in minor else look.LINE_WIDTH
        own = {"color": colour, "linewidth": width, **style}
        kind = (
            "fixed points" if branch.model.is_map and branch.kind == "equilibria" else branch.kind
        )
        name = own.pop("label", kind if named else None)
        if len(across) > 1 and len(up) > 1:
            lines = _draw_orbits(ax, branch, name_of(x), name_of(y), own)
        else:
            traces = [(xs, ys) for xs in across for ys in up]
            circles = wrapping_lap(branch, x), wrapping_lap(branch, y)
            columns = [branch.free.index(c) for c in (x, y) if c in branch.free]
            is_in_plane = len(branch.free) == len(columns) == 2
            lines = _draw_stretches(ax, branch, traces, circles, own, columns * is_in_plane)
            if swept_lap(branch, x) or swept_lap(branch, y):
                _shade_between(ax, branch, traces, own["color"])
            dots = [wrapped_dots(*trace, circles) for trace in traces]
            places = special_places(branch, dots, x, y)
            _join_limits(ax, branch, dots, places, own)
            if branch not in minor:
                _mark_special_points(ax, branch, places, labelled, style.get("color"))
        if lines and name is not None:
            _name_once(ax, lines, name)
    if any(_without_runaway(branch) != slice(0, len(branch)) for branch in branches):
        ax.dataLim.set(limits)
        for branch, (across, up) in zip(branches, values):
            for xs, ys in product(across, up):
                shown = wrapped_dots(xs, ys, (wrapping_lap(branch, x), wrapping_lap(branch, y)))
                ax.update_datalim(np.column_stack(shown)[_without_runaway(branch)])
        ax.autoscale_view()
    if not ax.get_xlabel():
        ax.set_xlabel(label_of(x))
    if not ax.get_ylabel():
        ax.set_ylabel(label_of(y))
    return ax


def _name_once(ax: Axes, lines: list[Any], name: str) -> None:
    """Give the legend one line of that name: a solid one, if there is any."""
    named = [line for line in ax.lines if line.get_label() == name]
    best = max([*named, *lines], key=lambda line: line.get_linestyle() == look.STABLE)
    if best not in named:
        for line in named:
            line.set_label("_")
        best.set_label(name)


def _without_runaway(branch: Branch) -> slice:
    """Return the points that set the view: not those beside a pole, which dwarf the rest."""
    ends = [0, len(branch)]
    for side, way in enumerate((1, -1)):
        if branch._trace.stops[side].name == "UNBOUNDED":
            places = np.array(
                [branch[k] / (high - low) for k, (low, high) in branch.ranges.items()]
            )
            is_kept = np.abs(places - places[:, [-side]]).max(axis=0) > 0.05
            is_kept[list(branch._special_indices())] = True
            ends[side] += way * int(is_kept[::way].argmax())
    return slice(*ends)


def checked_style(style: dict[str, Any]) -> dict[str, Any]:
    """Return the line properties under their long names, having let matplotlib try them."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    try:
        style = normalize_kwargs(style, Line2D)
        Line2D([], [], **style)
    except (AttributeError, TypeError, ValueError) as error:
        raise ArgumentError(
            f"Cannot draw with that style: {error}. Give labels, legend or properties of a "
            "matplotlib line, such as color, linewidth or label."
        ) from None
    return style


def _stretches(branch: Branch) -> Iterator[tuple[slice, str]]:
    """Cut a branch where its stability changes. Neighbouring stretches share a point."""
    trusted = np.asarray(branch.trusted)
    steps = np.where(branch._stable_steps(), "stable", "unstable")
    steps = np.where(trusted[:-1] & trusted[1:], steps, "unreliable")
    cuts = [0, *(np.flatnonzero(steps[1:] != steps[:-1]) + 1), len(steps)]
    for start, stop in pairwise(cuts):
        yield slice(start, stop + 1), str(steps[start])


def _draw_stretches(
    ax: Axes,
    branch: Branch,
    traces: list[_Trace],
    circles: Circles,
    style: dict[str, Any],
    columns: list[int],
) -> list[Any]:
    """`columns` are the free parameters on the axes, if both are: the curve is then smoothed."""
    if len(branch) < 2:  # a line of one point would be invisible
        dot = {"marker": ".", "gid": branch.kind, **style}
        return [ax.plot(*wrapped_dots(*trace, circles), **dot)[0] for trace in traces]
    lines, path = [], SmoothPath(branch) if columns else None
    sides = [" max", " min"] if len(traces) == 2 else [""] * len(traces)
    for part, state in _stretches(branch):
        own: dict[str, Any] = {"linestyle": _LINE_STYLES[state]}
        # Branches often coincide in a projection, and two dashed lines could add up to a solid one.
        # So the gaps are painted over, and solid lines go on top.
        if state == "stable":
            own["zorder"] = 2.1 + 0.1 * (branch.kind == "SNIC")  # it lies on a fold curve
        elif branch.kind == "equilibria":
            own["gapcolor"] = ax.get_facecolor()
        for (xs, ys), side in zip(traces, sides):
            own["gid"] = f"{branch.kind}{side} {state}"
            across, up = path.drawn(part).T[columns] if path else (xs[part], ys[part])
            lines += ax.plot(*wrapped_line(across, up, circles), **{**own, **style})
    return lines


def _shade_between(ax: Axes, branch: Branch, traces: list[_Trace], colour: Any) -> None:
    """Shade the lap that stable rotations cover: its two edges alone could pass for a frame."""
    (xs, ys), (other_xs, other_ys) = traces
    for part, state in _stretches(branch) if len(branch) > 1 else ():
        if state == "stable":
            ax.fill(
                np.append(xs[part], other_xs[part][::-1]),
                np.append(ys[part], other_ys[part][::-1]),
                color=colour,
                alpha=_BAND_OPACITY,
                linewidth=0,
                zorder=1,
                gid="rotations",
            )


def drawn_orbits(branch: Branch) -> list[int]:
    """Return the cycles that stand for their branch where both axes are states."""
    return sorted({round(row) for row in np.linspace(0, len(branch) - 1, _MOST_ORBITS)})


def _draw_orbits(ax: Axes, branch: Branch, x: str, y: str, style: dict[str, Any]) -> list[Any]:
    lines, circles = [], (circle_of(branch.model, x), circle_of(branch.model, y))
    wrapped = wrapped_dots if branch.model.is_map else wrapped_line
    for index in drawn_orbits(branch):
        point = branch[index]
        state = "stable" if point.stable else "unstable"
        state = state if branch.trusted[index] else "unreliable"
        where = ", ".join(f"{name}={point[name]:.6g}" for name in branch.free)
        own = {"linestyle": _LINE_STYLES[state], "gid": f"{where} {state}"}
        if branch.model.is_map:
            own.update(linestyle="none", marker="." if point.stable else "x")
        lines += ax.plot(*wrapped(point.orbit[x], point.orbit[y], circles), **{**own, **style})
    return lines


def special_places(
    branch: Branch, traces: list[_Trace], *coordinates: Coordinate
) -> dict[int, np.ndarray]:
    """Return where each special point lies on each trace. A limit has its last cycle's outline."""
    places = {}
    for index, point in branch._labelled().items():
        row = min(max(index, 0), len(branch) - 1)
        places[index] = np.array([[xs[row], ys[row]] for xs, ys in traces])
        for axis, name in enumerate(coordinates if row != index else ()):
            if isinstance(name, str) and name in branch.free:
                places[index][:, axis] = point[name]
    return places


def _join_limits(
    ax: Axes,
    branch: Branch,
    traces: list[_Trace],
    places: dict[int, np.ndarray],
    style: dict[str, Any],
) -> None:
    """Draw on to a connection that the cycles were left short of."""
    for index in branch._limits if len(branch.free) == 1 else ():
        end = -(index > 0)
        gap = branch[branch.free[0]][end] - branch._labelled()[index][branch.free[0]]
        if abs(gap) > _VISIBLE_GAP * branch._problem.widths[0]:
            line = _LINE_STYLES["stable" if branch._stable_steps()[end] else "unstable"]
            for (xs, ys), (x, y) in zip(traces, places[index]):
                ax.plot([xs[end], x], [ys[end], y], **{"linestyle": line, **style})


def _mark_special_points(
    ax: Axes,
    branch: Branch,
    places: dict[int, np.ndarray],
    labelled: re.Pattern[str] | None,
    colour: Any,
) -> None:
    from bifkit.plotting.labels import add_label

    for index, point in branch._labelled().items():
        for side, place in enumerate(places[index]):
            if not np.isfinite(place).all() or _is_marked(ax, point, place):
                continue
            ax.plot(
                *place[:, None],
                linestyle="none",
                marker=_MARKERS.get(point.kind, "o"),
                markersize=7.5 if point.kind in ("PD", "NS") else 5.5,  # triangles look small
                color=look.BRANCH_COLOURS.get(point.kind, look.BLACK) if colour is None else colour,
                markeredgecolor="white",
                markeredgewidth=0.5,
                zorder=5,
                gid=point.label,
                label=f"_special {point.kind}",
            )
            if labelled and labelled.fullmatch(point.label) and side == 0:
                add_label(ax, plain(point.label), *place)


def _is_marked(ax: Axes, point: Point, place: np.ndarray) -> bool:
    """Say whether another branch through this point has already put its marker there."""
    for line in ax.lines:
        if line.get_label() == f"_special {point.kind}":
            # At a pitchfork a state is known only to the square root of the parameter's error.
            share = 1e-4 if line.get_gid() == point.label else 1e-10
            tolerance = 1e-7 * np.abs(place) + share * np.abs(ax.dataLim.size)
            if (np.abs(line.get_xydata() - place) <= tolerance).all():
                return True
    return False


def _show_whole_ranges(ax: Axes, diagram: Diagram, x: Coordinate, y: Coordinate) -> None:
    """Widen the view to the ranges searched: that part of them is empty is a result too."""
    for axis, coordinate in enumerate((x, y)):
        if isinstance(coordinate, str) and coordinate in diagram.ranges:
            ends = diagram.ranges[coordinate]
            ax.update_datalim(np.column_stack([ends, ends]), updatex=axis == 0, updatey=axis == 1)
            for line in ax.lines[-1:]:
                line.sticky_edges[axis].extend(ends)
    ax.autoscale_view()


def _add_legend(ax: Axes, is_beside: bool = False) -> None:
    handles, names = ax.get_legend_handles_labels()
    if handles:
        place: dict[str, Any] = _BESIDE if is_beside else {"loc": "best"}
        legend = ax.legend(handles, names, fontsize="small", **place)
        if is_beside:
            figure: Any = ax.figure
            figure.set_figwidth(_WIDTH_FOR_LEGEND + figure.get_figwidth())
        for patch in legend.get_patches():
            patch.set(edgecolor=look.GREY, linewidth=0.5)
        for handle, name in zip(legend.legend_handles, names, strict=True):
            if name in _PEAK_COLOURS and handle not in legend.get_patches():
                handle.set(markersize=4)  # type: ignore[union-attr]
