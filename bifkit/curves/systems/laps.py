"""Making the iterates of a map into an orbit whose angles are continuous."""

import numpy as np

from bifkit.curves.systems.orbit import Orbit
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.circles import whole_laps
from bifkit.model.numerics import Numerics


def orbit_of_iterates(view: Numerics, p: Vector, iterates: Matrix) -> Orbit:
    """Return the orbit through one period of reduced states, which may lie in any laps."""
    if not view.has_angles:
        return Orbit.of_iterates(iterates)
    lifted, field = [iterates[0]], view.lifted_field
    for state in np.roll(iterates, -1, axis=0):
        image = field.evaluate(lifted[-1], p)
        lifted.append(state + whole_laps(image - state, view.angle_periods))
    return Orbit.of_iterates(np.array(lifted[:-1]), lifted[-1] - lifted[0])
