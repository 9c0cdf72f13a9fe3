"""Borders that no curve gives, estimated from the samples on both sides."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import binary_dilation, distance_transform_edt, gaussian_filter, map_coordinates
from scipy.spatial import KDTree

from bifkit.analysis.planes.scan import CYCLE, GRID, NODES
from bifkit.analysis.planes.zones import Change, Readings
from bifkit.kernels.struct import IntVector, Matrix

BORDER_SPACING = 1 / 16  # of the window, between the points that transects give of a border
_BLUR = 1.8  # in nodes. The true borders of chaos are fractal
_WINDOW_WEIGHT = 0.6  # of a run that finds a cycle: narrow windows count to what surrounds them
_FAINT_VOTE = 1e-4  # of the nearest run, which decides where the zone is too narrow for any node
_OVERLAP = 2  # in nodes: a border goes on past its zone, so that it surely crosses the wall
_THINNING = 6  # one reading in so many shapes a border from afar
_STIFFNESS = 1e-7  # of the spline, so that two points may coincide


@dataclass(frozen=True)
class Division:
    """A zone's labels. A place has the first whose field is positive there, or else the last."""

    labels: list[int]
    fields: list[Matrix] = field(default_factory=list)

    def at(self, places: Matrix) -> IntVector:
        found = np.full(len(places), self.labels[-1])
        for label, values in list(zip(self.labels, self.fields))[::-1]:
            found[map_coordinates(values, places.T * (NODES - 1), order=1, mode="nearest") > 0] = (
                label
            )
        return found

    def lines(self, is_inside: np.ndarray) -> list[Matrix]:
        from contourpy import contour_generator

        lines: list[Matrix] = []
        for values in self.fields:
            is_near = binary_dilation(is_inside, np.ones((3, 3), bool), _OVERLAP)
            shown = np.ma.masked_where(~is_near, values)
            contours = contour_generator(GRID[..., 0], GRID[..., 1], shown, line_type="Separate")
            lines += [_rounded(np.array(line)) for line in contours.lines(0.0)]
            is_inside = is_inside & (values <= 0)
        return [line for line in lines if np.ptp(line, axis=0).any()]


def _rounded(line: Matrix) -> Matrix:
    """Cut each corner off, as Chaikin does."""
    inner = np.stack([3 * line[:-1] + line[1:], line[:-1] + 3 * line[1:]], axis=1) / 4
    return np.vstack([line[:1], inner.reshape(-1, 2), line[-1:]])


def from_runs(names: np.ndarray, is_inside: np.ndarray) -> Division | None:
    """Divide a zone by the name that is commonest nearby, among the runs inside it."""
    is_known = is_inside & (names >= 0)
    labels = np.unique(names[is_known]).tolist()
    if len(labels) < 2:
        return Division(labels) if labels else None
    nearest = names[tuple(distance_transform_edt(~is_known, return_indices=True)[1])]
    votes = np.array(
        [
            gaussian_filter(1.0 * (is_inside & (nearest == label)), _BLUR, mode="constant")
            * (_WINDOW_WEIGHT if label == CYCLE else 1.0)
            for label in labels
        ]
    )
    votes += _FAINT_VOTE * (nearest == np.reshape(labels, (-1, 1, 1)))
    votes /= votes.sum(axis=0)
    return Division(labels, [votes[k] - votes[k + 1 :].max(axis=0) for k in range(len(labels) - 1)])


def from_transects(
    readings: Readings, rows: np.ndarray, labels: IntVector, changes: Sequence[Change]
) -> Division:
    """Divide a zone by thin-plate splines that vanish where the `labels` of its readings change."""
    from scipy.interpolate import RBFInterpolator

    own = np.unique(labels[rows]).tolist()
    pieces = np.append(0, ((np.diff(readings.chords) != 0) | (np.diff(labels) != 0)).cumsum())
    fields = []
    for label in own[:-1]:
        (taken,) = np.nonzero(rows & (labels >= label))
        places, signs = readings.places[taken], np.where(labels[taken] == label, 1, -1)
        zeros = np.reshape(
            [c.place for c in changes if rows[c.before] and min(labels[c.before :][:2]) == label],
            (-1, 2),
        )
        gaps = np.zeros(len(taken))
        for sign in (1, -1):
            others = KDTree(np.vstack([zeros, places[signs != sign]]))
            gaps[signs == sign] = others.query(places[signs == sign])[0]
        # Close to the border, the distance from its known points is a poor guide to the true one.
        is_used = (gaps > BORDER_SPACING) & (taken % _THINNING == 0)
        for piece in np.unique(pieces[taken]).tolist():
            is_used[np.where(pieces[taken] == piece, gaps, -1).argmax()] = True
        points = np.vstack([zeros, places[is_used]])
        values = np.append(np.zeros(len(zeros)), (signs * gaps)[is_used])
        # One transect alone says nothing of the border's slope, which is then taken as square.
        is_flat = np.linalg.svd(points - points.mean(axis=0))[1][-1] < BORDER_SPACING / 100
        shape = dict(kernel="linear", degree=0) if is_flat else {}
        spline = RBFInterpolator(points, values, smoothing=_STIFFNESS, **shape)
        fields.append(spline(GRID.reshape(-1, 2)).reshape(NODES, NODES))
    return Division(own, fields)
