"""The zones into which the bifurcations of attractors cut the window, and what is read in each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bifkit.analysis.planes.curves import Course
from bifkit.analysis.planes.partition import OUTSIDE, Partition
from bifkit.analysis.planes.transects import Transect
from bifkit.kernels.struct import IntVector, Matrix, Vector

SMALLEST_AREA = 2e-5  # of the window, a few pixels: a smaller face counts to its neighbour
MARGIN = 2e-3  # of the window: how far from its curve the end of a stable branch may be found
_WELL_INSIDE = 0.35  # of the greatest clearance in a zone
_EVEN_READINGS = 160  # on each transect


class Zones(Partition):
    def __init__(self, courses: Sequence[Course]) -> None:
        self.walls = [line for course in courses for line in course.stretches(walls=True)]
        super().__init__(self.walls)

    @cached_property
    def sizeable(self) -> list[int]:
        """The zones that can be seen, the narrowest first."""
        widths = self.centres[1]
        (zones,) = np.nonzero((self.areas > SMALLEST_AREA) & (widths > 0))
        return zones[widths[zones].argsort()].tolist()


@dataclass(frozen=True)
class Readings:
    """The attractors that the transects hold at many places, each safely inside a zone."""

    places: Matrix
    transects: IntVector
    zones: IntVector
    clearances: Vector
    counts: np.ndarray  # of stable equilibria and cycles
    chords: IntVector  # readings that follow one another with no wall between share a number

    def best(self, rows: np.ndarray) -> int:
        """Return the reading among these that is furthest from any curve."""
        return int(np.where(rows, self.clearances, -1).argmax())


def read(transects: Sequence[Transect], zones: Zones) -> Readings:
    parts, first_chord = [], 0
    for number, transect in enumerate(transects):
        walls = np.sort(zones.crossings(transect.across, transect.share))
        cuts = np.unique(np.concatenate([walls, transect.spell_ends()]).clip(0, 1))
        even = (np.arange(_EVEN_READINGS) + 0.5) / _EVEN_READINGS
        shares = np.unique(np.append(even, 0.5 * (cuts[1:] + cuts[:-1])))
        # Two branches place the bifurcation that joins them a little apart.
        shares = shares[np.abs(shares[:, None] - cuts).min(axis=1, initial=1) > 1e-3 * MARGIN]
        owners, chords = np.full(len(shares), number), first_chord + walls.searchsorted(shares)
        parts.append((transect.places(shares), owners, transect.counts(shares), chords))
        first_chord += len(walls) + 1
    places, owners, counts, chords = map(np.concatenate, zip(*parts, strict=True))
    faces, clearances = zones.locate(places), zones.clearances(places)
    needed = np.minimum(MARGIN, _WELL_INSIDE * zones.centres[1][faces])
    kept = (faces != OUTSIDE) & (clearances > needed)
    return Readings(*(part[kept] for part in (places, owners, faces, clearances, counts, chords)))


@dataclass(frozen=True)
class Change:
    """A place inside a zone at which the attractors on a transect change."""

    place: Vector
    before: int  # the reading; the next one differs


def changes(readings: Readings, transects: Sequence[Transect], counts: np.ndarray) -> list[Change]:
    """Return where `counts`, one row for each reading, change with no curve between."""
    differs = (counts[1:] != counts[:-1]).any(axis=1) & (np.diff(readings.chords) == 0)
    found = []
    for row in np.flatnonzero(differs).tolist():
        transect = transects[readings.transects[row]]
        middle = readings.places[row : row + 2, 1 - transect.across].mean()
        ends = transect.spell_ends()
        found.append(Change(transect.places(ends[np.abs(ends - middle).argmin()]), row))
    return found
