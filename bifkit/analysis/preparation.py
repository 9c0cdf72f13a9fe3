"""Choosing the model that an analysis follows: the user's, less what makes it singular everywhere.

A state that only counts, and a sum that the given values conserve, each put a zero eigenvalue at
every point. The core of the model is without them. Results hold the core as ``problem.model``, and
show the whole model as `.model`.
"""

import warnings
from collections.abc import Collection

import numpy as np

from bifkit.display.omissions import remarks_on, values_text
from bifkit.dynamics.trajectories.trajectory import Trajectory
from bifkit.errors import ArgumentError, ModelError
from bifkit.kernels.dense import generic_vector
from bifkit.model.laws.coincidences import coincidences
from bifkit.model.laws.counters import counters_of
from bifkit.model.model import Model
from bifkit.model.numerics import evaluate, numerics
from bifkit.model.systems.core import Omissions, core_of, omissions_of
from bifkit.results.point import Point

# Rounding leaves far less than this share of terms that cancel. A false alarm costs only time.
_CANCELLED = 1e-9
_SPREAD = 0.3  # the share by which generic states and parameters differ from the given ones
_SEEDS = (1.7, 3.4)


def prepared(model: Model, free: Collection[str] = ()) -> tuple[Model, list[str]]:
    """Return the model to analyse while the `free` parameters vary, and remarks on what it lacks.

    Raises ModelError if a sum is conserved at these values and nothing gives its total.
    """
    core = _core(model, free)
    if lack := _missing_total(core):
        raise ModelError(lack)
    return core, remarks_on(core) + _remarks_on_clocks(core)


def prepared_for_search(model: Model) -> Model:
    """Return the model in which to find all equilibria.

    A missing total is only a warning, as a loop over parameter values may pass such a value.
    """
    core = _core(model, ())
    if not (lack := _missing_total(core)):
        return core
    warnings.warn(f"The equilibria form a continuum. {lack}", RuntimeWarning, stacklevel=3)
    return _without(model._whole(), _structural(model._whole()))


def prepared_run(run: Trajectory, free: Collection[str]) -> Trajectory:
    """Return a simulation as one of the model to analyse, from its last change of parameters."""
    final = run.final
    if _core(final, free)._system is final._system:
        return run
    if not {*free} <= {*final.params}:  # the orbit of a point
        raise _undone(final, free)
    run = run.after(run._changes[-1][0]) if run._changes else run
    # A core's clocks are counted from time 0, where the run need not have begun.
    starts = {
        name: run[name][0] - run.t[0] * evaluate(final, final.equations[name], run._states[0])
        for name, _ in _structural(final).clocks
    }
    core, _ = prepared(final.replace(starts), free)
    states = np.column_stack([run[name] for name in core.states])
    return Trajectory(
        core, run.t, states, degree=run._degree, failure=run._failure, discrete=run._discrete
    )


def model_at(point: Point, free: Collection[str]) -> Model:
    """Return the analysed model at a point, or raise ArgumentError if `free` would undo it."""
    if not {*free} <= point._core._params.keys():
        raise _undone(point._core, free)
    return point._core


def _undone(core: Model, free: Collection[str]) -> ArgumentError:
    name = next(name for name in free if name not in core.params)
    return ArgumentError(
        f"This solution rests on {values_text(omissions_of(core._system).held)}, which conserves a "
        f"sum or makes a state only count. Varying {name} would undo that. Start from a model with "
        f"another value of {name}, or write one name for parameters that are to stay equal."
    )


def restarted(point: Point, free: Collection[str]) -> Point | Model:
    """Return an equilibrium as a model, if a branch in `free` needs another core than its own."""
    own, needed = point._site.problem.model, _core(point.model, free)
    if needed._system is own._system:
        return point
    excess = len(numerics(own).states) - len(numerics(needed).states)
    return needed if excess > 0 or (excess == 0 and not {*free} <= {*own.params}) else point


def _core(model: Model, free: Collection[str]) -> Model:
    whole = model._whole()
    if whole._system.equations is None:
        return whole
    key = "core", frozenset(free)
    if key not in whole._cache:
        omissions = _structural(whole)
        core = _without(whole, omissions)
        if _may_be_singular(core):
            fixed = {name: value for name, value in whole.params.items() if name not in free}
            more = coincidences(whole._system, omissions, fixed, _idle_angles(whole))
            core = _without(whole, more)
        whole._cache[key] = None if core is whole else core
    found: Model = whole._cache[key] or whole
    return found


def _idle_angles(model: Model) -> tuple[str, ...]:
    """Return the angles that would only count. They were declared, so their rotation is wanted."""
    return tuple(name for name in counters_of(model._system) if name in model.angles)


def _structural(model: Model) -> Omissions:
    """Return what can be left out whatever the parameters' values."""
    system, counters = model._system, counters_of(model._system, _idle_angles(model))
    driving = [name for name in system.clocks if name not in counters]
    if system.period is None or len(driving) + len(counters) == len(system.states):
        return Omissions(counters)
    return Omissions(counters, tuple((name, model.init[name]) for name in driving))


def _without(model: Model, omissions: Omissions) -> Model:
    return model._narrowed(core_of(model._system, omissions)) if any(omissions) else model


def _may_be_singular(model: Model) -> bool:
    """Tell whether the Jacobian looks singular at a generic state, which is quick to see.

    The measure is Bristol's relative gain array, which no choice of units changes.
    """
    view = numerics(model)
    p, n = view.given_values, len(view.states)
    low, high = view.lower[view.kept], view.upper[view.kept]
    shares = _SPREAD * np.abs(generic_vector(n, _SEEDS[0]))
    inward = np.where(high - view.guess >= view.guess - low, 1.0, -1.0)
    u = view.guess + inward * shares * np.minimum(
        high - low, np.abs(view.guess) + (view.guess == 0)
    )
    others = p * (1 + _SPREAD * generic_vector(len(p), _SEEDS[1]))
    with np.errstate(all="ignore"):
        matrix, usual = view.field.jacobian(u, np.array([p, others])) - model.is_map * np.eye(n)
        matrix[np.abs(matrix) < _CANCELLED * np.abs(usual)] = 0.0
        try:
            return not np.abs(matrix * np.linalg.inv(matrix).T).max() * _CANCELLED < 1
        except np.linalg.LinAlgError:
            return True


def _missing_total(core: Model) -> str:
    held, view = omissions_of(core._system).held, numerics(core)
    if not (held and view.lacks_total):
        return ""
    return (
        f"At {values_text(held)} the sum {view.laws[-1].text} is conserved, so every result "
        "depends on its total. Give the starting state in init."
    )


def _remarks_on_clocks(core: Model) -> list[str]:
    """Say how to analyse a flow that a clock drives, if it has no period to go by."""
    return [
        f"{name} is a clock that drives other states, so nothing comes to rest. If that forcing "
        "is periodic, give its period: Model(..., period=...)."
        for name in core._system.clocks
        if name not in core.angles
        if core.period is None and len(core.states) > 1 and name not in counters_of(core._system)
    ]
