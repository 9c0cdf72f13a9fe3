"""A discretised connecting orbit with its saddles."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bifkit.curves.systems.connections.work_space import (
    IS_RESONANT,
    TRAILER,
    UNSTABLE_COUNT,
    WINDOW_END,
    WINDOW_START,
)
from bifkit.curves.systems.orbit import Orbit
from bifkit.kernels.schemes import FIRST_INTERVAL, STAGES
from bifkit.kernels.struct import Matrix, Vector


def saddle_count(length: int, n: int) -> int:
    """Return the number of saddles in a packed connection of that length."""
    return (length - FIRST_INTERVAL - TRAILER) % (1 + (STAGES + 1) * n) // n


@dataclass(frozen=True)
class Connection:
    """The parts that `work_space` lists. The saddles are in the coordinates of the orbit."""

    orbit: Orbit
    saddles: Matrix
    unstable_count: int
    is_resonant: bool = False
    window: tuple[float, float] = (0.0, 1.0)

    @classmethod
    def unpack(cls, vector: Vector, n: int) -> Self:
        first = len(vector) - TRAILER - n * saddle_count(len(vector), n)
        trailer = vector[-TRAILER:].tolist()
        return cls(
            Orbit.unpack(vector[:first], n, False),
            vector[first:-TRAILER].reshape(-1, n),
            int(trailer[UNSTABLE_COUNT]),
            bool(trailer[IS_RESONANT]),
            (trailer[WINDOW_START], trailer[WINDOW_END]),
        )

    def pack(self) -> Vector:
        trailer = [*self.window, self.unstable_count, self.is_resonant]
        return np.concatenate([self.orbit.pack(), self.saddles.ravel(), trailer])

    @property
    def equilibria(self) -> Matrix:
        """The saddles as the model has them."""
        return np.asarray(self.orbit.in_model(self.saddles))
