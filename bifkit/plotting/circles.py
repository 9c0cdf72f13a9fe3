"""Drawing an angle within one lap, with no line across the seam."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bifkit.model.circles import in_usual_lap, seam
from bifkit.model.lifts import lap_start

if TYPE_CHECKING:
    from bifkit.model.model import Model

_MOST_CUTS = 1_000_000  # more laps than this cannot be told apart, and would fill the memory


class Circle(NamedTuple):
    """The lap that an axis shows."""

    start: float
    period: float

    def wrap(self, values: np.ndarray) -> np.ndarray:
        return self.clip(in_usual_lap(values, self.start, self.period))

    def clip(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(np.clip(values, self.start, self.start + self.period))

    def crossings(self, values: np.ndarray) -> np.ndarray:
        """Return the fractional indices at which a broken line passes the seam."""
        laps = (values - seam(self.start, self.period)) / self.period
        whole = np.floor(laps)
        counts = np.nan_to_num(np.abs(np.diff(whole)), posinf=0.0)
        counts = (counts if counts.sum() < _MOST_CUTS else counts > 0).astype(int)
        steps = np.repeat(np.arange(len(counts)), counts)
        ranks = np.arange(len(steps)) - np.repeat(counts.cumsum() - counts, counts)
        levels = np.minimum(whole[steps], whole[steps + 1]) + 1 + ranks
        return np.asarray(steps + (levels - laps[steps]) / (laps[steps + 1] - laps[steps]))


Circles = tuple[Circle | None, Circle | None]


def circle_of(model: Model, coordinate: object) -> Circle | None:
    """Return the lap for an axis that is the name of an angle, and None for any other."""
    if not isinstance(coordinate, str) or coordinate not in model.angles:
        return None
    period = model.angles[coordinate]
    return Circle(lap_start(model._system, coordinate, period), period)


def wrapped_dots(xs: np.ndarray, ys: np.ndarray, circles: Circles) -> tuple[np.ndarray, np.ndarray]:
    """Return separate points, each in the lap."""
    across, up = circles
    return across.wrap(xs) if across else xs, up.wrap(ys) if up else ys


def wrapped_line(xs: np.ndarray, ys: np.ndarray, circles: Circles) -> tuple[np.ndarray, np.ndarray]:
    """Return a line that runs up to each seam, has a NaN there, and goes on at the other edge."""
    found = [circle.crossings(values) for values, circle in zip((xs, ys), circles) if circle]
    cuts = np.unique(np.concatenate([[], *found]))
    if not len(cuts):
        return wrapped_dots(xs, ys, circles)
    indices, numbers = np.arange(len(xs)), np.arange(len(cuts))
    # Each cut ends one piece, breaks the line and starts the next piece.
    places = np.concatenate([indices, cuts, cuts, cuts])
    pieces = np.concatenate([cuts.searchsorted(indices), numbers, numbers + 0.5, numbers + 1])
    order = np.lexsort((places, pieces))
    places, pieces = places[order], pieces[order]
    middles = (np.append(0, cuts) + np.append(cuts, indices[-1])) / 2

    def drawn(values: np.ndarray, circle: Circle | None) -> np.ndarray:
        line = np.interp(places, indices, values)
        if circle:
            middle = np.interp(middles, indices, values)
            line = circle.clip(line + (in_usual_lap(middle, *circle) - middle)[pieces.astype(int)])
        return np.where(pieces % 1, np.nan, line)

    return drawn(xs, circles[0]), drawn(ys, circles[1])
