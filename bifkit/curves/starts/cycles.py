"""Starting branches of cycles: at a Hopf point, at a period doubling, or from a simulation."""

import math
from dataclasses import replace

import numpy as np

from bifkit.continuation.curve import TINY, Stop
from bifkit.continuation.records import Records
from bifkit.curves.finishing.merging import multipliers_at_hopf
from bifkit.curves.following.tracing import Trace, from_regular, from_singular, solved_start
from bifkit.curves.points.site import Site
from bifkit.curves.starts.equilibria import NEGLIGIBLE, balanced_sizes
from bifkit.curves.systems.laps import orbit_of_iterates
from bifkit.curves.systems.model_curve import SMALLEST_SHARE
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveProblem, Ranges
from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.dynamics.trajectories.trajectory import Trajectory
from bifkit.errors import ConvergenceError
from bifkit.kernels.mesh import FEWEST_INTERVALS
from bifkit.kernels.struct import IntVector, Matrix, Vector
from bifkit.model.compiled.pieces import may_switch
from bifkit.model.model import Model
from bifkit.model.numerics import Numerics, numerics
from bifkit.model.positivity import positive_states

_SAMPLES_AN_INTERVAL = 6
_FIRST_SWING = 0.05  # of the typical sizes
_FIRST_PEAK = 1e-3  # of its typical size: an invader this rare leaves the orbit as it was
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
        np.arange(FEWEST_INTERVALS + 1) / FEWEST_INTERVALS,
        lambda phases: centre + (np.exp(2j * math.pi * phases)[:, None] * mode).real,
    )


def constant(state: Vector) -> Orbit:
    """Return the orbit that rests at a state for one forcing period."""
    return harmonic(state, 0 * state, 2 * math.pi)


def from_hopf(
    problem: CurveProblem, site: Site, mode: Vector | None = None, reach: float = 0.5
) -> Trace:
    omega = site.critical_pairs()[0].imag
    mode = site.linearisation().eigenvector(1j * omega) if mode is None else mode
    wave = harmonic(0 * site.solution, mode, omega)
    orbit = Orbit(wave.period, wave.scheme, wave.widths, site.solution + 0 * wave.values)
    growth = orbit.direction(wave.values)
    x = problem.unknowns(site.p, orbit.pack())
    tangent = problem.unknowns(0 * site.p, growth)
    trace = from_singular(
        problem,
        x,
        tangent,
        is_crossing=False,
        spectrum=multipliers_at_hopf(site, omega),
        reach=reach,
    )
    if not (problem.switch_count and trace.stops[1] == Stop.STALLED):
        return trace
    if abs(trace.records.x(-1)[0] - x[0]) / problem.widths_at(x)[0] < problem.stall_noise:
        # Round an equilibrium on a kink, even the smallest cycles are no harmonics.
        return from_regular(
            problem,
            x + _FIRST_SWING / np.abs(mode / problem.typical).max() * tangent,
            may_pin=False,
        )
    return trace


def from_loop(problem: CurveProblem, site: Site) -> Trace:
    """Follow the cycles beside a homoclinic orbit. Its two ends are so near that they close."""
    return from_regular(problem, problem.unknowns(site.p, site.orbit().pack()), may_pin=False)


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


def _invader_profile(site: Site) -> tuple[IntVector, Matrix] | None:
    """Return the absent states that can just invade at a BPC, and roughly their logarithms.

    They grow at the rate of the leading eigenvalue of their block of the Jacobian.
    """
    from scipy.integrate import cumulative_trapezoid
    from scipy.sparse.csgraph import connected_components

    problem, orbit = site.problem, site.orbit()
    absent = [a for a in positive_states(problem.model) if not orbit.states[..., a].any()]
    if not absent:
        return None
    times = orbit.period * orbit.phases.ravel()
    states = orbit.states.reshape(len(times), -1)
    blocks = problem.field.jacobian(states, site.p, t=times)[:, absent][:, :, absent]
    count, groups = connected_components(blocks.any(axis=0), connection="weak")
    profiles = []
    for members in (groups == k for k in range(count)):
        values, vectors = np.linalg.eig(blocks[:, members][:, :, members])
        rows, leading = np.arange(len(times)), values.real.argmax(axis=1)
        growth = cumulative_trapezoid(values.real[rows, leading], times, initial=0.0)
        shares = np.log(np.abs(vectors[rows, :, leading]) + TINY)
        closed = growth - growth[-1] * times / times[-1]
        profiles.append((abs(growth[-1]), np.array(absent)[members], closed[:, None] + shares))
    return min(profiles, key=lambda profile: profile[0])[1:]


def from_invasion(problem: CurveProblem, site: Site) -> Trace | None:
    """Follow the cycles that leave the boundary at a BPC, if the invader's troughs are deep.

    None if they are not, since the crossing branch is then found as any other is.
    """
    from bifkit.curves.systems.cycles.coordinates import TOO_DEEP

    if (found := _invader_profile(site)) is None or np.ptp(found[1], axis=0).min() < TOO_DEEP:
        return None
    (states, profile), orbit = found, site.orbit()
    profile += np.log(_FIRST_PEAK) - (profile - np.log(problem.typical[states])).max()
    values = orbit.values.copy()
    values[..., states] = profile.reshape(*values.shape[:2], -1)
    logarithms = orbit.logarithms | sum(1 << state for state in states.tolist())
    x = problem.unknowns(site.p, replace(orbit, values=values, logarithms=logarithms).pack())
    return from_regular(problem, x, may_pin=False)


def orbit_of_samples(
    model: Model, view: Numerics, period: float, times: Vector, states: Matrix
) -> Orbit:
    """Return the orbit through one period of a simulation, on a mesh as fine as its steps.

    A flow's angles must be continuous, so that the last row shows how often they went round.
    """
    if model.is_map:
        iterates = view.wrap(view.reduce(states[: round(period)]))
        return orbit_of_iterates(view, numerics(model).p, iterates)
    count = max(2 * FEWEST_INTERVALS, min(len(times) // _SAMPLES_AN_INTERVAL, 2000))
    nodes = np.interp(
        np.linspace(0, len(times) - 1, count + 1), np.arange(len(times)), times / period
    )
    # The integrator's first steps are needlessly tiny, and would upset the mesh's error estimate.
    moves = np.abs(states - states[0]) > _FIRST_MOVE * np.ptp(states, axis=0)
    first = min(times[moves.any(axis=1).argmax()] / period, _FIRST_MOVE)
    nodes = np.append(0.0, nodes[nodes > 0.5 * first])
    # The integrator's steps end on switches, across which no polynomial may reach.
    path = Trajectory(model, times, states, degree=DEGREE if may_switch(view.field) else None)
    turns = period if model.period is None else round(period / model.period)
    middle = view.reduce(states.min(axis=0) + states.max(axis=0)) / 2
    laps = view.wrap(middle) - middle
    return Orbit.sampled(
        turns,
        nodes,
        lambda phases: view.reduce(path(np.minimum(phases * period, times[-1]))) + laps,
    )


def polished(problem: CurveProblem, orbit: Orbit) -> Records:
    """Return the cycle near a rough orbit, on a mesh that was adapted to the cycle itself."""
    x = problem.unknowns(problem.p, orbit.pack())
    for _ in range(2):
        curve = solved_start(problem, x)
        if curve is None:
            problem.refuse_start(x)
            raise ConvergenceError(
                "No cycle was found near the end of this trajectory. Simulate for longer, so that "
                "it settles."
            )
        found = Records.current(curve)
        x = found.x(0)
    return found
