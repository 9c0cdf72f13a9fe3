"""The path of a two-parameter curve between its computed points."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from bifkit.results.branch import Branch

_STEEPEST = 0.5  # the cosine of a tangent to its chord, below which it is noise or a turning point
_CUSPS = ("CP", "CPC")
_PIECES = 12  # of a step in a figure: the turn at each joint is then about a degree


def _unit(vectors: np.ndarray) -> np.ndarray:
    lengths = np.hypot(*vectors.T)[:, None]
    return np.asarray(vectors / np.where(lengths > 0, lengths, 1.0))


def _headings(branch: Branch) -> np.ndarray:
    """Return the parameters' part of each tangent; from the neighbours where a file lacks it."""
    records, units = branch._records, branch._problem.widths
    chords = np.diff(records.unknowns(0, 2), axis=0) / units
    lengths = np.hypot(*chords.T)[:, None]
    tangents = np.zeros((len(records), 2))
    tangents[1:-1] = (chords[:-1] * lengths[1:] ** 2 + chords[1:] * lengths[:-1] ** 2) * units
    for row in range(len(records)):
        if records.deferred is None or records.deferred[row] is None:
            tangents[row] = records.tangent(row)[:2]
    return tangents


class SmoothPath:
    """Hermite's cubic on each step of a curve, through its two points and along their tangents."""

    def __init__(self, branch: Branch) -> None:
        self.points = points = branch._records.unknowns(0, 2)
        units = branch._problem.widths_at(0.5 * (points[:-1] + points[1:]))
        chords = np.diff(points, axis=0) / units
        along, tangents = _unit(chords), _headings(branch)
        tangents[[row for row, kind in branch._kinds.items() if kind in _CUSPS]] = 0.0
        ends = _unit(tangents[:-1] / units), _unit(tangents[1:] / units)
        cosines = [(end * along).sum(axis=1, keepdims=True) for end in ends]
        self._slopes = []
        for own, other in ((0, 1), (1, 0)):
            # Without a tangent of its own, an end takes that of a circular arc.
            mirrored = 2 * cosines[other] * along - ends[other]
            guess = np.where(cosines[other] > _STEEPEST, mirrored, along)
            heading = np.where(cosines[own] > _STEEPEST, ends[own], guess)
            # This speed makes the cubic follow a circle to sixth order.
            speed = 2 * np.hypot(*chords.T) / (1 + (heading * along).sum(axis=1))
            self._slopes.append(heading * speed[:, None] * units)

    def at(self, places: np.ndarray) -> np.ndarray:
        """Return the parameters at fractional indices of the curve's points."""
        steps = np.clip(places.astype(int), 0, len(self.points) - 2)
        t, first, last = (places - steps)[:, None], self.points[steps], self.points[steps + 1]
        bend = (1 - t) * self._slopes[0][steps] - t * self._slopes[1][steps]
        return np.asarray(first + t**2 * (3 - 2 * t) * (last - first) + t * (1 - t) * bend)

    def drawn(self, rows: slice, pieces: int = _PIECES) -> np.ndarray:
        """Return enough places along these points for a line with no visible corner."""
        first, stop, _ = rows.indices(len(self.points))
        return self.at(np.linspace(first, stop - 1, pieces * (stop - 1 - first) + 1))
