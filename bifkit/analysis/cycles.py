"""Continuing periodic orbits in one parameter."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from bifkit.analysis.equilibria import check_autonomous, seed_states
from bifkit.analysis.preparation import model_at, prepared, prepared_run
from bifkit.curves.finishing.finish import finished
from bifkit.curves.following.entering import inside_ranges
from bifkit.curves.following.tracing import Trace, from_regular
from bifkit.curves.kinds.registry import find_kind, make_problem
from bifkit.curves.points.site import Site
from bifkit.curves.starts import cycles as starts
from bifkit.curves.starts.equilibria import from_branch_point
from bifkit.curves.systems.orbit import Orbit
from bifkit.curves.systems.problem import CurveOptions, CurveProblem, Ranges
from bifkit.dynamics.trajectories.trajectory import Trajectory
from bifkit.errors import ArgumentError, BifkitError, ConvergenceError
from bifkit.kernels.struct import Matrix, Vector
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.results import arguments
from bifkit.results.branch import Branch, delivered
from bifkit.results.point import Point

SHORT_SETTLING, LONG_SETTLING = 60, 600  # forcing periods
_MEAN_SAMPLES = 997  # a prime, so that they meet every phase of the forcing
_MOST_ROOTS = 12
_OFF_SWITCH = 0.1  # of the way from a corner to the equilibrium beside it
_SETTLING_TURNS = 60
_BESIDE_CONNECTION = (2e-3, 1e-4, 2e-2)  # of the range
_OFF_CONNECTION = 1e-4  # of a state's size or of the range
_SLOWEST_RATE = 1e-2  # of the fastest, so that a run has an end


def problem_from_site(site: Site, ranges: Ranges, options: CurveOptions) -> CurveProblem:
    old = site.problem
    kind = find_kind("cycles", old.model.is_map)
    typical = (
        old.typical
        if old.kind.system == kind.system or site.is_connection
        else starts.sizes_from_rest(site, ranges)
    )
    return make_problem(old.model, site.p, kind, ranges, typical, options)


def trace_from_site(site: Site, ranges: Ranges, options: CurveOptions) -> Trace:
    """Follow the cycles that are born at a site, or that it lies on."""
    old, role, problem = site.problem, site.role, problem_from_site(site, ranges, options)
    is_hopf = not old.on_circle and bool(site.critical_pairs())
    is_on_cycle = old.kind.system == problem.kind.system

    if site.is_corner and not old.on_circle:
        return _trace_from_corner(site, ranges, options)
    if site.is_connection and old.kind.name != "HOM":
        return _trace_beside_connection(site, problem, options)

    def start(at: CurveProblem) -> Trace:
        if site.is_corner and role == "PD":
            from bifkit.curves.starts.corners import from_corner_flip

            return from_corner_flip(at, site)
        if site.is_connection:
            return starts.from_loop(at, site)
        if is_hopf:
            return starts.from_hopf(at, site)
        if role in ("PD", "GPD"):
            return starts.from_doubling(at, site)
        if role in ("BPC", "BP") and is_on_cycle:
            return starts.from_invasion(at, site) or from_branch_point(at, site)
        return from_regular(at, at.unknowns(site.p, site.orbit().pack()))

    return finished(inside_ranges(problem, site.p.take(problem.free), start))


def _trace_from_corner(site: Site, ranges: Ranges, options: CurveOptions) -> Trace:
    """Follow the cycles round an equilibrium beside a corner, found by a run from the corner.

    No local theory gives them. In a plane, a run backwards in time finds the unstable ones.
    """
    from bifkit.curves.starts.corners import equilibria_beside
    from bifkit.dynamics.scans.periodic import settled_cycle
    from bifkit.dynamics.trajectories.simulate import simulate

    old = site.problem
    problem = make_problem(
        old.model, site.p, find_kind("equilibria", False), ranges, old.typical, options
    )
    for rest in sorted(equilibria_beside(problem, site), key=lambda s: -s.spectrum.real.max()):
        rates, is_unstable = np.abs(rest.spectrum), rest.spectrum.real > 0
        if is_unstable.sum() % 2 or not (is_unstable.any() or len(rates) == 2):
            continue
        # Right on the switch, and moving along it, a run would crawl.
        start = site.solution + _OFF_SWITCH * (rest.solution - site.solution)
        state = old.numerics.expand(start, rest.p).tolist()
        model = old.model.replace(rest.values() | dict(zip(old.model.states, state, strict=True)))
        turn = 2 * math.pi / max(rates.min(), _SLOWEST_RATE * rates.max())
        run = simulate(
            model, _SETTLING_TURNS * (turn if is_unstable.any() else -turn), progress=False
        )
        if (cycle := settled_cycle(run)) is not None:
            return _trace_from_samples(run.final, cycle, ranges, options, old.model)
    raise ConvergenceError(
        "Runs from beside this corner settle on no cycle. None need be born here, or it may be a "
        "saddle. Start from a simulation at other values."
    )


def _trace_beside_connection(site: Site, problem: CurveProblem, options: CurveOptions) -> Trace:
    """Follow the cycles that end on a SNIC or a heteroclinic cycle, found by runs on each side."""
    from bifkit.dynamics.scans.periodic import settled_cycle
    from bifkit.dynamics.trajectories.simulate import simulate

    old, leg, ((name, (low, high)),) = site.problem, site.orbit(), problem.ranges.items()
    start = leg.states_at(np.array([0.5]))[0]
    start += _OFF_CONNECTION * old.typical * (start == 0)
    state = dict(zip(old.model.states, old.numerics.expand(start, site.p).tolist(), strict=True))
    value, ways = site.values()[name], (1, -1) if len(start) == 2 else (1,)
    for way, share, side in product(ways, _BESIDE_CONNECTION, (1, -1)):
        if not low <= (beside := value + side * share * (high - low)) <= high:
            continue
        with suppress(BifkitError):
            model = old.model.replace(site.values() | state | {name: beside})
            run = simulate(model, way * _SETTLING_TURNS * leg.period, progress=False)
            if (cycle := settled_cycle(run)) is not None:
                trace = _trace_from_samples(run.final, cycle, problem.ranges, options, old.model)
                ends = (limit.x[0] for limit in trace.limits if limit)
                if any(abs(end - value) < _OFF_CONNECTION * (high - low) for end in ends):
                    return trace
    raise ConvergenceError(
        f"Runs from beside this {old.kind.name} settle on no cycle that ends there. It may be a "
        "saddle: take its branch from diagram."
    )


def site_near(orbit: Orbit, shared: Model, p: Vector, ranges: Ranges) -> Site:
    """Return the cycle near a rough orbit in the reduced states of `shared`, at the values `p`."""
    problem = _problem_around(orbit, shared, p, ranges, CurveOptions())
    return Site(problem, starts.polished(problem, orbit), 0, "")


def _problem_around(
    orbit: Orbit, shared: Model, p: Vector, ranges: Ranges, options: CurveOptions
) -> CurveProblem:
    typical = starts.sizes_around(shared, p, ranges, np.abs(orbit.states).mean(axis=(0, 1)))
    return make_problem(shared, p, find_kind("cycles", shared.is_map), ranges, typical, options)


def _trace_from_orbit(
    model: Model, orbit: Orbit, ranges: Ranges, options: CurveOptions, shared: Model
) -> Trace:
    """Follow the cycles through the one near a rough orbit, at the parameter values of `model`.

    The orbit is in the reduced states of `shared`, a model with the same equations.
    """
    problem = _problem_around(orbit, shared, numerics(model).p, ranges, options)
    values = problem.p.take(problem.free)
    return finished(
        inside_ranges(problem, values, lambda at: from_regular(at, starts.polished(at, orbit).x(0)))
    )


def _trace_from_samples(
    model: Model,
    cycle: tuple[float, Vector, Matrix],
    ranges: Ranges,
    options: CurveOptions,
    shared: Model,
) -> Trace:
    """Do the same from the period, the times and the states of a run's cycle."""
    orbit = starts.orbit_of_samples(model, numerics(shared), *cycle)
    return _trace_from_orbit(model, orbit, ranges, options, shared)


