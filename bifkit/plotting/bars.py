"""A bar for each parameter: the chart of elasticities, and of partial rank correlations."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, Any

from bifkit.plotting import style as look
from bifkit.plotting.names import typeset

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAINT = 0.3  # the opacity of a bar that may be chance
_ROW = 0.2  # inches that a name needs


def plot_bars(
    values: Mapping[str, float], ax: Axes | None, faint: Collection[str] = (), **style: Any
) -> Axes:
    """Draw the values across, the largest on top: red if positive, else blue."""
    names = sorted(values, key=lambda name: round(abs(values[name]), 9))
    is_new, ax = ax is None, look.axes_or_new(ax)
    if is_new:
        figure: Any = ax.figure
        figure.set_figheight(max(figure.get_figheight(), _ROW * len(names) + 1))
    colours = [look.VERMILION if values[name] > 0 else look.BLUE for name in names]
    bars = ax.barh(range(len(names)), [values[x] for x in names], **{"color": colours, **style})
    for name, bar in zip(names, bars):
        bar.set_gid(name)
        if name in faint:
            bar.set_alpha(_FAINT)
    texts = [f"{values[name]:+.2f}".replace("-", "\N{MINUS SIGN}") for name in names]
    ax.bar_label(bars, texts, padding=3, fontsize="small")
    ax.set_yticks(range(len(names)), [typeset(name) for name in names])
    ax.axvline(0, color=look.BLACK, linewidth=0.8)
    reach = 1.35 * max(map(abs, values.values())) or 1.0  # with room for the numbers
    ax.set(xlim=(-reach, reach), ylim=(-0.7, len(names) - 0.3))
    return ax
