"""The order in which a cycle passes switches, and the ways in which that order changes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from bifkit.kernels.struct import Matrix, Vector

TOGETHER = 5e-8  # of the period: crossings that are closer share a node


@dataclass(frozen=True)
class Itinerary:
    """Piece i has ``sides[i]`` and lasts to the phase ``ends[i]``, of which the last is 1.

    One more row of `sides` is for the start of the next period, where a floor may have gone up.
    """

    ends: Vector
    sides: Matrix

    @classmethod
    def of_changes(cls, first: Vector, phases: Vector, changes: Matrix) -> Self:
        """Return the itinerary on which the sides `first` change at these phases.

        Changes before 0 and beyond 1 belong to the other end of the period.
        """
        whole = np.round(phases)
        phases = np.where(np.abs(phases - whole) < TOGETHER, whole, phases)
        laps = np.ceil(phases) - 1
        first, phases = first - laps @ changes, np.append(phases - laps, 1.0)
        order = phases.argsort(kind="stable")
        phases, sides = phases[order], first + np.vstack([changes, 0 * first])[order].cumsum(axis=0)
        is_last = np.append(np.diff(phases) > TOGETHER, True)
        phases, sides = phases[is_last], np.vstack([first, sides[is_last]])
        is_kept = np.append(np.diff(sides[:-1], axis=0).any(axis=1), True)
        return cls(phases[is_kept], sides[np.append(True, is_kept)])

    @property
    def widths(self) -> Vector:
        return np.diff(self.ends, prepend=0.0)

    @property
    def changes(self) -> Matrix:
        return np.diff(self.sides, axis=0)

    def sides_at(self, phases: Vector) -> Matrix:
        return self.sides[self.ends.searchsorted(phases)]

    def from_crossing(self) -> tuple[Self, float]:
        """Return the itinerary begun at the crossing nearest to phase 0, and the phase of that."""
        if len(self.ends) == 1 or self.changes[-1].any():
            return self, 0.0
        origin = min(self.ends[0], self.ends[-2] - 1, key=abs)
        return self.of_changes(self.sides[0], self.ends - origin, self.changes), float(origin)

    def without(self, is_vanishing: NDArray[np.bool_], is_forced: bool) -> Self:
        """Return what follows when these pieces pass through a width of zero.

        Of the crossings that meet, those that undo each other go, and the rest change their order.
        The end of a forced period stays where it is.
        """
        start = int(is_vanishing.argmin())
        phases = np.roll(self.ends + (np.arange(len(self.ends)) < start), -start)
        changes, groups = (
            np.roll(self.changes, -start, axis=0),
            np.roll(~is_vanishing, -start).cumsum(),
        )
        for members in (groups == group for group in np.unique(groups)):
            meeting = phases[members]
            centre = 1.0 if is_forced and 1.0 in meeting else 0.5 * (meeting[0] + meeting[-1])
            phases[members] = 2 * centre - meeting
            changes[members] *= changes[members].sum(axis=0) != 0
        return self.of_changes(self.sides[start], phases, changes)

    def with_visits(self, firsts: Vector, lasts: Vector, changes: Matrix) -> Self:
        """Return the itinerary with each change made at its first phase and undone at its last."""
        phases = np.concatenate([self.ends, firsts, lasts])
        return self.of_changes(self.sides[0], phases, np.vstack([self.changes, changes, -changes]))