def trace_from_trajectory(
    run: Trajectory, ranges: Ranges, options: CurveOptions, shared: Model
) -> Trace:
    """Follow the cycle on which a run has settled."""
    from bifkit.dynamics.scans.periodic import find_cycle

    return _trace_from_samples(run.final, find_cycle(run), ranges, options, shared)


def _forced_run(model: Model, periods: int) -> Trajectory:
    from bifkit.dynamics.trajectories.simulate import simulate

    return simulate(model, periods * float(model.period or 0), progress=False)


def _trace_from_mean(
    run: Trajectory, ranges: Ranges, options: CurveOptions, shared: Model
) -> Trace:
    """Follow a response of the forcing's period, which may be unstable or weakly damped."""
    late = run(np.linspace(run.t[-1] / 2, run.t[-1], _MEAN_SAMPLES))
    mean = starts.constant(numerics(shared).reduce(late).mean(axis=0))
    return _trace_from_orbit(run.final, mean, ranges, options, shared)


def trace_after_settling(
    model: Model, ranges: Ranges, shared: Model, periods: int, options: CurveOptions
) -> Trace:
    """Follow the response on which a forced flow settles so soon, or else one of its period."""
    from bifkit.dynamics.scans.periodic import settled_cycle

    run = _forced_run(model, periods)
    if (cycle := settled_cycle(run)) is not None:
        with suppress(BifkitError):
            return _trace_from_samples(run.final, cycle, ranges, options, shared)
    return _trace_from_mean(run, ranges, options, shared)


