"""Time courses of flows and maps."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bifkit.dynamics.arguments import check_model, finite_number, finite_values, number_between
from bifkit.dynamics.integration.interpolation import interpolate
from bifkit.dynamics.integration.run import Run, initial_state
from bifkit.dynamics.integration.tableaus import DEGREE
from bifkit.dynamics.trajectories.trajectory import Trajectory
from bifkit.errors import ArgumentError
from bifkit.model.model import Model
from bifkit.progress import Progress

Array = NDArray[Any]
Schedule = Mapping[float, Mapping[str, float]]

_MOST_NUMBERS = 2**25  # 256 MB, and as much again while the slices are joined


def simulate(
    model: Model,
    t_end: float,
    *,
    t_start: float = 0.0,
    schedule: Schedule | None = None,
    times: ArrayLike | None = None,
    tolerance: float = 1e-10,
    progress: bool | None = None,
) -> Trajectory:
    """Follow a model from its initial state.

    A flow ``u' = f(t, u)`` is integrated by Dormand and Prince's explicit method of order 8,
    and by Radau IIA collocation of order 13 wherever it is stiff. Steps end on discontinuities,
    and declared constraints are restored after each step. A map is iterated.

    Parameters
    ----------
    model
        The equations, the parameters and the initial state.
    t_end
        The last time, or the last index of a map. If it is before `t_start`, a flow runs back.
    t_start
        The time of the initial state.
    schedule
        Parameters or states to set on the way: ``{10: {"z": 1e-3}, 35: {"z": 5e-4}}``.
    times
        Keep the states at these times only. By default each step is kept, with its polynomial.
    tolerance
        The error allowed in one step, relative to each state's own size.
    progress
        Whether to show a progress bar. By default one appears after two seconds.

    Returns
    -------
    Trajectory
        If the solution blows up or leaves the range of the equations, the part before that,
        with `complete` False and the cause in `stop_reason`.

    Examples
    --------
    >>> import bifkit as bk
    >>> run = bk.simulate(bk.Model("x' = -k*x", params={"k": 1}, init={"x": 1}), 100)
    >>> print(f"{run['x'][-1]:.6e}")
    3.720076e-44
    """
    check_model(model, "simulate")
    t_start, t_end = finite_number(t_start, "t_start"), finite_number(t_end, "t_end")
    tolerance = number_between(tolerance, "tolerance", 1e-14, 1e-2)
    if t_end == t_start:
        raise ArgumentError(f"t_end and t_start are both {t_end:g}. Choose a later t_end.")
    direction = 1.0 if t_end > t_start else -1.0
    changes = _checked_schedule(model, schedule, t_start, t_end)
    wanted = None if times is None else _checked_times(times, t_start, t_end)
    if model.is_map:
        marks = np.concatenate([[t_start, t_end], list(changes), [] if wanted is None else wanted])
        if direction < 0 or (marks % 1).any() or np.abs(marks).max() > 2**52:
            raise ArgumentError("A map runs forwards in whole steps: use rising whole numbers.")

    output = _Output(model, direction, wanted)
    current, state, t, failure = model, initial_state(model), t_start, ""
    parameters: list[tuple[float, dict[str, float]]] = []
    with Progress("simulate", abs(t_end - t_start), progress) as bar:
        for stop in sorted({*changes, t_end} - {t_start}, key=lambda time: direction * time):
            if t in changes:
                reached = dict(zip(model.states, state.tolist(), strict=True))
                current = current.replace(reached | changes[t])
                state = initial_state(current)
                parameters.append((t, {k: v for k, v in changes[t].items() if k in model.params}))
            output.restart(t, state)
            run = Run(current, state, t, tolerance=tolerance, direction=direction)
            for part in run.slices(stop):
                bar.update(abs(run.t - t))
                t = run.t
                if not output.add(*part):
                    run.failure = (
                        f"The output reached {8 * _MOST_NUMBERS // 2**20} MB at t = {t:.10g}. "
                        "Pass times= to keep only what you need."
                    )
            state, failure = run.state, run.failure
            if failure:
                break
    degree = DEGREE if wanted is None and not model.is_map else None
    return Trajectory(model, *output.arrays(), degree=degree, changes=parameters, failure=failure)


def _checked_schedule(
    model: Model, schedule: Schedule | None, t_start: float, t_end: float
) -> dict[float, dict[str, float]]:
    """Return the changes that fall within the run."""
    if schedule is None:
        return {}
    if not isinstance(schedule, Mapping) or not all(
        isinstance(change, Mapping) for change in schedule.values()
    ):
        raise ArgumentError('A schedule maps times to new values: {10: {"z": 0.1}, 20: {"z": 0}}.')
    changes = {}
    for key, change in schedule.items():
        time = finite_number(key, "A time in the schedule")
        model.replace(change)  # refuses unknown names and bad values before any work is done
        if (time - t_start) * (t_end - t_start) < 0:
            raise ArgumentError(
                f"The schedule has a change at t = {time:g}, before the start at {t_start:g}. "
                "Set t_start, or put the value in the model."
            )
        if (t_end - time) * (t_end - t_start) > 0:
            changes[time] = {name: float(value) for name, value in change.items()}
    return changes


def _checked_times(times: ArrayLike, t_start: float, t_end: float) -> Array:
    wanted = finite_values(times, "times")
    along = np.sign(t_end - t_start) * np.concatenate([[t_start], wanted, [t_end]])
    if (np.diff(along) < 0).any() or (np.diff(wanted) == 0).any():
        raise ArgumentError(f"times must run in order from {t_start:g} to {t_end:g}, each once.")
    return wanted


class _Output:
    """Collects slices: whole, or only their values at the wanted times."""

    def __init__(self, model: Model, direction: float, wanted: Array | None) -> None:
        self._degree = 1 if model.is_map else DEGREE
        self._direction, self._wanted = direction, wanted
        self._along = None if wanted is None else direction * wanted
        self._times, self._states = [np.empty(0)], [np.empty((0, len(model.states)))]
        self._last: tuple[float, Array] | None = None
        self._count = 0

    def restart(self, t: float, state: Array) -> None:
        """Note the state from which the next slice starts, which a schedule may have set."""
        if self._last is not None and np.array_equal(self._last[1], state):
            return
        if (
            self._last is not None
            and self._count
            and (self._wanted is not None or self._degree == 1)
        ):
            if self._times[-1][-1] == t:
                self._states[-1][-1] = state
        elif self._wanted is None:  # a jump is a piece of zero length
            copies = 1 if self._last is None else self._degree
            self._keep(np.full(copies, t), np.tile(state, (copies, 1)))
        elif self._wanted[0] == t:
            self._keep(np.array([t]), state[None].copy())
        self._last = t, state

    def add(self, times: Array, states: Array) -> bool:
        """Take a slice; return whether there is room for more."""
        assert self._last is not None
        (t, state), self._last = self._last, (times[-1], states[-1].copy())
        if self._wanted is None or self._along is None:
            self._keep(times, states)
            return self._count * (1 + states.shape[1]) < _MOST_NUMBERS
        due = np.searchsorted(self._along, self._direction * times[-1], side="right")
        if due > self._count:
            at = self._wanted[self._count : due]
            joined = np.append(t, times), np.vstack([state, states])
            self._keep(at, interpolate(*joined, self._degree, True, at))
        return True

    def _keep(self, times: Array, states: Array) -> None:
        self._times.append(times)
        self._states.append(states)
        self._count += len(times)

    def arrays(self) -> tuple[Array, Array]:
        return np.concatenate(self._times), np.concatenate(self._states)
