"""The phase portrait of a planar flow."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bifkit.errors import ArgumentError
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.plotting import style as look
from bifkit.plotting.circles import Circle, Circles, wrapped_line
from bifkit.plotting.names import legend_entry, name_axes
from bifkit.plotting.plane import Plane, manifold, nullclines, orbit, reach
from bifkit.search.roots import all_roots

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_IN_VIEW = 9  # equilibria in a window that is chosen for the user
_LAP_EXCESS = 0.1  # of a lap: a window such as (-3.2, 3.2) is meant as one
_NUDGE = 1e-3  # of a state's size: how far beside an equilibrium an orbit starts, to size a window
_FLOW_COLOUR = "#C4C4C4"
_FILLS: dict[str, dict[str, Any]] = {
    "stable": {},
    "unstable": {"markerfacecolor": "white"},
    "saddle": {"fillstyle": "left", "markerfacecoloralt": "white"},
    "neutral": {"markerfacecolor": look.GREY},
}


@np.errstate(all="ignore")  # the window may reach where the equations have no value
def phase_portrait(
    model: Model,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    *,
    ax: Axes | None = None,
    starts: Sequence[Mapping[str, float]] = (),
    legend: bool = True,
) -> Axes:
    """Draw the flow, nullclines, equilibria and saddles' manifolds of a planar model.

    A stable manifold is the border between two basins of attraction. One orbit is drawn out of each
    repelling equilibrium, which shows a limit cycle round it. An orbit that leaves along an angle
    comes back at the other edge.

    Parameters
    ----------
    model : Model
        An autonomous flow with two states, once constraints and conserved sums are removed.
    ranges : mapping, optional
        The window, horizontal axis first: ``{"x": (0, 1), "y": (0, 2)}``. By default it holds the
        equilibria, the initial state and the bounded orbits that leave them, and one lap of
        an angle.
    ax : matplotlib Axes, optional
        By default those of a new figure.
    starts : sequence of mappings, optional
        Also draw the orbits of these points: ``[{"x": 0.1, "y": 0.5}]``.
    legend : bool
        Whether to add a legend.

    Returns
    -------
    matplotlib Axes
    """
    _check_model(model)
    system = numerics(model)
    names, window = (system.states, None) if ranges is None else _checked_window(model, ranges)
    points = [_checked_start(start, names) for start in starts]
    plane = Plane(model, names)
    rests = _equilibria(model, names, window)
    kinds = [_classify(plane.jacobian(rest)) for rest in rests]
    if window is None:
        guesses = [system.guess] if system.guessed else []
        nearest = np.argsort(np.hypot(*(rests - system.guess).T))[:_MOST_IN_VIEW]
        window = _choose_window(
            plane, rests[nearest], [kinds[k] for k in nearest], guesses + points
        )
        if system.has_angles:
            laps = np.array([system.lap_starts, system.lap_starts + plane.periods])
            window = np.where(plane.periods > 0, laps, window)
            rests = _equilibria(model, names, window)
            kinds = [_classify(plane.jacobian(rest)) for rest in rests]

    ax = look.axes_or_new(ax)
    _draw_flow(ax, plane, window)
    for name, colour, curves in zip(names, (look.BLUE, look.ORANGE), nullclines(plane, window)):
        _draw_curves(ax, curves, f"{name}′ = 0", color=colour, linewidth=1.3)
    _draw_orbits(ax, plane, window, rests, kinds, points)
    in_view = (np.abs(rests - window.mean(axis=0)) <= 0.52 * (window[1] - window[0])).all(axis=1)
    for kind, fill in _FILLS.items():
        chosen = rests[in_view & (np.array(kinds, dtype=str) == kind)]
        if len(chosen):
            ax.plot(*chosen.T, "o", color=look.BLACK, markersize=6.5, zorder=5, label=kind, **fill)

    # The margin keeps an equilibrium or a nullcline on the edge of the domain in sight.
    limits = window + 0.02 * np.array([[-1], [1]]) * (window[1] - window[0])
    ax.set(xlim=limits[:, 0], ylim=limits[:, 1])
    name_axes(ax, *names)
    if legend and ax.get_legend_handles_labels()[0]:
        ax.legend(loc="best", fontsize="small", frameon=True, framealpha=0.9, edgecolor="none")
    return ax


def _check_model(model: Model) -> None:
    if not isinstance(model, Model):
        raise ArgumentError(
            f"phase_portrait needs a Model, not {type(model).__name__}. Try point.model."
        )
    if model.is_map:
        raise ArgumentError("A map has no phase portrait. Plot an orbit from bk.simulate instead.")
    system = numerics(model)
    if len(system.states) != 2:
        raise ArgumentError(
            f"A phase portrait needs two independent states; this model has {len(system.states)}, "
            "not counting those that a conserved sum fixes. Plot an orbit from bk.simulate instead."
        )
    if system.depends_on_time():
        raise ArgumentError(
            "This model depends on t, so its phase portrait changes with time. Set the forcing to "
            "zero with model.replace, or plot an orbit from bk.simulate."
        )


def _checked_window(model: Model, ranges: Any) -> tuple[tuple[str, ...], np.ndarray]:
    example = ", ".join(f'"{name}": (0, 1)' for name in numerics(model).states)
    if not isinstance(ranges, Mapping) or len(ranges) != 2:
        raise ArgumentError(f"Give a range for each of two states, as in {{{example}}}.")
    for name, ends in ranges.items():
        if name not in model.states:
            raise ArgumentError(
                f"{name!r} is not a state. The states are {', '.join(model.states)}."
            )
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            low = high = np.nan
        if not -np.inf < low < high < np.inf:
            raise ArgumentError(
                f"The range of {name} must be two finite numbers, the lower first, not {ends!r}."
            )
    return tuple(ranges), np.array(list(ranges.values()), dtype=float).T


def _checked_start(start: Any, names: Sequence[str]) -> np.ndarray:
    try:
        point = np.array([float(start[name]) for name in names])
    except (IndexError, KeyError, TypeError, ValueError):
        point = np.array([np.nan])
    if not np.isfinite(point).all():
        raise ArgumentError(
            f"starts must be a list of points such as {[dict.fromkeys(names, 0.5)]}; "
            f"it holds {start!r}."
        )
    return point


def _equilibria(model: Model, names: Sequence[str], window: np.ndarray | None) -> np.ndarray:
    """Return the equilibria in and near the window; an angle has infinitely many elsewhere."""
    if window is not None:
        domain = dict(model.domain)
        for name, (low, high) in zip(names, window.T):
            ends = max(2 * low - high, domain[name][0]), min(2 * high - low, domain[name][1])
            if ends[0] >= ends[1]:
                raise ArgumentError(f"The range of {name} lies outside its domain, {domain[name]}.")
            domain[name] = ends
        model = model._within(domain)
    system = numerics(model)
    shown = [model.states.index(name) for name in names]
    return np.reshape([system.expand(root, system.p)[shown] for root in all_roots(model)], (-1, 2))


def _classify(jacobian: np.ndarray) -> str:
    if not np.isfinite(jacobian).all():  # its stability is unknown
        return "neutral"
    eigenvalues = np.linalg.eigvals(jacobian)
    slowest, fastest = np.sort(eigenvalues.real)
    if min(abs(slowest), abs(fastest)) <= 1e-12 * np.abs(eigenvalues).max():
        return "neutral"
    return "stable" if fastest < 0 else "unstable" if slowest > 0 else "saddle"


def _choose_window(
    plane: Plane, rests: np.ndarray, kinds: list[str], starts: list[np.ndarray]
) -> np.ndarray:
    known = np.vstack([rests, *starts]) if len(rests) or starts else np.zeros((1, 2))
    scale = np.abs(known).max(axis=0)
    scale = np.where(scale > 0, scale, scale.max() or 1.0)  # nothing tells the units: any will do
    sources = [rest + _NUDGE * scale for rest, kind in zip(rests, kinds) if kind == "unstable"]
    if plane.periods.any():  # a rotation surrounds no equilibrium, but orbits from a saddle find it
        saddles = [rest for rest, kind in zip(rests, kinds) if kind == "saddle"]
        sources += [rest + side * _NUDGE * scale for rest in saddles for side in (1, -1)]
        sources += [] if len(rests) else [known[0]]
    points = np.vstack([known, *(reach(plane, start, scale) for start in [*starts, *sources])])
    low, high = points.min(axis=0), points.max(axis=0)
    margin = np.where(high - low > 1e-2 * scale, 0.3 * (high - low), scale)
    return np.array([np.maximum(low - margin, plane.lower), np.minimum(high + margin, plane.upper)])


def _draw_flow(ax: Axes, plane: Plane, window: np.ndarray) -> None:
    across, up = np.linspace(window[0], window[1], 120).T
    grid = np.stack(np.meshgrid(across, up), axis=-1)
    inside = plane.in_domain(grid, 1e-9 * (window[1] - window[0]))
    velocity = np.ma.masked_invalid(np.where(inside[..., None], plane.velocity(grid), np.nan))
    ax.streamplot(
        across,
        up,
        velocity[..., 0],
        velocity[..., 1],
        color=_FLOW_COLOUR,
        density=0.7,
        linewidth=0.6,
        arrowsize=0.7,
        zorder=1,
    )


def _draw_orbits(
    ax: Axes,
    plane: Plane,
    window: np.ndarray,
    rests: np.ndarray,
    kinds: list[str],
    starts: list[np.ndarray],
) -> None:
    size = window[1] - window[0]
    nearby = (np.abs(rests - window.mean(axis=0)) <= 1.5 * size).all(axis=1)
    circles = _circles(plane, window)
    for axis, circle in enumerate(circles):  # one copy of each will do, since its orbits wrap
        if circle:
            nearby &= np.abs(circle.wrap(rests[:, axis]) - rests[:, axis]) < circle.period / 2
    saddles = [rest for rest, kind, near in zip(rests, kinds, nearby) if near and kind == "saddle"]
    for name, stable, style in (
        ("unstable manifold", False, {"color": look.GREEN, "linewidth": 1.1}),
        ("stable manifold", True, {"color": look.BLACK, "linewidth": 1.3, "linestyle": "-."}),
    ):
        arms = [arm for saddle in saddles for arm in manifold(plane, saddle, window, rests, stable)]
        _draw_curves(ax, _wrapped(arms, circles), name, **style)
    sources = [rest + 1e-2 * size for rest, kind in zip(rests, kinds) if kind == "unstable"]
    if any(circles):
        is_source = nearby & (np.array(kinds, dtype=str) == "unstable")
        sources = list(rests[is_source] + 1e-2 * size) if len(rests) else [window.mean(axis=0)]
    sources = [start for start in sources if plane.in_domain(start, 0 * size)]
    orbits = [orbit(plane, start, window, rests) for start in [*starts, *sources]]
    _draw_curves(ax, _wrapped(orbits, circles), "orbit", color=look.PURPLE, linewidth=1.0)


def _circles(plane: Plane, window: np.ndarray) -> Circles:
    """Return, for each axis that is an angle, the fewest whole laps that cover the window."""

    def covering(low: float, high: float, period: float) -> Circle | None:
        length = period and period * max(1, math.ceil((high - low) / period - _LAP_EXCESS))
        return Circle((low + high - length) / 2, length) if length else None

    across, up = (covering(*row) for row in np.vstack([window, plane.periods]).T.tolist())
    return across, up


def _wrapped(curves: list[np.ndarray], circles: Circles) -> list[np.ndarray]:
    return [np.column_stack(wrapped_line(curve[:, 0], curve[:, 1], circles)) for curve in curves]


def _draw_curves(ax: Axes, curves: list[np.ndarray], name: str, **style: Any) -> None:
    """Draw some curves under one entry of the legend."""
    for index, curve in enumerate(curve for curve in curves if np.isfinite(curve).any()):
        ax.plot(*curve.T, label=None if index else legend_entry(name), gid=name, **style)
