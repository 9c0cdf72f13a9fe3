"""Orbits on which angles go round.

An angle is continuous along an orbit, which closes up to whole laps of it. The number of laps is
stored nowhere: the orbit's two ends show it, and no step along a curve can change it.
"""

import math

from bifkit.curves.systems.cycles.work_space import CycleCurve
from bifkit.kernels.collocation import interval_start
from bifkit.kernels.jit import inner
from bifkit.kernels.schemes import PERIOD
from bifkit.kernels.struct import Vector
from bifkit.model.circles import DISC_CENTRE

_UNEVEN = 1e-6  # of its size: a state that strays further from a steady motion is not in one


@inner
def laps(curve: CycleCurve, orbit: Vector, state: int) -> int:
    """Return how often a state goes round in one period."""
    c, period = curve.collocation, curve.periods[state]
    if not period:
        return 0
    # The last stage of a flow lies much less than half a lap before the end.
    last = orbit[interval_start(c, c.count - 1) + 1 + c.stages * c.n + state]
    return math.floor((last - orbit[interval_start(c, 0) + 1 + state]) / period + 0.5)


@inner
def _mean_direction(curve: CycleCurve, orbit: Vector, state: int) -> complex:
    """Return the mean of exp(i angle) over the orbit."""
    c, total = curve.collocation, 0j
    for j in range(c.count):
        start = interval_start(c, j)
        for k in range(c.stages):
            angle = 2 * math.pi * orbit[start + 1 + (k + 1) * c.n + state] / curve.periods[state]
            share = orbit[start] * c.quadrature[c.scheme, k]
            total += share * complex(math.cos(angle), math.sin(angle))
    return total


@inner
def _lead(curve: CycleCurve, orbit: Vector, state: int, pacer: int) -> complex:
    """Return how far an angle runs ahead of another one, or of the time if `pacer` is -1.

    The mean lead gives the direction, and its variance shortens it. Starting a period later, or
    in another lap, turns the direction by whole turns.
    """
    c, own = curve.collocation, laps(curve, orbit, state)
    beats = laps(curve, orbit, pacer) if pacer >= 0 else max(1, int(orbit[PERIOD]))
    mean = square = time = 0.0
    for j in range(c.count):
        start = interval_start(c, j)
        for k in range(1, c.stages + 1):
            point, phase = start + 1 + k * c.n, time + orbit[start] * c.points[c.scheme, k]
            if pacer >= 0:
                phase = orbit[point + pacer] / (curve.periods[pacer] * beats)
            lead = 2 * math.pi * (orbit[point + state] / curve.periods[state] - own * phase)
            share = orbit[start] * c.quadrature[c.scheme, k - 1]
            mean += share * lead
            square += share * lead * lead
        time += orbit[start]
    turn = mean * abs(beats) / math.gcd(own, beats)
    return complex(math.cos(turn), math.sin(turn)) / (1.0 + square - mean * mean)


@inner
def mark_angles(curve: CycleCurve, orbit: Vector, means: Vector, sizes: Vector) -> None:
    """Give each angle, in place of its mean and size, two numbers free of phase and lap.

    The mean direction tells little: a pendulum's equation fixes the mean of its sine, and locked
    oscillators differ only in how they lag. So one angle that goes round sets the pace, unless a
    forcing or a map's steps do, and the others give their leads.
    """
    pacer = -1
    for a in range(curve.n):
        if not curve.periods[a]:
            continue
        sets_pace = curve.is_autonomous and pacer < 0 and laps(curve, orbit, a) != 0
        if sets_pace or curve.stretches_angles:
            place, pacer = _mean_direction(curve, orbit, a), a if sets_pace else pacer
        else:
            place = _lead(curve, orbit, a, pacer)
        radius = curve.periods[a] / (2 * math.pi)
        means[a], sizes[a] = (
            radius * (DISC_CENTRE + place.real),
            radius * (DISC_CENTRE + place.imag),
        )


@inner
def turns_rigidly(curve: CycleCurve, orbit: Vector) -> bool:
    """Tell whether angles go round at constant speeds, while all other states are at rest."""
    c, goes_round = curve.collocation, False
    for a in range(c.n):
        advance, first = laps(curve, orbit, a) * curve.periods[a], interval_start(c, 0) + 1 + a
        goes_round, time = goes_round or advance != 0.0, 0.0
        for j in range(c.count):
            start = interval_start(c, j)
            stray = orbit[start + 1 + a] - orbit[first] - advance * time
            if abs(stray) > _UNEVEN * curve.largest[a]:
                return False
            time += orbit[start]
    return goes_round
