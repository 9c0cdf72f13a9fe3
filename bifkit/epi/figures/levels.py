"""R0 over one parameter, or its contours over two."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from bifkit.curves.systems.problem import Ranges
from bifkit.epi.sweep import Sweep
from bifkit.errors import ModelError
from bifkit.model.compiled.field import Array
from bifkit.plotting import style as look
from bifkit.plotting.names import typeset
from bifkit.progress import Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NODES, _SEASONAL_NODES = 61, 15  # on each side of a plane; a seasonal R0 takes dozens of runs
_LEVELS = 10
_TOP = 97  # the percentile up to which levels are drawn: beside a pole R0 dwarfs the rest
_BOLD = 2.5


def plot_levels(sweep: Sweep, ranges: Ranges, label: str, ax: Axes | None, **style: Any) -> Axes:
    """Draw R0 on a grid. Where it has no meaning there is a gap."""
    nodes = (_SEASONAL_NODES if sweep.is_seasonal else _NODES) * (4 if len(ranges) == 1 else 1)
    axes = [np.linspace(*bounds, nodes) for bounds in ranges.values()]
    numbers = []
    with Progress("R0", nodes ** len(ranges)) as bar, np.errstate(all="ignore"):
        for place in product(*axes):
            numbers.append(sweep(dict(zip(ranges, place))))
            bar.update()
    grid = np.ma.masked_invalid(np.reshape(numbers, [nodes] * len(ranges))).T
    if not grid.count():
        raise ModelError("R0 has no meaning anywhere in these ranges. epi.r0 says why at a point.")
    ax, names = look.axes_or_new(ax), [typeset(name) for name in ranges]
    if len(ranges) == 1:
        ax.plot(axes[0], grid, **{"color": look.BLUE, "gid": "R0", **style})
        ax.axhline(1, color=look.BLACK, linewidth=0.8)
    else:
        _draw_contours(ax, axes, grid, label, style)
    ax.set(xlabel=names[0], ylabel=[*names, label][1])
    return ax


def _draw_contours(
    ax: Axes, axes: list[Array], grid: Any, label: str, style: dict[str, Any]
) -> None:
    from matplotlib.colors import TwoSlopeNorm
    from matplotlib.ticker import MaxNLocator

    low, high = grid.min(), np.percentile(grid.compressed(), _TOP)
    levels = np.array(MaxNLocator(_LEVELS, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high))
    has_threshold = low < 1 < grid.max()
    if has_threshold:
        levels = np.union1d(levels[~np.isclose(levels, 1)], [1])
    # Blue below 1 and red above, and short of the darkest shades, so that black lines show.
    below, above = (1.3 * max(reach, 1e-3) for reach in (1 - levels[0], levels[-1] - 1))
    shades = {"cmap": "RdBu_r", "norm": TwoSlopeNorm(1, 1 - below, 1 + above), "levels": levels}
    extend = "max" if grid.max() > levels[-1] else "neither"
    filled = ax.contourf(*axes, grid, **{**shades, "extend": extend, **style})
    ax.figure.colorbar(filled, ax=ax, label=label, ticks=filled.levels, format="%g")
    if has_threshold:
        bold = ax.contour(*axes, grid, levels=[1], colors=look.BLACK, linewidths=_BOLD)
        ax.clabel(bold, fmt={1: f"{label} = 1"}, fontsize="medium")
