"""Orbits with tangent vectors, and what is measured on them over a window of steps.

Growth rates are weighted Birkhoff averages: the weight rises smoothly from zero and falls back
to it. On a cycle or a torus such an average converges faster than 1 / window, so a zero exponent
is zero to several digits after a few dozen turns.

In an autonomous flow the tangents are kept across the flow. Their rates are the exponents
without the trivial one, which the rate of the speed |f| measures by itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from bifkit.kernels.jit import inner
from bifkit.model.compiled.field import Field

Array = NDArray[Any]

UNBOUNDED = 1e100


@inner
def weight(step: int, steps: int) -> float:
    """Return the weight of a step; the first has none, so the norm may change between windows."""
    x = step / steps
    return (4.0 * x * (1.0 - x)) ** 3


@dataclass(frozen=True)
class TangentEquations:
    """The equations that a set of orbits shares: a field, and its action on some tangents."""

    field: Field
    is_map: bool
    forced: bool  # a flow that depends on time
    tangents: int

    @property
    def autonomous(self) -> bool:
        return not (self.is_map or self.forced)


class _Rows:
    """Arrays with one row for each orbit."""

    def take(self, chosen: Array) -> Self:
        parts: Any = self
        return type(self)(*(getattr(self, part.name)[chosen] for part in fields(parts)))


@dataclass
class Orbits(_Rows):
    """Where each orbit is. Lengths are measured in units of `scale`."""

    index: Array
    u: Array
    p: Array
    period: Array  # of the forcing; infinite if there is none
    t: Array
    h: Array
    tolerance: Array  # of a step in the fast engine
    tangents: Array  # [orbit, vector, state]
    peak: Array  # the largest size of each state so far
    laps: Array  # the period in each state that is an angle, and 0 for the others

    @property
    def scale(self) -> Array:
        """Each state's peak; one that has always been zero borrows from the others."""
        largest = self.peak.max(axis=1, keepdims=True)
        own = np.where(self.peak > 0, self.peak, np.where(largest > 0, largest, 1.0))
        return np.where(self.laps > 0, self.laps / 2, np.maximum(own, 1e-100))

    def __len__(self) -> int:
        return len(self.index)


@dataclass
class Window(_Rows):
    """The measurements of one window."""

    rates: Array  # [orbit, vector]
    speed_rate: Array
    elapsed: Array
    turns: Array  # how often the direction of motion went round
    low: Array
    high: Array
    escaped: Array
    stuck: Array  # the equations are undefined or singular ahead

    @property
    def size(self) -> Array:
        return np.asarray(np.maximum(np.abs(self.low), np.abs(self.high)))


class Engine(Protocol):
    """A way to move orbits on. It calls `pause` often, which may raise to stop the work."""

    most_steps: int
    handles_stiffness: bool

    def run(self, orbits: Orbits, steps: int, pause: Callable[[], None]) -> Window: ...