def starts_at_rest(
    model: Model, ranges: Ranges, shared: Model
) -> list[Callable[[CurveOptions], Trace]]:
    """Return a way to start a forced flow from each equilibrium of time 0."""
    orbits = [starts.constant(u) for u in seed_states(model, shared).roots[:_MOST_ROOTS]]
    return [partial(_trace_from_orbit, model, orbit, ranges, shared=shared) for orbit in orbits]


def _trace_forced_response(model: Model, ranges: Ranges, options: CurveOptions) -> Trace:
    for periods in (SHORT_SETTLING, LONG_SETTLING):
        run = _forced_run(model, periods)
        try:
            return trace_from_trajectory(run, ranges, options, model)
        except BifkitError as error:
            failure = error
    with suppress(BifkitError):
        return _trace_from_mean(run, ranges, options, model)
    for start in starts_at_rest(model, ranges, model):
        with suppress(BifkitError):
            return start(options)
    raise type(failure)(f"{failure} Or give a state near the response in init.") from None


def continue_cycles(
    start: Point | Trajectory | Model,
    ranges: Mapping[str, Any],
    *,
    tolerance: float | None = None,
    max_step: float | None = None,
    max_points: int | None = None,
    progress: bool | None = None,
) -> Branch:
    """Follow a branch of periodic orbits through a range, by adaptive collocation.

    Parameters
    ----------
    start : Point, Trajectory or Model
        A Hopf point (H) starts the cycles born there, a PD the doubled cycles, a BPC the crossing
        branch, a HOM, HET or SNIC the cycles that end there, and any other cycle its own branch.
        A trajectory must have settled on a cycle. A forced model starts from its periodic response.
    ranges : mapping
        The free parameter and its range.
    tolerance, max_step, max_points, progress
        As for `continue_equilibria`.

    Returns
    -------
    Branch
        With multipliers and the LPC, BPC, PD and NS points (for a map LP, BP, PD and NS).
    """
    options = arguments.options(tolerance, max_step, max_points, progress)
    is_forced_model = isinstance(start, Model) and start.period is not None
    if not (isinstance(start, Point | Trajectory) or is_forced_model):
        raise ArgumentError(
            f"continue_cycles cannot start from a {type(start).__name__}. Give a Hopf point, as in "
            'continue_equilibria(...).point("H1"), a cycle, or a settled run from simulate.'
        )
    model = start if isinstance(start, Model) else start.model
    checked = arguments.ranges(model._whole(), ranges, (1,))
    if isinstance(start, Trajectory):
        start = prepared_run(start, checked)
        model = start.model
    else:
        model = (
            prepared(start, checked)[0] if isinstance(start, Model) else model_at(start, checked)
        )
    if model.period is None:
        check_autonomous(model, checked)
    if isinstance(start, Model):
        if model.period is None:
            raise ArgumentError("The forcing acts only on states that count. Use diagram.")
        return delivered(_trace_forced_response(model, checked, options))
    if isinstance(start, Trajectory):
        return delivered(trace_from_trajectory(start, checked, options, start.final))
    site = start._site
    if model.period is not None and start.period is None:  # an equilibrium at zero forcing
        constant = starts.constant(site.solution)
        return delivered(_trace_from_orbit(model, constant, checked, options, site.problem.model))
    if not (
        site.problem.on_circle or site.critical_pairs() or site.is_corner or site.is_connection
    ):
        what = f"an equilibrium ({start.label})" if start.label else "an equilibrium"
        raise ArgumentError(
            f"This point is {what}, and no cycle is born there. Start from a Hopf point (H), a "
            "cycle, or a settled run from simulate."
        )
    if model.is_map and start.kind == "NS" and start.period is None:
        raise ArgumentError(
            "An invariant circle, not a periodic orbit, is born at a map's NS point. Simulate to "
            "find a periodic orbit on it, or follow the point with continue_bifurcation."
        )
    return delivered(trace_from_site(site, checked, options))
