"""Names as matplotlib must be given them, to draw them as they are written."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FOR_TEX = str.maketrans(
    {sign: f"\\{sign}" for sign in "#$%&_{}"}
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
)


def plain(name: str) -> str:
    """Escape what matplotlib, or the TeX that it is set to use, would take for markup."""
    # Switching markup off for the artist would not do: a later legend or label is the user's.
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return name.translate(_FOR_TEX)
    return name.replace("$", r"\$") if rcParams["text.parse_math"] else name


def legend_entry(name: str) -> str:
    """Return the label of a line. A legend leaves out one that starts with an underscore."""
    return " " * name.startswith("_") + plain(name)


def name_axes(ax: Axes, x: str, y: str) -> None:
    ax.set(xlabel=plain(x), ylabel=plain(y))
