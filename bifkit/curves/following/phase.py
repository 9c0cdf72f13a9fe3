"""Giving a cycle that was solved again the time origin that it had before.

The state at time 0 cannot fix the phase, since it may lie where the cycle all but rests. A landmark
does: the phase at which the cycle moves fastest, and a state's value there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bifkit.curves.systems.orbit import Orbit
from bifkit.kernels.struct import Vector

_PHASE_TOLERANCE = 1e-12  # far below the error of an orbit between its nodes
_DRIFT_COST = 1e-3  # in units of the states: so small that it only decides between equal matches
_WIDER = 1.1  # an interval that grows by more is halved, as its error goes with the seventh power


class Landmark(NamedTuple):
    """At `phase`, state ``abs(way) - 1`` passes `level`, upwards if `way` is positive."""

    phase: float
    level: float
    way: int


def landmark_of(orbit: Orbit) -> Landmark:
    """Return the node at which an orbit moves fastest, for the size of each state.

    Nodes are far more accurate than the points between them. The first is passed over, as a pass
    through its level could fall off either end of the period.
    """
    states = orbit.states
    sizes = np.abs(states).max(axis=(0, 1)) + np.finfo(float).tiny
    # A state that is zero but for rounding has no size of its own.
    sizes += np.sqrt(np.finfo(float).eps) * sizes.max()
    speeds = (states[1:, 1] - states[1:, 0]) / orbit.widths[1:, None] / sizes
    j, state = divmod(int(np.abs(speeds).argmax()), len(sizes))
    way = (state + 1) * (1 if speeds[j, state] > 0 else -1)
    return Landmark(orbit.nodes[j + 1], states[j + 1, 0, state], way)


def drift(orbit: Orbit, landmark: Landmark, first_state: Vector, units: Vector) -> float:
    """Return the phase of an orbit that should be 0.

    Of the passes through the landmark's level, the one counts that best gives `first_state`.
    """
    from scipy.optimize import brentq

    def height(phase: float) -> float:
        value = orbit.states_at(np.array([phase]))[0, abs(landmark.way) - 1]
        return float(np.sign(landmark.way) * (value - landmark.level))

    phases = np.append(orbit.phases.ravel(), 1.0)
    values = orbit.states_at(phases)[:, abs(landmark.way) - 1]
    is_above = np.sign(landmark.way) * (values - landmark.level) > 0
    passes = [
        brentq(height, phases[k], phases[k + 1], xtol=_PHASE_TOLERANCE)
        for k in np.flatnonzero(~is_above[:-1] & is_above[1:])
        if height(phases[k]) <= 0 < height(phases[k + 1])
    ]
    if not passes:
        return 0.0
    shifts = (np.array(passes) - landmark.phase + 0.5) % 1 - 0.5
    starts = orbit.in_model(orbit.values_at(shifts % 1) + (shifts // 1)[:, None] * orbit.advance)
    misses = np.abs((starts - first_state) / units).max(axis=1)
    return float(shifts[(misses + _DRIFT_COST * np.abs(shifts)).argmin()])


def shifted(orbit: Orbit, direction: Orbit, shift: float) -> tuple[Orbit, Orbit]:
    """Return an orbit, and a direction on its mesh, begun at the phase `shift`.

    The mesh moves with the orbit, but for the node nearest to the new start.
    """
    nodes = np.sort((orbit.nodes[:-1] - shift) % 1)
    if nodes[0] < 1 - nodes[-1]:
        growth, middle, nodes = nodes[1] / (nodes[1] - nodes[0]), nodes[1] / 2, nodes[1:]
    else:
        growth = (1 - nodes[-2]) / (nodes[-1] - nodes[-2])
        middle, nodes = (1 + nodes[-2]) / 2, nodes[:-1]
    nodes = np.unique([0.0, 1.0, *nodes, *[middle] * bool(growth > _WIDER)])
    mesh = replace(orbit, widths=np.diff(nodes))
    laps, phases = np.divmod(mesh.phases.ravel() + shift, 1)
    moved = []
    for source in (orbit, replace(orbit, values=direction.values, advance=0.0)):
        values = source.values_at(phases) + laps[:, None] * source.advance
        moved.append(values.reshape(len(mesh.widths), *orbit.values.shape[1:]))
    still = replace(direction, widths=0 * mesh.widths, values=moved[1])
    return replace(mesh, values=moved[0]), still
