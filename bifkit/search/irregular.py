"""Irrational numbers that stand in for random ones, so that every run gives the same answer."""

import numpy as np

from bifkit.kernels.struct import Vector

# Any values do that keep the square roots irrational, and far apart modulo 1.
_SPACING, _OFFSET, _VARIANT_SPACING, _STRETCH = 7.0, 2.3, 1.7, 1000


def irregular(count: int, variant: int = 0) -> Vector:
    """Return large numbers with no simple ratio between any two, nor between their remainders."""
    return np.sqrt(np.arange(count) * _SPACING + _OFFSET + _VARIANT_SPACING * variant) * _STRETCH
