"""The bifurcation figure of an epidemic: the infection over R0."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bifkit.model.compiled.field import Array
from bifkit.plotting import style as look

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.results.branch import Branch

_BEFORE, _AFTER = 0.6, 0.8  # the margins, as shares of the distance between folds and threshold
_NO_WIDTH = 1e-6  # of the window: a narrower interval is the gap between two solutions' roundings
_SHARES = np.geomspace(1e-7, 1, 160)  # of the way from the threshold to the end of the range
_MOST_TICKS = 7  # a narrow window has long numbers
_LEGEND: dict[str, Any] = dict(fontsize="small", frameon=True, framealpha=0.9, edgecolor="none")
_LINES = {
    True: ("stable", look.BLUE, look.STABLE),
    False: ("unstable", look.VERMILION, look.UNSTABLE),
}


class Course(NamedTuple):
    """A branch as it is drawn: its points, the stability of each step, and its Hopf points."""

    name: str
    x: Array
    y: Array
    stable: Array
    hopf: list[int]

    def stretches(self) -> Iterator[tuple[slice, bool]]:
        for is_stable, group in groupby(range(len(self.stable)), self.stable.__getitem__):
            steps = list(group)
            yield slice(steps[0], steps[-1] + 2), bool(is_stable)


def course_of(name: str, branch: Branch, x: Array, height: str) -> Course:
    hopf = [k for k, point in branch._special_indices().items() if point.kind == "H"]
    return Course(name, x, branch[height], branch._stable_steps(), hopf)


def covering(
    across: Callable[[Array], Array],
    bounds: tuple[float, float],
    value: float,
    limits: tuple[float, float],
) -> tuple[float, float]:
    """Return the part of a parameter's range, round `value`, that just fills the window."""
    ends = []
    for bound in bounds:
        values = value + (bound - value) * _SHARES
        places = across(values)
        inside = np.flatnonzero((limits[0] <= places) & (places <= limits[1]))
        ends.append(values[min(inside.max(initial=0) + 1, len(values) - 1)])
    return ends[0], ends[1]


def window(threshold: float, folds: list[float]) -> tuple[float, float]:
    """Return the range to show: round the threshold and the folds, or else from 0 to twice it."""
    low, high = min([threshold, *folds]), max([threshold, *folds])
    if low == high:
        low, high = sorted((0.0, 2 * threshold or 1.0))
        return low, high
    start, end = low - _BEFORE * (high - low), high + _AFTER * (high - low)
    return max(start, 0.0) if low >= 0 else start, min(end, 0.0) if high < 0 else end


def plot_onset(
    courses: list[Course],
    limits: tuple[float, float],
    threshold: float,
    critical: tuple[float, float, str] | None,
    ax: Axes | None,
    legend: bool,
    style: dict[str, Any],
) -> Axes:
    """Draw the branches. `critical` has the place and the symbol of the last fold."""
    ax = look.axes_or_new(ax)
    entries: dict[str, Any] = {}
    for course in courses:
        for part, is_stable in course.stretches():
            state, colour, dashes = _LINES[is_stable]
            own = {"color": colour, "linestyle": dashes, "linewidth": 1.2 * look.LINE_WIDTH}
            gid = f"{course.name} {state}"
            (line,) = ax.plot(course.x[part], course.y[part], **{**own, "gid": gid, **style})
            entries.setdefault(state, line)
    entries = dict(sorted(entries.items()))
    dot: dict[str, Any] = {"linestyle": "none", "color": look.BLACK, "markersize": 5, "zorder": 5}
    for course in courses:
        if hopf := [k for k in course.hopf if limits[0] <= course.x[k] <= limits[1]]:
            (entries["Hopf point"],) = ax.plot(course.x[hopf], course.y[hopf], "D", gid="H", **dot)
    bistable = _bistable(courses, limits)
    if critical is not None:
        x, y, symbol = critical
        digits = max(3, 1 - int(np.floor(np.log10(abs(x - threshold) / (abs(x) or 1.0)))))
        ax.axvline(x, color=look.GREY, linestyle=look.UNTRUSTED, linewidth=1)
        (entries[f"critical {symbol} = {x:.{digits}g}"],) = ax.plot(
            [x], [y], "o", gid="fold", **dot
        )
        low, high = sorted((x, threshold))
        slack = _NO_WIDTH * (limits[1] - limits[0])
        if not any(start - slack <= low and high <= end + slack for start, end in bistable):
            band = ax.axvspan(low, high, color="#EBEBEB", linewidth=0, zorder=0)
            entries["endemic states exist"] = band
    for start, end in bistable:
        entries["bistable"] = ax.axvspan(start, end, color="#FAF0C0", linewidth=0, zorder=0.1)
    for name, artist in entries.items():
        artist.set_label(name)
    heights = np.concatenate([_heights(course, limits) for course in courses])
    margin = 0.05 * (np.ptp(heights) or 1.0)
    if ax.get_xscale() == "linear":
        ax.locator_params("x", nbins=_MOST_TICKS)
    ax.set(xlim=limits, ylim=(heights.min() - margin, heights.max() + margin))
    if legend:
        ax.legend(entries.values(), entries, loc="best", **_LEGEND)
    return ax


def _bistable(courses: list[Course], limits: tuple[float, float]) -> list[tuple[float, float]]:
    """Return the intervals with two or more stable equilibria."""
    parts = [c.x[part] for c in courses for part, is_stable in c.stretches() if is_stable]
    spans = [np.clip([np.nanmin(x), np.nanmax(x)], *limits) for x in parts if np.isfinite(x).any()]
    found: list[tuple[float, float]] = []
    for low, high in pairwise(np.unique(spans)):
        if sum(start <= low and high <= end for start, end in spans) > 1:
            found.append((found.pop()[0] if found and found[-1][1] == low else low, high))
    return [(low, high) for low, high in found if high - low > _NO_WIDTH * (limits[1] - limits[0])]


def _heights(course: Course, limits: tuple[float, float]) -> Array:
    """Return the values within the window, and where the course crosses its edges."""
    x, y = course.x, course.y
    heights = [y[(limits[0] <= x) & (x <= limits[1])]]
    for edge in limits:
        k = np.flatnonzero((x[:-1] - edge) * (x[1:] - edge) < 0)
        heights.append(y[k] + (y[k + 1] - y[k]) * (edge - x[k]) / (x[k + 1] - x[k]))
    joined = np.concatenate(heights)
    return joined[np.isfinite(joined)]
