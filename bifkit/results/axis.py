"""A parameter's range, measured as a modeller means it: finer where it nears zero."""

from typing import Any

import numpy as np

from bifkit.continuation.curve import RANGE_UNIT
from bifkit.curves.systems.problem import Ranges, unit_at_zero
from bifkit.model.model import Model

VISIBLE = 1e-3  # of the width: a picture shows nothing narrower
_OFFSET = 0.4142  # of a spacing; it keeps values off round numbers, where models degenerate
_WIDE = 10.0  # a range that reaches further than this many times the model's own value
_USUAL = 3.0  # gets as many values again within this many times it


class Axis:
    """A free parameter of a diagram."""

    def __init__(self, model: Model, ranges: Ranges) -> None:
        ((self.name, (self.low, self.high)),) = ranges.items()
        self.own = model.params[self.name]
        self._unit_at_zero = unit_at_zero(self.own, self.low, self.high)
        # Beyond this size of a value, the range counts in full.
        self._knee = max(0.0, (RANGE_UNIT * (self.high - self.low) - self._unit_at_zero) / 2)

    def width_at(self, value: float) -> float:
        """Return the range's length as it counts near a value."""
        return min(self.high - self.low, (2 * abs(value) + self._unit_at_zero) / RANGE_UNIT)

    def apart(self, one: float, other: float) -> float:
        """Return the distance of two values as a share of that width."""
        return abs(one - other) / self.width_at(0.5 * (one + other))

    def _length_to(self, values: Any) -> Any:
        """Return the integral from zero of 1/`width_at`."""
        near = np.minimum(np.abs(values), self._knee)
        far = (np.abs(values) - near) / (self.high - self.low)
        return np.sign(values) * (RANGE_UNIT / 2 * np.log1p(2 * near / self._unit_at_zero) + far)

    def share_of(self, values: Any) -> Any:
        """Return how far through the range values lie by that measure, from 0 to 1."""
        start, end = self._length_to(np.array([self.low, self.high]))
        return (self._length_to(values) - start) / (end - start)

    def value_at(self, shares: Any) -> Any:
        """Return the values that lie at these shares of the range."""
        start, end = self._length_to(np.array([self.low, self.high]))
        lengths = start + shares * (end - start)
        near = np.minimum(np.abs(lengths), self._length_to(self._knee))
        far = (np.abs(lengths) - near) * (self.high - self.low)
        return np.sign(lengths) * (self._unit_at_zero / 2 * np.expm1(2 * near / RANGE_UNIT) + far)

    def between(self, low: float, high: float, share: float) -> float:
        """Return the value at that share of an interval, by that measure."""
        start, end = self.share_of(np.array([low, high]))
        return float(self.value_at(start + share * (end - start)))

    def spread(self, count: int) -> list[float]:
        """Return about `count` values over the range, and more if it is far too wide."""
        shares = (np.arange(count) + _OFFSET) / count
        values = self.value_at(shares).tolist()
        size = abs(self.own)
        if self.low <= self.own <= self.high and 0 < _WIDE * size < max(-self.low, self.high):
            low, high = max(self.low, -_USUAL * size), min(self.high, _USUAL * size)
            values += (low + (high - low) * shares[::2]).tolist()
        return sorted(values)

    def interval(self, low: float, high: float) -> str:
        if f"{low:.6g}" == f"{high:.6g}":
            return f"At {self.name} = {low:.6g}"
        return f"For {self.name} from {low:.6g} to {high:.6g}"


class Window:
    """The two free parameters of a diagram. A *place* is a pair of shares of their ranges."""

    def __init__(self, model: Model, ranges: Ranges) -> None:
        self.ranges = dict(ranges)
        self.axes = [Axis(model, {name: bounds}) for name, bounds in ranges.items()]

    def places(self, values: Any) -> np.ndarray:
        values = np.asarray(values, float)
        return np.stack([axis.share_of(values[..., k]) for k, axis in enumerate(self.axes)], -1)

    def values(self, places: Any) -> np.ndarray:
        places = np.asarray(places, float)
        values = np.stack([axis.value_at(places[..., k]) for k, axis in enumerate(self.axes)], -1)
        return np.asarray(np.clip(values, *np.transpose(list(self.ranges.values()))))

    def named(self, place: Any) -> dict[str, float]:
        return dict(zip(self.ranges, self.values(place).tolist(), strict=True))

    def around(self, places: Any) -> str:
        """Say where some places lie, to start a sentence."""
        values = self.values(np.reshape(places, (-1, 2)))
        ends = [[f"{end:.4g}" for end in (column.min(), column.max())] for column in values.T]
        if all(low == high for low, high in ends):
            return "Near " + ", ".join(f"{k} = {low}" for k, (low, _) in zip(self.ranges, ends))
        spans = (
            f"{name} = {low}" if low == high else f"{name} from {low} to {high}"
            for name, (low, high) in zip(self.ranges, ends)
        )
        return "For " + " and ".join(spans)
