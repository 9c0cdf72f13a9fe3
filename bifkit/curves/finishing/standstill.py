"""Naming what brings a rotation to a halt, where its period grows without bound."""

import numpy as np

from bifkit.curves.points.site import Site

_SLOW_SHARE = 0.25  # of the period: so long does such an orbit stay close to where it lingers
_STEADY = 0.5  # an orbit whose least speed is above this share of its greatest lingers nowhere


def what_halts(site: Site) -> str:
    """Return what a rotation of very long period nears, with ``{}`` for the place of that."""
    problem, orbit = site.problem, site.orbit()
    # At the stages, even a stiff flow has the slope of the orbit.
    states = orbit.states[:, 1:].reshape(-1, len(problem.typical))
    speeds = np.abs(problem.field.evaluate(states, site.p) / problem.typical).max(axis=1)
    if speeds.min() > _STEADY * speeds.max():
        return "a standstill as a whole, beyond which it may turn the other way"
    order = speeds.argsort()
    shares = np.repeat(orbit.widths, len(states) // len(orbit.widths))[order].cumsum()
    slow = order[: max(2, shares.searchsorted(_SLOW_SHARE * shares[-1]))]
    # An eigenvalue passes through zero in the bottleneck of a fold, and none does at a saddle.
    signs = np.linalg.slogdet(problem.field.jacobian(states[slow], site.p))[0]
    if signs.min() < 0 < signs.max():
        return "a saddle-node on the circle, at {}"
    return "a homoclinic orbit that goes round the circle, of the saddle at {}"
