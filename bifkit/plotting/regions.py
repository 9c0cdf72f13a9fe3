"""Shade the regions of a plane by their attractors."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bifkit.display.attractors import attractors_text
from bifkit.plotting import style as look

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from bifkit.results.diagram import Diagram

SAMPLED = "border from sampling"
_ORDER = ("equilibrium", "cycle", "torus", "chaos")


def _rank(attractors: tuple[str, ...]) -> list[int]:
    counts = Counter(attractors)
    return [counts[kind] for kind in reversed(_ORDER)]


def _spare_colour(attractors: tuple[str, ...], spare: dict[int, str]) -> str:
    """Take a colour that is still free; if possible, the one that these have in every figure."""
    count, wish = len(look.SPARE_REGION_COLOURS), int(np.dot(_rank(attractors), (6, 7, 4, 3)))
    return spare.pop(min(spare, key=lambda k: (k - wish) % count)) if spare else look.GREY


def _fill(ax: Axes, rings: Sequence[np.ndarray], name: str, **style: Any) -> None:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    path = Path.make_compound_path(*(Path(ring, closed=True) for ring in rings))
    ax.add_patch(PathPatch(path, zorder=0.4, label=name, gid=name, **style))


def shade(ax: Axes, diagram: Diagram, is_swapped: bool) -> None:
    """Fill each area, and dot the borders that are no curves."""
    layout, way = diagram._known_layout(), -1 if is_swapped else 1
    across, up = list(diagram.ranges.values())[::way]
    ax.set(xlim=across, ylim=up)
    spare: dict[int, str] = dict(enumerate(look.SPARE_REGION_COLOURS))
    for attractors in sorted({area.attractors for area in layout.areas}, key=_rank):
        name = attractors_text(attractors)
        colour = look.REGION_COLOURS.get(name) or _spare_colour(attractors, spare)
        rings = [r[:, ::way] for a in layout.areas if a.attractors == attractors for r in a.rings]
        _fill(ax, rings, name, facecolor=colour, edgecolor="none", linewidth=0)
    if layout.blanks:
        rings = [ring[:, ::way] for ring in layout.blanks]
        _fill(ax, rings, "not reached", fill=False, hatch="///", edgecolor=look.GREY, linewidth=0)
    if layout.borders:
        gap = np.full((1, 2), np.nan)
        points = np.vstack([part for line in layout.borders for part in (line, gap)])[:, ::way]
        ax.plot(*points.T, ":", color=look.BLACK, linewidth=1, label=SAMPLED, gid="sampled")
