"""Colours, line styles and the look of a figure. Nothing here changes matplotlib's settings."""

from __future__ import annotations

from contextlib import AbstractContextManager
from typing import TYPE_CHECKING, Any

from bifkit.errors import ArgumentError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The Okabe-Ito palette, which readers with any common colour blindness can tell apart.
BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
SKY = "#56B4E9"
YELLOW = "#F0E442"
BLACK = "#000000"
GREY = "#8C8C8C"

#: For series with no meaning of their own, in order. Yellow is too pale for a line on white.
COLOURS = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, BLACK)

#: A kind of branch has the same colour in every figure.
BRANCH_COLOURS = {
    "equilibria": BLACK,
    "cycles": BLUE,
    "LP": BLACK,
    "BP": SKY,
    "H": VERMILION,
    "LPC": BLUE,
    "BPC": ORANGE,
    "PD": GREEN,
    "NS": PURPLE,
    "HOM": ORANGE,
    "HET": ORANGE,
    "SNIC": GREEN,
}

#: Pale, so that curves show on top, and far enough apart in lightness to print in grey.
REGIME_COLOURS = {
    "stationary": "#F4F4F4",
    "cyclic": "#C4E2F5",
    "quasi-periodic": "#F3DC6B",
    "chaotic": "#E8996B",
    "unbounded": "#8F7FA8",
    "undecided": "#B0B0B0",
}

#: For the regions of a plane, by their attractors. The first four are those of the regimes.
REGION_COLOURS = {
    "equilibrium": "#ECECEC",
    "cycle": REGIME_COLOURS["cyclic"],
    "torus": REGIME_COLOURS["quasi-periodic"],
    "chaos": REGIME_COLOURS["chaotic"],
    "no attractor": "#FFFFFF",
    "two equilibria": "#C2BDB4",
    "equilibrium or cycle": "#A9DBBE",
    "two cycles": "#84B9E0",
    "equilibrium or chaos": "#F5CDB5",
    "cycle or chaos": "#D9A3C4",
}
SPARE_REGION_COLOURS = (
    *("#C9BCE6", "#CFDD8E", "#7FC4BC", "#F7C8D6", "#D6B98A", "#9C9ED6"),
    *("#FAF0B8", "#8FBF8A", "#C98F8F", "#9FB0BA", "#E2F5EC", "#B88AC2"),
)

LINE_WIDTH = 1.5
STABLE, UNSTABLE, UNTRUSTED = "-", "--", ":"

_PAPER: dict[str, Any] = {
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 9.5,
    "font.size": 9.5,
    "legend.fontsize": 8.5,
    "legend.frameon": False,
    "lines.linewidth": LINE_WIDTH,
    "pdf.fonttype": 42,  # journals refuse the default Type 3 fonts
    "savefig.dpi": 200,
    "xtick.labelsize": 8.5,
    "ytick.labelsize": 8.5,
}


def paper_style() -> AbstractContextManager[None]:
    """Return a context in which new figures have the look of the studies' figures."""
    import matplotlib as mpl
    import matplotlib.style

    return matplotlib.style.context(
        ["default", {**_PAPER, "axes.prop_cycle": mpl.rcsetup.cycler(color=COLOURS)}]
    )


def axes_or_new(ax: Axes | None) -> Axes:
    """Return the caller's Axes, or those of a new pyplot figure with the colours above."""
    from matplotlib.axes import Axes

    if isinstance(ax, Axes):
        return ax
    if ax is not None:
        raise ArgumentError(
            f"ax must be one matplotlib Axes, not {type(ax).__name__}. "
            "Make one with `figure, ax = plt.subplots()`, or leave ax out."
        )
    import matplotlib.pyplot as plt

    from bifkit.plotting.ticks import use_powers_of_ten

    _, new = plt.subplots(layout="constrained")
    new.set_prop_cycle(color=COLOURS)
    use_powers_of_ten(new)
    return new
