"""Starting branches of cycles: at a Hopf point, at a period doubling, or from a simulation."""

import math

import numpy as np

from bifkit.continuation.curve import CURRENT
from bifkit.curves.finishing.merging import multipliers_at_hopf
from bifkit.curves.following.tracing import Trace, from_singular, solved_start
from bifkit.curves.points.site import Site
from bifkit.curves.starts.equilibria import NEGLIGIBLE, balanced_sizes
from bifkit.curves.systems.model_curve import SMALLEST_SHARE
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem, Ranges
from bifkit.dynamics.trajectories.trajectory import Trajectory
from bifkit.errors import ConvergenceError
from bifkit.kernels.mesh import FEWEST_INTERVALS
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.model import Model
from bifkit.model.numerics import Numerics, numerics

_SAMPLES_AN_INTERVAL = 6
_ROUNDING = 1e-12  # of its typical size: a smaller state lies on an invariant boundary
_FIRST_MOVE = 1e-2  # of the span or of the period: nodes before it are dropped


def sizes_around(model: Model, p: Vector, ranges: Ranges, sizes: Vector) -> Vector:
    """Return the typical sizes for cycles about a state of those `sizes`, which may be zero."""
    view = numerics(model)
    is_positive = (view.lower[view.kept] >= 0) & (sizes > NEGLIGIBLE)
    if is_positive.all():
        return sizes
    return np.where(
        is_positive, sizes, np.maximum(sizes, SMALLEST_SHARE * balanced_sizes(model, p, ranges))
    )


def sizes_from_rest(site: Site, ranges: Ranges) -> Vector:
    """Return the typical sizes for the cycles that are born at an equilibrium."""
    old, sizes = site.problem, np.abs(site.solution)
    sizes[sizes < _ROUNDING * old.typical] = 0.0
    return sizes_around(old.model, site.p, {**old.ranges, **ranges}, sizes)


def harmonic(centre: Vector, mode: Vector, omega: float) -> Orbit:
    """Return the orbit ``centre + Re(mode exp(i omega t))``."""
    return Orbit.sampled(
        2 * math.pi / omega,
        np.linspace(0, 1, FEWEST_INTERVALS + 1),
        lambda phases: centre + (np.exp(2j * math.pi * phases)[:, None] * mode).real,
    )


def constant(state: Vector) -> Orbit:
    """Return the orbit that rests at a state for one forcing period."""
    return harmonic(state, 0 * state, 2 * math.pi)


def from_hopf(problem: CurveProblem, site: Site) -> Trace:
    omega = site.critical_pairs()[0].imag
    mode = site.linearisation().eigenvector(1j * omega)
    orbit = harmonic(site.solution, 0 * mode, omega)
    growth = orbit.direction(harmonic(0 * site.solution, mode, omega).values)
    x = problem.unknowns(site.p, orbit.pack())
    tangent = problem.unknowns(0 * site.p, growth)
    return from_singular(
        problem, x, tangent, is_crossing=False, spectrum=multipliers_at_hopf(site, omega)
    )


def doubling(site: Site) -> tuple[Orbit, Vector]:
    """Return the site's orbit run through twice, and the packed direction that splits it."""
    orbit, mode, _ = site.floquet_mode(-1)
    if not np.isfinite(mode).all():
        raise ConvergenceError("The period doubling is degenerate here; start from a nearby one.")
    doubled = orbit.doubled()
    return doubled, doubled.direction(np.concatenate([mode.real, -mode.real]))


def from_doubling(problem: CurveProblem, site: Site) -> Trace:
    orbit, splitting = doubling(site)
    x = problem.unknowns(site.p, orbit.pack())
    return from_singular(problem, x, problem.unknowns(0 * site.p, splitting), is_crossing=False)


def orbit_of_samples(
    model: Model, view: Numerics, period: float, times: Vector, states: Matrix
) -> Orbit:
    """Return the orbit through one period of a simulation, on a mesh as fine as its steps."""
    if model.is_map:
        return Orbit.of_iterates(view.reduce(states[: round(period)]))
    count = max(2 * FEWEST_INTERVALS, min(len(times) // _SAMPLES_AN_INTERVAL, 2000))
    nodes = np.interp(
        np.linspace(0, len(times) - 1, count + 1), np.arange(len(times)), times / period
    )
    # The integrator's first steps are needlessly tiny, and would upset the mesh's error estimate.
    moves = np.abs(states - states[0]) > _FIRST_MOVE * np.ptp(states, axis=0)
    first = min(times[moves.any(axis=1).argmax()] / period, _FIRST_MOVE)
    nodes = np.append(0.0, nodes[nodes > 0.5 * first])
    path = Trajectory(model, times, states)
    turns = period if model.period is None else round(period / model.period)
    return Orbit.sampled(
        turns, nodes, lambda phases: view.reduce(path(np.minimum(phases * period, times[-1])))
    )


def polished(problem: CurveProblem, orbit: Orbit) -> Vector:
    """Return x for the cycle near a rough orbit, on a mesh that was adapted to the cycle itself."""
    x = problem.unknowns(problem.p, orbit.pack())
    for _ in range(2):
        curve = solved_start(problem, x)
        if curve is None:
            raise ConvergenceError(
                "No cycle was found near the end of this trajectory. Simulate for longer, so that "
                "it settles."
            )
        x = curve.samples.points[CURRENT, : curve.size].copy()
    return x
