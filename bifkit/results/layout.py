"""The regions of a two-parameter diagram, as polygons."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bifkit.archive import Packed, Record, entry
from bifkit.kernels.struct import Matrix, Vector
from bifkit.results.regions import ATTRACTORS


class Area(NamedTuple):
    attractors: tuple[str, ...]
    sample: dict[str, float]
    rings: tuple[Matrix, ...]  # closed lines, with the area on their left
    starts: Matrix  # all the states, on or near each attractor at the sample


def encloses(rings: Sequence[Matrix], point: Vector) -> bool:
    """Tell whether a ray from a point crosses these closed lines an odd number of times."""
    count = 0
    for ring in rings:
        (rows,) = np.nonzero((ring[:-1, 1] < point[1]) != (ring[1:, 1] < point[1]))
        starts, moves = ring[rows], ring[rows + 1] - ring[rows]
        xs = starts[:, 0] + (point[1] - starts[:, 1]) / moves[:, 1] * moves[:, 0]
        count += int((xs > point[0]).sum())
    return count % 2 == 1


@dataclass(frozen=True)
class Layout:
    """Points are pairs of parameter values."""

    areas: tuple[Area, ...] = ()
    borders: tuple[Matrix, ...] = ()  # the lines between areas that come from sampling
    blanks: tuple[Matrix, ...] = ()  # the rings of what was not reached
    minor: tuple[int, ...] = ()  # the numbers of the curves of windows and deep doublings

    def index_at(self, point: Vector) -> int | None:
        return next((k for k, area in enumerate(self.areas) if encloses(area.rings, point)), None)

    def record(self) -> Record:
        areas = [area._asdict() for area in self.areas]
        return Packed(areas=areas, borders=self.borders, blanks=self.blanks, minor=self.minor)

    @classmethod
    def from_record(cls, record: Record, free: Sequence[str], states: int) -> Layout:
        areas = []
        for area in entry(record, "areas", list):
            attractors, sample = entry(area, "attractors", list), entry(area, "sample", dict)
            rings = _tables(entry(area, "rings", list), 2, 2)
            (starts,) = _tables([area["starts"]], states, 0)
            values = {name: float(sample[name]) for name in free}
            is_sound = all(kind in ATTRACTORS for kind in attractors)
            if not (is_sound and rings and np.isfinite(list(values.values())).all()):
                raise ValueError("its regions do not belong to its model")
            areas.append(Area(tuple(attractors), values, rings, starts))
        borders, blanks = (_tables(entry(record, key, list), 2, 2) for key in ("borders", "blanks"))
        return cls(tuple(areas), borders, blanks, tuple(map(int, entry(record, "minor", list))))


def _tables(items: list[Any], columns: int, fewest: int) -> tuple[Matrix, ...]:
    for item in items:
        is_table = isinstance(item, np.ndarray) and item.dtype == float and item.ndim == 2
        if not (is_table and item.shape[1] == columns and len(item) >= fewest):
            raise ValueError("its regions do not belong to its model")
        if not np.isfinite(item).all():
            raise ValueError("its regions hold something other than numbers")
    return tuple(items)
