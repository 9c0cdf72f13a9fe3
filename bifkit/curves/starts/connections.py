"""Starting curves of connecting orbits: from one of them, at an NCH, or at a BT point."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from bifkit.curves.following.tracing import Trace, from_regular, solved_start
from bifkit.curves.points.site import Site
from bifkit.curves.starts.terminal import beside_terminal_point
from bifkit.curves.systems.connections.connection import Connection
from bifkit.curves.systems.connections.problem import ConnectionProblem
from bifkit.curves.systems.equilibria.normal_form import (
    Linearisation,
    bogdanov_takens,
    jordan_chain,
)
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem
from bifkit.errors import ConvergenceError
from bifkit.kernels.struct import Vector

_FIRST_SIZE = 0.1  # of the states, and the most that the damping and other rates may perturb it
_SHRINKINGS = (1.0, 0.35, 0.12, 0.04)  # of the rate, whose square the size follows
_HALF_TIME, _INTERVALS = 11.0, 20  # in units of that rate: the gaps are then 1e-4 of the size
_SOLVED = 1e-6


def from_connection(problem: CurveProblem, site: Site) -> Trace:
    """Follow the curve through a connecting orbit, or the other one that ends at its NCH."""
    found = cast(ConnectionProblem, site.problem).connection(site.x)
    if site.kind != "NCH":
        return from_regular(problem, problem.unknowns(site.p, found.pack()))
    # The fold's own eigenvalue joins the saddle's unstable ones, or its stable ones.
    change = (site.problem.kind.name == "SNIC") - (problem.kind.name == "SNIC")
    for count in {found.unstable_count + change: 0, found.unstable_count: 0}:
        x = problem.unknowns(site.p, replace(found, unstable_count=count).pack())
        if problem.fits(x) and (start := beside_terminal_point(problem, x)) is not None:
            return from_regular(problem, start.x[: start.size].copy(), may_pin=False)
    raise ConvergenceError(f"No {problem.kind.name} curve could be started from this point.")


def _weak_saddle(
    problem: CurveProblem, at: Linearisation, product: float, total: float
) -> tuple[Vector, Vector] | None:
    """Return the state and parameters near a BT at which its pair has that product and sum."""
    from scipy.optimize import root

    n, rate = len(at.u), math.sqrt(-product)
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


def _small_loops(problem: CurveProblem, site: Site) -> Iterator[Vector]:
    """Yield ever smaller homoclinic orbits of the normal form at a BT point.

    About its saddle it reads x'' = r^2 x + a x^2 + (s + b x) x'. Without the last term the loop
    is a squared sech, and Melnikov's integral vanishes on that for s = 6 b r^2 / (7 a).
    """
    at = site.linearisation()
    (a, b), (q0, q1, _, _) = bogdanov_takens(at).values(), jordan_chain(at)
    others = np.sort(np.abs(site.spectrum))[2:]
    if not (a and math.isfinite(a * b)):
        return
    largest = min(
        math.sqrt(_FIRST_SIZE * abs(a) / (1.5 * np.abs(q0 / at.sizes).max())),
        2 * _FIRST_SIZE * abs(a / b) if b else math.inf,
        2 * _FIRST_SIZE * others.min(initial=math.inf),
    )
    for rate in largest * np.array(_SHRINKINGS):
        if (found := _weak_saddle(problem, at, -(rate**2), 6 * b * rate**2 / (7 * a))) is None:
            continue
        saddle, p = found

        def loop(phases: Vector, saddle: Vector = saddle, rate: float = rate) -> Vector:
            angle = _HALF_TIME * (phases[:, None] - 0.5)
            shape = -1.5 * rate**2 / a / np.cosh(angle) ** 2
            return np.asarray(saddle + shape * (q0 - rate * np.tanh(angle) * q1))

        orbit = Orbit.sampled(2 * _HALF_TIME / rate, np.linspace(0, 1, _INTERVALS + 1), loop)
        rates = np.linalg.eigvals(problem.field.jacobian(saddle, p)).real
        yield problem.unknowns(p, Connection(orbit, saddle[None], int((rates > 0).sum())).pack())


def from_bogdanov_takens(problem: CurveProblem, site: Site) -> Trace:
    """Follow the homoclinic curve that is born at a BT point."""
    for x in _small_loops(problem, site):
        curve = solved_start(problem, x, may_pin=False)
        if curve is not None and (curve.tests[problem.test_count : -1] > -curve.noise[-2]).all():
            return from_regular(problem, curve.x[: curve.size].copy(), may_pin=False)
    raise ConvergenceError("No HOM curve could be started from this BT point, which is degenerate.")
