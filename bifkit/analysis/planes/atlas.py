"""The attractors at any place of the window: those on branches, and those that runs add."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bifkit.analysis.planes import borders
from bifkit.analysis.planes.borders import Division
from bifkit.analysis.planes.scan import CYCLE, GRID, NODES, NOTHING, Scan, Seed
from bifkit.analysis.planes.transects import Transect
from bifkit.analysis.planes.zones import MARGIN, Change, Zones, changes, read
from bifkit.kernels.struct import IntVector, Matrix, Vector
from bifkit.model.numerics import numerics

UNKNOWN = -1
_NARROW = 0.02  # of the window


class Layer:
    """A label for each place, from a division of each zone."""

    def __init__(self, zones: Zones, divisions: dict[int, Division], default: int) -> None:
        self.zones, self._divisions, self._default = zones, divisions, default

    def at(self, places: Matrix) -> IntVector:
        faces, found = self.zones.locate(places), np.full(len(places), self._default)
        for zone in self._divisions.keys() & set(faces.tolist()):
            found[faces == zone] = self._divisions[zone].at(places[faces == zone])
        return found

    def lines(self) -> list[Matrix]:
        divided = {zone: own for zone, own in self._divisions.items() if own.fields}
        if not divided:
            return []
        faces = zones_of_nodes(self.zones)
        return [line for zone, own in divided.items() for line in own.lines(faces == zone)]


def zones_of_nodes(zones: Zones) -> np.ndarray:
    return zones.locate(GRID.reshape(-1, 2).clip(MARGIN, 1 - MARGIN)).reshape(NODES, NODES)


class Regulars:
    """The stable equilibria and cycles of each zone, as its transects hold them."""

    def __init__(self, zones: Zones, transects: Sequence[Transect], seeds: Sequence[Seed]) -> None:
        self.zones, self.transects = zones, list(transects)
        self.readings = readings = read(transects, zones)
        counts = readings.counts.copy()
        restless = zones.locate(np.reshape([seed.place for seed in seeds], (-1, 2)))
        for zone in np.unique(readings.zones).tolist():
            rows = readings.zones == zone
            if zones.centres[1][zone] < 2 * MARGIN:  # too narrow to tell a change from its walls
                counts[rows] = counts[readings.best(rows)]
            elif zone in restless:  # cycles that come and go here are left to the runs
                counts[rows, 1] = counts[rows, 1].min()
        # Beside chaos, a narrow zone with no transect takes the equilibria of the nearest reading,
        # and leaves the rest to the runs.
        centres, widths = zones.centres
        unread = [z for z in zones.sizeable if z not in readings.zones and widths[z] < _NARROW]
        unread = unread if seeds and len(counts) else []
        nearest = [np.hypot(*(readings.places - centres[zone]).T).argmin() for zone in unread]
        both = np.vstack([counts, counts[np.array(nearest, int)] * (1, 0)])
        self._counts, labels = np.unique(both, axis=0, return_inverse=True)
        self.labels, guessed = np.split(labels.ravel(), [len(counts)])
        self._guesses = {zone: Division([k]) for zone, k in zip(unread, guessed.tolist())}
        self.changes: list[Change] = changes(readings, transects, counts)

    @cached_property
    def layer(self) -> Layer:
        divisions = {
            zone: borders.from_transects(
                self.readings, self.readings.zones == zone, self.labels, self.changes
            )
            for zone in np.unique(self.readings.zones).tolist()
        }
        return Layer(self.zones, divisions | self._guesses, UNKNOWN)

    def counts_of(self, labels: IntVector) -> np.ndarray:
        """Return the numbers of stable equilibria and cycles for each label; none if unknown."""
        return np.asarray(np.vstack([self._counts, [0, 0]])[labels])

    def states_near(self, place: Vector, label: int) -> list[Vector]:
        """Return a state on each stable equilibrium, then each cycle, at the nearest reading."""
        readings = self.readings
        is_alike = (readings.zones == self.zones.locate(place[None])) & (self.labels == label)
        is_exact = (readings.counts == self._counts[label]).all(axis=1)
        row = (np.hypot(*(readings.places - place).T) + 2 * ~is_alike + 2 * ~is_exact).argmin()
        transect = self.transects[readings.transects[row]]
        value = transect.axis.value_at(readings.places[row, 1 - transect.across])
        sites, view = transect.attractors(float(value)), numerics(transect.shared)
        sites.sort(key=lambda site: site.problem.kind.system == "cycles")
        states = [view.expand(site.orbit().first_state, site.p) for site in sites]
        count = self._counts[label].sum()
        return [*states, *[view.expand(view.guess, view.p)] * count][:count]

    def counts_at(self, places: Matrix) -> np.ndarray:
        return self.counts_of(self.layer.at(places))


def layer_of_runs(scan: Scan | None, zones: Zones, regulars: Regulars, hidden: Matrix) -> Layer:
    """Return what runs add in each zone. `hidden` holds places with a cycle that they overlook.

    A zone that is too narrow for the grid goes by the nearest run, best one of its own.
    """
    divisions, (centres, widths) = {}, zones.centres
    if scan is not None:
        faces, (runs,) = zones_of_nodes(zones), np.nonzero(scan.names >= 0)
        places, major = scan.places[runs], regulars.zones
        is_bare = ~regulars.counts_at(centres).any(axis=1) & (widths < 1 / NODES)
        own, coarse = zones.locate(places), major.locate(places)
        for zone in zones.sizeable:
            gaps = np.hypot(*(places - centres[zone]).T) + (own != zone)
            gaps += 2 * (coarse != major.locate(centres[[zone]]))
            if widths[zone] > 1 / NODES and (found := borders.from_runs(scan.grid, faces == zone)):
                divisions[zone] = found
            elif gaps.min(initial=2) < 2:
                divisions[zone] = Division([int(scan.names[runs[gaps.argmin()]])])
            elif is_bare[zone] and (scan.names > NOTHING).any():
                gaps[scan.names[runs] == NOTHING] = np.inf
                divisions[zone] = Division([int(scan.names[runs[gaps.argmin()]])])
    for zone in zones.locate(hidden).tolist():
        if zone not in divisions or divisions[zone].labels == [NOTHING]:
            divisions[zone] = Division([CYCLE])
    return Layer(zones, divisions, NOTHING)
