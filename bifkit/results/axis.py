"""A parameter's range, measured as a modeller means it: finer where it nears zero."""

import numpy as np

from bifkit.continuation.curve import RANGE_UNIT
from bifkit.curves.systems.problem import Ranges, unit_at_zero
from bifkit.model.model import Model

VISIBLE = 1e-3  # of the width: a picture shows nothing narrower
_OFFSET = 0.4142  # of a spacing; it keeps values off round numbers, where models degenerate
_WIDE = 10.0  # a range that reaches further than this many times the model's own value
_USUAL = 3.0  # gets as many values again within this many times it
_TABLE = 2000


class Axis:
    """The one free parameter of a diagram."""

    def __init__(self, model: Model, ranges: Ranges) -> None:
        ((self.name, (self.low, self.high)),) = ranges.items()
        self.own = model.params[self.name]
        self._unit_at_zero = unit_at_zero(self.own, self.low, self.high)

    def width_at(self, value: float) -> float:
        """Return the range's length as it counts near a value."""
        return min(self.high - self.low, (2 * abs(value) + self._unit_at_zero) / RANGE_UNIT)

    def apart(self, one: float, other: float) -> float:
        """Return the distance of two values as a share of that width."""
        return abs(one - other) / self.width_at(0.5 * (one + other))

    def between(self, low: float, high: float, share: float) -> float:
        """Return the value at that share of an interval, by that measure."""
        return float(np.interp(share, *self._table(low, high)))

    def _table(self, low: float, high: float) -> tuple[np.ndarray, np.ndarray]:
        unit = self._unit_at_zero
        values = unit * np.sinh(
            np.linspace(np.arcsinh(low / unit), np.arcsinh(high / unit), _TABLE)
        )
        values[[0, -1]] = low, high
        widths = np.minimum(self.high - self.low, (2 * np.abs(values[1:]) + unit) / RANGE_UNIT)
        lengths = np.append(0.0, np.cumsum(np.diff(values) / widths))
        return lengths / lengths[-1], values

    def spread(self, count: int) -> list[float]:
        """Return about `count` values over the range, and more if it is far too wide."""
        shares = (np.arange(count) + _OFFSET) / count
        values = np.interp(shares, *self._table(self.low, self.high)).tolist()
        size = abs(self.own)
        if self.low <= self.own <= self.high and 0 < _WIDE * size < max(-self.low, self.high):
            low, high = max(self.low, -_USUAL * size), min(self.high, _USUAL * size)
            values += (low + (high - low) * shares[::2]).tolist()
        return sorted(values)

    def interval(self, low: float, high: float) -> str:
        if f"{low:.6g}" == f"{high:.6g}":
            return f"At {self.name} = {low:.6g}"
        return f"For {self.name} from {low:.6g} to {high:.6g}"
