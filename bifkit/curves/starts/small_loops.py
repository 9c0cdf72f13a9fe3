"""Starting the curve of connecting orbits that is born at a BT point, from its normal form.

About its saddle that reads x'' = r^2 x + a x^2 + (s + b x) x'. Without the last term the loop is a
squared sech, and Melnikov's integral vanishes on it for s = 6 b r^2 / (7 a). A symmetry leaves
c x^3 in place of a x^2: then a sech is a loop if c < 0, and a tanh joins two saddles if c > 0.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from bifkit.curves.following.tracing import Trace, from_regular, solved_start
from bifkit.curves.points.site import Site
from bifkit.curves.systems.connections.connection import Connection
from bifkit.curves.systems.equilibria.normal_form import (
    Linearisation,
    bogdanov_takens,
    jordan_chain,
    symmetric_cubic,
)
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError
from bifkit.kernels.struct import Matrix, Vector

_FIRST_SIZE = 0.1  # of the states, and the most that the damping and other rates may perturb it
_SHRINKINGS = (1.0, 0.35, 0.12, 0.04, 0.012)  # of the rate r
_HALF_TIME, _INTERVALS = 10.0, 20  # in units of 1/r: the gaps are then 1e-4 of the size
_SOLVED = 1e-6

# A profile gives x and its slope at each r t, for r = 1 and a coefficient of 1.
_Profile = Callable[[Matrix], tuple[Matrix, Matrix]]


def _squared_sech(t: Matrix) -> tuple[Matrix, Matrix]:
    x = -1.5 / np.cosh(t / 2) ** 2
    return x, -x * np.tanh(t / 2)


def _sech(t: Matrix) -> tuple[Matrix, Matrix]:
    x = math.sqrt(2) / np.cosh(t)
    return x, -x * np.tanh(t)


def _tanh(t: Matrix) -> tuple[Matrix, Matrix]:
    return np.tanh(t / 2) / math.sqrt(2), 1 / (math.sqrt(8) * np.cosh(t / 2) ** 2)


def _unfolded(
    problem: CurveProblem, at: Linearisation, product: float, total: float
) -> tuple[Vector, Vector] | None:
    """Return the state and parameters near a BT at which its pair has that product and sum."""
    from scipy.optimize import root

    n, rate = len(at.u), math.sqrt(abs(product))
    units = np.append(at.sizes, problem.widths)
    origin = np.append(at.u, at.p.take(problem.free))

    def residuals(move: Vector) -> Vector:
        u, values = np.split(origin + units * move, [n])
        p = problem.parameters(values)
        spectrum = np.linalg.eigvals(np.nan_to_num(problem.field.jacobian(u, p)))
        pair = spectrum[np.abs(spectrum).argsort()[:2]]
        misses = [(pair.prod().real - product) / rate**2, (pair.sum().real - total) / rate]
        return np.append(problem.field.evaluate(u, p) / (rate * at.sizes), misses)

    # One is added, since the differences are taken in proportion to each unknown.
    answer = root(lambda shifted: residuals(shifted - 1), np.ones(n + 2), options={"xtol": 1e-12})
    u, values = np.split(origin + units * (answer.x - 1), [n])
    return (u, problem.parameters(values)) if np.abs(answer.fun).max() < _SOLVED else None


def _sampled(profile: _Profile, centre: Vector, along: Vector, rise: Vector, rate: float) -> Orbit:
    def states(phases: Vector) -> Matrix:
        x, slope = profile(2 * _HALF_TIME * (phases[:, None] - 0.5))
        return centre + x * along + slope * rise

    return Orbit.sampled(2 * _HALF_TIME / rate, np.linspace(0, 1, _INTERVALS + 1), states)


def _guesses(problem: CurveProblem, site: Site) -> Iterator[Vector]:
    """Yield ever smaller connections of the normal form."""
    at = site.linearisation()
    (a, b), c, (q0, q1, _, _) = bogdanov_takens(at).values(), symmetric_cubic(at), jordan_chain(at)
    if not ((a or c) and math.isfinite(a * b * c)):
        return
    size = _FIRST_SIZE / np.abs(q0 / problem.typical).max()
    largest = min(
        size * math.sqrt(abs(c)) if c else math.sqrt(size * abs(a) / 1.5),
        2 * _FIRST_SIZE * abs(a / b) if b and not c else math.inf,
        2 * _FIRST_SIZE * np.sort(np.abs(site.spectrum))[2:].min(initial=math.inf),
    )
    profile = _tanh if c > 0 else _sech if c else _squared_sech
    for rate in largest * np.array(_SHRINKINGS):
        product = rate**2 / 2 if c > 0 else -(rate**2)
        found = _unfolded(problem, at, product, 0.0 if c else 6 * b * rate**2 / (7 * a))
        if found is None:
            continue
        (centre, p), height = found, rate / math.sqrt(abs(c)) if c else rate**2 / a
        orbit = _sampled(profile, centre, height * q0, height * rate * q1, rate)
        saddles = centre + np.outer([-1, 1] if c > 0 else [0], height * q0 / math.sqrt(2))
        rates = np.linalg.eigvals(problem.field.jacobian(saddles[0], p)).real
        yield problem.unknowns(p, Connection(orbit, saddles, int((rates > 0).sum())).pack())


def from_bogdanov_takens(problem: CurveProblem, site: Site) -> Trace:
    for x in _guesses(problem, site):
        curve = solved_start(problem, x, may_pin=False)
        if curve is not None and (curve.tests[problem.test_count : -1] > -curve.noise[-2]).all():
            return from_regular(problem, curve.x[: curve.size].copy(), may_pin=False)
    raise ConvergenceError(
        f"No {problem.kind.name} curve could be started from this BT point. It is degenerate, or "
        "its loops lie outside the ranges or the domain."
    )
