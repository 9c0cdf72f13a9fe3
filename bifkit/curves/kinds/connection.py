"""Curves of connecting orbits: to one saddle, between several, and to a saddle-node."""

import math

from bifkit.continuation.curve import TINY, Role, shorter_way
from bifkit.curves.kinds.spectrum import modulus
from bifkit.curves.systems.connections.problem import ATTRACTS, RATIO
from bifkit.curves.systems.connections.saddles import (
    examine,
    is_on_face,
    lacking,
    project,
    saddle_ratio,
)
from bifkit.curves.systems.connections.work_space import (
    ConnectionCurve,
    end_value,
    saddle_at,
    saddle_start,
)
from bifkit.curves.systems.kind import Kind
from bifkit.kernels.calls import call_model
from bifkit.kernels.collocation import has_bit
from bifkit.kernels.jit import inner, kernel

_NSS, _DRL, _NCH = range(3)
_NOISE = 1e-11  # of the tests, which have no unit
_PROBE = 1e-3  # in spans: the step of a second difference of which only the sign matters


@inner
def _discriminant(one: complex, other: complex) -> float:
    """Return what is negative for a conjugate pair, and passes zero only where it turns real."""
    gap = (modulus(one - other) / (modulus(one) + modulus(other))) ** 2
    return -gap if one.imag and one == other.conjugate() else gap


@inner
def _others_attract(curve: ConnectionCurve, saddle: int, first: int) -> bool:
    """Tell whether all of a saddle's eigenvalues from number `first` on are stable."""
    examine(curve, curve.x, saddle, 0)
    return first >= curve.n or curve.ordered[first].real < 0.0


@inner
def _leads_along_orbit(curve: ConnectionCurve) -> bool:
    """Tell whether each saddle is reached along its leading eigenvector, as a plane's is.

    An invariant boundary can force another way in.
    """
    states, touches = 0, False
    for a in range(curve.n):
        if not has_bit(lacking(curve), a):
            states += 1
            for saddle in range(curve.saddle_count):
                touches = touches or is_on_face(curve, curve.x, saddle, a)
    return states == 2 or not touches


@kernel
def monitor(curve: ConnectionCurve) -> int:
    tests, roots, count = curve.tests, curve.ordered, curve.unstable_count
    tests[_DRL], tests[_NCH], attracts = 1.0, math.inf, True
    for saddle in range(curve.saddle_count):
        attracts = attracts and _others_attract(curve, saddle, 1)
        if not examine(curve, curve.x, saddle, lacking(curve)):
            return 0
        for sign, value in ((1.0, roots[count - 1]), (-1.0, roots[count])):
            if value.imag and sign * value.real <= 0.0:  # past a Hopf point of the saddle
                return 0
            rate = modulus(value) if value.imag else sign * value.real
            scale = modulus(roots[count - 1]) + modulus(roots[count])
            tests[_NCH] = min(tests[_NCH], rate / scale)
    if curve.saddle_count == 1:
        if count > 1:
            tests[_DRL] *= _discriminant(roots[count - 1], roots[count - 2])
        if count + 1 < curve.n:
            tests[_DRL] *= _discriminant(roots[count], roots[count + 1])
    is_known = _leads_along_orbit(curve)
    ratio = saddle_ratio(curve, curve.x) if is_known else math.nan
    # Beyond a fold a rate changes sign, and the test must not.
    tests[_NSS] = math.nan if curve.is_resonant else (abs(ratio) - 1.0) / (abs(ratio) + 1.0)
    curve.memory[ATTRACTS], curve.memory[RATIO] = attracts and tests[_NSS] < 0.0, ratio
    for test in range(3):
        curve.noise[test] = _NOISE
    return 1


@inner
def _way_along_centre(curve: ConnectionCurve, end: int) -> float:
    """Return how far an end lies from its saddle-node, in the direction of the flow past it."""
    c, n, x, count = curve.collocation, curve.n, curve.x, curve.unstable_count
    saddle, (centre, unstable) = saddle_at(curve, end), (curve.projectors[0], curve.projectors[1])
    examine(curve, x, saddle, curve.absent)
    if not (project(curve, count + 1, centre) and project(curve, count, unstable)):
        return math.nan
    row, column, largest = 0, 0, 0.0
    for a in range(n):
        for b in range(n):
            centre[a, b] -= unstable[a, b]
            if abs(centre[a, b]) > largest:
                row, column, largest = a, b, abs(centre[a, b])
    first, bend, way = saddle_start(curve, saddle), 0.0, 0.0
    for sign in (1.0, -1.0):
        for a in range(n):
            move = _PROBE * centre[a, column] / largest
            curve.state[a] = x[first + a] + sign * move * curve.units[a]
        call_model(c.linearisation, 0.0, curve.state, c.p, c.linear)
        for a in range(n):
            bend += centre[row, a] * c.linear[a, 0] / curve.units[a]
    for a in range(n):
        gap = shorter_way(end_value(curve, x, end, a) - x[first + a], curve.periods[a])
        way += centre[row, a] * gap / curve.units[a]
    return way * bend / (abs(bend) + TINY)


@kernel
def monitor_fold(curve: ConnectionCurve) -> int:
    """Test whether the orbit still leaves and arrives along the centre direction."""
    curve.tests[0] = min(_way_along_centre(curve, 0), -_way_along_centre(curve, 1))
    curve.noise[0] = _NOISE
    curve.memory[ATTRACTS], curve.memory[RATIO] = _others_attract(curve, 0, 1), math.nan
    return 1


_TESTS = (("NSS", Role.SPECIAL), ("DRL", Role.SPECIAL), ("NCH", Role.TERMINAL))

HOMOCLINIC = Kind("HOM", monitor, _TESTS, {}, memory=(2, 0), system="connections")
HETEROCLINIC = Kind("HET", monitor, _TESTS, {}, memory=(2, 0), system="connections")
SADDLE_NODE_LOOP = Kind(
    "SNIC", monitor_fold, _TESTS[_NCH:], {}, memory=(2, 0), system="connections"
)
