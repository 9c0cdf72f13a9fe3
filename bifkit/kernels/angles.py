"""Differences of states that may lie on a circle."""

import math

from bifkit.kernels.jit import inner


@inner
def shorter_way(offset: float, period: float) -> float:
    """Return a difference of angles less its whole laps. With a period of 0 it is no angle."""
    return offset - period * math.floor(offset / period + 0.5) if period else offset
