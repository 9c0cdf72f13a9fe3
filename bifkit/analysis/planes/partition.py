"""The faces into which lines cut the unit square.

The lines are split where they cross, and each face is a cycle of half-edges (de Berg and others,
Computational Geometry, chapter 2). Every vertex is first shaken a little, so that lines which
coincide or touch merely cross, leaving faces of no width.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bifkit.kernels.struct import IntVector, Matrix, Vector

LONGEST = 1 / 128  # of the segments of a line
_SHORTEST = 5e-4
_MOST_POINTS = 2500  # of a line; more are those of a curve that wanders in noise
REACH = 5e-3  # a line that ends this near another is taken to end on it
FAR_REACH = 0.04  # and one that ends near none is joined to the nearest within this
HAIRLINE = 1e-5  # the half-width of a face that may be a mere error of its lines
FRAME, LINK, OUTSIDE = -1, -2, -1  # two owners of edges that are not lines, and a face
_SHAKE = 1e-8  # far above rounding, and far below the lines' error
_COLUMNS = 512
_MOST_PAIRS = 1_000_000  # of points and edges that are compared at once
_LEAST_AREA = 1e-7  # of a face that gets a centre
_CANDIDATES = 24  # at most about so many edges of a face suggest its centre
_NEAREST_SEGMENTS = 12


def _cross(one: Matrix, other: Matrix) -> Vector:
    return np.asarray(one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0])


def components(count: int, one: IntVector, other: IntVector) -> IntVector:
    """Return the number of the group of each item, given the pairs that belong together."""
    pairs = coo_array((np.ones(len(one), bool), (one, other)), shape=(count, count))
    return np.asarray(connected_components(pairs, directed=False)[1], np.int64)


def evened(line: Matrix) -> Matrix:
    """Return a line with no segment longer than `LONGEST`, and with crowded points left out."""
    cells = np.hypot(*np.diff(line, axis=0).T).cumsum() // _SHORTEST
    line = line[np.concatenate([[True], np.diff(cells, prepend=0)[:-1] > 0, [True]])]
    line = np.vstack([line[: -1 : 1 + len(line) // _MOST_POINTS], line[-1:]])
    counts = np.maximum(np.ceil(np.hypot(*np.diff(line, axis=0).T) / LONGEST), 1)
    places, known = np.arange(counts.sum() + 1), np.append(0, counts.cumsum())
    return np.column_stack([np.interp(places, known, column) for column in line.T])


def distances(points: Matrix, starts: Matrix, ends: Matrix) -> Vector:
    """Return the distance of each point from its segment."""
    moves, offsets = ends - starts, points - starts
    squares = np.maximum((moves**2).sum(axis=-1), np.finfo(float).tiny)
    shares = np.clip((offsets * moves).sum(axis=-1) / squares, 0, 1)
    return np.asarray(np.linalg.norm(offsets - shares[..., None] * moves, axis=-1))


class Partition:
    """Half-edge h runs from ``starts[h]`` to ``starts[h ^ 1]``, with ``faces[h]`` on its left.

    The even one runs as its line does. ``owners[h]`` is the number of that line, `FRAME`, or
    `LINK` for an edge that closes the gap between the end of a line and another.
    """

    def __init__(self, lines: Sequence[Matrix]) -> None:
        square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], float)
        parts = [evened(square), *map(evened, lines)]
        owners = np.repeat(np.arange(len(parts)) - 1, [len(part) for part in parts])
        points, random = np.vstack(parts), np.random.default_rng(0)
        points += _SHAKE * random.uniform(-1, 1, points.shape) * (owners != FRAME)[:, None]
        (firsts,) = np.nonzero(owners[:-1] == owners[1:])
        segments = np.column_stack([firsts, firsts + 1])
        segments[len(parts[0]) - 2, 1] = 0
        links = _links(points, segments, owners)
        self.links = points[links]
        owners = np.append(owners[firsts], np.full(len(links), LINK))
        segments = np.vstack([segments, links])
        moves = points[segments[:, 1]] - points[segments[:, 0]]
        points, edges, parents = _split(points, segments)
        self._vertices = edges.ravel()
        self.link_numbers = (parents - len(firsts)).repeat(2)  # negative on lines
        self.starts, self.ends = points[self._vertices], points[edges[:, ::-1].ravel()]
        self.owners, self.lengths = (
            owners[parents].repeat(2),
            np.hypot(*(self.ends - self.starts).T),
        )
        # A very short edge has no direction of its own to speak of.
        self._moves = np.stack([moves[parents], -moves[parents]], axis=1).reshape(-1, 2)
        self._following = self._left_turns()
        self.faces = self._faces()
        self.count = int(self.faces.max()) + 1

    def _left_turns(self) -> IntVector:
        """Return the half-edge that follows each round the face on its left."""
        order = np.lexsort((np.arctan2(*self._moves.T[::-1]), self._vertices))
        vertices, before = self._vertices[order], np.arange(len(order)) - 1
        is_first = np.append(True, vertices[1:] != vertices[:-1])
        before[is_first] = np.append(np.flatnonzero(is_first)[1:], len(order)) - 1
        following = np.empty_like(order)
        following[order ^ 1] = order[before]
        return following

    def _faces(self) -> IntVector:
        halves = np.arange(len(self.starts))
        cycles = components(len(halves), halves, self._following)
        islands = components(self._vertices.max() + 1, self._vertices[::2], self._vertices[1::2])
        islands = islands[self._vertices]
        # The rim of an island belongs to the face that lies above its top.
        clockwise = -np.arctan2(*self._moves.T[::-1]) % (2 * np.pi)
        order = np.lexsort((-clockwise, self.starts[:, 1], islands))
        tops = order[np.append(islands[order][1:] != islands[order][:-1], True)]
        above = self._edge_above(self.starts[tops] + [0, _SHAKE**1.5])
        hosts = np.where(above < 0, 1, above)  # half-edge 1 is the outer side of the frame
        faces = components(cycles.max() + 1, cycles[tops], cycles[hosts])[cycles]
        is_beyond = (np.abs(self.starts + self.ends - 1) > 1 + _SHAKE**1.5).any(axis=1)
        is_beyond |= (self.owners == FRAME) & (halves % 2 == 1)
        is_inside = np.bincount(faces, is_beyond) == 0
        return np.asarray(np.where(is_inside, is_inside.cumsum() - 1, OUTSIDE)[faces])

    @cached_property
    def _columns(self) -> list[IntVector]:
        """The half-edges that run leftwards, and so have their face below, in each column."""
        (halves,) = np.nonzero(self.ends[:, 0] < self.starts[:, 0])
        low, high = _column(self.ends[halves]), _column(self.starts[halves])
        counts = high - low + 1
        columns = np.arange(counts.sum()) - (counts.cumsum() - counts - low).repeat(counts)
        cuts = np.bincount(columns, minlength=_COLUMNS).cumsum()[:-1]
        return np.split(halves.repeat(counts)[columns.argsort(kind="stable")], cuts)

    def _edge_above(self, points: Matrix) -> IntVector:
        found, columns = np.full(len(points), -1), _column(points)
        order = columns.argsort()
        cuts = np.flatnonzero(np.diff(columns[order])) + 1
        for group in np.split(order, cuts) if len(order) else ():
            halves = self._columns[columns[group[0]]]
            (x0, y0), (x1, y1) = self.ends[halves].T, self.starts[halves].T
            size = 1 + _MOST_PAIRS // len(halves)
            for rows in (group[k : k + size] for k in range(0, len(group), size)):
                x, y = points[rows].T[..., None]
                heights = y0 + (x - x0) * ((y1 - y0) / (x1 - x0)) - y
                heights[(x < x0) | (x >= x1) | (heights < 0)] = np.inf
                is_under = heights.min(axis=1) < np.inf
                found[rows] = np.where(is_under, halves[heights.argmin(axis=1)], -1)
        return found

    def locate(self, points: Matrix) -> IntVector:
        """Return the face of each point."""
        halves = self._edge_above(points)
        return np.asarray(np.where(halves < 0, OUTSIDE, self.faces[halves]))

    def _totals(self, values: Vector) -> Vector:
        return np.asarray(np.bincount(self.faces + 1, values, self.count + 1)[1:], float)

    @cached_property
    def areas(self) -> Vector:
        return self._totals(0.5 * _cross(self.starts, self.ends - self.starts))

    @cached_property
    def perimeters(self) -> Vector:
        return self._totals(self.lengths)

    def crossings(self, axis: int, level: float) -> Vector:
        """Return the other coordinate of each point at which an edge passes a level."""
        starts, ends = self.starts[::2], self.ends[::2]
        passes = (starts[:, axis] < level) != (ends[:, axis] < level)
        starts, moves = starts[passes], (ends - starts)[passes]
        shares = (level - starts[:, axis]) / moves[:, axis]
        return np.asarray(starts[:, 1 - axis] + shares * moves[:, 1 - axis])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(0.5 * (self.starts[::2] + self.ends[::2]))

    def clearances(self, points: Matrix) -> Vector:
        """Return the distance of each point from the nearest edge."""
        near = 2 * self._tree.query(points, _NEAREST_SEGMENTS)[1]
        return np.asarray(
            distances(points[:, None], self.starts[near], self.ends[near]).min(axis=1)
        )

    @cached_property
    def centres(self) -> tuple[Matrix, Vector]:
        """A point well inside each face, and its clearance; 0 for a mere hairline."""
        depths = self.areas * (self.areas > _LEAST_AREA) / (self.perimeters + _SHAKE)
        depths = np.append(depths, 0.0)[self.faces]
        (halves,) = np.nonzero(depths > 0.1 * HAIRLINE)
        halves = halves[self.faces[halves].argsort(kind="stable")]
        strides = 1 + np.bincount(self.faces[halves]) // _CANDIDATES
        halves = halves[np.arange(len(halves)) % strides[self.faces[halves]] == 0]
        moves, middles = self._moves[halves], 0.5 * (self.starts + self.ends)[halves]
        inward = moves[:, ::-1] * [-1, 1] * (depths[halves] / np.hypot(*moves.T))[:, None]
        points = np.vstack([middles + inward, middles + 2 * inward])
        faces, clearances = self.locate(points), self.clearances(points)
        order = clearances.argsort()
        order = order[(faces[order] != OUTSIDE) & (clearances[order] > HAIRLINE)]
        best, widths = np.zeros((self.count, 2)), np.zeros(self.count)
        best[faces[order]], widths[faces[order]] = points[order], clearances[order]
        return best, widths

    def contacts(self, halves: IntVector) -> list[tuple[int, int]]:
        """Return the pairs of faces on the left and right of these, those that share most first."""
        left, right = self.faces[halves], self.faces[halves ^ 1]
        is_pair = (left != right) & (left != OUTSIDE) & (right != OUTSIDE)
        codes, which = np.unique((left * self.count + right)[is_pair], return_inverse=True)
        shared = np.bincount(which, self.lengths[halves][is_pair], len(codes))
        return [divmod(code, self.count) for code in codes[(-shared).argsort()].tolist()]

    def rings(self, groups: IntVector) -> dict[int, list[Matrix]]:
        """Return the outlines of each group of faces, with the group on their left."""
        sides = np.append(groups, OUTSIDE)[self.faces]
        is_border = sides != sides[np.arange(len(sides)) ^ 1]
        waiting = set(np.flatnonzero(is_border & (sides != OUTSIDE)).tolist())
        following, borders = self._following.tolist(), is_border.tolist()
        found: dict[int, list[Matrix]] = {}
        for half in sorted(waiting):
            ring = []
            while half in waiting:
                waiting.remove(half)
                ring.append(half)
                half = following[half]
                while not borders[half]:
                    half = following[half ^ 1]
            if len(ring) > 2:
                found.setdefault(int(sides[ring[0]]), []).append(self.starts[[*ring, ring[0]]])
        return found


def _column(points: Matrix) -> IntVector:
    return np.asarray(np.clip(points[:, 0] * _COLUMNS, 0, _COLUMNS - 1), np.int64)


def _links(points: Matrix, segments: np.ndarray, owners: IntVector) -> np.ndarray:
    """Return pairs of vertices that join each end of a line to the lines within reach."""
    travelled = np.append(0, np.hypot(*np.diff(points, axis=0).T).cumsum())
    is_last = np.append(owners[:-1] != owners[1:], True)
    (ends,) = np.nonzero((is_last | np.roll(is_last, 1)) & (owners != FRAME))
    nearby = KDTree(points[segments].mean(axis=1)).query_ball_point(points[ends], FAR_REACH)
    links = set()
    for end, rows in zip(ends.tolist(), nearby, strict=True):
        near = segments[np.array(rows, int)]
        gaps = distances(points[end], points[near[:, 0]], points[near[:, 1]])
        lines, way = owners[near[:, 0]], np.abs(travelled[near] - travelled[end]).min(axis=1)
        gaps[(lines == owners[end]) & (way < 2 * np.maximum(gaps, REACH))] = np.inf
        reach = min(max(REACH, gaps.min()), FAR_REACH)
        if gaps[lines == FRAME].min(initial=np.inf) < HAIRLINE:
            gaps[lines != FRAME] = np.inf
        for line in np.unique(lines[gaps <= reach]).tolist():
            pair = near[np.where(lines == line, gaps, np.inf).argmin()]
            other = int(pair[np.hypot(*(points[pair] - points[end]).T).argmin()])
            links.add((min(end, other), max(end, other)))
    return np.array(sorted(links), np.int64).reshape(-1, 2)


def _split(points: Matrix, segments: np.ndarray) -> tuple[Matrix, np.ndarray, IntVector]:
    """Cut segments where they cross; return all vertices, the edges, and the segment of each."""
    starts, moves = points[segments[:, 0]], points[segments[:, 1]] - points[segments[:, 0]]
    middles, lengths = starts + moves / 2, np.hypot(*moves.T)
    # Segments that cross have their middles within the length of the longer.
    nearby = KDTree(middles).query_ball_point(middles, lengths, return_sorted=False)
    one, other = np.arange(len(nearby)).repeat([len(n) for n in nearby]), np.concatenate(nearby)
    ranks = lengths.argsort().argsort()
    is_apart = (segments[one][:, :, None] != segments[other][:, None, :]).all(axis=(1, 2))
    one, other = (side[is_apart & (ranks[one] > ranks[other])] for side in (one, other))
    offsets, turns = starts[other] - starts[one], _cross(moves[one], moves[other])
    with np.errstate(all="ignore"):
        shares = np.array([_cross(offsets, moves[other]), _cross(offsets, moves[one])]) / turns
    crosses = ((shares > 0) & (shares < 1)).all(axis=0)
    one, other, shares = one[crosses], other[crosses], shares[:, crosses]
    new, each = len(points) + np.arange(len(one)), np.arange(len(segments))
    parents = np.concatenate([each, each, one, other])
    order = np.lexsort((np.concatenate([0 * lengths, 1 + 0 * lengths, *shares]), parents))
    vertices, parents = np.concatenate([*segments.T, new, new])[order], parents[order]
    is_edge = parents[:-1] == parents[1:]
    points = np.vstack([points, starts[one] + shares[0, :, None] * moves[one]])
    return points, np.column_stack([vertices[:-1], vertices[1:]])[is_edge], parents[:-1][is_edge]
