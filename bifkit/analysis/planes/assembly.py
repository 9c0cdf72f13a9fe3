"""From curves, sampled borders and labels to the regions that a user sees."""

from collections.abc import Sequence

import numpy as np

from bifkit.analysis.planes.atlas import UNKNOWN, Layer, Regulars
from bifkit.analysis.planes.curves import Course
from bifkit.analysis.planes.partition import HAIRLINE, OUTSIDE, REACH, Partition, components
from bifkit.analysis.planes.scan import NAMES, NOTHING, Scan
from bifkit.analysis.planes.transects import REGULAR
from bifkit.analysis.planes.zones import MARGIN, SMALLEST_AREA
from bifkit.kernels.struct import IntVector, Matrix
from bifkit.results.axis import Window
from bifkit.results.layout import Area, Layout

_WALL, _FAINT, _SAMPLED, _GAP = range(4)  # a faint line is a bifurcation of no attractor
_SLIVER = 3e-4  # of the window: two curves that coincide may be drawn this far apart
_THIN, _SPECK = 6e-3, 1e-3  # the width and the area below which sampling resolves nothing
_NEAR_CENTRE = 0.6  # of a region's greatest clearance: a place that is known will do as its sample


class Assembly:
    """Cuts the window along all lines, and joins the faces that no curve separates."""

    def __init__(self, courses: Sequence[Course], regulars: Regulars, added: Layer) -> None:
        self._regulars, self._added = regulars, added
        links = [link for layer in (regulars.layer, added) for link in layer.zones.links]
        lines = [
            [line for course in courses for line in course.stretches(walls=True)],
            [line for course in courses for line in course.stretches(walls=False)],
            regulars.layer.lines() + added.lines(),
            list({k.tobytes(): k for k in links if np.hypot(*(k[1] - k[0])) > 2 * REACH}.values()),
        ]
        self._faces = faces = Partition([line for group in lines for line in group])
        kinds = np.repeat(np.arange(len(lines)), [len(group) for group in lines])
        self._kinds = np.append(kinds, [_GAP, _GAP])[faces.owners]
        # The link from the very end of a curve is part of that curve.
        ends = np.reshape([course.line[[0, -1]] for course in courses], (-1, 1, 1, 2))
        is_own = (np.abs(faces.links - ends).max(axis=-1) < HAIRLINE).any(axis=(0, 2))
        self._kinds[np.isin(faces.link_numbers, np.flatnonzero(is_own))] = _WALL
        centres, widths = faces.centres
        regular = regulars.layer.at(centres)
        is_known = (widths > 0) & (regular != UNKNOWN)
        self._labels = np.where(is_known, regular * len(NAMES) + added.at(centres), UNKNOWN)
        self._drop_specks()
        self._groups = self._regions()

    def _pairs(self, *kinds: int) -> np.ndarray:
        """Return the faces on the two sides of such lines, those that share most first."""
        halves = np.flatnonzero(np.isin(self._kinds, kinds))
        return np.array(self._faces.contacts(halves), int).reshape(-1, 2)

    def _joined(self, *kinds: int) -> IntVector:
        pairs = self._pairs(*kinds)
        pairs = pairs[self._labels[pairs[:, 0]] == self._labels[pairs[:, 1]]]
        return components(self._faces.count, *pairs.T)

    def _drop_specks(self) -> None:
        """Give what is too small for sampling to resolve the label from across its border."""
        faces, labels, pairs = self._faces, self._labels, self._pairs(_SAMPLED)
        while len(pairs := pairs[(labels[pairs] != UNKNOWN).all(axis=1)]):
            patches = self._joined(_FAINT, _SAMPLED, _GAP)
            sides = np.append(patches, OUTSIDE)[faces.faces]
            is_rim = (sides != sides[np.arange(len(sides)) ^ 1]) & (sides != OUTSIDE)
            areas = np.bincount(patches, faces.areas)
            widths = 2 * areas / np.bincount(sides[is_rim], faces.lengths[is_rim], len(areas))
            own, other = patches[pairs].T
            is_speck = ((widths < _THIN) | (areas < _SPECK))[own] & (areas[own] < areas[other])
            if not is_speck.any():
                return
            touched: set[int] = set()
            for row in sorted(np.flatnonzero(is_speck).tolist(), key=lambda k: areas[own[k]]):
                if own[row] not in touched and other[row] not in touched:
                    labels[patches == own[row]] = labels[pairs[row, 1]]
                touched.add(int(own[row]))

    def _regions(self) -> IntVector:
        """Return the region of each face. A tiny one joins a neighbour, if possible its like."""
        faces, labels = self._faces, self._labels
        groups = self._joined(_SAMPLED, _GAP)
        widths = np.zeros(groups.max() + 1)
        np.maximum.at(widths, groups, faces.centres[1])
        is_tiny = np.bincount(groups, faces.areas)[groups] < SMALLEST_AREA
        is_tiny |= (labels == UNKNOWN) & (widths[groups] < MARGIN)
        is_open = is_tiny | (widths[groups] < _SLIVER)
        pairs = np.vstack([self._pairs(_SAMPLED, _GAP), self._pairs(_WALL, _FAINT)])
        for must_match in (True, False):
            while True:
                own, other = pairs.T
                is_ready = is_open[own] & ~is_open[other]
                is_ready &= labels[own] == labels[other] if must_match else True
                if not is_ready.any():
                    break
                own, first = np.unique(own[is_ready], return_index=True)
                other = other[is_ready][first]
                groups[own], labels[own], is_open[own] = groups[other], labels[other], False
            is_open &= is_tiny
        return groups

    def layout(self, window: Window, scan: Scan | None) -> Layout:
        faces, groups, regulars = self._faces, self._groups, self._regulars
        centres, widths = faces.centres
        known = [(regulars.readings.places, regulars.labels)]
        known += [(scan.places, scan.names)] if scan else []
        spots = [
            (
                places,
                names,
                np.append(groups, OUTSIDE)[faces.locate(places)],
                faces.clearances(places),
            )
            for places, names in known
        ]
        areas: list[Area] = []
        blanks: list[Matrix] = []
        sizes = np.bincount(groups, faces.areas)
        for group, rings in sorted(faces.rings(groups).items(), key=lambda item: -sizes[item[0]]):
            face = int(np.where(groups == group, widths, -1).argmax())
            outline = tuple(window.values(ring) for ring in rings)
            if self._labels[face] == UNKNOWN:
                blanks += outline
                continue
            regular, added = divmod(int(self._labels[face]), len(NAMES))
            places, names, owners, room = spots[added != NOTHING]
            room = np.where((owners == group) & (names == (added or regular)), room, -1)
            is_on_spot = room.max() > (0 if added else _NEAR_CENTRE * widths[face])
            place = places[room.argmax()] if is_on_spot else centres[face]
            counts = regulars.counts_of(np.array(regular)).tolist()
            kinds = [kind for kind, count in zip(REGULAR, counts) for _ in range(count)]
            pairs = list(zip(kinds, regulars.states_near(place, regular), strict=True))
            if scan and added:
                gaps = np.where(names == added, np.hypot(*(places - place).T), np.inf)
                pairs += [(NAMES[added], u) for u in scan.with_images(int(gaps.argmin()))]
            pairs.sort(key=lambda pair: pair[0])
            size = len(regulars.transects[0].shared.states)
            starts = np.reshape([state for _, state in pairs], (-1, size))
            areas.append(Area(tuple(k for k, _ in pairs), window.named(place), outline, starts))
        return Layout(
            tuple(areas), tuple(map(window.values, self._sampled_borders())), tuple(blanks)
        )

    def _sampled_borders(self) -> list[Matrix]:
        """Return the parts of the sampled lines that have different attractors on their sides."""
        faces = self._faces
        left, right = np.append(self._labels, UNKNOWN)[faces.faces].reshape(-1, 2).T
        is_shown = (self._kinds[::2] == _SAMPLED) & (left != right) & (np.minimum(left, right) >= 0)
        halves = 2 * np.flatnonzero(is_shown)
        is_break = (faces.starts[halves[1:]] != faces.ends[halves[:-1]]).any(axis=1)
        parts = np.split(halves, np.flatnonzero(is_break) + 1) if len(halves) else []
        return [np.vstack([faces.starts[part], faces.ends[part[-1]]]) for part in parts]
