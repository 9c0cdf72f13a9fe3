"""The picture of a region: its phase portrait, or its attractors."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bifkit.dynamics.attractors import watch
from bifkit.dynamics.attractors.fates import Runs
from bifkit.dynamics.trajectories.simulate import simulate
from bifkit.dynamics.trajectories.trajectory import Trajectory
from bifkit.errors import ArgumentError
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.plotting import style as look
from bifkit.plotting.circles import circle_of, wrapped_dots, wrapped_line
from bifkit.plotting.names import name_axes, typeset
from bifkit.portrait import phase_portrait
from bifkit.search.condition import EquilibriumCondition

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TURNS, _ITERATES = 150, 4000  # that show a torus or chaos
_RATE_POINTS = 400
_LINES: dict[str, dict[str, Any]] = {
    "equilibrium": dict(marker="o", markersize=6.5, linestyle="none", zorder=5),
    "cycle": dict(linewidth=2.0, zorder=4),
    "other": dict(linewidth=0.35),
}
_DOTS = dict(linestyle="none", marker="o", markeredgewidth=0)


def run_on_attractor(model: Model, start: Vector, kind: str) -> Trajectory:
    """Return a run that covers the attractor near a state once, or well."""
    view, is_forced = numerics(model), model.period is not None
    state, runs = view.reduce(start), Runs(model, is_forced)
    runs.aim(view.p, np.maximum(np.abs(state), EquilibriumCondition(model).typical), [], [])
    fate = runs.follow(runs.point_of(state))
    if fate.kind in (watch.CYCLING, watch.RESTLESS, watch.RESTING):
        start = view.expand(fate.state, view.p)
    if model.is_map:
        duration = float(fate.lag if fate.kind == watch.CYCLING else _ITERATES)
    elif kind == "cycle":
        duration = fate.period or fate.turn_time
    else:
        duration = fate.turn_time * _TURNS * (kind != "equilibrium")
    on_it = model.replace(dict(zip(model.states, start.tolist(), strict=True)))
    return simulate(on_it, (duration or 1.0) * (model.period or 1.0), progress=False)


def _draw_rate(model: Model, states: Vector, ax: Axes) -> None:
    """Draw the rate of a flow on a line against its state, with the stable equilibria."""
    view = numerics(model)
    margin = 0.6 * (np.ptp(states) or np.abs(states).max() or 1.0) if len(states) else 1.0
    around = states if len(states) else view.guess
    low, high = np.clip(
        [around.min() - margin, around.max() + margin], view.lower[view.kept], view.upper[view.kept]
    )
    grid = np.linspace(low, high, _RATE_POINTS)
    ax.axhline(0, color=look.GREY, linewidth=0.6)
    ax.plot(grid, view.field.evaluate(grid[:, None], view.p)[:, 0], color=look.BLUE, gid="rate")
    if len(states):
        ax.plot(states, 0 * states, color=look.BLACK, label="equilibrium", **_LINES["equilibrium"])
    name_axes(ax, view.states[0], f"{view.states[0]}′")


def draw_attractors(
    model: Model,
    attractors: list[tuple[str, Vector]],
    x: str | None,
    y: str | None,
    ax: Axes | None,
    title: str,
) -> Axes:
    """Draw attractors, each given by its kind and a state near it."""
    view = numerics(model)
    if not all(name is None or isinstance(name, str) for name in (x, y)):
        raise ArgumentError('An axis must be a name or an expression in quotes, as in .plot("x").')
    is_planar = len(view.states) == 2 and not model.is_map and model.period is None
    is_portrait = is_planar and x is None and y is None
    if len(view.states) == 1 and not (model.is_map or model.period or x or y):
        settled = [run_on_attractor(model, u, kind) for kind, u in attractors if kind != "cycle"]
        rests = [run[view.states[0]][-1] for run in settled]
        _draw_rate(model, np.array(rests), ax := look.axes_or_new(ax))
        ax.set_title(typeset(title))
        return ax
    if len(view.states) == 1:
        x, y = (x or "t", y) if y else ("t", x or view.states[0])
    spare = [name for name in view.states if name not in (x, y)]
    x, y = x or spare.pop(0), y or spare.pop(0)
    runs = [(kind, run_on_attractor(model, state, kind)) for kind, state in attractors]
    lines: list[Matrix] = [np.array([run[x], run[y]]) for _, run in runs]
    if is_portrait:
        starts = [{x: line[0, 0], y: line[1, 0]} for line in lines]
        ax = phase_portrait(model, ax=ax, starts=starts, legend=False)
    ax = look.axes_or_new(ax)
    circles = circle_of(model, x), circle_of(model, y)
    colours = [look.VERMILION] if is_portrait else look.COLOURS
    for number, ((kind, _), line) in enumerate(zip(runs, lines, strict=True)):
        if is_portrait and kind == "equilibrium":
            continue
        style: dict[str, Any] = _LINES.get(kind, _LINES["other"]) | {
            "color": colours[number % len(colours)]
        }
        if x == "t" and not model.is_map:
            style = style | dict(marker="", linestyle="-")
        elif model.is_map:
            style = style | _DOTS | {"markersize": 6.5 if kind in _LINES else 1.2}
        points = (wrapped_dots if model.is_map else wrapped_line)(line[0], line[1], circles)
        is_named = is_portrait and kind in ax.get_legend_handles_labels()[1]
        ax.plot(*points, label=None if is_named else kind, gid=kind, **style)
    name_axes(ax, x, y)
    ax.set_title(typeset(title))
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="best", fontsize="small", frameon=True, framealpha=0.9, edgecolor="none")
    return ax
