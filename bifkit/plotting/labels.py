"""Labels of special points that keep out of each other's way.

Where a label fits depends on the limits, the scales and the size of the Axes, and on what else is
drawn there, all of which can change after a plot call. So one artist for each Axes places all the
labels afresh whenever the figure is drawn. It is greedy: each label in turn takes the cheapest of
some positions on rings round its point.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.artist import Artist
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

from bifkit.plotting.style import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.backend_bases import RendererBase
    from matplotlib.text import Annotation

# Lengths are in printer's points.
_RINGS = (4.5, 11.0, 19.0, 29.0, 42.0, 58.0, 78.0)
_ANGLES = np.radians([45, 135, 315, 225, 90, 0, 180, 270, 68, 112, 22, 158, 338, 202, 292, 248])
_PADDING = 1.0
_MARKER_RADIUS = 3.0
_CELL = 2.0  # of the grid on which lines are looked up

_DISTANCES = np.repeat(_RINGS, len(_ANGLES))
_DIRECTIONS = np.tile(np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]), (len(_RINGS), 1))
_PREFERENCE = _DISTANCES + np.tile(np.linspace(0, 1, len(_ANGLES)), len(_RINGS))
_COST_OF_COVERING_A_LINE = 25.0  # as bad as being this much further away
_COST_OF_CROSSING_A_LABEL = 30.0
_COST_OF_A_NEARER_POINT = 15.0  # to which the label would seem to belong


def add_label(ax: Axes, text: str, x: float, y: float) -> None:
    """Write `text` near the point (x, y), wherever there is room when the figure is drawn."""
    layout = next((artist for artist in ax.artists if isinstance(artist, _Layout)), None)
    if layout is None:
        layout = _Layout(ax)
        ax.add_artist(layout)
    label = ax.annotate(
        text,
        (x, y),
        xytext=(12, 9),
        textcoords="offset points",
        ha="center",
        va="center",
        fontsize="small",
        zorder=6,
        annotation_clip=True,
        in_layout=False,
    )
    layout.labels.append(label)


class _Layout(Artist):
    """Moves the labels just before they are drawn, and draws a leader to each distant one."""

    zorder = 1.9  # before the labels, and beneath the lines

    def __init__(self, ax: Axes) -> None:
        super().__init__()
        self.set_in_layout(False)
        self.labels: list[Annotation] = []
        self._ax = ax
        self._crowded_out: list[Annotation] = []

    def draw(self, renderer: RendererBase) -> None:
        for label in self._crowded_out:
            label.set_visible(True)
        self._crowded_out = []
        unit = self._ax.figure.dpi / 72
        leaders = self._place(renderer, unit)
        if leaders:
            x, y = np.concatenate(leaders).T * unit
            line = Line2D(x, y, color=GREY, linewidth=0.6, transform=IdentityTransform())
            line.set_figure(self._ax.figure)
            line.draw(renderer)

    def _place(self, renderer: RendererBase, unit: float) -> list[np.ndarray]:
        ax = self._ax
        frame = np.divide(ax.bbox.extents, unit)
        labels = [label for label in self.labels if label.axes is ax and label.get_visible()]
        anchors = ax.transData.transform(np.reshape([label.xy for label in labels], (-1, 2))) / unit
        in_view = ((anchors >= frame[:2] - 0.01) & (anchors <= frame[2:] + 0.01)).all(axis=1)
        markers = np.hstack([anchors - _MARKER_RADIUS, anchors + _MARKER_RADIUS])[in_view]
        others: list[Artist] = [text for text in ax.texts if text not in self.labels]
        others += filter(None, [ax.get_legend()])
        taken = [_box(artist, renderer, unit) for artist in others if artist.get_visible()]
        ink = _Ink(ax, frame, unit)

        leaders = []
        for index in np.flatnonzero(in_view):
            label, anchor = labels[index], anchors[index]
            box = _box(label, renderer, unit)
            half = (box[2:] - box[:2]) / 2 + _PADDING
            # The box touches the ring: a corner does on a diagonal, an edge elsewhere.
            touch = anchor + _DIRECTIONS * _DISTANCES[:, None]
            centres = touch + np.clip(_DIRECTIONS * 2, -1, 1) * (half - _PADDING)
            boxes = np.hstack([centres - half, centres + half])
            texts = np.reshape(taken, (-1, 4))
            free = (boxes[:, :2] >= frame[:2]).all(axis=1) & (boxes[:, 2:] <= frame[2:]).all(axis=1)
            free &= ~_overlaps(boxes, texts) & ~_overlaps(boxes, markers)
            if not free.any():  # a missing label misleads less than an unreadable heap
                label.set_visible(False)
                self._crowded_out.append(label)
                continue
            covered = ink.within(boxes)
            cost = _PREFERENCE + _COST_OF_COVERING_A_LINE * (covered > 0) + _CELL * covered
            for fraction in (0.3, 0.55, 0.8):
                on_leader = anchor + fraction * (touch - anchor)
                cost += _COST_OF_CROSSING_A_LABEL * _overlaps(np.tile(on_leader, 2), texts)
            to_points = np.linalg.norm(touch[:, None] - anchors[in_view], axis=2).min(axis=1)
            cost += _COST_OF_A_NEARER_POINT * (to_points < _DISTANCES - 0.5)
            best = np.argmin(np.where(free, cost, np.inf))
            label.xyann = tuple(centres[best] - anchor)
            taken.append(boxes[best])
            if _DISTANCES[best] > _RINGS[0]:
                leaders.append(np.array([anchor, touch[best], [np.nan, np.nan]]))
                ink.add(leaders[-1][:1], leaders[-1][1:2])
        return leaders


def _box(artist: Artist, renderer: RendererBase, unit: float) -> np.ndarray:
    return np.divide(artist.get_window_extent(renderer).extents, unit)


def _overlaps(boxes: np.ndarray, obstacles: np.ndarray) -> np.ndarray:
    """Say which boxes (left, bottom, right, top) meet any of the obstacles."""
    apart = (boxes[:, None, :2] >= obstacles[:, 2:]) | (boxes[:, None, 2:] <= obstacles[:, :2])
    return np.asarray(np.any(~apart.any(axis=2), axis=1))


class _Ink:
    """The cells of a grid over the Axes through which some line passes."""

    def __init__(self, ax: Axes, frame: np.ndarray, unit: float) -> None:
        self._corner = frame[:2]
        self._shape = np.ceil((frame[2:] - frame[:2]) / _CELL).astype(int) + 1
        self._cells = np.zeros(self._shape, dtype=bool)
        view = (ax.bbox.x0, ax.bbox.y0, ax.bbox.x1, ax.bbox.y1)
        for line in ax.lines:
            if not line.get_visible() or not np.size(line.get_xydata()):
                continue
            path = line.get_transform().transform_path(line.get_path())
            if line.get_linestyle() == "None":
                points = np.asarray(path.vertices) / unit
                points = points[np.isfinite(points).all(axis=1)]
                self.add(points, points)
                continue
            path = path.cleaned(remove_nans=True, clip=view, simplify=True)
            points = np.asarray(path.vertices) / unit
            ends = np.flatnonzero(np.asarray(path.codes)[1:] == Path.LINETO) + 1
            self.add(points[ends - 1], points[ends])

    def add(self, starts: np.ndarray, ends: np.ndarray) -> None:
        """Mark the cells under these straight segments."""
        lengths = np.abs(ends - starts).max(axis=1, initial=0) / _CELL
        counts = np.minimum(lengths, self._shape.max()).astype(int) + 2
        segment = np.repeat(np.arange(len(counts)), counts)
        step = np.arange(len(segment)) - np.repeat(np.cumsum(counts) - counts, counts)
        points = (
            starts[segment] + (step / (counts[segment] - 1))[:, None] * (ends - starts)[segment]
        )
        cells = (points - self._corner) / _CELL
        cells = cells[((cells >= 0) & (cells < self._shape)).all(axis=1)].astype(int)
        self._cells[cells[:, 0], cells[:, 1]] = True

    def within(self, boxes: np.ndarray) -> np.ndarray:
        """Count the marked cells in each box."""
        cells = np.maximum((boxes - np.tile(self._corner, 2)) / _CELL, 0).astype(int)
        return np.array([self._cells[a : c + 1, b : d + 1].sum() for a, b, c, d in cells.tolist()])
