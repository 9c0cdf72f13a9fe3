"""The kernels that get a curve ready at a point from which no step has been taken yet."""

import math

from bifkit.continuation.curve import (
    CURRENT,
    ORIENTATION,
    Curve,
    Role,
    Stop,
    combine,
    copy,
    dot,
    first_test,
    keep,
)
from bifkit.kernels.calls import call_method
from bifkit.kernels.dense import generic_wave
from bifkit.kernels.jit import inner, kernel

_SEED = 1.7  # of the first generic border; the others have multiples of it


@kernel
def adapt_afresh(curve: Curve) -> bool:
    """Adapt the system to a current point that has no past; False if that needs more room."""
    curve.pace.has_history = curve.pace.is_adapted = False
    return call_method(curve.methods.adapt, curve) != Stop.NEEDS_ROOM.value


@kernel
def take_current(curve: Curve) -> None:
    """Give the current point a unit tangent, and make it the point under trial."""
    tangent = curve.samples.tangents[CURRENT]
    combine(curve, 1.0 / math.sqrt(dot(curve, tangent, tangent)), tangent, 0.0, tangent)
    copy(curve.samples.points[CURRENT], curve.x, curve.size)
    copy(tangent, curve.tangent, curve.size)


@kernel
def adopt_trial(curve: Curve) -> None:
    """Make the point that has just been corrected the current one, with its transversals."""
    keep(curve, CURRENT)
    for row in range(curve.condition_count):
        copy(curve.newton.solutions[2 + row], curve.newton.transversals[row], curve.size)


@kernel
def reverse_current(curve: Curve) -> None:
    """Negate the current tangent, and all else that is odd in it."""
    tangent, diagnostics = curve.samples.tangents[CURRENT], curve.samples.diagnostics[CURRENT]
    combine(curve, -1.0, tangent, 0.0, tangent)
    diagnostics[ORIENTATION] *= -1.0
    if curve.settings.roles[0] == Role.TURN or curve.settings.roles[0] == Role.CUSP:
        diagnostics[first_test(curve)] *= -1.0


@inner
def _orthonormalise(curve: Curve) -> None:
    """Apply Gram and Schmidt's process to the null vectors."""
    basis = curve.newton.solutions[1:]
    for row in range(len(basis)):
        vector = basis[row]
        for known in range(row):
            combine(curve, 1.0, vector, -dot(curve, vector, basis[known]), basis[known])
        combine(curve, 1.0 / math.sqrt(dot(curve, vector, vector)), vector, 0.0, vector)


@inner
def _lead_with_tangent(curve: Curve) -> None:
    """Put the projection of the current tangent first, in place of the vector nearest to it."""
    basis, projection, size = curve.newton.solutions[1:], curve.newton.shifted, curve.size
    for i in range(size):
        projection[i] = 0.0
    nearest, largest = 0, 0.0
    for row in range(len(basis)):
        share = dot(curve, basis[row], curve.samples.tangents[CURRENT])
        combine(curve, 1.0, projection, share, basis[row])
        if abs(share) > largest:
            nearest, largest = row, abs(share)
    if largest > 0.0:
        for row in range(nearest, 0, -1):
            copy(basis[row - 1], basis[row], size)
        for i in range(size):
            basis[0, i] = projection[i] / largest
        _orthonormalise(curve)


@kernel
def span_null_space(curve: Curve) -> bool:
    """Put an orthonormal basis of the null space of F' in ``solutions[1:]``; False if singular.

    Its first vector is the nearest to the current tangent.
    """
    newton, size, count = curve.newton, curve.size, curve.condition_count + 1
    # Any borders will do that are not orthogonal to the null space.
    for row in range(count):
        for i in range(size):
            weight = curve.weight[i] / (1.0 if i < count else size)
            newton.borders[row, i] = generic_wave(i, _SEED * (row + 1)) * math.sqrt(weight)
    newton.iteration = 0
    if not call_method(curve.methods.solve, curve):
        return False
    for row in range(count):
        for i in range(size):
            if not abs(newton.solutions[1 + row, i]) < math.inf:
                return False
    _orthonormalise(curve)
    _lead_with_tangent(curve)
    return True
