"""Pictures of trajectories and of parameter scans."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bifkit.errors import ArgumentError
from bifkit.plotting.circles import Circle, circle_of, wrapped_dots, wrapped_line
from bifkit.plotting.names import legend_entry, name_axes, typeset
from bifkit.plotting.style import BLACK, BLUE, GREY, REGIME_COLOURS, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.dynamics.trajectories.trajectory import Trajectory

Array = NDArray[Any]

_MOST_LEGEND_ENTRIES = 10


def _with_defaults(style: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """Merge keywords, so that the caller's ``ms`` overrides our ``markersize``."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(style, Line2D)


def _dots(count: int) -> dict[str, Any]:
    size = float(np.clip(60 / np.sqrt(max(count, 1)), 0.8, 6))
    return {
        "linestyle": "none",
        "marker": "o",
        "markersize": size,
        "markeredgewidth": 0,
        "rasterized": count > 20_000,
    }


def plot_trajectory(
    trajectory: Trajectory,
    x: str | None,
    y: str | Sequence[str] | None,
    ax: Axes | None,
    **style: Any,
) -> Axes:
    """Draw expressions over time, or over another expression."""
    if y is None and x != "t":
        x, y = None, x
    x = "t" if x is None else x
    y = trajectory.model.states if y is None else y
    if not isinstance(y, str | list | tuple):
        raise ArgumentError(f'Name what to draw, as in plot("t", "x"), not {y!r}. Pass ax=ax.')
    names = [y] if isinstance(y, str) else list(y)
    across, columns = trajectory[x], [trajectory[name] for name in names]
    ax = axes_or_new(ax)
    look = _dots(len(across)) if trajectory._discrete else {"linewidth": 1.2 if x == "t" else 0.8}
    wrapped = wrapped_dots if trajectory._discrete else wrapped_line
    for name, column in zip(names, columns, strict=True):
        circles = _lap_to_show(trajectory, x, across), _lap_to_show(trajectory, name, column)
        line = wrapped(across, column, circles)
        ax.plot(*line, **_with_defaults(style, label=legend_entry(name), **look))
    ax.set_xlabel("n" if x == "t" and trajectory.model.is_map else typeset(x))
    if len(names) == 1:
        ax.set_ylabel(typeset(names[0]))
    elif len(names) <= _MOST_LEGEND_ENTRIES:
        ax.legend()
    return ax


def _lap_to_show(trajectory: Trajectory, name: str, values: Array) -> Circle | None:
    """Return the lap of an angle, unless it only swings about the seam, which would cut it up."""
    circle = circle_of(trajectory.model, name)
    if circle is None or not len(values):
        return None
    is_near = np.abs(values - circle.start - circle.period / 2).max() < circle.period
    return None if is_near and np.ptp(values) < circle.period / 2 else circle


def plot_peak_to_peak(heights: Array, name: str, ax: Axes | None, **style: Any) -> Axes:
    """Draw each peak over the one before, with the diagonal on which they are equal."""
    if len(heights) < 2:
        raise ArgumentError(f"{name} has fewer than two peaks in this run. Simulate for longer.")
    ax = axes_or_new(ax)
    # A cycle repeats a few peaks many times, and dots sized for all of them would be lost.
    distinct = len(np.unique(np.round(1e4 * heights / (np.abs(heights).max() or 1))))
    look = _with_defaults(style, color=BLUE, gid=f"peaks of {name}", **_dots(distinct))
    ax.plot(heights[:-1], heights[1:], **look)
    if np.ptp(heights) < 0.02 * abs(heights[0]):  # a cycle's rounding errors are not a pattern
        limits = sorted([0.9 * heights[0], 1.1 * heights[0]])
        ax.update_datalim(np.transpose([limits, limits]))
    ax.axline((heights[0], heights[0]), slope=1, color=GREY, linewidth=0.6, zorder=1)
    name_axes(ax, f"peak of {name}", f"next peak of {name}")
    return ax


def plot_orbit_diagram(
    x: Array, y: Array, labels: tuple[str, str], ax: Axes | None, **style: Any
) -> Axes:
    """Draw the long-run values of a scan as fine dots."""
    ax = axes_or_new(ax)
    look = _dots(len(x))
    look["markersize"] = min(look["markersize"], 2.0) if len(x) < 50_000 else 0.5
    ax.plot(x, y, **_with_defaults(style, color=BLACK, gid=labels[1], **look))
    name_axes(ax, labels[0], labels[1])
    return ax


def _edges(centres: Array) -> Array:
    if len(centres) == 1:
        return np.asarray(centres[0] + np.array([-0.05, 0.05]) * (abs(centres[0]) or 1.0))
    middles = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([centres[:1], middles, centres[-1:]])


def plot_regimes(
    values: dict[str, Array],
    regimes: Array,
    exponents: Array,
    ax: Axes | None,
    legend: bool,
    **style: Any,
) -> Axes:
    """Shade a plane by regime, or shade a line and draw its exponents on top."""
    from matplotlib.colors import ListedColormap
    from matplotlib.legend import Legend
    from matplotlib.patches import Patch

    ax = axes_or_new(ax)
    names = list(values)
    orders = [np.argsort(axis, kind="stable") for axis in values.values()]
    centres = [axis[order] for axis, order in zip(values.values(), orders, strict=True)]
    codes = np.zeros(regimes.shape)
    for code, regime in enumerate(REGIME_COLOURS):
        codes[regimes == regime] = code
    codes = codes[np.ix_(*orders)]
    look: dict[str, Any] = {
        "cmap": ListedColormap(list(REGIME_COLOURS.values())),
        "vmin": -0.5,
        "vmax": len(REGIME_COLOURS) - 0.5,
        "zorder": 0,
        "rasterized": True,
        "gid": "regime (" + ", ".join(f"{k} {name}" for k, name in enumerate(REGIME_COLOURS)) + ")",
    } | style
    if len(names) == 2:
        ax.pcolormesh(_edges(centres[0]), _edges(centres[1]), codes.T, **look)
        name_axes(ax, names[0], names[1])
    else:
        for rank, column in enumerate(exponents[orders[0]].T):
            colour = GREY if rank else BLACK
            line = {"color": colour, "linewidth": 1, "zorder": 2 if rank else 3}
            ax.plot(centres[0], column, gid=f"exponent {rank + 1}", **line)  # type: ignore[arg-type]
        ax.pcolormesh(_edges(centres[0]), ax.get_ylim(), codes[None], **look)
        name_axes(ax, names[0], "Lyapunov exponents")
    if legend:
        present = [name for name in REGIME_COLOURS if (regimes == name).any()]
        patches = [
            Patch(facecolor=REGIME_COLOURS[n], edgecolor=GREY, linewidth=0.5) for n in present
        ]
        # A legend of its own survives the one that curves drawn later may ask for.
        key = Legend(
            ax,
            patches,
            present,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=len(present) if len(present) < 6 else 3,
            frameon=False,
            fontsize="small",
            handlelength=1.1,
            columnspacing=1.0,
            handletextpad=0.4,
            borderaxespad=0.1,
        )
        ax.add_artist(key).set_clip_on(False)
    return ax
