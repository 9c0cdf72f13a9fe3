"""Where the points of a diagram lie in its picture, and which one a click means."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from bifkit.explorer.work import Place
from bifkit.kernels.struct import Matrix
from bifkit.plotting.branches import drawn_orbits, special_places
from bifkit.plotting.circles import circle_of, wrapped_dots
from bifkit.plotting.coordinates import Coordinate, applies_to, name_of, values_along, wrapping_lap
from bifkit.results.branch import Branch

_SNAP = 7.0  # printer's points: a click this near a special point means that point


class _Track(NamedTuple):
    """A line of the picture, and the row of the branch that each of its vertices stands for."""

    branch: int
    rows: np.ndarray
    xy: Matrix
    is_joined: np.ndarray  # for each step: not across the seam of an angle


class Picker:
    """Knows the lines that `Diagram.plot` draws for some branches, given by their numbers."""

    def __init__(
        self, ax: Axes, branches: Mapping[int, Branch], x: Coordinate, y: Coordinate
    ) -> None:
        self._ax = ax
        self._tracks: list[_Track] = []
        self._special: dict[Place, Matrix] = {}
        self._families: dict[int, Branch] = {}  # the branches that are drawn as orbits
        self._names = name_of(x), name_of(y)
        for number, branch in branches.items():
            if applies_to(branch, x) and applies_to(branch, y):
                self._add(number, branch, x, y)

    def _add(self, number: int, branch: Branch, x: Coordinate, y: Coordinate) -> None:
        across, up = values_along(branch, x), values_along(branch, y)
        if len(across) > 1 and len(up) > 1:
            self._families[number] = branch
            for row in drawn_orbits(branch):
                xy = self._orbit(branch, row)
                self._tracks.append(self._track(number, np.full(len(xy), row), xy, branch))
            return
        circles = wrapping_lap(branch, x), wrapping_lap(branch, y)
        dots = [wrapped_dots(xs, ys, circles) for xs, ys in product(across, up)]
        for trace in dots:
            rows = np.arange(len(branch))
            self._tracks.append(self._track(number, rows, np.column_stack(trace), branch))
        for row, xy in special_places(branch, dots, x, y).items():
            self._special[Place(number, row)] = xy

    def _orbit(self, branch: Branch, row: int) -> Matrix:
        (x, y), orbit = self._names, branch[row].orbit
        circles = circle_of(branch.model, x), circle_of(branch.model, y)
        return np.column_stack(wrapped_dots(orbit[x], orbit[y], circles))

    def _track(self, number: int, rows: np.ndarray, xy: Matrix, branch: Branch) -> _Track:
        laps = [branch.model.angles.get(name, np.inf) for name in self._names]
        with np.errstate(invalid="ignore"):
            is_joined = (np.abs(np.diff(xy, axis=0)) < np.divide(laps, 2)).all(axis=1)
        return _Track(number, rows, xy, np.asarray(is_joined))

    def shows(self, place: Place) -> bool:
        return any(track.branch == place.branch for track in self._tracks)

    def marks(self, place: Place) -> Matrix:
        """Return where a point is drawn: once, at a cycle's top and bottom, or as a whole orbit."""
        if place in self._special:
            return self._special[place]
        if (family := self._families.get(place.branch)) is not None:
            return self._orbit(family, min(max(place.row, 0), len(family) - 1))
        found = [track.xy[place.row] for track in self._tracks if track.branch == place.branch]
        return np.reshape(found, (-1, 2))

    def is_orbit(self, place: Place) -> bool:
        return place.branch in self._families

    def _offsets(self, xy: Matrix, pixel: tuple[float, float]) -> Matrix:
        """Return the way from a pixel to each point, in printer's points."""
        return (self._ax.transData.transform(xy) - pixel) * 72 / self._ax.figure.dpi

    def _on_lines(self, pixel: tuple[float, float]) -> Iterator[tuple[float, Place]]:
        """Yield each line's distance, and the nearer end of its nearest step."""
        for track in self._tracks:
            starts = self._offsets(track.xy, pixel)
            steps = np.zeros_like(starts)
            steps[:-1][track.is_joined] = np.diff(starts, axis=0)[track.is_joined]
            shares = -(starts * steps).sum(axis=1) / (steps**2).sum(axis=1)
            shares = np.nan_to_num(shares).clip(0, 1)
            gaps = np.hypot(*(starts + shares[:, None] * steps).T)
            if np.isfinite(gaps).any():
                step = int(np.nanargmin(gaps))
                row = int(track.rows[step + round(shares[step])])
                yield float(gaps[step]), Place(track.branch, row)

    @np.errstate(all="ignore")  # a logarithmic axis has no place for some points
    def nearest(self, pixel: tuple[float, float], reach: float) -> Place | None:
        """Return the special point at a pixel, or else the nearest point within `reach`."""
        special = [
            (round(gap, 2), place)  # of the copies of one point, the first branch's
            for place, xy in self._special.items()
            for gap in np.hypot(*self._offsets(xy, pixel).T).tolist()
            if gap <= _SNAP
        ]
        near = special or [pair for pair in self._on_lines(pixel) if pair[0] <= reach]
        return min(near)[1] if near else None
