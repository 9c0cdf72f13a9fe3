"""Read the numbers back from a drawn figure, so that its CSV file cannot differ from it."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

HEADER = ("panel", "series", "name", "x_axis", "y_axis", "x", "y", "value")


def figure_rows(panels: list[Axes]) -> Iterator[tuple[object, ...]]:
    """Yield a row for each point of each line, outline, bar, scatter plot and grid, under `HEADER`.

    Panels and their series count from 1. Only the cells of a grid have a ``value``.
    """
    for panel, ax in enumerate(panels, 1):
        names = ax.get_xlabel(), ax.get_ylabel()
        for series, (artist, points) in enumerate(_series(ax), 1):
            name = artist.get_gid() or str(artist.get_label())
            name = "" if name.startswith("_") else name
            for x, y, *value in points[np.isfinite(points[:, :2]).all(axis=1)].tolist():
                yield (panel, series, name, *names, x, y, value[0] if value else "")


def _series(ax: Axes) -> Iterator[tuple[Artist, np.ndarray]]:
    from matplotlib.collections import PathCollection, QuadMesh
    from matplotlib.patches import PathPatch

    for line in ax.lines:
        points = np.asarray(line.get_xydata())
        if len(points) and line.get_transform() == ax.transData:  # not rules across the whole panel
            yield line, points
    for bars in ax.containers:
        if getattr(bars, "orientation", "") == "horizontal":
            yield from ((bar, np.array([[bar.get_width(), bar.get_center()[1]]])) for bar in bars)
    for patch in ax.patches:
        if isinstance(patch, PathPatch):
            path: Any = patch.get_path()
            starts = np.flatnonzero(path.codes == path.MOVETO)
            yield from ((patch, ring) for ring in np.split(path.vertices, starts[1:]))
    for collection in ax.collections:
        if isinstance(collection, PathCollection):
            yield collection, np.asarray(collection.get_offsets())
        elif isinstance(collection, QuadMesh):
            corners = np.asarray(collection.get_coordinates())
            values = np.ma.masked_array(collection.get_array(), dtype=float).filled(np.nan)
            centres = ((corners[:-1, :-1] + corners[1:, 1:]) / 2).reshape(-1, 2)
            if values.size == len(centres):  # one number a cell, not a colour
                yield collection, np.column_stack([centres, values.ravel()])
