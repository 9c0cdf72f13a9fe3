"""The picture of an ensemble of stochastic runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from bifkit.plotting.names import legend_entry, name_axes, plain
from bifkit.plotting.style import BLACK, GREY, axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.dynamics.jumps.ensemble import Ensemble
    from bifkit.dynamics.trajectories.trajectory import Trajectory


def plot_ensemble(
    ensemble: Ensemble,
    expressions: Sequence[str],
    solution: Trajectory | None,
    ax: Axes | None,
    band: float,
    paths: int,
    **style: Any,
) -> Axes:
    """Draw each expression's mean, its central band, some runs and the ODE's `solution`."""
    values = {name: ensemble[name] for name in expressions}  # a bad name opens no figure
    ax, t, alone = axes_or_new(ax), ensemble.t, len(values) == 1
    for name, runs in values.items():
        label = f"mean of {ensemble.runs} runs" if alone else legend_entry(name)
        (mean,) = ax.plot(t, runs.mean(axis=0), **{"label": label, "gid": f"{name}: mean", **style})
        colour = mean.get_color()
        if band:
            levels = (1 - band) / 2, (1 + band) / 2
            edges = ensemble.quantile(name, levels)
            label = plain(f"{100 * band:g}% of runs") if alone else ""
            ax.fill_between(t, edges[0], edges[1], color=colour, alpha=0.2, lw=0, label=label)
            for level, edge in zip(levels, edges):
                gid = f"{name}: quantile {level:g}"
                ax.plot(t, edge, color=colour, alpha=0.3, lw=0.4, gid=gid)
        for index, run in enumerate(runs[:paths]):
            shade = GREY if alone else colour
            ax.step(t, run, where="post", color=shade, lw=0.5, zorder=1, gid=f"{name}: run {index}")
    if solution is not None:
        for index, name in enumerate(values):
            label = "" if index else "ODE"
            line = solution.t, solution[name]
            ax.plot(*line, color=BLACK, ls="--", lw=1, label=label, gid=f"{name}: ODE")
    name_axes(ax, "t", expressions[0] if alone else "count")
    ax.legend()
    return ax
