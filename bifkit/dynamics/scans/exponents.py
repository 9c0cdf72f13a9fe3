"""The Lyapunov spectrum of one attractor."""

import warnings

import numpy as np

from bifkit.dynamics import arguments
from bifkit.dynamics.scans import verdicts
from bifkit.dynamics.scans.survey import exponents_of
from bifkit.dynamics.tangents.orbits import FIRST_STEPS, first_engine, next_window, start_orbits
from bifkit.dynamics.tangents.shadows import Shadows
from bifkit.dynamics.tangents.vector_code import LANES
from bifkit.dynamics.tangents.window import Array, Engine, Orbits, TangentEquations, Window
from bifkit.errors import ConvergenceError
from bifkit.model.model import Model
from bifkit.model.numerics import numerics
from bifkit.progress import Progress

_SHADOW_COPIES = 4  # copies are free only in SIMD lanes
_STIFF_STEPS_A_TURN = 1500
_FEWEST_TURNS = 200
_NO_GROWTH = 0.02


def lyapunov(
    model: Model,
    count: int | None = None,
    *,
    tolerance: float = 0.005,
    effort: float = 1.0,
    progress: bool | None = None,
) -> Array:
    """Return the Lyapunov exponents of the attractor that the initial state leads to.

    The variational equation ``v' = J(u) v`` is integrated along the orbit, and the vectors are
    made orthonormal at each step (Benettin's method). Several orbits start next to the initial
    state. Their windows double in length until the mean is steady and its standard error small.
    At an equilibrium the exponents are computed from its eigenvalues.

    Parameters
    ----------
    model
        A flow, a forced flow or a map.
    count
        How many exponents to compute. By default all: one for each state that no constraint
        or conserved sum removes.
    tolerance
        The relative error to aim for. A warning says if the result is far from it.
    effort
        Multiplies the shortest and the longest run.
    progress
        Whether to show a progress bar. By default one appears after two seconds.

    Returns
    -------
    numpy.ndarray
        The exponents, largest first, in natural logarithms per unit of time or per iteration.

    Raises
    ------
    ConvergenceError
        If the orbit grows without bound, or leaves the range of the equations.

    Examples
    --------
    >>> import bifkit as bk
    >>> henon = bk.Model("x[n+1] = 1 - 1.4*x^2 + y; y[n+1] = 0.3*x")
    >>> bk.lyapunov(henon).round(2)
    array([ 0.42, -1.62])
    """
    arguments.check_model(model, "lyapunov")
    n = len(numerics(model).states)
    count = n if count is None else min(arguments.positive_count(count, "count"), n)
    tolerance = arguments.number_between(tolerance, "tolerance", 1e-6, 0.5)
    effort = arguments.number_between(effort, "effort", 0.1, 1000)
    with np.errstate(all="ignore"), Progress("Lyapunov exponents", None, progress) as bar:
        nudges = np.linspace(1, 2, LANES)
        [(equations, orbits)] = start_orbits(model, [], np.empty((LANES, 0)), count, nudges)
        exponents, error = _converge(equations, orbits, count, tolerance, effort, bar)
    if (error > 10 * tolerance * _sizes(exponents)).any():
        warnings.warn(
            f"The Lyapunov exponents are uncertain by up to {error.max():.2g}. "
            "Raise effort for a longer run.",
            RuntimeWarning,
            stacklevel=2,
        )
    return exponents


def _converge(
    equations: TangentEquations,
    orbits: Orbits,
    count: int,
    tolerance: float,
    effort: float,
    bar: Progress,
) -> tuple[Array, Array]:
    """Return the exponents and their errors; an error too small to measure is zero."""
    engine: Engine = first_engine(equations, orbits)
    steps, earlier = FIRST_STEPS, np.full(count, np.inf)
    while True:
        if engine.handles_stiffness:
            orbits = orbits.take(np.arange(min(len(orbits), _SHADOW_COPIES)))
        window = next_window(equations, engine, orbits, steps, lambda: bar.update(0))
        bar.update(steps)
        _check_bounded(window)
        exact_steps = engine.handles_stiffness or equations.is_map
        resting, spectra = verdicts.find_rest(equations, orbits, window, exact_steps)
        if resting[0] and not equations.forced:
            return spectra[0, :count], np.zeros(count)
        # Behind a chaotic transient, some copies may have found another attractor.
        alive = ~(window.escaped | window.stuck)
        samples = _typical(exponents_of(equations, window)[alive, :count])
        mean, spread = samples.mean(axis=0), samples.std(axis=0) / np.sqrt(max(len(samples) - 1, 1))
        error = np.maximum(2 * spread, np.abs(mean - earlier) / 2)
        error[error * window.elapsed[0] < _NO_GROWTH] = 0.0
        long_enough = window.turns[0] >= _FEWEST_TURNS * effort
        if mean[0] * window.elapsed[0] < 1 and engine.handles_stiffness:  # no transient chaos
            long_enough = window.turns[0] >= 0.1 * _FEWEST_TURNS * effort
        if equations.autonomous and abs(mean[trivial := np.argmin(np.abs(mean))]) <= error[trivial]:
            error[trivial] = 0.0
        accurate = (error <= tolerance * _sizes(mean)).all()
        if (accurate and (long_enough or resting[0])) or steps > engine.most_steps * effort:
            return mean, error
        stiff = verdicts.is_stiff(equations, orbits, window, steps, _STIFF_STEPS_A_TURN)[0]
        orbits, steps, earlier = orbits.take(alive), 2 * steps, mean
        if stiff and not exact_steps:
            engine, steps = Shadows(equations), FIRST_STEPS


def _sizes(exponents: Array) -> Array:
    """Return what each error is compared with: one near zero need be no finer than the first."""
    return np.asarray(np.maximum(np.abs(exponents), exponents[0]))


def _typical(samples: Array) -> Array:
    """Return the rows whose leading exponent is no outlier."""
    distance = np.abs(samples[:, 0] - np.sort(samples[:, 0])[len(samples) // 2])
    return np.asarray(samples[~(distance > 8 * np.median(distance))])


def _check_bounded(window: Window) -> None:
    if window.escaped[0]:
        raise ConvergenceError(
            "The orbit grows without bound, so it has no attractor to measure. "
            "Try another initial state; simulate shows where it goes."
        )
    if window.stuck[0]:
        raise ConvergenceError(
            "The orbit reaches a place where the equations are singular, are not defined, or "
            "slide along a switch, so that nearby orbits cannot be followed. simulate shows where."
        )
