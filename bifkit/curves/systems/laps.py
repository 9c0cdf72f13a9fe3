"""The laps that the iterates of a map make."""

import numpy as np

from bifkit.curves.systems.orbit import Orbit
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.circles import whole_laps
from bifkit.model.numerics import Numerics


def stretches_angles(view: Numerics, p: Vector) -> bool:
    """Tell whether a map takes one lap of some angle to anything other than one lap."""
    if not view.has_angles:
        return False
    periods, field = view.angle_periods, view.lifted_field
    images = field.evaluate(view.guess + np.diag(periods), p) - field.evaluate(view.guess, p)
    return bool((np.abs(np.diag(images) - periods) > periods / 2).any())


def orbit_of_iterates(view: Numerics, p: Vector, iterates: Matrix) -> Orbit:
    """Return the orbit through one period of reduced states, which may lie in any laps."""
    if not view.has_angles:
        return Orbit.of_iterates(iterates)
    lifted, field = [iterates[0]], view.lifted_field
    for state in np.roll(iterates, -1, axis=0):
        image = field.evaluate(lifted[-1], p)
        lifted.append(state + whole_laps(image - state, view.angle_periods))
    return Orbit.of_iterates(np.array(lifted[:-1]), lifted[-1] - lifted[0])
