"""Starting the orbits of a scan, and moving them on by one window."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bifkit.dynamics.integration.derived import structure
from bifkit.dynamics.tangents.lanes import Lanes
from bifkit.dynamics.tangents.shadows import Shadows
from bifkit.dynamics.tangents.window import Array, Engine, Orbits, TangentEquations, Window
from bifkit.errors import ArgumentError
from bifkit.model.compiled.field import SymbolicField
from bifkit.model.model import Model
from bifkit.model.numerics import Numerics, numerics

FIRST_STEPS = 256
_TOLERANCE, _FINEST_TOLERANCE = 1e-6, 1e-10
_MOST_STATES = 400
_LARGEST_STEP_CODE = 4000  # states times tangents squared; beyond it, compiling takes too long
_GOLDEN = (5**0.5 - 1) / 2


def _irregular(*shape: int) -> Array:
    """Return fixed numbers between 0.5 and 1.5 with no pattern that a model could share."""
    return np.asarray(0.5 + (np.arange(1, 1 + np.prod(shape)) ** 2 * _GOLDEN % 1).reshape(shape))


def _nudged(system: Numerics, u: Array, amount: Array) -> Array:
    """Move starts off any unstable equilibrium, symmetry or boundary, into the domain."""
    lower, upper = system.lower[system.kept], system.upper[system.kept]
    largest = np.abs(u).max(axis=1, keepdims=True)
    inward = np.where(upper <= 0, -1e-3, 1e-3) * np.where(largest > 0, largest, 1.0)
    shift = np.where(u == 0, inward, -u) * 1e-6 * amount * _irregular(u.shape[1])
    return np.asarray(np.where((u + shift < lower) | (u + shift > upper), u - shift, u + shift))


def _laps(equations: TangentEquations, u: Array, p: Array, known: Array) -> Array:
    """Return the period of each of the model's angles, which are `known`, else 2 pi, 1 or 0.

    A state that is no angle may still repeat at an orbit's own values, and so be bounded in effect.
    """
    laps = np.zeros_like(u) + known
    for i, unit in enumerate(np.eye(u.shape[1])):
        for lap in () if known[i] else (2 * np.pi, 1.0):
            shifts = lap * np.array([0.23, 0.61, 1.23])[:, None, None] * unit
            first, other, again = equations.field.evaluate(u + shifts, p, 0.37)
            gap = np.abs(again - first)
            if equations.is_map:
                gap, other = np.minimum(gap, np.abs(gap - lap * unit)), other - 0.38 * lap * unit
            change = np.abs(other - first)
            change[change < 1e-12 * (np.abs(first) + lap * equations.is_map)] = 0.0  # rounding
            laps[gap.max(axis=1) < 1e-9 * change.max(axis=1), i] = lap
    return laps


def _started(
    equations: TangentEquations, system: Numerics, columns: list[Any], amount: Array
) -> Orbits:
    index, u, p, period = map(np.array, columns)
    u, count = _nudged(system, u, amount[index, None]), len(index)
    rates = np.nan_to_num(np.abs(equations.field.evaluate(u, p) / u)).max(axis=1)
    h = np.minimum(0.01 / np.where(rates > 0, rates, 1.0), period / 100)
    if equations.is_map:
        h = np.ones(count)
    directions = (_irregular(equations.tangents, u.shape[1]) - 1) * np.abs(u)[:, None]
    return Orbits(
        index=index,
        u=u,
        p=p,
        period=period,
        t=np.zeros(count),
        h=h,
        tolerance=np.full(count, _TOLERANCE),
        tangents=directions,
        peak=np.abs(u),
        laps=_laps(equations, u, p, system.angle_periods),
    )


def start_orbits(
    model: Model, names: list[str], points: Array, tangents: int, nudges: Array | None = None
) -> list[tuple[TangentEquations, Orbits]]:
    """Return an orbit for each row of values of `names`, grouped by the code that moves them."""
    system, count = numerics(model), len(points)
    n = len(system.states)
    if not 0 < n <= _MOST_STATES:
        raise ArgumentError(
            f"Lyapunov exponents need between 1 and {_MOST_STATES} free states, and this model "
            f"has {n}. Use simulate, or a coarser model."
        )
    forced = not model.is_map and system.depends_on_time(names)
    groups: dict[tuple[Any, bool], tuple[Numerics, list[Any]]] = {}
    if forced or system.laws:
        for index, point in enumerate(points):
            cell = model.replace(dict(zip(names, point.tolist(), strict=True)))
            view = numerics(cell)
            acts = forced and (point.all() or view.depends_on_time())
            row = index, view.guess, view.p, (acts and cell.period) or np.inf
            groups.setdefault((view.field, bool(acts)), (view, []))[1].append(row)
        groups = {
            key: (view, list(zip(*rows, strict=True))) for key, (view, rows) in groups.items()
        }
    else:
        table = np.tile(np.concatenate([system.guess, system.p]), (count, 1))
        table[:, [[*system.states, *system.parameters].index(name) for name in names]] = points
        columns = [np.arange(count), table[:, :n], table[:, n:], np.full(count, np.inf)]
        groups[system.field, False] = system, columns
    started = []
    for (field, acts), (view, columns) in groups.items():
        equations = TangentEquations(
            field, model.is_map, acts, min(tangents, n - (not (model.is_map or acts)))
        )
        amount = np.ones(count) if nudges is None else nudges
        started.append((equations, _started(equations, view, columns, amount)))
    return started


def first_engine(equations: TangentEquations, orbits: Orbits) -> Engine:
    """Return the fast engine if the model allows it, else the general one."""
    field = equations.field
    fits = (
        isinstance(field, SymbolicField) and field.size * equations.tangents**2 < _LARGEST_STEP_CODE
    )
    if fits and (equations.is_map or not structure(field).jumps):
        return Lanes(equations, orbits.p.shape[1])
    return Shadows(equations)


def next_window(
    equations: TangentEquations,
    engine: Engine,
    orbits: Orbits,
    steps: int,
    pause: Callable[[], None],
) -> Window:
    """Move the orbits on, and keep their angles small and their scales up to date."""
    window = engine.run(orbits, steps, pause)
    angles = orbits.laps > 0
    if equations.is_map:
        window.turns = window.elapsed / 8  # about what one turn of a flow costs
    else:
        laps = np.where(angles, (window.high - window.low) / orbits.laps, 0.0).max(axis=1)
        window.turns = np.maximum.reduce([window.turns, laps, window.elapsed / orbits.period])
    orbits.u = np.where(angles & (np.abs(orbits.u) > orbits.laps), orbits.u % orbits.laps, orbits.u)
    window.high = np.where(angles, np.minimum(window.high - window.low, orbits.laps), window.high)
    window.low = np.where(angles, 0.0, window.low)
    orbits.peak = np.fmax(orbits.peak, window.size)
    # The steps' errors bias a rate. Where it is near zero, the bias must stay small over the
    # whole of the next, longer window, or a torus would pass for a cycle.
    growth = np.abs(window.rates.max(axis=1, initial=-np.inf) * window.elapsed)
    fine = np.clip(_TOLERANCE * (256 / steps) ** 1.5, _FINEST_TOLERANCE, _TOLERANCE)
    orbits.tolerance = np.where(growth < 2, fine, np.where(growth < 20, fine * 30, 1.0))
    orbits.tolerance = np.minimum(orbits.tolerance, _TOLERANCE)
    return window
